"""The noise of an analogue signal: Gaussian about each level's mean, and now and then an outlier.

Outliers have one broad distribution, whatever the state: a Cauchy distribution in each channel, about the signal's
median and as wide as its range from 5 to 95%.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats
from rfssa_core._numerics import dual

from .base import LOG_AXIS, Axis, Parameter
from .first_guess import quantiles

OUTLIERS = "signal.wild"  # This parameter is the share of outliers.
_OUTLIER_LIMITS = (1e-7, 0.3)
_MANY_OUTLIERS = 0.1

_SEARCH_RANGE = 5  # A level's parameter may move this far from its first guess, on its axis.
_CORRELATION_AXIS = Axis(np.arctanh, np.tanh, "between −1 and 1")


class GaussianLevels:
    """The parameters of a signal's levels, which are named such as level0.mean or, with several channels, level0.sd_1.

    ``centre`` and ``spread`` give the scale of each channel. ``frames`` is [frame, channel], with NaN where missing.
    A search takes steps of about 1 on each axis, so a ``fineness`` above 1 makes it more cautious.
    """

    def __init__(self, frames: Floats, channels: Sequence[str], fineness: float = 1.0) -> None:
        self.fineness = fineness
        self._channels = channels
        in_order = np.sort(frames.T)[:, : np.count_nonzero(~np.isnan(frames[:, 0]))]  # NaN is sorted last.
        low, self.centre, high = quantiles(in_order, [0.05, 0.5, 0.95])
        if not np.all(high > low):
            raise ValueError("a channel of the signal hardly varies, so it has no noise to fit; choose another column")
        self.spread = high - low

    def name(self, level: str, what: str, *channels: int) -> str:
        suffix = "".join(f"_{channel}" for channel in channels) if len(self._channels) > 1 else ""
        return f"{level}.{what}{suffix}"

    def parameters(
        self, level: str, means: Floats, deviations: Floats, is_correlated: bool = True
    ) -> dict[str, Parameter]:
        """Return those of one level, which start from these values in the signal's own unit."""

        def around(start: float, axis: Axis, unit: str = "") -> Parameter:
            position = axis.position(start)
            limits = self.fineness * (position - _SEARCH_RANGE), self.fineness * (position + _SEARCH_RANGE)
            return Parameter(float(start), limits, _stretched(axis, self.fineness), unit)

        channels = range(len(self._channels))
        units = [f"of channel {name}" for name in self._channels]
        parameters = {}
        for c in channels:
            axis = _linear_axis(self.centre[c], self.spread[c])
            parameters[self.name(level, "mean", c)] = around(means[c], axis, units[c])
        for c in channels:
            parameters[self.name(level, "sd", c)] = around(deviations[c], LOG_AXIS, units[c])
        if is_correlated:
            for c, d in itertools.combinations(channels, 2):
                parameters[self.name(level, "correlation", c, d)] = around(0.0, _CORRELATION_AXIS)
        return parameters

    def means(self, values: Values, levels: Sequence[str]) -> Floats:
        """Return them in the signal's own unit, [level, channel]."""
        return self._table(values, levels, "mean")

    def covariances(self, values: Values, levels: Sequence[str]) -> Floats:
        """Return them in units of the spread, [level, channel, channel]."""
        deviations = self._table(values, levels, "sd") / self.spread
        channels = range(len(self._channels))
        correlations = []
        for level, c, d in itertools.product(levels, channels, channels):
            correlations.append(1.0 if c == d else values.get(self.name(level, "correlation", *sorted((c, d))), 0.0))
        return deviations[:, :, None] * deviations[:, None, :] * dual.stack(correlations).reshape(*deviations.shape, -1)

    def doubts(self, values: Values, levels: Sequence[str]) -> list[str]:
        notes = []
        if np.any(np.diff(self.means(values, levels)[:, 0]) < 0):
            notes.append("the fitted levels are not in the order from low to high")
        if values[OUTLIERS] > _MANY_OUTLIERS:
            notes.append(f"{values[OUTLIERS]:.0%} of the frames are taken as outliers; a level may be missing")
        return notes

    def _table(self, values: Values, levels: Sequence[str], what: str) -> Floats:
        names = [self.name(level, what, c) for level in levels for c in range(len(self._channels))]
        return dual.stack([values[name] for name in names]).reshape(len(levels), -1)


def outlier_parameter(guess: float) -> Parameter:
    fewest, most = np.log(_OUTLIER_LIMITS)
    return Parameter(min(guess, _MANY_OUTLIERS), (fewest, most), may_vanish=True)


def outlier_density(x: Floats) -> Floats:
    """Return that of frames, [frame, channel], which are less the centre and over the spread."""
    return np.prod(1 / (np.pi * (1 + x**2)), axis=1).clip(1e-120)


def _linear_axis(centre: float, spread: float) -> Axis:
    return Axis(lambda value: (value - centre) / spread, lambda position: centre + spread * position, "finite")


def _stretched(axis: Axis, factor: float) -> Axis:
    if factor == 1:
        return axis
    return Axis(lambda value: factor * axis.position(value), lambda x: axis.value(x / factor), axis.domain)
