"""Every method finds the same rows and columns."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter

from spectrax.labels.image_plane import drawn_dims, image_dims
from tests.imaging.scenes import scene
from tests.transforms.own import Blur


def as_lat_lon(cube):
    return cube.rename(y="lat", x="lon")


def by_attributes(cube):
    axes = {dim: (dim, cube[dim].values, {"axis": dim.upper()}) for dim in ("y", "x")}
    return cube.assign_coords(axes).rename(y="b", x="a")


@pytest.mark.parametrize(("renamed", "rows"), [(as_lat_lon, "lat"), (by_attributes, "b")])
def test_a_series_of_maps_is_treated_as_one_on_y_and_x(renamed, rows):
    series = xr.concat([scene(seed=seed) for seed in (0, 1)], "time")
    series = series.transpose("x", "time", "y", "wavelength")
    other = renamed(series)
    assert other.nir.regions({"top": {rows: (0, 3)}}).dims[0] == rows
    assert_allclose(other.nir.mnf(3).eigenvalues, series.nir.mnf(3).eigenvalues)
    down_only = uniform_filter(series.values, (1, 1, 3, 1), mode="nearest")
    assert_allclose(getattr(other.nir, Blur.name)(rows=1, columns=0), down_only)
    series[4, 1, 4] = other[4, 1, 4] = np.nan
    assert_allclose(other.nir.repair_pixels(over=rows), series.nir.repair_pixels())


def empty(**sizes):
    return xr.DataArray(np.zeros(list(sizes.values())), dims=list(sizes))


@pytest.mark.parametrize(
    ("sizes", "plane", "drawn"),
    [
        ({"lon": 2, "lat": 3}, ("lat", "lon"), ("lat", "lon")),
        ({"b": 2, "a": 3}, ("b", "a"), ("b", "a")),
        ({"x": 2, "line": 3}, ("x", "line"), ("line", "x")),
        ({"time": 1, "y": 1, "x": 3}, ("y", "x"), ("y", "x")),
        ({"time": 2, "y": 1, "x": 3}, ("y", "x"), ("time", "x")),
        ({"time": 2, "y": 2, "x": 3}, ("y", "x"), None),
        ({"lat": 2, "y": 2, "x": 3}, ("y", "x"), None),
        ({"a": 2, "b": 2, "c": 3}, None, None),
        ({"sample": 2}, None, None),
    ],
)
def test_rows_and_columns(sizes, plane, drawn):
    assert image_dims(empty(**sizes), list(sizes)) == plane
    assert drawn_dims(empty(**sizes), list(sizes)) == drawn


def test_bands_that_are_called_x_are_no_columns():
    assert image_dims(empty(y=2, x=3), ["y"]) is None
