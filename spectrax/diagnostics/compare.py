"""Pre-treatments side by side."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.models.fitting.bad_rows import told_gross_errors
from spectrax.models.fitting.cross_validation import TreatedSet, in_folds
from spectrax.models.fitting.method import CountingMethod, validation_of
from spectrax.models.fitting.training_set import TrainingSet, named_pipelines
from spectrax.models.kinds.table import predictor_for
from spectrax.models.parts.inputs import Treated
from spectrax.models.parts.validation import Validation
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.components import fit_components
from spectrax.stats.moments import centred, warn_left_out
from spectrax.stats.pls import near_origin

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
    n_components: Any,
    max_components: Any,
) -> xr.Dataset:
    named = named_pipelines(recipes)
    pipelines = list(named.values())
    if y is None:
        if model is not None or groups is not None:
            raise ArgumentError("model and groups describe a calibration, so they need y as well.")
        shares, counts = zip(*(_streamed(spectra, axis, y, p) for p in pipelines), strict=True)
        warn_left_out(*min(counts, key=lambda pair: pair[0] - pair[1]))
        return _variance_columns(shares).assign_coords(recipe=list(named))
    predictor = predictor_for(model, spectra, axis.dim, y)
    sizes = {"n_components": n_components, "max_components": max_components}
    if not predictor.method.counts:  # to which the defaults mean nothing
        defaults = {"n_components": "auto", "max_components": CountingMethod.most}
        sizes = {name: size for name, size in sizes.items() if size != defaults[name]}
    method = predictor.with_sizes(sizes).method
    method.require_folds(cv)
    training = TrainingSet.of(spectra, axis, y, predictor.kind._predicts, groups, pipelines)
    training = in_folds(training, cv)
    # The variance is that of all spectra, which may be more than those with a y.
    has_all = len(training.rows) == training.total

    def row(pipeline: Pipeline) -> tuple[np.ndarray | None, Validation]:
        data = TreatedSet(training, pipeline)
        validation = validation_of(method, data, method.calibrate(data), training.target)
        return _leading_shares(data.table.x) if has_all else None, validation

    with one_blas_thread():
        shares, validations = zip(*thread_map(row, pipelines), strict=True)
        if not has_all:
            each: Any = map if is_lazy(spectra.data) else thread_map
            shares = tuple(s for s, _ in each(partial(_streamed, spectra, axis, y), pipelines))
    for validation in validations:
        validation.warn_of_unpredicted_classes()
    told_gross_errors(min(validations, key=_error), training)
    table = _variance_columns(shares).assign_coords(recipe=list(named))
    if method.counts:
        table["n_components"] = "recipe", [validation.chosen for validation in validations]
    figures = [validation.figures_at(validation.chosen) for validation in validations]
    for name in figures[0]:
        column = validations[0].chosen_figure(name).expand_dims(recipe=len(figures))
        table[name] = column.copy(data=np.reshape([row[name] for row in figures], column.shape))
    return table


def _error(validation: Validation) -> float:
    predicted = validation.cross_validated if validation.folds else validation.fitted
    return float(np.nansum((predicted - validation.measured) ** 2))


def _streamed(
    spectra: xr.DataArray, axis: Axis, y: Any, pipeline: Pipeline
) -> tuple[np.ndarray, tuple[int, int]]:
    """The shares of the variance, and how many spectra are complete and how many not empty."""
    data = Treated.by(pipeline.fit(spectra, y, dim=axis.key), spectra, axis).data
    # With a y, the calibration has shown that they vary.
    if (
        y is not None
        and not is_lazy(data)
        and data.nbytes <= CHUNK_BYTES
        and np.isfinite(data).all()
    ):
        table = data.reshape(-1, data.shape[-1])
        return _leading_shares(table), (len(table), len(table))
    found = fit_components(data)
    return found.eigenvalues / found.eigenvalues.sum(), (found.count, found.non_empty)


def _leading_shares(table: np.ndarray) -> np.ndarray:
    """The shares of the variance on the first principal components, without finding the others."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    if min(table.shape) <= _SMALL:
        squares = np.linalg.svd(centred(table)[1], compute_uv=False) ** 2
        return squares[:_SHOWN] / squares.sum()
    near, _, spread = near_origin(np.asarray(table, np.float64), np.ones(1))

    def scattered(vector: np.ndarray) -> np.ndarray:
        scores = near @ (vector / spread)
        return (scores - scores.mean()) / spread @ near

    size = table.shape[1]
    scatter = LinearOperator((size, size), scattered, dtype=np.float64)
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
