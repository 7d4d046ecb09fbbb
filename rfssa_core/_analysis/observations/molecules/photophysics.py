"""The conditions of the dyes, which change independently of the molecule's state.

One dye is lit until it bleaches. Of a donor and an acceptor, either may bleach or blink. Without the donor, both
channels are dark, and without the acceptor one dye is left.
"""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.base import Parameter
from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import dual, linear_algebra

DARK = "dark"
ONE_DYE = "one_dye"

# This share of the traces is taken to start in each condition but the first, so that a molecule without an acceptor
# is not forced into a level. Its value hardly matters, since a trace soon shows its condition.
_STARTS_UNLIT = 0.01

# A rate starts at the first of these numbers of events per trace. It may fall to the second in the whole record.
_GUESSED_EVENTS = 0.5
_FEWEST_EVENTS = 1e-3
_GUESSED_BLINK_FRAMES = 10


class Condition(NamedTuple):
    name: str
    look: str | None  # A lit molecule has the look of its level.
    is_bleached: bool  # If so, the molecule's state will never be seen again.


_CONDITIONS = [
    Condition("lit", None, False),
    Condition("bleached", DARK, True),
    Condition("one dye bleached", ONE_DYE, True),
    Condition("one dye bleached, one blinking", DARK, True),
    Condition("blinking", DARK, False),
    Condition("one dye blinking", ONE_DYE, False),
]
_STEPS = [
    (0, 1, "bleaching.rate"),
    (0, 2, "bleaching.one_dye_rate"),
    (2, 1, "bleaching.last_dye_rate"),
    (0, 4, "blinking.rate"),
    (4, 0, "blinking.return_rate"),
    (2, 3, "blinking.rate"),
    (3, 2, "blinking.return_rate"),
    (0, 5, "blinking.one_dye_rate"),
    (5, 0, "blinking.one_dye_return_rate"),
]


class Photophysics:
    """``looks`` names those that the unlit ``conditions`` have. ``start`` is the distribution over the conditions."""

    def __init__(self, bleaches: bool, n_channels: int, frame: float) -> None:
        count = 1
        if bleaches:
            count = len(_CONDITIONS) if n_channels == 2 else 2
        self.conditions = _CONDITIONS[:count]
        self.looks = list(dict.fromkeys(each.look for each in self.conditions if each.look))
        self.start = np.append(1 - (count - 1) * _STARTS_UNLIT, np.full(count - 1, _STARTS_UNLIT))
        self._steps = [step for step in _STEPS if max(step[:2]) < count]
        self._frame = frame

    def parameters(self, duration: float, n_traces: int) -> dict[str, Parameter]:
        """Return the rates, for traces of this typical duration."""
        fastest = -math.log(self._frame)
        parameters = {}
        for _, _, name in self._steps:
            if "return" in name:  # A blink that outlasts a trace is bleaching.
                start = max(1 / (_GUESSED_BLINK_FRAMES * self._frame), 1 / duration)
                slowest = 0.5 / duration
            else:
                start = _GUESSED_EVENTS / duration
                slowest = _FEWEST_EVENTS / (duration * n_traces)
            parameters[name] = Parameter(start, (math.log(slowest), fastest), unit="1/s", may_vanish=True)
        return parameters

    def transitions(self, values: Values) -> Floats:
        """Return the matrix over one frame."""
        count = len(self.conditions)
        if count == 1:
            return np.ones((1, 1))
        patterns = np.zeros((len(self._steps), count, count))
        for pattern, (source, target, _) in zip(patterns, self._steps, strict=True):
            pattern[source, [source, target]] = -1, 1
        rates = dual.stack([values[name] for _, _, name in self._steps])
        return linear_algebra.expm((rates @ patterns.reshape(len(patterns), -1)).reshape(count, count) * self._frame)

    def possible(self) -> list[tuple[int, int]]:
        """Return the pairs of conditions of which the second can follow the first."""
        links = np.eye(len(self.conditions))
        for source, target, _ in self._steps:
            links[source, target] = 1
        return [(source, target) for source, target in np.argwhere(np.linalg.matrix_power(links, len(links))).tolist()]

    def draw(self, values: Values, n_frames: int, rng: np.random.Generator) -> Integers:
        """Return the condition in each frame of a trace."""
        transitions = self.transitions(values).clip(0)
        conditions = np.empty(n_frames, dtype=int)
        condition = rng.choice(self.start.size, p=self.start)
        frame = 0
        while frame < n_frames:
            ways_out = transitions[condition] * (np.arange(self.start.size) != condition)
            leaving = ways_out.sum()
            stay = int(rng.geometric(min(leaving, 1))) if leaving > 1e-15 else n_frames
            conditions[frame : frame + stay] = condition
            frame += stay
            if frame < n_frames:
                condition = rng.choice(self.start.size, p=ways_out / leaving)
        return conditions
