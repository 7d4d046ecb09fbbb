"""The forward and backward passes over traces, which go through the processor in batches of eight."""

import hashlib
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import call_compiled
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import dual, trace_lanes
from rfssa_core._numerics.trace_lanes import LANES
from rfssa_core._numerics.vectors import aligned, aligned_empty

from .emission import Emission
from .frame_chain import FrameChain

# The backward pass needs what the forward pass found. This many numbers are kept, and any more are computed twice.
_MOST_KEPT = 8_000_000


class Batch(NamedTuple):
    traces: Integers  # These are their numbers. The last batch may have fewer than eight.
    columns: Floats  # This is [frame, column, lane].


class Batches(list[Batch]):
    """The batches of a record, from the longest traces down."""


# Several models of one record share its batches, which are several times as large as the data.
_in_use: weakref.WeakValueDictionary[bytes, Batches] = weakref.WeakValueDictionary()


def in_batches(traces: Sequence[Floats], emission: Emission) -> Batches:
    """Put traces of like length together. They are [frame, channel], with NaN for a missing frame."""
    digest = hashlib.sha256(repr((type(emission), emission.log_scale, [trace.shape for trace in traces])).encode())
    for trace in traces:
        digest.update(np.ascontiguousarray(trace).data)
    batches = _in_use.get(digest.digest())
    if batches is not None:
        return batches

    batches = Batches()
    order = np.argsort([-len(trace) for trace in traces], kind="stable")
    for first in range(0, order.size, LANES):
        numbers = order[first : first + LANES]
        tables = [emission.columns(np.nan_to_num(traces[i])) * ~np.isnan(traces[i][:, :1]) for i in numbers]
        columns = _zeros(*tables[0].shape)
        for lane, table in enumerate(tables):
            columns[: len(table), :, lane] = table
        batches.append(Batch(numbers, columns))
    _in_use[digest.digest()] = batches
    return batches


class Sums(NamedTuple):
    """What both passes find. Each has a first axis over traces, and ``by_...`` are slopes of the log-likelihood."""

    log_likelihood: Floats
    features: Floats  # This is [trace, component, feature], summed over the frames that each component made.
    by_start: Floats
    by_chance: Floats
    by_outlier_share: Floats


class Segment(NamedTuple):
    """Some frames of a batch. The arrays are [frame, ..., lane], and the next segment overwrites them."""

    frames: slice
    phases: Floats
    components: Floats
    densities: Floats


class Passes:
    """The passes of one chain. ``coefficients`` is [trace, component, feature], for the traces of the batch."""

    def __init__(self, chain: FrameChain, pairs: Integers, outlier_share: float, longest: int) -> None:
        layout = chain.layout
        self._pairs = pairs
        self._outlier_share = float(outlier_share)
        self._start = dual.value_of(chain.start)
        chances = np.ascontiguousarray(dual.value_of(chain.chances))
        phases = np.arange(self._start.size + 1)
        order = np.argsort(layout.target, kind="stable")
        arriving = np.column_stack([layout.source, layout.component])[order]
        self._forward_links = arriving, np.searchsorted(layout.target[order], phases), chances[order]
        leaving = np.column_stack([layout.target, layout.component])
        self._backward_links = leaving, np.searchsorted(layout.source, phases), chances

        self._length = min(longest, max(_MOST_KEPT // (LANES * (phases.size + layout.n_components)), 1))
        self._before = aligned_empty((self._length + 1, self._start.size, LANES), chances.dtype)
        self._weights = aligned_empty((self._length, layout.n_components, LANES), chances.dtype)
        self._densities = aligned_empty((self._length, LANES), chances.dtype)
        self._work = _zeros(len(pairs) + 2 * layout.n_components + phases.size)

    def filtered(self, batch: Batch, coefficients: Floats) -> Iterator[Segment]:
        """Yield the phases before each frame given the earlier ones, and each component's density."""
        in_lanes = _in_lanes(coefficients)
        current = self._start[:, None]
        for frames in self._segments(batch):
            segment = self._forward(batch, frames, in_lanes, current)
            current = self._before[len(segment.densities)].copy()
            yield segment

    def sums(self, batch: Batch, coefficients: Floats, visit: Callable[[Segment], None] | None = None) -> Sums:
        """Run both passes. ``visit`` is shown the posterior phases at the start of each frame, and its components."""
        in_lanes = _in_lanes(coefficients)
        segments = self._segments(batch)
        starts = [self._start[:, None]]
        for frames in segments[:-1]:
            self._forward(batch, frames, in_lanes, starts[-1])
            starts.append(self._before[self._length].copy())

        later = aligned(np.ones((self._start.size, LANES)))
        by_chance = _zeros(len(self._backward_links[0]))
        features = _zeros(*coefficients.shape[1:])
        by_outlier_share = _zeros()
        log_likelihood = np.zeros(LANES)
        for frames, start in zip(reversed(segments), reversed(starts), strict=True):
            segment = self._forward(batch, frames, in_lanes, start)
            log_likelihood += np.log(segment.densities).sum(axis=0)
            data = batch.columns[frames], self._pairs, self._outlier_share
            kept = self._before, self._weights, self._densities, self._work
            found = later, by_chance, features, by_outlier_share
            call_compiled(trace_lanes.backward, *data, *self._backward_links, *kept, *found)
            if visit:
                visit(segment)
        used = batch.traces.size
        by_lane = log_likelihood, features.transpose(2, 0, 1), later.T, by_chance.T, by_outlier_share
        return Sums(*(values[:used] for values in by_lane))

    def _segments(self, batch: Batch) -> list[slice]:
        count = len(batch.columns)
        return [slice(first, min(first + self._length, count)) for first in range(0, count, self._length)]

    def _forward(self, batch: Batch, frames: slice, coefficients: Floats, start: Floats) -> Segment:
        self._before[0] = start
        data = batch.columns[frames], self._pairs, self._outlier_share
        kept = self._before, self._weights, self._densities, self._work
        call_compiled(trace_lanes.forward, *data, coefficients, *self._forward_links, *kept)
        count = frames.stop - frames.start
        return Segment(frames, self._before[:count], self._weights[:count], self._densities[:count])


def _zeros(*shape: int) -> Floats:
    """Return an array with a last axis over the lanes."""
    array = aligned_empty((*shape, LANES), np.dtype(np.float64))
    array.fill(0)
    return array


def _in_lanes(coefficients: Floats) -> Floats:
    in_lanes = _zeros(*coefficients.shape[1:])
    in_lanes[..., : len(coefficients)] = coefficients.transpose(1, 2, 0)
    return in_lanes
