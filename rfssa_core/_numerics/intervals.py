"""Interval arithmetic: each function encloses its operation's values over the ranges (low, high) it is given.

Thinning is exact only under a true upper bound on the hazard, and these supply it. A result holds NaN where the
operation may be undefined somewhere in the range.
"""

from typing import Any

import numpy as np

from . import arithmetic, inlined, jitable

Interval = tuple[float, float]
_UNDEFINED = (np.nan, np.nan)
MOST_WASTED = 4.0  # candidates that thinning may expect to reject in one window


@jitable
def _undefined(x: Interval) -> bool:
    return not x[0] <= x[1]


@jitable
def _hull(x: Interval, y: Interval) -> Interval:
    return np.minimum(x[0], y[0]), np.maximum(x[1], y[1])


@jitable
def add(x: Interval, y: Interval) -> Interval:
    return x[0] + y[0], x[1] + y[1]


@jitable
def negative(x: Interval) -> Interval:
    return -x[1], -x[0]


@jitable
def subtract(x: Interval, y: Interval) -> Interval:
    return x[0] - y[1], x[1] - y[0]


@jitable
def _product(x: float, y: float) -> float:
    return 0.0 if x == 0.0 or y == 0.0 else x * y  # an infinite end is a limit, never reached


@jitable
def multiply(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or _undefined(y):
        return _UNDEFINED
    a, b, c, d = _product(x[0], y[0]), _product(x[0], y[1]), _product(x[1], y[0]), _product(x[1], y[1])
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@jitable
def divide(x: Interval, y: Interval) -> Interval:
    if _undefined(y) or x[0] == x[1] == y[0] == y[1] == 0.0:
        return _UNDEFINED
    if y[0] > 0.0 or y[1] < 0.0:
        a, b, c, d = x[0] / y[0], x[0] / y[1], x[1] / y[0], x[1] / y[1]
        if not np.isnan(a + b + c + d):  # true quotients round as the propensity itself does
            return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))
        return multiply(x, (1.0 / y[1], 1.0 / y[0]))
    if y[0] == 0.0 and y[1] > 0.0:
        return multiply(x, (1.0 / y[1], np.inf))
    return multiply(x, (-np.inf, np.inf))


@jitable
def absolute(x: Interval) -> Interval:
    return np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(-x[0], x[1])


@jitable
def positive_part(x: Interval) -> Interval:
    return (0.0, np.inf) if _undefined(x) else (max(x[0], 0.0), max(x[1], 0.0))


@jitable
def power(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or _undefined(y):
        return _UNDEFINED
    if x[0] < 0.0:
        if y[0] != y[1] or y[0] != np.floor(y[0]):
            return _UNDEFINED
        if y[0] % 2.0 == 0.0:
            x = absolute(x)
        elif y[0] < 0.0 and x[1] >= 0.0:
            return -np.inf, np.inf
    a, b = arithmetic.power(x[0], y[0]), arithmetic.power(x[0], y[1])
    c, d = arithmetic.power(x[1], y[0]), arithmetic.power(x[1], y[1])
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@jitable
def remainder(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or not y[0] > 0.0:
        return _UNDEFINED
    if y[0] == y[1] and x[1] - x[0] < 0.5 * y[0]:
        low, high = np.remainder(x[0], y[0]), np.remainder(x[1], y[0])
        if low <= high:
            return low, high
    return 0.0, y[1]


@jitable
def _passes(x: Interval, phase: float, period: float) -> bool:
    """Whether the range holds phase + k * period for some whole k."""
    return np.floor((x[1] - phase) / period) >= np.ceil((x[0] - phase) / period)


@jitable
def _wave(x: Interval, first: float, last: float, crest: float) -> Interval:
    if _undefined(x):
        return _UNDEFINED
    low = -1.0 if _passes(x, crest + np.pi, 2.0 * np.pi) else min(first, last)
    return low, 1.0 if _passes(x, crest, 2.0 * np.pi) else max(first, last)


@jitable
def sin(x: Interval) -> Interval:
    return _wave(x, np.sin(x[0]), np.sin(x[1]), 0.5 * np.pi)


@jitable
def cos(x: Interval) -> Interval:
    return _wave(x, np.cos(x[0]), np.cos(x[1]), 0.0)


@jitable
def tan(x: Interval) -> Interval:
    return (-np.inf, np.inf) if _passes(x, 0.5 * np.pi, np.pi) else (np.tan(x[0]), np.tan(x[1]))


@jitable
def less(x: Interval, y: Interval) -> Interval:
    return arithmetic.less(x[1], y[0]), arithmetic.less(x[0], y[1])


@jitable
def less_equal(x: Interval, y: Interval) -> Interval:
    return arithmetic.less_equal(x[1], y[0]), arithmetic.less_equal(x[0], y[1])


@jitable
def equal(x: Interval, y: Interval) -> Interval:
    return multiply(less_equal(x, y), less_equal(y, x))


@jitable
def where(condition: Interval, x: Interval, y: Interval) -> Interval:
    if _undefined(condition):
        return _UNDEFINED
    if condition[0] > 0.0 or condition[1] < 0.0:
        return x
    return y if condition[0] == condition[1] else _hull(x, y)


@jitable
def settled(condition: Interval) -> bool:
    """Whether a condition is true throughout, or false throughout."""
    return condition[0] > 0.0 or condition[1] < 0.0 or condition[0] == condition[1]


@inlined
def suits_thinning(low: Any, high: Any, dip: Any, reach: Any) -> Any:
    """Whether a window this long wastes few candidates, and a hazard as negative as ``dip`` hides under 1e-6 events."""
    return (high < np.inf) & (dip * reach >= -1e-6) & (((high - low) * reach <= MOST_WASTED) | (low >= 0.9 * high))


@inlined
def too_short(reach: Any, t: Any) -> Any:
    """Whether a window at time t cannot be halved again."""
    return reach <= 1e-15 * t + 1e-300
