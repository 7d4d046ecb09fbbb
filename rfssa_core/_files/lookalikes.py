"""Columns that are not dwell times, though they could be read as such."""

from collections import Counter

import numpy as np

from rfssa_core._base.checks import Floats

from .tables.header import has_role
from .tables.table import Table, label

_FEWEST = 10  # rows; fewer may look like anything
LIKE_COUNTS = (
    "its values are whole, so they look like counts: photons per frame need rf.read_traces, and dwells in frames need "
    "unit="
)
_READ_TRACES = "; read it with rf.read_traces"


class RawTrace(ValueError):
    """The file holds a signal in time."""


def raw_trace(reason: str) -> RawTrace:
    return RawTrace(f"{reason}, so this looks like a raw trace, and not dwell times{_READ_TRACES}")


def why_raw(*messages: str) -> str:
    """The first reason that ``raw_trace`` gave among these notes or errors, without its advice; or nothing."""
    return next((text.partition(_READ_TRACES)[0] for text in messages if _READ_TRACES in text), "")


def evenly_spaced(values: Floats) -> bool:
    """As an axis is, allowing for rounding, and for a few gaps or new starts."""
    steps = np.diff(values[np.isfinite(values)])
    if steps.size + 1 < _FEWEST or not (usual := np.median(steps)) > 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < 0.05 * usual) >= 0.9)


def check(table: Table, column: int, values: Floats, group: Floats, others: list[int], insisted: bool) -> None:
    """``others`` are the numeric columns that serve no purpose. What the user has ``insisted`` on is only doubted."""
    header, name, shown = table.header, table.header.names[column], table.header.label(column)
    dwells = has_role(name, "duration")
    tallied = any(has_role(header.names[j], "tally") for j in others)
    bins = evenly_spaced(values) or (values.min() > 0 and evenly_spaced(np.log(values)))
    problem: ValueError
    if bins and others and (dwells or not evenly_spaced(values)):
        problem = ValueError(f"column {shown} rises evenly, like a histogram's bins; fits need the dwells themselves")
        insisted = insisted or not tallied
    elif bins and not dwells:
        problem = raw_trace(f"column {shown} is evenly spaced, like a time axis or a histogram's bins")
        insisted = insisted or not others
    elif has_role(name, "signal") and not any(has_role(name, role) for role in ("duration", "timestamp", "time")):
        problem = raw_trace(f"column {shown} is named like a signal")
    elif not dwells and (axes := [j for j in others if _is_time_axis(table, j)]):
        problem = raw_trace(f"column {header.label(axes[0])} is an evenly spaced time")
    elif _constant(values, group):
        listing = ", ".join(map(header.label, header.numeric))
        problem = ValueError(f"column {shown} is constant, so it holds no dwell times; the columns are {listing}")
    else:
        return
    if not insisted and values.size >= _FEWEST:
        raise problem
    table.doubts += [str(problem)] * (values.size >= _FEWEST)


def _is_time_axis(table: Table, column: int) -> bool:
    name, values = table.header.names[column], table.first_values(column)
    unnamed = not name and column == 0 and values.size > 1 and values[1] - values[0] != 1  # and no count of the rows
    return (has_role(name, "time") or unnamed) and evenly_spaced(values)


def _constant(values: Floats, group: Floats) -> bool:
    """Within each trace."""
    same_trace = np.diff(group) == 0
    return bool(same_trace.sum() + 1 >= _FEWEST and not np.diff(values)[same_trace].any())


def doubt_levels(table: Table, unused: list[int]) -> None:
    """A column whose few values take turns may tell kinds of dwell apart."""
    for j in unused:
        labels = np.array([label(row[j]) for row in table.sample if j < len(row)])
        common = [name for name, count in Counter(labels.tolist()).items() if count > 0.1 * labels.size]
        few = labels.size >= _FEWEST and 1 < len(common) <= len(set(labels)) <= 6
        if few and np.mean(labels[1:] != labels[:-1]) > 0.9:
            table.doubts.append(
                f"column {table.header.label(j)} takes turns among {', '.join(sorted(common))}, so kinds of dwell may "
                f"be mixed; keep one with level_column={table.header.label(j)} and level=, or all with level='all'"
            )
