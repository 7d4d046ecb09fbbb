"""The variables of a MATLAB or NumPy file, as tables whose columns stay arrays.

Vectors, the columns of tables and matrices, and the fields of a struct stand side by side in one table. A cell array or
a struct array is a *collection*: each of its members is a table of its own.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .names import words

Variables = dict[str, Any]  # A file's variables may be of any type.

_MOST_COLUMNS = 100  # A matrix that is wider than this both ways is read only if it is asked for.
# A matrix that is this many times as wide as it is tall has its traces along the rows, whatever the user says.
_PLAINLY_WIDE = 10


class Wish(NamedTuple):
    """What the user has said that bears on the layout."""

    names: frozenset[str] = frozenset()  # These are the names of the chosen columns, in ``words``.
    traces_in: str | None = None  # This is "columns" or "rows", if each of those is a trace.


class ArrayColumn(NamedTuple):
    name: str
    full_name: str  # This has the names of the structs around it too.
    values: NDArray[Any]
    matrix: str | None = None  # This is the full name of the matrix that it is a part of.


class Layout(NamedTuple):
    tables: dict[str, list[ArrayColumn]]
    notes: list[str]
    doubts: list[str]


def lay_out(variables: Variables, wish: Wish) -> Layout:
    """Return the vectors as one table. Where there are none, or the user names a collection, return its members."""
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    walk = _Walk(wish)
    walk.add_fields("", variables)
    members = {name: dict(_members(name, value, wish, len(variables) == 1)) for name, value in walk.collections.items()}
    members = {name: tables for name, tables in members.items() if tables}
    named = {name: tables for name, tables in members.items() if _is_named(name, tables, wish)}

    if walk.columns and (not named or _is_named("", {"": walk.columns}, wish)):
        tables = {"": _told_apart(walk.columns)}
        unread = list(members)
    else:
        chosen = named or members
        tables = {name: columns for each in chosen.values() for name, columns in each.items()}
        unread = [name for name in members if name not in chosen]
        if len(chosen) > 1:
            walk.doubts.append(f"the members of {', '.join(chosen)} are all taken together; column= chooses one")
    if not tables:
        contents = [f"{name} is a {_kind(value)}" for name, value in variables.items()]
        raise ValueError(
            "; ".join(
                [
                    f"it holds no vector of numbers or of durations ({', '.join(contents) or 'it is empty'})",
                    *walk.doubts,
                ]
            )
        )
    walk.doubts += [f"the members of {name} were not read; column={name!r} reads them" for name in unread]
    return Layout(tables, walk.notes, walk.doubts)


class _Walk:
    """The columns and the collections among some variables."""

    def __init__(self, wish: Wish) -> None:
        self._wish = wish
        self.columns: list[ArrayColumn] = []
        self.collections: dict[str, NDArray[Any]] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def add_fields(self, owner: str, fields: Variables, single_numbers: frozenset[str] = frozenset()) -> None:
        """Add what a file or a struct holds. Beside other things a single number is a setting, unless it is listed."""
        lengths = {
            value.size for value in fields.values() if isinstance(value, np.ndarray) and np.squeeze(value).ndim == 1
        }
        for name, value in fields.items():
            full_name = f"{owner}.{name}" if owner else name
            if isinstance(value, pd.DataFrame):
                self._add_table(full_name, value)
            elif isinstance(value, np.ndarray):
                array = np.squeeze(value)
                if array.ndim == 0 and not array.dtype.names and (len(fields) == 1 or name in single_numbers):
                    array = array.reshape(1)
                self._add_array(name, full_name, array, lengths)

    def _add_table(self, owner: str, table: pd.DataFrame) -> None:
        if table.index.name is not None:  # A timetable has its times in the index.
            table = table.reset_index()
        for name, column in table.items():
            values = column.to_numpy()
            if values.dtype.kind in "iufm":
                self._add_array(str(name), f"{owner}.{name}", values, set())
            else:
                labels = column.astype(object).where(column.notna(), "").astype(str).to_numpy(object)
                self.columns.append(ArrayColumn(str(name), f"{owner}.{name}", labels))

    def _add_array(self, name: str, full_name: str, array: NDArray[Any], lengths: set[int]) -> None:
        fields = array.dtype.names
        if fields and (array.ndim == 0 or not array.dtype.hasobject):  # This is one struct, or NumPy's records.
            self.add_fields(full_name, {field: _as_variable(array[field][()]) for field in fields})
            return
        if array.dtype.hasobject and array.dtype.kind in "OV":
            self.collections[full_name] = array.ravel(order="F")  # MATLAB numbers them down the columns.
            return
        if array.dtype.kind == "m":  # These are durations.
            name = f"{name} (s)".strip()
            full_name = f"{full_name} (s)".strip()
            array = array.astype("m8[ns]") / np.timedelta64(1, "s")
        if array.dtype.kind not in "iuf" or not array.size or not array.ndim:
            return
        if array.ndim == 1:
            self.columns.append(ArrayColumn(name or "column 0", full_name or "column 0", array))
        elif array.ndim == 2:
            self._add_matrix(name, full_name, array, lengths)
        else:
            self.doubts.append(f"{full_name or 'the array'} has {array.ndim} dimensions, and was not read")

    def _add_matrix(self, name: str, full_name: str, matrix: NDArray[Any], lengths: set[int]) -> None:
        """``lengths`` are those of the vectors beside it, which show along which side its frames run."""
        height, width = matrix.shape
        shown = f"{full_name or 'the matrix'} ({height:,} rows by {width:,} columns)"
        traces_in = self._wish.traces_in
        if traces_in is None and min(matrix.shape) > _MOST_COLUMNS and words(full_name) not in self._wish.names:
            self.doubts.append(f"{shown} was not read; choose it with column=, or with trace='columns' or 'rows'")
            return
        is_turned = traces_in == "rows"
        if traces_in is None and width > height:
            is_turned = True
            self.notes.append(f"{shown} was transposed: each of its rows is read as a column")
        elif traces_in == "columns" and width > height and height not in lengths:
            is_turned = height <= _MOST_COLUMNS and width >= _PLAINLY_WIDE * height
            advice = "trace='rows' says so" if is_turned else "trace='rows' reads it the other way"
            self.doubts.append(f"each {'row' if is_turned else 'column'} of {shown} is taken as a trace; {advice}")
        for j, values in enumerate(matrix if is_turned else matrix.T):
            names = f"{name} column {j}".strip(), f"{full_name} column {j}".strip()
            self.columns.append(ArrayColumn(*names, values, matrix=full_name))


def _members(
    name: str, collection: NDArray[Any], wish: Wish, is_alone: bool
) -> Iterator[tuple[str, list[ArrayColumn]]]:
    """Yield the table of each cell or struct that holds numbers."""
    fields = collection.dtype.names
    # A molecule with one dwell has a single number where the others have a vector.
    vectors = frozenset(field for field in fields or () if any(np.size(each) > 1 for each in collection[field]))
    for i, member in enumerate(collection, 1):
        walk = _Walk(wish)
        if fields:
            walk.add_fields(name, {field: _as_variable(member[field]) for field in fields}, vectors)
            label = f"{name}({i})"
        else:
            walk.add_fields("", {name: member})
            label = f"cell {i}" if is_alone else f"{name} cell {i}"
        if walk.columns:
            yield label, _told_apart(walk.columns)


def _as_variable(value: object) -> object:
    return value if isinstance(value, pd.DataFrame) else np.asarray(value)


def _is_named(name: str, tables: dict[str, list[ArrayColumn]], wish: Wish) -> bool:
    columns = [column for each in tables.values() for column in each]
    names = {name, *(text for column in columns for text in (column.name, column.full_name, column.matrix or ""))}
    return any(text and words(text) in wish.names for text in names)


def _told_apart(columns: list[ArrayColumn]) -> list[ArrayColumn]:
    """Give their full names to the columns whose short ones are the same."""
    counts = Counter(column.name for column in columns)
    return [column._replace(name=column.full_name) if counts[column.name] > 1 else column for column in columns]


def _kind(value: object) -> object:
    return getattr(value, "classname", getattr(value, "dtype", "table"))
