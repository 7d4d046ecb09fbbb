"""An analogue signal that is sampled once per frame, with the same levels in every trace and no bleaching.

``gaussian`` describes the noise. Inside, the signal is in units of its own spread, about its median.
"""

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

from . import levels
from .base import Candidate, FrameObservation, TraceStart, Variables
from .first_guess import guess_levels
from .gaussian import OUTLIERS, GaussianLevels, outlier_density, outlier_parameter
from .levels import FEWEST_FRAMES_PER_STAY, Traffic
from .passes import Steps, Weights
from .record import IN_ORDER, Filtered, Record, Weigher

# If the levels lie this many deviations apart, and outliers are this rare, the frames as good as show the states.
_CLEAR_SEPARATION = 4
_FEW_OUTLIERS = 0.01


class Emissions(NamedTuple):
    """The chain from frame to frame, and what each phase emits."""

    steps: Steps
    level: Integers  # This is the level of each phase.
    means: Floats  # This is [level, channel].
    covariances: Floats  # This is [level, channel, channel].
    outlier_share: float
    is_stationary: bool

    def roots(self) -> Floats:
        """Return the Cholesky factors of the covariances."""
        return np.linalg.cholesky(dual.value_of(self.covariances))


class SignalObservation(FrameObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        self._levels = request.levels or []
        self._names = [f"level{k}" for k in range(len(self._levels))]
        self._level_of_state = levels.level_of_each_state(scheme, self._levels)
        frames = self.measured(range(len(self.data.traces)))
        self._noise = noise = GaussianLevels(frames, self.data.channels)
        self._signal = Signal(frames, [len(trace) for trace in self.data.traces], noise, len(self._levels))
        self.records = {None: self._signal}
        guess = guess_levels(self._signal.recorded(), len(self._levels))
        self._switches_per_frame = guess.switches_per_frame
        for name, means, deviations in zip(self._names, guess.means, guess.deviations, strict=True):
            self.parameters |= noise.parameters(name, noise.centre + noise.spread * means, noise.spread * deviations)
        self.parameters[OUTLIERS] = outlier_parameter(guess.outlier_share)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, Traces) and bool(data.frame) and bool(request.levels)

    @staticmethod
    def may_be_negative(parameter: str) -> bool:
        return bool(re.match(r"level\d+\.(mean|correlation)", parameter))

    def chain(self, model: Candidate, level: Level) -> Emissions:
        matrices = self.matrices(model)
        start = matrices.start()  # The first frame shows the state at time 0.
        return Emissions(
            steps=Steps(start, matrices.after(self.frame), np.eye(matrices.one.size)[None], matrices.one, fresh=start),
            level=self._level_of_state[matrices.state],
            means=(self._noise.means(model.values, self._names) - self._noise.centre) / self._noise.spread,
            covariances=self._noise.covariances(model.values, self._names),
            outlier_share=model.values[OUTLIERS],
            is_stationary=matrices.initial is None,
        )

    def level_of_each_state(self, model: Candidate) -> Integers:
        return self._level_of_state

    def slowness(self, model: Candidate) -> float:
        return self._traffic(model).slowness(self._switches_per_frame / self.frame)

    def doubts(self, model: Candidate) -> list[str]:
        too_fast = blur_notes(self._traffic(model), self.scheme, self.frame)
        return too_fast + self._noise.doubts(model.values, self._names)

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

    def _traffic(self, model: Candidate) -> Traffic:
        return Traffic.of(self.matrices(model), self._level_of_state, self.duration)


def blur_notes(traffic: Traffic, scheme: Scheme, frame: float) -> list[str]:
    """Name the states whose stays are too brief for a fit that takes each frame as an instant."""
    advice = "and blur within frames biases such rates; pass allow_for='blur' if the camera averages over a frame"
    return [f"{note}, {advice}" for note in traffic.too_fast(scheme, frame, FEWEST_FRAMES_PER_STAY)]


class Signal(Record[Emissions]):
    """The frames of a signal. ``x`` is [frame, channel], less ``centre`` and over ``spread``."""

    noun = "frames"
    most_tested = 100_000  # Switches are far fewer than frames.

    def __init__(self, raw: Floats, lengths: Sequence[int], scale: GaussianLevels, n_levels: int) -> None:
        super().__init__(lengths)
        self.n_levels = n_levels
        self.n_channels = raw.shape[1]
        self._missing = np.isnan(raw[:, 0])
        self._has_gaps = bool(self._missing.any())
        self.centre = scale.centre
        self.spread = scale.spread
        # The clipping keeps squares and products of these within a double's range.
        self.x = np.where(self._missing[:, None], 0, (raw - self.centre) / self.spread).clip(-1e30, 1e30)
        self._outlier_density = outlier_density(self.x)
        self._columns = padded(np.vstack([self.x.T, self._outlier_density]))
        self._log_scale = np.where(self._missing, 0, -np.log(self.spread).sum())

    def recorded(self) -> Floats:
        """Return ``x`` without the missing frames."""
        return self.x[~self._missing] if self._has_gaps else self.x

    def draw(self, chain: Emissions, level: Integers, rng: np.random.Generator) -> Floats:
        """Draw a signal for frames at these levels."""
        shape = len(level), self.n_channels
        x = chain.means[level] + np.einsum("icd,id->ic", chain.roots()[level], rng.normal(size=shape))
        is_outlier = rng.random((len(level), 1)) < chain.outlier_share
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
        return bool(dual.value_of(chain.steps.enter).diagonal().min() >= 1 - 1 / FEWEST_FRAMES_PER_STAY)

    def information(self, chain: Emissions) -> Floats | None:
        if chain.level.size > self.n_levels or not chain.is_stationary:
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
        before = []
        after = []
        for each in self.sample(chain):
            before.append(self._by_level(chain, each.predicted))
            after.append(self._by_level(chain, each.weighed()))
        return levels.timing_terms(np.concatenate(before), np.concatenate(after))

    def _by_level(self, chain: Emissions, phases: Numbers) -> Floats:
        return phases.real * chain.steps.one @ np.eye(self.n_levels)[chain.level]
