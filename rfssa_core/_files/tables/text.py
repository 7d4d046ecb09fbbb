"""Text files as rows of cells: finding their separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from . import cells

_COMMA_NUMBER = re.compile(r"-?(?P<whole>\d+)(?:,(?P<fraction>\d+))?(?P<exponent>[eE][-+]?\d+)?")
_ONE_COLUMN = "\0"  # No text holds this, so it separates nothing.
_SPACES = " "

# The separator is judged on at most this many lines and characters.
_LINES_INSPECTED = 2000
_CHARACTERS_INSPECTED = 2**21


def rows(text: str, decimal: str | None) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each line, and its cells."""
    head = itertools.islice(io.StringIO(text[:_CHARACTERS_INSPECTED]), _LINES_INSPECTED)
    lines = [line.strip(" \xa0\n") for line in head if line.strip()]
    sample = _lines_of_data(lines)
    separator = _separator(lines, sample, decimal)
    if separator == _SPACES:
        width = _usual_width(sample)
        yield from enumerate((_split_on_spaces(line, width) for line in io.StringIO(text)), 1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    width = sample[0].count(separator) + 1 if sample else 1
    try:
        for row in reader:
            if reader.line_num > number and any(map(_has_swallowed_rows, row)):
                raise csv.Error("a quotation mark is not closed")
            if len(row) == 1 < width and "  " in row[0].strip() and not any(map(cells.looks_numeric, row[0].split())):
                row = _split_on_spaces(row[0], width)  # Some programs align the names by spaces, over tabbed numbers.
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}; check its quotation marks") from None


def _has_swallowed_rows(cell: str) -> bool:
    """Tell a title on a few lines from data that an open quotation mark has taken in."""
    return cell.count("\n") > 3 or bool(re.search(r"\n(.*[,;\t|])?\s*\d", cell))


def _lines_of_data(lines: list[str]) -> list[str]:
    """Return the later half of the lines with digits, which are past any title, with their quoted text masked."""
    with_digits = [line for line in lines if re.search(r"\d", line) and not line.startswith(("#", "%"))]
    return [re.sub(r'"[^"]*"', "x", line) for line in with_digits[len(with_digits) // 2 :]]


def _usual_width(sample: list[str]) -> int:
    widths = [len(line.split()) for line in sample]
    return max(set(widths), key=widths.count, default=0)


def _separator(lines: list[str], sample: list[str], decimal: str | None) -> str:
    half = len(sample) / 2
    for mark in "\t;|":
        if sum(mark in line for line in sample) > half:
            return mark
    if sum(bool(_COMMA_NUMBER.fullmatch(line)) for line in sample) > half:
        has_commas = any("," in line for line in sample)
        return "," if has_commas and _comma_separates(lines, decimal) else _ONE_COLUMN

    width = _usual_width(sample)
    words_with_commas = [word for line in sample for word in line.split() if "," in word]
    if len(words_with_commas) > half:
        separates_names = any(re.search(r"[^\d\s],[^\d\s]", line) for line in lines)
        could_be_decimals = all(map(_COMMA_NUMBER.fullmatch, words_with_commas))
        if separates_names or width == 1 or not could_be_decimals:
            in_thousands = all(re.fullmatch(r"\d{1,3}([. ]\d{3})+,\d+", line) or "," not in line for line in sample)
            return _ONE_COLUMN if in_thousands and decimal == "," else ","
    return _SPACES if width > 1 else _ONE_COLUMN


def _comma_separates(lines: list[str], decimal: str | None) -> bool:
    """Return whether lines such as 1,25 hold two whole numbers, and not one decimal."""
    if decimal:
        return decimal == "."
    matches = [match for match in map(_COMMA_NUMBER.fullmatch, lines) if match]
    for match in matches:  # A second column would be in every line, with no exponent and no leading zero.
        fraction = match["fraction"]
        if match["exponent"] or not fraction or (len(fraction) > 1 and fraction[0] == "0"):
            return False
    first = lines.index(matches[0][0])
    if first > 0:
        header = next(csv.reader([lines[first - 1]]))
        is_prose = any(len(name.split()) > 3 for name in header)
        if len(header) == 1 or not is_prose:
            return len(header) > 1
    has_fixed_decimals = len({len(match["fraction"]) for match in matches}) == 1
    if has_fixed_decimals and any(match["whole"] == "0" for match in matches):
        return False
    raise ValueError(f"{matches[0][0]!r} may be one number or two; pass decimal=',' for one, or decimal='.' for two")


def _split_on_spaces(line: str, width: int) -> list[str]:
    """Split a line. In a header a name may hold spaces, so the ways of splitting it are tried against the width."""
    words = line.split()
    if not words or (words[-1][-1].isdigit() and '"' not in line):
        return words
    line = line.strip()
    if not any(map(cells.looks_numeric, words)):
        line = line.lstrip("#% ")
    at_wide_gaps = re.split(r"\s{2,}", line)
    with_their_units = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)]
    for row in (at_wide_gaps, with_their_units):
        if len(row) == width:
            return row
    return [line]
