import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import model_selection as ms
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import spectrax as sx
from tests.models.cases import mixtures, msc


def pls(count):
    return PLSRegression(count, scale=False)


@pytest.mark.parametrize(
    ("cv", "groups", "splitter"),
    [
        (10, None, ms.KFold(10)),
        (100, None, ms.LeaveOneOut()),
        ("loo", None, ms.LeaveOneOut()),
        ("loo", "batch", ms.LeaveOneGroupOut()),
        ("venetian", None, ms.PredefinedSplit(np.arange(24) % 10)),
        ("venetian", "batch", ms.LeaveOneGroupOut()),
        (3, "batch", ms.GroupKFold(3)),
        (10, "batch", ms.LeaveOneGroupOut()),
        (ms.LeaveOneGroupOut(), "batch", ms.LeaveOneGroupOut()),
        (
            ms.KFold(4, shuffle=True, random_state=1),
            None,
            ms.KFold(4, shuffle=True, random_state=1),
        ),
    ],
)
def test_rmsecv_equals_scikit_learn(cv, groups, splitter):
    spectra = mixtures(24)
    model = spectra.nir.pls("a", 3, cv=cv, groups=groups)
    x, y = spectra.values, spectra.a.values
    for count in (1, 2, 3):
        by = None if groups is None else spectra.batch.values
        predicted = ms.cross_val_predict(pls(count), x, y, cv=splitter, groups=by)
        assert_allclose(model.rmsecv.sel(component=count), np.sqrt(np.mean((predicted - y) ** 2)))
    assert_allclose(model.calibration.cross_validated, predicted)


def test_a_splitter_that_repeats_or_skips_spectra_pools_its_errors():
    spectra, splitter = mixtures(), ms.ShuffleSplit(4, test_size=10, random_state=0)
    model = spectra.nir.pls("a", 3, cv=splitter)
    scores = ms.cross_val_score(
        pls(3), spectra.values, spectra.a.values, cv=splitter, scoring="neg_mean_squared_error"
    )
    assert_allclose(model.rmsecv[-1], np.sqrt(-scores.mean()))
    assert model.calibration.cross_validated.isnull().any()


@pytest.mark.parametrize("already_fitted", [False, True])
def test_the_pretreatment_learns_from_each_training_fold_alone(already_fitted):
    spectra = mixtures()
    x, y = spectra.values, spectra.a.values
    expected = np.empty(48)
    for train, test in ms.KFold(4).split(x):
        treated = msc(x, x[train].mean(axis=0))
        treated /= treated[train].std(axis=0, ddof=1)
        expected[test] = pls(3).fit(treated[train], y[train]).predict(treated[test])
    pipeline = sx.Pipeline("msc | scale")
    model = spectra.nir.pls(
        "a", 3, cv=4, preprocess=pipeline.fit(spectra) if already_fitted else pipeline
    )
    assert_allclose(model.calibration.cross_validated, expected)
    leaky = pipeline.fit_transform(spectra).nir.pls("a", 3, cv=4)
    assert abs(leaky.calibration.cross_validated - expected).max() > 1e-4


@pytest.mark.parametrize("kind", ["pls", "pcr", "mlr"])
def test_a_held_out_prediction_does_not_depend_on_the_rest_of_its_fold(kind):
    spectra = mixtures()
    changed = spectra.copy().assign_coords(a=spectra.a.where(np.arange(48) >= 12, 7.0))
    changed[1:12] = changed.values[1:12, ::-1] + changed.values[1:12]
    first, second = (
        getattr(data.nir, kind)("a", 3, cv=4, preprocess="msc | autoscale").calibration
        for data in (spectra, changed)
    )
    assert_allclose(first.cross_validated[0], second.cross_validated[0], rtol=1e-10)


def test_selecting_bands_of_pure_noise_predicts_nothing():
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(8):  # any one draw may hold a band that follows y by chance
        noise = xr.DataArray(rng.normal(size=(40, 500)), dims=("sample", "band"))
        y = rng.normal(size=40)
        model = noise.nir.mlr(y, 6)
        assert model.r2 > 0.7
        ratios.append(model.rmsecv[-1] / y.std())
    assert np.mean(ratios) > 1


def test_auto_takes_the_fewest_components_that_an_f_test_allows():
    spectra = mixtures()
    model = spectra.nir.pls("a", max_components=12)
    ratios = (model.rmsecv / model.rmsecv.min()).values ** 2
    assert ratios.size == 12
    assert model.n_components == 1 + np.flatnonzero(stats.f.cdf(ratios, 48, 48) <= 0.75)[0]
    fixed = spectra.nir.pls("a", model.n_components)
    xr.testing.assert_allclose(model.apply(spectra), fixed.apply(spectra))
    xr.testing.assert_allclose(model.calibration, fixed.calibration)


@pytest.mark.parametrize("form", [lambda split: split, lambda split: split.split()])
def test_given_positions_count_spectra_without_a_reference_too(form):
    spectra = mixtures()
    y = spectra.a.where(np.arange(48) % 5 > 0)
    model = spectra.nir.pls(y, 3, cv=form(ms.PredefinedSplit(spectra.batch.values)))
    assert_allclose(model.rmsecv, spectra.nir.pls(y, 3, groups="batch").rmsecv)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "at least 2"),
        ({"cv": True}, "at least 2"),
        ({"cv": "blinds"}, "'loo', 'venetian'"),
        ({"cv": "loo", "groups": np.zeros(48)}, "at least 2 groups"),
        ({"cv": []}, "no fold"),
        ({"cv": [0, 1, 2]}, "pairs of positions"),
        ({"cv": [(range(40), range(30, 48))]}, "also trains on"),
        ({"cv": ms.KFold(4), "groups": "batch"}, "both sides"),
        ({"cv": ms.GroupKFold(3)}, "groups"),
        ({"cv": ms.PredefinedSplit([0, 1])}, "2 spectra, not for 48"),
        ({"groups": np.zeros(48)}, "at least 2 groups"),
        ({"groups": ["", *"ab" * 23, "c"]}, "1 of the spectra have no group"),
    ],
)
def test_bad_folds(options, message):
    with pytest.raises(sx.SpectraxError, match=message):
        mixtures().nir.pls("a", 2, **options)


def test_without_cross_validation():
    model = mixtures().nir.pls("a", 2, cv=None)
    assert list(model.calibration) == ["measured", "fitted"]
    with pytest.raises(sx.DataError, match="not cross-validated"):
        _ = model.rmsecv


def pcr(count):
    return make_pipeline(PCA(count), LinearRegression())


def mean_squares(model, x, y, most):
    """scikit-learn's errors in 4 folds, for each count of components."""
    predicted = [ms.cross_val_predict(model(count), x, y, cv=4) for count in range(1, most + 1)]
    return ((np.array(predicted) - y) ** 2).mean(axis=1)


def fewest_allowed(errors, probability=0.75):
    return 1 + int(np.argmax(stats.f.cdf(errors / errors.min(), 48, 48) <= probability))


def test_the_f_test_is_at_a_probability_of_three_quarters():
    spectra, choices = mixtures(), []
    noise = np.random.default_rng(0).normal(size=48)
    for level in np.geomspace(0.02, 0.5, 12):
        y = spectra.a.values + level * noise
        errors = mean_squares(pls, spectra.values, y, 5)
        assert spectra.nir.pls(y, cv=4, max_components=5).n_components == fewest_allowed(errors)
        choices.append(tuple(fewest_allowed(errors, p) for p in (0.65, 0.75, 0.85)))
    # These responses tell 0.75 from its neighbours.
    assert len(set(zip(*choices, strict=True))) == 3


def test_a_response_with_large_numbers_does_not_decide_the_count_alone():
    spectra = mixtures()
    noise = np.random.default_rng(0).normal(size=48)
    y = np.column_stack([spectra.a, 100 * noise])
    errors = mean_squares(pcr, spectra.values, y, 6)
    expected = fewest_allowed((errors / y.var(axis=0)).mean(axis=1))
    assert expected != fewest_allowed(errors.mean(axis=1))
    assert spectra.nir.pcr(y, cv=4, max_components=6).n_components == expected


def test_a_spectrum_tested_twice_gets_the_mean_of_its_predictions():
    spectra, splitter = mixtures(), ms.RepeatedKFold(n_splits=3, n_repeats=2, random_state=0)
    x, y = spectra.values, spectra.a.values
    folds = list(splitter.split(x))
    rounds = [ms.cross_val_predict(pls(3), x, y, cv=part) for part in (folds[:3], folds[3:])]
    found = spectra.nir.pls("a", 3, cv=splitter).calibration.cross_validated
    assert_allclose(found, np.mean(rounds, axis=0))


def test_groups_stay_with_their_spectra_when_one_is_left_out():
    spectra = mixtures()
    spectra[20, 3] = np.nan
    with pytest.warns(sx.SpectraxWarning, match="1 of 48"):
        model = spectra.nir.pls("a", 3, groups="batch")
    x, y, batch = (np.delete(v.values, 20, axis=0) for v in (spectra, spectra.a, spectra.batch))
    expected = ms.cross_val_predict(pls(3), x, y, cv=ms.LeaveOneGroupOut(), groups=batch)
    assert_allclose(model.calibration.cross_validated, expected)
