"""Pre-treatments side by side."""

from collections.abc import Sequence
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
    if y is None:
        if model is not None or groups is not None:
            raise ArgumentError("model and groups describe a calibration, so they need y as well.")
        shares, counts = zip(*(_streamed(spectra, axis, y, p) for p in pipelines), strict=True)
        warn_left_out(*min(counts, key=lambda pair: pair[0] - pair[1]))
        return _variance_columns(shares).assign_coords(recipe=list(named))
    kind = predictor_for(model, spectra, axis.dim, y)
    if not issubclass(kind, LinearModel):
        raise ArgumentError(
            f"compare counts components, which a {kind.kind} model lacks. Use calibrate, with "
            "recipes= and models=, and read its leaderboard."
        )
    settings = kind._checked(cv, **settings)
    task = kind._task(spectra, axis, y, pipelines, groups).in_folds(cv)
    # The variance is that of all spectra, which may be more than those with a y.
    has_all = len(task.training.rows) == task.training.total

    def row(pipeline: Pipeline) -> tuple[np.ndarray | None, dict[str, Any], LinearModel | None]:
        data = task.after(pipeline)
        fit = kind._tried(data, **settings)[1]
        figures = {name: v[fit.chosen - 1] for name, v in kind._figures_of(data, fit).items()}
        # Labelling takes as long as a tenth of the fit, so it is done only where it is used.
        labelled = None
        if task.training.classes or pipeline is pipelines[0]:
            labelled = kind._holding(task, data, *kind._results(data, fit))
        shares = _leading_shares(data.x) if has_all else None
        return shares, figures | {"n_components": fit.chosen}, labelled

    with one_blas_thread():
        shares, figures, models = zip(*thread_map(row, pipelines), strict=True)
        if not has_all:
            each: Any = map if is_lazy(spectra.data) else thread_map
            shares = tuple(s for s, _ in each(partial(_streamed, spectra, axis, y), pipelines))
    for labelled in filter(None, models):
        labelled._review()
    table = _variance_columns(shares).assign_coords(recipe=list(named))
    table["n_components"] = "recipe", [row["n_components"] for row in figures]
    for name in (name for name in kind._figures.values() if name in figures[0]):
        like = models[0]._by_column(name).isel({COMPONENT: 0}, drop=True)
        column = like.expand_dims(recipe=len(figures))
        table[name] = column.copy(data=np.reshape([row[name] for row in figures], column.shape))
    return table


def _streamed(
    spectra: xr.DataArray, axis: Axis, y: Any, pipeline: Pipeline
) -> tuple[np.ndarray, tuple[int, int]]:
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
        return _leading_shares(table), (len(table), len(table))
    found = fit_components(data)
    return found.eigenvalues / found.eigenvalues.sum(), (found.count, found.non_empty)


def _leading_shares(table: np.ndarray) -> np.ndarray:
    """The shares of the variance on the first principal components, without finding the others."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    centred = table - table.mean(axis=0, dtype=np.float64)
    centred /= np.linalg.norm(centred)
    if min(centred.shape) <= _SMALL:
        return np.linalg.svd(centred, compute_uv=False)[:_SHOWN] ** 2
    size = centred.shape[1]
    scatter = LinearOperator((size, size), lambda v: (centred @ v) @ centred, dtype=np.float64)
    start = np.random.default_rng(0).normal(size=size)
    found = eigsh(scatter, _SHOWN, v0=start, ncv=10, tol=1e-6, return_eigenvectors=False)
    return np.sort(np.maximum(found, 0))[::-1]


def _variance_columns(shares: Sequence[np.ndarray]) -> xr.Dataset:
    padded = np.array([np.append(row, np.zeros(_SHOWN))[:_SHOWN] for row in shares])
    return xr.Dataset(
        {
            f"pc{k}": ("recipe", column, {"long_name": f"share of the variance on PC{k}"})
            for k, column in enumerate(padded.T, start=1)
        }
    )
