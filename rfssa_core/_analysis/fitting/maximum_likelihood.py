"""Find the maximum of the likelihood, and its confidence intervals.

1. Climb roughly from a few starts that lie far apart, on the coarsest basis. For a long record, a pilot sample does.
2. Climb precisely from the best of those maxima, on a basis that a finer one confirms.
3. Follow each parameter's profile to the ends of its interval. If one finds a higher point, go back to step 2.

All tolerances are in units of the log-likelihood.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.progress import announce
from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats

from .estimate import Estimate, bound_notes
from .newton import Search, minimise, newton_step
from .objective import Objective, Point
from .problem import Problem
from .profiles import BetterPointError, Profile
from .standard_errors import limits_in_words

_ROUGH_TOLERANCE = 0.02
_FINAL_TOLERANCE = 1e-3

_FAR_APART = 2  # Two starts may lie under different maxima if some parameter differs by this much on its axis.
_SAME_MAXIMUM = 0.5  # A climb that comes this near to a known maximum will end there.
_PARAMETERS_PER_CLIMB = 3  # One more climb is made for each three parameters in which the starts differ.

# A start is on a known maximum's slope if the likelihood rises by this much between each of these shares of the way.
_CLEAR_RISE = 1
_ALONG_THE_SLOPE = (0, 1 / 3, 2 / 3)

# A maximum this far below the best may yet be the higher one on a finer basis. A climb is given up if ten more steps
# like its last would not bring it that near.
_CONTENDER_GAP = 10
_HOPED_FOR_STEPS = 10

# A pilot sample has about this many chunks, and must be a small part of the whole. Its maxima are used only if it fixes
# every parameter to within this standard error, on its axis. Otherwise it may have missed something rare.
_PILOT_CHUNKS = 3
_LEAST_STRIDE = 4
_LARGEST_PILOT_ERROR = 1.0
_WELL_FIXED = 0.5  # With standard errors under this, a maximum is no flat one.

# A basis is fine enough if the next changes the likelihood by less than the first of these. Beyond the second, the fit
# has not converged.
_BASIS_TOLERANCE = 0.02
_BASIS_LIMIT = 0.5
_SHORT_CLIMB = 0.05  # Over so short a distance, the error of a basis hardly changes.

_MOST_RESTARTS = 3

# If recalibrating an iterated likelihood changes it by more than this, the climb goes on, up to so many times.
_SETTLED = 0.5
_MOST_RECALIBRATIONS = 4


class Maximum(NamedTuple):
    problem: Problem
    estimate: Estimate
    search: Search


def estimate(problem: Problem, confidence: float | None, quick: bool = False) -> Estimate:
    """Return the maximum, with intervals if a ``confidence`` is given. ``quick`` tries only the preferred starts."""
    best = maximum(problem, quick)
    return best.estimate if confidence is None else _with_profiles(problem, best, confidence)


def maximum(problem: Problem, quick: bool = False) -> Maximum:
    announce(f"fitting {problem.name}")
    refined = [_refine(problem, peak) for peak in _rough_maxima(problem, quick)]
    # The preferred start comes first, and wins a tie.
    tie = _ROUGH_TOLERANCE if problem.preferred_starts() else 0.0
    lowest_cost = min(each.search.value for each in refined)
    best = next(each for each in refined if each.search.value <= lowest_cost + tie)
    if best.search.value == math.inf:
        raise ValueError(
            f"the {problem.name} model gives these data no likelihood that can be computed. Check the fixed "
            "values and the unit, and leave out any far outlier with max_time."
        )
    if best.estimate.molecules is not None:  # The record still holds those of the last maximum that was refined.
        problem.records[None].resume(best.estimate.molecules)
    return best


def maximum_near(problem: Problem, neighbour: Maximum) -> Maximum:
    """Climb roughly from the maximum of a model that shares most parameters with this one, and borrow its curvature.

    That takes a small part of a whole search. The result serves to compare models, and ``polished`` completes it.
    """
    announce(f"fitting {problem.name}")
    objective = Objective(problem, problem.free, problem.sizes[0])
    bounds = problem.bounds(problem.free)
    molecules = neighbour.estimate.molecules
    is_alike = (
        problem.data is neighbour.problem.data and problem.request.allow_for == neighbour.problem.request.allow_for
    )
    if molecules is not None and is_alike:
        problem.records[None].resume(molecules)
    own = problem.values(problem.free, problem.starts()[0])
    point = objective.at(problem.point(own | neighbour.estimate.params, problem.free).clip(*bounds))

    curvature = None
    if is_alike and neighbour.search.curvature is not None:
        curvature = objective.extended_curvature(point, neighbour.problem.free, neighbour.search.curvature)
    search = minimise(objective, Search(point, curvature), bounds, _ROUGH_TOLERANCE, verify=False)
    if problem.is_iterated and not is_alike:
        search = minimise(objective, _recalibrated(objective, search), bounds, _ROUGH_TOLERANCE, verify=False)
    return _described(problem, search, objective.size, uncertainty=0.0)


def polished(rough: Maximum) -> Maximum:
    return _refine(rough.problem, rough.search)


def with_intervals(problem: Problem, found: Estimate, confidence: float) -> Estimate:
    """Return an estimate with its intervals at this level."""
    return _with_profiles(problem, _refine_from(problem, found.params), confidence)


def _rough_maxima(problem: Problem, quick: bool) -> list[Search]:
    """Return where precise climbs should start, on the coarsest basis."""
    whole = Objective(problem, problem.free, problem.sizes[0])
    stride = min(len(record.parts) for record in problem.records.values()) // _PILOT_CHUNKS
    if stride < _LEAST_STRIDE or not problem.free:
        return _climb_from_starts(whole, quick)
    peaks = _climb_from_starts(Objective(problem, problem.free, problem.sizes[0], stride), quick)
    if _fixes_every_parameter(problem, min(peaks, key=lambda peak: peak.value), _LARGEST_PILOT_ERROR):
        share = np.mean([record.share(stride) for record in problem.records.values()])
        return [Search(whole.at(peak.x), peak.curvature / share) for peak in peaks if peak.curvature is not None]
    return _climb_from_starts(whole, quick)


def _fixes_every_parameter(problem: Problem, peak: Search, error: float) -> bool:
    if not peak.converged or peak.curvature is None:
        return False
    needed = [name not in problem.may_vanish for name in problem.free]
    return bool(np.all(np.linalg.eigvalsh(peak.curvature[needed][:, needed]) > error**-2))


def _climb_from_starts(objective: Objective, quick: bool) -> list[Search]:
    bounds = objective.problem.bounds(objective.names)
    peaks: list[Search] = []

    def is_hopeless(x: Floats, value: float, gain: float) -> bool:
        for peak in peaks:
            if np.all(np.abs(x - peak.x) <= _SAME_MAXIMUM) and not value < peak.value - _ROUGH_TOLERANCE:
                return True
            if value - _HOPED_FOR_STEPS * gain > peak.value + _CONTENDER_GAP:
                return True
        return False

    for x in objective.problem.preferred_starts() if quick else _distant_starts(objective):
        # A grid of starts has been screened as a whole. Scattered ones are worth a climb for where it may stray.
        if not objective.problem.preferred_starts() and any(_is_on_its_slope(objective, x, peak) for peak in peaks):
            continue
        peak = minimise(objective, Search(objective.at(x)), bounds, _ROUGH_TOLERANCE, give_up=is_hopeless)
        if not is_hopeless(peak.x, peak.value, gain=0):
            peaks.append(peak)
            # Where the states are as good as seen, nothing is hidden that could make a second maximum.
            known = objective.information(peak.x) if x.size and peak.converged else None
            if known and known.is_exact:
                break
    lowest_cost = min(peak.value for peak in peaks)
    return [peak for peak in peaks if peak.value <= lowest_cost + _CONTENDER_GAP]


def _is_on_its_slope(objective: Objective, x: Floats, peak: Search) -> bool:
    """Return whether the likelihood rises all along the straight line from a start to a known maximum."""
    if not _fixes_every_parameter(objective.problem, peak, _WELL_FIXED):  # A flat maximum often has neighbours.
        return False
    costs = [objective.value(x + share * (peak.x - x)) for share in _ALONG_THE_SLOPE]
    return bool(np.all(np.diff([*costs, peak.value]) < -_CLEAR_RISE))


def _distant_starts(objective: Objective) -> Iterator[Floats]:
    """Yield the preferred or the best start, and then the best of those that lie far from all before them."""
    chosen = list(objective.problem.preferred_starts())
    yield from chosen
    starts = objective.problem.starts()
    most = len(chosen) + 1 + np.count_nonzero(np.ptp(starts, axis=0)) // _PARAMETERS_PER_CLIMB

    def is_distant(start: Floats) -> bool:
        return all(np.any(np.abs(start - x) > _FAR_APART) for x in chosen)

    starts = list(filter(is_distant, starts))
    for start in sorted(starts, key=objective.value) if len(starts) > 1 else starts:
        if len(chosen) < most and is_distant(start):
            chosen.append(start)
            yield start


def _refine_from(problem: Problem, values: Values) -> Maximum:
    x = problem.point(values, problem.free).clip(*problem.bounds(problem.free))
    return _refine(problem, Search(Objective(problem, problem.free, problem.sizes[0]).at(x)))


def _refine(problem: Problem, rough: Search) -> Maximum:
    if problem.is_iterated:
        rough = _recalibrated(Objective(problem, problem.free, problem.sizes[0]), rough)
    search, size, uncertainty = _climb_on_confirmed_basis(problem, rough)
    if problem.is_iterated:
        search = _climb_until_settled(Objective(problem, problem.free, size), search)
    values = problem.values(problem.free, search.x)
    standard = problem.standard_form(values)
    if standard != values:
        return _refine_from(problem, standard)
    return _described(problem, search, size, uncertainty)


def _described(problem: Problem, search: Search, size: int, uncertainty: float) -> Maximum:
    values = problem.values(problem.free, search.x)
    is_resolved = uncertainty < _BASIS_LIMIT
    notes = []
    if not search.converged:
        notes.append("the search for the maximum did not converge")
    if not is_resolved:
        notes.append(f"the likelihood did not converge with resolution: it is uncertain by about {uncertainty:.2g}")
    notes += bound_notes(problem, search.x)
    if search.value < math.inf:
        notes += problem.doubts(values, size)
    found = Estimate(values, -search.value, size, converged=search.converged and is_resolved, notes=notes)
    if problem.is_iterated:
        found.molecules = problem.records[None].own_parameters()
    return Maximum(problem, found, search)


def _recalibrated(objective: Objective, search: Search) -> Search:
    if search.value == math.inf:
        return search
    problem = objective.problem
    chains = problem.chains(problem.values(objective.names, search.x), objective.size)
    for level, record in problem.records.items():
        record.recalibrate(chains[level])
    return search._replace(point=objective.at(search.x))


def _climb_until_settled(objective: Objective, search: Search) -> Search:
    for _ in range(_MOST_RECALIBRATIONS):
        recalibrated = _recalibrated(objective, search)
        if not abs(recalibrated.value - search.value) > _SETTLED:
            return recalibrated
        search = _climb_precisely(objective, recalibrated)
    return _recalibrated(objective, search)


def _climb_on_confirmed_basis(problem: Problem, search: Search) -> tuple[Search, int, float]:
    """Return the minimum, the size of its basis, and by how much the last two bases that were compared differ.

    ``search`` is on the coarsest basis.
    """
    objectives = [Objective(problem, problem.free, size) for size in problem.sizes]

    point = search.point
    uncertainty = 0.0
    for objective, finer in itertools.pairwise(objectives):
        # The two must agree both before and after the climb.
        finer_point = finer.at(search.x)
        uncertainty = _disagreement(point, finer_point, search.curvature)
        if uncertainty < _BASIS_TOLERANCE:
            before = search.x
            search = _climb_precisely(objective, search._replace(point=point))
            if np.any(np.abs(search.x - before) > _SHORT_CLIMB):
                finer_point = finer.at(search.x)
                uncertainty = _disagreement(search.point, finer_point, search.curvature)
            if uncertainty < _BASIS_TOLERANCE:
                return search, objective.size, uncertainty
            if not np.array_equal(finer_point.x, search.x):
                finer_point = finer.at(search.x)
        if not uncertainty < _BASIS_LIMIT:  # The curvature on so poor a basis may be far too steep.
            search = search._replace(measured_at=None)
        point = finer_point
    return _climb_precisely(objectives[-1], search._replace(point=point)), problem.sizes[-1], uncertainty


def _disagreement(coarse: Point, fine: Point, curvature: Floats | None) -> float:
    """Return how far two bases differ about the likelihood. Their values may cross by chance, so slopes count too."""
    difference = abs(fine.value - coarse.value)
    if curvature is None or not math.isfinite(difference):
        return difference
    tilt = Point(np.zeros(fine.x.size), 0.0, fine.gradient - coarse.gradient)
    step = newton_step(tilt, curvature, np.outer([-1, 1], np.full(fine.x.size, math.inf)), radius=1)
    return max(difference, -float(tilt.gradient @ step) / 2)


def _climb_precisely(objective: Objective, start: Search) -> Search:
    """Climb, and then take the step that was too small to go on for. It costs one value, and adds digits."""
    bounds = objective.problem.bounds(objective.names)
    search = minimise(objective, start, bounds, _FINAL_TOLERANCE)
    if not search.converged or not search.x.size:
        return search
    assert search.curvature is not None
    step = newton_step(search.point, search.curvature, bounds)
    x = (search.x + step).clip(*bounds)
    value = objective.value(x)
    if not value < search.value:
        return search
    return search._replace(point=Point(x, value, search.point.gradient + search.curvature @ step))


def _with_profiles(problem: Problem, best: Maximum, confidence: float) -> Estimate:
    for restarts in range(_MOST_RESTARTS + 1):
        found = best.estimate
        found.confidence = confidence
        try:
            for name in problem.names:
                if name in problem.coordinates(including=name):
                    announce(f"finding the confidence interval of {name}")
                    profile = Profile(problem, found, name, best.search.curvature, strict=restarts < _MOST_RESTARTS)
                    _add_interval(problem, found, profile)
            break
        except BetterPointError as better:
            best = _refine_from(problem, better.values)
    return found


def _add_interval(problem: Problem, found: Estimate, profile: Profile) -> None:
    name = profile.name
    low = profile.interval_end(-1, found.confidence)
    high = profile.interval_end(1, found.confidence)
    axis = problem.axis(name)
    found.intervals[name] = float(axis.value(low)), float(axis.value(high))
    if (math.isinf(low) or math.isinf(high)) and name not in problem.may_vanish:
        found.notes.append(f"the likelihood is flat in {name}: the data give {limits_in_words(low, high)}")
