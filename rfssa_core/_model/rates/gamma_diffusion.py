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
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import ScipyDistribution, gamma, gamma_arguments
from rfssa_core._numerics import diffusion, dual, linear_algebra, quadrature

from .base import Modes, Rate, moves_continuously, with_start
from .code import Clock, Code

_SAME_MOMENT = 4e-16  # Times that differ by less than this share differ only by rounding.


def _redraw(time: str, new_bound: str, at_candidate: bool = False) -> str:
    """Return a fragment that brings c up to a time, sets the bound, and draws the next candidate."""
    return f"""\
$c, e, rng = redraw($c, {time} - $drawn_at, $h_bound, {new_bound}, {at_candidate}, $shape, $scale, $theta, rng)
$drawn_at = {time}
$h_bound = {new_bound}
$due = $drawn_at + e"""


_DRAW_STATIONARY = """
g, rng = random.standard_gamma($shape, rng)
$c = $scale * g"""
_START = """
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
{indent(_redraw("(t + tau)", f"{diffusion.HEADROOM} * $h if $h_bound > 0.0 else $h"), "    ")}
    if $h * $c * $drawn_at > {diffusion.UNRESOLVED:g}:
        cursor.unresolved_at = $drawn_at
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
$due = vectors.select($stale, t, $due)
""",
    changed_by_check=("h_peak", "due"),
)


class GammaDiffusion(Rate):
    """A rate constant that wanders continuously, with a gamma distribution.

    It follows dc = θ(ab − c)dt + √(2θbc) dW, the process of Cox, Ingersoll and Ross, and is simulated exactly, with no
    time step. Its distribution over time is ``gamma(a, b)``, and its autocorrelation is exp(−θt). Propensities must be
    linear in it. Give either `a` and `b`, or `mean` and `cv`.

    Parameters
    ----------
    a : float, optional
        The shape of the gamma distribution, which has no unit. The coefficient of variation of c is 1/√a, so a small
        `a` means strong disorder.
    b : float, optional
        The scale of the gamma distribution, in the unit of the rate constant, such as 1/s. The mean of c is a·b.
    relaxation_rate : float
        This is θ, per unit time. The rate forgets its value in a time of about 1/θ.
    mean : float, optional
        The mean of c, in the unit of the rate constant.
    cv : float, optional
        The coefficient of variation of c: its standard deviation over its mean.
    start : float, optional
        The value of c at t = 0, from which it relaxes. The default is a draw from the stationary distribution. `solve`
        and `fit` describe stationary records, and refuse a rate with a start.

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
    start: float | None

    def __init__(
        self,
        a: float | None = None,
        b: float | None = None,
        relaxation_rate: float | None = None,
        *,
        mean: float | None = None,
        cv: float | None = None,
        start: float | None = None,
    ) -> None:
        shape, scale = gamma_arguments(a, b, mean, cv)
        self._set(
            a=shape,
            b=scale,
            relaxation_rate=checks.positive("relaxation_rate", relaxation_rate),
            start=None if start is None else checks.non_negative("start", start),
        )

    @property
    def w(self) -> ScipyDistribution:
        """The stationary distribution of the rate, as a frozen scipy.stats distribution."""
        return gamma(self.a, self.b)

    def _arguments(self) -> Arguments:
        return with_start({"a": self.a, "b": self.b, "relaxation_rate": self.relaxation_rate}, self.start)

    def _has_a_start(self) -> bool:
        return self.start is not None

    def _code(self, linear: bool, t_end: float) -> Code:
        return Code(
            start=(_DRAW_STATIONARY if self.start is None else "$c = $start") + _START,
            constants=with_start({"shape": self.a, "scale": self.b, "theta": self.relaxation_rate}, self.start),
            variables=("due", "drawn_at", "h_bound", "h_peak"),  # ``lane_diffusion`` relies on both orders.
            helpers=(diffusion.redraw,),
            clock=_CLOCK,
        )

    def _in_condition(self, name: str) -> NoReturn:
        raise moves_continuously(name)

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        """Apply Galerkin's method with polynomials in √c, the variable in which the noise is uniform.

        Laguerre polynomials in c make the generator diagonal, but a slow process needs the square of this many. Here c
        is in units of b.
        """
        scale = numbers["b"]
        relaxation_rate = numbers["relaxation_rate"]
        floor = min(5 * np.sqrt(relaxation_rate / scale), 1e4)  # Little varies on a smaller scale of c.
        held = float(dual.value_of(floor))
        root = math.sqrt(held)
        # The rule's variable is √(c + floor) − √floor, in forms that do not cancel.
        c, weights = quadrature.gamma_rule(
            numbers["a"], size, lambda c: c / (np.sqrt(c + held) + root), lambda above: above * (above + 2 * root)
        )
        x = np.sqrt(c + floor)
        polynomials, derivatives = quadrature.orthonormal_polynomials(x, weights, size)
        # In the basis of these eigenvectors, multiplying by c is diagonal.
        values, vectors = linear_algebra.eigh((polynomials * c) @ polynomials.mT)
        gradient = derivatives * (np.sqrt(c) / 2 / x)
        stiffness = vectors.mT @ (gradient @ gradient.mT) @ vectors
        return Modes(scale * values, (stiffness + stiffness.mT) * (relaxation_rate / -2), vectors[0])
