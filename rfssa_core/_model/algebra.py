"""Build trees, and take them apart."""

from collections.abc import Callable
from typing import NamedTuple

from .expressions import Call, Name, Node, chain, leaves, names

# Each of these operations is linear in the arguments at these positions, taken together.
_LINEAR_ARGUMENTS = {"add": [0, 1], "subtract": [0, 1], "negative": [0], "divide": [0], "where": [1, 2]}


class Line(NamedTuple):
    """A tree written as ``offset`` + ``slope`` × some name. A part that is absent is None."""

    offset: Node | None
    slope: Node | None


def call(operation: str, *arguments: Node) -> Node:
    return Call(operation, arguments)


def product(*factors: Node) -> Node:
    return chain("multiply", list(factors) or [1.0])


def add_up(*terms: Node) -> Node:
    return chain("add", list(terms) or [0.0])


def quotient(numerators: list[Node], denominators: list[Node]) -> Node:
    if not denominators:
        return product(*numerators)
    return call("divide", product(*numerators), product(*denominators))


def terms(node: Node, sign: int = 1) -> list[tuple[int, Node]]:
    """Return the terms of a sum, each after its sign."""
    match node:
        case Call("add", (x, y)):
            return terms(x, sign) + terms(y, sign)
        case Call("subtract", (x, y)):
            return terms(x, sign) + terms(y, -sign)
        case Call("negative", (x,)):
            return terms(x, -sign)
    return [(sign, node)]


def factors(node: Node) -> tuple[list[Node], list[Node]]:
    """Return the factors of the numerator, and those of the denominator."""
    if not isinstance(node, Call) or node.operation not in ("multiply", "divide"):
        return [node], []
    left_above, left_below = factors(node.arguments[0])
    right_above, right_below = factors(node.arguments[1])
    if node.operation == "multiply":
        return left_above + right_above, left_below + right_below
    return left_above + right_below, left_below + right_above


def rewrite(node: Node, change: Callable[[Node], Node]) -> Node:
    """Apply ``change`` to every subtree, from the leaves up."""
    if isinstance(node, Call):
        node = Call(node.operation, tuple(rewrite(argument, change) for argument in node.arguments))
    return change(node)


def cancelled(node: Node, varying: set[str]) -> Node:
    """Cancel the varying factors that a numerator shares with its denominator, since they would give 0/0."""

    def cancel(subtree: Node) -> Node:
        above, below = factors(subtree)
        common = [factor for factor in dict.fromkeys(below) if factor in above and names(factor) & varying]
        if not common:
            return subtree
        for factor in common:
            above.remove(factor)
            below.remove(factor)
        return quotient(above, below)

    return rewrite(node, cancel)


def clipped(node: Node, never_negative: Callable[[Node], bool], is_rate: Callable[[Node], bool]) -> Node:
    """Make the tree zero where it is negative or NaN. Rates that are factors stay outside, so it is linear in them."""
    if isinstance(node, Call) and node.operation == "add" and all(map(never_negative, node.arguments)):
        return add_up(*(clipped(term, never_negative, is_rate) for term in node.arguments))
    above, below = factors(node)
    if not below and all(not isinstance(factor, Call) and never_negative(factor) for factor in above):
        return node
    outside = [factor for factor in above if is_rate(factor) and never_negative(factor)]
    inside = [factor for factor in above if factor not in outside]
    return product(*outside, call("positive_part", quotient(inside, below)))


def split_linear(node: Node, name: Name) -> Line | None:
    """Write the tree as offset + slope × name. Return None if it is not linear in that name."""
    if name not in leaves(node):
        return Line(node, None)
    if not isinstance(node, Call):
        return Line(None, 1.0)
    reading = [i for i, argument in enumerate(node.arguments) if name in leaves(argument)]
    # A product is linear in any one of its factors.
    linear = reading[:1] if node.operation == "multiply" else _LINEAR_ARGUMENTS.get(node.operation, [])
    if not set(reading) <= set(linear):
        return None
    offsets = {}
    slopes = {}
    for i in linear:
        line = split_linear(node.arguments[i], name)
        if line is None:
            return None
        offsets[i], slopes[i] = line
    return Line(_with_parts(node, offsets), _with_parts(node, slopes))


def _with_parts(node: Call, parts: dict[int, Node | None]) -> Node | None:
    """Replace the arguments at some positions. An absent part becomes zero, unless all are absent."""
    if all(part is None for part in parts.values()):
        return None
    arguments = list(node.arguments)
    for i, part in parts.items():
        arguments[i] = part or 0.0
    return Call(node.operation, tuple(arguments))
