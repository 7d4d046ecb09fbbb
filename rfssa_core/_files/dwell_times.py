"""``rf.read_dwell_times``: choose the columns, and turn them into traces in seconds."""

import numbers
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._base import checks
from rfssa_core._base.checks import Floats, ReadWarning

from . import lookalikes
from .tables import cells
from .tables.header import UNITS, Header, NotThere, has_role, unit_in, words
from .tables.sheets import Sheet, open_sheets
from .tables.table import Table, label, listed, per_second

Column = str | int


@dataclass
class _Choices:
    columns: list[Column]
    unit: str | float | None
    trace: Column | None
    substrate: str | float | None
    level: str | float | None
    level_column: Column | None
    timestamps: bool | None


def read_dwell_times(
    path: str | os.PathLike[str],
    *,
    column: Column | list[Column] | None = None,
    unit: str | float | None = None,
    trace: Column | None = None,
    substrate: str | float | None = None,
    level: str | float | None = None,
    level_column: Column | None = None,
    sheet: str | list[str] | None = None,
    timestamps: bool | None = None,
    decimal: str | None = None,
) -> DwellTimes:
    """Read a text table, a Clampfit event table, a QuB .dwt, a workbook, or a MATLAB or NumPy file.

    Every argument is inferred where the file allows, and asked for where it does not.

    ``column``: the name or position (from 0) of the times; or a list of them, each a trace.
    ``unit``: such as "ms", or the seconds per unit, such as 1/75 for frames.
    ``trace``: the column that tells molecules apart; False for none.
    ``substrate``: the name of the column of substrate levels, or the one level of the whole file; False for none.
    ``level``: the level, class or state to keep, where several are interleaved; "all" keeps every row.
    ``level_column``: the column that holds it, if that is not named so.
    ``sheet``: the sheets of a workbook to read; by default all, each a trace.
    ``timestamps``: whether the column holds the times of events, and not the dwells between them.
    ``decimal``: "." or ",".
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    columns = [] if column is None else list(column) if isinstance(column, list | tuple) else [column]
    choices = _Choices(columns, unit, trace, substrate, level, level_column, timestamps)
    notes: list[str] = []
    doubts: list[str] = []
    try:
        parts = []
        for table, chosen in _tables(_select(open_sheets(Path(path), decimal), sheet), choices, decimal, doubts):
            within = f"sheet {table.sheet.name!r}: " if table.sheet.name else ""
            try:
                parts += _read(table, chosen, choices)
            except ValueError as error:
                raise _located(error, within) from None
            notes += [within + note for note in table.notes]
            doubts += [within + doubt for doubt in table.doubts]
        levels = [each for part in parts for each in part.substrates or ()]
        data = DwellTimes([each for part in parts for each in part.traces], levels or None)
    except OSError as error:
        raise ValueError(f"cannot read {os.fspath(path)!r}: {error.strerror}") from None
    except ValueError as error:
        raise _located(error, f"{Path(path).name}: ") from None
    data.times, data.notes = np.concatenate([part.times for part in parts]), tuple(dict.fromkeys([*doubts, *notes]))
    if doubts:
        warnings.warn(f"{Path(path).name}: {'; '.join(list(dict.fromkeys(doubts))[:8])}", ReadWarning, stacklevel=2)
    return data


def _located(error: ValueError, place: str) -> ValueError:
    return (type(error) if isinstance(error, lookalikes.RawTrace) else ValueError)(f"{place}{error}")


def _select(sheets: list[Sheet], wanted: str | list[str] | None) -> list[Sheet]:
    if wanted is None:
        return sheets
    by_name = {sheet.name: sheet for sheet in sheets if sheet.name}
    names = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    for name in names:
        if name not in by_name:
            raise ValueError(f"there is no sheet {name!r}. {checks.choices(name, by_name)}")
    return [by_name[name] for name in dict.fromkeys(names)]


def _tables(
    sheets: list[Sheet], choices: _Choices, decimal: str | None, doubts: list[str]
) -> list[tuple[Table, list[int]]]:
    """The sheets that hold dwell times, with their columns. Others, such as a sheet of notes, are passed over."""
    found, problems = [], {}
    for sheet in sheets:
        try:
            table = Table(sheet, choices.columns, decimal)
            found.append((table, _time_columns(table, choices)))
        except NotThere as error:
            problems[sheet.name] = str(error)
        except ValueError as error:
            raise _located(error, f"sheet {sheet.name!r}: " * bool(sheet.name)) from None
    if not found:
        raise ValueError(max(problems.values(), key=len, default="it is empty"))
    if len({words(table.header.names[chosen[0]]).partition(" ")[0] for table, chosen in found}) > 1:
        kinds = ", ".join(f"{table.sheet.name!r} has {table.header.label(chosen[0])}" for table, chosen in found)
        raise ValueError(f"its sheets differ ({kinds}); choose with sheet= or column=")
    doubts += [f"sheet {name!r} was not read, as {problem}" for name, problem in problems.items()]
    return found


def _time_columns(table: Table, choices: _Choices) -> list[int]:
    header = table.header
    if choices.columns:
        return [header.find(column, "column") for column in choices.columns]
    if table.clampfit and (dwells := [j for j in header.numeric if words(header.names[j]).startswith("dwell time")]):
        return dwells[:1]
    others = {j for role in ("trace", "substrate", "level", "state") for j in header.with_role(role)}
    others |= {header.find(name, "trace") for name in [choices.trace] if name is not None and name is not False}
    others |= {header.find(name, "substrate") for name in [choices.substrate] if isinstance(name, str)}
    others |= {header.find(name, "level_column") for name in [choices.level_column] if name is not None}
    rest = [j for j in header.numeric if j not in others] or header.with_role("duration", numeric=False)
    if not rest:
        raise NotThere("no column seems to hold times; name one with column=")
    if len(rest) > 1:  # a first column that counts the rows
        rest = [j for j in rest if j or (header.names[0] and unit_in(header.names[0])) or not _counts_rows(table)]
    roles = ["timestamp", "time"] if choices.timestamps else ["duration", "timestamp", "time"]
    by_role = ([j for j in header.with_role(role) if j in rest] for role in roles)
    found = next(filter(None, by_role), None) or [j for j in rest if unit_in(header.names[j]) in UNITS] or rest
    if len(found) > 1:
        if found is rest and lookalikes.evenly_spaced(table.first_values(header.numeric[0])):
            listing = ", ".join(map(header.label, found))
            raise lookalikes.raw_trace(f"no column= is chosen among {listing}, and the first is evenly spaced")
        kind = ValueError if found is not rest else NotThere
        raise kind(f"several columns may hold the times; choose with column=: {', '.join(map(header.label, found))}")
    return found


def _counts_rows(table: Table) -> bool:
    first = [cells.text(row[0]) for row in table.sample]
    return len(first) > 1 and any(first == [str(i + start) for i in range(len(first))] for start in (0, 1))


def _optional(header: Header, given: Any, role: str) -> list[int]:
    if given is None:
        return header.with_role(role, numeric=False)
    return [header.find(given, role)] if given is not False else []


def _read(table: Table, chosen: list[int], choices: _Choices) -> list[DwellTimes]:
    header = table.header
    fixed_level = isinstance(choices.substrate, numbers.Real) and choices.substrate is not False
    traces = [j for j in _optional(header, choices.trace, "trace") if j not in chosen]
    substrates = (
        [] if fixed_level else [j for j in _optional(header, choices.substrate, "substrate") if j not in chosen]
    )
    if len(substrates) > 1:
        raise ValueError(f"choose the substrate column with substrate=: {', '.join(map(header.label, substrates))}")
    levels = (header.with_role("level", numeric=False) or header.with_role("state", numeric=False))[:1]
    levels = levels if choices.level_column is None else [header.find(choices.level_column, "level_column")]
    units = [j for j, cell in enumerate(table.sample[0]) if j == chosen[0] + 1 and words(str(cell)) in UNITS]
    units = [j for j in units if j < len(header.names) and words(header.names[j]) in ("", "unit", "units")] or (
        units if len(header.names) == chosen[0] + 1 else []
    )
    header.names += [""] * (max(units, default=0) + 1 - len(header.names))
    used = [*chosen, *traces, *substrates, *levels, *units]
    table.take(used)
    if unused := [header.label(j) for j, name in enumerate(header.names) if name and j not in used]:
        table.notes.append(f"columns not used: {', '.join(unused)}")

    group = table.stretch
    for j in traces:
        group = _combine(group, table.labels(j)[0])
        table.notes.append(f"traces are told apart by {header.label(j)}")
    amounts = _substrate_levels(table, substrates[0]) if substrates else None
    if amounts is not None:
        group = _combine(group, np.unique(amounts, return_inverse=True)[1])
    elif fixed_level:
        amounts = np.full(group.size, checks.positive("substrate", choices.substrate))
    wanted = _rows_of_level(table, levels, choices.level)
    spare = [j for j in range(len(header.names)) if j not in used]
    if choices.level is None:
        lookalikes.doubt_levels(table, spare)
    for j in chosen:
        values = table.numbers(j)
        if (kept := wanted & ~np.isnan(values)).any():
            insisted = choices.timestamps is not None or (
                bool(choices.columns) and not has_role(header.names[j], "time")
            )
            lookalikes.check(table, j, values[kept], group[kept], [k for k in spare if k in header.numeric], insisted)
    return [
        _traces(table, j, group, wanted, amounts, _per_second(table, j, units, choices.unit), choices) for j in chosen
    ]


def _combine(first: Any, second: Any) -> Any:
    return np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def _substrate_levels(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.size)))]
    if (bad := np.flatnonzero(~(values > 0) | np.isinf(values))).size:
        raise ValueError(f"{table.place(column, bad[0])}: a substrate level must be positive, got {values[bad[0]]:g}")
    table.notes.append(f"substrate levels are from {table.header.label(column)}")
    return values


def _rows_of_level(table: Table, columns: list[int], level: Any) -> Any:
    everything = np.ones(table.row.size, dtype=bool)
    if level == "all" or (level is None and not columns):
        return everything
    if not columns:
        raise ValueError(f"level={level!r} is given, but no column is named level, class or state; use level_column=")
    codes, names = table.labels(columns[0])
    counts = np.bincount(codes, minlength=len(names))
    known = {name: count for name, count in zip(names, counts, strict=True) if count}
    if level is None and len(known) == 1:
        return everything
    if level is None or label(level) not in known:
        listing = ", ".join(f"{name} ({count:,} rows)" for name, count in sorted(known.items())[:20])
        raise ValueError(f"choose one value of {table.header.label(columns[0])} with level=: {listing}; or 'all'")
    table.notes.append(f"kept level {level}; {codes.size - known[label(level)]:,} rows have other levels")
    return codes == names.index(label(level))


def _per_second(table: Table, column: int, units: list[int], given: str | float | None) -> float:
    stated = unit_in(table.header.names[column]) or ("ms" if table.clampfit else None)
    for j in units:
        names = {UNITS.get(words(name)): words(name) for name in table.labels(j)[1] if name}
        if len(names) > 1:
            raise ValueError(f"the rows have different units ({', '.join(names.values())}); convert them to one")
        (stated,) = names.values()
    factor, values = (
        per_second(table.header.label(column), stated, given, table.notes, table.doubts),
        table.numbers(column),
    )
    if given is None and stated is None and values.size >= 10 and not np.any(values[np.isfinite(values)] % 1):
        table.doubts.append(lookalikes.LIKE_COUNTS)
    return factor


def _traces(
    table: Table, column: int, group: Any, wanted: Any, amounts: Floats | None, per_second: float, choices: _Choices
) -> DwellTimes:
    values = table.numbers(column)
    missing = np.isnan(values)
    if not (kept := np.flatnonzero(wanted & ~missing)).size:
        raise ValueError(f"column {table.header.label(column)} holds no times")
    if (bad := kept[np.isinf(values[kept])]).size:
        raise ValueError(f"{table.place(column, bad[0])}: a time must be finite")
    if (holes := np.flatnonzero(missing[: kept[-1]])).size:
        table.doubts.append(f"no time in {listed(table.row[holes])}, so the trace breaks there")
    if missing[kept[-1] :].any():
        table.notes.append(f"no time at the end, in {listed(table.row[kept[-1] :][missing[kept[-1] :]])}")
    order = np.argsort(group, kind="stable")
    holes_before = np.empty_like(order)
    holes_before[order] = np.cumsum(missing[order])
    kept = kept[np.argsort(group[kept], kind="stable")]
    follows = np.append(False, (np.diff(group[kept]) == 0) & (np.diff(holes_before[kept]) == 0))

    times = values[kept]
    if _are_timestamps(table, column, times, follows, choices.timestamps):
        times, kept = np.diff(times, prepend=0)[follows], kept[follows]
        follows = np.append(False, follows[:-1])[follows]
        complaint = "the timestamp is earlier than the one before; if a new trace starts here, name it with trace="
    else:
        complaint = "a dwell time must not be negative"
    if (bad := kept[times < 0]).size:
        raise ValueError(f"{table.place(column, bad.min())}: {complaint} (got {values[bad.min()]:g})")
    if not times.size:
        raise ValueError("no trace has two timestamps, so there are no dwell times")
    starts = np.flatnonzero(~follows)
    pieces = np.split(times / per_second, starts[1:])
    by_first_row = np.argsort(kept[starts])
    data = DwellTimes(
        [pieces[i] for i in by_first_row], None if amounts is None else amounts[kept[starts][by_first_row]]
    )
    data.times = times[np.argsort(kept)] / per_second
    return data


def _are_timestamps(table: Table, column: int, times: Floats, follows: Any, given: bool | None) -> bool:
    name, shown = table.header.names[column], table.header.label(column)
    if given is not None or has_role(name, "duration"):
        return bool(given)
    if has_role(name, "timestamp"):
        table.notes.append(f"column {shown} holds timestamps; the dwells are their differences")
        return True
    steps = np.diff(times)[follows[1:]]
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if rises < 7 or falls > 0.05 * rises:  # dwells would fall about as often as they rise
        return False
    longest = max(np.split(times, np.flatnonzero(~follows)[1:]), key=len)
    if falls or np.median(longest) - longest[0] < 0.25 * np.ptp(longest):
        raise ValueError(
            f"column {shown} {'nearly ' * bool(falls)}always rises: pass timestamps=True if it holds the times of "
            "events, or timestamps=False if it holds sorted dwells"
        )
    table.doubts.append(f"column {shown} always rises, so it is read as timestamps (timestamps=False reads dwells)")
    return True
