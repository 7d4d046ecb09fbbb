"""The likeliest level at each moment of a record, and the stays in those levels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.observations.base import Candidate, FrameObservation
from rfssa_core._base.arrays import Booleans, Floats, Integers

from .estimate import Estimate
from .own_scheme import OwnScheme
from .path import smooth

_DECODED_AT_ONCE = 200_000  # This many observations bound the memory that a path takes.
_PHOTONS_PER_FRAME = 10


class Stays(NamedTuple):
    """The unbroken stretches of one level, in their order. An unlit stretch has the level −1."""

    level: Integers
    first: Integers  # This is the number of each one's first observation.
    length: Integers

    @classmethod
    def of(cls, level: Integers) -> "Stays":
        first = np.append(0, 1 + np.flatnonzero(np.diff(level)))
        return cls(level[first], first, np.diff(first, append=level.size))

    def complete(self, level: int) -> Booleans:
        """Mark the stays in this level whose start and end were both seen."""
        is_lit = np.concatenate([[False], self.level >= 0, [False]])
        return (self.level == level) & is_lit[:-2] & is_lit[2:]


class Decoded(NamedTuple):
    """One trace. ``signal`` and ``expected`` are [observation, channel], and photons have no signal."""

    level: Integers
    edges: Floats  # These are the times at which each observation starts, and at which the last one ends.
    signal: Floats | None
    expected: Floats
    blinking: Floats  # This is the probability of a blink in each observation.

    def durations(self, stays: Stays) -> Floats:
        return self.edges[stays.first + stays.length] - self.edges[stays.first]

    def in_frames(self, frame: float) -> "Decoded":
        """Count photons in whole frames."""
        edges = np.arange(self.edges[0], self.edges[-1], frame)
        middles = np.searchsorted(self.edges, edges[:-1] + frame / 2) - 1
        expected = np.append(0, np.cumsum(self.expected[:, 0] * np.diff(self.edges)))
        counts = np.diff(np.searchsorted(self.edges[1:], edges)).astype(float)
        per_frame = np.diff(np.interp(edges, self.edges, expected))
        return Decoded(self.level[middles], edges, counts[:, None], per_frame[:, None], self.blinking[middles])


def decode(problem: OwnScheme, estimate: Estimate, most: int | None = None) -> Iterator[Decoded]:
    """Yield every trace, or evenly spread runs of them with about ``most`` observations."""
    ends = problem.records[None].ends
    per_run = _DECODED_AT_ONCE if most is None else most // 4
    firsts = np.unique(np.searchsorted(ends, np.arange(0, ends[-1], per_run), "right") - 1)
    runs = [range(first, stop) for first, stop in zip(firsts, [*firsts[1:], ends.size - 1], strict=True)]
    for traces in runs[:: max(round(ends[-1] / (most or ends[-1])), 1)]:
        yield from _decode_run(problem, estimate, traces)


def as_frames(traces: list[Decoded]) -> list[Decoded]:
    """Count photons in frames of one length. Frames stay as they are."""
    if traces[0].signal is not None:
        return traces
    frame = _PHOTONS_PER_FRAME * sum(np.ptp(each.edges) for each in traces) / sum(each.level.size for each in traces)
    return [each.in_frames(frame) for each in traces if np.ptp(each.edges) > 2 * frame]


def n_levels(problem: OwnScheme, estimate: Estimate) -> int:
    return int(problem.observation.level_of_each_state(Candidate(estimate.params, estimate.size)).max()) + 1


def dwell_times(problem: OwnScheme, estimate: Estimate, level: int) -> DwellTimes:
    count = n_levels(problem, estimate)
    if level >= count:
        raise ValueError(f"there is no level {level}: they are numbered 0 to {count - 1}")
    observation = problem.observation
    traces = []
    for each in decode(problem, estimate):
        stays = Stays.of(each.level)
        durations = (
            stays.length * observation.frame if isinstance(observation, FrameObservation) else each.durations(stays)
        )
        traces.append(durations[stays.complete(level)])
    kept = [trace for trace in traces if trace.size]
    if not kept:
        raise ValueError(f"no trace has a dwell in level {level} whose start and end were both seen")
    dwells = DwellTimes(kept)
    dwells.notes = (f"these are the complete dwells in level {level}, in {len(kept)} of the {len(traces)} traces",)
    return dwells


def _decode_run(problem: OwnScheme, estimate: Estimate, traces: range) -> Iterator[Decoded]:
    observation = problem.observation
    model, phases, states = smooth(problem, estimate, traces)
    variables = observation.path_variables(model, traces, phases, states)
    level = variables.get("level")
    if level is None:
        level_of_state = observation.level_of_each_state(model)
        level = (states @ np.eye(level_of_state.max() + 1)[level_of_state]).argmax(axis=1)
    blinking = variables.get("blinking", np.zeros(level.size))
    times = observation.path_times(traces)
    ends = problem.records[None].ends[traces.start : traces.stop + 1]
    for start, stop in zip(ends[:-1] - ends[0], ends[1:] - ends[0], strict=True):
        own = slice(start, stop)
        if isinstance(observation, FrameObservation):
            edges = np.append(times[own], times[stop - 1] + observation.frame) - observation.frame / 2
        else:  # A switch is placed midway between two photons.
            edges = np.concatenate([times[own][:1], (times[own][:-1] + times[own][1:]) / 2, times[own][-1:]])
        signal = variables["signal"][own] if "signal" in variables else None
        yield Decoded(level[own], edges, signal, variables["expected"][own], blinking[own])
