"""Numerical inversion of the integrated hazard, one panel of time per call.

Over a panel, the hazard is replaced by the Chebyshev polynomial through its values at some nodes. ``work[at:]`` holds
those values, and after them the coefficients of the polynomial's integral.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from rfssa_core._base.arrays import TINY, Floats

from . import jitable
from .callbacks import call

_TERMS = 9
WORKSPACE = 2 * _TERMS + 1

_NODES = chebyshev.chebpts2(_TERMS)
_TO_COEFFICIENTS = np.asarray(np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1)), dtype=float)
_TO_INTEGRAL = np.ascontiguousarray(chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1))
_WEIGHTS = _TO_INTEGRAL.sum(axis=0)

_TOLERANCE = 1e-9  # This is the error allowed in the integrated hazard of one panel.
_LARGEST_AREA = 8.0  # A wait seldom outlasts this much integrated hazard, so a longer panel would be wasted.
_NARROWEST = 1e-14  # A panel is not halved below this share of the time waited.
_BISECTIONS = 44  # These place a time to about 1e-13 of its panel.


@jitable
def _apply(matrix: Floats, row: int, work: Floats, at: int) -> float:
    """Return one row of the matrix times the values at the nodes."""
    total = 0.0
    for i in range(_TERMS):
        total += matrix[row, i] * work[at + i]
    return total


@jitable
def _solve(work: Floats, at: int, target: float) -> float:
    """Return where in (-1, 1) the integral of the polynomial reaches ``target``, by bisection."""
    for k in range(_TERMS + 1):
        work[at + _TERMS + k] = _apply(_TO_INTEGRAL, k, work, at)
    z = 0.0
    stride = 0.5
    for _ in range(_BISECTIONS):
        b1 = b2 = 0.0
        for k in range(_TERMS, 0, -1):  # This is Clenshaw's recurrence.
            b1, b2 = work[at + _TERMS + k] + 2.0 * z * b1 - b2, b1
        integral = work[at + _TERMS] + z * b1 - b2
        z += math.copysign(stride, target - integral)
        stride *= 0.5
    return z


@jitable
def invert_panel(
    mean: float,
    c0: float,
    h: float,
    tau: float,
    limit: float,
    panel: float,
    level: float,
    work: Floats,
    at: int,
    generator: np.random.Generator,
) -> tuple[float, bool, float]:
    """Integrate h * mean(c0, ·) from ``tau`` over at most ``limit``, until the integral reaches ``level``.

    ``mean`` is the address of the user's function, and ``panel`` is the width to try first. This returns the time
    covered (NaN if the mean is invalid), whether the level was reached, and the width to try next. An exponential
    level has no memory, so the caller draws a fresh one for every panel.
    """
    while True:
        width = min(panel, limit)
        scale = 0.5 * width * h
        area = 0.0
        for i in range(_TERMS):
            value = call(mean, c0, tau + 0.5 * width * (_NODES[i] + 1.0), 0.0, generator)
            if not 0.0 <= value < math.inf:
                value = math.nan
            work[at + i] = value
            area += scale * _WEIGHTS[i] * value
        # The last two coefficients stand for all those that are left out.
        error = abs(_apply(_TO_COEFFICIENTS, _TERMS - 1, work, at))
        error += abs(_apply(_TO_COEFFICIENTS, _TERMS - 2, work, at))
        if area <= _LARGEST_AREA and scale * error <= _TOLERANCE:
            break
        if width <= _NARROWEST * tau + TINY:
            if math.isnan(area):
                return math.nan, False, panel
            break
        panel = 0.5 * width
    if level < area:
        return 0.5 * width * (_solve(work, at, level / scale) + 1.0), True, panel
    if width == panel:
        panel *= 2.0
    return width, False, panel
