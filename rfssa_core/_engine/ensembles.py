"""The calls that make many runs, of one network or of several cases."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rfssa_core._base import checks
from rfssa_core._base.checks import Floats
from rfssa_core._model.network import Network
from rfssa_core._model.record import Cases, provenance

from .loops import methods
from .plan import Plan
from .results import Seed, require_free_names, variable, whole_seed
from .running import cluster, local
from .running.cache import announced
from .running.ensemble import Ensemble, Moments
from .running.output import Output, named_rows, require_memory

Networks = Network | Mapping[Any, Network] | Sequence[Network]

_FEWEST_ALONE = 64  # runs of a case; with fewer, cases that differ only in their numbers share the lanes
_MOST_TOGETHER = 1024  # cases


def simulate(
    network: Networks,
    times: Any,
    runs: int = 1,
    *,
    seed: Seed = None,
    workers: int = 1,
    client: Any = None,
    method: str = "auto",
    summary: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """The state in force at each of ``times``, in independent runs from t = 0.

    The result has a variable for every species and every parameter that varies, with dimensions ("run", "time").
    With ``summary``, "run" gives way to "statistic" ("mean" and "variance"), and memory does not grow with ``runs``.
    A dict or a list of networks adds a first dimension, "case", and each case has random numbers of its own.

    ``workers`` threads share the runs, or a dask.distributed ``client`` does; neither changes the result.
    ``method`` is "direct", "next_reaction", "rejection", or "auto", which chooses by the network's structure.
    """
    first, grid = "statistic" if summary else "run", checks.increasing("times", times).copy()
    if grid[0] < 0:
        raise ValueError(f"simulations start at t = 0, but times begins at {grid[0]}")
    runs = checks.count("runs", runs, 1 + bool(summary))
    call = _Call(network, (first, "time"), grid, runs, seed, workers, client, method, progress)
    names = list(dict.fromkeys(name for each in call.networks for name in each._recorded()))
    if call.cases:
        require_memory(
            16 * len(call.networks) * (2 if summary else runs) * grid.size * len(names), "Ask for fewer runs or times."
        )
    if summary:
        totals = call.moments()
        moments = [np.stack([total.mean, total.squares / (runs - 1)], axis=1) for total in totals]
        rows = [dict(zip(each._recorded(), x, strict=True)) for each, x in zip(call.networks, moments, strict=True)]
        fired = sum(total.events for total in totals)
    else:
        outputs, fired = call.whole(call.ensembles)
        rows = [named_rows(each, x, grid, (runs, -1)) for each, x in zip(call.networks, outputs, strict=True)]
    labels = np.array(["mean", "variance"]) if summary else np.arange(runs)

    def unrecorded(each: Network, name: str) -> Floats:
        """Another case records this name. Here it is a fixed parameter, or absent."""
        value = each._fixed_value(name)
        return np.broadcast_to([[value], [0 * value]] if summary else value, (labels.size, grid.size))

    variables = {
        name: call.joined(
            (first, "time"),
            [
                row[name] if name in row else unrecorded(each, name)
                for each, row in zip(call.networks, rows, strict=True)
            ],
        )
        for name in names
    }
    coordinates = call.coordinates | {first: variable(first, labels), "time": variable("time", grid)}
    return xr.Dataset(variables, coordinates, call.attributes(fired))


def first_passage(
    network: Networks,
    condition: str,
    t_end: float,
    runs: int = 1,
    *,
    seed: Seed = None,
    workers: int = 1,
    client: Any = None,
    method: str = "auto",
    progress: bool = True,
) -> xr.DataArray:
    """The exact time at which ``condition``, such as ``"P >= 100"``, first holds in each run.

    It is 0 if the condition holds at the start, and infinite if it has not held by ``t_end``. It may read species,
    parameters, ``t``, and rates that move in jumps. The other arguments are those of ``simulate``.
    """
    end, runs = np.array([checks.non_negative("t_end", t_end)]), checks.count("runs", runs, 1)
    call = _Call(
        network, (), end, runs, seed, workers, client, method, progress, "" if condition is None else condition
    )
    outputs, fired = call.whole(call.ensembles)
    times = call.joined(("run",), [output.times for output in outputs])
    times.attrs = call.attributes(fired) | {"condition": condition, "t_end": end[0]}
    return xr.Dataset({"first_passage": times}, call.coordinates | {"run": variable("run", np.arange(runs))})[
        "first_passage"
    ]


class _Call:
    """The arguments of either call, checked, as one ensemble per case."""

    def __init__(
        self, given: Networks, dims: tuple[str, ...], times: Floats, runs: int, seed: Seed, workers: int, client: Any,
        method: str, progress: bool, goal: str | None = None,
    ) -> None:  # fmt: skip
        self.cases = _cases(given)
        self.networks: list[Any] = self.cases.networks if self.cases else [given]
        self.coordinates = {"case": variable("case", np.array(self.cases.labels))} if self.cases else {}
        self.runs, self.seed, workers = runs, whole_seed(seed), checks.count("workers", workers, 1)
        if client is not None and workers > 1:
            raise ValueError("give workers or client, not both: a cluster has its own threads")
        self.runner: Any = local if client is None else cluster
        self.place = workers if client is None else client
        self.progress, self.ensembles = progress, list[Ensemble]()
        labels = [f"case {label!r}: " for label in self.cases.labels] if self.cases else [""]
        for first, plans, chosen in self._groups(labels, dims, float(times[-1]), method, goal):
            size = len(plans) if methods.takes_lanes(plans[0], chosen, runs * len(plans)) else 1
            for i in range(first, first + len(plans), size):
                # A run's own generators descend from (run,), so a case's path starts beyond any run.
                stream = np.random.SeedSequence(self.seed, spawn_key=(2**32 - 1, i) if self.cases else ())
                self.ensembles.append(
                    Ensemble(plans[i - first :][:size], times, runs, stream, chosen, labels[i:][:size])
                )

    def _groups(
        self, labels: list[str], dims: tuple[str, ...], t_end: float, method: str, goal: str | None
    ) -> list[tuple[int, list[Plan], str]]:
        """Neighbouring cases that could share a loop: the first one's number, their plans, and their method."""
        groups: list[tuple[int, list[Plan], str]] = []
        for i, (each, label) in enumerate(zip(self.networks, labels, strict=True)):
            try:
                require_free_names(each, (*dims, *self.coordinates) if dims else ())
                plan = groups[-1][1][-1].for_case(each) if groups else Plan.of(each, t_end, goal)
                for rate in (rate for rate in plan.rates if self.runs > rate.code.most_runs):
                    most = rate.code.most_runs
                    raise ValueError(f"{rate.name!r} has paths for {most:,} runs, but runs is {self.runs:,}")
                alike = groups and self.runs < _FEWEST_ALONE and len(groups[-1][1]) < _MOST_TOGETHER
                if alike and plan.shares_code_with(groups[-1][1][0]):
                    groups[-1][1].append(plan)
                else:
                    groups.append((i, [plan], methods.resolve(plan, method)))
            except ValueError as error:
                raise ValueError(f"{label}{error}") from error.__cause__
        return groups

    def whole(self, ensembles: list[Ensemble]) -> tuple[list[Output], int]:
        """An output for each of their cases, and the number of events."""
        with announced(self.progress):
            outputs, fired = self.runner.whole(ensembles, self.place, self.progress)
        return [part for each, x in zip(ensembles, outputs, strict=True) for part in x.split(len(each.plans))], fired

    def moments(self) -> list[Moments]:
        """For each case. Those that share a loop have few runs, and are reduced a group at a time."""
        alone = [each for each in self.ensembles if len(each.plans) == 1]
        with announced(self.progress):
            totals, found = iter(self.runner.summary(alone, self.place, self.progress) if alone else ()), []
        for each in self.ensembles:
            if len(each.plans) == 1:
                found.append(next(totals))
                continue
            outputs, fired = self.whole([each])
            found += [Moments.of(plan.network, x, each.times) for plan, x in zip(each.plans, outputs, strict=True)]
            found[-1].events = fired
        return found

    def joined(self, dims: tuple[str, ...], arrays: list[Any]) -> xr.Variable:
        return variable(("case", *dims), np.stack(arrays)) if self.cases else variable(dims, arrays[0])

    def attributes(self, fired: int) -> dict[str, Any]:
        methods = ", ".join(dict.fromkeys(each.method for each in self.ensembles))
        return provenance(self.cases or self.networks[0], self.seed, fired, methods) | {"runs": self.runs}


def _cases(given: Any) -> Cases | None:
    if not isinstance(given, Mapping | list | tuple):
        return None
    keyed = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
    if not keyed:
        raise ValueError("there are no cases to simulate")
    numeric = all(isinstance(key, numbers.Real) and not isinstance(key, bool) for key in keyed)
    labels = np.array(list(keyed)).tolist() if numeric else [_spelt(key) for key in keyed]
    if len(set(labels)) < len(labels):
        raise ValueError("two cases have the same label, once both are written as text")
    return Cases(labels, list(keyed.values()))


def _spelt(key: Any) -> str:
    return ", ".join(map(_spelt, key)) if isinstance(key, tuple) else str(key)
