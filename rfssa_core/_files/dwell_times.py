"""``rf.read_dwell_times``: find the sheets and the columns that hold dwell times. ``dwell_table`` reads each."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._base import checks
from rfssa_core._base.checks import ReadWarning

from . import lookalikes
from .dwell_table import Choices, read_table
from .tables import Column, cells
from .tables.header import Header, NotThere
from .tables.names import states_unit_of_time, unit_in, words
from .tables.sheets import Sheet, open_sheets, visible
from .tables.table import Remarks, Table, check_decimal, column_list, table_of, wish_for


class _Found(NamedTuple):
    table: Table
    time_columns: list[int]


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
    r"""Read dwell times from a text table, a Clampfit event table, a QuB .dwt, a workbook, or a MATLAB or NumPy file.

    Every argument is inferred where the file allows, and asked for where it does not. An assumption is given as a
    `ReadWarning`. A column is given by its name, or by its position from 0.

    Parameters
    ----------
    path : str or path-like
        The file. Its kind is told from its content.
    column : str, int or list, optional
        The column of the times. Several are each a trace.
    unit : str or float, optional
        The unit of the times, such as "ms", or the seconds per unit, such as 1/75 for frames.
    trace : str, int or False, optional
        The column that tells molecules apart, or False for none.
    substrate : str, float or False, optional
        The name of the column of substrate levels, or the one level of the whole file, or False for none.
    level : str or float, optional
        The level, class or state to keep, where several are interleaved. "all" keeps every row.
    level_column : str or int, optional
        The column that holds it, if that is not named so.
    sheet : str or list of str, optional
        The sheets of a workbook to read. The default is all, each as a trace.
    timestamps : bool, optional
        Whether the column holds the times of events, and not the dwells between them.
    decimal : {".", ","}, optional
        The decimal mark.

    Returns
    -------
    DwellTimes
        The traces, in seconds. Print them to see how the file was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("dwells.csv").write_text("molecule,dwell (ms)\n1,12\n1,30\n2,7.5\n")
    >>> rf.read_dwell_times("dwells.csv").traces
    (array([0.012, 0.03 ]), array([0.0075]))
    """
    check_decimal(decimal)
    choices = Choices(
        columns=column_list(column),
        unit=unit,
        trace=trace,
        substrate=substrate,
        level=level,
        level_column=level_column,
        timestamps=timestamps,
    )
    remarks = Remarks([], [])
    try:
        sheets = open_sheets(Path(path), decimal, wish_for(choices.columns))
        sheets = visible(sheets, remarks.notes) if sheet is None else _select(sheets, sheet)
        data = _read_all(_find_tables(sheets, choices, decimal, remarks), choices, remarks)
    except OSError as error:
        raise ValueError(f"cannot read {os.fspath(path)!r}: {error.strerror}") from None
    except ValueError as error:
        raise _located(error, f"{Path(path).name}: ") from None
    data.notes = remarks.all()
    if remarks.doubts:
        warnings.warn(f"{Path(path).name}: {remarks.warning()}", ReadWarning, stacklevel=2)
    return data


def _read_all(found: list[_Found], choices: Choices, remarks: Remarks) -> DwellTimes:
    parts = []
    for table, time_columns in found:
        prefix = _prefix(table.sheet)
        try:
            parts += read_table(table, time_columns, choices)
        except ValueError as error:
            raise _located(error, prefix) from None
        remarks.notes.extend(prefix + note for note in table.notes)
        remarks.doubts.extend(prefix + doubt for doubt in table.doubts)
    traces = [trace for part in parts for trace in part.traces]
    levels = [level for part in parts for level in part.substrates or ()]
    data = DwellTimes(traces, levels or None)
    data.times = np.concatenate([part.times for part in parts])  # These are in the file's order.
    return data


def _prefix(sheet: Sheet) -> str:
    return f"sheet {sheet.name!r}: " if sheet.name else ""


def _located(error: ValueError, prefix: str) -> ValueError:
    """Say where an error arose. A RawTrace stays one, since ``rfssa fit`` acts on that."""
    kind = lookalikes.RawTrace if isinstance(error, lookalikes.RawTrace) else ValueError
    return kind(f"{prefix}{error}")


def _select(sheets: list[Sheet], wanted: str | list[str]) -> list[Sheet]:
    by_name = {sheet.name: sheet for sheet in sheets if sheet.name}
    names = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    for name in names:
        if name not in by_name:
            raise ValueError(f"there is no sheet {name!r}. {checks.choices(name, by_name)}")
    return [by_name[name] for name in dict.fromkeys(names)]


def _find_tables(sheets: list[Sheet], choices: Choices, decimal: str | None, remarks: Remarks) -> list[_Found]:
    """Return the sheets that hold dwell times. Others, such as a sheet of notes, are passed over."""
    found = []
    problems = {}
    for sheet in sheets:
        try:
            table = table_of(sheet, choices.columns, decimal)
            found.append(_Found(table, _time_columns(table, choices)))
        except NotThere as error:
            problems[sheet.name] = str(error)
        except ValueError as error:
            raise _located(error, _prefix(sheet)) from None
    if not found:
        raise ValueError(max(problems.values(), key=len, default="it is empty"))
    first_words = {words(table.header.names[columns[0]]).partition(" ")[0] for table, columns in found}
    if len(first_words) > 1:
        listing = ", ".join(f"{table.sheet.name!r} has {table.header.label(columns[0])}" for table, columns in found)
        raise ValueError(f"its sheets differ ({listing}); choose with sheet= or column=")
    remarks.doubts.extend(f"sheet {name!r} was not read, as {problem}" for name, problem in problems.items())
    return found


def _time_columns(table: Table, choices: Choices) -> list[int]:
    header = table.header
    if choices.columns:
        return [j for column in choices.columns for j in header.find_all(column, "column")]
    if table.is_clampfit:
        for j in header.numeric:
            if words(header.names[j]).startswith("dwell time"):
                return [j]

    taken = _columns_with_other_roles(header, choices)
    candidates = [j for j in header.numeric if j not in taken] or header.with_role("duration", numeric=False)
    if not candidates:
        raise NotThere("no column seems to hold times; name one with column=")
    if len(candidates) > 1 and 0 in candidates and not unit_in(header.names[0]) and _first_column_counts_rows(table):
        candidates.remove(0)

    named = _named_as_times(header, candidates, bool(choices.timestamps))
    chosen = named or candidates
    if len(chosen) == 1:
        return chosen
    listing = header.labels(chosen)
    if not named and lookalikes.evenly_spaced(table.first_values(header.numeric[0])):
        raise lookalikes.raw_trace(f"no column= is chosen among {listing}, and the first is evenly spaced")
    kind = ValueError if named else NotThere
    raise kind(f"several columns may hold the times; choose with column=: {listing}")


def _columns_with_other_roles(header: Header, choices: Choices) -> set[int]:
    taken = {j for role in ("trace", "substrate", "level", "state") for j in header.with_role(role)}
    if choices.trace is not None and choices.trace is not False:
        taken.add(header.find(choices.trace, "trace"))
    if isinstance(choices.substrate, str):
        taken.add(header.find(choices.substrate, "substrate"))
    if choices.level_column is not None:
        taken.add(header.find(choices.level_column, "level_column"))
    return taken


def _named_as_times(header: Header, candidates: list[int], timestamps: bool) -> list[int]:
    """Return the candidates with the most telling kind of name."""
    for role in ["timestamp", "time"] if timestamps else ["duration", "timestamp", "time"]:
        with_role = [j for j in header.with_role(role) if j in candidates]
        if with_role:
            return with_role
    return [j for j in candidates if states_unit_of_time(header.names[j])]


def _first_column_counts_rows(table: Table) -> bool:
    first = [cells.text(row[0]) for row in table.sample]
    from_0 = [str(i) for i in range(len(first))]
    from_1 = [str(i + 1) for i in range(len(first))]
    return len(first) > 1 and first in (from_0, from_1)
