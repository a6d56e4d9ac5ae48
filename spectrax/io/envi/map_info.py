"""ENVI's map info as coordinates, and back. It is read as GDAL reads it."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from spectrax.base.errors import warn
from spectrax.io.cells import as_number
from spectrax.io.envi.header import ESCAPES_FIELD, Header
from spectrax.io.envi.projections import envi_names, named_system
from spectrax.io.raster.map_position import (
    CRS,
    Transform,
    Wrap,
    axis_attrs,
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


def map_coordinates(
    header: Header, shape: tuple[int, ...], wrap: Wrap
) -> dict[Hashable, xr.Variable]:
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
        attrs = attrs or named_system(projection, header.texts("projection info"), stated)
        if transform and not (wkt and _is_unnamed(items[0])):
            attrs["envi_projection"] = ", ".join(projection)
        if geographic:
            unit = stated if stated == "radians" else unit
        else:
            unit = stated or unit or (None if _is_unnamed(items[0]) else "m")
    if transform is None:
        return {CRS: xr.Variable((), 0, attrs)} if attrs else {}
    crs = xr.Variable((), 0, attrs | {"GeoTransform": transform_text(transform)})
    sizes = {"y": shape[0], "x": shape[1]}
    return {CRS: crs, **pixel_centres(transform, sizes, axis_attrs(geographic, unit), wrap)}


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
    first, *rest = str(stated).split(", ") if stated else envi_names(wkt)
    rotation = [f"rotation={math.degrees(angle):.15g}"] if angle else []
    fields |= {ROTATION_FIELD: "GDAL"} if angle else {}
    numbers = map(repr, (east, north, width, height))
    return fields | {"map info": [first, "1", "1", *numbers, *rest, *rotation]}
