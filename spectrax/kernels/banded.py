"""Each output band as a weighted sum of a few bands: filters, bins and resampling.

An output is computed as Σ w·(x − x₀) + x₀·Σw, with x₀ a value of the spectrum and Σw known exactly.
So an offset costs no digits, and a constant stays constant. Bands without weight are never summed,
so a missing band spreads only to where it counts.
"""

from typing import Any

import numpy as np

from spectrax.kernels.jit import exact_kernel, fused_kernel, inline, lean_kernel, register_jitable
from spectrax.kernels.missing import aligned_zeros, fill, is_present, level
from spectrax.kernels.reorder import read_ahead, transpose
from spectrax.kernels.simd import LANES, finite_or_nan, halfway, load, splat, store

# Outputs at a time: four vectors, which keep the multipliers busy.
BLOCK = 4 * LANES
# Two taps this many bands apart share their loads.
PAIRED = LANES // 2


def apply_banded(
    x: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    stripes: tuple[np.ndarray, ...],
    singles: tuple[np.ndarray, ...],
) -> None:
    """`sums` holds each output's Σw, or NaN for no value. The kernels describe the other parts."""
    if stripes[0].size:
        _stripes(x, out, sums, *stripes)
    if singles[0].size:
        _singles(x, out, sums, *singles)


@inline
def rounded_for(out: np.ndarray, value: float) -> float:
    """As `storable`, with no comparison, and 0 for -0. Not for kernels that reorder their sums."""
    rounded: float = out.dtype.type(value)
    return rounded + (rounded - rounded)


@register_jitable
def _weight(weights: np.ndarray, place: int, vector: int, uniform: int) -> Any:
    """A tap's weights for one vector of a block. The compiler makes a loop for each case."""
    return splat(weights[np.uint64(place)]) if uniform else load(weights, place + vector * LANES)


@lean_kernel
def sum_stripes(
    values: np.ndarray,
    origin: float,
    results: np.ndarray,
    sums: np.ndarray,
    stripes: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Filter the spectrum `origin` + `values`, where the windows slide by one band.

    A stripe is (first output, outputs, first tap, first unpaired tap, last tap + 1, first weight,
    uniform). `taps` holds each tap's band for the first output. Loads are the bottleneck, so taps
    that share them come first, in pairs. The weights lie in the order of their use: one for each
    tap if the stripe is uniform, else a `BLOCK` of them for each block and tap.
    """
    for s in range(stripes.shape[0]):
        first, outputs, uniform = stripes[s, 0], stripes[s, 1], stripes[s, 6]
        begin, unpaired, end, place = stripes[s, 2], stripes[s, 3], stripes[s, 4], stripes[s, 5]
        base, step = splat(origin * sums[first]), 1 if uniform else BLOCK
        for start in range(0, outputs, BLOCK):
            j = min(start, outputs - BLOCK)  # the last block overlaps the one before it
            a = b = c = d = base
            near = place if uniform else place + start * (end - begin)
            for k in range(begin, unpaired, 2):
                at, far = j + taps[np.uint64(k)], near + step
                p, q = load(values, at), load(values, at + LANES)
                a = a + _weight(weights, near, 0, uniform) * p
                a = a + _weight(weights, far, 0, uniform) * halfway(p, q)
                p = load(values, at + 2 * LANES)
                b = b + _weight(weights, near, 1, uniform) * q
                b = b + _weight(weights, far, 1, uniform) * halfway(q, p)
                q = load(values, at + 3 * LANES)
                c = c + _weight(weights, near, 2, uniform) * p
                c = c + _weight(weights, far, 2, uniform) * halfway(p, q)
                p = load(values, at + 3 * LANES + PAIRED)
                d = d + _weight(weights, near, 3, uniform) * q
                d = d + _weight(weights, far, 3, uniform) * p
                near = far + step
            for k in range(unpaired, end):
                at = j + taps[np.uint64(k)]
                a = a + _weight(weights, near, 0, uniform) * load(values, at)
                b = b + _weight(weights, near, 1, uniform) * load(values, at + LANES)
                c = c + _weight(weights, near, 2, uniform) * load(values, at + 2 * LANES)
                d = d + _weight(weights, near, 3, uniform) * load(values, at + 3 * LANES)
                near += step
            store(results, first + j, a)
            store(results, first + j + LANES, b)
            store(results, first + j + 2 * LANES, c)
            store(results, first + j + 3 * LANES, d)


@fused_kernel
def _stripes(
    x: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    stripes: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Outputs in stripes, vectorised along the bands. The others get 0."""
    values, results = aligned_zeros(x.shape[1]), aligned_zeros(out.shape[1])
    for i in range(x.shape[0]):
        origin = level(x, i)
        read_ahead(x, i + 2)
        if not is_present(origin):
            fill(out, i, np.nan)
            continue
        for j in range(x.shape[1]):
            values[j] = x[i, j] - origin
        sum_stripes(values, origin, results, sums, stripes, taps, weights)
        for j in range(out.shape[1]):
            out[i, j] = rounded_for(out, results[j])


@exact_kernel
def _singles(
    x: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    outputs: np.ndarray,
    starts: np.ndarray,
    bands: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Any other outputs, as a compressed sparse row matrix, vectorised across 16 spectra."""
    u = np.uint64
    group = 2 * LANES
    columns = aligned_zeros(x.shape[1] * group).reshape(x.shape[1], group)
    results = aligned_zeros(outputs.size * group).reshape(outputs.size, group)
    for i in range(0, x.shape[0], group):
        count = min(group, x.shape[0] - i)
        transpose(x[i : i + count], columns)
        ahead, every = i + group, max(1, outputs.size // group)
        for k in range(outputs.size):
            if k == (ahead - i - group) * every:  # spread out, so that requests do not queue
                read_ahead(x, ahead)
                ahead += 1
            at, whole = bands[u(starts[k])] * group, splat(sums[u(outputs[k])])
            a0, b0 = load(columns, at), load(columns, at + LANES)
            a, b = whole * a0, whole * b0
            for t in range(starts[k] + 1, starts[k + 1]):
                at, weight = bands[u(t)] * group, splat(weights[u(t)])
                a = a + weight * (load(columns, at) - a0)
                b = b + weight * (load(columns, at + LANES) - b0)
            store(results, k * group, finite_or_nan(a, out))
            store(results, k * group + LANES, finite_or_nan(b, out))
        if outputs.size == out.shape[1]:
            transpose(results[:, :count], out[i:])
        else:
            for row in range(count):
                for k in range(outputs.size):
                    out[u(i + row), u(outputs[k])] = results[k, row]
