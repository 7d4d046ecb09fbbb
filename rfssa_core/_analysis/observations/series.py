"""The exact likelihood of ordered times between events, which dwell times and photons share."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.request import Level
from rfssa_core._analysis.solver.chain import Spectrum
from rfssa_core._analysis.solver.scheme import Matrices
from rfssa_core._base.arrays import TINY, Floats, Integers, Numbers
from rfssa_core._numerics import quadrature
from rfssa_core._numerics.vectors import aligned

from .base import Candidate, Observation, Variables
from .instrument import FOREVER, Instrument, integral_between
from .record import CHUNK, IN_ORDER, Record, Steps, Weights, call_compiled, padded

_NO_WIDTHS = np.zeros(CHUNK)

# Where the order does not matter, many exact times are summed by quadrature, in this many bins per factor of e.
_BINS_PER_E = 30

# Imitated traces are at most this long. Their times are found on a grid of this many points, which ends after so many
# lifetimes of the slowest mode.
_LONGEST_IMITATION = 100
_GRID_POINTS = 400
_GRID_LIFETIMES = 30


class _Chunk(NamedTuple):
    """The dwells of a chunk. Times in whole frames repeat, and each different one is weighed only once."""

    low: Floats  # This is the least true time of each different observation.
    width: Floats
    row: Integers  # This says which of those each dwell is.
    lows: Floats  # This is ``low[row]``.
    has_widths: bool


class _Histogram(NamedTuple):
    low: Floats
    width: Floats
    weight: Floats  # This is the number of dwells that each row stands for.


class Series(Record[Spectrum]):
    """The recorded dwells at one substrate level. ``kinds`` tells which of the observed species ended each.

    ``mean`` is their rough mean, counted from the end of the dead time.
    """

    noun = "dwells"

    def __init__(
        self, traces: list[Floats], censored: list[bool], instrument: Instrument, kinds: Integers | None = None
    ) -> None:
        # Times in frames have few different values, so their chunks can be longer.
        super().__init__([trace.size for trace in traces], kinds, chunk=8 * CHUNK if instrument.frame else CHUNK)
        self.instrument = instrument
        self.times = np.concatenate(traces)
        self.censored = np.zeros(self.count, dtype=bool)
        self.censored[self.ends[1:] - 1] = censored
        self.mean = 0.0
        self._chunks = []
        for part in self.parts:
            lows, widths = instrument.intervals(self.times[part], self.censored[part])
            self.mean += np.sum(lows + np.where(self.censored[part], 0, widths / 2)) / self.count
            if widths.any():
                pairs, row = np.unique(_as_pairs(lows, widths), return_inverse=True)
                self._chunks.append(_Chunk(pairs.real.copy(), pairs.imag.copy(), row, lows, has_widths=True))
            else:
                self._chunks.append(
                    _Chunk(lows, _NO_WIDTHS[: lows.size], IN_ORDER[: lows.size], lows, has_widths=False)
                )

    @property
    def traces(self) -> list[Floats]:
        """The traces, without their censored dwells."""
        pieces = np.split(np.where(self.censored, np.nan, self.times), self.ends[1:-1])
        return [piece[~np.isnan(piece)] for piece in pieces]

    def steps(self, chain: Spectrum) -> Steps:
        leaves = chain.leave[None] if chain.leaves is None else chain.leaves
        return Steps(chain.start, chain.enter, leaves, chain.one)

    def weigher(self, chain: Spectrum) -> Callable[[int], Weights]:
        slowest = chain.rates.real.min()  # This is taken out of every mode, so that a long dwell does not underflow.
        exponents = padded(slowest - chain.rates)
        buffer = aligned(np.empty((max(chunk.low.size for chunk in self._chunks), exponents.size)))

        def weigh(i: int) -> Weights:
            chunk = self._chunks[i]
            if exponents.dtype == float:
                table = buffer[: chunk.low.size]
                call_compiled("exponentials", chunk.low, exponents, table)
            else:
                table = np.exp(np.outer(chunk.low, exponents))
            if chunk.has_widths:
                wide = chunk.width > 0
                widths, which = np.unique(chunk.width[wide], return_inverse=True)
                integrals = integral_between(slowest - exponents, 0, widths[:, None])
                table[wide] = table[wide] * integrals[which]
            return Weights(table, chunk.row, -slowest * chunk.lows)

        return weigh

    def log_likelihood(self, chain: Spectrum) -> float:
        if chain.leaves is not None or not chain.renews():
            return super().log_likelihood(chain)
        # The dwells are independent, so their histogram is enough.
        low, width, weight = self._histogram
        slowest = chain.rates.real.min()
        weights = np.exp(np.outer(low, slowest - chain.rates))
        weights[width > 0] *= integral_between(chain.rates, 0, width[width > 0, None])
        return float(weight @ (np.log((weights @ chain.amplitudes()).real) - slowest * low))

    @cached_property
    def _histogram(self) -> _Histogram:
        low, width = self.instrument.intervals(self.times, self.censored)
        binned = (width == 0) & (self.count > CHUNK)
        pairs, count = np.unique(_as_pairs(low[~binned], width[~binned]), return_counts=True)
        times, weights = quadrature.two_per_bin(low[binned], np.floor(_BINS_PER_E * np.log(low[binned] + TINY)))
        return _Histogram(np.append(pairs.real, times), np.append(pairs.imag, 0 * times), np.append(count, weights))

    def survivals(self, chain: Spectrum, rng: np.random.Generator, every: bool = False) -> Floats:
        exits = chain.leave @ chain.one
        _, longest = self.instrument.window
        found = []
        for each in self.sample(chain, every):
            chunk = self._chunks[each.number]
            ends = np.minimum([chunk.low, chunk.low + chunk.width], min(longest, FOREVER))[..., None]
            beyond_low, beyond_high = integral_between(chain.rates, ends, longest)
            upper = (each.predicted * beyond_low[chunk.row]) @ exits
            lower = (each.predicted * beyond_high[chunk.row]) @ exits
            found.append((lower + rng.random(lower.size) * (upper - lower)).real)
        return np.concatenate(found)

    def imitation(self, chain: Spectrum, rng: np.random.Generator, count: int) -> Series:
        """Draw each dwell from its distribution given the ones before it, in many traces at once."""
        if chain.leaves is not None:
            return self
        length = min(round(1 / self.first.mean()), _LONGEST_IMITATION)
        n_traces = count // length
        grid, cumulative = self._cumulative_by_mode(chain)
        # Evenly spread probabilities in a random order make a sample that is more typical than a random one.
        probabilities = (rng.permutation(length * n_traces).reshape(length, -1) + 0.5) / (length * n_traces)
        times = np.empty_like(probabilities)
        phases = np.tile(chain.start, (n_traces, 1))
        for i in range(length):
            modes = phases @ chain.enter
            times[i] = _quantiles(grid, (modes @ cumulative).real, probabilities[i])
            phases = (modes * np.exp(-np.outer(times[i], chain.rates)) @ chain.leave).real
            phases /= (phases @ chain.one)[:, None]
        if not np.isfinite(times).all():  # The basis is too coarse.
            return self
        traces = list(self.instrument.rounded(times.T + self.instrument.dead_time))
        return Series(traces, [False] * n_traces, self.instrument)

    def _cumulative_by_mode(self, chain: Spectrum) -> tuple[Floats, Floats]:
        """Return a grid of times, and each mode's probability of a recorded dwell that ends before each."""
        low, high = self.instrument.window
        span = min(high - low, _GRID_LIFETIMES / chain.rates.real.min())
        shortest = min(0.01 / np.abs(chain.rates).max(), 0.01 * span)
        grid = low + np.append(0, np.geomspace(shortest, span, _GRID_POINTS))
        return grid, integral_between(chain.rates, low, grid[:, None]).T * (chain.leave @ chain.one)[:, None]


def _as_pairs(low: Floats, width: Floats) -> Numbers:
    """Pack two arrays as complex numbers, whose different values NumPy finds much faster than different rows."""
    return np.column_stack([low, width]).view(complex).ravel()


def _quantiles(grid: Floats, cumulative: Floats, probabilities: Floats) -> Floats:
    """Invert each row of ``cumulative``, which need not be normalised, at its own probability."""
    excess = np.maximum.accumulate(cumulative, axis=1)
    excess -= probabilities[:, None] * excess[:, -1:]
    rows = np.arange(len(excess))
    i = np.argmax(excess > 0, axis=1)
    return grid[i] - (grid[i] - grid[i - 1]) * excess[rows, i] / (excess[rows, i] - excess[rows, i - 1])


class EventObservation(Observation):
    """A kind that records the times between events. Its constructor sets ``series``, which are its records."""

    path_dimension = "event"
    series: dict[Level, Series]

    def spectrum(self, model: Candidate, level: Level) -> Spectrum:
        """Return the chain as a perfect instrument would see it."""
        at_level = {self.substrate: level} if self.substrate and level else {}
        return self.scheme.spectrum({**model.setting, **at_level}, model.size)

    def chain(self, model: Candidate, level: Level) -> Spectrum:
        return self.instrument.observe(self.spectrum(model, level))

    def slowness(self, model: Candidate) -> float:
        expected = [self.spectrum(model, level).moments().mean_and_variance()[0] for level in self.series]
        measured = [series.times.mean() for series in self.series.values()]
        return float(np.exp(np.mean(np.log(expected) - np.log(measured))))

    def phases(self, matrices: Matrices) -> Integers:
        return matrices.phases()

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        return {"expected": self.expected_rate(model, smoothed)}
