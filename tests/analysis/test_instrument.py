"""Fits that allow for an instrument's limits, and for waits that did not finish."""

import calibration
import numpy as np
import pytest
from calibration import quietly, record
from scipy.linalg import expm
from support import TOLERANCE, assert_mean, assert_recovers, follows, mean_distance

import rfssa_core as rf

DIFFUSION = rf.GammaDiffusion(4, 250, 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", calibration.INSTRUMENTS)
def test_the_corrected_fit_is_unbiased_and_the_naive_one_is_not(name):
    corrected, naive = np.transpose([calibration.errors(name, seed) for seed in range(12)], (1, 0, 2))
    assert_mean(corrected, 0)
    assert mean_distance(naive, 0) > TOLERANCE


def test_every_limit_of_an_instrument_at_once():
    options = {"frame": 2e-4, "dead_time": 2e-4, "min_time": 4e-4, "max_time": 4e-3}
    times = record(rf.turnover_times(DIFFUSION, 60_000, seed=1).values, 2e-4, 2e-4)
    with pytest.warns(rf.FitWarning, match="outside min_time and max_time were left out"):
        fit = rf.fit(times, **options)
    assert_recovers(fit, a=4, b=250, relaxation_rate=100)
    assert follows(fit.residuals(), "norm")
    assert not follows(quietly(times, rf.Constant, **options).residuals(), "norm")
    measured, expected = (line.get_ydata() for line in fit.plot().axes[1].lines[:2])
    assert measured == pytest.approx(expected, abs=0.01)


def test_censoring_counts_the_unfinished_wait():
    traces = list(np.random.default_rng(1).exponential(size=(40, 3)))
    assert rf.fit(traces, rf.Constant, censored=True).params["rate"] == pytest.approx(80 / np.sum(traces), rel=0.01)


def test_a_dead_time_after_equal_steps_matches_the_dense_calculation():
    network = rf.Network([("A -> B", 1.098), ("B -> C", "k"), ("C -> A + P", "k")], {"A": 1}, {"k": 1.083})
    times = 0.05 + np.random.default_rng(1).gamma(3, size=100)
    hidden = np.array([[-1.098, 1.098, 0], [0, -1.083, 1.083], [0, 0, -1.083]])
    seen = np.outer([0, 0, 1.083], [1, 0, 0])
    awake = expm((hidden + seen) * 0.05)[0]
    exact = sum(np.log(awake @ expm(hidden * (t - 0.05)) @ seen.sum(axis=1)) for t in times)
    assert quietly(times, network, observe="P", dead_time=0.05, free=[]).log_likelihood == pytest.approx(
        exact, abs=1e-5
    )
