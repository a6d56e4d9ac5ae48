"""Lines along the spectral axis, and the spectra that they show."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import match_bands
from spectrax.axis.spectral_axis import Axis, band_runs, find_axis
from spectrax.base.checks import flag, listed, shown
from spectrax.base.errors import ArgumentError
from spectrax.pipeline.pipeline import Pipeline
from spectrax.plot import canvas, colours
from spectrax.plot.canvas import Axes
from spectrax.plot.colours import Classes
from spectrax.plot.thinning import Sample, draw_sample, finite, same_spectra


def weights(
    data: xr.DataArray, axis: Axis, given: Any, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """The weights `given` with the mean of `data` behind them, or else `data` as weights."""
    values = data if given is None else given
    if not isinstance(values, xr.DataArray) or values.ndim != 1:
        raise ArgumentError(
            "The weights must be one labelled spectrum: use "
            "spectra.nir.plot.weights(spectra.nir.vsn_weights())."
        )
    own_axis = find_axis(values, values.dims[0] if given is not None else axis.dim)
    heights = finite(values.values)[match_bands(axis, own_axis, "the weights")]
    sample = None if given is None else draw_sample(data, axis.dim, 10_000)
    ax = canvas.axes(ax)
    line = curve(ax, axis, heights, **{"label": "weight", **style})
    ax.fill_between(*broken_at_gaps(axis, heights), color=line.get_color(), alpha=0.2, linewidth=0)
    if sample is not None:
        centre = centre_and_spread(sample.table, None)[0]
        centre -= np.nanmin(centre)
        centre *= np.nanmax(heights, initial=0) / (np.nanmax(centre) or 1)
        curve(ax, axis, centre, color="0.3", linewidth=1, ls="--", label="mean spectrum, rescaled")
        ax.margins(y=0.16)
        canvas.legend(ax, loc="upper center", ncols=2)
    ax.set_ylim(bottom=np.nanmin(heights, initial=0))
    ax.set_ylabel("weight")
    if isinstance(tol := values.attrs.get("tol"), float | np.floating):
        canvas.note(ax, f"tol = {tol:.2g}")
    return ax


def curve(ax: Axes, axis: Axis, values: np.ndarray, **style: Any) -> Any:
    """One line. Left to itself, it takes the palette's next colour on these axes."""
    if style.get("color") is None:
        style["color"] = style.pop("c", colours.next_line_colour(ax))
    (line,) = ax.plot(*broken_at_gaps(axis, values), **style)
    canvas.label_spectral_axis(ax, axis)
    return line


def broken_at_gaps(axis: Axis, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y with a NaN between runs of bands, so that no line crosses what was not measured."""
    starts = [start for start, _ in band_runs(axis.values)[1:]]
    y = np.asarray(values, dtype=np.float64)
    return np.insert(axis.values, starts, np.nan), np.insert(y, starts, np.nan, axis=-1)


def draw_spectra(
    ax: Axes, axis: Axis, table: np.ndarray, hue: Any, style: dict[str, Any], explain: bool = True
) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    style = dict(style)
    cmap, limits = style.pop("cmap", None), [style.pop(key, None) for key in ("vmin", "vmax")]
    colorbar = flag("colorbar", style.pop("colorbar", True))
    order = hue.interleaved() if isinstance(hue, Classes) else slice(None)
    x, y = broken_at_gaps(axis, table[order])
    crowding = min(1.0, np.log10(len(table)) / 2.7)
    lines = LineCollection(
        list(np.stack(np.broadcast_arrays(x, y), axis=-1)),
        linewidths=1.5 - crowding,
        alpha=1 - 0.35 * crowding,
    )
    if not isinstance(hue, xr.DataArray | Classes):
        drawn = sum(isinstance(artist, LineCollection) for artist in ax.collections)
        lines.set_color(colours.PALETTE[drawn % len(colours.PALETTE)] if hue is None else hue)
        lines.set_alpha(1 - 0.8 * crowding)  # or many lines of one colour make a solid block
    elif isinstance(hue, Classes):
        lines.set_color(hue.colours(cmap)[hue.positions[order]].tolist())
        if explain:
            hue.explain(ax, [Line2D([], [], color=c, label=n) for n, c, *_ in hue.groups(cmap)])
    else:
        lines.set(array=np.ma.masked_invalid(hue.values), cmap=colours.value_colours(cmap))
        lines.set_clim(*limits)
        lines.autoscale_None()
        if explain and colorbar:
            key = ScalarMappable(lines.norm, lines.cmap)
            ax.figure.colorbar(key, ax=ax, label=canvas.label_of(hue))
    lines.set(**style)
    ax.add_collection(lines)
    ax.autoscale_view()


def label_axes(ax: Axes, axis: Axis, sample: Sample, remark: str = "") -> None:
    """Label the axes, and note how many spectra were drawn."""
    canvas.label_spectral_axis(ax, axis)
    ax.set_ylabel(canvas.label_of(sample.spectra))
    canvas.note(ax, ", ".join(filter(None, [remark, sample.remark])))


def centre_and_spread(table: np.ndarray, spread: str | None) -> tuple[np.ndarray, ...]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty bands
        centre = np.nanmean(table, axis=0)
        if spread == "range":
            return centre, np.nanmin(table, axis=0), np.nanmax(table, axis=0)
        deviation = np.nanstd(table, axis=0, ddof=1)
    return centre, centre - deviation, centre + deviation


def treated_spectra(data: xr.DataArray, axis: Axis, after: Any) -> tuple[xr.DataArray, Axis]:
    """The treated spectra, lined up with `data` spectrum by spectrum."""
    if isinstance(after, str | Pipeline):
        pipeline = Pipeline(after) if isinstance(after, str) else after
        run = pipeline.transform if pipeline.is_fitted else pipeline.fit_transform
        after = run(data, dim=axis.name or axis.dim)
    elif isinstance(after, xr.Dataset) and data.name in after.data_vars:
        after = after[data.name]
    if not isinstance(after, xr.DataArray):
        raise ArgumentError(
            f"after must be a recipe, a Pipeline or the treated DataArray, got {shown(after)}."
        )
    others = [d for d in data.dims if d != axis.dim]
    spectral = [d for d in after.dims if d not in others]
    if len(spectral) != 1 or not same_spectra(data, axis.dim, after.isel({spectral[0]: 0})):
        raise ArgumentError(
            f"after must hold the same spectra in the same order along {listed(others)}; its "
            f"sizes are {dict(after.sizes)}, and those before are {dict(data.sizes)}."
        )
    named = axis.name if axis.name in after.coords else spectral[0]
    return after.transpose(*others, ...), find_axis(after, named)
