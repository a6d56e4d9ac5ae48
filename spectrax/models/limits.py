"""The limits of Hotelling's T² and of the residual Q."""

from typing import Any

import numpy as np

from spectrax.base.checks import number, shown
from spectrax.base.errors import ArgumentError

# Spectra are often stored in float32. A residual within a few of its roundings means nothing.
_ROUNDING = 8 * float(np.finfo(np.float32).eps)


def probability(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise ArgumentError(f"{name} must lie between 0 and 1, not in percent; got {shown(value)}.")
    return float(value)


def t2_limit(components: int, count: int, confidence: float) -> float:
    """For a new spectrum, where the scores of `count` spectra are normal."""
    from scipy.special import fdtri

    factor = components * (count**2 - 1) / (count * (count - components))
    return factor * float(fdtri(components, count - components, confidence))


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
