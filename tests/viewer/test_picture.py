"""The picture: its bands, colours and orientation, and what explore refuses."""

import sys
from itertools import permutations

import matplotlib
import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.viewer.asking import coded_cube, edit, lines, picture


def stretched(values):
    low, high = np.nanpercentile(values, (2, 98), axis=(0, 1))
    return np.rint(255 * np.clip((values - low) / (high - low), 0, 1))


def noise(dtype=np.float64, size=(12, 16)):
    cube = coded_cube(*size)
    return cube.copy(data=np.random.default_rng(0).uniform(0, 65535, cube.shape).astype(dtype))


@pytest.mark.parametrize("dims", list(permutations(("y", "x", "wavelength"))))
@pytest.mark.parametrize("chunks", [None, {"y": 5, "x": 7, "wavelength": 4}])
def test_unsigned_counts_show_as_rgb_in_any_order_and_chunks(dims, chunks):
    cube = noise(np.uint16)
    laid_out = cube.transpose(*dims)
    laid_out = laid_out.copy(data=np.ascontiguousarray(laid_out))
    viewer = (laid_out.chunk(chunks) if chunks else laid_out).nir.explore()
    _, rgba = picture(viewer, [7, 0, 1])
    np.testing.assert_array_equal(rgba[..., :3], stretched(cube.values[..., [7, 0, 1]] * 1.0))
    assert (rgba[..., 3] == 255).all()
    edit(viewer, "pick", place=[13.9, 2.1])
    assert viewer.pixel == {"y": 2, "x": 13}
    np.testing.assert_array_equal(lines(viewer), [cube[2, 13]])


def test_one_band_is_viridis_and_missing_pixels_are_transparent():
    cube = noise()
    cube[3, 4], cube[5, 6, 2], cube[..., 8] = np.nan, np.inf, np.nan
    viewer = cube.nir.explore()
    _, rgba = picture(viewer, [2])
    assert np.argwhere(rgba[..., 3] == 0).tolist() == [[3, 4], [5, 6]]
    levels = stretched(cube.where(np.isfinite(cube)).values[..., 2])[0].astype(int)
    np.testing.assert_array_equal(rgba[0], matplotlib.colormaps["viridis"](levels, bytes=True))
    frame, rgba = picture(viewer, [8])
    assert frame["limits"] == [None]
    assert not rgba[..., 3].any()


def test_a_large_view_is_thinned_and_zooming_keeps_the_colours_until_asked():
    cube = noise(size=(60, 90))
    viewer = cube.nir.explore()
    whole, rgba = picture(viewer, [0, 1, 2], room=(20, 30))
    assert (whole["steps"], whole["shape"]) == ([3, 3], [20, 30])
    np.testing.assert_array_equal(rgba[..., :3], stretched(cube.values[1::3, 1::3, :3]))
    view = [[10.5, 19.2], [40, 50]]
    part, _ = picture(viewer, [0, 1, 2], view)
    assert (part["starts"], part["shape"], part["limits"]) == ([10, 40], [10, 10], whole["limits"])
    _, rgba = picture(viewer, [0, 1, 2], view, stretch=True)
    np.testing.assert_array_equal(rgba[..., :3], stretched(cube.values[10:20, 40:50, :3]))


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), [3, 1, 0, 2, *range(4, 12)]])
@pytest.mark.parametrize("columns", [slice(None), slice(None, None, -1)])
def test_a_map_has_north_at_the_top_however_it_is_stored(rows, columns):
    metres = {"units": "m"}
    cube = noise().assign_coords(
        y=("y", 5_200_000.25 - 0.5 * np.arange(12), metres),
        x=("x", 600_000.125 + 0.25 * np.arange(16), metres),
    )
    stored = cube[rows, columns]
    viewer = stored.nir.explore()
    np.testing.assert_array_equal(
        picture(viewer, [0, 1, 2])[1][..., :3], stretched(cube.values[..., :3])
    )
    edit(viewer, "pick", place=[3.5, 1.5])
    assert viewer._spectra["pixel"]["text"] == "x = 600000.875 m, y = 5199999.75 m"
    assert viewer._scene["down"]["centres"][:2] == ["5200000.25", "5199999.75"]
    assert viewer._scene["pixel_height"] == 2
    xr.testing.assert_equal(stored.isel(viewer.pixel), cube[1, 3])


def test_a_rotated_image_gives_its_map_position():
    cube = coded_cube()
    viewer = cube.assign_coords(xc=cube[..., 0].drop_vars("wavelength").T + 0.5).nir.explore()
    assert viewer._spectra["pixel"]["text"] == "x = 8, y = 6, xc = 6080.5"


@pytest.mark.parametrize(
    ("centres", "units", "expected"),
    [
        (np.arange(400, 1000, 10), "nm", [640, 550, 460]),
        (np.arange(990, 390, -10) / 1000, "um", [0.64, 0.55, 0.46]),
        (np.arange(1000, 2000, 10), "nm", [1800, 1450, 1100]),
        (np.arange(4000, 9000, 50), "cm-1", [4950, 6700, 8450]),
        ([1000, 1100], "nm", [1100]),
    ],
)
def test_the_default_is_true_colour_or_long_middle_and_short(centres, units, expected):
    cube = coded_cube(bands=len(centres))
    viewer = cube.assign_coords(wavelength=("wavelength", centres, {"units": units})).nir.explore()
    np.testing.assert_allclose(np.take(centres, viewer._bands), expected)


def test_the_default_avoids_missing_and_constant_bands():
    cube = coded_cube()
    cube[..., :3], cube[..., 6:] = 0, np.nan
    assert cube.nir.explore()._bands == [5, 4, 3]
    assert cube.nir.explore(bands=1110)._bands == [2]
    assert cube.nir.explore(bands=(1400, 1000, 1200))._bands == [8, 0, 4]


def test_a_dataset_a_lone_time_and_a_single_empty_pixel_are_taken():
    cube = coded_cube()
    dataset = xr.Dataset({"a": cube, "b": -cube}).expand_dims(time=1)
    np.testing.assert_array_equal(lines(dataset.nir.explore(variable="b")), [-cube[6, 8]])
    assert picture((cube[:1, :1] * np.nan).nir.explore(), [0])[1].shape == (1, 1, 4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda cube: cube[0], {}, "image"),
        (lambda cube: cube.expand_dims(time=2), {}, "isel"),
        (lambda cube: cube[:0], {}, "nothing"),
        (lambda cube: cube.assign_coords(y=[0] * 12), {}, "'y' has missing or repeated"),
        (lambda cube: cube, {"bands": [1000, 1100]}, "one band centre, or three"),
        (lambda cube: cube, {"bands": 1.2}, "outside the spectra"),
        (lambda cube: cube, {"recipe": "svn"}, "no step 'svn'"),
    ],
)
def test_what_cannot_be_shown_is_refused(change, options, message):
    with pytest.raises(sx.SpectraxError, match=message):
        change(coded_cube()).nir.explore(**options)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "anywidget", None)
    with pytest.raises(sx.MissingExtraError, match=r"\[explore\]"):
        coded_cube().nir.explore()
