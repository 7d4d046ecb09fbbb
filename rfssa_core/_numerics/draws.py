"""The random whole numbers that an event may assign. All are exact, and give NaN for arguments that make no sense.

Each draw opens a stream of its own, from two entries of the run's state: a seed, and the number of draws so far. So
the draws need nothing from the loop that calls them. The splittings are those of Devroye, Non-Uniform Random Variate
Generation (1986), chapter X.
"""

import math

import numpy as np
from numpy import uint64

from rfssa_core._base.arrays import Floats

from . import jitable, random
from .random import Stream
from .vectors import ones, reinterpret

_FEW = 24.0  # Up to this many arrivals are quicker to draw one by one.
_MOST_TOSSED = 2000.0  # Up to this many trials are quicker to decide by random bits.
_BITS_PER_WORD = 62
_MOST = 2.0**53


@jitable
def _next_stream(state: Floats, seed: int, count: int) -> Stream:
    state[count] += 1.0
    word = reinterpret(state[seed])
    key = word, word ^ uint64(0x5555555555555555), word ^ uint64(0x3333333333333333), word ^ uint64(0x0F0F0F0F0F0F0F0F)
    return random.open_stream(key, int(state[count]))


@jitable
def _successes(trials: float, chance: float, rng: Stream) -> float:
    """Count the trials whose uniform numbers are below ``chance``, without drawing those numbers."""
    count = 0.0
    # Halve many trials by drawing the median of their numbers, which has a beta distribution.
    while trials > _MOST_TOSSED:
        rank = np.floor(trials / 2.0) + 1.0
        below, rng = random.standard_gamma(rank, rng)
        above, rng = random.standard_gamma(trials + 1.0 - rank, rng)
        median = below / (below + above)
        if median <= chance:
            count += rank
            trials -= rank
            chance = (chance - median) / (1.0 - median)
        else:
            trials = rank - 1.0
            chance /= median
    # Compare the rest with the chance one binary digit at a time. Each digit decides about half of them.
    while trials and chance:
        with_a_zero = 0
        for first in range(0, int(trials), _BITS_PER_WORD):
            word, rng = random.next_word(rng)
            with_a_zero += ones(np.int64(word >> uint64(64 - min(int(trials) - first, _BITS_PER_WORD))))
        chance *= 2.0
        if chance >= 1.0:
            chance -= 1.0
            count += with_a_zero
            trials -= with_a_zero
        else:
            trials = with_a_zero
    return count


@jitable
def binomial(trials: float, chance: float, state: Floats, seed: int, count: int) -> float:
    if not (0.0 <= trials <= _MOST and trials == np.floor(trials) and 0.0 <= chance <= 1.0):
        return math.nan
    return _successes(trials, chance, _next_stream(state, seed, count))


@jitable
def poisson(mean: float, state: Floats, seed: int, count: int) -> float:
    """Count the arrivals of a unit Poisson process by the time ``mean``, leaping over most of them at once."""
    if not 0.0 <= mean <= _MOST:
        return math.nan
    rng = _next_stream(state, seed, count)
    arrivals = 0.0
    while mean > _FEW:
        leap = np.floor(0.875 * mean)
        time, rng = random.standard_gamma(leap, rng)
        if time > mean:  # The arrivals before that one are uniform.
            return arrivals + _successes(leap - 1.0, mean / time, rng)
        arrivals += leap
        mean -= time
    while True:
        wait, rng = random.exponential(rng)
        mean -= wait
        if mean < 0.0:
            return arrivals
        arrivals += 1.0


@jitable
def geometric(mean: float, state: Floats, seed: int, count: int) -> float:
    """Draw from 0, 1, 2, … with this mean."""
    if not 0.0 <= mean <= _MOST:
        return math.nan
    wait, _ = random.exponential(_next_stream(state, seed, count))
    return np.floor(wait / math.log1p(1.0 / mean)) if mean else 0.0
