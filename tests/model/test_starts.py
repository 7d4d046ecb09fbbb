"""Rates that start from a given value, against their closed forms, and the gamma distribution by its mean and cv."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import TOLERANCE, assert_mean, follows, mean_distance

import rfssa_core as rf

TIMES = np.array([0, 0.05, 0.2, 0.6])


def run(rate, runs=20_000):
    return rf.simulate(rf.Network([("-> P", "c")], parameters={"c": rate}), TIMES, runs, seed=1)


def integrated(start, mean, speed):
    return mean * TIMES + (start - mean) * -np.expm1(-speed * TIMES) / speed


@pytest.mark.parametrize("start", [0, 100])
def test_a_diffusion_relaxes_with_a_noncentral_chi_square_distribution(start, loop):
    result = run(rf.GammaDiffusion(4, 5, 3, start=start))
    assert np.all(result["c"][:, 0] == start)
    assert_mean(result["P"], integrated(start, 20, 3))
    scale = 5 * -np.expm1(-3 * TIMES[2]) / 2
    assert follows(result["c"][:, 2] / scale, stats.ncx2(8, start * np.exp(-3 * TIMES[2]) / scale).cdf)


@pytest.mark.slow
def test_a_stationary_diffusion_fails_that_test():
    assert mean_distance(run(rf.GammaDiffusion(4, 5, 3))["P"], integrated(100, 20, 3)) > 10 * TOLERANCE


@pytest.mark.slow
def test_random_jumps_from_outside_their_range():
    assert_mean(run(rf.RandomJumps(stats.uniform(10, 20), 3, start=100))["P"], integrated(100, 20, 3))


@pytest.mark.slow
def test_a_log_normal_process():
    variance = np.log(1.25)

    def mean(t):
        kept = np.exp(-3 * t)
        return np.exp(kept * np.log(100) + (1 - kept) * (np.log(20) - variance / 2) + variance * (1 - kept**2) / 2)

    result = run(rf.LogNormalOU(20, 0.5, 3, start=100))
    assert_mean(result["P"], [integrate.quad(mean, 0, t)[0] for t in TIMES])


@pytest.mark.slow
def test_a_conformer_with_no_way_out():
    rate = rf.Conformers([100, 20], [[0, 3], [0, 0]], start=[1, 0])
    assert rate.occupancy == (0, 1)
    assert_mean(run(rate)["P"], integrated(100, 20, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rate",
    [
        rf.GammaDiffusion(4, 5, 3, start=1),
        rf.RandomJumps(rf.gamma(4, 5), 3, start=1),
        rf.LogNormalOU(20, 0.5, 3, start=1),
        rf.Conformers([1, 2], [[0, 3], [1, 0]], start=[0.5, 0.5]),
    ],
    ids=lambda rate: type(rate).__name__,
)
def test_the_solver_refuses_a_start_and_a_stored_result_keeps_it(rate):
    with pytest.raises(ValueError, match="has a start.*stationary"):
        rf.solve(rf.Enzyme(rate))
    assert "start=" in repr(rate) and rf.model_of(run(rate, runs=16)).parameters["c"] == rate


@pytest.mark.parametrize("start", [1, [1], [0.5, 0.6], [2, -1]])
def test_starting_probabilities_are_checked(start):
    with pytest.raises(ValueError, match="2 probabilities"):
        rf.Conformers([1, 2], [[0, 3], [1, 0]], start=start)


def test_a_gamma_distribution_by_its_mean_and_cv():
    assert rf.GammaDiffusion(mean=1000, cv=0.5, relaxation_rate=10) == rf.GammaDiffusion(4, 250, 10)
    assert (rf.gamma(mean=924, cv=0.3).mean(), rf.gamma(mean=924, cv=0.3).std()) == pytest.approx((924, 277.2))
    for mixed in ({"a": 4, "mean": 1}, {"mean": 1}, {"a": 1, "b": 1, "cv": 1}, {}):
        with pytest.raises(ValueError, match="either a and b, or mean= and cv="):
            rf.gamma(**mixed)
