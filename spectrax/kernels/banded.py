"""Each output band as a weighted sum of a few bands: filters, bins and resampling.

An output is computed as Σ w·(x − x₀) + x₀·Σw, with x₀ a value of the spectrum and Σw known exactly.
So an offset costs no digits, and a constant stays constant. Bands without weight are never summed,
so a missing band spreads only to where it counts.
"""

from typing import Any

import numpy as np

from spectrax.kernels.jit import exact_kernel, inline, kernel
from spectrax.kernels.missing import aligned_zeros, fill, is_present, level
from spectrax.kernels.reorder import read_ahead, transpose
from spectrax.kernels.simd import LANES, finite_or_nan, halfway, load, splat, store

# Outputs at a time: four vectors, which keep the multipliers busy.
BLOCK = 4 * LANES
Block = tuple[Any, Any, Any, Any]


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
def _block(x: np.ndarray, at: int, origin: Any) -> Block:
    a, b = load(x, at) - origin, load(x, at + LANES) - origin
    return a, b, load(x, at + 2 * LANES) - origin, load(x, at + 3 * LANES) - origin


@inline
def _add_tap(total: Block, values: Block, weights: np.ndarray, at: int, uniform: bool) -> Block:
    if uniform:
        a = b = c = d = splat(weights[np.uint64(at)])
    else:
        a, b = load(weights, at), load(weights, at + LANES)
        c, d = load(weights, at + 2 * LANES), load(weights, at + 3 * LANES)
    return (
        total[0] + a * values[0],
        total[1] + b * values[1],
        total[2] + c * values[2],
        total[3] + d * values[3],
    )


@inline
def _stripe(
    x: np.ndarray,
    out: np.ndarray,
    source: int,
    target: int,
    outputs: int,
    offset: float,
    whole: float,
    loads: np.ndarray,
    weights: np.ndarray,
    uniform: bool,
) -> None:
    origin, base = splat(offset), splat(offset * whole)
    for start in range(0, outputs, BLOCK):
        j = min(start, outputs - BLOCK)  # the last block overlaps the one before it
        own, total = 0 if uniform else j, (base, base, base, base)
        for k in range(loads.shape[0]):
            at, near, middle, far = source + j + loads[k, 0], loads[k, 1], loads[k, 2], loads[k, 3]
            a, b, c, d = _block(x, at, origin)
            total = _add_tap(total, (a, b, c, d), weights, near + own, uniform)
            if far >= 0:
                e = load(x, at + BLOCK) - origin
                total = _add_tap(total, (b, c, d, e), weights, far + own, uniform)
                if middle >= 0:
                    between = halfway(a, b), halfway(b, c), halfway(c, d), halfway(d, e)
                    total = _add_tap(total, between, weights, middle + own, uniform)
        store(out, target + j, finite_or_nan(total[0], out))
        store(out, target + j + LANES, finite_or_nan(total[1], out))
        store(out, target + j + 2 * LANES, finite_or_nan(total[2], out))
        store(out, target + j + 3 * LANES, finite_or_nan(total[3], out))


@kernel
def _stripes(
    x: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    stripes: np.ndarray,
    loads: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Stretches of outputs whose windows slide by one band, vectorised along the bands.

    A stripe is (first output, outputs, first load, last load + 1, uniform), where uniform means
    that all its outputs share their weights. Unaligned loads are the bottleneck, so each serves up
    to three taps: it is (its band for the first output, then where the weights are for that band,
    for four bands on and for eight bands on, with -1 for none).
    """
    for s in range(stripes.shape[0]):
        first, outputs, own = stripes[s, 0], stripes[s, 1], loads[stripes[s, 2] : stripes[s, 3]]
        whole = sums[first]
        for i in range(x.shape[0]):
            source, target, offset = i * x.shape[1], i * out.shape[1] + first, level(x, i)
            if not is_present(offset):
                fill(out, i, np.nan)
            elif stripes[s, 4]:  # as constants, so that each case compiles to its own loop
                _stripe(x, out, source, target, outputs, offset, whole, own, weights, True)
            else:
                _stripe(x, out, source, target, outputs, offset, whole, own, weights, False)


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
