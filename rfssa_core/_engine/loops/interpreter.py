"""Rate laws that would take too long to compile, as rows of instructions that one small function interprets.

An instruction is four numbers: its opcode, and three operands. The first opcodes read a place in the state, a
constant, or one of the values that the loop has *given*, such as the time. The others are operations on the results of
earlier instructions. The function bounds a law over ranges of the counts. So it also evaluates the law, where each
range is one point.
"""

from collections.abc import Callable

from rfssa_core._engine.slots import Argument, Slot
from rfssa_core._model import expressions, operations, syntax
from rfssa_core._model.expressions import Call, Name, Node

from .source import fill, lines, switch

_READ_OPCODES = ["state", "constants", "given"]
_INTERPRETED = "interpret"  # A shape with this operation stands for an interpreted law.

# Each result takes three numbers in ``work``: its two bounds, and whether they can differ. The operations are those
# that this network needs, which is why this is a template.
_FUNCTION = """\
@jitable
def interpret(table, start, lows, highs, constants, work, given):
    low = high = 0.0
    for instruction in range(table[start]):
        at = np.uint32(start + 1 + 4 * instruction)
        opcode = table[at]
        first = table[at + 1]
        if opcode == 0:
            low = lows[first]
            high = highs[first]
            varies = 0.0 if low == high else 1.0
        elif opcode == 1:
            low = high = constants[first]
            varies = 0.0
        elif opcode == 2:
            low, high = given[first]
            varies = 0.0 if low == high else 1.0
        else:
            i = np.uint32(3 * first)
            j = np.uint32(3 * table[at + 2])
            k = np.uint32(3 * table[at + 3])
            x = work[i], work[i + 1]
            y = work[j], work[j + 1]
            z = work[k], work[k + 1]
            varies = max(work[i + 2], work[j + 2], work[k + 2])
            if varies:
                {bounds}
            else:
                {value}
                high = low
        at = np.uint32(3 * instruction)
        work[at] = low
        work[at + 1] = high
        work[at + 2] = varies
    return low, high"""


def stand_in(shape: Node) -> Call:
    """Return the shape that all interpreted laws share, if they need the same values to be given."""
    given = {leaf for leaf in expressions.leaves(shape) if not isinstance(leaf, Argument)}
    given.add(0.0)  # numba cannot index an empty tuple.
    return Call(_INTERPRETED, tuple(sorted(given, key=repr)))


def is_stand_in(shape: Node) -> bool:
    return isinstance(shape, Call) and shape.operation == _INTERPRETED


def call_source(shape: Node, range_of: Callable[[Node], str | None], lows: str = "state", highs: str = "state") -> str:
    """Return the call that bounds the term at ``entry``. ``range_of`` gives the range of each leaf that has one."""
    assert isinstance(shape, Call)
    ranges = ", ".join(range_of(leaf) or f"({leaf!r}, {leaf!r})" for leaf in shape.arguments)
    return f"interpret(table, entry + ARGUMENTS, {lows}, {highs}, constants, work, ({ranges},))"


class Interpreter:
    """The interpreted laws of one network. ``work_size`` is the room that the longest needs for its results."""

    def __init__(self) -> None:
        self.work_size = 0
        self._opcodes: dict[tuple[str, int], int] = {}  # The keys are an operation and its number of operands.

    def row(self, shape: Node, slots: list[Slot]) -> list[int]:
        """Return the number of instructions, and then the instructions. A part that stands twice is computed once."""
        given = stand_in(shape).arguments
        instructions: dict[tuple[int, ...], int] = {}

        def emit(node: Node) -> int:
            if isinstance(node, Call):
                operands = [emit(argument) for argument in node.arguments]
                next_opcode = len(_READ_OPCODES) + len(self._opcodes)
                opcode = self._opcodes.setdefault((node.operation, len(operands)), next_opcode)
            elif isinstance(node, Argument):
                operands = [slots[node.position].index]
                opcode = _READ_OPCODES.index(node.name)
            else:
                operands = [given.index(node)]
                opcode = _READ_OPCODES.index("given")
            operands += [operands[0]] * (3 - len(operands))  # All three are read, so the spare ones must be harmless.
            return instructions.setdefault((opcode, *operands), len(instructions))

        emit(shape)
        self.work_size = max(self.work_size, 3 * len(instructions))
        return [len(instructions), *(number for instruction in instructions for number in instruction)]

    def function(self) -> str:
        """Return the source of ``interpret``, or nothing if no law needs it."""
        if not self.work_size:
            return ""
        values = []
        bounds = []
        for i, (operation, count) in enumerate(self._opcodes):
            operands = "xyz"[:count]
            values.append(f"low = {operations.call_source(operation, [f'{name}[0]' for name in operands])}")
            call = Call(operation, tuple(map(Name, operands)))
            statements = operations.bounds_source(call, repr, syntax.unparse, into=f"bounds{i}")
            bounds.append(lines(statements, f"low, high = bounds{i}"))
        first = len(_READ_OPCODES)
        return fill(
            _FUNCTION, value=switch("opcode <= {}", values, first), bounds=switch("opcode <= {}", bounds, first)
        )
