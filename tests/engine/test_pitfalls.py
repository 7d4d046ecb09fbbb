"""Small inputs on which Gillespie simulators are known to give wrong numbers."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import (
    TOLERANCE,
    W,
    assert_mean,
    assert_moments,
    assert_unit_exponential,
    mean_distance,
    quick_on_every_loop,
)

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


def test_laws_in_t_with_jumps_zeros_and_counts_have_their_survival(loop):
    laws = {"A": "where(t % 1 < 0.5, 3, 0) * A", "B": "B * sin(5 * t) * sin(5 * t)", "C": "exp(-t) * C + t * C / 2"}
    t = np.array([0.3, 0.8, 1.2, 2])
    result = rf.simulate(
        rf.Network([(f"{x} ->", law) for x, law in laws.items()], dict.fromkeys(laws, 20)), t, 20_000, seed=1
    )
    areas = 3 * (t // 1 / 2 + np.minimum(t % 1, 0.5)), t / 2 - np.sin(10 * t) / 20, 1 - np.exp(-t) + t**2 / 4
    for name, left in zip(laws, np.exp(np.negative(areas)), strict=True):
        assert_moments(result[name], 20 * left, 20 * left * (1 - left))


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


def test_stationary_birth_and_death_is_poisson():
    x = rf.simulate(BIRTH_DEATH, [20], 50_000, seed=1)["X"].values
    p = stats.poisson(10).cdf(np.arange(3, 18))
    assert_mean(x <= np.arange(3, 18), p)


@quick_on_every_loop
def test_waits_too_short_for_the_clock_still_compete_fairly(loop):
    network = rf.Network([("A -> I", 1e-4), ("I -> P", 1e13), ("I -> Q", 3e13)], {"A": 1})
    assert_mean(rf.simulate(network, [1e6], 20_000, seed=1)["P"], 0.25)


def test_a_law_that_ignores_its_reactant_warns_once():
    with pytest.warns(UserWarning, match="'A -> B' ignores its reactant A"):
        network = rf.Network([("A -> B", "2*k")], parameters={"k": 1})
    with warnings.catch_warnings(action="error"):
        assert network.with_parameters(k=2).reactions == (("A -> B", "2*k"),)


def race(fast, other):
    diffusing = rf.GammaDiffusion(2, 0.5 * fast, 1e-4)
    network = rf.Network([("A -> I", 1e-4), ("I -> P", other), ("I -> D", diffusing)], {"A": 1})
    return rf.simulate(network, [1e6], 20_000, seed=1)


def test_a_race_that_the_clock_cannot_resolve_is_an_error_and_the_remedy_gives_the_odds(loop):
    with pytest.raises(rf.SimulationError, match="cannot resolve.*'I -> D' and 'I -> P'.*same factor"):
        race(1e13, other=1e13)
    odds = stats.gamma(2, scale=0.5).expect(lambda c: 1 / (1 + c))  # This is 55.47%.
    assert_mean(race(1e3, other=1e3)["P"].values.ravel(), odds)
    assert (race(1e13, other=1e-3)["D"] == 1).all()


@pytest.mark.slow
def test_a_race_within_single_molecules_is_refused_too():
    own = rf.PerMolecule(rf.GammaDiffusion(2, 5e12, 1e-4), species=["I"])
    network = rf.Network([("A -> I", 1e-4), ("I -> P", 1e13), ("I -> D", own)], {"A": 5})
    with pytest.raises(rf.SimulationError, match="cannot resolve"):
        rf.simulate(network, [1e6], seed=1)
