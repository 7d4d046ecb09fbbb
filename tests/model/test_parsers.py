import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPRESSIONS, value

from rfssa_core._model import expressions, syntax
from rfssa_core._model.reactions import parse_equation

NAMES = st.sampled_from(["A", "B", "E", "e3", "lambda", "_x", "λ"])
SIDES = st.dictionaries(NAMES, st.integers(1, 30), max_size=3)


@given(SIDES, SIDES, st.sampled_from(["", " ", " * "]), st.sampled_from(["->", " → ", "  ->  "]))
def test_an_equation_reads_back_however_it_is_spaced(reactants, products, gap, arrow):
    if reactants or products:
        sides = ("+".join(f"{n}{gap}{name}" for name, n in side.items()) for side in (reactants, products))
        equation = parse_equation(arrow.join(sides))
        assert (equation.reactants, equation.products) == (reactants, products)


@given(st.text("AB x12.e+-*/^%()<>=,'\"_[]:\\\n\0→é²", max_size=14) | st.text(max_size=8))
def test_any_text_is_parsed_or_refused_with_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert all(n > 0 for n in parse_equation(text).reactants.values())
    with contextlib.suppress(ValueError):
        assert all(name in text for name in expressions.names(syntax.parse(text)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * x ^ 2", 14),
        ("-x ** 2", -4),
        ("2 ^ 3 ^ x", 512),
        ("1 / x / 4", 0.125),
        ("1e-3 * .5e1", 0.005),
        ("1 < x <= 2", 1),
        ("x != 2", 0),
        ("min(5, x, 3) + max(x, 7)", 9),
        ("log(x) + log10(100)", math.log(2) + 2),
        ("where(x > 1, 7 % 4, 0)", 3),
    ],
)
def test_expressions_mean_what_they_say(text, expected):
    assert value(syntax.parse(text), x=2.0) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["__import__('os')", "x if x else 1", "2 x", "x,", "()", "(" * 500, "1e999", "*x", ""])
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match="cannot read the expression"):
        syntax.parse(text)


@given(EXPRESSIONS)
def test_an_expression_survives_being_written_out(text):
    tree = syntax.parse(text)
    assert syntax.parse(syntax.unparse(tree)) == tree
