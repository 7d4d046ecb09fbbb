"""Signs that the traces are not one ideal molecule at equilibrium: they bleach, start together, or differ.

A stationary record looks the same at its starts as at its ends, whatever its scheme. So the first two signs compare
those, and need no model.
"""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.first_guess import SD_PER_MAD
from rfssa_core._base.arrays import TINY, Floats

from .decoding import Stays
from .noise import Residuals

_SIGNIFICANCE = 2e-4  # Every fit gets several of these tests, and a false warning must be rare.

_END_FRAMES = 15  # The median of so many frames shows how a trace starts or ends.
_DARKER = 3  # An end is dark if it lies this many deviations of the noise below the dimmest level.
_NEARLY_AS_DIM = 0.3  # A level this share of a step brighter than the dimmest may still be a bleached dye.

# One last stay shows bleaching by itself if it is this many times as long as the longest of so many others.
_FAR_LONGER = 3
_FEWEST_OTHERS = 15

_BLOCKS = 4  # The means of a trace's blocks show how far its own mean may stray by chance.
_LEAST_BRIGHTNESS_SPREAD = 0.04  # This is a share of the step between the levels.
_FEWEST_STAYS = 5  # A trace with fewer says too little of its speed.
_LEAST_SPEED_SPREAD = 0.1


class Imbalance(NamedTuple):
    """More traces start in this level than end in it."""

    level: int
    at_start: float  # This and the next are shares of the traces.
    at_end: float
    ends_dimmer: bool


def bleached_traces(record: Residuals) -> int:
    """Return how many traces end in a stay that is too long or too dark, if that is beyond chance, and otherwise 0."""
    from scipy.special import gammainc

    brightness = record.means.sum(axis=1)
    dim = [k for k in record.seen if brightness[k] <= np.nanmin(brightness) + _NEARLY_AS_DIM * record.step]
    stays = [Stays.of(each.level) for each in record.traces]
    complete = np.concatenate([each.length[each.complete(k)] for each in stays for k in dim])
    longest = complete.max(initial=0)
    ends = np.array([np.where(np.isin(each.level[[0, -1]], dim), each.length[[0, -1]], 0) for each in stays])
    is_dark = _dark_ends(record, np.nanmin(brightness))
    at_start, at_end = np.sum((ends > longest) | is_dark, axis=0)

    by_chance = len(stays) / (complete.size + 1) + at_start
    stands_out = is_dark[:, 1].any() or (complete.size >= _FEWEST_OTHERS and ends[:, 1].max() > _FAR_LONGER * longest)
    is_clear = at_end and (gammainc(at_end, by_chance) < _SIGNIFICANCE or (stands_out and not at_start))
    return int(at_end) if is_clear else 0


def _dark_ends(record: Residuals, dimmest: float) -> Floats:
    """Mark each start and end that is far darker than the dimmest level, and than all of the trace's other half."""
    is_dark = np.zeros((len(record.traces), 2), dtype=bool)
    for marks, each in zip(is_dark, record.traces, strict=True):
        assert each.signal is not None
        total = each.signal.sum(axis=1)
        total = total[~np.isnan(total)]
        if total.size < 4 * _END_FRAMES:
            continue
        for side, frames in enumerate((total, total[::-1])):
            other_end = frames[-max(frames.size // 10, _END_FRAMES) :]
            noise = SD_PER_MAD * np.median(np.abs(np.diff(other_end))) / math.sqrt(2)
            limit = min(dimmest, np.quantile(other_end, 0.1)) - _DARKER * noise
            marks[side] = noise > 0 and np.median(frames[:_END_FRAMES]) < limit
    return is_dark


def imbalance(record: Residuals) -> Imbalance | None:
    """Apply McNemar's test to the levels of the first and the last frames."""
    from scipy.special import bdtr

    first, last = np.transpose(
        [each.level[each.level >= 0][[0, -1]] for each in record.traces if np.any(each.level >= 0)]
    )
    for k in record.seen:
        leave = np.count_nonzero((first == k) & (last != k))
        arrive = np.count_nonzero((first != k) & (last == k))
        if leave and bdtr(arrive, leave + arrive, 0.5) < _SIGNIFICANCE:
            brightness = record.means.sum(axis=1)
            rise = brightness[last[(first == k) & (last != k)]].mean() - brightness[k]
            return Imbalance(k, np.mean(first == k), np.mean(last == k), rise < _NEARLY_AS_DIM * record.step)
    return None


def brightness_spread(record: Residuals) -> float:
    """Return the standard deviation of a level over the traces, as a share of the step, or 0 if it is not clear."""
    spreads = [0.0]
    residuals = [np.nan_to_num(record.of(each)) for each in record.traces]
    for k in record.seen:
        in_level = [own[each.level == k] for own, each in zip(residuals, record.traces, strict=True)]
        in_level = [own for own in in_level if len(own) >= _BLOCKS]
        if len(in_level) < 2:
            continue
        weights = np.array([len(own) for own in in_level], dtype=float)
        blocks = np.array(
            [own[: len(own) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1, own.shape[1]).mean(axis=1) for own in in_level]
        )
        spreads += [_between_traces(blocks[:, :, c], weights) / record.step for c in range(blocks.shape[2])]
    return max(spreads) if max(spreads) > _LEAST_BRIGHTNESS_SPREAD else 0.0


def _between_traces(blocks: Floats, weights: Floats) -> float:
    """Analyse the variance of means, [trace, block]. Return the traces' own standard deviation, if it is clear."""
    from scipy.special import fdtrc

    count = len(blocks)
    means = blocks.mean(axis=1)
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / (count - 1)
    within = weights @ blocks.var(axis=1, ddof=1) / (_BLOCKS * count) + TINY
    if not fdtrc(count - 1, count * (_BLOCKS - 1), between / within) < _SIGNIFICANCE:
        return 0.0
    return math.sqrt((between - within) / weights.mean())


def speed_spread(record: Residuals) -> tuple[int, float] | None:
    """Return the level whose mean stay differs most between traces, and the spread of its logarithm, if it is clear."""
    from scipy.special import chdtrc

    stays = [Stays.of(each.level) for each in record.traces]
    found = []
    for k in record.seen:
        by_trace = [np.log(each.length[each.complete(k)]) for each in stays]
        by_trace = [logs for logs in by_trace if logs.size >= _FEWEST_STAYS]
        if len(by_trace) < 2:
            continue
        sizes = np.array([logs.size for logs in by_trace])
        means = np.array([logs.mean() for logs in by_trace])
        freedom = len(by_trace) - 1
        between = sizes @ (means - np.average(means, weights=sizes)) ** 2
        within = sum(logs.size * logs.var() for logs in by_trace) / np.sum(sizes - 1) + TINY
        spread = math.sqrt(max(between / freedom - within, 0) / sizes.mean())
        if chdtrc(freedom, between / within) < _SIGNIFICANCE and spread > _LEAST_SPEED_SPREAD:
            found.append((k, spread))
    return max(found, key=lambda each: each[1], default=None)
