"""Extremes and quantiles of a spectrum, and the median of a window that slides along it."""

import numpy as np

from spectrax.kernels.array_types import Integers, Matrix, Spectra, SpectraOut
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import is_present, or_nan
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    finite_or_nan,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    splat,
    store,
    where_at_most,
)

# How many counts in a row may tell nothing new before `quantile` takes a dearer, surer step.
_PATIENCE = 1


@inline
def nan_padded(size: int) -> np.ndarray:
    """Room for the values of `quantile`: all NaN, and a whole number of vectors long."""
    values = aligned_zeros((size + LANES - 1) // LANES * LANES)
    values[:] = np.nan
    return values


@helper("exact")
def extremes(x: np.ndarray, i: int) -> tuple[float, float]:
    """The lowest and highest present value of spectrum `i`. They are infinite if it has none."""
    bands = x.shape[1]
    lows, highs = splat(np.inf), splat(-np.inf)
    for j in range(0, bands - LANES + 1, LANES):
        values = finite_or_nan(load(x, i * bands + j), x)
        lows, highs = minimum(lows, values), maximum(highs, values)
    low, high = lowest(lows), highest(highs)
    for j in range(bands - bands % LANES, bands):
        if is_present(x[i, j]):
            low, high = min(low, x[i, j]), max(high, x[i, j])
    return low, high


@helper("exact")
def count_at_most(values: np.ndarray, bound: float) -> int:
    count = 0
    for j in range(values.size):
        count += values[j] <= bound
    return count


@helper("exact")
def _beside(values: np.ndarray, pivot: float) -> tuple[float, float]:
    """The highest of the values that are at most `pivot`, and the lowest of the others."""
    bound, nan = splat(pivot), splat(np.nan)
    left, right = splat(-np.inf), splat(np.inf)
    for j in range(0, values.size, LANES):
        some = load(values, j)
        left = maximum(left, where_at_most(some, bound, some, nan))
        right = minimum(right, where_at_most(some, bound, nan, some))
    return highest(left), lowest(right)


@helper("exact")
def quantile(values: np.ndarray, share: float) -> tuple[float, float]:
    """The linearly interpolated quantile, and the highest of the values at or below it.

    The values are `nan_padded`, and finite or NaN. It narrows a range by counting, which unlike
    sorting has no branches to mispredict.
    """
    lows, highs = splat(np.inf), splat(-np.inf)
    for j in range(0, values.size, LANES):
        some = load(values, j)
        lows, highs = minimum(lows, some), maximum(highs, some)
    low, high = lowest(lows), highest(highs)
    count = count_at_most(values, high)
    if count == 0:
        return np.nan, np.nan
    position = share * (count - 1)
    rank = int(position)
    # The value of that rank is in [low, high], with `under` values below and `upto` at or below.
    under, upto, idle = 0, count, 0
    while low < high and upto > rank + 1:
        guess = min(max((rank + 1 - under) / (upto - under), 0.15), 0.85)
        pivot = low * (1 - guess) + high * guess
        pivot = pivot if low <= pivot < high else low
        below = count_at_most(values, pivot)
        idle = idle + 1 if below in (under, upto) else 0
        left = right = pivot
        if idle > _PATIENCE:  # ties, or a wide gap: move on to the values themselves
            left, right = _beside(values, pivot)
        if below > rank:
            high, upto = left, below
        else:
            low, under = right, below
    high, following = _beside(values, high)
    if upto > rank + 1 or position == rank:
        return high, high
    result = high + (following - high) * (position - rank)
    return result, following if result >= following else high


@kernel("exact")
def row_medians(table: Matrix) -> np.ndarray:
    medians, values = np.empty(table.shape[0]), nan_padded(table.shape[1])
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            values[j] = or_nan(table[i, j])
        medians[i] = quantile(values, 0.5)[0]
    return medians


@kernel("exact")
def running_median(
    x: Spectra, out: SpectraOut, window: int, stream: Integers, ends: Integers
) -> None:
    """The window slides over the bands in `stream`, and each output is its median at one of `ends`.

    An end of -1 gives NaN, and so does a window with a missing band. Eight spectra are taken at a
    time, without a branch.
    """
    # `ordered` is the sorted window. Infinity stands for a missing band or an empty place.
    values, ordered = np.full((window + stream.size, LANES), np.inf), np.empty((window + 1, LANES))
    medians = np.full((stream.size + 1, LANES), np.nan)
    for i in range(0, x.shape[0], LANES):
        count = min(LANES, x.shape[0] - i)
        for k in range(count):
            for t in range(stream.size):
                value = x[i + k, np.uint64(stream[t])]
                values[np.uint64(window + t), k] = value if is_present(value) else np.inf
        for place in range(window + 1):
            store(ordered, place * LANES, splat(np.inf))
        for t in range(stream.size):
            old, new = load(values, t * LANES), load(values, (window + t) * LANES)
            below = last = splat(-np.inf)
            for place in range(0, window * LANES, LANES):
                here = load(ordered, place)
                kept = where_at_most(old, here, load(ordered, place + LANES), here)
                below, last = kept, minimum(maximum(below, new), kept)
                store(ordered, place, last)
            middle = load(ordered, window // 2 * LANES)
            store(medians, t * LANES, where_at_most(splat(np.inf), last, splat(np.nan), middle))
        for k in range(count):
            for j in range(ends.size):
                out[i + k, j] = medians[ends[j], k]
