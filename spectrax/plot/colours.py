"""Colours that colour-blind readers can tell apart, for classes and for values."""

from __future__ import annotations

import colorsys
from typing import TYPE_CHECKING, Any

import numpy as np

from spectrax.plot.canvas import require_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, with the colours that stand out best on white first.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
BLUE, ORANGE, VERMILION = PALETTE[0], PALETTE[1], PALETTE[5]
GREY = "#B4B4B4"
MARKERS = "os^DvP<X"
# Each further colour is the farthest in CIELAB from white, grey and those before it. The total
# is prime, so that codes in steps of 10 or 100 fall on different ones.
_FURTHER = (
    "#661188 #771122 #555500 #77DD66 #9988FF #005555 #FF5566 #889900 "
    "#BB0077 #BB8855 #00DDDD #664466 #007700 #BBCC88 #DDBBFF"
)
_CLASS_PALETTE = (*PALETTE, *_FURTHER.split())


def class_colours(codes: list[int], wanted: Any = None) -> np.ndarray:
    """RGBA for each code, then grey. A colour follows from its code, whatever others there are."""
    matplotlib = require_matplotlib()
    if wanted is not None and not isinstance(wanted, list | tuple):
        colormap = matplotlib.colormaps.get_cmap(wanted)
        is_list = len(_CLASS_PALETTE) >= colormap.N  # such as tab20
        wanted = list(colormap(range(colormap.N) if is_list else np.linspace(0, 1, len(codes))))
        codes = codes if is_list else list(range(len(codes)))
    if wanted is None:
        chosen = [matplotlib.colors.to_rgba(_colour_at(slot)) for slot in _slots(codes)]
    else:
        rgba = matplotlib.colors.to_rgba_array(wanted)
        by_code = all(0 <= code < len(rgba) for code in codes)
        chosen = list(rgba[codes] if by_code else np.resize(rgba, (len(codes), 4)))
    return np.array([*chosen, matplotlib.colors.to_rgba(GREY)])


def _slots(codes: list[int]) -> list[int]:
    """Codes wrap around the palette while it has room, and one that meets another moves on."""
    size = len(_CLASS_PALETTE)
    if len(codes) > size:
        return codes
    owners: dict[int, int] = {}
    for code in sorted(codes, key=lambda code: (not 0 <= code < size, code)):
        owners[next(s for i in range(size) if (s := (code + i) % size) not in owners)] = code
    slots = {code: slot for slot, code in owners.items()}
    return [slots[code] for code in codes]


def _colour_at(slot: int) -> Any:
    if 0 <= slot < len(_CLASS_PALETTE):
        return _CLASS_PALETTE[slot]
    # Irrational steps never come back to the same colour.
    hue, saturation, value = (slot * step % 1 for step in (0.618034, 0.414214, 0.732051))
    return colorsys.hsv_to_rgb(hue, 0.4 + 0.6 * saturation, 0.5 + 0.45 * value)


def next_line_colour(ax: Axes) -> str:
    """The first colour of the palette that no line on these axes has yet."""
    taken = [line.get_color() for line in ax.lines if isinstance(line.get_color(), str)]
    return min(PALETTE, key=taken.count)


def value_colours(cmap: Any = None) -> Any:
    colormap = require_matplotlib().colormaps.get_cmap("viridis" if cmap is None else cmap)
    return colormap.with_extremes(bad=GREY)


def colour_bar(ax: Axes, artist: Any, label: str, **options: Any) -> None:
    ax.figure.colorbar(artist, ax=ax, label=label, **options)
