"""Masks and numbered objects."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.imaging.scenes import CHUNKS, chunked, discs, scene
from tests.support import PUBLIC, computes_at_most, needs_public_files


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize(
    "formula", [None, "ndvi", "R900", "0.2 < R800 < 9 and ndvi > 0 or R500 > 9"]
)
def test_the_objects_are_found_in_any_chunks(formula, chunks):
    mask = chunked(scene(background=0.08), chunks).nir.foreground(formula)
    assert mask.dtype == bool
    assert_array_equal(mask.nir.objects(), discs())


@pytest.mark.parametrize("background", [0.0, 0.9, "shaded"])
def test_the_default_is_what_differs_from_the_border(background):
    shade = np.linspace(0.1, 0.8, 50)[:, None]  # as bright as the objects somewhere
    cube = scene(background=shade if background == "shaded" else background)
    mask = cube.transpose("wavelength", "x", "y").nir.foreground()
    assert mask.dims == ("x", "y")
    assert_array_equal(mask.nir.objects().T, discs())


def test_on_a_black_belt_brightness_decides_even_if_shapes_split_more_sharply():
    cube = scene(background=0.01, noise=0)
    cube.values[discs() == 2] = 0.3  # as flat as the belt, and far brighter
    assert_array_equal(cube.nir.foreground(), discs() > 0)


def test_otsu_leaves_the_least_variance_within_the_groups():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 700), rng.normal(5, 1.5, 200)]
    image = xr.DataArray(np.sort(values).reshape(30, 30), dims=("y", "x"))

    def within(level):
        return sum(
            part.var() * part.size for part in (values[values > level], values[values <= level])
        )

    best = min(map(within, np.sort(values)[:-1]))
    assert within(image.nir.foreground().threshold) == pytest.approx(best, rel=1e-4)


def test_a_wild_ratio_and_missing_pixels_do_not_move_the_threshold():
    image = scene(background=0.08).nir.index("ndvi")
    image[0, 0], image[39, 0], image[:3, 5] = 1e6, -1e6, np.nan
    assert_array_equal(image.nir.foreground()[1:], discs()[1:] > 0)


def test_a_number_keeps_the_mask_lazy():
    with computes_at_most(0):
        masks = [scene().chunk(y=9).nir.foreground(f, 0.2) for f in ("R900", None)]
    for mask in masks:
        assert_array_equal(mask, discs() > 0)


def test_nothing_to_find_is_said():
    empty = scene(discs() * 0, background=0.5)
    with pytest.warns(sx.SpectraxWarning, match="two clear groups"):
        empty.nir.foreground("R800")
    with pytest.raises(sx.DataError, match="no foreground"):
        (empty * 0 + 1).nir.foreground()
    with pytest.warns(sx.SpectraxWarning, match="empty"):
        mask = empty.nir.foreground("R800", 9)
    with pytest.raises(sx.DataError, match="The mask is empty"):
        mask.nir.objects()


def image(*rows):
    return xr.DataArray([[int(c) for c in row] for row in rows], dims=("y", "x"))


def test_objects_are_numbered_in_reading_order_across_corners_and_chunks():
    expected = image("0102001", "0102001", "0100010", "0011100", "3000000")
    assert_array_equal((expected > 0).chunk(2).nir.objects(), expected)
    assert_array_equal((expected > 0).nir.objects(3), expected == 1)
    assert_array_equal(
        image("10110", "00000", "01110").nir.objects(2), image("00110", "00000", "02220")
    )


def test_holes_and_edges():
    ring = image("00000", "01110", "01010", "01110", "00000")
    assert ring.nir.objects(fill_holes=True).sum() == 9
    assert ring.nir.objects(fill_holes=True, shrink=1).sum() == 1
    touching = image("1110111", "1111111", "1110111")
    assert_array_equal(touching.nir.objects(shrink=1), image("1100022", "1110222", "1100022"))


def test_refusals():
    with pytest.raises(sx.DataError, match="needs one mask"):
        scene().nir.objects()
    with pytest.raises(sx.ArgumentError, match="by comparing"):
        scene().nir.index("ndvi").nir.objects()
    with pytest.raises(sx.DataError, match="largest has 81 pixels"):
        scene().nir.foreground().nir.objects(100)
    with pytest.raises(sx.ArgumentError, match="own threshold"):
        scene().nir.foreground("ndvi > 0", 0.5)


@needs_public_files
def test_the_maize_plant():
    cube = sx.open_spectra(PUBLIC / "cubes" / "maize_plant.nc")
    plant, by_ndvi = cube.nir.foreground(), cube.nir.foreground("ndvi")
    assert (plant == by_ndvi).mean() > 0.98
    table = cube.nir.per_object(plant.nir.objects(20))
    assert (table.nir.index("ndvi") > 0.3).all()
    assert cube.nir.per_object(~plant).nir.index("ndvi") < 0
