"""Vectors of eight float64, for the few loops that the compiler does not vectorise well itself.

They are LLVM's generic vectors, which it maps to AVX-512, AVX2 or NEON. Positions count values
from the start of a contiguous array, and are not checked.

They also fix the order of a sum, and where a product is rounded. A `portable_kernel` needs that,
and can use each `instruction` that has a meaning in Python, where a vector is an array.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from spectrax.kernels.compiler import library_of, processor
from spectrax.kernels.jit import helper, inline, instruction

LANES = 8
# Whether the processor has room for a dozen vectors. With AVX2 it has room for eight in all.
MANY_REGISTERS = "+avx512f" in processor()[2]

_LARGEST = {size: float(np.finfo(f"f{size}").max) for size in (4, 8)}
_INDEX = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_Doubles = ctypes.c_double * LANES
_ONES = np.ones(LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="spectrax.vector")


_vector = VectorType()


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, own: Any) -> None:
        super().__init__(manager, own, _DOUBLES)


def _lanes(order: Any) -> Any:
    """A constant vector of lane numbers."""
    return ir.Constant(ir.VectorType(_INDEX, LANES), list(order))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    """The address of the vector at `position` in `array`."""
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


def whole_vectors(size: int) -> int:
    return -(-size // LANES) * LANES


@helper("exact")
def aligned_zeros(size: int) -> np.ndarray:
    """Scratch space that starts on a cache line, so that no whole vector straddles two.

    Python can call it too, which spares the compiler the work.
    """
    spare = np.empty(size + 8)
    spare[:] = 0.0  # `np.zeros` takes twice as long to compile
    skip = (64 - np.int64(spare.ctypes.data) % 64) % 64 // 8
    return spare[skip : skip + size]


@inline
def last_vector(size: int) -> int:
    """Where the last 1 to `LANES` values start. A loop that tests for them is much slower."""
    return (size - 1) // LANES * LANES


@instruction(lambda array: array.itemsize)
def item_size(typing: Any, array: Any) -> Any:
    """As `array.itemsize`, which the compiler does not know to be a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, array.dtype.bitwidth // 8
    )


def _load_in_python(
    array: np.ndarray, position: int, count: int = LANES, filler: float = 0.0
) -> np.ndarray:
    if count >= LANES:
        return array.ravel()[position : position + LANES].astype(np.float64)
    return np.append(array.ravel()[position : position + count], np.full(LANES - count, filler))


def _store_in_python(
    array: np.ndarray, position: int, vector: np.ndarray, count: int = LANES
) -> None:
    if count >= LANES:
        array.ravel()[position : position + LANES] = vector
    else:
        array.ravel()[position : position + count] = vector[:count]


@instruction(_load_in_python)
def load(typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_pointer(context, builder, array, *arguments), align=1)
        return _as_floats(builder, values, array.dtype, types.float64)

    return _vector(array, types.intp), generate


@instruction(_store_in_python)
def store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _as_floats(builder, arguments[2], types.float64, array.dtype)
        builder.store(values, _pointer(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, _vector), generate


def _masked(builder: Any, verb: str, pointer: Any, count: Any, values: Any = None) -> Any:
    """Load or store the first `count` lanes. Returns what it loads, and which lanes those are."""
    vector, counts = pointer.type.pointee, _splat(builder, builder.trunc(count, _INDEX))
    mask = builder.icmp_signed("<", _lanes(range(LANES)), counts)
    given = [pointer, _INDEX(1), mask]
    given = [*given, vector(None)] if verb == "load" else [values, *given]
    kind = ir.FunctionType(vector if verb == "load" else ir.VoidType(), [v.type for v in given])
    name = f"llvm.masked.{verb}.v{LANES}{vector.element.intrinsic_name}.p0"
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), given), mask


@instruction(_load_in_python)
def load_some(typing: Any, array: Any, position: Any, count: Any, filler: Any) -> Any:
    """As `load`, but only the first 1 to `LANES` lanes are read, and `filler` fills the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, *arguments[:2])
        values, read = _masked(builder, "load", pointer, arguments[2])
        values = _as_floats(builder, values, array.dtype, types.float64)
        return builder.select(read, values, _splat(builder, arguments[3]))

    return _vector(array, types.intp, types.intp, types.float64), generate


@instruction(_store_in_python)
def store_some(typing: Any, array: Any, position: Any, vector: Any, count: Any) -> Any:
    """As `store`, but only the first 1 to `LANES` lanes are written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, *arguments[:2])
        values = _as_floats(builder, arguments[2], types.float64, array.dtype)
        _masked(builder, "store", pointer, arguments[3], values)

    return types.void(array, types.intp, _vector, types.intp), generate


def _transpose_block_in_python(
    source: np.ndarray, start: int, stride: int, target: np.ndarray, to: int, target_stride: int
) -> None:
    (i, j), (k, m) = divmod(start, stride), divmod(to, target_stride)
    target[k : k + LANES, m : m + LANES] = source[i : i + LANES, j : j + LANES].T


@instruction(_transpose_block_in_python)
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


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, first, _lanes([0] * LANES))


@instruction(lambda value: value * _ONES)
def splat(typing: Any, value: Any) -> Any:
    """One value in every lane."""
    return _vector(types.float64), lambda _, builder, __, values: _splat(builder, *values)


@instruction(lambda first, second: np.concatenate((first[LANES // 2 :], second[: LANES // 2])))
def halfway(typing: Any, first: Any, second: Any) -> Any:
    """The upper half of one vector, followed by the lower half of the next."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*arguments, _lanes(range(LANES // 2, 3 * LANES // 2)))

    return _vector(_vector, _vector), generate


def _multiply_add(builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    function = builder.module.declare_intrinsic(f"llvm.fmuladd.v{LANES}f64", fnty=kind)
    return builder.call(function, vectors)


@cache
def _native_multiply_add() -> Any:
    """For Python, because NumPy cannot round a product and a sum as one. It takes milliseconds."""
    module = ir.Module("fma")
    kind = ir.FunctionType(ir.VoidType(), [_DOUBLES.as_pointer()] * 4)
    function = ir.Function(module, kind, "spectrax_multiply_add")
    builder = ir.IRBuilder(function.append_basic_block())
    vectors = [builder.load(pointer, align=1) for pointer in function.args[:3]]
    builder.store(_multiply_add(builder, *vectors), function.args[3], align=1)
    builder.ret_void()
    library = library_of(module)
    native: Any = ctypes.PYFUNCTYPE(None)(library.get_pointer_to_function(function.name))
    # With no declared arguments, ctypes passes bytes and arrays by their address.
    native.argtypes, native.library = None, library
    return native


def _multiply_add_in_python(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    result: Any = _Doubles()
    _native_multiply_add()(a.tobytes(), b.tobytes(), c.tobytes(), result)
    return np.frombuffer(result)


@instruction(_multiply_add_in_python)
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once on a processor that has the instruction for it."""
    signature = _vector(_vector, _vector, _vector)
    return signature, lambda _, builder, __, vectors: _multiply_add(builder, *vectors)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """The definition of an instruction that combines all lanes into one value, in pairs."""

    def reduce(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            (values,) = arguments
            for distance in (4, 2, 1):
                swap = _lanes(lane ^ distance for lane in range(LANES))
                values = combine(builder, values, builder.shuffle_vector(values, values, swap))
            return builder.extract_element(values, _INDEX(0))

        return types.float64(_vector), generate

    return reduce


def _binary(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """An instruction that combines two vectors lane by lane."""

    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, values: combine(builder, *values)

    return instruction()(apply)


def _arithmetic(symbol: Any, name: str) -> None:
    """Give vectors the operator `symbol`, as LLVM's instruction `name`."""

    @extending.type_callable(symbol)
    def _typer(context: Any) -> Any:
        return lambda a, b: _vector if a == b == _vector else None

    @extending.lower_builtin(symbol, VectorType, VectorType)
    def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, name)(*arguments, flags=["contract"])


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


# A NaN in the second vector leaves the first as it is.
minimum, maximum = _binary(_smaller), _binary(_larger)
lowest, highest = instruction()(_reduction(_smaller)), instruction()(_reduction(_larger))


def _total_in_python(v: np.ndarray) -> Any:
    """The sum of the lanes, in the order of `_reduction`."""
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))


total = instruction(_total_in_python)(_reduction(lambda builder, a, b: builder.fadd(a, b)))


@instruction(lambda values, bound, then, otherwise: np.where(values <= bound, then, otherwise))
def where_at_most(typing: Any, values: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", *arguments[:2]), *arguments[2:])

    return _vector(_vector, _vector, _vector, _vector), generate


def _where_within(builder: Any, values: Any, largest: float, then: Any, otherwise: float) -> Any:
    """`then` in the lanes where `values` is at most `largest` in size, and else `otherwise`."""
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    fabs = builder.module.declare_intrinsic(f"llvm.fabs.v{LANES}f64", fnty=kind)
    within = builder.fcmp_ordered("<=", builder.call(fabs, [values]), _DOUBLES([largest] * LANES))
    return builder.select(within, then, _DOUBLES([otherwise] * LANES))


@instruction(
    lambda vector, array: np.where(abs(vector) <= _LARGEST[array.itemsize], vector, np.nan)
)
def finite_or_nan(typing: Any, vector: Any, array: Any) -> Any:
    """NaN in the lanes that would not be finite in `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        largest = _LARGEST[array.dtype.bitwidth // 8]
        return _where_within(builder, arguments[0], largest, arguments[0], math.nan)

    return _vector(_vector, array), generate


@instruction(lambda values, then: np.where(np.isfinite(values), then, 0.0))
def where_present(typing: Any, values: Any, then: Any) -> Any:
    """`then` in the lanes where `values` is finite, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _where_within(builder, arguments[0], _LARGEST[8], arguments[1], 0.0)

    return _vector(_vector, _vector), generate


@instruction(lambda array, position: None)
def prefetch(typing: Any, array: Any, position: Any) -> Any:
    """Start to bring a value into the cache. A position outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [address, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        pointer = builder.bitcast(_pointer(context, builder, array, *arguments), address)
        builder.call(function, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(array, types.intp), generate


@inline
def read_ahead(x: np.ndarray, i: int) -> None:
    """Ask for spectrum `i` now, so that it arrives from memory while an earlier one is treated."""
    for j in range(0, x.shape[1], 64 // item_size(x)):
        prefetch(x, i * x.shape[1] + j)
