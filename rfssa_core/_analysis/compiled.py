"""Call the compiled functions of ``_numerics`` that the analysis needs, through the engine's cache on disk."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfssa_core._base.arrays import Numbers
from rfssa_core._engine.running import cache
from rfssa_core._numerics.vectors import aligned_empty

_VECTOR = 8

_SOURCE = """\
from numba import njit

from {module} import {name}


@njit(cache=True, nogil=True, _nrt=False, no_cfunc_wrapper=True)
def advance({arguments}):
    return {name}({arguments})
"""
_compiled: dict[tuple[Callable[..., object], np.dtype[Any]], cache.Compiled] = {}


def call_compiled(function: Callable[..., object], first: NDArray[Any], *others: object) -> float:
    """Call a function, which is compiled once for each type of ``first``. Its arrays must be contiguous."""
    key = function, first.dtype
    if key not in _compiled:
        arguments = ", ".join(f"x{i}" for i in range(1 + len(others)))
        source = _SOURCE.format(module=function.__module__, name=function.__name__, arguments=arguments)
        _compiled[key] = cache.compiled(source, (first, *others))
    return _compiled[key](first, *others)


def padded(array: Numbers, rows: int = 1) -> Numbers:
    """Add zeros, so that the last axis holds whole vectors, and the one before it a multiple of ``rows``."""
    shape = list(array.shape)
    shape[-1] += -shape[-1] % _VECTOR
    if array.ndim > 1:
        shape[-2] += -shape[-2] % rows
    result = aligned_empty(tuple(shape), array.dtype)
    result.fill(0)
    result[tuple(map(slice, array.shape))] = array
    return result
