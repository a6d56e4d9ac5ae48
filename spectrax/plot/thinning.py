"""As many spectra or pixels as a picture can show, read with bounded memory."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.base.checks import whole
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.per_spectrum import per_spectrum
from spectrax.storage.legal_netcdf import is_unread

_BYTES_READ = 512 * 2**20
# Scores are small, but each costs a whole spectrum to work out.
_SPECTRA_READ = 500_000
_BYTES_KEPT = 64 * 2**20


@dataclass(frozen=True)
class Sample:
    """Some of `spectra`, none of them empty: their flat positions, and their values as a table."""

    spectra: xr.DataArray
    dim: Hashable
    positions: np.ndarray
    table: np.ndarray
    is_everything: bool

    @property
    def remark(self) -> str:
        return "" if self.is_everything else f"sample of {len(self.table):,} spectra"

    def values(self, given: Any, what: str) -> xr.DataArray:
        """For these spectra, the values of a coordinate's name or of an array."""
        named = isinstance(given, str) and given in self.spectra.coords
        found = self.spectra.coords[given] if named else given
        lazy = isinstance(found, xr.DataArray) and is_lazy(found.data)
        if not (lazy and same_spectra(self.spectra, self.dim, found)):
            found = per_spectrum(self.spectra, self.dim, given, what)
        data = found.variable.transpose(*(d for d in self.spectra.dims if d != self.dim)).data
        picked = gather(data[..., None], self.positions)[:, 0]
        return xr.DataArray(picked, dims="sample", name=found.name, attrs=found.attrs)


def same_spectra(spectra: xr.DataArray, dim: Hashable, other: xr.DataArray) -> bool:
    """Whether `other` has one value for each of the spectra, with their labels in their order."""
    sizes = {d: size for d, size in spectra.sizes.items() if d != dim}
    labelled = set(other.indexes) & set(spectra.indexes)
    return dict(other.sizes) == sizes and all(
        other.indexes[name].equals(spectra.indexes[name]) for name in labelled
    )


def draw_sample(spectra: xr.DataArray, dim: Hashable, limit: int) -> Sample:
    """At most `limit` spectra, always the same ones. Of a huge lazy array, few chunks are read."""
    limit = whole("max_spectra", limit, 1)
    # A file opened without dask would otherwise be loaded whole.
    data = bands_last(spectra.chunk("auto") if is_unread(spectra.variable) else spectra, dim)
    if not data.size:
        raise DataError(f"There is nothing to plot: the sizes are {dict(spectra.sizes)}.")
    count = math.prod(data.shape[:-1])
    rng = np.random.default_rng(0)
    # More candidates than needed, since many pixels of a masked image are empty.
    wanted = max(limit, min(100 * limit, _BYTES_KEPT // (data.shape[-1] * data.dtype.itemsize)))
    affordable = min(_BYTES_READ / data.nbytes, _SPECTRA_READ / count)
    if count <= limit:
        positions = np.arange(count)
    elif is_lazy(data) and affordable < 1:
        positions = _in_few_chunks(data, affordable, wanted, rng)
    else:
        positions = np.sort(rng.choice(count, min(count, wanted), replace=False))
    table = gather(data, positions)
    valid = np.flatnonzero(np.isfinite(table).any(axis=1))
    if not valid.size:
        raise DataError(
            f"There is nothing to plot: all {positions.size:,} spectra looked at are empty. "
            "Select a part of the data that holds values."
        )
    is_everything = positions.size == count and valid.size <= limit
    if valid.size > limit:
        valid = np.sort(rng.choice(valid, limit, replace=False))
    return Sample(spectra, dim, positions[valid], finite(table[valid]), is_everything)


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
    image: xr.DataArray, dims: tuple[Hashable, Hashable], max_size: int
) -> tuple[xr.DataArray, int]:
    """Every n-th row and column in memory, at most `max_size` a side, and that n."""
    step = -(-max(image.sizes[d] for d in dims) // whole("max_size", max_size, 1))
    thinned = image.reset_coords(drop=True).isel({d: slice(None, None, step) for d in dims})
    return thinned.transpose(*dims, ...).compute(), step
