"""Results as netCDF files. docs/files.md defines the format."""

import os
from pathlib import Path

import xarray as xr

from rfssa_core._base.saving import destination, replacing
from rfssa_core._model.record import Result, check_format


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a simulation's result as netCDF, with its model and its seed.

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
        result.to_netcdf(draft, engine="h5netcdf")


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
    if not Path(path).is_file():
        raise ValueError(f"there is no file {str(path)!r}")
    try:
        stored = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{str(path)!r} is damaged, or is not a netCDF-4 file (for a fit, use load_fit): {error}"
        ) from None
    result: Result = stored
    if "format_version" not in stored.attrs and len(stored.data_vars) == 1:  # A DataArray keeps its own attributes.
        (result,) = stored.data_vars.values()
    check_format(result, repr(str(path)))
    return result
