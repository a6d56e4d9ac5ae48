"""From a sample of lines to a gain and an offset for each element of the detector."""

import numpy as np

from spectrax.base.errors import DataError
from spectrax.engine.threads import one_blas_thread
from spectrax.kernels.detector_faults import fill_gaps
from spectrax.transforms.stripes.gains import better_gains, first_prior, later_prior, slit_gains
from spectrax.transforms.stripes.pairs import FEWEST_LINES, Pairs, Trends
from spectrax.transforms.stripes.profiles import TINY, Chains, split_bands

_ROUNDS = 3
_FEWEST_COLUMNS = 8
# The components whose trends come from the weighted lines. In the others an edge does no harm,
# and tells the most about a gain.
_ROBUST = 8


def find_stripes(
    sample: np.ndarray, stuck: np.ndarray, wild: np.ndarray, widest: int
) -> tuple[np.ndarray, np.ndarray]:
    """(columns, bands) gains and offsets. It overwrites `sample`, of (columns, lines, bands)."""
    # A few wild elements would pass for strong stripes everywhere, so they are fitted afterwards.
    columns, bands = np.nonzero(stuck | wild)
    recorded = sample[columns, :, bands]
    sample[columns, :, bands] = np.nan
    _fill(sample)
    used, valid = _usable(sample)
    for column, rows in zip(sample, valid, strict=True):
        column[:, : used.size] = np.where(rows[:, None], column[:, used], 0)
    pairs = Pairs(sample[..., : used.size], valid)
    if pairs.known.sum() < _FEWEST_COLUMNS - 1:
        raise DataError(
            f"destripe needs at least {_FEWEST_COLUMNS} columns that share {FEWEST_LINES} lines "
            f"of complete spectra with a neighbour. This image has {len(sample)} columns, and "
            f"{valid.sum()} such spectra in the {sample.shape[1]} lines that were read. Run it "
            "before you crop or mask the scan, or fit it on a larger one."
        )
    gain, offset = np.ones(stuck.shape), np.zeros(stuck.shape)
    with one_blas_thread():
        gain[:, used], offset[:, used] = _gains_and_offsets(pairs, widest)
    for c, band, values in zip(columns, bands, recorded, strict=True):
        if band in used and (rows := valid[c] & np.isfinite(values)).sum() >= FEWEST_LINES:
            expected = (sample[c, rows, used.searchsorted(band)] - offset[c, band]) / gain[c, band]
            gain[c, band], offset[c, band] = _line(expected, values[rows].astype(float))
    # The scene cannot tell what all columns share, so that is left as it is.
    seen = valid.sum(axis=1) > 0
    sound = seen[:, None] & ~stuck
    gain[seen] /= np.mean(gain, axis=0, where=sound)
    offset[seen] -= gain[seen] * np.mean(offset, axis=0, where=sound)
    gain[~seen], offset[~seen] = 1, 0
    return gain, offset


def _fill(sample: np.ndarray) -> None:
    bands = np.arange(sample.shape[2])
    for line in sample.swapaxes(0, 1):
        given = line[None].copy()
        filled = np.empty_like(given)
        given.setflags(write=False)
        fill_gaps(given, filled, bands, bands * 1.0, 4)
        line[:] = filled[0]


def _usable(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands that most spectra have, and the pixels that have those and are no padding."""
    occupied = np.array([(np.abs(column) > 0).any(axis=1) for column in sample], bool)
    counts = sum(np.isfinite(c[rows]).sum(axis=0) for c, rows in zip(sample, occupied, strict=True))
    used = np.flatnonzero(counts > occupied.sum() / 2)
    complete = np.array([np.isfinite(column[:, used]).all(axis=1) for column in sample], bool)
    return used, (occupied & complete & (used.size > 0)).reshape(sample.shape[:2])


def _gains_and_offsets(pairs: Pairs, widest: int) -> tuple[np.ndarray, np.ndarray]:
    squares = sum(np.square(column, dtype=float).sum(axis=0) for column in pairs.sample)
    level = np.sqrt(squares / pairs.valid.sum())
    # In this unit the values are about 1, so that one small number guards every division.
    unit = np.full(pairs.sample[:, 0].shape, 1 / level.mean())
    gains = slit_gains(pairs, unit, widest) + np.zeros_like(unit)
    for done in range(_ROUNDS + 1):
        factor = unit * np.exp(-gains)
        of_steps, of_spectra, of_scene = pairs.covariances(factor)
        weights = pairs.weights(factor, of_steps)
        steps, levels = pairs.steps(factor, weights)
        chains, stripes = split_bands(steps, of_scene, widest)
        if done == _ROUNDS:
            break
        if done:
            prior = later_prior(gains)
        else:
            squares = np.median(levels[pairs.known] ** 2, axis=0) + 0.01 * np.diag(of_spectra)
            prior = first_prior(stripes, np.sqrt(squares), gains)
            chains = chains._replace(stripe_variance=chains.stripe_variance / 2)
        trends = _trends(pairs, factor, weights, of_spectra, chains)
        gains = better_gains(gains, prior, chains, levels, trends)
        del steps, trends  # or two rounds' would be in memory together
    return np.exp(gains), np.linalg.solve(chains.basis.T, chains.stripes.T).T / factor


def _trends(
    pairs: Pairs, factor: np.ndarray, weights: np.ndarray, covariance: np.ndarray, chains: Chains
) -> list[tuple[Trends, np.ndarray]]:
    strong, weak = chains.basis[:, :_ROBUST], chains.basis[:, _ROBUST:]
    noise = np.maximum(chains.scene_variance, chains.doubt)[:, :_ROBUST]
    found = [(pairs.trends(factor, weights, covariance, strong)._replace(noise=noise), strong)]
    if weak.size:
        trends = pairs.trends(factor, pairs.even, covariance, weak)
        usual = trends.noise[pairs.known].mean(axis=0) + TINY
        # Neighbouring lines are alike, so they say less than as many independent ones.
        noise = 4 * usual * (0.01 + np.mean(trends.noise / usual, axis=1, keepdims=True))
        found.append((trends._replace(noise=noise + chains.edges[:, _ROBUST:]), weak))
    return found


def _line(expected: np.ndarray, recorded: np.ndarray) -> tuple[float, float]:
    """An element's gain and offset. It gets a gain only if it clearly follows the scene."""
    (ours, shared), (_, theirs) = np.cov(expected, recorded)
    gain = np.sqrt(theirs / ours) if shared > 0.9 * np.sqrt(ours * theirs) > 0 else 1.0
    return gain, recorded.mean() - gain * expected.mean()
