"""Axes, and the words on them."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import WAVENUMBER
from spectrax.base.checks import require, shown
from spectrax.base.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPESET_UNITS = {"um": "µm", WAVENUMBER: "cm⁻¹", "angstrom": "Å"}


def require_matplotlib(module: str = "matplotlib") -> Any:
    return require(module, "plot", "Plotting")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The user's axes, or those of a new figure. Call it once the arguments have been checked."""
    if ax is None:
        return require_matplotlib("matplotlib.pyplot").subplots(figsize=size, layout="compressed")[
            1
        ]
    if not isinstance(ax, require_matplotlib("matplotlib.axes").Axes):
        raise ArgumentError(f"ax must be one matplotlib Axes, got {shown(ax)}.")
    return ax


def axes_pair(ax: Sequence[Axes] | np.ndarray | None) -> tuple[Axes, Axes]:
    if ax is None:
        pyplot = require_matplotlib("matplotlib.pyplot")
        ax = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")[1]
    pair = np.ravel(np.asarray(ax, dtype=object))
    if pair.size != 2:
        raise ArgumentError("ax must be two matplotlib Axes, such as plt.subplots(1, 2)[1].")
    return axes(pair[0]), axes(pair[1])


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
    return plain(_TYPESET_UNITS.get(unit, unit))


def label_spectral_axis(ax: Axes, axis: Axis) -> None:
    name, unit = "band" if axis.name is None else plain(axis.name), unit_of(axis)
    ax.set_xlabel(f"{name} ({unit})" if unit else name)
    ax.margins(x=0.01)
    # Spectroscopists draw wavenumbers from high to low, so that peaks lie as on wavelengths.
    if axis.unit == WAVENUMBER:
        ax.xaxis.set_inverted(True)


def note(ax: Axes, text: str) -> None:
    """A remark above the top right corner, which leaves the title to the user."""
    ax.set_title(text, loc="right", fontsize="small", color="0.35")


def legend(ax: Axes, title: str | None = None, **options: Any) -> None:
    """A legend of the given handles, or of whatever has a label, if anything has."""
    if "handles" in options or ax.get_legend_handles_labels()[0]:
        ax.legend(title=title or None, fontsize="small", title_fontsize="small", **options)


def whole_number_ticks(axis: Any) -> None:
    axis.set_major_locator(require_matplotlib("matplotlib.ticker").MaxNLocator(integer=True))
