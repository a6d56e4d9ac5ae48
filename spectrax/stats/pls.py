"""PLS, PCR and forward selection on arrays, each as a sequence of orthogonal components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrax.base.errors import DataError
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.stats.components import TOO_LARGE, fit_components

# A component under this share of the spectra's spread is rounding error.
NEGLIGIBLE = 1e-7
_EPSILON = float(np.finfo(np.float64).eps)
# Enough for efficient matrix products, and few enough to keep their loadings in the cache.
_FOLDS_AT_ONCE = 24
# Where scikit-learn's NIPALS stops. With the same rule, several responses get the same model.
_TOLERANCE, _MOST_ITERATIONS = 1e-6, 500
# From centred x and y and a count to the weights and rotations of up to so many components.
Directions = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]
_Product = Callable[[np.ndarray], np.ndarray]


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


# As `fit_pls_folds`: from x, y, a count, each fold's rows and any weights to each fold's factors.
FoldSolver = Callable[
    [np.ndarray, np.ndarray, int, Sequence[np.ndarray], np.ndarray | None], list[Factors]
]


def fit_pls(x: np.ndarray, y: np.ndarray, count: int, weights: np.ndarray | None = None) -> Factors:
    """Up to `count` components of finite float64 tables: fewer where x is used up."""
    return fit_pls_folds(x, y, count, [np.arange(len(x))], weights)[0]


def fit_pls_folds(
    x: np.ndarray,
    y: np.ndarray,
    count: int,
    trains: Sequence[np.ndarray],
    weights: np.ndarray | None = None,
    lines: np.ndarray | None = None,
) -> list[Factors]:
    """A model of the rows at each of `trains`, perhaps with a positive weight for each row.

    A fold is a weighting of the one table, so all folds share two matrix products a component.
    Only X'Y is deflated, as in the first improved kernel algorithm of Dayal and MacGregor (1997).
    With (folds, 2, rows) `lines`, each fold takes the rows times its factors plus its offsets.
    """
    from spectrax.kernels.products import InnerProducts

    y_mean = y.mean(axis=0)
    y = y - y_mean
    near, mean, spread = near_origin(x, y)
    x, mean = (near, mean) if lines is None else (x, np.zeros_like(mean))
    by_row, by_band = InnerProducts(x), InnerProducts(x.T)

    def some(start: int) -> list[Factors]:
        batch = trains[start : start + _FOLDS_AT_ONCE]
        masks = np.array([np.bincount(rows, minlength=len(x)) for rows in batch], np.float64)
        sizes = masks.sum(axis=1)
        if weights is not None:
            masks *= weights
            masks *= (sizes / masks.sum(axis=1))[:, None]
        own = None if lines is None else lines[start : start + _FOLDS_AT_ONCE, :, None]
        centres = _sums(masks[:, None], by_band, own)[:, 0] / sizes[:, None]
        y_centres = masks @ y / sizes[:, None]
        most = min(count, int(sizes.max()) - 1, x.shape[1]) if spread else 0
        parts = _components(by_row, by_band, own, y - y_centres[:, None], masks, most, spread)
        kept = np.minimum(np.count_nonzero(parts[-1], axis=1), sizes.astype(int) - 1)
        return [
            Factors(mean + centres[f], y_mean + y_centres[f], w[:k], r[:k], p[:k], q[:k], s[:k], n)
            for f, (w, r, p, q, s, k, n) in enumerate(
                zip(*parts, kept, map(len, batch), strict=True)
            )
        ]

    with one_blas_thread():
        batches = thread_map(some, range(0, len(trains), _FOLDS_AT_ONCE))
    return [factors for batch in batches for factors in batch]


def near_origin(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The spectra less some origin, that origin, and their spread.

    Each fold centres its own scores. So a centred copy, which takes as long as several components,
    is made only where the mean would otherwise cost more than two digits.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        mean, squares = np.ones(len(x)) @ x / len(x), np.vdot(x, x)
        about_mean = squares - len(x) * (mean @ mean)
        if about_mean > 1e-4 * squares and 0 < about_mean * np.vdot(y, y) < np.inf:
            return x, np.zeros_like(mean), float(np.sqrt(about_mean))
        x = x - mean
    return x, mean, spread_of(x, y, mean)


def spread_of(x: np.ndarray, y: np.ndarray, mean: np.ndarray) -> float:
    """The norm of centred spectra, or 0 where they or the centred y hold nothing to model."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread, y_spread = np.linalg.norm(x), np.linalg.norm(y)
        if not np.isfinite(spread * y_spread):
            raise DataError(TOO_LARGE)
    return float(spread) if spread > len(x) * _EPSILON * np.linalg.norm(mean) and y_spread else 0.0


def _sums(weights: np.ndarray, by_band: _Product, lines: np.ndarray | None) -> np.ndarray:
    """Of each fold's spectra, from (folds, sums, spectra) weights to (folds, sums, bands)."""
    if lines is None:
        sums = by_band(weights.reshape(-1, weights.shape[2]))
        return sums.reshape(*weights.shape[:2], -1)
    offsets = (weights * lines[:, 1]).sum(2, keepdims=True)
    return _sums(weights * lines[:, 0], by_band, None) + offsets


def _components(
    by_row: _Product,
    by_band: _Product,
    lines: Any,
    y: np.ndarray,
    masks: np.ndarray,
    count: int,
    spread: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The arrays of `Factors`, with the folds first, and zeros once a fold is used up.

    `y` is (folds, spectra, responses), centred for each fold. `masks` is (folds, spectra).
    `by_row` multiplies by x.T, and `by_band` by x.
    """
    from spectrax.kernels.pls_steps import deflate, regress, set_direction

    folds, responses, least = len(masks), y.shape[2], (NEGLIGIBLE * spread) ** 2
    y_loadings, squares = np.zeros((folds, count, responses)), np.zeros((folds, count))
    # X'Y is kept near 1, since derivatives can be tiny or huge.
    scale = spread * np.linalg.norm(y[0]) or 1.0
    y = np.ascontiguousarray(y.transpose(0, 2, 1))
    cross = _sums(y * masks[:, None], by_band, lines) / scale
    weights, rotations, loadings = np.zeros((3, folds, count, cross.shape[2]))
    alive = np.ones(folds, bool)
    for k in range(count):
        r = cross[:, 0].copy() if responses == 1 else _dominant(cross)
        set_direction(r, weights, rotations, loadings, alive, k)
        scores = by_row(r)
        if lines is not None:
            scores = scores * lines[:, 0, 0] + lines[:, 1, 0] * r.sum(axis=1, keepdims=True)
        regress(scores, masks, y, least, y_loadings, squares, alive, k)
        if not alive.any():
            break
        loadings[:, k] = _sums(scores[:, None], by_band, lines)[:, 0]
        deflate(cross, weights, rotations, loadings, k)
    return weights, rotations, loadings, y_loadings, squares


def _dominant(cross: np.ndarray) -> np.ndarray:
    """Each fold's direction of largest covariance, by power iteration on a mix of the responses."""
    gram = cross @ cross.transpose(0, 2, 1)
    sizes = np.einsum("fii->fi", gram)
    first = (sizes > 1e-24 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    mix, moving = np.eye(gram.shape[1])[first], sizes.any(axis=1)
    old, old_image = np.zeros((2, *mix.shape))
    for _ in range(_MOST_ITERATIONS):
        image = np.einsum("fij,fj->fi", gram, mix)
        length = np.sqrt(np.where(moving, np.abs((image * mix).sum(axis=1)), 1))[:, None]
        mix, image = mix / length, image / length
        moving &= ((mix - old) * (image - old_image)).sum(axis=1) >= _TOLERANCE
        if not moving.any():
            break
        old, old_image, mix = mix, image, np.where(moving[:, None], image, mix)
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    return (mix[:, None] @ cross)[:, 0]


def solve(
    directions: Directions,
    x: np.ndarray,
    y: np.ndarray,
    count: int,
    weights: np.ndarray | None = None,
) -> Factors:
    """Up to `count` components of finite float64 tables: fewer where x or y is used up.

    `weights` are positive, one for each spectrum.
    """
    mean, y_mean = np.average(x, 0, weights), np.average(y, 0, weights)
    x, y, size = x - mean, y - y_mean, len(x)
    if weights is not None:
        # With their mirror images, the scaled rows have a mean of 0 again.
        roots = np.sqrt(weights / weights.mean() / 2)[:, None]
        x, y = (np.concatenate([roots * table, -roots * table]) for table in (x, y))
    if spread := spread_of(x, y, mean):
        count = min(count, size - 1, x.shape[1])
        vectors, rotations = directions(x / spread, y / np.linalg.norm(y), count)
    else:
        vectors = rotations = np.empty((0, x.shape[1]))
    scores = x @ rotations.T
    squares = (scores**2).sum(axis=0)
    kept = int(np.cumprod(squares > (NEGLIGIBLE * spread) ** 2).sum())
    regress = (scores[:, :kept] / squares[:kept]).T
    return Factors(
        mean,
        y_mean,
        vectors[:kept],
        rotations[:kept],
        regress @ x,
        regress @ y,
        squares[:kept],
        size,
    )


def solve_folds(
    directions: Directions,
    x: np.ndarray,
    y: np.ndarray,
    count: int,
    trains: Sequence[np.ndarray],
    weights: np.ndarray | None = None,
) -> list[Factors]:
    """`solve` for the rows at each of `trains`."""

    def one(rows: np.ndarray) -> Factors:
        return solve(
            directions, x[rows], y[rows], count, None if weights is None else weights[rows]
        )

    with one_blas_thread():
        return thread_map(one, trains)


def principal_directions(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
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
        adds_something = squares > NEGLIGIBLE**2
        if not adds_something.any():
            count = k
            break
        gains = ((y.T @ x) ** 2).sum(axis=0) / np.maximum(squares, NEGLIGIBLE**2)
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
