"""The hand-written generator, samplers, tables and interval arithmetic."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import EXPRESSIONS, assert_mean, follows, value

from rfssa_core._model import algebra, expressions, operations, syntax
from rfssa_core._numerics import batches, random, tables, vector_math, vectors

KEY = np.random.SeedSequence(1).generate_state(4, np.uint64)


def draws(sampler, n, *parameters):
    @numba.njit
    def fill(key, out, parameters):
        rng = random.open_stream(key, 0)
        for i in range(len(out)):
            out[i], rng = sampler(*parameters, rng)
        return out

    return fill(KEY, np.empty(n), parameters)


def test_the_generator_is_xoshiro256_plus_plus():
    """The first outputs of the authors' C code from the state 1, 2, 3, 4."""
    rng, words = tuple(np.arange(1, 5, dtype=np.uint64)), []
    with np.errstate(over="ignore"):
        for _ in range(4):
            word, rng = random.next_word(rng)
            words.append(int(word))
    assert words == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_neighbouring_runs_are_uncorrelated():
    first = numba.njit(lambda key: np.array([random.uniform(random.open_stream(key, i))[0] for i in range(10**6)]))(KEY)
    assert follows(first, "uniform")
    assert_mean((first[1:] - 0.5) * (first[:-1] - 0.5), 0)


@pytest.mark.parametrize(
    ("sampler", "parameters", "law"),
    [
        (random.uniform, (), stats.uniform()),
        (random.exponential, (), stats.expon()),
        (random.normal, (), stats.norm()),
        (random.standard_gamma, (0.3,), stats.gamma(0.3)),
        (random.standard_gamma, (4.2,), stats.gamma(4.2)),
    ],
)
def test_samplers_follow_their_laws_into_the_tails(sampler, parameters, law):
    x = draws(sampler, 2_000_000, *parameters)
    assert follows(x, law.cdf)
    assert not follows(1.02 * x, law.cdf)
    for p in (1e-4, 1e-2):
        assert_mean(x < law.ppf(p), p)
        assert_mean(x > law.isf(p), p)


def test_batches_follow_their_laws_and_no_two_places_are_correlated():
    @numba.njit
    def fill(key, out):
        stream = np.zeros(batches.WORDS, np.uint64)
        for run in range(len(out)):
            batches.open_streams(stream, random.open_stream(key, run))
            batches.draw(stream, out[run], 0, 1, 1)
            batches.draw(stream, out[run], 2 * batches.SIZE, 1, 1)
        return out

    x = fill(KEY, np.empty((4000, 4 * batches.SIZE))).reshape(4000, 2, 2, -1)
    assert follows(x[:, :, 0].ravel(), "expon") and follows(x[:, :, 1].ravel(), "uniform")
    assert not follows(1.02 * x[:, :, 0].ravel(), "expon")
    x[:, :, 0] = np.exp(-x[:, :, 0])
    u = x.ravel() - 0.5
    for lag in (1, 8, batches.SIZE, 2 * batches.SIZE, 4 * batches.SIZE):  # other streams, rows, batches and runs
        assert_mean(u[lag:] * u[:-lag], 0)


def test_the_logarithm_and_exponential_on_vectors_are_good_to_a_few_last_places():
    def on_vectors(function, x):
        @numba.njit
        def apply(x, out):
            for i in range(0, len(x), 8):
                vectors.store(out, i, function(vectors.load(x, i, 8)))
            return out

        return apply(x, np.empty_like(x))

    rng = np.random.default_rng(1)
    x = np.concatenate([rng.random(10**5), np.geomspace(1e-300, 1e300, 10**4), 1 - 2.0 ** -np.arange(6, 54)])
    np.testing.assert_array_max_ulp(on_vectors(vector_math.log_positive, x), np.log(x), 4)
    x = np.concatenate([rng.normal(size=10**5), np.linspace(-700, 700, 10**4)])
    np.testing.assert_array_max_ulp(on_vectors(vector_math.exp, x), np.exp(x), 4)
    edges = np.array([-np.inf, -1e4, 0, 1e4, np.inf, np.nan, 0, 0])
    np.testing.assert_equal(on_vectors(vector_math.exp, edges), [0, 0, 1, np.inf, np.inf, np.nan, 1, 1])


def test_a_table_matches_its_function_and_its_bounds_enclose_it():
    def function(x):
        return np.abs(np.sin(3 * x)) + (x > 2)

    table = tables.tabulate(function, np.array([0.0, 4.0]), lambda left, right, error, values: error < 1e-9).packed()
    for x0, width in np.random.default_rng(1).uniform(0, [3.9, 0.1], (300, 2)):
        assert tables.table_value(table, 0, x0) == pytest.approx(function(x0), abs=1e-8)
        low, high = tables.table_bounds(table, 0, x0, x0 + width)
        inside = function(np.linspace(x0, x0 + width, 50))
        assert low - 1e-8 <= inside.min() and inside.max() <= high + 1e-8


@given(EXPRESSIONS, st.floats(-5, 5), st.floats(0, 4), st.floats(0, 1))
def test_interval_bounds_enclose_every_value(text, low, width, where):
    tree = syntax.parse(text)
    bounds = operations.enclose(tree, lambda leaf: (low, low + width) if leaf.name == "x" else (1.5, 1.5))
    found = value(tree, x=low + where * width, y=1.5)
    if np.isfinite(found):
        slack = 1e-9 * (1 + abs(found))
        assert not found < bounds[0] - slack and not found > bounds[1] + slack


@given(EXPRESSIONS, st.floats(0.1, 5))
def test_a_linear_split_adds_up_to_the_expression(text, x):
    tree = syntax.parse(text)
    parts = algebra.split_linear(tree, expressions.Name("x"))
    if parts is not None and np.isfinite(whole := value(tree, x=x, y=1.5)):
        offset, slope = (0.0 if part is None else value(part, y=1.5) for part in parts)
        assert offset + slope * x == pytest.approx(whole, rel=1e-9, abs=1e-9)
