"""The forward and the backward pass over chunks of observations, for one chain.

``_numerics.forward`` and ``_numerics.gradients`` do the arithmetic, and explain phases, modes and occupancies.
"""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.compiled import call_compiled, padded
from rfssa_core._base.arrays import Booleans, Floats, Integers, Numbers
from rfssa_core._numerics import dual, forward, gradients
from rfssa_core._numerics.vectors import aligned_empty

_MOST_MODES_IN_A_REGISTER = 4


class Steps(NamedTuple):
    """An observation of kind k takes the phase's distribution through ``enter`` · diag(its weights) · ``leaves[k]``."""

    start: Floats
    enter: Numbers
    leaves: Numbers
    one: Floats
    fresh: Numbers | None = None  # If it is given, a trace's first observation has this in place of start · enter.


class Weights(NamedTuple):
    """Observation i of a chunk has the weights ``table[row[i]]`` × exp(``shift[i]``)."""

    table: Numbers
    row: Integers
    shift: Floats


class Kept(NamedTuple):
    """What the forward pass keeps of each observation in a chunk."""

    predicted: Numbers
    surprise: Floats
    restarted: Booleans


class ForwardPass:
    """``current`` is the distribution over the modes, which is carried from one chunk to the next."""

    def __init__(self, steps: Steps) -> None:
        start, enter, leaves, one, fresh = steps
        self.n_modes = enter.shape[1]
        # These three may be dual numbers. Complex modes may be far more than the phases, so there the two factors of a
        # step stay apart.
        self.fresh = start @ enter if fresh is None else fresh
        self.exits = leaves @ one
        self.is_real = dual.value_of(self.fresh).dtype == float
        self.step = leaves @ enter if self.is_real else dual.concatenate([leaves.mT, enter[None]])
        self.fits_a_register = self.is_real and self.n_modes <= _MOST_MODES_IN_A_REGISTER

        self.current, self._work, self._fresh = padded(np.array([dual.value_of(self.fresh)] * 3))
        self.padded_step = padded(dual.value_of(self.step), rows=4 if self.is_real else 1)
        self.padded_exits = padded(dual.value_of(self.exits))

    def room(self, *shape: int) -> Numbers:
        """Return an empty array with one more axis, for the modes."""
        return aligned_empty((*shape, self.current.size), self.current.dtype)

    def run(self, weights: Weights, kinds: Integers, first: Booleans, predicted: Numbers) -> tuple[float, Kept]:
        """Return a chunk's log-likelihood. If ``predicted`` has no rows, nothing is kept."""
        kept = Kept(predicted, np.empty(len(predicted)), np.empty(len(predicted), dtype=bool))
        given = self._fresh, self.padded_step, self.padded_exits, weights.table, weights.row, kinds, first, *kept
        value = call_compiled(forward.forward_few, self.current, *given) if self.fits_a_register else math.nan
        if math.isnan(value):
            value = call_compiled(forward.forward, self.current, self._work, *given)
        return value + weights.shift.sum(), kept


class BackwardPass:
    """It takes the chunks of a forward pass in reverse, and adds up the gradient."""

    def __init__(self, ahead: ForwardPass) -> None:
        self._ahead = ahead
        self._back = padded(dual.value_of(ahead.step).mT, rows=4) if ahead.is_real else ahead.padded_step
        self._is_last = True
        n_kinds = len(ahead.padded_exits)
        zeros = ahead.room(4 + n_kinds + math.prod(ahead.padded_step.shape[:2]))
        zeros.fill(0)
        self._later, self._x, self._pulled, self._by_fresh = zeros[:4]
        self._by_exits = zeros[4 : 4 + n_kinds]
        self._by_step = zeros[4 + n_kinds :].reshape(ahead.padded_step.shape)

    def run(self, weights: Weights, kinds: Integers, kept: Kept) -> Numbers:
        """Return the occupancies of a chunk, [observation, mode]. They overwrite ``kept.predicted``."""
        chunk = self._back, self._ahead.padded_exits, weights.table, weights.row, kinds, *kept, self._is_last
        sums = self._by_fresh, self._by_step, self._by_exits
        if self._ahead.fits_a_register:
            call_compiled(gradients.pull_back_few, self._later, *chunk, *sums)
        else:
            call_compiled(gradients.pull_back, self._later, self._x, self._pulled, *chunk, *sums)
        self._is_last = bool(kept.restarted[0])
        return kept.predicted

    def slopes(self) -> Floats | float:
        """Return the slopes of the log-likelihood with respect to the parameters, with the weights held."""
        ahead = self._ahead
        modes = slice(ahead.n_modes)
        through_fresh = dual.slopes_through(ahead.fresh, self._by_fresh[modes])
        through_step = dual.slopes_through(ahead.step, self._by_step[:, : ahead.step.shape[1], modes])
        through_exits = dual.slopes_through(ahead.exits, self._by_exits[:, modes])
        return through_fresh + through_step + through_exits
