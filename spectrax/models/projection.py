"""From pre-treated spectra to scores, and back. A model's mean is NaN at bands that it ignores."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.results import by_component, on_bands, only_variable, per_spectrum_dataset
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.new_spectra import warn_of_absent_bands
from spectrax.stats.components import FEW_SPECTRA, project
from spectrax.stats.subsets import some_of


def component_state(
    treated: tuple[xr.DataArray, Axis],
    mean: xr.DataArray,
    *,
    rotations: np.ndarray,
    loadings: np.ndarray,
    variances: np.ndarray,
    total_variance: float,
    residual_moments: list[float],
    held_out: np.ndarray | None,
) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
    """The parameters and arrays that a model holds of its components, given on the used bands.

    `held_out` is the T² and Q of spectra under models that were fitted without them.
    """
    spectra, axis = treated
    used, components = mean.notnull().values, {COMPONENT: numbered(len(variances))}
    shares = variances * (loadings**2).sum(axis=1) / total_variance
    arrays = {
        "rotations": on_bands(rotations, axis, used, COMPONENT, fill=0).assign_coords(components),
        "loadings": on_bands(loadings, axis, used, COMPONENT).assign_coords(components),
        "explained_variance": by_component(variances),
        "explained_variance_ratio": by_component(shares),
    }
    if held_out is not None:
        kept = np.sort(held_out[some_of(len(held_out), 10 * FEW_SPECTRA)], axis=0)
        arrays["held_out_t2"], arrays["held_out_q"] = (xr.DataArray(v, dims="rank") for v in kept.T)
    projected = with_residual(arrays | {"mean": mean}, spectra, axis)
    projected = projected.astype(result_dtype(spectra.dtype), copy=False)
    scores = {"scores": (projected[..., :-1], {"long_name": "scores"})}
    labelled = per_spectrum_dataset(spectra, axis.dim, scores, "scores", components[COMPONENT])
    arrays["scores"] = only_variable(labelled)
    arrays["q"] = xr.DataArray(projected[..., -1], dims=arrays["scores"].dims[:-1], name="q")
    return {"total_variance": float(total_variance), "residual_moments": residual_moments}, arrays


def along(directions: np.ndarray, mean: np.ndarray, treated: xr.DataArray, axis: Axis) -> Any:
    """(spectra − mean) @ directions.T. A band that no direction weighs may be missing."""
    needed = np.isfinite(mean) & (directions != 0).any(axis=0)
    on_table = partial(project, needed, mean[needed], directions[:, needed])
    result = map_spectra(on_table, bands_last(treated, axis.dim), len(directions))
    warn_of_absent_bands(treated, axis, needed, result)
    return result


def with_residual(arrays: dict[str, xr.DataArray], treated: xr.DataArray, axis: Axis) -> Any:
    """The scores on a model's `arrays`, and then Q."""
    mean, rotations, loadings = (arrays[name].values for name in ("mean", "rotations", "loadings"))
    used = np.isfinite(mean)
    parts = [np.ascontiguousarray(part[..., used]) for part in (mean, rotations, loadings)]
    on_table = partial(_with_residual, used, parts)
    return map_spectra(on_table, bands_last(treated, axis.dim), len(rotations) + 1)


def rebuild(scores: xr.DataArray, mean: xr.DataArray, loadings: xr.DataArray) -> xr.DataArray:
    if COMPONENT not in scores.dims:
        scores = scores.expand_dims(COMPONENT)
    count = loadings.sizes[COMPONENT]
    numbers = scores[COMPONENT].values + (0 if COMPONENT in scores.coords else 1)
    if not np.isin(numbers, np.arange(1, count + 1)).all():
        raise ArgumentError(
            f"The model has components 1 to {count}, but the scores have {numbers.tolist()}."
        )
    dtype = result_dtype(scores.dtype)
    data = bands_last(scores, COMPONENT)
    if is_lazy(data) and data.ndim > 1:  # a block of scores is about to grow many times
        limit = CHUNK_BYTES * data.itemsize * len(numbers) // (8 * mean.size)
        data = data.rechunk({0: "auto"}, block_size_limit=max(limit, 1))
    on_table = partial(_rebuild, mean.values, loadings.values[numbers.astype(int) - 1])
    values = map_spectra(on_table, data, mean.size).astype(dtype, copy=False)
    others = scores.isel({COMPONENT: 0}, drop=True)
    rebuilt = xr.DataArray(values, dims=(*others.dims, *mean.dims), attrs=mean.attrs)
    return rebuilt.assign_coords(others.coords).assign_coords(mean.coords).rename("reconstructed")


def _with_residual(used: np.ndarray, parts: list[np.ndarray], table: np.ndarray) -> np.ndarray:
    from spectrax.kernels.scores import scores_and_residual

    return scores_and_residual(kernel_table(table, used), *parts)


def _rebuild(mean: np.ndarray, loadings: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return scores @ loadings + mean
