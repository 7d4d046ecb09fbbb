"""Rewrite rate laws so that they are zero wherever they would stop a simulation."""

import itertools
import math

from rfssa_core._numerics.intervals import Interval

from . import algebra, expressions, operations, syntax
from .algebra import call, product
from .arguments import Value
from .expressions import Name, Node, Variable
from .reactions import Channel
from .structure import Structure


def guarded_reactions(structure: Structure) -> list[tuple[str, Value]]:
    """Return the network's reactions with guards. Mass action with a known constant needs none."""
    reactions = []
    for (equation, rate), channel in zip(structure.reactions, structure.channels, strict=True):
        if channel.constant is None:
            rate = _guarded(structure, channel, str(rate))
        reactions.append((equation, rate))
    return reactions


def _guarded(structure: Structure, channel: Channel, text: str) -> str:
    law = syntax.parse(text)
    if text in structure.parameters:  # This is mass action, with a constant of unknown sign.
        law = product(law, *_combinations(channel))
    law = algebra.clipped(
        law,
        never_negative=lambda node: _is_never_negative(structure, node),
        is_rate=lambda node: _is_rate(structure, node),
    )
    enough = [call("less_equal", float(-change), Name(name)) for name, change in channel.changes.items() if change < 0]
    if enough:
        law = call("where", product(*enough), law, 0.0)
    return syntax.as_propensity(syntax.unparse(law, "time()"))


def _combinations(channel: Channel) -> list[Node]:
    """Return the factors of h in a form that can be written as text."""
    reactants = channel.equation.reactants
    factors = (f"({name} - {i}) / {i + 1}" for name, n in reactants.items() for i in range(n))
    # A product of more factors than this is refused anyway, so the rest need not be made.
    return [syntax.parse(factor) for factor in itertools.islice(factors, expressions.MOST_TERMS)]


def _is_never_negative(structure: Structure, node: Node) -> bool:
    def bounds(leaf: Variable) -> Interval:
        return structure.range_of(leaf.name, after=0.0) if isinstance(leaf, Name) else (0.0, math.inf)

    is_formula = isinstance(node, Name) and node.name in structure.formulas
    if is_formula and not _is_rate(structure, node):  # It may hide a NaN.
        return False
    low, _ = operations.enclose(structure.resolve(node), bounds)
    return low >= 0


def _is_rate(structure: Structure, node: Node) -> bool:
    """Return whether the tree reads no count, and cannot be NaN."""

    def typical_value(leaf: Variable) -> float:
        if isinstance(leaf, Name) and isinstance(structure.parameters.get(leaf.name), float):
            return structure.number(leaf.name)
        return 1.0

    tree = structure.resolve(node)
    reads_counts = expressions.names(tree) & structure.initial.keys()
    return not reads_counts and not math.isnan(operations.evaluate(tree, typical_value))
