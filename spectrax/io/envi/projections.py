"""The coordinate systems that an ENVI header gives by name, in well-known text and in CF."""

import re
from typing import Any, NamedTuple

from spectrax.io.cells import as_number
from spectrax.io.raster.map_position import CRS, is_geographic

GEOGRAPHIC = "Geographic Lat/Lon"
_METRES_IN = {"meters": 1, "km": 1000, "feet": 0.3048, "yards": 0.9144, "miles": 1609.344}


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


def named_system(projection: list[str], info: list[str], unit: str | None) -> dict[str, Any]:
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


def envi_names(wkt: str) -> list[str]:
    """What 'map info' calls a system, whose full description is in the same header."""
    plain = wkt.replace("_Datum", "")  # as ESRI spells them
    datum = [name for name, d in _DATUMS.items() if f'{d.name.replace("_Datum", "")}"' in plain][:1]
    if is_geographic(wkt):
        return [GEOGRAPHIC, *datum]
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
