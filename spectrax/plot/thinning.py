"""As many spectra or pixels as a picture can show, read with bounded memory."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, gather, map_spectra
from spectrax.labels.flags import FLAG_ATTRS
from spectrax.labels.per_spectrum import per_spectrum
from spectrax.plot.canvas import require_matplotlib
from spectrax.plot.colours import PALETTE, STRETCH, Classes, Key
from spectrax.stats.subsets import some_of
from spectrax.storage.legal_netcdf import is_unread

_BYTES_READ = 512 * 2**20
# Scores are small, but each costs a whole spectrum to work out.
_SPECTRA_READ = 500_000
_BYTES_KEPT = 64 * 2**20
_CHUNKS_PER_CLASS = 8
_TILE = 1024


@dataclass(frozen=True)
class Sample:
    """Some of `spectra`, none of them empty: their flat positions, and their values as a table."""

    spectra: xr.DataArray
    dim: Hashable
    positions: np.ndarray
    table: np.ndarray
    is_everything: bool
    is_topped_up: bool = False

    @property
    def remark(self) -> str:
        if self.is_everything:
            return ""
        classes = ", all classes" if self.is_topped_up else ""
        return f"sample of {len(self.table):,} spectra{classes}"


def coloured_sample(
    spectra: xr.DataArray,
    dim: Hashable,
    limit: int,
    color: Any,
    style: dict[str, Any],
    known: Key | None = None,
) -> tuple[Sample, Any]:
    """A sample and its hue: None, one matplotlib colour, `Classes`, or a DataArray of values.

    Text, true or false, CF flags, a few integers and the labels that a model knows are classes.
    """
    for other_name in {"hue", "c"} & set(style):
        raise ArgumentError(f"There is no {other_name}= here. Use color= instead.")
    named = isinstance(color, str) and color in spectra.coords
    is_colour = require_matplotlib("matplotlib.colors").is_color_like
    if color is None or (not named and isinstance(color, str | tuple) and is_colour(color)):
        return draw_sample(spectra, dim, limit), color
    values = _values_for(spectra, dim, color, "color")
    if values.dtype.kind in "iuf" and not known and not values.attrs.keys() & FLAG_ATTRS:
        sample = draw_sample(spectra, dim, limit)
        picked = gather(values.data[..., None], sample.positions)[:, 0]
        hue = xr.DataArray(picked, dims="sample", name=values.name, attrs=values.attrs)
        if hue.dtype.kind == "f" or np.unique(picked).size > len(PALETTE):
            return sample, hue
    return classed_sample(spectra, dim, limit, values, known)


def classed_sample(
    spectra: xr.DataArray, dim: Hashable, limit: int, by: Any, known: Key | None = None
) -> tuple[Sample, Classes]:
    """A sample that holds every class. All labels are read, since any may be a class's only one."""
    classes = Classes.of(_values_for(spectra, dim, by, "by"), known)
    sample = draw_sample(spectra, dim, limit, classes.positions)
    return sample, classes.at(sample.positions)


def _values_for(spectra: xr.DataArray, dim: Hashable, given: Any, what: str) -> xr.DataArray:
    """A coordinate or an array, lined up with the spectra. It stays lazy if it is so already."""
    named = isinstance(given, str) and given in spectra.coords
    found = spectra.coords[given] if named else given
    lazy = isinstance(found, xr.DataArray) and is_lazy(found.data)
    if not (lazy and same_spectra(spectra, dim, found)):
        found = per_spectrum(spectra, dim, given, what)
    variable = found.variable.transpose(*(d for d in spectra.dims if d != dim))
    return xr.DataArray(variable, name=found.name)


def same_spectra(spectra: xr.DataArray, dim: Hashable, other: xr.DataArray) -> bool:
    """Whether `other` has one value for each of the spectra, with their labels in their order."""
    sizes = {d: size for d, size in spectra.sizes.items() if d != dim}
    labelled = set(other.indexes) & set(spectra.indexes)
    return dict(other.sizes) == sizes and all(
        other.indexes[name].equals(spectra.indexes[name]) for name in labelled
    )


def draw_sample(
    spectra: xr.DataArray, dim: Hashable, limit: int, classes: np.ndarray | None = None
) -> Sample:
    """At most `limit` spectra, always the same ones. Of a huge lazy array, few chunks are read.

    `classes` numbers each spectrum's class, or is -1. Each class then gets at least half of an
    equal share of the sample, or all that it has.
    """
    limit = whole("max_spectra", limit, 1)
    # A file opened without dask would otherwise be loaded whole.
    data = bands_last(spectra.chunk("auto") if is_unread(spectra.variable) else spectra, dim)
    if not data.size:
        raise DataError(f"There is nothing to plot: the sizes are {dict(spectra.sizes)}.")
    count = math.prod(data.shape[:-1])
    rng = np.random.default_rng(0)
    # More candidates than needed, since many pixels of a masked image are empty.
    wanted = max(limit, min(100 * limit, _BYTES_KEPT // (data.shape[-1] * data.dtype.itemsize)))
    if count <= limit:
        positions = np.arange(count)
    elif is_huge(data):
        positions = _in_few_chunks(data, _affordable(data), wanted, rng)
    else:
        positions = np.sort(rng.choice(count, min(count, wanted), replace=False))
    looked_at = positions.size
    positions, table = _with_values(data, positions)
    if positions.size < limit and looked_at < count and not is_huge(data):
        # Nearly all is masked, so chance would miss whole regions of what is left.
        held = map_spectra(lambda part: np.isfinite(part).any(axis=1, keepdims=True), data, 1)
        candidates = np.flatnonzero(np.asarray(held))
        positions, table = _with_values(data, _some(candidates, wanted, rng))
        looked_at = count - candidates.size + positions.size
    is_everything = looked_at == count and positions.size <= limit
    kept = _some(np.arange(positions.size), limit, rng)
    sample = Sample(spectra, dim, positions[kept], finite(table[kept]), is_everything)
    if classes is not None and not is_everything:
        sample = _with_every_class(sample, data, classes, limit, wanted)
    if not sample.positions.size:
        raise DataError(
            f"There is nothing to plot: all {looked_at:,} spectra looked at are empty. "
            "Select a part of the data that holds values."
        )
    return sample


def is_huge(data: Any) -> bool:
    """Whether a bands-last array is too much to work through for a picture."""
    return is_lazy(data) and _affordable(data) < 1


def _affordable(data: Any) -> float:
    """The share of a lazy array that a picture may read."""
    return min(_BYTES_READ / data.nbytes, _SPECTRA_READ / math.prod(data.shape[:-1]))


def _some(items: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    return items[some_of(items.size, limit, rng)]


def _with_values(data: Any, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the positions whose spectra are not empty, and those spectra."""
    table = gather(data, positions)
    valid = np.isfinite(table).any(axis=1)
    return positions[valid], table[valid]


def _with_every_class(
    sample: Sample, data: Any, classes: np.ndarray, limit: int, wanted: int
) -> Sample:
    """The sample with more of the classes that it is short of, and fewer of the others."""
    sizes = np.bincount(classes + 1)[1:]
    count = int(np.count_nonzero(sizes))
    if not 0 < count <= limit:
        return sample
    share = max(1, limit // (2 * count))
    held = np.bincount(classes[sample.positions] + 1, minlength=sizes.size + 1)[1:]
    short = np.flatnonzero(held < np.minimum(sizes, share))
    if not short.size:
        return sample
    rng, candidates = np.random.default_rng(0), []
    for number in short:
        members = _some(np.flatnonzero(classes == number), wanted // short.size, rng)
        if is_huge(data):
            chunks = _chunk_of(data, members)
            members = members[np.isin(chunks, _some(np.unique(chunks), _CHUNKS_PER_CLASS, rng))]
        candidates.append(members)
    more, rows = _with_values(data, np.setdiff1d(np.concatenate(candidates), sample.positions))
    if not more.size:
        return sample
    # Each class fills its share first, and the first sample makes up the rest.
    first = sample.positions.size
    order = np.concatenate([rng.permutation(first), first + rng.permutation(more.size)])
    positions = np.concatenate([sample.positions, more])
    of = classes[positions[order]]
    in_share = (pd.Series(of).groupby(of).cumcount().to_numpy() < share) & (of >= 0)
    kept = np.concatenate([order[in_share], order[~in_share & (order < first)]])[:limit]
    kept = kept[np.argsort(positions[kept])]
    table = finite(np.concatenate([sample.table, rows])[kept])
    return replace(sample, positions=positions[kept], table=table, is_topped_up=True)


def _chunk_of(data: Any, positions: np.ndarray) -> np.ndarray:
    """The number of the chunk that holds each flat position."""
    index = np.unravel_index(positions, data.shape[:-1])
    blocks = [
        np.cumsum(s).searchsorted(i, "right") for s, i in zip(data.chunks, index, strict=False)
    ]
    return np.ravel_multi_index(blocks, data.numblocks[:-1])


def finite(values: np.ndarray) -> np.ndarray:
    """float64, with NaN for whatever is missing."""
    return np.where(np.isfinite(values), values, np.nan).astype(np.float64)


def _in_few_chunks(data: Any, share: float, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """About `wanted` flat positions, within that share of the chunks."""
    grid = data.numblocks[:-1]
    total = math.prod(grid)
    affordable = max(1, int(share * total))
    # One chunk from each stretch: an even stride could follow one column of chunks.
    edges = np.linspace(0, total, affordable + 1).astype(int)
    starts = [np.cumsum((0, *sizes)) for sizes in data.chunks[:-1]]
    found = []
    for block in zip(*np.unravel_index(rng.integers(edges[:-1], edges[1:]), grid), strict=True):
        shape = [sizes[i] for sizes, i in zip(data.chunks, block, strict=False)]
        size = math.prod(shape)
        inside = rng.choice(size, min(size, -(-wanted // affordable)), replace=False)
        local = np.unravel_index(inside, shape)
        index = [s[i] + offsets for s, i, offsets in zip(starts, block, local, strict=True)]
        found.append(np.ravel_multi_index(index, data.shape[:-1]))
    return np.sort(np.concatenate(found))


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
    chunks = {d: tile if d in dims else -1 for d in image.dims}
    data = image.variable.to_base_variable().chunk(chunks).data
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
