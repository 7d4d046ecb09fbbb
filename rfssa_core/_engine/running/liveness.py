"""Prove that a reaction can never fire again, so that waiting for it is an error and not a hang."""

import math
import warnings

import numpy as np

from rfssa_core._model import expressions, operations
from rfssa_core._model.expressions import Name, Variable
from rfssa_core._model.reactions import Channel
from rfssa_core._model.structure import Structure
from rfssa_core._numerics.intervals import Interval

_SOLVED = 0  # These are statuses of scipy's linprog.
_INFEASIBLE = 2


def can_never_fire(structure: Structure, target: int, counts: dict[str, float], now: float) -> bool:
    """Return True only when that is certain. False may also mean that it could not be proved."""
    future = _Future(structure, counts, now)
    possible = future.possible_reactions()
    if target not in possible:
        return True
    if future.assigned:  # Events need not respect any conservation law.
        return False
    return future.is_ruled_out_by_conservation(possible[target], list(possible.values()))


def warn_if_empty(structure: Structure, stacklevel: int) -> None:
    """Warn of a network in which nothing can ever happen because it starts with no molecules."""
    counts = {name: structure.initial[name] for name in structure.counted}
    if any(counts.values()) or structure.events:
        return
    read = {name for channel in structure.channels for name in expressions.names(channel.propensity)}
    if structure.rates.keys() - read:  # A rate that no reaction reads is simulated for its own sake.
        return
    if not _Future(structure, counts, 0.0).possible_reactions():
        message = (
            "no reaction of this network can ever fire, since every count starts at 0; give the counts as initial="
        )
        warnings.warn(message, stacklevel=stacklevel + 1)


class _Future:
    """Ranges that hold every count from now on."""

    def __init__(self, structure: Structure, counts: dict[str, float], now: float) -> None:
        self._structure = structure
        self._counts = counts
        self._now = now
        self.assigned = {name for trigger in structure.triggers for name in trigger.assign if name in counts}
        self._ranges: dict[str, Interval] = {name: (count, count) for name, count in counts.items()}
        for name in self.assigned:
            self._ranges[name] = 0.0, math.inf

    def possible_reactions(self) -> dict[int, Channel]:
        """Widen the range of every count that a possible reaction changes, until no more become possible."""
        possible: dict[int, Channel] = {}
        while True:
            channels = enumerate(self._structure.channels)
            new = {j: channel for j, channel in channels if j not in possible and not self._is_zero(channel)}
            if not new:
                return possible
            possible |= new
            for channel in new.values():
                for name, change in channel.changes.items():
                    low, high = self._ranges[name]
                    self._ranges[name] = (low, math.inf) if change > 0 else (0.0, high)

    def is_ruled_out_by_conservation(self, channel: Channel, possible: list[Channel]) -> bool:
        """Bound the counts by linear programs. A state is counts + changes @ firings, with neither side negative."""
        from scipy import optimize, sparse

        row = {name: i for i, name in enumerate(self._counts)}
        changes = sparse.lil_array((len(row), len(possible)))
        for j, each in enumerate(possible):
            for name, change in each.changes.items():
                changes[row[name], j] = change
        needed = channel.equation.reactants if channel.constant is not None else {}
        spare = np.array([count - needed.get(name, 0) for name, count in self._counts.items()])
        for name in expressions.names(channel.propensity) & row.keys():
            least_loss = optimize.linprog(-changes[[row[name]]].toarray()[0], A_ub=-changes, b_ub=spare)
            if least_loss.status == _INFEASIBLE:
                return True
            if least_loss.status == _SOLVED:
                most = math.floor(
                    self._counts[name] - least_loss.fun + 1e-6
                )  # The solver's rounding must not lose one.
                self._ranges[name] = self._ranges[name][0], float(most)
        return self._is_zero(channel)

    def _is_zero(self, channel: Channel) -> bool:
        _, high = operations.enclose(channel.propensity, self._bounds)
        return high <= 0

    def _bounds(self, leaf: Variable) -> Interval:
        if not isinstance(leaf, Name):
            return self._now, math.inf
        if leaf.name in self._ranges:
            return self._ranges[leaf.name]
        return self._structure.range_of(leaf.name, self._now)
