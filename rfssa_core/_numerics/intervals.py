"""Interval arithmetic: each function encloses its operation's values over the ranges (low, high) it is given.

Thinning is exact only under a true upper bound on the hazard, and these supply it. A result holds NaN where the
operation may be undefined somewhere in the range. The last functions judge a *window*: a stretch of time over which
a hazard is bounded.
"""

import numpy as np

from rfssa_core._base.arrays import TINY

from . import arithmetic, inlined, jitable
from .vectors import Doubles, Mask

Interval = tuple[float, float]
_UNDEFINED = (np.nan, np.nan)

# Thinning may expect to reject this many candidates in one window. A shorter window would cost more in bounds.
MOST_WASTED = 4.0

# Bounds this near to each other waste few candidates for each event, however long the window is.
_TIGHT_RATIO = 0.9

# A lower bound may be negative only because it is loose. The window is accepted if a hazard that was really so
# negative would amount to fewer events than this.
MOST_HIDDEN_EVENTS = 1e-6

# The clock resolves about this share of the time.
CLOCK_RESOLUTION = 1e-15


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
    """Multiply two ends. An infinite end is a limit that is never reached, so zero times it is zero."""
    return 0.0 if x == 0.0 or y == 0.0 else x * y


@jitable
def multiply(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or _undefined(y):
        return _UNDEFINED
    a = _product(x[0], y[0])
    b = _product(x[0], y[1])
    c = _product(x[1], y[0])
    d = _product(x[1], y[1])
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@jitable
def divide(x: Interval, y: Interval) -> Interval:
    if _undefined(y) or x[0] == x[1] == y[0] == y[1] == 0.0:
        return _UNDEFINED
    if y[0] > 0.0 or y[1] < 0.0:
        # True quotients are preferred to products with 1/y, because they round as the propensity itself does.
        a = x[0] / y[0]
        b = x[0] / y[1]
        c = x[1] / y[0]
        d = x[1] / y[1]
        if not np.isnan(a + b + c + d):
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
    if _undefined(x):
        return 0.0, np.inf
    return max(x[0], 0.0), max(x[1], 0.0)


@jitable
def power(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or _undefined(y):
        return _UNDEFINED
    if x[0] < 0.0:
        if y[0] != y[1] or y[0] != np.floor(y[0]):  # A negative base needs one whole exponent.
            return _UNDEFINED
        if y[0] % 2.0 == 0.0:
            x = absolute(x)
        elif y[0] < 0.0 and x[1] >= 0.0:  # The range holds a pole.
            return -np.inf, np.inf
    a = arithmetic.power(x[0], y[0])
    b = arithmetic.power(x[0], y[1])
    c = arithmetic.power(x[1], y[0])
    d = arithmetic.power(x[1], y[1])
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@jitable
def remainder(x: Interval, y: Interval) -> Interval:
    if _undefined(x) or not y[0] > 0.0:
        return _UNDEFINED
    if y[0] == y[1] and x[1] - x[0] < 0.5 * y[0]:
        low = np.remainder(x[0], y[0])
        high = np.remainder(x[1], y[0])
        if low <= high:  # The range does not wrap around.
            return low, high
    return 0.0, y[1]


@jitable
def _passes(x: Interval, phase: float, period: float) -> bool:
    """Return whether the range holds phase + k * period for some whole k."""
    return np.floor((x[1] - phase) / period) >= np.ceil((x[0] - phase) / period)


@jitable
def _wave(x: Interval, first: float, last: float, crest: float) -> Interval:
    """Bound a sine wave with a crest at ``crest``, given its values at the range's two ends."""
    if _undefined(x):
        return _UNDEFINED
    low = -1.0 if _passes(x, crest + np.pi, 2.0 * np.pi) else min(first, last)
    high = 1.0 if _passes(x, crest, 2.0 * np.pi) else max(first, last)
    return low, high


@jitable
def sin(x: Interval) -> Interval:
    return _wave(x, np.sin(x[0]), np.sin(x[1]), 0.5 * np.pi)


@jitable
def cos(x: Interval) -> Interval:
    return _wave(x, np.cos(x[0]), np.cos(x[1]), 0.0)


@jitable
def tan(x: Interval) -> Interval:
    if _passes(x, 0.5 * np.pi, np.pi):
        return -np.inf, np.inf
    return np.tan(x[0]), np.tan(x[1])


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
    if condition[0] == condition[1]:
        return y
    return _hull(x, y)


@jitable
def settled(condition: Interval) -> bool:
    """Return whether a condition is true throughout, or false throughout."""
    return condition[0] > 0.0 or condition[1] < 0.0 or condition[0] == condition[1]


@inlined
def suits_thinning(low: Doubles, high: Doubles, deficit: Doubles, length: Doubles) -> Mask:
    """Return whether a window of this length is short enough.

    The hazard lies between ``low`` and ``high``. ``deficit`` is how far its terms' lower bounds reach below zero.
    """
    is_efficient = ((high - low) * length <= MOST_WASTED) | (low >= _TIGHT_RATIO * high)
    return (high < np.inf) & (deficit * length >= -MOST_HIDDEN_EVENTS) & is_efficient


@inlined
def too_short(length: Doubles, t: Doubles) -> Mask:
    """Return whether a window at time t cannot be halved again."""
    return length <= CLOCK_RESOLUTION * t + TINY
