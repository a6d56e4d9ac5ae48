"""What the sampled lines say of each pair of neighbouring columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectrax.engine.threads import thread_map
from spectrax.transforms.stripes.profiles import LEADING, TINY, Steps, band_kernels

FEWEST_LINES = 8
_SLAB_VALUES = 2**18
_COVARIANCE_PIXELS = 12_000
# Ways to set two quarters of the scan against the other two.
_CONTRASTS = np.array([[1.0, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]])
_TRENDS = 5

Arrays = tuple[np.ndarray, ...]


class Trends(NamedTuple):
    """How a pair's difference follows its brightness, on a few mixtures of its centred lines.

    `spectra` are (mixtures, pairs, bands), and `steps` have components for bands. `noise` is the
    variance that the other mixtures suggest for those.
    """

    spectra: np.ndarray
    steps: np.ndarray
    noise: np.ndarray


class Pairs:
    """`sample` is (columns, lines, bands), and finite. Only its `valid` pixels count."""

    def __init__(self, sample: np.ndarray, valid: np.ndarray) -> None:
        self.sample, self.valid = sample, valid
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
        unseen = np.outer(mean, mean) * (0.01 + 0.001 * band_kernels(bands)[-2])
        return of_steps, of_spectra, of_steps + 0.1 * of_spectra + unseen

    def weights(self, factor: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """High for the lines in which a pair differs as it mostly does, so not at an edge."""
        leading = leading_directions(covariance, LEADING)
        (scores,) = self.each(factor, lambda _, steps, __: (steps @ leading,))
        centre = self.medians(scores)
        for _ in range(4):
            squares = (scores - centre) ** 2
            typical = np.median(squares[self.used][::5], axis=0) + TINY
            weights = self.favouring(squares @ (1 / typical), 0.2)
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
