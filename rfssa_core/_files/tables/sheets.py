"""Any supported file as sheets of rows or of arrays. The kind is told from the content, not from the file's name."""

import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._base.text import decode

from . import Row, arrays, cells, matlab, text, workbooks
from .arrays import ArrayColumn, Wish

LARGEST_FILE = 250e6  # This is in bytes, after unpacking. A number in an array counts as 8, which it takes once read.

# Files of these kinds start with these bytes.
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NUMPY = b"\x93NUMPY"

_QUB_SEGMENT = re.compile(r"^\s*segment:\s*\d+\s+dwells:", re.IGNORECASE | re.MULTILINE)
_MOST_SEGMENTS_NAMED = 3


@dataclass
class Sheet:
    name: str  # This is empty if the file has no sheets.
    rows: Iterable[Row] = ()
    doubts: list[str] = field(default_factory=list)  # These may grow as the rows are read.
    notes: list[str] = field(default_factory=list)
    columns: list[ArrayColumn] = field(default_factory=list)  # A sheet has either rows or these.
    is_hidden: bool = False


def open_sheets(path: Path, decimal: str | None, wish: Wish) -> list[Sheet]:
    sheets = _as_stored(path, decimal, wish)
    if wish.traces_in == "rows":
        return [sheet if sheet.columns or sheet.is_hidden else _turned(sheet, decimal) for sheet in sheets]
    return sheets


def visible(sheets: list[Sheet], notes: list[str]) -> list[Sheet]:
    notes.extend(f"the hidden sheet {sheet.name!r} was left out" for sheet in sheets if sheet.is_hidden)
    return [sheet for sheet in sheets if not sheet.is_hidden]


def _as_stored(path: Path, decimal: str | None, wish: Wish) -> list[Sheet]:
    require_small(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(128)
    try:
        if start.startswith((_ZIP, _OLD_EXCEL)):
            return _from_archive(path, wish)
        if start.startswith(_NUMPY):
            with path.open("rb") as file:
                require_small(_size_once_read(file))
            return _from_variables({"": np.load(path, allow_pickle=False)}, wish)
        if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
            return _from_variables(matlab.variables(path, require_small), wish)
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


def _from_archive(path: Path, wish: Wish) -> list[Sheet]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_small(sum(item.file_size for item in archive.infolist()))
            if all(name.endswith(".npy") for name in archive.namelist()):
                require_small(sum(_size_once_read(archive.open(name)) for name in archive.namelist()))
                with np.load(path, allow_pickle=False) as named:
                    return _from_variables(dict(named), wish)
    rows_by_name, hidden = workbooks.sheets(path)
    return [Sheet(name, rows, is_hidden=name in hidden) for name, rows in rows_by_name.items()]


def _size_once_read(file: IO[bytes]) -> int:
    """Return the bytes that a NumPy array will take, from its header alone."""
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return math.prod(shape) * max(dtype.itemsize, 8)


def _from_variables(variables: arrays.Variables, wish: Wish) -> list[Sheet]:
    layout = arrays.lay_out(variables, wish)
    require_small(8 * sum(column.values.size for columns in layout.tables.values() for column in columns))
    sheets = [Sheet(name, columns=columns) for name, columns in layout.tables.items()]
    sheets[0].notes += layout.notes
    sheets[0].doubts += layout.doubts
    return sheets


def _turned(sheet: Sheet, decimal: str | None) -> Sheet:
    """Make a column of each row of numbers. Text at the start of a row is its name."""
    columns = []
    passed_over = []
    for number, row in sheet.rows:
        texts = [cells.text(cell) for cell in row]
        if not any(map(cells.looks_numeric, texts[1:])) or cells.opens_comment(texts[0]):
            if any(texts):
                passed_over.append(str(number))
            continue
        has_name = not cells.looks_numeric(texts[0]) and not cells.is_missing(texts[0])
        first = 1 if has_name else 0

        def place(i: int, number: int = number, first: int = first) -> str:
            return f"row {number}, column {first + i}"

        name = texts[0] if has_name else f"row {number}"
        columns.append(ArrayColumn(name, name, cells.numbers(row[first:], decimal, place)))
    notes = [f"passed over, as they hold no series of numbers: row {', '.join(passed_over)}"] if passed_over else []
    return Sheet(sheet.name, doubts=sheet.doubts, notes=notes, columns=columns)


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
