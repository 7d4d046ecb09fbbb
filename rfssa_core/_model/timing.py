"""How the ``when`` of an event is read: as a time, or as a condition."""

from collections.abc import Iterator

from . import expressions
from .expressions import Call, Node

_LOGICAL = ("less", "less_equal", "equal", "where")
_FINEST_EXACT = 2.0**20  # The multiples of a period are exact in floating point if it is whole when scaled by this.


def subtrees(tree: Node) -> Iterator[Call]:
    if isinstance(tree, Call):
        yield tree
        for argument in tree.arguments:
            yield from subtrees(argument)


def is_bare_number(tree: Node) -> bool:
    """Return whether the tree makes no comparison and does not read the time, so that it could itself be a time."""
    return not expressions.reads_time(tree) and not any(part.operation in _LOGICAL for part in subtrees(tree))


def periods_tested_exactly(tree: Node) -> list[Node]:
    """Return each p in a test such as ``t % p == 0``."""
    periods = []
    for part in subtrees(tree):
        if part.operation == "equal":
            for side in part.arguments:
                if (
                    isinstance(side, Call)
                    and side.operation == "remainder"
                    and expressions.reads_time(side.arguments[0])
                ):
                    periods.append(side.arguments[1])
    return periods


def require_exact_multiples(period: float) -> None:
    if period * _FINEST_EXACT % 1:
        raise ValueError(
            f"most multiples of {period:g} cannot be written exactly in floating point, so a test of t % {period:g} "
            f"for equality would miss them. For an event that repeats, pass every={period:g} with its first time."
        )
