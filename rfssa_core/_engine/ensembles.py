"""The calls that make many runs, of one network or of several cases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._model.network import structure_of

from .cases import Batch, Networks, Options
from .results import Seed, variable
from .running.output import Rows, named_rows, require_memory

if TYPE_CHECKING:
    from distributed import Client


def simulate(
    network: Networks,
    times: ArrayLike,
    runs: int = 1,
    *,
    seed: Seed = None,
    workers: int = 1,
    client: Client | None = None,
    method: str = "auto",
    summary: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate independent runs from t = 0, and record the state at the given times.

    Parameters
    ----------
    network : Network, or dict or list of them
        The model. Several networks add a first dimension, "case", and each case has random numbers of its own.
    times : array_like
        The increasing times at which to record, in the network's unit of time.
    runs : int, default 1
        The number of runs, for each case.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result. Without one, ``result.attrs["seed"]`` replays the call.
    workers : int, default 1
        The number of threads that share the runs. It does not change the result.
    client : dask.distributed.Client, optional
        A cluster that shares the runs instead. It does not change the result either.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm. All are exact, and "auto" chooses by the network's structure.
    summary : bool, default False
        Whether to keep only the mean and the variance over the runs, in memory that does not grow with `runs`.
    progress : bool, default True
        Whether a slow call shows its progress.

    Returns
    -------
    xarray.Dataset
        A variable for every species, in molecules, and for every parameter that varies. The dimensions are ("run",
        "time"), or with `summary` ("statistic", "time").

    Raises
    ------
    SimulationError
        If a run cannot go on, as with a negative propensity.

    Examples
    --------
    >>> network = rf.Network([("-> X", "k"), ("X ->", "g")], parameters={"k": 10, "g": 1})
    >>> result = rf.simulate(network, times=[0, 1, 20], runs=10_000, seed=1)
    >>> result["X"].mean("run").round().values
    array([ 0.,  6., 10.])
    """
    grid = checks.increasing("times", times).copy()
    if grid[0] < 0:
        raise ValueError(f"simulations start at t = 0, but times begins at {grid[0]}")
    runs = checks.count("runs", runs, minimum=2 if summary else 1)
    dims = ("statistic" if summary else "run", "time")
    batch = Batch(network, grid, runs, Options(seed, workers, client, method, progress), dims)
    structures = [structure_of(each) for each in batch.networks]
    names = list(dict.fromkeys(name for structure in structures for name in structure.recorded()))
    shape = (2 if summary else runs, grid.size)
    if batch.cases:  # Each number is held twice while the cases are stacked.
        require_memory(16 * len(structures) * shape[0] * shape[1] * len(names), "Ask for fewer runs or times.")

    by_case, firings = _summaries(batch) if summary else _all_runs(batch, grid)
    variables = {}
    for name in names:
        arrays = []
        for structure, rows in zip(structures, by_case, strict=True):
            # Another case may record a name that is a fixed parameter in this one, or absent.
            arrays.append(rows[name] if name in rows else _unchanging(structure.fixed_value(name), shape, summary))
        variables[name] = batch.stacked(dims, arrays)
    labels = np.array(["mean", "variance"]) if summary else np.arange(runs)
    coordinates = batch.coordinates | {dims[0]: variable(dims[0], labels), "time": variable("time", grid)}
    return xr.Dataset(variables, coordinates, batch.attributes(firings))


def _all_runs(batch: Batch, grid: Floats) -> tuple[list[Rows], int]:
    outputs, firings = batch.run_all()
    by_case = []
    for network, output in zip(batch.networks, outputs, strict=True):
        by_case.append(named_rows(structure_of(network), output, grid, (batch.runs, -1)))
    return by_case, firings


def _summaries(batch: Batch) -> tuple[list[Rows], int]:
    totals = batch.summarise()
    by_case = []
    for network, total in zip(batch.networks, totals, strict=True):
        statistics = np.stack([total.mean, total.squares / (batch.runs - 1)], axis=1)
        by_case.append(dict(zip(structure_of(network).recorded(), statistics, strict=True)))
    return by_case, sum(total.firings for total in totals)


def _unchanging(value: float, shape: tuple[int, int], summary: bool) -> Floats:
    variance = 0 * value  # This is NaN if the value is.
    return np.broadcast_to([[value], [variance]] if summary else value, shape)


def first_passage(
    network: Networks,
    condition: str,
    t_end: float,
    runs: int = 1,
    *,
    seed: Seed = None,
    workers: int = 1,
    client: Client | None = None,
    method: str = "auto",
    progress: bool = True,
) -> xr.DataArray:
    """Simulate the exact time at which a condition first holds, in independent runs.

    Parameters
    ----------
    network : Network, or dict or list of them
        The model. Several networks add a first dimension, "case".
    condition : str
        An expression such as ``"P >= 100"``. It may read species, parameters, ``t``, and rates that move in jumps.
    t_end : float
        The time at which a run gives up, in the network's unit of time.
    runs : int, default 1
        The number of runs, for each case.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    workers : int, default 1
        The number of threads that share the runs.
    client : dask.distributed.Client, optional
        A cluster that shares the runs instead.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm, as in `simulate`.
    progress : bool, default True
        Whether a slow call shows its progress.

    Returns
    -------
    xarray.DataArray
        The time in each "run". It is 0 if the condition holds at the start, and infinite if it has not by `t_end`.

    Examples
    --------
    The tenth molecule arrives at t = 2, on average:

    >>> times = rf.first_passage(rf.Network([("-> X", 5)]), "X >= 10", t_end=100, runs=10_000, seed=1)
    >>> round(float(times.mean()), 1)
    2.0
    """
    end = np.array([checks.non_negative("t_end", t_end)])
    runs = checks.count("runs", runs, 1)
    goal = "" if condition is None else condition  # None would mean that there is no goal, and must be refused.
    batch = Batch(network, end, runs, Options(seed, workers, client, method, progress), dims=(), goal=goal)
    outputs, firings = batch.run_all()
    times = batch.stacked(("run",), [output.times for output in outputs])
    times.attrs = batch.attributes(firings) | {"condition": condition, "t_end": end[0]}
    coordinates = batch.coordinates | {"run": variable("run", np.arange(runs))}
    return xr.Dataset({"first_passage": times}, coordinates)["first_passage"]
