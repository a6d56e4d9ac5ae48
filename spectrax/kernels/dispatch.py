"""What happens when a kernel is called with types for which it has no machine code yet."""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from types import FunctionType
from typing import Any

import numba  # noqa: F401  (whole first: its parts fail while another thread is importing it)
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typeconv import Conversion

from spectrax.kernels.array_types import declared_signatures
from spectrax.kernels.machine_code import KernelCache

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


_Dispatcher: Any = CPUDispatcher  # its annotations leave out the private methods


class Kernel(_Dispatcher):
    """Numba's compiled function, with our cache, and a version for each declared signature.

    Numba calls the private `_compile_for_args` only if it has no code for a call, so that other
    calls cost no more than they would without this class.
    """

    def __init__(
        self, function: Any, options: dict[str, Any], fingerprint: str, portable: bool
    ) -> None:
        super().__init__(function, {}, options)
        self._cache = KernelCache(function, fingerprint)
        self.portable = portable
        self.only_for: Callable[..., bool] = lambda *types: True
        self._aliases: set[tuple[Any, ...]] = set()
        self._spent = 0.0

    def __reduce__(self) -> Any:
        # By name: Numba pickles a kernel's source, and a worker would compile it again.
        return self.py_func.__qualname__

    @cached_property
    def declared(self) -> list[tuple[Any, ...]]:
        return [types for types in declared_signatures(self.py_func) if self.only_for(*types)]

    def is_cached(self, types: tuple[Any, ...]) -> bool:
        return self._cache.find(types) is not None

    def can_wait(self, share: float) -> bool:
        """Whether a call can do without machine code, at this `share` of the cost of compiling."""
        self._spent += share
        return self._spent <= 1 and not _is_set("SPECTRAX_ALWAYS_COMPILE")

    def compile(self, signature: Any) -> Any:
        types = self._declared_for(signature) or signature
        with global_compiler_lock:
            if types in self.overloads or self.is_cached(types):
                return super().compile(types)
            with _compiling():
                return super().compile(types)

    def _compile_for_args(self, *arguments: Any) -> Any:
        given = tuple(map(self.typeof_pyval, arguments))
        types = self._declared_for(given)
        if self.portable and types and not (types in self.overloads or self.is_cached(types)):
            values = max(arguments[0].size, arguments[1].size)
            if self.can_wait(max(values / _WORTH_COMPILING, 1 / _MOST_CALLS)):
                return self._interpret
        code = super()._compile_for_args(*arguments)
        with global_compiler_lock:
            if types and types != given and given not in self._aliases:
                self._aliases.add(given)
                self._insert([each._code for each in given], code, False)
        return code

    def _interpret(self, *arguments: Any) -> Any:
        wide = (np.float64(a) if isinstance(a, float | np.floating) else a for a in arguments)
        with np.errstate(all="ignore"):
            return in_python(self)(*wide)

    def _declared_for(self, given: tuple[Any, ...]) -> tuple[Any, ...] | None:
        """The declared signature that takes these types without loss."""

        def takes(source: Any, target: Any) -> bool:
            conversion = self.typingctx.can_convert(source, target)
            return conversion is not None and conversion <= Conversion.safe

        fitting = (types for types in self.declared if len(types) == len(given))
        return next((types for types in fitting if all(map(takes, given, types))), None)


@cache
def in_python(compiled: Any) -> Any:
    """The source of a kernel as a plain function, which calls its helpers as plain functions."""
    source: Any = compiled.py_func
    if not isinstance(compiled, CPUDispatcher | FunctionType):  # an `instruction`
        return source
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = in_python(names[name])
    return FunctionType(source.__code__, names, closure=source.__closure__)


_depth, _waited, _told = 0, 0.0, False


@contextmanager
def _compiling() -> Iterator[None]:
    """Tell the user if it takes long. Numba's lock is held, so only one thread is here."""
    global _depth, _waited
    _depth += 1
    start, collecting = time.monotonic(), gc.isenabled()
    timer = threading.Timer(_NOTICEABLE - _waited, _tell)
    try:
        gc.disable()  # it finds little here, and takes a sixth of the time
        if _depth == 1 and not (_told or _is_set("SPECTRAX_QUIET")):
            with suppress(RuntimeError):  # no thread can start once Python is shutting down
                timer.start()
        yield
    finally:
        timer.cancel()
        _depth -= 1
        if not _depth:
            _waited += time.monotonic() - start
        if collecting:
            gc.enable()


def _tell() -> None:
    global _told
    told, _told = _told, True
    if not told:
        with suppress(AttributeError, OSError, ValueError):  # stderr may be None, or closed
            sys.stderr.write(_NOTICE + "\n")
            sys.stderr.flush()


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "0") not in ("", "0")
