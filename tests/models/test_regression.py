import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import spectrax as sx
from tests.models.cases import fit, forward_selection, least_squares, mixtures

REGRESSIONS = ["pls", "pcr", "mlr"]


@pytest.mark.parametrize("shape", [(48, 24), (15, 60), (400, 24)])
@pytest.mark.parametrize("y", ["a", ["a", "b"]])
def test_pls_equals_scikit_learn(shape, y):
    spectra, new = mixtures(*shape), mixtures(7, shape[1], seed=3)
    model = spectra.nir.pls(y, 5, cv=None)
    values = spectra.a.values if y == "a" else np.column_stack([spectra.a, spectra.b])
    theirs = PLSRegression(5, scale=False).fit(spectra.values, values)
    assert_allclose(model.predict(new), theirs.predict(new.values), rtol=1e-9)
    assert_allclose(model.coefficients, theirs.coef_.T.squeeze(), atol=1e-8)
    assert_allclose(model.loadings, theirs.x_loadings_.T, atol=1e-8)
    assert_allclose(model.scores, theirs.x_scores_, atol=1e-8)
    assert_allclose(model.transform(new), theirs.transform(new.values), atol=1e-8)
    explained = (theirs.x_scores_**2).sum(axis=0) * (theirs.y_loadings_**2).sum(axis=0)
    assert_allclose(
        model.vip**2, shape[1] * theirs.x_weights_**2 @ explained / explained.sum(), rtol=1e-6
    )
    scores = theirs.transform(new.values)
    found = model.outliers(new)
    assert_allclose(found.q, ((new.values - theirs.inverse_transform(scores)) ** 2).sum(axis=1))
    assert_allclose(found.t2, (scores**2 / theirs.x_scores_.var(axis=0, ddof=1)).sum(axis=1))


def test_pcr_equals_scikit_learn():
    spectra, new = mixtures(), mixtures(7, seed=3)
    theirs = make_pipeline(PCA(4), LinearRegression()).fit(spectra.values, spectra.a.values)
    model = spectra.nir.pcr("a", 4)
    assert_allclose(model.predict(new), theirs.predict(new.values))
    assert_allclose(model.outliers().q_limit, spectra.nir.pca(4).outliers().q_limit)


def test_mlr_equals_an_exhaustive_forward_selection():
    spectra = mixtures()
    x, y = spectra.values, spectra.a.values
    chosen = forward_selection(x, y, 4)
    model = spectra.nir.mlr("a", 4)
    assert model.terms.wavelength.values.tolist() == spectra.wavelength.values[chosen].tolist()
    solution = least_squares(x[:, chosen], y)[0]
    assert_allclose([model.intercept, *model.terms.coefficient], solution)
    errors = np.array([least_squares(x[:, chosen[:k]], y)[1] for k in (1, 2, 3, 4)])
    assert_allclose(model.terms.r2, 1 - errors / (48 * y.var()))
    assert_allclose(model.terms.sec, np.sqrt(errors / [46, 45, 44, 43]))
    centred = x[:, chosen] - x[:, chosen].mean(axis=0)
    mahalanobis = (centred @ np.linalg.inv(np.cov(centred.T)) * centred).sum(axis=1)
    assert_allclose(model.outliers().t2, mahalanobis)


def test_mlr_needs_only_its_own_bands():
    spectra = mixtures()
    model = spectra.nir.mlr("a", 2)
    sparse = spectra.where(spectra.wavelength.isin(model.terms.wavelength))
    xr.testing.assert_allclose(model.predict(sparse), model.predict(spectra))


@pytest.mark.parametrize("kind", REGRESSIONS)
def test_coefficients_and_intercept_give_the_prediction_and_mean_squared_vip_is_1(kind):
    spectra = mixtures()
    model = fit(kind, spectra)
    assert_allclose(spectra @ model.coefficients + model.intercept, model.predict(spectra))
    assert_allclose(model.calibration.fitted, model.predict(spectra))
    assert float((model.vip**2).mean()) == pytest.approx(1)
    model = fit(kind, spectra, preprocess="savgol(5, deriv=1) | msc")
    treated = model.preprocess.transform(spectra)
    assert_allclose(treated @ model.coefficients + model.intercept, model.predict(spectra))


@pytest.mark.parametrize("kind", REGRESSIONS)
@pytest.mark.parametrize("factor", [1e-18, 1e18])
def test_the_scale_of_the_data_does_not_matter(kind, factor):
    spectra = mixtures()
    expected = fit(kind, spectra)
    scaled = (spectra * factor).assign_coords(a=spectra.a * factor)
    model = fit(kind, scaled)
    assert_allclose(model.predict(scaled) / factor, expected.predict(spectra))
    assert_allclose(model.outliers().q_limit / factor**2, expected.outliers().q_limit)


@pytest.mark.parametrize("kind", REGRESSIONS)
@pytest.mark.parametrize("count", [16, 200])
def test_noiseless_spectra_give_only_the_components_they_have(kind, count):
    heights = np.random.default_rng(0).integers(0, 9, (count, 2))
    values = heights @ [[1, 2, 0, 1, 5], [0, 1, 3, 1, 2]]
    spectra = xr.DataArray(values, {"a": ("sample", heights[:, 0])}, ("sample", "band"))
    model = fit(kind, spectra, "auto")
    assert model.n_components <= 2
    assert_allclose(model.calibration.cross_validated, spectra.a, atol=1e-9)
    with pytest.raises(sx.DataError, match=r"at most [12]"):
        fit(kind, spectra, 4)


def test_evaluate_follows_its_definitions():
    model, new = mixtures().nir.pls("a", 4), mixtures(5, seed=2)
    errors = np.array([1.0, 3.0, 2.0, 2.0, np.nan]) / 10
    measured = model.predict(new) - errors
    found = model.evaluate(new, measured)
    assert found.n_samples == 4
    assert_allclose([found.rmse, found.bias, found.sep], [0.045**0.5, 0.2, (0.02 / 3) ** 0.5])
    assert_allclose(found.rpd, measured.std(ddof=1) / (0.02 / 3) ** 0.5)
    assert_allclose(found.r2, 1 - 0.045 / measured.var())
    assert found.rmse.units == "%"
    xr.testing.assert_identical(model.evaluate(new), model.evaluate(new, "a"))


def test_several_responses_keep_their_names_and_units():
    spectra = mixtures()
    model = spectra.nir.pls(["a", "b"], 4)
    assert model.predict(spectra).response.values.tolist() == ["a", "b"]
    applied = model.apply(spectra)
    assert (applied.a_predicted.units, applied.b_predicted.units) == ("%", "g/kg")
    assert_allclose(applied.b_predicted, model.predict(spectra).sel(response="b"))
    xr.testing.assert_identical(model.evaluate(spectra, ["b", "a"]), model.evaluate(spectra))
    assert_allclose(model.evaluate(spectra).r2, model.r2)
    with pytest.raises(sx.ArgumentError, match="predicts 'a', 'b'"):
        model.evaluate(spectra, "a")


def test_missing_bands_are_ignored_and_incomplete_spectra_left_out_with_a_warning():
    spectra = mixtures()
    holed = spectra.copy()
    holed[:, 5], holed[0, 9], holed[1] = np.nan, np.inf, np.nan
    with pytest.warns(sx.SpectraxWarning, match="1 of 47 spectra were left out"):
        model = holed.nir.pls("a", 3)
    x = np.delete(spectra.values[2:], 5, axis=1)
    theirs = PLSRegression(3, scale=False).fit(x, spectra.a.values[2:])
    assert_allclose(model.predict(holed), [np.nan, np.nan, *theirs.predict(x)])
    assert model.coefficients[5] == 0
    assert float((model.vip**2).mean()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.nir.pls("a", 0), "n_components must be a whole number"),
        (lambda s: s.nir.pls("a", "best"), "or 'auto'"),
        (lambda s: s.nir.mlr("a", 2.5), "n_terms must be"),
        (lambda s: s.nir.pls("a", cv=None), "give a number"),
        (lambda s: s[:6].nir.pls("a", 6), "at most 5"),
        (lambda s: s[:2].nir.pls("a", 1), "at least 3 spectra"),
        (lambda s: s[0].nir.pls("a"), "single spectrum"),
        (lambda s: s.nir.pls(s.a * 0 + 0.1), "is 0.1 for all 48"),
        (lambda s: (s * 0 + 0.1).nir.pls("a"), "all the same"),
        (lambda s: (s * 1e300).nir.pls("a"), "too large"),
        (lambda s: s.nir.pls("kind"), "use plsda"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(sx.SpectraxError, match=message):
        call(mixtures())


def test_each_response_is_evaluated_on_all_the_spectra_that_have_it():
    spectra, new = mixtures(), mixtures(8, seed=2)
    theirs = PLSRegression(3, scale=False).fit(spectra.values, np.c_[spectra.a, spectra.b])
    new = new.assign_coords(b=new.b.where(np.arange(8) > 2))
    found = spectra.nir.pls(["a", "b"], 3, cv=None).evaluate(new)
    errors = theirs.predict(new.values) - np.c_[new.a, new.b]
    assert found.n_samples.values.tolist() == [8, 5]
    assert_allclose(found.rmse, np.sqrt(np.nanmean(errors**2, axis=0)))
    assert "units" not in found.rmse.attrs  # one is in %, the other in g/kg


def test_pcr_explains_the_shares_of_variance_that_pca_does():
    spectra = mixtures()
    expected = PCA(3).fit(spectra.values).explained_variance_ratio_
    assert_allclose(spectra.nir.pcr("a", 3, cv=None).explained_variance_ratio, expected)


def test_mlr_names_its_bands_when_others_are_missing():
    spectra = mixtures()
    spectra[:, :2] = np.nan
    chosen = forward_selection(spectra.values[:, 2:], spectra.a.values, 3)
    terms = spectra.nir.mlr("a", 3, cv=None).terms
    assert terms.wavelength.values.tolist() == spectra.wavelength.values[2:][chosen].tolist()


def test_r2_and_sec_are_those_of_the_count_that_was_chosen():
    spectra = mixtures()
    x, y = spectra.values, spectra.a.values
    model = spectra.nir.pls("a", cv=4, max_components=8)
    count = model.n_components
    assert count < 8
    errors = ((PLSRegression(count, scale=False).fit(x, y).predict(x) - y) ** 2).sum()
    assert_allclose(model.r2, 1 - errors / (48 * y.var()))
    assert_allclose(model.sec, np.sqrt(errors / (47 - count)))
