"""The streaming PCA behind the sampling methods and the PCA model."""

import tracemalloc

import numpy as np
import pytest
from sklearn.decomposition import PCA

from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last
from spectrax.stats.components import fit_components
from tests.sampling.helpers import table
from tests.support import computes_at_most


def data_of(values, chunks=None):
    spectra = table(values)
    return bands_last(spectra.chunk(chunks) if chunks else spectra, "wavelength")


def assert_equals_scikit_learn(found, values):
    expected = PCA(5, svd_solver="full").fit(values)
    assert found.count == len(values)
    np.testing.assert_allclose(found.mean, expected.mean_, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(found.loadings[:5], expected.components_, atol=1e-7)
    np.testing.assert_allclose(found.eigenvalues[:5], expected.explained_variance_, rtol=1e-7)
    np.testing.assert_allclose(found.eigenvalues.sum(), values.var(axis=0, ddof=1).sum())


@pytest.mark.parametrize("count", [12, 40, 41, 150])
@pytest.mark.parametrize("chunks", [None, 7, {"sample": 50, "wavelength": 7}])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_forty_bands_in_any_chunks(count, chunks, offset):
    values = np.random.default_rng(count).normal(size=(count, 40)) * 0.8 ** np.arange(40) + offset
    with computes_at_most(1):
        found = fit_components(data_of(values, chunks))
        scores = found.scores(data_of(values, chunks), 3, whiten=True)
    assert_equals_scikit_learn(found, values)
    assert len(found.eigenvalues) == min(count - 1, 40)
    expected = PCA(3, whiten=True, svd_solver="full").fit_transform(values)
    np.testing.assert_allclose(scores, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u2", ">i2", ">f4", "f2"])
def test_any_stored_type_and_more_rows_than_a_tile(dtype):
    values = (np.random.default_rng(0).random((5000, 8)) * 2.0 ** np.arange(4, 12)).astype(dtype)
    found = fit_components(values)
    assert_equals_scikit_learn(found, values.astype(float))
    np.testing.assert_allclose(found.scores(values, 2).var(axis=0, ddof=1), found.eigenvalues[:2])


@pytest.mark.parametrize("chunks", [None, {"sample": 5}])
def test_missing_bands_and_spectra(chunks):
    values = np.random.default_rng(0).normal(size=(60, 10))
    values[:, 4] = np.nan
    values[10:15, 7] = np.nan  # a whole chunk lacks a band that the others have
    values[20:25] = np.nan
    values[33, 0] = np.inf
    valid = np.isfinite(np.delete(values, 4, axis=1)).all(axis=1)
    found = fit_components(data_of(values, chunks))
    assert np.flatnonzero(~found.used).tolist() == [4]
    assert_equals_scikit_learn(found, np.delete(values, 4, axis=1)[valid])
    scores = np.asarray(found.scores(data_of(values, chunks), 2))
    assert np.isnan(scores[~valid]).all()
    assert np.isfinite(scores[valid]).all()


def test_a_wide_table_needs_no_square_matrix():
    values = np.random.default_rng(0).normal(size=(20, 8000))
    data = data_of(values, {"sample": 6})
    tracemalloc.start()
    found = fit_components(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2
    assert_equals_scikit_learn(found, values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [10, 500])
def test_rounding_does_not_count_towards_the_rank(dtype, count):
    rng = np.random.default_rng(0)
    values = rng.random((count, 3)) @ rng.random((3, 30)) + 100
    assert fit_components(values.astype(dtype)).rank == 3


def test_a_share_of_the_variance_is_reached_not_passed():
    spread = np.diag(np.sqrt([5.0, 3, 2]))
    found = fit_components(np.concatenate([spread, -spread]))
    assert [found.how_many(share) for share in (0.1, 0.5, 0.51, 0.8, 0.99)] == [1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.full((700, 5), 0.1), "are the same"),
        (np.ones((1, 5)), "there is 1"),
        (np.ones((0, 5)), "there are 0"),
        (np.full((4, 5), np.nan), "4 have missing bands"),
        (np.eye(9, 3) * -1.7e308, "too large"),
        (np.eye(3, 9) * 1e200, "too large"),
    ],
)
def test_data_with_no_components(values, message):
    with pytest.raises(DataError, match=message):
        fit_components(values)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_small_components_of_raw_counts_keep_double_precision(dtype):
    rng = np.random.default_rng(0)
    bright = rng.uniform(5_000, 60_000, (6000, 1)) * np.linspace(0.5, 1, 50)
    values = (bright + rng.normal(size=bright.shape) * np.linspace(0.5, 4, 50)).astype(dtype)
    exact = values.astype(float)
    singular = np.linalg.svd(exact - exact.mean(axis=0), compute_uv=False)
    assert (singular[-1] / singular[0]) ** 2 < 1e-9  # far beyond float32
    for chunks in (None, {"sample": 777}):
        found = fit_components(data_of(values, chunks))
        np.testing.assert_allclose(found.eigenvalues, singular**2 / 5999, rtol=1e-5)


@pytest.mark.parametrize("bands", [1, 15, 16, 17, 33])
@pytest.mark.parametrize("order", "CF")
def test_a_band_that_appears_late_rules_out_all_earlier_spectra(bands, order):
    values = np.random.default_rng(bands).normal(size=(2700, bands + 1)).copy(order)
    values[:300, 0] = values[400:410, -1] = values[500] = np.nan
    found = fit_components(values)
    complete = values[np.isfinite(values).all(axis=1)]
    assert (found.count, found.non_empty) == (2389, 2699)
    np.testing.assert_allclose(found.mean, complete.mean(axis=0), atol=1e-14)
    rebuilt = found.loadings.T * found.eigenvalues @ found.loadings
    np.testing.assert_allclose(rebuilt, np.cov(complete.T), atol=1e-13)
