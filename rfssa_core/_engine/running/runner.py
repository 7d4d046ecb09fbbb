"""One compiled loop with its state, which is run a slice of time at a time."""

import math
import time

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._engine import protocol
from rfssa_core._engine.loops.writer import Loop
from rfssa_core._engine.plan import Plan
from rfssa_core._numerics import molecules
from rfssa_core._numerics.vectors import aligned

from . import cache
from .faults import Fault, SimulationError, explain, explain_unresolved_race
from .output import Output, require_memory

# A slice lasts about this long, so that Ctrl-C and the progress bar answer at once. The number of steps in one starts
# small, and grows by at most a factor from each slice to the next.
_SLICE_SECONDS = 0.02
_FIRST_BUDGET = 64
_MOST_GROWTH = 16


class Runner:
    """A loop, ready to run. It records at the times of the ``grid``, and logs what ``target`` says.

    ``codes`` holds each rate's code with the tables of the present run. ``steps`` counts the steps taken so far.
    """

    def __init__(
        self,
        plan: Plan,
        loop: Loop,
        seed: np.random.SeedSequence,
        output: Output,
        grid: Floats,
        target: int = protocol.NO_EVENTS,
    ) -> None:
        self.plan = plan
        self.output = output
        self.codes = [rate.code for rate in plan.rates]
        self.steps = 0
        self.cursor = protocol.new_cursor()
        self.cursor.target = target
        self.cursor.followed = -1

        self._loop = loop
        self._state = aligned(np.zeros(loop.state_size))
        if loop.lane_times:
            self._state[loop.lane_times] = np.nan  # Every lane is idle.
        self._graph = loop.graph.copy()
        self._grid = np.append(grid, np.inf)
        self._molecules: molecules.Arrays | None = None
        self._make_room(np.array(plan.numbers))
        self._budget = _FIRST_BUDGET

        self._seed = seed
        self._key = seed.generate_state(4, np.uint64)
        self._stream = aligned(np.zeros(loop.stream_words, dtype=np.uint64))
        self._generator = np.random.default_rng(0) if any(code.user.callbacks for code in self.codes) else None

        self._prefixes = [""]
        self._runs_per_case = 2**62
        self._user_errors: list[BaseException] = []
        self.load_constants()
        self._advance = cache.compiled(loop.source, self._arguments())

    @property
    def now(self) -> float:
        return float(self.cursor.t + self.cursor.tau)

    @property
    def counts(self) -> dict[str, float]:
        return dict(zip(self.plan.structure.counted, self._state[: self.plan.n_species].tolist(), strict=True))

    @property
    def horizon(self) -> float:
        """The time to which all the rates' tables reach."""
        return min((code.path.horizon for code in self.codes), default=math.inf)

    def unfinished(self) -> float:
        """Return how much is left of the runs that have been taken, in runs."""
        runs_left = int(self.cursor.last_run - self.cursor.run)
        t_end = self.plan.t_end or 1
        if self._loop.lane_times:
            return runs_left + float(np.nansum(1 - self._state[self._loop.lane_times] / t_end))
        if self.cursor.phase == protocol.NEW_RUN:
            return runs_left
        return runs_left - self.now / t_end

    def load_constants(self) -> None:
        """Build the array of constants from the present ``codes``."""
        self._constants = self.plan.constants(self.codes)
        self._stop = float(min(self.plan.t_end, self.horizon, protocol.END_OF_TIME))
        self._keep_alive = []
        for rate in self.plan.rates:
            for name, callback in rate.code.user.callbacks.items():
                assert self._generator is not None
                address, owner = callback.pointer(self._generator, self._user_errors)
                self._constants[rate.slots[name]] = address
                self._keep_alive.append(owner)

    def take_cases(self, plans: list[Plan], runs_per_case: int, prefixes: list[str]) -> None:
        """Give so many runs in a row the constants of each plan."""
        self._prefixes = prefixes
        self._runs_per_case = runs_per_case
        if len(plans) == 1:
            return
        rows = [plan.constants([rate.code for rate in plan.rates]) for plan in plans]
        table = np.zeros((len(rows), max(map(len, rows))))
        for i, row in enumerate(rows):
            table[i, : row.size] = row
        self._constants = table.ravel()
        self._graph = np.array([runs_per_case, table.shape[1]], np.int32)

    def take_runs(self, runs: range, more: bool = False) -> None:
        """Set the runs to do next. The generators and paths that belong to one run are made here.

        With ``more`` to come, lanes ask for them as soon as one is free, and do not first finish what they hold.
        """
        self.cursor.run = runs.start
        self.cursor.last_run = runs.stop
        self.cursor.more_runs = more
        if self._generator is not None:
            self._generator.bit_generator.state = np.random.PCG64(self._child_seed(runs.start)).state
        for k, rate in enumerate(self.plan.rates):
            if rate.code.path.for_run:
                rng = np.random.default_rng(self._child_seed(runs.start, k))
                self.codes[k] = rate.code.path.for_run(runs.start, rng)
        if any(rate.code.path.for_run for rate in self.plan.rates):
            self.load_constants()

    def run_slice(self) -> int:
        """Run for some hundredths of a second at most, and return the status. Slicing has no effect on the result."""
        started = time.perf_counter()
        status = int(self._advance(*self._arguments()))
        if status >= protocol.BAD_PROPENSITY:
            self._raise_fault(status)
        if self.cursor.unresolved_at:
            self._require_no_race()
        if status == protocol.NEEDS_ROOM:
            self._make_room(self._state)
            return protocol.PAUSED
        if status == protocol.PAUSED:
            self.steps += self._budget
            elapsed = max(time.perf_counter() - started, 1e-9)
            self._budget = max(1, int(self._budget * min(_SLICE_SECONDS / elapsed, _MOST_GROWTH)))
        return status

    def _raise_fault(self, status: int) -> None:
        case, run = divmod(self.cursor.run, self._runs_per_case)
        cause = self._user_errors[0] if self._user_errors else None
        when = f"at t = {self.now:.6g} (run {run}, seed {self._seed.entropy})"
        fault = Fault(status, int(self.cursor.culprit), self._state, when, cause)
        raise SimulationError(self._prefixes[case] + explain(self.plan, fault)) from cause

    def _require_no_race(self) -> None:
        problem = explain_unresolved_race(self.plan, float(self.cursor.unresolved_at))
        if problem:
            raise SimulationError(problem)
        self.cursor.unresolved_at = 0.0

    def _make_room(self, counts: Floats) -> None:
        """Make room for more single molecules than these counts hold."""
        layout = self._loop.molecules
        if layout is None:
            return
        count = int(sum(counts[form.place] for form in self.plan.forms))
        # This counts a row, the lists of members and the trees, and leaves some spare for the old arrays.
        bytes_per_molecule = 8 * layout.columns + 4 * layout.forms + 10 * layout.sum_trees + 80
        require_memory(count * bytes_per_molecule, "It needs that for its molecules; use fewer, or a shared rate.")
        self._molecules = molecules.allocate(count, layout.columns, layout.forms, layout.sum_trees, self._molecules)

    def _child_seed(self, *path: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._seed.entropy, spawn_key=(*self._seed.spawn_key, *path))

    def _arguments(self) -> tuple[object, ...]:
        """Return the arguments of ``advance``, which ``loops.writer`` describes."""
        return (
            self.cursor,
            self._state,
            self._constants,
            self._graph,
            self._stream,
            self._key,
            self._generator,
            self._grid,
            self._stop,
            self._budget,
            self._molecules,
            *self.output,
        )
