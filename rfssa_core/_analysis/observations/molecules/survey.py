"""A first look at raw traces, with no model: which frames are lit, how the dark ones look, and each trace's scale.

It only starts the search, so it need not be exact. But it must not take the dark frames for a level.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.first_guess import SD_PER_MAD, running_median
from rfssa_core._base.arrays import TINY, Booleans, Floats

_END_FRAMES = 15  # The median of so many frames shows how a trace starts or ends.
_NEAR = 2  # A smoothed frame within this many deviations of the noise looks the same.
_STRAY_COST = 8  # A stretch is unbroken as long as fewer than one frame in so many looks otherwise.
_LEAST_LIT = 0.05  # At least this share of each trace counts as lit.

# Without its acceptor, a molecule sends about the first of these shares of its light into that channel. Up to the
# second, it is taken to have none.
_TYPICAL_LEAK = 0.05
_MOST_LEAK = 0.15
_ACCEPTOR_NAMES = re.compile(r"acc|red|cy5|^i?_?d?a$", re.IGNORECASE)


class Survey(NamedTuple):
    lit: list[Floats]  # These are the frames of each trace that seem to be lit.
    dark: Floats  # This and the next two have an entry per channel.
    dark_noise: Floats
    one_dye: Floats
    acceptor: int  # This is the channel that goes dark first.


class _Trace:
    def __init__(self, frames: Floats) -> None:
        self.frames = frames[~np.isnan(frames[:, 0])]
        self.smooth = running_median(self.frames, np.arange(len(self.frames))).T
        self.noise = _noise(self.frames)
        self.first = np.median(self.frames[:_END_FRAMES], axis=0)
        self.last = np.median(self.frames[-_END_FRAMES:], axis=0)

    def looks_like(self, look: Floats) -> Booleans:
        return np.all(np.abs(self.smooth - look) <= _NEAR * self.noise, axis=1)

    def before(self, end: int) -> Booleans:
        """Mark the frames before this one, and in any case the first few."""
        return np.arange(len(self.frames)) < max(end, _LEAST_LIT * len(self.frames), 1)

    def ends_dim(self) -> bool:
        """Return whether the trace ends no brighter than it has been at its dimmest."""
        dimmest = np.quantile(self.smooth.sum(axis=1), _LEAST_LIT)
        return bool(self.last.sum() <= dimmest + _NEAR * np.linalg.norm(self.noise))

    def change(self) -> int:
        """Return −1 if every channel is darker at the end, 1 if every one is brighter, and otherwise 0."""
        rise = self.last - self.first
        sign = int(np.sign(rise.sum()))
        is_clear = abs(rise.sum()) > _NEAR * np.linalg.norm(self.noise) and np.all(sign * rise > -self.noise)
        return sign if is_clear else 0


def survey(raw: Sequence[Floats], channels: Sequence[str], bleaches: bool) -> Survey:
    """Look at traces that are [frame, channel]."""
    zeros = np.zeros(len(channels))
    if not bleaches:
        return Survey([trace[~np.isnan(trace[:, 0])] for trace in raw], zeros, zeros, zeros, 0)
    traces = [_Trace(trace) for trace in raw]
    if len(channels) == 2:
        return _of_two_dyes(traces, channels)

    # Bleached stretches are the long and dim ones among the last stays. Cutting off another dim one does no harm.
    starts = [
        _start_of_last_stretch(trace.looks_like(trace.last)) if trace.ends_dim() else len(trace.frames)
        for trace in traces
    ]
    lengths = np.array([len(trace.frames) - start for trace, start in zip(traces, starts, strict=True)])
    order = np.argsort([trace.last.sum() for trace in traces])
    lit = [trace.frames[trace.before(start)] for trace, start in zip(traces, starts, strict=True)]
    if not lengths.any():
        dimmest = min((trace.smooth[trace.smooth.sum(axis=1).argmin()] for trace in traces), key=sum)
        return Survey(lit, dimmest, traces[0].noise, zeros, 0)
    weights = np.cumsum(np.square(lengths[order]))
    chosen = order[np.searchsorted(weights, weights[-1] / 4)]
    stretch = traces[chosen].frames[-lengths[chosen] :]
    return Survey(
        lit,
        np.median(stretch, axis=0),
        _noise(stretch) if len(stretch) > _END_FRAMES else traces[chosen].noise,
        zeros,
        0,
    )


def _of_two_dyes(traces: list[_Trace], channels: Sequence[str]) -> Survey:
    """Switches move light from one channel to the other, so only bleaching darkens both. Without any, dark is zero."""
    changes = np.array([trace.change() for trace in traces])
    bleached = [trace for trace, change in zip(traces, changes, strict=True) if change < 0]
    if len(bleached) > 2 * np.count_nonzero(changes > 0):
        dark = np.median([trace.last for trace in bleached], axis=0)
        dark_noise = np.median([_noise(trace.frames[-2 * _END_FRAMES :]) for trace in bleached], axis=0)
        own_darks = [trace.last if change < 0 else dark for trace, change in zip(traces, changes, strict=True)]
    else:
        dark = np.zeros(2)
        dark_noise = np.median([trace.noise for trace in traces], axis=0)
        own_darks = [dark] * len(traces)

    bright = []
    one_dye_starts = np.empty((len(traces), 2), dtype=int)
    for i, (trace, own_dark) in enumerate(zip(traces, own_darks, strict=True)):
        light = trace.smooth - own_dark
        total = light.sum(axis=1)
        is_bright = total > min(np.quantile(total, 0.98) / 2, _NEAR * np.linalg.norm(trace.noise))
        bright.append(is_bright)
        for channel in range(2):
            is_out = light[is_bright, channel] < _MOST_LEAK * total[is_bright] + trace.noise[channel]
            one_dye_starts[i, channel] = _start_of_last_stretch(is_out)

    # The acceptor's channel is the one that more often goes out for good while the other shines.
    n_bright = np.array([each.sum() for each in bright])
    frames_out = (n_bright[:, None] - one_dye_starts).sum(axis=0)
    acceptor = 0 if _ACCEPTOR_NAMES.search(channels[0]) else 1
    if frames_out[1 - acceptor] > 3 * frames_out[acceptor] + _LEAST_LIT * n_bright.sum():
        acceptor = 1 - acceptor
    lit = []
    for trace, is_bright, start in zip(traces, bright, one_dye_starts[:, acceptor], strict=True):
        lit.append(trace.frames[is_bright][:start])
    if sum(map(len, lit)) < _END_FRAMES:
        lit = [trace.frames for trace in traces]
    total = np.median(np.concatenate(lit).sum(axis=1)) - dark.sum()
    one_dye = dark + total * np.where(np.arange(2) == acceptor, _TYPICAL_LEAK, 1 - _TYPICAL_LEAK)
    return Survey(lit, dark, dark_noise, one_dye, acceptor)


def scales(lit: Sequence[Floats], gain: bool, offset: bool) -> tuple[Floats, Floats]:
    """Return a guess at each trace's gain, and at its offset in each channel. A typical trace has 1 and 0."""
    ranges = np.full((len(lit), 2, lit[0].shape[1]), np.nan)
    for own, frames in zip(ranges, lit, strict=True):
        if len(frames):
            own[:] = np.quantile(running_median(frames, np.arange(len(frames))), [0.05, 0.95], axis=1)
    typical = np.nanmedian(ranges, axis=0)
    ranges = np.where(np.isnan(ranges), typical, ranges)
    gains = np.ones(len(lit))
    if gain:
        has_own_baseline = offset and ranges.shape[2] == 1
        sizes = np.ptp(ranges, axis=1).sum(axis=1) if has_own_baseline else np.abs(ranges).sum(axis=(1, 2))
        gains = (sizes / (np.median(sizes) + TINY)).clip(0.2, 5)
    return gains, (ranges - gains[:, None, None] * typical).mean(axis=1) * (
        offset and not (gain and ranges.shape[2] > 1)
    )


def _noise(frames: Floats) -> Floats:
    """Return each channel's, from the differences between neighbours, which switches hardly touch."""
    if len(frames) < 2:
        return np.zeros(frames.shape[1])
    return SD_PER_MAD * np.median(np.abs(np.diff(frames, axis=0)), axis=0) / np.sqrt(2)


def _start_of_last_stretch(is_alike: Booleans) -> int:
    """Return the frame from which nearly all are marked, up to the end."""
    worth = np.cumsum(np.where(is_alike, 1, -_STRAY_COST)[::-1])
    return is_alike.size - int(np.argmax(np.append(0, worth)))
