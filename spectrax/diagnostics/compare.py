"""Pre-treatments side by side."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import CHUNK_BYTES, bands_last
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.labels.sample_table import COMPONENT
from spectrax.models.cross_validation import Task
from spectrax.models.kinds import predictor_for
from spectrax.models.linear.linear_model import LinearModel
from spectrax.models.new_spectra import fit_and_treat
from spectrax.models.treatments import named_pipelines
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.completeness import warn_left_out
from spectrax.stats.components import fit_components

_SHOWN = 3
# Up to this many spectra or bands, finding every component is as quick.
_SMALL = 60


def compare(
    spectra: xr.DataArray,
    axis: Axis,
    recipes: Any,
    y: Any,
    model: Any,
    cv: Any,
    groups: Any,
    **settings: Any,
) -> xr.Dataset:
    """`settings` go to the calibrations."""
    named = named_pipelines(recipes)
    pipelines = list(named.values())
    if y is not None:
        kind = predictor_for(model, spectra, axis.dim, y)
        if not issubclass(kind, LinearModel):
            raise ArgumentError(
                f"compare counts components, which a {kind.kind} model lacks. Use calibrate, with "
                "recipes= and models=, and read its leaderboard."
            )
        settings = kind._checked(cv, **settings)
        task = kind._task(spectra, axis, y, pipelines, groups).in_folds(cv)
        rows = _calibrated(spectra, axis, y, kind, task, pipelines, settings)
    elif model is not None or groups is not None:
        raise ArgumentError("model and groups describe a calibration, so they need y as well.")
    else:
        found = [_streamed(spectra, axis, y, pipeline) for pipeline in pipelines]
        warn_left_out(*min((counts for _, counts in found), key=lambda pair: pair[0] - pair[1]))
        rows = [shares for shares, _ in found]
    table = xr.concat(map(xr.Dataset, rows), "recipe", data_vars="all")
    return table.assign_coords(recipe=list(named))


def _calibrated(
    spectra: xr.DataArray,
    axis: Axis,
    y: Any,
    kind: type[LinearModel],
    task: Task,
    pipelines: list[Pipeline],
    settings: dict[str, Any],
) -> list[dict[str, Any]]:
    """The variance is that of all spectra, which may be more than those with a y."""
    has_all = len(task.training.rows) == task.training.total

    def row(pipeline: Pipeline) -> tuple[dict[str, Any], LinearModel]:
        data = task.after(pipeline)
        fit = kind._tried(data, **settings)[1]
        model = kind._holding(task, data, *kind._results(data, fit))
        figures: dict[str, Any] = _columns(_leading_shares(data.x, _SHOWN)) if has_all else {}
        figures["n_components"] = fit.chosen
        for name in model._figures.values():
            if name in model._arrays:
                figures[name] = model._by_column(name).sel({COMPONENT: fit.chosen}, drop=True)
        return figures, model

    with one_blas_thread():
        rows, models = zip(*thread_map(row, pipelines), strict=True)
    for model in models:
        model._review()
    if has_all:
        return list(rows)
    each = partial(_streamed, spectra, axis, y)
    with one_blas_thread():
        found = list(map(each, pipelines)) if is_lazy(spectra.data) else thread_map(each, pipelines)
    return [shares | figures for (shares, _), figures in zip(found, rows, strict=True)]


def _streamed(
    spectra: xr.DataArray, axis: Axis, y: Any, pipeline: Pipeline
) -> tuple[dict[str, Any], tuple[int, int]]:
    """The shares of the variance, and how many spectra are complete and how many not empty."""
    _, treated, bands = fit_and_treat(pipeline, spectra, axis, y)
    data = bands_last(treated, bands.dim)
    # With a y, the calibration has shown that they vary.
    if (
        y is not None
        and not is_lazy(data)
        and data.nbytes <= CHUNK_BYTES
        and np.isfinite(data).all()
    ):
        table = data.reshape(-1, bands.size)
        return _columns(_leading_shares(table, _SHOWN)), (len(table), len(table))
    found = fit_components(data)
    return _columns(found.eigenvalues / found.eigenvalues.sum()), (found.count, found.non_empty)


def _leading_shares(table: np.ndarray, count: int) -> np.ndarray:
    """The shares of the variance on the first principal components, without finding the others."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    centred = table - table.mean(axis=0, dtype=np.float64)
    centred /= np.linalg.norm(centred)
    if min(centred.shape) <= _SMALL:
        return np.linalg.svd(centred, compute_uv=False)[:count] ** 2
    size = centred.shape[1]
    scatter = LinearOperator((size, size), lambda v: (centred @ v) @ centred, dtype=np.float64)
    start = np.random.default_rng(0).normal(size=size)
    found = eigsh(scatter, count, v0=start, ncv=10, tol=1e-7, return_eigenvectors=False)
    return np.sort(np.maximum(found, 0))[::-1]


def _columns(shares: np.ndarray) -> dict[str, Any]:
    return {
        f"pc{k}": ((), share, {"long_name": f"share of the variance on PC{k}"})
        for k, share in enumerate(np.append(shares, np.zeros(_SHOWN))[:_SHOWN], start=1)
    }
