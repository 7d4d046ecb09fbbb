"""Find the maximum of the likelihood, and its confidence intervals.

1. Climb roughly from a few starts that lie far apart, on the coarsest basis.
2. Climb precisely from the best of those maxima, on a basis that a finer one confirms.
3. Follow each parameter's profile to the ends of its interval. If one finds a higher point, go back to step 2.

All tolerances are in units of the log-likelihood.
"""

import functools
import itertools
import math

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats

from .estimate import Estimate, bound_notes
from .newton import Minimum, minimise
from .problem import Problem
from .profiles import BetterPointError, Profile

_ROUGH_TOLERANCE = 0.02
_FINAL_TOLERANCE = 1e-3

_FAR_APART = 2  # Two starts may lie under different maxima if some parameter differs by this much on its axis.
_SAME_MAXIMUM = 0.5  # A climb that comes this near to a known maximum will end there.
_PARAMETERS_PER_CLIMB = 3  # One more climb is made for each three parameters in which the starts differ.

# A maximum this far below the best may yet be the higher one on a finer basis. A climb is given up if ten more steps
# like its last would not bring it that near.
_CONTENDER_GAP = 10
_HOPED_FOR_STEPS = 10

# A basis is fine enough if the next changes the likelihood by less than the first of these. Beyond the second, the fit
# has not converged.
_BASIS_TOLERANCE = 0.02
_BASIS_LIMIT = 0.5

_MOST_RESTARTS = 3


def estimate(problem: Problem, intervals: bool, quick: bool = False) -> Estimate:
    """Return the maximum. With ``quick``, only the problem's preferred starts are tried."""
    refined = [_refine(problem, peak.x, peak.curvature) for peak in _rough_maxima(problem, quick)]
    # The preferred start comes first, and wins a tie.
    tie = _ROUGH_TOLERANCE if problem.preferred_starts() else 0.0
    lowest_cost = min(minimum.value for _, minimum in refined)
    found, minimum = next(pair for pair in refined if pair[1].value <= lowest_cost + tie)
    if minimum.value == math.inf:
        raise ValueError(
            f"the {problem.name} model gives these data no likelihood that can be computed. Check the fixed "
            "values and the unit, and leave out any far outlier with max_time."
        )
    return _with_profiles(problem, found, minimum) if intervals else found


def with_intervals(problem: Problem, found: Estimate) -> Estimate:
    """Return an estimate that was made without intervals, with them."""
    x = problem.point(found.params, problem.free)
    return _with_profiles(problem, *_refine(problem, x, _guessed_curvature(problem)))


def _guessed_curvature(problem: Problem) -> Floats:
    return problem.count * np.eye(len(problem.free))


def _rough_maxima(problem: Problem, quick: bool) -> list[Minimum]:
    cost = functools.partial(problem.cost, problem.free, problem.sizes[0])
    bounds = problem.bounds(problem.free)
    peaks: list[Minimum] = []

    def is_hopeless(x: Floats, value: float, gain: float) -> bool:
        for peak in peaks:
            if np.allclose(x, peak.x, rtol=0, atol=_SAME_MAXIMUM):
                return True
            if value - _HOPED_FOR_STEPS * gain > peak.value + _CONTENDER_GAP:
                return True
        return False

    starts = problem.preferred_starts() if quick else _distant_starts(problem, sorted(problem.starts(), key=cost))
    for x in starts:
        peak = minimise(cost, x, bounds, _guessed_curvature(problem), _ROUGH_TOLERANCE, give_up=is_hopeless)
        if not is_hopeless(peak.x, peak.value, gain=0):
            peaks.append(peak)
    lowest_cost = min(peak.value for peak in peaks)
    return [peak for peak in peaks if peak.value <= lowest_cost + _CONTENDER_GAP]


def _distant_starts(problem: Problem, best_first: list[Floats]) -> list[Floats]:
    """Return the preferred or the best start, and then the best of those that lie far from all before them."""
    preferred = problem.preferred_starts()
    varied = int(np.sum(np.ptp(best_first, axis=0) > 0))
    most = len(preferred) + 1 + varied // _PARAMETERS_PER_CLIMB
    chosen = preferred or best_first[:1]
    for start in best_first:
        if len(chosen) < most and all(np.any(np.abs(start - x) > _FAR_APART) for x in chosen):
            chosen.append(start)
    return chosen


def _refine(problem: Problem, x: Floats, curvature: Floats) -> tuple[Estimate, Minimum]:
    minimum, size, uncertainty = _climb_on_confirmed_basis(problem, x, curvature)
    values = problem.values(problem.free, minimum.x)
    standard = problem.standard_form(values)
    if standard != values:
        return _refine(problem, problem.point(standard, problem.free), _guessed_curvature(problem))

    is_resolved = uncertainty < _BASIS_LIMIT
    notes = []
    if not minimum.converged:
        notes.append("the search for the maximum did not converge")
    if not is_resolved:
        notes.append(f"the likelihood did not converge with resolution: it is uncertain by about {uncertainty:.2g}")
    notes += bound_notes(problem, minimum.x)
    if minimum.value < math.inf:
        notes += problem.doubts(values, size)
    found = Estimate(values, -minimum.value, size, converged=minimum.converged and is_resolved, notes=notes)
    return found, minimum


def _climb_on_confirmed_basis(problem: Problem, x: Floats, curvature: Floats) -> tuple[Minimum, int, float]:
    """Return the minimum, the size of its basis, and by how much the last two bases that were compared differ."""
    bounds = problem.bounds(problem.free)

    def climb(size: int, start: Floats, guess: Floats) -> Minimum:
        return minimise(functools.partial(problem.cost, problem.free, size), start, bounds, guess, _FINAL_TOLERANCE)

    uncertainty = 0.0
    for size, finer in itertools.pairwise(problem.sizes):
        # The two must agree both before and after the climb.
        uncertainty = abs(problem.cost(problem.free, finer, x) - problem.cost(problem.free, size, x))
        if not uncertainty < _BASIS_TOLERANCE:
            continue
        minimum = climb(size, x, curvature)
        uncertainty = abs(problem.cost(problem.free, finer, minimum.x) - minimum.value)
        if uncertainty < _BASIS_TOLERANCE:
            return minimum, size, uncertainty
        x = minimum.x
        curvature = minimum.curvature
    return climb(problem.sizes[-1], x, curvature), problem.sizes[-1], uncertainty


def _with_profiles(problem: Problem, found: Estimate, minimum: Minimum) -> Estimate:
    for restarts in range(_MOST_RESTARTS + 1):
        try:
            for name in problem.names:
                if name in problem.coordinates(including=name):
                    profile = Profile(problem, found, name, minimum.curvature, strict=restarts < _MOST_RESTARTS)
                    _add_interval(problem, found, profile)
            break
        except BetterPointError as better:
            found, minimum = _restart(problem, better.values, minimum.curvature)
    return found


def _restart(problem: Problem, values: Values, curvature: Floats) -> tuple[Estimate, Minimum]:
    x = problem.point(values, problem.free).clip(*problem.bounds(problem.free))
    return _refine(problem, x, curvature)


def _add_interval(problem: Problem, found: Estimate, profile: Profile) -> None:
    name = profile.name
    low = profile.interval_end(-1)
    high = profile.interval_end(1)
    axis = problem.axis(name)
    found.intervals[name] = float(axis.value(low)), float(axis.value(high))
    if (math.isfinite(low) and math.isfinite(high)) or name in problem.may_vanish:
        return
    if math.isfinite(low):
        limit = "only a lower limit"
    elif math.isfinite(high):
        limit = "only an upper limit"
    else:
        limit = "no limit on it"
    found.notes.append(f"the likelihood is flat in {name}: the data give {limit}")
