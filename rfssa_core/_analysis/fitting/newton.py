"""Minimise a costly function of a few variables in a box, and keep its curvature.

This is a quasi-Newton method with a trust region (Nocedal and Wright, Numerical Optimization, chapter 6):

1. Measure the curvature at the start, unless it is given or the data's information can stand for it.
2. Take Newton's step, damped to a radius. Widen the radius if the cost falls as predicted, and narrow it if not.
3. Correct the curvature by the change in the gradient, and go back to step 2.
4. When a step promises too little, measure the curvature again. Stop if it still does.

scipy's methods with bounds neither start from a known curvature nor return it, and the profiles live on that.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats

from .objective import Objective, Point

_MOST_ITERATIONS = 300

# A step may be at most one radius long, along each axis of the curvature.
_FIRST_RADIUS = 2.0
_LARGEST_RADIUS = 4.0
_SMALLEST_RADIUS = 1e-9

# If no step helps, the search has still converged as long as the slope promises less than this.
_NEGLIGIBLE_GAIN = 0.05

_NEARBY = 0.1  # A curvature that was measured within this distance counts as measured here.
_MOST_FAILURES = 2  # After so many steps in a row that gain nothing, a corrected curvature is measured anew.


class Search(NamedTuple):
    """Where a search stands. It can be handed to ``minimise`` again, to go on."""

    point: Point
    curvature: Floats | None = None
    measured_at: Floats | None = None  # This is where the curvature was last measured.
    converged: bool = False

    @property
    def x(self) -> Floats:
        return self.point.x

    @property
    def value(self) -> float:
        return self.point.value


def minimise(
    objective: Objective,
    search: Search,
    bounds: Floats,
    tolerance: float,
    verify: bool = True,
    give_up: Callable[[Floats, float, float], bool] | None = None,
) -> Search:
    """Take steps until the next would gain less than ``tolerance``. Without ``verify``, step 4 is left out.

    A variable whose two bounds are equal is held. After each step that gains, ``give_up`` is asked with the point, its
    cost, and what that step gained or the next one promises, whichever is more.
    """
    point, curvature, measured_at, _ = search
    if not point.x.size or point.value == math.inf:
        return Search(point, np.eye(point.x.size), converged=point.value < math.inf)
    radius = _FIRST_RADIUS
    failures = 0
    gain = math.inf
    known = objective.information(point.x) if verify or curvature is None else None
    if known and (known.is_exact or curvature is None):
        curvature = known.curvature
        measured_at = point.x if known.is_exact else None
    must_measure = curvature is None
    for _ in range(_MOST_ITERATIONS):
        if must_measure:
            known = objective.information(point.x)
            measured = known.curvature if known and known.is_exact else objective.curvature(point, curvature)
            if measured is None:
                break
            curvature = measured
            measured_at = point.x
        assert curvature is not None
        is_measured = measured_at is not None and np.abs(point.x - measured_at).max() < _NEARBY

        step = newton_step(point, curvature, bounds, _LARGEST_RADIUS)
        promised = float(-point.gradient @ step) / 2
        if promised < tolerance:
            if is_measured or not verify:
                return Search(point, curvature, measured_at, converged=True)
            must_measure = True
            continue
        if give_up and give_up(point.x, point.value, max(gain, promised)):
            break
        if radius < _SMALLEST_RADIUS:
            return Search(point, curvature, measured_at, converged=promised < _NEGLIGIBLE_GAIN)
        if radius < _LARGEST_RADIUS and np.abs(step).max() > radius / 4:
            step = newton_step(point, curvature, bounds, radius)

        trial = objective.at((point.x + step).clip(*bounds))
        length = math.sqrt(step @ step)
        if trial.value < point.value:
            gain = point.value - trial.value
            curvature = _corrected(curvature, trial.x - point.x, trial.gradient - point.gradient)
            is_as_predicted = gain > float(-point.gradient @ step) / 8
            radius = min(max(radius, 3 * length), _LARGEST_RADIUS) if is_as_predicted else min(radius, length)
            point = trial
            failures = 0
        else:
            if trial.value < point.value + 4 * promised:
                curvature = _corrected(curvature, trial.x - point.x, trial.gradient - point.gradient)
            radius = min(radius, length) / 2
            failures += 1
        must_measure = failures >= _MOST_FAILURES and not is_measured
    return Search(point, np.eye(point.x.size) if curvature is None else curvature, measured_at)


def newton_step(point: Point, curvature: Floats, bounds: Floats, radius: float = _LARGEST_RADIUS) -> Floats:
    """Return Newton's step, damped to the radius, with the variables that press on a bound held there."""
    x, _, gradient = point
    below = x - bounds[0]
    above = bounds[1] - x
    on_lower = below < 1e-9  # A point within rounding of a bound counts as on it.
    on_upper = above < 1e-9
    free = ~np.where(gradient > 0, on_lower, on_upper)
    step = np.zeros(x.size)
    while free.any():
        eigenvalues, directions = np.linalg.eigh(curvature[free][:, free])
        slopes = gradient[free] @ directions
        step[free] = directions @ (-slopes / (np.hypot(eigenvalues, slopes / radius) + 1e-9))
        pressing = free & np.where(step < 0, on_lower, on_upper)
        if not pressing.any():
            room = np.where(step > 0, above, below) + 1e-12
            return step / max(1, (np.abs(step) / room).max())
        free &= ~pressing
        step[:] = 0
    return step


def _corrected(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Return the nearest curvature that explains this change of the gradient, by the update of BFGS."""
    eigenvalues, directions = np.linalg.eigh(curvature)
    if eigenvalues[0] < 0:  # The steps have used its absolute values too.
        curvature = (directions * np.abs(eigenvalues)) @ directions.T
    expected = curvature @ step
    bend = expected @ step
    if not bend > 0:
        return curvature
    if change @ step < 0.1 * bend:  # Powell's damping keeps it positive.
        share = 0.9 * bend / (bend - change @ step)
        change = share * change + (1 - share) * expected
    return curvature + change[:, None] * change / (change @ step) - expected[:, None] * expected / bend
