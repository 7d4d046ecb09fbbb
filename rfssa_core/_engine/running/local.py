"""Share the runs of one or more ensembles among threads."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .ensemble import Ensemble, Moments, pieces
from .output import Output
from .runner import Runner
from .threads import Job, drive

_PIECES_PER_WORKER = 16  # This many even out the load, at little cost in handing them out.

# A worker waits if it is this many blocks per worker ahead of the merging, so that a slow block piles up no others.
_MOST_BLOCKS_AHEAD = 8
_NAP_SECONDS = 0.002


class _Piece(NamedTuple):
    ensemble: int
    runs: range


class _Queue:
    """Hands out pieces of work in order. ``size`` says how many of an ensemble's runs make a piece."""

    def __init__(self, ensembles: list[Ensemble], size: Callable[[Ensemble], int]) -> None:
        self.total = sum(ensemble.runs for ensemble in ensembles)
        self.handed_out = 0
        self._lock = threading.Lock()
        self._pieces = (
            _Piece(i, runs) for i, each in enumerate(ensembles) for runs in pieces(range(each.runs), size(each))
        )

    def by_ensemble(self) -> Iterator[tuple[int, Iterable[range]]]:
        """Yield one worker's share: each ensemble's number, with its runs as the worker asks for them."""
        for i, group in itertools.groupby(iter(self._take, None), lambda piece: piece.ensemble):
            yield i, (piece.runs for piece in group)

    def _take(self) -> _Piece | None:
        with self._lock:
            piece = next(self._pieces, None)
            if piece is not None:
                self.handed_out += len(piece.runs)
        return piece


class Threads:
    """Runs ensembles on this computer."""

    def __init__(self, workers: int, progress: bool) -> None:
        self._workers = workers
        self._progress = progress

    def run_all(self, ensembles: list[Ensemble]) -> tuple[list[Output], int]:
        """Return every run, and the number of firings in all."""

        def piece_size(ensemble: Ensemble) -> int:
            if ensemble.plan.one_run_at_a_time:
                return 1
            share = ensemble.runs * len(ensembles) / self._workers
            return max(min(ensemble.loop.lanes, math.ceil(share)), int(share / _PIECES_PER_WORKER))

        outputs = [ensemble.new_output(ensemble.runs) for ensemble in ensembles]
        _compile(ensembles)
        queue = _Queue(ensembles, piece_size)
        runners: dict[int, Runner] = {}
        firings = []

        def work(worker: int) -> Job:
            for i, ranges in queue.by_ensemble():
                runner = ensembles[i].new_runner(outputs[i])
                runners[worker] = runner
                yield from ensembles[i].fill(runner, ranges)
                firings.append(int(runner.cursor.firings))

        def fraction_done() -> float:
            unfinished = sum(runner.unfinished() for runner in list(runners.values()))
            return (queue.handed_out - unfinished) / queue.total

        drive([work(worker) for worker in range(min(self._workers, queue.total))], fraction_done, self._progress)
        return outputs, sum(firings)

    def summarise(self, ensembles: list[Ensemble]) -> list[Moments]:
        """Return the moments of each ensemble. Blocks are merged in order, so one that ends early has to wait."""
        _compile(ensembles)
        queue = _Queue(ensembles, lambda ensemble: ensemble.block)
        totals = [Moments() for _ in ensembles]
        unmerged: dict[tuple[int, int], Moments] = {}  # The keys are an ensemble and a block's first run.
        lock = threading.Lock()

        def merge(i: int, first_run: int, moments: Moments) -> None:
            with lock:
                unmerged[i, first_run] = moments
                while (i, totals[i].count) in unmerged:
                    totals[i].absorb(unmerged.pop((i, totals[i].count)))

        def work() -> Job:
            for i, blocks in queue.by_ensemble():
                ensemble = ensembles[i]
                runner = ensemble.new_runner(ensemble.new_output(ensemble.block))
                for runs in blocks:
                    while runs.start > totals[i].count + _MOST_BLOCKS_AHEAD * self._workers * ensemble.block:
                        time.sleep(_NAP_SECONDS)
                        yield
                    moments = yield from ensemble.summarise_block(runner, runs)
                    merge(i, runs.start, moments)

        def fraction_done() -> float:
            return sum(total.count for total in totals) / queue.total

        drive([work() for _ in range(min(self._workers, queue.total))], fraction_done, self._progress)
        return totals


def _compile(ensembles: list[Ensemble]) -> None:
    """Compile each different loop now, in the thread that hears Ctrl-C."""
    for ensemble in {each.loop.source: each for each in ensembles}.values():
        ensemble.new_runner(ensemble.new_output(0))
