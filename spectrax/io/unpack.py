"""From stored values to spectra: bands last, no-data masked, then scaled once.

Cubes state how their values are packed. Tables and instrument files go by convention.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import result_dtype
from spectrax.io.block_source import BlockSource, Key
from spectrax.io.cells import as_number
from spectrax.labels.quantity import usual_percentage

# For the gain and the offset: the attribute, the coordinate, and the value that changes nothing.
BY_BAND = (("scale_factor", "data_gain", 1.0), ("add_offset", "data_offset", 0.0))
_NO_DATA_ATTRS = ("_FillValue", "missing_value")
# The USGS library's deleted value, NetCDF's default fill and float32's limits. Nothing measures so.
_HUGE_MARKERS = (-1.23e34, 9.96921e36, -3.40282e38, 3.40282e38)
_LARGEST = float(np.finfo(np.float32).max)
_EPSILON = np.finfo(np.float32).eps
_ROUND_MARKERS = (-999, -9999, -99999, -32768)


@dataclass(frozen=True)
class Packing:
    """value = stored × gain / divisor + offset. All but `divisor` may be per band."""

    no_data: tuple[Any, ...] = ()
    within_rounding: bool = False  # whether floats need only be as near to no-data as GDAL asks
    gain: Any = None
    divisor: float | None = None
    offset: Any = None
    good: np.ndarray | None = None
    kind: str | None = None  # "u" or "i", where whole numbers are stored with the other sign


def storable(values: Iterable[Any], dtype: np.dtype) -> tuple[Any, ...]:
    """The no-data values as `dtype` holds them, without any that are None, NaN or impossible."""
    values = [value for value in values if value is not None]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return tuple(dtype.type(value) for value in values if not np.isnan(value))
    limits = np.iinfo(dtype)
    return tuple(dtype.type(v) for v in values if limits.min <= v <= limits.max and v == int(v))


def with_float_limit(no_data: float | None) -> list[Any]:
    """The value, after the limit of float32 if it looks like that limit, rounded."""
    if no_data and abs(abs(no_data) / _LARGEST - 1) < 1e-3:
        return [*dict.fromkeys([math.copysign(_LARGEST, no_data), no_data])]
    return [no_data]


def describe_packing(
    packing: Packing, dim: Hashable, attrs: dict[str, Any], coords: dict[Hashable, xr.Variable]
) -> None:
    """In CF's terms, so that stored values which are saved again still unpack once.

    CF has one number for all bands. Where they differ, it is neutral and a coordinate has them.
    """
    if markers := dict.fromkeys(value for value in packing.no_data if not np.ndim(value)):
        attrs["_FillValue"], *others = markers
        if others:
            attrs["missing_value"] = others[0] if len(others) == 1 else np.array(others)
    gain = 1 / packing.divisor if packing.divisor else packing.gain
    for (attr, name, neutral), value in zip(BY_BAND, (gain, packing.offset), strict=True):
        if np.ndim(value):
            attrs[attr], coords[name] = neutral, xr.Variable((dim,), value)
        elif value is not None:
            attrs[attr] = value


def with_one_no_data(array: xr.DataArray) -> xr.DataArray:
    """Stored values with their first no-data value in place of the others, for ENVI and GeoTIFF."""
    stated = [np.ravel(array.attrs[name]) for name in _NO_DATA_ATTRS if name in array.attrs]
    if array.dtype.kind not in "iuf":
        return array
    numbers = (as_number(v) if isinstance(v, str) else v for each in stated for v in each.tolist())
    if not (markers := storable(numbers, array.dtype)):
        return array
    data = array.data
    for other in set(markers) - {markers[0]}:
        data = np.where(data == other, markers[0], data)
    return array.copy(deep=False, data=data).assign_attrs(_FillValue=markers[0])


def stated_packing(array: xr.DataArray) -> tuple[Any, Any, Any]:
    """The no-data value of stored values, and a list each of their gains and offsets, or None."""
    no_data = np.ravel(array.attrs.get("_FillValue", array.attrs.get("missing_value", [])))
    lists = []
    for attr, name, neutral in BY_BAND:
        stated = array.attrs.get(attr)
        values = (
            array[name].values if np.all(stated == neutral) and name in array.coords else stated
        )
        lists.append(None if stated is None else np.full(array.shape[-1], values, float).tolist())
    return no_data[0] if no_data.size else None, lists[0], lists[1]


def meant_kind(attrs: Mapping[Any, Any], dtype: np.dtype) -> str | None:
    """The other sign, where `_Unsigned` says that whole numbers have it."""
    stated = str(attrs.get("_Unsigned")).lower()
    return {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, stated))


class Unpacked(BlockSource):
    """`stored` with its axes in `order`, which puts the bands last. Blocks are not copied to
    transpose them, since the kernels take any layout."""

    def __init__(self, stored: BlockSource, order: Sequence[int], packing: Packing) -> None:
        self._stored, self._order, self._packing = stored, tuple(order), packing
        self._bad = None if packing.good is None or packing.good.all() else ~packing.good
        self.path = stored.path
        self.shape = tuple(stored.shape[axis] for axis in order)
        self.disk_chunks = stored.disk_chunks and tuple(stored.disk_chunks[axis] for axis in order)
        self.identity = (stored.identity, self._order, tuple(vars(packing).values()))
        native = stored.dtype.newbyteorder("=")
        self._whole = np.dtype(f"{packing.kind}{native.itemsize}") if packing.kind else native
        changes = (packing.gain, packing.divisor, packing.offset, self._bad)
        self.dtype = self._whole
        if packing.no_data or any(change is not None for change in changes):
            self.dtype = result_dtype(native)
        if packing.offset is not None and native.kind != "f":
            step = np.abs(1 if packing.gain is None else packing.gain)
            if np.any(np.abs(packing.offset) > 2**20 * step):  # float32 would merge steps
                self.dtype = np.dtype(np.float64)

    def read(self, key: Key) -> np.ndarray:
        packing, bands = self._packing, key[-1]
        stored = self._stored.read(tuple(key[self._order.index(i)] for i in range(self.ndim)))
        if not stored.dtype.isnative:
            stored = stored.byteswap(inplace=True).view(stored.dtype.newbyteorder("="))
        stored = stored.transpose(self._order)
        values = stored.view(self._whole).astype(self.dtype, copy=False)
        for no_data in packing.no_data:
            no_data = no_data[bands] if np.ndim(no_data) else no_data
            missing = stored == no_data
            if packing.within_rounding and stored.dtype.kind == "f":
                # GDAL's rule. Where the sum overflows, all values near the type's limit match.
                with np.errstate(all="ignore"):
                    missing |= np.abs(stored - no_data) < 2 * _EPSILON * np.abs(stored + no_data)
            if missing.any():
                np.copyto(values, np.nan, where=missing)
        if self._bad is not None:
            values[..., self._bad[bands]] = np.nan
        steps = (np.multiply, packing.gain), (np.divide, packing.divisor), (np.add, packing.offset)
        for operation, operand in steps:
            if operand is not None:
                with np.errstate(all="ignore"):
                    numbers = np.asarray(operand, self.dtype)
                    operation(values, numbers[bands] if numbers.ndim else numbers, out=values)
        return values


def without_markers(values: np.ndarray, notes: list[str], where: str = "") -> np.ndarray:
    """With NaN for no-data markers. -9999 is one only where no other value comes near it."""
    suspect = (values <= max(_ROUND_MARKERS)) | (values > 1e36)
    if not suspect.any():
        return values
    missing = np.zeros(values.shape, dtype=bool)
    missing[suspect] = np.isclose(values[suspect][:, None], _HUGE_MARKERS, rtol=1e-4).any(axis=1)
    rounded = np.isin(values, _ROUND_MARKERS)
    if rounded.any() and not (values[~missing & ~rounded] < -100).any():
        notes.append(
            f"Took {values[rounded][0]:g} for a no-data marker, and made {rounded.sum()} "
            f"value{'s' if rounded.sum() > 1 else ''}{where} NaN."
        )
        missing |= rounded
    return np.where(missing, np.nan, values) if missing.any() else values


def unstated_percent(quantity: str | None, values: np.ndarray, notes: list[str]) -> str | None:
    """The unit "%" for a reflectance or transmittance that is far too large to be a fraction."""
    if (usual := usual_percentage(quantity, values)) is None:
        return None
    notes.append(
        f"Its {quantity} has no unit and values such as {usual:.3g}, so it was taken for percent. "
        "If it is not, delete attrs['units']."
    )
    return "%"
