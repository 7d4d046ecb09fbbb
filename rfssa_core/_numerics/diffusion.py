"""Exact draws for events whose hazard is h·c(t), where c diffuses as dc = θ(ab − c)dt + √(2θbc) dW.

The probability of no event in a time τ is A(τ)·exp(−B(τ)c₀), and c is then a Poisson mixture of gammas (Cox,
Ingersoll and Ross, Econometrica 53, 385, 1985). With γ² = θ² + 4θbh, q = 1 − exp(−γτ) and D = 2γ − (γ − θ)q:

    B = 2hq/D,   −d log A/dτ = θabB,   scale of the gammas s = 2θbq/D,   s × Poisson mean = 4γ²(1 − q)c₀/D².

In the code, ``speed`` is γ, ``excess`` is γ − θ, and ``inherited`` is s × Poisson mean: the part of the new c that
comes from c₀.
"""

import math

from . import inlined, jitable, vector_random
from .random import Stream, exponential, normal, standard_gamma, uniform
from .vector_math import inverse_one_minus_exp, minimum, one_minus_exp
from .vectors import Doubles, bits, select, sqrt


@jitable
def _speeds(h: float, b: float, theta: float) -> tuple[float, float]:
    """Return γ and γ − θ, the second without cancellation."""
    speed = math.sqrt(theta) * math.sqrt(theta + 4.0 * b * h)
    return speed, 4.0 * b * h * (theta / (speed + theta))


@jitable
def time_to_event(c: float, h: float, a: float, b: float, theta: float, rng: Stream) -> tuple[float, Stream]:
    """Draw the earlier of two independent times: one from exp(−Bc₀) by inversion, and one from A by thinning."""
    if h == 0.0:
        return math.inf, rng
    speed, excess = _speeds(h, b, theta)
    e, rng = exponential(rng)
    q = 2.0 * speed * e / (2.0 * h * c + e * excess)
    first = -math.log1p(-q) / speed if q < 1.0 else math.inf
    second = 0.0
    while True:
        e, rng = exponential(rng)
        second += 2.0 * e / (a * excess)
        if second >= first:
            return first, rng
        q = -math.expm1(-speed * second)
        u, rng = uniform(rng)
        if u * (2.0 * speed - excess * q) < q * (speed + theta):
            return second, rng


@jitable
def diffuse(
    c: float, tau: float, h: float, at_event: bool, a: float, b: float, theta: float, rng: Stream
) -> tuple[float, Stream]:
    """Draw c after a time τ without an event. If an event ends that time, the distribution is weighted by c."""
    if not tau > 0.0:
        return c, rng
    speed, excess = _speeds(h, b, theta)
    q = -math.expm1(-speed * tau)
    d = 2.0 * speed - excess * q
    scale = 2.0 * b * q * (theta / d)
    inherited = c * (1.0 - q) * (2.0 * speed / d) * (2.0 * speed / d)
    if at_event:  # Weighting by c raises the shape by one or two.
        u, rng = uniform(rng)
        a += 1.0 if u * (a * scale + inherited) < a * scale else 2.0
    if a <= 0.5:  # Take the first point of the Poisson process apart, so that the shape exceeds ½.
        e, rng = exponential(rng)
        if e * scale >= inherited:
            g, rng = standard_gamma(a, rng)
            return scale * g, rng
        a += 1.0
        inherited -= e * scale
    # The mixture is the square of a shifted normal number, plus a gamma number.
    z, rng = normal(rng)
    g, rng = standard_gamma(a - 0.5, rng)
    root = math.sqrt(inherited) + z * math.sqrt(0.5 * scale)
    return root * root + scale * g, rng


@inlined
def _speeds_on_vectors(h: Doubles, b: Doubles, theta: Doubles) -> tuple[Doubles, Doubles]:
    speed = sqrt(theta * (theta + 4.0 * b * h))
    return speed, 4.0 * b * h * (theta / (speed + theta))


@inlined
def _time_under(slope: Doubles, level: Doubles, area: Doubles) -> Doubles:
    """Return when the integral of min(slope·τ, level) reaches this area."""
    early = 2.0 * area * slope < level * level
    x = select(early, 2.0 * area, area * slope + 0.5 * level * level) / select(early, slope, level * slope)
    return select(early, sqrt(x), x)


@inlined
def event_on_vectors(
    c: Doubles, tau: Doubles, h: Doubles, next_h: Doubles, a: Doubles, b: Doubles, theta: Doubles, rng: Stream
) -> tuple[Doubles, Doubles, Stream]:
    """Draw c at an event, as ``diffuse`` does, and then the time to the next under ``next_h``, in every lane."""
    speed, excess = _speeds_on_vectors(h, b, theta)
    q = one_minus_exp(speed * tau)
    two_over_d = 2.0 / (2.0 * speed - excess * q)
    scale = b * q * theta * two_over_d
    inherited = c * (1.0 - q) * (speed * two_over_d) * (speed * two_over_d)
    u, rng = uniform(rng)
    shape = a + select(u * (a * scale + inherited) < a * scale, 0.5, 1.5)
    g, z, rng = vector_random.gamma_and_normal(shape, rng)
    root = sqrt(inherited) + z * sqrt(0.5 * scale)
    c = root * root + scale * g

    speed, excess = _speeds_on_vectors(next_h, b, theta)
    e, rng = vector_random.exponential(rng)
    first = inverse_one_minus_exp(2.0 * speed * e / (2.0 * next_h * c + e * excess)) / speed
    # The hazard from A is below slope·τ, and below level. This tighter bound seldom needs a second round.
    slope = theta * a * b * next_h
    level = 0.5 * a * excess
    area, rng = vector_random.exponential(rng)
    second = _time_under(slope, level, area)
    while bits(second < first):
        waiting = second < first
        q = one_minus_exp(speed * second)
        u, advanced = uniform(rng)
        e, advanced = vector_random.exponential(advanced)
        accepted = u * minimum(slope * second, level) * (2.0 * speed - excess * q) < level * q * (speed + theta)
        first = select(waiting & accepted, second, first)
        rng = vector_random.advanced_where(waiting, advanced, rng)
        area = area + e
        second = _time_under(slope, level, area)
    return c, first, rng
