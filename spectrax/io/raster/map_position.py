"""Where an image lies: its grid of pixels, and its coordinate reference system.

GDAL's six numbers become the coordinates of pixel centres. Those follow every crop, stride and
flip, so they alone say where an image lies. The system is a scalar variable, named as in CF and
rioxarray.
"""

import re
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.base.errors import warn
from spectrax.io.block_source import BlockSource, Key, as_dask, on_demand
from spectrax.labels.image_plane import mapped_dims, plane_dims

# x of the first pixel's outer corner, its step along a row and down a column, then the same of y.
Transform = tuple[float, ...]
_TOLERANCE = 0.02  # of a pixel
# Assumed for longitudes and latitudes that name no datum.
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
CRS = "spatial_ref"
_SIGNS = frozenset({"crs_wkt", CRS, "grid_mapping_name", "GeoTransform"})
_UNITS = {
    **dict.fromkeys(("meter", "metre", "meters"), "m"),
    **dict.fromkeys(("kilometer", "kilometre"), "km"),
    **dict.fromkeys(("foot_us", "us survey foot"), "US_survey_foot"),
}
# GDAL's Zarr driver looks for the coordinate system in this attribute alone.
GDAL_ZARR_CRS = "_CRS"
# Holds the GeoTransform where GDAL must not see it. A crop to one row needs the size of a pixel.
_UNFLIPPED = "unflipped_transform"


class _Plane(BlockSource):
    """One map coordinate of a rotated image, worked out when it is needed."""

    def __init__(self, shape: tuple[int, ...], corner: float, across: float, down: float) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float64)
        self.identity = (shape, corner, across, down)

    def read(self, key: Key) -> np.ndarray:
        _, corner, across, down = self.identity
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in key)
        return corner + across * columns + down * rows[:, None]


def pixel_centres(
    transform: Transform, image: xr.Variable, geographic: bool, unit: str | None
) -> dict[Hashable, xr.Variable]:
    """A coordinate for the rows and the columns of a (y, x, band) image.

    A rotated image gets 2-D `xc` and `yc` instead, in its own chunks.
    """
    (y, x), shape, attrs = image.dims[:2], image.shape[:2], _axis_attrs(geographic, unit)
    east, north = transform[:3], transform[3:]
    if east[2] or north[1]:
        wrap: Any = partial(as_dask, chunks=image.chunks[:2]) if image.chunks else on_demand
        return {
            "xc": xr.Variable((y, x), wrap(_Plane(shape, *east)), attrs[0]),
            "yc": xr.Variable((y, x), wrap(_Plane(shape, *north)), attrs[1]),
        }
    return {
        x: xr.Variable((x,), east[0] + east[1] * (np.arange(shape[1]) + 0.5), attrs[0]),
        y: xr.Variable((y,), north[0] + north[2] * (np.arange(shape[0]) + 0.5), attrs[1]),
    }


def transform_text(transform: Transform) -> str:
    return " ".join(repr(float(number)) for number in transform)


def parsed_transform(text: Any) -> Transform | None:
    try:
        numbers = np.array(text.replace(",", " ").split() if isinstance(text, str) else text, float)
    except (TypeError, ValueError):
        return None
    if numbers.shape != (6,) or not (np.abs(numbers) < 1e15).all():
        return None
    return tuple(numbers.tolist()) if numbers[1] * numbers[5] != numbers[2] * numbers[4] else None


def position_to_store(image: xr.DataArray) -> tuple[Transform | None, dict[Any, Any]]:
    """The grid of a (y, x, band) image, and the attributes of its coordinate system."""
    name = crs_name(image)
    crs = {} if name is None else image[name].attrs
    x = image.coords.get(image.dims[1])
    if not crs and x is not None and str(x.attrs.get("units")).lower().startswith("degrees_e"):
        crs = {CRS: _WGS84}
    transform = current_transform(image, image.dims[:2], crs)
    if transform is None and crs:
        warn(
            "The pixels' coordinates are missing or not evenly spaced, so the file has no map "
            "position. NetCDF keeps any coordinates."
        )
    return transform, crs


def current_transform(
    obj: xr.DataArray | xr.Dataset, plane: Sequence[Hashable], crs: Mapping[Any, Any]
) -> Transform | None:
    """The grid that the coordinates lie on, if they do."""
    y, x = plane
    rotated = all(n in obj.coords and set(obj[n].dims) == {y, x} for n in ("xc", "yc"))
    names = ("xc", "yc") if rotated else (x, y)
    if not all(n in obj.coords and obj[n].dtype.kind in "iuf" and obj[n].size for n in names):
        return None
    # For each coordinate, its first and last row, and its first and last column.
    whole = [
        obj[name].variable.to_base_variable().set_dims({d: obj.sizes[d] for d in plane})
        for name in names
    ]
    edges = xr.Dataset(
        {
            (i, dim): (("edge", dim), values.transpose(other, dim)[[0, -1]].data)
            for i, values in enumerate(whole)
            for dim, other in ((x, y), (y, x))
        }
    ).compute()
    # A single row or column does not show its own spacing.
    stored = parsed_transform(crs.get("GeoTransform", crs.get(_UNFLIPPED))) or (0, 1, 0, 0, 0, -1)
    steps = np.reshape(stored, (2, 3))[:, 1:] * (1.0 if rotated else np.eye(2))
    for j, dim in enumerate((x, y)):
        if obj.sizes[dim] == 1:
            continue
        stated = np.array([edges[i, dim].values for i in range(2)])
        lines = stated.astype(np.float64)
        steps[:, j] = (lines[:, 0, -1] - lines[:, 0, 0]) / (obj.sizes[dim] - 1)
        even = lines[..., :1] + steps[:, j, None, None] * np.arange(obj.sizes[dim])
        rounding = 2 * np.spacing(np.abs(stated).max()) if stated.dtype.kind == "f" else 0
        if not np.abs(lines - even).max() <= _TOLERANCE * np.hypot(*steps[:, j]) + rounding:
            return None
    corner = np.array([edges[i, x].values[0, 0] for i in range(2)]) - steps.sum(axis=1) / 2
    # CF lets the coordinates be in kilometres while their system is in metres.
    in_km = obj[names[0]].attrs.get("units") == "km" and map_unit(stated_wkt(crs)) in ("m", None)
    scale = 1000 if in_km and (stated_wkt(crs) or "grid_mapping_name" in crs) else 1
    return parsed_transform(scale * np.column_stack([corner, steps]).ravel())


def crs_name(obj: xr.DataArray | xr.Dataset) -> Hashable | None:
    """The variable that `grid_mapping` names or, since arithmetic can drop that, the only such."""
    is_dataset = isinstance(obj, xr.Dataset)
    variables = obj.variables if is_dataset else obj.coords.variables
    for array in obj.data_vars.values() if is_dataset else [obj]:
        stated = str(array.attrs.get("grid_mapping", array.encoding.get("grid_mapping")))
        if (name := stated.partition(":")[0]) in variables:
            return name
    found = [n for n, v in variables.items() if not v.ndim and _SIGNS & v.attrs.keys()]
    return found[0] if len(found) == 1 else None


def crs_attrs(wkt: str) -> dict[str, Any]:
    """The text itself and, with pyproj, CF's name and parameters for it."""
    described = _with_pyproj(lambda crs: crs.from_wkt(wkt).to_cf()) or {}
    return {**described, "crs_wkt": wkt, CRS: wkt}


def stated_wkt(crs: Mapping[Any, Any]) -> str:
    return str(crs.get("crs_wkt", crs.get(CRS, ""))).strip()


def wkt_to_store(crs: Mapping[Any, Any], old_form: bool = False) -> str:
    """Well-known text for a grid mapping. `old_form` asks for version 1, which ENVI needs."""
    wkt = stated_wkt(crs)
    problem = ""
    if not wkt and "grid_mapping_name" in crs:
        wkt = _with_pyproj(lambda system: system.from_cf(dict(crs)).to_wkt()) or ""
        problem = "" if wkt else "is left out"
    if old_form and re.match(r"[A-Z]+CRS\[", wkt):
        older = _with_pyproj(lambda system: system.from_wkt(wkt).to_wkt("WKT1_GDAL"))
        wkt, problem = older or wkt, "" if older else "may not be understood by other programs"
    if problem:
        warn(
            f"The coordinate system cannot be translated for this format, so it {problem}. "
            "Install the 'geotiff' extra if you lack it, or save to NetCDF."
        )
    return re.sub(r"\s*\n\s*", "", wkt)


def is_geographic(wkt: str) -> bool:
    return wkt.upper().startswith("GEOG")


def map_unit(wkt: str) -> str | None:
    """The last unit in the text is that of the map's axes."""
    units = re.findall(r'UNIT\["([^"]*)"', wkt.partition("VERT")[0])
    return _UNITS.get(units[-1].lower(), units[-1].lower()) if units else None


def _axis_attrs(geographic: bool, unit: str | None) -> tuple[dict[str, str], ...]:
    """For x and for y."""
    if geographic and (unit or "degree").startswith("degree"):
        return (
            {"standard_name": "longitude", "units": "degrees_east"},
            {"standard_name": "latitude", "units": "degrees_north"},
        )
    if unit is None:
        return {}, {}
    unit = _UNITS.get(unit, unit)
    names = (
        ("longitude", "latitude") if geographic else [f"projection_{a}_coordinate" for a in "xy"]
    )
    return tuple({"standard_name": name, "units": unit} for name in names)


def _with_pyproj(call: Callable[[Any], Any]) -> Any:
    """None where pyproj is absent, or does not know the system."""
    try:
        import pyproj
    except ImportError:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about parameters that CF has no name for
            return call(pyproj.CRS)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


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
    transform, stated = current_transform(located, plane, crs), crs.pop("GeoTransform", None)
    crs.pop(_UNFLIPPED, None)
    if transform:
        is_flipped = _gdal_flips(dataset, plane, transform)
        crs[_UNFLIPPED if is_flipped else "GeoTransform"] = transform_text(transform)
        if not stated_wkt(crs) and "grid_mapping_name" not in crs:
            crs["crs_wkt"] = 'LOCAL_CS["Arbitrary"]'  # GDAL reads no GeoTransform without a system
    elif stated is not None and not axes and "xc" not in dataset:
        warn(
            "The image has no coordinates to show that its GeoTransform still holds, so that is "
            "left out. sx.open_spectra gives them."
        )
    for variable in dataset.data_vars.variables.values():
        if set(plane) <= set(variable.dims) and "grid_mapping" not in variable.encoding:
            variable.attrs.setdefault("grid_mapping", name)
    return dataset


def _gdal_flips(dataset: xr.Dataset, plane: Sequence[Hashable], transform: Transform) -> bool:
    """Whether GDAL shows the last row of the NetCDF first, as it does where y ascends.

    GDAL 3.12.2 then takes a GeoTransform for that of the flipped rows, where other programs take
    it for that of the stored ones. Without one, all go by the coordinates. But GDAL needs it for
    a single row or column, and for coordinates that it does not recognise.
    """
    is_south_up = transform[5] > 0 and not (transform[2] or transform[4])
    if not is_south_up or not all(d in dataset.coords and dataset.sizes[d] > 1 for d in plane):
        return False

    def is_known(dim: Hashable, axis: str, angle: str, side: str) -> bool:
        said = {key: str(value).lower() for key, value in dataset.variables[dim].attrs.items()}
        name, unit = said.get("standard_name"), said.get("units")
        return (
            said.get("axis") == axis
            or name == f"projection_{axis}_coordinate"
            or unit in (f"degrees_{side}", f"degree_{side}", f"degrees_{side[0]}")
            or (unit != "m" and angle in (name, said.get("long_name")))
        )

    return tuple(plane) in (("lat", "lon"), ("latitude", "longitude")) or (
        is_known(plane[0], "y", "latitude", "north")
        and is_known(plane[1], "x", "longitude", "east")
    )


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
