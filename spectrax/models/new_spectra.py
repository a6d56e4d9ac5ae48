"""Taking spectra through a model's pre-treatment, with the checks that new spectra need."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import match_bands
from spectrax.axis.spectral_axis import Axis, axis_of, find_axis
from spectrax.axis.units import is_percent
from spectrax.base.arrays import is_lazy
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last
from spectrax.labels.per_spectrum import spectra_of
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.recipe import named_steps
from spectrax.stats.completeness import complete_spectra


def as_pipeline(recipe: Any) -> Pipeline:
    """`compare` calls no pre-treatment "raw", and whichever of its rows wins must be usable."""
    return Pipeline(None if isinstance(recipe, str) and recipe.strip() in ("", "raw") else recipe)


def fit_and_treat(
    pipeline: Pipeline, spectra: xr.DataArray, axis: Axis, y: Any = None
) -> tuple[Pipeline, xr.DataArray, Axis]:
    fitted = pipeline.fit(spectra, y, dim=axis.key)
    return fitted, *_through(fitted, spectra, axis)


def treat(
    obj: Any,
    dim: Hashable | None,
    variable: Hashable | None,
    bands: Axis,
    pipeline: Pipeline,
    about: Mapping[str, Any],
) -> tuple[xr.DataArray, Axis]:
    """New spectra, put on the calibration's `bands` and pre-treated.

    `about` holds what `describe_input` said of the calibration spectra.
    """
    if dim is None and bands.dim in getattr(obj, "dims", ()):
        dim = bands.key if bands.name in obj.coords else bands.dim
    spectra, axis = spectra_of(obj, variable, dim)
    positions = match_bands(bands, axis, "the new spectra", "the model's calibration")
    _warn_of_other_treatment(about["input_recipe"], _recipe(spectra))
    _warn_of_other_quantity(about, pipeline, spectra)
    return treat_on_bands(spectra, axis, positions, bands, pipeline)


def treat_on_bands(
    spectra: xr.DataArray, axis: Axis, positions: np.ndarray, bands: Axis, pipeline: Pipeline
) -> tuple[xr.DataArray, Axis]:
    """Pre-treat spectra under the labels of `bands`, which they have at `positions`."""
    if (positions != np.arange(axis.size)).any():
        spectra = spectra.isel({axis.dim: positions})
    labels = {*axis.coords, bands.dim, bands.name} - {"good_band"}
    spectra = spectra.drop_vars([name for name in spectra.coords if name in labels])
    if axis.dim != bands.dim:
        spectra = spectra.rename({axis.dim: bands.dim})
    return _through(pipeline, spectra.assign_coords(bands.coords), bands)


def check_treated(treated: xr.DataArray, axis: Axis, mean: xr.DataArray) -> None:
    """Compare pre-treated spectra with the calibration's `mean`."""
    match_bands(axis_of(mean), axis, "the pre-treated spectra", "the model")
    ours, theirs = mean.attrs.get("units"), treated.attrs.get("units")
    if ours and theirs and is_percent(ours) != is_percent(theirs):
        warn(
            f"The model's spectra have the units {ours!r}, and these have {theirs!r}. Scale them "
            "by 100 and correct their 'units' attribute."
        )


def describe_input(spectra: xr.DataArray) -> dict[str, str]:
    """What a model remembers of its spectra before its own pre-treatment, to check new ones by."""
    return {"input_recipe": _recipe(spectra), "input_quantity": _quantity(spectra)}


def warn_of_absent_bands(
    treated: xr.DataArray, axis: Axis, needed: np.ndarray, result: Any
) -> None:
    """Explain a result that is NaN throughout, as far as that is known without computing."""
    absent = np.zeros(axis.size, bool)
    if not is_lazy(result):
        if np.isnan(result).all():
            present = complete_spectra(bands_last(treated, axis.dim).reshape(-1, axis.size))[0]
            absent = ~present & present.any()
    elif "good_band" in axis.coords and axis.coords["good_band"].ndim == 1:
        absent = axis.coords["good_band"].values == 0
    if (lacking := axis.values[absent & needed]).size:
        warn(
            f"The model needs {lacking.size} bands that these spectra lack or flag as bad, the "
            f"first at {lacking[0]:g}; where they are missing, its results are NaN. Calibrate "
            "without those bands, by starting preprocess with drop_bands."
        )


def _through(pipeline: Pipeline, spectra: xr.DataArray, axis: Axis) -> tuple[xr.DataArray, Axis]:
    treated = pipeline.transform(spectra, dim=axis.key)
    if axis.name in treated.coords:
        return treated, find_axis(treated, axis.name)
    return treated, find_axis(treated, treated.dims[spectra.dims.index(axis.dim)])


def _recipe(spectra: xr.DataArray) -> str:
    return str(spectra.attrs.get("nir_recipe", ""))


def _quantity(spectra: xr.DataArray) -> str:
    """Absorbance or reflectance, where their labels say which."""
    # Transforms keep the name, so it counts only where there is no long_name.
    label = str(spectra.attrs.get("long_name", spectra.name)).lower()
    if re.search(r"absorbance|log\w*\W*1\s*/\s*r", label):
        return "absorbance"
    return "reflectance" if "reflectance" in label else ""


def _warn_of_other_quantity(
    about: Mapping[str, Any], pipeline: Pipeline, spectra: xr.DataArray
) -> None:
    ours, theirs = about.get("input_quantity", ""), _quantity(spectra)
    conversions = [kind._converts for _, kind in named_steps(str(pipeline)) if any(kind._converts)]
    ours = ours or (conversions[0][0] if conversions else "")
    # Where the calibration spectra needed converting, unlabelled ones probably do too.
    made = [kind._converts for _, kind in named_steps(about["input_recipe"])]
    unconverted = not theirs and any(taken and given == ours for taken, given in made)
    if ours and (unconverted or theirs not in ("", ours)):
        warn(
            f"The model takes {ours}, but these spectra are "
            f"{f'labelled as {theirs}' if theirs else 'not labelled as such'}. Convert them with "
            f"{ours}(), or if they are {ours}, say so in their 'long_name' attribute."
        )


def _warn_of_other_treatment(ours: str, theirs: str) -> None:
    def steps(recipe: str) -> list[str]:
        return [name for name, kind in named_steps(recipe) if not kind._prepares]

    if steps(ours) != steps(theirs):
        warn(
            f"The model was given spectra with {_after(ours)}, but these have {_after(theirs)}, "
            "by their 'nir_recipe' attribute. Prepare both alike; the model applies its own "
            "preprocess steps itself."
        )


def _after(recipe: str) -> str:
    return f"the pre-treatment {recipe!r}" if recipe else "no pre-treatment"
