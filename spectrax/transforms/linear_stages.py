"""Linear steps as stages, planned once from the axis."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.engine.tiles import Stage


def polynomial_basis(axis: Axis, order: int) -> np.ndarray:
    """Legendre polynomials over the axis, a row each: well conditioned in any unit."""
    low, high = axis.values.min(), axis.values.max()
    scaled = (2 * axis.values - low - high) / (high - low or 1.0)
    return np.ascontiguousarray(legendre.legvander(scaled, order).T)


def take_stage(positions: np.ndarray) -> Stage:
    """The stage that copies these bands, in this order."""
    from spectrax.kernels.reorder import take

    steps = np.diff(positions)
    direction = -1 if (steps == -1).sum() > (steps == 1).sum() else 1
    cuts = [0, *(np.flatnonzero(steps != direction) + 1), len(positions)]
    slices = [(positions[a], a, b - a, direction) for a, b in pairwise(cuts)]
    return Stage(take, len(positions), (np.array(slices, dtype=np.int64),))


def scale_stage(size: int, factor: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> Stage:
    """The stage that gives (x − shift) · factor. Each is one number, or one for each band."""
    from spectrax.kernels.pointwise import shift_and_scale

    return Stage(shift_and_scale, size, (np.full(size, shift), np.full(size, factor)))


def mean_stage(cuts: np.ndarray) -> Stage:
    """The stage that averages the bands from each cut to the next."""
    sizes = np.diff(cuts)[:, None]
    weights = (np.arange(sizes.max()) < sizes) / sizes
    return banded_stage(cuts[:-1], weights, np.ones(len(sizes)))


def banded_stage(starts: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> Stage:
    """The stage whose output i is Σₖ weights[i, k]·x[starts[i] + k].

    `sums` is what each row of weights adds up to in exact arithmetic, or NaN for a NaN output.
    """
    from spectrax.kernels.banded import BLOCK, PAIRED, apply_banded

    used = (weights != 0) & ~np.isnan(sums)[:, None]
    used[:, 0] |= ~used.any(axis=1)  # a NaN output still reads a band, which NaN then multiplies
    weights = np.where(np.isnan(sums)[:, None], 0.0, weights)
    slides = (np.diff(starts) == 1) & (used[1:] == used[:-1]).all(axis=1) & (sums[1:] == sums[:-1])

    taps: list[int] = []
    stripe_weights: list[float] = []
    stripes, is_single = [], np.ones(len(sums), dtype=bool)
    for a, b in pairwise([0, *(np.flatnonzero(~slides) + 1), len(sums)]):
        if b - a >= BLOCK:
            uniform = (weights[a:b] == weights[a]).all()
            paired, unpaired = _pairs(np.flatnonzero(used[a]).tolist(), PAIRED)
            own, begin, place = paired + unpaired, len(taps), len(stripe_weights)
            taps += [starts[a] + tap for tap in own]
            if uniform:
                stripe_weights += weights[a, own].tolist()
            else:
                rows = np.minimum(np.arange(a, b, BLOCK), b - BLOCK)[:, None] + np.arange(BLOCK)
                stripe_weights += weights[rows][..., own].swapaxes(1, 2).ravel().tolist()
            stripes.append((a, b - a, begin, begin + len(paired), len(taps), place, uniform))
            is_single[a:b] = False
    striped = np.array(stripes, np.int64), np.array(taps, np.int64), np.array(stripe_weights)

    single = np.flatnonzero(is_single)
    row, column = np.nonzero(used[single])
    row_starts = np.searchsorted(row, np.arange(single.size + 1))
    sparse = single, row_starts, starts[single][row] + column, weights[single][row, column]
    arguments = np.array(sums, np.float64), striped, sparse
    whole = np.array(starts, np.int64), np.array(weights, np.float64, order="C")
    whole[1][np.isnan(sums), 0] = np.nan
    return Stage(apply_banded, len(sums), arguments, taps=whole)


def _pairs(taps: list[int], distance: int) -> tuple[list[int], list[int]]:
    """The increasing `taps` that pair off at `distance`, two by two, and the rest."""
    left, paired = set(taps), []
    for tap in taps:
        if {tap, tap + distance} <= left:
            paired += [tap, tap + distance]
            left -= {tap, tap + distance}
    return paired, sorted(left)


def in_sorted_order(axis: Axis, stage: Stage) -> list[Stage]:
    """`stage`, which needs increasing bands, between a sort and its inverse where necessary."""
    order = np.argsort(axis.values, kind="stable")
    if np.array_equal(order, np.arange(axis.size)):
        return [stage]
    return [take_stage(order), stage, take_stage(np.argsort(order))]


def low_rank_stage(
    size: int,
    mean: np.ndarray,
    directions: np.ndarray,
    loadings: np.ndarray,
    base: np.ndarray,
    keep: bool,
) -> Stage:
    """The stage of `add_low_rank`, for spectra of `size` bands."""
    from spectrax.kernels.scores import add_low_rank

    arrays = [np.array(a, np.float64, order="C") for a in (mean, directions, loadings, base)]
    rank, width = len(directions), size if keep else base.size
    # They may come from a file, and the kernel would read past the end of a short one.
    if [a.shape for a in arrays] != [(size,), (rank, size), (rank, width), (width,)]:
        raise DataError("What a step has learned does not fit its own bands. Fit it again.")
    return Stage(add_low_rank, width, (*arrays, keep))
