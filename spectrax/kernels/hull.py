"""Convex hulls of spectra: the continuum above, and the rubber band below."""

import numpy as np

from spectrax.kernels.array_types import Floats, Spectra, SpectraOut
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.missing import fill, is_present, or_nan, storable
from spectrax.kernels.quantiles import nan_padded
from spectrax.kernels.simd import LANES, aligned_zeros, load, maximum, read_ahead, splat, store
from spectrax.kernels.spline import spline_factors, spline_slopes, spline_value

HULL, DIVIDE, SUBTRACT, RUBBER_BAND = range(4)
MODES = {"hull": HULL, "divide": DIVIDE, "subtract": SUBTRACT, "rubberband": RUBBER_BAND}

# Each band is first tried against the chords that reach a 3rd, a 9th, ... of the bands each way.
_CHORDS = 4


@helper("exact")
def _chords(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The reach of each chord, and how far along it each band lies, or NaN if not inside it."""
    bands = reach = axis.size
    reaches, shares = np.empty(_CHORDS, np.int64), np.empty((_CHORDS, bands + LANES))
    for k in range(_CHORDS):
        reach = reaches[k] = max(reach // 3, 1)
        for j in range(bands + LANES):
            shares[k, j] = np.nan
            if reach <= j < bands - reach and axis[j - reach] < axis[j] < axis[j + reach]:
                shares[k, j] = (axis[j] - axis[j - reach]) / (axis[j + reach] - axis[j - reach])
    return reaches, shares


@helper("exact")
def _candidates(
    y: np.ndarray, reaches: np.ndarray, shares: np.ndarray, tops: np.ndarray, points: np.ndarray
) -> int:
    """List the present points that lie under none of their chords. `y` has NaN on both sides.

    These tests vectorise, and they leave few points for the chain and its unpredictable branches.
    """
    bands = points.size
    for j in range(0, bands, LANES):
        top = splat(-np.inf)
        for k in range(_CHORDS):
            left, right = load(y, j - reaches[k]), load(y, j + reaches[k])
            top = maximum(top, left + load(shares, k * shares.shape[1] + j) * (right - left))
        store(tops, j, top)
    count = 0
    for j in range(bands):
        points[np.uint64(count)] = j
        count += y[j] >= tops[j]
    return count


@helper("exact")
def _thin(axis: np.ndarray, y: np.ndarray, points: np.ndarray, count: int) -> int:
    """Drop the points under the chord between their neighbours in the list, while that pays."""
    u = np.uint64
    while count > 8:
        kept, middle = 1, points[1]
        run, rise = axis[middle] - axis[points[0]], y[middle] - y[points[0]]
        for k in range(2, count):
            right = points[u(k)]
            next_run, next_rise = axis[right] - axis[middle], y[right] - y[middle]
            points[u(kept)] = middle
            kept += not rise * next_run < next_rise * run
            middle, run, rise = right, next_run, next_rise
        points[u(kept)] = middle
        count, before = kept + 1, count
        if 6 * count > 5 * before:
            break
    return count


@helper("exact")
def _upper_hull(
    axis: np.ndarray,
    y: np.ndarray,
    points: np.ndarray,
    count: int,
    corner_x: np.ndarray,
    corner_y: np.ndarray,
) -> int:
    """Andrew's monotone chain over the first `count` of `points`, which it overwrites with the
    corners. Returns their number."""
    u = np.uint64
    n = 0
    for k in range(count):
        point = points[k]
        px, py = axis[point], y[point]
        if n and px == corner_x[u(n - 1)]:
            if py <= corner_y[u(n - 1)]:
                continue
            n -= 1
        while n >= 2:
            ax, ay = corner_x[u(n - 2)], corner_y[u(n - 2)]
            if (corner_y[u(n - 1)] - ay) * (px - ax) > (py - ay) * (corner_x[u(n - 1)] - ax):
                break
            n -= 1
        corner_x[u(n)], corner_y[u(n)], points[u(n)] = px, py, point
        n += 1
    return n


@kernel("exact")
def apply_hull(
    x: Spectra, out: SpectraOut, axis: Floats, mode: int, reciprocal: bool, cubic: bool
) -> None:
    """Write the hull of each spectrum on a sorted axis, or the spectrum relative to it."""
    bands, u = x.shape[1], np.uint64
    # Vectors run over the ends of these three.
    margin = bands // 3 + 1 + LANES
    y = nan_padded(bands + 2 * margin)[margin:]
    hull, centres = aligned_zeros(bands + LANES), aligned_zeros(bands + LANES)
    corner_x, corner_y = np.empty(bands), np.empty(bands)
    slopes, factors = np.empty(bands), np.empty((bands, 4))
    points, first_alike = np.empty(bands, np.uint64), np.empty(bands, np.int64)
    for j in range(bands):
        centres[j] = axis[j]
        first_alike[j] = first_alike[j - 1] if j and axis[j] == axis[j - 1] else j
    reaches, shares = _chords(centres[:bands])
    sign = -1.0 if mode == RUBBER_BAND else 1.0
    for i in range(x.shape[0]):
        for j in range(bands):
            y[j] = or_nan(sign * x[i, j])
        read_ahead(x, i + 1)
        if reciprocal:
            for j in range(bands):
                y[j] = or_nan(1 / y[j]) if y[j] > 0 else np.nan
        for j in range(bands):
            if is_present(y[j]) and (mode != DIVIDE or y[j] != 0):
                break
        else:
            fill(out, i, np.nan)
            continue
        count = _thin(centres, y, points, _candidates(y, reaches, shares, hull, points))
        corners = _upper_hull(centres, y, points, count, corner_x, corner_y)
        if cubic and corners > 1:
            spline_factors(corner_x, 0, corners, factors)
            spline_slopes(corner_y, 0, corners, factors, slopes)
        start = 0
        for k in range(corners - 1):
            left, run = corner_x[k], corner_x[k + 1] - corner_x[k]
            stop = first_alike[points[k + 1]]
            if cubic:
                for j in range(start, stop):
                    share = (centres[u(j)] - left) / run
                    hull[u(j)] = spline_value(corner_x, corner_y, slopes, k, share)
            else:
                height, slope = splat(corner_y[k]), splat((corner_y[k + 1] - corner_y[k]) / run)
                for j in range(start, stop, LANES):
                    line = height + slope * (load(centres, j) - splat(left))
                    # Rounding must not lift a point on a straight stretch above its own hull.
                    store(hull, j, maximum(line, load(y, j)))
            start = stop
        for j in range(start, bands):
            hull[u(j)] = corner_y[u(corners - 1)]
        if mode == DIVIDE:
            for j in range(bands):
                hull[j] = 1.0 if y[j] == hull[j] else y[j] / hull[j]
        elif mode == SUBTRACT:
            for j in range(bands):
                hull[j] = 1 + (y[j] - hull[j])
        elif mode == RUBBER_BAND:
            for j in range(bands):
                hull[j] -= y[j]
        else:
            for j in range(bands):
                hull[j] = hull[j] if is_present(y[j]) else np.nan
        if reciprocal:
            for j in range(bands):
                hull[j] = 1 / hull[j] - (mode != HULL)
        for j in range(bands):
            out[i, j] = storable(hull[j], out)
