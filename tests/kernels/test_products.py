"""The compiled inner products against NumPy's, at sizes that fill no whole block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spectrax.kernels import products
from spectrax.kernels.local_fits import products_with_neighbours
from spectrax.stats.pls import fit_pls, fit_pls_folds


@pytest.fixture(autouse=True)
def _on_any_processor(monkeypatch):
    monkeypatch.setattr(products, "_suits", lambda *_: True)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("rows", "others", "length"), [(1, 1, 1), (11, 7, 16), (70, 5, 1003), (13, 41, 19), (24, 32, 8)]
)
def test_inner_products(rows, others, length, order):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(length, rows)).T, rng.normal(size=(others, length))
    assert_allclose(products.InnerProducts(np.asarray(b, order=order))(a), a @ b.T, atol=1e-11)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("size", [1, 9, 16, 53])
def test_inner_products_with_a_triangle(size, order):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(14, size)), np.tril(rng.normal(size=(size, size)))
    with_triangle = products.InnerProducts(np.asarray(b, order=order), is_lower=True)
    assert_allclose(with_triangle(a), a @ b.T, atol=1e-12)


def test_a_missing_value_spoils_only_its_own_row():
    a, b = np.ones((5, 20)), np.ones((18, 20))
    a[4, 3] = np.nan
    assert_allclose(products.InnerProducts(b)(a), a @ b.T)


def test_products_with_neighbours_in_any_order():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(90, 1003)), rng.normal(size=(5, 1003))
    near = rng.integers(90, size=(5, 13), dtype=np.uint32)
    for order in (near, np.sort(near)):
        expected = np.einsum("ijk,ik->ij", x[order], new)
        assert_allclose(products_with_neighbours(x, new, order), expected, atol=1e-11)


def test_folds_of_pls_equal_separate_fits_by_blas(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(41, 19)), rng.normal(size=(41, 1))
    trains = [np.delete(np.arange(41), slice(k, None, 5)) for k in range(5)]
    found = fit_pls_folds(x, y, 4, trains)
    monkeypatch.setattr(products, "_suits", lambda *_: False)
    for factors, rows in zip(found, trains, strict=True):
        assert_allclose(factors.coefficients(4), fit_pls(x[rows], y[rows], 4).coefficients(4))
