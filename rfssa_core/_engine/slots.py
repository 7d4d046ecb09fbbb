"""The leaves of a planned tree, which name places in arrays, and no longer species or parameters.

A *shape* is a tree with its slots taken out. Trees of one shape can share their code, and read their slots from a
table.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rfssa_core._model import expressions
from rfssa_core._model.expressions import Leaf, Name, Node


@dataclass(frozen=True)
class Slot(Name):
    """Entry ``index`` of the array that is named: "state", "constants", or the plan's "rates"."""

    index: int


@dataclass(frozen=True)
class Argument(Name):
    """In a shape, an entry of the array that is named. Its index is number ``position`` in a row of some table."""

    position: int


@dataclass(frozen=True)
class Source(Name):
    """A leaf whose name is already its source code."""


def slots_in(node: Node | None, array: str) -> set[int]:
    """Return the entries of one array that the tree reads."""
    if node is None:
        return set()
    return {leaf.index for leaf in expressions.leaves(node) if isinstance(leaf, Slot) and leaf.name == array}


def rates_in(node: Node | None) -> set[int]:
    return slots_in(node, "rates")


def reads_state(node: Node) -> bool:
    """Return whether the tree reads a count or a rate."""
    return bool(slots_in(node, "state") or rates_in(node))


def shape_of(tree: Node, place_of_rate: Callable[[int], int | None]) -> tuple[Node, list[Slot]]:
    """Return the tree's shape, and the slots that were taken out.

    ``place_of_rate`` says where a rate's value is in the state, or gives None to leave that rate in the shape.
    """
    positions: dict[Slot, int] = {}

    def take_out(leaf: Leaf) -> Node:
        if not isinstance(leaf, Slot):
            return leaf
        if leaf.name == "rates":
            place = place_of_rate(leaf.index)
            if place is None:
                return leaf
            leaf = Slot("state", place)
        return Argument(leaf.name, positions.setdefault(leaf, len(positions)))

    shape = expressions.map_leaves(tree, take_out)
    return shape, list(positions)


def with_arguments(shape: Node, source: Callable[[Argument], str]) -> Node:
    """Put the code that reads each argument in its place."""
    return expressions.map_leaves(shape, lambda leaf: Source(source(leaf)) if isinstance(leaf, Argument) else leaf)
