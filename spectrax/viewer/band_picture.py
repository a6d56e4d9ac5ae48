"""The picture of one or three bands: which bands, which of their pixels, and in what colours."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from spectrax.axis.matching import band_at, nearest
from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import convert
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError
from spectrax.plot.colours import false_colour_bands, usable_bands, value_colours
from spectrax.stats.subsets import evenly
from spectrax.viewer.cube_reader import CubeReader
from spectrax.viewer.screen_sides import Side

_TRUE_COLOUR = np.array([640.0, 550.0, 460.0])  # nm
_MOST_CELLS = 1200  # along a side
_GROUPS_AT_ONCE = 8


def given_bands(axis: Axis, bands: Any) -> list[int]:
    wanted = list(bands) if isinstance(bands, list | tuple) or np.ndim(bands) else [bands]
    if len(wanted) not in (1, 3):
        raise ArgumentError(
            f"bands must be one band centre, or three for red, green and blue, got {shown(bands)}."
        )
    return [band_at(axis, "bands", at) for at in wanted]


def default_bands(reader: CubeReader, axis: Axis) -> list[int]:
    """True colour if there is any, or else a long, a middle and a short wavelength.

    A few pixels show which bands are missing or constant.
    """
    picks = [
        evenly(np.arange(size), 3 if i == reader.outer else 50)
        for i, size in enumerate(reader.shape[:2])
    ]
    table = reader.read([*picks, np.arange(axis.size)]).reshape(-1, axis.size)
    table[np.isinf(table)] = np.nan
    varies = np.fmax.reduce(table) > np.fmin.reduce(table)
    usable = usable_bands(np.where(varies, table, np.nan), axis)
    if axis.unit is not None:
        nanometres = convert(axis.values[usable], axis.unit, "nm")
        closest = nearest(nanometres, _TRUE_COLOUR)
        if np.abs(nanometres[closest] - _TRUE_COLOUR).max() < 40:
            return usable[closest].tolist()
    return false_colour_bands(usable) if usable.size >= 3 else [int(usable[usable.size // 2])]


class Frame:
    """The part of the image in view, with about one cell for each pixel of the screen.

    `view` has the first and last place down and across, and `room` the screen's pixels for each.
    It is read coarse to fine, so that slow storage gives a picture early and can be left.
    """

    def __init__(
        self,
        reader: CubeReader,
        sides: Sequence[Side],
        bands: Sequence[int],
        view: Sequence[Sequence[float]],
        room: Sequence[float],
    ) -> None:
        self._reader, self.bands = reader, list(bands)
        self.starts, self.steps, wanted, is_whole = [], [], [], True
        for side, (low, high), pixels in zip(sides, view, room, strict=True):
            low = min(max(math.floor(low), 0), side.size - 1)
            high = min(max(math.ceil(high), low + 1), side.size)
            step = math.ceil((high - low) / min(max(pixels, 1), _MOST_CELLS))
            # Cells start at multiples of the step, so that panning shows the same pixels.
            places = np.arange(low - low % step, high, step)
            self.starts.append(int(places[0]))
            self.steps.append(step)
            wanted.append(side.order[np.minimum(places + step // 2, side.size - 1)])
            is_whole &= high - low == side.size
        self.is_whole = is_whole
        found = [np.unique(own, return_inverse=True) for own in (*wanted, np.array(bands))]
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
