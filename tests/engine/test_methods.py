"""Each of the engine's loops against closed forms."""

import numpy as np
import pytest
from scipy import linalg, stats
from support import (
    TOLERANCE,
    W,
    assert_mean,
    assert_moments,
    assert_unit_exponential,
    follows,
    mean_distance,
    mostly_slow,
    quick_on_every_loop,
)

import rfssa_core as rf

BIRTH_DEATH = rf.Network([("-> X", "k"), ("X ->", 1)], parameters={"k": 10, "twice": "2 * X"})


@quick_on_every_loop
def test_a_non_linear_network_follows_its_master_equation(loop):
    law = "30 * exp(-X / 9) / (1 + (X / 6) ^ 2.5) + where(X < 2, sqrt(X + 1), log(X) * (X / 9) ^ 2)"
    network = rf.Network([("-> X", law), ("2 X ->", 0.2), ("3 X -> 2 X", 0.05), ("X ->", "min(X, 3)")])
    x = np.arange(60.0)
    births = 30 * np.exp(-x / 9) / (1 + (x / 6) ** 2.5) + np.where(
        x < 2, (x + 1) ** 0.5, np.log(x.clip(1)) * (x / 9) ** 2
    )
    ones = 0.05 * x * (x - 1) * (x - 2) / 6 + np.minimum(x, 3)
    q = np.diag(births[:-1], 1) + np.diag(ones[1:], -1) + np.diag(0.1 * (x * (x - 1))[2:], -2)
    result = rf.simulate(network, [0.2, 1], 50_000, seed=1)["X"].values
    for column, t in enumerate([0.2, 1]):
        cdf = linalg.expm(t * (q - np.diag(q.sum(axis=1))))[0].cumsum()[2:8]
        assert_mean(result[:, column, None] <= np.arange(2, 8), cdf)
    assert mean_distance(result[:, 0, None] <= np.arange(2, 8), cdf) > TOLERANCE


RATES = {
    "constant": 924,
    "quasi-static": rf.QuasiStatic(rf.gamma(8, 120)),
    "fixed ε": rf.Metropolis(W, epsilon=900),
    "time-dependent": rf.Metropolis(W, epsilon_rate=3e6),
    "wide steps": rf.Metropolis(W, epsilon_rate=3e7),
    "linearised": rf.Metropolis(W, epsilon_rate=3e6, waiting_time="linearised"),
}


@pytest.mark.parametrize("name", mostly_slow(RATES, quick=list(RATES)[:2]))
def test_an_ensemble_of_enzymes_makes_products_as_the_solver_says(name, loop):
    if loop == "next_reaction" and isinstance(RATES[name], rf.Metropolis):
        with pytest.raises(ValueError, match="Metropolis rate 'c' moves at every event, so it needs method='direct'"):
            rf.simulate(rf.Enzyme(RATES[name]), [1], method=loop)
        return
    enzyme = rf.Enzyme(RATES[name], 10, 500, 300)
    exact = rf.solve(enzyme)
    made = np.diff(rf.simulate(enzyme, [0.05, 0.15], 40_000, seed=1)["P"]).ravel() / 0.1
    assert_mean(made, 1 / exact.mean)
    assert mean_distance(made, 1.01 / exact.mean) > TOLERANCE
    fano = exact.randomness * (2 * float(exact.autocorrelation(300).sum()) - 1)
    made = np.diff(rf.simulate(enzyme, [0.05, 1.05], 4000, seed=2)["P"]).ravel()
    assert made.var() / made.mean() == pytest.approx(fano, rel=TOLERANCE * (2 / made.size) ** 0.5)


def test_runs_of_very_unequal_length_all_finish_whatever_lane_they_get(loop):
    network = rf.Network([("X -> 2 X", 1), ("X ->", 1)], {"X": 1})
    x = rf.simulate(network, [0, 3, 30], 40_000, seed=1, workers=2)["X"].values
    assert_mean(x == 0, [0, 3 / 4, 30 / 31])
    assert_moments(x, 1, [0, 6, 60])
    assert np.array_equal(rf.simulate(network, [0, 3, 30], 77, seed=1)["X"], x[:77])


@pytest.mark.slow
def test_every_process_runs_beside_the_others_shared_or_not(loop):
    t = np.array([0.5, 2])
    parameters = {
        "u": rf.GammaDiffusion(4, 5, 0.5),
        "v": rf.RandomJumps(rf.gamma(4, 5), 0.5),
        "path": rf.TimeVarying.from_samples([0, 1, 2], [0, 10, 10]),
        "wave": rf.TimeVarying("2 + 2 * sin(9 * t)"),
    }
    reactions = [("-> A", "u"), ("-> B", "3 + u * v / 20"), ("-> C", "path"), ("-> D", "wave * 1"), ("-> F", "2 * t")]
    reactions += [(f"-> G{i}", rf.GammaDiffusion(2, i + 1, 3)) for i in range(3)]
    reactions += [("-> H", rf.LogNormalOU(7, 0.5, 1)), ("Y ->", "u")]
    network = rf.Network(reactions, {"Y": 0}, parameters)
    result = rf.simulate(network, t, 20_000, seed=1, method=loop.replace("lanes", "direct"))
    shared = 800 * (t / 2 - 1 + np.exp(-t / 2))
    assert_moments(result["A"], 20 * t, 20 * t + shared)
    assert_mean((result["A"] - 20 * t) * (result["B"] - 23 * t), shared)
    for name, mean in {"C": np.array([1.25, 15]), "D": 2 * t + 2 * (1 - np.cos(9 * t)) / 9, "F": t**2}.items():
        assert_moments(result[name], mean, mean)
    for name, mean in {"G0": 2, "G2": 6, "H": 7}.items():
        assert_mean(result[name], mean * t)
    assert follows(result["u"][:, 1], stats.gamma(4, scale=5).cdf) and (result["path"] == [5, 10]).all()


@pytest.mark.parametrize("method", ["next_reaction", "rejection"])
def test_the_methods_on_tables_give_events_and_waiting_times(method):
    events = rf.events(BIRTH_DEATH, 50, seed=1, method=method)
    if method == "next_reaction":  # the rejection method draws anew at each output time
        grid = rf.simulate(BIRTH_DEATH, events["time"].values[::7], seed=1, method=method)
        assert np.array_equal(grid["twice"][0], 2 * events["X"][::7])
    growing = rf.turnover_times(rf.TimeVarying(lambda t: 2 * t), 20_000, seed=1, method=method)
    assert_unit_exponential(np.diff(np.cumsum(growing.values) ** 2, prepend=0))
    with pytest.raises(rf.SimulationError, match="can no longer fire"):
        rf.turnover_times(rf.Enzyme(924, substrate=0), 1, method=method)


def test_a_repeated_call_follows_its_own_end_time():
    network = rf.Network([("-> X", rf.TimeVarying(lambda t: 2 * t))])
    for t in (1, 4, 2):
        assert_mean(rf.simulate(network, [t], 4000, seed=1)["X"], t**2)
