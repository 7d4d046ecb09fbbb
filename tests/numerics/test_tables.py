"""Functions that are tabulated as polynomials."""

import numpy as np
import pytest

from rfssa_core._numerics import tables


def test_a_table_matches_its_function_and_its_bounds_enclose_it():
    def function(x):
        return np.abs(np.sin(3 * x)) + (x > 2)

    table = tables.tabulate(function, np.array([0.0, 4.0]), lambda left, right, error, values: error < 1e-9).packed()
    for x0, width in np.random.default_rng(1).uniform(0, [3.9, 0.1], (300, 2)):
        assert tables.table_value(table, 0, x0) == pytest.approx(function(x0), abs=1e-8)
        low, high = tables.table_bounds(table, 0, x0, x0 + width)
        inside = function(np.linspace(x0, x0 + width, 50))
        assert low - 1e-8 <= inside.min() and inside.max() <= high + 1e-8
