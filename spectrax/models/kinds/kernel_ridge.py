"""Kernel ridge regression.

The intercept is not penalised, so the weights sum to 0 and the kernel may be taken less 1, which
keeps its digits where gamma is small.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from spectrax.base.checks import choice, positive
from spectrax.base.errors import DataError
from spectrax.models.fitting.cross_validation import Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome, Tuned
from spectrax.models.parts.stored import COLUMNS, USED_BANDS, On
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.models.regressor import Regressor
from spectrax.stats.folds import Fold
from spectrax.stats.subsets import some_of

_FEWEST = 5
# Folds × spectra², up to which each fold tunes for itself: ten folds of 1,000 spectra.
_MOST_RETUNED = 10**7
# The tuned penalty first, and then those that another sample of spectra might have preferred.
_OTHER_ALPHAS = (1, 0.1, 0.3, 3, 10)
# A larger table is approximated by the kernels around `CENTRES` of its spectra (Nyström).
MOST_EXACT, CENTRES = 2000, 1000

_GAMMAS = 4.0 ** np.arange(-5, 3)
_FIRST_GAMMA = 3
_ALPHAS = 10.0 ** np.arange(3, -8.1, -0.5)
_BLOCK_VALUES = 2**19


@dataclass(frozen=True, eq=False)
class KernelWeights(Fitted):
    """Predicts intercept + (exp(−gamma·d² / median) − 1) @ weights, for d to the `centres`.

    It also holds the names of the settings that were `tuned`, and whether in each fold.
    """

    centres: Annotated[np.ndarray, On("row", USED_BANDS)]
    kernel_weights: Annotated[np.ndarray, On("row", COLUMNS)]
    kernel_intercept: Annotated[np.ndarray, On(COLUMNS)]
    gamma: float
    alpha: float
    median: float
    tuned: list[str]
    retuned: bool

    def __post_init__(self) -> None:
        for name in ("gamma", "alpha", "median"):  # they may come from a damaged file
            positive(name, getattr(self, name))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_centred"}

    @cached_property
    def _centred(self) -> tuple[np.ndarray, _Distances]:
        mean = self.centres.mean(axis=0)
        return mean, _Distances(np.subtract(self.centres, mean, order="C"))

    def predict(self, x: np.ndarray) -> np.ndarray:
        (mean, distances), result = self._centred, np.empty((len(x), self.kernel_intercept.size))
        step = max(1, _BLOCK_VALUES // max(self.centres.shape))
        for start in range(0, len(x), step):
            kernel = distances(x[start : start + step] - mean)
            kernel *= -self.gamma / self.median
            result[start : start + step] = np.expm1(kernel, out=kernel) @ self.kernel_weights
        return result + self.kernel_intercept


@dataclass(frozen=True)
class KernelRidge(Method):
    """A setting that is None is tuned."""

    searched_for = (Responses, Classes)

    gamma: float | None = None
    alpha: float | None = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        for name, value in given.items():
            if isinstance(value, str):
                choice(f"{name}, unless it is a number,", value, ["auto"])
        return cls(**{k: float(positive(k, v)) for k, v in given.items() if not isinstance(v, str)})

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 15

    def fit(self, table: Table) -> KernelWeights:
        kernels, gamma, alpha = KernelTable(table.x, table.y), self.gamma, self.alpha
        tuned = [name for name in ("gamma", "alpha") if getattr(self, name) is None]
        if gamma is None or alpha is None or not kernels.exact:
            decomposition, alpha = kernels.tuned(table.groups, gamma, alpha)
            gamma, (weights, means) = decomposition.gamma, decomposition.solved(alpha)
        else:
            weights, means = kernels.solved(gamma, alpha)
        weights -= weights.mean(axis=0)
        centres, intercept = table.x[kernels.centres].copy(), table.y.mean(axis=0) - means @ weights
        return KernelWeights(centres, weights, intercept, gamma, alpha, kernels.median, tuned, True)

    def calibrate(self, data: TreatedSet) -> Outcome:
        x = data.table.x
        if len(x) < _FEWEST:
            raise DataError(
                f"Kernel ridge needs at least {_FEWEST} spectra, but there are {len(x)}."
            )
        retuned = len(data.folds) * len(x) ** 2 <= _MOST_RETUNED
        fitted = replace(self.fit(data.table), retuned=retuned)
        in_folds = self if retuned else KernelRidge(fitted.gamma, fitted.alpha)
        return Outcome(fitted, fitted.predict(x)[:, None], in_folds.cross_validate(data))

    def tune(self, data: TreatedSet, is_screened: bool) -> Tuned:
        """One decomposition tunes it, and predicts for the folds too if they share a table."""
        x, y, groups, _, _ = data.table
        found, alpha = KernelTable(x, y).tuned(groups, self.gamma)
        method = KernelRidge(found.gamma, alpha)
        if data.learns:
            held_out = method.cross_validate(data)
        else:
            factors = (1,) if is_screened else _OTHER_ALPHAS
            each = [found.held_out(alpha * factor, data.folds) for factor in factors]
            held_out = data.pooled([np.stack(parts, axis=1) for parts in zip(*each, strict=True)])
        assert held_out is not None
        words = f"gamma {found.gamma:.3g}, alpha {alpha:.3g}"
        return Tuned(method, words, held_out.only(0), held_out.predicted)

    def remark(self, n_spectra: int) -> str | None:
        if n_spectra <= MOST_EXACT:
            return None
        return f"Kernel ridge was approximated around {CENTRES:,} of the spectra."


class KernelRidgeModel(Regressor):
    """A kernel ridge regression.

    Fit one with ``da.nir.kernel_ridge``, or read a saved one with ``sx.load``.

    It holds its pre-treated calibration spectra, and so does its saved file. Its `scores`,
    `loadings` and `n_components` are those of a PLS of all the calibration spectra, with up to 10
    components, which gives T² and Q.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.kernel_ridge("nitrogen", 0.1, 1e-4)
    >>> model.gamma, model.alpha
    (0.1, 0.0001)
    """

    kind, title = "kernel_ridge", "kernel ridge regression"
    _method, _state = KernelRidge, KernelWeights
    _parts: Parts[KernelWeights]

    @property
    def gamma(self) -> float:
        """How fast the kernel falls, in units of the median squared distance between spectra."""
        return self._parts.fitted.gamma

    @property
    def alpha(self) -> float:
        """The ridge penalty, which is added to the diagonal of the kernel matrix."""
        return self._parts.fitted.alpha

    def _settings(self) -> dict[str, str]:
        fitted = self._parts.fitted
        lines = {"kernel": f"Gaussian, gamma {fitted.gamma:.3g}, alpha {fitted.alpha:.3g}"}
        if len(fitted.centres) < self.n_samples:
            lines["kernel"] += f", approximated around {len(fitted.centres)} of the spectra"
        if fitted.tuned:
            lines["tuned"] = " and ".join(fitted.tuned)
            if self._parts.validated().folds:
                once = " on all spectra, so the RMSECV is a little optimistic"
                lines["tuned"] += ", afresh in each fold" if fitted.retuned else once
        return lines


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

    def solved(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each centre, and the mean of its kernel."""
        return self._to_centres @ (self._along / (self._values + alpha)[:, None]), self._means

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
        self.distances = _Distances(centred[self.centres])(centred)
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

    def solved(self, gamma: float, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """As by a `Decomposition`, but quicker for one alpha. The table must be `exact`."""
        kernel, count = np.expm1(self.distances * (-gamma / self.median)), len(self.x)
        # The constant lifts the one eigenvalue that centring makes 0, and changes no weight.
        system = _centred(kernel) + alpha * np.eye(count) + min(gamma, 1) / count
        return np.linalg.solve(system, self.y - self.y.mean(axis=0)), kernel.mean(axis=0)


class _Distances:
    """The squared distances from the rows of a table to some `centres`."""

    def __init__(self, centres: np.ndarray) -> None:
        from spectrax.kernels.products import InnerProducts

        self._products = InnerProducts(centres)
        self._squares = np.einsum("ij,ij->i", centres, centres)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        distances = self._products(rows)
        distances *= -2
        distances += np.einsum("ij,ij->i", rows, rows)[:, None]
        distances += self._squares
        return np.maximum(distances, 0, out=distances)


def _centred(kernel: np.ndarray) -> np.ndarray:
    means = kernel.mean(axis=0)
    return kernel - means - (means - means.mean())[:, None]
