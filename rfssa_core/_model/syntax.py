"""Expressions as text. Users' text is parsed, never executed.

Python's own parser finds the structure. It is given placeholders in place of the user's words, so that any word can be
a name, Python's keywords included.
"""

import ast
import itertools
import re

from rfssa_core._base import checks

from .expressions import DEEPEST, LONG_CHAIN, NAME, Call, Name, Node, Time, balanced

# For each function as the user writes it, these are its operation and its number of arguments.
_FUNCTIONS = {
    **{name: (name, 1) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "floor", "ceil")},
    "abs": ("absolute", 1),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "pow": ("power", 2),
    "where": ("where", 3),
    "positive": ("positive_part", 1),
}
DRAWS = {"binomial": 2, "poisson": 1, "geometric": 1}  # Only an event's new values may call these.
_FUNCTIONS |= {name: (name, count) for name, count in DRAWS.items()}
_FUNCTION_NAMES = {operation: name for name, (operation, _) in _FUNCTIONS.items()}
_BINARY = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "remainder",
}
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^%(),<>])|(?P<other>\S)"
)
_QUOTED = 200  # An error quotes this many characters of the text.
_MANY_TOKENS = 200  # With this many, Python's parser may have failed for their number alone.

# These are the precedences, from the loosest.
_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_SYMBOLS = {
    "less": ("<", _COMPARISON),
    "less_equal": ("<=", _COMPARISON),
    "equal": ("==", _COMPARISON),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "remainder": ("%", _PRODUCT),
    "power": ("^", _POWER),
}


def parse(text: str, may_draw: bool = False) -> Node:
    """Return the tree of an expression."""
    words: list[str] = []
    tokens: list[str] = []
    try:
        found = list(_TOKEN.finditer(text))
        for token, following in itertools.zip_longest(found, found[1:]):
            if not may_draw and token[0] in DRAWS and following and following[0] == "(":
                raise ValueError(
                    f"{token[0]}(...) draws a random number, which only the values that an Event assigns may do"
                )
            tokens.append(token[0] if _is_logical(token, tokens, following) else _in_python(token, words))
        return _convert(ast.parse(" ".join(tokens), mode="eval").body, words, 0)
    except (SyntaxError, RecursionError, MemoryError):
        if len(tokens) < _MANY_TOKENS:
            cause = "check its operators and brackets"
        else:
            cause = "it is malformed, too long, or nests too deeply"
    except ValueError as error:
        cause = str(error)
    raise ValueError(f"cannot read the expression {text[:_QUOTED]!r}: {cause}")


def _is_logical(token: re.Match[str], before: list[str], following: re.Match[str] | None) -> bool:
    """Return whether a word is ``and``, ``or`` or ``not`` in a place where no name could stand."""
    follows_operand = bool(before) and bool(re.fullmatch(r"\)|n\d+|\d.*", before[-1]))
    if token[0] in ("and", "or"):
        return follows_operand
    if token[0] != "not" or follows_operand or following is None:
        return False
    return bool(following["name"] or following["number"] or following[0] == "(")


def _in_python(token: re.Match[str], words: list[str]) -> str:
    """Return a token as Python must see it. A word is added to ``words``, and becomes "n" and its position there."""
    if token["other"]:
        raise ValueError(f"{token[0]!r} is not allowed")
    if token["name"]:
        words.append(token[0])
        return f"n{len(words) - 1}"
    if token["number"]:
        return repr(checks.finite(token[0], float(token[0])))
    return "**" if token[0] == "^" else token[0]


def _convert(node: ast.expr, words: list[str], depth: int) -> Node:
    """Turn Python's tree into ours."""
    if depth > DEEPEST:
        raise ValueError(f"it nests more than {DEEPEST} operations")

    def convert(*children: ast.expr) -> tuple[Node, ...]:
        return tuple(_convert(child, words, depth + 1) for child in children)

    match node:
        case ast.Constant(float(value)):
            return value
        case ast.Name(placeholder):
            return Name(words[int(placeholder[1:])])
        case ast.UnaryOp(ast.UAdd(), operand):
            return convert(operand)[0]
        case ast.UnaryOp(ast.USub(), operand):
            return Call("negative", convert(operand))
        case ast.UnaryOp(ast.Not(), operand):
            return Call("equal", (*convert(operand), 0.0))
        case ast.BoolOp(connective, values):
            return _connected(list(convert(*values)), needs_all=isinstance(connective, ast.And))
        case ast.BinOp(left, operator, right) if type(operator) in _BINARY:
            operands = _chained_operands(node)
            if len(operands) > LONG_CHAIN:
                return balanced("multiply" if isinstance(operator, ast.Mult) else "add", list(convert(*operands)))
            return Call(_BINARY[type(operator)], convert(left, right))
        case ast.Compare(left, operators, others):
            terms = convert(left, *others)
            tests = [_comparison(test, terms[i], terms[i + 1]) for i, test in enumerate(operators)]
            return balanced("multiply", tests)
        case ast.Call(ast.Name(placeholder), arguments, []):
            function = words[int(placeholder[1:])]
            if function == "time" and not arguments:  # This is for networks in which the name t is taken.
                return Time()
            operation = _operation_of(function, len(arguments))
            if function in ("min", "max"):
                return balanced(operation, list(convert(*arguments)))
            return Call(operation, convert(*arguments))
    raise SyntaxError


def _connected(tests: list[Node], needs_all: bool) -> Node:
    """Return 1 or 0. As in Python, a test counts only if those before it have not decided, so it may be NaN then."""
    if len(tests) == 1:
        (test,) = tests
        is_one_or_zero = isinstance(test, Call) and test.operation in ("less", "less_equal", "equal")
        return test if is_one_or_zero else Call("where", (test, 1.0, 0.0))
    half = len(tests) // 2
    first = tests[0] if half == 1 else _connected(tests[:half], needs_all)
    rest = _connected(tests[half:], needs_all)
    return Call("where", (first, rest, 0.0) if needs_all else (first, 1.0, rest))


def _chained_operands(node: ast.BinOp) -> list[ast.expr]:
    """Return the terms of a + b − c, with their signs, or the factors of a * b * c."""
    same_kind = ast.Mult if isinstance(node.op, ast.Mult) else ast.Add | ast.Sub
    later: list[ast.expr] = []
    first: ast.expr = node
    while isinstance(first, ast.BinOp) and isinstance(first.op, same_kind):
        later.append(ast.UnaryOp(ast.USub(), first.right) if isinstance(first.op, ast.Sub) else first.right)
        first = first.left
    return [first, *reversed(later)]


def _comparison(test: ast.cmpop, x: Node, y: Node) -> Node:
    match test:
        case ast.Lt():
            return Call("less", (x, y))
        case ast.LtE():
            return Call("less_equal", (x, y))
        case ast.Gt():
            return Call("less", (y, x))
        case ast.GtE():
            return Call("less_equal", (y, x))
        case ast.Eq():
            return Call("equal", (x, y))
    return Call("subtract", (1.0, Call("equal", (x, y))))


def _operation_of(function: str, given: int) -> str:
    """Return the operation of a function that is called with so many arguments."""
    if function not in _FUNCTIONS:
        raise ValueError(f"unknown function {function!r}. {checks.choices(function, _FUNCTIONS)}")
    operation, expected = _FUNCTIONS[function]
    takes_more = function in ("min", "max")
    if given < expected or (given > expected and not takes_more):
        raise ValueError(f"{function} takes {expected} argument(s), got {given}")
    return operation


def unparse(node: Node, time: str = "t", loosest: int = _COMPARISON) -> str:
    """Return text that parses to the same values. ``loosest`` is the least precedence that needs no brackets here."""
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Time):
        return time
    if not isinstance(node, Call):
        text = repr(node).removesuffix(".0")
        precedence = _SIGN if text.startswith("-") else _ATOM
    elif node.operation == "negative":
        text = "-" + unparse(node.arguments[0], time, _POWER)
        precedence = _SIGN
    elif node.operation in _SYMBOLS:
        symbol, precedence = _SYMBOLS[node.operation]
        left, right = node.arguments
        # Sums and products group from the left. Comparisons and powers do not, so they get brackets there too.
        on_the_left = precedence + 1 if precedence in (_COMPARISON, _POWER) else precedence
        text = f"{unparse(left, time, on_the_left)} {symbol} {unparse(right, time, precedence + 1)}"
    else:
        arguments = ", ".join(unparse(argument, time) for argument in node.arguments)
        return f"{_FUNCTION_NAMES[node.operation]}({arguments})"
    return text if precedence >= loosest else f"({text})"


def as_propensity(text: str) -> str:
    """Bracket a bare name, which as a reaction's rate would be taken for a mass-action constant."""
    return f"({text})" if text.isidentifier() else text
