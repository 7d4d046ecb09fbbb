"""Parameters that are formulas of other names."""

import graphlib
from collections.abc import Collection, Mapping

from rfssa_core._base import checks

from . import expressions, syntax
from .expressions import Name, Node


def resolve_name(name: str, parameters: Collection[str], species: Collection[str]) -> Node:
    """Return the leaf for which a word stands. A network's own names come before t and pi."""
    if name in species or name in parameters:
        return Name(name)
    if name in expressions.BUILT_IN:
        return expressions.BUILT_IN[name]
    raise ValueError(f"unknown name {name!r}. {checks.choices(name, [*parameters, *species])}")


def in_order(trees: Mapping[str, Node]) -> list[str]:
    """Return the names, each after those that its tree uses."""
    uses = {name: sorted(expressions.names(tree) & trees.keys()) for name, tree in trees.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"these are defined by each other: {' -> '.join(error.args[1])}") from None


def write_out(parameters: Mapping[str, object], species: Collection[str]) -> dict[str, Node]:
    """Return the tree of each parameter that is a string, with every other formula written into it."""
    trees = {name: syntax.parse(text) for name, text in parameters.items() if isinstance(text, str)}

    def resolve(name: str) -> Node:
        return trees[name] if name in trees else resolve_name(name, parameters, species)

    budget = expressions.Budget()
    for name in in_order(trees):
        try:
            trees[name] = budget.spend(expressions.substitute(trees[name], resolve))
        except ValueError as error:
            raise ValueError(f"parameter {name!r}: {error}") from None
    return trees
