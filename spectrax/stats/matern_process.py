"""A Gaussian process with a linear and a Matérn kernel, and a weight for each band.

Between two spectra the covariance is 10 + linear·G + curved·(1 + r)·exp(−r), where G is their
weighted inner product, and r² is 3·reach times their weighted squared distance. Each measurement
adds `noise`, and each group an offset of its own (Rasmussen and Williams 2006, chapters 2 and 5).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_OFFSET_VARIANCE = 10.0
# The normal priors of the logarithms of the fields of `Kernel`, for a y of variance 1.
_PRIOR_MEANS, _PRIOR_SDS = np.array([2.0, 0, -2, -3, -4]), np.array([3.0, 3, 2, 3, 3])
# The logarithm of the weights is a sum of piecewise-linear curves, from broad to narrow.
_KNOTS, _KNOT_VARIANCE = (6, 24, 72), 4 / 3
_BOUNDS = [(-16, 12)] * _PRIOR_MEANS.size + [(-8, 8)] * sum(_KNOTS)
# Keeps the matrix positive definite in float64, as a share of its diagonal.
_JITTER = 1e-11
_BLOCK_ROWS = 1024


class Kernel(NamedTuple):
    linear: float
    curved: float
    reach: float
    noise: float
    of_group: float

    def own(self, rows: np.ndarray) -> np.ndarray:
        """The variances without noise and groups, of spectra that are multiplied by √weights."""
        return _OFFSET_VARIANCE + self.linear * _squares(rows) + self.curved

    def _covariances(
        self, products: np.ndarray, of_rows: np.ndarray, of_columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From inner products and both sides' squares. −r and exp(−r) come with them."""
        from spectrax.kernels.covariances import joined, negated_distances

        negated = negated_distances(products, of_rows, of_columns, self.reach)
        falls = np.exp(negated)
        whole = joined(products, negated, falls, self.linear, self.curved, _OFFSET_VARIANCE)
        return whole, negated, falls

    def _factor(self, covariance: np.ndarray, same_group: np.ndarray | None) -> np.ndarray:
        """The lower Cholesky factor, with noise and groups added. It spoils `covariance`."""
        if same_group is not None:
            covariance += self.of_group * same_group
        diagonal = np.einsum("ii->i", covariance)
        diagonal += self.noise + _JITTER * diagonal.max()
        return np.linalg.cholesky(covariance)


class Around:
    """Covariances with some `centres`, without noise and groups. All spectra are weighted."""

    def __init__(self, kernel: Kernel, centres: np.ndarray) -> None:
        from spectrax.kernels.products import InnerProducts

        self._kernel, self._squares = kernel, _squares(centres)
        self._products = InnerProducts(centres)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._kernel._covariances(self._products(rows), _squares(rows), self._squares)[0]


class Tuning(NamedTuple):
    """The most probable `kernel` and band weights, and minus their log posterior."""

    kernel: Kernel
    log_weights: np.ndarray
    loss: float


def most_probable(x: np.ndarray, y: np.ndarray, groups: np.ndarray | None, steps: int) -> Tuning:
    """By `steps` of L-BFGS from the priors' means, for centred x and y of total variance 1."""
    from scipy.optimize import minimize

    place = np.linspace(0, 1, x.shape[1])[:, None]
    curves = np.hstack([np.maximum(0, 1 - abs(place * (n - 1) - np.arange(n))) for n in _KNOTS])
    start = np.append(_PRIOR_MEANS, np.zeros(curves.shape[1]))
    found = minimize(
        loss_and_gradient,
        start,
        (x, y, _same_group(groups), curves),
        "L-BFGS-B",
        jac=True,
        bounds=_BOUNDS,
        options={"maxiter": steps, "maxfun": steps + steps // 4},
    )
    logs, knots = np.split(found.x, [_PRIOR_MEANS.size])
    return Tuning(Kernel(*np.exp(logs)), curves @ knots, float(found.fun))


def loss_and_gradient(
    at: np.ndarray, x: np.ndarray, y: np.ndarray, same_group: np.ndarray | None, curves: np.ndarray
) -> tuple[float, np.ndarray]:
    """Minus the log posterior, but for a constant, `at` the kernel's logarithms and the knots."""
    from scipy.linalg import lapack

    logs, knots = np.split(at, [_PRIOR_MEANS.size])
    kernel, x = Kernel(*np.exp(logs)), x * np.exp(curves @ knots / 2)
    products = x @ x.T
    squares = products.diagonal().copy()
    covariance, negated, falls = kernel._covariances(products, squares, squares)
    factor = kernel._factor(covariance, same_group)
    log_root = np.log(factor.diagonal()).sum()
    half = lapack.dpotri(factor.T, overwrite_c=True)[0]
    inverse = half.T + half
    np.einsum("ii->i", inverse)[:] /= 2
    dual = inverse @ y
    # Twice the derivative of the loss by each covariance.
    inverse -= np.outer(dual, dual)
    falls *= inverse
    sums, along = falls.sum(axis=1), -np.vdot(falls, negated)
    by_kernel = [
        np.vdot(inverse, products),
        sums.sum() + along,
        -0.5 * kernel.curved / kernel.reach * np.vdot(falls, negated * negated),
        inverse.trace(),
        0 if same_group is None else np.vdot(inverse, same_group),
    ]
    pull = 3 * kernel.curved * kernel.reach
    by_products = falls
    by_products *= pull
    by_products += kernel.linear * inverse
    np.einsum("ii->i", by_products)[:] -= pull * sums
    by_bands = np.einsum("ij,ij->j", by_products @ x, x)
    away = (logs - _PRIOR_MEANS) / _PRIOR_SDS
    loss = log_root + (y @ dual + away @ away + knots @ knots / _KNOT_VARIANCE) / 2
    gradient = (
        np.multiply(by_kernel, kernel) / 2 + away / _PRIOR_SDS,
        by_bands @ curves / 2 + knots / _KNOT_VARIANCE,
    )
    return float(loss), np.concatenate(gradient)


class Posterior:
    """The process, given measurements at the weighted spectra `centres`."""

    def __init__(self, kernel: Kernel, centres: np.ndarray, groups: np.ndarray | None) -> None:
        from spectrax.kernels.products import InnerProducts

        self._kernel, self._around, self._groups = kernel, Around(kernel, centres), groups
        self._whitening = _inverted(kernel._factor(self._around(centres), _same_group(groups)))
        self._whitened = InnerProducts(self._whitening, is_lower=True)

    def dual(self, y: np.ndarray) -> np.ndarray:
        """What the covariances with the centres are multiplied by, to predict."""
        return self._whitening.T @ (self._whitening @ y)

    def predict(self, rows: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of a measurement in a new group."""
        kernel, covariances = self._kernel, self._around(rows)
        variances = kernel.own(rows) - _squares(self._whitened(covariances))
        unseen = kernel.noise + (0 if self._groups is None else kernel.of_group)
        return covariances @ dual, np.maximum(variances, 0) + unseen

    def left_out(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual and the variance at each centre, without it and the rest of its group."""
        dual, variances = self.dual(y), 1 / _squares(self._whitening.T)
        residuals = dual * variances
        for members in _members(self._groups):
            columns = self._whitening[:, members]
            block = np.linalg.inv(columns.T @ columns)
            residuals[members], variances[members] = block @ dual[members], block.diagonal()
        return residuals, variances


def sparse_dual(
    kernel: Kernel, centres: np.ndarray, rows: np.ndarray, y: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """`Posterior.dual` for fewer centres than there are `rows`, which all count.

    What the centres do not explain of a row is added to its noise (Snelson and Ghahramani 2006).
    """
    around = Around(kernel, centres)
    whitening = _inverted(kernel._replace(noise=0)._factor(around(centres), None))
    count = len(centres)
    system, right = np.eye(count), np.zeros(count)
    numbers = None if groups is None else np.unique(groups, return_inverse=True)[1]
    sums = np.zeros((0 if numbers is None else numbers.max() + 1, count + 2))
    for start in range(0, len(rows), _BLOCK_ROWS):
        some = slice(start, start + _BLOCK_ROWS)
        features = around(rows[some]) @ whitening.T
        noise = kernel.noise + np.maximum(kernel.own(rows[some]) - _squares(features), 0)
        scaled = features / np.sqrt(noise)[:, None]
        system += scaled.T @ scaled
        right += (y[some] / noise) @ features
        if numbers is not None:
            terms = np.column_stack([features, y[some], np.ones(len(noise))])
            np.add.at(sums, numbers[some], terms / noise[:, None])
    # Each group's offset, by Woodbury's identity.
    shrunk = sums[:, :count].T / (1 / kernel.of_group + sums[:, -1])
    system -= shrunk @ sums[:, :count]
    right -= shrunk @ sums[:, count]
    return whitening.T @ np.linalg.solve(system, right)


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _inverted(factor: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    return np.asarray(lapack.dtrtri(factor.T, overwrite_c=True)[0].T)


def _same_group(groups: np.ndarray | None) -> np.ndarray | None:
    return None if groups is None else (groups[:, None] == groups).astype(np.float64)


def _members(groups: np.ndarray | None) -> Iterator[np.ndarray]:
    if groups is not None:
        yield from (np.flatnonzero(groups == group) for group in np.unique(groups))
