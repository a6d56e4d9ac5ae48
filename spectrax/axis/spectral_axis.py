"""Finding the spectral axis, and describing it as steps change it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES, SPECTRAL_NAMES, WAVENUMBER, axis_unit
from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import BandError, warn

GAP_RATIO = 5
# Two float32 roundings, one on each side, and a unit conversion.
FLOAT32_ROUNDING = 2 * float(np.finfo(np.float32).eps)


def find_dim(obj: xr.DataArray | xr.Dataset, dim: Hashable | None = None) -> Hashable:
    """The spectral dimension. `dim` may name it or a 1-D coordinate on it."""
    dims = list(obj.sizes)
    coords = obj.coords.variables
    if dim is not None:
        if dim in dims:
            return dim
        if isinstance(dim, Hashable) and dim in coords and coords[dim].ndim == 1:
            return coords[dim].dims[0]
        raise BandError(
            f"There is no dimension {dim!r}; the dimensions are {listed(dims)}."
            + suggestion(dim, dims)
        )
    found = spectral_dims(obj)
    if len(found) == 1:
        return found[0]
    problem = f"Several dimensions look spectral ({listed(found)})" if found else None
    raise BandError(
        f"{problem or 'No dimension looks spectral'}; the dimensions are {listed(dims)}. "
        "Name the spectral one with dim=."
    )


def dim_to_store(obj: xr.DataArray | xr.Dataset) -> Hashable | None:
    """The spectral dimension, if any, for a writer. Unlike a method, it cannot ask for `dim`."""
    found = spectral_dims(obj)
    named = [dim for dim in found if str(dim).lower() in PHYSICAL_NAMES] or found
    if len(named) > 1:
        raise BandError(
            f"Several dimensions look spectral ({listed(named)}), and this format holds one. "
            "Rename the others, or save to NetCDF."
        )
    return next(iter(named), None)


def spectral_dims(obj: xr.DataArray | xr.Dataset) -> list[Hashable]:
    carriers = {
        coord.dims[0]
        for name, coord in obj.coords.variables.items()
        if coord.ndim == 1 and str(name).lower() in SPECTRAL_NAMES
    }
    return [dim for dim in obj.sizes if dim in carriers or str(dim).lower() in SPECTRAL_NAMES]


def find_axis(obj: xr.DataArray | xr.Dataset, dim: Hashable | None = None) -> Axis:
    found = find_dim(obj, dim)
    coords = {name: c for name, c in obj.coords.variables.items() if found in c.dims}
    numeric = [name for name, c in coords.items() if c.ndim == 1 and c.dtype.kind in "iuf"]
    preferred = [dim] if dim != found else []
    if str(found).lower() in PHYSICAL_NAMES:
        preferred.append(found)
    for known in PHYSICAL_NAMES:
        preferred += [name for name in numeric if str(name).lower() == known]
    preferred += [found, *(name for name in numeric if str(name).lower() in SPECTRAL_NAMES)]
    name = next((name for name in preferred if name in numeric), None)
    if name is None:
        _refuse_numbers_as_text(coords, found)
    size = obj.sizes[found]
    return Axis(found, name, size, coords, np.arange(size))


def axis_of(spectrum: xr.DataArray) -> Axis:
    """The axis of a spectrum that `Axis.label` made."""
    return find_axis(spectrum, next(iter(spectrum.coords), spectrum.dims[0]))


def _refuse_numbers_as_text(coords: Mapping[Hashable, xr.Variable], dim: Hashable) -> None:
    """Falling back to band positions here would silently give wrong derivatives."""
    if dim in coords and coords[dim].dtype.kind in "OUST" and str(dim).lower() in PHYSICAL_NAMES:
        try:
            np.asarray(coords[dim].values).astype(float)
        except (TypeError, ValueError):
            return
        raise BandError(
            f"The coordinate {dim!r} holds numbers as text. Convert it first: "
            f"da.assign_coords({{{dim!r}: da[{dim!r}].astype(float)}})."
        )


def take_bands(variable: xr.Variable, dim: Hashable, positions: np.ndarray | slice) -> xr.Variable:
    """As `isel`, but several times quicker, and also for a matrix that has `dim` twice."""
    data = variable.data
    for number, own in enumerate(variable.dims):
        if own == dim:
            data = data[(slice(None),) * number + (positions,)]
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


@dataclass(frozen=True, eq=False)
class Axis:
    """The bands of an array.

    `name` is the coordinate that gives their values, or None where positions stand in.
    `coords` holds every coordinate along `dim`. `kept` gives each band's position in the array
    that the axis was found on, and is None once a step has made new bands.
    """

    dim: Hashable
    name: Hashable | None
    size: int
    coords: Mapping[Hashable, xr.Variable]
    kept: np.ndarray | None

    @cached_property
    def values(self) -> np.ndarray:
        """Band centres as float64."""
        if self.name is None:
            for name, coord in self.coords.items():
                if coord.ndim > 1 and str(name).lower() in PHYSICAL_NAMES:
                    warn(
                        f"The coordinate {name!r} has the dimensions {listed(coord.dims)}, so band "
                        "positions stand in for it. Assign one centre to each band."
                    )
            return np.arange(self.size, dtype=np.float64)
        values = np.array(self.coords[self.name].values, dtype=np.float64)
        if not np.isfinite(values).all():
            raise BandError(
                f"The coordinate {self.name!r} is missing or infinite at band "
                f"{np.flatnonzero(~np.isfinite(values))[0]}. Correct it, or drop those bands."
            )
        return values

    @cached_property
    def unit(self) -> str | None:
        """The short form of the unit, or None where it is unknown."""
        if self.name is None:
            return None
        attrs = self.coords[self.name].attrs
        stated = attrs.get("units", attrs.get("unit"))
        if stated is None and str(self.name).lower().startswith("wavenumber"):
            return WAVENUMBER
        return axis_unit(stated)

    @property
    def good(self) -> np.ndarray:
        """Which bands no `good_band` coordinate flags as bad."""
        flags = self.coords.get("good_band")
        return np.ones(self.size, bool) if flags is None or flags.ndim != 1 else flags.values != 0

    @cached_property
    def labelled(self) -> xr.DataArray:
        """The bands' positions, with all their coordinates and any index."""
        return xr.DataArray(np.arange(self.size), self.coords, (self.dim,))

    @property
    def key(self) -> Hashable:
        """The `dim` argument that finds this axis again."""
        return self.dim if self.name is None else self.name

    @property
    def descending(self) -> bool:
        return self.size > 1 and bool(np.median(np.diff(self.values)) < 0)

    def describe(self) -> str:
        """For messages: "100 bands, 1100 to 2486 nm"."""
        count = f"{self.size} band{'' if self.size == 1 else 's'}"
        if self.name is None or not self.size:
            return count
        return f"{count}, {self.values[0]:g} to {self.values[-1]:g} {self.unit or ''}".rstrip()

    def take(self, positions: np.ndarray) -> Axis:
        """The axis of some of these bands."""
        coords = {name: take_bands(c, self.dim, positions) for name, c in self.coords.items()}
        kept = None if self.kept is None else self.kept[positions]
        return replace(self, size=len(positions), coords=coords, kept=kept)

    def with_new_bands(self, values: np.ndarray, fwhm: np.ndarray | None = None) -> Axis:
        """An axis of other bands. Per-band coordinates no longer apply, so they go."""
        if self.name is None:
            return replace(self, size=len(values), coords={}, kept=None)
        attrs = {k: v for k, v in self.coords[self.name].attrs.items() if k != "bounds"}
        coords = {self.name: xr.Variable((self.dim,), np.asarray(values, np.float64), attrs)}
        if fwhm is not None:
            units = {"units": attrs["units"]} if "units" in attrs else {}
            coords["fwhm"] = xr.Variable((self.dim,), fwhm, units)
        return replace(self, size=len(values), coords=coords, kept=None)

    def label(self, values: np.ndarray, name: Hashable | None = None) -> xr.DataArray:
        """One value per band, as a labelled spectrum that keeps only the band centres."""
        coords = {}
        if self.name is not None:
            source = self.coords[self.name]
            coords[self.name] = xr.Variable(source.dims, source.values, source.attrs)
        return xr.DataArray(values, dims=(self.dim,), coords=coords, name=name)


def band_runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The (start, stop) positions of each run, in the order of the bands."""
    steps = np.diff(values)
    if not steps.size:
        return [(0, values.size)]
    direction = -1 if np.median(steps) < 0 else 1
    breaks = np.flatnonzero(_is_gap(np.abs(steps)) | (steps * direction <= 0)) + 1
    return list(pairwise([0, *breaks.tolist(), values.size]))


def joined_intervals(values: np.ndarray) -> np.ndarray:
    """For each interval between the sorted, distinct `values`: whether it is not a gap."""
    distinct = np.unique(values)
    joined = ~_is_gap(np.diff(distinct))
    # Overlapping detectors interleave when sorted, which makes ordinary steps look wide.
    for start, stop in band_runs(values):
        if stop - start > 2:
            low, high = np.searchsorted(distinct, sorted((values[start], values[stop - 1])))
            joined[low:high] = True
    return joined


def overlapped_intervals(values: np.ndarray) -> np.ndarray:
    """For each interval between the sorted, distinct `values`: whether two detectors cover it."""
    distinct = np.unique(values)
    runs = [(start, stop) for start, stop in band_runs(values) if stop - start > 4]
    covered = np.zeros(distinct.size - 1, int)
    if sum(stop - start for start, stop in runs) < 0.9 * values.size:  # shuffled, not detectors
        return covered > 1
    for start, stop in runs:
        low, high = np.searchsorted(distinct, sorted((values[start], values[stop - 1])))
        covered[low:high] += 1
    # An overlap's end may be one detector's last band, a hair from the other's next.
    return np.convolve(covered > 1, np.ones(3))[1:-1] > 0


def _is_gap(steps: np.ndarray) -> np.ndarray:
    """A first or last step is judged by its one neighbour, if that leaves a run to speak of."""
    if steps.size < 3:
        return np.zeros(steps.size, dtype=bool)
    padded = np.pad(steps, 1)
    # The margin keeps a step of exactly five times its neighbours no gap, in any unit.
    return steps > GAP_RATIO * (1 + 1e3 * FLOAT32_ROUNDING) * np.maximum(padded[:-2], padded[2:])
