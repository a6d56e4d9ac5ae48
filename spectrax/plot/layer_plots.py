"""Results with a few named values for each spectrum, such as angles and abundances."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import find_dim
from spectrax.base.errors import BandError, DataError
from spectrax.labels.flags import has_flags, is_of_layers, names_along
from spectrax.labels.image_plane import plane_dims
from spectrax.labels.results import COMPONENT, LAYERS
from spectrax.labels.variables import require_numbers
from spectrax.plot import canvas, colours, images
from spectrax.plot.canvas import Axes
from spectrax.plot.scatter_plots import marker_size

_MOST_LAYERS = 24
_MOST_NAMED_SAMPLES = 40


def usual_plot(obj: xr.DataArray | xr.Dataset) -> str:
    """The method that suits it. What is not clearly a result is taken for spectra."""
    if not isinstance(obj, xr.DataArray) or _has_bands(obj):
        return "spectra"
    is_result = LAYERS in obj.attrs
    if obj.attrs.get(LAYERS) in obj.dims or (obj.ndim == 3 and COMPONENT in obj.dims):
        return "layers"
    has_classes = has_flags(obj) or is_of_layers(obj)
    if obj.ndim == 2 and (has_classes or obj.dtype.kind in "bOUST"):
        return "classes"
    if obj.ndim == 2 and (is_result or plane_dims(obj)):
        return "image"
    if obj.ndim == 3 and plane_dims(obj) and _is_named(obj, _layer_dim(obj)):
        return "layers"
    return "layers" if obj.ndim == 1 and (is_result or has_flags(obj)) else "spectra"


def layers(
    stack: xr.DataArray, max_size: int, colorbar: bool, ax: Any, style: dict[str, Any]
) -> Any:
    require_numbers(stack)
    dim = _layer_dim(stack)
    if dim is None:
        dim = "layer_"
        stack = stack.expand_dims({dim: [""]})
    if stack.sizes[dim] > _MOST_LAYERS:
        raise DataError(
            f"There are {stack.sizes[dim]} layers along {dim!r}, and a figure holds "
            f"{_MOST_LAYERS}. Choose some with sel or isel."
        )
    prefix = "" if _is_named(stack, dim) else f"{dim} "
    names = [canvas.plain(f"{prefix}{name}") for name in names_along(stack, dim)]
    if stack.ndim > 2:
        return images.panels(stack, dim, names, max_size, colorbar, ax, style)
    return _points(stack.transpose(dim, ...), names, ax, style)


def _has_bands(array: xr.DataArray) -> bool:
    try:
        find_dim(array)
    except BandError:
        return False
    return True


def _layer_dim(stack: xr.DataArray) -> Hashable | None:
    """The dimension that a result names as its layers, or else the last beside the image's."""
    if stack.attrs.get(LAYERS) in stack.dims:
        return stack.attrs[LAYERS]
    others = [dim for dim in stack.dims if dim not in (*plane_dims(stack), "y", "x")]
    return others[-1] if others and stack.ndim > 1 else None


def _is_named(stack: xr.DataArray, dim: Hashable | None) -> bool:
    """Whether the dimension is labelled with text."""
    return dim in stack.coords and names_along(stack, dim).dtype.kind in "OUST"


def _points(table: xr.DataArray, names: list[str], ax: Axes | None, style: dict[str, Any]) -> Axes:
    """A column of points for each spectrum, or for one spectrum a bar for each layer."""
    values = table.values
    ax = canvas.axes(ax, beside=names if table.ndim > 1 else ())
    ax.set_ylabel(canvas.label_of(table))
    if table.ndim == 1:
        ax.bar(range(len(names)), values, **{"color": colours.BLUE, **style})
        _name_ticks(ax, names)
        return ax
    across, places = table.dims[1], np.arange(values.shape[1])
    labels = table[table.dims[0]].values
    is_coded = labels.dtype.kind == "i" and _is_named(table, table.dims[0])
    codes = labels.tolist() if is_coded else list(range(len(names)))
    palette, handles = colours.class_colours(codes), []
    for number, (name, row) in enumerate(zip(names, values, strict=True)):
        look = {"color": palette[number], "marker": colours.marker(codes[number])}
        look |= {"s": marker_size(values.size), "linewidths": 0, "label": name, **style}
        handles.append(ax.scatter(places, row, **look))
    canvas.whole_number_ticks(ax.xaxis)
    if "flag_values" in table.attrs:
        canvas.whole_number_ticks(ax.yaxis)
    is_labelled = across in table.coords and places.size <= _MOST_NAMED_SAMPLES
    ax.set_xlabel(canvas.plain(across) + ("" if is_labelled else " (position)"))
    if is_labelled:
        _name_ticks(ax, [canvas.plain(label) for label in table[across].values])
    if any(names):
        canvas.legend_beside(ax, handles)
    return ax


def _name_ticks(ax: Axes, names: list[str]) -> None:
    needed = canvas.LETTER * (1 + max(map(len, names), default=0)) * len(names)
    rotation = 90 if needed > canvas.inches(ax)[0] else 0
    ax.set_xticks(range(len(names)), names, rotation=rotation, fontsize="small")
