"""The profile likelihood: the likelihood along one parameter, with the others at their best."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats

from .estimate import Estimate
from .newton import minimise
from .problem import Problem

# A profile that has fallen by z²/2 marks the end of a 95% confidence interval, for this z. The search for that point
# stops within a tolerance of it.
_Z = 1.959963984540054
_Z_TOLERANCE = 0.03
_MOST_TRIES = 30

# These limit the distances on the parameter's axis: the first, and how much each later one may add and multiply.
_LONGEST_FIRST = 1.5
_MOST_ADDED = 3
_MOST_MULTIPLIED = 2.5

_TOLERANCE = 0.003  # The other parameters are fitted to this much of the log-likelihood.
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
    curvature: Floats  # This is in the other parameters.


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
        self._others = np.array(self._names) != name
        self._cost = functools.partial(problem.cost, self._names, best.size)

        x = problem.point(best.params, self._names)
        lower, upper = problem.bounds(self._names)
        self._bounds = np.array([np.minimum(lower, x), np.maximum(upper, x)])
        self.centre = x[self._index]
        self.limits = self._bounds[:, self._index]

        if curvature is None or self._names != problem.free:
            curvature = self._measure_curvature(x)
        eigenvalues, directions = np.linalg.eigh(curvature)
        covariance = (directions / (np.abs(eigenvalues) + _LEAST_CURVATURE)) @ directions.T
        self._standard_error = math.sqrt(covariance[self._index, self._index])
        self._tangent = covariance[self._index] / self._standard_error**2
        self._visited = {self.centre: _Visit(x, curvature[np.ix_(self._others, self._others)])}

    def fall(self, position: float) -> float:
        """Return how far the log-likelihood falls when the parameter is held at this position on its axis."""
        nearest, *farther = sorted(self._visited, key=lambda visited: abs(visited - position))
        known = self._visited[nearest]
        slope = (self._visited[farther[0]].x - known.x) / (farther[0] - nearest) if farther else self._tangent
        point = (known.x + slope * (position - nearest)).clip(*self._bounds)
        point[self._index] = position

        def cost(others: Floats) -> float:
            point[self._others] = others
            return self._cost(point)

        start = point[self._others]
        if abs(position - nearest) > _LONG_EXTRAPOLATION:
            start = min(start, known.x[self._others], key=cost)
        found = minimise(cost, start, self._bounds[:, self._others], known.curvature, _TOLERANCE, trust_curvature=True)
        point[self._others] = found.x
        fall = found.value + self._highest
        if fall < math.inf:
            self._visited[position] = _Visit(point, found.curvature)
        if self._strict and fall < -_HIGHER:
            raise BetterPointError(self._problem.values(self._names, point))
        return fall

    def interval_end(self, sign: int) -> float:
        """Return the end of the 95% interval on one side. It is infinite if the profile stays flat up to the bound."""
        room = abs(self.limits[1 if sign > 0 else 0] - self.centre)
        inside = _Bracket(0.0, 0.0)
        outside = None
        distance = min(_Z * self._standard_error, room, _LONGEST_FIRST)
        for _ in range(_MOST_TRIES):
            # For a parabola, z is proportional to the distance.
            z = math.sqrt(2 * max(self.fall(self.centre + sign * distance), 0))
            if abs(z - _Z) < _Z_TOLERANCE:
                return self.centre + sign * distance * _Z / z
            if z > _Z:
                outside = _Bracket(distance, z)
            elif distance >= room:
                return sign * math.inf
            else:
                inside = _Bracket(distance, z)
            if outside is None:
                distance = min(distance * _Z / max(z, _Z / _MOST_MULTIPLIED), distance + _MOST_ADDED, room)
            else:  # Interpolate, but keep clear of the ends, so that the bracket always shrinks.
                share = min(max((_Z - inside.z) / (outside.z - inside.z), 0.15), 0.98)
                distance = inside.distance + (outside.distance - inside.distance) * share
        return self.centre + sign * distance

    def _measure_curvature(self, x: Floats) -> Floats:
        """Measure it twice, since the first only shows which differences suit. An infinite tolerance takes no step."""
        curvature = self._problem.count * np.eye(x.size)
        for _ in range(2):
            curvature = minimise(self._cost, x, self._bounds, curvature, tolerance=math.inf).curvature
        return curvature
