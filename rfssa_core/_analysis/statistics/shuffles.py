"""Tests of the dwells' order that assume no model: their ranks, against the same ranks shuffled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfssa_core._analysis.dwell_times import as_dwell_times
from rfssa_core._base import checks
from rfssa_core._base.checks import Floats


@dataclass(frozen=True)
class MemoryTest:
    """``p_value`` is the chance, without memory, of a ``statistic`` this large. ``null`` holds the shuffled ones."""

    statistic: float
    p_value: float
    null: Floats = field(repr=False, compare=False)


def memory_test(data: Any, *, max_lag: int = 10, permutations: int = 999, seed: int = 0) -> MemoryTest:
    """Do slow turnovers follow slow ones more than in the same dwells shuffled?

    Dwells are shuffled within each trace only, so neither a heavy tail nor differences between molecules can pass
    for memory. Drift within a trace does. The statistic is the autocorrelation of the ranks, averaged over the lags
    m up to ``max_lag`` with weights 1/m. The least possible p-value is 1 / (``permutations`` + 1).
    """
    traces = [centred_ranks(trace) / trace.size for trace in as_dwell_times(data).traces if has_an_order(trace)]
    if not traces:
        raise ValueError("the memory test needs a trace with three or more dwells that differ")
    lags, count = checks.count("max_lag", max_lag, 1), checks.count("permutations", permutations, 1)
    shuffler = Shuffler(traces, min(lags, max(map(len, traces)) - 1))
    observed = shuffler.statistics()[1]
    null = shuffler.null(np.random.default_rng(checks.count("seed", seed)), count)[:, 1]
    return MemoryTest(observed, chance_of(observed, null), null)


def has_an_order(trace: Floats) -> bool:
    return bool(trace.size > 2 and np.ptp(trace) > 0)


def centred_ranks(times: Floats) -> Floats:
    from scipy.stats import rankdata

    return rankdata(times) - (times.size + 1) / 2


def chance_of(observed: float, null: Floats) -> float:
    """Of so large a value."""
    return float(1 + np.sum(null >= observed - 1e-12)) / (null.size + 1)


class Shuffler:
    """The traces' scores in one array, with zeros between them. Each is shuffled whole, or within ``blocks``."""

    def __init__(self, traces: Sequence[Floats], lags: int, blocks: Sequence[int] | None = None) -> None:
        self._weights = np.append(0, 1 / np.arange(1, lags + 1))
        self._scores = np.concatenate([np.append(trace, np.zeros(lags)) for trace in traces])
        by_size: dict[int, list[Any]] = {}
        starts = np.cumsum([0, *(trace.size + lags for trace in traces)])
        for trace, count, start in zip(traces, blocks or [1] * len(traces), starts, strict=False):
            change = [np.argmax(np.abs(np.cumsum(trace))) + 1] * (count > 1)  # no block straddles a sudden one
            cuts = np.union1d(np.arange(1, count) * trace.size // count, change).astype(int)
            for places in np.split(np.arange(start, start + trace.size), cuts):
                by_size.setdefault(places.size, []).append(places)
        self._groups = [np.array(group) for group in by_size.values()]
        self._total = np.square(self._scores).sum()

    def statistics(self) -> tuple[float, float]:
        """The correlation at lag 1, and over all the lags m with weights 1/m."""
        x, past = self._scores, np.convolve(self._scores, self._weights)[: self._scores.size] / self._weights.sum()
        # A matrix product would wake BLAS's threads.
        return float(np.einsum("i,i", x[1:], x[:-1]) / self._total), float(np.einsum("i,i", x, past) / self._total)

    def null(self, rng: np.random.Generator, shuffles: int) -> Floats:
        """Both statistics, in a row per shuffle."""
        found = np.empty((shuffles, 2))
        for row in found:
            for places in self._groups:
                self._scores[places] = rng.permuted(self._scores[places], axis=1)
            row[:] = self.statistics()
        return found
