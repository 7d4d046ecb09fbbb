"""What a cell holds: a number, a mark for a missing one, or text."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np

from rfssa_core._base.arrays import Floats

from . import Cell

_MISSING = {"", "n/a", "na", "#n/a", "nan", "null", "none", "-", "--", "–", "—"}
_LIKE_A_NUMBER = re.compile(r"[-+−]?(?:[.,]?\d[\d.,'’ \xa0\u202f]*(?:[eE][-+−]?\d+)?[a-zA-Z]?\d*|inf)")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")
# For each mark, this matches digits that are grouped in thousands by it, by apostrophes or by spaces.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}'’ \xa0\u202f]\d{{3}})+(?!\d)") for mark in ".,"}


def text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell).strip(" \t\r\n\xa0\u200b\ufeff")


def label(cell: Cell) -> str:
    """Return text that is the same for 1, 1.0 and " 1", and in any letter case."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", text(cell).casefold())


def is_missing(cell: Cell) -> bool:
    return text(cell).casefold() in _MISSING


def opens_comment(word: str) -> bool:
    return word.startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(word)


def looks_numeric(cell: Cell) -> bool:
    """Judge generously, since a mistyped number must count as a bad value, and not as a title."""
    return bool(_LIKE_A_NUMBER.fullmatch(text(cell)))


def numbers(cells: Sequence[Cell], decimal: str | None, where: Callable[[int], str]) -> Floats:
    """Convert a column, with NaN for a missing value. ``where`` names the place of a cell, for errors."""
    types = set(map(type, cells))
    if types <= {float, int}:
        return np.array(cells, dtype=float)
    words = [cell if type(cell) is str else "" for cell in cells]
    all_text = "\n".join(words)
    mark = decimal or (_decimal_mark(words, where) if "," in all_text else ".")
    # Most columns need no more than Python's own conversion, which would also accept 1_000.
    if types == {str} and _other_mark(mark) not in all_text and "_" not in all_text:
        with contextlib.suppress(ValueError):
            return np.array([float(word.replace(",", ".")) if word else np.nan for word in words])
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        try:
            values[i] = cell if type(cell) is float or type(cell) is int else _number(cell, mark)
        except ValueError as error:
            raise ValueError(f"{where(i)}: {error}") from None
    return values


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _number(cell: Cell, mark: str) -> float:
    thousands = _other_mark(mark)
    word = text(cell).replace("−", "-")
    grouped = _GROUPED[thousands].match(word)
    if grouped:
        word = re.sub(r"[^-+\d]", "", grouped[0]) + word[grouped.end() :]
    if thousands not in word and _PLAIN_NUMBER.fullmatch(word.replace(",", ".")):
        return float(word.replace(",", "."))
    if is_missing(cell):
        return np.nan
    hint = f" with {mark!r} as the decimal mark" if thousands in word else ""
    raise ValueError(f"{text(cell)!r} is not a number{hint}")


def _decimal_mark(words: Sequence[str], where: Callable[[int], str]) -> str:
    """Decide by the first number that can be read in only one way."""
    for word in map(text, words):
        if "," in word and "." in word:
            return word[max(word.rfind(","), word.rfind("."))]
        for mark in ",.":
            if word.count(mark) == 1 and not _GROUPED[mark].fullmatch(word) and looks_numeric(word):
                return mark
    i = next(i for i, word in enumerate(words) if "," in word)
    if not looks_numeric(words[i]):
        return "."
    raise ValueError(
        f"{where(i)}: the comma in {text(words[i])!r} may mark decimals or thousands; pass decimal=',' or decimal='.'"
    )
