"""Named shapes: in coordinates for Python, as outlines for the screen, and as pixels to read."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, DataError, SpectraxWarning
from spectrax.imaging.regions import regions, spanned_by
from spectrax.labels.flags import colours_of
from spectrax.stats.subsets import evenly
from spectrax.viewer.band_picture import Side
from spectrax.viewer.cube_reader import CubeReader
from spectrax.viewer.spectra_panel import Pixels

_LINES_CHECKED = 500


class Part(NamedTuple):
    """One shape, with the rows and columns that it spans."""

    shape: Any
    rows: np.ndarray
    columns: np.ndarray
    outline: list[list[float]]


class Region(NamedTuple):
    colour: str
    pixels: Pixels
    described: dict[str, Any]


class Drawing:
    """`nir.regions` alone decides which pixels a shape holds, so means and labels agree."""

    def __init__(self, reader: CubeReader, down: Side, across: Side) -> None:
        self._reader, self._sides = reader, (down, across)
        self._parts: dict[str, list[Part]] = {}
        self.regions: dict[str, Region] = {}

    def shapes(self) -> dict[str, Any]:
        return copy.deepcopy(_shapes_of(self._parts))

    def replace(self, shapes: Any) -> None:
        if not isinstance(shapes, Mapping) or _is_geojson(shapes):
            raise ArgumentError(
                f"shapes must be a dict from names to rectangles or polygons, got {shown(shapes)}."
            )
        self._labels(shapes, np.arange(1), np.arange(1))  # refuses what is no shape
        parts = {str(name): [*map(self._part, _each(own))] for name, own in shapes.items()}
        self._keep(parts)

    def add(self, kind: str, places: Sequence[Sequence[float]], name: str) -> None:
        """A rectangle takes in the pixels that its two corners are on."""
        down, across = self._sides
        shape: Any = [(across.from_screen(x), down.from_screen(y)) for x, y in places]
        is_on_image = True
        if kind == "rectangle":
            shape = {}
            for side, ends in zip((across, down), np.transpose(places), strict=True):
                is_on_image &= ends.max() >= 0 and ends.min() < side.size
                shape[side.dim] = tuple(sorted(side.values[side.position(e)].item() for e in ends))
        part = self._part(shape)
        some = [evenly(own, _LINES_CHECKED) for own in (part.rows, part.columns)]
        if not (is_on_image and self._labels({"": shape}, *some).any()):
            raise DataError(f"That {kind} holds no pixel's centre, so it was not kept.")
        unused = (name for i in count(1) if (name := f"region_{i}") not in self._parts)
        chosen = name.strip() or next(unused)
        self._keep({**self._parts, chosen: [*self._parts.get(chosen, ()), part]})

    def rename(self, name: str, to: str) -> None:
        to = to.strip()
        if not to or (to != name and to in self._parts):
            raise ArgumentError(f"Each region needs a name of its own, and {to!r} is not one.")
        self._keep({to if own == name else own: parts for own, parts in self._parts.items()})

    def remove(self, name: str) -> None:
        self._keep({own: parts for own, parts in self._parts.items() if own != name})

    def _keep(self, parts: dict[str, list[Part]]) -> None:
        """Make these the drawing, and find each region's pixels, colour and outlines."""
        colours = colours_of(list(range(1, len(parts) + 1)))
        found, shapes = {}, _shapes_of(parts)
        for label, (name, own) in enumerate(parts.items(), 1):
            colour = colours[label - 1]
            rows = np.unique(np.concatenate([part.rows for part in own]))
            columns = np.unique(np.concatenate([part.columns for part in own]))
            spanned = rows.size * columns.size
            if spanned:
                rows, columns = self._reader.affordable(rows, columns)
            mask = self._labels(shapes, rows, columns) == label
            held = int(mask.sum())
            share = f" of about {held * spanned // mask.size:,}" if mask.size < spanned else ""
            size = f"{held:,}{share} {'pixel' if held == 1 else 'pixels'}"
            outlines = [part.outline for part in own if part.outline]
            described = {"name": name, "colour": colour, "size": size, "outlines": outlines}
            found[name] = Region(colour, Pixels(rows, columns, mask), described)
        self._parts, self.regions = parts, found

    def _part(self, shape: Any) -> Part:
        """A shape in plain numbers, with the rows and columns that it spans and its outline."""
        down, across = self._sides
        if isinstance(shape, Mapping):
            ranges = shape = {dim: _plain(ends) for dim, ends in shape.items()}
        else:
            shape = [_plain(corner)[:2] for corner in shape]
            xs, ys = np.transpose(shape)
            ranges = {across.dim: (xs.min(), xs.max()), down.dim: (ys.min(), ys.max())}
        rows, columns = (spanned_by(ranges, side.dim, side.values) for side in self._sides)
        if not isinstance(shape, Mapping):
            outline = np.column_stack([across.to_screen(xs), down.to_screen(ys)]).tolist()
        elif rows.size and columns.size:
            (top, bottom), (left, right) = down.edges(rows), across.edges(columns)
            outline = [[left, top], [right, top], [right, bottom], [left, bottom]]
        else:
            outline = []
        return Part(shape, rows, columns, outline)

    def _labels(self, shapes: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """On just these rows and columns, where a region may well have no pixel."""
        down, across = self._sides
        blank = np.zeros((rows.size, columns.size), bool)
        if not (blank.size and shapes):
            return blank
        coords = [(down.dim, down.values[rows]), (across.dim, across.values[columns])]
        try:
            with warnings.catch_warnings(action="ignore", category=SpectraxWarning):
                return regions(xr.DataArray(blank, coords), shapes, None).values
        except DataError:
            return blank


def _shapes_of(parts: Mapping[str, list[Part]]) -> dict[str, Any]:
    return {
        name: own[0].shape if len(own) == 1 else [part.shape for part in own]
        for name, own in parts.items()
    }


def _each(given: Any) -> list[Any]:
    """The shapes of a region that `regions` has accepted."""
    if _is_geojson(given):
        raise ArgumentError("The viewer takes rectangles and lists of corners, but not GeoJSON.")
    if isinstance(given, Mapping):
        return [given]
    is_several = isinstance(given, list | tuple) and (
        isinstance(given[0], Mapping) or np.ndim(given[0]) == 2
    )
    return [shape for own in given for shape in _each(own)] if is_several else [np.asarray(given)]


def _is_geojson(value: Any) -> bool:
    is_typed = isinstance(value, Mapping) and isinstance(value.get("type"), str)
    return is_typed or hasattr(value, "__geo_interface__")


def _plain(numbers: Any) -> Any:
    """As Python's own numbers, which print as they are typed."""
    numbers = (numbers.start, numbers.stop) if isinstance(numbers, slice) else numbers
    return tuple(np.asarray(n).item() for n in numbers)
