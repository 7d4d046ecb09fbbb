"""Blur: a frame averages the signal over its length.

The frame is cut into equal steps. Each step counts half for the level in which it starts, and half for the one in which
it ends. The chain carries how many half steps each level has had, and every such *mixture* is a component of the frame.
"""

import itertools
import math

import numpy as np

from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import linear_algebra

_MOST_MIXTURES = 48  # Each costs an exponential per frame, so schemes with many levels get fewer steps.


class Blur:
    """``shares`` is [mixture, level], and ``pure`` gives the mixture that is all one level.

    With 0 ``steps``, a frame shows the level at its start.
    """

    def __init__(self, n_levels: int, most_steps: int) -> None:
        suitable = [m for m in range(1, most_steps + 1) if math.comb(2 * m + n_levels - 1, 2 * m) <= _MOST_MIXTURES]
        if most_steps and not suitable:
            raise ValueError(f"blur within a frame can be allowed for with up to 9 levels, and there are {n_levels}")
        self.steps = max(suitable, default=0)
        halves = max(2 * self.steps, 1)
        # Entry h of this list holds the mixtures of h half steps. Each is a sorted tuple of their levels.
        mixtures = [list(itertools.combinations_with_replacement(range(n_levels), h)) for h in range(halves + 1)]
        self._earlier = [_one_less(*pair, n_levels) for pair in itertools.pairwise(mixtures)]
        self.shares = np.array([np.bincount(mixture, minlength=n_levels) for mixture in mixtures[-1]]) / halves
        self.pure = self.shares.argmax(axis=0)

    def moves(self, generators: Floats, level: Integers, frame: float) -> Floats:
        """Return the probability of each mixture and end, from each start: [group, start, mixture, end].

        ``generators`` is a stack of them, whose rows all lie in these levels.
        """
        return self._paths(linear_algebra.expm(generators * (frame / max(self.steps, 1))), level)

    def possible(self, level: Integers) -> Floats:
        """Return an array [start, mixture, end] that is positive wherever a move can be."""
        return self._paths(np.ones((1, level.size, level.size)), level)[0]

    def _paths(self, step: Floats, level: Integers) -> Floats:
        groups, size, _ = step.shape
        paths = np.tile(np.eye(size), (groups, 1, 1))  # The last axis runs over mixtures and, within them, over ends.
        for half, earlier in enumerate(self._earlier):
            origin = earlier[:, level]
            paths = paths[:, :, (origin.clip(0) * size + np.arange(size)).ravel()] * (origin >= 0).ravel()
            if half % 2 == 0:
                paths = (paths.reshape(groups, -1, size) @ step).reshape(groups, size, -1)
        return paths.reshape(groups, size, -1, size)


def bridging(shares: Floats, steps: Floats, means: Floats) -> Floats:
    """Return the covariance that a switch adds to each component, as it may come at any moment within its step.

    ``shares`` is [component, look], ``steps`` is the number in each one's frame, and ``means`` is [look, channel].
    """
    is_present = shares > 0
    switches = np.maximum(is_present.sum(axis=1) - 1, 1)
    pairs = (is_present[:, :, None] & is_present[:, None, :]).reshape(len(shares), -1)
    gaps = (means[:, None] - means[None]).reshape(pairs.shape[1], -1)
    squares = (gaps[:, :, None] * gaps[:, None, :]).reshape(pairs.shape[1], -1)
    weights = pairs / (2 * switches * 12 * steps**2)[:, None]
    return (weights @ squares).reshape(len(shares), means.shape[1], means.shape[1])


def _one_less(shorter: list[tuple[int, ...]], longer: list[tuple[int, ...]], n_levels: int) -> Integers:
    """Return the number of each longer mixture without one half step of each level, or −1 if it has none."""
    numbers = {mixture: i for i, mixture in enumerate(longer)}
    earlier = np.full((len(longer), n_levels), -1)
    for (i, mixture), level in itertools.product(enumerate(shorter), range(n_levels)):
        earlier[numbers[tuple(sorted((*mixture, level)))], level] = i
    return earlier
