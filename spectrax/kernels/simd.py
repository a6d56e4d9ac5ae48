"""Vectors of eight float64, for the few loops that the compiler does not vectorise well itself.

They are LLVM's generic vectors, which it maps to AVX-512, AVX2 or NEON. Positions count values
from the start of a contiguous array, and are not checked.

Speed against plain loops, with AVX2: medians 3 times, resampling from 12 or 30 bands 1.9 or 2.5,
scaling by the range 1.5, an 11-band filter 1.1 to 1.2, and detrending with `prefetch` 1.1 to 1.3.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

LANES = 8

# Callers leave out the first argument, which Numba's own annotations do not know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

_INDEX = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="spectrax.vector")


_vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, own: Any) -> None:
        super().__init__(manager, own, _DOUBLES)


def _lanes(order: Any) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, LANES), list(order))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    element = context.get_value_type(array_type.dtype)
    return builder.bitcast(
        builder.gep(data, [position]), ir.VectorType(element, LANES).as_pointer()
    )


def _as_floats(builder: Any, values: Any, source: Any, target: Any) -> Any:
    if source == target:
        return values
    wanted = _DOUBLES if target == types.float64 else ir.VectorType(ir.FloatType(), LANES)
    if source not in (types.float32, types.float64):
        return (builder.sitofp if source.signed else builder.uitofp)(values, wanted)
    return (builder.fpext if target == types.float64 else builder.fptrunc)(values, wanted)


@intrinsic
def load(typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_pointer(context, builder, array, *arguments), align=1)
        return _as_floats(builder, values, array.dtype, types.float64)

    return _vector(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _as_floats(builder, arguments[2], types.float64, array.dtype)
        builder.store(values, _pointer(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, _vector), generate


@intrinsic
def transpose_block(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, target_stride: Any
) -> Any:
    """Copy eight rows of eight values, `stride` apart, to floats, with rows and columns swapped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(kind: Any, place: Any, k: int) -> Any:
            array, first, step = place
            position = builder.add(first, builder.mul(step, step.type(k)))
            return _pointer(context, builder, kind, array, position)

        rows = [builder.load(row(source, arguments[:3], k), align=1) for k in range(LANES)]
        for _ in range(3):  # each round interleaves the upper four rows with the lower four
            rows = [
                builder.shuffle_vector(
                    rows[k],
                    rows[k + 4],
                    _lanes(half + j // 2 + j % 2 * LANES for j in range(LANES)),
                )
                for k in range(4)
                for half in (0, 4)
            ]
        for k, values in enumerate(rows):
            floats = _as_floats(builder, values, source.dtype, target.dtype)
            builder.store(floats, row(target, arguments[3:], k), align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_DOUBLES(ir.Undefined), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, _lanes([0] * LANES))

    return _vector(types.float64), generate


@intrinsic
def halfway(typing: Any, first: Any, second: Any) -> Any:
    """The upper half of one vector, followed by the lower half of the next."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*arguments, _lanes(range(LANES // 2, 3 * LANES // 2)))

    return _vector(_vector, _vector), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def reduce(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            (values,) = arguments
            for distance in (4, 2, 1):
                swap = _lanes(lane ^ distance for lane in range(LANES))
                values = combine(builder, values, builder.shuffle_vector(values, values, swap))
            return builder.extract_element(values, _INDEX(0))

        return types.float64(_vector), generate

    return intrinsic(reduce)


def _binary(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, values: combine(builder, *values)

    return intrinsic(apply)


def _arithmetic(symbol: Any, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    @overload(symbol, strict=False)
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _vector else None


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


# A NaN in the second vector leaves the first as it is.
minimum, maximum = _binary(_smaller), _binary(_larger)
lowest, highest = _reduction(_smaller), _reduction(_larger)
total = _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def where_at_most(typing: Any, values: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", *arguments[:2]), *arguments[2:])

    return _vector(_vector, _vector, _vector, _vector), generate


@intrinsic
def finite_or_nan(typing: Any, vector: Any, array: Any) -> Any:
    """NaN in the lanes that would not be finite in `array`."""
    largest = float(np.finfo(str(array.dtype)).max)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[0]
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        fabs = builder.module.declare_intrinsic(f"llvm.fabs.v{LANES}f64", fnty=kind)
        size = builder.call(fabs, [values])
        is_finite = builder.fcmp_ordered("<=", size, _DOUBLES([largest] * LANES))
        return builder.select(is_finite, values, _DOUBLES([math.nan] * LANES))

    return _vector(_vector, array), generate


@intrinsic
def prefetch(typing: Any, array: Any, position: Any) -> Any:
    """Start to bring a value into the cache. A position outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [address, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        pointer = builder.bitcast(_pointer(context, builder, array, *arguments), address)
        builder.call(function, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(array, types.intp), generate
