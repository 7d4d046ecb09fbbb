"""What the benchmarks share: timing, and rows of results beside their targets."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

OUTPUT = Path("results/benchmarks")


@dataclass
class Row:
    case: str
    measured: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @classmethod
    def of(cls, case: str, values: np.ndarray, unit: str, **targets: float | None) -> "Row":
        """The median of some rounds, with their range."""
        return cls(case, float(np.median(values)), f"{unit} ({values.min():.3g} to {values.max():.3g})", **targets)

    @property
    def verdict(self) -> str:
        targets = [f"{sign} {x:g}" for sign, x in (("≥", self.at_least), ("≤", self.at_most)) if x is not None]
        low = self.at_least is not None and self.measured < self.at_least
        high = self.at_most is not None and self.measured > self.at_most
        return ", ".join(targets) + (" MISSED" if low or high else "")


def timed(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    """The fastest of some calls, after one that warms up."""
    call()
    return min(timed(call) for _ in range(repeats))


def in_turns(calls: list[Callable[[], Any]], rounds: int) -> np.ndarray:
    """The seconds of each [call, round]. Ratios are taken within a round, since a machine's speed drifts."""
    return np.array([[timed(call) for call in calls] for _ in range(rounds)]).T


@contextlib.contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, RFSSA_CACHE_DIR=folder):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        yield


@contextlib.contextmanager
def studies() -> Iterator[Callable[..., np.ndarray]]:
    """A function that runs ``experiment(setting, seed)`` for so many seeds, on all cores."""
    with (
        mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"),
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
    ):
        yield lambda experiment, setting, count: np.array(
            list(pool.map(partial(experiment, setting), range(count), chunksize=5))
        )


def in_new_process(script: str) -> tuple[float, float, str]:
    """The seconds it took, its peak memory in MB, and what it printed."""
    peak = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", script + peak], text=True)
    printed, _, kilobytes = output.strip().rpartition("\n")
    return time.perf_counter() - started, int(kilobytes) * 1024 / 1e6, printed
