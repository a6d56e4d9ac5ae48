"""Map position in NetCDF and Zarr, as CF and GDAL want it."""

from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.base.errors import warn
from spectrax.io.raster.map_position import (
    crs_name,
    current_transform,
    is_geographic,
    map_unit,
    parsed_transform,
    pixel_centres,
    stated_wkt,
    transform_text,
)
from spectrax.labels.image_plane import mapped_dims, plane_dims

# GDAL's Zarr driver looks for the coordinate system in this attribute alone.
GDAL_ZARR_CRS = "_CRS"


def with_pixel_centres(spectra: xr.DataArray) -> xr.DataArray:
    """An image that only a GeoTransform places gets coordinates, which then follow a crop."""
    name, plane = crs_name(spectra), spectra.dims[:2]
    if name is None or spectra.ndim != 3 or {*plane, "xc", "yc"} & spectra.coords.keys():
        return spectra
    transform = parsed_transform(spectra[name].attrs.get("GeoTransform"))
    if transform is None or plane_dims(spectra) not in ((), plane):
        return spectra
    wkt = stated_wkt(spectra[name].attrs)
    centres = pixel_centres(transform, spectra.variable, is_geographic(wkt), map_unit(wkt))
    return spectra.assign_coords(centres)


def with_current_position(dataset: xr.Dataset) -> xr.Dataset:
    """With nothing left that describes the grid as it was before a crop, a stride or a flip."""
    dataset, name = dataset.copy(), crs_name(dataset)
    plane = mapped_dims(dataset)
    axes = [dataset.variables[dim] for dim in plane if dim in dataset.coords]
    for axis in axes:  # GDAL trusts this more than the values
        stated = np.ravel(axis.attrs.get("actual_range", []))
        if stated.size and axis.size and set(stated) != {axis.values.min(), axis.values.max()}:
            del axis.attrs["actual_range"]
    if name is None or not plane or any("scale_factor" in axis.attrs for axis in axes):
        return dataset
    crs = dataset.variables[name].attrs
    if not ("[" in stated_wkt(crs) or {"GeoTransform", "grid_mapping_name"} & crs.keys()):
        return dataset
    located = dataset.set_coords([n for n in ("xc", "yc") if n in dataset])
    if transform := current_transform(located, plane, crs):
        crs["GeoTransform"] = transform_text(transform)
        if not stated_wkt(crs) and "grid_mapping_name" not in crs:
            crs["crs_wkt"] = 'LOCAL_CS["Arbitrary"]'  # GDAL reads no GeoTransform without a system
    elif crs.pop("GeoTransform", None) is not None and not axes and "xc" not in dataset:
        warn(
            "The image has no coordinates to show that its GeoTransform still holds, so that is "
            "left out. sx.open_spectra gives them."
        )
    for variable in dataset.data_vars.variables.values():
        if set(plane) <= set(variable.dims) and "grid_mapping" not in variable.encoding:
            variable.attrs.setdefault("grid_mapping", name)
    return dataset


def interleaved(dataset: xr.Dataset, interleave: str) -> xr.Dataset:
    """Bands first for "bsq", as GDAL takes the last two dimensions for the image; else last."""
    plane, result = plane_dims(dataset), dataset.copy()
    for name, variable in dataset.variables.items():
        inner = [dim for dim in variable.dims if str(dim).lower() not in SPECTRAL_NAMES]
        inner = list(plane) if plane and set(plane) <= set(variable.dims) else inner
        outer = [dim for dim in variable.dims if dim not in inner]
        order = (*outer, *inner) if interleave == "bsq" else (*inner, *outer)
        if order != variable.dims:
            (result.coords if name in dataset.coords else result)[name] = variable.transpose(*order)
    return result


def gdal_zarr_attrs(dataset: xr.Dataset, variable: xr.Variable) -> dict[str, Any]:
    name = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
    wkt = stated_wkt(dataset[name].attrs) if isinstance(name, str) and name in dataset else ""
    return {GDAL_ZARR_CRS: {"wkt": wkt}} if "[" in wkt else {}
