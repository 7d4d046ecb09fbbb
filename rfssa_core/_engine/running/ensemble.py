"""Many runs of one network: on a time grid, kept whole or reduced to their moments; or each until a goal."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._engine import protocol
from rfssa_core._engine.loops import methods
from rfssa_core._engine.plan import Plan
from rfssa_core._model.network import Network
from rfssa_core._model.structure import Structure

from .output import Output, named_rows
from .runner import Runner
from .threads import Job

_BLOCK_SIZE = 2**21  # A summary holds at most this many numbers at once, per worker.

# A summary is cut into this many blocks at most, unless they would be too large, and into this many at least.
_MOST_BLOCKS = 256
_FEWEST_BLOCKS = 4


@dataclass
class Moments:
    """Means and sums of squared deviations over some runs, each [variable, time]."""

    count: int = 0
    mean: Floats = field(default_factory=lambda: np.zeros(()))
    squares: Floats = field(default_factory=lambda: np.zeros(()))
    firings: int = 0

    @classmethod
    def of(cls, structure: Structure, output: Output, times: Floats) -> Moments:
        runs = output.counts.shape[1] // times.size
        rows = named_rows(structure, output, times, (runs, -1)).values()
        with np.errstate(invalid="ignore"):
            mean = np.array([row.mean(axis=0) for row in rows])
            variance = np.array([row.var(axis=0) for row in rows])
        return cls(runs, mean, runs * variance)

    def absorb(self, other: Moments) -> None:
        """Add further runs, by the formula of Chan, Golub and LeVeque."""
        count = self.count + other.count
        gap = other.mean - self.mean
        self.mean = self.mean + gap * (other.count / count)
        self.squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        self.count = count
        self.firings += other.firings


@dataclass
class Ensemble:
    """Runs of one loop. Run number i depends only on these fields, and not on who does it.

    Several plans are cases that share the loop, with their runs in turn. With a goal, a run records only when that
    condition first holds, if it does by the last of the times. A case's prefix opens the message of its fault.
    """

    plans: list[Plan]
    times: Floats
    runs_per_case: int
    seed: np.random.SeedSequence
    method: str
    prefixes: list[str]

    def __post_init__(self) -> None:
        self.plan = self.plans[0]
        self.runs = self.runs_per_case * len(self.plans)
        self.loop = methods.write(self.plan, self.method, self.runs, cases=len(self.plans) > 1)
        self.block = self._runs_per_block()

    def __reduce__(self) -> tuple[Callable[..., Ensemble], tuple[object, ...]]:
        """Send the networks to a worker, which plans them again."""
        networks = [plan.network for plan in self.plans]
        others = {name: getattr(self, name) for name in ("runs_per_case", "seed", "method", "prefixes")}
        return _rebuild, (networks, self.plan.condition, self.times, others)

    def new_output(self, runs: int) -> Output:
        is_passage = self.plan.goal is not None
        output = Output.empty(
            self.plan.structure,
            columns=runs * self.times.size,
            advice="Ask for fewer runs or fewer times, or for summary=True.",
            times=is_passage,
            reactions=False,
            counts=not is_passage,
        )
        output.times[:] = math.inf
        return output

    def new_runner(self, output: Output, first_run: int = 0) -> Runner:
        """Return a runner whose output starts with this run."""
        grid = self.times if self.plan.goal is None else np.empty(0)
        runner = Runner(self.plan, self.loop, self.seed, output, grid=grid)
        runner.cursor.first_in_output = first_run
        runner.take_cases(self.plans, self.runs_per_case, self.prefixes)
        return runner

    def fill(self, runner: Runner, ranges: Iterable[range]) -> Job:
        """Do these runs, into the runner's output."""
        for runs in ranges:
            for part in pieces(runs, 1) if self.plan.one_run_at_a_time else [runs]:
                runner.take_runs(part, more=True)
                while runner.run_slice() == protocol.PAUSED:
                    yield
                yield
        if self.loop.lanes > 1:  # The lanes still hold the last runs.
            runner.take_runs(range(0))
            while runner.run_slice() == protocol.PAUSED:
                yield

    def summarise_block(self, runner: Runner, runs: range) -> Generator[None, None, Moments]:
        """Do one block of runs as a job, and return their moments."""
        runner.cursor.first_in_output = runs.start
        runner.cursor.firings = 0
        yield from self.fill(runner, [runs])
        moments = Moments.of(self.plan.structure, runner.output.first(len(runs) * self.times.size), self.times)
        moments.firings = int(runner.cursor.firings)
        return moments

    def _runs_per_block(self) -> int:
        """Size the blocks of a summary. They are merged in order, so even its rounding is the same for any workers."""
        # The lanes run empty at the end of each block, so a block should fill them about eight times.
        for_lanes = 8 * self.loop.lanes - 7
        wanted = max(math.ceil(self.runs / _MOST_BLOCKS), min(math.ceil(self.runs / _FEWEST_BLOCKS), for_lanes))
        numbers_per_run = self.times.size * len(self.plan.structure.recorded()) or 1
        return max(1, min(wanted, _BLOCK_SIZE // numbers_per_run))


def _rebuild(networks: list[Network], condition: str | None, times: Floats, others: Arguments) -> Ensemble:
    return Ensemble([Plan.of(network, float(times[-1]), condition) for network in networks], times, **others)


def pieces(runs: range, size: int) -> Iterable[range]:
    """Cut a range into ranges of this size. The last may be shorter."""
    return (runs[i : i + size] for i in range(0, len(runs), size))
