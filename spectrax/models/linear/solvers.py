"""PLS, PCR and forward selection. Each is a sequence of orthogonal components of a table."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spectrax.base.errors import DataError
from spectrax.stats.components import TOO_LARGE, fit_components

# A component under this share of the spectra's spread is rounding error.
_NEGLIGIBLE = 1e-7
_EPSILON = float(np.finfo(np.float64).eps)

Directions = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Factors:
    """A row per component. Scores are (x − mean) @ rotations.T, with sums of squares `squares`.

    The first k rows are the model with k components.
    """

    mean: np.ndarray
    y_mean: np.ndarray
    weights: np.ndarray
    rotations: np.ndarray
    loadings: np.ndarray
    y_loadings: np.ndarray
    squares: np.ndarray
    n_samples: int

    @property
    def count(self) -> int:
        return len(self.squares)

    def coefficients(self, count: int) -> np.ndarray:
        """(bands, responses)"""
        return self.rotations[:count].T @ self.y_loadings[:count]

    def nested_predictions(self, x: np.ndarray, count: int) -> np.ndarray:
        """(spectra, 1 to `count` components, responses). Components it lacks add nothing."""
        kept = min(count, self.count)
        scores = (x - self.mean) @ self.rotations[:kept].T
        parts = np.zeros((len(x), count, self.y_mean.size))
        parts[:, :kept] = scores[:, :, None] * self.y_loadings[:kept]
        return self.y_mean + parts.cumsum(axis=1)

    def distances(self, x: np.ndarray, count: int) -> np.ndarray:
        """T² and Q with `count` components, as (spectra, 2)."""
        centred = x - self.mean
        scores = centred @ self.rotations[:count].T
        t2 = (scores**2 / self.squares[:count]).sum(axis=1) * (self.n_samples - 1)
        return np.column_stack([t2, ((centred - scores @ self.loadings[:count]) ** 2).sum(axis=1)])

    def vip(self, count: int) -> np.ndarray:
        explained = self.squares[:count] * (self.y_loadings[:count] ** 2).sum(axis=1)
        with np.errstate(invalid="ignore"):
            shares = explained / explained.sum()
        return np.sqrt(self.mean.size * shares @ self.weights[:count] ** 2)


def solve(directions: Directions, x: np.ndarray, y: np.ndarray, count: int) -> Factors:
    """Up to `count` components of finite float64 tables: fewer where x or y is used up."""
    mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    x, y = x - mean, y - y_mean
    with np.errstate(over="ignore"):
        spread, y_spread = np.linalg.norm(x), np.linalg.norm(y)
    if not np.isfinite(spread * y_spread):
        raise DataError(TOO_LARGE)
    count = min(count, len(x) - 1, x.shape[1])
    if spread > len(x) * _EPSILON * np.linalg.norm(mean) and y_spread > 0:
        # scikit-learn's thresholds are absolute, and derivatives can be tiny or huge.
        x /= spread
        weights, rotations = directions(x, y / y_spread, count)
        x *= spread
    else:
        weights = rotations = np.empty((0, x.shape[1]))
    scores = x @ rotations.T
    squares = (scores**2).sum(axis=0)
    kept = _leading(squares > (_NEGLIGIBLE * spread) ** 2)
    regress = (scores[:, :kept] / squares[:kept]).T
    return Factors(
        mean,
        y_mean,
        weights[:kept],
        rotations[:kept],
        regress @ x,
        regress @ y,
        squares[:kept],
        len(x),
    )


def pls(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.cross_decomposition import PLSRegression

    if len(x) > 4 * (x.shape[1] + y.shape[1]):
        x, y = _with_same_products(x, y)
    for attempt in range(count, 0, -1):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Ties between responses converge slowly, and then any of their directions will do.
            warnings.filterwarnings("ignore", "y residual is constant|Maximum number of iterations")
            try:
                fitted = PLSRegression(attempt, scale=False).fit(x, y)
            except np.linalg.LinAlgError:  # 0 / 0, once nothing at all is left of x
                continue
        weights, loadings = fitted.x_weights_.T, fitted.x_loadings_.T
        kept = _leading(np.abs((weights * loadings).sum(axis=1) - 1) < 1e-6)
        return weights[:kept], _rotations(weights[:kept], loadings[:kept])
    return x[:0], x[:0]


def _with_same_products(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Short centred tables with the same X'X, X'Y and Y'Y, which are all that PLS depends on."""
    cross = x.T @ y
    squares, vectors = np.linalg.eigh(np.block([[x.T @ x, cross], [cross.T, y.T @ y]]))
    squares[squares < 4 * _EPSILON * squares[-1]] = 0
    half = (vectors * np.sqrt(squares / 2)).T
    both = np.concatenate([half, -half])
    return both[:, : x.shape[1]], both[:, x.shape[1] :]


def pcr(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    components = fit_components(x)
    loadings = components.loadings[: min(count, components.rank)]
    return loadings, loadings


def forward_selection(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A component is what one band adds to those before it."""
    sizes = np.linalg.norm(y, axis=0)
    y = y / np.where(sizes > 0, sizes, 1)  # so that every response has the same say
    weights, loadings = np.zeros((2, count, x.shape[1]))
    for k in range(count):
        squares = np.einsum("ij,ij->j", x, x)
        adds_something = squares > _NEGLIGIBLE**2
        if not adds_something.any():
            count = k
            break
        gains = ((y.T @ x) ** 2).sum(axis=0) / np.maximum(squares, _NEGLIGIBLE**2)
        # The first of several equally good bands wins, whatever the rounding.
        gains = np.where(adds_something, gains, -1)
        band = np.argmax(gains >= gains.max() * (1 - 1e-12))
        weights[k, band], loadings[k] = 1, x[:, band] @ x / squares[band]
        x = x - np.outer(x[:, band], loadings[k])
    return weights[:count], _rotations(weights[:count], loadings[:count])


def _rotations(weights: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Weights act on what earlier components left of a spectrum, rotations on the spectrum."""
    rotations = weights.copy()
    for k in range(1, len(weights)):
        rotations[k] -= (loadings[:k] @ weights[k]) @ rotations[:k]
    return rotations


def _leading(flags: np.ndarray) -> int:
    return int(np.cumprod(flags).sum())
