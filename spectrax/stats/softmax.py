"""Probabilities from a score for each class, and the sharpness that calibrates them."""

from typing import Any

import numpy as np

# Of the factor's logarithm. Scores are of the order of 1, so this runs from flat to certain.
_BOUNDS = (-7.0, 7.0)


def softmax(scores: Any) -> Any:
    """exp(s) / Σ exp(s) along the last axis. Lazy if `scores` is."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def fit_sharpness(scores: np.ndarray, indicators: np.ndarray, priors: np.ndarray | None) -> float:
    """The β for which softmax(β · held-out scores) makes the known classes most likely.

    Each of the n members of a class counts as (n + 1) / (n + 2) sure, by Laplace's rule of
    succession, so that a few spectra without a mistake do not give certainty. With `priors`, each
    class as a whole counts by its own. Rows of NaN, which were not tested, are left out.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    tested = np.isfinite(scores).all(axis=1)
    scores, indicators = scores[tested], indicators[tested]
    members = indicators @ indicators.sum(axis=0)
    doubt = (1 / (members + 2))[:, None]
    wanted = np.where(indicators > 0, 1 - doubt, doubt / (scores.shape[1] - 1))
    if priors is not None:
        wanted *= (indicators @ priors / members)[:, None]

    def loss(logarithm: float) -> float:
        return -float((wanted * log_softmax(np.exp(logarithm) * scores, axis=1)).sum())

    return float(np.exp(minimize_scalar(loss, bounds=_BOUNDS, method="bounded").x))
