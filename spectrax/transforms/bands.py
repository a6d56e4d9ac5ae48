"""Choosing, binning and relabelling bands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import at_most
from spectrax.axis.names import (
    PHYSICAL_NAMES,
    WAVENUMBER,
    axis_name,
    axis_unit,
    convert,
    convert_widths,
)
from spectrax.axis.spectral_axis import Axis, band_runs
from spectrax.base.checks import flag, number, shown, whole
from spectrax.base.errors import ArgumentError, BandError
from spectrax.labels.results import bounds_of
from spectrax.transforms.linear_stages import mean_stage, take_stage
from spectrax.transforms.step import BaseStep, Given, Plan

Range = tuple[float | None, float | None]


class Crop(BaseStep):
    """Keep the bands with ``low <= w <= high``, on an axis of either direction.

    Parameters
    ----------
    low, high : float or None
        The ends, both included, in the coordinate's unit. None leaves that end open.

    See Also
    --------
    drop_bands

    Examples
    --------
    >>> da = xr.DataArray([1.0, 2.0, 3.0], coords={"wavelength": [1200, 1100, 1000]})
    >>> da.nir.crop(1000, 1100).wavelength.values
    array([1100, 1000])
    """

    name = "crop"
    _prepares = True

    def __init__(self, low: float | None, high: float | None) -> None:
        self.low, self.high = _range("crop", (low, high))

    def _plan(self, given: Given) -> Plan:
        inside = _inside(given.axis, self.low, self.high)
        return _keep(given.axis, inside, f"crop({self.low}, {self.high})")


class DropBands(BaseStep):
    """Remove the bands inside any of the ranges, such as those of atmospheric water.

    Window filters then treat the bands on each side of a wide gap separately. For that, bands
    without a coordinate get their old positions as one.

    Parameters
    ----------
    *ranges : (low, high)
        Both ends are included, in the coordinate's unit. None leaves that end open.

    See Also
    --------
    crop, select_bands

    Examples
    --------
    >>> da = xr.DataArray(np.ones(4), coords={"wavelength": [1300, 1400, 1700, 1900]})
    >>> da.nir.drop_bands((1350, 1450), (1800, 1950)).wavelength.values
    array([1300, 1700])
    """

    name = "drop_bands"
    _prepares = True

    def __init__(self, *ranges: Sequence[float | None]) -> None:
        if not ranges:
            raise ArgumentError("drop_bands needs a range, as in drop_bands((1350, 1450)).")
        self.ranges = [_range("drop_bands", pair) for pair in ranges]

    def _plan(self, given: Given) -> Plan:
        axis, ranges = given.axis, self.ranges
        inside = np.array([_inside(axis, *pair) for pair in ranges])
        dropped = inside.sum(axis=0) > 0
        what = f"drop_bands({', '.join(map(str, ranges))})"
        # Water bands may be gone already, but limits a hundred times off are in another unit.
        ends = np.abs([end for pair in ranges for end in pair if end is not None])
        if not dropped.any() and (
            ends.min() > 100 * np.abs(axis.values).max() or 100 * ends.max() < axis.values.min()
        ):
            raise ArgumentError(
                f"{what} lies far outside the spectra's {axis.describe()}. Give the limits in the "
                "coordinate's unit."
            )
        advice = "Assign the band centres first" if axis.name is None else "Check their unit"
        doubts = [
            f"drop_bands finds no band in {pair} among the spectra's {axis.describe()}. {advice}, "
            "or leave the range out if those bands are gone already."
            for pair, found in zip(ranges, inside, strict=True)
            if not found.any()
        ]
        return _keep(axis, ~dropped, what)._replace(doubts=doubts)


class Bin(BaseStep):
    """Average neighbouring bands, and label each bin with its mean coordinate.

    A bin with a missing band is NaN, since its mean would no longer match its label.

    Parameters
    ----------
    size : int, optional
        The number of bands in a bin. The last bin holds what is left.
    count : int, optional
        The number of bins instead: band i of p goes to bin
        ``min(i * count // (p - 1), count - 1)``, as in prospectr.
    split_gaps : bool
        Cut a bin in two where it spans a gap or a reversal of the axis.

    See Also
    --------
    resample, resample_fwhm

    Examples
    --------
    >>> da = xr.DataArray([1.0, 3.0, 5.0], coords={"wavelength": [1000, 1001, 1002]})
    >>> binned = da.nir.bin(2)
    >>> binned.values, binned.wavelength.values
    (array([2., 5.]), array([1000.5, 1002. ]))
    """

    name = "bin"
    _nan_where = "a bin has a missing band"
    _prepares = True

    def __init__(
        self, size: int | None = None, count: int | None = None, *, split_gaps: bool = False
    ) -> None:
        if (size is None) == (count is None):
            raise ArgumentError(
                f"bin takes exactly one of size and count, got size={shown(size)} and "
                f"count={shown(count)}."
            )
        self.size = None if size is None else whole("size", size, 1)
        self.count = None if count is None else whole("count", count, 1)
        self.split_gaps = flag("split_gaps", split_gaps)

    def _plan(self, given: Given) -> Plan:
        axis, size = given.axis, self.size
        asked = size or self.count or 0
        if asked > axis.size:
            raise ArgumentError(
                f"bin with {'size' if size else 'count'} {asked} needs at least that many bands, "
                f"but the spectra have {axis.size}. Use a smaller number."
            )
        band, last = np.arange(axis.size), max(axis.size - 1, 1)
        member = band // size if size else np.minimum(band * asked // last, asked - 1)
        cuts = np.r_[0, np.flatnonzero(np.diff(member)) + 1, axis.size]
        if self.split_gaps:
            cuts = np.union1d(cuts, [start for start, _ in band_runs(axis.values)])
        centres = np.add.reduceat(axis.values, cuts[:-1]) / np.diff(cuts)
        return Plan([mean_stage(cuts)], axis=axis.with_new_bands(centres))


class ConvertAxis(BaseStep):
    """Express the axis in another unit, with ``wavenumber in cm⁻¹ = 1e7 / wavelength in nm``.

    The values and the order of the bands stay. ``fwhm`` is converted too, and the axis is
    renamed between ``wavelength`` and ``wavenumber`` as needed.

    Parameters
    ----------
    units : str
        "nm", "um", "m" or "cm-1", in any usual spelling.

    Examples
    --------
    >>> axis = xr.Variable("wavelength", [1000, 2500], {"units": "nm"})
    >>> da = xr.DataArray([0.1, 0.2], coords={"wavelength": axis})
    >>> da.nir.convert_axis("cm-1").wavenumber.values
    array([10000.,  4000.])
    """

    name = "convert_axis"
    _prepares = _may_rename_axis = _relabels_axis = True

    def __init__(self, units: str) -> None:
        if (unit := axis_unit(units)) is None:
            raise ArgumentError(f"units must be 'nm', 'um', 'm' or 'cm-1', got {shown(units)}.")
        self.units = unit

    def _plan(self, given: Given) -> Plan:
        stage = take_stage(np.arange(given.axis.size))
        return Plan([stage], axis=converted_axis(given.axis, self.units))


def converted_axis(axis: Axis, unit: str) -> Axis:
    """The same bands in another unit, renamed if they change between length and wavenumber."""
    if axis.name is None:
        raise BandError(f"The dimension {axis.dim!r} has no coordinate to convert. Assign one.")
    if axis.unit is None:
        usual = WAVENUMBER if str(axis.name).lower().startswith("wavenumber") else "nm"
        raise BandError(
            f"The unit of {axis.name!r} ({axis.describe()}) is unknown, so it cannot be "
            f"converted. State it, for instance: da[{axis.name!r}].attrs['units'] = {usual!r}."
        )
    if axis.unit == unit:
        return axis
    name, dim = axis.name, axis.dim
    source_coord = axis.coords[name]
    attrs = {**source_coord.attrs, "units": unit}
    attrs.pop("unit", None)
    if axis_name(unit) != axis_name(axis.unit):
        if (axis.values <= 0).any():
            raise BandError(f"{name!r} has a band at {axis.values.min():g}. Crop it off first.")
        name = axis_name(unit)
        dim = name if dim == axis.name or str(dim).lower() in PHYSICAL_NAMES else dim
        attrs.pop("standard_name", None)
        attrs |= {"long_name": name} if "long_name" in attrs else {}
    coords = {}
    for key, coord in axis.coords.items():
        data, own = coord.data, dict(coord.attrs)
        if key == bounds_of(source_coord):
            data, own = convert(data.astype(np.float64), axis.unit, unit), {}
        elif str(key).lower() in ("fwhm", "bandwidth") and coord.ndim == 1:
            source = axis_unit(own.get("units")) or axis.unit
            centres = convert(axis.values, axis.unit, source)
            data, own["units"] = convert_widths(data, centres, source, unit), unit
        if key != axis.name:
            coords[key] = xr.Variable([dim if d == axis.dim else d for d in coord.dims], data, own)
    coords[name] = xr.Variable(
        (dim,), convert(axis.values, axis.unit, unit), attrs, source_coord.encoding
    )
    return replace(axis, dim=dim, name=name, coords=coords)


def axis_of_kept(axis: Axis, positions: np.ndarray) -> Axis:
    if axis.name is None and axis.dim not in axis.coords and (np.diff(positions) != 1).any():
        # Without the old positions as a coordinate, later steps would not see the gap.
        numbered = xr.Variable((axis.dim,), np.arange(axis.size))
        axis = replace(axis, name=axis.dim, coords={**axis.coords, axis.dim: numbered})
    return axis.take(positions)


def _range(what: str, pair: Any) -> Range:
    """A checked pair of limits, with the lower first."""
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise ArgumentError(
            f"{what} takes each range as a pair, as in {what}((1350, 1450), (1800, 1950)), "
            f"got {shown(pair)}."
        )
    low, high = (None if end is None else number(f"A limit of {what}", end) for end in pair)
    return (high, low) if low is not None and high is not None and low > high else (low, high)


def _inside(axis: Axis, low: float | None, high: float | None) -> np.ndarray:
    """Which bands lie within the limits, counting those that are on one but for rounding."""
    above = at_most(-axis.values, np.inf if low is None else -low)
    return above & at_most(axis.values, np.inf if high is None else high)


def _keep(axis: Axis, wanted: np.ndarray, what: str) -> Plan:
    """The plan that keeps the `wanted` bands, of which there must be one."""
    if not wanted.any():
        raise ArgumentError(
            f"{what} leaves none of the spectra's {axis.describe()}. Give the limits in the "
            "coordinate's unit."
        )
    positions = np.flatnonzero(wanted)
    kept = axis if wanted.all() else axis_of_kept(axis, positions)
    return Plan([take_stage(positions)], axis=kept)
