"""Each output band as a weighted sum of a few bands: filters, bins and resampling.

An output is computed as Σ w·(x − x₀) + x₀·Σw, with x₀ a value of the spectrum and Σw known exactly.
So an offset costs no digits, and a constant stays constant. Bands without weight are never summed,
so a missing band spreads only to where it counts.
"""

from typing import Any

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    FloatsOut,
    IntegerMatrix,
    Integers,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import helper, portable_kernel
from spectrax.kernels.missing import fill, is_present, level
from spectrax.kernels.reorder import transpose
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    finite_or_nan,
    halfway,
    load,
    multiply_add,
    read_ahead,
    splat,
    store,
    whole_vectors,
)

# Outputs at a time: four vectors, which keep the multipliers busy.
BLOCK = 4 * LANES
# Two taps this many bands apart share their loads.
PAIRED = LANES // 2
# Spectra at a time, for outputs that lie in no stripe.
_GROUP = 2 * LANES


def apply_banded(
    x: np.ndarray,
    out: np.ndarray,
    sums: np.ndarray,
    stripes: tuple[np.ndarray, np.ndarray, np.ndarray],
    singles: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """`sums` holds each output's Σw, or NaN for no value. The kernels describe the other parts."""
    if stripes[0].size:
        width = whole_vectors(x.shape[1])
        space = aligned_zeros(width + whole_vectors(out.shape[1]))
        _stripes(x, out, sums, *stripes, space[:width], space[width:])
    if singles[0].size:
        table = aligned_zeros((x.shape[1] + singles[0].size) * _GROUP).reshape(-1, _GROUP)
        _singles(x, out, sums, *singles, table[: x.shape[1]], table[x.shape[1] :])


@helper("exact", allocates=False, pasted=True)
def _weight(weights: Floats, place: int, vector: int, uniform: int) -> Any:
    """A tap's weights for one vector of a block. The compiler makes a loop for each case."""
    return splat(weights[np.uint64(place)]) if uniform else load(weights, place + vector * LANES)


@helper("exact", allocates=False, pasted=True)  # as a call, it slows a filter by about 6%
def sum_stripes(
    values: Floats,
    origin: float,
    results: FloatsOut,
    sums: Floats,
    stripes: IntegerMatrix,
    taps: Integers,
    weights: Floats,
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
                a = multiply_add(_weight(weights, near, 0, uniform), p, a)
                a = multiply_add(_weight(weights, far, 0, uniform), halfway(p, q), a)
                p = load(values, at + 2 * LANES)
                b = multiply_add(_weight(weights, near, 1, uniform), q, b)
                b = multiply_add(_weight(weights, far, 1, uniform), halfway(q, p), b)
                q = load(values, at + 3 * LANES)
                c = multiply_add(_weight(weights, near, 2, uniform), p, c)
                c = multiply_add(_weight(weights, far, 2, uniform), halfway(p, q), c)
                p = load(values, at + 3 * LANES + PAIRED)
                d = multiply_add(_weight(weights, near, 3, uniform), q, d)
                d = multiply_add(_weight(weights, far, 3, uniform), p, d)
                near = far + step
            for k in range(unpaired, end):
                at = j + taps[np.uint64(k)]
                p, q = load(values, at), load(values, at + LANES)
                a = multiply_add(_weight(weights, near, 0, uniform), p, a)
                b = multiply_add(_weight(weights, near, 1, uniform), q, b)
                p, q = load(values, at + 2 * LANES), load(values, at + 3 * LANES)
                c = multiply_add(_weight(weights, near, 2, uniform), p, c)
                d = multiply_add(_weight(weights, near, 3, uniform), q, d)
                near += step
            store(results, first + j, a)
            store(results, first + j + LANES, b)
            store(results, first + j + 2 * LANES, c)
            store(results, first + j + 3 * LANES, d)


@portable_kernel
def _stripes(
    x: Spectra,
    out: SpectraOut,
    sums: Floats,
    stripes: IntegerMatrix,
    taps: Integers,
    weights: Floats,
    values: FloatsOut,
    results: FloatsOut,
) -> None:
    """Outputs in stripes, vectorised along the bands. The others get 0."""
    bands, outputs = x.shape[1], out.shape[1]
    for i in range(x.shape[0]):
        origin = level(x, i)
        read_ahead(x, i + 2)
        if not is_present(origin):
            fill(out, i, np.nan)
            continue
        # A stripe is longer than a vector, so the last vector can overlap the one before it.
        at, last, start = i * bands, bands - LANES, splat(origin)
        for j in range(0, last, LANES):
            store(values, j, load(x, at + j) - start)
        store(values, last, load(x, at + last) - start)
        sum_stripes(values, origin, results, sums, stripes, taps, weights)
        at, last, zero = i * outputs, outputs - LANES, splat(0.0)  # adding it turns -0 into 0
        for j in range(0, last, LANES):
            store(out, at + j, finite_or_nan(load(results, j) + zero, out))
        store(out, at + last, finite_or_nan(load(results, last) + zero, out))


@portable_kernel
def _singles(
    x: Spectra,
    out: SpectraOut,
    sums: Floats,
    outputs: Integers,
    starts: Integers,
    bands: Integers,
    weights: Floats,
    columns: MatrixOut,
    results: MatrixOut,
) -> None:
    """Any other outputs, as a compressed sparse row matrix, vectorised across 16 spectra."""
    u, group = np.uint64, _GROUP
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
                a = multiply_add(weight, load(columns, at) - a0, a)
                b = multiply_add(weight, load(columns, at + LANES) - b0, b)
            store(results, k * group, finite_or_nan(a, out))
            store(results, k * group + LANES, finite_or_nan(b, out))
        if outputs.size == out.shape[1]:
            transpose(results[:, :count], out[i:])
        else:
            for row in range(count):
                for k in range(outputs.size):
                    out[u(i + row), u(outputs[k])] = results[k, row]
