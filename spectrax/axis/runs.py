"""Runs of bands: stretches of the axis without a gap or a reversal."""

from itertools import pairwise

import numpy as np

from spectrax.axis.matching import FLOAT32_ROUNDING

GAP_RATIO = 5


def band_runs(values: np.ndarray) -> list[tuple[int, int]]:
    """The (start, stop) positions of each run, in the order of the bands."""
    steps = np.diff(values)
    if not steps.size:
        return [(0, values.size)]
    direction = -1 if np.median(steps) < 0 else 1
    breaks = np.flatnonzero(_is_gap(np.abs(steps)) | (steps * direction <= 0)) + 1
    return list(pairwise([0, *breaks.tolist(), values.size]))


def joined_intervals(values: np.ndarray) -> np.ndarray:
    """For each interval between the sorted, distinct `values`: whether it is not a gap."""
    distinct = np.unique(values)
    joined = ~_is_gap(np.diff(distinct))
    # Overlapping detectors interleave when sorted, which makes ordinary steps look wide.
    for start, stop in band_runs(values):
        if stop - start > 2:
            low, high = np.searchsorted(distinct, sorted((values[start], values[stop - 1])))
            joined[low:high] = True
    return joined


def overlapped_intervals(values: np.ndarray) -> np.ndarray:
    """For each interval between the sorted, distinct `values`: whether two detectors cover it."""
    distinct = np.unique(values)
    runs = [(start, stop) for start, stop in band_runs(values) if stop - start > 4]
    covered = np.zeros(distinct.size - 1, int)
    if sum(stop - start for start, stop in runs) < 0.9 * values.size:  # shuffled, not detectors
        return covered > 1
    for start, stop in runs:
        low, high = np.searchsorted(distinct, sorted((values[start], values[stop - 1])))
        covered[low:high] += 1
    # An overlap's end may be one detector's last band, a hair from the other's next.
    return np.convolve(covered > 1, np.ones(3))[1:-1] > 0


def _is_gap(steps: np.ndarray) -> np.ndarray:
    """A first or last step is judged by its one neighbour, if that leaves a run to speak of."""
    if steps.size < 3:
        return np.zeros(steps.size, dtype=bool)
    padded = np.pad(steps, 1)
    # The margin keeps a step of exactly five times its neighbours no gap, in any unit.
    return steps > GAP_RATIO * (1 + 1e3 * FLOAT32_ROUNDING) * np.maximum(padded[:-2], padded[2:])
