"""Spread ensembles over a dask.distributed cluster.

A task is a pure function of its runs' numbers, so Dask can repeat the tasks of a lost worker.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import secrets
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from .ensemble import Ensemble, Moments, pieces
from .output import Output
from .threads import Job, drive

if TYPE_CHECKING:
    from distributed import Client, Future

Answer = TypeVar("Answer")

# Each thread should get about this many tasks, which evens out the load. A task holds at most so many blocks of runs.
_TASKS_PER_THREAD = 8
_MOST_BLOCKS_PER_TASK = 8
_UNDER_WAY_PER_THREAD = 4  # More tasks at once would only pile up results.

# These are the seconds between two looks at whether the user has stopped the work: in a task, and in the caller.
_TASK_LOOKS_EVERY = 1.0
_CALLER_LOOKS_EVERY = 0.2


class _Task(NamedTuple):
    ensemble: int
    runs: range
    future: Future


class Cluster:
    """Runs ensembles through a Dask client. It has the same two methods as ``local.Threads``."""

    def __init__(self, client: Client, progress: bool) -> None:
        self._client = client
        self._progress = progress

    def run_all(self, ensembles: list[Ensemble]) -> tuple[list[Output], int]:
        """Return every run, and the number of firings in all."""
        outputs = [ensemble.new_output(ensemble.runs) for ensemble in ensembles]
        firings = []

        def receive(task: _Task, answer: tuple[Output, int]) -> None:
            part, part_firings = answer
            outputs[task.ensemble].insert(part, first_column=task.runs.start * ensembles[task.ensemble].times.size)
            firings.append(part_firings)

        self._distribute(ensembles, _run_all, receive)
        return outputs, sum(firings)

    def summarise(self, ensembles: list[Ensemble]) -> list[Moments]:
        totals = [Moments() for _ in ensembles]

        def receive(task: _Task, blocks: list[Moments]) -> None:
            for block in blocks:
                totals[task.ensemble].absorb(block)

        self._distribute(ensembles, _summarise, receive)
        return totals

    def _distribute(
        self,
        ensembles: list[Ensemble],
        work: Callable[[Ensemble, range, str], Answer],
        receive: Callable[[_Task, Answer], None],
    ) -> None:
        """Run ``work`` on the cluster, and hand its answers to ``receive`` in order."""
        client = self._client
        if not hasattr(client, "nthreads") or getattr(client, "asynchronous", False):
            raise ValueError(f"client must be a dask.distributed.Client (from the 'cluster' extra), got {client!r}")
        import distributed

        threads = max(sum(client.nthreads().values()), 1)
        stop_signal = f"rfssa-{secrets.token_hex(8)}"
        total = sum(ensemble.runs for ensemble in ensembles)
        done = 0

        def submit() -> Iterator[_Task]:
            for i, ensemble in enumerate(ensembles):
                shared = client.submit(lambda given: given, ensemble, pure=False)  # Scattered data could not be redone.
                blocks = min(math.ceil(total / ensemble.block / (_TASKS_PER_THREAD * threads)), _MOST_BLOCKS_PER_TASK)
                for runs in pieces(range(ensemble.runs), ensemble.block * blocks):
                    yield _Task(i, runs, client.submit(work, shared, runs, stop_signal, pure=False))

        def collect() -> Job:
            nonlocal done
            upcoming = submit()
            under_way: collections.deque[_Task] = collections.deque()
            try:
                while done < total:
                    under_way.extend(itertools.islice(upcoming, _UNDER_WAY_PER_THREAD * threads - len(under_way)))
                    # A failure is raised at once. Otherwise the oldest task is awaited.
                    task = next((each for each in under_way if each.future.status == "error"), under_way[0])
                    with contextlib.suppress(TimeoutError):
                        receive(task, task.future.result(timeout=None if task.future.done() else _CALLER_LOOKS_EVERY))
                        done += len(under_way.popleft().runs)
                    yield
            finally:
                if under_way and client.status == "running":
                    distributed.Event(stop_signal, client).set()
                    client.cancel([task.future for task in under_way])

        drive([collect()], lambda: done / total, self._progress)


# The functions below run on the workers.


def _run_all(ensemble: Ensemble, runs: range, stop_signal: str) -> tuple[Output, int]:
    runner = ensemble.new_runner(ensemble.new_output(len(runs)), first_run=runs.start)
    _finish(ensemble.fill(runner, [runs]), stop_signal)
    return runner.output, int(runner.cursor.firings)


def _summarise(ensemble: Ensemble, runs: range, stop_signal: str) -> list[Moments]:
    runner = ensemble.new_runner(ensemble.new_output(ensemble.block))
    found = []

    def blocks() -> Job:
        for block in pieces(runs, ensemble.block):
            moments = yield from ensemble.summarise_block(runner, block)
            found.append(moments)

    _finish(blocks(), stop_signal)
    return found


def _finish(job: Job, stop_signal: str) -> None:
    """Run a job to its end. Dask cannot interrupt a task that has started, so the task looks for the signal itself."""
    from distributed import Event

    looked = time.monotonic()
    for _ in job:
        if time.monotonic() - looked > _TASK_LOOKS_EVERY:
            looked = time.monotonic()
            if Event(stop_signal).is_set():
                raise InterruptedError("the simulation was stopped")
