import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import spectrax as sx
from spectrax.sklearn import SpectralTransformer
from tests.models.cases import mixtures, msc


def test_scikit_learn_s_own_checks():
    check_estimator(SpectralTransformer("center"), on_skip=None)


def test_it_clones_pickles_and_learns_from_the_training_spectra_only():
    x, new = mixtures().values, mixtures(5, seed=3).values
    fitted = SpectralTransformer(sx.Pipeline().msc()).fit(x)
    assert_allclose(pickle.loads(pickle.dumps(fitted)).transform(new), msc(new, x.mean(axis=0)))
    with pytest.raises(NotFittedError):
        clone(fitted).transform(new)
    refitted = clone(fitted).set_params(recipe=fitted.pipeline_)
    assert_allclose(refitted.fit_transform(new), msc(new, new.mean(axis=0)))


@pytest.mark.parametrize("labelled", [False, True])
def test_a_grid_search_agrees_with_the_models(labelled):
    spectra, recipes = mixtures(), [None, "msc", sx.Pipeline().savgol(5, deriv=1).autoscale()]
    first = SpectralTransformer(wavelengths=None if labelled else spectra.wavelength.values)
    search = GridSearchCV(
        make_pipeline(first, PLSRegression(3, scale=False)),
        {"spectraltransformer__recipe": recipes},
        cv=4,
        scoring="neg_mean_squared_error",
    ).fit(spectra if labelled else spectra.values, spectra.a.values)
    ours = spectra.nir.compare(recipes, "a", n_components=3, cv=4).rmsecv
    assert_allclose(np.sqrt(-search.cv_results_["mean_test_score"]), ours)


def test_bands_come_from_a_coordinate_the_argument_or_the_column_names():
    spectra = mixtures(3)
    w = spectra.wavelength.values
    squares = spectra.copy(data=np.tile(w**2, (3, 1)))
    frame = pd.DataFrame(squares.values, columns=w.astype(int).astype(str))
    for x, options in ((squares, {}), (squares.values, {"wavelengths": w}), (frame, {})):
        step = SpectralTransformer("savgol(5, deriv=1)", **options).set_output(transform="pandas")
        result = step.fit_transform(x)
        assert_allclose(result.iloc[0], 2 * w[2:-2])
        assert result.columns[0] == "1220"


def test_labelled_bands_are_matched_and_percent_is_remembered():
    spectra = mixtures().assign_attrs(units="%")
    fitted = SpectralTransformer("absorbance").fit(spectra)
    for x in (spectra[:, ::-1], spectra.values):
        assert_allclose(fitted.transform(x), np.log10(100 / spectra.values))
    with pytest.raises(sx.BandError, match="seen in fit"):
        fitted.transform(spectra[:, 1:])
    with pytest.raises(sx.ArgumentError, match="per row"):
        fitted.transform(spectra.T)
    with pytest.raises(sx.BandError, match="24 columns, but wavelengths has 2"):
        SpectralTransformer(wavelengths=[1, 2]).fit(spectra.values)
