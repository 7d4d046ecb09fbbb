"""The dwells of raw traces, made fit for tests on their order.

Noise whose errors come in runs makes false stays, and makes them in clusters, which would pass for memory. If the
record has such noise, its baseline is taken off, and only the stays that the signal confirms are kept. Dropping a true
stay does no harm: the dwells on either side of it merge, and are as independent as they were.
"""

import math

import numpy as np

from rfssa_core._analysis.fitting import decoding, maximum_likelihood, noise
from rfssa_core._analysis.fitting.decoding import Decoded, Stays
from rfssa_core._analysis.fitting.maximum_likelihood import Maximum
from rfssa_core._analysis.fitting.noise import Noise, Residuals
from rfssa_core._analysis.fitting.own_scheme import OwnScheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import TINY, Floats, Integers

_BASELINE_ROUNDS = 2  # The first path is misled by the baseline that is to be found from it.
_CONFIRMED = 2.5  # A stay's mean must lie this many standard errors past the midpoint to every other level.


def dwells_by_level(plain: Maximum, flaws: Noise) -> list[list[Floats]]:
    """Return the stays in each level, in frames, with an array for each trace that has any.

    Those that a trace's ends cut short are kept, since leaving them out would lose most of the longest stays.
    """
    is_signal = bool(plain.problem.request.levels)
    if flaws.baseline and is_signal:
        for _ in range(_BASELINE_ROUNDS):
            plain = _without_baseline(plain)
    problem = plain.problem
    assert isinstance(problem, OwnScheme)
    n_levels = decoding.n_levels(problem, plain.estimate)
    found: list[list[Floats]] = [[] for _ in range(n_levels)]
    for trace in decoding.decode(problem, plain.estimate):
        stays = Stays.of(_across_blinks(_confirmed(trace, n_levels) if flaws.is_correlated() else trace.level))
        for k, by_trace in enumerate(found):
            if np.any(stays.level == k):
                by_trace.append(stays.length[stays.level == k].astype(float))
    return found


def _across_blinks(level: Integers) -> Integers:
    """Let a stay go on through an unlit stretch that is shorter than the trace's mean stay, and then ends."""
    stays = Stays.of(level)
    is_lit = stays.level >= 0
    if not is_lit.any():
        return level
    is_brief = ~is_lit & (stays.length < stays.length[is_lit].mean())
    is_brief[[0, -1]] = False
    return np.repeat(np.where(is_brief, np.roll(stays.level, 1), stays.level), stays.length)


def _without_baseline(plain: Maximum) -> Maximum:
    problem = plain.problem
    assert isinstance(problem, OwnScheme) and isinstance(problem.data, Traces)
    level = [
        each.signal - noise.baseline(each.signal - each.expected)
        for each in decoding.decode(problem, plain.estimate)
        if each.signal is not None
    ]
    data = Traces(level, problem.data.frame, channels=problem.data.channels, missing="skip")
    return maximum_likelihood.maximum_near(OwnScheme(data, problem.request), plain)


def _confirmed(trace: Decoded, n_levels: int) -> Integers:
    """Return the level of each frame, after each unconfirmed stay has been given to the one before it."""
    assert trace.signal is not None
    stays = Stays.of(trace.level)
    if np.all(stays.level < 0):
        return trace.level
    own = Residuals([trace], n_levels)
    signal = np.where(np.isnan(trace.signal), trace.expected, trace.signal)
    means = np.add.reduceat(signal, stays.first) / stays.length[:, None]
    is_confirmed = np.ones(stays.level.size, dtype=bool)
    for k in own.seen:
        mine = stays.level == k
        for other in own.seen:
            if other == k:
                continue
            line = own.means[k] - own.means[other]
            beyond = (means[mine] - (own.means[k] + own.means[other]) / 2) @ line
            # A false stay in this level is noise about the other one.
            errors = _errors_of_means((signal[trace.level == other] - own.means[other]) @ line, stays.length[mine])
            is_confirmed[mine] &= beyond > _CONFIRMED * errors
    latest = np.maximum.accumulate(np.where(is_confirmed, np.arange(is_confirmed.size), -1))
    return np.repeat(np.where(latest >= 0, stays.level[latest], -1), stays.length)


def _errors_of_means(residuals: Floats, lengths: Integers) -> Floats:
    """Return the standard errors of means over so many frames, for noise whose correlation decays exponentially.

    Only positive residuals can make a false stay, so they alone give the size of the noise.
    """
    variance = 2 * float(np.mean(residuals.clip(0) ** 2)) + TINY
    near = residuals.clip(-2 * math.sqrt(variance))
    near = near - near.mean()
    correlation = float(np.clip(near[1:] @ near[:-1] / (near @ near + TINY), 0, 0.95))
    shortfall = 2 * correlation * (1 - correlation**lengths) / (lengths * (1 - correlation) ** 2)
    return math.sqrt(variance) * np.sqrt(((1 + correlation) / (1 - correlation) - shortfall) / lengths)
