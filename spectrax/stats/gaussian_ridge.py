"""Kernel ridge regression on complete float64 tables, with y as (spectra, columns).

The intercept is not penalised, so the weights sum to 0 and the kernel may be taken less 1, which
keeps its digits where gamma is small.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrax.stats.folds import Fold
from spectrax.stats.subsets import some_of

# A larger table is approximated by the kernels around `CENTRES` of its spectra (Nyström).
MOST_EXACT, CENTRES = 2000, 1000

_GAMMAS = 4.0 ** np.arange(-5, 3)
_FIRST_GAMMA = 3
_ALPHAS = 10.0 ** np.arange(3, -8.1, -0.5)
_BLOCK_VALUES = 2**19


class Ridge(NamedTuple):
    """Predicts `intercept` + (exp(−gamma·d² / median) − 1) @ `weights`, for d to the `centres`."""

    centres: np.ndarray
    weights: np.ndarray
    intercept: np.ndarray
    gamma: float
    alpha: float
    median: float

    def predict(self, new: np.ndarray) -> np.ndarray:
        mean = self.centres.mean(axis=0)
        centres, result = self.centres - mean, np.empty((len(new), self.intercept.size))
        step = max(1, _BLOCK_VALUES // max(centres.shape))
        for start in range(0, len(new), step):
            kernel = _squared_distances(new[start : start + step] - mean, centres)
            kernel *= -self.gamma / self.median
            result[start : start + step] = np.expm1(kernel, out=kernel) @ self.weights
        return result + self.intercept


class Decomposition:
    """The centred kernel of one gamma as basis · diag(values) · basisᵀ, which serves all alphas."""

    def __init__(self, table: KernelTable, gamma: float) -> None:
        self.gamma, self._table = gamma, table
        kernel = table.distances * (-gamma / table.median)
        np.expm1(kernel, out=kernel)
        self._means = kernel.mean(axis=0)
        values, vectors = np.linalg.eigh(_centred(kernel[table.centres]))
        kept = values > 1e-14 * max(values[-1], 1e-200)
        values, vectors = values[kept], np.ascontiguousarray(vectors[:, kept])
        self._basis = self._to_centres = vectors
        if not table.exact:
            kernel -= self._means
            whitening = vectors / np.sqrt(values)
            kernel = kernel @ whitening
            values, vectors = np.linalg.eigh(kernel.T @ kernel)
            kept = values > 1e-14 * values.max(initial=0)
            values, vectors = values[kept], vectors[:, kept]
            self._basis = kernel @ (vectors / np.sqrt(values))
            self._to_centres = whitening @ (vectors * np.sqrt(values))
        self._values, self._centred_y = values, table.y - table.y.mean(axis=0)
        self._along = self._basis.T @ self._centred_y

    def ridge(self, alpha: float) -> Ridge:
        table = self._table
        weights = self._to_centres @ (self._along / (self._values + alpha)[:, None])
        weights -= weights.mean(axis=0)
        intercept = table.y.mean(axis=0) - self._means @ weights
        return Ridge(table.x[table.centres], weights, intercept, self.gamma, alpha, table.median)

    def held_out(self, alpha: float, folds: Sequence[Fold]) -> list[np.ndarray]:
        """Each fold's (test spectra, columns), as a fit to its training spectra predicts them.

        Gamma, alpha and the median distance stay those of the whole table.
        """
        y, (shrinkage, residuals) = self._table.y, self._smoothed(np.array([alpha]))
        results = []
        for train, test in folds:
            out = np.setdiff1d(np.arange(len(y)), train)
            errors = self._without(out[None], shrinkage, residuals)[0, 0]
            results.append(y[test] - errors[np.searchsorted(out, test)])
        return results

    def errors(self, alphas: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        """For each alpha, the mean square error of leaving out each spectrum or group in turn.

        Each column of y counts relative to its variance.
        """
        shrinkage, residuals = self._smoothed(alphas)
        count, variances = len(self._basis), self._table.y.var(axis=0)
        if groups is None:
            errors = residuals / (1 - 1 / count - shrinkage @ self._basis.T**2)[:, :, None]
        else:
            errors, order = np.empty_like(residuals), np.argsort(groups, kind="stable")
            sizes = np.bincount(groups)[groups[order]]
            for size in np.unique(sizes):
                members = order[sizes == size].reshape(-1, size)
                errors[:, members] = self._without(members, shrinkage, residuals)
        relative = (errors**2).mean(axis=1) / np.where(variances > 0, variances, 1)
        return np.nan_to_num(relative.mean(axis=1), nan=np.inf)

    def _smoothed(self, alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(alphas, basis) shares that the fit keeps, and its (alphas, spectra, columns) errors."""
        shrinkage = self._values / (self._values + alphas[:, None])
        fitted = np.tensordot(shrinkage[:, :, None] * self._along, self._basis, (1, 1))
        return shrinkage, self._centred_y - fitted.swapaxes(1, 2)

    def _without(
        self, sets: np.ndarray, shrinkage: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """(alphas, sets, members, columns): (I − H)⁻¹ e, for a set's block H of the hat matrix."""
        constant = np.full((*sets.shape, 1), len(self._basis) ** -0.5)
        basis = np.concatenate([self._basis[sets], constant], axis=2)
        across, (size, rank) = basis.swapaxes(1, 2), basis.shape[1:]
        products = across @ basis if size > rank else None
        results = []
        for shares, errors in zip(shrinkage, residuals[:, sets], strict=True):
            shares = np.append(shares, 1)
            if products is None:
                results.append(np.linalg.solve(np.eye(size) - (basis * shares) @ across, errors))
            else:  # the smaller system, by Woodbury's identity
                inner = np.linalg.solve(np.diag(1 / shares) - products, across @ errors)
                results.append(errors + basis @ inner)
        return np.array(results)


class KernelTable:
    """Spectra with their squared `distances` to the `centres`, which are all of them if `exact`."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y, self.exact = x, y, len(x) <= MOST_EXACT
        self.centres = slice(None) if self.exact else some_of(len(x), CENTRES)
        centred = x - x.mean(axis=0)
        self.distances = _squared_distances(centred, centred[self.centres])
        pairs = self.distances[self.centres]
        pairs = pairs[np.tri(len(pairs), k=-1, dtype=bool)]
        pairs = pairs[pairs > 1e-14 * pairs.max()]  # copies of a spectrum tell nothing of the scale
        self.median = float(np.median(pairs)) if pairs.size else 1.0

    def tuned(
        self,
        groups: np.ndarray | None = None,
        gamma: float | None = None,
        alpha: float | None = None,
    ) -> tuple[Decomposition, float]:
        """The gamma and alpha, where not given, that best predict each spectrum or group left out.

        Gamma goes in steps of 4 from 1/16, down or else up, while that gains a thousandth.
        """
        if gamma is not None and alpha is not None:
            return Decomposition(self, gamma), alpha
        if groups is not None and not np.ptp(groups):
            groups = None

        def attempt(gamma: float) -> tuple[float, Decomposition, float]:
            alphas = _ALPHAS * min(gamma, 1) if alpha is None else np.array([alpha], float)
            decomposition = Decomposition(self, float(gamma))
            errors = decomposition.errors(alphas, groups)
            return errors.min(), decomposition, float(alphas[errors.argmin()])

        best = attempt(gamma or _GAMMAS[_FIRST_GAMMA])
        for way in () if gamma else (_GAMMAS[_FIRST_GAMMA - 1 :: -1], _GAMMAS[_FIRST_GAMMA + 1 :]):
            for step in way if best[1].gamma == _GAMMAS[_FIRST_GAMMA] else ():
                found = attempt(step)
                best = found if found[0] < 0.999 * best[0] else best
                del found  # a decomposition may be large
                if best[1].gamma != step:
                    break
        return best[1:]


def fit_ridge(
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray | None = None,
    gamma: float | None = None,
    alpha: float | None = None,
) -> Ridge:
    """Tunes what is not given."""
    table = KernelTable(x, y)
    if gamma is None or alpha is None or not table.exact:
        decomposition, alpha = table.tuned(groups, gamma, alpha)
        return decomposition.ridge(alpha)
    kernel = np.expm1(table.distances * (-gamma / table.median))
    # The constant lifts the one eigenvalue that centring makes 0, and changes no weight.
    system = _centred(kernel) + alpha * np.eye(len(x)) + min(gamma, 1) / len(x)
    weights = np.linalg.solve(system, y - y.mean(axis=0))
    weights -= weights.mean(axis=0)
    intercept = y.mean(axis=0) - kernel.mean(axis=0) @ weights
    return Ridge(x, weights, intercept, gamma, alpha, table.median)


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    distances = a @ b.T
    distances *= -2
    distances += np.einsum("ij,ij->i", a, a)[:, None]
    distances += np.einsum("ij,ij->i", b, b)
    return np.maximum(distances, 0, out=distances)


def _centred(kernel: np.ndarray) -> np.ndarray:
    means = kernel.mean(axis=0)
    return kernel - means - (means - means.mean())[:, None]
