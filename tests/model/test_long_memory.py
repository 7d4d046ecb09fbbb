"""The log-normal rate with long memory, whose path is drawn on a grid."""

import numpy as np
import pytest
from scipy import stats
from support import (
    TOLERANCE,
    assert_mean,
    assert_moments,
    assert_unit_exponential,
    follows,
    mean_distance,
    one_step,
    products,
)

import rfssa_core as rf
from rfssa_core._numerics import fractional_noise


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
def test_each_run_follows_its_own_path(interpolation):
    paths = np.random.default_rng(1).uniform(0, 2000, (300, 4))
    rate = rf.TimeVarying.from_samples([0, 1, 2, 3], paths, interpolation=interpolation)
    result = rf.simulate(one_step(rate), [0, 1, 2, 3], 300, seed=1, workers=2)
    assert result["c"].values == pytest.approx(paths)
    expected = (paths[:, :-1] + paths[:, 1:]) / 2 if interpolation == "linear" else paths[:, :-1]
    assert_moments(((np.diff(result["P"]) - expected) / np.sqrt(expected)).ravel(), 0, 1)
    assert result.identical(rf.simulate(one_step(rate), [0, 1, 2, 3], 300, seed=1))


def long_memory(lag, hurst=0.8):
    return (abs(lag + 1) ** (2 * hurst) - 2 * abs(lag) ** (2 * hurst) + abs(lag - 1) ** (2 * hurst)) / 2


LOG_NORMAL = {
    "OU": (lambda step: rf.LogNormalOU(100, 0.5, 1, step=step), lambda t: np.exp(-abs(t))),
    "long memory": (lambda step: rf.LogNormalLongMemory(100, 0.5, 0.8, 1, step=step), long_memory),
}


@pytest.mark.parametrize("name", LOG_NORMAL)
def test_a_log_normal_rate_has_its_law_and_its_autocorrelation(name):
    make, correlation = LOG_NORMAL[name]
    t = np.array([0, 0.5, 2, 10])
    c = rf.simulate(rf.Network([("X ->", make(None))]), t + 0.01, 8000, seed=1, workers=2)["rate_0"].values
    assert follows(c[:, -1], make(None).w.cdf)
    assert_moments(c, 100, 2500)
    x = (np.log(c) - np.log(100 / 1.25**0.5)) / np.log(1.25) ** 0.5
    assert_mean(x * x[:, :1], correlation(t))


@pytest.mark.parametrize("name", LOG_NORMAL)
def test_counts_converge_as_the_square_of_the_step(name):
    make, correlation = LOG_NORMAL[name]

    def variance(step, t_end=1):
        knots = np.arange(round(t_end / step)) * step
        return 100 * t_end + step**2 * np.sum(100**2 * (1.25 ** correlation(knots[:, None] - knots) - 1))

    limit = variance(0.002)
    assert (variance(0.2) - limit) / (variance(0.1) - limit) == pytest.approx(4, rel=0.15)
    assert variance(make(None).step) == pytest.approx(limit, rel=1e-3)
    for step in (1, None):
        made = products(make(step), [1], runs=10_000)
        assert_moments(made, 100, variance(make(step).step))
        assert (mean_distance((made - 100) ** 2, limit) < TOLERANCE) == (step is None)


def test_an_extended_long_memory_path_has_the_covariance_of_one_drawn_whole():
    rng = np.random.default_rng(1)
    paths = np.array([fractional_noise.doubled(0.8, fractional_noise.draw(0.8, 8, rng), rng) for _ in range(4000)])
    assert_mean(paths * paths[:, 7:8], long_memory(np.arange(16) - 7))
    assert fractional_noise.covariance(0.8, 20_000)[-1] == pytest.approx(long_memory(np.longdouble(20_000)), rel=1e-6)


def test_waiting_times_outlast_the_first_long_memory_path():
    tau = rf.turnover_times(rf.LogNormalLongMemory(1, 1e-6, 0.9, 1, step=0.5), 20_000, seed=1)
    assert_unit_exponential(tau)
    tau = rf.turnover_times(rf.LogNormalLongMemory(1, 0.5, 0.5, 0.3, step=0.3), 100_000, seed=1)
    assert stats.kstest(tau["rate"][::5], stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**0.5).cdf).pvalue > 1e-5
