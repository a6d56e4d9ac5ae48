"""`repair_pixels` and `destripe` against known truth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.kernels.detector_faults import chain_deviance, solve_chains
from spectrax.transforms import detector
from tests.support import PUBLIC, needs_public_files
from tests.transforms.scans import (
    dead,
    image,
    removed,
    rms,
    seeds,
    small_scan,
    striped,
    textured_scene,
)


@pytest.fixture(scope="module")
def leaf():
    return sx.simulate.apple_leaf(60, 120, 64).compute()


def real(name):
    cubes = xr.load_dataset(PUBLIC / "cubes" / f"{name}.nc")
    return max(cubes.values(), key=np.size).astype(float)


# Dead elements


def test_shaded_copies_of_one_jagged_spectrum_are_repaired_exactly():
    rng = np.random.default_rng(0)
    truth = image(rng.uniform(1, 2, (5, 30, 1)) * rng.uniform(1, 2, 12), rng.permutation(12) ** 2)
    scan = truth.copy()
    for columns, bands in [(0, 0), (29, 11), (slice(8, 12), 4), (20, slice(2, 9)), (21, 9)]:
        scan[:, columns, bands] = np.nan
    scan[2, 15, 6] = np.inf
    assert_allclose(scan.nir.repair_pixels(), truth, rtol=1e-14)


def test_the_line_between_bands_follows_the_axis_and_the_likelier_neighbour():
    w = np.array([1000.0, 1040, 1010])
    scan = image(np.array([[w, [5000, 5200, np.nan], [np.nan] * 3]]), w)
    assert_allclose(scan.nir.repair_pixels()[0, 1, 2], 5050)
    at_an_edge = image(np.array([[[1, 2, 1], [1, np.nan, 1], [3, 0, 3]]], float))
    assert at_an_edge.nir.repair_pixels()[0, 1, 1] == pytest.approx(2, abs=0.02)


def test_good_values_stay_and_nothing_is_invented(leaf):
    scan = leaf.where(leaf.leaf & ~dead(leaf))
    scan[..., 10] = scan[:, 50:55, 20] = np.nan
    repaired = scan.nir.repair_pixels()
    assert_array_equal(repaired.where(scan.notnull()), scan)
    assert repaired.where(~leaf.leaf).isnull().all()
    assert repaired[..., 10].isnull().all()
    assert repaired[25:35, 50:55, 20].isnull().all()
    assert repaired[25:35, 45:75, 21:].notnull().all()
    assert scan.nir.repair_pixels(widest=5)[25:35, 50:55, 20].notnull().all()


def test_a_dead_element_no_longer_blanks_a_column_of_scores(leaf):
    white = xr.full_like(leaf[:3], 4000).where(~dead(leaf), 100)
    repaired = (100 + 3900 * leaf).nir.flat_field(white, 100).nir.repair_pixels()
    assert removed(leaf, leaf.where(~dead(leaf), 0), repaired) > 0.98
    assert repaired.nir.pca(2).transform(repaired).notnull().all()


def test_stuck_and_hot_elements_are_found_and_nothing_else():
    truth = seeds(60, 80, 40, stem=True)
    truth[:, 60] *= 2  # a wire
    truth[:, :3] = truth[..., 5] = 0  # padding, and a blank band
    scan, faulty = truth.copy(), [[10, 12], [20, 39], [30, 20], [79, 30]]
    scan[:, 10, 12] = truth[:, 10, 12].mean()
    scan[:, 20, 39] += 0.5
    scan[:, 30, 20] = np.random.default_rng(0).normal(0, 0.002, 60)
    scan[:, 79, 30] = 1
    scan[7, 50, 25] = 100  # once only
    fitted = sx.Pipeline().repair_pixels(stuck=True).fit(scan)
    assert np.argwhere(fitted.learned(0).faulty.values).tolist() == faulty
    repaired = fitted.transform(scan)
    assert np.argwhere((repaired != scan).any("y").values).tolist() == faulty
    assert removed(truth[8:], scan[8:], repaired[8:]) > 0.97
    assert_array_equal(scan.nir.repair_pixels(), scan)
    with pytest.warns(sx.SpectraxWarning, match=r"2 of .* never change.*stuck=True"):
        scan.nir.destripe()


# Stripes


def test_chains_against_dense_algebra():
    rng = np.random.default_rng(0)
    e, scene = rng.normal(size=(40, 1)), rng.uniform(0.1, 2, (40, 1))
    differences = np.diff(np.eye(41), axis=0)
    covariance = 0.7 * differences @ differences.T + np.diag(scene[:, 0])
    solved = np.linalg.solve(covariance, e)
    assert_allclose(solve_chains(e, scene, np.array([0.7])), solved)
    deviance = np.linalg.slogdet(covariance)[1] + (e * solved).sum()
    assert_allclose(chain_deviance(e, scene, 0.7), deviance)


def test_gains_and_offsets_on_the_leaf():
    leaf = sx.simulate.apple_leaf(bands=128).compute()
    scan = striped(leaf)
    assert removed(leaf, scan, scan.nir.destripe()) > 0.9


@pytest.mark.parametrize(("kind", "least"), [("few", 0.8), ("smooth", 0.75), ("shared", 0.6)])
def test_stripes_that_are_not_independent(leaf, kind, least):
    scan = striped(leaf, kind)
    assert removed(leaf, scan, scan.nir.destripe()) > least


def test_stripes_and_dead_elements_in_a_sample_of_the_lines(leaf, monkeypatch):
    monkeypatch.setattr(detector, "_SAMPLED_VALUES", 1)
    scan = striped(leaf).where(~dead(leaf), 0)
    cleaned = scan.chunk(y=7).nir.apply("repair_pixels(stuck=True) | destripe")
    assert removed(leaf, scan, cleaned) > 0.9


def test_a_masked_scan_keeps_its_gaps_and_loses_its_stripes(leaf):
    scan = striped(leaf).where(leaf.leaf & ~dead(leaf))
    cleaned = scan.nir.destripe()
    assert_array_equal(cleaned.isnull(), scan.isnull())
    assert removed(leaf, scan.fillna(leaf), cleaned.fillna(leaf)) > 0.7


def test_a_stem_through_the_whole_scan_stays():
    truth = seeds(60, 80, 50, stem=True)

    def contrast(scan, columns):
        return (scan[:, columns].mean("x") - scan[:, columns.stop]).median("y")

    cleaned = striped(truth).nir.destripe()
    stem = slice(38, 42)
    assert rms(contrast(cleaned, stem) - contrast(truth, stem)) < 0.05 * rms(contrast(truth, stem))


def test_a_thin_line_is_dust_on_the_slit_unless_widest_says_otherwise(leaf):
    dusty = leaf.copy()
    dusty[:, 50] *= 0.8
    assert removed(leaf, dusty, dusty.nir.destripe()) > 0.8
    assert rms(dusty.nir.destripe(widest=0) - dusty) < 0.05 * rms(dusty - leaf)


def test_scenes_without_stripes_are_left_alone(leaf):
    noise = image(np.random.default_rng(0).uniform(size=(50, 40, 30)))
    for scene in (leaf, leaf.nir.savgol(7, deriv=1), seeds(60, 80, 50, stem=True), noise):
        assert rms(scene.nir.destripe() - scene) < 0.005 * rms(scene)


@pytest.mark.parametrize("filling", [0, -1])
def test_bands_that_are_set_to_one_value_do_not_make_destripe_invent_stripes(filling):
    scene = textured_scene()
    water = (abs(scene.wavelength - 1380) < 100) | (abs(scene.wavelength - 1880) < 100)
    filled, blanked = scene.where(~water, filling), scene.where(~water)
    assert_allclose(filled.nir.destripe(), blanked.nir.destripe().fillna(filling), atol=1e-9)


@pytest.mark.parametrize("side", [1, -1])
def test_shading_at_an_edge_stays(leaf, side):
    shaded = leaf.copy()
    shaded[:, ::side][:, :2] *= np.array([[0.7], [0.9]])
    assert rms(shaded.nir.destripe() - shaded) < 0.05 * rms(shaded - leaf)


def test_a_thin_object_like_the_texture_of_a_short_scan_stays():
    scene = textured_scene(bands=40)[:16]
    road = scene.copy()
    road[:, 30] += scene.std(("y", "x")) * 2
    assert rms(road.nir.destripe() - road) < 0.1 * rms(road - scene)


@pytest.mark.parametrize("bands", [1, 2, 30])
def test_a_blank_wall_without_noise(bands):
    wall = image(np.ones((20, 100, bands)))
    assert_array_equal(wall.nir.destripe(), wall)
    scan = striped(wall)
    assert removed(wall, scan, scan.nir.destripe()) > 0.8


def test_the_scale_of_the_values_does_not_matter():
    scan = small_scan()[..., :30]
    for scale in (1e-20, 1e20):
        assert_allclose((scale * scan).nir.destripe() / scale, scan.nir.destripe(), rtol=1e-6)


@pytest.mark.parametrize(
    "scan", [small_scan()[:7], small_scan()[:, :7], small_scan()[:0], small_scan() * np.nan]
)
def test_too_little_to_learn_from(scan):
    with pytest.raises(sx.DataError, match="at least 8 columns that share 8 lines"):
        scan.nir.destripe()


@needs_public_files
def test_the_maize_plant_loses_its_stripes_and_keeps_its_stem():
    raw = real("maize_plant")
    cleaned = raw.nir.apply("repair_pixels(stuck=True) | destripe")

    def roughness(cube):
        return cube[:, :125, :10].mean("y").diff("x", 2).std("x")

    def stem(cube):
        lower = cube[100:].mean("y")
        return lower[[*range(115, 125), *range(145, 155)]].mean("x") - lower[134:137].mean("x")

    assert (roughness(cleaned) < 0.2 * roughness(raw)).all()
    assert stem(cleaned)[:10].mean() > 0.85 * stem(raw)[:10].mean()
    assert_allclose(stem(cleaned)[40:].mean(), stem(raw)[40:].mean(), rtol=0.01)


@needs_public_files
def test_simulated_faults_on_jasper_ridge():
    truth = real("jasper_ridge")
    assert rms(truth.nir.destripe() - truth) < 0.001 * rms(truth)
    assert removed(truth, striped(truth), striped(truth).nir.destripe()) > 0.75
    faulty = truth.where(~dead(truth))
    assert removed(truth, faulty.fillna(0), faulty.nir.repair_pixels()) > 0.95


@needs_public_files
@pytest.mark.parametrize(
    "name", ["aviris_vegetation", "fenix_rock", "gulfport_campus", "gulfport_targets"]
)
def test_real_scenes_come_to_no_harm(name):
    truth = real(name)

    def error(scan):
        return rms((scan - truth).fillna(0))

    assert error(truth.nir.destripe()) < 0.002 * rms(truth.fillna(0))
    scan = striped(truth, gain=0.005, offset=0)
    assert error(scan.nir.destripe()) < 1.05 * error(scan)
