"""Whole counts per frame in several channels.

For the counts n₁, n₂, …, the chain moves by the coefficient of z₁^n₁ z₂^n₂ … in exp((D₀ + z₁D₁ + z₂D₂ + …)Δ). It comes
from uniformisation: a frame holds a Poisson number of ticks, at each of which the chain may make a count or not. That
sum has no negative terms, so even an outlier's probability keeps its digits.
"""

import math
from collections.abc import Iterable

import numpy as np

from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import TINY, Floats, Integers
from rfssa_core._numerics import dual

from .base import Candidate, FrameObservation, TraceStart, Variables
from .counts import CountChain, CountRecord, coefficients, require_a_species_per_channel, require_counts
from .record import Filtered

_MOST_CELLS = 30_000  # The work grows as the number of combinations of counts, times the highest count.
_LARGEST_BOX = 10**7

# A frame is halved while it holds more ticks than this, beyond twice the highest count. Doubling it again is slow.
_MOST_SPARE_TICKS = 300
_HOPELESS_FACTOR = 3  # A model whose mean count is so many times the highest that was seen is not worth computing.


class Lattice:
    """The combinations of counts that lie below some that was seen. Each is a *cell*, and cell 0 has no counts."""

    def __init__(self, seen: Integers) -> None:
        shape = tuple(seen.max(axis=0) + 1)
        self._refuse_if(math.prod(shape) > _LARGEST_BOX)
        is_needed = np.zeros(shape, dtype=bool)
        is_needed[tuple(seen.T)] = True
        for axis in range(len(shape)):
            is_needed = np.flip(np.logical_or.accumulate(np.flip(is_needed, axis), axis), axis)
        self.counts = np.argwhere(is_needed)
        self._refuse_if(len(self.counts) > _MOST_CELLS)
        self._number = np.cumsum(is_needed).reshape(shape) - 1
        self.highest = int(self.counts.sum(axis=1).max())

    def cells(self, counts: Integers) -> Integers:
        return self._number[tuple(counts.T)]

    def less(self, counts: Integers) -> tuple[Integers, Floats]:
        """Return, for each cell, the one with so many fewer counts; and 1 where there is such a cell, or else 0."""
        rest = self.counts - counts
        return self.cells(rest.clip(0)), np.all(rest >= 0, axis=1).astype(float)[:, None, None]

    def coefficients(self, hidden: Floats, seen: Floats) -> Floats:
        """Return the matrix of each cell."""
        ticks = max(np.abs(dual.value_of(hidden)).sum(axis=1).max(), 1.0)
        halvings = max(math.ceil(math.log2(ticks / (2 * self.highest + _MOST_SPARE_TICKS))), 0)
        matrices = self._uniformised(hidden / 2.0**halvings, seen / 2.0**halvings)
        for _ in range(halvings):
            doubled = np.zeros(matrices.shape)
            for cell, counts in enumerate(self.counts):
                rest, exists = self.less(counts)
                doubled = doubled + _times(matrices[rest] * exists, matrices[cell])
            matrices = doubled
        return matrices

    def _uniformised(self, hidden: Floats, seen: Floats) -> Floats:
        ticks = max(np.abs(dual.value_of(hidden).diagonal()).max(), 1.0)
        identity = np.eye(len(hidden))
        unseen = identity + hidden / ticks
        steps = [(seen[c] / ticks, *self.less(one)) for c, one in enumerate(np.eye(len(seen), dtype=int))]
        most = max(ticks, self.highest)
        after_ticks = np.zeros((len(self.counts), *identity.shape))
        after_ticks[0] = identity
        total = after_ticks * math.exp(-ticks)
        for k in range(1, int(most + 7 * math.sqrt(most) + 12)):
            moved = _times(after_ticks, unseen)
            for step, before, exists in steps:
                moved = moved + _times(after_ticks[before] * exists, step)
            after_ticks = moved
            total = total + after_ticks * math.exp(k * math.log(ticks) - ticks - math.lgamma(k + 1))
        return total

    @staticmethod
    def _refuse_if(is_too_large: bool) -> None:
        if is_too_large:
            raise ValueError(
                f"the counts in these channels span more than {_MOST_CELLS:,} combinations, too many for their exact "
                "likelihood. So many photons per frame are as good as Gaussian: use levels=, with allow_for='blur'."
            )


def _times(stack: Floats, matrix: Floats) -> Floats:
    """Multiply a stack of small matrices by one matrix, as a single large product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape)


class ChannelCountObservation(FrameObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        require_a_species_per_channel(self.data, scheme)
        self._record = ChannelCounts(self.data)
        self.records = {None: self._record}
        self._lattice = Lattice(self._record.different)
        self._cells = self._lattice.cells(self._record.different)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, Traces) and bool(data.frame)

    def chain(self, model: Candidate, level: Level) -> CountChain:
        matrices = self.matrices(model)
        hidden = matrices.hidden * self.frame
        seen = matrices.seen * self.frame
        mean = dual.value_of(matrices.typical(self.duration) @ seen.sum(axis=0) @ matrices.one)
        if not mean < _HOPELESS_FACTOR * (self._lattice.highest + 10):
            raise ValueError("the model gives far more counts than any frame holds")
        found = self._lattice.coefficients(hidden, seen)[self._cells]
        sizes = np.abs(dual.value_of(found)).max(axis=(1, 2)) + TINY
        shapes = dual.concatenate([found / sizes[:, None, None], matrices.after(self.frame)[None]])
        return CountChain(matrices.start(), shapes, np.append(np.log(sizes), 0), matrices.one, hidden, seen)

    def slowness(self, model: Candidate) -> float:
        matrices = self.matrices(model)
        per_second = matrices.typical(self.duration) @ matrices.seen.sum(axis=0) @ matrices.one
        return self._record.mean / (self.frame * per_second)

    def simulate_trace(self, model: Candidate, start: TraceStart, rng: np.random.Generator) -> Floats:
        times, channels = self.instrument.detect(start.network, self.scheme.observe, start.lead + start.duration, rng)
        limits = [(0, start.duration), (0, len(self.scheme.observe))]
        return np.histogram2d(times - start.lead, channels, start.measured.shape, limits)[0]

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        per_second = self.matrices(model).seen.sum(axis=2).T
        return {"expected": smoothed @ per_second * self.frame, "signal": self.measured(traces)}


class ChannelCounts(CountRecord):
    """A frame's kind is its row in ``different``, or one past the last if it is missing."""

    def __init__(self, data: Traces) -> None:
        frames = np.concatenate(data.traces)
        require_counts(frames)
        is_recorded = ~np.isnan(frames[:, 0])
        counts = frames[is_recorded].astype(np.int64)
        # Different numbers are found much faster than different rows.
        keys = counts @ (counts.max() + 1) ** np.arange(counts.shape[1])
        _, examples, rows = np.unique(keys, return_index=True, return_inverse=True)
        self.different = counts[examples]
        self.mean = float(counts.sum(axis=1).mean())
        kinds = np.full(len(frames), len(examples))
        kinds[is_recorded] = rows
        super().__init__([len(trace) for trace in data.traces], kinds)

    def survivals(self, chain: CountChain, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        """Return those of the first channel's counts, given both channels in the frames before."""
        first = self.different[:, 0]
        shapes, logs = coefficients(chain.hidden + chain.seen[1:].sum(axis=0), chain.seen[0], int(first.max()))
        exactly = np.vstack([shapes @ chain.one * np.exp(logs)[:, None], chain.one])
        return self._survivals(exactly, np.append(first, len(logs))[self.kinds], chain.one, chunks, rng)
