"""Results as netCDF files. docs/files.md defines the format."""

import mmap
import os
import struct
from pathlib import Path

import xarray as xr

from rfssa_core._base.saving import destination, replacing
from rfssa_core._model.record import Result, check_format

# Fletcher's checksum passes a chunk that is all zeros. A zlib stream does not, and at level 0 it costs next to no time.
_CHECKSUMS = {"fletcher32": True, "compression": "gzip", "compression_opts": 0}
_LAYOUT = {*_CHECKSUMS, "zlib", "complevel", "chunksizes", "contiguous"}

# HDF5 keeps texts in global heaps. A heap starts with this signature and its size, and each entry with a header.
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")  # This reads an index and a size.


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a simulation's result as netCDF, with its model, its seed, and checksums that `load` verifies.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        What a simulation returned.
    path : str or path-like
        The file. One that is there already is replaced only when the new one is complete.

    Examples
    --------
    >>> rf.save(rf.turnover_times(rf.Enzyme(924), n=100, seed=1), "turnovers.nc")
    """
    check_format(result, "this result")
    with replacing(destination(path)) as draft:
        _with_checksums(result).to_netcdf(draft, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save`, or the result's own ``to_netcdf``, wrote in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The netCDF file. For a fit, use `load_fit`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The result as it was saved. `model_of` rebuilds its network.

    Examples
    --------
    >>> tau = rf.turnover_times(rf.Enzyme(924), n=100, seed=1)
    >>> rf.save(tau, "turnovers.nc")
    >>> rf.load("turnovers.nc").equals(tau)
    True
    """
    import h5py

    if not Path(path).is_file():
        raise ValueError(f"there is no file {str(path)!r}")
    try:
        _check_heaps(path)
        with h5py.File(path) as file:  # If h5netcdf meets a damaged root itself, it prints a stray traceback.
            list(file.attrs)
        stored = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{str(path)!r} is damaged, or is not a netCDF-4 file (for a fit, use load_fit): {error}"
        ) from None
    for variable in stored.variables.values():  # With these, xarray could not write a selection of one number.
        _forget_layout(variable)
    result: Result = stored
    if "format_version" not in stored.attrs and len(stored.data_vars) == 1:  # A DataArray keeps its own attributes.
        (result,) = stored.data_vars.values()
    check_format(result, repr(str(path)))
    return result


def _with_checksums(result: Result) -> Result:
    marked = result.copy(deep=False)
    if isinstance(marked, xr.Dataset):
        variables = list(marked.variables.values())
    else:
        variables = [marked.variable, *marked.coords.variables.values()]
    for variable in variables:
        if variable.ndim and variable.size and variable.dtype.kind in "biuf":
            if variable.encoding.get("zlib") or variable.encoding.get("compression"):  # The user has chosen a level.
                variable.encoding["fletcher32"] = True
            else:
                _forget_layout(variable)
                variable.encoding |= _CHECKSUMS
    return marked


def _forget_layout(variable: xr.Variable) -> None:
    variable.encoding = {key: value for key, value in variable.encoding.items() if key not in _LAYOUT}


def _check_heaps(path: str | os.PathLike[str]) -> None:
    """Refuse a global heap whose entries do not fill it. It has no checksum, and HDF5 loops for ever on zeros there."""
    with Path(path).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        position = 0
        while 0 <= (start := content.find(_HEAP_SIGNATURE, position)) <= len(content) - _HEADER.size:
            _, heap_size = _HEADER.unpack_from(content, start)
            end = min(start + heap_size, len(content))
            position = start + _HEADER.size
            while position + _HEADER.size <= end:
                index, size = _HEADER.unpack_from(content, position)
                if index == 0 and size == 0:
                    raise ValueError("a part of it holds only zeros")
                # Index 0 stands for free space, whose size includes its header. Other entries are padded to 8 bytes.
                position += size if index == 0 else _HEADER.size + -(-size // 8) * 8
            position = max(end, start + _HEADER.size)
