"""Columns that are not dwell times, though they could be read as such."""

from collections import Counter

import numpy as np

from rfssa_core._base.arrays import Floats, Integers

from .tables import cells
from .tables.names import TIME_ROLES, has_role
from .tables.table import Table

FEWEST_ROWS = 10  # Fewer rows than this may look like anything.
LIKE_COUNTS = (
    "its values are whole, so they look like counts: photons per frame need rf.read_traces, and dwells in frames need "
    "unit="
)
_READ_TRACES = "; read it with rf.read_traces"

# An axis has at least this share of its steps within a share of their median.
_EVEN_STEPS = 0.9
_STEP_ROUNDING = 0.05

# A column of kinds has at most so many values, two or more of which fill over a share of the rows, and it changes at
# most of its steps.
_MOST_KINDS = 6
_COMMON_SHARE = 0.1
_CHANGING_SHARE = 0.9


class RawTrace(ValueError):
    """The file holds a signal in time."""


def raw_trace(reason: str) -> RawTrace:
    return RawTrace(f"{reason}, so this looks like a raw trace, and not dwell times{_READ_TRACES}")


def why_raw(*messages: str) -> str:
    """Return the first reason that ``raw_trace`` gave among these notes or errors, without its advice; or nothing."""
    for message in messages:
        if _READ_TRACES in message:
            return message.partition(_READ_TRACES)[0]
    return ""


def evenly_spaced(values: Floats) -> bool:
    """Return whether they rise as an axis does, allowing for rounding, and for a few gaps or new starts."""
    steps = np.diff(values[np.isfinite(values)])
    if steps.size + 1 < FEWEST_ROWS:
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < _STEP_ROUNDING * usual) >= _EVEN_STEPS)


def check(table: Table, column: int, values: Floats, trace: Integers, others: list[int], insisted: bool) -> None:
    """Refuse a column that looks like something else. What the user has ``insisted`` on is only doubted.

    ``others`` are the numeric columns that serve no purpose.
    """
    if values.size < FEWEST_ROWS:
        return
    header = table.header
    name = header.names[column]
    shown = header.label(column)
    is_named_dwells = has_role(name, "duration")
    is_linear = evenly_spaced(values)
    is_logarithmic = not is_linear and values.min() > 0 and evenly_spaced(np.log(values))
    time_axes = [j for j in others if _is_time_axis(table, j)] if not is_named_dwells else []

    is_certain = True
    problem: ValueError
    if others and (is_logarithmic or (is_linear and is_named_dwells)):
        problem = ValueError(f"column {shown} rises evenly, like a histogram's bins; fits need the dwells themselves")
        is_certain = any(has_role(header.names[j], "tally") for j in others)
    elif (is_linear or is_logarithmic) and not is_named_dwells:
        problem = raw_trace(f"column {shown} is evenly spaced, like a time axis or a histogram's bins")
        is_certain = bool(others)
    elif has_role(name, "signal") and not has_role(name, *TIME_ROLES):
        problem = raw_trace(f"column {shown} is named like a signal")
    elif time_axes:
        problem = raw_trace(f"column {header.label(time_axes[0])} is an evenly spaced time")
    elif _is_constant_in_each_trace(values, trace):
        listing = header.labels(header.numeric)
        problem = ValueError(f"column {shown} is constant, so it holds no dwell times; the columns are {listing}")
    else:
        return
    if is_certain and not insisted:
        raise problem
    table.doubts.append(str(problem))


def doubt_mixed_kinds(table: Table, unused: list[int]) -> None:
    """Warn of a column whose few values take turns, since it may tell kinds of dwell apart."""
    for j in unused:
        labels = np.array([cells.label(row[j]) for row in table.sample if j < len(row)])
        counts = Counter(labels.tolist())
        common = sorted(name for name, count in counts.items() if count > _COMMON_SHARE * labels.size)
        if labels.size < FEWEST_ROWS or len(common) < 2 or len(counts) > _MOST_KINDS:
            continue
        if np.mean(labels[1:] != labels[:-1]) > _CHANGING_SHARE:
            shown = table.header.label(j)
            table.doubts.append(
                f"column {shown} takes turns among {', '.join(common)}, so kinds of dwell may be mixed; keep one with "
                f"level_column={shown} and level=, or all with level='all'"
            )


def _is_time_axis(table: Table, column: int) -> bool:
    name = table.header.names[column]
    values = table.first_values(column)
    # An unnamed first column that steps by 1 only counts the rows.
    is_unnamed_axis = not name and column == 0 and values.size > 1 and values[1] - values[0] != 1
    return (has_role(name, "time") or is_unnamed_axis) and evenly_spaced(values)


def _is_constant_in_each_trace(values: Floats, trace: Integers) -> bool:
    same_trace = np.diff(trace) == 0
    return bool(same_trace.sum() + 1 >= FEWEST_ROWS and not np.diff(values)[same_trace].any())
