"""The likelihood of traces that each have effects of their own, such as a gain and an offset.

A trace's effects are integrated out by Laplace's method, about their likeliest values. The width of that peak comes
from Fisher's information. It is held while a search climbs, and measured again by ``recalibrate``.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations import levels
from rfssa_core._analysis.observations.likelihood import Likelihood
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import dual
from rfssa_core._numerics.trace_lanes import LANES

from .batches import Batch, Passes, Segment, in_batches
from .effects import Climber, MoleculeModel, Position, merged
from .emission import Emission

_EXPLORING_PASSES = 3  # After so many passes from another start, it is clear whether that leads higher.
_FARTHEST_SHIFT = 8  # A start that lies more standard deviations of the population away is not worth trying.

# A trace is poor if its log-likelihood per frame is this far below the median. Up to a share of the traces then get so
# many more starts, which are spread this many times as widely as the population.
_POOR_PER_FRAME = 0.15
_MOST_POOR = 0.05
_TRIES = 16
_BOLDNESS = 1.4

# A chunk holds at least so many traces and frames, so that a pilot sample of a few chunks shows the population.
_TRACES_PER_CHUNK = 32
_FRAMES_PER_CHUNK = 30_000


class Decoded(NamedTuple):
    """The posterior probabilities in one trace."""

    phases: Floats  # This is [frame, phase], at the start of each frame.
    components: Floats  # This is [frame, component].


class _Filtered(NamedTuple):
    """The start of one trace, after the forward algorithm."""

    trace: int
    effects: Floats
    predicted: Floats  # This is the probability of each component, given the frames before.
    weights: Floats
    as_outlier: Floats  # This is the share of each frame's density that comes from its being an outlier.
    densities: Floats


class MoleculeRecord(Likelihood[MoleculeModel]):
    """``traces`` are [frame, channel]. ``effects`` starts as a guess, and holds the fit's once that has finished."""

    noun = "frames"
    most_tested = 100_000  # Switches are far fewer than frames.

    def __init__(self, traces: Sequence[Floats], emission: Emission, guess: Floats, varying: Integers) -> None:
        super().__init__([len(trace) for trace in traces])
        self.traces = traces
        self.emission = emission
        self.is_iterated = bool(varying.size)
        self._is_varying = np.isin(np.arange(emission.n_effects), varying)
        self._guess = guess * self._is_varying
        self.effects = self._guess
        self._batches = in_batches(traces, emission)
        self._log_scale = emission.log_scale * sum(np.count_nonzero(~np.isnan(trace[:, 0])) for trace in traces)
        # Every evaluation starts from the best position so far, so that its result hardly depends on the others.
        self._anchor: Position | None = None
        self._best = -math.inf
        self._information = np.zeros(0)
        self._is_resumed = False
        self._drawn: dict[int, Floats] = {}
        self._chunk = max(_TRACES_PER_CHUNK, math.ceil(_FRAMES_PER_CHUNK * len(traces) / self.count))
        edges = [*self.ends[: -1 : self._chunk], self.count]
        self.parts = [slice(first, last) for first, last in itertools.pairwise(edges)]
        self._pilots: dict[int, MoleculeRecord] = {}

    def log_likelihood(self, chain: MoleculeModel, stride: int = 1) -> float:
        return self.log_likelihood_and_slopes(chain, stride)[0]

    def log_likelihood_and_slopes(self, chain: MoleculeModel, stride: int = 1) -> tuple[float, Floats | float]:
        if stride > 1:
            return self._pilot(stride).log_likelihood_and_slopes(chain)
        plain = _plain(chain)
        climber = Climber(plain, self.emission, self._batches)
        if self._anchor is None:
            self._settle(plain, climber, [self.effects] if self._is_resumed else [self.effects, 0 * self.effects])
        if self._anchor is None:
            return -math.inf, 0.0
        position, last_step = climber.climb(climber.predicted(self._anchor))
        sums = position.sums
        effects = position.effects + last_step.change

        scaled = self._information * np.outer(plain.spreads, plain.spreads) + np.eye(plain.spreads.size)
        value = np.sum(position.height + last_step.gain() - np.linalg.slogdet(scaled)[1] / 2) + self._log_scale
        value -= dual.value_of(chain.penalty)
        if not math.isfinite(value):
            return -math.inf, 0.0
        if value > self._best:
            self._best = value
            self._anchor = position

        narrowing = 1 - np.linalg.inv(scaled).diagonal(axis1=1, axis2=2)
        by_spread = (np.square(effects[:, plain.varying] / plain.spreads) - narrowing).sum(axis=0) / plain.spreads
        slopes = self.emission.slopes(chain.looks, effects, sums.features)
        slopes += dual.slopes_through(chain.spreads, by_spread)
        slopes -= dual.slopes_through(chain.penalty, np.ones(1))
        slopes += dual.slopes_through(chain.chain.start, sums.by_start.sum(axis=0))
        slopes += dual.slopes_through(chain.chain.chances, sums.by_chance.sum(axis=0))
        return float(value), slopes + dual.slopes_through(chain.looks.outlier_share, sums.by_outlier_share.sum())

    def recalibrate(self, chain: MoleculeModel) -> None:
        """Also try each trace with one level taken for its neighbour, as may suit one that seldom switches."""
        climber = Climber(chain, self.emission, self._batches)
        current = self.effects if self._anchor is None else climber.predicted(self._anchor)
        starts = [current, self._guess, 0 * current]
        for one, other in itertools.pairwise(chain.looks.means[chain.levels]):
            for shift in self.emission.shifts(one, other):
                is_allowed = not np.any(shift[~self._is_varying])
                if is_allowed and np.linalg.norm(shift[chain.varying] / chain.spreads) < _FARTHEST_SHIFT:
                    starts += [current + shift, current - shift]
        self._settle(chain, climber, starts + self._for_poor_traces(chain, current))

    def own_parameters(self) -> list[list[float]]:
        return self.effects.tolist()

    def resume(self, own_parameters: list[list[float]]) -> None:
        effects = np.array(own_parameters, dtype=float)
        if effects.shape != self._guess.shape or not np.all(np.abs(effects) < 1e3 * self._is_varying + 1e-300):
            raise ValueError("it is damaged: the gains and offsets of its molecules do not suit its traces")
        if not np.array_equal(effects, self.effects):
            self.effects = effects
            self._anchor = None
            self._drawn.clear()
        self._is_resumed = True

    def uniforms(self, chain: MoleculeModel, rng: np.random.Generator, count: int | None = None) -> Floats:
        found = []
        for each in self._sample(chain, count):
            frames = self.traces[each.trace][: len(each.densities)]
            for_outlier, uniform = rng.random((2, len(frames)))
            greater = self.emission.survivals(chain.looks, each.effects, np.nan_to_num(frames), uniform)
            is_unseen = (for_outlier < each.as_outlier) | np.isnan(frames[:, 0])
            found.append(np.where(is_unseen, uniform, np.sum(each.predicted * greater, axis=1)))
        return np.concatenate(found)

    def log_densities(self, chain: MoleculeModel, count: int | None = None) -> Floats:
        return np.log(np.concatenate([each.densities for each in self._sample(chain, count, densities_only=True)]))

    def timing_terms(self, chain: MoleculeModel) -> list[Floats]:
        before = []
        after = []
        for each in self._sample(chain, None):
            before.append(each.predicted @ chain.shares)
            as_itself = (each.predicted * each.weights) @ chain.shares / each.densities[:, None]
            after.append(as_itself + each.as_outlier[:, None] * before[-1])
        predicted = np.concatenate(before)
        return levels.timing_terms(predicted * (predicted[:, -1:] < 0.5), np.concatenate(after))

    def smoothed(self, chain: MoleculeModel, traces: range) -> Floats:
        """Return the probability of each row of the scheme. They sum to that of not being bleached."""
        row = chain.chain.layout.row
        in_row = row[:, None] == np.arange(row.max() + 1)
        is_blurred = len(chain.shares) > np.count_nonzero(chain.shares == 1)
        found = []
        for each in self.decoded(chain, traces):
            rows = each.phases @ in_row
            if is_blurred:  # A frame then stands for all the time up to the next.
                next_rows = np.vstack([rows[1:], rows[-1:]])
                both = rows + next_rows
                rows = both * (rows.sum(axis=1) / both.sum(axis=1).clip(1e-300))[:, None]
            found.append(rows)
        return np.concatenate(found)

    def decoded(self, chain: MoleculeModel, traces: Sequence[int]) -> list[Decoded]:
        passes = self._passes(chain)
        found: dict[int, Decoded] = {}
        for batch in self._batches:
            lanes = np.flatnonzero(np.isin(batch.traces, traces))
            if lanes.size:
                found |= self._decode(chain, passes, batch, lanes)
        return [found[trace] for trace in traces]

    def _pilot(self, stride: int) -> "MoleculeRecord":
        """Return the record of the traces in every so many chunks."""
        if stride not in self._pilots:
            chosen = np.flatnonzero(np.arange(len(self.traces)) // self._chunk % stride == 0)
            traces = [self.traces[i] for i in chosen.tolist()]
            varying = np.flatnonzero(self._is_varying)
            self._pilots[stride] = MoleculeRecord(traces, self.emission, self._guess[chosen], varying)
        return self._pilots[stride]

    def _decode(self, model: MoleculeModel, passes: Passes, batch: Batch, lanes: Integers) -> dict[int, Decoded]:
        phases = np.empty((lanes.size, len(batch.columns), model.chain.start.size))
        components = np.empty((lanes.size, len(batch.columns), len(model.shares)))

        def keep(segment: Segment) -> None:
            phases[:, segment.frames] = segment.phases[..., lanes].transpose(2, 0, 1)
            components[:, segment.frames] = segment.components[..., lanes].transpose(2, 0, 1)

        passes.sums(batch, self.emission.coefficients(model.looks, self.effects[batch.traces]), keep)
        found = {}
        for i, trace in enumerate(batch.traces[lanes].tolist()):
            length = len(self.traces[trace])
            found[trace] = Decoded(phases[i, :length], components[i, :length])
        return found

    def _for_poor_traces(self, model: MoleculeModel, current: Floats) -> list[Floats]:
        """Try effects from all over the population, for the traces that fit far worse than most.

        Such a trace may have its looks confused, as when its own levels lie where others have a bleached acceptor.
        """
        if self._anchor is None:
            return []
        lengths = np.diff(self.ends)
        per_frame = self._anchor.height / lengths
        shortfall = np.median(per_frame) - per_frame
        worst = np.argsort(-shortfall * lengths)[: max(LANES, round(_MOST_POOR * lengths.size))]
        poor = worst[shortfall[worst] > _POOR_PER_FRAME]
        if not poor.size:
            return []
        # Each try is a copy of the poor traces, with numbers of its own.
        batches = in_batches([self.traces[i] for i in poor], self.emission)
        copies = [Batch(each.traces + i * poor.size, each.columns) for each in batches for i in range(_TRIES)]
        deviates = np.random.default_rng(0).normal(size=(_TRIES, model.varying.size))
        tries = np.zeros((_TRIES, poor.size, self.emission.n_effects))
        tries[..., model.varying] = (_BOLDNESS * model.spreads * deviates)[:, None]
        found, _ = Climber(model, self.emission, copies).climb(np.concatenate(tries), _EXPLORING_PASSES)
        best = found.height.reshape(_TRIES, -1).argmax(axis=0)
        start = current.copy()
        start[poor] = found.effects.reshape(tries.shape)[best, np.arange(poor.size)]
        return [start]

    def _settle(self, model: MoleculeModel, climber: Climber, starts: list[Floats]) -> None:
        """Anchor each trace at the highest peak that these starts lead to, and measure its width."""
        position, _ = climber.climb(starts[0])
        if self.is_iterated and len(starts) > 1:
            for start in starts[1:]:
                other, _ = climber.climb(start, _EXPLORING_PASSES)
                position = merged(position, other, other.height > position.height)
            position, _ = climber.climb(position.effects)
        if not np.isfinite(position.height).all():
            return
        information = self.emission.score(model.looks, position.effects, position.sums.features).information
        self._information = information[:, model.varying[:, None], model.varying]
        self._anchor = position
        self._best = -math.inf
        if len(starts) > 1:
            self.effects = position.effects
            self._drawn.clear()

    def _sample(self, model: MoleculeModel, count: int | None, densities_only: bool = False) -> Iterator[_Filtered]:
        """Yield traces in their order, from evenly spread batches that hold about so many frames."""
        wanted = count or self.most_tested
        batches = self._batches[:: max(round(self.count / wanted), 1)]
        longest = self.count if wanted >= self.count else wanted // min(len(self.traces), 8)
        layout = model.chain.layout
        emitting = np.zeros((layout.n_components, model.chain.start.size))
        np.add.at(emitting, (layout.component, layout.source), model.chain.chances)
        passes = self._passes(model)
        found = []
        for batch in batches:
            head = Batch(batch.traces, batch.columns[:longest])
            pieces = []
            effects = self._plausible_effects(model, passes, batch)
            for each in passes.filtered(head, self.emission.coefficients(model.looks, effects)):
                kept = 0 if densities_only else None
                pieces.append((emitting @ each.phases[:kept], each.components[:kept].copy(), each.densities.copy()))
            predicted, weights, densities = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
            as_outlier = model.looks.outlier_share * head.columns[:, -1] / densities
            for lane, trace in enumerate(batch.traces.tolist()):
                own = (
                    each[: len(self.traces[trace]), ..., lane] for each in (predicted, weights, as_outlier, densities)
                )
                found.append(_Filtered(trace, effects[lane], *own))
        yield from sorted(found, key=lambda each: each.trace)

    def _plausible_effects(self, model: MoleculeModel, passes: Passes, batch: Batch) -> Floats:
        """Draw a batch's effects from their posterior, once. The likeliest ones would leave too small residuals."""
        first = int(batch.traces[0])
        if first not in self._drawn:
            effects = self.effects[batch.traces]
            if self.is_iterated:
                sums = passes.sums(batch, self.emission.coefficients(model.looks, effects))
                information = self.emission.score(model.looks, effects, sums.features).information
                precision = information[:, model.varying[:, None], model.varying] + np.diag(model.spreads**-2.0)
                deviates = np.random.default_rng(first).normal(size=(len(effects), model.varying.size, 1))
                effects[:, model.varying] += np.linalg.solve(np.linalg.cholesky(precision).mT, deviates)[..., 0]
            self._drawn[first] = effects
        return self._drawn[first]

    def _passes(self, model: MoleculeModel) -> Passes:
        return Passes(model.chain, self.emission.pairs, model.looks.outlier_share, len(self._batches[0].columns))


def _plain(model: MoleculeModel) -> MoleculeModel:
    return model._replace(looks=model.looks.plain(), spreads=dual.value_of(model.spreads))
