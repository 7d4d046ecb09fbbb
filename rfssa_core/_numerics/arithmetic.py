"""The operations of a rate law that NumPy lacks, or gives other meanings.

A comparison is 1 or 0. NaN passes through every operation but ``positive_part``, so that it stops the simulation.
"""

import numpy as np

from . import jitable


@jitable
def pairs(x: float) -> float:
    """Return the number of ways to pick two of x molecules."""
    return 0.5 * x * abs(x - 1.0)  # Without abs, the result at x = 0 would be -0.0.


@jitable
def choose(x: float, n: float) -> float:
    """Return the number of ways to pick n of x molecules."""
    if x < n:
        return 0.0
    ways = 1.0
    for i in range(int(min(n, x - n))):
        ways *= (x - i) / (i + 1)
    return ways


@jitable
def power(x: float, y: float) -> float:
    if y == 2.0:
        return x * x
    return np.power(x, y)


@jitable
def less(x: float, y: float) -> float:
    if x < y:
        return 1.0
    if x >= y:
        return 0.0
    return np.nan


@jitable
def less_equal(x: float, y: float) -> float:
    return 1.0 - less(y, x)


@jitable
def equal(x: float, y: float) -> float:
    return less_equal(x, y) * less_equal(y, x)


@jitable
def positive_part(x: float) -> float:
    """Return x if it is above zero. Otherwise return zero, for NaN too."""
    return x if x > 0.0 else 0.0


@jitable
def where(condition: float, x: float, y: float) -> float:
    if np.isnan(condition):
        return np.nan
    return x if condition != 0.0 else y
