"""A stage is one kernel with its arguments, ready for any tile. Some pairs fuse into one."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple


class Stage(NamedTuple):
    """Calls ``kernel(x, out, *arguments)`` on (spectra, bands) tiles. `out` has `width` bands.

    `references` counts the arrays, such as a white reference, that vary from pixel to pixel. Each
    reaches the kernel as two more arguments: a table, and each spectrum's row in it.
    `slow` marks one that runs Python for each tile or spectrum, such as a user's function.
    One with a `reach` looks that many pixels to each side, and gets (y, x, bands) pieces instead.
    """

    kernel: Callable[..., None]
    width: int
    arguments: tuple[Any, ...] = ()
    references: int = 0
    slow: bool = False
    reach: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        # By name: Numba pickles a kernel's source, and a worker would compile it again.
        return _restore, (self.kernel.__module__, self.kernel.__name__, *self[1:])


def _restore(module: str, name: str, *fields: Any) -> Stage:
    return Stage(getattr(importlib.import_module(module), name), *fields)


def fused(stages: list[Stage]) -> list[Stage]:
    """The same stages, with plain SNV folded into a plain detrend that follows it."""
    if len(stages) < 2:
        return stages
    from spectrax.kernels.basis_fit import remove_fit
    from spectrax.kernels.standardise import snv

    result = stages[:1]
    for stage in stages[1:]:
        if result[-1].kernel is snv and stage.kernel is remove_fit:
            basis, weights, has_reference, _ = stage.arguments
            if not has_reference and (weights == 1).all():
                stage = stage._replace(arguments=(basis, weights, False, *result.pop().arguments))
        result.append(stage)
    return result
