"""Turn the chosen columns of one table into traces of dwell times, in seconds."""

import numbers
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._base import checks
from rfssa_core._base.arrays import Booleans, Floats, Integers

from . import lookalikes
from .tables import Column, cells
from .tables.names import UNITS, has_role, unit_in, words
from .tables.table import Remarks, Table, last_filled, list_rows, units_per_second

# Dwells fall about as often as they rise. A column may be timestamps if it rises at least so often, and falls at most
# a share as often.
_FEWEST_RISES = 7
_MOST_FALLS = 0.05
# Sorted dwells crowd at their low end. Timestamps have their median at least this far along their range.
_LEAST_MEDIAN = 0.25
_MOST_LEVELS_LISTED = 20


class Choices(NamedTuple):
    """The arguments of ``rf.read_dwell_times`` that concern one table."""

    columns: list[Column]
    unit: str | float | None
    trace: Column | None
    substrate: str | float | None
    level: str | float | None
    level_column: Column | None
    timestamps: bool | None


class _Roles(NamedTuple):
    """The columns that say something about the times."""

    traces: list[int]
    substrate: int | None
    level: int | None
    unit: int | None

    def columns(self) -> list[int]:
        return [*self.traces, *(j for j in (self.substrate, self.level, self.unit) if j is not None)]


class _Rows(NamedTuple):
    """What is known of each row."""

    trace: Integers
    substrate: Floats | None
    wanted: Booleans


def read_table(table: Table, time_columns: list[int], choices: Choices) -> list[DwellTimes]:
    """Return the dwells of each of these columns."""
    header = table.header
    roles = _find_roles(table, time_columns, choices)
    if roles.unit == len(header.names):  # The column of units has no name of its own.
        header.names.append("")
    used = [*time_columns, *roles.columns()]
    table.take(used)
    unused = [j for j in range(len(header.names)) if j not in used]
    if any(header.names[j] for j in unused):
        table.notes.append(f"columns not used: {header.labels(j for j in unused if header.names[j])}")

    rows = _describe_rows(table, roles, choices)
    if choices.level is None:
        lookalikes.doubt_mixed_kinds(table, unused)
    for j in time_columns:
        values = table.numbers(j)
        kept = rows.wanted & ~np.isnan(values)
        # Naming a column "time" does not yet say that it holds dwells.
        insisted = choices.timestamps is not None or (bool(choices.columns) and not has_role(header.names[j], "time"))
        lookalikes.check(table, j, values[kept], rows.trace[kept], [k for k in unused if k in header.numeric], insisted)
    return [_dwells(table, j, rows, _per_second(table, j, roles, choices), choices.timestamps) for j in time_columns]


def _has_one_level(choices: Choices) -> bool:
    return isinstance(choices.substrate, numbers.Real) and choices.substrate is not False


def _find_roles(table: Table, time_columns: list[int], choices: Choices) -> _Roles:
    header = table.header

    def columns_for(given: object, role: str) -> list[int]:
        if given is False:
            return []
        columns = header.with_role(role, numeric=False) if given is None else [header.find(given, role)]
        return [j for j in columns if j not in time_columns]

    traces = columns_for(choices.trace, "trace")
    substrates = [] if _has_one_level(choices) else columns_for(choices.substrate, "substrate")
    if len(substrates) > 1:
        raise ValueError(f"choose the substrate column with substrate=: {header.labels(substrates)}")
    if choices.level_column is None:
        levels = header.with_role("level", numeric=False) or header.with_role("state", numeric=False)
    else:
        levels = [header.find(choices.level_column, "level_column")]
    return _Roles(
        traces=traces,
        substrate=substrates[0] if substrates else None,
        level=levels[0] if levels else None,
        unit=_unit_column(table, time_columns[0]),
    )


def _unit_column(table: Table, time_column: int) -> int | None:
    """Return the next column, if it gives each time's unit."""
    j = time_column + 1
    first_row = table.sample[0]
    if j >= len(first_row) or words(str(first_row[j])) not in UNITS:
        return None
    names = table.header.names
    return j if j == len(names) or words(names[j]) in ("", "unit", "units") else None


def _describe_rows(table: Table, roles: _Roles, choices: Choices) -> _Rows:
    trace = table.stretch
    for j in roles.traces:
        trace = _subdivided(trace, table.labels(j).codes)
        table.notes.append(f"traces are told apart by {table.header.label(j)}")
    substrate = None
    if roles.substrate is not None:
        substrate = _substrate_levels(table, roles.substrate)
        trace = _subdivided(trace, np.unique(substrate, return_inverse=True)[1])
    elif _has_one_level(choices):
        substrate = np.full(trace.size, checks.positive("substrate", choices.substrate))
    return _Rows(trace, substrate, wanted=_rows_of_level(table, roles.level, choices.level))


def _subdivided(groups: Integers, codes: Integers) -> Integers:
    """Number the different pairs of a group and a code."""
    return np.unique(groups * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]


def _substrate_levels(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    values = values[last_filled(~np.isnan(values))]
    invalid = np.flatnonzero(~(values > 0) | np.isinf(values))
    if invalid.size:
        i = invalid[0]
        raise ValueError(f"{table.place(column, i)}: a substrate level must be positive, got {values[i]:g}")
    table.notes.append(f"substrate levels are from {table.header.label(column)}")
    return values


def _rows_of_level(table: Table, column: int | None, level: str | float | None) -> Booleans:
    every_row = np.ones(table.row_numbers.size, dtype=bool)
    if level == "all" or (level is None and column is None):
        return every_row
    if column is None:
        raise ValueError(f"level={level!r} is given, but no column is named level, class or state; use level_column=")
    codes, names = table.labels(column)
    counts = {name: count for name, count in zip(names, np.bincount(codes, minlength=len(names)), strict=True) if count}
    if level is None and len(counts) == 1:
        return every_row
    wanted = [name for name in counts if name == cells.label(level) or _equals(name, level)]
    if level is None or not wanted:
        commonest = sorted(counts, key=lambda name: -counts[name])[:_MOST_LEVELS_LISTED]
        listing = ", ".join(f"{name} ({counts[name]:,} rows)" for name in sorted(commonest))
        if len(counts) > len(commonest):
            listing += f" and {len(counts) - len(commonest):,} rarer ones"
        raise ValueError(f"choose one value of {table.header.label(column)} with level=: {listing}; or 'all'")
    kept = np.isin(codes, [names.index(name) for name in wanted])
    table.notes.append(f"kept level {level}; {np.sum(~kept):,} rows have other levels")
    return kept


def _equals(label: str, level: str | float | None) -> bool:
    """Return whether a label is the same number as the level, however it is spelled."""
    try:
        return float(label.replace(",", ".")) == float(str(level))
    except ValueError:
        return False


def _per_second(table: Table, column: int, roles: _Roles, choices: Choices) -> float:
    stated = unit_in(table.header.names[column]) or ("ms" if table.is_clampfit else None)
    if roles.unit is not None:
        by_size = {UNITS.get(words(name)): words(name) for name in table.labels(roles.unit).names if name}
        if len(by_size) > 1:
            raise ValueError(f"the rows have different units ({', '.join(by_size.values())}); convert them to one")
        (stated,) = by_size.values()
    factor = units_per_second(table.header.label(column), stated, choices.unit, Remarks(table.notes, table.doubts))
    values = table.numbers(column)
    all_whole = values.size >= lookalikes.FEWEST_ROWS and not np.any(values[np.isfinite(values)] % 1)
    if choices.unit is None and stated is None and all_whole:
        table.doubts.append(lookalikes.LIKE_COUNTS)
    return factor


def _dwells(table: Table, column: int, rows: _Rows, per_second: float, timestamps: bool | None) -> DwellTimes:
    values = table.numbers(column)
    kept, continues = _by_trace(table, column, rows)
    times = values[kept]
    if _are_timestamps(table, column, times, continues, timestamps):
        # Each trace loses its first entry, and its second then starts it.
        times = np.diff(times, prepend=0)[continues]
        kept = kept[continues]
        continues = np.append(False, continues[:-1])[continues]
        complaint = "the timestamp is earlier than the one before; if a new trace starts here, name it with trace="
    else:
        complaint = "a dwell time must not be negative"
    negative = kept[times < 0]
    if negative.size:
        raise ValueError(f"{table.place(column, negative.min())}: {complaint} (got {values[negative.min()]:g})")
    if not times.size:
        raise ValueError("no trace has two timestamps, so there are no dwell times")

    starts = np.flatnonzero(~continues)
    traces = np.split(times / per_second, starts[1:])
    first_rows = kept[starts]
    order = np.argsort(first_rows)
    data = DwellTimes([traces[i] for i in order], None if rows.substrate is None else rows.substrate[first_rows[order]])
    data.times = times[np.argsort(kept)] / per_second
    return data


def _by_trace(table: Table, column: int, rows: _Rows) -> tuple[Integers, Booleans]:
    """Return the rows with a time, trace by trace, and whether each continues the one before. A hole breaks a trace."""
    values = table.numbers(column)
    missing = np.isnan(values)
    kept = np.flatnonzero(rows.wanted & ~missing)
    if not kept.size:
        raise ValueError(f"column {table.header.label(column)} holds no times")
    infinite = kept[np.isinf(values[kept])]
    if infinite.size:
        raise ValueError(f"{table.place(column, infinite[0])}: a time must be finite")
    holes = np.flatnonzero(missing)
    if np.any(holes < kept[-1]):
        table.doubts.append(
            f"no time in {list_rows(table.row_numbers[holes[holes < kept[-1]]])}, so the trace breaks there"
        )
    if np.any(holes > kept[-1]):
        table.notes.append(f"no time at the end, in {list_rows(table.row_numbers[holes[holes > kept[-1]]])}")

    by_trace = np.argsort(rows.trace, kind="stable")
    holes_before = np.empty_like(by_trace)
    holes_before[by_trace] = np.cumsum(missing[by_trace])
    kept = kept[np.argsort(rows.trace[kept], kind="stable")]
    return kept, np.append(False, (np.diff(rows.trace[kept]) == 0) & (np.diff(holes_before[kept]) == 0))


def _are_timestamps(table: Table, column: int, times: Floats, continues: Booleans, given: bool | None) -> bool:
    name = table.header.names[column]
    shown = table.header.label(column)
    if given is not None or has_role(name, "duration"):
        return bool(given)
    if has_role(name, "timestamp"):
        table.notes.append(f"column {shown} holds timestamps; the dwells are their differences")
        return True
    steps = np.diff(times)[continues[1:]]
    rises = np.sum(steps > 0)
    falls = np.sum(steps < 0)
    if rises < _FEWEST_RISES or falls > _MOST_FALLS * rises:
        return False
    longest = max(np.split(times, np.flatnonzero(~continues)[1:]), key=len)
    if falls or np.median(longest) - longest[0] < _LEAST_MEDIAN * np.ptp(longest):
        raise ValueError(
            f"column {shown} {'nearly always' if falls else 'always'} rises: pass timestamps=True if it holds the "
            "times of events, or timestamps=False if it holds sorted dwells"
        )
    table.doubts.append(f"column {shown} always rises, so it is read as timestamps (timestamps=False reads dwells)")
    return True
