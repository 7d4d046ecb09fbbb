"""Laws that are interpreted from a table, as they would take too long to compile."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPRESSIONS, TOLERANCE, assert_mean, assert_moments, mean_distance, value

import rfssa_core as rf
from rfssa_core import _numerics
from rfssa_core._engine.loops import graph, interpreter
from rfssa_core._engine.slots import Slot, shape_of
from rfssa_core._model import expressions, syntax


@given(EXPRESSIONS, st.floats(-5, 5), st.floats(0, 4), st.floats(0, 1))
def test_the_steps_give_a_law_its_value_and_enclose_it(text, low, width, where):
    slots = {"x": Slot("state", 0), "y": Slot("constants", 0)}
    shape, arguments = shape_of(expressions.substitute(syntax.parse(f"1 * {text}"), slots.get), None)
    table = interpreter.Interpreter()
    row, names = table.row(shape, arguments), {"np": np, **vars(_numerics), "jitable": lambda f: f}
    exec(table.function(), names)
    numbers = [(np.float64(x),) * 2 for x in interpreter.stand_in(shape).arguments]

    def follow(low, high):
        with np.errstate(all="ignore"):
            return names["interpret"](row, 0, *np.array([[low], [high], [1.5]]), np.zeros(table.work_size), numbers)

    x = low + where * width
    found = value(syntax.parse(text), x=x, y=1.5)
    assert follow(x, x) == pytest.approx((found, found), nan_ok=True)
    if np.isfinite(found):
        (least, most), slack = follow(low, low + width), 1e-9 * (1 + abs(found))
        assert not found < least - slack and not found > most + slack


@pytest.mark.slow
@pytest.mark.parametrize("method", ["next_reaction", "rejection"])
def test_tabulated_laws_read_counts_the_time_and_every_kind_of_rate(method, monkeypatch):
    monkeypatch.setattr(graph, "_MOST_WRITTEN", 0)
    rates = {"u": rf.GammaDiffusion(4, 5, 0.5), "v": rf.RandomJumps(rf.gamma(4, 5), 1), "w": rf.TimeVarying("2 * t")}
    reactions = [("-> A", "1 + u / 2"), ("-> B", "v * v / 50"), ("-> C", "w * where(t < 1, 3, 1)")]
    reactions += [("-> X", "3 * (10 - X)"), ("X ->", "sqrt(X * X)")]
    network, t = rf.Network(reactions, parameters=rates), np.array([0.5, 2])
    assert "interpret(" in rf.loop_source(network, method=method)
    result, p = rf.simulate(network, t, 20_000, seed=1, method=method), 0.75 * (1 - np.exp(-4 * t))
    for name, mean in {"A": 11 * t, "B": 10 * t, "C": np.array([0.75, 6]), "X": 10 * p}.items():
        assert_mean(result[name], mean)
        assert mean_distance(result[name], 1.04 * mean) > TOLERANCE
    assert_moments(result["C"], [0.75, 6], [0.75, 6])
    assert_moments(result["X"], 10 * p, 10 * p * (1 - p))


def test_the_source_does_not_grow_with_the_length_of_a_law(request):
    if request.config.getoption("loop"):
        pytest.skip("the loop is forced")

    def network(terms):
        return rf.Network([("-> X", " + ".join(f"exp(-{i} * X)" for i in range(terms))), ("X ->", 1)])

    assert len(rf.loop_source(network(1500), 100)) == pytest.approx(len(rf.loop_source(network(700), 100)), abs=50)
    with pytest.warns(UserWarning, match="may take minutes to compile 2 reactions, whose rate laws have"):
        rf.loop_source(network(1500), method="direct")
