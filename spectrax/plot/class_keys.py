"""The classes of a plot: their names, and the codes that give each one its colour."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import shown
from spectrax.base.errors import warn
from spectrax.labels.flags import as_word, flags_of
from spectrax.labels.per_spectrum import categories
from spectrax.plot import canvas, colours
from spectrax.plot.canvas import Axes

# The name and the code of each label.
Key = dict[Any, tuple[str, int]]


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
    return {code: (name, code) for code, name in flags_of(values).items()}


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
