"""Laws that would take too long to compile, as rows of *steps* that one small function follows.

A step is four numbers: its kind, and three operands. The first kinds read a place in the state, a constant, or one
of the values that the loop has *given*, such as the time. The others are operations on the results of earlier steps.
The function bounds the law over ranges of the counts, and so also evaluates it, where each range is one point.
"""

from collections.abc import Callable

from rfssa_core._engine.slots import Argument, Slot
from rfssa_core._model import expressions, operations
from rfssa_core._model.expressions import Call, Name, Node

from .source import fill, lines, switch

_READINGS = ["state", "constants", "given"]

_FOLLOW = """\
@jitable
def follow(table, start, lows, highs, constants, work, given):
    low = high = 0.0
    for step in range(table[start]):
        at = np.uint32(start + 1 + 4 * step)
        kind, i, j, k = table[at], table[at + 1], table[at + 2], table[at + 3]
        if kind < {readings}:
            low, high = (lows[i], highs[i]) if kind == 0 else (constants[i], constants[i]) if kind == 1 else given[i]
            varies = 0.0 if kind == 1 or low == high else 1.0
        else:
            i, j, k = np.uint32(3 * i), np.uint32(3 * j), np.uint32(3 * k)
            x, y, z = (work[i], work[i + 1]), (work[j], work[j + 1]), (work[k], work[k + 1])
            varies = max(work[i + 2], work[j + 2], work[k + 2])
            if varies:
                {bounds}
            else:
                {value}
                high = low
        at = np.uint32(3 * step)
        work[at], work[at + 1], work[at + 2] = low, high, varies
    return low, high"""


def stand_in(shape: Node) -> Call:
    """The shape that all tabulated laws share, if they need the same to be given."""
    given = (leaf for leaf in expressions.leaves(shape) if not isinstance(leaf, Argument))
    return Call("follow", tuple(sorted({0.0, *given}, key=repr)))


def _given_to(shape: Node) -> tuple[Node, ...]:
    """Nothing, unless it is a stand-in."""
    return shape.arguments if isinstance(shape, Call) and shape.operation == "follow" else ()


def call_source(shape: Node, span: Callable[[Node], str | None], lows: str = "state", highs: str = "state") -> str:
    """The bounds of the term at ``entry``, if its shape is a stand-in. ``span`` spells the range of what is given."""
    if not (given := _given_to(shape)):
        return ""
    ranges = ", ".join(span(leaf) or f"({leaf!r}, {leaf!r})" for leaf in given)
    return f"follow(table, entry + ARGUMENTS, {lows}, {highs}, constants, work, ({ranges},))"


class Steps:
    """The tabulated laws of one network."""

    def __init__(self) -> None:
        self.work = 0  # the numbers that the longest needs to keep
        self._kinds: dict[tuple[str, int], int] = {}  # by operation and number of operands

    def row(self, shape: Node, slots: list[Slot]) -> list[int]:
        """The number of steps, and then the steps. A part that stands twice is worked out once."""
        given, numbers = _given_to(stand_in(shape)), dict[tuple[int, ...], int]()

        def visit(node: Node) -> int:
            if isinstance(node, Call):
                operands = [visit(argument) for argument in node.arguments]
                kind = self._kinds.setdefault((node.operation, len(operands)), len(_READINGS) + len(self._kinds))
            elif isinstance(node, Argument):
                kind, operands = _READINGS.index(node.name), [slots[node.position].index]
            else:
                kind, operands = _READINGS.index("given"), [given.index(node)]
            return numbers.setdefault((kind, *(operands * 3)[:3]), len(numbers))

        visit(shape)
        self.work = max(self.work, 3 * len(numbers))
        return [len(numbers), *(number for step in numbers for number in step)]

    def function(self) -> str:
        if not self.work:
            return ""
        values: list[str] = []
        bounds: list[str] = []
        for operation, count in self._kinds:
            values.append(f"low = {operations.call_source(operation, [f'{x}[0]' for x in 'xyz'[:count]])}")
            call = Call(operation, tuple(map(Name, "xyz"[:count])))
            statements = operations.bounds_source(call, repr, expressions.unparse, f"bounds{len(bounds)}")
            bounds.append(lines(statements, f"low, high = bounds{len(bounds)}"))
        value, enclosure = (switch("kind <= {}", cases, len(_READINGS)) for cases in (values, bounds))
        return fill(_FOLLOW, readings=len(_READINGS), value=value, bounds=enclosure)
