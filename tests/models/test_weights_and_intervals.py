"""Sample weights, other counts of components, suspect samples and intervals."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, cross_val_predict

import spectrax as sx
from spectrax.models.kinds.table import model_from_record
from tests.models.cases import cube, fit, mixtures
from tests.support import PUBLIC, computes_at_most, needs_public_files


def public(name):
    return xr.load_dataset(PUBLIC / "calibration" / f"{name}.nc")


@pytest.mark.parametrize("kind", ["pls", "pcr", "mlr", "plsda"])
@pytest.mark.parametrize("recipe", [None, "snv"])
def test_whole_weights_act_as_copies(kind, recipe):
    spectra = mixtures().assign_coords(w=("sample", np.arange(48) % 4))
    copies = spectra.isel(sample=np.arange(48).repeat(spectra.w))
    options = {"groups": "batch", "cv": "loo", "preprocess": recipe}
    model, expected = fit(kind, spectra, weights="w", **options), fit(kind, copies, **options)
    assert model.n_samples == 36
    for name in ("coefficients", "intercept", "rmsecv", "mean", "explained_variance_ratio"):
        assert_allclose(getattr(model, name), getattr(expected, name), atol=1e-10)


def test_weights_reach_the_folds_of_a_recipe_that_learns():
    spectra, weights = mixtures(), np.arange(48) % 3 + 0.5
    plain, centred = (fit("pls", spectra, weights=weights, preprocess=p) for p in (None, "center"))
    assert_allclose(centred.rmsecv, plain.rmsecv)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.full(48, -1), "0 or more"),
        (np.full(48, np.nan), "finite"),
        ("kind", "finite number"),
        (np.arange(48) < 2, "2 have one"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(sx.SpectraxError, match=message):
        mixtures().nir.pls("a", weights=weights)


@pytest.mark.parametrize("version", [1, 2])
def test_any_count_of_components_that_was_tried_predicts(version):
    spectra, new = mixtures(), mixtures(5, seed=2)
    model, y = spectra.nir.pls(["a", "b"], max_components=9), np.c_[spectra.a, spectra.b]
    most = 9 if version == 2 else model.n_components
    assert model.n_components < 9
    if version == 1:
        record = model._parts.to_record("pls")
        del record.arrays["nested_coefficients"]
        model = model_from_record(record)
    for count in (1, 2, most):
        expected = PLSRegression(count, scale=False).fit(spectra.values, y).predict(new.values)
        assert_allclose(model.predict(new, n_components=count), expected)
    with pytest.raises(sx.ArgumentError, match=f"holds {most} components"):
        model.predict(new, n_components=most + 1)


def test_classes_with_another_count_of_components():
    spectra = mixtures()
    found = spectra.nir.plsda("kind", 6).predict(spectra, n_components=2)
    assert_array_equal(found, spectra.nir.plsda("kind", 2).predict(spectra))
    assert (found != spectra.nir.plsda("kind", 6).predict(spectra)).any()


def test_slope_and_rpiq():
    model, new = mixtures().nir.pls("a", 2), mixtures(15, seed=2)
    found, predicted = model.evaluate(new), model.predict(new).values
    assert_allclose(found.slope, stats.linregress(new.a, predicted).slope)
    assert_allclose(found.rpiq, stats.iqr(new.a) / np.sqrt(np.mean((predicted - new.a) ** 2)))
    assert np.isnan(model.evaluate(new[:1]).slope)


def test_a_wrong_reference_value_is_suspect():
    spectra = mixtures()
    y = spectra.a + 0.5 * (np.arange(48) == 7)
    table = spectra.nir.pls([y.rename("wrong"), "b"], 5).calibration
    residuals = (table.cross_validated - table.measured).values
    z = (residuals - np.median(residuals, axis=0)) / stats.median_abs_deviation(residuals) / 1.4826
    assert_array_equal(table.suspect, abs(z) > 3.5)
    assert table.suspect[7].values.tolist() == [True, False]


@pytest.mark.parametrize(("coverage", "rank"), [(0.9, 45), (0.5, 25), (48 / 49, 48)])
def test_an_interval_is_a_ranked_residual_of_scikit_learn(coverage, rank):
    spectra, image = mixtures(), cube()
    x, y, peer = spectra.values, spectra.a.values, PLSRegression(3, scale=False)
    margin = np.sort(abs(cross_val_predict(peer, x, y, cv=KFold(10)) - y))[rank - 1]
    model = spectra.nir.pls("a", 3)
    with computes_at_most(0):
        found = model.interval(image.chunk(y=3), coverage)
    expected = peer.fit(x, y).predict(image.values.reshape(80, -1)).reshape(8, 10)
    assert_allclose(
        found.drop_vars("outlier").to_dataarray(), [expected, expected - margin, expected + margin]
    )
    assert (found.lower.units, found.upper.coverage) == ("%", coverage)


def test_each_response_has_its_own_interval():
    spectra = mixtures()
    both = spectra.nir.pcr(["a", "b"], 4).interval(spectra)
    assert_allclose(both.upper.sel(response="b"), spectra.nir.pcr("b", 4).interval(spectra).upper)


@pytest.mark.parametrize(
    ("options", "coverage", "message"),
    [({}, 90, "not in percent"), ({}, 0.99, "at least 99 "), ({"cv": None}, 0.9, "not cross-val")],
)
def test_intervals_that_cannot_be_given(options, coverage, message):
    with pytest.raises(sx.SpectraxError, match=message):
        mixtures().nir.pls("a", 3, **options).interval(mixtures(), coverage)


def test_intervals_cover_nine_tenths_over_random_splits():
    spectra, rng, covered = mixtures(400), np.random.default_rng(0), []
    for _ in range(25):
        order = rng.permutation(400)
        found = spectra[order[:60]].nir.pls("a").interval(spectra[order[60:]])
        covered.append(((found.lower <= found.a) & (found.a <= found.upper)).mean())
    assert 0.87 <= np.mean(covered) <= 0.95


@needs_public_files
def test_gasoline_left_out_one_at_a_time_as_in_the_pls_package_of_r():
    gasoline = public("gasoline").absorbance
    model = gasoline[gasoline.split == "train"].nir.pls("octane", 3, cv="loo")
    assert [float(f"{value:.4g}") for value in model.rmsecv.values] == [1.357, 0.2966, 0.2524]


@needs_public_files
def test_the_known_suspects_among_the_tablets():
    tablets = public("tablets").instrument1
    model = tablets[tablets.split == "train"].nir.pls("assay", preprocess="crop(600, 1638) | snv")
    assert np.flatnonzero(model.calibration.suspect).tolist() == [18, 121, 125, 126, 149]


def test_a_summary_keeps_weighted_and_plain_figures_apart():
    spectra = mixtures(40)
    model = spectra.nir.pls("a", 2, weights=np.arange(1.0, 41))
    errors = model.calibration.cross_validated - spectra.a
    plain = float(np.sqrt((errors**2).mean()))
    assert f"; with each spectrum counted once {plain:.4g}, R²" in str(model)
    assert "counted once" not in str(spectra.nir.pls("a", 2))
