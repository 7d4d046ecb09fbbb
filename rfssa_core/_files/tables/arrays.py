"""The variables of a MATLAB or NumPy file, as tables."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from . import Cell, Row

Variables = dict[str, Any]  # A file's variables may be of any type.
Columns = dict[str, list[Cell]]

_MOST_COLUMNS = 100  # A matrix that is wider than this both ways is no table.


def matlab_variables(path: Path, require_small: Callable[[float], None]) -> Variables:
    """Read a file of any version. ``require_small`` is given the unpacked size before anything is read."""
    import h5py

    # mat-io sets this option of pandas, and warns of objects that it does not know.
    option = "future.infer_string"
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        import matio

        if not h5py.is_hdf5(path):
            require_small(sum(8 * math.prod(shape) for shape, _ in matio.whosmat(path).values()))
            return matio.load_from_mat(path)
        with h5py.File(path) as file:
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            require_small(sum(sizes))
            try:
                return matio.load_from_mat(path)
            except Exception:  # Other programs write plain arrays with less than mat-io asks for.
                return {name: _plain_array(item) for name, item in file.items() if not name.startswith("#")}


def _plain_array(item: Any) -> object:
    """Read an array or a cell array from HDF5. Of anything else, keep only the name of its class."""
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if kind == "cell":
        return np.fromiter((_plain_array(item.file[cell]) for cell in item[()].T.ravel()), object)
    is_numeric = hasattr(item, "dtype") and re.fullmatch(r"double|single|u?int\d+", kind)
    if is_numeric and not item.attrs.get("MATLAB_empty"):
        return item[()].T
    return SimpleNamespace(classname=kind)


def tables(variables: Variables) -> dict[str, Iterable[Row]]:
    """Put the vectors side by side as columns. Where there are none, each cell of a cell array is a table."""
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    columns = _columns(variables)
    if columns:
        return {"": _rows(columns)}
    found = {}
    for name, value in variables.items():
        if not isinstance(value, np.ndarray) or value.dtype != object:
            continue
        for i, cell in enumerate(value.ravel(), 1):
            columns = _columns({name: cell})
            if columns:
                found[f"{name} cell {i}" if len(variables) > 1 else f"cell {i}"] = _rows(columns)
    if not found:
        contents = [f"{name} is a {_kind(value)}" for name, value in variables.items()]
        raise ValueError(f"it holds no vector of numbers or of durations ({', '.join(contents) or 'it is empty'})")
    return found


def _kind(value: object) -> object:
    return getattr(value, "classname", getattr(value, "dtype", "table"))


def _rows(columns: Columns) -> Iterable[Row]:
    yield 0, list(columns)
    yield from enumerate(itertools.zip_longest(*columns.values(), fillvalue=""), 1)


def _columns(variables: Variables) -> Columns:
    columns: Columns = {}
    for name, value in variables.items():
        if isinstance(value, pd.DataFrame):
            columns |= _columns_of_table(value)
        elif isinstance(value, np.ndarray):
            columns |= _columns_of_array(name, np.squeeze(value), is_alone=len(variables) == 1)
    return columns


def _columns_of_table(table: pd.DataFrame) -> Columns:
    if table.index.name is not None:  # A timetable has its times in the index.
        table = table.reset_index()
    columns: Columns = {}
    for name, column in table.items():
        as_numbers = _columns({str(name): column.to_numpy()})
        columns |= as_numbers or {str(name): column.fillna("").astype(str).tolist()}
    return columns


def _columns_of_array(name: str, array: Any, is_alone: bool) -> Columns:
    if array.dtype.names:  # This is a struct of vectors, or NumPy's records.
        return _columns({field: np.asarray(array[field][()]) for field in array.dtype.names})
    if array.dtype.kind == "m":  # These are durations.
        name = f"{name} (s)".strip()
        array = array.astype("m8[ns]") / np.timedelta64(1, "s")
    if array.dtype.kind not in "iuf" or not array.size:
        return {}
    if array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS:
        tall = array if len(array) >= array.shape[1] else array.T
        return {f"{name} column {j}".strip(): column.tolist() for j, column in enumerate(tall.T)}
    if array.ndim == 1 or (array.ndim == 0 and is_alone):  # Beside other variables, a single number is a setting.
        return {name or "column 0": array.ravel().tolist()}
    return {}
