"""How a table of traces tells its molecules apart: by a column of labels, or by a row of them above the columns."""

import itertools
import re

import numpy as np

from rfssa_core._base.arrays import Integers

from .tables import cells
from .tables.names import words
from .tables.table import Table

_NAMED_AS_LABEL = re.compile(r"(id|(burst|roi|aoi|pair|peak)s? ?(id|no|nr|num|number|index)?)")
_REPEATED_SHARE = 0.6  # A column of labels repeats the entry above in at least this share of its rows.
_FEWEST_LABELS = 6  # Above whole numbers, fewer labels than this could be a frame that happens to look like them.
_ROWS_COMPARED = 20


def may_be_labels(table: Table, column: int) -> bool:
    """Judge by the top of a column whether it could number the molecules."""
    top = [cells.label(row[column]) if column < len(row) else "" for row in table.sample]
    repeats = sum(label in (above, "") for above, label in itertools.pairwise(top))
    is_whole = column not in table.header.numeric or not np.any(table.first_values(column) % 1 > 0)
    return is_whole and any(top) and repeats >= _REPEATED_SHARE * (len(top) - 1) > 0


def is_named_as_labels(name: str) -> bool:
    return bool(_NAMED_AS_LABEL.fullmatch(words(name)))


def count_stacked(table: Table, column: int) -> int:
    """Return how many molecules a taken column numbers, if each of its labels fills one run of rows; or else 0."""
    codes = table.labels(column).codes
    runs = 1 + int(np.count_nonzero(np.diff(codes)))
    return runs if runs == np.unique(codes).size else 0


def groups_under_labels(table: Table, signals: list[int], each_is_a_trace: bool) -> list[list[int]]:
    """Return the columns of each molecule if the first row numbers them, as in 1 1 2 2 3 3; or else nothing."""
    if len(signals) < 3 or (table.header.cells and not table.sheet.columns) or len(table.sample) < 2:
        return []
    top = np.array([table.first_values(j)[:2] for j in signals[:_FEWEST_LABELS]])
    if np.any(top[:, 0] % 1 != 0):  # This spares a wide table of ordinary frames the rest.
        return []
    columns = [table.first_values(j)[:_ROWS_COMPARED] for j in signals]
    labels = np.array([column[0] for column in columns])
    different, sizes = np.unique(labels, return_counts=True)
    if np.any(labels % 1 != 0) or np.any(np.diff(labels) < 0) or different.size < 2 or np.ptp(sizes):
        return []
    has_fractions = any(np.any(column[1:] % 1 > 0) for column in columns)
    is_unlikely_by_chance = labels.size >= _FEWEST_LABELS and (sizes[0] > 1 or np.all(np.diff(different) == 1))
    if (has_fractions or is_unlikely_by_chance) and (sizes[0] > 1 or each_is_a_trace):
        return np.reshape(signals, (different.size, -1)).tolist()
    return []


def donor_acceptor_pairs(table: Table, signals: list[int]) -> list[list[int]]:
    """Return the columns in pairs, if their names take turns between donor and acceptor; or else nothing."""
    names = [words(table.header.names[j]) for j in signals]
    if len(names) < 4 or len(names) % 2:
        return []
    if all("donor" in name for name in names[::2]) and all("acceptor" in name for name in names[1::2]):
        return np.reshape(signals, (-1, 2)).tolist()
    return []


def rows_by_trace(table: Table, trace_column: int | None) -> list[Integers]:
    """Group the rows by their label and by the gaps in the recording."""
    if trace_column is None and not table.stretch[-1:].any():
        return [np.arange(table.row_numbers.size)]
    keys = table.stretch * (table.row_numbers.size + 1)
    if trace_column is not None:
        keys = keys + table.labels(trace_column).codes
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
