"""Bounds on expressions, and their linear parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPRESSIONS, value

from rfssa_core._model import algebra, expressions, operations, syntax


@given(EXPRESSIONS, st.floats(-5, 5), st.floats(0, 4), st.floats(0, 1))
def test_interval_bounds_enclose_every_value(text, low, width, where):
    tree = syntax.parse(text)
    bounds = operations.enclose(tree, lambda leaf: (low, low + width) if leaf.name == "x" else (1.5, 1.5))
    found = value(tree, x=low + where * width, y=1.5)
    if np.isfinite(found):
        slack = 1e-9 * (1 + abs(found))
        assert not found < bounds[0] - slack and not found > bounds[1] + slack


@given(EXPRESSIONS, st.floats(0.1, 5))
def test_a_linear_split_adds_up_to_the_expression(text, x):
    tree = syntax.parse(text)
    parts = algebra.split_linear(tree, expressions.Name("x"))
    if parts is not None and np.isfinite(whole := value(tree, x=x, y=1.5)):
        offset, slope = (0.0 if part is None else value(part, y=1.5) for part in parts)
        assert offset + slope * x == pytest.approx(whole, rel=1e-9, abs=1e-9)
