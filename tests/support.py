"""What the statistical tests share. Every tolerance is a number of standard errors, or a p-value."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy import stats

import rfssa_core as rf
from rfssa_core._model import operations
from rfssa_core._numerics import arithmetic

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("RFSSA_TEST_DATA", ROOT.parent / "shared" / "data"))
W = rf.gamma(4.2, 220)
REFERENCE = pd.read_csv(DATA / "enzyme_reference.csv", index_col=["model", "substrate"])

TOLERANCE = 4.5  # standard errors: a correct value fails about once in 150,000
LEAST_P = 1e-5

LOOPS = ["direct", "lanes", "next_reaction", "rejection"]
quick_on_every_loop = pytest.mark.parametrize("loop", LOOPS, indirect=True)


def slow(*cases):
    """Mark these cases of a parametrised test as slow. A tuple holds the several arguments of one case."""
    as_tuples = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*case, marks=pytest.mark.slow) for case in as_tuples]


def mostly_slow(cases, quick):
    """Mark all the cases as slow, except the quick ones."""
    return [*quick, *slow(*(case for case in cases if case not in quick))]


def distance(measured, expected, error):
    """The largest gap, in standard errors."""
    gap = np.abs(np.asarray(measured, dtype=float) - np.asarray(expected, dtype=float))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.max(np.where(gap == 0, 0, gap / np.asarray(error))))


def assert_agrees(measured, expected, error):
    assert distance(measured, expected, error) < TOLERANCE, f"{measured} ± {error}, expected {expected}"


def mean_distance(samples, expected):
    """For independent samples along the first axis."""
    samples = np.asarray(samples, dtype=float)
    return distance(samples.mean(axis=0), expected, samples.std(axis=0) / np.sqrt(len(samples)))


def assert_mean(samples, expected):
    assert mean_distance(samples, expected) < TOLERANCE, f"{np.mean(np.asarray(samples), axis=0)}, expected {expected}"


def assert_moments(samples, mean, variance):
    assert_mean(samples, mean)
    assert_mean((np.asarray(samples) - mean) ** 2, variance)


def follows(samples, cdf):
    return stats.kstest(np.ravel(samples), cdf).pvalue > LEAST_P


def assert_unit_exponential(x):
    assert follows(x, stats.expon.cdf)
    assert not follows(1.1 * np.asarray(x), stats.expon.cdf), "too few samples to see a 10% error"


def turnover_statistics(tau, lags=(1, 10, 100)):
    """The mean, randomness and autocorrelations, and their standard errors."""
    correlation = rf.autocorrelation(tau, max_lag=max(lags))[list(lags)]
    values = [float(tau.mean()), rf.randomness(tau), *correlation.values]
    errors = [rf.standard_error(tau), rf.standard_error(tau, "randomness"), *correlation["standard_error"].values]
    return np.array(values), np.array(errors)


def one_step(rate):
    return rf.Network([("E -> E + P", "c")], initial={"E": 1}, parameters={"c": rate})


def waits(rate, n=50_000, seed=1):
    return rf.waiting_times(one_step(rate), 0, n, seed=seed)


def products(rate, times, runs=20_000, seed=1):
    return rf.simulate(one_step(rate), times, runs, seed=seed)["P"].values


def outside_data(name):
    """A folder of data that is not ours to ship."""
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the folder {name!r}; set RFSSA_TEST_DATA to the folder that holds it")
    return SHARED / name


def assert_recovers(fit, **truth):
    """A 95% interval is about four standard errors wide."""
    for name, value in truth.items():
        low, high = np.log(fit.intervals[name])
        assert abs(np.log(fit.params[name] / value)) < TOLERANCE * (high - low) / 3.92 < 2, (name, fit)


FUNCTIONS = "- exp log sqrt sin cos tan tanh abs floor ceil positive"


def _combine(parts):
    return (
        st.builds("({} {} {})".format, parts, st.sampled_from(["+", "-", "*", "/", "**", "%", "<", ">=", "=="]), parts)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS.split()), parts)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts)
        | st.builds("where({}, {}, {})".format, parts, parts, parts)
    )


EXPRESSIONS = st.recursive(st.sampled_from(["x", "x", "y", "2", "0.5", "3"]), _combine, max_leaves=7)


def value(tree, **values):
    """As a compiled loop would find it."""

    def leaf(node):
        return f"np.float64({node if isinstance(node, float) else values[node.name]!r})"

    with np.errstate(all="ignore"):
        return eval(operations.value_source(tree, leaf), {"np": np, "arithmetic": arithmetic})
