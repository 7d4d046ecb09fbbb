"""Find the likeliest effects of every trace, such as its gain and offset, for one model.

The effects come from normal populations. Each trace climbs to the maximum of its posterior by Fisher scoring, with the
information that it would have if its states were seen. That is a step of EM, so it is lengthened by what the last step
showed to be missing (Barzilai and Borwein, IMA J. Numer. Anal. 8, 141, 1988).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Booleans, Floats, Integers

from .batches import Batch, Passes, Sums
from .emission import Emission, Looks
from .frame_chain import FrameChain

_TOLERANCE = 3e-4  # The climb ends when all the traces together would gain less log-likelihood than this.
_MOST_PASSES = 25
_LONGEST_STEP = 0.7
_MOST_LENGTHENED = 5
_SHORTENED = 0.3  # A plain step that fails is tried again at this share of its length.


class MoleculeModel(NamedTuple):
    """The model in the form that the record reads."""

    chain: FrameChain
    looks: Looks
    varying: Integers  # These are the effects that differ between traces. The others are zero.
    spreads: Floats  # These are their standard deviations.
    levels: Integers  # These are the components that are all one level.
    shares: Floats  # This is [component, level], with a last level for the unlit components.
    penalty: float  # This is taken off the log-likelihood, to keep the unlit looks apart from the levels.


class Position(NamedTuple):
    """Where each trace stands."""

    effects: Floats
    height: Floats  # This is the logarithm of the posterior, without the prior's constant.
    sums: Sums


class Step(NamedTuple):
    change: Floats
    pull: Floats  # This is the slope of the height.

    def gain(self) -> Floats:
        return (self.change * self.pull).sum(axis=1) / 2


class Climber:
    """``model`` holds no dual numbers but in its chain."""

    def __init__(self, model: MoleculeModel, emission: Emission, batches: Sequence[Batch]) -> None:
        self._model = model
        self._emission = emission
        self._batches = batches
        self._passes = Passes(model.chain, emission.pairs, model.looks.outlier_share, len(batches[0].columns))

    def step(self, effects: Floats, features: Floats) -> Step:
        """Return the next step, if the frames were shared among the components as in these sums."""
        varying = self._model.varying
        change = np.zeros_like(effects)
        pull = np.zeros_like(effects)
        if varying.size:
            score = self._emission.score(self._model.looks, effects, features)
            precision = self._model.spreads**-2.0
            pull[:, varying] = score.slopes[:, varying] - effects[:, varying] * precision
            curvature = score.information[:, varying[:, None], varying] + np.diag(precision)
            change[:, varying] = np.linalg.solve(curvature, pull[:, varying, None])[..., 0]
        return Step(change / np.maximum(np.abs(change).max(axis=1, keepdims=True) / _LONGEST_STEP, 1), pull)

    def predicted(self, earlier: Position) -> Floats:
        """Return the effects that suit this model, if the states stay as they were under another."""
        effects = earlier.effects
        for _ in range(2):
            effects = effects + self.step(effects, earlier.sums.features).change
        return effects

    def climb(self, effects: Floats, most_passes: int = _MOST_PASSES) -> tuple[Position, Step]:
        """Return where the traces end, and the step that was too small to go on for."""
        position = self._at(effects, np.ones(len(effects), dtype=bool), None)
        step = self.step(position.effects, position.sums.features)
        lengths = np.ones(len(effects))
        for _ in range(most_passes - 1):
            gains = step.gain() * np.minimum(lengths, 1)
            if not gains.sum() > _TOLERANCE:
                break
            is_moving = gains > _TOLERANCE / gains.size
            trial = self._at(position.effects + (lengths * is_moving)[:, None] * step.change, is_moving, position)
            is_better = is_moving & (trial.height >= position.height)
            position = merged(position, trial, is_better)
            before = step
            step = self.step(position.effects, position.sums.features)
            left = (before.change * step.pull).sum(axis=1) / (2 * before.gain() + 1e-300)
            lengthened = (lengths / np.maximum(1 - left, 1e-3)).clip(1, _MOST_LENGTHENED)
            retried = np.where(lengths > 1, 1, _SHORTENED * lengths)
            lengths = np.select([is_better, is_moving], [lengthened, retried], lengths)
        return position, step

    def _at(self, effects: Floats, wanted: Booleans, earlier: Position | None) -> Position:
        """Pass over the batches that hold a wanted trace. The others keep their earlier sums."""
        coefficients = self._emission.coefficients(self._model.looks, effects)
        sums = None if earlier is None else Sums(*(each.copy() for each in earlier.sums))
        for batch in self._batches:
            if not wanted[batch.traces].any():
                continue
            found = self._passes.sums(batch, coefficients[batch.traces])
            if sums is None:
                sums = Sums(*(np.empty((len(effects), *each.shape[1:])) for each in found))
            for whole, part in zip(sums, found, strict=True):
                whole[batch.traces] = part
        assert sums is not None
        scores = effects[:, self._model.varying] / self._model.spreads
        return Position(effects, sums.log_likelihood - np.square(scores).sum(axis=1) / 2, sums)


def merged(old: Position, new: Position, takes_new: Booleans) -> Position:
    def choose(first: Floats, second: Floats) -> Floats:
        return np.where(takes_new.reshape(-1, *[1] * (first.ndim - 1)), second, first)

    sums = Sums(*map(choose, old.sums, new.sums))
    return Position(choose(old.effects, new.effects), choose(old.height, new.height), sums)
