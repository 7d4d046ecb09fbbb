"""A rate that diffuses, with a gamma distribution. ``_numerics.diffusion`` draws it with no time step.

h, the sum of its reactions' propensities per unit of c, changes at most events, and c need not be drawn at each. So
candidate events come at the rate h_bound × c(t), for a bound that is at least h, and each fires a reaction with
probability h / h_bound. c is drawn only at a candidate, when h outgrows the bound, and when it is recorded.

Its variables are:

    drawn_at    the time at which c was last drawn
    h_bound     the bound that has held since then
    h_peak      the greatest h since the last candidate, from which the next bound is set
    due         the time of the next candidate
"""

import math
from textwrap import indent
from typing import NoReturn

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._model.distributions import ScipyDistribution, gamma
from rfssa_core._numerics import diffusion, quadrature

from .base import Modes, Rate, moves_continuously
from .code import Clock, Code

# A bound that h has outgrown is raised this far beyond h. More would waste candidates, and less would redraw c often.
_HEADROOM = 1.125

# On lanes, outgrowing the bound costs as much as several candidates, so it sinks only by this factor at each. It
# never stays above a multiple of the peak.
_SINKING = 0.98
_MOST_ABOVE_PEAK = 2.0

_SAME_MOMENT = 4e-16  # Times that differ by less than this share differ only by rounding.

_NEGLECTED_TAIL = 1e-13  # The solver's rule leaves out this much probability at each end.


def _redraw(time: str, new_bound: str, at_candidate: bool = False) -> str:
    """Return a fragment that brings c up to a time, sets the bound, and draws the next candidate."""
    return f"""\
$c, rng = diffuse($c, {time} - $drawn_at, $h_bound, {at_candidate}, $shape, $scale, $theta, rng)
$drawn_at = {time}
$h_bound = {new_bound}
e, rng = time_to_event($c, $h_bound, $shape, $scale, $theta, rng)
$due = $drawn_at + e"""


_START = """
g, rng = random.standard_gamma($shape, rng)
$c = $scale * g
$drawn_at = now
$h_bound = 0.0
$h_peak = 0.0
$due = math.inf
"""
_CLOCK = Clock(
    exclusive=True,
    propose=f"""
$h_peak = max($h_peak, $h)
if $h > $h_bound:
    rarely()
{indent(_redraw("(t + tau)", f"{_HEADROOM} * $h if $h_bound > 0.0 else $h"), "    ")}
""",
    at_candidate=f"""
u, rng = random.uniform(rng)
if u * $h_bound >= $h:
    ended_by = NOTHING
{_redraw("now", "max($h_peak, $h)", at_candidate=True)}
$h_peak = 0.0
""",
    observe=f"""
if at - $drawn_at > {_SAME_MOMENT} * at:
{indent(_redraw("at", "$h_bound"), "    ")}
""",
    check_on_vectors="""
$h_peak = vector_math.maximum($h_peak, $h)
$stale = $h > $h_bound
""",
    changed_by_check=("h_peak",),
    candidates_on_vectors=f"""
$old_bound = $h_bound
$h_bound = vector_math.minimum(vector_math.maximum($h_peak, {_SINKING} * $h_bound), {_MOST_ABOVE_PEAK} * $h_peak)
$c, $wait, rngs = event_on_vectors($c, $due - $drawn_at, $old_bound, $h_bound, $shape, $scale, $theta, rngs)
$drawn_at = $due
$due = $due + $wait
$h_peak = 0.0 * $h_peak
""",
)


class GammaDiffusion(Rate):
    """A rate constant that wanders continuously, with a gamma distribution.

    It follows dc = θ(ab − c)dt + √(2θbc) dW, the process of Cox, Ingersoll and Ross, and is simulated exactly, with no
    time step. Its distribution over time is ``gamma(a, b)``, and its autocorrelation is exp(−θt). Propensities must be
    linear in it.

    Parameters
    ----------
    a : float
        The shape of the gamma distribution, which has no unit. The coefficient of variation of c is 1/√a, so a small
        `a` means strong disorder.
    b : float
        The scale of the gamma distribution, in the unit of the rate constant, such as 1/s. The mean of c is a·b.
    relaxation_rate : float
        This is θ, per unit time. The rate forgets its value in a time of about 1/θ.

    Examples
    --------
    A rate with a mean of 924 /s, which remembers its value for 0.1 s:

    >>> rate = rf.GammaDiffusion(a=4.2, b=220, relaxation_rate=10)
    >>> round(rate.w.mean())
    924
    """

    a: float
    b: float
    relaxation_rate: float

    def __init__(self, a: float, b: float, relaxation_rate: float) -> None:
        self._set(
            a=checks.positive("the shape a", a),
            b=checks.positive("the scale b", b),
            relaxation_rate=checks.positive("relaxation_rate", relaxation_rate),
        )

    @property
    def w(self) -> ScipyDistribution:
        """The stationary distribution of the rate, as a frozen scipy.stats distribution."""
        return gamma(self.a, self.b)

    def _code(self, linear: bool, t_end: float) -> Code:
        return Code(
            start=_START,
            constants={"shape": self.a, "scale": self.b, "theta": self.relaxation_rate},
            variables=("due", "drawn_at", "h_bound", "h_peak"),
            helpers=(diffusion.diffuse, diffusion.event_on_vectors, diffusion.time_to_event),
            clock=_CLOCK,
        )

    def _in_condition(self, name: str) -> NoReturn:
        raise moves_continuously(name)

    def _modes(self, size: int) -> Modes:
        """Apply Galerkin's method with polynomials in √c, the variable in which the noise is uniform.

        Laguerre polynomials in c make the generator diagonal, but a slow process needs the square of this many. Here c
        is in units of b.
        """
        floor = min(5 * math.sqrt(self.relaxation_rate / self.b), 1e4)  # Little varies on a smaller scale of c.
        c, weights = _fine_rule(self.a, floor, size)
        x = np.sqrt(c + floor)
        polynomials = quadrature.lanczos(x, weights, size)
        # In the basis of these eigenvectors, multiplying by c is diagonal.
        values, vectors = np.linalg.eigh((polynomials.values * c) @ polynomials.values.T)
        vectors *= np.where(vectors[0] < 0, -1, 1)
        gradient = vectors.T @ (_derivatives(polynomials, x) * np.sqrt(c) / (2 * x))
        return Modes(self.b * values, -self.relaxation_rate * gradient @ gradient.T, vectors[0])


def _derivatives(polynomials: quadrature.Polynomials, x: Floats) -> Floats:
    """Return the polynomials' derivatives at x, by differentiating their recurrence."""
    diagonal, off_diagonal, values = polynomials
    slopes = np.zeros_like(values)
    for k in range(1, len(values)):
        earlier = off_diagonal[k - 2] * slopes[k - 2] if k > 1 else 0
        slopes[k] = (values[k - 1] + (x - diagonal[k - 1]) * slopes[k - 1] - earlier) / off_diagonal[k - 1]
    return slopes


def _fine_rule(a: float, floor: float, size: int) -> tuple[Floats, Floats]:
    """Return values and weights for gamma(a, 1), close enough to follow polynomials of this degree in √(c + floor)."""
    from scipy import special

    first = special.gammaincinv(a, _NEGLECTED_TAIL)
    last = special.gammainccinv(a, _NEGLECTED_TAIL)
    low = math.sqrt(first + floor)
    high = math.sqrt(last + floor)
    # The panels crowd towards both ends, as the zeros of the polynomials do.
    above = (high - low) * np.sin(np.linspace(0, np.pi / 2, size // 2 + 12)) ** 2
    breaks = first + above * (above + 2 * low)
    c, weights = quadrature.panels(breaks[1:], 10)
    weights = weights * np.exp((a - 1) * np.log(c / a) - (c - a))
    weights *= special.gammaincc(a, breaks[1]) / weights.sum()
    # The density may be infinite in the first panel, so there the nodes are placed by probability.
    p, shares = quadrature.panels(special.gammainc(a, breaks[1]) * np.array([0, 1e-4, 0.01, 0.2, 0.7, 1]), 6)
    return np.append(special.gammaincinv(a, p).clip(first), c), np.append(shares, weights)
