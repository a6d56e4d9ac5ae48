"""The parameters and labelled arrays that every model holds, and saves."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.new_spectra import describe_input
from spectrax.models.projection import with_residual
from spectrax.models.results import only_variable, per_spectrum_dataset, units_of


def on_bands(
    values: np.ndarray, axis: Axis, used: np.ndarray, *dims: Hashable, fill: float = np.nan
) -> xr.DataArray:
    """Values of the `used` bands, which come after `dims`, on the whole axis."""
    whole = np.full((*values.shape[:-1], axis.size), fill, np.float64)
    whole[..., used] = values
    return xr.DataArray(whole, axis.label(used).coords, (*dims, axis.dim))


def by_component(values: np.ndarray, *dims: Hashable) -> xr.DataArray:
    return xr.DataArray(values, {COMPONENT: numbered(len(values))}, (COMPONENT, *dims))


def common_parts(
    given: tuple[xr.DataArray, Axis],
    treated: tuple[xr.DataArray, Axis],
    *,
    used: np.ndarray,
    mean: np.ndarray,
    rotations: np.ndarray,
    loadings: np.ndarray,
    variances: np.ndarray,
    total_variance: float,
    residual_moments: list[float],
    count: int,
) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
    """From the calibration spectra, before and after pre-treatment, and their components."""
    spectra, axis = treated
    components = {COMPONENT: numbered(len(variances))}
    about = units_of(spectra.attrs)
    if "long_name" in spectra.attrs:
        about["long_name"] = str(spectra.attrs["long_name"])
    arrays = {
        "input_bands": given[1].label(np.arange(given[1].size)),
        "mean": on_bands(mean, axis, used).assign_attrs(about),
        "rotations": on_bands(rotations, axis, used, COMPONENT, fill=0).assign_coords(components),
        "loadings": on_bands(loadings, axis, used, COMPONENT).assign_coords(components),
        "explained_variance": by_component(variances),
        "explained_variance_ratio": by_component(
            variances * (loadings**2).sum(axis=1) / total_variance
        ),
    }
    projected = with_residual(arrays, spectra, axis).astype(result_dtype(spectra.dtype), copy=False)
    scores = {"scores": (projected[..., :-1], {"long_name": "scores"})}
    labelled = per_spectrum_dataset(spectra, axis.dim, scores, "scores", components[COMPONENT])
    arrays["scores"] = only_variable(labelled)
    arrays["q"] = xr.DataArray(projected[..., -1], dims=arrays["scores"].dims[:-1], name="q")
    parameters = {
        "n_samples": int(count),
        "n_given": int(arrays["q"].size),
        **describe_input(given[0]),
        "total_variance": float(total_variance),
        "residual_moments": residual_moments,
    }
    return parameters, arrays
