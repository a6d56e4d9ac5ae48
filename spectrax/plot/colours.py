"""Colours that colour-blind readers can tell apart, for classes and for values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.base.errors import ArgumentError
from spectrax.labels.per_spectrum import categories
from spectrax.plot.canvas import label_of, legend, plain, require_matplotlib
from spectrax.plot.thinning import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, with the colours that stand out best on white first.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
BLUE, ORANGE, VERMILION = PALETTE[0], PALETTE[1], PALETTE[5]
GREY = "#B4B4B4"
MARKERS = "os^DvP<X"
_LONGEST_LEGEND = 20


@dataclass(frozen=True)
class Classes:
    """Each item's position in `names`, or -1 where it has no class."""

    positions: np.ndarray
    names: list[str]
    title: str

    @classmethod
    def of(cls, values: xr.DataArray) -> Classes:
        positions, distinct = categories(values, repr(values.name or "the classes"))
        names = [f"{v:g}" if isinstance(v, float) else str(v) for v in distinct.tolist()]
        flags = np.ravel(values.attrs.get("flag_values", [])).tolist()
        meanings = str(values.attrs.get("flag_meanings", "")).split()
        if flags and len(flags) == len(meanings) and values.dtype.kind in "iuf":
            # Every flag keeps its colour, whether or not this map holds it.
            slots = np.array([*map(flags.index, distinct.tolist()), -1])
            positions, names = slots[positions], meanings
        elif values.dtype.kind == "M":
            names = np.datetime_as_string(distinct, unit="auto").tolist()
        return cls(positions, [plain(name) for name in names], label_of(values))

    def colours(self, wanted: Any = None) -> np.ndarray:
        """RGBA for each class, then grey, so that `positions` can index it."""
        matplotlib = require_matplotlib()
        count = len(self.names)
        if wanted is None and count <= len(PALETTE):
            chosen = matplotlib.colors.to_rgba_array(PALETTE)[:count]
        elif isinstance(wanted, list | tuple):
            chosen = np.resize(matplotlib.colors.to_rgba_array(wanted), (count, 4))
        else:
            colormap = matplotlib.colormaps.get_cmap("viridis" if wanted is None else wanted)
            chosen = colormap(np.linspace(0, 1, count))
        return np.vstack([chosen, matplotlib.colors.to_rgba(GREY)])

    def groups(self, cmap: Any = None) -> list[tuple[str, Any, np.ndarray]]:
        """The name, colour and members of each class that has any, and of those with no class."""
        colours, names = self.colours(cmap), [*self.names, "missing"]
        return [
            (names[position], colours[position], members)
            for position in [*range(len(self.names)), -1]
            if (members := self.positions == position).any()
        ]

    def interleaved(self) -> np.ndarray:
        """An order to draw in, so that the last class of a sorted table does not hide the rest."""
        progress = np.empty(self.positions.size)
        for position in np.unique(self.positions):
            members = self.positions == position
            progress[members] = np.linspace(0, 1, members.sum(), endpoint=False)
        return np.argsort(progress, kind="stable")

    def explain(self, ax: Axes, handles: list[Any], **options: Any) -> None:
        """A legend, unless there are so many classes that it would hide the plot."""
        if 0 < len(handles) <= _LONGEST_LEGEND:
            legend(ax, self.title, handles=handles, ncols=1 + len(handles) // 11, **options)


def are_classes(values: xr.DataArray) -> bool:
    """Text, true or false, CF flags, or a few whole numbers."""
    if values.dtype.kind not in "iuf" or "flag_meanings" in values.attrs:
        return True
    return values.dtype.kind in "iu" and np.unique(values).size <= len(PALETTE)


def hue_of(sample: Sample, color: Any, style: dict[str, Any]) -> Any:
    """None, one matplotlib colour, or a DataArray with a value for each spectrum of `sample`."""
    for other_name in {"hue", "c"} & set(style):
        raise ArgumentError(f"There is no {other_name}= here. Use color= instead.")
    if color is None:
        return None
    named = isinstance(color, str) and color in sample.spectra.coords
    is_colour = require_matplotlib("matplotlib.colors").is_color_like
    if not named and isinstance(color, str | tuple) and is_colour(color):
        return color
    return sample.values(color, "color")


def next_line_colour(ax: Axes) -> str:
    """The first colour of the palette that no line on these axes has yet."""
    taken = [line.get_color() for line in ax.lines if isinstance(line.get_color(), str)]
    return min(PALETTE, key=taken.count)


def value_colours(cmap: Any = None) -> Any:
    colormap = require_matplotlib().colormaps.get_cmap("viridis" if cmap is None else cmap)
    return colormap.with_extremes(bad=GREY)


def colour_bar(ax: Axes, artist: Any, label: str, **options: Any) -> None:
    ax.figure.colorbar(artist, ax=ax, label=label, **options)
