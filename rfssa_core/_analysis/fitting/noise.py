"""How the noise about a fitted path departs from the model's: independent, symmetric, and about fixed levels.

The measures are robust ones, and are meant to name a cause, not to test the model.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.first_guess import SD_PER_MAD, running_median
from rfssa_core._base.arrays import TINY, Booleans, Floats

from .decoding import Decoded, Stays

BASELINE_FRAMES = 51  # What is slower than a running median of so many frames counts as baseline.

_FEWEST_FRAMES = 200  # Fewer frames than this, away from any switch, show nothing.
_ASTRAY = 2.3  # If three of five frames in a row lie this many deviations off, they belong to some other level.
_LONG_STAY = 8  # If stays last fewer frames than this, blur alone puts runs of frames between the levels.
_CLIPPED = 4  # Residuals are drawn in to this many deviations.
_ERRORS = 4  # A measure must lie this many of its standard errors from zero.

# Smaller departures than these are not named.
_LEAST_CORRELATION = 0.1
_LEAST_BASELINE = 0.04  # This is a share of the step between the levels, as is the next.
_LEAST_LEANING = 0.06
_LEAST_SKEWNESS = 0.3
_LEAST_ASTRAY = 0.01


class Noise(NamedTuple):
    """Each is zero unless it is both clear and large enough to matter."""

    correlation: float = 0.0  # This is between neighbouring frames.
    baseline: float = 0.0  # This is the standard deviation of its wandering, over the step between the levels.
    skewness: float = 0.0
    astray: float = 0.0  # This is the share of the frames that lie in runs far from every level.
    leaning: float = 0.0  # The frames beside a switch lean this share of the way towards the other level.

    def is_correlated(self) -> bool:
        """Return whether errors come in runs, which a fit takes for switches."""
        return bool(self.correlation or self.baseline or self.astray)

    def in_words(self) -> list[str]:
        causes = []
        if self.astray:
            causes.append(
                f"{self.astray:.0%} of the frames lie in runs far from every level, so a level may be missing"
            )
        if self.baseline:
            causes.append(
                f"the baseline drifts within the traces, or the levels do, by {self.baseline:.0%} of their step"
            )
        if self.correlation:
            causes.append(
                f"the noise of neighbouring frames correlates by {self.correlation:.2f}, as after a low-pass filter "
                "(fit the unfiltered record, or average blocks of frames and pass allow_for='blur')"
            )
        if self.skewness:
            causes.append(f"the noise is skewed, with a skewness of {self.skewness:.1f}")
        return causes


class Residuals:
    """The traces about their levels. ``means`` is [level, channel], and ``step`` the least distance between two."""

    def __init__(self, traces: Sequence[Decoded], n_levels: int) -> None:
        self.traces = traces
        level = np.concatenate([each.level for each in traces])
        expected = np.concatenate([each.expected for each in traces])
        self.seen = [k for k in range(n_levels) if np.any(level == k)]
        self.means = np.full((n_levels, expected.shape[1]), np.nan)
        for k in self.seen:
            self.means[k] = np.median(expected[level == k], axis=0)
        distances = np.linalg.norm(self.means[self.seen, None] - self.means[self.seen], axis=2)
        apart = distances[distances > 0]
        self.step = float(apart.min() if apart.size else np.linalg.norm(self.means[self.seen])) or 1.0

    def of(self, trace: Decoded) -> Floats:
        """Return a trace's residuals, [frame, channel], which are NaN where a frame is missing."""
        assert trace.signal is not None
        return trace.signal - trace.expected


def _about_own_levels(trace: Decoded) -> Floats:
    """Return the residuals about each frame's likeliest level. A fit with blur can follow any value between two."""
    assert trace.signal is not None
    expected = trace.expected.copy()
    for k in np.unique(trace.level[trace.level >= 0]):
        expected[trace.level == k] = np.median(trace.expected[trace.level == k], axis=0)
    return trace.signal - expected


def baseline(residuals: Floats) -> Floats:
    """Return the slow part of one trace's residuals, [frame, channel]."""
    from scipy import ndimage

    slow = [ndimage.median_filter(channel, BASELINE_FRAMES, mode="reflect") for channel in np.nan_to_num(residuals).T]
    return ndimage.uniform_filter1d(np.transpose(slow), BASELINE_FRAMES // 2, axis=0, mode="nearest")


def measure(record: Residuals, is_signal: bool) -> Noise:
    """Return the worst of each departure over the channels. Counts are skewed and blurred by nature."""
    is_calm = np.concatenate([_away_from_switches(each) for each in record.traces])
    if is_calm.sum() < _FEWEST_FRAMES:
        return Noise()
    lit = np.concatenate([stays.length[stays.level >= 0] for stays in (Stays.of(each.level) for each in record.traces)])
    has_long_stays = lit @ lit / lit.sum() > 2 * _LONG_STAY  # An exponential stay is twice as long by this measure.
    residuals = [_about_own_levels(each) if is_signal and has_long_stays else record.of(each) for each in record.traces]
    if residuals[0].shape[1] > 1:  # A missing level shows best along the line on which the others lie.
        line = np.linalg.svd(record.means[record.seen] - record.means[record.seen].mean(axis=0))[2][0]
        residuals = [np.column_stack([each, each @ line]) for each in residuals]
    is_lit = np.concatenate([each.level >= 0 for each in record.traces])
    slow = [baseline(each) for each in residuals]
    quick = np.nan_to_num(np.concatenate(residuals)) - np.concatenate(slow)
    wandering = np.concatenate([each - each.mean(axis=0) for each in slow])
    stretch = np.repeat(np.arange(len(residuals)), [len(each) for each in residuals])
    groups = stretch * len(record.means) + np.concatenate([each.level for each in record.traces]).clip(0)

    found = []
    for c in range(quick.shape[1]):
        deviations = _deviations(quick[:, c], groups, is_calm, is_signal)
        is_astray = running_median(np.abs(quick[:, c, None]), np.arange(len(quick)))[0] > _ASTRAY * deviations
        departures = _in_channel(quick[:, c], deviations, is_calm & ~is_astray, wandering[:, c], record.step)
        astray = float(is_astray[is_lit].mean())
        is_clear = astray > max(_LEAST_ASTRAY, 4 * _ERRORS / is_lit.sum())
        found.append(departures._replace(astray=astray if is_clear else 0.0))
    worst = Noise(*(max(values, key=abs) for values in zip(*found, strict=True)))
    return worst._replace(leaning=_leaning(record)) if is_signal else worst._replace(skewness=0.0)


def _away_from_switches(trace: Decoded) -> Booleans:
    assert trace.signal is not None
    level = np.pad(trace.level, 1, mode="edge")
    return (level[:-2] == trace.level) & (level[2:] == trace.level) & (trace.level >= 0) & ~np.isnan(trace.signal[:, 0])


def _deviations(quick: Floats, groups: Floats, is_calm: Booleans, is_signal: bool) -> Floats:
    """Return the size of the noise at each frame, which may differ by trace and level. Few counts have no median."""
    import pandas as pd

    sizes = pd.Series(np.where(is_calm, np.abs(quick), np.nan)).groupby(groups)
    typical = sizes.transform("median") * SD_PER_MAD if is_signal else sizes.transform("mean") * math.sqrt(math.pi / 2)
    return typical.fillna(typical.median()).to_numpy().clip(0.3 * typical.median()) + TINY


def _in_channel(quick: Floats, deviations: Floats, is_usual: Booleans, wandering: Floats, step: float) -> Noise:
    scores = (quick / deviations).clip(-_CLIPPED, _CLIPPED)

    in_pair = is_usual[1:] & is_usual[:-1]
    count = max(int(in_pair.sum()), 1)
    centred = scores - scores[is_usual].mean()
    variance = np.mean(centred[is_usual] ** 2) + TINY
    correlation = float((centred[1:] * centred[:-1])[in_pair].sum() / count / variance)
    skewness = float(np.mean(centred[is_usual] ** 3) / variance**1.5)

    # The running median of the noise alone wanders too, and more so if neighbours correlate.
    inflation = (1 + max(correlation, 0)) / (1 - min(correlation, 0.95))
    by_chance = math.pi / 2 * inflation * np.mean(deviations[is_usual] ** 2) / BASELINE_FRAMES
    margin = 1 + _ERRORS * math.sqrt(2 * BASELINE_FRAMES / count)
    drift = math.sqrt(max(np.mean(wandering[is_usual] ** 2) - margin * by_chance, 0)) / step

    return Noise(
        correlation=correlation if correlation > max(_LEAST_CORRELATION, _ERRORS / math.sqrt(count)) else 0.0,
        baseline=drift if drift > _LEAST_BASELINE else 0.0,
        skewness=skewness if abs(skewness) > max(_LEAST_SKEWNESS, _ERRORS * math.sqrt(6 / count)) else 0.0,
    )


def _leaning(record: Residuals) -> float:
    """Compare the two frames at each switch with their outer neighbours. Blur gives a quarter, and no blur gives 0."""
    leanings = []
    for each in record.traces:
        assert each.signal is not None
        stays = Stays.of(each.level)
        is_clear = (stays.length >= 2) & (stays.level >= 0)
        switches = 1 + np.flatnonzero(is_clear[:-1] & is_clear[1:])
        at = stays.first[switches]
        line = record.means[stays.level[switches]] - record.means[stays.level[switches - 1]]
        inner = each.signal[at] - each.signal[at - 1]
        outer = each.signal[at + 1] - each.signal[at - 2]
        leanings.append(((outer - inner) * line).sum(axis=1) / (np.square(line).sum(axis=1) + TINY))
    found = np.concatenate(leanings).clip(-1, 1)
    found = found[~np.isnan(found)]
    if found.size < _FEWEST_FRAMES // 10:
        return 0.0
    return (
        float(found.mean())
        if found.mean() > max(_LEAST_LEANING, _ERRORS * found.std() / math.sqrt(found.size))
        else 0.0
    )
