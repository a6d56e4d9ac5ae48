import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold

import spectrax as sx
from spectrax.stats.pls import fit_pls, fit_pls_folds


def tables(count=60, responses=1):
    forage = sx.simulate.forage(count)
    y = np.column_stack([forage.nitrogen, forage.moisture, forage.species == "grass"])
    return forage.values[:, ::7].astype(float), y[:, :responses]


def predicted(x, y, count, new):
    return PLSRegression(count, scale=False).fit(x, y).predict(new).reshape(len(new), -1)


@pytest.mark.parametrize("responses", [1, 3])
@pytest.mark.parametrize("folds", [4, 30])
def test_each_fold_equals_scikit_learn(responses, folds):
    x, y = tables(responses=responses)
    splits = list(KFold(folds).split(x))
    found = fit_pls_folds(x, y, 12, [train for train, _ in splits])
    for factors, (train, test) in zip(found, splits, strict=True):
        expected = predicted(x[train], y[train], 12, x[test])
        assert_allclose(factors.nested_predictions(x[test], 12)[:, -1], expected, atol=1e-8)


def test_with_every_component_it_is_least_squares():
    x, y = tables(200)
    x = x[:, ::2]
    expected = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(), rcond=None)[0]
    assert_allclose(fit_pls(x, y, 50).coefficients(50), expected, atol=1e-6 * abs(expected).max())


def test_whole_weights_act_as_repeated_rows():
    x, y = tables(responses=2)
    weights = np.arange(60) % 3 + 1
    expected = predicted(x.repeat(weights, axis=0), y.repeat(weights, axis=0), 6, x)
    assert_allclose(fit_pls(x, y, 6, 0.1 * weights).nested_predictions(x, 6)[:, -1], expected)


@pytest.mark.parametrize("responses", [1, 2])
def test_a_fold_with_nothing_to_learn_predicts_its_mean_and_spares_the_others(responses):
    x, y = tables(responses=responses)
    y[:30] = 0.1
    flat, other = fit_pls_folds(x, y, 4, [np.arange(30), np.arange(20, 60)])
    assert_allclose(flat.nested_predictions(x, 4), 0.1)
    assert_allclose(other.nested_predictions(x, 4)[:, -1], predicted(x[20:], y[20:], 4, x))
