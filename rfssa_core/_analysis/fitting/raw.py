"""The user's own network against a raw record. Only what is observed differs from a fit to dwell times."""

from typing import Any

import numpy as np

from rfssa_core._analysis.observations.counts import Counts, Moves
from rfssa_core._analysis.observations.dwells import Series
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.observations.record import Steps
from rfssa_core._analysis.observations.signal import WILD, Emissions, Signal
from rfssa_core._analysis.solver.scheme import Matrices

from .families import Values
from .own_scheme import OwnScheme

_FEWEST_FRAMES = 4  # in a level's mean stay; below that, the frames that straddle a switch bias the rates


class _Raw(OwnScheme):
    def _remembers(self) -> bool:
        return bool(self.scheme.rates)


class Photons(_Raw):
    """The times between photons are dwells."""

    def _prepare(self, by_level: bool) -> tuple[dict[float | None, Any], list[str]]:
        data, observed = self.data, len(self.scheme.observe)
        if self.instrument != Instrument(dead_time=self.instrument.dead_time):
            raise ValueError("photons take no instrument argument but dead_time; for frames, fit traces.binned(frame)")
        if observed not in (1, len(data.channels)):
            raise ValueError(f"observe needs one species, or one for each channel: {', '.join(data.channels)}")
        kinds = np.concatenate([each[1:] for each in data.detectors]) if observed > 1 and data.detectors else None
        series = Series([np.diff(trace) for trace in data.traces], [False] * len(data.traces), self.instrument, kinds)
        series.noun, pooled = "intervals between photons", observed < len(data.channels)
        return {None: series}, ["the photons of all channels are taken as one kind"] * pooled


class _Frames(_Raw):
    def _matrices(self, values: Values, size: int) -> Matrices:
        return self.scheme.matrices(self.setting(values), size)


class FramesOfCounts(_Frames):
    def _prepare(self, by_level: bool) -> tuple[dict[float | None, Any], list[str]]:
        if len(self.data.channels) > 1 or len(self.scheme.observe) > 1:
            raise ValueError("counts per frame are fitted in one channel: choose one or add them up, or use levels=")
        return {None: Counts(self.data.traces, self.data.frame)}, []

    def chain(self, values: Values, level: float | None, size: int) -> Moves:
        return self.series[None].moves(self._matrices(values, size))

    def _lag(self) -> float:
        matrices = self._matrices(self.start, self.family.sizes[0])
        return self.series[None].mean / (self.data.frame * matrices.stationary() @ matrices.seen[0] @ matrices.one)


class FramesOfSignal(_Frames):
    incidental = (WILD,)

    def _prepare(self, by_level: bool) -> tuple[dict[float | None, Any], list[str]]:
        levels, counts = self.request.levels or [], self.scheme.counts
        member = np.hstack([sum(counts.get(name, np.zeros((self.scheme.size, 1))) for name in x) > 0 for x in levels])
        for state in np.flatnonzero(member.sum(axis=1) != 1):
            raise ValueError(
                f"every state of the network must lie in one level, and the state {self.scheme.label(state)} lies in "
                f"{member[state].sum()}; levels lists the forms of one molecule"
            )
        for k in np.flatnonzero(~member.any(axis=0)):
            raise ValueError(f"the network never reaches the level of {', '.join(levels[k])}")
        self.level_of_state, self.signal = member.argmax(axis=1), Signal(self.data.traces, len(levels))
        self._meanings, (self._guess, self._switching) = self.signal.names(), self.signal.guess()
        return {None: self.signal}, []

    def _other_numbers(self) -> Values:
        return self._guess

    def to_axis(self, name: str, value: Any) -> Any:
        what, channel = self._meanings.get(name, ("", 0))
        if what == "mean":
            return (value - self.signal.centre[channel]) / self.signal.spread[channel]
        return np.arctanh(value) if what == "correlation" else np.log(value)

    def from_axis(self, name: str, place: Any) -> Any:
        what, channel = self._meanings.get(name, ("", 0))
        if what == "mean":
            return self.signal.centre[channel] + self.signal.spread[channel] * place
        return np.tanh(place) if what == "correlation" else np.exp(place)

    def _limits(self, name: str) -> Any:
        if name not in self._meanings:
            return super()._limits(name)
        return np.log([1e-7, 0.3]) if name == WILD else (self._centre[name] - 5, self._centre[name] + 5)

    def unit(self, name: str) -> str:
        what, channel = self._meanings.get(name, ("", 0))
        return f"of channel {self.data.channels[channel]}" * (what in ("mean", "sd")) if what else super().unit(name)

    def chain(self, values: Values, level: float | None, size: int) -> Emissions:
        matrices = self._matrices(values, size)
        same = np.eye(matrices.one.size)[None]
        steps = Steps(matrices.stationary(), matrices.after(self.data.frame), same, matrices.one)
        return self.signal.emissions(values, steps, self.level_of_state[matrices.state])

    def _switches(self, values: Values, size: int) -> tuple[Any, Any]:
        """For each state: the switches of level per frame that start from it, and the share of time spent in it."""
        matrices = self._matrices(values, size)
        level, law = self.level_of_state[matrices.state], matrices.stationary()
        flux = law * ((matrices.hidden * (level[:, None] != level)) @ matrices.one) * self.data.frame
        return np.bincount(matrices.state, flux), np.bincount(matrices.state, law * matrices.one)

    def _lag(self) -> float:
        switches = self._switches(self.start, self.family.sizes[0])[0].sum()
        return self._switching / switches if self._switching and switches else 1.0

    def doubts(self, values: Values, size: int) -> list[str]:
        (switches, shares), found = self._switches(values, size), []
        for state in np.flatnonzero((switches * _FEWEST_FRAMES > shares) & (switches > 0.02 * switches.sum())):
            found.append(
                f"the rates are too fast for the frame: {self.scheme.label(state)} leaves its level in about "
                f"{shares[state] / switches[state]:.2g} frames, and blur within frames biases such rates"
            )
        if np.any(np.diff([values[self.signal.name(k, "mean", 0)] for k in range(self.signal.levels)]) < 0):
            found.append("the fitted levels are not in the order from low to high")
        if values[WILD] > 0.1:
            found.append(f"{values[WILD]:.0%} of the frames are taken as wild; a level may be missing")
        return found

    def title(self) -> str:
        return f"{self.signal.levels} levels"
