"""Band images, false colour, maps of values and of classes, and outlines of objects."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import band_at
from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, flag, listed, suggestion
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.flags import has_flags, is_of_layers
from spectrax.labels.image_plane import drawn_dims
from spectrax.labels.results import COMPONENT
from spectrax.labels.variables import require_numbers
from spectrax.plot import canvas, colours
from spectrax.plot.canvas import Axes
from spectrax.plot.colours import Classes, legend_entries
from spectrax.plot.thinning import draw_sample, finite, thin_image

_MOST_CLASSES = 256
_MOST_NUMBERED = 400
_PANEL_TITLE = 26  # letters on a line


def one_map(obj: xr.DataArray | xr.Dataset, variable: Hashable | None) -> xr.DataArray:
    """A DataArray, one of its coordinates, or one variable of a Dataset."""
    if isinstance(obj, xr.DataArray) and variable in (None, obj.name):
        return obj
    own = obj.data_vars if isinstance(obj, xr.Dataset) else {}
    maps = [name for name in own if obj[name].ndim == 2]
    if variable is None and len(maps) == 1:
        return obj[maps[0]]
    if variable in own or variable in obj.coords:
        return obj[variable]
    maps += [name for name, coord in obj.coords.items() if coord.ndim == 2]
    problem = "Choose a map" if variable is None else f"There is no map {variable!r}. Choose one"
    raise ArgumentError(
        f"{problem} with variable=; the maps are {listed(maps)}." + suggestion(variable, maps)
    )


def class_map(obj: xr.DataArray | xr.Dataset, variable: Hashable | None) -> xr.DataArray:
    """As `one_map`, but a Dataset's only map with CF flags needs no naming."""
    if variable is None and isinstance(obj, xr.Dataset):
        flagged = [name for name in obj.data_vars if has_flags(obj[name])]
        variable = flagged[0] if len(flagged) == 1 else None
    image = one_map(obj, variable)
    return image.drop_attrs(deep=False) if is_of_layers(image) else image


def values(
    image: xr.DataArray, max_size: int, colorbar: bool, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    flag("colorbar", colorbar)
    if image.dtype.kind != "b":
        require_numbers(image)
    image, step = _thinned(image, None, max_size)
    pixels = finite(image.values)
    style = _on_one_scale(pixels, style)
    ax = canvas.axes(ax)
    artist = _show(ax, image, step, pixels, style)
    if colorbar:
        _colour_bar(ax, artist, pixels, canvas.label_of(image))
    return ax


def panels(
    stack: xr.DataArray,
    dim: Hashable,
    titles: list[str],
    max_size: int,
    colorbar: bool,
    ax: Any,
    style: dict[str, Any],
) -> np.ndarray:
    """A map for each item along `dim`, from one pass. All but components share a scale."""
    stack, step = _thinned(stack, dim, max_size)
    pixels = finite(stack.values)
    is_shared = dim != COMPONENT
    style = _on_one_scale(pixels, style) if is_shared else style
    axes = canvas.axes_grid(ax, len(titles), pixels.shape[0] / pixels.shape[1])
    for position, (own, title) in enumerate(zip(axes, titles, strict=True)):
        layer = pixels[..., position]
        artist = _show(own, stack, step, layer, style if is_shared else _on_one_scale(layer, style))
        canvas.title(own, textwrap.fill(title, _PANEL_TITLE))
        if ax is None and own is not axes[0]:
            own.set_ylabel("")
            canvas.note(own, "")
        if colorbar and (own is axes[-1] or not is_shared):
            label = canvas.label_of(stack) if own is axes[-1] else ""
            _colour_bar(own, artist, pixels if is_shared else layer, label)
    return axes


def _on_one_scale(pixels: np.ndarray, style: dict[str, Any]) -> dict[str, Any]:
    """The style, with a colour map and limits for these pixels where it has none."""
    low, high = _stretch(pixels)
    return {"cmap": "viridis", **({} if "norm" in style else {"vmin": low, "vmax": high}), **style}


def _colour_bar(ax: Axes, artist: Any, pixels: np.ndarray, label: str) -> None:
    low, high = artist.get_clim()
    ends = int((pixels < low).any()) + 2 * int((pixels > high).any())
    # An inset keeps the bar as tall as the image, whatever the image's shape.
    inset, extend = ax.inset_axes((1.03, 0, 0.04, 1)), ("neither", "min", "max", "both")[ends]
    ax.figure.colorbar(artist, ax=ax, label=label, cax=inset, extend=extend)


def false_color(
    cube: xr.DataArray,
    axis: Axis,
    channels: dict[str, float | None],
    max_size: int,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    picture_dims(cube, axis.dim)
    defaults = [0, 0, 0]
    if None in channels.values():
        table = draw_sample(cube, axis.dim, 200).table
        defaults = colours.false_colour_bands(colours.usable_bands(table, axis))
    positions = [
        default if at is None else band_at(axis, name, at)
        for (name, at), default in zip(channels.items(), defaults, strict=True)
    ]
    bands = cube.drop_vars(list(axis.coords)).isel({axis.dim: positions})
    image, step = _thinned(bands, axis.dim, max_size)
    pixels = finite(image.values)
    low, high = np.transpose([_stretch(pixels[..., channel]) for channel in range(3)])
    stretched = ((pixels - low) / np.where(high > low, high - low, 1)).clip(0, 1)
    rgba = np.dstack([np.nan_to_num(stretched), np.isfinite(pixels).all(axis=-1)])
    ax = canvas.axes(ax)
    _show(ax, image, step, rgba, style)
    canvas.title(ax, f"RGB = {band_names(axis, positions)}")
    return ax


def classes(image: xr.DataArray, max_size: int, ax: Axes | None, style: dict[str, Any]) -> Axes:
    image, step = _thinned(image, None, max_size, of_classes=True)
    found = Classes.of(image)
    if len(found.names) > _MOST_CLASSES:
        raise DataError(
            f"The map holds {len(found.names):,} different values, too many for classes. "
            "Draw it with plot.image()."
        )
    if (found.positions < 0).all():
        raise DataError("There is nothing to plot: no pixel has a class.")
    palette = found.colours(style.pop("cmap", None))
    palette[-1] = 0
    ax = canvas.axes(ax, beside=legend_entries(found))
    _show(ax, image, step, palette[found.positions].reshape(*image.shape, 4), style)
    patch = canvas.require_matplotlib("matplotlib.patches").Patch
    keys = [patch(color=c, label=name) for name, c in zip(found.names, palette, strict=False)]
    found.explain(ax, keys)
    return ax


def outline(ax: Axes, labels: np.ndarray, names: dict[int, str]) -> Axes:
    """`labels` are for the pixels of the image that `ax` shows, before that was thinned."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke
    from scipy import ndimage

    shown: Any = ax.images[-1]
    rows, columns = shown.get_array().shape[:2]
    step = max(-(-labels.shape[0] // rows), -(-labels.shape[1] // columns))
    left, right, bottom, top = shown.get_extent()
    corner = np.array([left, top])
    size = np.array([(right - left) / columns, (bottom - top) / rows])
    padded, edges = np.pad(labels[::step, ::step], 1), []
    for changes, along in ((np.diff(padded, axis=0)[:, 1:], (1, 0)), (np.diff(padded)[1:], (0, 1))):
        starts = np.argwhere(changes)[:, ::-1]
        edges.append(np.stack([starts, starts + along], axis=1))
    for colour, width in (("black", 1.6), ("yellow", 0.7)):  # one of them shows on any image
        segments = corner + size * np.concatenate(edges)
        drawn = LineCollection(segments, colors=colour, linewidths=width, capstyle="projecting")
        ax.add_collection(drawn, autolim=False)

    numbers, areas = np.unique(labels[labels != 0], return_counts=True)
    places = np.where(labels != 0, np.searchsorted(numbers, labels) + 1, 0)
    boxes = ndimage.find_objects(places)
    rim = withStroke(linewidth=2, foreground="k")
    style: dict[str, Any] = {"color": "white", "ha": "center", "va": "center"}
    for i in np.sort(np.argsort(-areas, kind="stable")[:_MOST_NUMBERED]):
        # The deepest pixel, since the centre of a curved leaf lies outside it.
        depth = ndimage.distance_transform_cdt(np.pad(places[boxes[i]] == i + 1, 1))
        deepest = np.argwhere(depth == depth.max())
        at = deepest[len(deepest) // 2] + [part.start - 0.5 for part in boxes[i]]
        text = canvas.plain(names.get(numbers[i], numbers[i]))
        font = 9 if numbers.size <= 50 else 6
        x, y = corner + size * at[::-1] / step
        ax.text(x, y, text, fontsize=font, path_effects=[rim], **style)
    count = "1 object" if numbers.size == 1 else f"{numbers.size:,} objects"
    if numbers.size > _MOST_NUMBERED:
        count += f", the {_MOST_NUMBERED} largest numbered"
    canvas.note(ax, count)
    return ax


def picture_dims(image: xr.DataArray, dim: Hashable | None) -> tuple[Hashable, Hashable]:
    """The dimensions that run down and across."""
    dims = [d for d in image.dims if d != dim]
    if (plane := drawn_dims(image, dims)) is None:
        dims = [d for d in dims if image.sizes[d] != 1]
        spectral = dim is None and any(str(d).lower() in SPECTRAL_NAMES for d in dims)
        advice = "Select one image with isel, or draw several with plot.layers()."
        advice = advice if len(dims) > 2 else "It is not an image."
        raise DataError(
            f"An image needs two dimensions{'' if dim is None else ' beside the bands'}, but the "
            f"sizes are {dict(image.sizes)}. "
            + ("Use plot.band() or plot.false_color() for a cube." if spectral else advice)
        )
    if not image.size:
        raise DataError(f"There is nothing to plot: the sizes are {dict(image.sizes)}.")
    return plane[0], plane[1]


def _thinned(
    image: xr.DataArray, dim: Hashable | None, max_size: int, of_classes: bool = False
) -> tuple[xr.DataArray, int]:
    """The one picture in memory, rows first, and how many pixels each cell spans."""
    dims = picture_dims(image, dim)
    image = image.squeeze([d for d in image.dims if d not in (*dims, dim)])
    return thin_image(image, dims, max_size, of_classes)


def _show(ax: Axes, image: xr.DataArray, step: int, pixels: np.ndarray, style: dict) -> Any:
    """Draw `pixels` on the coordinates of `image`, and give the artist."""
    top, bottom, y_label = _edges(image, image.dims[0], step)
    left, right, x_label = _edges(image, image.dims[1], step)
    ratio = abs((right - left) / (bottom - top))
    # With more pixels than the screen gives it, "nearest" would skip some of them again.
    is_shrunk = (canvas.inches(ax)[::-1] * ax.figure.dpi < pixels.shape[:2]).any()
    defaults: dict[str, Any] = {
        "interpolation": "auto" if is_shrunk else "nearest",
        "aspect": "equal" if 1 / 8 < ratio < 8 else "auto",
    }
    defaults["extent"] = (left, right, bottom, top)
    artist = ax.imshow(pixels, **{**defaults, **style, "origin": "upper"})
    # Row numbers grow downwards, and map coordinates upwards.
    down = image.coords.get(image.dims[0])
    if "origin" in style:
        if choice("origin", style["origin"], ("upper", "lower")) == "lower":
            ax.set_ylim(top, bottom)
    elif down is not None and "units" in down.attrs and y_label == canvas.label_of(down):
        ax.yaxis.set_inverted(False)
    ax.xaxis.set_inverted(False)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.set(xlabel=x_label, ylabel=y_label)
    if step > 1:
        canvas.note(ax, f"1 in {step} rows and columns")
    return artist


def _edges(image: xr.DataArray, dim: Hashable, step: int) -> tuple[float, float, str]:
    """The outer edges of the first and last pixel, and the label. Uneven axes go by position."""
    size = image.sizes[dim]
    first, spacing, label = 0.0, float(step), f"{canvas.plain(dim)} (pixel)"
    if dim in image.coords and image[dim].dtype.kind in "iuf":
        centres = image[dim].values.astype(np.float64)
        even = (centres[-1] - centres[0]) / (size - 1) if size > 1 else spacing
        if abs(centres - centres[0] - even * np.arange(size)).max() < abs(even) / 2:
            first, spacing, label = centres[0], even, canvas.label_of(image[dim])
    return first - spacing / 2, first + spacing * (size - 0.5), label


def _stretch(pixels: np.ndarray) -> tuple[float, float]:
    if (ends := colours.stretch(pixels)) is None:
        raise DataError("There is nothing to plot: every pixel is missing. Try another band.")
    return ends


def band_names(axis: Axis, positions: list[int]) -> str:
    centres = ", ".join(f"{float(f'{axis.values[p]:.4g}'):g}" for p in positions)
    unit = canvas.unit_of(axis)
    return canvas.plain(f"{centres} {unit}" if unit else f"{axis.name or 'band'} {centres}")
