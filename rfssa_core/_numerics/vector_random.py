"""Draws on vectors of streams. A lane that needs no further draw keeps its stream, so its neighbours do not matter."""

import math

from rfssa_core._base.arrays import TINY

from . import inlined
from .random import Stream, uniform
from .vector_math import exp, log_positive, maximum
from .vectors import Doubles, Mask, bits, multiply_add, select, sqrt

# These are Taylor series in x², from the highest term down. They are exact to rounding for |x| ≤ π/2.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(11)))


@inlined
def advanced_where(mask: Mask, new: Stream, old: Stream) -> Stream:
    """Return the new stream in the lanes of the mask, and the old one in the others."""
    return (
        select(mask, new[0], old[0]),
        select(mask, new[1], old[1]),
        select(mask, new[2], old[2]),
        select(mask, new[3], old[3]),
    )


@inlined
def exponential(rng: Stream) -> tuple[Doubles, Stream]:
    u, rng = uniform(rng)
    return -1.0 * log_positive(u), rng


@inlined
def normals(rng: Stream) -> tuple[Doubles, Doubles, Stream]:
    """Draw two standard normal numbers, by Box and Muller's method. The series are for half of the angle."""
    e, rng = exponential(rng)
    u, rng = uniform(rng)
    x = math.pi * (u - 0.5)
    sine = cosine = 0.0 * x
    for k in range(len(_SINE)):
        sine = multiply_add(sine, x * x, _SINE[k])
        cosine = multiply_add(cosine, x * x, _COSINE[k])
    sine = sine * x
    radius = sqrt(2.0 * e)
    return radius * (cosine - sine) * (cosine + sine), 2.0 * radius * sine * cosine, rng


@inlined
def gamma_and_normal(shape: Doubles, rng: Stream) -> tuple[Doubles, Doubles, Stream]:
    """Draw a gamma number of scale 1, by the method of ``random.standard_gamma``, and an independent normal one."""
    small = shape < 1.0
    d = select(small, shape + 1.0, shape) - 1.0 / 3.0
    spread = 1.0 / sqrt(9.0 * d)
    # The first two only give the variables their type. Every lane starts out waiting.
    gamma = d
    normal = d
    waiting = d > 0.0
    while bits(waiting):
        z, other, advanced = normals(rng)
        e, advanced = exponential(advanced)
        v = 1.0 + spread * z
        v = v * v * v
        gamma = select(waiting, d * v, gamma)
        normal = select(waiting, other, normal)
        rng = advanced_where(waiting, advanced, rng)
        rejected = (v <= 0.0) | (0.5 * z * z + d * (1.0 - v + log_positive(maximum(v, TINY))) + e <= 0.0)
        waiting = waiting & rejected
    if bits(small):
        e, advanced = exponential(rng)
        gamma = select(small, gamma * exp(-1.0 * e / shape), gamma)
        rng = advanced_where(small, advanced, rng)
    return maximum(gamma, TINY), normal, rng
