"""The recipes that `calibrate` tries unless it is given some."""

import warnings

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import convert
from spectrax.base.errors import SpectraxError, SpectraxWarning
from spectrax.labels.quantity import Quantity
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.pipeline.pipeline import Pipeline

# Filters span from less than a narrow near-infrared band to about a broad one. Each has a width
# in nm, a share of the bands for an axis without a unit, and the fewest bands that it may span.
_WINDOWS = ((14, 0.01, 5), (30, 0.021, 7), (50, 0.036, 11), (82, 0.059, 15))
_SCATTER = ("{}", "snv | {}", "{} | snv", "snv | detrend | {}")


def default_recipes(
    spectra: xr.DataArray, axis: Axis, converts: bool
) -> tuple[list[str], list[str]]:
    """All recipes for these spectra, and the few standard ones. `converts` allows absorbance."""
    windows = _windows(axis)
    middle = windows[len(windows) // 3 :][:1]
    filters = ["", *(f"savgol({size})" for size in middle)]
    filters += [f"savgol({size}, deriv={order})" for order in (1, 2) for size in windows]
    slope = [f"savgol({size}, deriv=1)" for size in middle]
    standard = ["", "snv", *slope, *(f"snv | {step}" for step in slope)]
    recipes = [form.format(step).strip(" |") for form in _SCATTER for step in filters]
    # MSC does much the same as SNV, and has to be fitted again in each fold.
    recipes += ["msc", *(f"msc | {step}" for step in slope), "autoscale"]
    if converts and Quantity.of(spectra).suits_absorbance:
        # Absorbance is the more nearly linear in concentration, but reflectance gets its chance.
        recipes = [*(f"absorbance | {recipe}".strip(" |") for recipe in recipes), *standard]
        standard = [f"absorbance | {recipe}".strip(" |") for recipe in standard]
    return list(dict.fromkeys(recipes)), standard


def is_harmless(pipeline: Pipeline, training: TrainingSet) -> bool:
    """Whether it runs without a doubt, and keeps every spectrum. Nobody asked for this recipe."""
    with warnings.catch_warnings(action="error", category=SpectraxWarning):
        try:
            return bool(training.complete_after(pipeline).all())
        except (SpectraxError, SpectraxWarning):
            return False


def _windows(axis: Axis) -> list[int]:
    """Odd numbers of bands, none over a third of them all."""
    step = 0.0
    if axis.unit is not None and axis.size > 1:
        step = float(np.median(np.abs(np.diff(convert(axis.values, axis.unit, "nm")))))
    spans = [
        min(max(width / step if step > 0 else share * axis.size, fewest), axis.size / 3)
        for width, share, fewest in _WINDOWS
    ]
    return sorted({int(span / 2) * 2 + 1 for span in spans if span >= 5})
