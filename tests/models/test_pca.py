import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA

import spectrax as sx
from spectrax.models.parts.components import eigenvalue_moments, q_limit
from tests.models.cases import cube, fit, mixtures
from tests.support import computes_at_most


@pytest.mark.parametrize("shape", [(48, 24), (12, 60)])
def test_equals_scikit_learn(shape):
    spectra, new = mixtures(*shape), mixtures(5, shape[1], seed=9)
    model, theirs = spectra.nir.pca(4), PCA(4, svd_solver="full").fit(spectra.values)
    assert_allclose(model.loadings, theirs.components_, atol=1e-10)
    assert_allclose(model.mean, theirs.mean_)
    assert_allclose(model.explained_variance, theirs.explained_variance_)
    assert_allclose(model.explained_variance_ratio, theirs.explained_variance_ratio_)
    assert_allclose(model.scores, theirs.transform(spectra.values), atol=1e-10)
    scores = model.transform(new)
    assert_allclose(scores, theirs.transform(new.values), atol=1e-10)
    rebuilt = model.inverse_transform(scores)
    assert_allclose(rebuilt, theirs.inverse_transform(scores.values))
    assert rebuilt.coords.equals(new.coords)


def test_a_share_of_the_variance():
    spectra = mixtures()
    assert spectra.nir.pca(0.99).n_components == PCA(0.99).fit(spectra.values).n_components_


def test_rebuilding_from_some_components_uses_their_labels():
    model = mixtures().nir.pca(3)
    expected = model.mean + model.scores.sel(component=2) * model.loadings.sel(component=2)
    rebuilt = model.inverse_transform(model.scores.sel(component=2))
    assert_allclose(rebuilt, expected.transpose(*rebuilt.dims))
    with pytest.raises(sx.ArgumentError, match="components 1 to 3"):
        model.inverse_transform(model.scores.assign_coords(component=[0, 1, 2]))


def test_40_bands_in_chunks_of_7_are_read_once_and_equal_those_in_memory():
    image = cube(bands=40)
    expected = image.nir.pca(3, preprocess="snv")
    with computes_at_most(1):
        model = image.chunk(y=3, x=4, wavelength=7).nir.pca(3, preprocess="snv")
        lazy = [model.scores, model.outliers().q, model.inverse_transform(model.scores)]
        repr(model)
    assert all(array.chunks for array in lazy)
    assert_allclose(model.loadings, expected.loadings, atol=1e-10)
    xr.testing.assert_allclose(model.scores, expected.scores)
    xr.testing.assert_allclose(model.outliers(), expected.outliers())
    assert_allclose(lazy[2], expected.inverse_transform(expected.scores))


def test_missing_bands_are_ignored_and_incomplete_spectra_left_out():
    spectra = mixtures()
    holed = spectra.copy()
    holed[:, 5], holed[0, 9], holed[1, 2] = np.nan, np.nan, np.inf
    with pytest.warns(sx.SpectraxWarning, match="2 of 48 spectra were left out"):
        model = holed.nir.pca(3)
    theirs = PCA(3).fit(np.delete(spectra.values[2:], 5, axis=1))
    assert_allclose(model.loadings.dropna("wavelength"), theirs.components_, atol=1e-10)
    assert model.scores.isnull().any("component").values.tolist() == [True] * 2 + [False] * 46
    assert not model.outliers().outlier[:2].any()
    assert "46 valid of 48" in repr(model)


def test_t2_and_q_follow_their_definitions():
    spectra, new = mixtures(), mixtures(6, seed=4)
    theirs = PCA(3).fit(spectra.values)
    scores = theirs.transform(new.values)
    found = spectra.nir.pca(3).outliers(new, confidence=0.99)
    assert_allclose(found.t2, (scores**2 / theirs.explained_variance_).sum(axis=1))
    assert_allclose(found.q, ((new.values - theirs.inverse_transform(scores)) ** 2).sum(axis=1))
    assert_allclose(found.t2_limit, 3 * (48**2 - 1) / (48 * 45) * stats.f.ppf(0.99, 3, 45))


@pytest.mark.parametrize("rest", [[1.0] * 8, [1.0] + [0.03] * 60, 0.6 ** np.arange(20)])
def test_each_limit_lets_95_percent_of_normal_spectra_through(rest):
    spread = np.sqrt([100, 25, *rest])
    values = np.random.default_rng(0).normal(size=(40_000, spread.size)) * spread
    spectra = xr.DataArray(values, dims=("sample", "band"))
    found = spectra[:20_000].nir.pca(2).outliers(spectra[20_000:])
    assert float((found.t2 > found.t2_limit).mean()) == pytest.approx(0.05, abs=0.008)
    assert float((found.q > found.q_limit).mean()) == pytest.approx(0.05, abs=0.008)


def test_the_q_limit_is_exact_for_equal_eigenvalues():
    limit = q_limit(eigenvalue_moments(np.full(7, 0.3)), 1.0, 0.95)
    assert limit == pytest.approx(0.3 * stats.chi2.ppf(0.95, 7))


def test_rounding_is_no_residual_and_no_component():
    values = np.random.default_rng(0).normal(size=(30, 2)) @ [[1, 2, 3, 4], [1, 0, 1, 0]]
    spectra = xr.DataArray(values, dims=("sample", "band"))
    found = spectra.nir.pca(2).outliers(spectra.astype(np.float32))
    assert (found.q < found.q_limit).all()
    with pytest.raises(sx.DataError, match="beyond the first 2"):
        spectra.nir.pca(3)


@pytest.mark.parametrize("confidence", [95, 0, 1, "high"])
def test_confidence_is_a_fraction(confidence):
    with pytest.raises(sx.ArgumentError, match="confidence"):
        mixtures().nir.pca(2).outliers(confidence=confidence)


@pytest.mark.parametrize("kind", ["pca", "pls"])
def test_an_outlier_is_over_either_limit(kind):
    spectra = mixtures()
    model = fit(kind, spectra)
    x, y = spectra.values, spectra.a.values
    theirs = PCA(3).fit(x) if kind == "pca" else PLSRegression(3, scale=False).fit(x, y)
    along = theirs.inverse_transform([[10 * theirs.transform(x)[:, 0].std(), 0, 0]])[0] - x.mean(0)
    across = 50 * (x - theirs.inverse_transform(theirs.transform(x)))[0]
    new = spectra[:4].copy(data=x.mean(0) + np.array([0 * along, along, across, along + across]))
    for found in (model.outliers(new), model.apply(new)):
        assert (found.t2 > found.t2_limit).values.tolist() == [False, True, False, True]
        assert (found.q > found.q_limit).values.tolist() == [False, False, True, True]
        assert found.outlier.values.tolist() == [False, True, True, True]
    own = model.outliers(confidence=0.6)
    far, unlike = (own.t2 > own.t2_limit).values, (own.q > own.q_limit).values
    assert (far & ~unlike).any()
    assert (unlike & ~far).any()
    assert own.outlier.values.tolist() == (far | unlike).tolist()


def test_unlabelled_scores_are_those_of_the_first_components():
    spectra = mixtures()
    theirs = PCA(2).fit(spectra.values)
    scores = xr.DataArray(theirs.transform(spectra.values), dims=("sample", "component"))
    assert_allclose(
        spectra.nir.pca(3).inverse_transform(scores), theirs.inverse_transform(scores.values)
    )
