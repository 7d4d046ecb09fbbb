"""Which columns of a table hold the time, the signals and the molecules' labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import molecules
from .tables import Column
from .tables.header import NotThere
from .tables.names import has_role, states_unit_of_time
from .tables.table import Table

BY_POSITION = ("columns", "rows")  # With these values of ``trace``, each of those is a trace.
_RISING_SHARE = 0.9  # A column that is not named as a time is one only if it rises at this share of its steps.
_MOST_CHANNELS_ASSUMED = 2


class Roles(NamedTuple):
    time: int | None
    signals: list[int]
    trace: int | None
    groups: list[list[int]]  # If molecules stand side by side, these are the signals of each.
    has_label_row: bool = False


@dataclass(frozen=True)
class ColumnChoice:
    """The arguments of ``rf.read_traces`` that choose columns."""

    columns: list[Column]
    time: Column | None
    trace: Column | None

    def take_from(self, table: Table) -> Roles:
        """Find the columns, and take them."""
        header = table.header
        trace = None
        if self.trace is None:
            trace = next(iter(header.with_role("trace", numeric=False)), None)
        elif self.trace is not False and self.trace not in BY_POSITION:
            trace = header.find(self.trace, "trace")
        signals = [j for column in self.columns for j in header.find_all(column, "column")]
        suspects = []
        if self.trace is None and trace is None:
            others = (j for j in range(len(header.names)) if j not in signals)
            suspects = [j for j in others if molecules.may_be_labels(table, j)]
        named = [j for j in suspects if molecules.is_named_as_labels(header.names[j])]

        taken = {trace, *signals, *named}
        rest = [j for j in header.numeric if j not in taken]
        is_first_spare = bool(signals) or len(rest) > _MOST_CHANNELS_ASSUMED
        if not named and 0 in suspects and not header.names[0] and is_first_spare:
            named = [0]
            rest = [j for j in rest if j != 0]
        time = self._time_column(table, rest, has_signals=bool(signals))
        if not signals:
            signals = self._signal_columns(table, [j for j in rest if j != time])
        if time is None and not signals:
            raise NotThere("no column seems to hold a signal")
        roles = self._with_groups(table, Roles(time, signals, trace, groups=[]))

        used = [j for j in (time, *signals, trace) if j is not None]
        table.take(list(dict.fromkeys([*used, *suspects])))
        if self.trace is None and trace is None:
            roles = roles._replace(trace=self._stacked_by(table, suspects, named))
        unused = [j for j in header.numeric if j not in {*used, roles.trace}] if len(used) < len(header.numeric) else []
        if unused:
            table.notes.append(f"columns not used: {header.labels(unused)}")
        return roles

    def _stacked_by(self, table: Table, suspects: list[int], named: list[int]) -> int | None:
        """Return the column that numbers the molecules, and warn of any other that seems to."""
        header = table.header
        for j in sorted(suspects, key=lambda j: j not in named):
            count = molecules.count_stacked(table, j)
            shown = header.label(j)
            if j in named and header.names[j]:
                table.notes.append(f"traces are told apart by {shown}")
                return j
            if j in named and count > 1:
                table.doubts.append(f"column {j} is taken to number {count:,} molecules (trace={j} says so)")
                return j
            if j in named and not count and not self.columns:
                raise ValueError(
                    f"column {j} may hold a signal or the molecules' numbers; choose with column= and trace="
                )
            if count > 1 or (j in named and not count):
                table.doubts.append(
                    f"column {shown} may tell molecules apart, which are now joined; pass trace={shown}"
                )
        return None

    def _time_column(self, table: Table, candidates: list[int], has_signals: bool) -> int | None:
        header = table.header
        if self.time is not None:
            return None if self.time is False else header.find(self.time, "time")
        named = [j for j in candidates if has_role(header.names[j], "time", "timestamp")]
        # A unit alone proves little: S is also a stoichiometry.
        with_unit = [j for j in candidates if states_unit_of_time(header.names[j]) and (j in named or _rises(table, j))]
        named = named or with_unit or [j for j in candidates if has_role(header.names[j], "counter")]
        if len(named) > 1:
            named = [j for j in named if j in with_unit] or named
        if len(named) > 1:
            raise ValueError(f"several columns may hold the time; choose with time=: {header.labels(named)}")
        if named:
            return named[0]
        if not candidates or (len(candidates) == 1 and not has_signals):
            return None
        return candidates[0] if _rises(table, candidates[0]) else None

    def _signal_columns(self, table: Table, candidates: list[int]) -> list[int]:
        header = table.header
        signals = [j for j in candidates if not has_role(header.names[j], "counter", "time")]
        if self.trace not in BY_POSITION or not header.matrices:
            return signals
        if len(header.matrices) > 1:
            raise ValueError(f"it has several matrices; choose with column=: {', '.join(map(repr, header.matrices))}")
        (in_matrix,) = map(set, header.matrices.values())
        return [j for j in signals if j in in_matrix]

    def _with_groups(self, table: Table, roles: Roles) -> Roles:
        signals = roles.signals
        by_position = self.trace in BY_POSITION
        if by_position or (self.trace is None and not self.columns):
            labelled = molecules.groups_under_labels(table, signals, by_position)
            if labelled:
                what = "first entry of each row" if self.trace == "rows" else "first row"
                table.doubts.append(f"the {what} is taken to number {len(labelled):,} molecules, and not as a frame")
                return roles._replace(groups=labelled, has_label_row=True)
        pairs = molecules.donor_acceptor_pairs(table, signals)
        if by_position:
            if pairs:
                table.doubts.append("each donor and each acceptor is taken as a trace; without trace=, they are paired")
            return roles._replace(groups=[[j] for j in signals])
        if pairs and not self.columns:
            table.notes.append("each pair of a donor's and an acceptor's column is a molecule")
            return roles._replace(groups=pairs)
        if not self.columns and len(signals) > _MOST_CHANNELS_ASSUMED:
            raise ValueError(
                f"several columns may hold the signal: {table.header.labels(signals)}. Choose one or more with "
                "column=, or pass trace='columns' if each is a trace, or trace='rows' if each row is"
            )
        return roles


def _rises(table: Table, column: int) -> bool:
    rises = np.diff(table.first_values(column)) > 0
    return bool(rises.sum() > _RISING_SHARE * rises.size)
