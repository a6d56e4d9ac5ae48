"""Local PLS against a plain NIPALS for each spectrum, and against Jchemo."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import savgol_filter
from scipy.spatial.distance import cdist
from scipy.stats import zscore
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold

import spectrax as sx
from spectrax.models.kinds import local_pls
from spectrax.models.kinds.local_pls import Library, LocalPLS
from tests.models.cases import mixtures
from tests.support import PUBLIC, needs_public_files


def nipals(x, y, weights, new, count):
    """For each number of components: the prediction, and Shenk's weight."""
    mean, value = np.average(x, 0, weights), np.average(y, 0, weights)
    x, y, new, found, ws, ps, qs = x - mean, y - value, new - mean, [], [], [], []
    for _ in range(count):
        w = x.T @ (weights * y)
        t = x @ w
        p, q = x.T @ (weights * t) / (weights @ t**2), y @ (weights * t) / (weights @ t**2)
        value, new, x, y = value + q * (new @ w), new - (new @ w) * p, x - np.outer(t, p), y - q * t
        ws, ps, qs = [*ws, w], [*ps, p], [*qs, q]
        b = np.transpose(ws) @ np.linalg.solve(np.array(ps) @ np.transpose(ws), qs)
        found.append((value, 1 / np.sqrt(np.mean(b**2) * np.mean(new**2))))
    return np.array(found)


def plain(x, y, new, settings):
    if settings.method == "shenk":
        distances = cdist(new, x, "correlation")
    else:
        pls = PLSRegression(settings.pcs, scale=False).fit(x, y)
        inverse = np.linalg.inv(np.cov(pls.transform(x).T))
        distances = cdist(pls.transform(new), pls.transform(x), "mahalanobis", VI=inverse)
    results = []
    for spectrum, d in zip(new, distances, strict=True):
        near = d.argsort()[: settings.neighbours]
        d, middle = d[near], np.median(d[near])
        mad = 1.4826 * np.median(abs(d - middle))
        w = np.where(d < middle + 4 * mad, np.exp(-(d - d[0]) / (settings.h * mad)), 0).clip(1e-5)
        w = np.ones(len(d)) if settings.method == "shenk" else w
        values, trust = nipals(x[near], y[near], w, spectrum, settings.most)[
            settings.fewest - 1 :
        ].T
        results.append(np.average(values, weights=trust if settings.method == "shenk" else None))
    return np.array(results)


@pytest.mark.parametrize("method", ["lwplsr", "shenk"])
@pytest.mark.parametrize(("kept", "scale", "size"), [(3000, 1, 21), (0, 1e-9, 100)])
def test_it_predicts_and_cross_validates_as_plain_nipals(method, kept, scale, size, monkeypatch):
    monkeypatch.setattr(local_pls, "_MOST_PRODUCTS", kept)
    data, new, settings = mixtures(), mixtures(9, seed=3), LocalPLS(size, 2, 6, 3, 1.5, method)
    x, y = data.values, data.a.values
    model = (data * scale).nir.local_pls("a", size, (2, 6), 3, 1.5, method=method, cv=4)
    assert_allclose(model.predict(new * scale), plain(x, y, new.values, settings), rtol=1e-7)
    folds = list(KFold(4).split(x))
    tested = np.concatenate([plain(x[a], y[a], x[b], settings) for a, b in folds])
    assert_allclose(model.calibration.cross_validated, tested, rtol=1e-7)
    assert_allclose(model.rmsecv, np.sqrt(np.mean((tested - y) ** 2)), rtol=1e-6)
    shared = np.concatenate(Library(x * scale, y[:, None], settings).held_out(folds))[..., 0]
    assert_allclose(shared[:, -1], tested, rtol=1e-7)
    three = plain(x[12:], y[12:], x[:12], replace(settings, fewest=3, most=3))
    assert_allclose(shared[:12, 2], three, rtol=1e-7)


def test_a_far_neighbour_has_almost_no_weight():
    data = mixtures(30)
    data[:2] *= 3
    expected = plain(data.values, data.a.values, data.values[5:9], LocalPLS(30, 2, 2, 3, 50))
    assert_allclose(data.nir.local_pls("a", 30, 2, 3, 50, cv=None).predict(data[5:9]), expected)


def test_each_response_has_its_own_local_model():
    data, new = mixtures(), mixtures(5, seed=3)
    both = data.nir.local_pls(["a", "b"], 20, 4, method="shenk").predict(new)
    expected = plain(data.values, data.b.values, new.values, LocalPLS(20, 4, 4, method="shenk"))
    assert_allclose(both.sel(response="b"), expected)


@pytest.mark.parametrize("method", ["lwplsr", "shenk"])
def test_neighbours_that_are_all_alike_give_their_mean(method):
    data = mixtures(4)[np.repeat(np.arange(4), 10)].drop_vars("sample")
    y = np.arange(40.0)
    model = data.nir.local_pls(y, 10, (1, 5), method=method, cv=None)
    assert_allclose(model.predict(data[::10]), y.reshape(4, 10).mean(axis=1))


def test_components_beyond_the_rank_add_nothing():
    data, new = mixtures(bands=3), mixtures(5, 3, seed=2)
    full = plain(data.values, data.a.values, new.values, LocalPLS(20, 3, 3, 3))
    assert_allclose(data.nir.local_pls("a", 20, (3, 12)).predict(new), full, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neighbours": 10}, "10 neighbours cannot support 15"),
        ({"n_components": (5, 2)}, "second of n_components"),
        ({"n_components": (1, 2, 3)}, "the fewest and the most"),
        ({"n_components": 60}, "48 spectra are too few"),
        ({"h": 0}, "h must be greater than 0"),
        ({"method": "shenck"}, "Did you mean 'shenk'"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(sx.SpectraxError, match=message):
        mixtures().nir.local_pls("a", **options)


@needs_public_files
def test_tecator_gives_jchemos_error():
    meat = xr.load_dataset(PUBLIC / "calibration/tecator.nc").absorbance
    meat.values = savgol_filter(zscore(meat.values, axis=1), 15, 3, deriv=2, mode="nearest")
    model = meat[meat.split_jchemo == "train"].nir.local_pls("fat", 30, 4, 10, 3, cv=None)
    assert_allclose(model.evaluate(meat[meat.split_jchemo == "test"]).rmse, 0.948269, atol=1e-6)
