"""Rate laws and other expressions, as trees. ``syntax`` reads and writes them as text.

A tree is a number, a ``Name``, the ``Time``, or a ``Call`` of an operation on other trees. Operations have NumPy's
names, such as "add" and "less_equal", or those of ``_numerics.arithmetic``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

NAME = r"[^\W\d]\w*"  # This pattern matches an identifier.

# One expression may have this many terms and levels. Python's stack and numba's compiler allow no more.
MOST_TERMS = 20_000
DEEPEST = 180
TOO_LARGE = f"written out in full, it has more than {MOST_TERMS:,} terms, or nests over {DEEPEST} deep"

_MOST_TERMS_IN_ALL = 2_000_000

# A sum or a product with more terms than this is regrouped, so that it does not nest deeply.
LONG_CHAIN = 32


@dataclass(frozen=True)
class Name:
    """A species or a parameter."""

    name: str


@dataclass(frozen=True)
class Time:
    """The simulation's clock."""


@dataclass(frozen=True)
class Call:
    """An operation. No tree can grow past the limits, so nothing that walks one can take long or overflow the stack."""

    operation: str
    arguments: tuple[Node, ...]
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        size = 1
        depth = 1
        for argument in self.arguments:
            if isinstance(argument, Call):
                size += argument.size
                depth = max(depth, argument.depth + 1)
            else:
                size += 1
        if size > MOST_TERMS or depth > DEEPEST:
            raise ValueError(TOO_LARGE)
        self.__dict__.update(size=size, depth=depth)

    def __hash__(self) -> int:
        if "hash" not in self.__dict__:  # Without this memory, every lookup would walk the whole tree.
            self.__dict__["hash"] = hash((self.operation, self.arguments))
        return self.__dict__["hash"]


Variable = Name | Time
Leaf = float | Variable
Node = Leaf | Call

# These names have a meaning unless a network gives them another.
BUILT_IN: dict[str, Node] = {"t": Time(), "pi": math.pi}


class Budget:
    """A limit on all of a model's terms, since small expressions that name a large one can add up to very many."""

    def __init__(self) -> None:
        self._left = _MOST_TERMS_IN_ALL

    def spend(self, node: Node) -> Node:
        """Count the tree against the limit, and return it."""
        self._left -= size(node)
        if self._left < 0:
            raise ValueError(
                f"written out in full, the model's expressions have more than {_MOST_TERMS_IN_ALL:,} terms"
            )
        return node


def size(node: Node) -> int:
    """Return the number of operations and leaves in the tree."""
    return node.size if isinstance(node, Call) else 1


def chain(operation: str, terms: list[Node]) -> Node:
    """Apply one binary operation over one or more terms, from the left unless they are many."""
    if len(terms) > LONG_CHAIN:
        return balanced(operation, terms)
    result = terms[0]
    for term in terms[1:]:
        result = Call(operation, (result, term))
    return result


def balanced(operation: str, terms: list[Node]) -> Node:
    """Apply one binary operation over one or more terms, as a balanced tree."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return Call(operation, (balanced(operation, terms[:half]), balanced(operation, terms[half:])))


def factors(node: Node) -> list[Node]:
    """Return trees whose product is this one."""
    if isinstance(node, Call) and node.operation == "multiply":
        return [factor for argument in node.arguments for factor in factors(argument)]
    if isinstance(node, Call) and node.operation == "divide":
        numerator, denominator = node.arguments
        *others, last = factors(numerator)
        return [*others, Call("divide", (last, denominator))]
    return [node]


def leaves(node: Node) -> Iterator[Leaf]:
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from leaves(argument)
    else:
        yield node


def names(node: Node) -> set[str]:
    """Return the species and parameters that the tree reads."""
    return {leaf.name for leaf in leaves(node) if isinstance(leaf, Name)}


def reads_time(node: Node | None) -> bool:
    return node is not None and Time() in leaves(node)


def map_leaves(node: Node, replace: Callable[[Leaf], Node]) -> Node:
    """Return the tree with every leaf replaced."""
    if isinstance(node, Call):
        return Call(node.operation, tuple(map_leaves(argument, replace) for argument in node.arguments))
    return replace(node)


def substitute(node: Node, replace: Callable[[str], Node]) -> Node:
    """Return the tree with every name replaced."""
    return map_leaves(node, lambda leaf: replace(leaf.name) if isinstance(leaf, Name) else leaf)
