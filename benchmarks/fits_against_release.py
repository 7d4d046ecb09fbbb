"""The speed and reliability of fits, beside those of d3822f1, which took its slopes by finite differences."""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from unittest import mock

import numpy as np
from measure import Row
from release import fastest_in_turns, trees_beside, workers_for

COMMIT = "d3822f1"
ROUNDS = 7
SLOW_JOB = 15  # A job that takes more seconds than this is timed only twice.
SCHEMES = 200
REACHED = 0.1  # A search has found the maximum if it comes this near to the highest log-likelihood that any has.


def job_names() -> list[str]:
    import fit_jobs

    return list(fit_jobs.JOBS)


def run_job(name: str) -> tuple[float, float]:
    """Return the job's seconds, and its log-likelihood."""
    import fit_jobs

    job = fit_jobs.prepared(name)
    started = time.perf_counter()
    found = job()
    return time.perf_counter() - started, found


def maxima(seed: int) -> tuple[float, float]:
    import random_schemes

    return random_schemes.maxima(seed)


def speed(workers: list[Executor]) -> Iterator[Row]:
    for name in workers[1].submit(job_names).result():
        (first_seconds, theirs), (_, ours) = (worker.submit(run_job, name).result() for worker in workers)

        def measure(tree: int, name: str = name) -> float:
            return workers[tree].submit(run_job, name).result()[0]

        earlier, now = fastest_in_turns(measure, 2 if first_seconds > SLOW_JOB else ROUNDS)
        yield Row(name, earlier / now, f"× as fast ({now:.2g} s; maximum {ours - theirs:+.2f})", at_least=3)


def reliability(workers: list[Executor]) -> Iterator[Row]:
    running = [worker.map(maxima, range(SCHEMES)) for worker in workers]
    found = np.array([list(each) for each in running])  # This is [tree, scheme, poor or true start].
    earlier, ours = np.sum(found[:, :, 0] > found.max(axis=(0, 2)) - REACHED, axis=1)
    yield Row(f"maximum found from a poor start by {COMMIT}", earlier, f"of {SCHEMES}")
    yield Row("maximum found from a poor start", ours, f"of {SCHEMES}", at_least=earlier)


def rows() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1", TQDM_DISABLE="1"),
        workers_for(trees_beside(COMMIT, Path(folder)), Path(folder)) as workers,
    ):
        yield from speed(workers)
        yield from reliability(workers)
