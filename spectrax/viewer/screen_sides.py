"""Between an image's coordinates and the screen, where pixel i covers i to i + 1."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import DataError

_FAR = 1e6  # pixels


class Side:
    """One dimension of the image. `order` has the cube's position for each one on the screen.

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
