"""Masks and maps over the picture."""

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.viewer import cube_viewer, overlay
from tests.viewer.asking import ask, coded_cube, edit

BLUE, ORANGE, GREEN = [0, 114, 178, 255], [230, 159, 0, 255], [0, 158, 115, 255]


def laid(viewer, view=None, room=(500, 500), stretch=False):
    """The finished overlay's legend and its (rows, columns, RGBA) pixels."""
    view = view or [[0, side.size] for side in viewer._sides]
    while True:
        reply, buffers = ask(viewer, "overlay", view=view, room=room, stretch=stretch)
        assert "error" not in reply, reply
        if (frame := reply["overlay"])["is_complete"]:
            return frame["legend"], np.frombuffer(buffers[0], np.uint8).reshape(*frame["shape"], 4)


def names(legend):
    return [own["name"] for own in legend["classes"]]


@pytest.fixture
def cube():
    """North is up, so the first row is at the bottom of the screen."""
    y, x = 5e6 + 0.5 * np.arange(12), 7.1 + 0.3 * np.arange(16)
    return coded_cube().assign_coords(y=("y", y, {"units": "m"}), x=x)


@pytest.fixture
def mask(cube):
    return (cube.isel(wavelength=0, drop=True) % 7 < 2).rename("seeds")


@pytest.mark.parametrize(
    "arrange",
    [
        lambda m: m,
        lambda m: m.T,
        lambda m: m[::-1, np.random.default_rng(0).permutation(16)].chunk(y=5, x=3),
        lambda m: m.assign_coords(x=m.x.astype("f4")),
        lambda m: m.drop_vars(["x", "y"]),
        lambda m: m[::-1].drop_vars("x"),
        lambda m: m.expand_dims("band"),
        lambda m: m.to_dataset(),
        lambda m: m.values,
    ],
)
def test_a_mask_lies_on_its_own_pixels(cube, mask, arrange):
    _, rgba = laid(cube.nir.explore(overlay=arrange(mask)))
    assert_array_equal(rgba[::-1], mask.values[..., None] * ORANGE)


def test_a_map_is_found_by_name_or_in_a_file(cube, mask, tmp_path):
    mask.astype("i2").to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as unread:
        for obj, given in [
            (cube.assign_coords(seeds=mask), "seeds"),
            (cube.to_dataset().assign(seeds=mask), "seeds"),
            (cube, unread),
        ]:
            legend, rgba = laid(obj.nir.explore(overlay=given))
            assert legend["title"] == "seeds"
            assert_array_equal(rgba[::-1, :, 3] > 0, mask)


def test_either_may_be_a_crop_of_the_other(cube, mask):
    _, rgba = laid(cube[3:9, 2:7].nir.explore(overlay=mask))
    assert_array_equal(rgba[::-1, :, 3] > 0, mask[3:9, 2:7])
    expected = np.zeros(mask.shape, bool)
    expected[3:9, 2:7] = mask[3:9, 2:7]
    _, rgba = laid(cube.nir.explore(overlay=mask[3:9, 2:7].chunk(2)))
    assert_array_equal(rgba[::-1, :, 3] > 0, expected)


def test_it_has_the_cells_of_the_picture_when_zoomed_and_thinned(cube, mask):
    _, rgba = laid(cube.nir.explore(overlay=mask), view=[[2, 10], [4.5, 9]], room=(4, 50))
    assert_array_equal(rgba[..., 3] > 0, mask[::-1][3:10:2, 4:9])


def test_zero_is_clear_unless_it_is_a_class():
    codes = xr.DataArray([[0, 1, 2]] * 2, dims=("y", "x"))
    viewer = coded_cube(2, 3).nir.explore()
    for meanings, shown in [(None, "1 2"), ("Unclassified b c", "b c"), ("a b c", "a b c")]:
        flags = {"flag_values": [0, 1, 2], "flag_meanings": meanings} if meanings else {}
        viewer.overlay = codes.assign_attrs(flags)
        legend, rgba = laid(viewer)
        assert names(legend) == shown.split()
        assert rgba[0].tolist() == [BLUE if shown[0] == "a" else [0] * 4, ORANGE, GREEN]
    assert viewer._spectra["pixel"]["text"] == "x = 1, y = 1, overlay: b"
    viewer.overlay = None
    assert (viewer._overlay_number, viewer._spectra["pixel"]["text"]) == (0, "x = 1, y = 1")
    assert ask(viewer, "overlay", view=[[0, 2], [0, 3]], room=[9, 9], stretch=False)[0] == {
        "ticket": ["a", "overlay"],
        "overlay": None,
    }


def test_the_nearest_reference_has_the_legend_of_its_figure(cube):
    angles = cube.nir.spectral_angle({"wet soil": cube[0, 0], "blé": cube[11, 15]})
    nearest = angles.idxmin("reference").where(cube.y > cube.y[5]).fillna("wet soil")
    nearest = nearest.where(cube.x > cube.x[0])
    legend, rgba = laid(cube.nir.explore(overlay=nearest))
    drawn = nearest.nir.plot.classes(ax=Figure().subplots()).get_legend()
    assert (legend["title"], names(legend)) == ("reference", ["blé", "wet soil"])
    colours = [to_hex(patch.get_facecolor()) for patch in drawn.get_patches()]
    assert [own["colour"].lower() for own in legend["classes"]] == colours
    assert [rgba[at].tolist() for at in [(0, 0), (0, 15), (11, 1)]] == [[0] * 4, BLUE, ORANGE]


def test_many_objects_have_a_short_legend_and_none_has_an_empty_one(cube, mask):
    legend, _ = laid(cube.nir.explore(overlay=np.arange(192).reshape(12, 16)))
    assert (len(legend["classes"]), legend["more"]) == (24, 191 - 24)
    legend, rgba = laid(cube.nir.explore(overlay=0 * mask))
    assert not legend["classes"]
    assert not rgba.any()


def test_numbers_get_a_scale_that_stays_until_it_is_stretched():
    cube = coded_cube()
    fat = cube[..., 0].where(cube.x > 0).rename("fat").assign_attrs(units="%")
    viewer = cube.nir.explore(overlay=fat)
    legend, rgba = laid(viewer)
    assert legend == {"title": "fat (%)", "limits": np.nanpercentile(fat, [2, 98]).tolist()}
    assert_array_equal(rgba[-1, -1], matplotlib.colormaps["viridis"](1.0, bytes=True))
    assert not rgba[:, 0, 3].any()
    assert laid(viewer, [[0, 3], [0, 16]])[0] == legend
    stretched = laid(viewer, [[0, 3], [0, 16]], stretch=True)[0]["limits"]
    assert stretched == np.nanpercentile(fat[:3], [2, 98]).tolist()
    edit(viewer, "pick", place=[3.5, 2.5])
    assert viewer._spectra["pixel"]["text"].endswith("fat (%): 2030")


@pytest.mark.parametrize(("room", "again"), [(2**20, 0), (0, 12)])
def test_a_lazy_map_is_computed_where_it_is_seen(cube, mask, monkeypatch, room, again):
    monkeypatch.setattr(cube_viewer, "_SECONDS_A_REPLY", 0)
    monkeypatch.setattr(overlay, "_BYTES_KEPT", room)
    computed = []
    data = mask.chunk(4).data.map_blocks(lambda b: computed.append(1) or b, meta=mask.values[:0])
    viewer = cube.nir.explore(overlay=mask.copy(data=data))
    assert not computed
    laid(viewer, [[0, 4], [0, 8]])
    assert len(computed) == 2
    first = ask(viewer, "overlay", view=[[0, 12], [0, 16]], room=(500, 500), stretch=False)[0]
    assert not first["overlay"]["is_complete"]
    assert_array_equal(laid(viewer)[1][::-1, :, 3] > 0, mask)
    computed.clear()
    laid(viewer)
    assert len(computed) == again


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.assign_coords(x=m.x + 0.15), "none of the cube's pixels"),
        (lambda m: m[1:].drop_vars("y"), "a value for each pixel"),
        (lambda m: m.rename(x="column"), "a value for each pixel"),
        (lambda m: m.expand_dims(label=2), "Choose along 'label'"),
        (lambda m: xr.Dataset({"a": m, "b": m}), "Choose one of"),
        (lambda m: m[[0, 0, 1]], "repeated"),
        (lambda m: "seed", "no coordinate"),
    ],
)
def test_a_map_that_does_not_fit_is_refused_and_changes_nothing(cube, mask, spoil, message):
    viewer = cube.nir.explore(overlay=mask)
    with pytest.raises(sx.SpectraxError, match=message):
        viewer.overlay = spoil(mask)
    assert viewer.overlay is mask
    assert names(laid(viewer)[0]) == ["seeds"]
