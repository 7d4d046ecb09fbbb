"""Numerical building blocks that the generated loops call. They know nothing of reactions.

Every function that compiled code calls costs about a tenth of a second to compile, in each new network's first call.
That is why some functions here are longer than they would be in ordinary Python.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, register_jitable

# Generated source imports these by name.
__all__ = [
    "arithmetic",
    "batches",
    "callbacks",
    "draws",
    "fluctuation_intervals",
    "inlined",
    "intervals",
    "inversion",
    "jitable",
    "molecules",
    "queues",
    "random",
    "rarely",
    "sum_trees",
    "tables",
    "vector_math",
    "vectors",
]

Function = TypeVar("Function", bound=Callable[..., object])

# A numba intrinsic is given the types of its arguments. It returns its signature, and a function that emits its code.
Emitter = Callable[[BaseContext, ir.IRBuilder, Signature, tuple[ir.Value, ...]], ir.Value]
Intrinsic = tuple[Signature, Emitter]

# Reference counting would cost more than a whole event, and these functions allocate nothing. A wrapper for C would
# only take time to compile.
JIT_OPTIONS: dict[str, str | bool] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def jitable(function: Function) -> Function:
    """Leave ``function`` plain Python, and let compiled code call it too."""
    return register_jitable(**JIT_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Do as ``jitable`` does, and inline the calls. This is for the few functions that run at every event."""
    return register_jitable(**JIT_OPTIONS, forceinline=True)(function)


def primitive(
    plain: Callable[..., object], prefer_literal: bool = False
) -> Callable[[Callable[..., Intrinsic]], Callable[..., Any]]:
    """Declare an operation that emits its own LLVM instructions. Under NUMBA_DISABLE_JIT=1, ``plain`` stands in."""
    if config.DISABLE_JIT:
        return lambda _: plain
    return intrinsic(prefer_literal=True) if prefer_literal else intrinsic


@primitive(lambda: None)
def rarely(typing: TypingContext) -> Intrinsic:
    """Mark the branch that calls this as cold, so that LLVM keeps its registers for the others."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, __: tuple[ir.Value, ...]) -> ir.Value:
        does_nothing = ir.FunctionType(ir.VoidType(), [])
        marker = cgutils.get_or_insert_function(builder.module, does_nothing, "rfssa_rarely")
        if marker.is_declaration:
            marker.linkage = "internal"
            marker.attributes.add("cold")
            marker.attributes.add("noinline")
            body = ir.IRBuilder(marker.append_basic_block())
            body.asm(does_nothing, "", "", [], side_effect=True)  # An empty function would be optimised away.
            body.ret_void()
        builder.call(marker, [])
        return context.get_dummy_value()

    return types.none(), emit
