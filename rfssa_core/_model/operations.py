"""Turn an expression tree into source code for its value or its bounds, or compute either directly."""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base.arrays import Floats
from rfssa_core._numerics import arithmetic, dual, intervals
from rfssa_core._numerics.intervals import Interval

from . import expressions
from .expressions import Call, Leaf, Name, Node, Variable

LeafWriter = Callable[[Leaf], str]
CallWriter = Callable[[str, list[str]], str]  # It is given an operation, and the source of its arguments.

INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}

# These never decrease in any argument, so their bounds are their values at the ends.
_MONOTONE = {"exp", "log", "log10", "sqrt", "tanh", "floor", "ceil", "minimum", "maximum", "pairs", "choose"}

_NOT_IN_NUMPY: dict[str, Callable[..., object]] = {
    "positive_part": lambda x: np.fmax(x, 0.0),
    "pairs": arithmetic.pairs,
    "choose": np.vectorize(arithmetic.choose),
}


def function_source(operation: str) -> str:
    """Return the name under which generated code finds an operation."""
    module = "arithmetic" if hasattr(arithmetic, operation) else "np"
    return f"{module}.{operation}"


def call_source(operation: str, arguments: list[str]) -> str:
    if operation in INFIX:
        return f"({arguments[0]} {INFIX[operation]} {arguments[1]})"
    return f"{function_source(operation)}({', '.join(arguments)})"


def value_source(node: Node, leaf: LeafWriter, call: CallWriter = call_source) -> str:
    """Return a Python expression for the tree's value."""
    if not isinstance(node, Call):
        return leaf(node)
    return call(node.operation, [value_source(argument, leaf, call) for argument in node.arguments])


def bounds_source(node: Node, value: LeafWriter, bounds: Callable[[Leaf], str | None], into: str) -> list[str]:
    """Return statements that set ``into`` to (low, high). ``bounds`` gives the range of each leaf that has one."""
    variables: dict[str, str] = {}  # Each different subexpression is computed once, into a variable.

    def as_point(subtree: Node) -> str:
        source = value_source(subtree, value)
        return f"{source}, {source}"

    def visit(subtree: Node) -> str | None:
        """Return the source of the subtree's range, or None if it has one value throughout."""
        if not isinstance(subtree, Call):
            return bounds(subtree)
        found = [visit(argument) for argument in subtree.arguments]
        if not any(found):
            return None
        ranges = [name or f"({as_point(argument)})" for name, argument in zip(found, subtree.arguments, strict=True)]
        source = _range_source(subtree.operation, ranges)
        return variables.setdefault(source, f"{into}_{len(variables)}")

    result = visit(node) or as_point(node)
    statements = [f"{name} = {source}" for source, name in variables.items()]
    return [*statements, f"{into} = {result}"]


def _range_source(operation: str, ranges: list[str]) -> str:
    if operation not in _MONOTONE:
        return f"intervals.{operation}({', '.join(ranges)})"
    lows = ", ".join(f"{name}[0]" for name in ranges)
    highs = ", ".join(f"{name}[1]" for name in ranges)
    function = function_source(operation)
    return f"{function}({lows}), {function}({highs})"


def enclose(node: Node, bounds: Callable[[Variable], Interval]) -> Interval:
    """Return the same bounds as ``bounds_source`` would compute, without compiling."""
    if isinstance(node, Variable):
        return bounds(node)
    if not isinstance(node, Call):
        return node, node
    ranges = np.array([enclose(argument, bounds) for argument in node.arguments])
    with np.errstate(all="ignore"):
        if node.operation not in _MONOTONE:
            return getattr(intervals, node.operation)(*map(tuple, ranges))
        function = getattr(arithmetic, node.operation, None) or getattr(np, node.operation)
        return function(*ranges[:, 0]), function(*ranges[:, 1])


def on_arrays(operation: str) -> Callable[..., Floats]:
    """Return an operation as a function of NumPy arrays."""
    return _NOT_IN_NUMPY.get(operation) or getattr(np, operation)  # type: ignore[return-value]


def evaluate(node: Node, value: Callable[[Variable], ArrayLike]) -> Floats | float:
    """Return the value of a user's expression, given the value of each variable as a number or an array."""
    if isinstance(node, Variable):
        return np.asarray(value(node), dtype=float)
    if not isinstance(node, Call):
        return node
    with np.errstate(all="ignore"):
        arguments = [evaluate(argument, value) for argument in node.arguments]
        return 1.0 * on_arrays(node.operation)(*arguments)  # The factor turns a comparison into 1 or 0.


# For single numbers and for dual numbers, Python's operators are much quicker than NumPy's functions.
_IN_PROGRAMS: dict[str, Callable[..., dual.Operand]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": lambda x, y: 1.0 * np.less(x, y),
    "less_equal": lambda x, y: 1.0 * np.less_equal(x, y),
    "equal": lambda x, y: 1.0 * np.equal(x, y),
    "where": dual.where,
    "choose": lambda x, n: _NOT_IN_NUMPY["choose"](dual.value_of(x), dual.value_of(n)),
    "pairs": lambda x: 0.5 * x * np.absolute(x - 1.0),
}


class Program:
    """Expressions that are evaluated many times, as a list of steps in which each different part occurs once."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        leaves = list(dict.fromkeys(leaf for node in nodes for leaf in expressions.leaves(node)))
        self.names = [leaf.name for leaf in leaves if isinstance(leaf, Name)]
        self._numbers = [np.float64(leaf) for leaf in leaves if not isinstance(leaf, Variable)]
        self._steps: list[tuple[Callable[..., dual.Operand], list[int]]] = []
        # Each slot holds a name's value, a number, or the result of a step, in that order.
        inputs: list[Node] = [*map(Name, self.names), *map(float, self._numbers)]
        self._slots = {leaf: i for i, leaf in enumerate(inputs)}
        self._results = [self._slot_of(node) for node in nodes]

    def run(self, values: Sequence[dual.Operand]) -> list[dual.Operand]:
        """Return each expression's value, given those of ``names`` as NumPy numbers, arrays or dual numbers."""
        slots = [*values, *self._numbers]
        for function, arguments in self._steps:
            slots.append(function(*[slots[i] for i in arguments]))
        return [slots[i] for i in self._results]

    def _slot_of(self, node: Node) -> int:
        if node not in self._slots:
            assert isinstance(node, Call)
            arguments = [self._slot_of(argument) for argument in node.arguments]
            self._steps.append((_IN_PROGRAMS.get(node.operation) or on_arrays(node.operation), arguments))
            self._slots[node] = len(self._slots)
        return self._slots[node]
