"""The decorators of compiled code, and which version of a kernel runs when Python calls it.

Python calls a `kernel` or a `portable_kernel`. Kernels call a `helper`, an `inline` function or an
`instruction`. A kernel or a helper names its arithmetic:

- "exact" is in the order written, for code that relies on rounding.
- "fused" may round a product and a sum as one.
- "reordered" may also reorder sums, so that they vectorise. NaN and infinity keep their meaning,
  but test for them with `missing.is_present`: reordering can fold `np.isfinite` of a sum to True.
"""

import gc
import importlib
import pkgutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, cached_property, update_wrapper
from types import FunctionType
from typing import Any, Literal, TypeVar, cast

import numba
import numpy as np

from spectrax.kernels import code_cache, compiler
from spectrax.kernels.array_types import Signature, accepts, declared_signatures, kinds_of
from spectrax.kernels.compiler import config, private_options

# Python treats this many values in less time than a kernel takes to compile.
_WORTH_COMPILING = 150_000
# A kernel that is called more often than this is likely to be called many times.
_MOST_CALLS = 3
# Seconds of compiling before the user is told.
_NOTICEABLE = 1.0
_NOTICE = (
    "spectrax: compiling for this computer. This is done once for each step; "
    "`spectrax compile` does all of them ahead."
)

_building = threading.RLock()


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


class Kernel:
    """A function with a version in machine code for each signature, made when first needed."""

    __name__: str

    def __init__(
        self,
        function: Callable[..., Any],
        options: dict[str, Any],
        portable: bool = False,
        only_for: Callable[..., bool] | None = None,
    ) -> None:
        update_wrapper(self, function)
        code_cache.fingerprint(function.__module__)  # now, while the file is what was imported
        self.py_func, self.options, self.portable = function, options | {"nogil": True}, portable
        self.versions: dict[Signature, Any] = {}
        self._by_kinds: dict[Any, Any] = {}
        self._only_for = only_for
        self._spent = 0.0

    def __reduce__(self) -> str:
        return self.__name__  # by name, so that a worker uses its own cache

    def __call__(self, *arguments: Any) -> Any:
        kinds = kinds_of(arguments)
        if (compiled := self._by_kinds.get(kinds)) is None:
            declared = self.declared_for(arguments)
            if declared and self._suits_python(declared, arguments):
                return self.interpret(*arguments)
            types = declared or tuple(map(numba.typeof, arguments))
            compiled = self._by_kinds[kinds] = self.version(types)
        return compiled(*arguments)

    @cached_property
    def declared(self) -> list[Signature]:
        found = declared_signatures(self.py_func)
        return [types for types in found if not self._only_for or self._only_for(*types)]

    def declared_for(self, arguments: tuple[Any, ...]) -> Signature | None:
        """The declared signature that takes these arguments without loss."""
        return next((types for types in self.declared if accepts(types, arguments)), None)

    def uncached(self) -> list[Signature]:
        """The declared signatures that have no sound code on disk."""
        return [types for types in self.declared if not code_cache.read(self.py_func, types)]

    def version(self, types: Signature) -> Any:
        """The machine code for these types: from memory, from disk, or else newly compiled."""
        with _building:
            if types not in self.versions:
                saved = code_cache.read(self.py_func, types)
                with nullcontext() if saved else _compiling():
                    compiled, code = compiler.build(self.py_func, types, self.options, saved)
                if code:
                    code_cache.write(self.py_func, types, code)
                self.versions[types] = compiled
            return self.versions[types]

    def can_wait(self, share: float) -> bool:
        """Whether a call can do without machine code, at this `share` of the cost of compiling."""
        self._spent += share
        return self._spent <= 1 and not compiler.is_set("SPECTRAX_ALWAYS_COMPILE")

    def interpret(self, *arguments: Any) -> Any:
        """Run a portable kernel in Python."""
        wide = (np.float64(a) if isinstance(a, float | np.floating) else a for a in arguments)
        with np.errstate(all="ignore"):
            return _in_python(self.py_func)(*wide)

    def _suits_python(self, types: Signature, arguments: tuple[Any, ...]) -> bool:
        """Whether this is one of the first small calls, and there is no machine code for it.

        The first result of the usual chain then takes 4 imports of xarray instead of 10. That
        Python gives the same bits is known only for the tested releases of Numba.
        """
        if not (self.portable and compiler.USES_HOOKS):
            return False
        if types in self.versions or code_cache.read(self.py_func, types):
            return False
        values = max(arguments[0].size, arguments[1].size)
        return self.can_wait(max(values / _WORTH_COMPILING, 1 / _MOST_CALLS))


def all_kernels() -> list[Kernel]:
    """Those of every file in this folder."""
    package = importlib.import_module(__name__.rpartition(".")[0])
    found: list[Kernel] = []
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        members = vars(importlib.import_module(module.name)).values()
        found += [k for k in members if isinstance(k, Kernel) and k.__module__ == module.name]
    return found


@cache
def _in_python(source: Any) -> FunctionType:
    """A copy of a function in which all compiled code that it calls is plain Python."""
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        called = getattr(names.get(name), "py_func", names.get(name))
        if twin := getattr(called, "in_python", None):
            names[name] = twin
        elif isinstance(called, FunctionType):
            names[name] = _in_python(called)
    return FunctionType(source.__code__, names, closure=source.__closure__)


_waited, _told = 0.0, False


@contextmanager
def _compiling() -> Iterator[None]:
    """Tell the user if it takes long. `_building` is held, so only one thread is here."""
    global _waited
    start, collecting = time.monotonic(), gc.isenabled()
    timer = threading.Timer(_NOTICEABLE - _waited, _tell)
    try:
        gc.disable()  # it finds little here, and takes a sixth of the time
        if not (_told or compiler.is_set("SPECTRAX_QUIET")):
            with suppress(RuntimeError):  # no thread can start once Python is shutting down
                timer.start()
        yield
    finally:
        timer.cancel()
        _waited += time.monotonic() - start
        if collecting:
            gc.enable()


def _tell() -> None:
    """Print the notice of compiling, once."""
    global _told
    told, _told = _told, True
    if not told:
        with suppress(AttributeError, OSError, ValueError):  # stderr may be None, or closed
            sys.stderr.write(_NOTICE + "\n")
            sys.stderr.flush()
