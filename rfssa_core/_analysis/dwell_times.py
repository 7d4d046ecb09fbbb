"""Dwell times in traces."""

import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats

from .traces import Traces, first_item

# Users may give a DwellTimes, an array, a list of arrays, or a dict from substrate levels to either.
DwellData = Any

# A trace counts as sorted if it is longer than this, and at most this share of its steps go the other way.
_SHORTEST_SORTED = 12
_MOST_AGAINST_ORDER = 0.02


class DwellTimes:
    """Times between successive turnovers, in traces. A trace is one unbroken stretch of one molecule.

    `read_dwell_times` makes these from files. `fit`, `verdict` and `plot` also take plain arrays.

    Parameters
    ----------
    traces : list of array_like
        The dwell times of each trace, in seconds, in their measured order.
    substrates : float or list of float, optional
        The substrate level of each trace, or one for all, in any unit.

    Attributes
    ----------
    times : numpy.ndarray
        All the dwell times, in the order given.
    notes : tuple of str
        How a file was read, and what was left out.

    Examples
    --------
    >>> rf.DwellTimes([[0.1, 0.3], [0.2, 0.2, 0.7]], substrates=[10, 100])
    5 dwell times in 2 trace(s) at substrate 10, 100, mean 0.3 s
    """

    times: Floats
    traces: tuple[Floats, ...]
    substrates: tuple[float, ...] | None
    notes: tuple[str, ...] = ()

    def __init__(self, traces: Sequence[ArrayLike], substrates: ArrayLike | None = None) -> None:
        if not len(traces):
            raise ValueError("there are no dwell times")
        self.traces = tuple(checks.vector(f"trace {i}", trace).copy() for i, trace in enumerate(traces))
        for i, trace in enumerate(self.traces):
            if trace.min() < 0:
                raise ValueError(f"dwell {trace.argmin()} of trace {i} is negative: {trace.min()}")
        self.times = np.concatenate(self.traces)
        self.substrates = None if substrates is None else _checked_levels(substrates, len(self.traces))

    @property
    def levels(self) -> list[float]:
        """The different substrate levels, from the lowest."""
        return sorted(set(self.substrates or ()))

    def __len__(self) -> int:
        return self.times.size

    def __repr__(self) -> str:
        heading = f"{len(self):,} dwell times in {len(self.traces):,} trace(s)"
        if self.levels:
            heading += " at substrate " + ", ".join(f"{level:g}" for level in self.levels)
        return "\n  ".join([f"{heading}, mean {self.times.mean():.4g} s", *self.notes])


def _checked_levels(substrates: Any, n_traces: int) -> tuple[float, ...]:
    given = [substrates] * n_traces if np.ndim(substrates) == 0 else substrates
    levels = tuple(checks.positive("a substrate level", level) for level in given)
    if len(levels) != n_traces:
        raise ValueError(f"{n_traces} traces need as many substrates, got {len(levels)}")
    return levels


def as_dwell_times(data: DwellData) -> DwellTimes:
    """Convert any form in which users may give dwell times."""
    if isinstance(data, DwellTimes):
        return data
    if isinstance(data, Traces):
        raise ValueError(
            "these are raw traces, and not dwell times. Give rf.fit or rf.compare a network, with observe= for "
            "photons or levels= for an analogue signal"
        )
    if isinstance(data, Mapping):
        return _from_levels(data)
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise ValueError(f"expected dwell times, got {data!r}; to read a file, use rf.read_dwell_times")
    if hasattr(data, "columns"):
        raise ValueError("expected dwell times, got a table; pass its column of times")
    is_nested = len(data) > 0 and not isinstance(first_item(data), numbers.Real)
    traces = list(data) if is_nested else [data]
    if len(traces) > 1 and all(np.size(trace) == 1 for trace in traces):
        raise ValueError("every trace holds a single dwell; if this is one trace, pass a one-dimensional array")
    levels = [level for level in map(_simulated_level, traces) if level is not None]
    return DwellTimes(traces, levels if len(levels) == len(traces) else None)


def _from_levels(by_level: Mapping[float, DwellData]) -> DwellTimes:
    traces = []
    levels = []
    for level, part in by_level.items():
        for trace in as_dwell_times(part).traces:
            traces.append(trace)
            levels.append(level)
    return DwellTimes(traces, levels)


def _simulated_level(trace: object) -> float | None:
    """Return the #S in the record of a simulated Enzyme."""
    record = json.loads(getattr(trace, "attrs", {}).get("model", "{}"))
    return record["arguments"]["substrate"] if record.get("type") == "Enzyme" else None


def is_sorted(trace: Floats) -> bool:
    """Return whether it steps almost always one way, and holds enough different values that chance would not do so."""
    steps = np.diff(trace)
    rises = np.sum(steps > 0)
    falls = np.sum(steps < 0)
    if trace.size <= _SHORTEST_SORTED or min(rises, falls) > _MOST_AGAINST_ORDER * (rises + falls):
        return False
    # With few different values, as in whole frames, sorting leaves few steps where chance would leave many.
    _, counts = np.unique(trace, return_counts=True)
    steps_if_shuffled = trace.size - np.square(counts).sum() / trace.size
    return bool(rises + falls > 5 or steps_if_shuffled > _SHORTEST_SORTED)
