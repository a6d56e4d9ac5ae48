"""One spectral variable of a NetCDF file or Zarr store as labelled spectra."""

import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import BAND_NAMES, PHYSICAL_NAMES
from spectrax.base.errors import FileError
from spectrax.io.block_source import spectra_variable
from spectrax.io.cf.discover import ROOT, Container, Location, related_groups
from spectrax.io.file_labels import BAND, CF_ATTRS, GUESSED, PACKING_ATTRS, spectral_coordinate
from spectrax.io.raster.map_position import with_pixel_centres
from spectrax.io.staging import staged_if_needed
from spectrax.io.unpack import BY_BAND, Packing, Unpacked, meant_kind, storable
from spectrax.labels.variables import BAND_METADATA
from spectrax.storage.legal_netcdf import ENUM
from spectrax.storage.provenance import mark_source

_GOOD_BAND_NAMES = ("good_band", "good_bands", "good_wavelengths", "bbl")
_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_NOT_INHERITED = frozenset({*CF_ATTRS, *_RANGE_ATTRS, "nir_recipe"})
# What the NetCDF library leaves in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36


def extract_spectra(
    container: Container,
    place: Location,
    *,
    units: str | None = None,
    mask_and_scale: bool = True,
    chunks: Any = "auto",
) -> xr.DataArray:
    stored = container.groups[place.group].variables[place.name]
    others = [dim for dim in stored.dims if dim != place.dim]
    axis = _axis_coordinate(container, place, units)
    dim = BAND if axis is None else axis.dims[0]
    if dim in others:
        raise FileError(f"{place} in {container.path} has two spectral dimensions.")
    coords: dict[Hashable, xr.Variable] = {} if axis is None else {dim: axis}
    for name, variable in _companions(container, place):
        variable.dims = tuple(dim if d == place.dim else d for d in variable.dims)
        if variable.dims == (dim,) and str(name).lower() in _GOOD_BAND_NAMES:
            name, variable = "good_band", xr.Variable((dim,), variable.values.astype(float) > 0)
        elif str(name).lower() == "fwhm":
            name = "fwhm"
        if name not in (*others, dim) or variable.dims == (name,):
            coords.setdefault(name, variable)

    attrs = inherited_attrs(container, place) | stored.attrs
    if in_attrs := _listed_centres(attrs, stored.sizes[place.dim]):
        del attrs[in_attrs[0]]  # it would not follow the bands
    packing = _packing(container, place, coords) if mask_and_scale else Packing()
    if mask_and_scale:
        scaled = packing.gain is not None or packing.offset is not None or packing.kind
        stale = (*PACKING_ATTRS, *(_RANGE_ATTRS if scaled else ()))
        attrs = {name: value for name, value in attrs.items() if name not in stale}
    band_axis = stored.dims.index(place.dim)
    source = staged_if_needed(container.sources[place.group, place.name], band_axis)
    order = [*(i for i in range(stored.ndim) if i != band_axis), band_axis]
    values = spectra_variable(Unpacked(source, order, packing), [*others, dim], chunks)
    values.attrs = attrs
    for name, variable in coords.items():
        if variable.chunks is not None and values.chunks is not None:
            coords[name] = variable.chunk({d: values.chunksizes[d] for d in variable.dims})
    spectra = with_pixel_centres(xr.Dataset({"": values}, coords)[""])
    spectra.name = place.name
    mark_source(spectra, [container.path])
    return spectra


def inherited_attrs(container: Container, place: Location) -> dict[Hashable, Any]:
    """A DataArray has no file around it, so it takes on the file's and its group's attributes."""
    attrs = container.groups[ROOT].attrs | container.groups[place.group].attrs
    return {name: value for name, value in attrs.items() if name not in _NOT_INHERITED}


def _axis_coordinate(
    container: Container, place: Location, units: str | None
) -> xr.Variable | None:
    name, centres = _stored_axis(container, place)
    if centres is None:
        return None
    try:
        values = centres.values if centres.dtype.kind in "iuf" else centres.values.astype(float)
    except (TypeError, ValueError):
        return None  # names of bands, which stay as an ordinary coordinate
    if not np.isfinite(values).all():
        raise FileError(f"The spectral axis {name!r} of {container.path} has missing values.")
    attrs = {k: v for k, v in centres.attrs.items() if k not in ("unit", "Units", "bounds")}
    stated = next(
        (centres.attrs[k] for k in ("units", "unit", "Units") if k in centres.attrs), None
    )
    if units is not None and attrs.pop(GUESSED, None):
        stated = None
    hint = f"{name} {attrs.get('standard_name', '')}".strip()
    axis = spectral_coordinate(values, stated=stated, units=units, name=hint)
    axis.attrs = attrs | axis.attrs
    return axis


def _stored_axis(container: Container, place: Location) -> tuple[Hashable, xr.Variable | None]:
    """The name and values of the centres. Those in an attribute outrank mere band numbers."""
    dataset = container.groups[place.group]
    attrs = container.groups[ROOT].attrs | dataset.variables[place.name].attrs
    in_attrs = _listed_centres(attrs, dataset.sizes[place.dim])
    if place.axis is None or (in_attrs and str(place.axis[1]).lower() in BAND_NAMES):
        return in_attrs or ("", None)
    group, name = place.axis
    return name, _decoded(container, group, name)


def _listed_centres(attrs: dict[Any, Any], size: int) -> tuple[str, xr.Variable] | None:
    """Files converted from ENVI keep the axis in an attribute."""
    for name, kind in PHYSICAL_NAMES.items():
        values = np.asarray(attrs.get(name, ""))
        if name.startswith(kind) and values.shape == (size,) and values.dtype.kind in "iuf":
            unit = attrs.get(f"{kind}_units")
            return name, xr.Variable(BAND, values, {"units": unit} if unit else {})
    return None


def _companions(container: Container, place: Location) -> Iterator[tuple[Hashable, xr.Variable]]:
    """The variables that describe these spectra or their bands, nearest group first."""
    home = container.groups[place.group]
    sizes = home.variables[place.name].sizes
    for group in related_groups(container, place.group, place.dim):
        dataset = container.groups[group]
        for name, variable in dataset.variables.items():
            if name == place.name or any(sizes.get(d) != n for d, n in variable.sizes.items()):
                continue
            if (group, name) == place.axis and variable.dtype.kind in "iuf":
                continue
            if not variable.ndim and group not in (place.group, ROOT):
                continue
            per_band = variable.ndim == 1 and (len(sizes) > 1 or str(name).lower() in BAND_METADATA)
            if place.dim not in variable.dims or name in dataset.coords or per_band:
                yield name, _decoded(container, group, name)


def _decoded(container: Container, group: str, name: Hashable) -> xr.Variable:
    """Unpacked, and with times as times where their units can be understood."""
    stored = container.groups[group].variables[name]
    variable = stored.to_base_variable().drop_encoding()
    unwritten = getattr(container.sources.get((group, name)), "unwritten", None)
    if unwritten is not None:
        # Whole numbers become floats only where one is seen to be missing.
        is_lazy = variable.chunks is not None
        if variable.dtype.kind == "f" if is_lazy else (variable.values == unwritten).any():
            variable.attrs["_FillValue"] = variable.dtype.type(unwritten)
    if {"scale_factor", "add_offset", "_Unsigned"} & variable.attrs.keys():
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _RANGE_ATTRS}
    dataset = xr.Dataset({"": variable})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            decoded = xr.decode_cf(dataset, concat_characters=False, decode_coords=False)
        except (ValueError, OverflowError, TypeError):
            decoded = xr.decode_cf(dataset, concat_characters=False, decode_times=False)
    result = decoded.variables[""]
    result = result if result.chunks is not None else result.load()
    result.encoding = {k: v for k, v in result.encoding.items() if "flag_values" in result.attrs}
    result.encoding |= {k: v for k, v in stored.encoding.items() if k == ENUM}
    return result


def _packing(container: Container, place: Location, coords: dict[Hashable, xr.Variable]) -> Packing:
    """Takes the gains and offsets by band, where there are such, out of `coords`."""
    good = coords.get("good_band")
    attrs = container.groups[place.group].variables[place.name].attrs
    source = container.sources[place.group, place.name]
    dtype = source.dtype.newbyteorder("=")

    def numbers(name: str, most: int | None = None) -> list[Any]:
        try:
            values = np.ravel(attrs.get(name, []))
            values = values if values.dtype.kind in "iuf" else values.astype(float)
        except (TypeError, ValueError):
            values = None
        if values is None or values.size > (most or values.size):
            raise FileError(
                f"The {name} of {place} in {container.path} is {attrs[name]!r}, not a number. "
                "mask_and_scale=False gives the stored values."
            )
        return values.tolist()

    no_data = numbers("_FillValue") + numbers("missing_value")
    if "_FillValue" not in attrs and dtype.kind == "f":
        no_data.append(_DEFAULT_FILL)
    (gain,), (offset,) = numbers("scale_factor", 1) or [1], numbers("add_offset", 1) or [0]
    if kind := meant_kind(attrs, dtype):  # writers give no-data with either sign
        meant = np.dtype(f"{kind}{dtype.itemsize}")
        no_data += [value.view(dtype) for value in storable(no_data, meant)]
    elif dtype.kind == "i" and gain != 1 and source.unwritten is not None:
        no_data.append(int(source.unwritten))  # unsigned, it is also a saturated count
    by_band = []
    for (attr, name, neutral), stated in zip(BY_BAND, (gain, offset), strict=True):
        if stated == neutral:
            stated = coords.pop(name).values if attr in attrs and name in coords else None
        by_band.append(stated)
    return Packing(
        no_data=storable(dict.fromkeys(no_data), dtype),
        gain=by_band[0],
        offset=by_band[1],
        good=None if good is None else good.values,
        kind=kind,
    )
