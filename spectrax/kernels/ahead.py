"""Finding every kernel, and compiling each version that it declares."""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any

from spectrax.kernels.dispatch import Kernel


def all_kernels() -> list[Kernel]:
    """Those of every file in this folder."""
    package = importlib.import_module(__name__.rpartition(".")[0])
    found: list[Kernel] = []
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        members = vars(importlib.import_module(module.name)).values()
        found += [k for k in members if isinstance(k, Kernel) and k.__module__ == module.name]
    return found


def helpers(kernel: Kernel) -> Iterator[Kernel]:
    """The kernels that get compiled into this one."""
    seen, pending = {kernel.py_func}, [kernel.py_func]
    while pending:
        function = pending.pop()
        for name in function.__code__.co_names:
            called = function.__globals__.get(name)
            source: Any = getattr(called, "py_func", called)
            if hasattr(source, "__globals__") and source not in seen:
                seen.add(source)
                pending.append(source)
                if isinstance(called, Kernel):
                    yield called


def undeclared(kernels: list[Kernel]) -> list[Kernel]:
    """The kernels that `compile_ahead` reaches neither directly nor through another."""
    reached = {helper for kernel in kernels if kernel.declared for helper in helpers(kernel)}
    return [kernel for kernel in kernels if not kernel.declared and kernel not in reached]


def missing_versions(kernel: Kernel) -> int:
    return sum(not kernel.is_cached(types) for types in kernel.declared)


def compile_ahead(kernels: list[Kernel]) -> None:
    for kernel in kernels:
        for types in kernel.declared:
            if not kernel.is_cached(types):
                kernel.compile(types)
