"""Principal components of a bands-last array, in memory or lazy, from one streaming pass.

A band that is missing in every spectrum is ignored. A spectrum that misses any other band is
left out of the fit, and its scores are NaN.
"""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spectrax.base.arrays import result_dtype
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import map_spectra, reduce_blocks
from spectrax.engine.threads import one_blas_thread
from spectrax.engine.tiles import kernel_table
from spectrax.stats.completeness import complete_spectra, count_non_empty, too_few_spectra
from spectrax.stats.moments import Moments, merge_moments

TOO_LARGE = "Some values are too large to square. If they mark missing data, mask them first."
# Up to this many spectra, a model fits its own markedly better than new ones.
FEW_SPECTRA = 2000

_EPSILON = float(np.finfo(np.float64).eps)
_TILE_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Components:
    """A fitted PCA. `mean` and `loadings` cover the `used` bands only.

    `loadings` has a unit row for each of the min(count − 1, used bands) components, with its
    largest element positive. `eigenvalues` are their variances (ddof 1), largest first; those
    past `rank` are rounding error. `count` of the `non_empty` spectra were complete, and `few`
    holds them if they are no more than `FEW_SPECTRA`.
    """

    mean: np.ndarray
    loadings: np.ndarray
    eigenvalues: np.ndarray
    count: int
    used: np.ndarray
    rank: int
    non_empty: int
    few: np.ndarray | None

    def how_many(self, wanted: int | float, name: str = "pcs") -> int:
        """The number of components that a count, or a share of the variance, stands for."""
        if wanted < 1:
            shares = np.cumsum(self.eigenvalues) / self.eigenvalues.sum()
            return min(int(np.searchsorted(shares, wanted * (1 - 1e-12))) + 1, self.rank)
        if wanted > len(self.eigenvalues):
            raise DataError(
                f"{name}={wanted} is too many: {self.count} valid spectra of {self.mean.size} "
                f"bands have at most {len(self.eigenvalues)} components. Ask for fewer."
            )
        return int(wanted)

    def directions(self, count: int, whiten: bool = False) -> np.ndarray:
        """The first `count` loadings, scaled to give scores of unit variance if `whiten`."""
        return self.loadings[:count] / (np.sqrt(self.eigenvalues[:count, None]) if whiten else 1)

    def scores(self, data: Any, count: int, *, whiten: bool = False) -> Any:
        """The first `count` scores of a bands-last array, as float64. Lazy if `data` is."""
        directions = self.directions(count, whiten)
        return map_spectra(partial(project, self.used, self.mean, directions), data, count)

    @one_blas_thread()
    def held_out_distances(self, count: int) -> np.ndarray | None:
        """The T² and Q of each of few spectra, under the first `count` components of the others.

        The 20 folds are refitted among the leading components, in which theirs all but lie.
        """
        if self.few is None:
            return None
        centred = self.few - self.mean
        leading = self.loadings[: min(2 * count + 40, self.rank)]
        scores = centred @ leading.T
        q = ((centred - scores @ leading) ** 2).sum(axis=1)
        t2, folds = np.zeros(len(q)), scores[:, 0].argsort().argsort() % 20  # in any order of rows
        for fold in np.unique(folds):
            others = scores[folds != fold]
            mean, freedom = others.mean(axis=0), len(others) - 1
            squares, vectors = np.linalg.eigh((others - mean).T @ (others - mean))
            first = len(leading) - min(count, int((squares > 1e-14 * squares[-1]).sum()))
            parts = ((scores[folds == fold] - mean) @ vectors) ** 2
            t2[folds == fold] = (parts[:, first:] / squares[first:]).sum(axis=1) * freedom
            q[folds == fold] += parts[:, :first].sum(axis=1)
        return np.column_stack([t2, q])


def count_or_share(name: str, value: Any) -> int | float:
    """Check an argument that is a number of components or, under 1, a share of the variance."""
    if isinstance(value, numbers.Integral):
        if not isinstance(value, bool) and int(value) >= 1:
            return int(value)
    elif isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise ArgumentError(
        f"{name} must be a whole number of components, such as 10, or a share of the variance "
        f"under 1, such as 0.99, got {shown(value)}."
    )


def project(
    used: np.ndarray, mean: np.ndarray, directions: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """(table[:, used] − mean) @ directions.T in float64, with NaN for incomplete spectra."""
    from spectrax.kernels import scores

    return scores.project(kernel_table(table, used), mean, np.ascontiguousarray(directions))


@one_blas_thread()
def fit_components(data: Any) -> Components:
    """The PCA of a bands-last NumPy or dask array (see `engine.streaming.bands_last`)."""
    summary, non_empty, few = reduce_blocks(data, _summarise, _merge_counted)
    count, bands = summary.count, int(summary.used.sum())
    if count < 2:
        raise too_few_spectra("A PCA", 2, count, int(np.prod(data.shape[:-1])))
    wide = summary.rows is not None
    mean, spread = _centre(summary.rows) if summary.rows is not None else summary.moments()[1:]
    if not (np.abs(spread).max() < (1e150 if wide else 1e300) and np.abs(mean).max() < 1e150):
        raise DataError(TOO_LARGE)
    if wide:
        _, singular, loadings = np.linalg.svd(spread, full_matrices=False)
        squares = singular**2
    else:
        squares, vectors = np.linalg.eigh(spread)
        squares, loadings = squares[::-1], vectors.T[::-1]
    kept = min(count - 1, bands)
    eigenvalues = np.maximum(squares[:kept], 0) / (count - 1)
    # Variance can come from the solver's rounding, or from that of the stored values.
    stored = stored_rounding(data.dtype)
    noise = max(eigenvalues[0] * bands * _EPSILON, stored**2 * (mean @ mean + eigenvalues.sum()))
    rank = int((eigenvalues > noise).sum())
    if rank == 0:
        raise DataError(
            f"All {count} valid spectra are the same, so their covariance is singular and they "
            "have no principal components. Check the data and its pre-treatment."
        )
    if few is not None:
        few = few[:, summary.used]
        few = few[np.isfinite(few).all(axis=1)]
    loadings = _with_fixed_signs(loadings[:kept])
    return Components(mean, loadings, eigenvalues, count, summary.used, rank, non_empty, few)


def stored_rounding(dtype: np.dtype) -> float:
    """The relative size of the rounding in values of this type. Integers are exact."""
    return float(np.finfo(result_dtype(dtype)).eps) if dtype.kind == "f" else _EPSILON


@dataclass(frozen=True, eq=False)
class _Summary:
    """The complete spectra of some blocks.

    While they are no more than the bands they are kept as `rows`, so that a wide table never
    needs a bands × bands matrix.
    """

    used: np.ndarray
    count: int
    rows: np.ndarray | None = None
    summed: Moments | None = None

    def moments(self) -> Moments:
        if self.summed is not None:
            return self.summed
        assert self.rows is not None
        mean, centred = _centre(self.rows)
        with np.errstate(all="ignore"):
            return Moments(self.count, mean, centred.T @ centred)


# With the number of spectra that are not empty, and those spectra while they are few.
_Counted = tuple[_Summary, int, np.ndarray | None]


def _summarise(table: np.ndarray) -> _Counted:
    used, complete = complete_spectra(table)
    total = _Summary(used, 0)
    step = max(_TILE_ROWS, table.shape[1] + 1)
    for start in range(0, len(table), step):
        rows, keep = table[start : start + step], complete[start : start + step]
        rows = rows if keep.all() else rows[keep]
        rows = rows if used.all() else rows[:, used]
        tile = _Summary(used, len(rows), rows)
        if len(rows) > rows.shape[1]:
            tile = _Summary(used, len(rows), summed=tile.moments())
        total = _merge(total, tile)
    count = count_non_empty(table, complete)
    return total, count, table[np.isfinite(table).any(axis=1)] if count <= FEW_SPECTRA else None


def _merge_counted(a: _Counted, b: _Counted) -> _Counted:
    count = a[1] + b[1]
    few = None if a[2] is None or b[2] is None or count > FEW_SPECTRA else np.vstack([a[2], b[2]])
    return _merge(a[0], b[0]), count, few


def _merge(a: _Summary, b: _Summary) -> _Summary:
    used = a.used | b.used
    # Where the other part has a band that this one lacks, none of this one's spectra is complete.
    parts = [part for part in (a, b) if part.count and np.array_equal(part.used, used)]
    if len(parts) < 2:
        return parts[0] if parts else _Summary(used, 0)
    count = a.count + b.count
    if a.rows is not None and b.rows is not None and count <= used.sum():
        return _Summary(used, count, np.concatenate([a.rows, b.rows]))
    return _Summary(used, count, summed=merge_moments(a.moments(), b.moments(), np.outer))


def _centre(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Measuring from the first spectrum leaves a constant band exactly zero.
    centred = rows.astype(np.float64)
    first = centred[0].copy()
    with np.errstate(all="ignore"):
        centred -= first
        offset = centred.mean(axis=0)
        centred -= offset
        return first + offset, centred


def _with_fixed_signs(loadings: np.ndarray) -> np.ndarray:
    sizes = np.abs(loadings)
    # The first of several equally large elements decides, whatever the rounding.
    largest = (sizes >= sizes.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
    signs = np.sign(loadings[np.arange(len(loadings)), largest])
    return np.ascontiguousarray(loadings * signs[:, None])
