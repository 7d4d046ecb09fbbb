"""CSV files that spreadsheets open as written."""

from pathlib import Path

import pandas as pd

from rfssa_core._base.saving import replacing


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.map(_kept_as_text).rename(columns=_kept_as_text)
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, encoding="utf-8-sig")  # The byte-order mark is how Excel knows UTF-8.


def _kept_as_text(cell: object) -> object:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell
