"""Small inputs on which Gillespie simulators are known to go wrong."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import TOLERANCE, W, assert_mean, assert_moments, assert_unit_exponential, mean_distance

import rfssa_core as rf

BIRTH_DEATH = rf.Network([("-> X", 10), ("X ->", 1)])


@pytest.mark.parametrize(
    "rate",
    [rf.TimeVarying("t"), rf.TimeVarying(lambda t: t), rf.TimeVarying.from_samples([0, 10], [0, 10]), "1 * t"],
    ids=["expression", "function", "samples", "propensity"],
)
def test_a_rate_that_starts_at_zero_is_followed_between_output_times(rate, loop):
    x = rf.simulate(rf.Network([("-> X", rate)]), [0, 10], 20_000, seed=1)["X"].values
    assert not x[:, 0].any()
    assert_moments(x[:, 1], 50, 50)
    assert mean_distance(x[:, 1], 50.5) > TOLERANCE


BUSY = rf.Network(
    [("-> X", rf.GammaDiffusion(0.3, 30, 1)), ("X ->", "X * (1 + sin(3 * t))")], events=[rf.Event("X > 20", {"X": 3})]
)


@pytest.mark.parametrize("network", [BIRTH_DEATH, rf.Enzyme(rf.Metropolis(W, epsilon=50), 0.05, 18), BUSY])
def test_workers_do_not_change_the_result_and_runs_differ(network, loop):
    one, two, three = (rf.simulate(network, np.arange(30), 101, seed=7, workers=n) for n in (1, 2, 3))
    xr.testing.assert_identical(one, two)
    xr.testing.assert_identical(one, three)
    assert len(np.unique(one[network.species[-1]], axis=0)) == 101


@pytest.mark.parametrize(
    "call",
    [
        lambda **seed: rf.simulate(BIRTH_DEATH, np.arange(20), 3, **seed),
        lambda **seed: rf.events(BIRTH_DEATH, 5, **seed),
        lambda **seed: rf.waiting_times(BIRTH_DEATH, "X ->", 50, **seed),
    ],
)
def test_the_recorded_seed_replays_an_unseeded_call(call):
    first = call()
    xr.testing.assert_identical(first, call(seed=first.attrs["seed"]))
    assert not first.equals(call())
    drawn = call(seed=np.random.default_rng(1))
    xr.testing.assert_identical(drawn, call(seed=drawn.attrs["seed"]))


INTERRUPTED = """
import signal, sys, rfssa_core as rf
signal.signal(signal.SIGINT, signal.default_int_handler)
network = rf.Network([("-> X", 1e9)])
rf.simulate(network, [0, 1e-6], 2)
print("started", flush=True)
try:
    rf.simulate(network, [0, 1e6], 2, workers=2)
except KeyboardInterrupt:
    print("stopped", flush=True)
print(int(rf.simulate(network, [0, 1e-6], seed=1)["X"][0, 1]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_endless_run_shows_progress_stops_on_ctrl_c_and_the_next_call_works():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], **pipes) as process:
        try:
            assert process.stdout.readline() == "started\n"
            assert "simulating" in process.stderr.read(15)
            process.send_signal(signal.SIGINT)
            sent = time.monotonic()
            assert process.stdout.readline() == "stopped\n"
            assert time.monotonic() - sent < 1
            assert 850 < int(process.stdout.readline()) < 1150
        finally:
            process.kill()


@pytest.mark.parametrize("count", [-5, 0.3, float("nan"), float("inf"), "3", True, 1e17])
def test_a_bad_initial_count_names_the_species(count):
    with pytest.raises(ValueError, match="'Xyz'"):
        rf.Network([("Xyz ->", 1)], initial={"Xyz": count})


def test_rounding_error_in_a_count_is_forgiven():
    assert rf.Network([("X ->", 1)], initial={"X": 24.999999999999996}).initial["X"] == 25


def test_laws_in_t_with_jumps_zeros_and_counts_have_their_survival(loop):
    laws = {"A": "where(t % 1 < 0.5, 3, 0) * A", "B": "B * sin(5 * t) * sin(5 * t)", "C": "exp(-t) * C + t * C / 2"}
    t = np.array([0.3, 0.8, 1.2, 2])
    result = rf.simulate(
        rf.Network([(f"{x} ->", law) for x, law in laws.items()], dict.fromkeys(laws, 20)), t, 20_000, seed=1
    )
    areas = 3 * (t // 1 / 2 + np.minimum(t % 1, 0.5)), t / 2 - np.sin(10 * t) / 20, 1 - np.exp(-t) + t**2 / 4
    for name, left in zip(laws, np.exp(np.negative(areas)), strict=True):
        assert_moments(result[name], 20 * left, 20 * left * (1 - left))


def test_a_count_never_goes_negative(loop):
    network = rf.Network([("X ->", "1 + X")], initial={"X": 3})
    with pytest.raises(rf.SimulationError, match="reaction 'X ->' would make the count of 'X' negative"):
        rf.simulate(network, [0, 1000], 50, seed=1)


def test_both_spellings_of_dimerisation_have_half_x_times_x_minus_one():
    a, b = (
        rf.events(rf.Network([(text, 0.5)], initial={"X": 40_001}), 1e9, seed=1) for text in ("2 X -> D", "X + X -> D")
    )
    assert np.array_equal(a["time"], b["time"])
    before = a["X"].values + 2
    assert_unit_exponential(np.diff(a["time"], prepend=0) * 0.5 * before * (before - 1) / 2)
    assert a["X"][-1] == 1


def test_a_propensity_follows_a_species_that_is_not_its_reactant(loop):
    network = rf.Network([("A ->", 1), ("-> X", "3 * A")], initial={"A": 10})
    times = np.array([0.5, 2, 8])
    assert_mean(rf.simulate(network, times, 20_000, seed=1)["X"], 30 * (1 - np.exp(-times)))


@pytest.mark.parametrize(
    ("propensity", "kind"),
    [("2.5 - X", "negative"), ("1 / (3 - X)", "infinite"), ("sqrt(2.5 - X)", "NaN"), ("5 - t", "negative")],
)
def test_a_bad_propensity_names_the_reaction_and_the_time(propensity, kind, loop):
    network = rf.Network([("-> Y", 1), ("-> X", propensity)])
    with pytest.raises(rf.SimulationError, match=rf"reaction '-> X' is {kind}.* at t = [\d.]+"):
        rf.simulate(network, [0, 1000], 50, seed=1)


@pytest.mark.parametrize("network", [BIRTH_DEATH, rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5), 0.05, 18)])
def test_the_grid_holds_the_state_in_force(network):
    events = rf.events(network, 20, seed=3)
    times = np.unique(np.concatenate([np.linspace(0, 20, 201), events["time"][:30]]))
    grid = rf.simulate(network, times, seed=3)
    last = np.searchsorted(events["time"], times, side="right")
    for name in network.species:
        assert np.array_equal(grid[name][0], np.append(network.initial[name], events[name])[last])


def test_decay_has_ten_events_and_the_grid_runs_to_its_end(loop):
    network = rf.Network([("X ->", 1)], initial={"X": 10})
    events = rf.events(network, 1000, seed=1)
    assert events["X"].values.tolist() == list(range(9, -1, -1))
    assert (np.diff(events["time"]) > 0).all()
    grid = rf.simulate(network, np.linspace(0, 1000, 11), 50, seed=1)["X"].values
    assert grid.shape == (50, 11)
    assert (grid[:, 0] == 10).all() and not grid[:, 1:].any()


@pytest.mark.parametrize(
    ("network", "reaction"),
    [
        (rf.Enzyme(924, substrate=0), 2),
        (rf.Enzyme(0), 2),
        (rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5), substrate=0), 2),
        (rf.Enzyme(rf.GammaDiffusion(4.2, 220, 10), substrate=0), 2),
        (rf.Enzyme(rf.RandomJumps(W, 10), substrate=0), 2),
        (rf.Network([("-> Y", 1), ("X ->", 1)], initial={"X": 3}), 1),
        (rf.Network([("A -> B", 1), ("B -> A", 1), ("A + B -> C", 1)], initial={"A": 1}), 2),
        (rf.Network([("-> X", rf.TimeVarying("where(t < 1, 5, 0)"))]), 0),
    ],
    ids=["no substrate", "zero rate", "moving rate", "diffusion", "jumps", "others go on", "conserved", "switched off"],
)
def test_waiting_for_a_dead_reaction_is_an_error(network, reaction):
    with pytest.raises(rf.SimulationError, match="can no longer fire"):
        rf.waiting_times(network, reaction, 100, seed=1)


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


def test_stationary_birth_and_death_is_poisson():
    x = rf.simulate(BIRTH_DEATH, [20], 50_000, seed=1)["X"].values
    p = stats.poisson(10).cdf(np.arange(3, 18))
    assert_mean(x <= np.arange(3, 18), p)


def test_zero_over_zero_is_not_taken_for_zero(loop):
    network = rf.Network([("-> X", "(S + Y) / (S + 2 * Y)"), ("S ->", 1), ("Y ->", 1)])
    with pytest.raises(rf.SimulationError, match="'-> X' is NaN"):
        rf.simulate(network, [1], 16)
