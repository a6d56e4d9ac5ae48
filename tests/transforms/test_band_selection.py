"""`select_bands`, against the methods written out with scikit-learn."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression

import spectrax as sx
from tests.support import DATA
from tests.transforms.cases import labelled

METHODS = ["ipls", "cars", "covsel", "vip"]
rng = np.random.default_rng(0)
X = rng.normal(size=(60, 40))
Y = X[:, 6] - X[:, 7] + X[:, 31] + rng.normal(0, 0.1, 60)
NOISY_Y = Y + rng.normal(0, 1, 60)


def selected(method, y=Y, x=X, **options):
    result = labelled(x, np.arange(x.shape[1])).nir.select_bands(method, y=y, **options)
    assert_array_equal(result, x[:, result.wavelength])
    return result.wavelength.values.tolist()


def pls(x, y, count):
    return PLSRegression(min(count, x.shape[1]), scale=False).fit(x, y)


def press(x, y, count):
    """In five folds, to which the distinct values of y go in turn."""
    fold = np.unique(y, return_inverse=True)[1] % 5
    return sum(
        ((pls(x[fold != k], y[fold != k], count).predict(x[fold == k]) - y[fold == k]) ** 2).sum()
        for k in range(5)
    )


@pytest.mark.parametrize("method", METHODS)
def test_it_finds_the_bands_that_make_y(method):
    found = selected(method)
    assert {6, 7, 31} <= set(found)
    assert len(found) <= 20
    assert {6, 7, 31} <= set(selected(method, np.where(Y > 0, "high", "low")))


@pytest.mark.parametrize("replicates", [1, 3])
def test_ipls(replicates):
    """Replicates on both sides of a fold would make bands of noise look useful."""
    x, y = (np.repeat(values[: 90 // replicates], replicates, axis=0) for values in (X, NOISY_Y))

    def error(bands):
        return press(x[:, bands], y, 4)

    left, kept = [list(range(start, start + 5)) for start in range(0, 40, 5)], []
    while left:
        best = min(left, key=lambda interval: error(kept + interval))
        if kept and error(kept + best) >= error(kept):
            break
        kept += left.pop(left.index(best))
    assert selected("ipls", y, x, intervals=8, n_components=4) == sorted(kept)


@pytest.mark.parametrize("total", [40, 400])
def test_cars(total):
    """Among few bands the draws alone find the best set. Among many it takes the decay."""
    x = np.hstack([X, np.random.default_rng(2).normal(size=(60, total - 40))])
    draws, bands = np.random.default_rng(4), np.arange(total)
    sets, a, k = [bands], (total / 2) ** (1 / 49), np.log(total / 2) / 49
    for run in range(1, 51):
        rows = Y.argsort()[draws.permutation(60)[:48]]
        size = np.abs(pls(x[rows][:, bands], Y[rows], 2).coef_.ravel())
        size[size < np.sort(size)[::-1][: round(total * a * np.exp(-k * run))][-1]] = 0
        bands = np.unique(draws.choice(bands, total, p=size / size.sum()))
        sets.append(bands)
    best = min(dict.fromkeys(map(tuple, sets)), key=lambda bands: press(x[:, bands], Y, 2))
    assert selected("cars", x=x, n_components=2, seed=4) == list(best)


def test_covsel_with_two_responses():
    two = np.column_stack([Y, 1000 * (X[:, 20] + X[:, 21] ** 2)])
    x, y, expected = X - X.mean(axis=0), (two - two.mean(axis=0)) / two.std(axis=0), []
    for _ in range(8):
        expected.append(np.diag(x.T @ y @ y.T @ x).argmax())
        column = x[:, expected[-1:]]
        away = np.eye(60) - column @ column.T / (column.T @ column)
        x, y = away @ x, away @ y
    assert selected("covsel", two, n_bands=8) == sorted(expected)


def test_vip():
    fit = pls(X, Y, 3)
    explained = (fit.x_scores_**2).sum(axis=0) * fit.y_loadings_[0] ** 2
    vip = np.sqrt(40 * fit.x_weights_**2 @ explained / explained.sum())
    assert selected("vip", n_components=3) == np.flatnonzero(vip > 1).tolist()
    assert selected("vip", n_components=3, n_bands=12) == sorted(np.argsort(vip)[-12:])


def test_the_number_of_components_is_the_one_with_the_least_error():
    best = min(range(1, 16), key=lambda count: press(X, NOISY_Y, count))
    chosen, at_best, at_most = (
        selected("vip", NOISY_Y, n_bands=20, n_components=count) for count in (None, best, 15)
    )
    assert chosen == at_best != at_most


@pytest.mark.parametrize("method", METHODS)
def test_shuffled_y_shows_no_skill_unless_bands_are_chosen_outside_the_folds(method):
    draws = np.random.default_rng(1)
    spectra, y = labelled(draws.normal(size=(50, 200)), np.arange(200)), draws.permutation(Y)[:50]
    options = {"ipls": {"intervals": 50, "n_components": 3}, "covsel": {}}
    step = sx.Pipeline().select_bands(method, **options.get(method, {"n_components": 3}))
    inside = spectra.nir.pls(y, 3, preprocess=step, cv=5).rmsecv
    outside = step.fit_transform(spectra, y).nir.pls(y, 3, cv=5).rmsecv
    assert outside.min() < 0.95 * y.std()
    assert inside.min() > y.std()


def test_bad_arguments():
    with pytest.raises(sx.ArgumentError, match="takes intervals and n_components, not n_bands"):
        selected("ipls", n_bands=5)
    with pytest.raises(sx.DataError, match="n_bands=41 is too many"):
        selected("vip", n_bands=41)
    with pytest.raises(sx.DataError, match="4 bands explain all"):
        labelled(X[:5]).nir.select_bands("covsel", n_bands=5, y=Y[:5])


def test_variables_that_choose_different_bands_are_refused():
    both = xr.Dataset({"a": labelled(X), "b": labelled(X[:, ::-1])})
    step = sx.Pipeline().select_bands("covsel", n_bands=3)
    with pytest.raises(sx.BandError, match="'b' has other bands"):
        step.fit_transform(both, Y)
    assert_array_equal(step.fit(both.a, Y).transform(both).b, X[:, ::-1][:, [6, 7, 31]])


def test_a_saved_file_of_version_2():
    """select_bands("covsel", n_bands=3) | osc | epo([1, 1, 0], 1), fitted to X and Y."""
    from tests.transforms.test_orthogonal import fearn

    kept, direction = X[:, [6, 7, 31]], np.array([1, 1, 0]) / np.sqrt(2)
    expected = fearn(kept, Y[:, None], kept, 1) @ (np.eye(3) - np.outer(direction, direction))
    assert_allclose(sx.load(DATA / "supervised_v2.nc").transform(labelled(X)), expected, atol=1e-10)
