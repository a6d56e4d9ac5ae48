"""Numbered outlines of objects, over an image."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.labels.flags import names_of
from spectrax.labels.image_plane import on_pixels, whole_numbers
from spectrax.plot import canvas, images

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 400


def numbered_objects(
    cube: xr.DataArray, axis: Axis, labels: Any, max_size: int, ax: Axes | None
) -> Axes:
    image = on_pixels(cube, labels, "labels", "plot.objects")
    numbers = whole_numbers(image, "labels")
    channels: dict[str, float | None] = dict.fromkeys(("red", "green", "blue"))
    ax = images.false_color(cube.transpose(*image.dims, ...), axis, channels, max_size, ax, {})
    return _outline(ax, numbers, names_of(image))


def _outline(ax: Axes, labels: np.ndarray, names: dict[int, str]) -> Axes:
    """`labels` are for the pixels of the image that `ax` shows, before that was thinned."""
    from scipy import ndimage

    shown: Any = ax.images[-1]
    rows, columns = shown.get_array().shape[:2]
    step = max(-(-labels.shape[0] // rows), -(-labels.shape[1] // columns))
    left, right, bottom, top = shown.get_extent()
    corner, size = (
        np.array([left, top]),
        np.array([(right - left) / columns, (bottom - top) / rows]),
    )
    padded, edges = np.pad(labels[::step, ::step], 1), []
    for changes, along in ((np.diff(padded, axis=0)[:, 1:], (1, 0)), (np.diff(padded)[1:], (0, 1))):
        starts = np.argwhere(changes)[:, ::-1]
        edges.append(np.stack([starts, starts + along], axis=1))
    lines = canvas.require_matplotlib("matplotlib.collections").LineCollection
    for colour, width in (("black", 1.6), ("yellow", 0.7)):  # one of them shows on any image
        segments = corner + size * np.concatenate(edges)
        drawn = lines(segments, colors=colour, linewidths=width, capstyle="projecting")
        ax.add_collection(drawn, autolim=False)

    numbers, areas = np.unique(labels[labels != 0], return_counts=True)
    places = np.where(labels != 0, np.searchsorted(numbers, labels) + 1, 0)
    boxes = ndimage.find_objects(places)
    rim = canvas.require_matplotlib("matplotlib.patheffects").withStroke(
        linewidth=2, foreground="k"
    )
    style: dict[str, Any] = {
        "color": "white",
        "ha": "center",
        "va": "center",
        "path_effects": [rim],
    }
    for i in np.sort(np.argsort(-areas, kind="stable")[:_MOST_NUMBERED]):
        # The deepest pixel, since the centre of a curved leaf lies outside it.
        depth = ndimage.distance_transform_cdt(np.pad(places[boxes[i]] == i + 1, 1))
        deepest = np.argwhere(depth == depth.max())
        at = deepest[len(deepest) // 2] + [part.start - 0.5 for part in boxes[i]]
        text = canvas.plain(names.get(numbers[i], numbers[i]))
        font = 9 if numbers.size <= 50 else 6
        x, y = corner + size * at[::-1] / step
        ax.text(x, y, text, fontsize=font, **style)
    count = f"{numbers.size:,} object{'s' * (numbers.size != 1)}"
    canvas.note(
        ax, count + f", the {_MOST_NUMBERED} largest numbered" * (numbers.size > _MOST_NUMBERED)
    )
    return ax
