"""Plots of how well a model does."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import choice, listed, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import bands_last
from spectrax.models.classifier import Classifier
from spectrax.models.model import Model
from spectrax.models.parts.targets import is_right
from spectrax.plot import canvas, colours, scatter_plots
from spectrax.plot.colours import Key, flag_key
from spectrax.plot.thinning import draw_sample, is_huge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_OUTLIERS = 5
_WORST_KEPT = 100
_KIND_MARKERS = "os^Dv<>"

# A name, the colour of its class if it is one, and the values.
Curve = tuple[str, Any, xr.DataArray]


def model_key(model: Model) -> Key:
    """The classes as the model's own class maps name and number them. Empty for other models."""
    if not isinstance(model, Classifier):
        return {}
    known = model.answers[: model.classes.size]
    labels, names, codes = (known[name].values.tolist() for name in ("label", "name", "code"))
    return dict(zip(labels, zip(names, codes, strict=True), strict=True))


def by_response(model: Any, values: xr.DataArray) -> list[Curve]:
    """The part for each response or class, or the whole under no name."""
    if "label" in values.dims:
        names, codes = zip(*model_key(model).values(), strict=True)
        rgba = colours.class_colours(list(codes))
        return [
            (canvas.plain(n), tuple(rgba[i]), values.isel(label=i)) for i, n in enumerate(names)
        ]
    if "response" in values.dims:
        parts = enumerate(values["response"].values)
        return [(canvas.plain(name), None, values.isel(response=i)) for i, name in parts]
    return [("", None, values)]


def axes_for(curves: list[Curve], ax: Axes | None) -> Axes:
    return canvas.axes(ax, beside=[name for name, colour, _ in curves if colour])


def name_curves(ax: Axes, curves: list[Curve]) -> None:
    if any(colour for _, colour, _ in curves):
        lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
        canvas.legend_beside(ax, lines)
    else:
        canvas.legend(ax)


def counted(model: Model) -> str:
    return "terms" if hasattr(model, "terms") else "components"


def rmsecv(model: Any, ax: Axes | None, style: dict[str, Any]) -> Axes:
    errors, count = model.rmsecv, model.n_components
    curves = by_response(model, errors)
    ax = axes_for(curves, ax)
    for name, colour, curve in curves:
        look = {
            "color": colour or colours.next_line_colour(ax),
            "marker": "o",
            "ms": 4,
            "label": name or None,
        }
        (line,) = ax.plot(curve["component"], curve, **{**look, **style})
        used = curve.sel(component=count)
        ax.scatter(count, used, s=140, facecolors="none", edgecolors=[line.get_color()])
    ax.set_xlabel(f"number of {counted(model)}")
    ax.set_ylabel(canvas.label_of(errors.assign_attrs(long_name="RMSECV")))
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
    canvas.whole_number_ticks(ax.xaxis)
    name_curves(ax, curves)
    return ax


def leaderboard(
    model: Any, top: int, response: Any, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """A row for each of the best recipes, with a mark for each kind of model that tried it."""
    board, top = model.leaderboard, whole("top", top, 1)
    if "accuracy_cv" in board:
        values, label = 100 * board.accuracy_cv, "cross-validated accuracy (%)"
        own = 100 * model.metrics.accuracy
    else:
        values, own = board.rmsecv, model.metrics.rmse
        label = canvas.label_of(values.assign_attrs(long_name="RMSECV"))
    if "response" in values.dims:
        names = values.response.values.tolist()
        name = names[0] if response is None else choice("response", response, names)
        values, own = values.sel(response=name), own.sel(response=name)
        label += f" of {canvas.plain(name)}"
    everything = list(dict.fromkeys(board.recipe.values.tolist()))
    recipes = list(dict.fromkeys([*everything[:top], *board.recipe.values[board.used].tolist()]))
    kinds = sorted(set(board.model.values.tolist()), reverse=True)
    rows = np.array([recipes.index(r) if r in recipes else -1 for r in board.recipe.values])
    ax = canvas.axes(ax, (8.4, max(2.6, 1.3 + 0.24 * len(recipes))))
    for number, kind in enumerate(kinds):
        shown = (board.model.values == kind) & (rows >= 0)
        if shown.any():
            look = {
                "color": colours.next_line_colour(ax),
                "marker": _KIND_MARKERS[number % len(_KIND_MARKERS)],
                "ms": 5,
            }
            ax.plot(values[shown], rows[shown], **{"ls": "none", "label": kind, **look, **style})
    used = board.used.values
    ax.scatter(values[used], rows[used], s=140, facecolors="none", edgecolors="0.3", label="used")
    if board.used.sum() > 1:
        ax.axvline(float(own), color=colours.GREY, ls="--", lw=1, label="whole model")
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


def one_response(paired: xr.Dataset, response: str | None) -> xr.Dataset:
    if "response" in paired.dims:
        names = paired["response"].values.tolist()
        if response is None:
            raise ArgumentError(f"The model predicts {listed(names)}. Choose one with response=.")
        paired = paired.sel(response=choice("response", response, names))
        paired["measured"].attrs["long_name"] = response
    elif response is not None:
        raise ArgumentError("response chooses among several, but this model has one. Leave it out.")
    return paired


def predicted(
    paired: xr.Dataset, response: str | None, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    paired = one_response(paired, response)
    truth, guess = paired["measured"].values.ravel(), paired["predicted"].values.ravel()
    both = np.isfinite(truth) & np.isfinite(guess)
    truth, guess = truth[both], guess[both]
    squared = np.mean((guess - truth) ** 2)
    fit = f", R² {1 - squared / truth.var():.3f}" if truth.var() > 0 else ""
    label = f"{paired.attrs['kind']}\nRMSE {np.sqrt(squared):.3g}{fit}"

    ax = canvas.axes(ax, scatter_plots.SQUARE)
    marker = colours.MARKERS[len(ax.collections) % len(colours.MARKERS)]
    scatter_plots.scatter(
        ax, truth, guess, style.pop("color", None), {"label": label, "marker": marker, **style}
    )
    ax.axline((truth.mean(),) * 2, slope=1, color=colours.GREY, linewidth=0.8, zorder=0)
    ax.update_datalim(ax.dataLim.get_points()[:, ::-1])
    ax.autoscale_view()
    ax.set_aspect("equal")
    quantity = canvas.label_of(paired["measured"])
    ax.set(xlabel=f"measured {quantity}", ylabel=f"predicted {quantity}")
    canvas.legend(ax, loc="upper left")
    return ax


def errors(trials: dict[str, xr.Dataset], ax: Axes) -> None:
    """Predicted − measured values, in the colours and markers of `predicted`."""
    for (name, paired), marker in zip(trials.items(), colours.MARKERS, strict=False):
        truth, guess = paired["measured"].values, paired["predicted"].values
        style = {"label": name.lower(), "marker": marker}
        scatter_plots.scatter(ax, truth, guess - truth, None, style)
    ax.axhline(0, color=colours.GREY, linewidth=0.8, zorder=0)
    quantity = canvas.label_of(paired["measured"])
    ax.set(xlabel=f"measured {quantity}", ylabel="predicted − measured")
    canvas.legend(ax)


def confusion(
    model: Any,
    spectra: Any,
    labels: Any,
    ax: Axes | None,
    dim: Hashable | None,
    variable: Hashable | None,
) -> Axes:
    paired = model.pairs(spectra, labels, dim=dim, variable=variable)
    given = model.answers.name if labels is None else labels
    if isinstance(given, str) and spectra is not None:
        given = spectra[given]
    # The labels' own flags name the classes that the model has never seen.
    key = flag_key(given) if isinstance(given, xr.DataArray) else {}
    return confusion_of(model, paired, key, ax)


def confusion_of(model: Any, paired: xr.Dataset, key: Key, ax: Axes | None) -> Axes:
    table = pd.crosstab(paired["measured"].values, paired["predicted"].values)
    classes = pd.Index(model.classes.values)
    true = classes.append(table.index.difference(classes))
    table = table.reindex(index=true, columns=model.answers.values.tolist(), fill_value=0)
    counts = table.to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    key = key | model_key(model)
    key |= dict.fromkeys(table.columns[len(classes) :], ("none of these", 0))
    rows, columns = (
        [canvas.plain(key[label][0] if label in key else label) for label in index]
        for index in (table.index, table.columns)
    )
    digits = len(f"{counts.max():,}")
    cell = max(0.3, 0.1 + canvas.LETTER * digits)
    side = min(14, max(3.4, cell * len(rows)) + 0.6 + canvas.LETTER * max(map(len, rows)))
    ax = canvas.axes(ax, (side + 0.4, side))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    is_crowded = len(columns) > 4 or sum(map(len, columns)) > 30
    ax.set_xticks(range(len(columns)), columns, **(slanted if is_crowded else {}))
    ax.set_yticks(range(len(rows)), rows)
    _write_counts(ax, counts, shares, digits, max(map(len, rows)))
    ax.set(xlabel=f"{paired.attrs['kind']} class", ylabel="true class")
    right = is_right(
        model.classes.values, table.index.to_numpy()[:, None], table.columns.to_numpy()
    )
    canvas.note(ax, f"accuracy {counts[right].sum() / counts.sum():.1%}")
    return ax


def _write_counts(
    ax: Axes, counts: np.ndarray, shares: np.ndarray, digits: int, longest_name: int
) -> None:
    """In type that fits the cells. Among many classes, zeros would hide the mistakes."""
    side = canvas.inches(ax).min()
    points = 72 * max(side - 0.6 * canvas.LETTER * longest_name, side / 2) / len(counts)
    ax.tick_params(labelsize=min(10, 0.7 * points))
    look: dict[str, Any] = {"size": min(10, points / (0.65 * digits + 0.2)), "va": "center"}
    for (row, column), count in np.ndenumerate(counts):
        if count or len(counts) <= len(colours.PALETTE):
            ink = "white" if shares[row, column] > 0.55 else "black"
            ax.text(column, row, f"{count:,}", color=ink, ha="center", **look)


def outliers(found: xr.Dataset, confidence: float, ax: Axes | None, style: dict[str, Any]) -> Axes:
    limits = np.array([float(found["t2_limit"]), float(found["q_limit"])])
    flagged = found["outlier"].where(found["t2"].notnull())  # an ensemble flags more than these
    both = found[["t2", "q"]].assign(flagged=flagged).to_dataarray("statistic")
    scale = np.where(limits > 0, limits, np.inf)
    worst = None
    if not is_huge(bands_last(both, "statistic")):
        both = both.compute()
        excess = np.fmax(*(both.values.reshape(3, -1)[:2] / scale[:, None]))
        worst = np.full(excess.size, -1)
        worst[np.argsort(-excess)[:_WORST_KEPT]] = 0
    sample = draw_sample(both, "statistic", scatter_plots.MOST_POINTS, worst)
    beyond, sample = sample.table[:, 2] > 0, replace(sample, table=sample.table[:, :2])
    ax = canvas.axes(ax, scatter_plots.SQUARE)
    colour = style.pop("color", colours.BLUE)
    (t2, q), style = sample.table.T, {"s": scatter_plots.marker_size(beyond.size), **style}
    scatter_plots.scatter(
        ax, t2[~beyond], q[~beyond], colour, {"label": "within the limits", **style}
    )
    look = {"label": "outlier", "marker": "^", **style}
    scatter_plots.scatter(ax, t2[beyond], q[beyond], colours.VERMILION, look)
    ax.margins(x=0.1)  # room for the names
    dashed: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": "--"}
    ax.axvline(limits[0], label=f"{100 * confidence:g}% limits", **dashed)
    ax.axhline(limits[1], **dashed)
    if found["t2"].ndim == 1:
        names = found[found["t2"].dims[0]].values[sample.positions]
        excess = np.nanmax(sample.table / scale, axis=1) * beyond
        for i in np.argsort(-excess)[: min(_NAMED_OUTLIERS, beyond.sum())]:
            scatter_plots.name_point(ax, names[i], *sample.table[i])
    ax.set(xlabel="Hotelling's T²", ylabel="Q residual")
    canvas.legend(ax)
    canvas.note(ax, replace(sample, is_topped_up=False).remark)
    return ax
