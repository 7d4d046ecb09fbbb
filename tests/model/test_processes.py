"""Rates that are Markov processes, inside networks, against closed forms."""

import numpy as np
import pytest
from support import (
    TOLERANCE,
    W,
    assert_mean,
    assert_moments,
    distance,
    follows,
    mean_distance,
    one_step,
    products,
    turnover_statistics,
)

import rfssa_core as rf

# Each has mean 20, variance 100 and autocorrelation exp(-t / 2).
PROCESSES = {
    "diffusion": rf.GammaDiffusion(4, 5, 0.5),
    "jumps": rf.RandomJumps(rf.gamma(4, 5), 0.5),
    "conformers": rf.Conformers([10, 30], [[0, 0.25], [0.25, 0]]),
}
each_process = pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)


@each_process
def test_birth_and_death_has_the_stationary_mean_and_variance(process, loop):
    x = rf.simulate(rf.Network([("-> X", process), ("X ->", 2)]), [12], 40_000, seed=1)["X"]
    assert_moments(x, 20 / 2, 20 / 2 + 100 / (2 * (2 + 0.5)))
    assert mean_distance((x - 10) ** 2, 20 / 2 + 100 / 2**2) > TOLERANCE  # a rate that never changes


@each_process
def test_the_recorded_process_is_stationary_and_is_the_one_that_drove_the_reaction(process, loop):
    t = np.array([0, 0.3, 1, 4])
    result = rf.simulate(one_step(process), t, 40_000, seed=1)
    c, made = result["c"].values, result["P"].values
    assert_moments(c, 20, 100)
    assert_mean((c - 20) * (c[:, :1] - 20), 100 * np.exp(-t / 2))
    assert_mean((c - 20) * (made - 20 * t), 200 * (1 - np.exp(-t / 2)))
    if hasattr(process, "w"):
        assert follows(c[:, -1], process.w.cdf)


@pytest.mark.parametrize("a", [0.05, 0.5, 0.8])
def test_a_diffusion_that_touches_zero_keeps_its_law(a, loop):
    c = rf.simulate(one_step(rf.GammaDiffusion(a, 5, 1)), [0.01, 0.5, 3], 30_000, seed=1)["c"].values
    assert all(follows(column, rf.gamma(a, 5).cdf) for column in c.T)


@pytest.mark.parametrize("a", [0.2, 0.7, 4])
def test_a_diffusion_is_exact_while_a_catalyst_outgrows_its_bound(a, loop):
    """M is independent of c, and has the mean 3(1 − exp(−4t)). Its rises force c to be drawn between firings."""
    reactions = [("-> M", 12), ("M ->", 4), ("M -> M + P", "c")]
    network = rf.Network(reactions, parameters={"c": rf.GammaDiffusion(a, 1 / a, 1.5)})
    result = rf.simulate(network, [2], 400_000, seed=1)
    c, made = result["c"].values.ravel(), result["P"].values.ravel()
    t = np.linspace(0, 2, 2001)
    catalyst = 3 * (1 - np.exp(-4 * t))
    assert follows(c, rf.gamma(a, 1 / a).cdf)
    assert_mean(made, np.trapezoid(catalyst, t))
    assert_mean((c - 1) * made, np.trapezoid(catalyst * np.exp(-1.5 * (2 - t)), t) / a)
    assert mean_distance((c - 1) * made, np.trapezoid(catalyst * np.exp(-1.2 * (2 - t)), t) / a) > TOLERANCE


def test_a_diffusion_is_exact_while_its_reactants_come_and_go(loop):
    """The molecules share c, so the k-th factorial moment of the survivors is the bond price at k times the rate."""

    def price(h, t, a=2, b=0.5, theta=0.7):
        speed = np.sqrt(theta**2 + 4 * theta * b * h)
        d = speed + theta + (speed - theta) * np.exp(-speed * t)
        return (2 * speed * np.exp((theta - speed) * t / 2) / (d + 2 * h * b * (1 - np.exp(-speed * t)))) ** a

    network = rf.Network([("X ->", "k"), ("Y -> 2 Y", "k")], {"X": 30, "Y": 0}, {"k": rf.GammaDiffusion(2, 0.5, 0.7)})
    t = np.array([0.5, 2])
    x = rf.simulate(network, t, 50_000, seed=1)["X"].values
    assert_mean(x, 30 * price(1, t))
    assert_mean(x * (x - 1), 30 * 29 * price(2, t))
    growing = rf.Network(network.reactions, {"X": 0, "Y": 5}, network.parameters)
    assert_mean(rf.simulate(growing, [0.4], 50_000, seed=1)["Y"], np.real(5 * price(-1 + 0j, 0.4)))


@pytest.mark.parametrize(
    "rate",
    [rf.GammaDiffusion(4.2, 220, 100), rf.RandomJumps(W, 100), rf.Conformers([300, 1500], [[0, 99], [50, 0]]), None],
    ids=["diffusion", "jumps", "conformers", "but it does for Metropolis"],
)
def test_an_unrelated_fast_reaction_changes_nothing(rate):
    model = rate or rf.Metropolis(W, epsilon=300)
    busy = rf.Network([("E -> E + P", model), ("-> Z", 30_000)], {"E": 1})
    values, errors = turnover_statistics(rf.waiting_times(busy, 0, 200_000, seed=1), lags=(1, 5))
    alone = rf.solve(model)
    expected = [alone.mean, alone.randomness, *alone.autocorrelation(5)[[1, 5]].values]
    assert (distance(values, expected, errors) < TOLERANCE) == (rate is not None)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "rejection"])
def test_processes_mix_freely_shared_or_independent(method):
    reactions = [("-> A", "u"), ("-> B", "3 + u * v / 20"), ("-> C", "v ^ 2 / 25"), ("-> D", PROCESSES["diffusion"])]
    reactions += [("F -> 2 F", rf.Metropolis(W, epsilon=50)), ("-> G", "2 * t")]
    network = rf.Network(reactions, parameters={"u": PROCESSES["diffusion"], "v": PROCESSES["jumps"]})
    result = rf.simulate(network, [2], 40_000, seed=1, method=method)
    shared = 2 * 100 * 4 * np.exp(-1)  # the variance of the integral of u over two seconds
    assert_moments(result["A"], 40, 40 + shared)
    for name, mean in {"B": 46, "C": 40, "D": 40, "G": 4}.items():
        assert_mean(result[name], mean)
    assert_mean((result["A"] - 40) * (result["B"] - 46), shared)
    assert_mean((result["A"] - 40) * (result["D"] - 40), 0)


def test_a_quick_diffusion_has_the_variance_of_its_integral(loop):
    made = products(rf.GammaDiffusion(0.3, 60, 40), [1], 100_000)
    assert_moments(made, 18, 18 + 2 * 1080 * (39 + np.exp(-40)) / 40**2)


def test_events_record_the_diffusion_at_every_firing():
    network = rf.Network([("-> A", "k"), ("-> B", 20)], parameters={"k": rf.GammaDiffusion(4, 5, 2000)})
    events = rf.events(network, 2000, seed=1)
    own = events["reaction"] == "-> A"
    assert follows(events["k"][own][::3], rf.gamma(5, 5).cdf)
    assert follows(events["k"][~own][::3], rf.gamma(4, 5).cdf)


@pytest.mark.parametrize("propensity", ["k / (1 + k)", "k * k", "k * t", "k * m", "k * j"])
def test_a_diffusion_that_cannot_be_exact_is_refused_with_the_alternative(propensity):
    parameters = {"k": PROCESSES["diffusion"], "j": PROCESSES["diffusion"], "m": rf.SemiMarkov(W)}
    with pytest.raises(ValueError, match="'-> X' cannot be simulated exactly.*RandomJumps"):
        rf.simulate(rf.Network([("-> X", propensity)], parameters=parameters), [1])
