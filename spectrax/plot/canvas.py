"""Axes, and the words on them."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.axis.names import WAVENUMBER
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import require, shown
from spectrax.base.errors import ArgumentError

# For the annotations of all plots, whose modules must import without matplotlib.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

_TYPESET_UNITS = {"um": "µm", WAVENUMBER: "cm⁻¹", "angstrom": "Å"}
_LONGEST_LEGEND = 24
# The share of their width that axes still have once the figure is laid out.
_SURE_SHARE = 0.8
# The inches that a line and a letter of small text take.
LINE, LETTER = 0.18, 0.07


def require_matplotlib(module: str = "matplotlib") -> Any:
    return require(module, "plot", "Plotting")


def axes(
    ax: Axes | None, size: tuple[float, float] = (6.4, 4.0), beside: Sequence[str] = ()
) -> Axes:
    """The user's axes, or those of a new figure with room for the legend entries `beside`.

    Call it once the arguments have been checked.
    """
    if ax is None:
        pyplot = require_matplotlib("matplotlib.pyplot")
        return pyplot.subplots(figsize=_with_room(size, beside), layout="compressed")[1]
    if not isinstance(ax, require_matplotlib("matplotlib.axes").Axes):
        raise ArgumentError(f"ax must be one matplotlib Axes, got {shown(ax)}.")
    return ax


def axes_pair(ax: Sequence[Axes] | np.ndarray | None, beside: Sequence[str]) -> tuple[Axes, Axes]:
    if ax is None:
        pyplot = require_matplotlib("matplotlib.pyplot")
        ax = pyplot.subplots(1, 2, figsize=_with_room((10, 3.8), beside), layout="constrained")[1]
    pair = np.ravel(np.asarray(ax, dtype=object))
    if pair.size != 2:
        raise ArgumentError("ax must be two matplotlib Axes, such as plt.subplots(1, 2)[1].")
    return axes(pair[0]), axes(pair[1])


def axes_grid(ax: Any, count: int, shape: float) -> np.ndarray:
    """`count` axes in a flat array. New ones are `shape` times as high as wide."""
    if ax is None:
        rows = -(-count // 4)
        columns = -(-count // rows)
        size = (3 * columns + 1, rows * (0.8 + 2.6 * min(max(shape, 0.3), 2)))
        pyplot = require_matplotlib("matplotlib.pyplot")
        # Narrow images that were pushed together would leave no room for their titles.
        layout = "compressed" if shape <= 2 else "constrained"
        figure = pyplot.figure(figsize=size, layout=layout)
        ax = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    flat = np.ravel(np.asarray(ax, dtype=object))
    if flat.size != count:
        raise ArgumentError(
            f"ax must be {count} matplotlib Axes, such as plt.subplots(1, {count})[1]."
        )
    return np.array([axes(one) for one in flat], dtype=object)


def _with_room(size: tuple[float, float], entries: Sequence[str]) -> tuple[float, float]:
    """A figure's size, enlarged for a legend of these entries beside the axes."""
    if not 1 < len(entries) <= _LONGEST_LEGEND + 1:
        return size
    width = 0.6 + LETTER * min(40, max(map(len, entries)))
    return size[0] + width, max(size[1], 1.3 + LINE * len(entries))


def inches(ax: Axes) -> np.ndarray:
    """The width and height that the axes have been given."""
    return np.array(ax.get_position(original=True).size) * ax.figure.bbox.size / ax.figure.dpi


def plain(text: Any) -> str:
    """Text that matplotlib shows as it is, and never reads as a formula."""
    return str(text).replace("$", r"\$")


def label_of(values: xr.DataArray, fallback: str = "") -> str:
    """The name and the units, unless those are a pure number's, wrapped to fit an axis."""
    name = values.attrs.get("long_name") or (fallback if values.name is None else values.name)
    units = str(values.attrs.get("units", "")).strip()
    label = str(name) if units in ("", "1") else f"{name} ({units})"
    return plain(textwrap.fill(label, 40, max_lines=3, placeholder=" …"))


def unit_of(axis: Axis) -> str:
    if axis.name is None:
        return ""
    unit = axis.unit or str(axis.coords[axis.name].attrs.get("units", ""))
    return _TYPESET_UNITS.get(unit, unit)


def label_spectral_axis(ax: Axes, axis: Axis) -> None:
    name, unit = "band" if axis.name is None else axis.name, unit_of(axis)
    ax.set_xlabel(plain(f"{name} ({unit})" if unit else name))
    ax.margins(x=0.01)
    # Spectroscopists draw wavenumbers from high to low, so that peaks lie as on wavelengths.
    if axis.unit == WAVENUMBER:
        ax.xaxis.set_inverted(True)


def note(ax: Axes, text: str) -> None:
    """A remark above the top right corner, which leaves the title to the user."""
    ax.set_title(text, loc="right", fontsize="small", color="0.35")
    if left := ax.get_title("left"):
        title(ax, left)


def title(ax: Axes, text: str) -> None:
    """A title above the top left corner, and a line higher where it might meet the note."""
    artist, remark = ax.set_title(text, loc="left"), ax.get_title("right")
    if not (text and remark):
        return
    width, height = inches(ax)
    if ax.get_aspect() != "auto":
        width = min(width, height / ax.get_data_ratio())
    needed = artist.get_window_extent().width / ax.figure.dpi + LETTER * len(remark)
    if needed > _SURE_SHARE * width:
        shift = require_matplotlib("matplotlib.transforms").ScaledTranslation
        artist.set_transform(artist.get_transform() + shift(0, LINE, ax.figure.dpi_scale_trans))


def legend(ax: Axes, title: str | None = None, **options: Any) -> None:
    """A legend of the given handles, or of whatever has a label, if anything has."""
    if "handles" in options or ax.get_legend_handles_labels()[0]:
        ax.legend(title=title or None, fontsize="small", title_fontsize="small", **options)


def legend_beside(ax: Axes, handles: list[Any], title: str | None = None, **options: Any) -> None:
    """A legend to the right of the axes, where it hides nothing, unless it would be endless."""
    if not 0 < len(handles) <= _LONGEST_LEGEND:
        return
    is_first = ax.get_legend() is None
    rows = max(4, int(inches(ax)[1] / LINE))
    place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    legend(ax, title, handles=handles, ncols=-(-len(handles) // rows), **place, **options)
    figure: Any = ax.get_figure(root=True)
    if is_first and figure.get_layout_engine() is None:
        # Nothing else will make room, so the axes give it up, as they do for a colour bar.
        box: Any = ax.get_legend()
        left, bottom, width, height = ax.get_position(original=True).bounds
        needed = box.get_window_extent().width / ax.figure.bbox.width
        ax.set_position((left, bottom, max(width - needed, width / 3), height))
        ax.set_in_layout(True)


def whole_number_ticks(axis: Any) -> None:
    axis.set_major_locator(require_matplotlib("matplotlib.ticker").MaxNLocator(integer=True))
