"""One sheet's columns, taken out of its rows or its arrays."""

import abc
import collections
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rfssa_core._base import checks
from rfssa_core._base.arrays import Booleans, Floats, Integers

from . import Cell, Column, Row, cells
from .arrays import Wish
from .header import Header, NotThere, find_header
from .names import UNITS, words
from .sheets import Sheet

# The header is sought among so many rows, of which at most so many are not empty.
_ROWS_SEARCHED = 2000
_FILLED_ROWS_SEARCHED = 300

_SUMMARY = re.compile(r"(grand |sub ?)?(total|sum|mean|average|avg|median|sd|std|stdev|sem|count|min|max)s?\b")
_MOST_SUMMARY_ROWS = 10
_MOST_LISTED = 6


class Remarks(NamedTuple):
    """How a file was read. The doubts are the notes that deserve a warning."""

    notes: list[str]
    doubts: list[str]

    def all(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.doubts, *self.notes]))

    def warning(self) -> str:
        """Return the first few different doubts as one message."""
        return "; ".join(list(dict.fromkeys(self.doubts))[:8])


class Labels(NamedTuple):
    codes: Integers  # Each row has one.
    names: list[str]  # These are what the codes stand for.


class Table(abc.ABC):
    """A sheet whose header has been found. ``sample`` holds its first rows of data.

    After ``take``, ``row_numbers`` says where each entry is in the file, and ``stretch`` rises at each gap.
    """

    header: Header
    sample: list[Sequence[Cell]]
    row_numbers: Integers
    stretch: Integers
    is_clampfit = False

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self.sheet = sheet
        self.notes = sheet.notes
        self.doubts = sheet.doubts
        self._decimal = decimal

    @abc.abstractmethod
    def take(self, columns: list[int]) -> None:
        """Read these columns to the end. This can be done once."""

    @abc.abstractmethod
    def numbers(self, column: int) -> Floats:
        """Return a taken column, with NaN where a value is missing."""

    @abc.abstractmethod
    def _entries(self, column: int) -> NDArray[Any]: ...

    def first_values(self, column: int) -> Floats:
        """Take a rough look at the top of a column, before it is taken."""
        top = [cells.text(row[column]).replace(",", ".") if column < len(row) else "" for row in self.sample]
        try:
            return cells.numbers(top, ".", str)
        except ValueError:
            return np.zeros(len(top))

    def place(self, column: int, i: int) -> str:
        """Name entry i of a column in a message."""
        return f"row {self.row_numbers[i]}, column {self.header.label(column)}"

    def labels(self, column: int) -> Labels:
        """Read a column as labels. An empty cell repeats the one above."""
        which_spelling, spellings = pd.factorize(self._entries(column), use_na_sentinel=False)
        label_of_spelling = np.array([cells.label(cell) for cell in spellings.tolist()], dtype=object)
        code_of_spelling, names = pd.factorize(label_of_spelling)
        source = last_filled((label_of_spelling != "")[which_spelling])
        return Labels(code_of_spelling[which_spelling[source]], list(names))


def table_of(sheet: Sheet, wanted: list[Column], decimal: str | None) -> Table:
    return _ArrayTable(sheet, decimal) if sheet.columns else _RowTable(sheet, wanted, decimal)


class _ArrayTable(Table):
    """Arrays side by side. A shorter one ends in missing values."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        super().__init__(sheet, decimal)
        self._arrays = [column.values for column in sheet.columns]
        tops = [array[:_FILLED_ROWS_SEARCHED].tolist() for array in self._arrays]
        self.sample = list(itertools.zip_longest(*tops, fillvalue=""))
        names = [column.name for column in sheet.columns]
        numeric = [
            j for j, top in enumerate(tops) if self._arrays[j].dtype != object or any(map(cells.looks_numeric, top))
        ]
        if not numeric:
            raise NotThere("it holds no numbers")
        self.header = Header(names, names, 0, numeric, full_names=[column.full_name for column in sheet.columns])
        for j, column in enumerate(sheet.columns):
            if column.matrix is not None:
                self.header.matrices.setdefault(column.matrix, []).append(j)

    def take(self, columns: list[int]) -> None:
        length = max(self._arrays[j].size for j in columns)
        self.row_numbers = np.arange(1, length + 1)
        self.stretch = np.zeros(length, np.int64)

    def numbers(self, column: int) -> Floats:
        array = self._arrays[column]
        if array.dtype == object:
            array = cells.numbers(array.tolist(), self._decimal, lambda i: self.place(column, i))
        missing = self.row_numbers.size - array.size
        return np.append(array, np.full(missing, np.nan)) if missing else array.astype(float, copy=False)

    def _entries(self, column: int) -> NDArray[Any]:
        array = self._arrays[column]
        missing = self.row_numbers.size - array.size
        return np.append(array.astype(object), np.full(missing, "", object)) if missing else array


class _RowTable(Table):
    def __init__(self, sheet: Sheet, wanted: list[Column], decimal: str | None) -> None:
        super().__init__(sheet, decimal)
        self._cells: dict[int, list[Cell]] = {}
        self._numbers: dict[int, Floats] = {}

        rest = iter(sheet.rows)
        head = list(itertools.islice(rest, _ROWS_SEARCHED))
        filled = [(number, row) for number, row in head if not _is_empty(row)][:_FILLED_ROWS_SEARCHED]
        self.header = find_header(filled, wanted)
        self.sample = [row for _, row in filled[self.header.first :]]
        self.is_clampfit = {"trace", "search", "level"} <= {words(name) for name in self.header.names}
        self._note_rows_above(filled[: self.header.first - 1] if self.header.cells else filled[: self.header.first])
        first_number, _ = filled[self.header.first]
        self._rows = itertools.chain([(number, row) for number, row in head if number >= first_number], rest)

    def take(self, columns: list[int]) -> None:
        width = len(self.header.names)
        key = columns[0]
        self._cells = {j: [] for j in columns}
        appenders = [(j, column.append) for j, column in self._cells.items()]
        numbers = []
        gaps: list[int] = []
        last_rows: collections.deque[Row] = collections.deque(maxlen=_MOST_SUMMARY_ROWS)
        for number, row in self._rows:
            # Most rows pass this quick test, and need no closer look.
            is_usual = len(row) == width and (type(row[key]) is float or str(row[key]).lstrip()[:1].isdigit())
            if not is_usual or str(row[0])[:1] in ("#", "%"):
                if not self._holds_data(number, row, gaps):
                    continue
                row = [*row, *[""] * (width - len(row))]
            numbers.append(number)
            for j, append in appenders:
                append(row[j])
            last_rows.append((number, row))
        self.row_numbers = np.array(numbers[: len(numbers) - self._count_summary_rows(last_rows)], dtype=np.int64)
        self.stretch = np.searchsorted(gaps, self.row_numbers)
        if gaps:
            self.notes.append(f"a gap in the recording breaks the trace at {list_rows(gaps)}")

    def numbers(self, column: int) -> Floats:
        if column not in self._numbers:
            entries = self._cells[column][: self.row_numbers.size]
            self._numbers[column] = cells.numbers(entries, self._decimal, lambda i: self.place(column, i))
        return self._numbers[column]

    def _entries(self, column: int) -> NDArray[Any]:
        return np.array(self._cells[column][: self.row_numbers.size], dtype=object)

    def _note_rows_above(self, above: list[Row]) -> None:
        if not above:
            return
        remark = f"passed over above the table: {list_rows(number for number, _ in above)}"
        may_be_data = any(cells.looks_numeric(row[0]) for _, row in above)
        (self.doubts if may_be_data else self.notes).append(remark)

    def _holds_data(self, number: int, row: Sequence[Cell], gaps: list[int]) -> bool:
        """Look at an unusual row. One that marks a gap in the recording is added to ``gaps``."""
        width = len(self.header.names)
        if _is_empty(row):
            if self.is_clampfit and len(row) > 1:
                gaps.append(number)
            return False
        if [cells.text(cell) for cell in row] == self.header.cells:  # Another file was pasted in here.
            gaps.append(number)
            return False
        if cells.opens_comment(cells.text(row[0])):
            self.notes.append(f"row {number} is a comment")
            return False
        if not _is_empty(row[width:]):
            raise ValueError(f"row {number} has more cells than the table has columns ({width}): {list(row)}")
        return True

    def _count_summary_rows(self, last_rows: Sequence[Row]) -> int:
        """Return how many rows at the end hold totals or means, and not data."""
        summaries: list[int] = []
        for number, row in reversed(last_rows):
            if not any(_SUMMARY.match(words(str(cell))) for cell in row):
                break
            summaries.insert(0, number)
        if len(summaries) == len(last_rows):  # The word is then only a label.
            return 0
        if summaries:
            self.doubts.append(f"left out as a summary below the table: {list_rows(summaries)}")
        return len(summaries)


def list_rows(numbers: Iterable[int]) -> str:
    """Name some rows in a message."""
    rows = list(numbers)
    if len(rows) == 1:
        return f"row {rows[0]}"
    listing = f"rows {', '.join(map(str, rows[:_MOST_LISTED]))}"
    return f"{listing} and {len(rows) - _MOST_LISTED:,} more" if len(rows) > _MOST_LISTED else listing


def last_filled(is_filled: Booleans) -> Integers:
    """Return, for each entry, the position of the last filled one up to it."""
    return np.maximum.accumulate(np.where(is_filled, np.arange(is_filled.size), 0))


def column_list(column: Column | Sequence[Column] | None) -> list[Column]:
    """Return the argument ``column`` of a reader as a list."""
    if column is None:
        return []
    return list(column) if isinstance(column, list | tuple) else [column]  # type: ignore[list-item]


def wish_for(columns: list[Column], traces_in: str | None = None) -> Wish:
    return Wish(frozenset(words(column) for column in columns if isinstance(column, str)), traces_in)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")


def units_per_second(column: str, stated: str | None, given: str | float | None, remarks: Remarks) -> float:
    """Return how many of a column's units make a second, from the unit that the file states and the user's."""
    if given is None and stated is None:
        remarks.doubts.append(f"column {column} states no unit, so seconds are assumed (set unit= to say otherwise)")
        return 1.0
    if given is None and stated not in UNITS:
        raise ValueError(
            f"column {column} is in {stated!r}, not a unit of time; pass unit='ms', or the seconds per unit"
        )
    if isinstance(given, str) and words(given) not in UNITS:
        raise ValueError(f"unknown unit {given!r}: use s, ms, us, ns, min or h, or give the seconds per unit")
    unit = stated if given is None else given
    if isinstance(unit, str):
        factor = UNITS[words(unit)]
        shown = unit
    else:
        factor = 1 / checks.positive("unit", unit)
        shown = f"units of {unit:g} s"
    if stated in UNITS and UNITS[stated] != factor:
        remarks.doubts.append(f"column {column} says {stated}, but unit={given!r} is used")
    remarks.notes.append(f"times are from column {column}, in {shown}")
    return factor


def _is_empty(row: Sequence[Cell]) -> bool:
    return not any(cell != "" and cells.text(cell) for cell in row)
