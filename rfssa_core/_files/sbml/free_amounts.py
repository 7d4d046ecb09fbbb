"""Differences in a rate law that the model keeps from going negative, such as the free genes in kon·(1 − G).

A difference that is linear in the counts is a *free amount* if it does not start negative, and nothing can take it
below zero. Either every reaction that lowers it stops where it is zero, or a conservation law bounds it.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._model import algebra, expressions
from rfssa_core._model.expressions import Call, Name, Node

from .samples import SIZE, Samples

_ROUNDING = 1e-9  # A sum that is below this share of its terms counts as zero.


@dataclass
class Reaction:
    """An SBML reaction, with its rate law written out."""

    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    changes: dict[str, int]  # These are for the species that reactions change.
    law: Node
    reversible: bool


@dataclass
class Linear:
    """A linear function of the counts."""

    constant: float
    slopes: dict[str, float]  # These are per molecule.

    def at(self, counts: Mapping[str, float]) -> float:
        return self.constant + sum(slope * counts[name] for name, slope in self.slopes.items())

    def change_by(self, reaction: Reaction) -> float:
        parts = [self.slopes.get(name, 0) * change for name, change in reaction.changes.items()]
        return sum(parts) if abs(sum(parts)) > _ROUNDING * sum(map(abs, parts)) else 0.0


def differences(node: Node) -> Iterator[Node]:
    """Yield the whole sums in a tree that have a negative term."""
    if not isinstance(node, Call):
        return
    terms = algebra.terms(node)
    if len(terms) == 1:
        parts = list(node.arguments)
    else:
        parts = [term for _, term in terms]
        if any(sign < 0 for sign, _ in terms):
            yield node
    for part in parts:
        yield from differences(part)


def looks_like_an_amount(difference: Node, species: Collection[str]) -> bool:
    """Return whether it is a count or a fraction, and not a difference of rates: one term is a bare species, or 1."""
    return any(term == 1 or (isinstance(term, Name) and term.name in species) for _, term in algebra.terms(difference))


class FreeAmounts:
    """The free amounts of one model, which are in ``known``.

    ``events`` holds what each event assigns, and ``start`` holds the counts before rounding.
    """

    def __init__(
        self, reactions: list[Reaction], events: list[dict[str, Node]], start: Mapping[str, float], samples: Samples
    ) -> None:
        self._reactions = reactions
        self._events = events
        self._start = start
        self._samples = samples
        self._conserved: dict[Node, bool] = {}
        self.known: dict[Node, Linear] = {}
        for node in dict.fromkeys(node for reaction in reactions for node in differences(reaction.law)):
            line = _as_linear(node, samples)
            if line is None or not line.slopes or not samples.can_be_negative(node):
                continue
            if line.at(start) >= -_ROUNDING * abs(line.constant):
                self.known[node] = line
        while True:  # Each may depend on the others, so the test is repeated until all that are left pass it.
            laws = [self.clipped_law(reaction) for reaction in reactions]
            failed = [node for node in self.known if not self._stays_non_negative(node, laws)]
            if not failed:
                break
            for node in failed:
                del self.known[node]

    def clipped_law(self, reaction: Reaction, only_inexact: bool = False) -> Node:
        """Return the law with each free amount held at zero.

        With ``only_inexact``, that is done only where the last molecule can overshoot, as the amount is not whole.
        """

        def clip(node: Node) -> Node:
            if not isinstance(node, Call):
                return node
            inner = Call(node.operation, tuple(map(clip, node.arguments)))
            if not self._is_free_amount_in(node, reaction) or (only_inexact and self._is_exact(node)):
                return inner
            return algebra.call("positive_part", inner)

        return clip(reaction.law)

    def _is_free_amount_in(self, node: Node, reaction: Reaction) -> bool:
        """Say no to the difference of a reactant and a product, and in a reversible reaction to one of two rates."""
        if node not in self.known:
            return False
        added: set[str] = set()
        subtracted: set[str] = set()
        for sign, term in algebra.terms(node):
            (added if sign > 0 else subtracted).update(expressions.names(term))
        only_reactants = reaction.reactants.keys() - reaction.products.keys()
        only_products = reaction.products.keys() - reaction.reactants.keys()
        if not reaction.reversible:  # A reactant that never changes is then a total, as in k·(total − active).
            only_reactants &= reaction.changes.keys()
        if added & only_reactants and subtracted & only_products:
            return False
        return not reaction.reversible or looks_like_an_amount(node, self._samples.symbols.species)

    def _is_exact(self, node: Node) -> bool:
        """Return whether it moves through whole numbers, by ones, with no rounding."""
        line = self.known[node]
        return (
            all(not isinstance(term, Call) for _, term in algebra.terms(node))
            and all(float(number).is_integer() for number in (line.constant, *line.slopes.values()))
            and all(self._samples.scale[name] == 1 for name in line.slopes)
            and all(line.change_by(reaction) >= -1 for reaction in self._reactions)
        )

    def _stays_non_negative(self, node: Node, laws: list[Node]) -> bool:
        line = self.known[node]
        at_zero = self._samples_at_zero(line)
        for assignments in self._events:
            targets = assignments.keys() & line.slopes.keys()
            after = {name: at_zero.evaluate(assignments[name]) * at_zero.scale[name] for name in targets}
            if after and at_zero.with_counts(after).can_be_negative(node):
                return False
        for reaction, law in zip(self._reactions, laws, strict=True):
            change = line.change_by(reaction)
            if change and (change * at_zero.evaluate(law) < 0).any():
                return self._is_conserved(node)
        return True

    def _samples_at_zero(self, line: Linear) -> Samples:
        """Return samples in which the difference is zero. The counts on one side are scaled to balance the rest."""
        sign = -1 if line.constant >= 0 and min(line.slopes.values()) < 0 else 1
        scaled: dict[str, Floats] = {}
        scaled_sum = np.zeros(SIZE)
        other_sum = np.zeros(SIZE)
        for name, slope in line.slopes.items():
            if slope * sign > 0:
                scaled[name] = self._samples.counts(name) + 1e-30  # A count of zero could not be scaled.
                scaled_sum += slope * scaled[name]
            else:
                other_sum += slope * self._samples.counts(name)
        with np.errstate(all="ignore"):
            balanced = {
                name: np.abs(count * (line.constant + other_sum) / scaled_sum) for name, count in scaled.items()
            }
        return self._samples.with_counts(balanced)

    def _is_conserved(self, node: Node) -> bool:
        """Return whether it is negative in no state that firings, forward or back, reach without a negative count."""
        if node not in self._conserved:
            self._conserved[node] = self._least_reachable(self.known[node]) > -_ROUNDING
        return self._conserved[node]

    def _least_reachable(self, line: Linear) -> float:
        """Solve a linear program, with the counts and the slopes in units of their largest."""
        from scipy import optimize, sparse

        row = {name: i for i, name in enumerate(self._start)}
        losses = sparse.dok_array((len(row), len(self._reactions)))
        for j, reaction in enumerate(self._reactions):
            for name, change in reaction.changes.items():
                losses[row[name], j] = -change
        largest_count = max(self._start.values()) or 1
        largest_slope = max(map(abs, line.slopes.values()))
        cost = [line.change_by(reaction) / largest_slope for reaction in self._reactions]
        counts = np.array(list(self._start.values())) / largest_count
        least = optimize.linprog(cost, losses.tocoo(), counts, bounds=(None, None))
        if least.status != 0:
            return -np.inf
        return least.fun + line.at(self._start) / largest_slope / largest_count


def _as_linear(node: Node, samples: Samples) -> Linear | None:
    if not expressions.names(node) & samples.scale.keys():
        values = samples.evaluate(node)
        return Linear(values[0], {}) if np.ptp(values) == 0 else None
    if isinstance(node, Name):
        return Linear(0.0, {node.name: 1 / samples.scale[node.name]})
    assert isinstance(node, Call)
    if node.operation not in ("add", "subtract", "negative", "multiply", "divide"):
        return None
    x = _as_linear(node.arguments[0], samples)
    y = x if node.operation == "negative" else _as_linear(node.arguments[1], samples)
    if x is None or y is None:
        return None
    match node.operation:
        case "add":
            return _combination(1.0, x, 1.0, y)
        case "subtract":
            return _combination(1.0, x, -1.0, y)
        case "negative":
            return _combination(-1.0, x, 0.0, y)
        case "multiply" if not x.slopes:
            return _combination(0.0, x, x.constant, y)
        case "multiply" if not y.slopes:
            return _combination(y.constant, x, 0.0, y)
        case "divide" if not y.slopes and y.constant:
            return _combination(1 / y.constant, x, 0.0, y)
    return None


def _combination(a: float, x: Linear, b: float, y: Linear) -> Linear:
    """Return a·x + b·y."""
    slopes = {name: a * x.slopes.get(name, 0) + b * y.slopes.get(name, 0) for name in x.slopes | y.slopes}
    return Linear(a * x.constant + b * y.constant, {name: slope for name, slope in slopes.items() if slope})
