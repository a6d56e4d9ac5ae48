"""ENVI's map info as coordinates, and back. Names follow CF and rioxarray."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import warn
from spectrax.io.block_source import BlockSource, Key
from spectrax.io.envi.header import Header, as_number

CRS = "spatial_ref"
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


class _Plane(BlockSource):
    """One map coordinate of a rotated image, worked out when it is needed."""

    def __init__(self, shape: tuple[int, ...], corner: float, across: float, down: float) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float64)
        self.identity = (shape, corner, across, down)

    def read(self, key: Key) -> np.ndarray:
        _, corner, across, down = self.identity
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in key)
        return corner + across * columns + down * rows[:, None]


def map_coordinates(
    header: Header, shape: tuple[int, ...], wrap: Callable[[BlockSource], Any]
) -> dict[Hashable, xr.Variable]:
    """Pixel centres as `x` and `y`, or as 2-D `xc` and `yc` where the image is rotated."""
    wkt, items = header.text("coordinate system string"), header.texts("map info")
    if not items:
        return {CRS: xr.Variable((), 0, {"crs_wkt": wkt, CRS: wkt})} if wkt else {}
    options = {k.strip().lower(): v.strip() for k, _, v in (i.partition("=") for i in items) if v}
    given = [as_number(item) for item in (*items[1:7], options.get("rotation", "0"))]
    numbers = [number for number in given if number is not None and abs(number) < 1e15]
    if len(numbers) != 7 or 0 in numbers[4:6]:
        warn(f"The 'map info' of {header.path} cannot be understood, so there is no x or y.")
        return {}
    column, row, east, north, width, height, degrees = numbers
    # The angle is anticlockwise, and the tie point counts from 1 at the upper left corner.
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    steps = (width * cos, height * sin), (width * sin, -height * cos)
    x, y = (
        (tie - (column - 1) * across - (row - 1) * down, across, down)
        for tie, (across, down) in zip((east, north), steps, strict=True)
    )
    projection = [items[0], *(i for i in items[7:] if not i.lower().startswith("rotation"))]
    attrs = {"GeoTransform": " ".join(map(repr, x + y)), "envi_projection": ", ".join(projection)}
    if wkt := wkt or _wkt_of(projection):
        attrs |= {"crs_wkt": wkt, CRS: wkt}
    x_attrs, y_attrs = _axis_attrs(items[0], options.get("units"))
    coords: dict[Hashable, xr.Variable] = {CRS: xr.Variable((), 0, attrs)}
    if degrees % 360:
        coords["xc"] = xr.Variable(("y", "x"), wrap(_Plane(shape, *x)), x_attrs)
        coords["yc"] = xr.Variable(("y", "x"), wrap(_Plane(shape, *y)), y_attrs)
    else:
        coords["x"] = xr.Variable("x", x[0] + x[1] * (np.arange(shape[1]) + 0.5), x_attrs)
        coords["y"] = xr.Variable("y", y[0] + y[2] * (np.arange(shape[0]) + 0.5), y_attrs)
    return coords


def _axis_attrs(projection: str, units: str | None) -> tuple[dict[str, str], ...]:
    if projection.lower().startswith("geographic"):
        return (
            {"standard_name": "longitude", "units": "degrees_east"},
            {"standard_name": "latitude", "units": "degrees_north"},
        )
    if units is None and projection.lower() in ("arbitrary", "pixel based"):
        return {}, {}
    units = "m" if units is None or units.lower() == "meters" else units.lower()
    return tuple({"standard_name": f"projection_{a}_coordinate", "units": units} for a in "xy")


def _wkt_of(projection: list[str]) -> str:
    """The two systems that headers commonly give by name alone."""
    name, *rest = (item.lower().replace(" ", "") for item in projection)
    rest = [item for item in rest if item not in ("units=meters", "units=degrees")]
    if name.startswith("geographic") and rest == ["wgs-84"]:
        return _WGS84
    if name != "utm" or rest[1:] not in (["north", "wgs-84"], ["south", "wgs-84"]):
        return ""
    if rest[0] not in map(str, range(1, 61)):
        return ""
    zone, south = int(rest[0]), rest[1] == "south"
    return (
        f'PROJCS["WGS 84 / UTM zone {zone}{"NS"[south]}",{_WGS84},'
        'PROJECTION["Transverse_Mercator"],PARAMETER["latitude_of_origin",0],'
        f'PARAMETER["central_meridian",{6 * zone - 183}],PARAMETER["scale_factor",0.9996],'
        f'PARAMETER["false_easting",500000],PARAMETER["false_northing",{10_000_000 * south}],'
        f'UNIT["metre",1],AUTHORITY["EPSG","{32600 + 100 * south + zone}"]]'
    )


def map_fields(image: xr.DataArray) -> dict[str, str | list[str]]:
    """Header fields for a (y, x, band) image, from its coordinates so that crops are right."""
    name = image.attrs.get("grid_mapping", image.encoding.get("grid_mapping", CRS))
    crs = image.coords[name].attrs if name in image.coords else {}
    fields: dict[str, str | list[str]] = {}
    if wkt := crs.get("crs_wkt", crs.get(CRS)):
        fields["coordinate system string"] = str(wkt)
    grid = _grid(image, crs)
    if grid is None:
        if crs and any(name in image.coords for name in ("xc", *image.dims[:2])):
            warn("ENVI can only describe an evenly spaced grid, so 'map info' is left out.")
        return fields
    *numbers, degrees = grid
    first, *rest = str(crs.get("envi_projection", "Arbitrary")).split(", ")
    rotation = [f"rotation={degrees:.12g}"] if degrees else []
    return fields | {"map info": [first, "1", "1", *map(repr, numbers), *rest, *rotation]}


def _grid(image: xr.DataArray, crs: dict[str, Any]) -> tuple[float, ...] | None:
    """The upper left corner, the pixel's width and height, and the angle."""
    y, x = image.dims[:2]
    rotated = all(n in image.coords and set(image[n].dims) == {y, x} for n in ("xc", "yc"))
    names = ("xc", "yc") if rotated else (x, y)
    if not all(name in image.coords and image[name].dtype.kind in "iuf" for name in names):
        return None
    # A single row or column does not show its own spacing.
    stored = [as_number(item) or 0.0 for item in str(crs.get("GeoTransform", "")).split()]
    stored = stored if len(stored) == 6 else [0.0, 1.0, 0.0, 0.0, 0.0, -1.0]
    planes = []
    for name, fallbacks in zip(names, (stored[1:3], stored[4:6]), strict=True):
        values, steps = image[name].variable, []
        for dim, other, fallback in ((x, y, fallbacks[0]), (y, x, fallbacks[1])):
            edge = values.isel({other: 0}, missing_dims="ignore").values.astype(np.float64).ravel()
            step = (edge[-1] - edge[0]) / (edge.size - 1) if edge.size > 1 else fallback
            if not np.allclose(np.diff(edge), step, rtol=0.01, atol=1e-12):
                return None
            steps.append(float(step) if dim in values.dims else 0.0)
        centre = float(values.isel(dict.fromkeys(values.dims, 0)).values)
        planes.append((centre - sum(steps) / 2, *steps))
    (east, x_across, x_down), (north, y_across, y_down) = planes
    angle = math.atan2(y_across, x_across) if rotated else 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    width, height = x_across * cos + y_across * sin, x_down * sin - y_down * cos
    return (east, north, width, height, math.degrees(angle)) if width and height else None
