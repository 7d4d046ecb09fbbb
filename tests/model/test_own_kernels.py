"""Kernels that a user writes in Python."""

import numpy as np
import pytest
from scipy import stats
from support import (
    W,
    assert_agrees,
    assert_mean,
    assert_unit_exponential,
    follows,
    one_step,
    waits,
)

import rfssa_core as rf


def relax(c0, tau, rng):
    return c0 if rng.random() < np.exp(-3 * tau) else rng.gamma(2.0, 2.0)


def relaxed(c0, tau):
    return 4 + (c0 - 4) * np.exp(-3 * tau)


@pytest.mark.parametrize("compiled", [True, False])
def test_own_kernel_with_tau_first_inverts_the_integrated_mean(compiled):
    tau = waits(rf.Kernel(4, relax, mean=relaxed, compile=compiled), 20_000)
    c0, tau = tau["rate"].values[:-1], tau.values[1:]
    assert_unit_exponential(4 * tau + (c0 - 4) * (1 - np.exp(-3 * tau)) / 3)
    assert not follows(c0 * tau, "expon")


def test_own_kernel_with_c1_first_shares_time_with_other_reactions():
    kernel = rf.Kernel(
        1, lambda c0, rng: rng.gamma(2.0, 2.0), waiting_time=lambda c0, c1, h, rng: rng.exponential(1 / (h * c1))
    )
    tau = waits(kernel)
    assert_unit_exponential(tau * tau["rate"])
    network = rf.Network([("-> A", kernel), ("-> B", 3)])
    first = rf.events(network, 10_000, seed=1)["reaction"].values == "-> A"
    assert_mean(first, stats.gamma(2, scale=2).expect(lambda c: c / (c + 3)))
    one, two = (rf.simulate(network, [5], 20, seed=1, workers=n) for n in (1, 2))
    assert one.identical(two)


def test_own_kernel_reproduces_the_semi_markov_enzyme():
    kernel = rf.Kernel(W, lambda c0, tau, rng: rng.gamma(4.2, 220.0), mean=lambda c0, tau: 924.0)
    tau = rf.turnover_times(rf.Enzyme(kernel), 40_000, seed=1)
    assert_agrees(tau.mean(), 0.0017949, rf.standard_error(tau))


def test_mistakes_in_an_own_kernel_are_reported():
    with pytest.raises(ValueError, match="either sample"):
        rf.Kernel(1, relax)
    with pytest.raises(ValueError, match=r"mean\(c0, tau\) failed on a trial call"):
        rf.Kernel(1, relax, mean=lambda c0: c0, compile=False)
    with pytest.warns(UserWarning, match="draws of sample average"):
        rf.Kernel(1, relax, mean=lambda c0, tau: c0, compile=False)
    with pytest.warns(UserWarning, match="runs as Python"):
        rf.Kernel(1, lambda c0, tau, rng: c0, mean=lambda c0, tau: float(stats.norm(c0).mean()))
    falling = rf.Kernel(3, lambda c0, rng: c0 - 2, waiting_time=lambda c0, c1, h, rng: 1.0, compile=False)
    with pytest.raises(rf.SimulationError, match="rate 'c' of reaction 'E -> E \\+ P' at t = 1"):
        rf.simulate(one_step(falling), [9], seed=1)
    failing = rf.Kernel(3, lambda c0, rng: c0 - 1, waiting_time=lambda c0, c1, h, rng: 1 / c1, compile=False)
    with pytest.raises(rf.SimulationError, match="ZeroDivisionError"):
        rf.simulate(one_step(failing), [9], seed=1)
    squared = rf.Network([("-> X", "c * c")], parameters={"c": failing})
    with pytest.raises(ValueError, match="must be linear in the Kernel 'c'"):
        rf.simulate(squared, [1])
