"""Numerical building blocks that the generated loops call. They know nothing of reactions."""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

# What generated source may use by name.
__all__ = ["arithmetic", "batches", "callbacks", "intervals", "inversion", "jitable", "queues", "random", "rarely"]
__all__ += ["forest", "inlined", "molecules", "tables", "vector_math", "vectors"]

_F = TypeVar("_F", bound=Callable[..., Any])

# Reference counting would cost more than a whole event, and these functions allocate nothing. A wrapper for C would
# only take time to compile.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def jitable(function: _F) -> _F:
    """Leave ``function`` plain Python, and let compiled code call it too."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: _F) -> _F:
    """As ``jitable``, for the few functions that run at every event."""
    return register_jitable(**OPTIONS, forceinline=True)(function)


def primitive(plain: Callable[..., Any], **options: bool) -> Callable[[Any], Any]:
    """Declare an operation that emits its own LLVM instructions. ``plain`` stands in under NUMBA_DISABLE_JIT=1."""
    return (lambda _: plain) if config.DISABLE_JIT else intrinsic(**options) if options else intrinsic


@primitive(lambda: None)
def rarely(typing: Any) -> Any:
    """Mark the branch that calls this as cold, so that LLVM keeps its registers for the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nothing = ir.FunctionType(ir.VoidType(), [])
        marker = cgutils.get_or_insert_function(builder.module, nothing, "rfssa_rarely")
        if marker.is_declaration:
            marker.linkage = "internal"
            marker.attributes.add("cold")
            marker.attributes.add("noinline")
            body = ir.IRBuilder(marker.append_basic_block())
            body.asm(nothing, "", "", [], side_effect=True)  # an empty function would be optimised away
            body.ret_void()
        builder.call(marker, [])
        return context.get_dummy_value()

    return types.none(), emit
