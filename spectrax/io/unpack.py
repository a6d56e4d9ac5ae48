"""From stored values to spectra: bands last, no-data masked, then scaled once.

Cubes state how their values are packed. Tables and instrument files go by convention.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import result_dtype
from spectrax.io.block_source import BlockSource, Key
from spectrax.labels.quantity import usual_percentage

# For the gain and the offset: the attribute, the coordinate, and the value that changes nothing.
BY_BAND = (("scale_factor", "data_gain", 1.0), ("add_offset", "data_offset", 0.0))
# The USGS library's deleted value, NetCDF's default fill and float32's limits. Nothing measures so.
_HUGE_MARKERS = (-1.23e34, 9.96921e36, -3.40282e38, 3.40282e38)
_ROUND_MARKERS = (-999, -9999, -99999, -32768)


@dataclass(frozen=True)
class Packing:
    """value = stored × gain / divisor + offset. `gain`, `offset` and `good` may be per band."""

    no_data: tuple[Any, ...] = ()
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


def describe_packing(
    packing: Packing, dim: Hashable, attrs: dict[str, Any], coords: dict[Hashable, xr.Variable]
) -> None:
    """In CF's terms, so that stored values which are saved again still unpack once.

    CF has one number for all bands. Where they differ, it is neutral and a coordinate has them.
    """
    if packing.no_data:
        attrs["_FillValue"] = packing.no_data[0]
    gain = 1 / packing.divisor if packing.divisor else packing.gain
    for (attr, name, neutral), value in zip(BY_BAND, (gain, packing.offset), strict=True):
        if np.ndim(value):
            attrs[attr], coords[name] = neutral, xr.Variable((dim,), value)
        elif value is not None:
            attrs[attr] = value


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
            missing = stored == no_data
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
