"""Limits and intervals come from what was really held out. The spectra are simulated."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spectrax as sx
from tests.models.cases import constituents, labelled, mixtures
from tests.models.saved_models import noisy_pixels
from tests.support import DATA


@pytest.mark.parametrize(
    ("bands", "preprocess"), [(6, None), (60, "select_bands('covsel', n_bands=5)")]
)
def test_simca_on_few_bands_turns_strangers_away(bands, preprocess):
    rng = np.random.default_rng(0)

    def around(level, count):
        return level + 0.01 * rng.normal(size=(count, bands))

    table = labelled(np.vstack([around(0.3, 60), around(0.7, 60)]))
    model = table.nir.simca(["a"] * 60 + ["b"] * 60, preprocess=preprocess)
    strangers = labelled(around(0.34, 200))  # four standard deviations off in every band
    assert float((model.predict(strangers) == "none of these").mean()) > 0.9


def test_the_interval_of_a_search_on_one_split_is_that_of_its_winner():
    table, test = constituents(200), constituents(300, seed=1)
    split = [(np.arange(140), np.arange(140, 200))]
    model = table.nir.calibrate("fat", ["raw", "snv"], "pls", average=1, cv=split)
    found = model.interval(test)
    rmse = float(model.evaluate(test).rmse)
    assert float((found.upper - found.prediction).mean()) < 3 * rmse


def test_simca_of_objects_does_not_turn_their_own_pixels_away():
    rng = np.random.default_rng(0)
    labels = np.kron(np.arange(1, 41).reshape(5, 8), np.ones((6, 6), int))
    values = 0.5 + 0.1 * (labels % 2)[..., None] * np.sin(np.arange(30) / 3)
    cube = labelled(values + 0.003 * rng.normal(size=values.shape))
    means = cube.nir.per_object(xr.DataArray(labels, dims=("y", "x")))
    model = means.nir.simca(np.array(["a", "b"])[means.label.values % 2], 2)
    found = model.limits_from(cube).predict(cube)
    assert float((found == -1).mean()) < 0.25
    pixels = model.limits_from(cube)
    assert (pixels.predict(cube + 0.02 * np.cos(np.arange(30))) == -1).all()
    assert_array_equal(pixels.probabilities(means), model.probabilities(means))
    with pytest.warns(sx.SpectraxWarning, match="none of these"):
        model.predict(cube)
    with pytest.warns(sx.SpectraxWarning, match="1 of the 2 classes have fewer"):
        model.limits_from(cube.where(xr.DataArray(labels % 2, dims=("y", "x"))))


def test_simca_with_every_band_as_a_component_is_hotellings_test():
    rng = np.random.default_rng(0)
    table = labelled(np.vstack([rng.normal(level, 1, (5000, 3)) for level in (0, 50)]))
    model = table.nir.simca(["a"] * 5000 + ["b"] * 5000, 3, cv=None)
    new = labelled(rng.normal(0, 1.3, (200, 3)))
    expected = stats.chi2.sf((new.values**2).sum(axis=1), 3)
    assert_allclose(model.probabilities(new).sel(label="a"), expected, atol=0.05)


def noise(count, seed):
    return labelled(np.random.default_rng(seed).normal(size=(count, 200)))


def test_limits_hold_after_a_step_that_learns():
    """With few spectra, autoscale makes its own look much tidier than new ones."""
    y, new = np.random.default_rng(5).normal(size=12), noise(500, 1)
    for model in (
        noise(12, 0).nir.pls(y, 1, cv=None, preprocess="autoscale"),
        noise(12, 0).nir.pca(1, "autoscale"),
        noise(12, 0).nir.simca(list("ab" * 6), 1, cv=None, preprocess="autoscale"),
    ):
        found = model.outliers(new)
        assert (found.q > found.q_limit).mean() < 0.15
    assert (model.predict(new) == "none of these").mean() < 0.1


def test_a_pca_holds_replicates_out_together():
    samples = np.repeat(np.arange(15), 4)
    scans, new = noise(15, 0)[samples] + 0.01 * noise(60, 2), noise(300, 1)
    assert scans.nir.pca(10).outliers(new).outlier.mean() > 0.9
    assert scans.nir.pca(10, groups=samples).outliers(new).outlier.mean() < 0.15


@pytest.mark.parametrize(("coverage", "rank"), [(0.5, 10), (0.9, 18), (0.95, 19)])
def test_a_sample_has_one_vote_however_often_it_was_scanned(coverage, rank):
    samples = np.repeat(np.arange(19), np.arange(19) % 5 + 1)
    model = constituents(19)[samples].nir.pls("fat", 3, groups=samples)
    errors = abs(model.calibration.cross_validated - model.calibration.measured).values
    assert_allclose(
        model.margin(coverage), np.sort(errors[np.searchsorted(samples, range(19))])[rank - 1]
    )


def test_groups_of_different_samples_are_no_replicates():
    model = mixtures().nir.pls("a", 3, groups="batch")
    errors = abs(model.calibration.cross_validated - model.calibration.measured).values
    assert_allclose(model.margin(0.9), np.sort(errors)[44])


def test_what_format_version_3_adds_is_read_back():
    model = sx.load(DATA / "model_replicates_v3.nc")
    assert "spectra.drop_isel({'sample': [118, 119]})" in model.summary()["doubt"]
    with pytest.warns(sx.SpectraxWarning, match="120 scans of 60"):
        model.margin(0.99)
    pixels, plain = (sx.load(DATA / f"model_{name}_v3.nc") for name in ("pixels", "simca"))
    shares = [(m.predict(noisy_pixels()) == "none of these").mean() for m in (pixels, plain)]
    assert shares[0] < 0.1 < 0.5 < shares[1]


def test_replicates_do_not_make_a_limit_surer_than_their_samples_do():
    """The largest of 15 samples is exceeded once in 16 times, however often each was scanned."""
    samples = np.repeat(np.arange(15), 8)
    model = noise(15, 0)[samples].nir.pca(2, groups=samples)
    at_largest, beyond = (model.outliers(noise(2, 1), confidence=c) for c in (15 / 16, 0.99))
    assert beyond.q_limit > 1.02 * at_largest.q_limit
