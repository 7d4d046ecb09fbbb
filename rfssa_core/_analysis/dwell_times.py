"""Dwell times in traces."""

import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.checks import Floats

from .traces import Traces


class DwellTimes:
    """Times between successive turnovers, in seconds. A *trace* is one unbroken stretch of one molecule.

    ``times`` holds them all, in the order given. ``substrates`` is the level of each trace, in any unit, or None.
    ``notes`` says how a file was read, and what was left out.
    """

    times: Floats
    traces: tuple[Floats, ...]
    substrates: tuple[float, ...] | None
    notes: tuple[str, ...] = ()

    def __init__(self, traces: Sequence[Any], substrates: Any = None) -> None:
        if not len(traces):
            raise ValueError("there are no dwell times")
        self.traces = tuple(checks.vector(f"trace {i}", trace).copy() for i, trace in enumerate(traces))
        for i, trace in enumerate(self.traces):
            if trace.min() < 0:
                raise ValueError(f"dwell {trace.argmin()} of trace {i} is negative: {trace.min()}")
        self.times = np.concatenate(self.traces)
        self.substrates = None
        if substrates is not None:
            levels = [substrates] * len(self.traces) if np.ndim(substrates) == 0 else substrates
            self.substrates = tuple(checks.positive("a substrate level", level) for level in levels)
            if len(self.substrates) != len(self.traces):
                raise ValueError(f"{len(self.traces)} traces need as many substrates, got {len(self.substrates)}")

    @property
    def levels(self) -> list[float]:
        """The different substrate levels, from the lowest."""
        return sorted(set(self.substrates or ()))

    def __len__(self) -> int:
        return self.times.size

    def __repr__(self) -> str:
        levels = f" at substrate {', '.join(f'{level:g}' for level in self.levels)}" if self.levels else ""
        head = f"{len(self):,} dwell times in {len(self.traces):,} trace(s){levels}, mean {self.times.mean():.4g} s"
        return "\n  ".join([head, *self.notes])


def as_dwell_times(data: Any) -> DwellTimes:
    """From one array, a list of them, or a dict from substrate levels to either."""
    if isinstance(data, DwellTimes):
        return data
    if isinstance(data, Traces):
        raise ValueError(
            "these are raw traces, and not dwell times. Give rf.fit or rf.compare a network, with observe= for "
            "photons or levels= for an analogue signal"
        )
    if isinstance(data, Mapping):
        parts = {level: as_dwell_times(part).traces for level, part in data.items()}
        return DwellTimes([t for part in parts.values() for t in part], [s for s, part in parts.items() for _ in part])
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise ValueError(f"expected dwell times, got {data!r}; to read a file, use rf.read_dwell_times")
    if hasattr(data, "columns"):
        raise ValueError("expected dwell times, got a table; pass its column of times")
    nested = len(data) and not isinstance(
        next(iter(np.asarray(data) if hasattr(data, "shape") else data)), numbers.Real
    )
    traces = list(data) if nested else [data]
    if len(traces) > 1 and all(np.size(trace) == 1 for trace in traces):
        raise ValueError("every trace holds a single dwell; if this is one trace, pass a one-dimensional array")
    levels = [_simulated_at(trace) for trace in traces]
    return DwellTimes(traces, None if None in levels else levels)


def is_sorted(trace: Floats) -> bool:
    """Whether it steps almost always one way, and holds enough different values that chance would not do that."""
    steps = np.sign(np.diff(trace))
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if trace.size <= 12 or min(rises, falls) > 0.02 * (rises + falls):
        return False
    counts = np.unique(trace, return_counts=True)[1]
    steps_if_shuffled = trace.size - np.square(counts).sum() / trace.size
    return bool(rises + falls > 5 or steps_if_shuffled > 12)


def _simulated_at(trace: Any) -> float | None:
    """The #S in the record of a simulated Enzyme."""
    record = json.loads(getattr(trace, "attrs", {}).get("model", "{}"))
    return record["arguments"]["substrate"] if record.get("type") == "Enzyme" else None
