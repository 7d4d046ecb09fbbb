"""The exact likelihood of ordered times between events, which dwell times and photons share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import call_compiled, padded
from rfssa_core._analysis.request import Level
from rfssa_core._analysis.solver.chain import Spectrum
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._base.arrays import TINY, Floats, Integers, Numbers
from rfssa_core._numerics import dual, forward, quadrature

from .base import Candidate, Observation, Variables
from .instrument import FOREVER, Instrument, integral_between
from .passes import Steps, Weights
from .record import CHUNK, IN_ORDER, Filtered, Record, Weigher

if TYPE_CHECKING:
    from scipy import sparse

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

    def weigher(self, chain: Spectrum) -> Weigher:
        rates = dual.value_of(chain.rates)
        slowest = rates.real.min()  # This is taken out of every mode, so that a long dwell does not underflow.
        exponents = padded(slowest - rates)

        def weigh(i: int, room: Numbers) -> Weights:
            chunk = self._chunks[i]
            if exponents.dtype == float:
                table = room[: chunk.low.size]
                call_compiled(forward.exponentials, chunk.low, exponents, table)
            else:
                table = np.exp(np.outer(chunk.low, exponents))
            if chunk.has_widths:
                wide = chunk.width > 0
                table[wide] = table[wide] * _by_width(integral_between, slowest - exponents, chunk.width[wide])
            return Weights(table, chunk.row, -slowest * chunk.lows)

        return weigh

    def weight_sums(self, chain: Spectrum, chunk: int, weights: Weights, occupancy: Numbers) -> Numbers:
        """Return the time that was spent in each mode. The logarithm of a weight falls by that times the rate."""
        dwells = self._chunks[chunk]
        rates = dual.value_of(chain.rates)
        times = (dwells.lows @ occupancy)[: rates.size]
        if dwells.has_widths:
            wide = dwells.width > 0
            by_row = self._rows_of_dwells[chunk] @ occupancy
            times += (by_row[wide, : rates.size] * _by_width(_mean_between, rates, dwells.width[wide])).sum(axis=0)
        return times

    def weight_slopes(self, chain: Spectrum, sums: Numbers) -> Floats | float:
        return dual.slopes_through(chain.rates, -sums)

    @cached_property
    def _rows_of_dwells(self) -> list[sparse.csc_array]:
        """For each chunk, a matrix that adds up its dwells by their row."""
        from scipy import sparse

        matrices = []
        for chunk in self._chunks:
            count = chunk.row.size
            matrices.append(sparse.csc_array((np.ones(count), chunk.row, np.arange(count + 1))))
        return matrices

    # Where the dwells are independent, their histogram is enough.

    def log_likelihood(self, chain: Spectrum, stride: int = 1) -> float:
        if chain.leaves is not None or not chain.renews():
            return super().log_likelihood(chain, stride)
        value, _, _ = self._over_histogram(chain.rates, chain.amplitudes())
        return value * self.share(stride)

    def log_likelihood_and_slopes(self, chain: Spectrum, stride: int = 1) -> tuple[float, Floats | float]:
        if chain.leaves is not None or not chain.renews():
            return super().log_likelihood_and_slopes(chain, stride)
        rates = dual.value_of(chain.rates)
        amplitudes = chain.amplitudes()
        value, terms, densities = self._over_histogram(rates, dual.value_of(amplitudes))
        low, width, count = self._histogram
        shares = count / densities
        times = (shares * low) @ terms
        if self._wide.size:
            times += shares[self._wide] @ (terms[self._wide] * _by_width(_mean_between, rates, width[self._wide]))
        slopes = dual.slopes_through(amplitudes, shares @ terms)
        slopes += self.weight_slopes(chain, times * dual.value_of(amplitudes))
        return value * self.share(stride), slopes * self.share(stride)

    def _over_histogram(self, rates: Numbers, amplitudes: Numbers) -> tuple[float, Numbers, Floats]:
        """Return the log-likelihood, each mode's term in each row, and the densities that the terms add up to."""
        low, width, count = self._histogram
        slowest = rates.real.min()
        terms = np.exp((slowest - rates)[:, None] * low).T
        if self._wide.size:
            terms[self._wide] *= _by_width(integral_between, rates, width[self._wide])
        densities = (terms @ amplitudes).real
        return float(count @ (np.log(densities) - slowest * low)), terms, densities

    @cached_property
    def _wide(self) -> Integers:
        """The rows of the histogram that are known only to an interval."""
        return np.flatnonzero(self._histogram.width)

    @cached_property
    def _histogram(self) -> _Histogram:
        low, width = self.instrument.intervals(self.times, self.censored)
        binned = (width == 0) & (self.count > CHUNK)
        pairs, count = np.unique(_as_pairs(low[~binned], width[~binned]), return_counts=True)
        times, weights = quadrature.two_per_bin(low[binned], np.floor(_BINS_PER_E * np.log(low[binned] + TINY)))
        return _Histogram(np.append(pairs.real, times), np.append(pairs.imag, 0 * times), np.append(count, weights))

    def survivals(self, chain: Spectrum, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        exits = chain.leave @ chain.one
        _, longest = self.instrument.window
        found = []
        for each in chunks:
            chunk = self._chunks[each.number]
            if (
                not chunk.has_widths and longest > FOREVER
            ):  # The weights then hold all the exponentials that are needed.
                found.append((each.weighed() @ (exits / chain.rates)).real * np.exp(each.weights.shift))
                continue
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


def _mean_between(rates: Numbers, low: float, high: Floats) -> Numbers:
    """Return the mean of t under exp(−rate·t), between ``low`` and ``high``."""
    width = np.minimum(high - low, FOREVER)
    x = rates * width
    with np.errstate(all="ignore"):
        mean = 1 / rates + width * np.exp(-x) / np.expm1(-x)
    return low + np.where(np.abs(x) < 1e-4, width * (0.5 - x / 12), mean)  # The two terms cancel for a small x.


def _by_width(function: Callable[[Numbers, float, Floats], Numbers], rates: Numbers, widths: Floats) -> Numbers:
    """Return a function of each mode between 0 and each width, [width, mode]. Few of the widths differ."""
    different, which = np.unique(widths, return_inverse=True)
    return function(rates, 0, different[:, None])[which]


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
        return self.matrices(Candidate(model.values | at_level, model.size)).spectrum()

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
