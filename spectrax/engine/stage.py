"""A stage is one kernel with its arguments, ready for any tile. Some pairs fuse into one."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple


class Stage(NamedTuple):
    """Calls ``kernel(x, out, *arguments)`` on (spectra, bands) tiles. `out` has `width` bands.

    `references` counts the arrays, such as a white reference, that vary from pixel to pixel. Each
    reaches the kernel as two more arguments: a table, and each spectrum's row in it.
    `slow` marks one that runs Python for each tile or spectrum, such as a user's function.
    One with a `reach` looks that many pixels to each side, and gets (y, x, bands) pieces instead.
    If it looks only `along` one dimension, it needs less rim, and gets contiguous (lines, columns,
    bands) floats, on which it works in their own type.
    """

    kernel: Callable[..., None]
    width: int
    arguments: tuple[Any, ...] = ()
    references: int = 0
    slow: bool = False
    reach: int = 0
    along: Hashable | None = None


def fused(stages: list[Stage]) -> list[Stage]:
    """The same stages, with plain SNV folded into a plain detrend, and that into a filter."""
    result = stages[:1]
    for stage in stages[1:]:
        if both := _as_one(result[-1], stage):
            result[-1] = both
        else:
            result.append(stage)
    return result


def _as_one(first: Stage, second: Stage) -> Stage | None:
    """One stage that does the work of both, if there is a kernel for this pair."""
    from spectrax.kernels.banded import apply_banded
    from spectrax.kernels.basis_fit import TERMS, filter_detrended, remove_fit
    from spectrax.kernels.standardise import snv

    def is_plain_detrend(stage: Stage) -> bool:
        if stage.kernel is not remove_fit:
            return False
        _, weights, has_reference, _ = stage.arguments
        return not has_reference and bool((weights == 1).all())

    if first.kernel is snv and is_plain_detrend(second):
        return second._replace(arguments=(*second.arguments[:-1], *first.arguments))
    if second.kernel is apply_banded and is_plain_detrend(first):
        (basis, *_, snv_ddof), (sums, stripes, singles) = first.arguments, second.arguments
        if len(basis) <= TERMS and not singles[0].size:
            return Stage(filter_detrended, second.width, (basis, snv_ddof, sums, *stripes))
    return None
