"""The decorators of compiled code.

Python calls a `kernel` or a `portable_kernel`. Kernels call a `helper`, an `inline` function or an
`instruction`. A kernel or a helper names its arithmetic:

- "exact" is in the order written, for code that relies on rounding.
- "fused" may round a product and a sum as one.
- "reordered" may also reorder sums, so that they vectorise. NaN and infinity keep their meaning,
  but test for them with `missing.is_present`: reordering can fold `np.isfinite` of a sum to True.
"""

from collections.abc import Callable
from typing import Any, Literal, TypeVar, cast

import numba

from spectrax.kernels.compiler import config, private_options
from spectrax.kernels.dispatch import Kernel

if config.DISABLE_JIT:
    raise RuntimeError(
        "spectrax's kernels use machine instructions that Python cannot run. "
        "Unset NUMBA_DISABLE_JIT."
    )

F = TypeVar("F", bound=Callable[..., Any])
Arithmetic = Literal["exact", "fused", "reordered"]

_FASTMATH = {"exact": False, "fused": {"contract"}, "reordered": {"reassoc", "contract", "nsz"}}


def kernel(
    arithmetic: Arithmetic, allocates: bool = True, only_for: Callable[..., bool] | None = None
) -> Callable[[F], F]:
    """Compile on first call, release the GIL, and cache the machine code on disk.

    One that `allocates` no arrays can be quicker if it says so. `only_for` picks among the declared
    combinations of Numba types. Other kernels can call it too.
    """

    def decorate(function: F) -> F:
        options: Any = _options(arithmetic, allocates)
        made = Kernel(function, options, only_for=only_for)
        numba.extending.overload(made, jit_options=options, strict=False)(lambda *_: function)
        return cast(F, made)

    return decorate


def portable_kernel(function: F) -> F:
    """An exact kernel whose source Python can run too, to the same last bit.

    Python does so for the first small calls, which then need not wait for the compiler. The first
    two arguments are arrays, and tell the size of the work. The kernel allocates nothing, works in
    float64, squares by multiplying, and adds a product of vectors only with `simd.multiply_add`.
    """
    return cast(F, Kernel(function, _options("exact", allocates=False), portable=True))


def helper(
    arithmetic: Arithmetic, allocates: bool = True, pasted: bool = False
) -> Callable[[F], F]:
    """Compile into the kernels that call it. For Python it stays a plain function.

    One that is `pasted` is specialised for each call, and is quicker to compile than with `inline`.
    """
    options = _options(arithmetic, allocates)
    return cast(Callable[[F], F], numba.extending.register_jitable(forceinline=pasted, **options))


def inline(function: F) -> F:
    """Paste the source into the kernels that call it, where it takes on their arithmetic."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def instruction(in_python: Callable[..., Any] | None = None) -> Callable[[Any], Callable[..., Any]]:
    """Make a Numba intrinsic, which compiles in no time.

    A `portable_kernel` can use one that is given its meaning `in_python`.
    """

    def decorate(definition: Any) -> Any:
        intrinsic: Any = numba.extending.intrinsic(definition)
        intrinsic.in_python = in_python
        return intrinsic

    return decorate


def _options(arithmetic: Arithmetic, allocates: bool) -> dict[str, Any]:
    return {"fastmath": _FASTMATH[arithmetic], "error_model": "numpy"} | private_options(allocates)
