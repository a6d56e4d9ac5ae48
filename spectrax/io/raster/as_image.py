"""Spectra, maps or a class map as the one stack of bands that ENVI and GeoTIFF hold, and back."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import dim_to_store
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, DataError
from spectrax.io.file_labels import CF_ATTRS, DEFAULT_NAME
from spectrax.io.raster.map_position import crs_name
from spectrax.io.unpack import meant_kind
from spectrax.labels.flags import FLAG_ATTRS
from spectrax.labels.image_plane import plane_dims
from spectrax.labels.variables import one_spectral_variable

_NO_CLASS = 255


def bands_last(obj: xr.DataArray | xr.Dataset, kind: str) -> xr.DataArray:
    """As (y, x, band), or as (sample, band). `kind` is the format's name, for messages."""
    if isinstance(obj, xr.Dataset) and (crs := crs_name(obj)) is not None:
        obj = obj.set_coords([crs, *(name for name in ("xc", "yc") if name in obj)])
    if (dim := dim_to_store(obj)) is None:
        obj, dim = _maps_as_bands(obj, kind), "band"
    if isinstance(obj, xr.Dataset):
        try:
            obj = one_spectral_variable(obj, dim=dim)[0]
        except ArgumentError:
            raise ArgumentError(
                f"{kind} holds one array, but the Dataset has {listed(obj.data_vars)}. "
                "Save one of them, or save to NetCDF."
            ) from None
    others = [d for d in obj.dims if d != dim]
    if len(others) > 2:
        raise ArgumentError(
            f"{kind} holds two dimensions beside the bands, but these spectra have "
            f"{listed(others)}. Select from the others, or save to NetCDF."
        )
    obj = _with_meant_sign(obj)
    if not others:
        named = "sample" in obj.coords and not obj["sample"].ndim
        return (obj if named else obj.drop_vars("sample", errors="ignore")).expand_dims("sample")
    plane = plane_dims(obj)
    return obj.transpose(*(plane if set(plane) == set(others) else others), dim)


def _with_meant_sign(array: xr.DataArray) -> xr.DataArray:
    """With whole numbers in the type that `_Unsigned` means, since only NetCDF knows that."""
    if not (kind := meant_kind(array.attrs, array.dtype)):
        return array
    meant = array.copy(deep=False, data=array.data.astype(f"{kind}{array.dtype.itemsize}"))
    del meant.attrs["_Unsigned"]
    for key in {"_FillValue", "missing_value"} & meant.attrs.keys():
        meant.attrs[key] = np.asarray(meant.attrs[key]).astype(meant.dtype)[()]
    return meant


def _maps_as_bands(obj: xr.DataArray | xr.Dataset, kind: str) -> xr.DataArray:
    """Results with no spectral axis as one image, with a named band for each map or layer."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    arrays = [array for array in arrays if array.ndim]
    plane = plane_dims(obj) or min((array.dims[:2] for array in arrays), key=len, default=())
    maps, names, attrs = [], [], dict(obj.attrs)
    for array in arrays:
        extra = [dim for dim in array.dims if dim not in plane]
        if len(plane) != 2 or len(extra) > 1 or array.ndim - len(extra) != 2:
            raise ArgumentError(
                f"{kind} holds spectra or images, but {array.name or 'the array'!r} has the "
                f"dimensions {listed(array.dims)}. Save it to NetCDF or CSV."
            )
        for layer in array.transpose(*extra, *plane) if extra else [array.transpose(*plane)]:
            maps.append(layer.variable)
            names.append(
                " ".join([str(array.name or "map"), *(str(layer[d].item()) for d in extra)])
            )
        if len(arrays) > 1:  # a legend then belongs to one band, and is named after it
            attrs |= {f"{array.name}_{k}": v for k, v in array.attrs.items() if k in FLAG_ATTRS}
    if not maps:
        raise ArgumentError(f"{kind} holds spectra or images, and this has neither.")
    first = arrays[0]
    coords = {name: c for name, c in first.coords.variables.items() if set(c.dims) <= set(plane)}
    image = xr.DataArray(
        xr.Variable.concat(maps, "band").transpose(*plane, "band"),
        coords | {"band_name": ("band", names)},
    )
    image.attrs = attrs | ({"grid_mapping": crs} if (crs := crs_name(first)) else {})
    if len(arrays) == 1:
        image.name, image.encoding = first.name, dict(first.encoding)
        image.attrs |= first.attrs
    return image


def class_bytes(image: xr.DataArray) -> xr.DataArray | None:
    """A class map as bytes, with 255 for no class. None if it is none, or bytes cannot hold it."""
    flags = np.ravel(image.attrs.get("flag_values", []))
    meanings = str(image.attrs.get("flag_meanings", "")).split()
    if image.shape[2:] != (1,) or not 0 < len(meanings) == flags.size or not _fit_in_bytes(flags):
        return None
    if flags.dtype.kind == "f" and np.isnan(flags).any():
        return None
    if image.dtype == np.uint8:
        return image
    if image.attrs.keys() & CF_ATTRS - {"grid_mapping"}:  # stored values keep their own packing
        return None
    if image.chunks is None:
        data = _as_bytes(image.values) if _fit_in_bytes(image.values) else None
    else:  # unseen, but a model's map and one from a file say that they are whole numbers
        is_whole = np.dtype(image.encoding.get("dtype", float)).kind in "iu"
        data = image.data.map_blocks(_as_bytes, dtype=np.uint8) if is_whole else None
    if data is None:
        return None
    gaps = {"_FillValue": _NO_CLASS} if image.dtype.kind == "f" else {}
    return image.copy(deep=False, data=data).assign_attrs(gaps)


def as_spectra(
    values: xr.Variable,
    coords: dict[Hashable, xr.Variable],
    name: str,
    stored: np.dtype,
    no_data: tuple[Any, ...],
) -> xr.DataArray:
    """The stack of bands that a file held in the type `stored`, with its labels."""
    # So that a class map that was read as floats, for its gaps, is saved as whole numbers.
    is_widened = stored.kind in "iu" and values.dtype.kind == "f"
    if "flag_values" in values.attrs and is_widened and no_data:
        values.encoding |= {"dtype": stored.newbyteorder("="), "_FillValue": no_data[0]}
    spectra = xr.Dataset({"": values}, coords)[""]
    spectra.name = DEFAULT_NAME if name in (*coords, *values.dims) else name
    return spectra


def _fit_in_bytes(codes: np.ndarray) -> bool:
    return codes.dtype.kind in "biuf" and bool(
        (np.isin(codes, np.arange(_NO_CLASS)) | np.isnan(codes)).all()
    )


def _as_bytes(codes: np.ndarray) -> np.ndarray:
    if not _fit_in_bytes(codes):
        raise DataError(
            "The class map holds numbers that its flag_values do not list. Make them NaN, or "
            "save to NetCDF."
        )
    return np.where(np.isnan(codes), _NO_CLASS, codes).astype(np.uint8)
