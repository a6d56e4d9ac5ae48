"""The gains of a detector's elements, as logarithms."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

from spectrax.kernels.detector_faults import solve_chains
from spectrax.transforms.stripes.pairs import Arrays, Pairs, Trends
from spectrax.transforms.stripes.profiles import (
    TINY,
    Chains,
    Steps,
    band_kernels,
    likeliest_mix,
    likeliest_stripes,
    onto_columns,
    split_chains,
)

_ITERATIONS = 12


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
    before, lowest = roughness(best), 0.98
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
    alike = pairs.favouring(np.maximum(squares / (norms + TINY) - ratios[..., 0] ** 2, 0), 0.3)
    centre = pairs.medians(ratios)
    for _ in range(6):
        weights = pairs.favouring((ratios - centre)[..., 0] ** 2, 0.5, alike)
        centre = weights[:, None] @ ratios
    ratio, doubts = pairs.averaged(slice(None), ratios, weights)
    logs = 2 * np.arctanh(np.clip(ratio / 2, -0.9, 0.9))
    # Weights that follow the centre make the quarters agree more than they should.
    steps = Steps(logs, 2 * doubts.swapaxes(0, 1), pairs.known)
    calm = pairs.known & (np.abs(logs[:, 0]) <= np.quantile(np.abs(logs[pairs.known]), 0.95))
    chains = split_chains(steps, np.ones((1, 1)), calm, widest)
    return (chains.stripes - chains.stripes.mean()) / chains.basis


def first_prior(stripes: np.ndarray, level: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The gains' covariance between bands, if they made half of the `stripes` at this `level`."""
    size = np.sqrt(np.diag(stripes))
    variance = np.minimum(0.5 * (size / level) ** 2, 0.1)
    correlation = stripes / np.outer(size, size)
    return correlation * np.median(variance) + np.diag(0.3 * variance) + gains.var()


def later_prior(gains: np.ndarray) -> np.ndarray:
    """The gains' covariance between bands, from an estimate of them."""
    steps = np.diff(gains, axis=0) / np.sqrt(2)
    size = steps.std(axis=0) + 1e-7
    usual, kernels = np.median(size), band_kernels(size.size)
    parts = [*kernels, *(kernel * np.outer(size, size) / usual**2 for kernel in kernels[:3:2])]
    # An estimate varies less than the truth.
    return 1.3 * usual**2 * np.tensordot(likeliest_mix(steps / usual, parts), parts, 1)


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
