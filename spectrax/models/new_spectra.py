"""Taking spectra through a model's pre-treatment, with the checks that new spectra need."""

from __future__ import annotations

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
from spectrax.models.input_checks import checked_input
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.completeness import complete_spectra


def as_pipeline(recipe: Any) -> Pipeline:
    """`compare` calls no pre-treatment "raw", and whichever of its rows wins must be usable."""
    return Pipeline(None if isinstance(recipe, str) and recipe.strip() in ("", "raw") else recipe)


def fit_and_treat(
    pipeline: Pipeline, spectra: xr.DataArray, axis: Axis, y: Any = None
) -> tuple[Pipeline, xr.DataArray, Axis]:
    fitted = pipeline.fit(spectra, y, dim=axis.key)
    return fitted, *through(fitted, spectra, axis)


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
    spectra = checked_input(spectra, axis, pipeline, about)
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
    return through(pipeline, spectra.assign_coords(bands.coords), bands)


def check_treated(treated: xr.DataArray, axis: Axis, mean: xr.DataArray) -> None:
    """Compare pre-treated spectra with the calibration's `mean`."""
    match_bands(axis_of(mean), axis, "the pre-treated spectra", "the model")
    ours, theirs = mean.attrs.get("units"), treated.attrs.get("units")
    if ours and theirs and is_percent(ours) != is_percent(theirs):
        warn(
            f"The model's spectra have the units {ours!r}, and these have {theirs!r}. Scale them "
            "by 100 and correct their 'units' attribute."
        )


def warn_of_absent_bands(
    treated: xr.DataArray, axis: Axis, needed: np.ndarray, result: Any
) -> None:
    """Explain a result that is NaN throughout, as far as that is known without computing."""
    absent = np.zeros(axis.size, bool)
    if not is_lazy(result):
        if np.isnan(result).all():
            present = complete_spectra(bands_last(treated, axis.dim).reshape(-1, axis.size))[0]
            absent = ~present & present.any()
            if present.any() and not absent[needed].any():
                warn(
                    "The model's results are all NaN, since each spectrum misses some band that it "
                    "needs. Calibrate without the unreliable bands, by starting preprocess with "
                    "crop or drop_bands."
                )
    elif "good_band" in axis.coords and axis.coords["good_band"].ndim == 1:
        absent = axis.coords["good_band"].values == 0
    if (lacking := axis.values[absent & needed]).size:
        warn(
            f"The model needs {lacking.size} bands that these spectra lack or flag as bad, the "
            f"first at {lacking[0]:g}; where they are missing, its results are NaN. Calibrate "
            "without those bands, by starting preprocess with drop_bands."
        )


def through(pipeline: Pipeline, spectra: xr.DataArray, axis: Axis) -> tuple[xr.DataArray, Axis]:
    treated = pipeline.transform(spectra, dim=axis.key)
    if axis.name in treated.coords:
        return treated, find_axis(treated, axis.name)
    return treated, find_axis(treated, treated.dims[spectra.dims.index(axis.dim)])
