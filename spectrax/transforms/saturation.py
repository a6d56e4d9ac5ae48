"""Noticing that a camera has clipped its counts, which then pile up at their highest value."""

import numpy as np

from spectrax.base.errors import warn

# What converters of 8 to 16 bits give at most, also where 16 bits hold their counts in the top.
_FULL_SCALES = frozenset(
    float((2**bits - 1) << shift) for bits in range(8, 17) for shift in (0, 16 - bits)
)
# Fewer clipped values than this are chance, and a smaller share is a few hot elements.
_FEWEST, _LEAST_SHARE = 5, 0.001
# A pile is this many times as high as those of the next values below it. Counts that are not
# clipped thin out towards their top, but a smooth lamp without noise has a small pile there.
_PILE, _PILE_AT_FULL_SCALE, _NEXT_VALUES = 5, 2, 8
# The spectra of a tile that are looked at. A prime step does not keep to the same columns.
_SMALL_TILE, _STEP = 2**14, 31


def clipped_at(counts: np.ndarray, *, only_full_scale: bool = False) -> float | None:
    """The value at which `counts` are clipped, if they are."""
    top = float(np.fmax.reduce(counts, axis=None)) if counts.size else np.nan
    full = top in _FULL_SCALES
    if not np.isfinite(top) or (only_full_scale and not full):
        return None
    if (pile := np.count_nonzero(counts == top)) < max(_FEWEST, _LEAST_SHARE * counts.size):
        return None
    below = np.unique(counts[counts < top], return_counts=True)[1][-_NEXT_VALUES:]
    if below.size < _NEXT_VALUES:  # made-up levels, or nearly all is clipped
        return top if full else None
    return top if pile > (_PILE_AT_FULL_SCALE if full else _PILE) * below.mean() else None


def warn_of_clipped_white(white: np.ndarray) -> np.ndarray:
    """`white` comes back as it is, so this can run on blocks."""
    if (top := clipped_at(white)) is not None:
        _warn("white reference", top, "too high")
    return white


def watched_flat_field(x: np.ndarray, out: np.ndarray, *references: np.ndarray) -> None:
    """The kernel, with a look at the scan. A plain object piles up too, but not at full scale."""
    from spectrax.kernels.pointwise import flat_field

    flat_field(x, out, *references)
    seen = x if x.size <= _SMALL_TILE else x[::_STEP]
    if (top := clipped_at(seen, only_full_scale=True)) is not None:
        _warn("scan", top, "too low")


def _warn(what: str, top: float, effect: str) -> None:
    # No share is given, so that all blocks say the same, and it is shown once.
    warn(
        f"The {what} looks saturated: its counts pile up at {top:.10g}, and the reflectance is "
        f"{effect} there. Shorten the exposure, or give flat_field saturation={top:.10g} (on the "
        "command line, --saturation) to get NaN for those values."
    )
