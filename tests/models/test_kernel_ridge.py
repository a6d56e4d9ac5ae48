"""Kernel ridge against its linear system, solved afresh for every spectrum left out."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist
from sklearn.model_selection import KFold, LeaveOneGroupOut

import spectrax as sx
from spectrax.models.kinds import kernel_ridge
from spectrax.models.kinds.kernel_ridge import Decomposition, KernelTable
from tests.models.cases import mixtures


def plain(x, y, new, gamma, alpha, median=None):
    scale = gamma / (median or np.median(pdist(x, "sqeuclidean")))
    system = np.ones((len(x) + 1, len(x) + 1))
    system[1:, 1:] = np.exp(-scale * cdist(x, x, "sqeuclidean")) + alpha * np.eye(len(x))
    system[0, 0] = 0
    b, *weights = np.linalg.solve(system, np.append(0, y))
    return b + np.exp(-scale * cdist(new, x, "sqeuclidean")) @ weights


def test_it_solves_the_system_in_each_fold():
    data, new = mixtures(), mixtures(7, seed=2)
    model, x, y = data.nir.kernel_ridge(["a", "b"], 0.3, 1e-3, cv=4), data.values, data.b.values
    assert_allclose(model.predict(new).sel(response="b"), plain(x, y, new, 0.3, 1e-3))
    tested = [plain(x[a], y[a], x[b], 0.3, 1e-3) for a, b in KFold(4).split(x)]
    assert_allclose(model.calibration.cross_validated.sel(response="b"), np.concatenate(tested))


@pytest.mark.parametrize("groups", [None, np.arange(48) ** 2 % 11, np.arange(48) // 40])
@pytest.mark.parametrize("bands", [24, 1])
def test_leaving_out_is_exact(groups, bands):
    x, y = mixtures().values[:, :bands], mixtures().a.values
    folds = list(LeaveOneGroupOut().split(x, y, np.arange(48) if groups is None else groups))
    median, alphas = np.median(pdist(x, "sqeuclidean")), np.array([1, 1e-4])
    decomposition = Decomposition(KernelTable(x, y[:, None]), 0.2)
    for alpha, error in zip(alphas, decomposition.errors(alphas, groups), strict=True):
        tested = np.concatenate([plain(x[a], y[a], x[b], 0.2, alpha, median) for a, b in folds])
        measured = np.concatenate([y[b] for _, b in folds])
        assert_allclose(error, np.mean((tested - measured) ** 2) / y.var(), rtol=1e-6)
        assert_allclose(np.concatenate(decomposition.held_out(alpha, folds))[:, 0], tested, 1e-6)


def test_tuning_follows_a_curve_that_pls_cannot():
    data, new = mixtures(150), mixtures(50, seed=2)
    model = data.nir.kernel_ridge(np.sin(6 * data.a), cv=None)
    expected = plain(data.values, np.sin(6 * data.a), new, model.gamma, model.alpha)
    assert_allclose(model.predict(new), expected, atol=1e-6)
    linear = data.nir.pls(np.sin(6 * data.a)).evaluate(new, np.sin(6 * new.a)).rmse
    assert model.evaluate(new, np.sin(6 * new.a)).rmse < 0.6 * linear


def test_a_fold_is_tuned_without_its_test_spectra_or_the_model_says_so(monkeypatch):
    data = mixtures(20)[np.repeat(np.arange(20), 3)].drop_vars("sample")
    data += np.random.default_rng(0).normal(0, 1e-4, data.shape)
    data = data.assign_coords(a=data.a + 0.3 * np.cos(99 * data.b), id=data.b)
    folds = [(np.arange(45), np.arange(45, 60))]
    model = data.nir.kernel_ridge("a", cv=folds, groups="id")
    alone = data[:45].nir.kernel_ridge("a", cv=None, groups="id")
    assert_allclose(model.calibration.cross_validated[45:], alone.predict(data[45:]))
    assert alone.r2 < 0.99 < data[:45].nir.kernel_ridge("a", cv=None).r2  # which learns replicates
    assert "afresh in each fold" in repr(model)
    monkeypatch.setattr(kernel_ridge, "_MOST_RETUNED", 0)
    assert "optimistic" in repr(data.nir.kernel_ridge("a", cv=folds, groups="id"))


def test_a_large_table_is_approximated_without_a_square_array(monkeypatch):
    data, new = mixtures(1500, 8), mixtures(20, 8, seed=2)
    monkeypatch.setattr(kernel_ridge, "MOST_EXACT", 500)
    monkeypatch.setattr(kernel_ridge, "CENTRES", 100)
    data[:20].nir.kernel_ridge("a", cv=None)  # imports and compiles
    tracemalloc.start()
    model = data.nir.kernel_ridge("a", 0.05, cv=None, groups="batch")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1500**2
    assert "approximated around 100" in repr(model)
    exact = plain(data.values, data.a, new, 0.05, model.alpha, model._parts.fitted.median)
    assert_allclose(model.predict(new), exact, atol=2e-3)


@pytest.mark.parametrize("options", [{"gamma": "scale"}, {"alpha": 0}, {"gamma": None}])
def test_bad_settings_are_named(options):
    with pytest.raises(sx.ArgumentError, match=next(iter(options))):
        mixtures().nir.kernel_ridge("a", **options)
