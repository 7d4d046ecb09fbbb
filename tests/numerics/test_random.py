"""The generator of random numbers, and the samplers."""

import numba
import numpy as np
import pytest
from scipy import stats
from support import assert_mean, follows

from rfssa_core._numerics import batches, random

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
