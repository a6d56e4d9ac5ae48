"""Removing an instrument's faults from a spectrum: lone spikes, and steps between detectors.

A band's residual is its distance from the line through its two neighbours. A spike has a residual
far above those around it, and leaves no trace in its neighbours. A real band lifts them.
"""

import math

import numpy as np

from spectrax.kernels.array_types import Floats, Integers, Spectra, SpectraOut
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import is_present, or_nan, storable
from spectrax.kernels.simd import read_ahead

# A shorter run says too little about its noise.
SHORTEST = 12
# The residuals to each side that give the noise nearby, and those that steady it.
_NEAR, _FAR = 16, 48
# Taken from their number, since an estimate from few is often too low.
_CAUTION = 4
# A spike is this many times as high as either neighbour's residual without it,
_OVER_EACH = 3
# and this many times as high as its shoulders, which are the mean of the two. Where they stand
# clear of the noise, the second figure holds: that spares a Gaussian band only one band wide.
_OVER_SHOULDERS, _OVER_CLEAR_SHOULDERS = 6, 30
_SD_PER_MEAN_SIZE = math.sqrt(math.pi / 2)
_ROUNDING = float(np.finfo(np.float32).eps)


@kernel("exact")
def remove_spikes(
    x: Spectra, out: SpectraOut, centres: Floats, runs: Integers, hole: int, threshold: float
) -> None:
    """`runs` numbers each band's run. `hole` missing bands in a row also end one."""
    bands, spikes = np.empty(x.shape[1], np.int64), np.empty(x.shape[1], np.int64)
    w, y, residuals = np.empty(x.shape[1]), np.empty(x.shape[1]), np.empty(x.shape[1])
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] = or_nan(x[i, j])
        j = 0
        while j < x.shape[1]:
            count, run, last = 0, runs[j], j
            while j < x.shape[1] and runs[j] == run and (j - last <= hole or count == 0):
                if is_present(x[i, j]):
                    bands[count], w[count], y[count], last = j, centres[j], x[i, j], j
                    count += 1
                j += 1
            # One spike can hide another, so look again. The range only guarantees an end.
            for _ in range(count if count >= SHORTEST else 0):
                found = _replace_spikes(w, y, count, threshold, residuals, spikes)
                for k in range(found):
                    out[i, bands[spikes[k]]] = storable(y[spikes[k]], out)
                if found == 0:
                    break


@helper("exact")
def _line(w: np.ndarray, y: np.ndarray, a: int, b: int, at: int) -> float:
    """The line through bands `a` and `b`, read at band `at`."""
    return y[a] + (y[b] - y[a]) * ((w[at] - w[a]) / (w[b] - w[a]))


@helper("exact")
def _replace_spikes(
    w: np.ndarray, y: np.ndarray, n: int, threshold: float, r: np.ndarray, spikes: np.ndarray
) -> int:
    """Replace the spikes among the first `n` of `y`, list them, and give their number."""
    r[0] = r[n - 1] = 0.0
    for j in range(n - 2):
        r[j + 1] = y[j + 1] - y[j] - (y[j + 2] - y[j]) * ((w[j + 1] - w[j]) / (w[j + 2] - w[j]))
    found, resolution = 0, -1.0
    for j in range(n):
        inward = 1 if j == 0 else -1 if j == n - 1 else 0
        if inward:  # an end shows only in the next band's residual
            height, shoulders = abs(r[j + inward]), abs(r[j + 2 * inward])
            narrow = shoulders - abs(r[j + 3 * inward])
            if abs(y[j] - y[j + inward]) <= abs(y[j + inward] - y[j + 2 * inward]):
                continue
        else:
            height, sign = abs(r[j]), 1.0 if r[j] > 0 else -1.0
            left = y[j - 1] - _line(w, y, j - 2, j + 1, j - 1) if j > 1 else 0.0
            right = y[j + 1] - _line(w, y, j - 1, j + 2, j + 1) if j < n - 2 else 0.0
            beyond = min(sign * (y[j] - y[j - 1]), sign * (y[j] - y[j + 1]))
            if min(beyond, height - _OVER_EACH * max(abs(left), abs(right))) <= 0:
                continue
            # Beside an end, this might also be the end band that is off, in the other direction.
            shoulders = sign * (left + right) / 2 if 1 < j < n - 2 else 1.5 * abs(left + right)
            # The top of a broad band has shoulders too, but goes on curving the same way.
            curve = sign * (r[max(j - 2, 0)] + r[min(j + 2, n - 1)])
            narrow = shoulders - max(curve, 0.0)
        if height <= _OVER_SHOULDERS * shoulders:
            continue
        most = height / threshold
        if _noise(r, n, j, most) >= most:
            continue
        if narrow > max(2 * _noise(r, n, j + inward, most), height / _OVER_CLEAR_SHOULDERS):
            continue
        if resolution < 0:
            resolution = _resolution(y, n)
        if most > max(resolution / 2, _ROUNDING * abs(y[j])) and not _is_flicker(y, n, j):
            spikes[found] = j
            found += 1
    for k in range(found):
        j = spikes[k]
        a, b = (1, 2) if j == 0 else (j - 1, j - 2) if j == n - 1 else (j - 1, j + 1)
        y[j] = _line(w, y, a, b, j)
    return found


@helper("exact")
def _noise(r: np.ndarray, n: int, j: int, most: float) -> float:
    """The standard deviation of the residuals that band `j` has no part in, or `most` if higher.

    It is the highest of four estimates: to the left, to the right, close by, and far around. A
    residual counts as at most twice `most`, so that another spike or a step is not taken for noise.
    """
    noise = close = total = 0.0
    counted = 0
    for side in (-1, 1):
        squares, there = 0.0, min(max(j - 2 if side < 0 else n - 3 - j, 0), _NEAR)
        for k in range(there):
            at = j + side * (k + 2)
            # The distance from a line that skips a band. It is about the residual in white noise,
            # but up to twice that among real features, where one more is the less surprising.
            size = min(abs(4 * r[np.uint64(at)] + 2 * r[np.uint64(at + side)]) / 3, 2 * most)
            squares += size * size
            close += size * size if k < _NEAR // 2 else 0.0
        counted += min(there, _NEAR // 2)
        noise = max(noise, math.sqrt(squares / max(there, _NEAR // 2)))
        if noise >= most:
            return most
    noise, counted = max(noise, math.sqrt(close / counted)), 0
    for k in range(max(j - 1 - _FAR, 1), min(j + 2 + _FAR, n - 1)):
        if abs(k - j) > 1:
            total += min(abs(r[k]), 2 * most)
            counted += 1
    return max(noise, _SD_PER_MEAN_SIZE * total / (counted - _CAUTION))


@helper("exact")
def _is_flicker(y: np.ndarray, n: int, j: int) -> bool:
    """Whether band `j` leaves a level stretch by about as much as the next step does.

    This finds quantised values whose step varies, as it does after a logarithm.
    """
    for side in (-1, 1):
        k = j + side
        while 0 <= k + side < n and y[k + side] == y[k]:
            k += side
        is_level = k != j + side or (0 < j < n - 1 and y[j - 1] == y[j + 1])
        if is_level and 0 <= k + side < n and 0.5 < abs((y[k + side] - y[k]) / (y[j] - y[k])) < 2:
            return True
    return False


@helper("exact")
def _resolution(y: np.ndarray, n: int) -> float:
    """The step of a quantised spectrum, and next to nothing for any other."""
    step, level, whole = np.inf, np.inf, True
    for j in range(n):
        level, whole = min(level, abs(y[j])), whole and y[j] == np.rint(y[j])
        if j and y[j] != y[j - 1]:
            step = min(step, abs(y[j] - y[j - 1]))
    seen = 0
    for j in range(1, n):
        seen += 0 < abs(y[j] - y[j - 1]) < 1.01 * step
    # A step that is seen at only one band may be the spike itself, on a flat spectrum.
    return step if seen > 2 else min(step, max(level / 100, 1.0 if whole else 0.0))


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


@kernel("reordered", allocates=False)
def remove_steps(
    x: Spectra, out: SpectraOut, axis: Floats, start: int, stop: int, bands: int
) -> None:
    """Remove the steps between a spectrometer's detectors.

    The axis is sorted, and the middle detector has the bands from `start` to before `stop`.
    """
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
