"""Sampling and thinning keep what is small."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba

from spectrax.plot.colours import PALETTE
from tests.plot.support import drawn_spectra, legend_texts, points_by_label, shown_at

EVERY_REGION = [str(number) for number in range(8)]


@pytest.fixture(scope="module")
def cube():
    """Seven regions of four pixels, each as bright as its number."""
    roi = np.zeros((400, 400), int)
    for number in range(1, 8):
        roi[50 * number + 1 : 50 * number + 3, 40 * number + 1 : 40 * number + 3] = number
    values = roi[..., None] + np.random.default_rng(0).normal(0, 0.01, (400, 400, 4))
    coords = {"roi": (("y", "x"), roi), "wavelength": [1000, 1100, 1200, 1300]}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"))


@pytest.mark.parametrize("arrange", [lambda c: c, lambda c: c.T.chunk(150)])
def test_the_mean_of_a_small_region_is_that_of_all_its_pixels(cube, arrange):
    ax = arrange(cube).nir.plot.mean("roi")
    assert legend_texts(ax) == EVERY_REGION
    for number, line in enumerate(ax.lines[1:], 1):
        np.testing.assert_allclose(line.get_ydata(), cube.values[cube.roi == number].mean(axis=0))
    assert ax.get_title("right") == "mean ± sd, sample of 10,000 spectra, all classes"


def test_lines_and_scores_show_every_region(cube):
    for ax in (cube.nir.plot("roi"), cube.nir.plot.before_after("crop(1000, 1200)", "roi")[1]):
        levels = drawn_spectra(ax)[:, 0, 1].round().astype(int)
        assert np.bincount(levels).tolist() == [472, *[4] * 7]
        assert ax.collections[0].get_colors()[:, :3].tolist() == [
            list(to_rgba(PALETTE[level])[:3]) for level in levels
        ]
    points = points_by_label(cube.nir.pca(2).plot.scores("roi"))
    assert [len(points[name]) for name in EVERY_REGION] == [9972, *[4] * 7]


def test_all_that_a_mask_leaves_is_found(cube):
    ax = cube.where(cube.roi > 0).nir.plot(max_spectra=30)
    assert len(drawn_spectra(ax)) == 28
    assert ax.get_title("right") == ""


def test_the_worst_outliers_are_drawn(cube):
    model = cube[:40].nir.pca(2)
    drawn = points_by_label(model.plot.outliers(cube))["outlier"]
    found = model.outliers(cube)
    assert np.isin(found.t2.values[cube.roi > 0], drawn[:, 0]).all()


def test_few_more_chunks_of_a_huge_cube_are_read_for_its_classes():
    read = set()

    def rows(block_id=None):
        read.add(block_id[0])
        return np.full((1, 5000, 2), np.nan if block_id[0] % 2 else block_id[0])

    chunks = ((1,) * 600, (5000,), (2,))
    data = dask.array.map_blocks(rows, chunks=chunks, meta=np.empty((0, 0, 0)))
    roi = np.zeros((600, 5000), np.int8)
    roi[1::2], roi[334, 7] = 1, 2
    ax = xr.DataArray(data, dims=("y", "x", "wavelength")).nir.plot.mean(roi)
    assert legend_texts(ax) == ["0", "2"]
    assert ax.lines[1].get_ydata().tolist() == [334, 334]
    assert len(read) <= 100 + 8 + 1


@pytest.mark.parametrize("arrange", [lambda m: m, lambda m: m.chunk(33), lambda m: m.astype(str)])
def test_a_thinned_map_keeps_its_small_regions(cube, arrange):
    roi = cube.roi.copy()
    roi[380:] = 1  # common elsewhere, and still a small region at the top
    ax = arrange(roi).nir.plot.classes(max_size=40)
    assert legend_texts(ax) == EVERY_REGION
    for number in range(1, 8):
        assert tuple(shown_at(ax, 40 * number, 50 * number)) == to_rgba(PALETTE[number])


def test_thinning_does_not_make_specks_common():
    specks = xr.DataArray(np.random.default_rng(0).random((1100, 1100)) < 0.02, dims=("y", "x"))
    classes = specks.nir.plot.classes(max_size=200).images[0].get_array()
    assert 0.017 < (classes[..., 0] > 0.5).mean() < 0.025
    assert 0.017 < specks.nir.plot.image(max_size=200).images[0].get_array().mean() < 0.025


@pytest.mark.parametrize("masked", [False, True])
def test_thinned_values_keep_spots_and_islands(cube, masked):
    cube = cube.where(cube.roi > 0) if masked else cube
    band = cube.nir.plot.band(1000, max_size=40)
    colour = cube.nir.plot.false_color(1000, 1100, 1200, max_size=40)
    for number in range(1, 8):
        assert shown_at(band, 40 * number, 50 * number) == pytest.approx(number, abs=0.1)
    assert shown_at(colour, 280, 350).tolist() == [1, 1, 1, 1]
