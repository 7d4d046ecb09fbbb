"""Standard errors and covariances, from the curvature of the likelihood at its maximum.

They describe the data only where the log-likelihood is nearly a parabola. So a parameter that is known only roughly is
checked against its profile, and gets a remark in place of a number if the two disagree.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._numerics import dual

from .estimate import USUAL_CONFIDENCE, Estimate, sides_on_bound
from .objective import Objective
from .problem import Problem

# A direction with less curvature than this is flat: along it, a parameter is uncertain by a factor of e¹⁰ or more.
_FLAT = 0.01
_ROUGH = 0.25  # A parameter with a larger standard error than this, on its axis, is checked against its profile.
_MOST_LOPSIDED = 2  # Each end of its confidence interval must lie within this factor of where the parabola puts it.

Interval = tuple[float, float]


class Errors(NamedTuple):
    """The covariance of the parameters that are not fixed. ``remarks`` says why some have no finite variance."""

    names: list[str]
    covariance: Floats
    remarks: dict[str, str]

    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.names, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def withhold(self, name: str, remark: str, variance: float = math.nan) -> None:
        i = self.names.index(name)
        self.covariance[i, :] = self.covariance[:, i] = math.nan
        self.covariance[i, i] = variance
        self.remarks[name] = remark


def propagated(problem: Problem, x: Floats, on_axes: Floats) -> Errors:
    """Carry a covariance of the free parameters' positions over to every parameter that follows from them."""
    values = problem.values(problem.free, dual.variables(x)) if x.size else {}
    names = [name for name in values if dual.is_dual(values[name]) or name in problem.coordinates(including=name)]
    slopes = np.zeros((len(names), x.size))
    for i, name in enumerate(names):
        slopes[i] = dual.slopes_through(values[name], np.ones(1))
    return Errors(names, slopes @ on_axes @ slopes.T, remarks={})


def of_maximum(problem: Problem, found: Estimate, interval_of: Callable[[str], Interval]) -> Errors:
    """Return the errors of a fit by maximum likelihood. ``interval_of`` gives a parameter's 95% confidence interval."""
    x = problem.point(found.params, problem.free)
    curvature = Objective(problem, problem.free, found.size).curvature_afresh(x, central=True)
    if curvature is None:
        errors = propagated(problem, x, np.eye(x.size))
        for name in errors.names:
            errors.withhold(name, "the likelihood cannot be computed around the estimate")
        return errors

    # A parameter on a bound is held there, and the errors of the others are for that value.
    on_bound = sides_on_bound(problem, x)
    inner = np.array([name not in on_bound for name in problem.free], dtype=bool)
    eigenvalues, directions = np.linalg.eigh(curvature[np.ix_(inner, inner)])
    on_axes = np.zeros_like(curvature)
    on_axes[np.ix_(inner, inner)] = (directions / np.maximum(eigenvalues, _FLAT)) @ directions.T
    errors = propagated(problem, x, on_axes)

    # Holding one parameter can make another look better known than it is.
    check_all = any(name not in problem.may_vanish for name in on_bound)
    for name, error in errors.standard_errors().items():
        if name in on_bound or not error:
            errors.withhold(name, f"it sits on its {on_bound.get(name, 'lower')} bound")
            continue
        error_on_axis = error / _stretch(problem, name, found.params[name])
        if not (check_all or error_on_axis > _ROUGH):
            continue
        if name in problem.coordinates(including=name):
            ends = problem.point_of(name, interval_of(name)) - problem.point_of(name, found.params[name])
            _check_against_profile(errors, name, error_on_axis, below=-ends[0], above=ends[1])
        else:
            errors.withhold(name, "it follows from other parameters, and too roughly for a standard error")
    return errors


def _stretch(problem: Problem, name: str, value: float) -> float:
    """Return how fast a parameter grows along its axis."""
    position = dual.variables(problem.point_of(name, [value]))
    return float(problem.axis(name).value(position).slopes[0, 0])


def _check_against_profile(errors: Errors, name: str, error: float, below: float, above: float) -> None:
    """Compare a standard error with the distances to the interval's ends. All three are on the parameter's axis."""
    if math.isinf(below) or math.isinf(above):
        errors.withhold(name, f"the likelihood is flat in it: the data give {limits_in_words(below, above)}", math.inf)
        return
    predicted = NormalDist().inv_cdf((1 + USUAL_CONFIDENCE) / 2) * error
    if not all(predicted / _MOST_LOPSIDED < distance < predicted * _MOST_LOPSIDED for distance in (below, above)):
        errors.withhold(name, "the likelihood is far from a parabola in it, so quote its confidence interval")


def limits_in_words(low: float, high: float) -> str:
    """Describe an interval that has at least one infinite end."""
    if math.isfinite(low):
        return "only a lower limit"
    if math.isfinite(high):
        return "only an upper limit"
    return "no limit on it"
