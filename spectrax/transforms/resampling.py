"""Moving spectra onto other bands."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spectrax.axis.matching import nearest, same_values
from spectrax.axis.names import PHYSICAL_NAMES, axis_unit, convert, convert_widths
from spectrax.axis.spectral_axis import Axis, find_axis, joined_intervals, overlapped_intervals
from spectrax.base.checks import choice, positive, shown
from spectrax.base.errors import ArgumentError, warn
from spectrax.engine.tiles import Stage
from spectrax.labels.intake import taken_in, without_quantities
from spectrax.labels.variables import with_centres_as_coordinate
from spectrax.transforms.bands import converted_axis
from spectrax.transforms.linear_stages import banded_stage, mean_stage, take_stage
from spectrax.transforms.spectrum_arguments import Checked, spectrum_argument
from spectrax.transforms.step import BaseStep, Given, Plan

Targets = xr.DataArray | xr.Dataset | ArrayLike
_FWHM_IN_SIGMAS = 2 * np.sqrt(2 * np.log(2))


class Resample(BaseStep):
    """Interpolate onto other bands.

    A target is NaN outside the measured range, inside a gap of the axis, and next to a missing
    band. Bands with the same centre are averaged first. Where two detectors overlap, their bands
    are joined by straight lines, since a spline would swing between them.

    Parameters
    ----------
    to : list, array, DataArray or Dataset
        The new band centres in the coordinate's unit, or other spectra whose bands and unit
        the result takes.
    method : {"cubic", "linear"}
        A not-a-knot cubic spline through each unbroken stretch of bands, or straight lines.

    See Also
    --------
    resample_fwhm, convert_axis, transfer

    Examples
    --------
    >>> w = np.arange(1.0, 6.0)
    >>> xr.DataArray(w**3, coords={"wavelength": w}).nir.resample([1.5, 4.5, 9]).values
    array([ 3.375, 91.125,    nan])
    """

    name = "resample"
    _prepares = _may_rename_axis = True
    _nan_where = "a new band lies next to a missing one"

    def __init__(self, to: Targets, method: Literal["cubic", "linear"] = "cubic") -> None:
        self.to = targets_argument(to)
        self.method = choice("method", method, ("cubic", "linear"))

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.spline import resample_cubic

        axis, target = onto_targets(given.axis, self.to)
        grid = _grid(axis, target)
        if self.method == "cubic":
            curved = grid.joined & ~overlapped_intervals(axis.values)
            arguments = (grid.values, curved, grid.intervals, grid.shares)
            stage = Stage(resample_cubic, target.size, arguments)
        else:
            weights = np.column_stack([1 - grid.shares, grid.shares])
            stage = banded_stage(grid.intervals, weights, 1 + 0 * grid.shares)
        return Plan([*grid.stages, stage], axis=target)


class ResampleFwhm(BaseStep):
    """Simulate a coarser instrument whose bands have Gaussian responses.

    Each new band is ``Σ g·Δw·x / Σ g·Δw``, with g the Gaussian, cut at 4σ, and Δw the spacing
    of the measured bands. It is NaN where its centre is outside the measured range or inside a
    gap, and where a missing band has weight.

    Parameters
    ----------
    to : list, array, DataArray or Dataset
        The new band centres in the coordinate's unit, or other spectra whose bands and unit
        the result takes.
    fwhm : float or list, optional
        The full width at half maximum of all new bands or of each, in its own unit or else
        that of `to`. Left out, it is the ``fwhm`` coordinate of `to`, or the new bands' spacing.

    See Also
    --------
    resample, bin

    Examples
    --------
    >>> w = np.arange(1000.0, 1201.0)
    >>> ramp = xr.DataArray(w / 1000, coords={"wavelength": w})
    >>> ramp.nir.resample_fwhm([1050, 1150], fwhm=20).values
    array([1.05, 1.15])
    """

    name = "resample_fwhm"
    _prepares = _may_rename_axis = True
    _nan_where = "a new band lies next to a missing one"

    def __init__(self, to: Targets, fwhm: float | ArrayLike | None = None) -> None:
        self.to = targets = targets_argument(to)
        self.fwhm: Checked | float | None = None
        if fwhm is not None:
            given = taken_in(fwhm)
            each = [positive("fwhm", width) for width in given.values.ravel()]
            if len(each) not in (1, len(targets)):
                raise ArgumentError(
                    f"fwhm has {len(each)} values for {len(targets)} bands. Give one, or one each."
                )
            if len(each) > 1:
                self.fwhm = spectrum_argument("fwhm", fwhm)
            elif axis_unit(given.attrs.get("units")):
                self.fwhm = xr.DataArray(each * len(targets), dims="band", attrs=given.attrs)
            else:
                self.fwhm = each[0]
        elif len(targets) == 1 and "fwhm" not in getattr(targets, "coords", ()):
            raise ArgumentError("One band has no spacing to take its width from. Give fwhm=.")

    def _plan(self, given: Given) -> Plan:
        widths = _widths(self.to, self.fwhm, onto_targets(given.axis, self.to)[1])
        axis, target = onto_targets(given.axis, self.to, widths)
        grid = _grid(axis, target)
        centres, sigma = target.values[:, None], widths[:, None] / _FWHM_IN_SIGMAS
        starts = np.searchsorted(grid.values, centres - 4 * sigma)
        stops = np.searchsorted(grid.values, centres + 4 * sigma, side="right")
        band = starts + np.arange(max((stops - starts).max(), 1))
        inside, band = band < stops, np.minimum(band, grid.values.size - 1)
        response = np.exp(-0.5 * ((grid.values[band] - centres) / sigma) ** 2)
        weights = inside * response * _band_widths(grid.values, grid.joined)[band]
        totals = weights.sum(axis=1)
        if (unseen := (totals == 0) & ~np.isnan(grid.shares)).any():
            warn(
                f"{unseen.sum()} of the new bands are NaN, because they are too narrow to reach a "
                "measured band. Use a wider fwhm, or resample."
            )
        sums = np.where(totals > 0, 1 + 0 * grid.shares, np.nan)
        weights /= np.where(totals > 0, totals, 1)[:, None]
        return Plan([*grid.stages, banded_stage(band[:, 0], weights, sums)], axis=target)


def targets_argument(to: Any) -> Checked:
    """New band centres: a list, or a DataArray of them with their unit and any `fwhm`."""
    if isinstance(to, xr.Dataset):
        to = with_centres_as_coordinate(without_quantities(to))
    elif isinstance(to, xr.DataArray):
        to = taken_in(to)
    elif isinstance(to, pd.Series):  # its values are the centres, whatever its index
        to = to.array
    if isinstance(to, xr.DataArray | xr.Dataset):
        axis = find_axis(to, next(iter(to.sizes)) if len(to.sizes) == 1 else None)
        name = to.name if isinstance(to, xr.DataArray) and to.ndim == 1 else None
        if name is not None and (name == axis.name or str(name).lower() in PHYSICAL_NAMES):
            # These are centres, not a spectrum: `da.wavelength + 5` still has the old as labels.
            centres_given = spectrum_argument("to", to)
            own = xr.Variable((axis.dim,), np.asarray(centres_given), to.attrs)
            axis = replace(axis, name=name, coords={name: own})
        if axis.name is not None:
            coords = {}
            if "fwhm" in to.coords or "fwhm" in getattr(to, "data_vars", ()):
                fwhm = to["fwhm"].variable.set_dims({axis.dim: axis.size})
                unit = axis_unit(fwhm.attrs.get("units")) or axis.unit
                centres = convert(axis.values, axis.unit, unit)
                coords["fwhm"] = ("target", convert_widths(fwhm.values, centres, unit, axis.unit))
            attrs = {} if axis.unit is None else {"units": axis.unit}
            to = xr.DataArray(axis.values, coords, "target", attrs=attrs)
    targets = spectrum_argument("to", to)
    values = np.asarray(targets, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ArgumentError(f"to must hold finite band centres, got {shown(values.tolist())}.")
    return targets


def onto_targets(axis: Axis, to: Checked, fwhm: np.ndarray | None = None) -> tuple[Axis, Axis]:
    """`axis` in the unit of the targets, and the axis of the targets."""
    unit = axis_unit(to.attrs.get("units")) if isinstance(to, xr.DataArray) else None
    if unit is not None and axis.unit is not None:
        axis = converted_axis(axis, unit)
    labelled = axis
    if axis.name is None:
        labelled = replace(
            axis, name=axis.dim, coords={axis.dim: xr.Variable((axis.dim,), axis.values)}
        )
    target = labelled.with_new_bands(np.array(to, dtype=np.float64), fwhm)
    if unit is not None:
        target.coords[target.name].attrs["units"] = unit
    return axis, target


class _Grid(NamedTuple):
    """The sorted, distinct bands, the stages that give them, and where each target lies.

    Target j is `shares[j]` of the way from band `intervals[j]` to the next, or NaN if uncovered.
    """

    values: np.ndarray
    joined: np.ndarray
    stages: list[Stage]
    intervals: np.ndarray
    shares: np.ndarray


def _grid(axis: Axis, target: Axis) -> _Grid:
    """The distinct bands in order, and where each band of `target` lies among them."""
    order = np.argsort(axis.values, kind="stable")
    values, first = np.unique(axis.values[order], return_index=True)
    if values.size < 2:
        raise ArgumentError(f"Resampling needs two different bands, got {axis.describe()}.")
    stages = [] if (np.diff(order) == 1).all() else [take_stage(order)]
    if values.size < axis.size:
        stages.append(mean_stage(np.r_[first, axis.size]))
    joined, wanted = joined_intervals(axis.values), target.values
    below = np.clip(np.searchsorted(values, wanted, side="right") - 1, 0, values.size - 2)
    shares = (wanted - values[below]) / (values[below + 1] - values[below])
    shares[(shares < 0) | (shares > 1) | ~joined[below]] = np.nan
    closest = nearest(values, wanted)
    on_band = same_values(values[closest], wanted)
    below[on_band], shares[on_band] = closest[on_band], 0.0
    if np.isnan(shares).all():
        raise ArgumentError(
            f"None of the new bands ({target.describe()}) lies within the measured ones "
            f"({axis.describe()}). Give them in the same unit, or state the unit of both."
        )
    return _Grid(values, joined, stages, below, shares)


def _widths(to: Checked, fwhm: Checked | float | None, target: Axis) -> np.ndarray:
    """The new bands' FWHM in their own unit: as given, as `to` has them, or from their spacing."""
    centres = target.values
    if isinstance(fwhm, xr.DataArray):
        unit = axis_unit(fwhm.attrs.get("units"))
        if unit is not None and target.unit is None:
            warn(f"fwhm is in {unit}, and the new bands, which state no unit, are taken to be too.")
        in_its_unit = convert(centres, target.unit, unit)
        return convert_widths(_paired_widths(fwhm, target), in_its_unit, unit, target.unit)
    if fwhm is not None:
        return np.array(np.broadcast_to(np.asarray(fwhm, dtype=np.float64), centres.shape))
    if isinstance(to, xr.DataArray) and "fwhm" in to.coords:
        widths = to["fwhm"].values.astype(np.float64)
    else:
        distinct, position = np.unique(centres, return_inverse=True)
        widths = _band_widths(distinct, joined_intervals(centres))[position]
    if not (widths > 0).all():
        raise ArgumentError("The widths of the new bands are not all above 0. Give fwhm=.")
    return widths


def _paired_widths(fwhm: xr.DataArray, target: Axis) -> np.ndarray:
    """By the rank of their labels, which also serves centres that have since been shifted."""
    own, widths = find_axis(fwhm, fwhm.dims[0]), fwhm.values.astype(np.float64)
    if own.name is None:
        return widths
    ranked = np.argsort(convert(own.values, own.unit, target.unit), kind="stable")
    return widths[ranked[np.argsort(target.values, kind="stable").argsort()]]


def _band_widths(values: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """The mean step on the two sides of each sorted band, not counting gaps."""
    steps, sides = np.pad(np.diff(values) * joined, 1), np.pad(joined.astype(int), 1)
    count = sides[:-1] + sides[1:]
    typical = np.median(steps[steps > 0]) if steps.any() else 0.0
    return np.where(count > 0, (steps[:-1] + steps[1:]) / np.maximum(count, 1), typical)
