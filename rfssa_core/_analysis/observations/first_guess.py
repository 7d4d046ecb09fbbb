"""A first guess at the levels of a signal, by k-means. It reads only a sample of a long signal, to be quick."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats, Integers

_MOST_CLUSTERED = 10_000
_MOST_ROUNDS = 30
_CLIPPED = 0.002  # This share of the sample at each end is drawn in, so that it cannot claim a level of its own.
SD_PER_MAD = 1.48  # This is the ratio of a Gaussian's standard deviation to its median absolute deviation.
_LEAST_DEVIATION = 0.01

# An outlier lies this many deviations from every level. Where there is none, the search starts from a fraction of one.
_OUTLIER_DISTANCE = 5
_FEWEST_OUTLIERS = 0.01


class Guess(NamedTuple):
    means: Floats  # This and the next are [level, channel].
    deviations: Floats
    outlier_share: float
    switches_per_frame: float


def quantiles(in_order: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Return the quantiles of sorted rows, [share, row]. Sorting is several times quicker than ``np.quantile``."""
    positions = np.multiply(shares, in_order.shape[-1] - 1)
    below = in_order[..., np.floor(positions).astype(int)]
    above = in_order[..., np.ceil(positions).astype(int)]
    return (below + (above - below) * (positions % 1)).T


def guess_levels(x: Floats, n_levels: int) -> Guess:
    """Guess at the levels of frames, [frame, channel], whose spread is about 1. They come in the first one's order."""
    frames = np.arange(0, len(x), len(x) // _MOST_CLUSTERED + 1)
    smooth = running_median(x, frames)
    low, high = quantiles(np.sort(smooth), [_CLIPPED, 1 - _CLIPPED])[:, :, None]
    smooth = smooth.clip(low, high)
    centres = _k_means(smooth, n_levels)
    labels = _nearest(smooth, centres)
    next_labels = _nearest(running_median(x, frames + 1).clip(low, high), centres)

    means = np.empty_like(centres)
    deviations = np.empty_like(centres)
    is_outlier = np.ones(len(x), dtype=bool)
    for k in range(n_levels):
        members = x[frames[labels == k] if np.any(labels == k) else frames].T
        means[k] = _median(members)
        deviations[k] = np.maximum(SD_PER_MAD * _median(np.abs(members - means[k, :, None])), _LEAST_DEVIATION)
        reach = _OUTLIER_DISTANCE * deviations[k]
        is_outlier &= ((x < means[k] - reach) | (x > means[k] + reach)).any(axis=1)
    outlier_share = (np.count_nonzero(is_outlier) + _FEWEST_OUTLIERS) / len(x)
    return Guess(means, deviations, outlier_share, switches_per_frame=float(np.mean(labels != next_labels)))


def _median(rows: Floats) -> Floats:
    return quantiles(np.sort(rows), [0.5])[0]


def running_median(x: Floats, frames: Integers) -> Floats:
    """Return the median of the five frames around each of these, [channel, frame]. It hides the outliers."""
    a, b, c, d, e = (x.take(frames + offset, axis=0, mode="clip").T for offset in range(-2, 3))
    # Of four values, neither the least nor the greatest can be the median of the five.
    second = np.maximum(np.minimum(a, b), np.minimum(c, d))
    third = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return e.clip(np.minimum(second, third), np.maximum(second, third))


def _nearest(sample: Floats, centres: Floats) -> Integers:
    """Return the number of the centre that lies nearest to each column."""
    scores = centres @ sample - np.square(centres).sum(axis=1, keepdims=True) / 2
    labels = np.zeros(sample.shape[1], dtype=np.intp)
    best = scores[0]
    for k in range(1, len(centres)):
        labels = np.maximum(labels, k * (scores[k] > best))
        best = np.maximum(best, scores[k])
    return labels


def _k_means(sample: Floats, n_levels: int) -> Floats:
    """Return the centres, [level, channel], of the columns of a sample."""
    centred = sample - sample.mean(axis=1, keepdims=True)
    _, axes = np.linalg.eigh(centred @ centred.T)
    along_main_axis = axes[:, -1] @ centred
    in_order = np.sort(along_main_axis)
    shares = (np.arange(n_levels) + 0.5) / n_levels
    # One try starts at even quantiles, and the other at even distances, which finds a rare level.
    tries = []
    for positions in (quantiles(in_order, shares), in_order[0] + shares * (in_order[-1] - in_order[0])):
        seeds = sample[:, np.abs(along_main_axis - positions[:, None]).argmin(axis=1)].T
        tries.append(_lloyd(sample, seeds))
    best = min(tries, key=lambda centres: np.square(sample - centres[_nearest(sample, centres)].T).sum())
    return best[np.argsort(best[:, 0])]


def _lloyd(sample: Floats, centres: Floats) -> Floats:
    """Move each centre to the mean of its members, until that is small beside their spread of about 1."""
    for _ in range(_MOST_ROUNDS):
        labels = _nearest(sample, centres)
        members = np.bincount(labels, minlength=len(centres))[:, None]
        sums = np.transpose([np.bincount(labels, channel, len(centres)) for channel in sample])
        moved = np.where(members > 0, sums / np.maximum(members, 1), centres)
        if np.abs(moved - centres).max() < 1e-3:
            return moved
        centres = moved
    return centres
