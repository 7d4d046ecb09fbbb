"""Exact draws for events whose hazard is h·c(t), where c diffuses as dc = θ(ab − c)dt + √(2θbc) dW.

The probability of no event in a time τ is A(τ)·exp(−B(τ)c₀), and c is then a Poisson mixture of gammas (Cox,
Ingersoll and Ross, Econometrica 53, 385, 1985). With γ² = θ² + 4θbh, q = 1 − exp(−γτ) and D = 2γ − (γ − θ)q:

    B = 2hq/D,   −d log A/dτ = θabB,   scale of the gammas s = 2θbq/D,   s × Poisson mean = 4γ²(1 − q)c₀/D².

In the code, ``speed`` is γ, ``excess`` is γ − θ, and ``inherited`` is s × Poisson mean: the part of the new c that
comes from c₀.
"""

import math

from . import jitable
from .random import Stream, exponential, normal, standard_gamma, uniform

# A bound that h has outgrown is raised this far beyond h. More would waste candidates, and less would redraw c often.
HEADROOM = 1.125

# Where a hazard times the time exceeds this, the clock has under three digits left for the wait.
UNRESOLVED = 1e13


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


@jitable
def redraw(
    c: float, tau: float, h: float, next_h: float, at_event: bool, a: float, b: float, theta: float, rng: Stream
) -> tuple[float, float, Stream]:
    """Draw c after a time τ under ``h``, and then the time to the next event under ``next_h``."""
    c, rng = diffuse(c, tau, h, at_event, a, b, theta, rng)
    wait, rng = time_to_event(c, next_h, a, b, theta, rng)
    return c, wait, rng
