"""Colours that colour-blind readers can tell apart, for classes, values and bands."""

from typing import Any

import numpy as np

from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import WAVENUMBER
from spectrax.labels.flags import CLASS_PALETTE, colours_of
from spectrax.plot.canvas import Axes, require_matplotlib

PALETTE = CLASS_PALETTE[:8]
BLUE, ORANGE, VERMILION = PALETTE[0], PALETTE[1], PALETTE[5]
GREY = "#B4B4B4"
MARKERS = "os^DvP<X"
# The percentiles at the ends of a colour scale.
STRETCH = (2, 98)


def class_colours(codes: list[int], wanted: Any = None) -> np.ndarray:
    """RGBA for each code, then grey. A colour follows from its code, whatever others there are."""
    matplotlib = require_matplotlib()
    if wanted is not None and not isinstance(wanted, list | tuple):
        colormap = matplotlib.colormaps.get_cmap(wanted)
        is_list = len(CLASS_PALETTE) >= colormap.N  # such as tab20
        wanted = list(colormap(range(colormap.N) if is_list else np.linspace(0, 1, len(codes))))
        codes = codes if is_list else list(range(len(codes)))
    if wanted is None:
        chosen = [matplotlib.colors.to_rgba(colour) for colour in colours_of(codes)]
    else:
        rgba = matplotlib.colors.to_rgba_array(wanted)
        by_code = all(0 <= code < len(rgba) for code in codes)
        chosen = list(rgba[codes] if by_code else np.resize(rgba, (len(codes), 4)))
    return np.array([*chosen, matplotlib.colors.to_rgba(GREY)])


def next_line_colour(ax: Axes) -> str:
    """The first colour of the palette that no line on these axes has yet."""
    taken = [line.get_color() for line in ax.lines if isinstance(line.get_color(), str)]
    return min(PALETTE, key=taken.count)


def value_colours(cmap: Any = None) -> Any:
    colormap = require_matplotlib().colormaps.get_cmap("viridis" if cmap is None else cmap)
    return colormap.with_extremes(bad=GREY)


def marker(code: int) -> str:
    return MARKERS[code % len(MARKERS)]


def stretch(band: np.ndarray) -> tuple[float, float] | None:
    """The values for the ends of the colour scale, or None if there are no values."""
    present = band[np.isfinite(band)]
    if not present.size:
        return None
    low, high = np.percentile(present, STRETCH).tolist()
    return (low, high) if high > low else (float(present.min()), float(present.max()))


def usable_bands(table: np.ndarray, axis: Axis) -> np.ndarray:
    """The bands at which most of some spectra have values, the shortest wavelength first."""
    counts = np.isfinite(table).sum(axis=0)
    usable = np.flatnonzero(counts >= counts.max() / 2)
    return usable[np.argsort(axis.values[usable])][:: -1 if axis.unit == WAVENUMBER else 1]


def false_colour_bands(ascending: np.ndarray) -> list[int]:
    """A late, a middle and an early one of these bands, for red, green and blue."""
    return [int(ascending[int(share * ascending.size)]) for share in (0.8, 0.45, 0.1)]
