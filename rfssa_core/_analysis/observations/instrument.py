"""What a detector does to turnovers, applied to the data and to the model alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rfssa_core._analysis.solver.chain import Spectrum, stationary
from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Booleans, Floats, Integers, Numbers
from rfssa_core._engine.results import Seed
from rfssa_core._engine.simulation import firings
from rfssa_core._model.network import Network, structure_of
from rfssa_core._numerics import linear_algebra

_FRAME_ROUNDING = 1e-3  # A limit that misses a whole frame by less than this share of one is taken to mean it.
FOREVER = 1e100  # This stands for an infinite time, where infinity itself would give NaN.


@dataclass(frozen=True)
class Instrument:
    """The arguments of ``rf.fit`` with these names, in seconds. The default records every dwell exactly."""

    frame: float | None = None
    min_time: float = 0.0
    max_time: float | None = None
    dead_time: float = 0.0

    @classmethod
    def of(cls, given: Mapping[str, float]) -> Instrument:
        """Check the arguments that the user gave."""
        checked = {}
        for name, value in given.items():
            may_be_zero = name in ("min_time", "dead_time")
            checked[name] = checks.non_negative(name, value) if may_be_zero else checks.positive(name, value)
        instrument = cls(**checked)
        low, high = instrument.window
        if not low < high:
            raise ValueError(f"max_time ({instrument.max_time:g}) must be above min_time and dead_time")
        return instrument

    @property
    def window(self) -> tuple[float, float]:
        """The true times that are recorded, counted from the end of the dead time."""
        low = self.min_time
        high = self.max_time or math.inf
        if self.frame:
            low = (math.ceil(low / self.frame - _FRAME_ROUNDING) - 0.5) * self.frame
            high = (float(np.floor(high / self.frame + _FRAME_ROUNDING)) + 0.5) * self.frame
        return max(low - self.dead_time, 0.0), high - self.dead_time

    def records(self, times: Floats) -> Booleans:
        """Return which of these dwells lie within the limits."""
        longest = self.max_time or math.inf
        if not self.frame:
            return (times >= self.min_time) & (times <= longest)
        frames = np.round(times / self.frame)
        fewest = self.min_time / self.frame - _FRAME_ROUNDING
        most = longest / self.frame + _FRAME_ROUNDING
        return (frames >= fewest) & (frames <= most)

    def rounded(self, times: Floats) -> Floats:
        return np.round(times / self.frame) * self.frame if self.frame else times

    def intervals(self, times: Floats, censored: Booleans) -> tuple[Floats, Floats]:
        """Return where each true time lies, from the end of the dead time: its least value, and a width or 0."""
        if self.frame:
            low = (np.round(times / self.frame) - 0.5) * self.frame - self.dead_time
            width = self.frame + np.minimum(low, 0)
            impossible = ~censored & (width <= 0)
        else:
            low = times - self.dead_time
            width = np.zeros(times.size)
            impossible = ~censored & (low < -1e-9 * self.dead_time)
        if impossible.any():
            raise ValueError(
                f"some dwells are shorter than dead_time = {self.dead_time:g} s, such as "
                f"{times[impossible].min():g} s. Lower dead_time, or leave them out with min_time."
            )
        shortest, longest = self.window
        low = np.where(censored, np.maximum(low, shortest), low).clip(0)
        return low, np.where(censored, np.maximum(longest - low, TINY), width)

    def observe(self, spectrum: Spectrum) -> Spectrum:
        """Return the chain from one *recorded* dwell to the next. Its times count from the end of the dead time."""
        low, high = self.window
        if not self.dead_time and low == 0 and high == math.inf:
            return spectrum
        rates = spectrum.rates
        identity = np.eye(spectrum.one.size)
        if self.dead_time:
            spectrum = spectrum.delayed(self.dead_time)
        # Any number of dwells may go unrecorded before each recorded one.
        inside = integral_between(rates, low, high)
        unrecorded = spectrum.kernel(1 / rates - inside)
        spectrum = replace(spectrum, enter=linear_algebra.solve(identity - unrecorded, spectrum.enter))
        return replace(spectrum, start=stationary(spectrum.kernel(inside) - identity, spectrum.one, spectrum.group))

    def detect(self, network: Network, observe: list[str], t_end: float, seed: Seed) -> tuple[Floats, Integers]:
        """Simulate a network. Return the times of the events that are detected, and which species each made."""
        times, reactions = firings(network, t_end, seed, max_events=10**8)
        species = np.full(len(structure_of(network).channels), -1)  # A network that can be fitted has no other events.
        for i, name in enumerate(observe):
            species[reactions_making(network, name)] = i
        kinds = species[reactions]
        times = times[kinds >= 0]
        detected = self.detected(times)
        return times[detected], kinds[kinds >= 0][detected]

    def detected(self, times: Floats) -> Integers:
        """Return which of these events the detector is awake for."""
        if not self.dead_time:
            return np.arange(times.size)
        next_after_dead_time = np.searchsorted(times, times + self.dead_time, "right").tolist()
        detected = []
        i = 0
        while i < times.size:
            detected.append(i)
            i = next_after_dead_time[i]
        return np.array(detected, dtype=int)

    def dwells_between(self, times: Floats) -> Floats:
        """Return the dwells that are recorded between these detected events."""
        dwells = np.diff(times)
        return self.rounded(dwells[self.records(dwells)])


def reactions_making(network: Network, species: str) -> list[int]:
    return [j for j, channel in enumerate(structure_of(network).channels) if channel.equation.change(species) > 0]


def integral_between(rates: Numbers, low: Floats | float, high: Floats | float) -> Numbers:
    """Return the integral of exp(−rate·t) from ``low`` to ``high``."""
    return np.exp(-rates * low) * -np.expm1(-rates * np.minimum(high - low, FOREVER)) / rates
