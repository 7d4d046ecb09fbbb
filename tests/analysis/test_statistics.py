"""The statistics of a series of dwell times, and their standard errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from support import REFERENCE, W, assert_agrees, assert_mean, turnover_statistics

import rfssa_core as rf

SERIES = st.lists(st.floats(0.01, 100), min_size=6, max_size=300).filter(lambda x: np.ptp(x) > 0.01)


@given(SERIES, st.floats(1e-9, 1e9))
def test_statistics_match_their_definitions_in_any_unit(tau, unit):
    tau = np.array(tau)
    d = tau - tau.mean()
    assert rf.randomness(unit * tau) == pytest.approx(tau.var() / tau.mean() ** 2)
    expected = [np.mean(d[m:] * d[: d.size - m]) / tau.var() for m in range(5)]
    assert rf.autocorrelation(unit * tau, 4).values == pytest.approx(expected, abs=1e-7)


def test_autocorrelation_by_time_is_spaced_by_the_mean():
    correlation = rf.autocorrelation([1, 3, 2, 6], 2, by="time")
    assert correlation.dims == ("time",) and correlation["time"].values.tolist() == [0, 3, 6]


def test_the_histogram_starts_at_one_and_follows_an_exponential():
    histogram = rf.histogram(np.random.default_rng(1).exponential(size=100_000), np.linspace(0, 5, 11))
    assert histogram[0] == 1
    assert_agrees(histogram, np.exp(-0.5 * np.arange(10)), histogram["standard_error"])
    assert rf.histogram([0.5, 0.6, 1.5, 2.5], [0, 1, 3]).values.tolist() == [1, 0.5]


def test_the_error_of_a_mean_matches_an_autoregression():
    series = 100 + signal.lfilter([1], [1, -0.95], np.random.default_rng(1).normal(size=(40, 50_000)))
    errors = [rf.standard_error(row) for row in series]
    assert np.mean(errors) == pytest.approx(1 / 0.05 / 50_000**0.5, rel=0.1)


def test_error_bars_cover_the_truth_for_an_enzyme_with_memory_and_naive_ones_do_not():
    truth = REFERENCE.loc["Metropolis epsilon=50", 600].values
    runs = [rf.turnover_times(rf.Enzyme(rf.Metropolis(W, epsilon=50)), 30_000, seed=seed) for seed in range(100)]
    covered = [np.abs(values - truth) < 1.96 * errors for values, errors in map(turnover_statistics, runs)]
    least = stats.binom(100, 0.95).ppf(1e-5)
    assert np.sum(covered, axis=0)[0] >= least
    assert sum(abs(tau.mean() - truth[0]) < 1.96 * tau.std() / tau.size**0.5 for tau in runs) < least


def test_a_series_shorter_than_its_memory_warns():
    with pytest.warns(rf.ShortSeriesWarning):
        rf.standard_error(1000 + np.random.default_rng(1).normal(size=5000).cumsum())


@pytest.mark.parametrize("lengths", [[700, 3, 40, 1, 300], [5] * 200])
def test_dwell_times_in_traces_are_taken_with_no_lag_across_two(lengths):
    rng = np.random.default_rng(1)
    data = rf.DwellTimes([rng.exponential(rng.uniform(1, 3), length) for length in lengths])
    deviations = [trace - data.times.mean() for trace in data.traces]
    expected = [np.concatenate([d[m:] * d[:-m] for d in deviations]).mean() / data.times.var() for m in (1, 2, 3, 4)]
    assert rf.autocorrelation(data, 4).values[1:] == pytest.approx(expected)
    assert rf.randomness(data) == pytest.approx(data.times.var() / data.times.mean() ** 2)
    with pytest.raises(ValueError, match="longest trace"):
        rf.autocorrelation(data, max(lengths))
    with pytest.raises(ValueError, match="several substrate levels"):
        rf.randomness(rf.DwellTimes(data.traces[:2], [1, 2]))


def test_split_noise_is_unbiased_and_its_errors_are_the_scatter_of_experiments():
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.gamma(4, 5, (600, 1, 1000)), (600, 2, 1000))
    tables = [rf.split_noise(first, 3 * second) for first, second in counts]
    noise, errors = (np.array([table[name] for table in tables]) for name in ("noise", "standard_error"))
    assert_mean(noise, [1 / 20, 1 / 4, 1 / 20 + 1 / 4])
    assert_mean((noise - noise.mean(axis=0)) ** 2, np.mean(errors**2, axis=0))
    unpaired = rf.split_noise(counts[0, 0], counts[1, 1]).loc["extrinsic"]
    assert abs(unpaired["noise"]) < 4.5 * unpaired["standard_error"] < 1 / 8
    with pytest.raises(ValueError, match="one value per cell.*got 3 and 4"):
        rf.split_noise([1, 2, 3], [1, 2, 3, 4])
    with pytest.raises(ValueError, match="positive mean"):
        rf.split_noise([0, 0, 0], [1, 2, 3])
