"""Honigs sampling: Gaussian elimination on the spectra, always at their largest value."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, whole
from spectrax.base.errors import DataError
from spectrax.kernels.scores import cancel_bands
from spectrax.labels.results import numbered
from spectrax.pipeline.pipeline import Pipeline
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import Points, band_points, first_largest
from spectrax.sampling.result import PICK, selection
from spectrax.stats.components import stored_rounding

KINDS = ("absorbance", "reflectance", "continuum_removed")


def honigs(layout: Layout, n: int, kind: str) -> xr.Dataset:
    n, kind = whole("n", n, 1), choice("kind", kind, KINDS)
    points = band_points(replace(layout, spectra=_as_absorbance(layout, kind)).data)
    points.require(n, f"Picking n={n}")
    if n > points.width:
        raise DataError(
            f"Each Honigs pick uses up a band, so n={n} is too many for {points.width} bands. "
            "Lower n, or use kennard_stone."
        )
    picks, bands = _eliminate(points, n, stored_rounding(layout.spectra.dtype))
    axis = layout.axis
    units = {} if axis.unit is None else {"units": axis.unit}
    attrs = {"long_name": "band that the pick cancelled", **units}
    own = {
        "bands": xr.Variable(PICK, axis.values[points.used][bands], attrs),
        PICK: numbered(n, PICK),
    }
    return selection(layout, points, "honigs", {"n": n, "kind": kind}, picks, own=own)


def _as_absorbance(layout: Layout, kind: str) -> xr.DataArray:
    if kind == "reflectance":
        return Pipeline().absorbance().transform(layout.spectra, dim=layout.axis.dim)
    return 1.0 - layout.spectra if kind == "continuum_removed" else layout.spectra


def _eliminate(points: Points, n: int, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """The picks and their bands."""
    picks, bands = np.zeros(n, np.intp), np.zeros(n, np.intp)
    scaled = np.zeros((n, points.width))
    # Points in memory keep their remainders. Streamed ones repeat all subtractions in each pass.
    remainders = None if points.held is None else points.rows(np.arange(len(points)))
    for step in range(n):
        if remainders is None:
            peaks = points.measure(partial(_peaks_left, bands[:step], scaled[:step]), 1)[:, 0]
        else:
            last = slice(max(step - 1, 0), step)
            peaks = cancel_bands(remainders, bands[last], scaled[last])
        peaks[picks[:step]] = 0
        if step == 0:
            noise = 8 * rounding * peaks.max()
        if peaks.max() <= noise:
            raise DataError(
                f"Nothing but rounding is left of the spectra after pick {step}: every other "
                f"spectrum is a combination of those. Use n={step} or fewer."
                if step
                else "Every spectrum is zero as absorbance, so there is nothing to pick by."
            )
        picks[step] = first_largest(peaks)
        row = points.rows(picks[step : step + 1])
        cancel_bands(row, bands[:step], scaled[:step])
        bands[step] = first_largest(np.abs(row[0]))
        scaled[step] = row[0] / row[0, bands[step]]
    return picks, bands


def _peaks_left(bands: np.ndarray, scaled: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each spectrum's largest value, once the picks so far are subtracted."""
    return cancel_bands(table.astype(np.float64), bands, scaled)
