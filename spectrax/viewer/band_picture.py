"""The picture on the screen: where its pixels lie, which bands it shows, and in what colours."""

import math
import time
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import band_at, nearest
from spectrax.axis.names import convert
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.plot.colours import false_colour_bands, usable_bands, value_colours
from spectrax.stats.subsets import evenly
from spectrax.viewer.cube_reader import CubeReader

_TRUE_COLOUR = np.array([640.0, 550.0, 460.0])  # nm
_MOST_CELLS = 1200  # along a side
_GROUPS_AT_ONCE = 8
_FAR = 1e6  # pixels


class Side:
    """One dimension of the image, between its coordinates and the screen.

    There pixel i covers i to i + 1, and `order` has the cube's position for each.
    As in the plots, x grows to the right, and y grows upwards if it has units.
    """

    def __init__(self, cube: xr.DataArray, dim: Hashable, is_down: bool) -> None:
        self.dim, self.size = dim, cube.sizes[dim]
        self._labels = cube[dim].values
        is_numeric = self._labels.dtype.kind in "iuf"
        self.values = self._labels if is_numeric else np.arange(self.size)
        self.units = cube[dim].attrs.get("units") if is_numeric else None
        self.order = np.argsort(self.values, kind="stable")
        centres = self.values[self.order].astype(np.float64)
        steps = np.diff(centres) if self.size > 1 else np.ones(1)
        if not (np.isfinite(centres).all() and (steps > 0).all()):
            raise DataError(
                f"The coordinate {dim!r} has missing or repeated values, so it cannot say where a "
                f"shape lies. Correct it, or remove it with drop_vars({dim!r})."
            )
        self.spacing = float(steps.mean())
        self._decimals = max(0, 1 - math.floor(math.log10(steps.min())))
        self._knots = np.r_[centres[0] - _FAR * steps[0], centres, centres[-1] + _FAR * steps[-1]]
        self._places = np.r_[-_FAR, np.arange(self.size), self.size - 1 + _FAR] + 0.5
        self._is_flipped = is_down and (self.units is not None or self.values[0] > self.values[-1])
        if self._is_flipped:
            self.order = self.order[::-1]

    def to_screen(self, values: Any) -> np.ndarray:
        places = np.interp(values, self._knots, self._places)
        return self.size - places if self._is_flipped else places

    def from_screen(self, place: float) -> float:
        """The coordinate, to a tenth of a pixel or better."""
        place = self.size - place if self._is_flipped else place
        return round(float(np.interp(place, self._places, self._knots)), self._decimals)

    def position(self, place: float) -> int:
        """In the cube, of the pixel at or nearest to a place on the screen."""
        return int(self.order[min(max(math.floor(place), 0), self.size - 1)])

    def edges(self, positions: np.ndarray) -> tuple[float, float]:
        """On the screen, around the pixels at these positions in the cube."""
        places = np.flatnonzero(np.isin(self.order, positions))
        return float(places[0]), float(places[-1] + 1)

    def text(self, position: int) -> str:
        return f"{self.dim} = {self._number(self._labels[position])}{self._suffix}"

    def described(self) -> dict[str, Any]:
        """For the read-out in the browser."""
        centres = [self._number(value) for value in self._labels[self.order]]
        return {"name": str(self.dim), "suffix": self._suffix, "centres": centres}

    def _number(self, value: Any) -> str:
        if self._labels.dtype.kind != "f":
            return str(value)
        return np.format_float_positional(value, self._decimals + 2, trim="-")

    @property
    def _suffix(self) -> str:
        return "" if self.units in (None, "", "1") else f" {self.units}"


def pixel_height(down: Side, across: Side) -> float:
    """In pixel widths. It is 1 unless both sides are in one unit and the result is usable."""
    ratio = down.spacing / across.spacing
    is_known = down.units == across.units and min(down.size, across.size) > 1
    return ratio if is_known and 1 / 8 < ratio < 8 else 1.0


def given_bands(axis: Axis, bands: Any) -> list[int]:
    wanted = list(bands) if isinstance(bands, list | tuple) or np.ndim(bands) else [bands]
    if len(wanted) not in (1, 3):
        raise ArgumentError(
            f"bands must be one band centre, or three for red, green and blue, got {shown(bands)}."
        )
    return [band_at(axis, "bands", at) for at in wanted]


def default_bands(reader: CubeReader, axis: Axis) -> list[int]:
    """True colour if there is any, or else a long, a middle and a short wavelength."""
    picks = [
        evenly(np.arange(size), 3 if i == reader.outer else 50)
        for i, size in enumerate(reader.shape[:2])
    ]
    table = reader.read([*picks, np.arange(axis.size)]).reshape(-1, axis.size)
    usable = usable_bands(table, axis)
    if axis.unit is not None:
        nanometres = convert(axis.values[usable], axis.unit, "nm")
        closest = nearest(nanometres, _TRUE_COLOUR)
        if np.abs(nanometres[closest] - _TRUE_COLOUR).max() < 40:
            return usable[closest].tolist()
    return false_colour_bands(usable) if usable.size >= 3 else [int(usable[usable.size // 2])]


class Cells:
    """The part of the image in view, with about one cell for each pixel of the screen.

    `view` has the first and last place down and across, and `room` the screen's pixels for each.
    `pixels` are the positions in the cube that the cells show.
    """

    def __init__(
        self, sides: Sequence[Side], view: Sequence[Sequence[float]], room: Sequence[float]
    ) -> None:
        self._starts, self._steps, self.pixels, is_whole = [], [], [], True
        for side, (low, high), pixels in zip(sides, view, room, strict=True):
            low = min(max(math.floor(low), 0), side.size - 1)
            high = min(max(math.ceil(high), low + 1), side.size)
            step = math.ceil((high - low) / min(max(pixels, 1), _MOST_CELLS))
            # Cells start at multiples of the step, so that panning shows the same pixels.
            places = np.arange(low - low % step, high, step)
            self._starts.append(int(places[0]))
            self._steps.append(step)
            self.pixels.append(side.order[np.minimum(places + step // 2, side.size - 1)])
            is_whole &= high - low == side.size
        self.is_whole = is_whole

    def described(self) -> dict[str, Any]:
        shape = [len(own) for own in self.pixels]
        return {
            "starts": self._starts,
            "steps": self._steps,
            "shape": shape,
            "is_whole": self.is_whole,
        }


class Frame:
    """Some bands of the cells in view.

    It is read coarse to fine, so that slow storage gives a picture early and can be left.
    """

    def __init__(self, reader: CubeReader, cells: Cells, bands: Sequence[int]) -> None:
        self._reader = reader
        found = [np.unique(own, return_inverse=True) for own in (*cells.pixels, np.array(bands))]
        self._picks, self._shown = [own[0] for own in found], [own[1] for own in found]
        self._values = np.empty([len(own) for own in self._picks])
        self._is_read = np.zeros(len(self._picks[reader.outer]), bool)
        groups = reader.groups(reader.outer, self._picks[reader.outer])
        by_reversed_bits = sorted(range(len(groups)), key=lambda i: f"{i:032b}"[::-1])
        self._unread = [groups[i] for i in by_reversed_bits]

    @property
    def is_complete(self) -> bool:
        return not self._unread

    def read_for(self, seconds: float) -> None:
        outer, deadline = self._reader.outer, time.monotonic() + seconds
        while self._unread:
            lines = np.sort(np.r_[tuple(self._unread[:_GROUPS_AT_ONCE])])
            picks = [own[lines] if i == outer else own for i, own in enumerate(self._picks)]
            self._values.swapaxes(0, outer)[lines] = self._reader.read(picks).swapaxes(0, outer)
            self._is_read[lines] = True
            del self._unread[:_GROUPS_AT_ONCE]
            if time.monotonic() >= deadline:
                return

    def values(self) -> np.ndarray:
        """As on the screen. A line that is still to be read repeats the nearest that is."""
        index, outer, read = list(self._shown), self._reader.outer, np.flatnonzero(self._is_read)
        index[outer] = read[nearest(read, index[outer])]
        return self._values[np.ix_(*index)]


def colour_scale() -> np.ndarray:
    """256 rows of red, green and blue, for a single band."""
    return value_colours()(np.linspace(0, 1, 256), bytes=True)[:, :3]


def coloured(values: np.ndarray, limits: Sequence[tuple[float, float] | None]) -> np.ndarray:
    """RGBA bytes. A pixel that misses any of its bands is transparent."""
    low, high = np.transpose([own or (0, 1) for own in limits])
    shares = (values - low) / np.where(high > low, high - low, 1) + 0.5 * (high == low)
    levels = np.rint(255 * np.nan_to_num(shares).clip(0, 1)).astype(np.uint8)
    rgb = levels if len(limits) == 3 else colour_scale()[levels[..., 0]]
    return np.dstack([rgb, np.isfinite(values).all(axis=-1) * np.uint8(255)])
