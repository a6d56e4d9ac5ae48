"""As many spectra as a picture can show, read with bounded memory."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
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
from spectrax.plot.class_keys import Classes, Key
from spectrax.plot.colours import PALETTE
from spectrax.stats.subsets import some_of
from spectrax.storage.legal_netcdf import is_unread

_BYTES_READ = 512 * 2**20
# Scores are small, but each costs a whole spectrum to work out.
_SPECTRA_READ = 500_000
_BYTES_KEPT = 64 * 2**20
_CHUNKS_PER_CLASS = 8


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
        return f"sample of {len(self.table):,} spectra" + (
            ", all classes" if self.is_topped_up else ""
        )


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
