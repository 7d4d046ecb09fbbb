"""Simulated turnover times beside what the solver gives for the model that made them."""

import functools
import json
import math
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from rfssa_core._model.record import decode

from .solver.solution import ConvergenceWarning, QuickSolution, Solution
from .statistics import series
from .statistics.michaelis_menten import LineweaverBurk, lineweaver_burk

# A run should last this many correlation times. Its autocorrelation then comes out under 4% too low.
_FEWEST_CORRELATION_TIMES = 50

# A run has missed the solver's randomness if it is off by both this share and this many standard errors.
_MISSED_SHARE = 0.1
_MISSED_ERRORS = 3


def fit(runs: Mapping[int, xr.DataArray]) -> LineweaverBurk:
    """Fit the Lineweaver–Burk line through simulated runs, with its standard errors.

    Parameters
    ----------
    runs : dict
        Independent series of turnover times, in seconds, by their number of substrate molecules.

    Returns
    -------
    LineweaverBurk
        The line through their means.

    Examples
    --------
    >>> runs = paper.Settings(n_turnovers=100_000).turnovers(924)
    >>> round(paper.fit(runs).chi, -2)
    900.0
    """
    means = [float(np.mean(tau)) for tau in runs.values()]
    errors = [series.standard_error(tau) for tau in runs.values()]
    return lineweaver_burk(list(runs), means, errors)


def solution(tau: xr.DataArray) -> Solution:
    """Solve the model that made a simulated run.

    Parameters
    ----------
    tau : xarray.DataArray
        What `turnover_times` returned.

    Returns
    -------
    Solution
        The statistics without sampling noise. It gives no warning, so look at its ``converged``.

    Examples
    --------
    >>> tau = rf.turnover_times(rf.Enzyme(924), n=100, seed=1)
    >>> round(paper.solution(tau).mean, 5)
    0.00178
    """
    return _solve(tau.attrs["model"])


def limit(runs: Mapping[int, xr.DataArray]) -> LineweaverBurk | None:
    """Return the line to which `fit` tends as the runs grow.

    Parameters
    ----------
    runs : dict
        What `turnover_times` returned, by the number of substrate molecules.

    Returns
    -------
    LineweaverBurk or None
        The line through the solver's means, or None if the solver has no converged, finite answer.

    Examples
    --------
    >>> round(paper.limit(paper.Settings(n_turnovers=100).turnovers(924)).chi)
    924
    """
    return line_through({substrate: solution(tau) for substrate, tau in runs.items()})


def quick_solution(tau: xr.DataArray) -> QuickSolution:
    """Solve the run's model as exactly as a figure needs."""
    return _solve_quickly(tau.attrs["model"])


def line_through(solutions: Mapping[int, Solution]) -> LineweaverBurk | None:
    if not all(each.converged and each.mean < math.inf for each in solutions.values()):
        return None
    return lineweaver_burk(list(solutions), [each.mean for each in solutions.values()])


def why_too_short(tau: xr.DataArray) -> str:
    """Return why this run cannot be expected to follow the solver, or nothing if it can.

    The solver must say so, since a rate that has hardly moved leaves no sign of its memory in the run.
    """
    exact = quick_solution(tau)
    if exact.variance == math.inf:
        return "no run is long enough: the variance is infinite"
    if not exact.converged:
        return "the solver has not converged for this model"
    memory = exact.memory_length()
    if tau.size < _FEWEST_CORRELATION_TIMES * memory:
        rounded = float(f"{memory:.1g}")
        return f"run too short to follow the solver:\nthe memory lasts some {rounded:,.0f} turnovers"
    with warnings.catch_warnings(action="ignore"):
        gap = abs(series.randomness(tau) - exact.randomness)
        if gap > _MISSED_SHARE * exact.randomness and gap > _MISSED_ERRORS * series.standard_error(tau, "randomness"):
            return "run too short to follow the solver:\nit has missed the rare, slowest periods"
    return ""


@functools.lru_cache(maxsize=64)
def _solve(record: str) -> Solution:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return Solution(decode(json.loads(record)))


@functools.lru_cache(maxsize=64)
def _solve_quickly(record: str) -> QuickSolution:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return QuickSolution(decode(json.loads(record)))
