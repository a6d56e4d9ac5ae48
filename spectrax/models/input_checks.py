"""What a model remembers of its calibration's input, and warnings where new spectra differ."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import is_percent
from spectrax.base.arrays import is_lazy
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, gather
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.recipe import recorded_steps
from spectrax.stats.subsets import some_of

_QUANTITIES = {
    "absorbance": r"absorbance|log\w*\W*1\s*/\s*r",
    "reflectance": "reflectance",
    "radiance": r"\bradiance",
    "counts": r"\bcounts\b|digital.number",
}
# Percent for fractions is a factor of 100. Samples of one kind differ by far less than this.
_OTHER_SCALE = 25
# Reflectance and absorbance lie under this, and percent and counts above it.
_FRACTIONS = 2
_MEASURED_SPECTRA = 256


def describe_input(spectra: xr.DataArray, axis: Axis, pipeline: Pipeline) -> dict[str, Any]:
    """Of the spectra before the model's own pre-treatment. Lazy ones are not read for this."""
    about: dict[str, Any] = {"input_recipe": _recipe(spectra), "input_quantity": _quantity(spectra)}
    about |= {"of_objects": True} if are_objects(spectra) else {}
    data = bands_last(spectra, axis.dim)
    if not is_lazy(data) and (sizes := _sizes(data) / _full_scale(spectra, pipeline)).size:
        about["input_size"] = [float(np.median(sizes)), float(sizes.max())]
    return about


def are_objects(spectra: xr.DataArray) -> bool:
    """Whether each spectrum stands for many pixels. A CSV file keeps the columns that show it."""
    area = spectra.coords.get("area") if "label" in spectra.coords else None
    counts_pixels = area is not None and area.ndim < 2 and area.dtype.kind in "iuf"
    return counts_pixels and spectra.ndim < 3


def checked_input(
    spectra: xr.DataArray, axis: Axis, pipeline: Pipeline, about: Mapping[str, Any]
) -> xr.DataArray:
    """Warn of what shows now. A lazy array is given back to warn of its values when it is read."""
    told = _warn_of_other_treatment(about["input_recipe"], _recipe(spectra))
    if told or _warn_of_other_quantity(about, pipeline, spectra) or "input_size" not in about:
        return spectra
    typical, largest = np.multiply(about["input_size"], _full_scale(spectra, pipeline))
    data = bands_last(spectra, axis.dim)
    if not is_lazy(data):
        _warn_of_other_scale(typical, largest, True, data)
        return spectra
    # A block may be all dark background, which is small beside any calibration on fractions.
    check = partial(_warn_of_other_scale, typical, largest, typical > _FRACTIONS)
    checked = data.map_blocks(check, meta=np.empty((0,) * data.ndim, data.dtype))
    return spectra.copy(deep=False, data=np.moveaxis(checked, -1, spectra.dims.index(axis.dim)))


def _sizes(data: np.ndarray) -> np.ndarray:
    """The mean absolute value of some of the spectra, without those that are empty or zero."""
    table = np.abs(
        gather(data, some_of(data.size // data.shape[-1], _MEASURED_SPECTRA)), dtype=float
    )
    present = np.isfinite(table)
    with np.errstate(all="ignore"):
        sizes = table.sum(axis=1, where=present) / present.sum(axis=1)
    return sizes[(sizes > 0) & (sizes < np.inf)]


def _full_scale(spectra: xr.DataArray, pipeline: Pipeline) -> float:
    """A step that converts reflectance takes percent as such, where the units say so."""
    converts = any(kind._converts[0] == "reflectance" for _, kind in recorded_steps(str(pipeline)))
    return 100.0 if converts and is_percent(spectra.attrs.get("units")) else 1.0


def _warn_of_other_scale(
    typical: float, largest: float, also_smaller: bool, data: np.ndarray
) -> np.ndarray:
    if not (sizes := _sizes(data)).size:
        return data
    larger = np.median(sizes) > max(_OTHER_SCALE * typical, 2 * largest)
    if larger or (also_smaller and sizes.max() < typical / _OTHER_SCALE):
        advice = (
            "They may be raw counts, which need flat_field (--white), or percent for fractions"
            if larger
            else "They may be fractions for percent, or reflectance for raw counts"
        )
        warn(
            f"The model was calibrated on values of about {typical:.3g}, and these are over "
            f"{_OTHER_SCALE} times {'larger' if larger else 'smaller'}. {advice}. Put them on the "
            "calibration's scale, and state any percent in their 'units' attribute."
        )
    return data


def _recipe(spectra: xr.DataArray) -> str:
    return str(spectra.attrs.get("nir_recipe", ""))


def _quantity(spectra: xr.DataArray) -> str:
    # Transforms keep the name, so it counts only where there is no long_name.
    label = str(spectra.attrs.get("long_name", spectra.name)).lower()
    return next((name for name, words in _QUANTITIES.items() if re.search(words, label)), "")


def _warn_of_other_quantity(
    about: Mapping[str, Any], pipeline: Pipeline, spectra: xr.DataArray
) -> bool:
    ours, theirs = about.get("input_quantity", ""), _quantity(spectra)
    conversions = [
        kind._converts for _, kind in recorded_steps(str(pipeline)) if any(kind._converts)
    ]
    ours = ours or (conversions[0][0] if conversions else "")
    # Where the calibration spectra needed converting, unlabelled ones probably do too.
    made = [kind._converts for _, kind in recorded_steps(about["input_recipe"])]
    unconverted = not theirs and any(taken and given == ours for taken, given in made)
    if not ours or not (unconverted or theirs not in ("", ours)):
        return False
    warn(
        f"The model takes {ours}, but these spectra are "
        f"{f'labelled as {theirs}' if theirs else 'not labelled as such'}. Convert them, with "
        f"flat_field, absorbance or reflectance, or if they are {ours}, say so in their "
        "'long_name' attribute."
    )
    return True


def _warn_of_other_treatment(ours: str, theirs: str) -> bool:
    a, b = ([s for s in recorded_steps(recipe) if not s[1]._prepares] for recipe in (ours, theirs))
    # An array, such as the reference that the calibration's msc learned, cannot be compared.
    if len(a) == len(b) and all(
        one == other or (kind is other_kind and "<array>" in one + other)
        for (one, kind), (other, other_kind) in zip(a, b, strict=True)
    ):
        return False
    warn(
        f"The model was given spectra with {_after(ours)}, but these have {_after(theirs)}, by "
        "their 'nir_recipe' attribute. Prepare both alike; the model applies its own preprocess "
        "steps itself."
    )
    return True


def _after(recipe: str) -> str:
    return f"the pre-treatment {recipe!r}" if recipe else "no pre-treatment"
