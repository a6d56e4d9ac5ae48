import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter

from spectrax.axis.runs import band_runs
from tests import plain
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
