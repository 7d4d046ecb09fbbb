"""A numba type for a row of numbers that the processor handles at once, and its operators.

Arithmetic, comparisons and bit operations work lane by lane, and a plain number beside a vector stands in every
lane. LLVM splits a vector over as many registers as this processor needs, so the code is the same on all of them.
Leaving this to LLVM's own vectoriser proved several times slower, as it gives up on short or intricate loops.

Vectors have no unary operators. So code writes ``-1.0 * x`` to negate one, and ``mask ^ True`` to invert a mask.
"""

from __future__ import annotations

import operator
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from . import TypingContext

_LLVM_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}

# For each operator, these are the methods of LLVM's builder for doubles and for whole numbers.
_INSTRUCTIONS = {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", "udiv"),
    operator.and_: ("and_", "and_"),
    operator.or_: ("or_", "or_"),
    operator.xor: ("xor", "xor"),
    operator.lshift: ("shl", "shl"),
    operator.rshift: ("lshr", "lshr"),
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">=", operator.eq: "=="}


class Vector(types.Type):
    """The numba type of ``width`` doubles, words or booleans."""

    def __init__(self, element: types.Type, width: int) -> None:
        self.element = element
        self.width = width
        self.llvm = ir.VectorType(_LLVM_ELEMENTS[element], width)
        super().__init__(f"Vector({element}, {width})")

    def of(self, element: types.Type) -> Vector:
        """Return the type of equally many lanes of another element."""
        return Vector(element, self.width)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def first_vector(*kinds: types.Type) -> types.Type:
    """Return the first of these types that is a vector, or None."""
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def broadcast(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, target: types.Type
) -> ir.Value:
    """Convert a value of this ``kind`` to the ``target`` type. A number is repeated in every lane of a vector."""
    if isinstance(kind, Vector):
        return value
    if not isinstance(target, Vector):
        return value if kind == types.boolean else context.cast(builder, value, kind, target)
    element = context.cast(builder, value, kind, target.element)
    in_first_lane = builder.insert_element(target.llvm(ir.Undefined), element, cgutils.int32_t(0))
    all_zeros = ir.VectorType(cgutils.int32_t, target.width)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_zeros)


def _define(symbol: Callable[..., object]) -> None:
    """Teach numba one binary operator, for two vectors, or for a vector and a number in either order."""

    @type_callable(symbol)
    def typing(_: TypingContext) -> Callable[[types.Type, types.Type], types.Type]:
        def result(x: types.Type, y: types.Type) -> types.Type:
            kind = first_vector(x, y)
            if kind is not None and symbol in _COMPARISONS:
                return kind.of(types.boolean)
            return kind

        return result

    def emit(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: tuple[ir.Value, ...]) -> ir.Value:
        kind = first_vector(*call.args)
        x = broadcast(context, builder, values[0], call.args[0], kind)
        y = broadcast(context, builder, values[1], call.args[1], kind)
        is_real = kind.element == types.float64
        if symbol in _COMPARISONS:
            compare = builder.fcmp_ordered if is_real else builder.icmp_unsigned
            return compare(_COMPARISONS[symbol], x, y)
        on_doubles, on_words = _INSTRUCTIONS[symbol]
        return getattr(builder, on_doubles if is_real else on_words)(x, y)

    lower_builtin(symbol, Vector, Vector)(emit)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(symbol, Vector, scalar)(emit)
        lower_builtin(symbol, scalar, Vector)(emit)


for _symbol in [*_INSTRUCTIONS, *_COMPARISONS]:
    _define(_symbol)
