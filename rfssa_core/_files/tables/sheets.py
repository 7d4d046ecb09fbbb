"""Any supported file as sheets of rows. The kind is told from the content, not from the file's name."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._base.text import decode

from . import Row, arrays, text, workbooks

LARGEST_FILE = 250e6  # This is in bytes, after unpacking.

# Files of these kinds start with these bytes.
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NUMPY = b"\x93NUMPY"

_QUB_SEGMENT = re.compile(r"^\s*segment:\s*\d+\s+dwells:", re.IGNORECASE | re.MULTILINE)
_MOST_SEGMENTS_NAMED = 3


@dataclass
class Sheet:
    name: str  # This is empty if the file has no sheets.
    rows: Iterable[Row]
    doubts: list[str] = field(default_factory=list)  # These may grow as the rows are read.


def open_sheets(path: Path, decimal: str | None) -> list[Sheet]:
    require_small(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(128)
    try:
        if start.startswith((_ZIP, _OLD_EXCEL)):
            return _from_archive(path)
        if start.startswith(_NUMPY):
            return _sheets(arrays.tables({"": np.load(path, allow_pickle=False)}))
        if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
            return _sheets(arrays.tables(arrays.matlab_variables(path, require_small)))
    except ValueError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise ValueError(f"it is damaged, or of a kind that cannot be read ({error})") from None
    content = decode(path.read_bytes(), "it is not text, a workbook, or a MATLAB or NumPy file")
    if _QUB_SEGMENT.search(content[:10_000]):
        doubts: list[str] = []
        return [Sheet("", _qub_rows(content, doubts), doubts)]
    return [Sheet("", text.rows(content, decimal))]


def vector_in(path: Path) -> Floats | None:
    """Return the numbers of a NumPy file with one dimension, which may be too many to go through rows; or else None."""
    require_small(path.stat().st_size)
    with path.open("rb") as file:
        if file.read(len(_NUMPY)) != _NUMPY:
            return None
    array = np.squeeze(np.load(path, mmap_mode="r", allow_pickle=False))
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        return None
    return np.array(array, dtype=float)


def require_small(size: float) -> None:
    if size > LARGEST_FILE:
        raise ValueError(
            f"it holds {size / 1e6:,.0f} MB, and the limit is {LARGEST_FILE / 1e6:.0f} MB. Export only the columns "
            "that are needed, or load the times yourself and pass them as arrays"
        )


def _from_archive(path: Path) -> list[Sheet]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_small(sum(item.file_size for item in archive.infolist()))
            if all(name.endswith(".npy") for name in archive.namelist()):
                with np.load(path, allow_pickle=False) as named:
                    return _sheets(arrays.tables(dict(named)))
    return _sheets(workbooks.sheets(path))


def _sheets(tables: Mapping[str, Iterable[Row]]) -> list[Sheet]:
    return [Sheet(name, rows) for name, rows in tables.items()]


def _qub_rows(content: str, doubts: list[str]) -> Iterator[Row]:
    """Read QuB's .dwt: a line that opens each segment, and then a class and a time in ms for each dwell."""
    yield 0, ["segment", "class", "dwell (ms)"]
    promised: dict[int, int] = {}  # A segment is known by the number of its first line.
    found: dict[int, int] = {}
    segment = 0
    for number, line in enumerate(content.split("\n"), 1):
        words = line.replace(";", " ").split()
        opening = re.match(r"\s*segment:\s*\d+\s+dwells:\s*(\d+)", line, re.IGNORECASE)
        if opening:
            segment = number
            promised[segment] = int(opening[1])
            found[segment] = 0
        elif segment and len(words) == 2:
            found[segment] += 1
            yield number, [segment, *words]
        elif segment and words:
            raise ValueError(f"row {number}: expected a class and a time, got {line.strip()!r}")
    miscounted = [segment for segment in promised if promised[segment] != found[segment]]
    for segment in miscounted[:_MOST_SEGMENTS_NAMED]:
        doubts.append(f"the segment at row {segment} promises {promised[segment]} dwells and has {found[segment]}")
