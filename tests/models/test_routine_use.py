"""A calibration after it is made: the tests of `evaluate`, `update` and `beyond_range`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spectrax as sx
from tests.models.cases import constituents, cube, mixtures

TRAIN, NEW = mixtures(60), mixtures(20, seed=1)
MODEL = TRAIN.nir.pls("a", 4)
TESTS = ["reference_slope", "bias_p", "slope_p", "sep_p"]


def by_scipy(measured, predicted, error=np.nan, degrees=np.nan):
    errors, line = predicted - measured, stats.linregress(predicted, measured)
    slope_p = 2 * stats.t.sf(abs(line.slope - 1) / line.stderr, errors.size - 2)
    sep_p = stats.f.sf(errors.var(ddof=1) / error**2, errors.size - 1, degrees)
    return [line.slope, stats.ttest_1samp(errors, 0).pvalue, slope_p, sep_p]


def drifted(spectra, noise=0.0):
    scatter = np.random.default_rng(len(spectra)).normal(0, noise, len(spectra))
    return spectra.assign_coords(a=spectra.a.copy(data=1.3 * spectra.a.values + 0.5 + scatter))


def test_the_tests_are_scipy_s_for_each_response_with_its_own_gaps():
    model = TRAIN.nir.pls(["a", "b"], 4)
    new = NEW.assign_coords(b=NEW.b.where(NEW.batch > 0))
    for name in "ab":
        known = new[new[name].notnull()]
        predicted, error = (
            v.sel(response=name) for v in (model.predict(known), model.metrics.rmse)
        )
        expected = by_scipy(known[name].values, predicted.values, float(error), 60)
        assert_allclose(model.evaluate(new)[TESTS].sel(response=name).to_dataarray(), expected)


def test_metrics_test_the_held_out_errors_but_not_against_themselves():
    expected = by_scipy(TRAIN.a.values, MODEL.calibration.cross_validated.values)
    assert_allclose(MODEL.metrics[TESTS].to_dataarray(), expected)
    assert list(MODEL.metrics) == list(MODEL.evaluate(NEW))


def test_what_cannot_be_tested_is_nan():
    def untested(model, spectra, y=None):
        return [name for name in TESTS if model.evaluate(spectra, y)[name].isnull()]

    assert untested(MODEL, NEW[:1]) == TESTS
    assert untested(MODEL, NEW[:2]) == ["slope_p"]
    assert untested(TRAIN.nir.pls("a", 4, cv=None), NEW) == ["sep_p"]
    assert untested(MODEL.transfer(TRAIN[:1] + 0.1, TRAIN[:1], "offset"), NEW + 0.1) == ["sep_p"]
    assert untested(MODEL, NEW, MODEL.predict(NEW).values + 1e-14) == ["bias_p", "slope_p"]


def test_replicates_add_no_certainty():
    expected = MODEL.evaluate(NEW)
    assert "replicates" not in expected.attrs
    in_turn, apart = np.repeat(np.arange(20), 2), np.tile(np.arange(20), 25)
    for rows, groups in ((in_turn, None), (apart, apart)):
        found = MODEL.evaluate(NEW[rows].drop_vars("sample"), groups=groups)
        assert_allclose(found[TESTS].to_dataarray(), expected[TESTS].to_dataarray())
        assert f"{rows.size} spectra for 20 samples" in found.attrs["replicates"]
        updated = MODEL.update(drifted(NEW, 0.2)[rows].drop_vars("sample"), groups=groups)
        assert_allclose(updated.margin(), MODEL.update(drifted(NEW, 0.2)).margin())


def test_one_sample_with_most_of_the_scans_is_no_evidence_of_a_bias():
    rows = np.r_[np.zeros(200, int), 1:20]
    assert MODEL.evaluate(NEW[rows].drop_vars("sample")).bias_p.isnull()


def test_the_calibration_s_replicates_count_once_too():
    rows = np.tile(np.arange(60), 3)
    model = TRAIN[rows].drop_vars("sample").nir.pls("a", 4, groups=rows)
    once = model.calibration.isel(sample=slice(60))
    expected = by_scipy(once.measured.values, once.cross_validated.values)
    assert_allclose(model.metrics[TESTS].to_dataarray(), expected)
    expected = by_scipy(NEW.a.values, model.predict(NEW).values, float(model.metrics.rmse), 60)
    assert_allclose(model.evaluate(NEW).sep_p, expected[3])


def test_a_transfer_s_error_is_expected():
    noisy = TRAIN[:9] + np.random.default_rng(0).normal(0, 0.03, (9, 24))
    moved = MODEL.transfer(noisy, TRAIN[:9], "offset")
    own, added = float(MODEL.metrics.rmse), moved._parts.moves[0].errors[0]
    assert_allclose(moved.expected_error, both := np.hypot(own, added))
    degrees = both**4 / (own**4 / 60 + added**4 / 8)
    expected = by_scipy(NEW.a.values, moved.predict(NEW).values, both, degrees)
    assert_allclose(moved.evaluate(NEW).sep_p, expected[3])


def test_updates_are_the_mean_error_and_the_least_squares_line():
    new, before = drifted(NEW, 0.2), MODEL.predict(NEW).values
    errors, line = before - new.a.values, stats.linregress(before, new.a.values)
    shifted, tilted = MODEL.update(new), MODEL.update(new, method="slope_bias")
    assert_allclose(shifted.predict(new), before - errors.mean())
    assert_allclose(tilted.predict(new), line.slope * before + line.intercept)
    assert_array_equal(MODEL.predict(NEW), before)
    assert_allclose(shifted.margin(0.9), stats.t.ppf(0.95, 19) * errors.std(ddof=1) * 1.05**0.5)
    left = new.a.values - tilted.predict(new).values
    spread = np.mean((TRAIN.a.values - new.a.values.mean()) ** 2)
    error = np.sqrt(left.var(ddof=2) * 1.05 + spread * line.stderr**2)
    assert_allclose(tilted.expected_error, error)
    assert_allclose(tilted.margin(0.9), stats.t.ppf(0.95, 18) * error)
    assert f"by bias from 20 samples (adding {-errors.mean():.4g};" in shifted.summary()["updated"]
    assert "transferred" not in shifted.summary()


def test_each_response_is_updated_from_the_values_that_it_has():
    new = NEW.assign_coords(a=NEW.a + 1, b=(NEW.b - 5).where(NEW.batch > 1))
    model = TRAIN.nir.pls(["a", "b"], 4).update(new, method="slope_bias")
    assert_allclose(model.evaluate(new).bias, 0, atol=1e-9)
    assert_allclose(model.evaluate(new).reference_slope, 1)
    linear = xr.dot(new, model.coefficients, dim="wavelength") + model.intercept
    assert_allclose(linear, model.predict(new))
    with pytest.raises(sx.DataError, match="reference value for 'b'"):
        model.update(new[:2])


def test_samples_that_agree_by_luck_do_not_narrow_an_interval():
    updated = MODEL.update(NEW[:5], MODEL.predict(NEW[:5]).values + 1)
    assert updated.margin() == MODEL.margin()
    assert updated.expected_error == MODEL.expected_error


def test_one_sample_gives_a_bias_but_no_interval_until_there_are_more():
    new = drifted(NEW, 0.2)
    once = MODEL.update(new[:1])
    assert_allclose(once.predict(new[0]), new.a[0])
    with pytest.raises(sx.DataError, match="update it with more samples"):
        once.interval(new)
    assert_allclose(once.update(new).margin(), MODEL.update(new).margin())


def test_a_transfer_keeps_an_earlier_update():
    updated = MODEL.update(drifted(NEW), method="slope_bias")
    moved = updated.transfer(1.1 * TRAIN[:8] + 0.1, TRAIN[:8], "slope_bias")
    assert_allclose(moved.predict(1.1 * NEW + 0.1), updated.predict(NEW))
    assert list(moved.summary()).index("updated") < list(moved.summary()).index("transferred")


def test_a_slope_needs_varied_samples():
    with pytest.raises(sx.DataError, match="at least 3 samples"):
        MODEL.update(NEW[:2], method="slope_bias")
    with pytest.raises(sx.ArgumentError, match="slope_bias"):
        MODEL.update(NEW, method="slope")
    with pytest.warns(sx.SpectraxWarning, match="too little of the range"):
        MODEL.update(NEW.sortby("a")[:5], method="slope_bias")
    with pytest.warns(sx.SpectraxWarning, match="fall as the predictions rise"):
        MODEL.update(NEW, -NEW.a, "slope_bias")


def test_beyond_range_is_any_response_outside_and_never_a_missing_one():
    model, scan = TRAIN[:12].nir.pls(["a", "b"], 4), cube()
    scan[0, 0] = np.nan
    found = model.apply(scan.chunk(y=3), coverage=0.8)
    outside = [
        (found[f"{n}_predicted"] < TRAIN[n][:12].min())
        | (found[f"{n}_predicted"] > TRAIN[n][:12].max())
        for n in "ab"
    ]
    assert found.beyond_range.chunks
    assert list(found)[-1] == "beyond_range"
    assert (outside[0] & ~outside[1]).any()
    assert (outside[1] & ~outside[0]).any()
    assert_array_equal(found.beyond_range, outside[0] | outside[1])
    assert not found.beyond_range[0, 0]
    assert MODEL.update(NEW, NEW.a + 5).apply(NEW[0]).beyond_range


def test_sorting_by_a_rounded_value_makes_no_replicates_but_keeps_real_ones():
    table = constituents(300, noise=0.2)
    model, new = table[:100].nir.pls("fat", 6), table[100:]
    new = new.assign_coords(fat=(new.fat * 10).round() / 10)
    assert_allclose(model.evaluate(new.sortby("fat")).bias_p, model.evaluate(new).bias_p)
    thrice = table[np.repeat(np.arange(100, 130), 3)].sortby("fat")
    assert_allclose(model.evaluate(thrice).bias_p, model.evaluate(table[100:130]).bias_p)
