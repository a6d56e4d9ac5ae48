import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline
from scipy import ndimage
from scipy.signal import savgol_filter

import spectrax as sx
from spectrax.axis.spectral_axis import band_runs
from tests import plain
from tests.support import DATA, PUBLIC, needs_public_files
from tests.transforms.cases import W, labelled, table

UNEVEN = 1000 + np.cumsum(np.random.default_rng(0).uniform(1, 3, 60))
AXES = {"2nm": 1000 + 2.0 * np.arange(60), "half": 1000 + np.arange(60) / 2, "uneven": UNEVEN}


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("edge", ["trim", "fit"])
def test_first_derivative_of_a_square(axis, direction, edge):
    w = AXES[axis][::direction]
    result = labelled(w**2, w).nir.savgol(11, deriv=1, edge=edge)
    assert result.size == (50 if edge == "trim" else 60)
    assert_allclose(result, 2 * result.wavelength, rtol=1e-10)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize(("gap", "segment"), [(1, 1), (0, 2), (4, 3)])
def test_gap_derivative_of_a_power(axis, m, gap, segment):
    for w in (AXES[axis] - 1030, 1030 - AXES[axis]):
        result = labelled(w**m, w).nir.gap_derivative(m, gap, segment, edge="fit")
        assert_allclose(result, math.factorial(m), rtol=1e-7)


def test_gap_derivative_with_even_sizes(spectra):
    result = spectra.nir.gap_derivative(gap=11, segment=10)
    assert_allclose(result, plain.gap_derivative(spectra.values, W, 1, 11, 10), atol=1e-15)
    assert_array_equal(result.wavelength, W[15:-15])
    between = labelled(W**2).nir.gap_derivative(gap=2, segment=2)
    assert_array_equal(between.wavelength, W[2:-3] + 5)
    assert_allclose(between, 2 * between.wavelength)


@pytest.mark.parametrize("polyorder", [8, 20])
def test_wide_windows_of_high_order_keep_polynomials(polyorder):
    w = np.linspace(-1, 1, 150)
    for values in (np.full(150, 7.0), w**polyorder - w**3):
        result = labelled(values, w).nir.savgol(101, polyorder, edge="fit")
        assert_allclose(result, values, atol=1e-10, rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_savgol_equals_polyfit_and_scipy(seed):
    rng = np.random.default_rng(seed)
    window = 2 * int(rng.integers(2, 12)) + 1
    order = int(rng.integers(0, 5))
    deriv = int(rng.integers(0, order + 1))
    w = UNEVEN[: rng.integers(window, 61)]
    x = rng.normal(size=(3, w.size))
    spectra = labelled(x, w)
    expected = plain.savgol_by_polyfit(x, w, window, order, deriv)
    assert_allclose(spectra.nir.savgol(window, order, deriv, "fit"), expected, atol=1e-9)
    per_band = spectra.nir.savgol(window, order, deriv, "fit", "band")
    assert_allclose(per_band, savgol_filter(x, window, order, deriv), atol=1e-9)


def test_edges(spectra):
    padded = spectra.nir.savgol(7, edge="nan")
    assert padded[:, [0, 1, 2, -3, -2, -1]].isnull().all()
    assert_array_equal(padded[:, 3:-3], spectra.nir.savgol(7))
    means = plain.moving_average(spectra.values, W, 5)
    assert_allclose(spectra.nir.moving_average(5, "fit"), np.pad(means, ((0, 0), (2, 2)), "edge"))
    even = spectra.nir.moving_average(4)
    assert_allclose(even, plain.moving_average(spectra.values, W, 4))
    assert_array_equal(even.wavelength, W[1:-2] + 5)


@pytest.mark.parametrize("edge", ["trim", "fit", "nan"])
@pytest.mark.parametrize("second_start", [1400, 1150], ids=["gap", "reversal"])
def test_each_run_is_filtered_by_itself(edge, second_start):
    spectra = table(w=np.r_[W[:20], second_start + 10.0 * np.arange(20)])
    result = spectra.nir.savgol(7, deriv=1, edge=edge)
    halves = [spectra[:, part].nir.savgol(7, deriv=1, edge=edge) for part in np.s_[:20, 20:]]
    assert_allclose(result, np.hstack(halves), atol=1e-15)
    assert_array_equal(result.wavelength, np.hstack([half.wavelength for half in halves]))
    assert spectra.nir.difference().wavelength.size == 38
    assert spectra.nir.savgol(7, split_gaps=False).wavelength.size == 34


@pytest.mark.filterwarnings("ignore:savgol with window 7 loses")
def test_a_run_shorter_than_the_window_is_all_edge():
    w = np.r_[W[:10], 1500, 1510, 1520, 1530, 1800, 1810]
    square = labelled(w**2, w)
    assert_array_equal(square.nir.savgol(7).wavelength, W[3:7])
    assert square.nir.savgol(7, edge="nan")[10:].isnull().all()
    fitted = square.nir.savgol(7, deriv=1, edge="fit")
    assert_allclose(fitted, np.r_[2 * w[:14], np.nan, np.nan])


def test_a_gap_is_more_than_five_times_both_neighbours():
    for unit in (1, 1e-3, 1e-9):
        assert band_runs(unit * np.array([1001.0, 1002, 1003, 1008, 1009, 1010])) == [(0, 6)]
        assert band_runs(unit * np.array([1001.0, 1002, 1003, 1009, 1010])) == [(0, 3), (3, 5)]
    assert band_runs(np.array([1.0, 2, 3, 13, 23, 33])) == [(0, 6)]


def test_only_bands_with_weight_spread_nan():
    spectrum = labelled(np.where(W == 1200, np.nan, W))

    def missing(result):
        return result.wavelength[result.isnull()].values.tolist()

    assert missing(spectrum.nir.savgol(5)) == [1180, 1190, 1200, 1210, 1220]
    assert missing(spectrum.nir.gap_derivative(gap=5)) == [1170, 1230]
    assert missing(spectrum.nir.difference(lag=4)) == [1180, 1220]


def test_one_wild_band_does_not_disturb_distant_ones(spectra):
    expected = spectra.nir.savgol(5, deriv=1)
    spectra[:, 0] = 1e36
    assert_allclose(spectra.nir.savgol(5, deriv=1)[:, 1:], expected[:, 1:], atol=1e-15)


def test_difference_of_falling_unsigned_counts():
    result = labelled(np.uint16([900, 500, 400, 0]), [1, 2, 4, 8]).nir.difference()
    assert_array_equal(result, [-400, -100, -400])
    assert_array_equal(result.wavelength, [1.5, 3, 6])


@pytest.mark.parametrize(
    ("axis_unit", "units", "options", "expected"),
    [
        ("nm", "1", {"deriv": 1}, "nm-1"),
        ("Micrometers", "%", {"deriv": 2}, "% um-2"),
        ("1/cm", "1", {"deriv": 2}, "cm2"),
        ("nm", "counts", {"deriv": 1, "per": "band"}, "counts"),
        ("nm", "counts", {}, "counts"),
        (None, "counts", {"deriv": 1}, None),
    ],
)
def test_units(axis_unit, units, options, expected):
    spectrum = labelled(W, W, axis_unit).assign_attrs(units=units)
    assert spectrum.nir.savgol(5, **options).attrs.get("units") == expected


# Edges that continue the spectrum


@pytest.mark.parametrize("edge", ["nearest", "mirror"])
@pytest.mark.parametrize("short", [2, 4, 9])
def test_padded_edges_equal_scipy_in_each_run(edge, short):
    w = np.r_[2.0 * np.arange(70), 500 + 2.0 * np.arange(short)]
    x = np.random.default_rng(0).normal(size=(3, w.size))
    nir = labelled(x, w).nir

    def by_run(function, *arguments, skip=0, **options):
        parts = np.split(x, [70], axis=1)
        return np.hstack([function(p, *arguments, mode=edge, **options)[:, skip:] for p in parts])

    for deriv in range(4):
        expected = by_run(savgol_filter, 11, 3, deriv, delta=2)
        assert_allclose(nir.savgol(11, 3, deriv, edge), expected, atol=1e-12)
    for window in (1, 7, 8):
        expected = by_run(ndimage.uniform_filter1d, window, skip=1 - window % 2)
        assert_allclose(nir.moving_average(window, edge), expected, atol=1e-12)
    expected = by_run(ndimage.correlate1d, np.array([-1, -1, 0, 0, 0, 1, 1]) / 20)
    assert_allclose(nir.gap_derivative(1, 3, 2, edge), expected, atol=1e-12)
    assert_array_equal(nir.median_filter(11, edge), by_run(ndimage.median_filter, (1, 11)))


def test_padded_edges_mirror_an_uneven_spacing():
    w = UNEVEN[::-1]
    x = np.random.default_rng(0).normal(size=(2, w.size))
    longer = np.r_[2 * w[0] - w[3:0:-1], w, 2 * w[-1] - w[-2:-5:-1]]
    for edge, mode in (("nearest", "edge"), ("mirror", "reflect")):
        expected = plain.savgol_by_polyfit(np.pad(x, ((0, 0), (3, 3)), mode), longer, 7, 2, 1)
        assert_allclose(labelled(x, w).nir.savgol(7, 2, 1, edge), expected[:, 3:-3], atol=1e-12)


@needs_public_files
def test_the_published_tecator_error():
    data = xr.load_dataset(PUBLIC / "calibration" / "tecator.nc")
    treated = data.absorbance.nir.apply("snv | savgol(15, 3, 2, 'nearest', 'band')")
    train, test = (treated[treated.split_jchemo == part] for part in ("train", "test"))
    error = train.nir.pls("fat", n_components=15).predict(test) - test.fat
    assert_allclose(np.sqrt((error**2).mean()), 2.222476, atol=1e-6)


# The running median


@pytest.mark.parametrize("seed", range(8))
def test_median_filter_equals_scipy_with_ties_and_missing_bands(seed):
    rng = np.random.default_rng(seed)
    half = int(rng.integers(1, 12))
    size, dtype = (1, 2 * half + 1), ["f4", "f8"][seed % 2]
    x = rng.normal(size=(rng.integers(2, 30), 60)).round(seed % 3).astype(dtype)
    gone = rng.random(x.shape) < 0.01
    nir = labelled(
        np.where(gone, rng.choice([np.nan, np.inf, -np.inf]), x).astype(dtype), UNEVEN
    ).nir
    for edge in ("nearest", "mirror"):
        expected = ndimage.median_filter(x, size, mode=edge)
        expected[ndimage.maximum_filter(gone, size, mode=edge)] = np.nan
        assert_array_equal(nir.median_filter(size[1], edge), expected)
    inside, ends = expected[:, half:-half], ((0, 0), (half, half))
    assert_array_equal(nir.median_filter(size[1]), inside)
    assert_array_equal(nir.median_filter(size[1]).wavelength, UNEVEN[half:-half])
    assert_array_equal(nir.median_filter(size[1], "fit"), np.pad(inside, ends, "edge"))
    assert_array_equal(
        nir.median_filter(size[1], "nan"), np.pad(inside, ends, constant_values=np.nan)
    )


@pytest.mark.parametrize("edge", ["trim", "fit", "nan"])
def test_median_filter_treats_each_run_by_itself(edge):
    spectra = table(w=np.r_[W, W[:3] + 1000, W + 2000])
    first, last = (spectra[:, part].nir.median_filter(5, edge) for part in np.s_[:40, 43:])
    short = np.full((12, 0 if edge == "trim" else 3), np.nan)
    assert_array_equal(spectra.nir.median_filter(5, edge), np.hstack([first, short, last]))


# Whittaker's smoother


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("step", [10, -0.5, 1e-9])
def test_lam_means_what_it_does_in_pybaselines_on_any_even_axis(spectra, order, step):
    # One round of AsLS has equal weights, which makes it Eilers' smoother.
    expected = [Baseline().asls(row, 30, 0.5, order, max_iter=0)[0] for row in spectra.values]
    result = labelled(spectra.values, step * np.arange(100, 140)).nir.whittaker(30, order)
    assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize(("lam", "period"), [(100, 20), (10_000, 63)])
def test_whittaker_halves_the_waves_that_its_help_names(lam, period):
    t = np.arange(-500.0, 501)
    assert_allclose(labelled(np.cos(2 * np.pi * t / period), t).nir.whittaker(lam)[500], 0.5, 0.03)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_whittaker_on_uneven_runs_with_missing_bands(order):
    rng = np.random.default_rng(order)
    w = np.r_[UNEVEN[:35], UNEVEN[35:] + 100][::-1]
    step, x = np.median(np.delete(np.diff(UNEVEN), 34)), rng.normal(size=(60, 60))
    x[20:40, 7] = x[24] = x[50, 2:] = x[40:][rng.random((20, 60)) < 0.2] = np.nan
    x[38:40, 7], x[38:40, 8] = 1, np.nan
    expected = x.copy()
    for row in expected:
        for run in (np.arange(25), np.arange(25, 60)):
            if (kept := run[np.isfinite(row[run])]).size:
                row[kept] = plain.whittaker(row[kept], w[kept], 50, order, step)
    assert_allclose(labelled(x, w).nir.whittaker(50, order), expected, atol=1e-10)


def test_whittaker_through_gaps_and_reversals():
    w = np.random.default_rng(0).permutation(np.r_[UNEVEN[:35], UNEVEN[35:] + 100])
    spectra = table(w=w)
    expected = plain.whittaker(spectra.sortby("wavelength").values, np.sort(w), 20)
    assert_allclose(spectra.nir.whittaker(20, split_gaps=False).sortby("wavelength"), expected)
    with pytest.warns(sx.SpectraxWarning, match="stay as they are. Sort the bands"):
        spectra.nir.whittaker(20)
    with pytest.raises(sx.ArgumentError, match="1010 is there twice"):
        table(w=np.r_[W, 1010]).nir.whittaker(20, split_gaps=False)


@pytest.mark.parametrize("order", [2, 3])
def test_a_huge_lam_gives_the_least_squares_polynomial(order):
    x = table(w=UNEVEN)
    expected = x - plain.detrend(x.values, UNEVEN, order - 1)
    assert_allclose(x.nir.whittaker(1e17, order), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("whittaker(0)", "greater than 0"),
        ("whittaker(1e30)", "at most 1e"),
        ("whittaker(1, 0)", "order.*from 1 to 6"),
        ("crop(1000, 1010) | whittaker(1)", "at least 3 bands, but the spectra have 2"),
        ("median_filter(4)", "odd, got 4"),
        ("median_filter(41)", "spans 41 bands"),
        ("drop_bands((1100, 1300)) | median_filter(15)", "2 runs of at most 10"),
        ("despike(0)", "greater than 0"),
    ],
)
def test_bad_filter_arguments(spectra, recipe, message):
    with pytest.raises(sx.ArgumentError, match=message):
        spectra.nir.apply(recipe)


def test_a_saved_pipeline_of_filters(spectra):
    x = ndimage.median_filter(spectra.values, (1, 3), mode="mirror")
    x = savgol_filter(plain.whittaker(x, W, 5, 3), 5, 2, mode="nearest")
    expected = [row - Baseline().asls(row, lam=100)[0] for row in x]
    assert_allclose(sx.load(DATA / "filters_v2.nc").transform(spectra), expected, atol=1e-9)
