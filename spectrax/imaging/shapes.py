"""The size and form of objects, from their outlines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial import ConvexHull

from spectrax.base.checks import require
from spectrax.labels.results import SAMPLE

# In points of the outline. It evens out the pixels' steps, which add 5% to a circle's perimeter.
_SMOOTHING = 1.0


class _Shape(NamedTuple):
    length: float
    width: float
    perimeter: float
    eccentricity: float
    solidity: float


def shapes_of(rows: np.ndarray, coords: Sequence[xr.DataArray]) -> dict[str, xr.Variable]:
    """Each measure of the objects 0, 1, … in `rows`, whose dimensions have these coordinates."""
    require("skimage", "shapes", "Measuring shapes")
    unit, centres = _ruler(coords)
    shapes = []
    for row, box in enumerate(ndimage.find_objects(rows + 1)):
        around = [
            along[side.start : side.stop + 2] for along, side in zip(centres, box, strict=True)
        ]
        shapes.append(_shape(np.pad(rows[box] == row, 1), around))
    units = (unit, unit, unit, "1", "1")
    return {
        name: xr.Variable(SAMPLE, values, {"units": own})
        for name, values, own in zip(_Shape._fields, np.transpose(shapes), units, strict=True)
    }


def _ruler(coords: Sequence[xr.DataArray]) -> tuple[str, list[np.ndarray]]:
    """The unit of length, and the pixels' centres in it, with one more at either end."""
    unit, *others = {str(coord.attrs.get("units", "")) for coord in coords}
    are_numbers = all(coord.dtype.kind in "iuf" and coord.size > 1 for coord in coords)
    # A degree of longitude is not as long as one of latitude.
    if others or not unit or unit.lower().startswith("deg") or not are_numbers:
        return "pixel", [np.arange(coord.size + 2.0) for coord in coords]
    centres = (coord.values.astype(np.float64) for coord in coords)
    return unit, [np.pad(c - c[0], 1, "reflect", reflect_type="odd") for c in centres]


def _shape(inside: np.ndarray, centres: list[np.ndarray]) -> _Shape:
    from skimage.measure import find_contours

    def placed(points: np.ndarray) -> np.ndarray:
        pairs = zip(points.T, centres, strict=True)
        return np.column_stack([np.interp(at, np.arange(c.size), c) for at, c in pairs])

    contours = find_contours(ndimage.binary_fill_holes(inside), 0.5, fully_connected="high")
    outlines = [placed(contour[:-1]) for contour in contours]
    smooth = [ndimage.gaussian_filter1d(o, _SMOOTHING, axis=0, mode="wrap") for o in outlines]
    edges = [(points, np.roll(points, 1, axis=0)) for points in smooth]
    perimeter = sum(np.hypot(*(a - b).T).sum() for a, b in edges)
    area = sum(abs(a[:, 0] @ b[:, 1] - a[:, 1] @ b[:, 0]) / 2 for a, b in edges)
    solidity = min(1, area / ConvexHull(np.concatenate(smooth)).volume)
    # A pixel is a rectangle and no point, so it has a variance of its own.
    own = np.diag([np.diff(c).mean() ** 2 / 12 for c in centres])
    minor, major = np.linalg.eigvalsh(np.cov(placed(np.argwhere(inside)).T, bias=True) + own)
    length, width = _calipers(np.concatenate(outlines))
    return _Shape(length, width, perimeter, np.sqrt(1 - minor / major), solidity)


def _calipers(points: np.ndarray) -> tuple[float, float]:
    """The sides of the narrowest rectangle around the points. One lies along their hull."""
    hull = ConvexHull(points)
    corners, across = points[hull.vertices], hull.equations[:, :2]
    widths = np.ptp(corners @ across.T, axis=0)
    down, right = across[widths.argmin()]
    return np.ptp(corners @ [right, -down]), widths.min()
