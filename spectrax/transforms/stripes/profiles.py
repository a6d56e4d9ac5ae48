"""Splitting the steps between neighbouring columns into stripes and the scene's own steps.

The bands are rotated into components in which neither stripes nor scene are correlated. The scene
fills a few of them. In the others, a step is nearly all stripe, however slowly it varies.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import nnls

from spectrax.kernels.detector_faults import chain_deviance, solve_chains

# How many components may be mostly scene.
LEADING = 10
# A variance that cuts a chain, where the steps are about 1.
CUT = 1e8
TINY = 1e-12

_STRIPE_VARIANCES = np.r_[1e-6, 2.0 ** np.arange(-7, 7)]
_SCENE_VARIANCES = np.r_[0, 3.0 ** np.arange(-8, 3)]


class Steps(NamedTuple):
    """For each pair of neighbouring columns, their typical difference in each band.

    `doubts` are (draws, pairs, bands): how far parts of the scan disagree on it. A stripe is the
    same in all parts, so they show the scene alone. `known` marks the pairs that have data.
    """

    values: np.ndarray
    doubts: np.ndarray
    known: np.ndarray


class Chains(NamedTuple):
    """A column for each component, whose steps are the bands' times `basis`."""

    basis: np.ndarray
    steps: np.ndarray
    stripes: np.ndarray
    stripe_variance: np.ndarray
    scene_variance: np.ndarray
    doubt: np.ndarray
    edges: np.ndarray


def onto_columns(by_pair: np.ndarray) -> np.ndarray:
    """The transpose of taking differences."""
    return -np.diff(by_pair, axis=0, prepend=0, append=0)


def likeliest_stripes(steps: np.ndarray, scene: np.ndarray, stripes: np.ndarray) -> np.ndarray:
    return stripes * onto_columns(solve_chains(np.ascontiguousarray(steps), scene, stripes))


def band_kernels(bands: int) -> list[np.ndarray]:
    """Correlations between bands, from none to complete. That of the stripes is a mix of them."""
    apart = np.subtract.outer(np.arange(bands), np.arange(bands))
    reaches = (1.5, bands / 40, bands / 15, bands / 5, np.inf)
    return [np.eye(bands), *(np.exp(-0.5 * (apart / reach) ** 2) for reach in reaches)]


def likeliest_mix(table: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    """The shares of these covariances that explain rows of about unit size, by Fisher scoring."""
    stack, count, bands = np.array(parts), len(parts), table.shape[1]
    seen = table.T @ table / len(table)
    shares = bands / count / np.trace(stack, axis1=1, axis2=2)
    for _ in range(4):
        inverse = np.linalg.inv(np.tensordot(shares, stack, 1) + 1e-7 * np.eye(bands))
        whitened = inverse @ stack
        flat = whitened.reshape(count, -1)
        information = flat @ whitened.swapaxes(1, 2).reshape(count, -1).T
        size = np.sqrt(np.diag(information))
        root = np.linalg.cholesky(information / np.outer(size, size) + 1e-6 * np.eye(count))
        target = np.linalg.solve(root, flat @ (seen @ inverse).ravel() / size)
        shares = 0.1 * shares + 0.9 * nnls(root.T, target, maxiter=1000)[0] / size
    return shares


def split_bands(steps: Steps, scene: np.ndarray, widest: int) -> tuple[Chains, np.ndarray]:
    """The chains, and the stripes' covariance between bands. `scene` is the scene's, at any scale.

    The stripes of the bands are those of the chains times the inverse of their basis.
    """
    values, doubts, known = steps
    bands = values.shape[1]
    contrast = np.mean((_jumps(values, widest) / (_spread(values[known]) + TINY)) ** 2, axis=1)
    calm = known & (contrast <= max(4, np.quantile(contrast[known], 0.7)))
    # Second differences leave out what varies smoothly, such as the lighting.
    both = calm[1:] & calm[:-1] if (calm[1:] & calm[:-1]).any() else slice(None)
    rough, scene_rough = (np.diff(a, axis=-2)[..., both, :] / np.sqrt(6) for a in (values, doubts))
    total = np.mean(rough**2, axis=0)
    size = np.sqrt(np.maximum(total - np.mean(scene_rough**2, axis=(0, 1)), 0.1 * total)) + TINY
    usual = median_filter(size, min(15, bands), mode="mirror")
    size = np.where(np.abs(np.log(size / usual)) < 2.5 / np.sqrt(known.sum()), usual, size)

    scene = scene / np.outer(size, size)
    scene *= bands / np.trace(scene)
    kernels = band_kernels(bands)
    stripes = np.tensordot(likeliest_mix(rough / size, [*kernels, scene])[:-1], kernels, 1)
    stripes += (1e-4 * stripes[0, 0] + 1e-6) * np.eye(bands)
    basis = eigh(scene, stripes)[1][:, ::-1] / size[:, None]

    # An object of a material that is nowhere else spreads over all components.
    weak = values @ basis[:, bands // 2 :]
    novelty = _jumps(weak, widest) ** 2 / (np.mean(weak[calm] ** 2, axis=0) + TINY)
    linked = calm | (known & (np.minimum(novelty, 25).mean(axis=1) <= 1))
    chains = split_chains(Steps(values, doubts, linked), basis, calm, widest, expected=1.0)
    return chains, stripes * np.outer(size, size)


def split_chains(
    steps: Steps, basis: np.ndarray, calm: np.ndarray, widest: int, expected: float | None = None
) -> Chains:
    """Fit each component by itself. `expected` is its stripes' variance, where one is known."""
    values = steps.values @ basis
    size = np.maximum(_spread(values[steps.known]), 0.5 * values[calm].std(axis=0)) + TINY
    basis, values = basis / size, values / size
    doubts = steps.doubts @ basis
    jumps = _jumps(values, widest)
    edges = np.where(steps.known[:, None], np.where(np.abs(jumps) > 2.5, 4 * jumps**2, 0), CUT)

    # Three draws say little of one pair in one component, so neighbours and components pool them.
    doubt = np.mean(doubts**2, axis=0)
    typical = doubt[steps.known].mean(axis=0) + TINY
    shape = doubt / typical
    for group in (shape[:, :LEADING], shape[:, LEADING:]):
        group += group.sum(axis=1, keepdims=True) / max(1, group.shape[1])
    shape = 0.1 + uniform_filter1d(shape / 2, 3, axis=0)
    least = edges + 0.1 * typical * shape

    # A few strong lines would pass for stripes in every column, so they are taken out first.
    lines = _profile(values) - _profile(jumps)
    lines -= np.median(lines, axis=0)
    local = np.maximum(*(np.pad(doubt, (ends, (0, 0))) for ends in ((0, 1), (1, 0))))
    usual = np.maximum(typical, _spread(values[steps.known]) ** 2)
    lines *= lines**2 > 16 * np.maximum(local, usual)
    whole, values = values, values - np.diff(lines, axis=0)

    deviance = np.empty((_SCENE_VARIANCES.size, _STRIPE_VARIANCES.size, size.size))
    for row, drift in zip(deviance, _SCENE_VARIANCES, strict=True):
        scene = least + drift * shape
        row[:] = [chain_deviance(values, scene, v) + 3 * (drift > 0) for v in _STRIPE_VARIANCES]
    if expected is not None:
        deviance += np.minimum(np.log(_STRIPE_VARIANCES[:, None] * size**2 / expected) ** 2, 9)
    best = np.unravel_index(deviance.reshape(-1, size.size).argmin(axis=0), deviance.shape[:2])
    scene, variance = least + _SCENE_VARIANCES[best[0]] * shape, _STRIPE_VARIANCES[best[1]]

    # Where the doubts alone yield stripes nearly as strong, there are none.
    stripes = likeliest_stripes(values, scene, variance)
    false = np.mean([np.mean(likeliest_stripes(d, scene, variance) ** 2, 0) for d in doubts], 0)
    stripes *= 1 - np.minimum(2 * false / (np.mean(stripes**2, axis=0) + TINY**2), 1) ** 2
    return Chains(basis, whole, stripes + lines, variance, scene, typical * shape, edges)


def _jumps(steps: np.ndarray, widest: int) -> np.ndarray:
    """The steps that are left once lines of up to `widest` columns are gone."""
    return np.diff(median_filter(_profile(steps), (2 * widest + 1, 1), mode="mirror"), axis=0)


def _profile(steps: np.ndarray) -> np.ndarray:
    return np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)


def _spread(values: np.ndarray) -> np.ndarray:
    return 1.48 * np.median(np.abs(values), axis=0)
