"""Random numbers for compiled loops: Blackman and Vigna's xoshiro256.

Whole words come from its output function ++. Uniform numbers use only the top bits, for which the authors advise
the cheaper +.

A stream is a tuple of four words. Every draw returns the value and the advanced stream, so that the stream
stays in registers.
"""

import math

import numpy as np
from numpy import uint64

from rfssa_core._base.arrays import TINY, Floats, Words

from . import inlined, jitable, rarely
from .vectors import reinterpret

# On lanes, each word is a vector, with a stream in each lane.
Stream = tuple[uint64, uint64, uint64, uint64]

_BITS_OF_ONE = 0x3FF0000000000000


@jitable
def _scramble(word: uint64, run: int) -> uint64:
    """Return output number ``run`` of SplitMix64 started at ``word``."""
    z = word + uint64(run + 1) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@jitable
def open_stream(key: Words | Stream, run: int) -> Stream:
    """Return the stream of one run. For one key, no two runs start from the same state."""
    return _scramble(key[0], run), _scramble(key[1], run), _scramble(key[2], run), _scramble(key[3], run)


@jitable
def replayed_uniform(seed: float, position: float) -> float:
    """Return the uniform number at a position in the sequence that this seed stands for."""
    return float(_odd(_scramble(reinterpret(seed), int(position)))) * 2.0**-53


@inlined
def _advance(rng: Stream) -> Stream:
    s0, s1, s2, s3 = rng
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    return s0 ^ s3, s1 ^ s2, s2 ^ (s1 << uint64(17)), (s3 << uint64(45)) | (s3 >> uint64(19))


@inlined
def next_word(rng: Stream) -> tuple[uint64, Stream]:
    """Draw 64 random bits."""
    both = rng[0] + rng[3]
    return ((both << uint64(23)) | (both >> uint64(41))) + rng[0], _advance(rng)


@inlined
def _odd(word: uint64) -> np.int64:
    """Return the top bits as an odd number below 2**53, so that no draw is exactly 0 or 1."""
    return np.int64((word >> uint64(11)) | uint64(1))


@inlined
def uniform(rng: Stream) -> tuple[float, Stream]:
    """Draw an odd multiple of 2⁻⁵³ between 0 and 1. A stream of vectors gives a vector."""
    mantissa = (rng[0] + rng[3]) >> uint64(12)
    between_1_and_2 = reinterpret(mantissa | uint64(_BITS_OF_ONE))
    return between_1_and_2 - (1.0 - 2.0**-53), _advance(rng)


def _ziggurat(tail: float) -> Floats:
    """Return the right edges of 256 layers of equal area under exp(-x), widest first (Marsaglia and Tsang, 2000)."""
    area = (tail + 1) * math.exp(-tail)
    edges = [tail + 1, tail]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat(7.69711747013104972)  # With the tail from here on, the last layer closes at x = 0.
_HEIGHTS = np.exp(-_EDGES)
_STEPS = _EDGES * 2.0**-53
_INSIDE = (_EDGES[1:] / _STEPS[:-1]).astype(np.int64)  # Draws below this lie under the layer above.


@inlined
def exponential(rng: Stream) -> tuple[float, Stream]:
    """Draw a positive exponential number of mean 1."""
    word, rng = next_word(rng)
    layer = word & uint64(255)
    if _odd(word) < _INSIDE[layer]:
        return float(_odd(word)) * _STEPS[layer], rng
    rarely()
    shift = 0.0
    while True:
        x = float(_odd(word)) * _STEPS[layer]
        if _odd(word) < _INSIDE[layer]:
            return shift + x, rng
        if layer == uint64(0):
            shift += _EDGES[1]  # The tail is the same distribution, moved along.
        else:
            u, rng = uniform(rng)
            if _HEIGHTS[layer] + u * (_HEIGHTS[layer + uint64(1)] - _HEIGHTS[layer]) < math.exp(-x):
                return shift + x, rng
        word, rng = next_word(rng)
        layer = word & uint64(255)


@jitable
def normal(rng: Stream) -> tuple[float, Stream]:
    """Draw a standard normal number, by rejection from the two-sided exponential."""
    while True:
        x, rng = exponential(rng)
        y, rng = exponential(rng)
        if 2.0 * y > (x - 1.0) * (x - 1.0):
            u, rng = uniform(rng)
            return math.copysign(x, u - 0.5), rng


@jitable
def standard_gamma(shape: float, rng: Stream) -> tuple[float, Stream]:
    """Draw a gamma number of scale 1, never exactly zero. The names and constants are Marsaglia and Tsang's (2000)."""
    factor = 1.0
    if shape < 1.0:
        e, rng = exponential(rng)
        factor = math.exp(-e / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    spread = 1.0 / math.sqrt(9.0 * d)
    while True:
        z, rng = normal(rng)
        v = 1.0 + spread * z
        if v > 0.0:
            v = v * v * v
            u, rng = uniform(rng)
            square = z * z
            if u < 1.0 - 0.0331 * square * square or math.log(u) < 0.5 * square + d * (1.0 - v + math.log(v)):
                return max(factor * d * v, TINY), rng
