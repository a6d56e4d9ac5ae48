"""From a sample of lines to a gain and an offset for each element of the detector.

The model is x[line, column, band] = gain[column, band] · scene + offset[column, band].

- Log gains and offsets are Gaussian, and independent from column to column. Their correlation
  between bands is a mix of `band_kernels`, fitted by maximum likelihood.
- The scene's typical step from one column to the next is Gaussian too. Its variance comes from how
  far the quarters of the scan disagree on that step, and is all but infinite at an edge.

So in each component of the bands, step[c] = stripe[c + 1] - stripe[c] + scene[c]. This is a chain,
and `profiles` gives its posterior mean, which shrinks towards no stripe as the doubt grows. A gain
differs from an offset in that its step follows the brightness from line to line. Gains and chains
are fitted in turn, starting from the gains that all bands share.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

from spectrax.base.errors import DataError
from spectrax.engine.threads import one_blas_thread
from spectrax.kernels.detector_faults import fill_gaps, solve_chains
from spectrax.transforms.stripes.profiles import (
    FEWEST_LINES,
    TINY,
    Arrays,
    Chains,
    Pairs,
    Steps,
    Trends,
    band_kernels,
    likeliest_mix,
    likeliest_stripes,
    onto_columns,
    split_bands,
    split_chains,
)

_ROUNDS = 3
_FEWEST_COLUMNS = 8
# The components whose trends come from the weighted lines. In the others an edge does no harm,
# and tells the most about a gain.
_ROBUST = 8
_ITERATIONS = 12
# The lines that count as one independent line, since neighbours are alike.
_ALIKE_LINES = 4
# The share of a typical square that is added to each, so that none is trusted without bound.
_GUARD = 0.01
# The correlation with the scene from which a wild element gets a gain.
_FOLLOWS = 0.9
# Gains that all bands share must leave at most this share of the roughness.
_EVENER = 0.98
# For those gains: the rounds of weighting, and the shares of the usual misfit at which weights
# level off, for the shape of a line's step and for its size.
_SHARED_ROUNDS, _SHAPE_LEVEL_OFF, _SIZE_LEVEL_OFF = 6, 0.3, 0.5
# The quantile of their steps up to which a pair is calm, and the largest half step, as a share.
_SHARED_CALM, _LARGEST_HALF_STEP = 0.95, 0.9
# The first guess of the gains' variance: its limit, and the share added for each band alone.
_FIRST_VARIANCE, _FIRST_OWN = 0.1, 0.3
# An estimate varies less than the truth, by about this factor.
_UNSHRUNK = 1.3


def find_stripes(
    sample: np.ndarray, stuck: np.ndarray, wild: np.ndarray, widest: int, length: int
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
    pairs = Pairs(sample[..., : used.size], valid, length)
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
    # A band that is filled with one value would pass for proof of what all bands share.
    low, high = (
        f.reduce(sample, axis=(0, 1), where=occupied[..., None], initial=np.nan)
        for f in (np.fmin, np.fmax)
    )
    if (varies := (low < high)[used]).any():
        used = used[varies]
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
        chains, stripes = split_bands(steps, of_scene, pairs.lasting * of_steps, widest)
        if done == _ROUNDS:
            break
        if done:
            prior = later_prior(gains)
        else:
            squares = np.median(levels[pairs.known] ** 2, axis=0) + _GUARD * np.diag(of_spectra)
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
        noise = (
            _ALIKE_LINES * usual * (_GUARD + np.mean(trends.noise / usual, axis=1, keepdims=True))
        )
        found.append((trends._replace(noise=noise + chains.edges[:, _ROBUST:]), weak))
    return found


def _line(expected: np.ndarray, recorded: np.ndarray) -> tuple[float, float]:
    """An element's gain and offset. It gets a gain only if it clearly follows the scene."""
    (ours, shared), (_, theirs) = np.cov(expected, recorded)
    gain = np.sqrt(theirs / ours) if shared > _FOLLOWS * np.sqrt(ours * theirs) > 0 else 1.0
    return gain, recorded.mean() - gain * expected.mean()


def slit_gains(pairs: Pairs, unit: np.ndarray, widest: int) -> np.ndarray:
    """A gain for each column that all bands share, as dust on the slit gives, or zeros.

    Such gains look just like shading, so they are kept only if they even out the columns.
    """
    typical = pairs.weights(unit, pairs.covariances(unit)[0])
    # The typical line may be dark background, where an offset can pass for a large gain.
    views = [pairs.steps(unit, weights) for weights in (typical, pairs.even)]

    def roughness(gains: np.ndarray) -> np.ndarray:
        apart = 2 * np.tanh(np.diff(gains, axis=0) / 2)
        left = [steps.values - apart * levels for steps, levels in views]
        return np.diff(left, axis=1).std(axis=2).sum(axis=1) + TINY

    best = np.zeros((len(unit), 1))
    before, lowest = roughness(best), _EVENER
    # Without their mean over the bands, spectra are noisier but free of a shared offset.
    for gains in (_shared(pairs, unit, widest, centred) for centred in (False, True)):
        after = roughness(gains) / before
        if after.max() < 1 and after.mean() < lowest:
            best, lowest = gains, after.mean()
    return best


def _shared(pairs: Pairs, unit: np.ndarray, widest: int, centred: bool) -> np.ndarray:
    def products(_: slice, steps: np.ndarray, means: np.ndarray) -> Arrays:
        if centred:
            steps -= steps.mean(axis=2, keepdims=True)
            means -= means.mean(axis=2, keepdims=True)
        factors = ((means, means), (means, steps), (steps, steps))
        return tuple(np.einsum("cyb,cyb->cy", a, b) for a, b in factors)

    norms, cross, squares = pairs.each(unit, products)
    ratios = (cross / (norms + TINY))[..., None]
    alike = pairs.favouring(
        np.maximum(squares / (norms + TINY) - ratios[..., 0] ** 2, 0), _SHAPE_LEVEL_OFF
    )
    centre = pairs.medians(ratios)
    for _ in range(_SHARED_ROUNDS):
        weights = pairs.favouring((ratios - centre)[..., 0] ** 2, _SIZE_LEVEL_OFF, alike)
        centre = weights[:, None] @ ratios
    ratio, doubts = pairs.averaged(slice(None), ratios, weights)
    logs = 2 * np.arctanh(np.clip(ratio / 2, -_LARGEST_HALF_STEP, _LARGEST_HALF_STEP))
    # Weights that follow the centre make the quarters agree more than they should.
    steps = Steps(logs, 2 * doubts.swapaxes(0, 1), pairs.known)
    calm = pairs.known & (
        np.abs(logs[:, 0]) <= np.quantile(np.abs(logs[pairs.known]), _SHARED_CALM)
    )
    texture = pairs.lasting * np.mean(weights[:, None] @ (ratios - centre) ** 2, axis=0)
    chains = split_chains(steps, np.ones((1, 1)), calm, texture, widest)
    return (chains.stripes - chains.stripes.mean()) / chains.basis


def first_prior(stripes: np.ndarray, level: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The gains' covariance between bands, if they made half of the `stripes` at this `level`."""
    size = np.sqrt(np.diag(stripes))
    variance = np.minimum(0.5 * (size / level) ** 2, _FIRST_VARIANCE)
    correlation = stripes / np.outer(size, size)
    return correlation * np.median(variance) + np.diag(_FIRST_OWN * variance) + gains.var()


def later_prior(gains: np.ndarray) -> np.ndarray:
    """The gains' covariance between bands, from an estimate of them."""
    steps = np.diff(gains, axis=0) / np.sqrt(2)
    size = steps.std(axis=0) + 1e-7
    usual, kernels = np.median(size), band_kernels(size.size)
    parts = [*kernels, *(kernel * np.outer(size, size) / usual**2 for kernel in kernels[:3:2])]
    return _UNSHRUNK * usual**2 * np.tensordot(likeliest_mix(steps / usual, parts), parts, 1)


def better_gains(
    gains: np.ndarray,
    prior: np.ndarray,
    chains: Chains,
    levels: np.ndarray,
    trends: list[tuple[Trends, np.ndarray]],
) -> np.ndarray:
    """The likeliest gains, given what is left in the sample after dividing by `gains`.

    Two neighbours differ by their gains times their spectrum. That shows in their typical step,
    along with their offsets, and in the `trends`, each of which comes with its basis. All columns
    and bands are tied together, so the normal equations are solved by conjugate gradients.
    """
    precision = np.linalg.inv(prior + np.diag(1e-4 * np.diag(prior) + TINY))
    basis, scene, offsets = chains.basis, chains.scene_variance, chains.stripe_variance

    def gradient(change: np.ndarray, observed: int = 0) -> np.ndarray:
        apart = np.diff(change, axis=0)
        misfit = (apart * levels) @ basis - observed * chains.steps
        total = levels * (solve_chains(misfit, scene, offsets) @ basis.T)
        for (spectra, steps, noise), own in trends:
            for mixture, step in zip(spectra, steps, strict=True):
                total += mixture * ((((apart * mixture) @ own - observed * step) / noise) @ own.T)
        return onto_columns(total) + (change + observed * gains) @ precision

    # The preconditioner takes all pairs to be alike but for a factor, which makes chains of them.
    count = len(levels)
    of_pairs, activity = np.zeros_like(prior), np.zeros(count)
    for (spectra, _, noise), own in trends:
        usual = np.median(1 / noise, axis=0)
        trust, inverse = np.median(1 / noise / usual, axis=1), (own * usual) @ own.T
        for mixture in spectra:
            of_pairs += inverse * ((mixture.T * trust) @ mixture) / count
            activity += trust * (mixture**2 @ (np.diag(inverse) / np.diag(precision)))
    of_steps = (basis / (offsets + np.median(scene, axis=0))) @ basis.T
    strengths, rotation = eigh(of_pairs, precision + of_steps * (levels.T @ levels) / count)
    activity /= activity.mean() or 1
    slack = 1 / np.outer(activity + 1e-9, np.maximum(strengths, TINY))

    def roughly_solved(residual: np.ndarray) -> np.ndarray:
        turned = residual @ rotation
        rough = likeliest_stripes(np.diff(turned, axis=0), slack, np.ones(len(prior)))
        return (turned - rough) @ rotation.T

    system, preconditioner = (
        LinearOperator((gains.size,) * 2, lambda v, f=f: f(v.reshape(gains.shape)), dtype=float)
        for f in (gradient, roughly_solved)
    )
    pull = -gradient(np.zeros_like(gains), 1).ravel()
    change = cg(system, pull, M=preconditioner, maxiter=_ITERATIONS, atol=0)[0]
    gains = np.clip(gains + change.reshape(gains.shape), -1, 1)
    return gains - gains.mean(axis=0)
