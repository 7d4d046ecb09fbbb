"""Tables as people save them, in any format, for the readers of dwell times and of traces.

``sheets`` opens any file as rows of cells. ``header`` finds the columns' names, and ``table`` takes the columns out.
"""

from collections.abc import Sequence

Cell = object  # A cell holds text, a number, or whatever else a workbook can.
Row = tuple[int, Sequence[Cell]]  # This is a row's number in the file, and its cells.
Column = str | int  # Users give a column by its name, or by its position from 0.
