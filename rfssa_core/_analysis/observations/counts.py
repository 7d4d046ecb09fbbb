"""Whole counts per frame. For n counts, the chain moves by the coefficient of zⁿ in exp((D₀ + zD₁)Δ)."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import padded
from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import TINY, Floats, Integers, Numbers
from rfssa_core._numerics import dual

from .base import Candidate, FrameObservation, TraceStart, Variables
from .passes import Steps, Weights
from .record import CHUNK, Filtered, Record, Weigher

_MOST_COUNTS = 1000  # The work grows as the square of the highest count.
_FIRST_ROW = np.zeros(CHUNK, dtype=np.int64)

# The frame is halved until the generator's norm is under 1/4. The Taylor series is then exact to rounding with this
# many terms, and more than so many counts do not occur.
_TAYLOR_TERMS = 18
_MOST_IN_SHORT_TIME = 12
_NUMBERS_AT_ONCE = 2**17  # Products of this size stay in the processor's cache.


class CountChain(NamedTuple):
    """The matrix for n counts is ``shapes[n]`` × exp(``logs[n]``), so that no outlier's matrix underflows.

    One more matrix, at the end, is for a missing frame.
    """

    start: Floats
    shapes: Floats
    logs: Floats
    one: Floats
    hidden: Floats  # This is D₀Δ.
    seen: Floats  # This is D₁Δ, in a part for each channel.


class CountObservation(FrameObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        self._counts = Counts(self.data.traces)
        self.records = {None: self._counts}

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, Traces) and bool(data.frame) and len(data.channels) == len(scheme.observe) == 1

    def chain(self, model: Candidate, level: Level) -> CountChain:
        matrices = self.matrices(model)
        hidden = matrices.hidden * self.frame
        seen = matrices.seen * self.frame
        shapes, logs = coefficients(hidden, seen[0], self._counts.highest)
        shapes = dual.concatenate([shapes, matrices.after(self.frame)[None]])
        return CountChain(matrices.start(), shapes, np.append(logs, 0), matrices.one, hidden, seen)

    def slowness(self, model: Candidate) -> float:
        matrices = self.matrices(model)
        return self._counts.mean / (self.frame * matrices.typical(self.duration) @ matrices.seen[0] @ matrices.one)

    def simulate_trace(self, model: Candidate, start: TraceStart, rng: np.random.Generator) -> Floats:
        times, _ = self.instrument.detect(start.network, self.scheme.observe, start.lead + start.duration, rng)
        counts, _ = np.histogram(times - start.lead, len(start.measured), (0, start.duration))
        return counts.astype(float)

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        return {"expected": self.expected_rate(model, smoothed) * self.frame, "signal": self.measured(traces)}


def require_counts(values: Floats) -> None:
    invalid = values[(values < 0) | (values % 1 > 0) | (values > _MOST_COUNTS)]
    if invalid.size:
        raise ValueError(
            f"observe= takes whole counts per frame, from 0 to {_MOST_COUNTS:,}, and the traces hold "
            f"{invalid[0]:g}. For an analogue signal, such as a camera's or one with its background taken off, "
            "use levels="
        )


def require_a_species_per_channel(data: Traces, scheme: Scheme) -> None:
    if len(scheme.observe) != len(data.channels):
        raise ValueError(
            f"observe names {len(scheme.observe)} species, and the counts need one for each channel: "
            f"{', '.join(data.channels)}. To fit one channel, choose it or add them up."
        )


class CountRecord(Record[CountChain]):
    """Frames whose kind picks one of the chain's matrices."""

    noun = "frames"

    def steps(self, chain: CountChain) -> Steps:
        return Steps(chain.start, np.eye(chain.one.size), chain.shapes, chain.one)

    def weigher(self, chain: CountChain) -> Weigher:
        ones = padded(np.ones((1, chain.one.size)))

        def weigh(i: int, room: Numbers) -> Weights:
            kinds = self.kinds[self.parts[i]]
            return Weights(ones, _FIRST_ROW[: kinds.size], chain.logs.take(kinds))

        return weigh

    def smoothed(self, chain: CountChain, traces: range) -> Floats:
        """Return the mean of each frame's two ends, since its counts come from all of it."""
        at_ends = super().smoothed(chain, traces)
        later = np.flatnonzero(~self.first[self.ends[traces.start] : self.ends[traces.stop]])
        at_ends[later] = (at_ends[later] + at_ends[later - 1]) / 2
        return at_ends

    @staticmethod
    def _survivals(
        exactly: Floats, counts: Integers, one: Floats, chunks: Iterable[Filtered], rng: np.random.Generator
    ) -> Floats:
        """``exactly`` is the probability of each count from each phase. Its last row is for a missing frame."""
        more = one - np.cumsum(exactly, axis=0)
        more[-1] = 0  # A missing frame then gets a uniform number.
        found = []
        for each in chunks:
            own = counts[each.part]
            beyond = more[own] + rng.random((own.size, 1)) * exactly[own]
            found.append(np.sum(each.predicted * beyond, axis=1))
        return np.concatenate(found)


class Counts(CountRecord):
    """A frame's kind is its count, or one past the highest if it is missing."""

    def __init__(self, traces: Sequence[Floats]) -> None:
        values = np.concatenate(traces)
        require_counts(values)
        self.highest = int(np.nanmax(values))
        self.mean = float(np.nanmean(values))
        super().__init__([len(trace) for trace in traces], kinds=np.nan_to_num(values, nan=self.highest + 1))

    def survivals(self, chain: CountChain, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        exactly = chain.shapes @ chain.one * np.exp(chain.logs)[:, None]
        return self._survivals(exactly, self.kinds, chain.one, chunks, rng)


def coefficients(hidden: Floats, seen: Floats, highest: int) -> tuple[Floats, Floats]:
    """Return those of z⁰ to z^``highest`` in exp(``hidden`` + z·``seen``), as shapes and logarithms of scales.

    They come from a Taylor series for a short time, which is then squared many times.
    """
    brightest = max(np.abs(dual.value_of(seen)).sum(axis=1).max(), highest)
    halvings = math.ceil(math.log2(4 * max(np.abs(dual.value_of(hidden)).sum(axis=1).max(), brightest, 1)))
    hidden = hidden / 2.0**halvings
    seen = seen / 2.0**halvings
    counts = np.arange(min(highest, _MOST_IN_SHORT_TIME) + 1)
    has_counts = (counts > 0)[:, None, None]
    identity = np.where(has_counts, 0, np.eye(len(hidden)))
    total = identity
    for order in range(_TAYLOR_TERMS - 1, 0, -1):  # This is Horner's rule.
        total = identity + (total @ hidden + (total @ seen)[counts - 1] * has_counts) / order
    shapes, logs = _scaled(total, 0.0)
    for halvings_left in reversed(range(halvings)):
        mean = brightest / 2**halvings_left
        plausible = int(mean + 8 * mean**0.5 + _MOST_IN_SHORT_TIME)  # More counts do not fall in so short a time.
        shapes, logs = _squared(shapes, logs, highest=min(highest, plausible, 2 * len(logs) - 2))
    return shapes, logs


def _scaled(matrices: Floats, logs: Floats | float) -> tuple[Floats, Floats]:
    sizes = np.abs(dual.value_of(matrices)).max(axis=(1, 2)) + TINY
    return matrices / sizes[:, None, None], logs + np.log(sizes)


def _squared(shapes: Floats, logs: Floats, highest: int) -> tuple[Floats, Floats]:
    """Square a polynomial of matrices. Coefficient n is the sum over i of coefficient n − i times coefficient i."""
    size = shapes.shape[1]
    block = max(1, _NUMBERS_AT_ONCE // shapes.size)
    new_shapes = []
    new_logs = []
    for first in range(0, highest + 1, block):
        n = np.arange(first, min(first + block, highest + 1))[:, None]
        i = np.arange(max(first - len(logs) + 1, 0), min(n[-1, 0] + 1, len(logs)))
        rest = (n - i).clip(0, len(logs) - 1)
        exponents = np.where(rest == n - i, logs[i] + logs[rest], -np.inf)
        largest = exponents.max(axis=1)
        shares = np.exp(exponents - largest[:, None])
        shares = np.where(shares > 1e-100, shares, 0)  # Arithmetic on subnormal numbers is slow.
        # The sums over i for the whole block are laid out as one matrix product.
        left = shapes.transpose(1, 0, 2)[:, rest] * shares[..., None]
        products = left.reshape(size * len(n), -1) @ shapes[i].reshape(-1, size)
        block_shapes, block_logs = _scaled(products.reshape(size, len(n), size).transpose(1, 0, 2), largest)
        new_shapes.append(block_shapes)
        new_logs.append(block_logs)
    return dual.concatenate(new_shapes), np.concatenate(new_logs)
