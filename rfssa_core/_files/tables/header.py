"""Find the header of a table, and a column in it."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rfssa_core._base import checks

from . import Column, Row, cells
from .names import TIME_ROLES, UNITS, has_role, states_unit_of_time, words, words_without_brackets

_ROWS_INSPECTED = 20  # A column holds numbers if it has one within this many rows of the header.
_MOST_LISTED = 30
_MOST_SETTINGS = 30  # A header that names times may stand this far below the first row that begins with a number.


class NotThere(ValueError):
    """This sheet lacks what is sought, though another may have it."""


@dataclass
class Header:
    names: list[str]  # A column without a name has "".
    cells: list[str]  # This is the row as it stands in the file, and is empty if there is no header.
    first: int  # This is the position of the first row of data.
    numeric: list[int]  # These columns hold numbers.
    # The variables of a MATLAB or NumPy file can also be given by their full names, and a matrix as a whole.
    full_names: list[str] = field(default_factory=list)
    matrices: dict[str, list[int]] = field(default_factory=dict)

    def label(self, column: int) -> str:
        """Name a column in a message."""
        return repr(self.names[column]) if self.names[column] else str(column)

    def labels(self, columns: Iterable[int]) -> str:
        shown = [self.label(column) for column in columns]
        if len(shown) > _MOST_LISTED:
            return f"{', '.join(shown[:3])} and {len(shown) - 3:,} more"
        return ", ".join(shown)

    def with_role(self, role: str, numeric: bool = True) -> list[int]:
        """Return the columns whose names suggest this role. With ``numeric``, they must hold numbers."""
        columns = self.numeric if numeric else range(len(self.names))
        return [j for j in columns if has_role(self.names[j], role)]

    def find_all(self, wanted: object, argument: str) -> list[int]:
        """Return one column, or all those of the matrix with this name."""
        return (
            self.matrices[wanted]
            if isinstance(wanted, str) and wanted in self.matrices
            else [self.find(wanted, argument)]
        )

    def find(self, wanted: object, argument: str) -> int:
        """Return the column that the user gave as this argument."""
        if isinstance(wanted, int) and not isinstance(wanted, bool):
            if not 0 <= wanted < len(self.names):
                raise NotThere(f"{argument}={wanted}, but the columns are numbered 0 to {len(self.names) - 1}")
            return wanted
        if not isinstance(wanted, str):
            raise ValueError(f"{argument} must be a column's name or position, got {wanted!r}")
        spellings: list[Callable[[str], str]] = [str, words, words_without_brackets]
        for normalise, names in itertools.product(spellings, (self.names, self.full_names)):
            found = [j for j, name in enumerate(names) if name and normalise(name) == normalise(wanted)]
            if len(found) > 1:
                raise ValueError(f"{argument}={wanted!r} fits several columns; give a position, one of {found}")
            if found:
                return found[0]
        if wanted.isdecimal():
            return self.find(int(wanted), argument)
        raise NotThere(f"there is no column {wanted!r}. {checks.choices(wanted, self._choices())}")

    def _choices(self) -> list[str]:
        in_matrices = {j for columns in self.matrices.values() if len(columns) > _MOST_LISTED for j in columns}
        return [
            name
            for name in (*self.matrices, *(name for j, name in enumerate(self.names) if j not in in_matrices))
            if name
        ]


def find_header(head: list[Row], wanted: list[Column]) -> Header:
    """Find the header among the first rows that are not empty. A header has no numbers, and stands just above some."""
    return _Search(head, wanted).best()


class _Search:
    """The top of a sheet as text. ``_numeric[i]`` holds the columns in which row i has a number."""

    def __init__(self, head: list[Row], wanted: list[Column]) -> None:
        self._rows = [[cells.text(cell) for cell in row] for _, row in head]
        self._numeric = [_numeric_columns(row) for row in self._rows]
        self._wanted = {words(name) for name in wanted if isinstance(name, str)}
        if not any(self._numeric):
            raise NotThere("it holds no numbers")

    def best(self) -> Header:
        candidates = self._candidates()
        # Settings begin with their name. Past the first row that begins with a number, text is a bad value.
        start = self._first_row_opening_with_a_number()
        limit = len(self._rows) if start is None else start
        early = [header for header in candidates if header.first <= limit]
        naming_times = [each for each in candidates if self._names_times(each) and each.first <= limit + _MOST_SETTINGS]
        if naming_times and (naming_times[0] in early or _count_filled(naming_times[0].names) > 1):
            return naming_times[0]
        if start is None:
            return early[0] if early else self._without_header(next(i for i, row in enumerate(self._numeric) if row))
        if not early:
            return self._without_header(start)
        nearest = early[-1]
        heads_only_settings = start > nearest.first + 1 and len(self._numeric[nearest.first]) < len(
            self._numeric[start]
        )
        return self._without_header(start) if heads_only_settings else nearest

    def _candidates(self) -> list[Header]:
        rows = self._rows
        candidates = []
        for i in range(len(rows) - 1):
            if self._numeric[i] or self._says_nothing(i):
                continue
            below = next((k for k in range(i + 1, len(rows)) if not self._says_nothing(k)), i)
            # One cell at the left, above several columns, is a title.
            is_title = _count_filled(rows[i]) == 1 and rows[i][0] and _count_filled(rows[below]) != 1
            if self._numeric[below] and not is_title:
                header = self._header_at(i)
                if header.numeric:
                    candidates.append(header)
        return candidates

    def _header_at(self, i: int) -> Header:
        row = self._rows[i]
        first = i + 1
        filled = self._columns_with_numbers(first)
        names = [name if name == "#S" else name.lstrip("#% ") for name in row]
        if i > 0 and not self._numeric[i - 1]:
            above = self._rows[i - 1] + [""] * len(row)
            stands_under_names = all(above[j] for j, cell in enumerate(row) if cell)
            if stands_under_names and any(words(cell) in UNITS for cell in row):  # This is a row of units.
                names = [f"{above[j]} ({cell.strip('()[]')})" if cell else above[j] for j, cell in enumerate(row)]
            elif stands_under_names and self._is_bad_first_value(i, filled):
                return self._header_at(i - 1)
        if self._has_row_numbers(first, len(names)):
            names.insert(0, "")
        return Header(names, row, first, sorted(j for j in filled if j < len(names)))

    def _without_header(self, first: int) -> Header:
        filled = self._columns_with_numbers(first)
        return Header([""] * (max(filled) + 1), [], first, sorted(filled))

    def _is_bad_first_value(self, i: int, filled: set[int]) -> bool:
        """Return whether this row names no time, while the row above states a unit of time over the numbers."""
        row = self._rows[i]
        above = self._rows[i - 1]
        if len(above) < len(row) or any(states_unit_of_time(cell) or has_role(cell, *TIME_ROLES) for cell in row):
            return False
        return any(states_unit_of_time(above[j]) for j in filled if j < len(above))

    def _has_row_numbers(self, first: int, n_names: int) -> bool:
        """Return whether the rows begin with their numbers, above which R writes no name."""
        rows = self._rows[first : first + _ROWS_INSPECTED]
        return all(len(row) == n_names + 1 and row[0] == str(number) for number, row in enumerate(rows, 1))

    def _columns_with_numbers(self, first: int) -> set[int]:
        return set().union(*self._numeric[first : first + _ROWS_INSPECTED])

    def _first_row_opening_with_a_number(self) -> int | None:
        for i, row in enumerate(self._rows):
            if self._numeric[i] and not any(row[: min(self._numeric[i])]):
                return i
        return None

    def _names_times(self, header: Header) -> bool:
        names = [header.names[j] for j in header.numeric]
        return any(words(name) in self._wanted or has_role(name, "duration", "timestamp") for name in names)

    def _says_nothing(self, i: int) -> bool:
        return not self._numeric[i] and all(cells.is_missing(cell) or not words(cell) for cell in self._rows[i])


def _numeric_columns(row: list[str]) -> set[int]:
    if cells.opens_comment(next(filter(None, row), "")):
        return set()
    return {j for j, cell in enumerate(row) if cells.looks_numeric(cell)}


def _count_filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)
