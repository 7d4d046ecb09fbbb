"""The profile likelihood: the likelihood along one parameter, with the others at their best."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import TINY, Floats

from .estimate import Estimate
from .newton import Search, minimise, newton_step
from .objective import Objective
from .problem import Problem

# A profile that has fallen by z²/2 marks the end of a confidence interval, where z is the normal quantile. Within the
# first of these shares of z, the end is found by extrapolation. Within the second, the profile's slope must agree that
# it is nearly a parabola.
_Z_TOLERANCE = 0.015
_Z_REACH = 0.1
_SLOPE_TOLERANCE = 0.25
_MOST_TRIES = 30

# These limit the distances on the parameter's axis: the first, and how much each later one may add and multiply.
_LONGEST_FIRST = 1.5
_MOST_ADDED = 3
_MOST_MULTIPLIED = 2.5

_TOLERANCE = 0.01  # The other parameters are fitted to this much of the log-likelihood, and the rest is predicted.
_HIGHER = 0.05  # A point this far above the maximum shows that it was only a local one.
_LEAST_CURVATURE = 0.3  # Adding this lets a flat direction be entered by moderate steps.
_LONG_EXTRAPOLATION = 0.3  # Beyond this distance, following the slope may overshoot a ridge that bends.


class BetterPointError(Exception):
    """A profile has climbed above the maximum, at these ``values``."""

    def __init__(self, values: Values) -> None:
        super().__init__()
        self.values = values


class _Visit(NamedTuple):
    x: Floats
    curvature: Floats


class Height(NamedTuple):
    fall: float  # The log-likelihood is this far below its maximum.
    slope: float  # The fall grows at this rate along the parameter's axis.


class _Bracket(NamedTuple):
    distance: float
    z: float


class Profile:
    """The profile of one parameter. ``centre`` and ``limits`` are its best position and its bounds, on its axis.

    ``curvature`` is that of the problem's free parameters at the maximum, if it is known. A ``strict`` profile raises
    ``BetterPointError`` if it finds a higher point.
    """

    def __init__(
        self, problem: Problem, best: Estimate, name: str, curvature: Floats | None = None, strict: bool = False
    ) -> None:
        self.name = name
        self._problem = problem
        self._highest = best.log_likelihood or 0.0
        self._strict = strict
        self._names = problem.coordinates(including=name)
        self._index = self._names.index(name)
        self._objective = Objective(problem, self._names, best.size)

        x = problem.point(best.params, self._names)
        lower, upper = problem.bounds(self._names)
        self._bounds = np.array([np.minimum(lower, x), np.maximum(upper, x)])
        self.centre = x[self._index]
        self.limits = self._bounds[:, self._index]

        if curvature is None or self._names != problem.free:
            curvature = self._objective.curvature_afresh(x)
        if curvature is None:
            curvature = problem.count * np.eye(x.size)
        eigenvalues, directions = np.linalg.eigh(curvature)
        covariance = (directions / (np.abs(eigenvalues) + _LEAST_CURVATURE)) @ directions.T
        self._standard_error = math.sqrt(covariance[self._index, self._index])
        self._tangent = covariance[self._index] / self._standard_error**2
        self._visited = {self.centre: _Visit(x, curvature)}

    def at(self, position: float) -> Height:
        """Return the profile with the parameter held at this position on its axis."""
        nearest, *farther = sorted(self._visited, key=lambda visited: abs(visited - position))
        known = self._visited[nearest]
        tangent = (self._visited[farther[0]].x - known.x) / (farther[0] - nearest) if farther else self._tangent
        bounds = self._bounds.copy()
        bounds[:, self._index] = position
        start = self._objective.at((known.x + tangent * (position - nearest)).clip(*bounds))
        is_far = abs(position - nearest) > _LONG_EXTRAPOLATION
        if is_far and self._objective.value(known.x.clip(*bounds)) < start.value:
            start = self._objective.at(known.x.clip(*bounds))
        # A curvature from the foot of a wall is far too steep elsewhere, and would end the search before it began.
        verify = self._problem.has_wall(self._names)
        found = minimise(self._objective, Search(start, known.curvature), bounds, _TOLERANCE, verify)
        fall = found.value + self._highest
        if self._strict and fall < -_HIGHER:
            raise BetterPointError(self._problem.values(self._names, found.x))
        if not found.converged:
            return Height(fall, math.nan)

        assert found.curvature is not None
        step = newton_step(found.point, found.curvature, bounds)
        self._visited[position] = _Visit(found.x + step, found.curvature)
        gradient = found.point.gradient
        return Height(fall + float(gradient @ step) / 2, (gradient + found.curvature @ step)[self._index])

    def interval_end(self, sign: int, confidence: float) -> float:
        """Return the end of the interval on one side. It is infinite if the profile stays flat up to the bound."""
        goal = NormalDist().inv_cdf((1 + confidence) / 2)
        room = abs(self.limits[1 if sign > 0 else 0] - self.centre)
        inside = _Bracket(0.0, 0.0)
        outside = None
        distance = min(goal * self._standard_error, room, _LONGEST_FIRST)
        for _ in range(_MOST_TRIES):
            fall, slope = self.at(self.centre + sign * distance)
            z = math.sqrt(2 * max(fall, 0))
            # For a parabola, z is proportional to the distance, and this power is 1.
            power = sign * slope * distance / (z**2 + TINY)
            if abs(z / goal - 1) < _Z_REACH and abs(power - 1) < _SLOPE_TOLERANCE:
                return self.centre + sign * distance * (goal / z) ** (1 / power)
            if abs(z / goal - 1) < _Z_TOLERANCE:
                return self.centre + sign * distance * goal / z
            if z > goal:
                outside = _Bracket(distance, z)
            elif distance >= room:
                return sign * math.inf
            else:
                inside = _Bracket(distance, z)
            if outside is None:
                distance = min(distance * goal / max(z, goal / _MOST_MULTIPLIED), distance + _MOST_ADDED, room)
            else:  # Interpolate, but keep clear of the ends, so that the bracket always shrinks.
                share = min(max((goal - inside.z) / (outside.z - inside.z), 0.15), 0.98)
                distance = inside.distance + (outside.distance - inside.distance) * share
        return self.centre + sign * distance
