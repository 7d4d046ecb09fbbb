"""Minimise a costly function of a few variables in a box, and keep its curvature.

Likelihoods here have long, flat ridges beside steep walls. So differences are taken along the axes of the last
curvature, each with a step that suits it. scipy's methods use one step for all, and do not return the curvature.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats

Cost = Callable[[Floats], float]

_MOST_ITERATIONS = 60
_MOST_HALVINGS = 12

# A step may be at most one radius long, along each axis of the curvature. The radius adapts between iterations.
_FIRST_RADIUS = 2.0
_LARGEST_RADIUS = 4.0

# A difference is taken over this many standard errors, where the cost rises by 0.005, but no further than a limit.
_DIFFERENCE_IN_ERRORS = 0.1
_LONGEST_DIFFERENCE = 0.03

# If no step helps, the search has still converged as long as the slope promises less than this.
_NEGLIGIBLE_GAIN = 0.05

# With more variables than this, a new curvature costs so much that one which predicts well is kept. It does so if a
# step gains about half of what the slope alone promises.
_MOST_FOR_FRESH_CURVATURE = 5
_GOOD_RATIOS = (0.35, 0.65)


class Minimum(NamedTuple):
    x: Floats
    value: float
    curvature: Floats
    converged: bool


def minimise(
    cost: Cost,
    x: Floats,
    bounds: Floats,
    curvature: Floats,
    tolerance: float,
    trust_curvature: bool = False,
    give_up: Callable[[Floats, float, float], bool] | None = None,
) -> Minimum:
    """Take damped Newton steps until the next would gain less than ``tolerance``.

    ``curvature`` is a first guess. With ``trust_curvature``, it is kept for as long as it predicts well. After each
    step, ``give_up`` is asked with the point, its cost, and what the step gained.
    """
    value = cost(x)
    if not x.size or value == math.inf:
        return Minimum(x, value, curvature, converged=value < math.inf)
    radius = _FIRST_RADIUS
    just_inside = bounds + 1e-9 * np.array([[1], [-1]])  # A point within rounding of a bound counts as on it.
    for _ in range(_MOST_ITERATIONS):
        derivatives = _derivatives(cost, x, value, curvature, renew=not trust_curvature)
        if derivatives is None:
            break
        gradient, curvature = derivatives
        if -gradient @ _step(x, gradient, curvature, just_inside, _LARGEST_RADIUS) < 2 * tolerance:
            return Minimum(x, value, curvature, converged=True)

        descent = _descend(cost, x, value, gradient, curvature, bounds, radius)
        if descent is None and trust_curvature:
            trust_curvature = False
            radius = _FIRST_RADIUS
            continue
        if descent is None:
            promised = float(-gradient @ _step(x, gradient, curvature, bounds, 1.0))
            return Minimum(x, value, curvature, converged=promised < _NEGLIGIBLE_GAIN)

        gain = value - descent.value
        ratio = gain / -float(gradient @ descent.step)
        predicted_well = descent.halvings == 0 and _GOOD_RATIOS[0] < ratio < _GOOD_RATIOS[1]
        trust_curvature = predicted_well and (trust_curvature or x.size > _MOST_FOR_FRESH_CURVATURE)
        radius = min(2 * radius / 2**descent.halvings, _LARGEST_RADIUS)
        x = descent.x
        value = descent.value
        if give_up and give_up(x, value, gain):
            break
    return Minimum(x, value, curvature, converged=False)


class _Descent(NamedTuple):
    x: Floats
    value: float
    step: Floats
    halvings: int


def _descend(
    cost: Cost, x: Floats, value: float, gradient: Floats, curvature: Floats, bounds: Floats, radius: float
) -> _Descent | None:
    """Halve both the radius and the step until the cost falls. Return None if it never does."""
    for halvings in range(_MOST_HALVINGS):
        step = _step(x, gradient, curvature, bounds, radius / 2**halvings) * 0.5**halvings
        moved = (x + step).clip(*bounds)
        trial = cost(moved)
        if trial < value:
            return _Descent(moved, trial, step, halvings)
    return None


def _derivatives(cost: Cost, x: Floats, value: float, curvature: Floats, renew: bool) -> tuple[Floats, Floats] | None:
    """Return the gradient and the curvature, or None if the cost is infinite nearby.

    The curvature is computed anew only with ``renew``.
    """
    eigenvalues, directions = np.linalg.eigh(curvature)
    lengths = np.minimum(_DIFFERENCE_IN_ERRORS / np.sqrt(np.abs(eigenvalues) + 1e-9), _LONGEST_DIFFERENCE)
    for shrinkage in (1, 0.1, 0.01):
        axes = directions * lengths * shrinkage
        ahead = np.array([cost(x + axis) for axis in axes.T])
        behind = np.array([cost(x - axis) for axis in axes.T])
        if not np.isfinite(ahead + behind).all():
            continue
        from_axes = np.linalg.inv(axes)
        gradient = (ahead - behind) / 2 @ from_axes
        if not renew:
            return gradient, curvature
        second = np.diag(ahead + behind - 2 * value)
        for i, j in itertools.combinations(range(x.size), 2):
            second[i, j] = second[j, i] = cost(x + axes[:, i] + axes[:, j]) - ahead[i] - ahead[j] + value
        if np.isfinite(second).all():
            return gradient, from_axes.T @ second @ from_axes
    return None


def _step(x: Floats, gradient: Floats, curvature: Floats, bounds: Floats, radius: float) -> Floats:
    """Return Newton's step, damped to the radius, with the variables that press on a bound held there."""
    lower, upper = bounds
    free = np.ones(x.size, dtype=bool)
    while free.any():
        eigenvalues, directions = np.linalg.eigh(curvature[np.ix_(free, free)])
        slopes = gradient[free] @ directions
        step = np.zeros(x.size)
        step[free] = -directions @ (slopes / (np.abs(eigenvalues) + np.abs(slopes) / radius + 1e-9))
        pressing = ((x <= lower) & (step < 0)) | ((x >= upper) & (step > 0))
        if not pressing.any():
            room = np.where(step > 0, upper - x, x - lower) + 1e-12
            return step / max(1, (np.abs(step) / room).max())
        free &= ~pressing
    return np.zeros(x.size)
