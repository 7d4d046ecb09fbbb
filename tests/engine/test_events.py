"""Events in the Python API, on every loop."""

import numpy as np
import pytest
from scipy import stats
from support import W, assert_mean, assert_moments, quick_on_every_loop

import rfssa_core as rf


def births(*events, **parameters):
    return rf.Network([("-> X", "k")], parameters={"k": 10} | parameters, events=events)


@quick_on_every_loop
def test_timed_events_fall_at_their_exact_times(loop):
    network = births(rf.Event(0.3, {"X": 100, "k": "2 * k"}, name="dose"), rf.Event("t > 1", {"k": 0}))
    result = rf.simulate(network, [np.nextafter(0.3, 0), 0.3, 1, 9], 10_000, seed=1)
    assert_moments(result["X"], np.array([3, 100, 114, 114]), [3, 0, 14, 14])
    assert (result["k"] == [10, 20, 20, 0]).all()
    listed = rf.events(network, 9, seed=1)
    own = listed["reaction"] != "-> X"
    assert listed["reaction"][own].values.tolist() == ["dose", "event 1"]
    assert listed["time"][own].values.tolist() == [0.3, np.nextafter(1, 2)] and listed["X"][own][0] == 100
    with pytest.raises(rf.SimulationError, match="can no longer fire"):
        rf.waiting_times(network, 0, 1000, seed=1)


def test_a_state_event_fires_each_time_its_condition_turns_true(loop):
    network = rf.Network([("-> X", 10)], {"N": 0}, events=[rf.Event("X >= 3", {"X": 0, "N": "N + 1"})])
    result = rf.simulate(network, [5], 10_000, seed=1)
    assert result["X"].max() == 2
    assert_moments(3 * result["N"] + result["X"], 50, 50)


def test_conditions_may_repeat_and_may_mix_time_with_state(loop):
    periodic = rf.Event("sin(2 * pi * t) < 0", {"n": "n + 1"})
    overtaken = rf.Event("t > 2 + X", {"when": "t"})
    network = births(periodic, overtaken, k=0.5, n=0, when=0)
    result = rf.simulate(network, [0.49, 0.51, 3.6], 10_000, seed=1)
    assert (result["n"] == [0, 1, 4]).all()
    assert set(result["when"][:, -1].values.round(12)) == {0, 2, 3}
    assert_mean(result["when"][:, -1] == 0, 1 - np.exp(-1) * (1 + np.exp(-0.5)))


@pytest.mark.slow
def test_simultaneous_events_and_the_start(loop):
    def run(**options):
        events = rf.Event("a > 0", {"a": 0, "b": 5}), rf.Event("a > 0", {"c": "b"}, **options)
        return float(rf.simulate(births(*events, a=1, b=2, c=0), [0], 16, seed=1)["c"][0, 0])

    assert [run(), run(values_at_trigger=False), run(persistent=False), run(at_start=False)] == [2, 5, 0, 0]


@pytest.mark.slow
def test_hundreds_of_timed_events_in_any_order_keep_their_places_beside_a_watched_one(loop):
    times = np.random.default_rng(1).integers(1, 200, 300) / 20
    doses = [rf.Event(t, {"n": "n + 1"}, values_at_trigger=False) for t in times.tolist()]
    swap = rf.Event(5, {"a": "b"}), rf.Event("t >= 5 + 0 * t", {"b": "a"}), rf.Event("t >= 5", {"b": "3 * b"})
    late = rf.Event("(t > 8) * (X > 85)", {"seen": "t"})
    result = rf.simulate(births(*doses, *swap, late, n=0, a=1, b=2, seen=0), np.arange(11), 4000, seed=1)
    assert (result["n"] == np.sum(times[:, None] <= np.arange(11), axis=0)).all()
    assert (result["a"][:, 5] == 2).all() and (result["b"][:, 5] == 6).all()
    assert_mean(np.isclose(result["seen"][:, -1], 8), stats.poisson.sf(85, 80))
    assert_mean(result["seen"][:, -1] > 0, stats.poisson.sf(85, 100))


def test_an_event_can_revive_a_reaction_and_works_beside_a_kernel():
    network = rf.Network([("X ->", rf.Metropolis(W, epsilon_rate=1e5))], events=[rf.Event(1e6, {"X": 2})])
    assert 1e6 < rf.waiting_times(network, 0, 2, seed=1)[0] < 1e6 + 1


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([rf.Event(1, {"Y": 1})], "event 0: it assigns to the unknown name 'Y'"),
        ([rf.Event(1, {"X": 0.5})], "whole number"),
        ([rf.Event(1, {"w": 1}, name="stop")], "event 'stop'.*plain number"),
        ([rf.Event("w > 1", {"X": 1})], "cannot read a fluctuating rate"),
        ([rf.Event(1, {"X": "0 * X - 1"})], "event 0 assigns X = -1 at t = 1 "),
        ([rf.Event(1, {"k": -1})], "reaction '-> X' is negative"),
        ([rf.Event("k > 5", {"k": 1}), rf.Event("k < 5", {"k": 9})], "without end"),
        ([rf.Event("t - t > 0", {"X": 1})], "cannot tell when"),
        (["X > 1"], "list of rf.Event"),
    ],
)
@pytest.mark.parametrize("runs", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_a_bad_event_is_explained(events, message, runs):
    with pytest.raises(ValueError, match=message):
        rf.simulate(births(*events, w=rf.QuasiStatic(W)), [2], runs, seed=1)
