"""Fill in a scheme's generator at given values. A fit does so many times, so all that can be is worked out once.

An *edge* is a reaction out of one state. Its hazard is a fixed factor, which the state's counts give, times a factor
that varies with the parameters. A *mode* is one combination of the values of the fluctuating rates.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Booleans, Floats, Integers
from rfssa_core._model import expressions, operations
from rfssa_core._model.expressions import Node
from rfssa_core._model.reactions import Channel
from rfssa_core._numerics import dual

from . import states


class Assembled(NamedTuple):
    parts: Floats  # These are D₀, and then the part of D₁ for each observed species.
    state: Integers  # This is the number of each row's state in the scheme.
    mode: Integers  # This is the number of each row's mode.


class _Layout(NamedTuple):
    """Each term of the generator is a sign times one of the hazards or of the rates' own transitions."""

    terms: Integers
    signs: Floats
    positions: Integers
    state: Integers
    mode: Integers


class Assembler:
    """``names`` are those whose values ``assemble`` needs.

    If the record ``is_stationary``, the states that the chain leaves for good are left out.
    """

    def __init__(
        self,
        channels: list[Channel],
        observe: Sequence[str],
        counts: Mapping[str, Integers],
        targets: Integers,
        is_stationary: bool,
    ) -> None:
        self._is_stationary = is_stationary
        self._channels = channels
        self._observe = observe
        self._n_states = targets.shape[1]
        fixed, varying = zip(*(_split(channel.propensity, counts) for channel in channels), strict=True)
        distinct = {node: i for i, node in enumerate(dict.fromkeys(varying))}
        self._program = operations.Program(list(distinct))
        self.names = self._program.names
        self._factor_rows = self._n_states if counts.keys() & set(self.names) else 1

        of_counts = operations.Program(fixed)
        with np.errstate(all="ignore"):
            columns = of_counts.run([counts[name].astype(float) for name in of_counts.names])
        fixed_factors = dual.stack(columns, (self._n_states, 1))[:, :, 0]
        self._reaction, self._source = np.nonzero(fixed_factors)
        self._fixed = fixed_factors[self._reaction, self._source, None]
        self._varying = np.array([distinct[node] for node in varying])[self._reaction]
        self._row = self._source % self._factor_rows
        self._target = targets[self._reaction, self._source]
        self._mark = np.array([states.mark_of(channel, observe) for channel in channels])[self._reaction]
        self._layouts: dict[tuple[bytes, int], _Layout] = {}

    def assemble(self, values: Sequence[dual.Operand], fluctuation: Floats) -> Assembled:
        """Return the generator. ``fluctuation`` is that of the rates alone, whose values must be given as rows."""
        n_modes = len(fluctuation)
        factors = dual.stack(self._program.run(values), (self._factor_rows, n_modes))
        hazards = factors[self._varying, self._row] * self._fixed
        plain = dual.value_of(hazards)
        if not 0 <= plain.min(initial=0) <= plain.max(initial=0) < math.inf:
            raise self._bad_propensity(~((plain >= 0) & (plain < math.inf)).all(axis=1))
        is_open = plain.any(axis=1)
        key = is_open.tobytes(), n_modes
        if key not in self._layouts:
            self._layouts[key] = self._lay_out(is_open, n_modes)
        layout = self._layouts[key]

        numbers = hazards.ravel()
        if n_modes > 1:
            numbers = dual.concatenate([numbers, fluctuation.ravel()])
        shape = 1 + len(self._observe), layout.state.size, layout.state.size
        parts = dual.add_up(numbers[layout.terms] * layout.signs, layout.positions, math.prod(shape))
        return Assembled(parts.reshape(*shape), layout.state, layout.mode)

    def _lay_out(self, is_open: Booleans, n_modes: int) -> _Layout:
        if (is_open & (self._target < 0)).any():
            raise self._bad_propensity(is_open & (self._target < 0))
        links = np.zeros((1 + len(self._observe), self._n_states, self._n_states), dtype=bool)
        links[self._mark[is_open], self._source[is_open], self._target[is_open]] = True
        kept = states.recurrent(links, self._observe) if self._is_stationary else np.arange(self._n_states)
        size = kept.size * n_modes
        rows = np.full((self._n_states, n_modes), -1)
        rows[kept] = np.arange(size).reshape(kept.size, n_modes)

        # A reaction changes the state and not the mode. Its hazard is also taken off the diagonal.
        edges = np.flatnonzero(is_open & (rows[self._source, 0] >= 0))
        sources = rows[self._source[edges]]
        hazards = edges[:, None] * n_modes + np.arange(n_modes)
        arrivals = (self._mark[edges, None] * size + sources) * size + rows[self._target[edges]]
        terms = [hazards, hazards]
        positions = [sources * (size + 1), arrivals]
        if n_modes > 1:  # A fluctuation changes the mode and not the state.
            terms.append(np.tile(is_open.size * n_modes + np.arange(n_modes**2), kept.size))
            positions.append(rows[kept, :, None] * size + rows[kept, None, :])
        all_terms = np.concatenate(terms, axis=None)
        return _Layout(
            terms=all_terms,
            signs=np.where(np.arange(all_terms.size) < hazards.size, -1.0, 1.0),
            positions=np.concatenate(positions, axis=None),
            state=np.repeat(kept, n_modes),
            mode=np.arange(size) % n_modes,
        )

    def _bad_propensity(self, is_bad: Booleans) -> ValueError:
        label = self._channels[self._reaction[is_bad.argmax()]].label
        return ValueError(f"the propensity of {label!r} is negative or undefined, or leads to new states")


def _split(propensity: Node, counts: Mapping[str, Integers]) -> tuple[Node, Node]:
    """Return the factor of a propensity that reads nothing but counts, and the other factor."""
    fixed: list[Node] = []
    varying: list[Node] = []
    for factor in expressions.factors(propensity):
        if expressions.names(factor) <= counts.keys():
            fixed.append(factor)
        else:
            varying.append(factor)
    return expressions.chain("multiply", fixed or [1.0]), expressions.chain("multiply", varying or [1.0])
