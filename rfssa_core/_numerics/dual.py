"""Dual numbers: arrays that carry their exact slopes with respect to the parameters of a fit.

The code that builds a model's matrices is written once, for arrays. Given duals in place of some parameters, the same
code returns duals, by the chain rule. So wherever that code is annotated with ``float`` or ``Floats``, a dual may stand
in. Arithmetic, indexing and NumPy's elementwise functions work on duals directly, and comparisons read their values.
The functions at the end of this file, and those of ``linear_algebra``, take duals and plain arrays alike.

A dual never turns into a plain number by itself, so a slope cannot be lost silently. Only ``value_of`` drops them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfssa_core._base.arrays import Floats, Integers

Operand = Any  # This is a number, an array or a dual.
Array = NDArray[Any]

_ALL = slice(None)


class Dual:
    """``parts[0]`` is the value, and ``parts[1 + j]`` is its slope with respect to parameter j.

    They share one array so that a linear operation takes one call of NumPy. In an index, arrays must stand side by
    side, since NumPy would otherwise move their axis ahead of the parts'.
    """

    __slots__ = ("parts",)

    def __init__(self, parts: Array) -> None:
        self.parts = parts

    @property
    def value(self) -> Array:
        return self.parts[0]

    @property
    def slopes(self) -> Array:
        return self.parts[1:]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts.shape[1:]

    @property
    def ndim(self) -> int:
        return self.parts.ndim - 1

    @property
    def size(self) -> int:
        return self.parts.size // len(self.parts)

    @property
    def real(self) -> Dual:
        return Dual(self.parts.real)

    @property
    def mT(self) -> Dual:
        return Dual(self.parts.mT)

    def __len__(self) -> int:
        return self.parts.shape[1]

    def __bool__(self) -> bool:
        return bool(self.parts[0])

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError("this function does not take dual numbers")

    def __getitem__(self, index: Any) -> Dual:
        return Dual(self.parts[(_ALL, *index) if type(index) is tuple else (_ALL, index)])

    def reshape(self, *shape: int) -> Dual:
        return Dual(self.parts.reshape(len(self.parts), *shape))

    def ravel(self) -> Dual:
        return self.reshape(-1)

    def transpose(self, *axes: int) -> Dual:
        return Dual(self.parts.transpose(0, *(axis + 1 for axis in axes)))

    def sum(self, axis: int) -> Dual:
        return Dual(np.add.reduce(self.parts, axis + 1 if axis >= 0 else axis))

    def __neg__(self) -> Dual:
        return Dual(-self.parts)

    def __add__(self, other: Operand) -> Dual:
        if type(other) is Dual:
            return Dual(_lifted(self.parts, other.parts.ndim) + _lifted(other.parts, self.parts.ndim))
        value = self.parts[0] + other
        parts = np.empty((len(self.parts), *value.shape), value.dtype)
        parts[...] = _lifted(self.parts, parts.ndim)
        parts[0] = value
        return Dual(parts)

    def __sub__(self, other: Operand) -> Dual:
        return self + -other

    def __rsub__(self, other: Operand) -> Dual:
        return -self + other

    def __mul__(self, other: Operand) -> Dual:
        if type(other) is not Dual:
            return Dual(_lifted(self.parts, getattr(other, "ndim", 0) + 1) * other)
        left = _lifted(self.parts, other.parts.ndim)
        right = _lifted(other.parts, left.ndim)
        parts = left * right[0]
        parts[1:] += left[0] * right[1:]
        return Dual(parts)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Dual:
        if type(other) is not Dual:
            return Dual(_lifted(self.parts, getattr(other, "ndim", 0) + 1) / other)
        right = _lifted(other.parts, self.parts.ndim)
        parts = _lifted(self.parts, right.ndim) / right[0]
        parts[1:] -= parts[0] / right[0] * right[1:]
        return Dual(parts)

    def __rtruediv__(self, other: Operand) -> Dual:
        value = other / self.parts[0]
        return self.through(value, -value / self.parts[0])

    def __pow__(self, exponent: Operand) -> Dual:
        return _power(self, exponent)

    def __matmul__(self, other: Operand) -> Dual:
        return _matmul(self, other)

    def __lt__(self, other: Operand) -> Array:
        return self.parts[0] < value_of(other)

    def __gt__(self, other: Operand) -> Array:
        return self.parts[0] > value_of(other)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Operand, **options: object) -> Operand:
        if method != "__call__" or options:
            return NotImplemented
        if function in _BINARY:
            return _BINARY[function](*inputs)
        if function in _DERIVATIVES:
            value = function(self.parts[0])
            return self.through(value, _DERIVATIVES[function](self.parts[0], value))
        if function in _STEPS:
            return function(*map(value_of, inputs))
        return NotImplemented

    def through(self, value: Array, derivative: Array) -> Dual:
        """Return a function of this dual, given the function's value and its derivative."""
        parts = _lifted(self.parts, value.ndim + 1) * derivative
        parts[0] = value
        return Dual(parts)


def _lifted(parts: Array, ndim: int) -> Array:
    """Insert axes after the first, so that the values broadcast as plain arrays would."""
    if parts.ndim >= ndim:
        return parts
    return parts.reshape(parts.shape[:1] + (1,) * (ndim - parts.ndim) + parts.shape[1:])


def _matmul(a: Operand, b: Operand) -> Dual:
    left = a.parts if type(a) is Dual else a[None]
    right = b.parts if type(b) is Dual else b[None]
    is_row = left.ndim == 2
    is_column = right.ndim == 2
    if is_row:
        left = left[:, None]
    if is_column:
        right = right[..., None]
    if left.ndim != right.ndim:
        left = _lifted(left, right.ndim)
        right = _lifted(right, left.ndim)
    if type(a) is Dual and type(b) is Dual:
        parts = left @ right[0]
        parts[1:] += left[0] @ right[1:]
    else:
        parts = left @ right
    if is_row:
        parts = parts[..., 0, :]
    return Dual(parts[..., 0] if is_column else parts)


def _finite(derivative: Array) -> Array:
    """Drop an infinite derivative. It arises where a count is zero, and then the slopes that it scales are zero too."""
    return np.where(np.isfinite(derivative), derivative, 0.0)


def _power(base: Operand, exponent: Operand) -> Dual:
    x = value_of(base)
    y = value_of(exponent)
    value = np.power(x, y)
    result = value
    if type(base) is Dual:
        result = base.through(value, _finite(y * np.power(x, y - 1.0)))
    if type(exponent) is Dual:
        result = result + exponent.through(np.zeros_like(value), _finite(value * np.log(x)))
    return result


_BINARY: dict[np.ufunc, Callable[[Operand, Operand], Operand]] = {
    np.add: lambda a, b: a + b if type(a) is Dual else b + a,
    np.subtract: lambda a, b: a - b if type(a) is Dual else -b + a,
    np.multiply: lambda a, b: a * b if type(a) is Dual else b * a,
    np.divide: lambda a, b: a / b if type(a) is Dual else b.__rtruediv__(a),
    np.matmul: _matmul,
    np.power: _power,
    np.remainder: lambda a, b: a - np.floor_divide(value_of(a), value_of(b)) * b,
    np.minimum: lambda a, b: where(value_of(a) > value_of(b), b, a),
    np.maximum: lambda a, b: where(value_of(a) < value_of(b), b, a),
    np.fmax: lambda a, b: where(value_of(a) > value_of(b), a, b),
}

# Each is given the argument x and the function's value y.
_DERIVATIVES: dict[np.ufunc, Callable[[Array, Array], Any]] = {
    np.negative: lambda x, y: -1.0,
    np.absolute: lambda x, y: np.sign(x),
    np.exp: lambda x, y: y,
    np.expm1: lambda x, y: np.exp(x),
    np.log: lambda x, y: 1 / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.log10: lambda x, y: 1 / (x * math.log(10)),
    np.sqrt: lambda x, y: 0.5 / np.where(y > 0, y, np.inf),
    np.sin: lambda x, y: np.cos(x),
    np.cos: lambda x, y: -np.sin(x),
    np.tan: lambda x, y: 1 + y**2,
    np.tanh: lambda x, y: 1 - y**2,
}

# These have no slope.
_STEPS = {np.floor, np.ceil, np.less, np.less_equal, np.greater, np.equal}


def variables(x: Floats) -> Any:
    """Return the parameters themselves, as a vector in which each has the slope 1 with respect to itself."""
    return Dual(np.concatenate([x[None], np.eye(x.size)]))


def value_of(x: Operand) -> Any:
    """Return a dual's value, without its slopes. Anything else is returned as it is."""
    return x.parts[0] if type(x) is Dual else x


def as_list(vector: Operand) -> list[Any]:
    """Return the entries of a vector, as floats or as duals."""
    if type(vector) is Dual:
        return [Dual(parts) for parts in vector.parts.T.copy()]
    return vector.tolist()


def is_dual(*operands: Operand) -> bool:
    """Return whether any of these carries slopes."""
    return Dual in map(type, operands)


def with_slopes(value: Operand, slopes: Array) -> Any:
    """Return the dual with this value and these slopes, which are [parameter, ...]."""
    return Dual(np.concatenate([np.asarray(value)[None], slopes]))


def slopes_through(x: Operand, gradient: Operand) -> Floats | float:
    """Return the slopes of a real number that depends on x, given its gradient with respect to x.

    For a complex x, the number changes by the real part of ``gradient`` times the change in x.
    """
    if type(x) is not Dual:
        return 0.0
    return (x.parts[1:].reshape(-1, x.size) @ gradient.ravel()).real


def _parts(operands: Sequence[Operand]) -> list[Array]:
    """Return the parts of each. Those that are no duals get slopes of zero."""
    count = next(len(x.parts) for x in operands if type(x) is Dual)
    found = []
    for x in operands:
        if type(x) is Dual:
            found.append(x.parts)
        else:
            parts = np.zeros((count, *np.shape(x)), np.result_type(x, float))
            parts[0] = x
            found.append(parts)
    return found


def where(condition: Operand, a: Operand, b: Operand) -> Any:
    condition = value_of(condition)
    if not is_dual(a, b):
        return np.where(condition, a, b)
    left, right = _parts([a, b])
    ndim = max(np.ndim(condition) + 1, left.ndim, right.ndim)
    return Dual(np.where(condition, _lifted(left, ndim), _lifted(right, ndim)))


def concatenate(arrays: Sequence[Operand], axis: int = 0) -> Any:
    if not is_dual(*arrays):
        return np.concatenate(arrays, axis)
    return Dual(np.concatenate(_parts(arrays), axis + 1))


def stack(items: Sequence[Operand], shape: tuple[int, ...] = ()) -> Any:
    """Return real items along a new first axis, with each broadcast to this shape."""
    count = next((len(x.parts) for x in items if type(x) is Dual), 1)
    parts = np.zeros((count, len(items), *shape))
    for i, x in enumerate(items):
        if type(x) is Dual:
            parts[:, i] = _lifted(x.parts, len(shape) + 1)
        else:
            parts[0, i] = x
    return Dual(parts) if count > 1 else parts[0]


def add_up(terms: Operand, positions: Integers, size: int) -> Any:
    """Return a vector of this size, in which each entry is the sum of the real terms at its position."""
    if type(terms) is not Dual:
        return np.bincount(positions, terms, size)
    count = len(terms.parts)
    in_parts = positions + np.arange(0, count * size, size)[:, None]
    return Dual(np.bincount(in_parts.ravel(), terms.parts.ravel(), count * size).reshape(count, size))
