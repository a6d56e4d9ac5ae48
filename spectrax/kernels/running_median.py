"""The median of a sliding window, for eight spectra at a time and without a branch."""

import numpy as np

from spectrax.kernels.array_types import (
    Integers,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import exact_kernel
from spectrax.kernels.missing import is_present
from spectrax.kernels.simd import LANES, load, maximum, minimum, splat, store, where_at_most


def running_median(
    x: np.ndarray, out: np.ndarray, window: int, stream: np.ndarray, ends: np.ndarray
) -> None:
    """The window slides over the bands in `stream`, and each output is its median at one of `ends`.

    An end of -1 gives NaN, and so does a window with a missing band.
    """
    values = np.full((window + stream.size, LANES), np.inf)
    medians = np.full((stream.size + 1, LANES), np.nan)
    _slide(x, out, stream, ends, values, np.empty((window + 1, LANES)), medians)


@exact_kernel
def _slide(
    x: Spectra,
    out: SpectraOut,
    stream: Integers,
    ends: Integers,
    values: MatrixOut,
    ordered: MatrixOut,
    medians: MatrixOut,
) -> None:
    """`ordered` is the sorted window. Infinity stands for a missing band or an empty place."""
    window = ordered.shape[0] - 1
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
