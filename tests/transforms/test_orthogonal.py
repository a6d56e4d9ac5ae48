"""EPO and OSC, against their papers' formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrax as sx
from tests.transforms.cases import Y, table

X, NEW = table(), table(seed=5)


def test_epo_projects_out_the_leading_directions_of_the_differences():
    differences = table(6, seed=1) - table(6, seed=2)
    vectors = np.linalg.eigh(differences.values.T @ differences.values)[1][:, -2:]
    expected = X.values @ (np.eye(40) - vectors @ vectors.T)
    assert_allclose(X.nir.epo(differences.T[::-1], 2), expected, atol=1e-12)


def test_epo_makes_spectra_blind_to_the_effect():
    water = np.exp(-(((X.wavelength - 1200) / 40) ** 2))
    wet = X + X.isel(wavelength=0, drop=True) * water
    assert_allclose(wet.nir.epo(wet - X, 1), X.nir.epo(water, 1), atol=1e-12)
    with pytest.raises(sx.ArgumentError, match="span 1 direction"):
        X.nir.epo(wet - X, 2)
    with pytest.raises(sx.ArgumentError, match="span 0 directions"):
        X.nir.epo(water * np.nan, 1)


def fearn(x, y, new, count):
    mean = x.mean(axis=0)
    x, y, result = x - mean, y - y.mean(axis=0), new.copy()
    m = np.eye(x.shape[1]) - x.T @ y @ np.linalg.inv(y.T @ x @ x.T @ y) @ y.T @ x
    for w in np.linalg.eigh(m @ x.T @ x @ m)[1].T[::-1][:count]:
        t = x @ w
        result -= np.outer((new - mean) @ w, x.T @ t / (t @ t))
    return result


@pytest.mark.parametrize("count", [1, 3])
def test_osc_with_one_response_with_two_and_with_classes(count):
    two, classes = np.column_stack([Y, 100 * np.sin(np.arange(12))]), np.array(list("abc" * 4))
    for y, columns in (
        (Y, Y[:, None]),
        (two, two),
        (classes, 1.0 * (classes[:, None] == ["a", "b"])),
    ):
        found = sx.Pipeline().osc(count).fit(X, y).transform(NEW)
        assert_allclose(found, fearn(X.values, columns, NEW.values, count), atol=1e-8)


def test_osc_cannot_remove_more_than_there_is():
    with pytest.raises(sx.DataError, match="vary in 10 directions unrelated to y"):
        X.nir.osc(11, y=Y)
