"""Principal components of a bands-last array, in memory or lazy, from one streaming pass.

A band that is missing in every spectrum is ignored. A spectrum that misses any other band is
left out of the fit, and its scores are NaN.
"""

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
from spectrax.stats.folds import interleaved
from spectrax.stats.moments import Summary, centred, merge, summarise, too_few_spectra

TOO_LARGE = "Some values are too large to square. If they mark missing data, mask them first."
# Up to this many spectra, a model fits its own markedly better than new ones.
FEW_SPECTRA = 2000

_EPSILON = float(np.finfo(np.float64).eps)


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
        deviations = self.few - self.mean
        leading = self.loadings[: min(2 * count + 40, self.rank)]
        scores = deviations @ leading.T
        q = ((deviations - scores @ leading) ** 2).sum(axis=1)
        t2 = np.zeros(len(q))
        for train, test in interleaved(len(q), 20, along=scores[:, 0]):  # in any order of rows
            others = scores[train]
            mean, freedom = others.mean(axis=0), len(others) - 1
            squares, vectors = np.linalg.eigh((others - mean).T @ (others - mean))
            first = len(leading) - min(count, int((squares > 1e-14 * squares[-1]).sum()))
            parts = ((scores[test] - mean) @ vectors) ** 2
            t2[test] = (parts[:, first:] / squares[first:]).sum(axis=1) * freedom
            q[test] += parts[:, :first].sum(axis=1)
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
    summary, few = reduce_blocks(data, _summarise, _merge, flat=False)
    count, non_empty, bands = summary.count, summary.non_empty, int(summary.used.sum())
    if count < 2:
        raise too_few_spectra("A PCA", 2, count, int(np.prod(data.shape[:-1])))
    wide = summary.rows is not None
    mean, spread = centred(summary.rows) if summary.rows is not None else summary.moments()[1:]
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
    loadings = np.ascontiguousarray(loadings[:kept] * fixed_signs(loadings[:kept]))
    return Components(mean, loadings, eigenvalues, count, summary.used, rank, non_empty, few)


def stored_rounding(dtype: np.dtype) -> float:
    """The relative size of the rounding in values of this type. Integers are exact."""
    return float(np.finfo(result_dtype(dtype)).eps) if dtype.kind == "f" else _EPSILON


def fixed_signs(loadings: np.ndarray) -> np.ndarray:
    """A column of ±1 that makes the largest element of each row positive."""
    sizes = np.abs(loadings)
    # The first of several equally large elements decides, whatever the rounding.
    largest = (sizes >= sizes.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
    return np.sign(loadings[np.arange(len(loadings)), largest])[:, None]


# With the spectra that are not empty, while they are few.
_WithFew = tuple[Summary, np.ndarray | None]


def _summarise(block: np.ndarray) -> _WithFew:
    summary = summarise(block)
    if summary.non_empty > FEW_SPECTRA:
        return summary, None
    return summary, block[np.isfinite(block).any(axis=-1)]


def _merge(a: _WithFew, b: _WithFew) -> _WithFew:
    summary = merge(a[0], b[0])
    if a[1] is None or b[1] is None or summary.non_empty > FEW_SPECTRA:
        return summary, None
    return summary, np.vstack([a[1], b[1]])
