"""What an experiment of a given length will show, before it is made.

1. Simulate many experiments through the instrument, and count how often the verdict's tests find memory.
2. Simulate one long record. Each dwell's score is the slope of its log-density, given the dwells before it. The mean
   outer product of the scores is the Fisher information per turnover, and its inverse gives the standard errors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._model.network import Network

from .dwell_times import DwellTimes
from .fitting.own_scheme import OwnScheme
from .fitting.requests import ModelChoice, Recording, pose
from .observations.dwells import simulate_trace
from .observations.instrument import Instrument
from .progress import announce, count_step
from .request import Values
from .solver.scheme import NoSolverError, Scheme
from .verdict.order import judge

_LONG_RECORD = 200_000  # The information from this many turnovers is good to a few percent, unless memory is very slow.
_DIFFERENCE = 1e-3  # The scores are taken over this distance to each side, in a parameter's logarithm.
_BASIS_TOLERANCE = 0.02  # A basis is fine enough if the next changes no error by more than this share.

# A direction with less information per turnover than this is flat: even 10⁹ turnovers would not fix it.
_FLAT = 1e-9
_LEAST_PART = 1e-3  # A parameter takes part in a flat direction if it has at least this component along it.


class Experiment(NamedTuple):
    """One molecule, whose turnovers make the species ``observe``."""

    network: Network
    observe: str
    recording: Recording

    def has_likelihood(self) -> bool:
        """Return whether it can be fitted. A network that has no stationary record at all is refused."""
        try:
            Scheme(self.network, self.observe)
        except NoSolverError:
            return False
        return True

    def record(self, length: int, rng: np.random.Generator) -> Floats:
        instrument = Instrument.of(self.recording.instrument())
        return simulate_trace(self.network, self.observe, instrument, length, int(rng.integers(2**62)))


def shares_with_memory(
    experiment: Experiment, lengths: Sequence[int], repeats: int, rng: np.random.Generator
) -> Floats:
    """Return the share of each length that the verdict calls memory. A short experiment is the start of a long one."""
    found = np.zeros(len(lengths))
    for repeat in range(repeats):
        announce(f"simulating experiment {repeat + 1} of {repeats}")
        dwells = experiment.record(max(lengths), rng)
        for i, length in enumerate(lengths):
            found[i] += judge([[dwells[:length]]], seed=repeat, quick=True).outcome == "memory"
    return found / repeats


def errors_per_turnover(experiment: Experiment, free: list[str] | None, rng: np.random.Generator) -> Values:
    """Return the free parameters' relative standard errors, times the square root of the number of turnovers."""
    announce("measuring the Fisher information")
    data = DwellTimes([experiment.record(_LONG_RECORD, rng)])
    problem = pose(data, ModelChoice(experiment.network, observe=experiment.observe, free=free), experiment.recording)
    assert isinstance(problem, OwnScheme)
    if not problem.free:
        return {}
    errors = np.full(len(problem.free), math.nan)
    for size in problem.sizes:
        coarser = errors
        errors = _errors_from(_scores(problem, size))
        if np.allclose(errors, coarser, rtol=_BASIS_TOLERANCE):
            break
    return dict(zip(problem.free, errors.tolist(), strict=True))


@np.errstate(all="ignore")
def _scores(problem: OwnScheme, size: int) -> Floats:
    """Return them at the network's own values, [parameter, dwell]."""
    record = problem.records[None]
    truth = problem.point(problem.given_values, problem.free)

    def log_densities(x: Floats) -> Floats:
        count_step()
        return record.log_densities(problem.chains(problem.values(problem.free, x), size)[None], record.count)

    steps = _DIFFERENCE * np.eye(truth.size)
    scores = np.array([log_densities(truth + step) - log_densities(truth - step) for step in steps]) / (2 * _DIFFERENCE)
    return scores[:, np.isfinite(scores).all(axis=0)]  # A finite basis can give the very longest dwells no density.


def _errors_from(scores: Floats) -> Floats:
    information, directions = np.linalg.eigh(scores @ scores.T / scores.shape[1])
    is_flat = information < _FLAT
    variances = np.square(directions[:, ~is_flat]) @ (1 / information[~is_flat])
    is_unknown = np.linalg.norm(directions[:, is_flat], axis=1) > _LEAST_PART
    return np.where(is_unknown, math.inf, np.sqrt(variances))
