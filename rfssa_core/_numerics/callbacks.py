"""Calls from a compiled loop to a user's function, through a pointer.

The loop sees only an address, so it stays cached on disk whatever the function is. Behind the address is the
function compiled by numba or, where numba cannot compile it, the function itself. Both get the same NumPy
``Generator``. An exception inside comes back as NaN, which stops the loop.
"""

import ctypes
import math
import warnings
from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from numba.extending import intrinsic

from rfssa_core._base.interrupts import interrupts_kept

from . import Intrinsic, TypingContext, primitive

UserFunction = Callable[..., float]
# An adapter turns a user's function into one of (x, y, z, generator), which is how the loop calls every function.
Adapter = Callable[[UserFunction], UserFunction]

_GENERATOR = numba.typeof(np.random.default_rng(0))
_SIGNATURE = types.float64(types.float64, types.float64, types.float64, types.voidptr)
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double, ctypes.c_double, ctypes.c_void_p)


@primitive(lambda address, x, y, z, _: _C_FUNCTION(int(address))(x, y, z, None))
def call(
    typing: TypingContext, address: types.Type, x: types.Type, y: types.Type, z: types.Type, generator: types.Type
) -> Intrinsic:
    """Call ``function(x, y, z, generator)``, where the function's address is held in a double."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: tuple[ir.Value, ...]) -> ir.Value:
        pointer_type = context.get_function_pointer_type(types.ExternalFunctionPointer(_SIGNATURE, id))
        whole_address = context.cast(builder, values[0], types.float64, types.uintp)
        pointer = builder.inttoptr(whole_address, pointer_type)
        generator_pointer = builder.bitcast(cgutils.alloca_once_value(builder, values[4]), cgutils.voidptr_t)
        return builder.call(pointer, [*values[1:4], generator_pointer])

    return types.float64(types.float64, types.float64, types.float64, types.float64, generator), emit


@intrinsic
def _generator_at(typing: TypingContext, pointer: types.Type) -> Intrinsic:
    """Recover the generator from the pointer that ``call`` made of it."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: tuple[ir.Value, ...]) -> ir.Value:
        generator = builder.load(builder.bitcast(values[0], context.get_value_type(_GENERATOR).as_pointer()))
        context.nrt.incref(builder, _GENERATOR, generator)
        return generator

    return _GENERATOR(types.voidptr), emit


class Callback:
    """A user's function, ready for a loop to call. ``why_not_compiled`` is numba's reason, if it declined."""

    def __init__(self, function: UserFunction, adapt: Adapter, compile: bool) -> None:
        self._python = adapt(function)
        self._compiled: CFunc | None = None
        self.why_not_compiled = ""
        if not compile or numba.config.DISABLE_JIT:
            return
        try:
            with warnings.catch_warnings(action="ignore"), interrupts_kept():
                self._compiled = _compile(getattr(function, "py_func", function), adapt)
        except Exception as error:  # numba has many ways to decline.
            self.why_not_compiled = _first_reason(error)

    def pointer(self, generator: np.random.Generator, errors: list[BaseException]) -> tuple[int, object]:
        """Return the address to call, and the object that must stay alive meanwhile.

        If the function runs as Python, what it raises is added to ``errors``.
        """
        if self._compiled is not None:
            return self._compiled.address, self._compiled

        def guarded(x: float, y: float, z: float, _: object) -> float:
            try:
                return float(self._python(x, y, z, generator))
            except BaseException as error:
                errors.append(error)
                return math.nan

        function = _C_FUNCTION(guarded)
        return ctypes.cast(function, ctypes.c_void_p).value or 0, function


def _compile(function: UserFunction, adapt: Adapter) -> CFunc:
    checked = numba.njit(boundscheck=True)(function)
    adapted = numba.njit(no_cpython_wrapper=True)(adapt(checked))

    def guarded(x: float, y: float, z: float, generator_pointer: int) -> float:
        try:
            return float(adapted(x, y, z, _generator_at(generator_pointer)))
        except Exception:
            return math.nan

    return numba.cfunc(_SIGNATURE)(guarded)


def _first_reason(error: Exception) -> str:
    for line in str(error).splitlines():
        if line.strip() and "Failed in nopython" not in line:
            return line
    return type(error).__name__
