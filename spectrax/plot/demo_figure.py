"""The picture that ``spectrax demo`` draws."""

from typing import Any

import xarray as xr

from spectrax.plot.canvas import require_matplotlib
from spectrax.plot.plot_methods import PlotMethods

_WATER_BAND = 1450


def demo_figure(
    leaf: xr.DataArray,
    corrected: xr.DataArray,
    areas: xr.DataArray,
    model: Any,
    tissue: xr.DataArray,
) -> Any:
    """Spectra above and images below; raw, corrected and classified from left to right."""
    # Without pyplot, so that no window system is needed.
    figure = require_matplotlib("matplotlib.figure").Figure(
        figsize=(12, 6.3), dpi=110, layout="constrained"
    )
    above, below = (row.subplots(1, 3) for row in figure.subfigures(2, height_ratios=(1.15, 1)))

    PlotMethods(areas).spectra("tissue", ax=above[0])
    PlotMethods(model.preprocess.transform(areas)).spectra("tissue", ax=above[1])
    model.plot.scores(ax=above[2])
    PlotMethods(leaf).band(_WATER_BAND, colorbar=False, ax=below[0])
    PlotMethods(corrected).band(_WATER_BAND, colorbar=False, ax=below[1])
    PlotMethods(tissue).classes(ax=below[2])

    band = below[0].get_title("left")
    titles = [
        "Before: light and shade dominate",
        "After VSN: the water bands differ",
        "PLS-DA scores",
        f"Before, at {band}",
        f"After, at {band}",
        "Scab map",
    ]
    for ax, title in zip([*above, *below], titles, strict=True):
        ax.set_title(title, loc="left", fontweight="bold", fontsize="medium")
    for ax in above:
        ax.spines[["top", "right"]].set_visible(False)
    # The three share their classes, so the last legend serves them all.
    for ax in above[:2]:
        ax.get_legend().remove()
    rows, columns = leaf.sizes["y"], leaf.sizes["x"]
    for ax in below:
        ax.set(ylim=(0.92 * rows, 0.16 * rows), xlim=(0, 0.95 * columns))
        ax.set_axis_off()
    below[2].legend(
        handles=below[2].get_legend().legend_handles, loc="lower right", fontsize="small"
    )
    figure.suptitle("A simulated apple leaf with scab", x=0.005, ha="left", fontsize="x-large")
    return figure
