"""The variables of a MATLAB file of any version. Its unpacked size is judged before anything is read."""

import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

# Before version 7.3, a header is followed by elements, each with a tag of its type and its size.
_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15
_ENOUGH_TO_UNPACK_A_TAG = 4096


def variables(path: Path, require_small: Callable[[float], None]) -> dict[str, Any]:
    """Read them. ``require_small`` is given the unpacked size in bytes."""
    import h5py

    # mat-io sets this option of pandas, and warns of objects that it does not know.
    option = "future.infer_string"
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        import matio

        if not h5py.is_hdf5(path):
            require_small(_unpacked_size(path))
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


def _unpacked_size(path: Path) -> int:
    """Add up the elements' own sizes, which include all that structs and cells hold."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while len(packed := file.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, size = tag.unpack(packed)
            end = file.tell() + size
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(_ENOUGH_TO_UNPACK_A_TAG), _TAG_BYTES))
            total += size
            file.seek(end)
    return total


def _plain_array(item: Any) -> object:
    """Read an array or a cell array from HDF5. Of anything else, keep only the name of its class."""
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if kind == "cell":
        return np.fromiter((_plain_array(item.file[cell]) for cell in item[()].T.ravel()), object)
    is_numeric = hasattr(item, "dtype") and re.fullmatch(r"double|single|u?int\d+", kind)
    if is_numeric and not item.attrs.get("MATLAB_empty"):
        return item[()].T
    return SimpleNamespace(classname=kind)
