"""Tests of the dwells' order that assume no model: their ranks, against the same ranks shuffled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellData, as_dwell_times
from rfssa_core._analysis.progress import count_step
from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Floats, Integers


@dataclass(frozen=True)
class MemoryTest:
    """What `memory_test` returns. `plot` draws it.

    Parameters
    ----------
    statistic : float
        The autocorrelation of the dwells' ranks, averaged over the lags.
    p_value : float
        The probability of a statistic this large, if there is no memory.
    null : numpy.ndarray
        The statistic of each shuffle.

    Examples
    --------
    >>> test = rf.memory_test(np.random.default_rng(1).exponential(size=500), permutations=99)
    >>> test.null.shape
    (99,)
    """

    statistic: float
    p_value: float
    null: Floats = field(repr=False, compare=False)


def memory_test(data: DwellData, *, max_lag: int = 10, permutations: int = 999, seed: int = 0) -> MemoryTest:
    """Test whether slow turnovers follow slow ones more than they do in the same dwells shuffled.

    Dwells are shuffled within each trace only, so neither a heavy tail nor differences between molecules can pass for
    memory. Drift within a trace does; `verdict` tells it apart. The statistic is the autocorrelation of the ranks,
    averaged over the lags m with weights 1/m.

    Parameters
    ----------
    data : DwellTimes, array_like, or list or dict of arrays
        The dwell times in their measured order, in any unit, as for `fit`.
    max_lag : int, default 10
        The greatest lag, in turnovers.
    permutations : int, default 999
        The number of shuffles. The least possible p-value is 1 / (permutations + 1).
    seed : int, default 0
        The seed of the shuffles.

    Returns
    -------
    MemoryTest
        The statistic and its p-value.

    Examples
    --------
    Simulated dwells whose mean changes after every 20:

    >>> rng = np.random.default_rng(1)
    >>> dwells = rng.exponential(np.repeat(rng.gamma(2, size=50), 20))
    >>> rf.memory_test(dwells).p_value
    0.001
    """
    traces = [centred_ranks(trace) / trace.size for trace in as_dwell_times(data).traces if has_an_order(trace)]
    if not traces:
        raise ValueError("the memory test needs a trace with three or more dwells that differ")
    lags = checks.count("max_lag", max_lag, 1)
    shuffles = checks.count("permutations", permutations, 1)
    shuffler = Shuffler(traces, min(lags, max(map(len, traces)) - 1))
    observed = shuffler.correlations().over_lags
    null = shuffler.shuffled(np.random.default_rng(checks.count("seed", seed)), shuffles)[:, OVER_LAGS]
    return MemoryTest(observed, p_value(observed, null), null)


def has_an_order(trace: Floats) -> bool:
    return bool(trace.size > 2 and np.ptp(trace) > 0)


def centred_ranks(times: Floats) -> Floats:
    from scipy.stats import rankdata

    return rankdata(times) - (times.size + 1) / 2


def p_value(observed: float, null: Floats) -> float:
    """Return the probability of so large a value. A shuffle that ties, to within rounding, counts against it."""
    return float(1 + np.sum(null >= observed - 1e-12)) / (null.size + 1)


def normal_p_value(observed: float, null: Floats) -> float:
    """Return the same from far fewer shuffles, by taking their statistic to be normal, as it is for many dwells."""
    from scipy.special import stdtr

    spread = null.std(ddof=1) * np.sqrt(1 + 1 / null.size)
    return float(stdtr(null.size - 1, (null.mean() - observed) / (spread + TINY)))


class Correlations(NamedTuple):
    at_lag_1: float
    over_lags: float  # The lags m have the weights 1/m.


AT_LAG_1 = 0  # These are the columns of ``Shuffler.shuffled``.
OVER_LAGS = 1
_LONG_STRETCH = 400  # From this many dwells on, copying a stretch costs more than a call of its own.


class Shuffler:
    """The traces' scores in one array, with zeros between them.

    Each trace is shuffled whole or, given its number of ``blocks``, only within each of those.
    """

    def __init__(self, traces: Sequence[Floats], lags: int, blocks: Sequence[int] | None = None) -> None:
        self._weights = np.append(0, 1 / np.arange(1, lags + 1))
        self._scores = np.concatenate([np.append(trace, np.zeros(lags)) for trace in traces])
        self._sum_of_squares = np.square(self._scores).sum()
        by_size: dict[int, list[Integers]] = {}
        start = 0
        for i, trace in enumerate(traces):
            cuts = _cuts(trace, blocks[i] if blocks else 1)
            for positions in np.split(np.arange(start, start + trace.size), cuts):
                by_size.setdefault(positions.size, []).append(positions)
            start += trace.size + lags
        self._groups = [np.array(group) for group in by_size.values()]

    def correlations(self) -> Correlations:
        """Return the statistics of the present order."""
        scores = self._scores
        earlier = np.convolve(scores, self._weights)[: scores.size] / self._weights.sum()
        # A matrix product would wake BLAS's threads.
        at_lag_1 = np.einsum("i,i", scores[1:], scores[:-1]) / self._sum_of_squares
        over_lags = np.einsum("i,i", scores, earlier) / self._sum_of_squares
        return Correlations(float(at_lag_1), float(over_lags))

    def shuffled(self, rng: np.random.Generator, shuffles: int) -> Floats:
        """Return both statistics, in a row per shuffle. The measured order is then lost."""
        found = np.empty((shuffles, 2))
        for i in range(shuffles):
            for positions in self._groups:
                self._shuffle(positions, rng)
            found[i] = self.correlations()
            count_step()
        return found

    def _shuffle(self, positions: Integers, rng: np.random.Generator) -> None:
        """Shuffle stretches of one size: long ones in place, and short ones in one call. Both draw the same numbers."""
        size = positions.shape[1]
        if size < _LONG_STRETCH:
            self._scores[positions] = rng.permuted(self._scores[positions], axis=1)
            return
        for start in positions[:, 0].tolist():
            rng.shuffle(self._scores[start : start + size])


def _cuts(scores: Floats, blocks: int) -> Integers:
    """Return where to cut a trace into even blocks. One more cut keeps any block from straddling a sudden change."""
    if blocks == 1:
        return np.zeros(0, dtype=int)
    likeliest_change = np.argmax(np.abs(np.cumsum(scores))) + 1
    return np.union1d(np.arange(1, blocks) * scores.size // blocks, [likeliest_change])
