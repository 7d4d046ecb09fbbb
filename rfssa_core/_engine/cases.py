"""One call of ``simulate`` or ``first_passage``: its cases, grouped into ensembles that share a loop."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.record import Cases, Label, provenance

from .loops import methods
from .plan import Plan
from .results import Seed, require_free_names, require_network, variable, whole_seed
from .running.cache import announced
from .running.cluster import Cluster
from .running.ensemble import Ensemble, Moments
from .running.liveness import warn_if_empty
from .running.local import Threads
from .running.output import Output

if TYPE_CHECKING:
    from distributed import Client

Networks = Network | Mapping[object, Network] | Sequence[Network]

# A case with this many runs fills the lanes alone. With fewer, cases that differ only in their numbers share them.
_FEWEST_ALONE = 64
_MOST_TOGETHER = 1024  # One ensemble holds at most this many cases, which bounds the memory of a summary.

# A run's own generators descend from the seed by (run,). So the cases' seeds descend by a number beyond any run.
_BEYOND_ANY_RUN = 2**32 - 1


class Options(NamedTuple):
    """The arguments that both calls take, as the user gave them."""

    seed: Seed
    workers: int
    client: Client | None
    method: str
    progress: bool


class _Group(NamedTuple):
    """Neighbouring cases that could share a loop."""

    first: int
    plans: list[Plan]
    method: str


class Batch:
    """The checked work of one call. ``dims`` are the output's dimensions, whose names no variable may have."""

    def __init__(
        self,
        given: Networks,
        times: Floats,
        runs: int,
        options: Options,
        dims: tuple[str, ...],
        goal: str | None = None,
    ) -> None:
        self.cases = _as_cases(given)
        self.networks: list[Network] = self.cases.networks if self.cases else [given]  # type: ignore[list-item]
        self.coordinates = {"case": variable("case", np.array(self.cases.labels))} if self.cases else {}
        self.runs = runs
        self.seed = whole_seed(options.seed)
        self._progress = options.progress
        self._executor = _executor(options)
        self._prefixes = [f"case {label!r}: " for label in self.cases.labels] if self.cases else [""]
        self._taken_names = (*dims, *self.coordinates) if dims else ()
        self.ensembles: list[Ensemble] = []
        for group in self._group_cases(float(times[-1]), options.method, goal):
            self.ensembles += self._ensembles_of(group, times)
        if not self.cases:  # Among several cases, an empty one is most likely the first of a scan.
            warn_if_empty(structure_of(self.networks[0]), stacklevel=3)

    def run_all(self) -> tuple[list[Output], int]:
        """Return every run, in an output for each case, and the number of firings."""
        return self._run(self.ensembles)

    def summarise(self) -> list[Moments]:
        """Return the moments of each case. Cases that share a loop have few runs, and are reduced a group at a time."""
        alone = [ensemble for ensemble in self.ensembles if len(ensemble.plans) == 1]
        with announced(self._progress):
            of_those_alone = iter(self._executor.summarise(alone) if alone else ())
        found = []
        for ensemble in self.ensembles:
            if len(ensemble.plans) == 1:
                found.append(next(of_those_alone))
                continue
            outputs, firings = self._run([ensemble])
            for plan, output in zip(ensemble.plans, outputs, strict=True):
                found.append(Moments.of(plan.structure, output, ensemble.times))
            found[-1].firings = firings
        return found

    def stacked(self, dims: tuple[str, ...], arrays: Sequence[NDArray[np.generic]]) -> xr.Variable:
        """Join an array for each case into one variable."""
        if self.cases:
            return variable(("case", *dims), np.stack(arrays))
        return variable(dims, arrays[0])

    def attributes(self, firings: int) -> dict[str, object]:
        used = ", ".join(dict.fromkeys(ensemble.method for ensemble in self.ensembles))
        return provenance(self.cases or self.networks[0], self.seed, firings, used) | {"runs": self.runs}

    def _run(self, ensembles: list[Ensemble]) -> tuple[list[Output], int]:
        with announced(self._progress):
            outputs, firings = self._executor.run_all(ensembles)
        by_case = []
        for ensemble, output in zip(ensembles, outputs, strict=True):
            by_case += output.split(len(ensemble.plans))
        return by_case, firings

    def _group_cases(self, t_end: float, method: str, goal: str | None) -> list[_Group]:
        groups: list[_Group] = []
        outline = None
        for i, network in enumerate(self.networks):
            try:
                require_network(network)
                require_free_names(network, self._taken_names)
                plan = groups[-1].plans[-1].for_case(network) if groups else Plan.of(network, t_end, goal)
                self._require_enough_paths(plan)
                has_room = groups and self.runs < _FEWEST_ALONE and len(groups[-1].plans) < _MOST_TOGETHER
                if has_room and plan.outline() == outline:
                    groups[-1].plans.append(plan)
                else:
                    groups.append(_Group(i, [plan], methods.resolve(plan, method)))
                    outline = plan.outline()
            except ValueError as error:
                raise ValueError(f"{self._prefixes[i]}{error}") from error.__cause__
        return groups

    def _require_enough_paths(self, plan: Plan) -> None:
        for rate in plan.rates:
            most = rate.code.path.most_runs
            if self.runs > most:
                raise ValueError(f"{rate.name!r} has paths for {most:,} runs, but runs is {self.runs:,}")

    def _ensembles_of(self, group: _Group, times: Floats) -> list[Ensemble]:
        """Return one ensemble if the group can run on lanes, and otherwise one for each case."""
        together = methods.takes_lanes(group.plans[0], group.method, self.runs * len(group.plans))
        size = len(group.plans) if together else 1
        ensembles = []
        for offset in range(0, len(group.plans), size):
            case = group.first + offset
            ensemble = Ensemble(
                plans=group.plans[offset : offset + size],
                times=times,
                runs_per_case=self.runs,
                seed=np.random.SeedSequence(self.seed, spawn_key=(_BEYOND_ANY_RUN, case) if self.cases else ()),
                method=group.method,
                prefixes=self._prefixes[case : case + size],
            )
            ensembles.append(ensemble)
        return ensembles


def _executor(options: Options) -> Threads | Cluster:
    workers = checks.count("workers", options.workers, 1)
    if options.client is None:
        return Threads(workers, options.progress)
    if workers > 1:
        raise ValueError("give workers or client, not both: a cluster has its own threads")
    return Cluster(options.client, options.progress)


def _as_cases(given: Networks) -> Cases | None:
    if not isinstance(given, Mapping | list | tuple):
        return None
    by_key = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
    if not by_key:
        raise ValueError("there are no cases to simulate")
    labels: list[Label]
    if all(isinstance(key, numbers.Real) and not isinstance(key, bool) for key in by_key):
        labels = np.array(list(by_key)).tolist()
    else:
        labels = [_as_text(key) for key in by_key]
    if len(set(labels)) < len(labels):
        raise ValueError("two cases have the same label, once both are written as text")
    return Cases(labels, list(by_key.values()))


def _as_text(key: object) -> str:
    return ", ".join(map(_as_text, key)) if isinstance(key, tuple) else str(key)
