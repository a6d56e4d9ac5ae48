"""Colours that colour-blind readers can tell apart, and the classes or values that get them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.names import WAVENUMBER
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown
from spectrax.base.errors import warn
from spectrax.labels.flags import CLASS_PALETTE, as_word, colours_of, names_of
from spectrax.labels.per_spectrum import categories
from spectrax.plot import canvas, colours
from spectrax.plot.canvas import Axes, require_matplotlib

PALETTE = CLASS_PALETTE[:8]
BLUE, ORANGE, VERMILION = PALETTE[0], PALETTE[1], PALETTE[5]
GREY = "#B4B4B4"
MARKERS = "os^DvP<X"
# The percentiles at the ends of a colour scale.
STRETCH = (2, 98)
# The correlation from which two bands show the same scene. Among few, neighbours need not.
_ALIKE, _MANY_BANDS = 0.8, 10
# The name and the code of each label.
Key = dict[Any, tuple[str, int]]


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
    """The bands that show something in a sample of spectra, the shortest wavelength first.

    Those that are mostly missing or zero, constant, flagged as bad or only noise are left out.
    """
    usable = np.argsort(axis.values, kind="stable")[:: -1 if axis.unit == WAVENUMBER else 1]
    table = np.where(np.isfinite(table), table, np.nan)
    counts = (np.abs(table) > 0).sum(axis=0)
    tests = [counts >= counts.max() / 2, np.fmax.reduce(table) > np.fmin.reduce(table)]
    for passes in (*tests, axis.good):
        usable = usable[passes[usable]] if passes[usable].any() else usable
    return usable[~_is_noise(table[:, usable])]


def _is_noise(table: np.ndarray) -> np.ndarray:
    """The bands that are like neither neighbour, in a scene where most are like one."""
    ranks = pd.DataFrame(table).rank()  # so that a hot pixel counts for little
    centred = np.nan_to_num((ranks - ranks.mean()).to_numpy())
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    with_next = (centred[:, 1:] * centred[:, :-1]).sum(axis=0)
    likeness = np.maximum(np.r_[0, with_next], np.r_[with_next, 0])
    can_tell = likeness.size >= _MANY_BANDS and np.median(likeness) > _ALIKE
    return (likeness < _ALIKE * np.median(likeness)) & can_tell


def false_colour_bands(ascending: np.ndarray) -> list[int]:
    """A late, a middle and an early one of these bands, for red, green and blue."""
    return [int(ascending[int(share * ascending.size)]) for share in (0.8, 0.45, 0.1)]


@dataclass(frozen=True)
class Classes:
    """Each item's position in `names` and `codes`, or -1 where it has no class."""

    positions: np.ndarray
    names: list[str]
    codes: list[int]
    title: str

    @classmethod
    def of(cls, values: xr.DataArray, known: Key | None = None) -> Self:
        """Named by their own CF flags, or else by what a model knows of them."""
        what = repr(values.name or "the classes")
        fill = {k: v for k, v in values.attrs.items() if k == "_FillValue"}
        # Only the distinct values are sorted, since a map can hold millions.
        inverse, found = pd.factorize(values.values.ravel(), use_na_sentinel=False)
        places, distinct = categories(xr.DataArray(found, attrs=fill), what)
        labels, flags = distinct.tolist(), flag_key(values)
        if flags and distinct.dtype.kind in "biuf":
            key = _flagged(labels, flags, what)
        else:
            words = {as_word(name): code for name, code in flags.values()}
            by_word = {v: (v, words[w]) for v in labels if (w := as_word(str(v))) in words}
            key = _unflagged(distinct, by_word or known or {})
        order = {label: position for position, label in enumerate(key)}
        positions = np.array([*(order.get(label, -1) for label in labels), -1], np.int32)
        names, codes = [canvas.plain(n) for n, _ in key.values()], [c for _, c in key.values()]
        return cls(positions[places][inverse], names, codes, canvas.label_of(values))

    def at(self, items: np.ndarray) -> Self:
        return replace(self, positions=self.positions[items])

    def colours(self, wanted: Any = None) -> np.ndarray:
        """RGBA for each class, then grey, so that `positions` can index it."""
        return colours.class_colours(self.codes, wanted)

    def groups(self, cmap: Any = None) -> list[tuple[str, Any, str, np.ndarray]]:
        """Name, colour, marker and members of each class that has any, and of those with none."""
        rgba, names, codes = self.colours(cmap), [*self.names, "missing"], [*self.codes, -1]
        held = sorted(np.unique(self.positions), key=lambda i: i < 0)
        return [(names[i], rgba[i], colours.marker(codes[i]), self.positions == i) for i in held]

    def interleaved(self) -> np.ndarray:
        """An order to draw in, so that the last class of a sorted table does not hide the rest."""
        progress = np.empty(self.positions.size)
        for position in np.unique(self.positions):
            members = self.positions == position
            progress[members] = np.linspace(0, 1, members.sum(), endpoint=False)
        return np.argsort(progress, kind="stable")

    def explain(self, ax: Axes, handles: list[Any], **options: Any) -> None:
        canvas.legend_beside(ax, handles, self.title, **options)


def legend_entries(hue: Any) -> list[str]:
    """What the legend will say, so that a new figure can leave room for it."""
    return [hue.title, *hue.names] if isinstance(hue, Classes) else []


def flag_key(values: xr.DataArray) -> Key:
    return {code: (name, code) for code, name in names_of(values).items()}


def _flagged(labels: list[Any], flags: Key, what: str) -> Key:
    """Every flag, held or not. One value beside them is taken to mark missing data."""
    others = [label for label in labels if label not in flags]
    if len(others) < min(2, len(labels)) or not others:
        return flags
    warn(
        f"{what} holds values that its flag_values do not list, such as {shown(others[:3])}. They "
        "are shown by number. Add them to the flags, or mask them with where()."
    )
    return flags | _unflagged(np.array(others), {}, first=max(flags) + 1)


def _unflagged(distinct: np.ndarray, known: Key, first: int = 0) -> Key:
    """A whole number is its own code. Other labels are counted in order, after the known ones."""
    labels = distinct.tolist()
    names = [f"{v:.12g}" if isinstance(v, float) else str(v) for v in labels]
    if distinct.dtype.kind == "M":
        names = np.datetime_as_string(distinct, unit="auto").tolist()
    whole = distinct.dtype.kind in "biuf" and all(float(v).is_integer() for v in labels)
    first = max((code + 1 for _, code in known.values()), default=first)
    new = [(label, name) for label, name in zip(labels, names, strict=True) if label not in known]
    key = known | {v: (name, int(v) if whole else first + i) for i, (v, name) in enumerate(new)}
    return {label: key[label] for label in labels}
