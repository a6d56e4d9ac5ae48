"""Plots of how well a model does."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import choice, listed
from spectrax.base.errors import ArgumentError
from spectrax.plot import canvas, colours, scatter_plots
from spectrax.plot.thinning import draw_sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_OUTLIERS = 5


def by_response(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """The part for each response or class by its name, or the whole under no name."""
    for dim in {"response", "label"} & set(values.dims):
        return {canvas.plain(v): values.isel({dim: i}) for i, v in enumerate(values[dim].values)}
    return {"": values}


def rmsecv(model: Any, ax: Axes | None, style: dict[str, Any]) -> Axes:
    errors = model.rmsecv
    ax = canvas.axes(ax)
    for name, curve in by_response(errors).items():
        look = {
            "color": colours.next_line_colour(ax),
            "marker": "o",
            "ms": 4,
            "label": name or None,
        }
        (line,) = ax.plot(curve[model._candidate], curve, **{**look, **style})
        used = curve.sel({model._candidate: model._chosen})
        ax.scatter(model._chosen, used, s=140, facecolors="none", edgecolors=line.get_color())
    ax.set_xlabel(f"number of {model._noun}")
    ax.set_ylabel(canvas.label_of(errors.assign_attrs(long_name="RMSECV")))
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
    canvas.whole_number_ticks(ax.xaxis)
    canvas.legend(ax)
    return ax


def pairs(
    model: Any, spectra: Any, y: Any, dim: Hashable | None, variable: Hashable | None
) -> xr.Dataset:
    """`measured` and `predicted`, with the way of predicting as the attribute "kind"."""
    if spectra is not None:
        return model._paired(spectra, y, dim=dim, variable=variable).assign_attrs(kind="predicted")
    if y is not None:
        raise ArgumentError("Measured values were given without their spectra. Give both.")
    calibration = model.calibration
    kind = "cross_validated" if "cross_validated" in calibration else "fitted"
    both = {"measured": calibration["measured"], "predicted": calibration[kind]}
    return xr.Dataset(both, attrs={"kind": kind.replace("_", "-")})


def predicted(
    paired: xr.Dataset, response: str | None, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    if "response" in paired.dims:
        names = paired["response"].values.tolist()
        if response is None:
            raise ArgumentError(f"The model predicts {listed(names)}. Choose one with response=.")
        paired = paired.sel(response=choice("response", response, names))
        paired["measured"].attrs["long_name"] = response
    elif response is not None:
        raise ArgumentError("response chooses among several, but this model has one. Leave it out.")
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


def confusion(
    model: Any,
    spectra: Any,
    labels: Any,
    ax: Axes | None,
    dim: Hashable | None,
    variable: Hashable | None,
) -> Axes:
    paired = pairs(model, spectra, labels, dim, variable)
    table = pd.crosstab(paired["measured"].values, paired["predicted"].values)
    classes = pd.Index(model.classes.values)
    table = table.reindex(index=classes.union(table.index), columns=classes, fill_value=0)
    counts = table.to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax = canvas.axes(ax, scatter_plots.SQUARE)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.55 else "black"
        ax.text(column, row, f"{count:,}", color=ink, ha="center", va="center")
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(table.columns) > 4 else {}
    ax.set_xticks(range(len(table.columns)), map(canvas.plain, table.columns), **slanted)
    ax.set_yticks(range(len(table.index)), map(canvas.plain, table.index))
    ax.set(xlabel=f"{paired.attrs['kind']} class", ylabel="true class")
    right = counts[table.index.to_numpy()[:, None] == table.columns.to_numpy()].sum()
    canvas.note(ax, f"accuracy {right / counts.sum():.1%}")
    return ax


def outliers(found: xr.Dataset, confidence: float, ax: Axes | None, style: dict[str, Any]) -> Axes:
    limits = np.array([float(found["t2_limit"]), float(found["q_limit"])])
    both = found[["t2", "q"]].to_dataarray("statistic")
    sample = draw_sample(both, "statistic", scatter_plots.MOST_POINTS)
    beyond = (sample.table > limits).any(axis=1)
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
        excess = np.nanmax(sample.table / np.where(limits > 0, limits, np.inf), axis=1)
        for i in np.argsort(-excess)[: min(_NAMED_OUTLIERS, beyond.sum())]:
            scatter_plots.name_point(ax, names[i], *sample.table[i])
    ax.set(xlabel="Hotelling's T²", ylabel="Q residual")
    canvas.legend(ax)
    canvas.note(ax, sample.remark)
    return ax
