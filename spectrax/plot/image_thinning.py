"""Every n-th row and column of an image, with the small regions that would fall between them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from functools import partial, reduce

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import whole
from spectrax.plot.colours import STRETCH
from spectrax.plot.thinning import finite

_TILE = 1024


def thin_image(
    image: xr.DataArray, dims: tuple[Hashable, Hashable], max_size: int, of_classes: bool
) -> tuple[xr.DataArray, int]:
    """The image in memory with at most `max_size` cells a side, and the pixels along a cell.

    A cell shows its first pixel, or its oddest if nothing like that one is shown nearby.
    """
    step = -(-max(image.sizes[d] for d in dims) // whole("max_size", max_size, 1))
    image = image.reset_coords(drop=True).transpose(*dims, ...)
    if step == 1:
        return image.compute(), step
    tile = step * max(1, _TILE // step)
    data = (
        image.variable.to_base_variable()
        .chunk({d: tile if d in dims else -1 for d in image.dims})
        .data
    )
    cells = [tuple(-(-size // step) for size in sizes) for sizes in data.chunks[:2]]
    first, oddest = data.map_blocks(
        partial(_first_and_oddest, _rarity if of_classes else _distance, step),
        new_axis=0,
        chunks=((2,), *cells, *data.chunks[2:]),
        meta=np.empty((0,) * (data.ndim + 1), data.dtype),
    ).compute()
    lost = _lost_classes(first, oddest) if of_classes else _lost_values(first, oddest)
    first[lost] = oddest[lost]
    return image.isel({d: slice(None, None, step) for d in dims}).copy(deep=False, data=first), step


def _first_and_oddest(oddness: Callable, step: int, tile: np.ndarray) -> np.ndarray:
    """Two thinned tiles: each cell's first pixel, and that with the greatest `oddness`."""
    padding = [(0, -size % step) for size in tile.shape[:2]]
    scores = np.pad(oddness(tile), padding, constant_values=-np.inf)
    rows, columns = (size // step for size in scores.shape)
    by_cell = scores.reshape(rows, step, columns, step).swapaxes(1, 2).reshape(rows, columns, -1)
    down, across = np.divmod(by_cell.argmax(axis=-1), step)
    oddest = tile[step * np.arange(rows)[:, None] + down, step * np.arange(columns) + across]
    return np.stack([tile[::step, ::step], oddest])


def _rarity(tile: np.ndarray) -> np.ndarray:
    """How odd each pixel is among classes: minus the size of its class."""
    found = pd.factorize(tile.ravel())[0]
    return np.where(found < 0, -np.inf, -np.bincount(found + 1)[found + 1]).reshape(tile.shape)


def _distance(tile: np.ndarray) -> np.ndarray:
    """How odd each pixel is among values: its distance from the tile's mean."""
    values = np.atleast_3d(finite(tile))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an empty tile
        distance = np.abs(values - np.nanmean(values, axis=(0, 1))).max(axis=-1)
    return np.nan_to_num(distance, nan=-np.inf)


def _around(cells: np.ndarray) -> list[np.ndarray]:
    """The cells, and their neighbours on all eight sides."""
    rows, columns = cells.shape[:2]
    padded = np.pad(cells, [(1, 1), (1, 1)] + [(0, 0)] * (cells.ndim - 2), mode="edge")
    return [padded[i : i + rows, j : j + columns] for i in range(3) for j in range(3)]


def _most_restored(cells: np.ndarray) -> int:
    """Restoring every speck of a noisy image would make the specks look common."""
    return max(20, cells.size // 500)


def _lost_classes(first: np.ndarray, oddest: np.ndarray) -> np.ndarray:
    """The cells whose oddest pixel has a class that is shown nowhere nearby."""
    shown, odd = pd.factorize(np.ravel([first, oddest]))[0].reshape(2, *first.shape)
    lost = (odd >= 0) & np.all([odd != near for near in _around(shown)], axis=0)
    # The only cell of a class must not make way for another class.
    lost &= (shown < 0) | (np.bincount(shown.ravel() + 1)[shown + 1] > 1)
    places = np.random.default_rng(0).permutation(np.flatnonzero(lost))
    ranks = pd.Series(places).groupby(odd.flat[places]).cumcount().to_numpy()
    lost.flat[places[ranks >= _most_restored(lost)]] = False
    return lost


def _lost_values(first: np.ndarray, oddest: np.ndarray) -> np.ndarray:
    """Islands among missing pixels, and spots off their surroundings by half the colour scale."""
    shown, odd = np.atleast_3d(finite(first)), np.atleast_3d(finite(oddest))
    near = _around(shown)
    beyond = np.maximum(odd - reduce(np.fmax, near), reduce(np.fmin, near) - odd)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # nothing shown
        low, high = np.nanpercentile(shown, STRETCH, axis=(0, 1))
    excess = np.nan_to_num(beyond - (high - low) / 2, nan=np.inf).max(axis=-1)
    lost = np.isfinite(odd).all(axis=-1) & (excess > 0)
    places = np.flatnonzero(lost)
    lost.flat[places[np.argsort(-excess.flat[places])[_most_restored(lost) :]]] = False
    return lost
