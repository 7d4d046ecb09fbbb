"""Read one file of frames or of photons, as traces in seconds."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers

from . import lookalikes, photon_hdf5
from .tables import Column
from .tables.header import NotThere
from .tables.names import has_role, states_unit_of_time, unit_in
from .tables.sheets import open_sheets, vector_in
from .tables.table import Remarks, Table, units_per_second
from .time_axis import frames_of

_NEEDS_FRAME = "it has no column of times; give the length of a frame with frame="
_RISING_SHARE = 0.9  # An unnamed first column is the time if it rises at this share of its steps.
_MOST_FRAME_MISMATCH = 0.02
_VALUES_INSPECTED = 1000


class _Roles(NamedTuple):
    time: int | None
    signals: list[int]
    trace: int | None


@dataclass
class TraceReader:
    """The checked arguments of ``rf.read_traces``. What it has to say of the files goes to ``remarks``."""

    columns: list[Column]
    time: Column | None
    unit: str | float | None
    frame: float | None
    trace: Column | None
    timestamps: bool | None
    skip_missing: bool
    decimal: str | None
    remarks: Remarks

    def read(self, path: Path) -> list[Traces]:
        if photon_hdf5.is_hdf5(path):
            return self._read_photon_hdf5(path)
        values = vector_in(path)
        if values is not None:
            return [self._lone_column(values, name="", label="0")]
        found = []
        problem = "it is empty"
        for sheet in open_sheets(path, self.decimal):
            try:
                table = Table(sheet, self.columns, self.decimal)
                found += self._read_table(table)
            except NotThere as error:
                problem = str(error)
                self.remarks.doubts.append(f"sheet {sheet.name!r} of {path.name} was not read, as {error}")
                continue
            self.remarks.notes.extend(table.notes)
            self.remarks.doubts.extend(f"{path.name}: {doubt}" for doubt in table.doubts)
        if not found:
            raise ValueError(problem)
        return found

    def _read_photon_hdf5(self, path: Path) -> list[Traces]:
        spots = photon_hdf5.read(path, self.columns, self.remarks)
        found = []
        for spot in spots:
            # Each spot has detectors of its own, so only spectral channels have names that all spots share.
            has_shared_names = len(spots) == 1 or "spectral" in spot.channel_names[0]
            found.append(self._photons(spot.times, spot.channels, spot.channel_names if has_shared_names else None))
        return found

    def _read_table(self, table: Table) -> list[Traces]:
        header = table.header
        roles = self._find_roles(table)
        used = roles.signals if roles.time is None else [roles.time, *roles.signals]
        table.take(used if roles.trace is None else [*used, roles.trace])
        traces = _rows_by_trace(table, roles.trace)
        first = used[0]
        if len(used) == 1 and (roles.time is not None or not self.frame or self.timestamps):
            values = table.numbers(first)
            return [self._lone_column(values[rows], header.names[first], header.label(first)) for rows in traces]
        if roles.time is not None:
            photons = self._photons_in_table(table, roles.time, roles.signals, traces)
            if photons:
                return photons
        if self.trace == "columns":
            return [self._frames(table, roles.time, [j], rows, ["signal"]) for j in roles.signals for rows in traces]
        channels = [header.names[j] or str(j) for j in roles.signals]
        return [self._frames(table, roles.time, roles.signals, rows, channels) for rows in traces]

    # These methods find the columns.

    def _find_roles(self, table: Table) -> _Roles:
        header = table.header
        trace = None
        if self.trace is None:
            trace = next(iter(header.with_role("trace", numeric=False)), None)
        elif self.trace is not False and self.trace != "columns":
            trace = header.find(self.trace, "trace")
        signals = [header.find(column, "column") for column in self.columns]
        rest = [j for j in header.numeric if j != trace and j not in signals]
        time = self._time_column(table, rest, has_signals=bool(signals))
        if not signals:
            signals = self._signal_columns(table, [j for j in rest if j != time])
        if time is None and not signals:
            raise NotThere("no column seems to hold a signal")
        return _Roles(time, signals, trace)

    def _time_column(self, table: Table, candidates: list[int], has_signals: bool) -> int | None:
        header = table.header
        if self.time is not None:
            return None if self.time is False else header.find(self.time, "time")
        with_unit = [j for j in candidates if states_unit_of_time(header.names[j])]
        named = [j for j in candidates if has_role(header.names[j], "time", "timestamp")]
        named = named or with_unit or [j for j in candidates if has_role(header.names[j], "counter")]
        if len(named) > 1:
            named = [j for j in named if j in with_unit] or named
        if len(named) > 1:
            raise ValueError(f"several columns may hold the time; choose with time=: {header.labels(named)}")
        if named:
            return named[0]
        if not candidates or (len(candidates) == 1 and not has_signals):
            return None
        rises = np.diff(table.first_values(candidates[0])) > 0
        return candidates[0] if rises.sum() > _RISING_SHARE * rises.size else None

    def _signal_columns(self, table: Table, candidates: list[int]) -> list[int]:
        header = table.header
        signals = [j for j in candidates if not has_role(header.names[j], "counter", "time")]
        if self.trace == "columns":
            return signals
        if len(signals) > 2:
            raise ValueError(
                f"several columns may hold the signal: {header.labels(signals)}. Choose one or more with column=, or "
                "pass trace='columns' if each is a trace"
            )
        if len(signals) == 2:
            self.remarks.doubts.append(f"columns {header.labels(signals)} are taken as two channels (column= chooses)")
        return signals

    # These methods make the traces.

    def _lone_column(self, values: Floats, name: str, label: str) -> Traces:
        """Read one column alone. It is photons if it only rises, and otherwise a signal."""
        are_photons = self.timestamps
        if are_photons is None and _only_rises(values):
            if lookalikes.evenly_spaced(values[:_VALUES_INSPECTED]):
                raise ValueError(f"column {label} is a time axis, and no column holds a signal")
            if not has_role(name, "timestamp"):
                self.remarks.doubts.append(
                    f"column {label} always rises, so it is read as the arrival times of photons"
                )
            are_photons = True
        if are_photons:
            return self._photons(values / self._per_second(name, label), None, None)
        if not self.frame:
            raise ValueError(_NEEDS_FRAME)
        return Traces([values], self.frame, channels=[name or "0"], missing="skip" if self.skip_missing else "refuse")

    def _photons_in_table(self, table: Table, time: int, signals: list[int], traces: list[Integers]) -> list[Traces]:
        """Return nothing, unless the rows are single photons."""
        header = table.header
        if not (self.timestamps or (self.timestamps is None and has_role(header.names[time], "timestamp"))):
            return []
        any_may_be_detector = self.columns or not header.cells
        detector_columns = [j for j in signals if any_may_be_detector or has_role(header.names[j], "detector")]
        if not detector_columns and not self.timestamps:
            return []
        detectors = table.numbers(detector_columns[0]) if detector_columns else np.zeros(table.row_numbers.size)
        numbers, channels = np.unique(detectors, return_inverse=True)
        names = [f"{number:g}" for number in numbers]
        times = table.numbers(time) / self._per_second(header.names[time], header.label(time))
        return [self._photons(times[rows], channels[rows], names) for rows in traces]

    def _photons(self, times: Floats, channels: Integers | None, names: list[str] | None) -> Traces:
        photons = Traces([times], detectors=None if channels is None else [channels], channels=names)
        return photons.binned(self.frame) if self.frame else photons

    def _frames(
        self, table: Table, time: int | None, signals: list[int], rows: Integers, channels: list[str]
    ) -> Traces:
        values = np.column_stack([table.numbers(j)[rows] for j in signals])
        filled = np.flatnonzero(~np.isnan(values).all(axis=1))
        if not filled.size:
            raise ValueError(f"column {table.header.label(signals[0])} holds no signal")
        # A shorter column ends in empty cells.
        values = values[: filled[-1] + 1]
        rows = rows[: filled[-1] + 1]
        missing = np.argwhere(~np.isfinite(values))
        if len(missing) and not self.skip_missing:
            i, j = missing[0]
            raise ValueError(f"{table.place(signals[j], rows[i])}: the frame's value is missing; pass missing='skip'")

        frame = self.frame
        if time is not None:
            numbers, step = frames_of(
                table.numbers(time)[rows], lambda i: table.place(time, rows[i]), self.skip_missing
            )
            with_gaps = np.full((numbers[-1] + 1, len(signals)), np.nan)
            with_gaps[numbers] = values
            values = with_gaps
            frame = self._frame_length(table.header.names[time], table.header.label(time), step)
        if not frame:
            raise ValueError(_NEEDS_FRAME)
        absent = np.sum(~np.isfinite(values).all(axis=1))
        if absent:
            table.doubts.append(f"{absent:,} frame(s) are missing, and are skipped")
        return Traces([values], frame, channels=channels, missing="skip")

    def _frame_length(self, name: str, label: str, step: float) -> float:
        """Return it in seconds, from the step of the time axis."""
        has_unit = self.unit is not None or states_unit_of_time(name)
        if self.frame and (not has_unit or np.isnan(step)):
            return self.frame
        if np.isnan(step) or (has_role(name, "counter") and not has_unit):
            raise ValueError(f"column {label} does not give the length of a frame; pass frame=")
        found = float(f"{step / self._per_second(name, label):.9g}")
        if self.frame and abs(found / self.frame - 1) > _MOST_FRAME_MISMATCH:
            raise ValueError(f"frame={self.frame:g} is given, but column {label} has frames of {found:.6g} s")
        return self.frame or found

    def _per_second(self, name: str, label: str) -> float:
        return units_per_second(label, unit_in(name), self.unit, self.remarks)


def _rows_by_trace(table: Table, trace_column: int | None) -> list[Integers]:
    """Group the rows by their label and by the gaps in the recording."""
    keys = table.stretch * (table.row_numbers.size + 1)
    if trace_column is not None:
        keys = keys + table.labels(trace_column).codes
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _only_rises(values: Floats) -> bool:
    has_many_values = np.unique(values[:_VALUES_INSPECTED]).size > lookalikes.FEWEST_ROWS
    return has_many_values and bool(np.all(values[1:] >= values[:-1]))
