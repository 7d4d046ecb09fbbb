"""A seed fixes the result, however the runs are shared out."""

import numpy as np
import pytest
import xarray as xr
from support import W, slow

import rfssa_core as rf

BIRTH_DEATH = rf.Network([("-> X", 10), ("X ->", 1)])
BUSY = rf.Network(
    [("-> X", rf.GammaDiffusion(0.3, 30, 1)), ("X ->", "X * (1 + sin(3 * t))")], events=[rf.Event("X > 20", {"X": 3})]
)


@pytest.mark.parametrize("network", [BIRTH_DEATH, *slow(rf.Enzyme(rf.Metropolis(W, epsilon=50), 0.05, 18), BUSY)])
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
