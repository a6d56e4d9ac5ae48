"""Label images from shapes."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.path import Path
from numpy.testing import assert_array_equal
from rasterio import Affine
from rasterio.features import rasterize

import spectrax as sx
from spectrax.io.raster.map_position import crs_attrs
from tests.imaging.scenes import scene


def test_rectangles_include_both_ends_on_any_axis():
    cube = scene().assign_coords(y=np.arange(40)[::-1] * 0.1).transpose("wavelength", "x", "y")
    shapes = {"a": {"y": (0.7, 0.3), "x": slice(None, 2)}, "b": [{"x": (9, 9)}, {"x": (49, 60)}]}
    expected = np.zeros((40, 50))
    expected[32:37, :3], expected[:, [9, 49]] = 1, 2
    assert_array_equal(cube.nir.regions(shapes), expected)


@pytest.mark.parametrize("seed", range(5))
def test_polygons_agree_with_matplotlib(seed):
    rng = np.random.default_rng(seed)
    cube = scene().assign_coords(y=rng.uniform(0, 9, 40), x=rng.uniform(0, 9, 50))
    corners = rng.uniform(-1, 10, (9, 2))
    centres = np.stack(np.meshgrid(cube.x, cube.y), axis=-1).reshape(-1, 2)
    expected = Path(corners).contains_points(centres).reshape(40, 50)
    assert_array_equal(cube.nir.regions({"one": corners}), expected)


def test_neighbours_share_no_pixel_and_leave_none_out():
    halves = {"a": [(0, 0), (9, 0), (9, 9)], "b": [(0, 0), (9, 9), (0, 9)]}
    assert (scene().nir.regions(halves)[:9, :9] > 0).all()


def test_a_row_through_a_corner_is_filled_once():
    diamond = [(5, 0.5), (9.5, 5), (5, 9.5), (0.5, 5)]
    y, x = np.ogrid[:40, :50]
    assert_array_equal(scene().nir.regions({"a": diamond}), abs(x - 5) + abs(y - 5) < 4.5)


def test_names_survive_a_file_and_label_the_table(tmp_path):
    names = ["plot 1", "plot/1", "é<b>"]
    labels = scene().nir.regions({name: {"x": (i, i)} for i, name in enumerate(names)})
    sx.save(labels, tmp_path / "labels.nc")
    assert (
        scene()
        .nir.per_object(xr.load_dataarray(tmp_path / "labels.nc"))
        .coords["name"]
        .values.tolist()
        == names
    )


def feature(rings, **properties):
    geometry = {"type": "Polygon", "coordinates": [np.asarray(ring).tolist() for ring in rings]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.mark.parametrize("rotation", [0, 25])
@pytest.mark.parametrize("form", ["degrees", "metres", "stated"])
def test_geojson_lands_where_gdal_puts_it(tmp_path, form, rotation):
    cos, sin = 10 * np.cos(np.radians(rotation)), 10 * np.sin(np.radians(rotation))
    grid = Affine(cos, sin, 500_000, sin, -cos, 5_800_000)

    def on_map(x, y):
        return 500_000 + cos * x + sin * y, 5_800_000 + sin * x - cos * y

    xc, yc = on_map(*np.meshgrid(np.arange(50) + 0.5, np.arange(40) + 0.5))
    coords = (
        {"xc": (("y", "x"), xc), "yc": (("y", "x"), yc)}
        if rotation
        else {"x": xc[0], "y": yc[:, 0]}
    )
    cube = scene().assign_coords(
        **coords, spatial_ref=((), 0, crs_attrs(pyproj.CRS(32633).to_wkt()))
    )
    pixels = [
        [(2.2, 3.1), (40.3, 5.4), (30.1, 33.7), (4.6, 28.2)],
        [(10.2, 10.1), (20.3, 11), (15, 20.1)],
    ]
    rings = [np.column_stack(on_map(*np.transpose(ring))) for ring in pixels]
    expected = rasterize(
        [
            feature(rings)["geometry"]
            | {"coordinates": [[*r.tolist(), r[0].tolist()] for r in rings]}
        ],
        (40, 50),
        transform=grid,
    )
    target = {"degrees": 4326, "metres": 32633, "stated": 3857}[form]
    move = pyproj.Transformer.from_crs(32633, target, always_xy=True).transform
    moved = [np.column_stack(move(*ring.T)) for ring in rings]
    content = {"type": "FeatureCollection", "features": [feature(moved, Name="north", crop="oats")]}
    if form == "stated":
        content["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    (tmp_path / "fields.geojson").write_text(json.dumps(content))
    labels = cube.nir.regions(tmp_path / "fields.geojson")
    assert 400 < expected.sum() < 900
    assert_array_equal(labels, expected)
    assert labels.flag_meanings == "north"
    assert cube.nir.regions(content, by="crop").flag_meanings == "oats"
    assert "spatial_ref" in labels.coords


def test_geojson_on_an_image_without_a_map_is_in_pixels():
    square = [(0.5, 0.5), (3.5, 0.5), (3.5, 2.5), (0.5, 2.5)]
    assert_array_equal(
        np.argwhere(scene().nir.regions(feature([square])).values)[[0, -1]], [[1, 1], [2, 3]]
    )


def test_doubts_and_refusals(tmp_path):
    cube, box = scene(), {"x": (0, 5)}
    with pytest.warns(sx.SpectraxWarning, match="'b' overlap"):
        assert cube.nir.regions({"a": box, "b": {"x": (5, 6)}})[0, 5] == 2
    with pytest.warns(sx.SpectraxWarning, match="no pixel, such as 'b'"):
        cube.nir.regions({"a": box, "b": {"x": (90, 95)}})
    with pytest.raises(sx.DataError, match="x 0 to 49, y 0 to 39"):
        cube.nir.regions({"a": {"x": (90, 95)}})
    for shapes, message in [
        ({"a": {"z": (0, 1)}}, "ranges of 'y', 'x'"),
        ({"a": {"x": 3}}, "two numbers"),
        ({"a": (0, 1, 2, 3)}, "must be a rectangle"),
        ([box], "must be a dict"),
        ({"type": "Point", "coordinates": [1, 2]}, "Polygon or a MultiPolygon"),
        ({"type": "Polygon", "coordinates": 3}, "three or more"),
        ({"type": "FeatureCollection", "features": 3}, "damaged"),
    ]:
        with pytest.raises(sx.ArgumentError, match=message):
            cube.nir.regions(shapes)
    (tmp_path / "a.shp").write_bytes(b"\0\0'\n\xff")
    with pytest.raises(sx.FileError, match="not GeoJSON"):
        cube.nir.regions(tmp_path / "a.shp")
