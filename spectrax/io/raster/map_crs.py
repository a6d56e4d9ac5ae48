"""The coordinate reference system: a scalar variable, named as in CF and rioxarray."""

import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import xarray as xr

from spectrax.base.errors import warn

CRS = "spatial_ref"
_SIGNS = frozenset({"crs_wkt", CRS, "grid_mapping_name", "GeoTransform"})
_UNITS = {
    **dict.fromkeys(("meter", "metre", "meters"), "m"),
    **dict.fromkeys(("kilometer", "kilometre"), "km"),
    **dict.fromkeys(("foot_us", "us survey foot"), "US_survey_foot"),
}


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


def axis_attrs(geographic: bool, unit: str | None) -> tuple[dict[str, str], ...]:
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
