"""Draws on vectors of streams. A lane that needs no further draw keeps its stream, so its neighbours do not matter."""

import math

from rfssa_core._base.arrays import TINY

from . import inlined
from .random import Stream, uniform
from .vector_math import exp, log_positive, maximum, minimum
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
def likely_gamma(shape: Doubles, z: Doubles, u: Doubles) -> tuple[Doubles, Mask]:
    """Return what ``gamma_from`` proposes first, and the lanes in which it is certain to return that.

    With w = z/√(9d), the logarithm of the chance to accept is 3d(log(1 + w) − w + w²/2 − w³/3). That is at least
    −¾dw⁴/min(1, 1 + w), which needs no logarithm and leaves under 3% of the lanes in doubt.
    """
    d = shape - 1.0 / 3.0
    w = z / sqrt(9.0 * d)
    root = 1.0 + w
    is_certain = (shape >= 1.0) & ((1.0 - u) * minimum(root, 1.0) > 0.75 * d * (w * w) * (w * w))
    return d * root * root * root, is_certain


@inlined
def gamma_from(shape: Doubles, z: Doubles, u: Doubles, rng: Stream) -> tuple[Doubles, Stream]:
    """Draw a gamma number of scale 1 as ``random.standard_gamma`` does, given its first normal and uniform numbers."""
    small = shape < 1.0
    raised = select(small, shape + 1.0, shape)
    d = raised - 1.0 / 3.0
    while True:
        gamma, is_certain = likely_gamma(raised, z, u)
        v = maximum(gamma / d, TINY)
        is_too_unlikely = 0.5 * z * z + d * (1.0 - v + log_positive(v)) <= log_positive(u)
        rejected = (is_certain ^ True) & ((gamma <= 0.0) | is_too_unlikely)
        if not bits(rejected):
            break
        new_z, _, advanced = normals(rng)
        new_u, advanced = uniform(advanced)
        z = select(rejected, new_z, z)
        u = select(rejected, new_u, u)
        rng = advanced_where(rejected, advanced, rng)
    if bits(small):
        e, advanced = exponential(rng)
        gamma = select(small, gamma * exp(-1.0 * e / shape), gamma)
        rng = advanced_where(small, advanced, rng)
    return maximum(gamma, TINY), rng
