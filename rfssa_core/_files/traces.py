"""``rf.read_traces``: find the files, and join their traces. ``trace_file`` reads each."""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rfssa_core._analysis.traces import Traces, skips
from rfssa_core._base import checks
from rfssa_core._base.checks import ReadWarning

from .tables import Column
from .tables.names import words
from .tables.table import Remarks, check_decimal, column_list
from .trace_file import TraceReader

Place = str | os.PathLike[str]

# This matches the files of a folder that are read. Hidden files, Excel's locks and the usual notes are not.
_DATA_FILE = re.compile(r"(?!\.|~\$|read.?me|licen[cs]e).*\.(txt|csv|tsv|dat|asc|npy|npz|h5|hdf5?|xlsx?|ods|mat)", re.I)
_MOST_LISTED = 10
_MOST_FRAME_MISMATCH = 0.02


class _Part(NamedTuple):
    path: Path
    data: Traces


def read_traces(
    paths: Place | Iterable[Place],
    *,
    column: Column | list[Column] | None = None,
    time: Column | None = None,
    unit: str | float | None = None,
    frame: float | None = None,
    trace: Column | None = None,
    timestamps: bool | None = None,
    missing: str = "refuse",
    decimal: str | None = None,
) -> Traces:
    r"""Read raw traces from tables of any kind, NumPy arrays, or Photon-HDF5.

    Every argument is inferred where the files allow, and asked for where they do not. An assumption is given as a
    `ReadWarning`. A column is given by its name, or by its position from 0.

    Parameters
    ----------
    paths : str, path-like, or list of them
        A file, several, or a folder of them.
    column : str, int or list, optional
        The column of the signal. Several are each a channel. In a MATLAB or NumPy file, it may name a matrix, a cell
        array or a struct's field. For Photon-HDF5, the channels or detectors to keep.
    time : str, int or False, optional
        The column of times, or False for none.
    unit : str or float, optional
        The unit of those times, such as "ms", or the seconds per unit.
    frame : float, optional
        The length of a frame in seconds, where the file does not give it. Photons are counted in such frames.
    trace : str, int or False, optional
        The column that tells molecules apart, or False for none. "columns" or "rows" makes each of those a trace.
    timestamps : bool, optional
        Whether the times are those of single photons.
    missing : {"refuse", "skip"}, default "refuse"
        "skip" allows missing frames, which a fit then bridges.
    decimal : {".", ","}, optional
        The decimal mark.

    Returns
    -------
    Traces
        The traces, with times in seconds. Print them to see how the files were read.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("trace.csv").write_text("time (ms),FRET\n0,0.31\n100,0.28\n200,0.74\n")
    >>> traces = rf.read_traces("trace.csv")
    >>> traces.frame, traces.channels
    (0.1, ('FRET',))
    """
    check_decimal(decimal)
    remarks = Remarks([], [])
    reader = TraceReader(
        columns=column_list(column),
        time=time,
        unit=unit,
        frame=None if frame is None else checks.positive("frame", frame),
        trace=trace,
        timestamps=timestamps,
        skip_missing=skips(missing),
        decimal=decimal,
        remarks=remarks,
    )
    parts = []
    for path in dict.fromkeys(_files(paths, remarks)):
        try:
            parts += [_Part(path, data) for data in reader.read(path)]
        except OSError as error:
            raise ValueError(f"cannot read {os.fspath(path)!r}: {error.strerror}") from None
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
    data = _joined(parts)
    data.notes = remarks.all()
    if remarks.doubts:
        warnings.warn(remarks.warning(), ReadWarning, stacklevel=2)
    return data


def _files(paths: Place | Iterable[Place], remarks: Remarks) -> list[Path]:
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    found = []
    for path in map(Path, given):
        found += _files_in(path, remarks) if path.is_dir() else [path]
    if not found:
        shown = os.fspath(paths) if isinstance(paths, os.PathLike) else paths
        raise ValueError(f"there are no files of data in {shown!r}")
    return found


def _files_in(folder: Path, remarks: Remarks) -> list[Path]:
    """Return a folder's files of data, in the order of the numbers in their names."""

    def with_padded_numbers(path: Path) -> str:
        return re.sub(r"\d+", lambda number: number[0].zfill(20), path.name)

    files = []
    others = []
    for path in sorted(folder.iterdir(), key=with_padded_numbers):
        if path.is_file() and _DATA_FILE.fullmatch(path.name):
            files.append(path)
        elif not path.name.startswith("."):
            others.append(path.name)
    if len(others) > _MOST_LISTED:
        others[_MOST_LISTED:] = ["..."]
    if others:
        remarks.notes.append(f"passed over in the folder: {', '.join(others)}")
    return files


def _joined(parts: list[_Part]) -> Traces:
    longest = max(parts, key=lambda part: len(part.data))  # It has the most exact frame.
    for part in parts:
        _require_alike(part, longest)
    if len(parts) == 1:
        return longest.data
    traces = [trace for part in parts for trace in part.data.traces]
    detectors = [each for part in parts for each in part.data.detectors or ()]
    return Traces(
        traces, longest.data.frame, detectors=detectors or None, channels=longest.data.channels, missing="skip"
    )


def _require_alike(part: _Part, reference: _Part) -> None:
    ours = part.data
    theirs = reference.data
    if ours.frame and theirs.frame:
        rounding = 1e-4 + 0.5 * len(ours.traces) / len(ours)  # A short trace with rounded times has a rough frame.
        same_timing = abs(ours.frame / theirs.frame - 1) <= min(rounding, _MOST_FRAME_MISMATCH)
    else:
        same_timing = not ours.frame and not theirs.frame
    if not same_timing:
        raise ValueError(
            f"{part.path.name} has {_timing(ours)}, and {reference.path.name} has {_timing(theirs)}; fit them apart"
        )
    if list(map(words, ours.channels)) != list(map(words, theirs.channels)):
        raise ValueError(
            f"{part.path.name} has the channels {ours.channels}, and {reference.path.name} {theirs.channels}; "
            "use column="
        )


def _timing(data: Traces) -> str:
    return f"frames of {data.frame:.6g} s" if data.frame else "photons"
