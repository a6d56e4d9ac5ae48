"""Shapes, their mean spectra, and the labels that they give."""

import ast

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.viewer import cube_reader
from tests.viewer.asking import ask, coded_cube, edit, lines

TRIANGLE = [[1, 5], [7.4, 5], [1, 11.4]]


def on_screen():
    """The labels of `drawn`, with the first row at the top."""
    y, x = np.mgrid[:12, :16] + 0.5
    labels = np.where((x > 1) & (y > 5) & (x + y < 12.4), 2, 0)
    labels[1:4, 9:14] = 1
    return labels


def drawn(cube, recipe=None):
    viewer = cube.nir.explore(recipe)
    edit(viewer, "draw", kind="rectangle", places=[[13.7, 1.2], [9.9, 3.1]], name="box")
    edit(viewer, "draw", kind="polygon", places=TRIANGLE, name=" ")
    return viewer


def test_shapes_are_plain_values_that_bring_the_drawing_back():
    cube = coded_cube()
    viewer = drawn(cube)
    assert viewer.shapes == {
        "box": {"x": (9, 13), "y": (1, 3)},
        "region_1": [(0.5, 4.5), (6.9, 4.5), (0.5, 10.9)],
    }
    np.testing.assert_array_equal(viewer.labels, on_screen())
    again = cube.nir.explore(shapes=ast.literal_eval(repr(viewer.shapes)))
    xr.testing.assert_identical(again.labels, viewer.labels)
    box, triangle = (region["outlines"][0] for region in again._spectra["regions"])
    assert box == [[9, 1], [14, 1], [14, 4], [9, 4]]
    np.testing.assert_allclose(triangle, TRIANGLE)
    viewer.shapes["box"]["x"] = (0, 1)
    assert viewer.shapes == again.shapes


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("dims", [("lat", "lon", "wavelength"), ("wavelength", "lon", "lat")])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_on_a_map_the_labels_are_the_pixels_under_the_drawing(rows, dims, dtype):
    cube = coded_cube().rename(y="lat", x="lon")
    cube["lat"] = ("lat", (48.1 - 0.001 * np.arange(12)).astype(dtype), {"units": "degrees_north"})
    cube["lon"] = ("lon", (-3.3 + 0.002 * np.arange(16)).astype(dtype), {"units": "degrees_east"})
    viewer = drawn(cube[rows].transpose(*dims))
    np.testing.assert_array_equal(viewer.labels.transpose("lat", "lon")[rows], on_screen())
    expected = [cube.values[on_screen() == label].mean(0) for label in (1, 2)]
    np.testing.assert_allclose(lines(viewer)[:2], expected)


def test_means_skip_missing_values_follow_overlaps_and_are_of_treated_pixels():
    cube = coded_cube()
    cube = cube.copy(data=np.random.default_rng(0).uniform(0.1, 1, cube.shape))
    cube[2, 10], cube[1, 9, 4] = np.nan, np.nan
    viewer = drawn(cube, "absorbance")
    edit(viewer, "draw", kind="rectangle", places=[[12, 3], [99, 5.5]], name="region_1")
    labels = on_screen()
    labels[3:6, 12:] = 2
    with pytest.warns(sx.SpectraxWarning, match="overlap"):
        np.testing.assert_array_equal(viewer.labels, labels)
    for chart, values in (("raw", cube.values), ("treated", -np.log10(cube.values))):
        expected = [np.nanmean(values[labels == label], axis=0) for label in (1, 2)]
        np.testing.assert_allclose(lines(viewer, chart)[:2], expected)
    assert [region["size"] for region in viewer._spectra["regions"]] == ["13 pixels", "33 pixels"]


def test_a_large_region_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(cube_reader, "_BYTES_KEPT", 0)
    cube = coded_cube()
    viewer = cube.nir.explore(shapes={"a": {"x": (2, 5), "y": (3, 11)}})
    np.testing.assert_allclose(lines(viewer)[0], cube[[4, 7, 10], 2:6].mean(["y", "x"]))
    assert viewer._spectra["regions"][0]["size"] == "12 of about 36 pixels"
    assert (viewer.labels == 1).sum() == 36


def test_a_rectangle_with_one_range_spans_the_other_side():
    viewer = coded_cube().nir.explore(shapes={"left": {"x": (0, 1)}})
    assert viewer.shapes == {"left": {"x": (0, 1)}}
    (region,) = viewer._spectra["regions"]
    assert region["size"] == "24 pixels"
    assert region["outlines"] == [[[0, 0], [2, 0], [2, 12], [0, 12]]]


def test_regions_are_renamed_removed_and_replaced():
    viewer = drawn(coded_cube())
    colours = [region["colour"] for region in viewer._spectra["regions"]]
    edit(viewer, "rename", name="box", to=" <b>scab</b> ")
    assert list(viewer.shapes) == ["<b>scab</b>", "region_1"]
    for name in ("region_1", " "):
        assert "name" in ask(viewer, "rename", name="<b>scab</b>", to=name)[0]["error"]
    edit(viewer, "remove", name="<b>scab</b>")
    assert [region["colour"] for region in viewer._spectra["regions"]] == colours[:1]  # by label
    np.testing.assert_array_equal(viewer.labels, on_screen() == 2)
    viewer.shapes = {}
    assert viewer._spectra["regions"] == []
    with pytest.raises(sx.DataError, match="Nothing is drawn"):
        _ = viewer.labels


def test_a_bad_shape_is_refused_and_changes_nothing():
    viewer = drawn(coded_cube())
    before = viewer.shapes
    outside = ask(viewer, "draw", kind="rectangle", places=[[-9, 1], [-2, 4]], name="")
    sliver = ask(viewer, "draw", kind="polygon", places=[[1, 1], [1.2, 1], [1, 1.2]], name="box")
    assert all("no pixel" in reply["error"] for reply, _ in (outside, sliver))
    for bad in ({"a": {"z": (0, 1)}}, {"a": [(0, 0), (1, 1)]}, [1, 2]):
        with pytest.raises(sx.SpectraxError):
            viewer.shapes = bad
    assert viewer.shapes == before
