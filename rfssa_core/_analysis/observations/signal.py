"""An analogue signal, sampled once per frame: Gaussian noise about each level's mean, and now and then an outlier.

Outliers have one broad distribution, whatever the state: a Cauchy distribution in each channel. Inside, the signal is
in units of its own spread, about its median.
"""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._engine.ensembles import simulate

from .base import LOG_AXIS, Axis, Candidate, FrameObservation, Parameter, TraceStart, Variables
from .record import CHUNK, IN_ORDER, Record, Steps, Weights, call_compiled, padded

_OUTLIERS = "signal.wild"  # This parameter is the share of outliers.
_OUTLIER_LIMITS = (1e-7, 0.3)
_MANY_OUTLIERS = 0.1
_OUTLIER_DISTANCE = 5  # For the first guess, an outlier lies this many deviations from every level.

_SEARCH_RANGE = 5  # A level's parameter may move this far from its first guess, on its axis.
_CORRELATION_AXIS = Axis(np.arctanh, np.tanh, "between −1 and 1")

# If a level's mean stay is under this many frames, the frames that straddle a switch bias the rates. That is ignored
# for a state that makes less than a share of all the switches.
_FEWEST_FRAMES_PER_STAY = 4
_NEGLIGIBLE_SWITCHES = 0.02

_MEDIAN_FRAMES = 5  # A running median of this length hides the outliers from the first guess.
_MOST_CLUSTERED = 20_000
_SD_PER_MAD = 1.48  # This is the ratio of a Gaussian's standard deviation to its median absolute deviation.

# The timing is tested for at most so many levels, each of which is entered at least this often.
_MOST_LEVELS_TIMED = 3
_FEWEST_VISITS = 50
_RECENT_STAYS = 5  # Switches count as recent for about this many stays.


class Emissions(NamedTuple):
    """The chain from frame to frame, and what each phase emits."""

    steps: Steps
    level: Integers  # This is the level of each phase.
    means: Floats  # This is [level, channel].
    roots: Floats  # These are the Cholesky factors of the levels' covariances.
    outlier_share: float


class SignalObservation(FrameObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        self._levels = request.levels or []
        self._level_of_state = _level_of_each_state(scheme, self._levels)
        self._signal = Signal(self.data.traces, len(self._levels))
        self.records = {None: self._signal}
        guess = self._signal.guess()
        self._switches_per_frame = guess.switches_per_frame
        self.parameters = self._own_parameters(guess)

    @staticmethod
    def accepts(data: Data, request: Request) -> bool:
        return isinstance(data, Traces) and bool(data.frame) and bool(request.levels)

    @staticmethod
    def may_be_negative(parameter: str) -> bool:
        return bool(re.match(r"level\d+\.(mean|correlation)", parameter))

    def chain(self, model: Candidate, level: Level) -> Emissions:
        matrices = self.scheme.matrices(model.setting, model.size)
        steps = Steps(matrices.stationary(), matrices.after(self.frame), np.eye(matrices.one.size)[None], matrices.one)
        signal = self._signal
        n_channels = signal.n_channels
        means = np.empty((signal.n_levels, n_channels))
        deviations = np.empty_like(means)
        correlations = np.tile(np.eye(n_channels), (signal.n_levels, 1, 1))
        for k in range(signal.n_levels):
            for c in range(n_channels):
                means[k, c] = model.values[self._name(k, "mean", c)]
                deviations[k, c] = model.values[self._name(k, "sd", c)]
            for c, d in itertools.combinations(range(n_channels), 2):
                correlations[k, c, d] = correlations[k, d, c] = model.values[self._name(k, "correlation", c, d)]
        return Emissions(
            steps=steps,
            level=self._level_of_state[matrices.state],
            means=(means - signal.centre) / signal.spread,
            roots=(deviations / signal.spread)[:, :, None] * np.linalg.cholesky(correlations),
            outlier_share=model.values[_OUTLIERS],
        )

    def slowness(self, model: Candidate) -> float:
        switches, _ = self._switches_and_occupancy(model)
        if not self._switches_per_frame or not switches.sum():
            return 1.0
        return self._switches_per_frame / switches.sum()

    def doubts(self, model: Candidate) -> list[str]:
        switches, occupancy = self._switches_and_occupancy(model)
        too_fast = (switches * _FEWEST_FRAMES_PER_STAY > occupancy) & (switches > _NEGLIGIBLE_SWITCHES * switches.sum())
        notes = []
        for state in np.flatnonzero(too_fast).tolist():
            notes.append(
                f"the rates are too fast for the frame: {self.scheme.label(state)} leaves its level in about "
                f"{occupancy[state] / switches[state]:.2g} frames, and blur within frames biases such rates"
            )
        means = [model.values[self._name(k, "mean", 0)] for k in range(len(self._levels))]
        if np.any(np.diff(means) < 0):
            notes.append("the fitted levels are not in the order from low to high")
        if model.values[_OUTLIERS] > _MANY_OUTLIERS:
            notes.append(f"{model.values[_OUTLIERS]:.0%} of the frames are taken as wild; a level may be missing")
        return notes

    def title(self) -> str:
        return f"{len(self._levels)} levels"

    def simulate_trace(self, model: Candidate, start: TraceStart, rng: np.random.Generator) -> Floats:
        times = start.lead + self.frame * np.arange(len(start.measured))
        run = simulate(start.network, times, seed=rng, progress=False)
        molecules_by_level = [sum(run[name].values[0] for name in level) for level in self._levels]
        return self._signal.draw(self.chain(model, None), np.argmax(molecules_by_level, axis=0), rng)

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        chain = self.chain(model, None)
        level_means = self._signal.centre + self._signal.spread * chain.means
        return {
            "level": (states @ np.eye(len(self._levels))[self._level_of_state]).argmax(axis=1),
            "expected": smoothed @ level_means[chain.level],
            "signal": self.measured(traces),
        }

    def _name(self, level: int, what: str, *channels: int) -> str:
        """Return a name such as level0.mean or, with several channels, level0.mean_1."""
        suffix = "".join(f"_{channel}" for channel in channels) if self._signal.n_channels > 1 else ""
        return f"level{level}.{what}{suffix}"

    def _own_parameters(self, guess: "_Guess") -> dict[str, Parameter]:
        def around(start: float, axis: Axis, unit: str = "") -> Parameter:
            position = axis.position(start)
            return Parameter(float(start), (position - _SEARCH_RANGE, position + _SEARCH_RANGE), axis, unit)

        channels = range(self._signal.n_channels)
        units = [f"of channel {name}" for name in self.data.channels]
        parameters = {}
        for k in range(len(self._levels)):
            for c in channels:
                axis = _linear_axis(self._signal.centre[c], self._signal.spread[c])
                parameters[self._name(k, "mean", c)] = around(guess.means[k, c], axis, units[c])
            for c in channels:
                parameters[self._name(k, "sd", c)] = around(guess.deviations[k, c], LOG_AXIS, units[c])
            for c, d in itertools.combinations(channels, 2):
                parameters[self._name(k, "correlation", c, d)] = around(0.0, _CORRELATION_AXIS)
        fewest, most = np.log(_OUTLIER_LIMITS)
        parameters[_OUTLIERS] = Parameter(guess.outlier_share, (fewest, most), may_vanish=True)
        return parameters

    def _switches_and_occupancy(self, model: Candidate) -> tuple[Floats, Floats]:
        """Return, for each state, the switches of level per frame that start from it, and its share of the time."""
        matrices = self.scheme.matrices(model.setting, model.size)
        level = self._level_of_state[matrices.state]
        stationary = matrices.stationary()
        between_levels = np.where(level[:, None] != level, matrices.hidden, 0)
        switches = stationary * (between_levels @ matrices.one) * self.frame
        occupancy = np.bincount(matrices.state, stationary * matrices.one)
        return np.bincount(matrices.state, switches).astype(float), occupancy.astype(float)


def _linear_axis(centre: float, spread: float) -> Axis:
    return Axis(lambda value: (value - centre) / spread, lambda position: centre + spread * position, "finite")


def _level_of_each_state(scheme: Scheme, levels: list[list[str]]) -> Integers:
    is_member = np.zeros((scheme.size, len(levels)), dtype=bool)
    for k, species in enumerate(levels):
        for name in species:
            if name in scheme.counts:
                is_member[:, k] |= scheme.counts[name][:, 0] > 0
    for state, n_levels in enumerate(is_member.sum(axis=1)):
        if n_levels != 1:
            raise ValueError(
                f"every state of the network must lie in one level, and the state {scheme.label(state)} lies in "
                f"{n_levels}; levels lists the forms of one molecule"
            )
    for k, species in enumerate(levels):
        if not is_member[:, k].any():
            raise ValueError(f"the network never reaches the level of {', '.join(species)}")
    return is_member.argmax(axis=1)


class _Guess(NamedTuple):
    means: Floats  # This and the next are [level, channel], in the signal's own units.
    deviations: Floats
    outlier_share: float
    switches_per_frame: float


class Signal(Record[Emissions]):
    """The frames of a signal. ``x`` is [frame, channel], less ``centre`` and over ``spread``."""

    noun = "frames"
    most_tested = 100_000  # Switches are far fewer than frames.

    def __init__(self, traces: Sequence[Floats], n_levels: int) -> None:
        super().__init__([len(trace) for trace in traces])
        raw = np.concatenate(traces).reshape(self.count, -1)
        self.n_levels = n_levels
        self.n_channels = raw.shape[1]
        self._missing = np.isnan(raw[:, 0])
        low, self.centre, high = np.quantile(raw[~self._missing], [0.05, 0.5, 0.95], axis=0)
        if not np.all(high > low):
            raise ValueError("a channel of the signal hardly varies, so it has no noise to fit; choose another column")
        self.spread = high - low
        # The clipping keeps squares and products of these within a double's range.
        self.x = np.where(self._missing[:, None], 0, (raw - self.centre) / self.spread).clip(-1e30, 1e30)
        self._outlier_density = np.prod(1 / (np.pi * (1 + self.x**2)), axis=1).clip(1e-120)
        self._columns = padded(np.vstack([self.x.T, self._outlier_density]))
        self._log_scale = np.where(self._missing, 0, -np.log(self.spread).sum())

    def guess(self) -> _Guess:
        """Estimate the levels roughly, by clustering."""
        from scipy import stats

        x = self.x[~self._missing]
        labels = _cluster(x, self.n_levels)
        means = np.empty((self.n_levels, self.n_channels))
        deviations = np.empty_like(means)
        distances = np.zeros((self.n_levels, len(x)))
        for k, c in itertools.product(range(self.n_levels), range(self.n_channels)):
            members = x[labels == k, c] if np.any(labels == k) else x[:, c]
            means[k, c] = np.median(members)
            deviations[k, c] = max(_SD_PER_MAD * stats.median_abs_deviation(members), 0.01)
            distances[k] = np.maximum(distances[k], np.abs(x[:, c] - means[k, c]) / deviations[k, c])
        outliers = 1 + np.sum(distances.min(axis=0) > _OUTLIER_DISTANCE)
        return _Guess(
            means=self.centre + self.spread * means,
            deviations=self.spread * deviations,
            outlier_share=min(float(outliers) / len(x), _MANY_OUTLIERS),
            switches_per_frame=float(np.mean(np.diff(labels) != 0)),
        )

    def draw(self, chain: Emissions, levels: Integers, rng: np.random.Generator) -> Floats:
        """Draw a signal for frames at these levels."""
        shape = len(levels), self.n_channels
        x = chain.means[levels] + np.einsum("icd,id->ic", chain.roots[levels], rng.normal(size=shape))
        is_outlier = rng.random((len(levels), 1)) < chain.outlier_share
        return self.centre + self.spread * np.where(is_outlier, rng.standard_cauchy(shape), x)

    def steps(self, chain: Emissions) -> Steps:
        return chain.steps

    def weigher(self, chain: Emissions) -> Callable[[int], Weights]:
        # This table has the layout that ``forward.gaussians`` describes.
        slopes = np.linalg.inv(chain.roots)
        peaks = np.log((1 - chain.outlier_share) * np.linalg.det(slopes)) - self.n_channels / 2 * math.log(2 * math.pi)
        offsets = -slopes @ chain.means[:, :, None]
        table = np.column_stack([peaks, np.concatenate([offsets, slopes], axis=2).reshape(self.n_levels, -1)])
        has_gaps = self._missing.any()
        buffer = padded(np.zeros((min(CHUNK, self.count), chain.level.size)), rows=8)
        work = np.empty(8 * self.n_levels)

        def weigh(i: int) -> Weights:
            part = self.parts[i]
            with_padding = buffer[: self._columns.shape[1] - part.start]
            call_compiled(
                "gaussians", self._columns, part.start, table, chain.outlier_share, chain.level, work, with_padding
            )
            densities = buffer[: part.stop - part.start]
            if has_gaps:
                densities[self._missing[part]] = 1
            return Weights(densities, IN_ORDER[: len(densities)], self._log_scale[part])

        return weigh

    def survivals(self, chain: Emissions, rng: np.random.Generator, every: bool = False) -> Floats:
        """Return them along the line from the first level to the last.

        Each frame is drawn to be an outlier with its posterior probability, and then gets a uniform number.
        """
        from scipy.special import ndtr

        line = chain.means[-1] - chain.means[0] if self.n_levels > 1 else np.ones(self.n_channels)
        line *= np.sign(line[0])
        means = chain.means @ line
        deviations = np.linalg.norm(line @ chain.roots, axis=1)
        found = []
        for each in self.sample(chain, every):
            for_outlier, uniform = rng.random((2, len(each.predicted)))
            greater_by_level = ndtr((means - (self.x[each.part] @ line)[:, None]) / deviations)
            greater = np.sum(self._by_level(chain, each.predicted) * greater_by_level, axis=1)
            density = each.weighed() @ chain.steps.one
            is_outlier = for_outlier * density < chain.outlier_share * self._outlier_density[each.part]
            found.append(np.where(is_outlier | self._missing[each.part], uniform, greater))
        return np.concatenate(found)

    def timing_terms(self, chain: Emissions) -> list[Floats]:
        """Ask whether a level is left more often than predicted, depending on its age and on the switches before it."""
        from scipy.signal import lfilter

        before_parts = []
        after_parts = []
        for each in self.sample(chain):
            before_parts.append(self._by_level(chain, each.predicted))
            after_parts.append(self._by_level(chain, each.weighed()))
        before = np.concatenate(before_parts)
        after = np.concatenate(after_parts)

        frames = np.arange(len(before))
        level = before.argmax(axis=1)
        surprise = before[frames, level] - after[frames, level] / after.sum(axis=1)
        switched = np.diff(level, prepend=-1) != 0
        log_age = np.log1p(frames - np.maximum.accumulate(np.where(switched, frames, 0)))
        recent_switches = lfilter([1], [1, switched.mean() / _RECENT_STAYS - 1], switched)

        common = [k for k in range(self.n_levels) if np.sum(switched & (level == k)) >= _FEWEST_VISITS]
        terms = []
        for k in common[:_MOST_LEVELS_TIMED]:
            for history in (log_age, recent_switches):
                term = np.where(level == k, surprise, 0) * (history - history[level == k].mean())
                terms.append(term / (term.std() or 1))
        return terms

    def _by_level(self, chain: Emissions, phases: Numbers) -> Floats:
        return phases.real * chain.steps.one @ np.eye(self.n_levels)[chain.level]


def _cluster(x: Floats, n_levels: int) -> Integers:
    """Label each frame by k-means, with the levels in the order of their first channel."""
    from scipy import cluster, ndimage

    smooth = ndimage.median_filter(x, (_MEDIAN_FRAMES, 1))
    smooth = smooth.clip(*np.quantile(smooth, [0.002, 0.998], axis=0))
    sample = smooth[:: len(x) // _MOST_CLUSTERED + 1]
    _, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))
    along_main_axis = (sample - sample.mean(axis=0)) @ axes[:, -1]
    shares = (np.arange(n_levels) + 0.5) / n_levels
    # One try starts at even quantiles, and the other at even distances, which finds a rare level.
    tries = []
    for positions in (np.quantile(along_main_axis, shares), along_main_axis.min() + shares * np.ptp(along_main_axis)):
        seeds = sample[np.abs(along_main_axis[:, None] - positions).argmin(axis=0)]
        with warnings.catch_warnings(action="ignore"):  # A cluster may be empty.
            centres, _ = cluster.vq.kmeans2(sample, seeds, 30, minit="matrix")
        tries.append(centres)
    best = min(tries, key=lambda centres: np.square(cluster.vq.vq(sample, centres)[1]).sum())
    labels, _ = cluster.vq.vq(smooth, best[np.argsort(best[:, 0])])
    return labels
