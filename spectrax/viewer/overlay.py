"""A mask, a class map or a map of numbers, to lie over the picture."""

import time
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.flags import colour_bytes, colours_of, in_numbers, means_unlabelled, names_of
from spectrax.labels.image_plane import on_pixels
from spectrax.labels.per_spectrum import fill_values
from spectrax.labels.variables import require_numbers
from spectrax.plot.colours import stretch
from spectrax.plot.images import class_map
from spectrax.storage.legal_netcdf import is_unread
from spectrax.viewer.band_picture import Cells, Side, coloured
from spectrax.viewer.spectra_panel import with_units

# A lazy map may cost a whole prediction, so this much of it is kept once it is computed.
_BYTES_KEPT = 128 * 2**20
_CHUNKS_AT_ONCE = 4
_LONGEST_LEGEND = 24
_ROUNDING = 0.01  # pixels
# A chunk's number down and across.
Chunk = tuple[int, int]


class Overlay:
    """Text, true or false, integers and flags are classes. Other numbers get a colour scale."""

    def __init__(self, picture: xr.DataArray, sides: Sequence[Side], given: Any) -> None:
        image = _one_map(picture, given)
        dims = [side.dim for side in sides]
        if not all(_has_numbers(own, dim) for own in (image, picture) for dim in dims):
            image = on_pixels(picture, image, "overlay", "explore").drop_vars(dims, errors="ignore")
        image = in_numbers(image.transpose(*dims))
        self._positions = [_positions(side, image) for side in sides]
        self._names = names_of(image)
        if image.dtype.kind == "b":
            self._names = {1: str(image.name or "mask")}
        else:
            require_numbers(image)
        self._is_classes = bool(self._names) or image.dtype.kind in "iu"
        has_background = self._is_classes and (0 not in self._names or means_unlabelled(image))
        self._blank = [*fill_values(image).tolist(), *[0] * has_background]
        self._codes = set(self._names) - set(self._blank)
        self._limits: tuple[float, float] | None = None
        name = image.attrs.get("long_name") or image.name or "overlay"
        self._title = with_units(name, image.attrs.get("units", ""))
        self._data = (image.chunk("auto") if is_unread(image.variable) else image).data
        chunks = self._data.chunks if is_lazy(self._data) else [[size] for size in image.shape]
        self._starts = [np.cumsum((0, *sizes)) for sizes in chunks]
        self._kept: dict[Chunk, np.ndarray] = {} if is_lazy(self._data) else {(0, 0): self._data}

    def by_chunk(self, axis: int, pixels: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each chunk along a side, which of the cube's `pixels` it holds, and where."""
        own, starts = self._positions[axis][pixels], self._starts[axis]
        chunks = np.searchsorted(starts, own, "right") - 1
        return {
            chunk: (np.flatnonzero(chunks == chunk), own[chunks == chunk] - starts[chunk])
            for chunk in np.unique(chunks[own >= 0]).tolist()
        }

    def read(self, chunks: Sequence[Chunk]) -> list[np.ndarray]:
        new: dict[Chunk, Any] = {c: self._delayed[c] for c in chunks if c not in self._kept}
        if new:
            import dask

            (new,) = dask.compute(new)
            if sum(own.nbytes for own in (self._kept | new).values()) <= _BYTES_KEPT:
                self._kept |= new
        return [new[chunk] if chunk in new else self._kept[chunk] for chunk in chunks]

    def text_at(self, row: int, column: int) -> str:
        """What it says of a pixel of the cube, if that is known without computing."""
        down, across = (self.by_chunk(i, np.array([at])) for i, at in enumerate((row, column)))
        for i, j in self._kept.keys() & product(down, across):
            value = self._kept[i, j][down[i][1], across[j][1]].item()
            if np.isfinite(value) and value not in self._blank:
                text = self._names.get(value, f"{value:.{15 if self._is_classes else 4}g}")
                return f"{self._title}: {text}"
        return ""

    def painted(self, values: np.ndarray, refit: bool) -> tuple[np.ndarray, dict[str, Any]]:
        """RGBA bytes, and their legend. Unless it is to `refit`, the colour scale stays."""
        values = np.where(np.isin(values, self._blank), np.nan, values)
        if not self._is_classes:
            self._limits = (None if refit else self._limits) or stretch(values)
            return coloured(values[..., None], [self._limits]), {
                "title": self._title,
                "limits": self._limits,
            }
        has_class = np.isfinite(values)
        held = values[has_class].astype(np.int64)
        self._codes |= set(np.unique(held).tolist())
        codes = sorted(self._codes)
        table = np.array([(*rgb, 255) for rgb in colour_bytes(codes).values()], np.uint8)
        rgba = np.zeros((*values.shape, 4), np.uint8)
        rgba[has_class] = table.reshape(-1, 4)[np.searchsorted(codes, held)]
        first = zip(codes[:_LONGEST_LEGEND], colours_of(codes), strict=False)
        classes = [{"name": self._names.get(c, str(c)), "colour": colour} for c, colour in first]
        return rgba, {"title": self._title, "classes": classes, "more": len(codes) - len(classes)}

    @cached_property
    def _delayed(self) -> np.ndarray:
        return self._data.to_delayed()


class OverlayFrame:
    """The part of an overlay in view. What is still to be computed is NaN."""

    def __init__(self, overlay: Overlay, cells: Cells) -> None:
        self._overlay = overlay
        self.values = np.full([len(own) for own in cells.pixels], np.nan)
        self._down, self._across = map(overlay.by_chunk, (0, 1), cells.pixels)
        self._unread = list(product(self._down, self._across))

    @property
    def is_complete(self) -> bool:
        return not self._unread

    def read_for(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while chunks := self._unread[:_CHUNKS_AT_ONCE]:
            for (i, j), block in zip(chunks, self._overlay.read(chunks), strict=True):
                places, within = zip(self._down[i], self._across[j], strict=True)
                self.values[np.ix_(*places)] = block[np.ix_(*within)]
            del self._unread[:_CHUNKS_AT_ONCE]
            if time.monotonic() >= deadline:
                return


def _one_map(picture: xr.DataArray, given: Any) -> xr.DataArray:
    if not isinstance(given, xr.DataArray | xr.Dataset):
        return on_pixels(picture, given, "overlay", "explore")
    if isinstance(given, xr.Dataset):
        try:
            given = class_map(given, None)
        except ArgumentError:
            raise ArgumentError(
                f"overlay must be one map. Choose one of {listed(given.data_vars)}."
            ) from None
    given = given.squeeze([d for d in given.dims if given.sizes[d] == 1 and d not in picture.dims])
    if set(picture.dims) < set(given.dims):
        further = [dim for dim in given.dims if dim not in picture.dims]
        raise ArgumentError(f"overlay must be one map. Choose along {listed(further)} with sel.")
    return given


def _has_numbers(image: xr.DataArray, dim: Hashable) -> bool:
    return dim in image.indexes and image[dim].dtype.kind in "iuf" and image[dim].size > 0


def _positions(side: Side, image: xr.DataArray) -> np.ndarray:
    """Where the map has each of the cube's pixels along a side, or -1 where it has not."""
    if side.dim not in image.indexes:
        return np.arange(side.size)
    ours, theirs = side.values.astype(np.float64), image[side.dim].values.astype(np.float64)
    if not image.indexes[side.dim].is_unique:
        raise DataError(f"The overlay has repeated values of {side.dim!r}. Keep one of each.")
    found = nearest(theirs, ours)
    # A file may have rounded them, but a shift by a pixel is no rounding.
    is_mutual = nearest(ours, theirs[found]) == np.arange(side.size)
    is_close = same_values(ours, theirs[found]) & is_mutual
    is_same = is_close | (np.abs(ours - theirs[found]) <= _ROUNDING * side.spacing)
    if not is_same.any():
        raise ArgumentError(
            f"The overlay has none of the cube's pixels: its {side.dim!r} starts at "
            f"{shown(theirs[0])}, and the cube's at {shown(ours[0])}. Resample it with "
            f"reindex_like(cube, 'nearest'), or pair them by position with drop_vars({side.dim!r})."
        )
    return np.where(is_same, found, -1)
