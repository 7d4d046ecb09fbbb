"""Turn libsbml's trees of MathML into our own."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping

from rfssa_core._model.algebra import add_up, call, product
from rfssa_core._model.expressions import DEEPEST, MOST_TERMS, TOO_LARGE, Budget, Call, Name, Node, Time, chain

from . import Element

Builder = Callable[..., Node]

_AVOGADRO_IN_SBML = 6.02214179e23  # The standard fixes this older value.


def number(value: float) -> Node:
    """Return a tree for any double. Our expressions have no words for NaN and infinity, so those are quotients."""
    if math.isfinite(value):
        return value
    return call("divide", 0.0 if math.isnan(value) else math.copysign(1, value), 0.0)


def _may_be_nan(node: Node) -> bool:
    if not isinstance(node, Call):
        return False
    is_risky = node.operation in ("divide", "power", "log", "log10", "sqrt", "remainder")
    return is_risky or any(map(_may_be_nan, node.arguments))


def _comparison(operation: str, swapped: bool = False) -> Builder:
    def compare(*terms: Node) -> Node:
        test = product(
            *(call(operation, y, x) if swapped else call(operation, x, y) for x, y in itertools.pairwise(terms))
        )
        return call("positive_part", test) if _may_be_nan(test) else test  # In SBML, a comparison with NaN is false.

    return compare


def _not(x: Node) -> Node:
    return call("equal", x, 0.0)


def _truth(x: Node) -> Node:
    return _not(_not(x))


def _minus(x: Node, y: Node | None = None) -> Node:
    return call("negative", x) if y is None else call("subtract", x, y)


def _root(degree: Node, x: Node) -> Node:
    return call("sqrt", x) if degree == 2 else call("power", x, call("divide", 1.0, degree))


def _logarithm(base: Node, x: Node) -> Node:
    return call("log10", x) if base == 10 else call("divide", call("log", x), call("log", base))


def _piecewise(*parts: Node) -> Node:
    """Nest the pieces, which come as a value and then its condition. If none applies, the result is the last or NaN."""
    result = parts[-1] if len(parts) % 2 else number(math.nan)
    for i in reversed(range(0, len(parts) - 1, 2)):
        result = call("where", parts[i + 1], parts[i], result)
    return result


def _quotient(x: Node, y: Node) -> Node:
    """Divide, and round towards zero."""
    ratio = call("divide", x, y)
    return call("where", call("less", ratio, 0.0), call("ceil", ratio), call("floor", ratio))


def _hyperbolic(operation: str) -> Builder:
    return lambda x: call("divide", call(operation, call("exp", x), call("exp", call("negative", x))), 2.0)


def _unary(operation: str) -> Builder:
    return lambda x: call(operation, x)


def _binary(operation: str) -> Builder:
    return lambda x, y: call(operation, x, y)


# The keys are libsbml's names of the types of node, without "AST_".
_BUILDERS: dict[str, Builder] = {
    "PLUS": add_up,
    "TIMES": product,
    "MINUS": _minus,
    "DIVIDE": _binary("divide"),
    "POWER": _binary("power"),
    "FUNCTION_POWER": _binary("power"),
    "FUNCTION_ROOT": _root,
    "FUNCTION_LOG": _logarithm,
    **{f"FUNCTION_{name.upper()}": _unary(name) for name in ("exp", "floor", "sin", "cos", "tan", "tanh")},
    "FUNCTION_LN": _unary("log"),
    "FUNCTION_ABS": _unary("absolute"),
    "FUNCTION_CEILING": _unary("ceil"),
    "FUNCTION_SINH": _hyperbolic("subtract"),
    "FUNCTION_COSH": _hyperbolic("add"),
    "FUNCTION_MIN": lambda x, *others: chain("minimum", [x, *others]),
    "FUNCTION_MAX": lambda x, *others: chain("maximum", [x, *others]),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda x, y: call("subtract", x, product(y, _quotient(x, y))),
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_LT": _comparison("less"),
    "RELATIONAL_LEQ": _comparison("less_equal"),
    "RELATIONAL_GT": _comparison("less", swapped=True),
    "RELATIONAL_GEQ": _comparison("less_equal", swapped=True),
    "RELATIONAL_EQ": _comparison("equal"),
    "RELATIONAL_NEQ": lambda x, y: _not(_comparison("equal")(x, y)),
    "LOGICAL_AND": lambda *terms: _truth(product(*terms)),
    "LOGICAL_OR": lambda *terms: _not(product(*map(_not, terms))),
    "LOGICAL_XOR": lambda *terms: call("remainder", add_up(*map(_truth, terms)), 2.0),
    "LOGICAL_NOT": _not,
    "LOGICAL_IMPLIES": lambda x, y: _not(product(x, _not(y))),
    "NAME_TIME": Time,
    "NAME_AVOGADRO": lambda: _AVOGADRO_IN_SBML,
    "CONSTANT_PI": lambda: math.pi,
    "CONSTANT_E": lambda: math.e,
    "CONSTANT_TRUE": lambda: 1.0,
    "CONSTANT_FALSE": lambda: 0.0,
}


@functools.cache
def _builders_by_type() -> dict[int, Builder]:
    import libsbml

    return {getattr(libsbml, f"AST_{name}"): builder for name, builder in _BUILDERS.items()}


def _operands(node: Element) -> list[Element]:
    """Return a node's children. libsbml nests the n terms of a sum or a product n deep, and this undoes it."""
    import libsbml

    kind = node.getType()
    later: list[Element] = []
    while True:
        children = [node.getChild(i) for i in range(node.getNumChildren())]
        if kind not in (libsbml.AST_PLUS, libsbml.AST_TIMES) or not children or children[0].getType() != kind:
            return [*children, *reversed(later)]
        node = children[0]
        later += reversed(children[1:])


class Converter:
    """Converts the math of a model's elements, with its function definitions written out."""

    def __init__(self, model: Element) -> None:
        self._model = model
        self._budget = Budget()
        self._visits = 0

    def convert(self, element: Element, where: str, local: Mapping[str, Node] | None = None) -> Node:
        """Return an element's math. ``where`` names it in errors, and ``local`` holds its own parameters."""
        self._visits = 0
        try:
            if element is None or element.getMath() is None:
                raise ValueError("it has no math")
            return self._budget.spend(self._visit(element.getMath(), local or {}, calling=(), depth=0))
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None

    def _visit(self, node: Element, names: Mapping[str, Node], calling: tuple[str, ...], depth: int) -> Node:
        import libsbml

        # Functions can call each other at length and yet give a small tree, so the visits count too.
        self._visits += 1
        self._budget.spend(0.0)
        if self._visits > 2 * MOST_TERMS or depth > DEEPEST:
            raise ValueError(TOO_LARGE)
        kind = node.getType()
        if node.isNumber():
            return number(float(node.getValue()))
        if kind == libsbml.AST_NAME:
            return names.get(node.getName(), Name(node.getName()))
        arguments = [self._visit(child, names, calling, depth + 1) for child in _operands(node)]
        name = node.getName() or node.getOperatorName()
        if kind == libsbml.AST_FUNCTION:
            function = self._definition(name, len(arguments), calling)
            given = {function.getArgument(i).getName(): argument for i, argument in enumerate(arguments)}
            return self._visit(function.getBody(), given, (*calling, name), depth + 1)
        if kind not in _builders_by_type():
            shown = "delay" if kind == libsbml.AST_FUNCTION_DELAY else name
            raise ValueError(f"the function {shown!r} is not supported")
        try:
            return _builders_by_type()[kind](*arguments)
        except TypeError:
            raise ValueError(f"{name!r} has the wrong number of arguments") from None

    def _definition(self, name: str | None, n_arguments: int, calling: tuple[str, ...]) -> Element:
        function = self._model.getFunctionDefinition(name or "")
        if function is None or function.getBody() is None or name in calling:
            raise ValueError(f"the function {name!r} is not defined, or calls itself")
        if function.getNumArguments() != n_arguments:
            raise ValueError(f"the function {name!r} takes {function.getNumArguments()} argument(s)")
        if function.isSetAnnotation() and "annotations/distribution" in function.getAnnotationString():
            raise ValueError(f"the function {name!r} draws random numbers, which is not supported")
        return function
