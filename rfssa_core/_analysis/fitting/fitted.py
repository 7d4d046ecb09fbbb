"""A finished fit, as the rest of the package uses it. ``rf.Fit`` is its public face, and documents the methods."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.progress import announce, one_blas_thread
from rfssa_core._analysis.request import Data
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._engine.results import Seed, whole_seed
from rfssa_core._model.network import Network

from . import decoding, goodness, maximum_likelihood, moments, standard_errors
from .built_in import BuiltIn
from .diagnosis import Diagnosis
from .estimate import USUAL_CONFIDENCE, Estimate
from .own_scheme import OwnScheme
from .path import hidden_path
from .problem import Problem
from .profiles import Profile

MISFIT = 0.001  # A goodness below this is said in words.


# By default a profile has this many points. They reach a little beyond the interval, but only so far along the axis.
_PROFILE_POINTS = 15
_BEYOND_INTERVAL = 1.4
_FARTHEST = 4


class FittedModel:
    """A problem with its estimate."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem = problem
        self.estimate = estimate
        if estimate.molecules is not None:
            problem.records[None].resume(estimate.molecules)
        self.name = problem.name
        self.model = problem.model(estimate.params)
        self.log_likelihood = math.nan if estimate.log_likelihood is None else estimate.log_likelihood
        self.n_parameters = len(problem.free)
        self.aic = 2 * self.n_parameters - 2 * self.log_likelihood
        self.bic = math.log(problem.count) * self.n_parameters - 2 * self.log_likelihood

    @classmethod
    def of(cls, problem: Problem, intervals: bool, confidence: float, seed: int) -> FittedModel:
        """Fit a problem by the method that suits it."""
        if isinstance(problem, BuiltIn) and problem.by_moments:
            return cls(problem, moments.estimate(problem, checks.count("seed", seed), confidence))
        found = maximum_likelihood.estimate(problem, confidence if intervals else None)
        found.confidence = confidence  # Intervals that are asked for later get this level.
        return cls(problem, found)

    @property
    def goodness(self) -> float:
        """The p-value of the model. It can take longer than the fit, so it is computed when it is first read."""
        estimate = self.estimate
        if estimate.goodness is None and not self.problem.by_moments:
            announce(f"testing {self.name}")
            with one_blas_thread:
                estimate.goodness, estimate.timing = goodness.test(self.problem, estimate.params, estimate.size)
        return math.nan if estimate.goodness is None else estimate.goodness

    @cached_property
    def errors(self) -> standard_errors.Errors:
        with one_blas_thread:
            if isinstance(self.problem, BuiltIn) and self.problem.by_moments:
                return moments.errors(self.problem, self.estimate)
            return standard_errors.of_maximum(self.problem, self.estimate, self._usual_interval)

    def notes(self, quick: bool = False) -> list[str]:
        """Return every reason for doubt. With ``quick``, the goodness is tested only if a screen suspects it."""
        others = [*self.problem.notes, *self.estimate.notes]
        is_untested = self.estimate.goodness is None and not self.problem.by_moments
        if quick and is_untested and not goodness.is_suspect(self.problem, self.estimate.params, self.estimate.size):
            # Reading the path of one long trace would take longer than its fit, and the screen has passed it.
            has_molecules = len(self.problem.data.traces) > 1
            return self.diagnosis.of_molecules() + others if has_molecules else others
        return self.diagnosis.of_molecules() + self.misfit_notes() + others

    @cached_property
    def diagnosis(self) -> Diagnosis:
        with one_blas_thread:
            return Diagnosis(self.problem, self.estimate)

    def misfit_notes(self) -> list[str]:
        """Say in words if the model does not describe the data."""
        if not self.goodness < MISFIT:
            return []
        return self.diagnosis.of_misfit(self.goodness, self.estimate.timing)

    def dwell_times(self, level: int) -> DwellTimes:
        if not isinstance(self.problem, OwnScheme) or not isinstance(self.problem.data, Traces):
            raise ValueError("dwell_times needs the fit of an rf.Network to raw traces")
        return decoding.dwell_times(self.problem, self.estimate, checks.count("level", level))

    def with_intervals(self, confidence: float) -> FittedModel:
        if self.estimate.intervals and confidence == self.estimate.confidence:
            return self
        if self.problem.by_moments:
            return FittedModel.of(self.problem, intervals=True, confidence=confidence, seed=self.estimate.seed)
        return FittedModel(self.problem, maximum_likelihood.with_intervals(self.problem, self.estimate, confidence))

    def network(self, substrate: float | None = None) -> Network:
        level = None if substrate is None else checks.positive("substrate", substrate)
        return self.problem.network(self.estimate.params, level)

    def profile(self, name: str, values: ArrayLike | None) -> xr.DataArray:
        self._require_likelihood()
        if name not in self.problem.coordinates(including=name):
            known = self.estimate.intervals or self.estimate.params
            raise ValueError(f"{name!r} is not a free parameter. {checks.choices(name, known)}")
        profile = Profile(self.problem, self.estimate, name)
        axis = self.problem.axis(name)
        with np.errstate(all="ignore"):
            grid = checks.vector("values", self._around_interval(profile) if values is None else values)
            positions = axis.position(grid)
        if not np.isfinite(positions).all():
            raise ValueError(f"values of {name} must be {axis.domain}")
        # Each point starts from its neighbour, so the profile is followed outwards.
        falls = {u: profile.at(u).fall for u in sorted(positions, key=lambda u: abs(u - profile.centre))}
        heights = [self.log_likelihood - falls[u] for u in positions]
        return xr.DataArray(heights, {name: grid}, dims=name, name="log_likelihood")

    def residuals(self, seed: int = 0) -> Floats:
        from scipy.special import ndtri

        self._require_likelihood()
        rng = np.random.default_rng(seed)
        chains = self.problem.chains(self.estimate.params, self.estimate.size)
        survivals = []
        for level, record in self.problem.records.items():
            survivals.append(record.uniforms(chains[level], rng, record.count))
        return -ndtri(np.concatenate(survivals).clip(TINY, 1 - 1e-16))

    def path(self, trace: int | None) -> xr.Dataset:
        if not isinstance(self.problem, OwnScheme) or self.problem.substrate:
            raise ValueError("a path needs the fit of an rf.Network, to data at one substrate level")
        n_traces = len(self.problem.records[None].ends) - 1
        if trace is None:
            return hidden_path(self.problem, self.estimate, range(n_traces))
        trace = checks.count("trace", trace)
        if trace >= n_traces:
            raise ValueError(f"there is no trace {trace}: they are numbered 0 to {n_traces - 1}")
        return hidden_path(self.problem, self.estimate, range(trace, trace + 1))

    def simulate(self, seed: Seed) -> Data:
        return self.problem.simulate(self.estimate.params, self.estimate.size, np.random.default_rng(whole_seed(seed)))

    def _require_likelihood(self) -> None:
        if self.problem.by_moments:
            raise ValueError("this model was fitted by moments, and has no likelihood")

    def _usual_interval(self, name: str) -> tuple[float, float]:
        """Return a parameter's 95% confidence interval, whatever the level of the fit's own."""
        if name in self.estimate.intervals and self.estimate.confidence == USUAL_CONFIDENCE:
            return self.estimate.intervals[name]
        profile = Profile(self.problem, self.estimate, name)
        low, high = (self.problem.axis(name).value(profile.interval_end(sign, USUAL_CONFIDENCE)) for sign in (-1, 1))
        return float(low), float(high)

    def _around_interval(self, profile: Profile) -> Floats:
        axis = self.problem.axis(profile.name)
        ends = self.problem.point_of(profile.name, self._usual_interval(profile.name))
        distances = np.clip(_BEYOND_INTERVAL * (ends - profile.centre), -_FARTHEST, _FARTHEST)
        low, high = (profile.centre + distances).clip(*profile.limits)
        return axis.value(np.linspace(low, high, _PROFILE_POINTS))
