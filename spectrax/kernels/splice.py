"""Removing the steps between a spectrometer's detectors."""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import inline, lean_kernel
from spectrax.kernels.missing import is_present, or_nan
from spectrax.kernels.reorder import read_ahead


@inline
def _step(
    x: np.ndarray, i: int, axis: np.ndarray, inner: range, outer: range, bands: int, lag: float
) -> float:
    """How far the outer detector lies above a line through the inner one's nearest bands.

    `inner` and `outer` run over each detector's bands, starting at the join. The line is read
    `lag` before the outer detector's nearest band.
    """
    height = place = np.nan
    for j in outer:
        if is_present(x[i, np.uint64(j)]):
            height, place = np.float64(x[i, np.uint64(j)]), axis[np.uint64(j)] - lag
            break
    n = su = sv = suu = suv = 0.0
    for j in inner:
        if is_present(x[i, np.uint64(j)]):
            run, rise = axis[np.uint64(j)] - place, height - x[i, np.uint64(j)]
            n, su, sv, suu, suv = n + 1, su + run, sv + rise, suu + run * run, suv + run * rise
            if n == bands:
                break
    return (sv * suu - su * suv) / (n * suu - su * su) if n >= 2 else np.nan


@lean_kernel
def remove_steps(
    x: Spectra, out: SpectraOut, axis: Floats, start: int, stop: int, bands: int
) -> None:
    """On a sorted axis, where the middle detector has the bands from `start` to before `stop`."""
    size = x.shape[1]
    # As in prospectr, each line is read at the last band before its step.
    lag = axis[stop] - axis[stop - 1] if stop < size else 0.0
    for i in range(x.shape[0]):
        read_ahead(x, i + 2)
        low = _step(x, i, axis, range(start, stop), range(start - 1, -1, -1), bands, 0.0)
        high = _step(x, i, axis, range(stop - 1, start - 1, -1), range(stop, size), bands, lag)
        for j in range(size):
            step = low if j < start else (0.0 if j < stop else high)
            out[i, j] = or_nan(x[i, j] - step)
