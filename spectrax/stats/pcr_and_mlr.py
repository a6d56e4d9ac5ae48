"""PCR and forward selection on arrays, each as a sequence of orthogonal components, like PLS."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.stats.components import fit_components
from spectrax.stats.pls import NEGLIGIBLE, Factors, spread_of

# From centred x and y and a count to the weights and rotations of up to so many components.
Directions = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]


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
