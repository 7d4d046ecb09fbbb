"""Awkward names and initial counts."""

import numpy as np
import pytest

import rfssa_core as rf


@pytest.mark.parametrize("count", [-5, 0.3, float("nan"), float("inf"), "3", True, 1e17])
def test_a_bad_initial_count_names_the_species(count):
    with pytest.raises(ValueError, match="'Xyz'"):
        rf.Network([("Xyz ->", 1)], initial={"Xyz": count})


def test_rounding_error_in_a_count_is_forgiven():
    assert rf.Network([("X ->", 1)], initial={"X": 24.999999999999996}).initial["X"] == 25


def test_awkward_names_work_like_any_other():
    def run(s, sa, e, k, q):
        reactions = [(f"{s} + {e} -> {sa}", k), (f"{sa} -> {s} + {e}", f"{q} * {sa} / (1 + {s})")]
        result = rf.simulate(rf.Network(reactions, {s: 9, e: 1}, {k: 0.3, q: 20}), np.arange(9), 5, seed=1)
        return [result[name].values for name in (s, sa, e)]

    plain = run("b", "c", "a", "k", "q")
    for names in [("S", "Sa", "E", "lambda", "np"), ("t", "pi", "exp", "None", "λ"), ("s", "p", "e", "self", "import")]:
        assert np.array_equal(run(*names), plain)


@pytest.mark.parametrize("name", ["time", "run"])
def test_a_clash_with_a_dimension_is_refused(name):
    with pytest.raises(ValueError, match=f"'{name}' clashes"):
        rf.simulate(rf.Network([(f"-> {name}", 1)]), [0, 1])
