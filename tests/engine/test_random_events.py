"""Events that repeat or draw random numbers, logical conditions, and how an event's time is read."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import LEAST_P, TOLERANCE, assert_moments, mean_distance

import rfssa_core as rf
from rfssa_core._engine.loops import methods
from rfssa_core._engine.plan import Plan
from rfssa_core._model import operations, syntax

IDLE = [("X ->", 0)]


def has_distribution(samples, distribution):
    """Apply the χ² test, on up to twenty classes of like probability."""
    edges = np.unique(distribution.ppf(np.linspace(0.05, 0.95, 19)))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * np.size(samples)
    counts = np.bincount(np.searchsorted(edges, np.ravel(samples)), minlength=expected.size)
    return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > LEAST_P


def dividing(rule="binomial(X, 0.5)"):
    return rf.Network([("-> X", 3)], events=rf.Event(20, {"X": rule}, every=20))


def test_binomial_division_preserves_a_poisson_distribution(loop):
    result = rf.simulate(dividing(), [20, 39.9, 200], 10_000, seed=1)["X"].values
    for counts, mean in zip(result.T, [30, 89.7, 60 * (1 - 0.5**10)], strict=True):
        assert has_distribution(counts, stats.poisson(mean))


@pytest.mark.slow
def test_halving_fails_that_test():
    counts = rf.simulate(dividing("floor(X / 2)"), [200], 10_000, seed=1)["X"].values
    assert mean_distance((counts - counts.mean()) ** 2, 60) > 10 * TOLERANCE


def test_division_stays_on_the_lanes_and_does_not_depend_on_the_workers():
    assert methods.takes_lanes(Plan.of(dividing(), 100.0), "direct", runs=500)
    alone, shared = (rf.simulate(dividing(), [50, 100], 500, seed=1, workers=workers) for workers in (1, 3))
    assert alone.equals(shared)


@pytest.mark.parametrize(
    ("n", "p", "mean"), [(7, 0.3, 0.4), (25, 0.5, 25), (125, 0.75, 60), (1000, 0.02, 300), (10**9, 0.9, 1e7)]
)
def test_each_draw_has_its_distribution_and_is_independent(n, p, mean):
    draws = {"X": "binomial(n, p)", "Y": "poisson(m)", "Z": "geometric(m)", "W": "poisson(m)"}
    network = rf.Network(IDLE, dict.fromkeys(draws, 0), {"n": n, "p": p, "m": mean}, events=rf.Event(0, draws, every=1))
    result = rf.simulate(network, [0, 1, 2], 20_000, seed=1)
    assert has_distribution(result["X"], stats.binom(n, p))
    assert has_distribution(result["Y"], stats.poisson(mean))
    assert has_distribution(result["Z"], stats.geom(1 / (1 + mean), loc=-1))
    assert_moments(result["Y"] - result["W"], 0, 2 * mean)
    assert_moments(np.diff(result["Y"]), 0, 2 * mean)


@pytest.mark.parametrize("period", [0.1, 2.4])
def test_no_repeat_is_missed(period):
    def network(event):
        return rf.Network(IDLE, parameters={"p": period}, events=event)

    log = rf.events(network(rf.Event(0, {"X": "X + 1"}, every="p")), 100.5 * period, seed=1)
    assert np.array_equal(log["time"], period * np.arange(101)) and log["X"][-1] == 101
    assert (
        rf.events(network(rf.Event(0, {"X": "X + 1"}, every="p", at_start=False)), 2.5 * period, seed=1)["X"][-1] == 2
    )
    with pytest.raises(ValueError, match=f"every={period}"):
        network(rf.Event("t % p == 0", {"X": "X + 1"}))


@pytest.mark.parametrize("when", ["T", "5", "2 * T - 5"])
def test_text_that_compares_nothing_is_a_time(when):
    network = rf.Network(IDLE, parameters={"T": 5}, events=rf.Event(when, {"X": 1}))
    assert rf.events(network, 10, seed=1)["time"].values.tolist() == [5] and f"at t = {when}:" in str(network)


@pytest.mark.slow
def test_a_parameter_that_events_change_is_a_flag():
    with pytest.warns(UserWarning, match="takes it as a flag"):
        network = rf.Network(IDLE, parameters={"on": 0}, events=[rf.Event(3, {"on": 7}), rf.Event("on", {"X": 1})])
    assert rf.events(network, 10, seed=1)["time"].values.tolist() == [3, 3]


@pytest.mark.slow
def test_the_model_of_an_older_result_keeps_its_meaning():
    result = rf.events(rf.Network(IDLE, parameters={"T": 5}, events=rf.Event("T", {"X": 1})), 10, seed=1)
    assert json.loads(result.attrs["model"])["arguments"]["events"][0]["arguments"]["when"] == "T"
    assert rf.events(rf.model_of(result.assign_attrs(format_version=2)), 10, seed=1)["time"].values.tolist() == [0]


@pytest.mark.slow
def test_a_logical_condition_on_every_loop(loop):
    network = rf.Network([("-> A", 1), ("-> B", 2)])
    times = rf.first_passage(network, "A > 0 and not B < 1 or t >= 2", 5, 10_000, seed=1).values
    assert has_distribution(np.floor(10 * times), stats.rv_discrete(values=(np.arange(21), _tenths())))


def _tenths():
    t = np.arange(21) / 10
    return np.diff([*(np.expm1(-t) * np.expm1(-2 * t)), 1])


LOGIC = st.recursive(
    st.sampled_from(["x", "y", "x > y", "x == 0", "2", "0"]),
    lambda parts: st.one_of(
        st.builds("not {}".format, parts),
        st.builds("({})".format, parts),
        st.builds("{} {} {}".format, parts, st.sampled_from(["and", "or"]), parts),
    ),
)


@given(LOGIC, st.integers(-1, 2), st.integers(-1, 2))
def test_logic_means_what_it_does_in_python(text, x, y):
    values = {"x": x, "y": y}
    found = operations.evaluate(syntax.parse(f"({text}) or 0"), lambda leaf: values[leaf.name])
    assert found == bool(eval(text, {}, values))


def test_the_logical_words_are_still_valid_names_and_a_decided_test_may_be_nan():
    values = {"and": 2, "or": 3, "not": 5, "B": 0}
    for text, expected in {"and * or - not": 1, "not - and": 3, "and and or": 1, "B > 0 and B / B > 2": 0}.items():
        assert operations.evaluate(syntax.parse(text), lambda leaf: values[leaf.name]) == expected


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rf.Network([("-> X", "poisson(2)")]), "only the values that an Event assigns"),
        (lambda: rf.Network(IDLE, events=rf.Event("X > poisson(2)", {"X": 0})), "only the values"),
        (lambda: rf.Network(IDLE, events=rf.Event("X > 2", {"X": 0}, every=1)), "is a condition"),
        (lambda: rf.Network(IDLE, events=rf.Event(1, {"X": 0}, every="X")), "do not vary"),
        (lambda: rf.Event(1, {"X": 0}, every=0), "every must be"),
        (lambda: rf.simulate(dividing("binomial(X, 1.5)"), [30], 16, seed=1), "its chance is not from 0 to 1"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()
