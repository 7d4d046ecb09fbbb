"""Two-column tables as text and as HTML. The first row of each table is its heading."""

import html

Row = tuple[str, str]
Table = list[Row]

_MOST_ROWS = 60  # A longer table is cut short.
_WIDEST_LEFT_COLUMN = 50  # One long entry must not push all the others aside.


def brief(value: object) -> str:
    """Write a value for a cell, with six digits if it is a float."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def as_text(tables: list[Table]) -> str:
    """Lay the tables out one under another, with their columns aligned."""
    tables = _shortened(tables)
    width = max(len(left) for table in tables for left, _ in table)
    width = min(width, _WIDEST_LEFT_COLUMN)
    paragraphs = []
    for table in tables:
        paragraphs.append("\n".join(f"{left:<{width}}  {right}" for left, right in table))
    return "\n\n".join(paragraphs)


def as_html(tables: list[Table]) -> str:
    """Join the tables into one HTML table, in which users' text stays text."""
    rows = []
    for heading, *body in _shortened(tables):
        rows.append(_html_row("th", [html.escape(cell) for cell in heading]))
        for row in body:
            rows.append(_html_row("td", [f"<code>{html.escape(cell)}</code>" for cell in row]))
    return f"<table>{''.join(rows)}</table>"


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align: left">{cell}</{tag}>' for cell in cells) + "</tr>"


def _shortened(tables: list[Table]) -> list[Table]:
    """Leave out the tables that have only a heading, and cut the long ones short."""
    kept = []
    for table in tables:
        if len(table) > _MOST_ROWS + 1:
            kept.append([*table[:_MOST_ROWS], ("...", f"{len(table) - _MOST_ROWS:,} more")])
        elif len(table) > 1:
            kept.append(table)
    return kept
