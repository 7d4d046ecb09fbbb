"""What the fitter asks of a kind of observation.

A new kind that is recorded in frames extends ``FrameObservation``. It must say which requests it ``accepts``, set its
``records``, and give the ``chain`` that they read, the ``path_variables``, and a way to ``simulate_trace``. With that,
it can be fitted, compared, profiled, drawn, simulated and saved.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rfssa_core._analysis.request import Data, Level, Request, Values
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._model.network import Network
from rfssa_core._numerics import dual

from .instrument import Instrument
from .likelihood import Likelihood

Chain = Any  # Each kind has its own form of the model, which only its own Record reads.
Variables = dict[str, Any]  # Each is an array with a row per observation, or else an ``xarray.Variable``.

_FEWEST_OBSERVATIONS = 10


class Axis(NamedTuple):
    """The scale on which a parameter is searched. Both functions take numbers, arrays or dual numbers."""

    position: Callable[[Any], Any]
    value: Callable[[Any], Any]
    domain: str  # This says in words which values are allowed.


LOG_AXIS = Axis(np.log, np.exp, "positive")
SHARE_AXIS = Axis(lambda share: np.log(share / (1 - share)), lambda x: 1 / (1 + np.exp(-x)), "between 0 and 1")
SHARE_LIMITS = (-12.0, 12.0)


class Parameter(NamedTuple):
    """A parameter that belongs to the observation, and not to the network."""

    start: float
    limits: tuple[float, float]  # These are positions on its axis.
    axis: Axis = LOG_AXIS
    unit: str = ""
    may_vanish: bool = False  # If so, it gets no note when it sits on a bound.


class Candidate(NamedTuple):
    """The model at one point of a search. Where the search needs slopes, some of the values are dual numbers."""

    values: Values  # These are all the parameters.
    size: int  # This is the size of the rates' bases.


class Observation(abc.ABC):
    """One set of data, as it depends on a scheme.

    The constructor of a subclass sets ``records``, with one for each substrate level. It may add ``notes`` on the data,
    and ``parameters`` of its own. ``substrate`` is the species that takes each trace's level, if there is one.
    """

    path_dimension: ClassVar[str]
    records: dict[Level, Likelihood[Chain]]

    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        self.request = request
        self.scheme = scheme
        self.substrate = substrate
        self.instrument = Instrument.of(request.instrument)
        self.notes: list[str] = []
        self.parameters: dict[str, Parameter] = {}
        self._share_names = [f"start.{scheme.label(state)}" for state in range(1, scheme.size)]
        if request.start == "free":
            for name in self._share_names:
                self.parameters[name] = Parameter(1 / scheme.size, SHARE_LIMITS, SHARE_AXIS, may_vanish=True)

    @staticmethod
    @abc.abstractmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        """Return whether this is the kind that the user means."""

    @staticmethod
    def may_be_negative(parameter: str) -> bool:
        """Return whether this is one of the kind's own parameters, and may be negative."""
        return False

    @abc.abstractmethod
    def chain(self, model: Candidate, level: Level) -> Chain:
        """Return the model as the instrument sees it, in the form that the record reads.

        It must take dual numbers too, by way of ``_numerics.dual`` and ``_numerics.linear_algebra``.
        """

    def matrices(self, model: Candidate) -> Matrices:
        """Return the scheme's chain, with the start that the user chose."""
        if self.request.start == "stationary":
            return self.scheme.matrices(model.values, model.size)
        shares = with_remainder([model.values.get(name, 0.0) for name in self._share_names], "starting shares")
        return self.scheme.matrices(model.values, model.size, shares)

    def level_of_each_state(self, model: Candidate) -> Integers:
        """Return the level in which each state lies. States that shine alike share one, from the dimmest up."""
        matrices = self.matrices(model)
        events = matrices.seen @ matrices.one * matrices.one
        brightness = np.transpose([np.bincount(matrices.state, each, self.scheme.size) for each in events])
        rounded = np.round(brightness / brightness.max(), 9)
        return np.unique(rounded, axis=0, return_inverse=True)[1].ravel()

    def slowness(self, model: Candidate) -> float:
        """Return roughly how many times slower the model is than the data. The search rescales its start by this."""
        return 1.0

    def has_memory(self) -> bool:
        return len(self.scheme.rates) > len(self.scheme.static)

    def doubts(self, model: Candidate) -> list[str]:
        """Return notes on a finished fit."""
        return []

    def title(self) -> str:
        return f"observing {', '.join(self.scheme.observe)}"

    @abc.abstractmethod
    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Data:
        """Return data like these, from the fitted network."""

    # These methods give the kind's share of a hidden path. ``smoothed`` is [observation, phase].

    @abc.abstractmethod
    def phases(self, matrices: Matrices) -> Integers:
        """Return the rows of the matrices that the record's phases stand for."""

    @abc.abstractmethod
    def path_times(self, traces: range) -> Floats:
        """Return the time of each observation within its trace."""

    @abc.abstractmethod
    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        """Return "expected", which is [observation, channel], and any others. ``states`` is [observation, state]."""

    def expected_rate(self, model: Candidate, smoothed: Floats) -> Floats:
        """Return the observed events per second, in one column."""
        matrices = self.matrices(model)
        return smoothed @ matrices.seen.sum(axis=(0, 2))[self.phases(matrices), None]


class FrameObservation(Observation):
    """A kind that is recorded in frames of one length."""

    path_dimension = "frame"

    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        assert isinstance(data, Traces) and data.frame
        require_enough(data)
        self.data = data
        self.frame = data.frame
        self.duration = data.frame * len(data) / len(data.traces)  # This is that of a typical trace.

    @abc.abstractmethod
    def simulate_trace(self, model: Candidate, start: TraceStart, rng: np.random.Generator) -> Floats:
        """Return the frames of one trace like ``start.measured``."""

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Traces:
        starts = trace_starts(self.data, self, model, network_at(None), rng)
        traces = [self.simulate_trace(model, start, rng) for start in starts]
        return Traces(traces, self.frame, channels=self.data.channels)

    def phases(self, matrices: Matrices) -> Integers:
        return np.arange(matrices.one.size)

    def path_times(self, traces: range) -> Floats:
        return np.concatenate([(np.arange(len(self.data.traces[i])) + 0.5) * self.frame for i in traces])

    def measured(self, traces: range) -> Floats:
        """Return the frames of these traces, [frame, channel]. A path holds them as "signal"."""
        frames = np.concatenate([self.data.traces[i] for i in traces])
        return frames.reshape(len(frames), -1)


def with_remainder(shares: list[float], what: str) -> Floats:
    """Return these shares, after a first one that brings their sum to 1."""
    remainder = 1 - sum(shares)
    if remainder < 0:
        raise ValueError(f"the {what} add up to more than 1")
    return dual.stack([remainder, *shares])


def require_enough(data: Traces) -> None:
    """Refuse raw traces that are too short. The first photon of a trace only starts the clock."""
    needed = _FEWEST_OBSERVATIONS if data.frame else _FEWEST_OBSERVATIONS + len(data.traces)
    if len(data) < needed:
        raise ValueError(f"a fit needs {_FEWEST_OBSERVATIONS} or more frames or photons; there are {len(data)}")


class TraceStart(NamedTuple):
    """How to simulate one raw trace: run ``network`` unseen for ``lead`` seconds, and then record for ``duration``."""

    measured: Floats
    network: Network
    lead: float
    duration: float


def trace_starts(
    data: Traces, observation: Observation, model: Candidate, network: Network, rng: np.random.Generator
) -> Iterator[TraceStart]:
    """Start each trace in a state that is drawn as the fit assumes.

    Fluctuating rates are drawn independently of that state. In a stationary record, they get half a trace's time to
    adjust to it.
    """
    scheme = observation.scheme
    matrices = observation.matrices(model)
    weights = np.bincount(matrices.state, matrices.start() * matrices.one).clip(0)
    for trace in data.traces:
        state = rng.choice(weights.size, p=weights / weights.sum())
        counts = {name: int(column[state, 0]) for name, column in scheme.counts.items()}
        duration = len(trace) * data.frame if data.frame else np.ptp(trace)
        lead = 0.5 * duration if scheme.rates and matrices.initial is None else 0.0
        yield TraceStart(trace, network.with_initial(**counts), lead, duration)
