"""The leading trials of a search."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from spectrax.base.checks import choice, whole
from spectrax.plot import canvas, colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv<>"


def leaderboard(
    model: Any, top: int, response: Any, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """A row for each of the best recipes, with a mark for each kind of model that tried it."""
    board, top = model.leaderboard, whole("top", top, 1)
    if "accuracy_cv" in board:
        values, label = 100 * board.accuracy_cv, "cross-validated accuracy (%)"
        own = 100 * model._chosen_figure("accuracy_cv")
    else:
        values, own = board.rmsecv, model._chosen_figure("rmsecv")
        label = canvas.label_of(values.assign_attrs(long_name="RMSECV"))
    if "response" in values.dims:
        names = values.response.values.tolist()
        name = names[0] if response is None else choice("response", response, names)
        values, own = values.sel(response=name), own.sel(response=name)
        label += f" of {canvas.plain(name)}"
    everything = list(dict.fromkeys(board.recipe.values.tolist()))
    recipes, kinds = everything[:top], sorted(set(board.model.values.tolist()), reverse=True)
    rows = np.array([everything.index(recipe) for recipe in board.recipe.values])
    ax = canvas.axes(ax, (8.4, max(2.6, 1.3 + 0.24 * len(recipes))))
    for number, kind in enumerate(kinds):
        shown = (board.model.values == kind) & (rows < top)
        if shown.any():
            look = {"color": colours.next_line_colour(ax), "marker": _MARKERS[number], "ms": 5}
            ax.plot(values[shown], rows[shown], **{"ls": "none", "label": kind, **look, **style})
    used = board.used.values & (rows < top)
    ax.scatter(values[used], rows[used], s=140, facecolors="none", edgecolors="0.3", label="used")
    if board.used.sum() > 1:
        ax.axvline(float(own), color=colours.GREY, ls="--", lw=1, label="their mean")
    names = [canvas.plain(textwrap.shorten(recipe, 56, placeholder=" …")) for recipe in recipes]
    ax.set_yticks(range(len(recipes)), names, fontsize="small")
    ax.set(xlabel=label, ylim=(len(recipes) - 0.4, -0.6))
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    canvas.legend_beside(ax, ax.get_legend_handles_labels()[0])
    remarks = [f"{len(recipes)} of {len(everything)} recipes"] * (len(recipes) < len(everything))
    remarks += ["some trials used fewer spectra"] * (len(set(board.n_samples.values)) > 1)
    canvas.note(ax, "; ".join(remarks))
    return ax
