"""The control chart: a calibration's errors in routine use, with warning and action limits."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import positive
from spectrax.base.errors import DataError, warn
from spectrax.labels.per_spectrum import RESPONSE, per_spectrum, spectra_of
from spectrax.plot import canvas, colours, scatter_plots
from spectrax.plot.canvas import Axes
from spectrax.plot.validation import one_response
from spectrax.stats.subsets import some_of

WARNING, ACTION = 2, 3
PLACE = "place on the control chart"
_MOST_JOINED, _MOST_NAMED, _MOST_TICKS = 200, 5, 8


def placed_pairs(
    model: Any,
    spectra: Any,
    y: Any,
    by: Any,
    dim: Hashable = None,
    variable: Hashable = None,
    **more: Any,
) -> xr.Dataset:
    """The model's ``pairs``, which carry their values of `by` for `chart`."""
    if by is None:
        return model.pairs(spectra, y, dim=dim, variable=variable, **more)
    if spectra is None:
        pairs = model.pairs(None, y)
        return pairs.assign_coords(_place(pairs["measured"], RESPONSE, by))
    spectra, axis = spectra_of(spectra, variable, dim)
    placed = spectra.assign_coords(_place(spectra, axis.dim, by))
    return model.pairs(placed, y, dim=axis.key, **more)


def _place(values: xr.DataArray, dim: Hashable, by: Any) -> dict[str, Any]:
    places = per_spectrum(values, dim, by, "by")
    return {PLACE: (places.dims, places.values, {"long_name": canvas.label_of(places)})}


def control(
    model: Any, pairs: xr.Dataset, error: Any, response: str | None, ax: Axes | None, style: Any
) -> Axes:
    pairs = one_response(pairs, response)
    chosen = {} if response is None else {"response": response}
    if chosen:
        pairs["measured"].attrs["units"] = model.responses.sel(chosen)["units"].item()
    if error is None and pairs.attrs["kind"] != "predicted":  # no move bears on the calibration
        error = np.sqrt(((pairs["predicted"] - pairs["measured"]) ** 2).mean())
    elif error is None:
        try:
            error = model.expected_error.sel(chosen)
        except DataError as problem:
            raise DataError(f"{problem} Or set the chart's limits with error=.") from None
    else:
        error = positive("error", error)
    return chart(pairs, float(error), ax, style)


def chart(pairs: xr.Dataset, error: float, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Of one response."""
    errors = (pairs["predicted"] - pairs["measured"]).values
    rows = np.flatnonzero(np.isfinite(errors))
    if not rows.size:
        raise DataError("None of these spectra has a reference value for this response.")
    x, ticks, label = np.arange(1, errors.size + 1), None, "spectrum, in order"
    if PLACE in pairs.coords:
        (x, ticks), label = _positions(pairs[PLACE].values), pairs[PLACE].attrs["long_name"]
        if lost := int(pd.isna(x[rows]).sum()):
            warn(f"{lost} of {rows.size} spectra have no {label}, so the chart leaves them out.")
        rows = rows[~pd.isna(x[rows])]
    sizes, count = np.abs(errors[rows]), rows.size
    over = [int((sizes > times * error).sum()) for times in (WARNING, ACTION)]
    remark = f"{over[0]:,} of {count:,} beyond {WARNING} × {error:.3g}, and {over[1]:,} beyond "
    remark += f"{ACTION} times"
    worst = rows[np.argsort(-sizes)[: min(over[1], _MOST_NAMED)]]
    if count > scatter_plots.MOST_POINTS:
        rows = np.union1d(rows[some_of(count, scatter_plots.MOST_POINTS)], worst)
        remark += "; a sample is drawn"
    rows = rows[np.argsort(x[rows], kind="stable")]

    ax = canvas.axes(ax, (7.6, 3.6))
    if count <= _MOST_JOINED and np.unique(x[rows]).size == count:
        ax.plot(x[rows], errors[rows], color=colours.GREY, linewidth=0.8, zorder=0)
    zones = np.digitize(np.abs(errors[rows]), [WARNING * error, ACTION * error], right=True)
    hues = (style.pop("color", colours.BLUE), colours.ORANGE, colours.VERMILION)
    for zone, (hue, marker) in enumerate(zip(hues, "os^", strict=True)):
        look = {"marker": marker, "s": scatter_plots.marker_size(rows.size), **style}
        scatter_plots.scatter(ax, x[rows[zones == zone]], errors[rows[zones == zone]], hue, look)
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=0)
    for times, hue, dashes in ((WARNING, hues[1], "--"), (ACTION, hues[2], "-")):
        for level in (-times * error, times * error):
            ax.axhline(level, color=hue, linestyle=dashes, linewidth=1, zorder=0)
    if (dim := pairs["measured"].dims[0]) in pairs.coords and over[1] <= _MOST_NAMED:
        for row in worst:
            scatter_plots.name_point(ax, pairs[dim].values[row], x[row], errors[row])
    ax.margins(x=0.05, y=0.08)
    _label_ticks(ax, x, ticks)
    ax.set(xlabel=label, ylabel=f"predicted − measured\n{canvas.label_of(pairs['measured'])}")
    canvas.note(ax, remark)
    return ax


def _positions(places: np.ndarray) -> tuple[np.ndarray, list[str] | None]:
    """Numbers or dates. Other text is numbered in its order of appearance, and labels the ticks."""
    if places.dtype.kind in "iufM":
        return places, None
    text = pd.Series(places).astype(str).str.strip().where(~pd.isna(places)).replace("", np.nan)
    with suppress(ValueError):
        return pd.to_numeric(text).to_numpy(), None
    with suppress(ValueError):  # other forms leave open which is the day and which the month
        return pd.to_datetime(text, format="ISO8601", utc=True).to_numpy("M8[us]"), None
    codes, names = pd.factorize(text)
    return np.where(codes < 0, np.nan, codes), list(names)


def _label_ticks(ax: Axes, x: np.ndarray, names: list[str] | None) -> None:
    if names is not None:
        shown = range(0, len(names), -(-len(names) // _MOST_TICKS))
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(shown, [canvas.plain(names[at][:24]) for at in shown], **slanted)
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif x.dtype.kind == "M":
        dates = canvas.require_matplotlib("matplotlib.dates")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif x.dtype.kind in "iu":
        canvas.whole_number_ticks(ax.xaxis)
