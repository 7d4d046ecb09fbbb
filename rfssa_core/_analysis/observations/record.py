"""The likelihood of traces that all follow one chain, and its slopes, from passes over a chunk at a time."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import call_compiled
from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._numerics import forward

from .likelihood import Likelihood, Model
from .passes import BackwardPass, ForwardPass, Kept, Steps, Weights

# This is given a chunk's number, and an empty array in which it may put the table of the weights that it returns.
Weigher = Callable[[int, Numbers], Weights]

CHUNK = 4096  # The weights of this many observations fit in the processor's cache together.
IN_ORDER = np.arange(CHUNK)  # These are the rows of a chunk in which each observation has weights of its own.

# The backward pass needs what the forward pass found. This many numbers are kept, and any more are computed twice.
_MOST_KEPT = 3_600_000


class Filtered(NamedTuple):
    """One chunk, after the forward algorithm."""

    number: int
    part: slice
    predicted: Numbers  # This is the distribution over the modes before each observation.
    weights: Weights
    surprise: Floats  # This is one over each observation's density, before the weights' shift.

    def weighed(self) -> Numbers:
        """Return those distributions, times each observation's weights."""
        return self.predicted * self.weights.table[self.weights.row, : self.predicted.shape[1]]


class Record(Likelihood[Model]):
    """``first`` says which observations start a trace. ``kinds`` picks each one's ``Steps.leaves``."""

    def __init__(self, lengths: Sequence[int], kinds: Floats | Integers | None = None, chunk: int = CHUNK) -> None:
        super().__init__(lengths)
        self.first = np.zeros(self.count, dtype=bool)
        self.first[self.ends[:-1]] = True
        self.kinds = np.zeros(self.count, np.int16) if kinds is None else kinds.astype(np.int16)
        self.parts = [slice(start, min(start + chunk, self.count)) for start in range(0, self.count, chunk)]
        self._rows = -(-min(chunk, self.count) // 8) * 8  # The longest chunk fills whole vectors.

    @abc.abstractmethod
    def steps(self, chain: Model) -> Steps: ...

    @abc.abstractmethod
    def weigher(self, chain: Model) -> Weigher:
        """Return a function that gives a chunk's weights, as plain numbers even if the chain's are dual."""

    @abc.abstractmethod
    def survivals(self, chain: Model, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        """Return the ``uniforms`` of these chunks, which come from ``sample``."""

    def uniforms(self, chain: Model, rng: np.random.Generator, count: int | None = None) -> Floats:
        return self.survivals(chain, self.sample(chain, count), rng)

    def weight_sums(self, chain: Model, chunk: int, weights: Weights, occupancy: Numbers) -> Numbers | float:
        """Return the sums over a chunk that ``weight_slopes`` needs. Both serve weights that depend on parameters."""
        return 0.0

    def weight_slopes(self, chain: Model, sums: Numbers) -> Floats | float:
        """Return the slopes of the sum of occupancy × log(weight), over all the observations and modes."""
        return 0.0

    def log_likelihood(self, chain: Model, stride: int = 1) -> float:
        ahead = ForwardPass(self.steps(chain))
        return self._pass_over(ahead, self.weigher(chain), range(0, len(self.parts), stride))

    def log_likelihood_and_slopes(self, chain: Model, stride: int = 1) -> tuple[float, Floats | float]:
        ahead = ForwardPass(self.steps(chain))
        weigh = self.weigher(chain)
        chunks = range(0, len(self.parts), stride)
        per_group = min(max(_MOST_KEPT // (2 * self._rows * ahead.current.size), 1), len(chunks))
        groups = [chunks[i : i + per_group] for i in range(0, len(chunks), per_group)]
        starts = [ahead.current.copy()]
        for group in groups[:-1]:
            if self._pass_over(ahead, weigh, group) == -math.inf:
                return -math.inf, 0.0
            starts.append(ahead.current.copy())

        behind = BackwardPass(ahead)
        rooms = ahead.room(per_group, 2, self._rows)
        total = 0.0
        sums: Numbers | float = 0.0
        for group, start in zip(reversed(groups), reversed(starts), strict=True):
            ahead.current[:] = start
            passed = []
            for i, room in zip(group, rooms, strict=False):
                weights = weigh(i, room[0])
                value, kept = self._run(ahead, i, weights, room[1, : weights.row.size])
                total += value
                passed.append((i, weights, kept))
            if not math.isfinite(total):
                return -math.inf, 0.0
            for i, weights, kept in reversed(passed):
                occupancy = behind.run(weights, self.kinds[self.parts[i]], kept)
                sums = sums + self.weight_sums(chain, i, weights, occupancy)
        return total, behind.slopes() + self.weight_slopes(chain, np.asarray(sums))

    def sample(self, chain: Model, count: int | None = None) -> Iterator[Filtered]:
        """Yield evenly spread chunks, with about ``count`` observations. The default is ``most_tested``."""
        stride = max(1, round(self.count / (count or self.most_tested)))
        wanted = range(0, len(self.parts), stride)
        leading_up = [i - 1 for i in wanted[1:]]  # The chunk before each one tells in which state it starts.
        return (each for each in self._filter(chain, sorted({*wanted, *leading_up})) if each.number in wanted)

    def log_densities(self, chain: Model, count: int | None = None) -> Floats:
        return np.concatenate([each.weights.shift - np.log(each.surprise) for each in self.sample(chain, count)])

    def smoothed(self, chain: Model, traces: range) -> Floats:
        steps = self.steps(chain)
        low = self.ends[traces.start]
        high = self.ends[traces.stop]
        chunks = [i for i, part in enumerate(self.parts) if low < part.stop and part.start < high]
        phases = {each.number: self._phases_after(each, steps) for each in self._filter(chain, chunks)}

        common_type = np.result_type(steps.enter, steps.leaves)
        enter = np.ascontiguousarray(steps.enter, common_type)
        leaves = np.ascontiguousarray(steps.leaves, common_type)
        work = enter[0].copy()
        later = steps.one.copy()
        weigh = self.weigher(chain)
        room = ForwardPass(steps).room(self._rows)
        for i in reversed(chunks):
            weights = weigh(i, room)
            observations = weights.table, weights.row, self.kinds[self.parts[i]], self.first[self.parts[i]]
            call_compiled(forward.backward, work, later, enter, leaves, steps.one, *observations, phases[i])
            phases[i] /= phases[i].sum(axis=1, keepdims=True)
        offset = self.parts[chunks[0]].start
        return np.concatenate(list(phases.values()))[low - offset : high - offset]

    def _phases_after(self, chunk: Filtered, steps: Steps) -> Floats:
        weighed = chunk.weighed()
        kinds = self.kinds[chunk.part]
        phases = np.empty((kinds.size, steps.one.size))
        for kind in np.unique(kinds):
            phases[kinds == kind] = (weighed[kinds == kind] @ steps.leaves[kind]).real
        return phases

    def _filter(self, chain: Model, chunks: Sequence[int]) -> Iterator[Filtered]:
        """Run the forward algorithm over these chunks. Each one's weights are overwritten by the next."""
        ahead = ForwardPass(self.steps(chain))
        weigh = self.weigher(chain)
        room = ahead.room(self._rows)
        for i in chunks:
            weights = weigh(i, room)
            predicted = np.zeros((weights.row.size, ahead.current.size), ahead.current.dtype)
            value, kept = self._run(ahead, i, weights, predicted)
            surprise = kept.surprise if math.isfinite(value) else np.full(weights.row.size, math.inf)
            yield Filtered(i, self.parts[i], predicted[:, : ahead.n_modes], weights, surprise)

    def _pass_over(self, ahead: ForwardPass, weigh: Weigher, chunks: range) -> float:
        """Return the log-likelihood of these chunks, and keep nothing."""
        room = ahead.room(self._rows)
        return sum(self._run(ahead, i, weigh(i, room), room[:0])[0] for i in chunks)

    def _run(self, ahead: ForwardPass, chunk: int, weights: Weights, predicted: Numbers) -> tuple[float, Kept]:
        part = self.parts[chunk]
        return ahead.run(weights, self.kinds[part], self.first[part], predicted)
