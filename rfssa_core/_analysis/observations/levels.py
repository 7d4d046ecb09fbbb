"""Levels: the groups of states that an instrument cannot tell apart, and the switches between them."""

from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base.arrays import Floats, Integers

# If a level's mean stay is under this many frames, the frames that straddle a switch bias the rates. That is ignored
# for a state that makes less than a share of all the switches.
FEWEST_FRAMES_PER_STAY = 4
_NEGLIGIBLE_SWITCHES = 0.02

# The timing is tested for at most so many levels, each of which is entered at least this often.
_MOST_LEVELS_TIMED = 3
_FEWEST_VISITS = 50
_RECENT_STAYS = 5  # Switches count as recent for about this many stays.


class Traffic(NamedTuple):
    """For each state, the switches of level per second that start from it, and its share of the time."""

    switches: Floats
    occupancy: Floats

    @classmethod
    def of(cls, matrices: Matrices, level_of_state: Integers, duration: float) -> "Traffic":
        level = level_of_state[matrices.state]
        typical = matrices.typical(duration)
        between_levels = np.where(level[:, None] != level, matrices.generator(), 0)
        switches = np.bincount(matrices.state, typical * (between_levels @ matrices.one))
        return cls(switches.astype(float), np.bincount(matrices.state, typical * matrices.one).astype(float))

    def slowness(self, measured: float) -> float:
        """Return how many times more switches per second were measured."""
        return measured / self.switches.sum() if measured and self.switches.sum() else 1.0

    def too_fast(self, scheme: Scheme, frame: float, fewest_frames: float) -> list[str]:
        """Name each state that leaves its level in fewer frames than this."""
        is_brief = self.switches * frame * fewest_frames > self.occupancy
        matters = self.switches > _NEGLIGIBLE_SWITCHES * self.switches.sum()
        notes = []
        for state in np.flatnonzero(is_brief & matters).tolist():
            frames = self.occupancy[state] / self.switches[state] / frame
            label = scheme.label(state)
            notes.append(f"the rates are too fast for the frame: {label} leaves its level in about {frames:.2g} frames")
        return notes


def level_of_each_state(scheme: Scheme, levels: list[list[str]]) -> Integers:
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


def timing_terms(before: Floats, after: Floats) -> list[Floats]:
    """Ask whether a level is left more often than predicted, depending on its age and on the switches before it.

    The arguments are each level's probability before and after each frame is seen, [frame, level]. A frame whose row
    in ``before`` is zero is left out.
    """
    from scipy.signal import lfilter

    frames = np.arange(len(before))
    level = np.where(before.any(axis=1), before.argmax(axis=1), -1)
    surprise = before[frames, level] - after[frames, level] / after.sum(axis=1)
    switched = np.diff(level, prepend=-1) != 0
    log_age = np.log1p(frames - np.maximum.accumulate(np.where(switched, frames, 0)))
    recent_switches = lfilter([1], [1, switched.mean() / _RECENT_STAYS - 1], switched)

    common = [k for k in range(before.shape[1]) if np.sum(switched & (level == k)) >= _FEWEST_VISITS]
    terms = []
    for k in common[:_MOST_LEVELS_TIMED]:
        for history in (log_age, recent_switches):
            term = np.where(level == k, surprise, 0) * (history - history[level == k].mean())
            terms.append(term / (term.std() or 1))
    return terms
