"""The scheme, the dyes and the blur together, as one sparse chain from frame to frame.

A *phase* is a condition of the dyes with a row of the scheme's matrices. A bleached condition is a single phase, since
the molecule's state no longer matters. The *components* are the mixtures of the levels, and then the unlit looks.
Without blur, a frame in which the condition changes has the look that it started with. With blur, it is half of that
look and half of the next, and these are the last components. Otherwise the edge of a blink could pass for a level.
"""

from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import dual

from .blur import Blur
from .photophysics import Photophysics


class Layout(NamedTuple):
    """What does not depend on the parameters. The links are in the order of their sources."""

    source: Integers
    target: Integers
    component: Integers
    condition: Integers  # This is that of each phase.
    row: Integers  # This is that of each phase, or −1 if it is bleached.
    n_components: int


class FrameChain(NamedTuple):
    layout: Layout
    start: Floats  # This is the probability of each phase.
    chances: Floats  # This is the probability of each link.


class _Recipe(NamedTuple):
    """Each link's probability is an entry of the dyes' matrix, times one of the scheme's moves."""

    layout: Layout
    of_dyes: Integers
    of_scheme: Integers


class ChainBuilder:
    """``shares`` is [component, look], where the looks are the levels and then the unlit ones.

    ``pure`` gives the component that is all one look, and ``steps`` says into how many steps each one's frame is cut.
    """

    def __init__(self, blur: Blur, dyes: Photophysics, level_of_state: Integers, frame: float) -> None:
        self._blur = blur
        self._dyes = dyes
        self._level_of_state = level_of_state
        self._frame = frame
        self._recipes: dict[bytes, _Recipe] = {}

        n_mixtures, self._n_levels = blur.shares.shape
        looks = np.eye(self._n_levels + len(dyes.looks))
        shares = [*(blur.shares @ looks[: self._n_levels]), *looks[self._n_levels :]]
        self.pure = np.append(blur.pure, np.arange(n_mixtures, len(shares)))
        self._between = np.repeat(self.pure[:, None], len(looks), axis=1)  # This is for a change from look to look.
        if blur.steps:
            for unlit in range(self._n_levels, len(looks)):
                for other in range(unlit):
                    self._between[unlit, other] = self._between[other, unlit] = len(shares)
                    shares.append((looks[unlit] + looks[other]) / 2)
        self.shares = np.array(shares)
        self.steps = np.where(np.arange(len(shares)) < n_mixtures, max(blur.steps, 1), 1.0)

    def build(self, matrices: Matrices, values: Values) -> FrameChain:
        # A static rate never changes, so each of its values has a block of the generator to itself.
        size = matrices.one.size
        rows = np.arange(size)[None]
        if matrices.group is not None:
            rows = np.argsort(matrices.group, kind="stable").reshape(matrices.group.max() + 1, -1)
        level = self._level_of_state[matrices.state[rows[0]]]
        key = matrices.state.tobytes()
        if key not in self._recipes:
            self._recipes[key] = self._lay_out(rows, level)
        layout, of_dyes, of_scheme = self._recipes[key]

        generator = matrices.generator() * (matrices.one[None, :] / matrices.one[:, None])  # Its rows now sum to 0.
        blurred = self._blur.moves(generator[rows[:, :, None], rows[:, None, :]], level, self._frame)
        moves = dual.concatenate([blurred.ravel(), blurred.sum(axis=2).ravel(), np.ones(1)])
        chances = self._dyes.transitions(values).ravel()[of_dyes] * moves[of_scheme]
        by_row = dual.concatenate([matrices.start() * matrices.one, np.ones(1)])
        return FrameChain(layout, by_row[layout.row] * self._dyes.start[layout.condition], chances)

    def _looks(self, condition: int, level: Integers) -> Integers:
        """Return the look of rows at these levels, in one condition of the dyes."""
        look = self._dyes.conditions[condition].look
        return level if look is None else np.full(level.size, self._n_levels + self._dyes.looks.index(look))

    def _lay_out(self, rows: Integers, level: Integers) -> _Recipe:
        """``rows`` is [group, row within it], and ``level`` is that of each row within a group."""
        conditions = self._dyes.conditions
        n_mixtures = len(self._blur.shares)
        rows_of_phases = [np.array([-1]) if each.is_bleached else np.arange(rows.size) for each in conditions]
        first_phase = np.cumsum([0, *map(len, rows_of_phases)])
        # These are the positions in the vector of moves that ``build`` makes.
        blurred = np.arange(rows.size * n_mixtures * level.size).reshape(*rows.shape, n_mixtures, level.size)
        plain = blurred.size + np.arange(rows.size * level.size).reshape(*rows.shape, level.size)
        certain = blurred.size + plain.size

        pieces = []
        links: tuple[Integers | int, ...]
        for old, new in self._dyes.possible():
            between = self._between[np.ix_(self._looks(old, level), self._looks(new, level))]
            if old == new == 0:
                start, mixture, end = np.nonzero(self._blur.possible(level))
                links = rows[:, start], rows[:, end], mixture, blurred[:, start, mixture, end]
            elif conditions[old].is_bleached:
                links = 0, 0, between[0, 0], certain
            elif conditions[new].is_bleached:
                links = rows, 0, between[:, 0], certain
            else:
                links = rows[:, :, None], rows[:, None, :], between, plain
            source, target, component, move = links
            columns = first_phase[old] + source, first_phase[new] + target, component, old * len(conditions) + new, move
            pieces.append(np.reshape(np.broadcast_arrays(*columns), (len(columns), -1)))
        table = np.hstack(pieces)
        source, target, component, of_dyes, of_scheme = table[:, np.lexsort((table[2], table[1], table[0]))]

        condition = np.repeat(np.arange(len(conditions)), np.diff(first_phase))
        n_components = len(self.shares)
        layout = Layout(source, target, component, condition, np.concatenate(rows_of_phases), n_components)
        return _Recipe(layout, of_dyes, of_scheme)
