"""One run of a network: for every event, or for one reaction's waiting times."""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._engine import protocol
from rfssa_core._engine.loops import methods
from rfssa_core._engine.plan import Plan
from rfssa_core._model.network import Network, structure_of

from .cache import announced
from .faults import SimulationError
from .liveness import can_never_fire
from .output import Output, require_memory
from .runner import Runner
from .threads import Job, drive

_FIRST_PAGE = 1024  # A list of events starts with room for this many, and grows by half at a time.

_MOST_EXTENSIONS = 60  # A tabulated function's horizon may double this often within one wait.
# After this many steps of one wait, and then after every fourfold of that, we try to prove that it never ends.
_STEPS_BEFORE_PROOF = 1e5
# Steps in which only the rates change may be ten times ``max_events``, or ten times this if that is more.
_LEAST_STEP_LIMIT = 10**7
_MOST_COUNTS_SHOWN = 12


class Options(NamedTuple):
    seed: int
    max_events: int
    method: str
    progress: bool


class Log(NamedTuple):
    output: Output
    firings: int  # This counts all the reactions.
    method: str  # This one was used.


def run_events(network: Network, t_end: float, options: Options) -> Log:
    """Log every event. Their number is not known in advance, so the output is filled in pages."""
    plan = Plan.of(network, t_end)
    advice = "Use a smaller t_end, or rf.simulate for a time grid, or rf.waiting_times for one reaction."
    bytes_per_event = 8 * (3 + len(plan.structure.recorded()))
    full_pages: list[Output] = []

    def next_page() -> Output:
        so_far = sum(page.times.size for page in full_pages)
        if so_far > options.max_events:
            gigabytes = so_far * bytes_per_event * t_end / (runner.now or 1) / 1e9
            raise SimulationError(
                f"the output is too large: more than max_events = {options.max_events:,} events came by "
                f"t = {runner.now:.3g}, and at that rate the run needs {gigabytes:,.2g} GB of memory. {advice} "
                "Or raise max_events."
            )
        size = min(max(so_far // 2, _FIRST_PAGE), options.max_events + 1 - so_far)
        require_memory((so_far + 2 * size) * bytes_per_event, advice)  # The pages are joined in a copy.
        return Output.empty(plan.structure, size, advice, times=True, reactions=True, counts=True)

    def work() -> Job:
        while (status := runner.run_slice()) != protocol.FINISHED:
            if status == protocol.FULL:
                full_pages.append(runner.output)
                runner.output = next_page()
                runner.cursor.logged = 0
            yield

    runner, method = _start(plan, protocol.EVERY_EVENT, next_page(), options)
    drive([work()], lambda: runner.now / (t_end or 1), options.progress)
    output = Output.joined([*full_pages, runner.output.first(int(runner.cursor.logged))])
    return Log(output, int(runner.cursor.firings), method)


def run_waits(network: Network, target: int, n: int, molecule: int, options: Options) -> Log:
    """Log n waiting times of one reaction. Unless ``molecule`` is −1, only that one's firings count."""
    output = Output.empty(structure_of(network), n, "Ask for a smaller n.", times=True, reactions=False, counts=False)
    runner, method = _start(Plan.of(network, math.inf), target, output, options)
    runner.cursor.followed = molecule
    drive([_Waiting(runner, options).job()], lambda: int(runner.cursor.logged) / n, options.progress)
    return Log(output, int(runner.cursor.firings), method)


def _start(plan: Plan, target: int, output: Output, options: Options) -> tuple[Runner, str]:
    method = methods.resolve(plan, options.method)
    with announced(options.progress):
        seed = np.random.SeedSequence(options.seed)
        runner = Runner(plan, methods.write(plan, method), seed, output, grid=np.empty(0), target=target)
    runner.take_runs(range(1))
    return runner, method


class _Waiting:
    """Runs a loop until its output is full, and gives up with a reason if one wait does not end."""

    def __init__(self, runner: Runner, options: Options) -> None:
        self._runner = runner
        self._cursor = runner.cursor
        self._options = options
        self._logged = -1

    def job(self) -> Job:
        while (status := self._runner.run_slice()) != protocol.FULL:
            if self._cursor.logged != self._logged:
                self._begin_wait()
            if self._cursor.followed_is_gone:
                raise self._give_up(f"can no longer fire for molecule {self._cursor.followed}, which was destroyed")
            if status == protocol.OUT_OF_TIME:
                self._require_possible()
                self._extend_tables()
            else:
                self._check_progress()
            yield

    def _begin_wait(self) -> None:
        self._logged = self._cursor.logged
        self._steps_before = self._runner.steps
        self._firings_before = self._cursor.firings
        self._next_proof = _STEPS_BEFORE_PROOF
        self._extensions = 0

    def _check_progress(self) -> None:
        max_events = self._options.max_events
        steps = self._runner.steps - self._steps_before
        if self._cursor.firings - self._firings_before > max_events:
            raise self._give_up(f"did not fire in max_events = {max_events:,} events of other reactions")
        if steps > 10 * max(max_events, _LEAST_STEP_LIMIT):
            raise self._give_up(f"did not fire in {steps:,} changes of the rates; raise max_events to go on")
        if steps > self._next_proof:
            self._require_possible()
            self._next_proof *= 4

    def _require_possible(self) -> None:
        runner = self._runner
        waited_for_ever = runner.now >= 0.5 * protocol.END_OF_TIME
        if waited_for_ever or can_never_fire(runner.plan.structure, self._cursor.target, runner.counts, runner.now):
            shown = list(runner.counts.items())[:_MOST_COUNTS_SHOWN]
            counts = ", ".join(f"{name} = {count:.0f}" for name, count in shown)
            raise self._give_up(f"can no longer fire after t = {self._cursor.t:.6g}, where {counts}")

    def _extend_tables(self) -> None:
        runner = self._runner
        self._extensions += 1
        if self._extensions > _MOST_EXTENSIONS:
            raise self._give_up(f"had not fired again by t = {runner.now:.3g}")
        horizon = runner.horizon
        for k, rate in enumerate(runner.plan.rates):
            path = runner.codes[k].path
            if path.horizon != horizon:
                continue
            if path.extend is None:
                raise self._give_up(f"was still awaited at t = {horizon:g}, where the samples of {rate.name!r} end")
            runner.codes[k] = path.extend()
        runner.load_constants()

    def _give_up(self, why: str) -> SimulationError:
        label = self._runner.plan.structure.channels[self._cursor.target].label
        fired = f"{self._cursor.logged:,} of {self._runner.output.times.size:,} times"
        return SimulationError(f"reaction {label!r} {why}; it fired {fired} (seed {self._options.seed})")
