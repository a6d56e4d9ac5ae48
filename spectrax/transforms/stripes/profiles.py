"""The steps between neighbouring columns in sampled lines, split into stripes and the scene's.

The bands are rotated into components in which neither stripes nor scene are correlated. The scene
fills a few of them. In the others, a step is nearly all stripe, however slowly it varies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import nnls

from spectrax.engine.threads import thread_map
from spectrax.kernels.detector_faults import chain_deviance, solve_chains

# How many components may be mostly scene.
LEADING = 10
# A variance that cuts a chain, where the steps are about 1.
CUT = 1e8
TINY = 1e-12
# In standard deviations: a jump that is an edge, and a thin line that stands clear of the scene.
_EDGE, _CLEAR = 2.5, 4
# An edge gets this many times its square as the scene's variance, which all but cuts the chain.
_EDGE_SLACK = 4
# Pairs are calm, and show the stripes' size, up to this mean squared jump or this quantile of it.
_CALM, _CALM_SHARE = 4, 0.7
# The bands that pool the size of their stripes, unless one is off by this many standard errors.
_POOLED_BANDS, _OWN_SIZE = 15, 2.5
# The least share of a variance that is kept where another is taken from it, or stands in for it.
_FLOOR = 0.1
# In deviance: the price of a scene that drifts, and the most for stripes of an unexpected size.
_DRIFT_PRICE, _SURPRISE_PRICE = 3, 9
# A component's stripes go once their power is under this many times that of false ones.
_OVER_FALSE = 2
# What the scene may hold beyond the steps within a pair: shares of the covariance of its spectra,
# and of its squared mean for lighting that is grey and that is coloured.
_OBJECTS, _GREY_LIGHT, _COLOURED_LIGHT = 0.1, 0.01, 0.001
# Rounds of weighting the lines, and the share of the usual misfit at which weights level off.
_REWEIGHTINGS, _LEVEL_OFF = 4, 0.2
# No one component counts for more, in variances, when a new material is looked for.
_MOST_NOVEL = 25
_SD_PER_MEDIAN_SIZE = 1.48

_STRIPE_VARIANCES = np.r_[1e-6, 2.0 ** np.arange(-7, 7)]
_SCENE_VARIANCES = np.r_[0, 3.0 ** np.arange(-8, 3)]
FEWEST_LINES = 8
_SLAB_VALUES = 2**18
_COVARIANCE_PIXELS = 12_000
# Ways to set two quarters of the scan against the other two.
_CONTRASTS = np.array([[1.0, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
_TRENDS = 5
# In lines. A straight road or rim of this length is nothing rare.
_LONGEST_FEATURE = 32

Arrays = tuple[np.ndarray, ...]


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


def split_bands(
    steps: Steps, scene: np.ndarray, texture: np.ndarray, widest: int
) -> tuple[Chains, np.ndarray]:
    """The chains, and the stripes' covariance between bands. `scene` is the scene's, at any scale.

    The stripes of the bands are those of the chains times the inverse of their basis.
    """
    values, doubts, known = steps
    bands = values.shape[1]
    contrast = np.mean((_jumps(values, widest) / (_spread(values[known]) + TINY)) ** 2, axis=1)
    calm = known & (contrast <= max(_CALM, np.quantile(contrast[known], _CALM_SHARE)))
    # Second differences leave out what varies smoothly, such as the lighting.
    both = calm[1:] & calm[:-1] if (calm[1:] & calm[:-1]).any() else slice(None)
    rough, scene_rough = (np.diff(a, axis=-2)[..., both, :] / np.sqrt(6) for a in (values, doubts))
    total = np.mean(rough**2, axis=0)
    size = np.sqrt(np.maximum(total - np.mean(scene_rough**2, axis=(0, 1)), _FLOOR * total)) + TINY
    usual = median_filter(size, min(_POOLED_BANDS, bands), mode="mirror")
    size = np.where(np.abs(np.log(size / usual)) < _OWN_SIZE / np.sqrt(known.sum()), usual, size)

    scene = scene / np.outer(size, size)
    scene *= bands / np.trace(scene)
    kernels = band_kernels(bands)
    stripes = np.tensordot(likeliest_mix(rough / size, [*kernels, scene])[:-1], kernels, 1)
    stripes += (1e-4 * stripes[0, 0] + 1e-6) * np.eye(bands)
    basis = eigh(scene, stripes)[1][:, ::-1] / size[:, None]

    # An object of a material that is nowhere else spreads over all components.
    weak = values @ basis[:, bands // 2 :]
    novelty = _jumps(weak, widest) ** 2 / (np.mean(weak[calm] ** 2, axis=0) + TINY)
    linked = calm | (known & (np.minimum(novelty, _MOST_NOVEL).mean(axis=1) <= 1))
    chains = split_chains(Steps(values, doubts, linked), basis, calm, texture, widest, expected=1.0)
    return chains, stripes * np.outer(size, size)


def split_chains(
    steps: Steps,
    basis: np.ndarray,
    calm: np.ndarray,
    texture: np.ndarray,
    widest: int,
    expected: float | None = None,
) -> Chains:
    """Fit each component by itself. `expected` is its stripes' variance, where one is known."""
    values = steps.values @ basis
    size = np.maximum(_spread(values[steps.known]), 0.5 * values[calm].std(axis=0)) + TINY
    basis, values = basis / size, values / size
    doubts = steps.doubts @ basis
    jumps = _jumps(values, widest)
    lines = _profile(values) - _profile(jumps)
    lines -= np.median(lines, axis=0)
    # A thin line that the scene's texture could have drawn is an object, whose sides are edges,
    # unless it is no stronger than the stripes that the other components lead us to expect.
    clear = lines**2 > _CLEAR**2 * np.sum(basis * (texture @ basis), axis=0)
    stripe = clear | (lines**2 < _CLEAR**2 * (expected or 0) / size**2)
    explained = (stripe[1:] & stripe[:-1]) | clear[1:] | clear[:-1]
    jumps = np.where(explained, jumps, values)
    edges = np.where(
        steps.known[:, None], np.where(np.abs(jumps) > _EDGE, _EDGE_SLACK * jumps**2, 0), CUT
    )

    # Three draws say little of one pair in one component, so neighbours and components pool them.
    doubt = np.mean(doubts**2, axis=0)
    typical = doubt[steps.known].mean(axis=0) + TINY
    shape = doubt / typical
    for group in (shape[:, :LEADING], shape[:, LEADING:]):
        group += group.sum(axis=1, keepdims=True) / max(1, group.shape[1])
    shape = _FLOOR + uniform_filter1d(shape / 2, 3, axis=0)
    least = edges + _FLOOR * typical * shape

    # A few strong lines would pass for stripes in every column, so they are taken out first.
    local = np.maximum(*(np.pad(doubt, (ends, (0, 0))) for ends in ((0, 1), (1, 0))))
    usual = np.maximum(typical, _spread(values[steps.known]) ** 2)
    lines *= clear & (lines**2 > _CLEAR**2 * np.maximum(local, usual))
    whole, values = values, values - np.diff(lines, axis=0)

    deviance = np.empty((_SCENE_VARIANCES.size, _STRIPE_VARIANCES.size, size.size))
    for row, drift in zip(deviance, _SCENE_VARIANCES, strict=True):
        scene = least + drift * shape
        row[:] = [
            chain_deviance(values, scene, v) + _DRIFT_PRICE * (drift > 0) for v in _STRIPE_VARIANCES
        ]
    if expected is not None:
        deviance += np.minimum(
            np.log(_STRIPE_VARIANCES[:, None] * size**2 / expected) ** 2, _SURPRISE_PRICE
        )
    best = np.unravel_index(deviance.reshape(-1, size.size).argmin(axis=0), deviance.shape[:2])
    scene, variance = least + _SCENE_VARIANCES[best[0]] * shape, _STRIPE_VARIANCES[best[1]]

    # Where the doubts alone yield stripes nearly as strong, there are none.
    stripes = likeliest_stripes(values, scene, variance)
    false = np.mean([np.mean(likeliest_stripes(d, scene, variance) ** 2, 0) for d in doubts], 0)
    stripes *= 1 - np.minimum(_OVER_FALSE * false / (np.mean(stripes**2, axis=0) + TINY**2), 1) ** 2
    return Chains(basis, whole, stripes + lines, variance, scene, typical * shape, edges)


def _jumps(steps: np.ndarray, widest: int) -> np.ndarray:
    """The steps that are left once lines of up to `widest` columns are gone."""
    return np.diff(median_filter(_profile(steps), (2 * widest + 1, 1), mode="nearest"), axis=0)


def _profile(steps: np.ndarray) -> np.ndarray:
    return np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)


def _spread(values: np.ndarray) -> np.ndarray:
    return _SD_PER_MEDIAN_SIZE * np.median(np.abs(values), axis=0)


class Trends(NamedTuple):
    """How a pair's difference follows its brightness, on a few mixtures of its centred lines.

    `spectra` are (mixtures, pairs, bands), and `steps` have components for bands. `noise` is the
    variance that the other mixtures suggest for those.
    """

    spectra: np.ndarray
    steps: np.ndarray
    noise: np.ndarray


class Pairs:
    """`sample` is (columns, lines, bands), and finite. Only its `valid` pixels count.

    It is taken from a scan of `length` lines.
    """

    def __init__(self, sample: np.ndarray, valid: np.ndarray, length: int) -> None:
        self.sample, self.valid = sample, valid
        # How much of the variance of one line's texture may be left in the mean of the scan.
        self.lasting = min(1, _LONGEST_FEATURE / max(length, 1))
        shared = valid[1:] & valid[:-1]
        self.known = shared.sum(axis=1) >= FEWEST_LINES
        self.used = shared & self.known[:, None]
        self.even = _normalised(self.used * 1.0)
        quarters = np.clip(4 * (np.cumsum(self.even, axis=1) - self.even / 2), 0, 3).astype(int)
        self._signs = _CONTRASTS[:, quarters].swapaxes(0, 1)

    def each(
        self, factor: np.ndarray, function: Callable[[slice, np.ndarray, np.ndarray], Arrays]
    ) -> Arrays:
        """Join `function(pairs, differences, means)` of slabs of the sample times `factor`."""
        step = max(4, _SLAB_VALUES // self.sample[0].size)

        def on_slab(start: int) -> Arrays:
            columns = slice(start, start + step + 1)
            values = self.sample[columns] * factor[columns, None]
            means = values[1:] + values[:-1]
            means /= 2
            return function(slice(start, start + step), np.diff(values, axis=0), means)

        joined = tuple(np.empty((len(self.used), *part.shape[1:])) for part in on_slab(0))

        def fill(start: int) -> None:
            for whole, part in zip(joined, on_slab(start), strict=True):
                whole[start : start + step] = part

        thread_map(fill, range(0, len(self.used), step))
        return joined

    def covariances(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Between bands: of the differences and of the spectra within a pair, and of the scene."""
        lines = slice(None, None, 1 + int(self.used.sum()) // _COVARIANCE_PIXELS)
        bands = factor.shape[1]
        within, mean, count = np.zeros((2, bands, bands)), np.zeros(bands), 0
        for c in np.flatnonzero(self.known):
            pair = self.sample[c : c + 2, np.flatnonzero(self.used[c])[c % lines.step :][lines]]
            if pair.size:
                left, right = pair * factor[c : c + 2, None]
                for total, values in zip(within, (right - left, (right + left) / 2), strict=True):
                    centred = values - values.mean(axis=0)
                    total += centred.T @ centred
                mean, count = mean + left.sum(axis=0), count + len(left)
        mean /= count
        of_steps, of_spectra = within / count + TINY * np.eye(bands)
        # Lighting and objects that run through the whole scan do not show within a pair.
        unseen = np.outer(mean, mean) * (_GREY_LIGHT + _COLOURED_LIGHT * band_kernels(bands)[-2])
        return of_steps, of_spectra, of_steps + _OBJECTS * of_spectra + unseen

    def weights(self, factor: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """High for the lines in which a pair differs as it mostly does, so not at an edge."""
        leading = leading_directions(covariance, LEADING)
        (scores,) = self.each(factor, lambda _, steps, __: (steps @ leading,))
        centre = self.medians(scores)
        for _ in range(_REWEIGHTINGS):
            squares = (scores - centre) ** 2
            typical = np.median(squares[self.used][::5], axis=0) + TINY
            weights = self.favouring(squares @ (1 / typical), _LEVEL_OFF)
            centre = weights[:, None] @ scores
        return weights

    def favouring(
        self, misfit: np.ndarray, floor: float, prior: float | np.ndarray = 1
    ) -> np.ndarray:
        """Weights that sum to 1 for each pair, and level off at `floor` of the usual misfit."""
        return _normalised(
            self.used * prior / (misfit + floor * np.median(misfit[self.used]) + TINY)
        )

    def medians(self, values: np.ndarray) -> np.ndarray:
        """Over the lines of (pairs, lines, anything), whose shape they broadcast against."""
        ordered = np.sort(np.where(self.used[..., None], values, np.inf), axis=1)
        middle = np.take_along_axis(ordered, self.used.sum(axis=1)[:, None, None] // 2, axis=1)
        return np.where(self.known[:, None, None], middle, 0)

    def averaged(self, pairs: slice, values: np.ndarray, weights: np.ndarray) -> Arrays:
        """The weighted mean over the lines, and how far the quarters of the scan disagree on it."""
        mean = weights[pairs, None] @ values
        signed = self._signs[pairs] * weights[pairs, None]
        return mean[:, 0], signed @ values - signed.sum(axis=2, keepdims=True) * mean

    def steps(self, factor: np.ndarray, weights: np.ndarray) -> tuple[Steps, np.ndarray]:
        """The pairs' typical differences, and the spectra at which those hold."""

        def on_slab(pairs: slice, steps: np.ndarray, means: np.ndarray) -> Arrays:
            return *self.averaged(pairs, steps, weights), (weights[pairs, None] @ means)[:, 0]

        values, doubts, levels = self.each(factor, on_slab)
        return Steps(values, doubts.swapaxes(0, 1), self.known), levels

    def trends(
        self, factor: np.ndarray, weights: np.ndarray, covariance: np.ndarray, basis: np.ndarray
    ) -> Trends:
        """`covariance` is that of the spectra, and `basis` gives the components."""
        leading = leading_directions(covariance, _TRENDS)

        def on_slab(pairs: slice, steps: np.ndarray, means: np.ndarray) -> Arrays:
            shares, root = weights[pairs, None], np.sqrt(weights[pairs, :, None])
            steps = steps @ basis
            steps, means = ((values - shares @ values) * root for values in (steps, means))
            mixtures = np.linalg.qr(means @ leading)[0].swapaxes(1, 2)
            mixed = mixtures @ steps
            rest = np.einsum("cyk,cyk->ck", steps, steps) - np.einsum("cjk,cjk->ck", mixed, mixed)
            return mixtures @ means, mixed, np.maximum(rest, 0) * (shares**2).sum(axis=2)

        spectra, steps, noise = self.each(factor, on_slab)
        return Trends(spectra.swapaxes(0, 1), steps.swapaxes(0, 1), noise)


def leading_directions(covariance: np.ndarray, count: int) -> np.ndarray:
    """The principal directions of bands that are scaled alike."""
    size = np.sqrt(np.diag(covariance))
    return np.linalg.eigh(covariance / np.outer(size, size))[1][:, -count:] / size[:, None]


def _normalised(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=1, keepdims=True)
    return weights / np.where(total > 0, total, 1)
