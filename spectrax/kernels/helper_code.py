"""Compiling a helper only as far as the kernels that call it need.

Numba optimises a helper and makes machine code of it, and then does both again inside each caller.
These private hooks leave out the first time, which takes a fifth off compiling the usual chain.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target


class _Unoptimised(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def helper(function: Callable[..., Any], pasted: bool) -> Any:
    """`function` for kernels to call, with exact arithmetic and no allocation."""

    @cache
    def compiled(types: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.fastmath, flags.error_model = False, False, "numpy"
        flags.forceinline = pasted
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _Unoptimised(contexts[1].codegen(), function.__name__)
        return compiler.compile_extra(*contexts, function, types, None, flags, {}, library)

    def call(*arguments: Any) -> None:
        raise TypeError(f"Only kernels can call {function.__name__}.")

    @numba.extending.type_callable(call)
    def _typer(context: Any) -> Any:
        def typer(*types: Any) -> Any:
            return compiled(tuple(map(numba.types.unliteral, types))).signature

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        return typer

    @numba.extending.lower_builtin(call, numba.types.VarArg(numba.types.Any))
    def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    call.py_func = function  # type: ignore[attr-defined]
    return call
