"""An image's rows and columns, and labels or masks that must lie on the same pixels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.axis.spectral_axis import dim_to_store
from spectrax.base.checks import listed, number, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.intake import is_plain, taken_in
from spectrax.labels.per_spectrum import fill_values
from spectrax.labels.results import COMPONENT

Labelled = xr.DataArray | xr.Dataset
Plane = tuple[Hashable, ...]

_X_SIGNS = {"x", "lon", "longitude", "easting", "projection_x_coordinate", "degrees_east"}
_Y_SIGNS = {"y", "lat", "latitude", "northing", "projection_y_coordinate", "degrees_north"}


def plane_dims(obj: Labelled) -> Plane:
    """The dimensions of the rows and the columns, where their names or attributes show them."""
    ys, xs = ([d for d in obj.dims if _signs(obj, d) & known] for known in (_Y_SIGNS, _X_SIGNS))
    if len(ys) == len(xs) == 1 and ys != xs:
        return ys[0], xs[0]
    return obj["xc"].dims if "xc" in obj.coords and obj["xc"].ndim == 2 else ()


def image_dims(obj: Labelled, others: Sequence[Hashable]) -> Plane | None:
    """The rows and columns among the `others` beside the bands, or None if it is no image.

    They are those that show it, or else the only two.
    """
    for plane in (plane_dims(obj), ("y", "x")):
        if plane and set(plane) <= set(others):
            return plane
    return tuple(others) if len(others) == 2 else None


def plane_of(obj: Labelled, what: str) -> Plane:
    """As `image_dims`, for a method `what` that needs an image and is not told of the bands."""
    bands = None if plane_dims(obj) else dim_to_store(obj)
    others = [dim for dim in obj.dims if dim != bands]
    if (plane := image_dims(obj, others)) is None:
        advice = " Call the rows and columns y and x." if len(others) > 2 else ""
        raise DataError(
            f"{what} needs an image, with two dimensions beside any bands, but the sizes are "
            f"{dict(obj.sizes)}.{advice}"
        )
    return plane


def drawn_dims(image: xr.DataArray, others: Sequence[Hashable]) -> Plane | None:
    """As `image_dims`, for one picture: further dimensions must be of size 1, and x runs across."""
    wide = [dim for dim in others if image.sizes[dim] != 1]
    plane = image_dims(image, wide if len(wide) == 2 else others)
    if plane is None or not set(wide) <= set(plane):
        return None
    return plane[::-1] if _signs(image, plane[0]) & _X_SIGNS else plane


def mapped_dims(dataset: xr.Dataset) -> Plane:
    """As `plane_dims`, or else, whatever they are called, the two of what has a grid mapping."""
    if plane := plane_dims(dataset):
        return plane
    for variable in dataset.data_vars.variables.values():
        dims = tuple(dim for dim in variable.dims if str(dim).lower() not in SPECTRAL_NAMES)
        if len(dims) == 2 and "grid_mapping" in variable.attrs and COMPONENT not in dims:
            return dims
    return ()


def blank_image(obj: Labelled, plane: Plane) -> xr.DataArray:
    """An image that takes no memory, with the coordinates and attributes that go with `plane`."""
    if isinstance(obj, xr.Dataset):
        images = [v for v in obj.data_vars.values() if set(plane) <= set(v.dims)]
        obj = images[0] if images else xr.DataArray(0).expand_dims({d: obj[d] for d in plane})
    coords = {name: c.variable for name, c in obj.coords.items() if set(c.dims) <= set(plane)}
    attrs = {k: v for k, v in obj.attrs.items() if k in ("history", "grid_mapping")}
    blank = np.broadcast_to(False, [obj.sizes[d] for d in plane])
    image = xr.DataArray(blank, coords, plane, attrs=attrs)
    image.encoding = obj.encoding
    return image


def centres_along(obj: Labelled, dim: Hashable) -> np.ndarray:
    """The pixels' coordinates, or their positions where those are no numbers."""
    values = obj[dim].values
    return values if values.dtype.kind in "iuf" else np.arange(values.size)


def range_argument(dim: Hashable, ends: Any) -> list[float | None]:
    """A side of a rectangle: two numbers or a slice, with None for an open end."""
    ends = (ends.start, ends.stop) if isinstance(ends, slice) else ends
    if np.shape(ends) != (2,):
        raise ArgumentError(f"A rectangle's {dim!r} must be two numbers, got {shown(ends)}.")
    return [None if end is None else number(f"A rectangle's {dim!r}", end) for end in ends]


def in_range(centres: np.ndarray, start: float | None, stop: float | None) -> np.ndarray:
    """Which pixels lie between two ends in either order, both included."""
    low, high = sorted((-np.inf if start is None else start, np.inf if stop is None else stop))
    rounding = float(np.abs(centres).max(initial=0)) * (6e-8 if centres.dtype == "f4" else 1e-12)
    centres = centres.astype(np.float64)
    return (centres >= low - rounding) & (centres <= high + rounding)


def on_pixels(obj: Labelled, given: Any, what: str, method: str) -> xr.DataArray:
    """A 2-D array for exactly the pixels of `obj`, in their order and with the rows first."""
    if isinstance(given, str):
        held = obj.variables if isinstance(obj, xr.Dataset) else obj.coords
        if given not in (names := [name for name in held if obj[name].ndim == 2]):
            raise ArgumentError(
                f"{what}={given!r} is no coordinate or variable with two dimensions; those are "
                f"{listed(names)}." + suggestion(given, names)
            )
        given = obj[given]
    image = taken_in(given)
    if is_plain(image) and image.ndim == 2:
        plane = plane_of(obj, method)
        dims = next((a.dims for a in _arrays(obj) if set(plane) <= set(a.dims)), plane)
        image = image.rename(dict(zip(image.dims, [d for d in dims if d in plane], strict=True)))
    image = image.squeeze([d for d in image.dims if image.sizes[d] == 1 and d not in obj.dims])
    if image.ndim != 2 or any(obj.sizes.get(d) != size for d, size in image.sizes.items()):
        found = f"the sizes {dict(image.sizes)}" if image.ndim else shown(given)
        raise ArgumentError(
            f"{what} must have a value for each pixel of the image, whose sizes are "
            f"{dict(obj.sizes)}, but got {found}. Make it from this image, or crop both alike."
        )
    for dim in (d for d in image.dims if d in image.indexes and d in obj.indexes):
        image = image.isel({dim: _order(obj[dim].values, image[dim].values, what, dim)})
    return image.transpose(*(plane_dims(image) or [d for d in obj.dims if d in image.dims]))


def whole_numbers(image: xr.DataArray, what: str) -> np.ndarray:
    """The values as integers, with 0 for those that are missing."""
    values = image.values
    if values.dtype.kind == "b":
        return values.view(np.uint8)
    if values.dtype.kind in "iuf" and (values.dtype.kind == "f" or fill_values(image).size):
        values = np.where(np.isnan(values) | np.isin(values, fill_values(image)), 0, values)
    if values.dtype.kind in "iu":
        return values
    if (
        values.dtype.kind != "f"
        or not ((np.abs(values) < 2**53) & (values == values.round())).all()
    ):
        raise ArgumentError(
            f"{what} must hold whole numbers, or true and false, as objects, regions and "
            f"foreground give them, but holds other values of the type {values.dtype}. "
            "Make a mask by comparing, as in image > 0.3."
        )
    return values.astype(np.int64)


def _signs(obj: Labelled, dim: Hashable) -> set[str]:
    """The words in a dimension's name and attributes that may show which way it runs."""
    attrs = obj.coords.variables[dim].attrs if dim in obj.coords else {}
    words = (dim, *(attrs.get(key) for key in ("axis", "standard_name", "units")))
    return {str(word).lower() for word in words}


def _arrays(obj: Labelled) -> list[xr.DataArray]:
    return [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())


def _order(ours: np.ndarray, theirs: np.ndarray, what: str, dim: Hashable) -> np.ndarray | slice:
    """The indexer that puts their pixels in our order, if they are the same pixels."""
    if np.array_equal(ours, theirs):
        return slice(None)
    order = np.empty(ours.size, int)
    order[ours.argsort()] = theirs.argsort()
    same = ours == theirs[order]
    if {ours.dtype.kind, theirs.dtype.kind} <= set("iuf"):
        # A file may have rounded them, but a shift by a pixel is no rounding.
        same = same_values(ours * 1.0, theirs[order]) & (nearest(theirs * 1.0, ours) == order)
    if not np.all(same):
        raise ArgumentError(
            f"{what} lies on other pixels than the image: its {dim!r} starts at "
            f"{shown(theirs[0])}, and the image's at {shown(ours[0])}. Make it from this image, "
            f"or pair them by position with .drop_vars({dim!r})."
        )
    return order
