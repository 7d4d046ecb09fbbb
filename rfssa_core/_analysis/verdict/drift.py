"""The evidence for drift: how much better a trend explains the means of blocks of dwells than memory does.

A test that the means differ cannot tell the two apart, since a fluctuating rate moves them too. So two
descriptions of the means are compared by their Bayes factor (Kass and Raftery, J. Am. Stat. Assoc. 90, 1995). In both,
the means are normal, and the noise of sampling lies on top.

    trend     each trace follows a line, a relaxation, an arch or one step, with any sign
    memory    the pace wanders, and forgets its value within a tenth of the trace or sooner
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import TINY, Floats

_FEWEST_BLOCKS = 3  # Two means can show a difference, but no shape.

# Either description may add these multiples of the noise's variance, with equal probability.
_STRENGTHS = np.geomspace(0.1, 300, 12)

_MEMORY_TIMES = (0.003, 0.01, 0.03, 0.06, 0.1)  # These are shares of a trace.
_RELAXATIONS = (-5, 2, 5, 12)  # These are decays over the whole trace. The negative one speeds up towards the end.


class _Pattern(NamedTuple):
    """A covariance of the means, by its principal axes, and its prior probability."""

    variances: Floats
    axes: Floats
    prior: float


def log_bayes_factor(traces: Sequence[Floats], blocks: Sequence[int]) -> float:
    """Return the natural logarithm of the evidence for a trend over memory. ``traces`` hold the dwells' scores.

    All the traces share the strength, and the time scale of the memory. Each has a trend of its own.
    """
    from scipy.special import logsumexp

    trend = np.zeros(_STRENGTHS.size)
    memory = np.zeros((len(_MEMORY_TIMES), _STRENGTHS.size))
    for trace, count in zip(traces, blocks, strict=True):
        if count < _FEWEST_BLOCKS:
            continue
        means = _standardised_means(trace, count)
        by_shape = [_log_likelihood(means, shape) + math.log(shape.prior) for shape in _trends(count)]
        trend += logsumexp(by_shape, axis=0)
        memory += [_log_likelihood(means, pattern) for pattern in _memories(count)]
    return float(logsumexp(trend, b=1 / trend.size) - logsumexp(memory, b=1 / memory.size))


def _standardised_means(trace: Floats, count: int) -> Floats:
    """Return the blocks' means, in units of the error that they have if the dwells are independent."""
    parts = np.array_split(trace, count)
    variance = np.mean([part.var(ddof=1) for part in parts])
    return np.array([part.mean() for part in parts]) / math.sqrt(variance * count / trace.size + TINY)


def _log_likelihood(means: Floats, pattern: _Pattern) -> Floats:
    """Return it at each strength, less that of noise alone."""
    added = np.outer(_STRENGTHS, pattern.variances)
    squares = np.square(means @ pattern.axes)
    return (squares * added / (1 + added) - np.log1p(added)).sum(axis=1) / 2


@functools.cache
def _trends(count: int) -> list[_Pattern]:
    x = (np.arange(count) + 0.5) / count
    relaxations = [np.exp(-decay * x) for decay in _RELAXATIONS]
    # A step may lie between two blocks, or in the middle of one.
    steps = [(np.arange(count) + 1 - edge).clip(0, 1) for edge in np.arange(1, count - 0.9, 0.5)]
    families = [([x], 0.4), (relaxations, 0.3), ([x * (1 - x)], 0.05), (steps, 0.25)]
    return [_pattern(np.outer(shape, shape), prior / len(shapes)) for shapes, prior in families for shape in shapes]


@functools.cache
def _memories(count: int) -> list[_Pattern]:
    """Return the covariances of the blocks' means, for a pace whose correlation decays exponentially."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    patterns = []
    for share in _MEMORY_TIMES:
        decay = 1 / (share * count)  # This is per block.
        within = 2 * (decay + math.expm1(-decay))
        between = math.expm1(-decay) ** 2 * np.exp(-decay * (apart - 1).clip(0))
        patterns.append(_pattern(np.where(apart == 0, within, between), 1 / len(_MEMORY_TIMES)))
    return patterns


def _pattern(covariance: Floats, prior: float) -> _Pattern:
    """Take out the trace's own mean, which says nothing, and scale the rest to a variance of 1 per block."""
    centring = np.eye(len(covariance)) - 1 / len(covariance)
    variances, axes = np.linalg.eigh(centring @ covariance @ centring)
    return _Pattern(variances.clip(0) / variances.mean(), axes, prior)
