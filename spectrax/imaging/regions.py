"""Label images from rectangles, polygons and GeoJSON."""

import json
import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import listed, require, shown
from spectrax.base.errors import ArgumentError, DataError, FileError, reading, warn
from spectrax.io.paths import local_file
from spectrax.io.raster.map_position import is_geographic, position_to_store, wkt_to_store
from spectrax.labels.flags import region_flags
from spectrax.labels.image_plane import (
    blank_image,
    centres_along,
    in_range,
    plane_of,
    range_argument,
)
from spectrax.labels.intake import taken_in
from spectrax.labels.results import only_variable, per_spectrum_dataset

# A rectangle's ranges by dimension, or a polygon's rings of (x, y) corners, holes included.
Shape = Mapping[Hashable, Any] | list[np.ndarray]
Pixels = tuple[np.ndarray, np.ndarray]


def regions(obj: xr.DataArray | xr.Dataset, shapes: Any, by: str | None) -> xr.DataArray:
    image = blank_image(obj, plane_of(obj, "regions"))
    centres = [centres_along(image, dim) for dim in image.dims]
    system = getattr(shapes, "crs", None)
    shapes = getattr(shapes, "__geo_interface__", shapes)
    if isinstance(shapes, str | os.PathLike):
        shapes = _read(shapes)
    if isinstance(shapes, Mapping) and isinstance(shapes.get("type"), str):
        named, stated = _from_geojson(shapes, by)
        centres = _placed(named, image, system or stated) or centres
    elif isinstance(shapes, Mapping) and by is None:
        named = {str(name): _shapes(name, given) for name, given in shapes.items()}
    else:
        raise ArgumentError(
            "shapes must be a dict from names to rectangles or polygons, or GeoJSON, which alone "
            f"takes by=; got {shown(shapes)}."
        )
    labels, overlapping, drawn = np.zeros(image.shape, np.int32), set(), set()
    for label, (name, own) in enumerate(named.items(), 1):
        for shape in own:
            rows, columns = _inside(shape, image.dims, centres)
            if not np.isin(labels[rows, columns], (0, label)).all():
                overlapping.add(name)
            labels[rows, columns] = label
            drawn |= {name} if rows.size else set()
    if not drawn:
        x_and_y = ((dim, centres_along(image, dim)) for dim in reversed(image.dims))
        spans = ", ".join(f"{d} {c.min():g} to {c.max():g}" for d, c in x_and_y)
        raise DataError(
            f"No region holds the centre of a pixel. The image's coordinates are {spans}, and a "
            "polygon's corners are (x, y) in those."
        )
    if empty := [name for name in named if name not in drawn]:
        warn(f"{len(empty)} regions hold the centre of no pixel, such as {listed(empty[:5])}.")
    if overlapping:
        warn(f"{listed(sorted(overlapping)[:5])} overlap earlier regions, and take those pixels.")
    variables = {"label": (labels, {"long_name": "region", **region_flags(list(named))})}
    return only_variable(per_spectrum_dataset(image, None, variables, "regions"))


def spanned_by(rectangle: Mapping[Hashable, Any], dim: Hashable, centres: np.ndarray) -> np.ndarray:
    """The positions along `dim` that a rectangle holds: all, if it gives no range for it."""
    return np.flatnonzero(in_range(centres, *range_argument(dim, rectangle.get(dim, slice(None)))))


def _shapes(name: Any, given: Any) -> list[Shape]:
    """A region's rectangles and polygons, in whatever form it was given."""
    if isinstance(given := getattr(given, "__geo_interface__", given), Mapping):
        return list(_polygons(given)) if isinstance(given.get("type"), str) else [given]
    if (ring := _ring(given)) is not None:
        return [[ring]]
    parts = given if isinstance(given, list | tuple) else []
    if parts and all(isinstance(part, Mapping) or _ring(part) is not None for part in parts):
        return [shape for part in parts for shape in _shapes(name, part)]
    raise ArgumentError(
        f"The region {name!r} must be a rectangle such as {{'x': (10, 20), 'y': (5, 15)}}, a "
        f"polygon of three or more (x, y) corners, or a list of those; got {shown(given)}."
    )


def _ring(corners: Any) -> np.ndarray | None:
    """A height beside x and y is allowed, as in GeoJSON."""
    values = taken_in(corners).values
    if values.ndim != 2 or values.dtype.kind not in "iuf" or values.shape[1] not in (2, 3):
        return None
    return values[:, :2].astype(float) if len(values) > 2 and np.isfinite(values).all() else None


def _inside(shape: Shape, dims: tuple[Hashable, ...], centres: list[np.ndarray]) -> Pixels:
    """The rows and columns of the pixels whose centres a shape holds."""
    if not isinstance(shape, Mapping):
        return _in_polygon(shape, *centres)
    if not shape or not set(shape) <= set(dims):
        raise ArgumentError(f"A rectangle gives ranges of {listed(dims)}, got {shown(shape)}.")
    rows, columns = (spanned_by(shape, dim, own) for dim, own in zip(dims, centres, strict=True))
    return np.repeat(rows, columns.size), np.tile(columns, rows.size)


def _in_polygon(rings: list[np.ndarray], y: np.ndarray, x: np.ndarray) -> Pixels:
    """By the even-odd rule. A centre on an edge that two polygons share goes to just one."""
    start, end = np.concatenate(rings), np.concatenate([np.roll(r, -1, axis=0) for r in rings])
    rows, columns = (
        np.flatnonzero((c >= start[:, i].min()) & (c <= start[:, i].max()))
        for c, i in ((y, 1), (x, 0))
    )
    columns = columns[np.argsort(x[columns])]
    crossings = np.zeros((rows.size, columns.size + 1), np.uint8)
    for a, b in zip(start, end, strict=True):
        (x0, y0), (x1, y1) = (a, b) if a[1] < b[1] else (b, a)
        crossed = np.flatnonzero((y[rows] >= y0) & (y[rows] < y1))
        at = x0 + (y[rows[crossed]] - y0) * (x1 - x0) / ((y1 - y0) or 1)
        crossings[crossed, np.searchsorted(x[columns], at)] ^= 1
    i, j = np.nonzero(np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1])
    return rows[i], columns[j]


def _read(file: Any) -> Any:
    """The content of a GeoJSON file."""
    with local_file(file, "GeoJSON") as path, reading(path):
        content = path.read_bytes()
    try:
        found = json.loads(content)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise FileError(f"{file} is not GeoJSON. Export the shapes in that format.")
    return found


def _from_geojson(content: Mapping[str, Any], by: str | None) -> tuple[dict[str, list], Any]:
    """The polygons by name, and the coordinate system that older files may state."""
    try:
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        about = [{"id": f.get("id"), **(f.get("properties") or {})} for f in features]
        geometries = [f["geometry"] if f["type"] == "Feature" else f for f in features]
        system = (content.get("crs") or {}).get("properties", {}).get("name")
    except (AttributeError, KeyError, TypeError):
        raise ArgumentError("The GeoJSON is damaged: it has no list of features.") from None
    keys = [k for k in (about[0] if about else ()) if all(a.get(k) is not None for a in about)]
    if by is not None and by not in keys:
        raise ArgumentError(f"Not every feature has the property {by!r}; all have {listed(keys)}.")
    by = by or next((k for known in ("name", "id") for k in keys if k.lower() == known), None)
    named: dict[str, list] = {}
    for number, (own, geometry) in enumerate(zip(about, geometries, strict=True), 1):
        named.setdefault(str(own[by] if by else number), []).extend(_polygons(geometry))
    return named, system


def _polygons(geometry: Any) -> list[list[np.ndarray]]:
    """Each polygon of a GeoJSON geometry as its rings of corners."""
    kind = geometry.get("type") if isinstance(geometry, Mapping) else None
    if kind not in ("Polygon", "MultiPolygon"):
        raise ArgumentError(f"A region must be a Polygon or a MultiPolygon, got {shown(kind)}.")
    corners = geometry.get("coordinates")
    try:
        found: Any = [[*map(_ring, p)] for p in ([corners] if kind == "Polygon" else corners)]
    except TypeError:
        found = [[]]
    if not all(rings and all(ring is not None for ring in rings) for rings in found):
        raise ArgumentError(f"A {kind}'s rings need three or more corners, got {shown(corners)}.")
    return found


def _placed(named: dict[str, list], image: xr.DataArray, system: Any) -> list[np.ndarray] | None:
    """Move the corners to where the image is. Gives the pixels' centres if those change too."""
    grid, crs = position_to_store(image.expand_dims("_band", -1))
    wkt, rings = wkt_to_store(crs), [r for own in named.values() for rings in own for r in rings]
    # GeoJSON is in degrees, unless it says otherwise or cannot be.
    if system is None and wkt and not is_geographic(wkt):
        system = "OGC:CRS84" if all((np.abs(r) <= (180, 90)).all() for r in rings) else None
    if system is not None and wkt:
        pyproj = require("pyproj", "geotiff", "Placing GeoJSON on a projected image")
        try:
            move = pyproj.Transformer.from_crs(system, wkt, always_xy=True).transform
        except pyproj.exceptions.ProjError as error:
            raise ArgumentError(f"The shapes' coordinate system is unknown: {error}") from None
        for ring in rings:
            ring[:] = np.nan_to_num(np.column_stack(move(*ring.T)), posinf=1e30)
    if grid is None:
        return None
    matrix = np.reshape(grid, (2, 3))  # it also holds a rotation, and kilometres
    for ring in rings:
        ring[:] = np.linalg.solve(matrix[:, 1:], (ring - matrix[:, 0]).T).T
    return [np.arange(size) + 0.5 for size in image.shape]
