"""The operations on vectors that compiled code calls. ``vector_type`` defines the type and its operators.

Each operation is declared with its meaning in NumPy, which also stands in for it when nothing is compiled. The function
under the declaration is given the numba types of the arguments, and says which LLVM instructions to emit.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numpy.typing import NDArray

from rfssa_core._base.arrays import Booleans, Floats

from . import Intrinsic, TypingContext, primitive
from .vector_type import Vector, broadcast, first_vector

# These annotate compiled functions that take a vector or a plain number alike.
Doubles = Floats | float
Mask = Booleans | np.bool_ | bool

Values = tuple[ir.Value, ...]
Element = TypeVar("Element", bound=np.generic)

ENSEMBLE_LANES = 64  # So many runs advance together. Each is one bit of a word.
_CACHE_LINE = 64  # This is in bytes.


def _call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions, in the version for the type of the last argument."""
    last = arguments[-1].type
    suffix = f"v{last.count}f64" if isinstance(last, ir.VectorType) else "f64"
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.{suffix}")
    # A sum over the lanes may be taken in any order, which is much faster than from left to right.
    return builder.call(function, arguments, fastmath=("reassoc",) if "reduce" in name else ())


def _lanewise(
    result: types.Type, common: types.Type, kinds: tuple[types.Type, ...], instruction: Callable[..., ir.Value]
) -> Intrinsic:
    """Make an operation whose arguments are first broadcast to the ``common`` type, and then go to ``instruction``."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        operands = [broadcast(context, builder, value, kind, common) for value, kind in zip(values, kinds, strict=True)]
        return instruction(builder, *operands)

    return result(*kinds), emit


@primitive(np.where)
def select(typing: TypingContext, mask: types.Type, x: types.Type, y: types.Type) -> Intrinsic:
    """Give x where the mask holds and y elsewhere, with no branch. It takes plain numbers too."""
    kind = first_vector(x, y)
    if kind is None:
        kind = mask.of(types.float64) if isinstance(mask, Vector) else types.float64
    return _lanewise(kind, kind, (mask, x, y), ir.IRBuilder.select)


@primitive(lambda x, y, z: x * y + z)
def multiply_add(typing: TypingContext, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """Give x·y + z, with one rounding where the processor can."""

    def instruction(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        return _call_llvm(builder, "fmuladd", values[0].type, *values)

    kind = first_vector(x, y, z) or types.float64
    return _lanewise(kind, kind, (x, y, z), instruction)


def _unary(name: str) -> Callable[..., Any]:
    """Make an operation that has the same name in NumPy and in LLVM."""

    @primitive(getattr(np, name))
    def function(typing: TypingContext, x: types.Type) -> Intrinsic:
        return _lanewise(x, x, (x,), lambda builder, value: _call_llvm(builder, name, x.llvm, value))

    return function


sqrt = _unary("sqrt")
floor = _unary("floor")
ceil = _unary("ceil")
absolute = _unary("fabs")


def _reinterpret_in_numpy(x: object) -> object:
    array = np.asarray(x)
    return array.view("u8" if array.dtype.kind == "f" else "f8")[()]


@primitive(_reinterpret_in_numpy)
def reinterpret(typing: TypingContext, x: types.Type) -> Intrinsic:
    """Give the bits of doubles as whole numbers, or the reverse."""
    element = types.uint64 if getattr(x, "element", x) == types.float64 else types.float64
    kind = x.of(element) if isinstance(x, Vector) else element
    return kind(x), lambda context, builder, _, values: builder.bitcast(values[0], context.get_value_type(kind))


@primitive(lambda mask: np.ravel(mask) @ 2 ** np.arange(np.size(mask)))
def bits(typing: TypingContext, mask: types.Type) -> Intrinsic:
    """Give a whole number whose bit i is lane i, so that ``if bits(mask)`` asks whether any lane holds."""

    def instruction(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        packed = builder.bitcast(value, ir.IntType(getattr(mask, "width", 1)))
        return builder.zext(packed, ir.IntType(64))

    return _lanewise(types.int64, mask, (mask,), instruction)


@primitive(lambda word: int(word).bit_count())
def ones(typing: TypingContext, word: types.Type) -> Intrinsic:
    """Give the number of bits that are set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@primitive(lambda word: int(word & -word).bit_length() - 1)
def lowest(typing: TypingContext, word: types.Type) -> Intrinsic:
    """Give the position of the lowest bit that is set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@primitive(lambda word: (int(word) % 2**64).bit_length() - 1)
def highest(typing: TypingContext, word: types.Type) -> Intrinsic:
    """Give the position of the highest bit that is set."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        return builder.sub(values[0].type(63), builder.ctlz(values[0], cgutils.true_bit))

    return types.int64(types.int64), emit


@primitive(np.sum)
def total(typing: TypingContext, x: types.Type) -> Intrinsic:
    """Give the sum over the lanes."""

    def instruction(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        double = ir.DoubleType()
        return _call_llvm(builder, "vector.reduce.fadd", double, double(-0.0), value)

    return _lanewise(types.float64, x, (x,), instruction)


@primitive(lambda x, i: x[i])
def entry(typing: TypingContext, x: types.Type, i: types.Type) -> Intrinsic:
    """Give lane i."""
    return x.element(x, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@primitive(lambda value, width: np.full(width, value), prefer_literal=True)
def full(typing: TypingContext, value: types.Type, width: types.IntegerLiteral) -> Intrinsic:
    """Give a vector with this number in every lane. A vector is left as it is."""
    element = types.boolean if isinstance(value, types.Boolean) else types.float64
    kind = Vector(element, width.literal_value)
    return kind(value, width), lambda context, builder, _, values: broadcast(context, builder, values[0], value, kind)


def _address(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values, kind: Vector) -> ir.Value:
    """Return a pointer to a vector, for a call whose first arguments are an array and a position in it."""
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.llvm.as_pointer())


@primitive(lambda array, start, width: array.flat[start : start + width], prefer_literal=True)
def load(typing: TypingContext, array: types.Array, start: types.Type, width: types.IntegerLiteral) -> Intrinsic:
    """Give ``array.flat[start : start + width]``, unchecked."""
    kind = Vector(array.dtype, width.literal_value)

    def emit(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values) -> ir.Value:
        return builder.load(_address(context, builder, call, values, kind), align=8)

    return kind(array, types.intp, width), emit


@primitive(lambda array, start, x: np.put(array, range(start, start + len(x)), x))
def store(typing: TypingContext, array: types.Array, start: types.Type, x: Vector) -> Intrinsic:
    """Write x to ``array.flat[start:]``, unchecked."""

    def emit(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values) -> ir.Value:
        builder.store(values[2], _address(context, builder, call, values, x), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, x), emit


@primitive(lambda function, arguments: np.vectorize(function)(*arguments))
def each(typing: TypingContext, function: types.Type, arguments: types.BaseTuple) -> Intrinsic:
    """Apply a function of plain numbers to a tuple of vectors, one lane at a time."""
    kind = first_vector(*arguments)
    scalar_call = typing.resolve_function_type(function, (types.float64,) * len(arguments), {})

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        # Each vector goes to memory, where a loop can index it. The results overwrite the first.
        slots = []
        for value, value_kind in zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True):
            slots.append(cgutils.alloca_once_value(builder, broadcast(context, builder, value, value_kind, kind)))
        with cgutils.for_range(builder, cgutils.intp_t(kind.width)) as loop:
            lanes = [builder.gep(builder.bitcast(slot, ir.DoubleType().as_pointer()), [loop.index]) for slot in slots]
            result = context.get_function(function, scalar_call)(builder, [builder.load(lane) for lane in lanes])
            builder.store(result, lanes[0])
        return builder.load(slots[0])

    return kind(function, arguments), emit


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Element]) -> NDArray[Element]:
    """Return an array that starts on a cache line, so that no vector in it straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + 8, dtype)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % _CACHE_LINE // buffer.itemsize
    return buffer[first : first + size].reshape(shape)


def aligned(array: NDArray[Element]) -> NDArray[Element]:
    """Return a copy that starts on a cache line."""
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy


def register_width() -> int:
    """Return how many doubles one of this processor's vector registers holds."""
    features = binding.get_host_cpu_features()
    if features.get("avx512f"):
        return 8
    if features.get("avx2"):
        return 4
    return 2
