"""An analogue signal, sampled once per frame: Gaussian noise about each level's mean, and now and then an outlier.

Outliers have one broad distribution, whatever the state: a Cauchy distribution in each channel. Inside, the signal is
in units of its own spread, about its median.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import call_compiled, padded
from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._engine.ensembles import simulate
from rfssa_core._numerics import dual, forward, gradients

from .base import LOG_AXIS, Axis, Candidate, FrameObservation, Parameter, TraceStart, Variables
from .first_guess import Guess, guess_levels, quantiles
from .passes import Steps, Weights
from .record import IN_ORDER, Filtered, Record, Weigher

_OUTLIERS = "signal.wild"  # This parameter is the share of outliers.
_OUTLIER_LIMITS = (1e-7, 0.3)
_MANY_OUTLIERS = 0.1

_SEARCH_RANGE = 5  # A level's parameter may move this far from its first guess, on its axis.
_CORRELATION_AXIS = Axis(np.arctanh, np.tanh, "between −1 and 1")

# If a level's mean stay is under this many frames, the frames that straddle a switch bias the rates. That is ignored
# for a state that makes less than a share of all the switches.
_FEWEST_FRAMES_PER_STAY = 4
_NEGLIGIBLE_SWITCHES = 0.02

# If the levels lie this many deviations apart, and outliers are this rare, the frames as good as show the states.
_CLEAR_SEPARATION = 4
_FEW_OUTLIERS = 0.01

# The timing is tested for at most so many levels, each of which is entered at least this often.
_MOST_LEVELS_TIMED = 3
_FEWEST_VISITS = 50
_RECENT_STAYS = 5  # Switches count as recent for about this many stays.


class Emissions(NamedTuple):
    """The chain from frame to frame, and what each phase emits."""

    steps: Steps
    level: Integers  # This is the level of each phase.
    means: Floats  # This is [level, channel].
    covariances: Floats  # This is [level, channel, channel].
    outlier_share: float

    def roots(self) -> Floats:
        """Return the Cholesky factors of the covariances."""
        return np.linalg.cholesky(dual.value_of(self.covariances))


class SignalObservation(FrameObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        self._levels = request.levels or []
        self._level_of_state = _level_of_each_state(scheme, self._levels)
        self._signal = Signal(self.data.traces, len(self._levels))
        self.records = {None: self._signal}
        guess = guess_levels(self._signal.recorded(), len(self._levels))
        self._switches_per_frame = guess.switches_per_frame
        self.parameters = self._own_parameters(guess)

    @staticmethod
    def accepts(data: Data, request: Request) -> bool:
        return isinstance(data, Traces) and bool(data.frame) and bool(request.levels)

    @staticmethod
    def may_be_negative(parameter: str) -> bool:
        return bool(re.match(r"level\d+\.(mean|correlation)", parameter))

    def chain(self, model: Candidate, level: Level) -> Emissions:
        matrices = self.scheme.matrices(model.values, model.size)
        steps = Steps(matrices.stationary(), matrices.after(self.frame), np.eye(matrices.one.size)[None], matrices.one)
        signal = self._signal
        shape = signal.n_levels, signal.n_channels
        each_channel = list(np.ndindex(shape))
        means = dual.stack([model.values[self._name(k, "mean", c)] for k, c in each_channel]).reshape(*shape)
        deviations = dual.stack([model.values[self._name(k, "sd", c)] for k, c in each_channel]).reshape(*shape)
        deviations = deviations / signal.spread
        correlations = []
        for k, c, d in np.ndindex(*shape, signal.n_channels):
            correlations.append(1.0 if c == d else model.values[self._name(k, "correlation", *sorted((c, d)))])
        return Emissions(
            steps=steps,
            level=self._level_of_state[matrices.state],
            means=(means - signal.centre) / signal.spread,
            covariances=deviations[:, :, None] * deviations[:, None, :] * dual.stack(correlations).reshape(*shape, -1),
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

    def _own_parameters(self, guess: Guess) -> dict[str, Parameter]:
        def around(start: float, axis: Axis, unit: str = "") -> Parameter:
            position = axis.position(start)
            return Parameter(float(start), (position - _SEARCH_RANGE, position + _SEARCH_RANGE), axis, unit)

        channels = range(self._signal.n_channels)
        units = [f"of channel {name}" for name in self.data.channels]
        means = self._signal.centre + self._signal.spread * guess.means
        deviations = self._signal.spread * guess.deviations
        parameters = {}
        for k in range(len(self._levels)):
            for c in channels:
                axis = _linear_axis(self._signal.centre[c], self._signal.spread[c])
                parameters[self._name(k, "mean", c)] = around(means[k, c], axis, units[c])
            for c in channels:
                parameters[self._name(k, "sd", c)] = around(deviations[k, c], LOG_AXIS, units[c])
            for c, d in itertools.combinations(channels, 2):
                parameters[self._name(k, "correlation", c, d)] = around(0.0, _CORRELATION_AXIS)
        fewest, most = np.log(_OUTLIER_LIMITS)
        outlier_share = min(guess.outlier_share, _MANY_OUTLIERS)
        parameters[_OUTLIERS] = Parameter(outlier_share, (fewest, most), may_vanish=True)
        return parameters

    def _switches_and_occupancy(self, model: Candidate) -> tuple[Floats, Floats]:
        """Return, for each state, the switches of level per frame that start from it, and its share of the time."""
        matrices = self.scheme.matrices(model.values, model.size)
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
        self._has_gaps = bool(self._missing.any())
        in_order = np.sort(raw.T)[:, : self.count - np.count_nonzero(self._missing)]  # NaN is sorted last.
        low, self.centre, high = quantiles(in_order, [0.05, 0.5, 0.95])
        if not np.all(high > low):
            raise ValueError("a channel of the signal hardly varies, so it has no noise to fit; choose another column")
        self.spread = high - low
        # The clipping keeps squares and products of these within a double's range.
        self.x = np.where(self._missing[:, None], 0, (raw - self.centre) / self.spread).clip(-1e30, 1e30)
        self._outlier_density = np.prod(1 / (np.pi * (1 + self.x**2)), axis=1).clip(1e-120)
        self._columns = padded(np.vstack([self.x.T, self._outlier_density]))
        self._log_scale = np.where(self._missing, 0, -np.log(self.spread).sum())

    def recorded(self) -> Floats:
        """Return ``x`` without the missing frames."""
        return self.x[~self._missing] if self._has_gaps else self.x

    def draw(self, chain: Emissions, levels: Integers, rng: np.random.Generator) -> Floats:
        """Draw a signal for frames at these levels."""
        shape = len(levels), self.n_channels
        x = chain.means[levels] + np.einsum("icd,id->ic", chain.roots()[levels], rng.normal(size=shape))
        is_outlier = rng.random((len(levels), 1)) < chain.outlier_share
        return self.centre + self.spread * np.where(is_outlier, rng.standard_cauchy(shape), x)

    def steps(self, chain: Emissions) -> Steps:
        return chain.steps

    def weigher(self, chain: Emissions) -> Weigher:
        # This table has the layout that ``forward.gaussians`` describes.
        outlier_share = float(dual.value_of(chain.outlier_share))
        slopes = np.linalg.inv(chain.roots())
        peaks = np.log((1 - outlier_share) * np.linalg.det(slopes)) - self.n_channels / 2 * math.log(2 * math.pi)
        offsets = -slopes @ dual.value_of(chain.means)[:, :, None]
        table = np.column_stack([peaks, np.concatenate([offsets, slopes], axis=2).reshape(self.n_levels, -1)])
        work = np.empty(8 * self.n_levels)

        def weigh(i: int, room: Numbers) -> Weights:
            part = self.parts[i]
            out = room[: self._columns.shape[1] - part.start]
            call_compiled(forward.gaussians, self._columns, part.start, table, outlier_share, chain.level, work, out)
            densities = room[: part.stop - part.start]
            if self._has_gaps:
                densities[self._missing[part]] = 1
            return Weights(densities, IN_ORDER[: len(densities)], self._log_scale[part])

        return weigh

    def weight_sums(self, chain: Emissions, chunk: int, weights: Weights, occupancy: Numbers) -> Floats:
        """Return the sums of ``gradients.gaussian_moments`` in a row, and after them the number of outliers."""
        part = self.parts[chunk]
        if self._has_gaps:
            occupancy[self._missing[part]] = 0
        share = float(dual.value_of(chain.outlier_share))
        sums = np.empty((self.n_channels + 1) ** 2 * occupancy.shape[1] + 1)
        given = self._columns, part.start, share, weights.table, occupancy, sums
        sums[-1] = call_compiled(gradients.gaussian_moments, *given)
        return sums

    def weight_slopes(self, chain: Emissions, sums: Numbers) -> Floats | float:
        by_phase = sums[:-1].reshape(self.n_channels + 1, self.n_channels + 1, -1)[:, :, : chain.level.size]
        moments = (by_phase @ np.eye(self.n_levels)[chain.level]).transpose(2, 0, 1)
        frames = moments[:, :1, :1]
        means = dual.value_of(chain.means)[:, :, None]
        covariances = dual.value_of(chain.covariances)
        precisions = np.linalg.inv(covariances)
        residuals = moments[:, 1:, :1] - frames * means
        scatter = moments[:, 1:, 1:] - moments[:, 1:, :1] * means.mT - means * residuals.mT
        share = dual.value_of(chain.outlier_share)
        by_share = sums[-1:] / (share or 1) - frames.sum() / (1 - share)

        slopes = dual.slopes_through(chain.means, precisions @ residuals)
        slopes += dual.slopes_through(chain.covariances, precisions @ (scatter - frames * covariances) @ precisions / 2)
        return slopes + dual.slopes_through(chain.outlier_share, by_share)

    def shows_states(self, chain: Emissions) -> bool:
        if chain.level.size > self.n_levels or self._missing.mean() > _FEW_OUTLIERS:
            return False
        means = dual.value_of(chain.means)
        distances = np.linalg.norm(np.linalg.inv(chain.roots()) @ (means.T - means[:, :, None]), axis=1)
        if np.count_nonzero(distances < _CLEAR_SEPARATION) > self.n_levels or chain.outlier_share > _FEW_OUTLIERS:
            return False
        return bool(dual.value_of(chain.steps.enter).diagonal().min() >= 1 - 1 / _FEWEST_FRAMES_PER_STAY)

    def information(self, chain: Emissions) -> Floats | None:
        if chain.level.size > self.n_levels:
            return None
        whitening = np.linalg.inv(chain.roots())
        # The information is the sum of the squares of these terms' slopes.
        frames = self.count * dual.value_of(chain.steps.start).clip(0)
        whitening_of_frames = np.sqrt(frames[chain.level.argsort(), None, None]) * whitening
        terms = [
            2 * np.sqrt(frames[:, None] * np.maximum(chain.steps.enter, 0.0)),
            whitening_of_frames @ chain.means[:, :, None],
            whitening_of_frames @ chain.covariances @ whitening.mT / math.sqrt(2),
            2 * np.sqrt(self.count * chain.outlier_share),
        ]
        slopes = np.hstack([term.ravel().slopes for term in terms if isinstance(term, dual.Dual)])
        return slopes @ slopes.T

    def survivals(self, chain: Emissions, chunks: Iterable[Filtered], rng: np.random.Generator) -> Floats:
        """Return them along the line from the first level to the last.

        Each frame is drawn to be an outlier with its posterior probability, and then gets a uniform number.
        """
        from scipy.special import ndtr

        line = chain.means[-1] - chain.means[0] if self.n_levels > 1 else np.ones(self.n_channels)
        line *= np.sign(line[0])
        means = chain.means @ line
        deviations = np.linalg.norm(line @ chain.roots(), axis=1)
        found = []
        for each in chunks:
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
