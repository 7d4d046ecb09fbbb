"""Rates that are known functions of time."""

import numpy as np
import pytest
from support import (
    assert_moments,
    assert_unit_exponential,
    products,
    waits,
)

import rfssa_core as rf


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (rf.TimeVarying("2 + 2 * sin(t)"), lambda t: 2 * t + 2 - 2 * np.cos(t)),
        (rf.TimeVarying("where(t % 4 < 0.001, 5000, 0)"), lambda t: 5 * np.ceil(t / 4)),
        (rf.TimeVarying(lambda t: 2 + 2 * np.sin(t)), lambda t: 2 * t + 2 - 2 * np.cos(t)),
        (rf.TimeVarying(lambda t: 500 * (2 < t < 2.01)), lambda t: 5.0 * (t > 2)),
        (rf.TimeVarying(lambda t: 5e6 * (2 < t < 2.000001), resolution=9.9e-7), None),
        (rf.TimeVarying.from_samples([0, 2, 10], [0, 4, 4]), lambda t: np.where(t < 2, t**2, 4 * t - 4)),
        (
            rf.TimeVarying.from_samples([0, 2, 10], [1, 4, 9], interpolation="previous"),
            lambda t: t + 3 * (t - 2).clip(0),
        ),
    ],
    ids=["wave", "pulses", "function", "pulse function", "too fine", "lines", "steps"],
)
def test_counts_under_a_known_rate_are_poisson(rate, integral):
    t = np.array([1.0, 5, 10])
    if integral is None:
        with pytest.raises(ValueError, match="resolution is too fine"):
            products(rate, t)
    else:
        assert_moments(products(rate, t), integral(t), integral(t))


def test_waiting_times_under_a_function_follow_it_as_far_as_needed():
    tau = waits(rf.TimeVarying(lambda t: 2 * t), 20_000)
    assert_unit_exponential(np.diff(np.cumsum(tau.values) ** 2, prepend=0))


def test_a_function_that_fails_or_goes_negative_is_reported():
    with pytest.raises(ValueError, match="failed at t = 0: ZeroDivisionError"):
        products(rf.TimeVarying(lambda t: 1 / t), [1])
    with pytest.raises(rf.SimulationError, match="negative.* at t = 1"):
        products(rf.TimeVarying(lambda t: 1 - t), [2])
    with pytest.raises(rf.SimulationError, match="samples of 'c' end"):
        waits(rf.TimeVarying.from_samples([0, 1], [1, 1]))
