"""Read one file of frames or of photons, as traces in seconds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers

from . import lookalikes, molecules, photon_hdf5
from .tables import Column
from .tables.header import NotThere
from .tables.names import has_role, states_unit_of_time, unit_in
from .tables.sheets import open_sheets, vector_in, visible
from .tables.table import Remarks, Table, table_of, units_per_second, wish_for
from .time_axis import frames_of
from .trace_columns import BY_POSITION, ColumnChoice, Roles

_NEEDS_FRAME = "it has no column of times; give the length of a frame with frame="
_MOST_FRAME_MISMATCH = 0.02
_VALUES_INSPECTED = 1000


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
            return [self._photons(*spot) for spot in photon_hdf5.read(path, self.columns, self.remarks)]
        values = vector_in(path)
        if values is not None:
            return [self._lone_column(values, name="", label="0")]
        found = []
        problem = "it is empty"
        wish = wish_for(self.columns, str(self.trace) if self.trace in BY_POSITION else None)
        for sheet in visible(open_sheets(path, self.decimal, wish), self.remarks.notes):
            try:
                table = table_of(sheet, self.columns, self.decimal)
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

    def _read_table(self, table: Table) -> list[Traces]:
        header = table.header
        roles = ColumnChoice(self.columns, self.time, self.trace).take_from(table)
        traces = molecules.rows_by_trace(table, roles.trace)
        if roles.has_label_row:
            traces[0] = traces[0][1:]
        used = roles.signals if roles.time is None else [roles.time, *roles.signals]
        first = used[0]
        if len(used) == 1 and (roles.time is not None or not self.frame or self.timestamps):
            values = table.numbers(first)
            if self.timestamps or has_role(header.names[first], "timestamp"):
                traces = _with_two_photons(table, traces)
            return [self._lone_column(values[rows], header.names[first], header.label(first)) for rows in traces]
        if roles.time is not None:
            photons = self._photons_in_table(table, roles.time, roles.signals, traces)
            if photons:
                return photons
        return self._frames_in_table(table, roles, traces)

    def _frames_in_table(self, table: Table, roles: Roles, traces: list[Integers]) -> list[Traces]:
        header = table.header
        if roles.groups:
            size = len(roles.groups[0])
            channels = ["signal"] if size == 1 else [str(i) for i in range(size)]
            if not roles.has_label_row and size == 2:
                channels = ["donor", "acceptor"]
        else:
            channels = [header.names[j] or str(j) for j in roles.signals]
            if len(channels) == 2 and not self.columns:
                labels = header.labels(roles.signals)
                self.remarks.doubts.append(f"columns {labels} are taken as two channels (column= chooses)")

        found = []
        for signals in roles.groups or [roles.signals]:
            columns = [table.numbers(j) for j in signals]
            by_trace = [self._frames(table, roles.time, signals, columns, rows) for rows in traces]
            # A molecule with a single frame has no step of its own.
            _, usual_step = max(by_trace, key=lambda each: len(each[0]))
            for values, step in by_trace:
                frame = self.frame
                if roles.time is not None:
                    own_step = usual_step if np.isnan(step) else step
                    frame = self._frame_length(header.names[roles.time], header.label(roles.time), own_step)
                if not frame:
                    raise ValueError(_NEEDS_FRAME)
                found.append(Traces([values], frame, channels=channels, missing="skip"))
        return found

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
        return [self._photons(times[rows], channels[rows], names) for rows in _with_two_photons(table, traces)]

    def _photons(self, times: Floats, channels: Integers | None, names: list[str] | None) -> Traces:
        photons = Traces([times], detectors=None if channels is None else [channels], channels=names)
        return photons.binned(self.frame) if self.frame else photons

    def _frames(
        self, table: Table, time: int | None, signals: list[int], columns: list[Floats], rows: Integers
    ) -> tuple[Floats, float]:
        """Return one trace, [frame, channel], and the step of its time axis or NaN."""
        values = np.column_stack([column[rows] for column in columns])
        if not np.isfinite(values).all():
            filled = np.flatnonzero(~np.isnan(values).all(axis=1))
            if not filled.size:
                raise ValueError(f"column {table.header.label(signals[0])} holds no signal")
            # A shorter column ends in empty cells.
            values = values[: filled[-1] + 1]
            rows = rows[: filled[-1] + 1]
            missing = np.argwhere(~np.isfinite(values))
            if len(missing) and not self.skip_missing:
                i, j = missing[0]
                place = table.place(signals[j], rows[i])
                raise ValueError(f"{place}: the frame's value is missing; pass missing='skip'")

        step = np.nan
        if time is not None:
            times = table.numbers(time)[rows]
            numbers, step = frames_of(times, lambda i: table.place(time, rows[i]), self.skip_missing)
            with_gaps = np.full((numbers[-1] + 1, len(signals)), np.nan)
            with_gaps[numbers] = values
            values = with_gaps
        absent = np.sum(~np.isfinite(values).all(axis=1)) if self.skip_missing else 0
        if absent:
            table.doubts.append(f"{absent:,} frame(s) are missing, and are skipped")
        return values, step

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


def _with_two_photons(table: Table, traces: list[Integers]) -> list[Integers]:
    """Leave out the bursts that hold no interval, unless all are like that."""
    kept = [rows for rows in traces if rows.size > 1]
    if kept and len(kept) < len(traces):
        table.doubts.append(f"{len(traces) - len(kept):,} trace(s) of a single photon were left out")
    return kept or traces


def _only_rises(values: Floats) -> bool:
    has_many_values = np.unique(values[:_VALUES_INSPECTED]).size > lookalikes.FEWEST_ROWS
    return has_many_values and bool(np.all(values[1:] >= values[:-1]))
