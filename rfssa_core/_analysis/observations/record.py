"""What all kinds of observation share: the forward algorithm over their traces, a chunk at a time.

``_numerics.forward`` does the arithmetic, and explains phases and modes.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._engine.running import cache
from rfssa_core._numerics.vectors import aligned

Model = TypeVar("Model")

CHUNK = 4096  # The weights of this many observations fit in the processor's cache together.
IN_ORDER = np.arange(CHUNK)  # These are the rows of a chunk in which each observation has weights of its own.

_VECTOR = 8
_MOST_MODES_IN_A_REGISTER = 4

_SOURCE = """\
from numba import njit

from rfssa_core._numerics.forward import {name}


@njit(cache=True, nogil=True, _nrt=False, no_cfunc_wrapper=True)
def advance({arguments}):
    return {name}({arguments})
"""
_compiled: dict[tuple[str, np.dtype[Any]], cache.Compiled] = {}


def call_compiled(name: str, first: NDArray[Any], *others: object) -> float:
    """Call a function of ``_numerics.forward`` through the engine's cache. It compiles once per type of ``first``."""
    key = name, first.dtype
    if key not in _compiled:
        arguments = ", ".join(f"x{i}" for i in range(1 + len(others)))
        _compiled[key] = cache.compiled(_SOURCE.format(name=name, arguments=arguments), (first, *others))
    return _compiled[key](first, *others)


def padded(array: Numbers, rows: int = 1) -> Numbers:
    """Add zeros, so that the last axis holds whole vectors, and the one before it a multiple of ``rows``."""
    shape = list(array.shape)
    shape[-1] += -shape[-1] % _VECTOR
    if array.ndim > 1:
        shape[-2] += -shape[-2] % rows
    result = aligned(np.zeros(shape, array.dtype))
    result[tuple(map(slice, array.shape))] = array
    return result


class Steps(NamedTuple):
    """An observation of kind k takes the phase's distribution through ``enter`` · diag(its weights) · ``leaves[k]``."""

    start: Floats
    enter: Numbers
    leaves: Numbers
    one: Floats


class Weights(NamedTuple):
    """Observation i of a chunk has the weights ``table[row[i]]`` × exp(``shift[i]``)."""

    table: Numbers
    row: Integers
    shift: Floats


class Filtered(NamedTuple):
    """One chunk, after the forward algorithm."""

    number: int
    part: slice
    log_likelihood: float
    predicted: Numbers  # This is the distribution over the modes before each observation.
    weights: Weights

    def weighed(self) -> Numbers:
        """Return those distributions, times each observation's weights."""
        return self.predicted * self.weights.table[self.weights.row, : self.predicted.shape[1]]


class Record(abc.ABC, Generic[Model]):
    """Observations in traces. Each subclass has its own form of ``chain``, which stands for the model.

    ``ends`` holds where each trace starts, and where the last ends. ``first`` says which observations start a trace.
    ``kinds`` gives each observation a number, which picks its ``Steps.leaves``.
    """

    noun: str  # This is what its observations are called, in the plural.
    most_tested = 20_000  # Testing the goodness of more would only find faults too small to matter.

    def __init__(self, lengths: Sequence[int], kinds: Floats | Integers | None = None, chunk: int = CHUNK) -> None:
        self.ends = np.cumsum([0, *lengths])
        self.count = sum(lengths)
        self.first = np.zeros(self.count, dtype=bool)
        self.first[self.ends[:-1]] = True
        self.kinds = np.zeros(self.count, np.int16) if kinds is None else kinds.astype(np.int16)
        self.parts = [slice(start, min(start + chunk, self.count)) for start in range(0, self.count, chunk)]

    @abc.abstractmethod
    def steps(self, chain: Model) -> Steps: ...

    @abc.abstractmethod
    def weigher(self, chain: Model) -> Callable[[int], Weights]:
        """Return a function from a chunk's number to its weights, which its next call may overwrite."""

    @abc.abstractmethod
    def survivals(self, chain: Model, rng: np.random.Generator, every: bool = False) -> Floats:
        """Return the probability of a greater value than each, given those before it.

        They are independent and uniform if the model holds. A value that is known only to an interval is placed in it
        at random. Unless ``every`` one is wanted, they are those of ``sample``.
        """

    def timing_terms(self, chain: Model) -> list[Floats]:
        """Return further terms for the test of goodness, of mean zero and unit variance if the model holds."""
        return []

    def imitation(self, chain: Model, rng: np.random.Generator, count: int) -> Record[Model]:
        """Return some ``count`` observations that are typical of the chain, or else these themselves."""
        return self

    def log_likelihood(self, chain: Model) -> float:
        return sum(each.log_likelihood for each in self._filter(chain, range(len(self.parts)), keep=False))

    def sample(self, chain: Model, every: bool = False) -> Iterator[Filtered]:
        """Yield evenly spread chunks. The one before each is filtered too, to lead up to it."""
        stride = 1 if every else max(1, round(self.count / self.most_tested))
        chunks = [i for i in range(len(self.parts)) if i % stride == 0 or (i + 1) % stride == 0]
        return (each for each in self._filter(chain, chunks) if each.number % stride == 0)

    def log_densities(self, chain: Model) -> Floats:
        """Return that of each observation in the sample, given those before it."""
        steps = self.steps(chain)
        exits = steps.leaves @ steps.one
        found = []
        for each in self.sample(chain):
            density = np.einsum("ik,ik->i", each.weighed(), exits[self.kinds[each.part]]).real
            found.append(np.log(density) + each.weights.shift)
        return np.concatenate(found)

    def smoothed(self, chain: Model, traces: range) -> Floats:
        """Return the phase's distribution just after each observation of these traces, given the whole of its trace."""
        steps = self.steps(chain)
        low = self.ends[traces.start]
        high = self.ends[traces.stop]
        chunks = [i for i, part in enumerate(self.parts) if low < part.stop and part.start < high]
        phases = {each.number: self._phases_after(each, steps) for each in self._filter(chain, chunks)}

        common_type = np.result_type(*steps)
        enter = np.ascontiguousarray(steps.enter, common_type)
        leaves = np.ascontiguousarray(steps.leaves, common_type)
        work = enter[0].copy()
        later = steps.one.copy()
        weigh = self.weigher(chain)
        for i in reversed(chunks):
            weights = weigh(i)
            observations = weights.table, weights.row, self.kinds[self.parts[i]], self.first[self.parts[i]]
            call_compiled("backward", work, later, enter, leaves, steps.one, *observations, phases[i])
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

    def _filter(self, chain: Model, chunks: Sequence[int], keep: bool = True) -> Iterator[Filtered]:
        """Run the forward algorithm over these chunks. Without ``keep``, only the log-likelihoods are filled in."""
        start, enter, leaves, one = self.steps(chain)
        weigh = self.weigher(chain)
        n_modes = enter.shape[1]
        fresh = padded(start @ enter)
        exits = padded(leaves @ one)
        is_real = fresh.dtype == float
        # Complex modes may be far more than the phases, so there the two factors stay apart.
        step = padded(leaves @ enter, rows=4) if is_real else padded(np.concatenate([leaves.mT, enter[None]]))
        fits_a_register = not keep and is_real and n_modes <= _MOST_MODES_IN_A_REGISTER
        current = aligned(fresh)
        work = aligned(fresh)
        for i in chunks:
            weights = weigh(i)
            part = self.parts[i]
            predicted = np.zeros((weights.row.size if keep else 0, fresh.size), dtype=fresh.dtype)
            given = fresh, step, exits, weights.table, weights.row, self.kinds[part], self.first[part]
            value = call_compiled("forward_few", current, *given) if fits_a_register else math.nan
            if math.isnan(value):
                value = call_compiled("forward", current, work, *given, predicted)
            yield Filtered(i, part, value + weights.shift.sum(), predicted[:, :n_modes], weights)
