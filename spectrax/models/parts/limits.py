"""The limits of Hotelling's T² and of the residual Q."""

import numpy as np

# Spectra are often stored in float32. A residual within a few of its roundings means nothing.
_ROUNDING = 8 * float(np.finfo(np.float32).eps)


def t2_limit(components: int, count: int, confidence: float) -> float:
    """For a new spectrum, where the scores of `count` spectra are normal."""
    from scipy.special import fdtri

    factor = components * (count**2 - 1) / (count * (count - components))
    return factor * float(fdtri(components, count - components, confidence))


def calibration_t2_limit(components: int, count: int, confidence: float) -> float:
    """For one of the `count` spectra themselves (Tracy, Young and Mason 1992)."""
    from scipy.special import betaincinv

    largest, freedom = (count - 1) ** 2 / count, count - components - 1
    if freedom < 1:  # each then has the largest T² that there is, but for rounding
        return largest * (1 + 1e-4)
    return largest * float(betaincinv(components / 2, freedom / 2, confidence))


def held_out_t2_limit(held_out: np.ndarray, normal: float, confidence: float) -> float:
    """The limit for `normal` scores, unless clearly too many held-out spectra are over it."""
    expected = held_out.size * (1 - confidence)
    holds = (held_out > normal).sum() <= expected + 2 * np.sqrt(expected * confidence)
    return normal if holds else max(normal, _quantile(held_out, confidence))


def held_out_q_limit(held_out: np.ndarray, energy: float, confidence: float) -> float:
    return max(_quantile(held_out, confidence), _ROUNDING**2 * energy)


def _quantile(held_out: np.ndarray, confidence: float) -> float:
    """That of rank (n + 1)·confidence, which a new value stays under with that chance.

    Past the largest, it goes on as the scaled χ² with their mean and variance does.
    """
    from scipy.special import chdtri

    limit = float(np.quantile(held_out, confidence, method="weibull"))
    beyond_largest = 1 / (held_out.size + 1)
    if 1 - confidence < beyond_largest and held_out.var() > 0:
        freedom = 2 * held_out.mean() ** 2 / held_out.var()
        limit *= float(chdtri(freedom, 1 - confidence) / chdtri(freedom, beyond_largest))
    return limit


def q_limit(moments: list[float], energy: float, confidence: float) -> float:
    """From the shifted, scaled χ² that has Q's first three moments.

    `moments` are the sums of the residual eigenvalues, their squares and their cubes. `energy`
    is the mean sum of squares of a spectrum. Unlike Jackson and Mudholkar's approximation, this
    one still holds where one eigenvalue dwarfs the others, as is common in spectra.
    """
    from scipy.special import chdtri

    first, second, third = moments
    floor = _ROUNDING**2 * energy
    if not third > 0:
        return floor
    scale = third / second
    freedom = second / scale**2
    return max(first + scale * (float(chdtri(freedom, 1 - confidence)) - freedom), floor)


def eigenvalue_moments(eigenvalues: np.ndarray) -> list[float]:
    return [float((eigenvalues**power).sum()) for power in (1, 2, 3)]


def residual_moments(residuals: np.ndarray) -> list[float]:
    """`eigenvalue_moments` of a centred table's covariance, from traces."""
    short = residuals if len(residuals) < residuals.shape[1] else residuals.T
    products = short @ short.T / (len(residuals) - 1)
    squared = products @ products
    return [float(np.trace(products)), float(np.trace(squared)), float((squared * products).sum())]
