"""What a fit to dwell times expects of the statistics that are drawn."""

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.observations.instrument import Instrument, integral_between
from rfssa_core._analysis.request import Level
from rfssa_core._analysis.solver.chain import Moments, Spectrum
from rfssa_core._analysis.statistics.series import autocorrelation
from rfssa_core._base.arrays import Floats
from rfssa_core._engine.simulation import turnover_times

from . import dwells

_FINE_BINS = 600  # The moments of recorded times are summed over this many bins.
_SIMULATED_TURNOVERS = 300_000  # A fit by moments has no density, so its curves come from this many.


class Expected(NamedTuple):
    survival: Callable[[Floats], Floats]
    autocorrelation: Floats  # This starts at lag 1.


_known: weakref.WeakKeyDictionary[FittedModel, dict[Level, Expected]] = weakref.WeakKeyDictionary()


def expectations(fit: FittedModel) -> dict[Level, Expected]:
    """Return them for each level that has something to draw. They are kept for the fit's other panels."""
    if fit not in _known:
        problem = fit.problem
        measured = {level: np.concatenate(series.traces) for level, series in problem.series.items()}
        levels = [level for level, times in measured.items() if times.any()]
        if problem.by_moments:
            _known[fit] = {level: _from_simulation(fit, level) for level in levels}
        else:
            chains = problem.chains(fit.estimate.params, fit.estimate.size)
            _known[fit] = {level: _from_chain(chains[level], problem.instrument, measured[level]) for level in levels}
    return _known[fit]


def normal_scores(fit: FittedModel) -> Floats:
    """Return the residuals. Those of a fit by moments take no account of the dwells before."""
    if not fit.problem.by_moments:
        return fit.residuals()
    survivals = [model.survival(fit.problem.series[level].times) for level, model in expectations(fit).items()]
    return -ndtri(np.concatenate(survivals).clip(1e-12, 1 - 1e-12))


def _from_chain(chain: Spectrum, instrument: Instrument, times: Floats) -> Expected:
    _, longest = instrument.window

    def after_dead_time(t: Floats) -> Floats:
        return (t - instrument.dead_time).clip(0, longest)[:, None]

    def survival(t: Floats) -> Floats:
        by_mode = integral_between(chain.rates, after_dead_time(t), longest)
        return np.asarray((by_mode @ chain.amplitudes()).real, dtype=float)

    edges = dwells.edges_for(np.append(times, 3 * times.max()), instrument, _FINE_BINS)
    in_bins = integral_between(chain.rates, after_dead_time(edges[:-1]), after_dead_time(edges[1:]))
    in_bins[-1] = integral_between(chain.rates, after_dead_time(edges)[-2], longest)
    centres = (edges[:-1] + edges[1:]) / 2
    centres[:1] = instrument.rounded(centres[:1])  # The first bin holds only a part of its frame.
    plain, timed, squared = (chain.kernel(centres**n @ in_bins) for n in range(3))
    moments = Moments(chain.start, (plain, timed, squared), chain.one)
    _, variance = moments.mean_and_variance()
    return Expected(survival, moments.covariances(dwells.LONGEST_LAG) / variance)


def _from_simulation(fit: FittedModel, level: Level) -> Expected:
    tau = turnover_times(fit.network(level), _SIMULATED_TURNOVERS, seed=0, progress=False).values
    ordered = np.sort(tau)
    return Expected(
        survival=lambda t: 1 - np.searchsorted(ordered, t) / (tau.size + 1),
        autocorrelation=autocorrelation(tau, dwells.LONGEST_LAG).values[1:],
    )
