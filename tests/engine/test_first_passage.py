"""The time at which a condition first holds."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import W, assert_agrees, assert_mean, follows

import rfssa_core as rf

BIRTHS = rf.Network([("-> P", "k")], parameters={"k": 2})


def test_the_time_to_a_count_is_erlang_and_infinite_past_the_end(loop):
    times = rf.first_passage(BIRTHS, "P >= 5", t_end=3, runs=20_000, seed=1)
    law = stats.gamma(5, scale=0.5)
    assert_mean(np.isinf(times), law.sf(3))
    reached = times.values[np.isfinite(times)]
    assert follows(reached, lambda t: law.cdf(t) / law.cdf(3)) and not follows(reached, stats.gamma(4, scale=0.5).cdf)
    xr.testing.assert_identical(times, rf.first_passage(BIRTHS, "P >= 5", 3, 20_000, seed=1, workers=2))
    assert rf.first_passage(BIRTHS, "P >= 0", 1).item() == 0


def test_a_condition_on_time_turns_between_events():
    times = rf.first_passage(BIRTHS, "P + t >= 2.5", 9, 20_000, seed=1).values
    assert times.max() == pytest.approx(2.5)
    assert_mean(times[:, None] > [0.4, 1.2, 2.2], stats.poisson.cdf([2, 1, 0], 2 * np.array([0.4, 1.2, 2.2])))
    assert_mean(np.isclose(times, 1.5), stats.poisson.pmf(1, 3))


@pytest.mark.parametrize(
    "rate",
    [
        rf.GammaDiffusion(2, 400, 100),
        rf.Metropolis(W, epsilon_rate=5e5),
        pytest.param(rf.LogNormalLongMemory(900, 0.5, 0.8, 0.003), marks=pytest.mark.slow),
        pytest.param(rf.TimeVarying("900 * (1 + sin(900 * t))"), marks=pytest.mark.slow),
    ],
    ids=lambda rate: type(rate).__name__,
)
def test_a_passage_agrees_with_the_counts_under_any_model(rate):
    network, grid = BIRTHS.with_parameters(k=rate), np.array([0.002, 0.005])
    passed = rf.first_passage(network, "P >= 3", 0.005, 10_000, seed=1).values[:, None] <= grid
    counted = rf.simulate(network, grid, 10_000, seed=2)["P"].values >= 3
    assert_agrees(passed.mean(axis=0), counted.mean(axis=0), np.sqrt(0.5 / len(passed)))


def test_a_condition_may_read_a_rate_that_jumps_and_sees_what_an_event_undoes():
    times = rf.first_passage(
        BIRTHS.with_parameters(k=rf.Conformers([1, 3], [[0, 2], [2, 0]])), "k > 2", 99, 5000, seed=1
    )
    assert_mean(times == 0, 0.5)
    assert follows(times[times > 0], stats.expon(scale=0.5).cdf)
    reset = rf.Network([("-> P", 2)], events=[rf.Event("P >= 2", {"P": 0})])
    assert_mean(rf.first_passage(reset, "P >= 2", 99, 5000, seed=1), 1)
    with pytest.raises(ValueError, match="moves continuously.*RandomJumps"):
        rf.first_passage(BIRTHS.with_parameters(k=rf.GammaDiffusion(1, 1, 1)), "k > 2", 1)
