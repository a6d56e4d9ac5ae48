"""Splitting, limits and shapes of objects, and the objects of class maps."""

import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

import spectrax as sx
from tests.imaging.scenes import discs
from tests.support import PUBLIC, needs_public_files

SCALES = pytest.mark.parametrize("scale", [1, 2, 5])


def image(values):
    return xr.DataArray(values, dims=("y", "x"))


def turned(scale, y=50.2, x=50.3, angle=0.0):
    """Places along and across a direction, in a field of 100 by 100."""
    down, right = np.mgrid[: 100 * scale, : 100 * scale] / scale - np.reshape([y, x], (2, 1, 1))
    return right * np.cos(angle) + down * np.sin(angle), down * np.cos(angle) - right * np.sin(
        angle
    )


def ellipse(scale, y, x, a, b, angle=0.0):
    along, across = turned(scale, y, x, angle)
    return np.hypot(along / a, across / b) <= 1


@SCALES
@pytest.mark.parametrize("glints", [False, True])
def test_packed_seeds_are_split_where_they_touch_and_keep_every_pixel(scale, glints):
    centres = [(20 + 17.3 * i, 15 + 20 * j + 10 * (i % 2)) for i, j in np.ndindex(4, 4)]
    seeds = [ellipse(scale, y, x, 10.2, 10.2) for y, x in centres]
    whole = mask = np.any(seeds, axis=0)
    if glints:
        mask = mask & ~np.any([ellipse(scale, y - 3, x + 2, 2, 1.5) for y, x in centres], axis=0)
    labels = image(mask).nir.objects(split=True).values
    assert_array_equal(labels > 0, mask)
    assert labels.max() == 16
    assert all(
        np.bincount(labels[seed & mask]).max() > 0.95 * (seed & mask).sum() for seed in seeds
    )
    filled = image(mask).nir.objects(split=True, fill_holes=True)
    assert filled.values[whole].all()
    assert filled[round(25.8 * scale), 25 * scale] == 0  # a gap between three seeds


@SCALES
def test_grains_that_touch_with_their_tips_are_split(scale):
    grains = [(20, 20, 15, 5), (20, 49, 15, 5), (50, 30, 15, 5, 0.3), (67, 27, 15, 5, 1.7)]
    mask = image(np.any([ellipse(scale, *grain) for grain in grains], axis=0))
    assert (mask.nir.objects().max(), mask.nir.objects(split=True).max()) == (2, 4)


@SCALES
@pytest.mark.parametrize(
    "kind", ["long", "lobed", "narrowing", "glint", "glints", "bump", "branched"]
)
def test_a_single_object_is_not_cut(scale, kind):
    along, across = turned(scale, angle=0.4)
    radius, angle = np.hypot(along, across), np.arctan2(across, along)
    hooks = (abs(radius - 30) < 4) & (abs(along) > 5)
    mask = {
        "long": ellipse(scale, 50, 50, 45, 4, 0.4),
        "lobed": radius < 30 + 15 * np.cos(5 * angle),
        "narrowing": (abs(across) < 4.5 - 1.5 * np.cos(along / 8)) & (abs(along) < 45),
        "glint": ellipse(scale, 50, 50, 40, 15) & ~ellipse(scale, 50, 50, 5, 5),
        "glints": ellipse(scale, 50, 50, 40, 20) & (np.hypot(along % 13 - 6, across % 11 - 5) > 2)
        | (ellipse(scale, 50, 50, 40, 20) & ~ellipse(scale, 50, 50, 37, 17)),
        "bump": ellipse(scale, 50, 40, 30, 30) | ellipse(scale, 50, 74.5, 5, 5),
        "branched": hooks | (np.hypot(along, across - 30) < 5.5),
    }[kind]
    assert_array_equal(image(mask).nir.objects(split=True), mask)


def test_split_objects_shrink_from_each_other_too():
    mask = image(ellipse(1, 50, 30, 12, 12) | ellipse(1, 50, 51, 12, 12))
    parts = mask.nir.objects(split=True).values
    expected = sum(n * ndimage.binary_erosion(parts == n, iterations=2) for n in (1, 2))
    assert_array_equal(mask.nir.objects(split=True, shrink=2), expected)
    assert (image(np.ones((4, 5), bool)).nir.objects(split=True) == 1).all()


@needs_public_files
def test_the_soybeans_are_split_and_the_kernel_is_not():
    mask = sx.open_spectra(PUBLIC / "cubes" / "soybean_touch_rgb.nc").nir.foreground()
    labels = mask.nir.objects(split=True)
    assert labels.max() == 30
    assert_array_equal(labels > 0, mask)
    kernel = sx.open_spectra(PUBLIC / "envi" / "corn_kernel.hdr").nir.foreground()
    assert_array_equal(kernel.nir.objects(split=True), kernel.nir.objects())


def test_limits_of_size_and_border():
    truth = discs(centres=[(3, 25), (20, 46), (22, 20)])
    truth[35, 10] = 4
    mask = image(truth > 0)
    assert_array_equal(mask.nir.objects(border=False), np.maximum(truth - 2, 0))
    assert_array_equal(mask.nir.objects(max_size=80), np.array([0, 1, 2, 0, 3])[truth])
    assert_array_equal(mask.nir.objects(81, max_size=81), truth == 3)
    with pytest.raises(sx.DataError, match=r"No object is left.*border=False"):
        mask.nir.objects(2, max_size=80, border=False)
    with pytest.raises(sx.ArgumentError, match="under min_size"):
        mask.nir.objects(9, max_size=8)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage", None)
    mask = image(discs() > 0)
    assert mask.nir.per_object(mask.nir.objects()).size == 3
    with pytest.raises(ImportError, match="'shapes' extra"):
        mask.nir.objects(split=True)
    with pytest.raises(ImportError, match="'shapes' extra"):
        mask.nir.per_object(mask, shape=True)


def shape_of(mask):
    table = mask.nir.per_object(mask, shape=True)
    return [table[n].item() for n in ("length", "width", "perimeter", "eccentricity", "solidity")]


@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 4])
def test_the_shapes_of_an_ellipse_and_a_rectangle(angle):
    found, squared = shape_of(image(ellipse(1, 50.2, 50.3, 40, 16, angle))), 1 - 0.4**2
    assert_allclose(found[:2], [80, 32], atol=1)
    assert_allclose(found[2:], [160 * special.ellipe(squared), squared**0.5, 1], rtol=0.02)
    along, across = turned(1, angle=angle)
    found = shape_of(image((abs(along) < 35) & (abs(across) < 14)))
    assert_allclose(found[:2], [70, 28], atol=1)
    assert_allclose(found[2:], [196, squared**0.5, 1], rtol=0.025)


def test_a_cross_is_not_solid_and_a_pixel_has_a_shape():
    along, across = map(abs, turned(1))
    cross = (np.minimum(along, across) < 15) & (np.maximum(along, across) < 45)
    assert shape_of(image(cross))[4] == pytest.approx(5 / 7, rel=0.02)
    assert_allclose(shape_of(image([[True]]))[3:], [0, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("units", "unit", "sides"),
    [
        (("mm", "mm"), "mm", [20, 20]),
        (("s", "mm"), "pixel", [80, 40]),
        (("degrees", "degrees"), "pixel", [80, 40]),
    ],
)
def test_shapes_are_in_the_unit_that_both_coordinates_have(units, unit, sides):
    mask = image(ellipse(1, 50.2, 50.3, 40, 20)).assign_coords(
        y=("y", 4e6 - 0.5 * np.arange(100), {"units": units[0]}),
        x=("x", 0.25 * np.arange(100), {"units": units[1]}),
    )
    assert_allclose(shape_of(mask.T)[:2], sides, rtol=0.025)
    assert mask.nir.per_object(mask, shape=True).perimeter.units == unit
    if unit == "mm":  # a circle on oblong pixels
        assert shape_of(mask)[2] == pytest.approx(20 * np.pi, rel=0.02)
        assert shape_of(mask)[3] < 0.1


@pytest.fixture
def drawn():
    rng = np.random.default_rng(0)
    values = np.repeat(rng.uniform(0.2, 0.8, (4, 40)), 10, axis=0) + rng.normal(
        0, 0.01, (30, 40, 40)
    )
    cube = xr.DataArray(
        values, {"wavelength": np.linspace(950, 1700, 40)}, ("y", "x", "wavelength")
    )
    names = ["paper", "PS", "PA 6", "PP"]
    return cube, {name: {"x": (10 * i, 10 * i + 9), "y": (0, 9)} for i, name in enumerate(names)}


@pytest.mark.parametrize("lazy", [False, True])
def test_the_nearest_reference_map_goes_to_per_object(drawn, lazy):
    cube, shapes = drawn
    labels, cube = cube.nir.regions(shapes), cube.chunk(y=7) if lazy else cube
    nearest = cube.nir.spectral_angle(cube.nir.per_object(labels)).idxmin("reference")
    assert list(nearest.nir.per_object(labels).values) == list(shapes)
    assert list(cube.nir.per_object(nearest)["name"].values) == sorted(shapes)
    assert list(cube.nir.pixels(nearest, 1)["name"].values) == sorted(shapes)
    assert list(cube.nir.per_object(nearest.nir.objects())["name"].values) == list(shapes)


def test_objects_of_a_class_map_are_not_one_object_that_fills_the_image(drawn):
    cube, _ = drawn
    labels = cube.nir.kmeans(4).predict(cube).nir.objects()
    assert_array_equal(labels, np.tile(np.arange(40) // 10 + 1, (30, 1)))


def test_patches_keep_their_class_and_the_background_is_none():
    codes = np.array([[1, 1, 0, 1], [2, np.nan, 0, 2]])

    def found(meanings):
        flags = {"flag_values": [0, 1, 2], "flag_meanings": meanings}
        labels = image(codes).assign_attrs(flags).nir.objects()
        return labels.values.tolist(), " ".join(labels.nir.per_object(labels)["name"].values)

    assert found("oat rye soy") == ([[1, 1, 2, 3], [4, 0, 2, 5]], "rye oat rye soy soy")
    assert found("oat background soy") == ([[0, 0, 1, 0], [2, 0, 1, 3]], "oat soy soy")
    assert found("not_rye rye soy") == ([[1, 1, 0, 2], [3, 0, 0, 4]], "rye rye soy soy")
    assert_array_equal(image(codes).nir.objects(), [[1, 1, 0, 2], [3, 0, 0, 4]])


def test_a_class_does_not_fill_the_holes_that_hold_another():
    classes = np.where(discs() > 0, "seed", "belt").astype(object)
    classes[8, 30] = np.nan
    assert_array_equal(image(classes).nir.objects(fill_holes=True), discs() + 1)


def test_a_mask_with_the_flags_of_its_class_map_is_a_mask():
    mask = image(discs() > 0).assign_attrs(flag_values=[0, 1], flag_meanings="belt seed")
    assert_array_equal(mask.nir.objects(), discs())
    assert mask.nir.per_object(mask).area.values.tolist() == [3 * 81]


@SCALES
def test_a_streak_of_shadow_does_not_hold_two_seeds_together(scale):
    seeds = ellipse(scale, 50, 25, 18, 18) | ellipse(scale, 50, 72, 18, 18)
    assert image(seeds | ellipse(scale, 50, 50, 20, 1.2)).nir.objects(split=True).max() == 2


def three_crops():
    x = np.mgrid[:12, :18][1] // 6
    values = np.eye(3, 5)[x] + np.random.default_rng(0).normal(0, 0.01, (12, 18, 5))
    flags = {"flag_values": [0, 1, 2], "flag_meanings": "barley oat rye"}
    return xr.DataArray(values, dims=("y", "x", "band")), xr.DataArray(
        x, dims=("y", "x"), attrs=flags
    )


def test_the_likeliest_class_is_a_class_map_with_its_names_and_its_code_0():
    cube, crops = three_crops()
    likeliest = cube.nir.lda(crops).probabilities(cube).idxmax("label")
    assert cube.nir.per_object(likeliest)["name"].values.tolist() == ["barley", "oat", "rye"]
    assert likeliest.nir.objects().max() == 3
    assert likeliest.nir.per_object(1 + (crops.x > 3) + 0 * crops.y).values.tolist() == [0, 1]


def test_a_comparison_with_a_map_of_two_classes_has_no_names_of_those(tmp_path):
    crops = three_crops()[1][:, :12].assign_attrs(flag_values=[0, 1], flag_meanings="barley oat")
    shares = (crops == 0).nir.per_object(1 + (crops.x > 3) + 0 * crops.y)
    assert shares.values.tolist() == [1, 0.25]
    assert "flag_meanings" not in shares.attrs
    sx.save((crops == 0).rename("mask"), tmp_path / "mask.nc")
    assert "flag_meanings" not in xr.load_dataarray(tmp_path / "mask.nc").attrs


def test_one_failed_cut_does_not_spread_through_a_heap():
    """Sixty simulated seeds, pushed together until they touch, with outlines that blur widened."""
    rng = np.random.default_rng(1)
    centres, radii = rng.uniform(0, 70, (60, 2)), 7 * rng.uniform(0.9, 1.1, 60)
    for _ in range(600):
        centres += (centres.mean(0) - centres) * 0.001
        apart = centres[:, None] - centres
        gaps = np.linalg.norm(apart, axis=2) + np.eye(60) * 1e3
        centres += 0.4 * np.einsum(
            "ijk,ij->ik", apart, np.maximum(radii[:, None] + radii - gaps, 0) / gaps
        )
    pixels = np.moveaxis(np.mgrid[:150, :150], 0, -1)[:, :, None] + centres.min(0) - 11
    mask = (np.linalg.norm(pixels - centres, axis=-1) <= radii + 0.5).any(axis=-1)
    with pytest.warns(sx.SpectraxWarning, match="may be several"):
        assert xr.DataArray(mask, dims=("y", "x")).nir.objects(split=True).max() >= 48
