"""One Gaussian process against scikit-learn's, and against refitting. The data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from spectrax.stats.matern_process import (
    Around,
    Kernel,
    Posterior,
    loss_and_gradient,
    most_probable,
    sparse_dual,
)

KERNEL = Kernel(linear=0.7, curved=1.3, reach=0.2, noise=0.05, of_group=0.3)
RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(210, 5)), RNG.normal(size=(7, 5))
Y = np.sin(X[:, 0]) + 0.1 * RNG.normal(size=210)
GROUPS = RNG.integers(0, 50, 210)
with_and_without_groups = pytest.mark.parametrize("groups", [None, GROUPS])


def peer():
    kernel = 10 + 0.7 * kernels.DotProduct(0) + 1.3 * kernels.Matern(0.2**-0.5, nu=1.5)
    return GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.05), alpha=0, optimizer=None)


def test_mean_and_variance_are_scikit_learns():
    posterior = Posterior(KERNEL, X, None)
    mean, variance = posterior.predict(NEW, posterior.dual(Y))
    with np.errstate(divide="ignore"):
        expected = peer().fit(X, Y).predict(NEW, return_std=True)
    assert_allclose([mean, variance**0.5], expected, rtol=1e-6)


@with_and_without_groups
def test_the_loss_is_the_log_posterior_and_the_gradient_its_slope(groups):
    same = None if groups is None else 1.0 * (groups[:, None] == groups)
    curves, knots = np.eye(5)[:, :3], np.array([0.3, -0.5, 0.1])
    at = np.append(np.log(KERNEL), knots)
    loss, gradient = loss_and_gradient(at, X, Y, same, curves)
    covariance = peer().kernel(X * np.exp(curves @ knots / 2)) + (0 if same is None else 0.3 * same)
    likelihood = stats.multivariate_normal(cov=covariance).logpdf(Y) + 105 * np.log(2 * np.pi)
    away = (at - [2, 0, -2, -3, -4, 0, 0, 0]) / [3, 3, 2, 3, 3, *[(4 / 3) ** 0.5] * 3]
    assert_allclose(loss, away @ away / 2 - likelihood, rtol=1e-7)
    slopes = approx_fprime(at, lambda p: loss_and_gradient(p, X, Y, same, curves)[0], 1e-5)
    assert_allclose(gradient, slopes, atol=2e-3)


@with_and_without_groups
def test_leaving_out_is_refitting(groups):
    residuals, variances = Posterior(KERNEL, X, groups).left_out(Y)
    out = np.arange(210) == 3 if groups is None else groups == groups[3]
    rest = Posterior(KERNEL, X[~out], None if groups is None else groups[~out])
    mean, variance = rest.predict(X[out], rest.dual(Y[~out]))
    assert_allclose([residuals[out], variances[out]], [Y[out] - mean, variance], rtol=1e-6)


@with_and_without_groups
def test_the_approximation_is_exact_with_every_centre_and_uses_every_row(groups, monkeypatch):
    monkeypatch.setattr("spectrax.stats.matern_process._BLOCK_ROWS", 64)
    exact = Around(KERNEL, X)(NEW) @ Posterior(KERNEL, X, groups).dual(Y)
    found = Around(KERNEL, X)(NEW) @ sparse_dual(KERNEL, X, X, Y, groups)
    assert_allclose(found, exact, atol=1e-5)
    centres = X[:60]
    cross, inner = map(Around(KERNEL, centres), (X, centres))
    low_rank = cross @ np.linalg.solve(inner, cross.T)
    np.fill_diagonal(low_rank, KERNEL.own(X) + 0.05)
    low_rank += 0 if groups is None else 0.3 * (groups[:, None] == groups)
    expected = np.linalg.solve(inner, cross.T @ np.linalg.solve(low_rank, Y))
    assert_allclose(sparse_dual(KERNEL, centres, X, Y, groups), expected, atol=1e-5)


def test_the_noise_and_the_band_that_matters_are_found():
    found = most_probable(X / 5**0.5, Y / Y.std(), None, 40)
    assert 0.08 < found.kernel.noise**0.5 * Y.std() < 0.12
    assert found.log_weights[0] > found.log_weights[1:].max() + 2
