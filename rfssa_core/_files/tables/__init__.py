"""Tables as people save them, in any format, for the readers of dwell times and of traces.

``sheets`` opens text and workbooks as rows of cells, in which ``header`` finds the columns' names. It opens MATLAB and
NumPy files as ``arrays``. ``table`` takes the columns out of either.
"""

from collections.abc import Sequence

Cell = object  # A cell holds text, a number, or whatever else a workbook can.
Row = tuple[int, Sequence[Cell]]  # This is a row's number in the file, and its cells.
Column = str | int  # Users give a column by its name, or by its position from 0.
