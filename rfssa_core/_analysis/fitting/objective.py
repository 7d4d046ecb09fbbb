"""What a search minimises: minus the log-likelihood, with its exact gradient and its curvature."""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.base import Chain
from rfssa_core._analysis.progress import count_step
from rfssa_core._analysis.request import Level
from rfssa_core._base.arrays import Floats
from rfssa_core._numerics import dual

from .problem import Problem


class _Differences(NamedTuple):
    """The curvature comes from differences of the gradient, over these distances."""

    in_errors: float  # This is in standard errors.
    longest: float
    unguided: float  # This serves while the errors are not yet known.


_FOR_EXACT_GRADIENTS = _Differences(in_errors=0.01, longest=1e-3, unguided=1e-5)
_FOR_ITERATED_GRADIENTS = _Differences(in_errors=0.2, longest=0.02, unguided=1e-3)  # These have fewer digits.


class Point(NamedTuple):
    x: Floats
    value: float  # This is infinite where it cannot be computed.
    gradient: Floats


class Information(NamedTuple):
    curvature: Floats
    is_exact: bool  # Otherwise it is too steep, and serves only to start a search.


class Objective:
    """The cost as a function of the positions of these parameters, with bases of this size.

    With a ``stride``, only every so many chunks of the data count.
    """

    def __init__(self, problem: Problem, names: list[str], size: int, stride: int = 1) -> None:
        self.problem = problem
        self.names = names
        self.size = size
        self._stride = stride
        self._latest_chains: tuple[bytes, dict[Level, Chain]] = (b"", {})

    @np.errstate(all="ignore")
    def value(self, x: Floats) -> float:
        count_step()
        values = self.problem.values(self.names, x)
        try:
            chains = self.problem.chains(values, self.size)
            cost = self.problem.penalty(values)
            for level, record in self.problem.records.items():
                cost -= record.log_likelihood(chains[level], self._stride)
        except (np.linalg.LinAlgError, ValueError):
            return math.inf
        return float(cost) if math.isfinite(cost) else math.inf

    @np.errstate(all="ignore")
    def at(self, x: Floats) -> Point:
        """Return the value and the gradient."""
        gradient = np.zeros(x.size)
        if not x.size:
            return Point(x, self.value(x), gradient)
        count_step()
        values = self.problem.values(self.names, dual.variables(x))
        try:
            chains = self.problem.chains(values, self.size)
            penalty = self.problem.penalty(values)
            cost = dual.value_of(penalty)
            gradient += dual.slopes_through(penalty, np.ones(1))
            for level, record in self.problem.records.items():
                log_likelihood, slopes = record.log_likelihood_and_slopes(chains[level], self._stride)
                cost -= log_likelihood
                gradient -= slopes
        except (np.linalg.LinAlgError, ValueError):
            return Point(x, math.inf, gradient)
        self._latest_chains = x.tobytes(), chains
        return Point(x, float(cost) if math.isfinite(cost + gradient.sum()) else math.inf, gradient)

    @np.errstate(all="ignore")
    def information(self, x: Floats) -> Information | None:
        """Return what the records know of the curvature without a pass over the data."""
        key, chains = self._latest_chains
        if key != x.tobytes():
            chains = self.problem.chains(self.problem.values(self.names, dual.variables(x)), self.size)
        total = np.zeros((x.size, x.size))
        for level, record in self.problem.records.items():
            information = record.information(chains[level])
            if information is None or not np.isfinite(information).all():
                return None
            total += information * record.share(self._stride)
        is_exact = all(record.shows_states(chains[level]) for level, record in self.problem.records.items())
        return Information(total, is_exact)

    def curvature(self, point: Point, guess: Floats | None = None, central: bool = False) -> Floats | None:
        """Return the matrix of second derivatives, or None if the cost is infinite nearby.

        Likelihoods here have long, flat ridges beside steep walls. So the differences are taken along the axes of the
        guess, each over a length that suits it.
        """
        directions = np.eye(point.x.size)
        differences = _FOR_ITERATED_GRADIENTS if self.problem.is_iterated else _FOR_EXACT_GRADIENTS
        lengths = np.full(point.x.size, differences.unguided)
        if guess is not None:
            eigenvalues, directions = np.linalg.eigh(guess)
            lengths = np.minimum(differences.in_errors / np.sqrt(np.abs(eigenvalues) + 1e-9), differences.longest)
        changes = np.empty_like(directions)
        for i, axis in enumerate((directions * lengths).T):
            sides = {1: self.at(point.x + axis)}
            if central or sides[1].value == math.inf:
                sides[-1] = self.at(point.x - axis)
            found = [sign * (side.gradient - point.gradient) for sign, side in sides.items() if side.value < math.inf]
            if not found:
                return None
            changes[i] = sum(found) / (len(found) * lengths[i])
        # Of the two estimates of each cross term, the one from the shorter difference is the more exact.
        along_axes = changes @ directions * lengths**2
        along_axes = (along_axes + along_axes.T) / np.add.outer(lengths**2, lengths**2)
        return directions @ along_axes @ directions.T

    def extended_curvature(self, point: Point, known_names: list[str], known: Floats) -> Floats | None:
        """Return a curvature that is ``known`` among those parameters, and measured only along the others."""
        curvature = np.zeros((point.x.size, point.x.size))
        shared = [i for i, name in enumerate(self.names) if name in known_names]
        in_known = [known_names.index(self.names[i]) for i in shared]
        curvature[np.ix_(shared, shared)] = known[np.ix_(in_known, in_known)]
        length = _FOR_ITERATED_GRADIENTS.longest
        for i in np.setdiff1d(np.arange(point.x.size), shared):
            beside = self.at(point.x + length * np.eye(point.x.size)[i])
            if beside.value == math.inf:
                return None
            curvature[i] = curvature[:, i] = (beside.gradient - point.gradient) / length
        return curvature

    def curvature_afresh(self, x: Floats, central: bool = False) -> Floats | None:
        """Measure it with no guess. That takes two rounds, since the first only shows which differences suit."""
        point = self.at(x)
        return self.curvature(point, self.curvature(point), central)
