from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.text import Text
from scipy import ndimage

import spectrax as sx
from spectrax.plot.colours import PALETTE
from tests.plot.support import legend_texts, shown_at
from tests.support import computes_at_most


@pytest.fixture
def cube():
    values = np.random.default_rng(0).uniform(size=(6, 9, 5))
    wavelength = ("wavelength", [1000, 1100, 1200, 1300, 1400], {"units": "nm"})
    coords = {"y": np.arange(6), "x": np.arange(9), "wavelength": wavelength}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"), name="reflectance")


@pytest.mark.parametrize(
    "arrange", [lambda c: c, lambda c: c.T, lambda c: c.chunk(2), lambda c: c.expand_dims("time")]
)
def test_band_is_the_nearest_one_the_right_way_up(cube, arrange):
    ax = arrange(cube).nir.plot.band(1230)
    np.testing.assert_array_equal(ax.images[0].get_array(), cube[..., 2])
    assert ax.get_title("left") == "1200 nm"
    assert ax.yaxis_inverted()
    assert ax.images[0].get_clim() == tuple(np.percentile(cube[..., 2], [2, 98]))
    assert ax.images[0].colorbar.ax.get_ylabel() == "reflectance"


@pytest.mark.parametrize("direction", [1, -1])
def test_map_coordinates_grow_upwards_and_place_the_pixels(cube, direction):
    metres = {"units": "m"}
    image = cube[..., 0].assign_coords(
        y=("y", 4e6 + direction * 30 * np.arange(6), metres),
        x=("x", 5e5 + direction * 30 * np.arange(9), metres),
    )
    ax = image.nir.plot.image()
    assert not ax.yaxis_inverted()
    assert not ax.xaxis_inverted()
    assert ax.get_xlabel() == "x (m)"
    assert shown_at(ax, image.x[7].item(), image.y[1].item()) == image[1, 7]


def test_origin_turns_the_axis_with_the_image(cube):
    ax = cube.nir.plot.band(1000, origin="lower")
    assert not ax.yaxis_inverted()
    assert ax.images[0].origin == "upper"
    assert shown_at(ax, 7, 1) == cube[1, 7, 0]


def test_uneven_coordinates_are_not_passed_off_as_even(cube):
    ax = cube.assign_coords(x=np.arange(9) ** 2).nir.plot.band(1000)
    assert (ax.get_xlabel(), ax.get_xlim()) == ("x (pixel)", (-0.5, 8.5))


def test_a_large_image_is_thinned_in_one_pass():
    cube = sx.simulate.apple_leaf(90, 200, 4, chunks=(7, -1, -1))
    with computes_at_most(1):
        ax = cube.nir.plot.band(1500, max_size=50)
    assert ax.images[0].get_array().shape == (23, 50)
    assert ax.get_title("right") == "1 in 4 rows and columns"
    assert shown_at(ax, 120, 44) == cube[44, 120, 1]


def test_false_colour_stretches_each_band_and_hides_missing_pixels(cube):
    cube[2, 3, 4] = np.nan
    rgba = cube.nir.plot.false_color(1400, 1000, 1200).images[0].get_array()
    low, high = np.percentile(cube[..., 0], [2, 98])
    np.testing.assert_allclose(rgba[..., 1], ((cube[..., 0] - low) / (high - low)).clip(0, 1))
    np.testing.assert_array_equal(rgba[..., 3], cube[..., 4].notnull())


def test_false_colour_defaults_avoid_empty_bands(cube):
    cube[..., [0, 4]] = np.nan
    assert cube.nir.plot.false_color().get_title("left") == "RGB = 1300, 1200, 1100 nm"


@pytest.mark.parametrize("size", [(30, 30), (30, 45), (30, 120), (120, 30)])
def test_colour_bar_and_legend_fit_in_the_figure(size):
    cube = sx.simulate.apple_leaf(*size, 4)
    for ax in (cube.nir.plot.band(1500), cube.nir.plot.classes("leaf")):
        ax.figure.draw_without_rendering()
        assert ax.get_tightbbox().x1 <= ax.figure.bbox.x1


def test_a_class_keeps_its_colour_where_others_are_absent():
    flags = {"flag_values": [1, 5, 9], "flag_meanings": "soil leaf scab"}
    ax = xr.DataArray([[9, np.nan], [1, 9]], dims=("y", "x"), attrs=flags).nir.plot.classes()
    assert legend_texts(ax) == ["soil", "leaf", "scab"]
    assert tuple(shown_at(ax, 0, 0)) == ax.get_legend().legend_handles[2].get_facecolor()
    assert tuple(shown_at(ax, 0, 1)) == to_rgba(PALETTE[1])
    assert shown_at(ax, 1, 0)[3] == 0


def test_maps_of_text_masks_and_dataset_variables(cube):
    mask = (cube[..., 0] > 0.5).drop_vars("wavelength")
    ax = xr.where(mask, "wet", "dry").nir.plot.classes(cmap=["black", "white"])
    np.testing.assert_array_equal(ax.images[0].get_array()[..., 0], mask)
    assert legend_texts(cube.assign_coords(wet=mask).nir.plot.classes("wet")) == ["False", "True"]
    ax = xr.Dataset({"cube": cube, "wet": mask}).nir.plot.image()
    np.testing.assert_array_equal(ax.images[0].get_array(), mask)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.nir.plot.band(1.2), "outside the spectra"),
        (lambda c: c.nir.plot.band("red"), "at must be"),
        (lambda c: c.nir.plot.band(1000, max_size=0), "max_size"),
        (lambda c: c[0].nir.plot.band(1000), "not an image"),
        (lambda c: c.expand_dims(time=2).nir.plot.false_color(), "isel"),
        (lambda c: (c * np.nan).nir.plot.band(1000), "every pixel is missing"),
        (lambda c: c.nir.plot.image(), r"plot\.band"),
        (lambda c: c[:0, :, 0].nir.plot.image(), "nothing to plot"),
        (lambda c: c.nir.plot.classes("scab"), "no map 'scab'"),
        (lambda c: c.nir.trend().nir.plot.image(), "'slope'"),
        (lambda c: c.stack(z=("x", "wavelength")).nir.plot.classes(), "too many"),
    ],
)
def test_mistakes_are_named(cube, call, message):
    with pytest.raises(sx.SpectraxError, match=message):
        call(cube)


def test_red_is_the_longest_wavelength_on_an_axis_of_wavenumbers_too(cube):
    rgba = cube.nir.convert_axis("cm-1").nir.plot.false_color().images[0].get_array()
    for channel, band in enumerate(np.moveaxis(cube.values[..., [4, 2, 0]], -1, 0)):
        low, high = np.percentile(band, [2, 98])
        np.testing.assert_allclose(rgba[..., channel], ((band - low) / (high - low)).clip(0, 1))


def textured_scene(bands=120, size=64):
    """Four simulated materials, mixed."""
    rng = np.random.default_rng(0)
    shapes = 0.3 + 0.6 * ndimage.gaussian_filter1d(rng.normal(size=(4, bands)), 8, axis=1)
    shares = np.exp(2 * ndimage.gaussian_filter(rng.normal(size=(size, size, 4)), (1, 1, 0)))
    values = shares @ shapes / 4 + rng.normal(0, 0.001, (size, size, bands))
    coords = {"wavelength": ("wavelength", np.linspace(400, 2500, bands), {"units": "nm"})}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"))


def test_false_color_does_not_choose_a_band_that_is_zero_everywhere():
    scene = textured_scene()
    scene = scene.where(abs(scene.wavelength - 1400) > 150, 0)
    picture = np.asarray(scene.nir.plot.false_color().images[0].get_array(), float)
    assert (picture[..., :3].std(axis=(0, 1)) > 0).all()


@pytest.mark.parametrize("fault", ["constant", "noise", "flagged", "specks"])
def test_false_color_chooses_as_if_bands_without_data_were_not_there(fault):
    scene = textured_scene()
    good = abs(scene.wavelength - 1400) > 150
    noise = scene.copy(data=np.random.default_rng(1).normal(size=scene.shape))
    spoilt = {
        "constant": scene.where(good, -9999),
        "noise": scene.where(good, noise),
        "flagged": scene.assign_coords(good_band=good),
        "specks": scene.where(good | (scene.y < 6), 0),
    }[fault]
    titles = [c.nir.plot.false_color().get_title("left") for c in (spoilt, scene[..., good], scene)]
    assert titles[0] == titles[1] != titles[2]


def overprinted(figure):
    figure.canvas.draw()
    titles = [
        text
        for ax in figure.axes
        for text in ax.get_children()
        if isinstance(text, Text) and text.get_text() in map(ax.get_title, ("left", "right"))
    ]
    boxes = [text.get_window_extent() for text in titles if text.get_text()]
    assert len(boxes) > 1
    is_cut = any(box.y1 > figure.bbox.y1 for box in boxes)
    return is_cut or any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("width", [12, 20, 40, 64])
def test_the_object_count_does_not_overprint_the_title_of_a_tall_scan(width):
    tall = textured_scene()[:, :width]
    assert not overprinted(tall.nir.plot.objects(tall[..., 0] > tall[..., 0].mean()).figure)
    assert not overprinted(tall.nir.plot.band(1400, max_size=32).figure)
    names = [f"polyethylene terephthalate of grade {i}" for i in range(3)]
    angles = tall.nir.spectral_angle({name: tall[i, i] for i, name in enumerate(names)})
    assert not overprinted(angles.nir.plot.layers(max_size=32)[0].figure)
