"""Plots with a point for each spectrum."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.variables import one_spectral_variable
from spectrax.plot import canvas, colours
from spectrax.plot.canvas import Axes
from spectrax.plot.colours import Classes
from spectrax.plot.thinning import draw_sample, same_spectra
from spectrax.stats.components import fit_components

MOST_POINTS = 10_000
SQUARE = (5.4, 4.4)


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, hue: Any, style: dict[str, Any]) -> None:
    """`hue` is a colour, None, `Classes`, or a DataArray of each point's value."""
    size = marker_size(len(x))
    style = {"s": size, "linewidths": 0, "alpha": 0.85, **style}
    cmap = style.pop("cmap", None)
    if isinstance(hue, Classes):
        handles = []
        for name, rgba, marker, members in hue.groups(cmap):
            # The smaller a class, the nearer the top, so that a large one does not bury it.
            look = {"marker": marker, "label": name, "zorder": 2 - members.mean(), **style}
            handles.append(ax.scatter(x[members], y[members], color=rgba, **look))
        hue.explain(ax, handles, markerscale=(24 / size) ** 0.5)
    elif not isinstance(hue, xr.DataArray):
        colour = colours.PALETTE[len(ax.collections) % len(colours.PALETTE)]
        ax.scatter(x, y, color=colour if hue is None else hue, **style)
    else:
        cmap = colours.value_colours(cmap)
        points = ax.scatter(x, y, c=hue.values, cmap=cmap, plotnonfinite=True, **style)
        ax.figure.colorbar(points, ax=ax, label=canvas.label_of(hue))


def marker_size(count: int) -> float:
    return float(np.clip(6000 / max(count, 1), 4, 24))


def name_point(ax: Axes, name: Any, x: float, y: float) -> None:
    ax.annotate(canvas.plain(name), (x, y), (3, 3), textcoords="offset points", fontsize="x-small")


def component_positions(components: Any, count: int) -> list[int]:
    """The positions of components, which users count from 1."""
    if isinstance(components, str) or not isinstance(components, Sequence | np.ndarray):
        components = [components]
    if not len(components):
        raise ArgumentError("components is empty. Name at least one, such as components=[1].")
    return [whole("Each of components", c, 1, count) - 1 for c in components]


class ScorePlane:
    """Two components as x and y. A single one is drawn against each spectrum's position."""

    def __init__(self, components: Any, count: int, shares: Any, prefix: str = "PC") -> None:
        self.columns = component_positions(
            range(1, min(count, 2) + 1) if components is None else components, count
        )
        if len(self.columns) > 2:
            raise ArgumentError(f"components must name one or two, got {shown(components)}.")
        self.labels = [component_name(prefix, column, shares) for column in self.columns]

    def xy(self, scores: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = scores[:, self.columns[0]] if len(self.columns) == 2 else positions
        return x, scores[:, self.columns[-1]]

    def label(self, ax: Axes) -> None:
        ax.set_xlabel(self.labels[0] if len(self.labels) == 2 else "position of the spectrum")
        ax.set_ylabel(self.labels[-1])


def component_name(prefix: str, position: int, shares: Any) -> str:
    name = f"{prefix}{position + 1}"
    if shares is None:
        return name
    share = float(shares[position])
    return f"{name} ({share:.1%})" if share >= 0.0005 else f"{name} (< 0.1%)"


def picks(
    obj: xr.DataArray | xr.Dataset,
    picked: Any,
    components: Any,
    numbered: bool,
    ax: Axes | None,
    dim: Hashable | None,
    variable: Hashable | None,
) -> Axes:
    result = obj if picked is None else picked
    if not isinstance(result, xr.Dataset) or not {"calibration", "order"} <= set(result.data_vars):
        raise ArgumentError(
            "picks needs the result of a sampling method: use "
            "spectra.nir.plot.picks(spectra.nir.kennard_stone(20))."
        )
    mask = result["calibration"]
    dims = mask.dims
    order = result["order"].transpose(*dims).values.ravel()
    chosen = np.flatnonzero(order)
    if "scores" in result and (picked is None or result.sizes["component"] > 1):
        scores = result["scores"].transpose(*dims, "component")
        sample = draw_sample(scores, "component", MOST_POINTS)
        cloud, marked = sample.table, gather(bands_last(scores, "component"), chosen)
        shares = result.get("explained_variance_ratio")
    elif picked is None:
        raise ArgumentError(
            "These picks were made without a PCA, so they hold no scores. Draw them from the "
            "spectra: spectra.nir.plot.picks(picked)."
        )
    else:
        spectra, axis = one_spectral_variable(obj, variable, dim)
        if not same_spectra(spectra, axis.dim, mask):
            raise ArgumentError(
                f"The picks (sizes {dict(mask.sizes)}) were made from other spectra, or from these "
                f"in another order (sizes {dict(spectra.sizes)}). Plot them from the same spectra."
            )
        spectra = spectra.transpose(*dims, axis.dim)
        sample = draw_sample(spectra, axis.dim, MOST_POINTS)
        pca = fit_components(sample.table)
        cloud = pca.scores(sample.table, pca.rank)
        marked = pca.scores(gather(bands_last(spectra, axis.dim), chosen), pca.rank)
        shares = pca.eigenvalues / pca.eigenvalues.sum()
    plane = ScorePlane(components, cloud.shape[1], shares)

    ax = canvas.axes(ax, SQUARE)
    rest = order[sample.positions] == 0
    x, y = plane.xy(cloud[rest], sample.positions[rest])
    scatter(ax, x, y, colours.GREY, {"label": "not picked", "s": 10 if len(x) < 2000 else 4})
    x, y = plane.xy(marked, chosen)
    first = mask.values.ravel()[chosen]
    sets = [("calibration", first, colours.BLUE, "o"), ("validation", ~first, colours.ORANGE, "^")]
    for name, members, colour, marker in sets:
        if members.any():
            look = {"marker": marker, "s": 36, "edgecolors": "white", "linewidths": 0.5}
            scatter(ax, x[members], y[members], colour, {"label": name, "alpha": 1, **look})
    if numbered:
        for named in zip(order[chosen], x, y, strict=True):
            name_point(ax, *named)
    plane.label(ax)
    canvas.legend(ax)
    canvas.note(ax, sample.remark)
    return ax
