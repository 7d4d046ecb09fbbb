"""Bursts of photons from molecules that diffuse through the focus, by their colours alone.

Such a molecule's brightness follows its position, so only the colours tell of its state (Gopich and Szabo, J. Phys.
Chem. B 113, 10965, 2009). The likelihood of a burst is π F₁ ∏ exp(Qτᵢ) Fᵢ 𝟙, where τᵢ is the time before photon i, and
the diagonal matrix Fᵢ holds each state's probability of that photon's colour.
"""

from collections.abc import Callable, Iterable

import numpy as np

from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.chain import Spectrum, diagonal_form
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._engine.ensembles import simulate
from rfssa_core._model.network import Network
from rfssa_core._numerics import dual

from .base import (
    SHARE_AXIS,
    SHARE_LIMITS,
    Candidate,
    Observation,
    Parameter,
    Variables,
    require_enough,
    trace_starts,
    with_remainder,
)
from .instrument import Instrument
from .levels import Traffic, level_of_each_state
from .record import Filtered
from .series import Series

_WINDOW = 16  # The first guess at the colours of the levels comes from the scatter among windows of so many photons.
_LEAST_CONTRAST = 0.4  # The guessed levels lie at least this far from their mean, in the logarithm of the odds.

# The network's rates are kept as a start if they give within this factor of one switch per burst.
_PLAUSIBLE_FACTOR = 20


class BurstObservation(Observation):
    path_dimension = "event"

    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        assert isinstance(data, Traces)
        if not data.detectors or len(data.channels) < 2:
            raise ValueError(
                "levels= needs frames, or photons of two or more colours; for these photons use observe=, or fit "
                "traces.binned(frame)"
            )
        require_enough(data)
        super().__init__(data, request, scheme, substrate)
        if self.instrument != Instrument() or request.allow_for:
            raise ValueError(
                "bursts are fitted by their colours alone, so they take no allow_for= and no instrument argument: "
                "neither the brightness nor a dead time enters"
            )
        self.data = data
        self._n_levels = len(request.levels or ())
        self._level_of_state = level_of_each_state(scheme, request.levels or [])
        self._duration = float(np.mean([trace[-1] - trace[0] for trace in data.traces]))
        self._colours = np.concatenate(data.detectors)
        self.records = {None: Colours(data.traces, self._colours)}
        for (k, c), start in np.ndenumerate(self._first_guess()):
            self.parameters[f"level{k}.fraction_{c + 1}"] = Parameter(float(start), SHARE_LIMITS, SHARE_AXIS)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, Traces) and not data.frame and bool(request.levels)

    def chain(self, model: Candidate, level: Level) -> Spectrum:
        matrices = self.matrices(model)
        values, vectors, inverse = diagonal_form(matrices.generator())
        by_phase = self._fractions(model)[self._level_of_state[matrices.state]]
        leaves = inverse[None] * by_phase.mT[:, None, :]
        return Spectrum(matrices.start(), vectors, -values, inverse, matrices.one, leaves)

    def level_of_each_state(self, model: Candidate) -> Integers:
        return self._level_of_state

    def slowness(self, model: Candidate) -> float:
        traffic = Traffic.of(self.matrices(model), self._level_of_state, self._duration)
        slowness = traffic.slowness(1 / self._duration if self._duration else 0)
        return 1.0 if 1 / _PLAUSIBLE_FACTOR < slowness < _PLAUSIBLE_FACTOR else slowness

    def doubts(self, model: Candidate) -> list[str]:
        if np.any(np.diff(self._fractions(model)[:, 1]) < 0):
            return [f"the fitted levels are not in the order from low to high in channel {self.data.channels[1]}"]
        return []

    def title(self) -> str:
        return f"{self._n_levels} levels, by the photons' colours"

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Traces:
        """Keep the measured arrival times, of which the model says nothing, and draw new colours."""
        cumulative = self._fractions(model).cumsum(axis=1)[:, :-1]
        detectors = []
        for start in trace_starts(self.data, self, model, network_at(None), rng):
            times, photons = np.unique(start.measured - start.measured[0] + start.lead, return_inverse=True)
            run = simulate(start.network, np.append(times, times[-1] + 1e-6), seed=rng, progress=False)
            molecules = [sum(run[name].values[0] for name in level) for level in self.request.levels or ()]
            levels = np.argmax(molecules, axis=0)[photons]
            detectors.append(np.sum(rng.random((levels.size, 1)) > cumulative[levels], axis=1))
        return Traces(self.data.traces, detectors=detectors, channels=self.data.channels)

    def phases(self, matrices: Matrices) -> Integers:
        return np.arange(matrices.one.size)

    def path_times(self, traces: range) -> Floats:
        return np.concatenate([self.data.traces[i] for i in traces])

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        by_level = states @ np.eye(self._n_levels)[self._level_of_state]
        ends = self.records[None].ends
        return {
            "level": by_level.argmax(axis=1),
            "expected": by_level @ self._fractions(model),
            "colour": self._colours[ends[traces.start] : ends[traces.stop]],
        }

    def _fractions(self, model: Candidate) -> Floats:
        """Return the probability of each colour, [level, channel]."""
        n_channels = len(self.data.channels)
        rows = []
        for k in range(self._n_levels):
            given = [model.values[f"level{k}.fraction_{c}"] for c in range(1, n_channels)]
            rows.append(with_remainder(given, f"fractions of level {k}"))
        return dual.stack(rows, (n_channels,))

    def _first_guess(self) -> Floats:
        """Return the fractions of all channels but the first. The levels differ in the odds of channel 1."""
        totals = np.bincount(self._colours, minlength=len(self.data.channels)) + 1
        shares = totals / totals.sum()
        binomial = shares[1] * (1 - shares[1])
        whole_windows = self._colours[: self._colours.size // _WINDOW * _WINDOW].reshape(-1, _WINDOW)
        scatter = np.mean(whole_windows == 1, axis=1).var() if len(whole_windows) else 0.0
        contrast = max(np.sqrt(max(scatter - binomial / _WINDOW, 0)) / binomial, _LEAST_CONTRAST)
        positions = np.arange(self._n_levels) - (self._n_levels - 1) / 2
        odds = np.tile(shares, (self._n_levels, 1))
        odds[:, 1] *= np.exp(contrast * positions / (positions.std() or 1))
        return (odds / odds.sum(axis=1, keepdims=True))[:, 1:]


class Colours(Series):
    """The photons of the bursts. A photon's kind is its channel, and the time before a burst's first one is 0."""

    noun = "photons"

    def __init__(self, bursts: Iterable[Floats], colours: Integers) -> None:
        gaps = [np.concatenate(([0.0], times[1:] - times[:-1])) for times in bursts]
        super().__init__(gaps, [False] * len(gaps), Instrument(), kinds=colours)

    def survivals(self, chain: Spectrum, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        assert chain.leaves is not None
        found = []
        for each in chunks:
            exactly = (each.weighed() @ (chain.leaves @ chain.one).T).real
            exactly /= exactly.sum(axis=1, keepdims=True)
            own = np.arange(len(exactly)), self.kinds[each.part]
            found.append(1 - exactly.cumsum(axis=1)[own] + rng.random(len(exactly)) * exactly[own])
        return np.concatenate(found)
