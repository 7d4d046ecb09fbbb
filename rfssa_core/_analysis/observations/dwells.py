"""The exact likelihood of ordered dwell times, and so of the times between photons."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes, is_sorted
from rfssa_core._analysis.solver.chain import Spectrum
from rfssa_core._base.checks import Floats
from rfssa_core._numerics import quadrature
from rfssa_core._numerics.vectors import aligned

from .instrument import Instrument, between
from .record import CHUNK, IN_ORDER, Record, Steps, Weights, padded, run

_EXACT = np.zeros(CHUNK)


class _Chunk(NamedTuple):
    low: Floats  # of each different observation
    width: Floats
    row: Any  # which of those each dwell is
    lows: Floats  # low[row]


class Series(Record):
    """The recorded dwells at one substrate level. ``kinds`` tells which of the observed species ended each."""

    noun = "dwells"

    def __init__(self, traces: list[Floats], censored: list[bool], instrument: Instrument, kinds: Any = None) -> None:
        super().__init__([trace.size for trace in traces], kinds, 8 * CHUNK if instrument.frame else CHUNK)
        self.instrument, self.times = instrument, np.concatenate(traces)
        self.censored = np.zeros(self.count, dtype=bool)
        self.censored[self.ends[1:] - 1] = censored
        self._chunks, self.mean = [], 0.0  # counted from the end of the dead time
        for part in self.parts:
            lows, widths = instrument.intervals(self.times[part], self.censored[part])
            self.mean += np.sum(lows + np.where(self.censored[part], 0, widths / 2)) / self.count
            if widths.any():
                pairs, row = np.unique(np.column_stack([lows, widths]).view(complex).ravel(), return_inverse=True)
                self._chunks.append(_Chunk(pairs.real.copy(), pairs.imag.copy(), row, lows))
            else:
                self._chunks.append(_Chunk(lows, _EXACT[: lows.size], IN_ORDER[: lows.size], lows))

    @property
    def traces(self) -> list[Floats]:
        """Without censored dwells."""
        pieces = np.split(np.where(self.censored, np.nan, self.times), self.ends[1:-1])
        return [piece[~np.isnan(piece)] for piece in pieces]

    def _steps(self, chain: Spectrum) -> Steps:
        return Steps(chain.start, chain.enter, chain.leave[None] if chain.leaves is None else chain.leaves, chain.one)

    def _weigher(self, chain: Spectrum) -> Callable[[int], Weights]:
        slowest = chain.rates.real.min()  # taken out of every mode, so that a long dwell does not underflow
        exponents = padded(slowest - chain.rates)
        room = aligned(np.empty((max(chunk.low.size for chunk in self._chunks), exponents.size)))

        def weigh(i: int) -> Weights:
            chunk = self._chunks[i]
            if exponents.dtype == float:
                run("exponentials", chunk.low, exponents, table := room[: chunk.low.size])
            else:
                table = np.exp(np.outer(chunk.low, exponents))
            if chunk.low is not chunk.lows:
                widths, which = np.unique(chunk.width[wide := chunk.width > 0], return_inverse=True)
                table[wide] *= between(slowest - exponents, 0, widths[:, None])[which]
            return Weights(table, chunk.row, -slowest * chunk.lows)

        return weigh

    def log_likelihood(self, chain: Spectrum) -> float:
        if chain.leaves is not None or not chain.renews():
            return super().log_likelihood(chain)
        (low, width, count), slowest = self._histogram, chain.rates.real.min()
        weights = np.exp(np.outer(low, slowest - chain.rates))
        weights[width > 0] *= between(chain.rates, 0, width[width > 0, None])
        return float(count @ (np.log((weights @ chain.amplitudes()).real) - slowest * low))

    @cached_property
    def _histogram(self) -> tuple[Floats, Floats, Floats]:
        """Where the order does not matter: each different observation's low end and width, and how often it occurs."""
        low, width = self.instrument.intervals(self.times, self.censored)
        exact = (width == 0) & (self.count > CHUNK)  # many of these are summed by quadrature
        pairs, count = np.unique(np.column_stack([low[~exact], width[~exact]]).view(complex), return_counts=True)
        times, weights = quadrature.two_per_bin(low[exact], np.floor(30 * np.log(low[exact] + 1e-300)))
        return np.append(pairs.real, times), np.append(pairs.imag, 0 * times), np.append(count, weights)

    def imitation(self, chain: Spectrum, rng: np.random.Generator, count: int) -> Series:
        """Each dwell is drawn from its law given the ones before it, in traces like these."""
        if chain.leaves is not None:
            return self
        (low, high), rates, instrument = self.instrument.window, chain.rates, self.instrument
        length = min(round(1 / self.first.mean()), 100)
        span = min(high - low, 30 / rates.real.min())
        grid = low + np.append(0, np.geomspace(min(0.01 / np.abs(rates).max(), 0.01 * span), span, 400))
        chances = between(rates, low, grid[:, None]).T * (chain.leave @ chain.one)[:, None]
        phases, each = np.tile(chain.start, (count // length, 1)), np.arange(count // length)
        times = (rng.permutation(length * each.size).reshape(length, -1) + 0.5) / (length * each.size)
        for row in times:  # evenly spread chances, which turn into times
            laws = phases @ chain.enter
            below = np.maximum.accumulate((laws @ chances).real, axis=1)
            below -= row[:, None] * below[:, -1:]
            i = np.argmax(below > 0, axis=1)
            row[:] = grid[i] - (grid[i] - grid[i - 1]) * below[each, i] / (below[each, i] - below[each, i - 1])
            phases = (laws * np.exp(-np.outer(row, rates)) @ chain.leave).real
            phases /= (phases @ chain.one)[:, None]
        if not np.isfinite(times).all():  # too coarse a basis
            return self
        return Series(list(instrument.rounded(times.T + instrument.dead_time)), [False] * each.size, instrument)

    def survivals(self, chain: Spectrum, rng: np.random.Generator, every: bool = False) -> Floats:
        exits, high, found = chain.leave @ chain.one, self.instrument.window[1], []
        for each in self._sample(chain, every):
            chunk = self._chunks[self.parts.index(each.part)]
            ends = np.minimum([chunk.low, chunk.low + chunk.width], min(high, 1e100))[..., None]
            upper, lower = ((each.laws * tail[chunk.row]) @ exits for tail in between(chain.rates, ends, high))
            found.append((lower + rng.random(lower.size) * (upper - lower)).real)
        return np.concatenate(found)


def prepare(
    data: DwellTimes, instrument: Instrument, censored: Any, by_level: bool
) -> tuple[dict[float | None, Series], list[str]]:
    """A series per substrate level, and notes on what was left out or looks wrong."""
    if (np.ndim(censored) and len(censored) != len(data.traces)) or np.asarray(censored).dtype != bool:
        raise ValueError(f"censored must be True, False, or one of those for each of the {len(data.traces)} traces")
    groups: dict[float | None, tuple[list[Floats], list[bool]]] = {}
    for i, (trace, cut) in enumerate(zip(data.traces, np.broadcast_to(censored, len(data.traces)), strict=True)):
        kept = instrument.records(trace)
        kept[-1] |= cut and trace[-1] < instrument.min_time
        if kept.any():
            traces, ends = groups.setdefault(data.substrates[i] if by_level and data.substrates else None, ([], []))
            traces.append(trace[kept])
            ends.append(bool(cut and kept[-1]))
    series = {level: Series(*groups[level], instrument) for level in sorted(groups, key=lambda level: level or 0)}
    times = np.concatenate([[], *(each.times[~each.censored] for each in series.values())])
    if times.size < 10 or times.min() == times.max():
        raise ValueError(f"a fit needs 10 or more complete dwells that differ; there are {np.unique(times).size}")
    notes = []
    if outside := len(data) - sum(each.times.size for each in series.values()):
        notes.append(f"{outside:,} dwell(s) outside min_time and max_time were left out, and the model allows for that")
    if frame := instrument.frame:
        if np.mean(np.abs(times / frame - np.round(times / frame)) > 0.1) > 0.05:
            notes.append(f"the times are not whole frames of {frame:g} s, and were rounded; check frame and the unit")
        elif not instrument.window[0] and times.min() > frame / 2 and np.sum(times < 1.5 * frame) >= 30:
            notes.append(
                f"no dwell is zero frames long, though many are one; if the instrument cannot see those, pass "
                f"min_time={frame:g}, or the rates will come out too low"
            )
    elif zeros := np.sum(times == 0):
        raise ValueError(
            f"{zeros:,} dwell(s) are zero. If the times are whole camera frames, pass frame= (the least positive time "
            f"is {times[times > 0].min():.6g} s); or leave them out with min_time."
        )
    elif times.size > 100 and (tick := np.diff(np.unique(times)).min()) > 0.05 * np.median(times):
        notes.append(f"the times come in steps of about {tick:.3g} s; pass frame=, or the estimates will be biased")
    if any(map(is_sorted, data.traces)):
        notes.append("a trace is sorted by size, or holds timestamps; memory can be judged only in the measured order")
    return series, notes
