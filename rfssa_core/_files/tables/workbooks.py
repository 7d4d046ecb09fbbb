"""Workbooks as rows of cells. Memory goes with the cells that are filled, and not with the farthest of them."""

import itertools
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from xml.parsers import expat

from . import Cell, Row

_MOST_CELLS = 5_000_000  # This limits the rectangle around a sheet, unless a tenth of it is filled.
_NO_VALUE = "#N/A"  # This stands for a formula that has not been computed.


def sheets(path: Path) -> tuple[dict[str, list[Row]], set[str]]:
    """Return the sheets that hold anything, and the names of those that are hidden."""
    parts: list[str] = []
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            parts = archive.namelist()
            if "content.xml" in parts:
                _require_compact(archive.read("content.xml"))
    hidden: set[str] = set()
    found = _excel(path, hidden) if "xl/workbook.xml" in parts else _other_formats(path, hidden)
    return {name: rows for name, rows in found.items() if rows}, hidden


def _excel(path: Path, hidden: set[str]) -> dict[str, list[Row]]:
    as_written = _read_excel(path, hidden, values=False)
    if not any(_is_formula(cell) for rows in as_written.values() for _, row in rows for cell in row):
        return as_written
    computed = _read_excel(path, hidden, values=True)
    return {name: _with_values(rows, computed[name]) for name, rows in as_written.items()}


def _read_excel(path: Path, hidden: set[str], values: bool) -> dict[str, list[Row]]:
    """Read with openpyxl, which streams the rows, and tells an error such as #N/A from an empty cell."""
    import openpyxl

    found = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=values).worksheets:
            sheet.reset_dimensions()  # The size that a file states is often wrong.
            found[sheet.title] = _tidied(sheet.iter_rows(values_only=True))
            if sheet.sheet_state != "visible":
                hidden.add(sheet.title)
    return found


def _with_values(as_written: list[Row], computed: list[Row]) -> list[Row]:
    values_by_number = dict(computed)
    rows: list[Row] = []
    for number, row in as_written:
        pairs = itertools.zip_longest(row, values_by_number.get(number, ()), fillvalue="")
        rows.append((number, [_NO_VALUE if value == "" and _is_formula(cell) else value for cell, value in pairs]))
    return rows


def _is_formula(cell: Cell) -> bool:
    return (isinstance(cell, str) and cell.startswith("=")) or type(cell).__name__.endswith("Formula")


def _other_formats(path: Path, hidden: set[str]) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    found = {}
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        hidden.update(sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible)
        for name in book.sheet_names:
            found[name] = _tidied(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
    return found


def _tidied(rows: Iterable[Iterable[Cell]]) -> list[Row]:
    """Return rows of one length, without the empty ones, except that one stands for each gap."""
    kept: list[tuple[int, list[Cell]]] = []
    follows_data = False
    for number, row in enumerate(rows, 1):
        cells = [_tidied_cell(cell) for cell in row]
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells or follows_data:
            kept.append((number, cells))
        follows_data = bool(cells)
    width = max((len(cells) for _, cells in kept), default=0)
    if width * len(kept) > max(_MOST_CELLS, 10 * sum(len(cells) for _, cells in kept)):
        raise ValueError(f"a stray cell lies in column {width:,}, far from the table; delete it")
    return [(number, cells + [""] * (width - len(cells))) for number, cells in kept]


def _tidied_cell(cell: Cell) -> Cell:
    if cell is None:
        return ""
    return float(cell) if type(cell) is int else cell


def _require_compact(content: bytes) -> None:
    """Refuse an OpenDocument sheet that repeats an empty row a million times before one stray cell."""
    row = 0
    column = 0
    width = 0

    def start_element(name: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width
        if name == "table:table":
            row = 0
            width = 0
        elif name == "table:table-row":
            row += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif name.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" not in attributes:
                return
            width = max(width, column)
            if row * width > _MOST_CELLS:
                raise ValueError(
                    f"its cells reach row {row:,} and column {width:,}; delete any stray ones, or save as CSV"
                )

    parser = expat.ParserCreate()
    parser.StartElementHandler = start_element
    parser.Parse(content, True)
