"""The Gaussian process as a model, alone and in the default search. The spectra are simulated."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter
from scipy.spatial.distance import cdist

import spectrax as sx
from spectrax.models.kinds import gaussian_process
from spectrax.models.kinds.gaussian_process import Bins
from spectrax.pipeline.saved_format import read_record
from tests.models.cases import labelled
from tests.models.saved_models import simulated
from tests.support import DATA


def peaks(count, seed=0, bands=60):
    """y is curved in the height of the peak at a quarter of the axis. Larger peaks interfere."""
    rng, place = np.random.default_rng(seed), np.linspace(0, 1, bands)
    heights = rng.normal(size=(count, 6)) * [1, 3, 3, 3, 3, 3]
    shapes = np.exp(-(((place - np.array([0.25, 0.5, 0.6, 0.7, 0.8, 0.9])[:, None]) / 0.04) ** 2))
    values = 1 + place + 0.01 * heights @ shapes + rng.normal(0, 2e-4, (count, bands))
    y = np.sin(1.5 * heights[:, 0]) + rng.normal(0, 0.05, count)
    return labelled(values).assign_coords(fat=("sample", y))


@cache
def process():
    return peaks(80).nir.gaussian_process("fat", cv=5)


@cache
def blend():
    return peaks(50).nir.calibrate("fat", cv=4)


def test_the_views_are_those_of_scipy_within_each_run_of_bands():
    x = np.random.default_rng(0).normal(size=(3, 805))
    bins = Bins([600, 205], False)
    binned = bins.of(x)
    assert_allclose(binned[:, [0, 199, -1]].T, [x[:, :3].mean(1), x[:, 597:600].mean(1), x[:, -1]])
    snv = (binned - binned.mean(1, keepdims=True)) / binned.std(1, keepdims=True)
    views = bins.views(binned)
    for start, (plain, slope, curvature) in ((binned, views[:3]), (snv, views[3:])):
        assert_allclose(plain, start)
        for run in (slice(0, 200), slice(200, None)):
            expected = savgol_filter(start[:, run], 7, 2, deriv=1)
            assert_allclose(slope[:, run][:, 3:-3], expected[:, 3:-3], atol=1e-12)
            assert_allclose(2 * curvature[:, run], savgol_filter(start[:, run], 11, 2, deriv=2))


def test_it_finds_the_band_and_the_curve_that_kernel_ridge_misses():
    model, new = process(), peaks(300, 1)
    assert model.evaluate(new).rmse < 0.5 * peaks(80).nir.kernel_ridge("fat").evaluate(new).rmse
    assert 10 <= model.band_weights.values.argmax() <= 20
    assert_allclose(model.band_weights.mean(), 1)
    assert_array_equal(model.plot.band_weights().lines[0].get_ydata(), model.band_weights)


@pytest.mark.parametrize(("count", "preprocess"), [(30, None), (160, None), (160, "osc(1)")])
def test_no_reference_value_has_a_say_in_its_own_prediction(count, preprocess, monkeypatch):
    monkeypatch.setattr(gaussian_process, "_STEPS", 3)
    table = peaks(count, bands=12)
    changed = table.fat + 0.3 * (np.arange(count) // (count // 10) == 1)
    one, other = (
        table.nir.gaussian_process(y, preprocess=preprocess).calibration.cross_validated.values
        for y in (table.fat, changed)
    )
    assert_array_equal(one == other, changed != table.fat)


def test_the_folds_of_a_small_table_are_plain_refits():
    table = peaks(80)
    refitted = table[16:].nir.gaussian_process("fat", cv=None).predict(table[:16])
    assert_allclose(process().calibration.cross_validated[:16], refitted)


def test_the_order_of_rows_and_bands_changes_nothing():
    table, new = peaks(30, bands=353), peaks(5, 1, bands=353)
    expected = table.nir.gaussian_process("fat", cv=None)
    found = table[::-1, ::-1].nir.gaussian_process("fat", cv=None)
    assert_allclose(found.predict(new), expected.predict(new), rtol=1e-9)
    assert_allclose(found.band_weights[::-1], expected.band_weights, rtol=1e-9)


@pytest.mark.parametrize("model", [process, blend])
def test_intervals_are_wider_where_it_is_unsure_and_hold(model, tmp_path):
    model, new = model(), peaks(1000, 1)
    found = model.interval(new)
    half, errors = (found.upper - found.lower) / 2, abs(found.prediction - new.fat)
    assert 0.82 < (errors <= half).mean() < 0.98
    far = model.interval(4 * new - 3 * new.mean("sample"))
    assert (far.upper - far.prediction).median() > 1.5 * half.median()
    assert 0.7 < half.median() / model.margin() < 1.3
    model.save(tmp_path / "model.nc")
    lazy = sx.load(tmp_path / "model.nc").apply(new.chunk(sample=300), coverage=0.9)
    assert lazy.fat_upper.chunks
    assert_allclose([lazy.fat_lower, lazy.fat_upper], [found.lower, found.upper], atol=1e-9)


def test_the_root_of_a_skewed_y_is_modelled_and_undone():
    table, new = peaks(80), peaks(200, 1)
    skewed = [(3 + 3 * one.fat) ** 2 - 5 for one in (table, new)]
    model = table.nir.gaussian_process([skewed[0].rename("skewed"), table.fat], cv=None)
    assert model.summary()["process"].endswith("square root of skewed")
    assert (model.evaluate(new, [skewed[1].rename("skewed"), new.fat]).r2 > 0.95).all()


def test_replicates_of_a_noisy_value_do_not_make_it_sure():
    samples, rng = np.repeat(np.arange(30), 4), np.random.default_rng(0)
    table = peaks(30)
    table = table.assign_coords(fat=table.fat + rng.normal(0, 0.4, 30))[samples]
    table = table + rng.normal(0, 1e-5, table.shape)
    model = table.nir.gaussian_process("fat", groups=samples, cv=None)
    assert abs(model.predict(table) - table.fat).mean() > 0.1


def test_reflectance_goes_to_absorbance_unless_that_would_lose_a_spectrum():
    table = (10 ** -peaks(20, bands=12)).assign_attrs(long_name="reflectance")
    model = table.nir.gaussian_process("fat", cv=None, preprocess="crop(1200, 2400)")
    assert str(model.preprocess).endswith("| absorbance")
    table[3, 4] = -0.01
    assert str(table.nir.gaussian_process("fat", cv=None).preprocess) == ""


@pytest.mark.parametrize("bands", [1, 2, 8])
def test_a_few_bands_are_enough(bands):
    values = np.random.default_rng(0).normal(size=(60, bands))
    model = labelled(values[:40]).nir.gaussian_process(values[:40, 0], cv=None)
    assert_allclose(model.predict(labelled(values[40:])), values[40:, 0], atol=0.05)


def test_a_large_table_is_approximated_and_says_so(monkeypatch):
    monkeypatch.setattr(gaussian_process, "MOST_TUNED", 60)
    monkeypatch.setattr(gaussian_process, "MOST_CENTRES", 80)
    model = peaks(600).nir.gaussian_process("fat", cv=2)
    assert "from 60 spectra, and was approximated around 80" in model.summary()["approximation"]
    assert model.evaluate(peaks(300, 1)).rmse < process().evaluate(peaks(300, 1)).rmse


def test_the_default_search_blends_it_with_its_winners():
    model, new = blend(), peaks(20, 1)
    weights = [2 / 3 if m.kind == "gaussian_process" else 1 / 15 for m in model.members]
    assert_allclose(model.member_weights, weights)
    assert_allclose(model.predict(new), np.dot(weights, [m.predict(new) for m in model.members]))
    each = [member.calibration.cross_validated for member in model.members]
    assert_allclose(model.calibration.cross_validated, np.dot(weights, each))
    board = model.leaderboard
    assert board.model[board.used].values.tolist() == [m.kind for m in model.members]
    assert (np.diff(board.rmsecv) >= 0).all()


@pytest.mark.parametrize(
    "given",
    [{"average": 5}, {"models": ["pls", "kernel_ridge"]}, {"recipes": ["raw", "snv", "msc"]}],
)
def test_a_search_that_is_told_what_to_do_does_only_that(given):
    model = peaks(20, bands=12).nir.calibrate("fat", cv=3, **given)
    assert "gaussian_process" not in model.leaderboard.model
    assert_allclose(model.member_weights, [0.2] * 5)
    assert (
        np.ptp((found := model.interval(peaks(5, 1, 12))).upper.values - found.lower.values) < 1e-9
    )


def test_a_search_of_it_alone_tries_no_filters():
    model = peaks(20, bands=12).nir.calibrate("fat", models="gaussian_process", average=1, cv=3)
    assert isinstance(model, sx.GaussianProcessModel)
    assert model.leaderboard.recipe.values.tolist() == ["raw"]


def test_a_map_has_no_value_where_a_pixel_has_no_spectrum():
    cube = peaks(12, 1).coarsen(sample=4).construct(sample=("y", "x"))
    holed = cube.where(xr.DataArray(np.arange(12).reshape(3, 4) != 5, dims=("y", "x")))
    found = process().interval(holed.chunk(y=1))
    assert np.flatnonzero(found.upper.isnull()).tolist() == [5]


def test_the_report_counts_the_values_in_their_own_intervals(tmp_path):
    model, new = blend(), peaks(60, 1)
    new = (2 * new - new.mean("sample")).assign_coords(fat=new.fat.where(new.sample > 2))
    found = model.interval(new[3:])
    assert_allclose(model.pairs(new, coverage=0.9).upper, found.upper)
    model.report(tmp_path / "report.html", new)
    count = int(((found.lower <= found.fat) & (found.fat <= found.upper)).sum())
    assert count != (abs(found.prediction - found.fat) <= model.margin()).sum()
    assert f"holds {count} of the 57" in (tmp_path / "report.html").read_text(encoding="utf-8")


def as_the_manual_says(saved, new):
    """From the arrays of a file, for one response and one run of bands that were not averaged."""

    def views(x):
        for start in (x, (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)):
            yield start
            yield np.pad(savgol_filter(start, 7, 2, 1)[:, 3:-3], [(0, 0), (3, 3)], "edge")
            yield savgol_filter(start, 11, 2, 2) / 2

    means, weights, spreads = [], [], []
    for view, (known, own) in enumerate(zip(views(saved["binned"]), views(new), strict=True)):
        a, b, g, noise, _ = saved["kernels"][0, view]
        scale = saved["view_scales"][0, view] * np.exp(saved["log_band_weights"][0, view] / 2)
        both = (np.vstack([known, own]) - known.mean(0)) * scale
        r, n = cdist(both, both) * (3 * g) ** 0.5, len(known)
        k = 10 + a * both @ both.T + b * (1 + r) * np.exp(-r) + noise * np.eye(len(both))
        variances = np.diag(k[n:, n:] - k[n:, :n] @ np.linalg.solve(k[:n, :n], k[:n, n:]))
        means.append(k[n:, :n] @ saved["duals"][0, view])
        weights.append(saved["trust"][0, view] / variances)
        spreads.append(variances)
    shift, mean, sd = saved["scalings"][0]
    values = np.average(means, 0, weights) * sd + mean
    second = np.average(np.square(means) + spreads, 0, weights)
    spread = sd * np.sqrt(second - np.average(means, 0, weights) ** 2)
    return (values, spread) if np.isnan(shift) else (values**2 - shift, 2 * values * spread)


def test_the_width_follows_the_deviation_of_the_mixture_on_the_scale_of_y(tmp_path):
    table, new = peaks(80), peaks(20, 1)
    model = table.nir.gaussian_process((5 + 3 * table.fat) ** 2, cv=2)
    model.save(tmp_path / "model.nc")
    saved = {name: a.values for name, a in read_record(tmp_path / "model.nc").arrays.items()}
    values, spread = as_the_manual_says(saved, new.values)
    own = model.calibration
    scores = abs(own.cross_validated - own.measured).values / saved["held_out_spread"][:, 0]
    assert spread.min() > np.median(saved["held_out_spread"]) / 4
    assert "square root" in model.summary()["process"]
    assert_allclose(model.interval(new).upper, values + np.sort(scores)[72] * spread, rtol=1e-6)


def test_an_updated_blend_of_format_version_3_still_predicts():
    model, new = sx.load(DATA / "model_blend_v3.nc"), simulated(range(20, 35))
    number = [member.kind for member in model.members].index("gaussian_process")
    arrays = read_record(DATA / "model_blend_v3.nc").arrays
    saved = {name.removeprefix(f"member{number}_"): array.values for name, array in arrays.items()}
    each = [member.predict(new).values for member in model.members]
    assert_allclose(each[number], as_the_manual_says(saved, new.values)[0], rtol=1e-5)
    blended = (np.sum(each, 0) + 9 * each[number]) / 15
    assert_allclose(model.predict(new), blended + (new.a + 0.5 - blended)[:5].values.mean())
    assert np.ptp((found := model.interval(new)).upper.values - found.lower.values) > 0


def test_copies_of_rows_change_nothing():
    table, new = peaks(40), peaks(5, 1)
    twice = table[np.r_[:40, 0:40:4]]
    expected, found = (one.nir.gaussian_process("fat", cv=None) for one in (table, twice))
    assert_allclose(found.predict(new), expected.predict(new), rtol=0.02)
    own = twice.nir.gaussian_process("fat", cv=[(np.arange(40), np.arange(40, 50))])
    without = table[np.arange(40) % 4 > 0].nir.gaussian_process("fat", cv=None)
    assert_allclose(own.calibration.cross_validated[40:], without.predict(twice[40:]))


def test_a_search_keeps_copies_in_one_fold():
    table = peaks(30, bands=12)[np.r_[:30, :10]]
    model = table.nir.calibrate("fat", ["raw"], "kernel_ridge")
    held_out = model.calibration.cross_validated
    assert_allclose(held_out[30:], held_out[:10])
    assert "exact copies" in model.leaderboard.notes


def test_an_update_takes_away_the_doubt_that_its_own_shift_caused():
    def shifted(table):
        return table + 0.02 * np.sin(table.wavelength / 40)

    def half_width(model, spectra):
        return float(((found := model.interval(spectra)).upper - found.prediction).median())

    new, updated = shifted(peaks(100, 1)), process().update(shifted(peaks(30, 2)))
    assert half_width(process(), new) > 2 * process().margin()
    assert_allclose(half_width(updated, new), updated.margin(), rtol=0.1)


def test_a_value_that_is_mostly_zero_is_no_slip_and_no_replicate():
    table = peaks(100)
    y = (table.fat - 0.5).clip(0)
    model = table.nir.gaussian_process(y, cv="venetian")
    assert "doubt" not in model.summary()
    assert "replicates" not in model.evaluate(table, y).attrs
