"""ENVI's map info as coordinates, and back. It is read as GDAL reads it.

A coordinate system that a header gives only by name is written out in well-known text and in CF.
"""

import math
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.errors import warn
from spectrax.io.cells import as_number
from spectrax.io.envi.header import ESCAPES_FIELD, Header
from spectrax.io.raster.map_position import (
    CRS,
    Transform,
    crs_attrs,
    is_geographic,
    map_unit,
    parsed_transform,
    pixel_centres,
    position_to_store,
    transform_text,
    wkt_to_store,
)

# Our own field, for a grid that 'map info' cannot describe.
TRANSFORM_FIELD = "pixel to map transform"
# Our own rotated files without this field have pixels with right angles, whatever their shape.
ROTATION_FIELD = "rotation convention"
_PER_DEGREE = {"minutes": 60, "seconds": 3600}

_GEOGRAPHIC = "Geographic Lat/Lon"
_METRES_IN = {"meters": 1, "km": 1000, "feet": 0.3048, "yards": 0.9144, "miles": 1609.344}


def map_coordinates(header: Header, image: xr.Variable) -> dict[Hashable, xr.Variable]:
    """The coordinate system, and the pixel centres."""
    wkt, items = header.text("coordinate system string"), header.texts("map info")
    attrs = crs_attrs(wkt) if wkt else {}
    geographic, unit = is_geographic(wkt), map_unit(wkt)
    transform = None if items else parsed_transform(header.raw(TRANSFORM_FIELD))
    if items:
        options = {
            k.strip(): v.strip() for k, _, v in (i.lower().partition("=") for i in items) if v
        }
        geographic |= items[0].lower().startswith("geographic")
        stated = options.get("units")
        per_degree = _PER_DEGREE.get(stated or "", 1) if geographic else 1
        transform = _transform_from_items(
            header, [*items[1:7], options.get("rotation", "0")], per_degree
        )
        applied = ("rotation", "units") if per_degree != 1 else "rotation"
        projection = [items[0], *(i for i in items[7:] if not i.lower().startswith(applied))]
        attrs = attrs or _named_system(projection, header.texts("projection info"), stated)
        if transform and not (wkt and _is_unnamed(items[0])):
            attrs["envi_projection"] = ", ".join(projection)
        if geographic:
            unit = stated if stated == "radians" else unit
        else:
            unit = stated or unit or (None if _is_unnamed(items[0]) else "m")
    if transform is None:
        return {CRS: xr.Variable((), 0, attrs)} if attrs else {}
    crs = xr.Variable((), 0, attrs | {"GeoTransform": transform_text(transform)})
    return {CRS: crs, **pixel_centres(transform, image, geographic, unit)}


def _is_unnamed(projection: str) -> bool:
    return projection.lower() in ("arbitrary", "pixel based")


def _transform_from_items(header: Header, items: list[str], per_degree: int) -> Transform | None:
    numbers = [n for n in map(as_number, items) if n is not None and abs(n) < 1e15]
    if len(numbers) != 7 or 0 in numbers[4:6]:
        warn(f"The 'map info' of {header.path} cannot be understood, so there is no x or y.")
        return None
    column, row, east, north, width, height, degrees = numbers
    # The tie point counts from 1 at the upper left corner.
    east, north = east - (column - 1) * width, north + (row - 1) * height
    right_angles = ESCAPES_FIELD in header.fields and ROTATION_FIELD not in header.fields
    if abs(degrees) == 180 and not right_angles:  # GDAL's way to say that south is up
        height, degrees = -height, 0
    if degrees % 360 and (
        (column, row) != (1, 1) or not math.isclose(abs(width), abs(height), rel_tol=1e-6)
    ):
        warn(
            f"{header.path} is rotated, with oblong pixels or a tie point off its corner. Programs "
            "differ on where that lies; the coordinates here are "
            + (
                "those that it was saved with. Save it again for GDAL."
                if right_angles
                else "GDAL's."
            )
        )
    angle = math.radians(degrees) if degrees % 360 else 0  # anticlockwise
    cos, sin = math.cos(angle), math.sin(angle)
    x_down, y_across = (height, width) if right_angles else (width, height)
    steps = (east, width * cos, x_down * sin, north, y_across * sin, -height * cos)
    return tuple(number / per_degree + 0.0 for number in steps)


def map_fields(image: xr.DataArray) -> dict[str, str | list[str]]:
    """Header fields for a (y, x, band) image."""
    transform, crs = position_to_store(image)
    wkt = wkt_to_store(crs, old_form=True)
    fields: dict[str, str | list[str]] = {"coordinate system string": wkt}
    if transform is None:
        return fields
    east, x_across, x_down, north, y_across, y_down = transform
    angle = math.atan(x_down / x_across) if x_across else math.pi / 2
    cos, sin = math.cos(angle), math.sin(angle)
    width, height = x_across * cos + x_down * sin, y_across * sin - y_down * cos
    missed = (
        abs(height * sin - y_across) * image.shape[1] + abs(height * cos + y_down) * image.shape[0]
    )
    if missed > 1e-3 * np.hypot(y_across, y_down):
        warn(
            "ENVI's map info cannot describe this grid, which is sheared, or rotated with unequal "
            "steps. Only spectrax will find the file's position. GeoTIFF and NetCDF hold any grid."
        )
        return fields | {TRANSFORM_FIELD: transform_text(transform).split()}
    if angle and width < 0 and height < 0:  # the same grid, without sizes that ENVI may refuse
        width, height, angle = -width, -height, angle - math.copysign(math.pi, angle)
    stated = crs.get("envi_projection")
    first, *rest = str(stated).split(", ") if stated else _envi_names(wkt)
    rotation = [f"rotation={math.degrees(angle):.15g}"] if angle else []
    fields |= {ROTATION_FIELD: "GDAL"} if angle else {}
    numbers = map(repr, (east, north, width, height))
    return fields | {"map info": [first, "1", "1", *numbers, *rest, *rotation]}


class _Datum(NamedTuple):
    """From the EPSG data set."""

    system: str
    name: str
    ellipsoid: str
    radius: float
    inverse_flattening: float
    code: int | None = None


_GRS80 = ("GRS 1980", 6378137, 298.257222101)
_DATUMS = {
    "WGS-84": _Datum("WGS 84", "WGS_1984", "WGS 84", 6378137, 298.257223563, 4326),
    "WGS-72": _Datum("WGS 72", "WGS_1972", "WGS 72", 6378135, 298.26, 4322),
    "North America 1983": _Datum("NAD83", "North_American_Datum_1983", *_GRS80, 4269),
    "North America 1927": _Datum(
        "NAD27", "North_American_Datum_1927", "Clarke 1866", 6378206.4, 294.978698213898, 4267
    ),
    "European 1950": _Datum(
        "ED50", "European_Datum_1950", "International 1924", 6378388, 297, 4230
    ),
    "Ordnance Survey of Great Britain '36": _Datum(
        "OSGB36", "OSGB_1936", "Airy 1830", 6377563.396, 299.3249646, 4277
    ),
    "Geocentric Datum of Australia 1994": _Datum(
        "GDA94", "Geocentric_Datum_of_Australia_1994", *_GRS80, 4283
    ),
}
# 'projection info' has a code, the ellipsoid's two radii, the latitude and longitude of the
# origin, the false easting and northing, and then any scale factor or two standard parallels.
# For each code: the names in well-known text and in CF, CF's name for the longitude, and how
# many of the further numbers it has.
_METHODS = {
    3: ("Transverse_Mercator", "transverse_mercator", "central_meridian", 1),
    4: ("Lambert_Conformal_Conic_2SP", "lambert_conformal_conic", "central_meridian", 2),
    9: ("Albers_Conic_Equal_Area", "albers_conical_equal_area", "central_meridian", 2),
    11: ("Lambert_Azimuthal_Equal_Area", "lambert_azimuthal_equal_area", "projection_origin", 0),
    12: ("Azimuthal_Equidistant", "azimuthal_equidistant", "projection_origin", 0),
}


def _named_system(projection: list[str], info: list[str], unit: str | None) -> dict[str, Any]:
    """The attributes of a grid mapping, or none. `projection` is 'map info' less its numbers."""
    name, *rest = (item.lower() for item in projection if "=" not in item or item is projection[0])
    if name.startswith("geographic"):
        datum = _datum_named(rest[0] if rest else "WGS-84")
        if datum is None or unit == "radians":
            return {}
        return _mapping_attrs(
            _geographic_wkt(datum), datum, {"grid_mapping_name": "latitude_longitude"}
        )
    if (unit := unit or "meters") not in _METRES_IN:
        return {}
    if name == "utm" and len(rest) > 1 and rest[0].lstrip("0") in map(str, range(1, 61)):
        zone, south = int(rest[0][-2:]), rest[1] == "south"
        datum = _datum_named(rest[2] if rest[2:] else "North America 1927")  # ENVI's default
        if datum is None:
            return {}
        code = 32600 + 100 * south + zone if (datum.code, unit) == (4326, "meters") else None
        numbers = [0, 6 * zone - 183, 500000, 10_000_000 * south, 0.9996]
        return _projected_attrs(
            f"{datum.system} / UTM zone {zone}{'NS'[south]}", datum, 3, numbers, unit, code
        )
    given = [n for n in map(as_number, info) if n is not None and abs(n) < 1e15]
    if not given or given[0] not in _METHODS or len(given) < 7 + _METHODS[int(given[0])][3]:
        return {}
    datum = next(filter(None, map(_datum_named, [*info, *rest])), None)
    if datum is None:
        if not 0 < given[2] <= given[1]:
            return {}
        flattening = given[1] / (given[1] - given[2]) if given[2] < given[1] else 0
        datum = _Datum("unknown", "unknown", "unknown", given[1], flattening)
    return _projected_attrs(projection[0].replace('"', ""), datum, int(given[0]), given[3:], unit)


def _envi_names(wkt: str) -> list[str]:
    """What 'map info' calls a system, whose full description is in the same header."""
    plain = wkt.replace("_Datum", "")  # as ESRI spells them
    datum = [name for name, d in _DATUMS.items() if f'{d.name.replace("_Datum", "")}"' in plain][:1]
    if is_geographic(wkt):
        return [_GEOGRAPHIC, *datum]
    title = re.match(r'PROJCS\["([^"]+)"', wkt)
    if title and datum and (utm := re.search(r"UTM.zone.([0-9]+)([NS])$", title[1], re.IGNORECASE)):
        return ["UTM", utm[1], "North" if utm[2].upper() == "N" else "South", *datum]
    return [title[1].replace(",", ""), *datum] if title else ["Arbitrary"]


def _datum_named(name: str) -> _Datum | None:
    def key(text: str) -> str:
        return re.sub(r"[\W_]", "", text.lower())

    for known, datum in _DATUMS.items():
        if key(name).startswith(key(known)) or key(name) in (key(datum.system), key(datum.name)):
            return datum
    return None


def _authority(code: int | None) -> str:
    return f',AUTHORITY["EPSG","{code}"]' if code else ""


def _geographic_wkt(datum: _Datum) -> str:
    return (
        f'GEOGCS["{datum.system}",DATUM["{datum.name}",SPHEROID["{datum.ellipsoid}",{datum.radius},'
        f'{datum.inverse_flattening}]],PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]'
        f"{_authority(datum.code)}]"
    )


def _projected_attrs(
    title: str, datum: _Datum, method: int, numbers: list[Any], unit: str, code: int | None = None
) -> dict[str, Any]:
    wkt_name, cf_name, longitude, further = _METHODS[method]
    metres = _METRES_IN[unit]
    east, north = (number / metres if metres != 1 else number for number in numbers[2:4])
    origin = ("latitude_of_origin", "central_meridian")
    origin = origin if method < 9 else ("latitude_of_center", "longitude_of_center")
    parameters = dict(zip(origin, numbers, strict=False))
    cf = {
        "grid_mapping_name": cf_name,
        "latitude_of_projection_origin": float(numbers[0]),
        f"longitude_of_{longitude}": float(numbers[1]),
        "false_easting": float(east),
        "false_northing": float(north),
    }
    if further == 1:
        parameters["scale_factor"] = cf["scale_factor_at_central_meridian"] = numbers[4]
    elif further == 2:
        parameters |= {"standard_parallel_1": numbers[4], "standard_parallel_2": numbers[5]}
        cf["standard_parallel"] = numbers[4:6]
    parameters |= {"false_easting": east, "false_northing": north}
    listed = "".join(f'PARAMETER["{name}",{value}],' for name, value in parameters.items())
    unit = {"meters": "metre", "km": "kilometre", "feet": "foot"}.get(unit, unit[:-1])
    wkt = (
        f'PROJCS["{title}",{_geographic_wkt(datum)},PROJECTION["{wkt_name}"],{listed}'
        f'UNIT["{unit}",{metres}]{_authority(code)}]'
    )
    return _mapping_attrs(wkt, datum, cf)


def _mapping_attrs(wkt: str, datum: _Datum, cf: dict[str, Any]) -> dict[str, Any]:
    shape = {"semi_major_axis": float(datum.radius), "inverse_flattening": datum.inverse_flattening}
    return {**cf, **shape, "crs_wkt": wkt, CRS: wkt}
