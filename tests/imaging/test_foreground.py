"""The automatic mask, on simulated trays whose objects are known."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import ndimage

import spectrax as sx
from tests.imaging.scenes import CHUNKS, chunked
from tests.support import PUBLIC, needs_public_files

NM = np.linspace(950, 1700, 40)
SEED = 1 - 0.25 * np.exp(-(((NM - 1450) / 60) ** 2)) - 0.1 * np.exp(-(((NM - 1200) / 40) ** 2))
Y, X = np.mgrid[:120, :110]
LABELS = sum(
    (i + 1) * (np.hypot(Y - 48 - 26 * (i // 4), X - 16 - 26 * (i % 4)) < 9) for i in range(12)
)
SEEDS = LABELS > 0


def tray(levels, background=0.03, labels=LABELS):
    brightness = np.resize(levels, labels.max())[labels - 1]
    return np.where(labels[..., None] > 0, brightness[..., None] * SEED, background)


def scan(values, noise=0.003):
    values = values + np.random.default_rng(0).normal(0, noise, values.shape)
    coords = {"wavelength": ("wavelength", NM[: values.shape[2]], {"units": "nm"})}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"), name="reflectance")


@pytest.mark.parametrize("tile", [0.99, 100])
def test_a_white_tile_in_view_does_not_hide_the_seeds(tile):
    values, expected = tray([0.28]), SEEDS.copy()
    values[5:25, 10:70], expected[5:25, 10:70] = tile, True
    assert_array_equal(scan(values).nir.foreground(), expected)


@pytest.mark.parametrize("name", [None, "absorbance"])
def test_pellets_in_absorbance_are_found_and_not_only_their_glints(name):
    values = tray([0.15], background=0.06)
    values[ndimage.binary_erosion(SEEDS, iterations=5)] -= 0.3  # brighter than the white reference
    assert_array_equal(scan(values).rename(name).nir.foreground(), SEEDS)


def test_an_empty_belt_in_uneven_light_gives_no_object():
    belt = scan(0.05 * np.linspace(0.8, 1.2, 80)[:, None, None] * np.ones((80, 60, 40)), 0.002)
    with pytest.warns(sx.SpectraxWarning, match="The mask is empty"):
        assert not belt.nir.foreground().any()


@pytest.mark.parametrize("background", [0, 0.03, 0.35, 0.95])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_light_and_dark_seeds_are_found_together(background, noise):
    mask = scan(tray([0.1, 0.6], background), noise).nir.foreground()
    assert_array_equal(mask, SEEDS)
    assert "doubt" not in mask.attrs


def test_dark_seeds_are_found_in_absorbance_as_in_reflectance():
    assert_array_equal(scan(tray([0.06, 0.6])).nir.absorbance().nir.foreground(), SEEDS)


@pytest.mark.parametrize("chunks", CHUNKS)
def test_under_a_lamp_that_fades_to_the_sides_in_any_chunks(chunks):
    light = np.exp(-(((X - 55) / 40) ** 2)) * (1 + Y / 200)
    cube = scan(tray([0.2], 0.5) * light[..., None], 0.001)
    assert_array_equal(chunked(cube, chunks).nir.foreground(), SEEDS)


def test_a_belt_that_is_clipped_at_black():
    assert_array_equal(scan(tray([0.1, 0.6], -0.002)).clip(0).nir.foreground(), SEEDS)


@pytest.mark.parametrize("inside", [abs(Y - 60) < 35, X + Y < 80, np.hypot(Y - 60, X - 55) < 54])
def test_an_object_may_touch_the_edge_or_cover_most_of_the_image(inside):
    assert_array_equal(scan(tray([0.4], labels=inside * 1)).nir.foreground(), inside)


def test_each_blurred_outline_lies_at_half_of_its_own_contrast():
    mask = scan(ndimage.gaussian_filter(tray([0.15, 0.9]), (1.5, 1.5, 0))).nir.foreground()
    areas = np.bincount(mask.nir.objects().values.ravel())[1:]
    assert areas == pytest.approx([(LABELS == 1).sum()] * 12, rel=0.05)


def test_the_fringes_of_two_seeds_do_not_join_them():
    pair = 1 * (np.hypot(Y - 60, abs(X - 55) - 10) < 8)
    mask = scan(ndimage.gaussian_filter(tray([0.6], labels=pair), (2, 2, 0))).nir.foreground()
    assert mask.nir.objects().max() == 2


def test_the_dull_half_of_a_bright_object_is_no_fringe():
    values = tray([0.9], labels=1 * (abs(Y - 60) < 20) * (abs(X - 55) < 20))
    inside = values[..., 0] > 0.1
    values[inside & (X > 55)] /= 8
    mask = scan(values).nir.foreground()
    assert mask.nir.objects().max() == 1
    assert mask.values[inside].mean() > 0.99


def test_a_shadow_beside_a_seed_is_left_out():
    values = tray([0.45], 0.8)
    values[np.roll(SEEDS, (4, 4), (0, 1)) & ~SEEDS] *= 0.6
    assert_array_equal(scan(values).nir.foreground(), SEEDS)


def test_missing_bad_and_wild_values_play_no_part():
    rng = np.random.default_rng(1)
    cube = scan(tray([0.1, 0.5], 0.3 * SEED[::-1]))
    cube.values[rng.random(cube.shape) < 0.1] = np.nan
    cube[:3], cube[:, -2:], cube[48, 16], cube[..., 7] = np.nan, np.inf, np.nan, np.nan
    cube[..., :2] += rng.normal(0, 20, (*SEEDS.shape, 2))
    cube[10:20, 10:20, 30] = 5
    cube = cube.assign_coords(good_band=("wavelength", np.arange(40) != 30))
    assert_array_equal(cube.nir.foreground(), SEEDS & ((Y != 48) | (X != 16)))
    with pytest.raises(sx.DataError, match="pixels are missing"):
        (cube * np.nan).nir.foreground()


def test_a_colour_photograph():
    colours = np.where(SEEDS[..., None], [70, 150, 180], [210, 170, 100])
    assert_array_equal(scan(colours, 3).astype("uint8").nir.foreground(), SEEDS)


def test_a_speck_of_noise_is_dropped_but_a_small_clear_object_is_kept():
    values = np.full((*SEEDS.shape, 40), 0.5)
    values[20, 20], values[60, 60] = 0.62, 0.9
    assert_array_equal(np.argwhere(scan(values).nir.foreground().values), [[60, 60]])


@pytest.mark.parametrize("grey", [0.7, 0.5])
def test_what_may_be_a_shadow_or_an_object_is_doubted(grey):
    values = tray([0.2], 0.9)
    values[LABELS > 8] = grey
    with pytest.warns(sx.SpectraxWarning, match="unsure.*faint objects"):
        assert "light and shade" in scan(values).nir.foreground().doubt


@pytest.mark.parametrize("inside", [X < 50, np.hypot(Y % 20 - 10, X % 22 - 10) > 11])
def test_a_background_that_may_be_the_objects_is_doubted(inside):
    with pytest.warns(sx.SpectraxWarning, match="unsure.*of the border"):
        scan(tray([0.4], labels=inside * 1)).nir.foreground()


@needs_public_files
def test_the_soybeans():
    mask = sx.open_spectra(PUBLIC / "cubes" / "soybean_touch_rgb.nc").nir.foreground()
    assert mask.nir.objects().max() == mask.nir.objects(1000).max()
    assert mask.nir.objects().max() == 20  # as many as lie apart
    assert ndimage.label(ndimage.distance_transform_edt(mask) > 18)[1] == 30


@needs_public_files
def test_the_corn_kernel():
    cube = sx.open_spectra(PUBLIC / "envi" / "corn_kernel.hdr")
    mask = cube.nir.foreground()
    assert mask.nir.objects().max() == 1
    assert (mask == cube.mean("wavelength").nir.foreground()).mean() > 0.93


@pytest.mark.parametrize("level", [0, 0.6])
@pytest.mark.parametrize(
    "around", [(X < 1) | (X > 108) | (Y < 1) | (Y > 118), (Y < 30) | (Y > 114)]
)
def test_a_tray_in_a_frame_or_a_belt_is_no_object(around, level):
    cube = scan(tray([0.4], np.where(around, level, 0.1)[..., None]))
    with pytest.warns(sx.SpectraxWarning, match="taken for a belt or tray"):
        assert_array_equal(cube.nir.foreground(), SEEDS)


def test_a_plain_bar_across_the_scan_is_an_object():
    bar = (Y > 30) & (Y < 70)
    assert_array_equal(scan(tray([0.5], labels=1 * bar)).nir.foreground(), bar)


@pytest.mark.filterwarnings("ignore:The mask is unsure")
@pytest.mark.parametrize("seed", [0, 1])
def test_the_stored_order_of_the_bands_changes_nothing(seed):
    """The seeds differ only in a broad band, which groups of shuffled bands would average away."""
    tint = 0.027 * np.sin(np.linspace(0, 2 * np.pi, NM.size))
    cube = scan(0.3 + SEEDS[..., None] * tint, noise=0.002)
    cube = cube.assign_coords(good_band=("wavelength", np.arange(NM.size) != 3))
    cube[:60, :, 3] = 5
    shuffled = cube[..., np.random.default_rng(seed).permutation(NM.size)]
    assert_array_equal(shuffled.nir.foreground(), SEEDS)
