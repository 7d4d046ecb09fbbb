"""The paper's slowly interconverting conformers: one Metropolis step in c per reaction event.

The hazard is h·φ, where φ is the mean of the new c. No integral is needed for it. The loop thins, and a throwaway
step stands in for φ, since accepting with a random probability is the same as accepting with its mean.
"""

import math
from textwrap import indent

from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import ScipyDistribution
from rfssa_core._numerics import inlined, jitable, rarely
from rfssa_core._numerics.tables import table_value
from rfssa_core._numerics.vector_math import log_positive, maximum
from rfssa_core._numerics.vectors import Doubles, bits, select

from .base import DistributedRate, starting_from
from .code import Code, Move, Thinning


def _range_around_c(distance: str) -> str:
    return f"$range = vector_math.maximum($c - {distance}, $least), vector_math.minimum($c + {distance}, $greatest)"


# $reach is the farthest that one step can go. Once the proposal is wider than the whole distribution, widening it adds
# only rejections, so φ − c₀ falls as 1/width. A probe that is scaled to match has the same mean and a far tighter
# bound, which keeps long waits cheap.
_GROWING_REACH = """
$reach = 0.5 * $width * tau_end
if vectors.bits($width * tau > $widest):
    rarely()
    $reach = vectors.select($width * tau > $widest, 0.5 * $widest * $widest / ($width * tau), $reach)
"""
_SCALE_PROBE = """
$probe = vectors.select($width * tau > $widest, $c + ($probe - $c) * $widest / ($width * tau), $probe)
"""

# Bounds around c would make each wait depend on the last move, which depends on the last wait. With some slack they
# last for many steps of the loop, which the processor can then overlap. Slack costs rejections, so it is at most this
# share of c.
_MOST_SLACK = 0.1
_LASTING_BOUNDS = f"""
if tau_end != $until or abs($c - $centre) > $slack:
    rarely()
{indent(_GROWING_REACH, "    ")}
    $centre = $c
    $slack = min($reach, {_MOST_SLACK} * $c)
    $until = tau_end if tau == 0.0 else math.nan
    {_range_around_c("($reach + $slack)")}
    $floor, $ceiling = $range
$range = $floor, $ceiling
"""


class Metropolis(DistributedRate):
    """The paper's kernel: the rate constant takes one Metropolis step at every reaction event.

    The step proposes c₁ uniformly within c₀ ± width/2, and accepts it with probability min(1, w(c₁)/w(c₀)). Give
    either `epsilon` or `epsilon_rate`. This is not a process in time: an unrelated fast reaction makes c wander
    faster. For physics, prefer `GammaDiffusion`.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c over the events, such as ``rf.gamma(4.2, 220)``. It needs a density.
    epsilon : float, optional
        The paper's ε, a fixed width, in the unit of the rate constant, such as 1/s.
    epsilon_rate : float, optional
        The paper's ε̃, for a width of ε̃ × τ after a wait of τ. Its unit is then 1/s².
    waiting_time : {"exact", "linearised"}, default "exact"
        "exact" draws τ from the hazard h·φ(τ), where φ is the mean of c₁, rejections included. "linearised" is the
        paper's shortcut for `epsilon_rate`, which uses φ(0) = c₀ throughout the wait.

    Examples
    --------
    The paper's two models:

    >>> fixed = rf.Metropolis(rf.gamma(4.2, 220), epsilon=50)
    >>> time_dependent = rf.Metropolis(rf.gamma(4.2, 220), epsilon_rate=5e5)
    """

    epsilon: float | None
    epsilon_rate: float | None
    waiting_time: str

    def __init__(
        self,
        w: ScipyDistribution,
        epsilon: float | None = None,
        *,
        epsilon_rate: float | None = None,
        waiting_time: str = "exact",
    ) -> None:
        super().__init__(w)
        if self._distribution.discrete:
            raise ValueError(
                f"Metropolis needs a distribution w with a density, but {self._distribution!r} is discrete"
            )
        if (epsilon is None) == (epsilon_rate is None):
            raise ValueError(
                "Metropolis needs exactly one of epsilon (a fixed width) and epsilon_rate (width per time)"
            )
        if waiting_time not in ("exact", "linearised"):
            raise ValueError(f"waiting_time must be 'exact' or 'linearised', got {waiting_time!r}")
        self._set(
            epsilon=None if epsilon is None else checks.positive("epsilon", epsilon),
            epsilon_rate=None if epsilon_rate is None else checks.positive("epsilon_rate", epsilon_rate),
            waiting_time=waiting_time,
        )

    def _arguments(self) -> Arguments:
        if self.epsilon is not None:
            return {"w": self._distribution, "epsilon": self.epsilon}
        return {"w": self._distribution, "epsilon_rate": self.epsilon_rate, "waiting_time": self.waiting_time}

    def _code(self, linear: bool, t_end: float) -> Code:
        code = starting_from(self._distribution)
        code.helpers = (gamma_step, table_step)
        self._add_numbers(code)
        on_vectors = self._distribution.gamma is not None
        if self.epsilon is not None:  # φ does not depend on τ, so linearising would change nothing.
            code.move = Move(f"$c = {self._step('$width')}", on_vectors=on_vectors)
            code.thinning = Thinning(
                bounds="$reach = 0.5 * $width\n" + _range_around_c("$reach"), probe=f"$probe = {self._step('$width')}"
            )
            return code
        code.move = Move(f"$c = {self._step('$width * tau')}", reads_tau=True, on_vectors=on_vectors)
        if self.waiting_time == "exact":
            self._add_growing_bounds(code, linear)
        return code

    def _add_numbers(self, code: Code) -> None:
        distribution = self._distribution
        code.constants["width"] = self.epsilon or self.epsilon_rate or 0.0
        code.constants["least"], code.constants["greatest"] = distribution.support
        if distribution.gamma:
            power = distribution.gamma.shape - 1
            code.constants["power"] = power
            code.constants["rises"] = float(power >= 0)
            code.constants["inverse_scale"] = 1 / distribution.gamma.scale
        else:
            code.tables["log_density"] = distribution.log_density_table
            code.constants["first"], code.constants["last"] = distribution.effective_support

    def _step(self, width: str) -> str:
        """Return the expression for c after one step of this width."""
        if self._distribution.gamma:
            return f"gamma_step($c, {width}, $power, $rises, $inverse_scale, $u, $v)"
        return f"table_step($c, {width}, constants, $log_density, $first, $last, $u, $v)"

    def _add_growing_bounds(self, code: Code, linear: bool) -> None:
        """Thin under a width that grows with the wait.

        Both shortcuts need propensities that are linear in c. A scaled probe keeps only the mean of c, and lasting
        bounds go beyond the step's reach, where another rate law may be undefined.
        """
        code.constants["widest"] = 2 * self._distribution.effective_support[1] if linear else math.inf
        code.thinning = Thinning(
            bounds=_GROWING_REACH + _range_around_c("$reach"),
            probe=f"$probe = {self._step('vector_math.minimum($width * tau, $widest)')}" + _SCALE_PROBE,
            needs_window=True,
            first_window="$c / $width",
            bounds_for_one_run=_LASTING_BOUNDS if linear else "",
        )
        if linear:
            code.variables = ("until", "centre", "slack", "floor", "ceiling")
            code.start += "\n$until = math.nan"


@inlined
def gamma_step(
    c0: Doubles, width: Doubles, power: float, rises: float, inverse_scale: float, u: Doubles, v: Doubles
) -> Doubles:
    """Take one step for w(c) ∝ c^power exp(-c / scale), with two uniform numbers. ``rises`` is 1 if power ≥ 0.

    The step is accepted if log v < power·log(c1/c0) − change/scale. Two pairs of inequalities settle most steps without
    a logarithm: change/c1 ≤ log(c1/c0) ≤ change/c0, and 1 + x ≤ exp(x) ≤ 1/(1 − x).
    """
    change = width * (u - 0.5)
    c1 = c0 + change
    for_lower_bound = c0 + rises * change
    surely = (c1 > 0.0) & ((v - 1.0) * for_lower_bound < change * (power - for_lower_bound * inverse_scale))
    if not bits(surely ^ True):
        return c1
    for_upper_bound = c0 + (1.0 - rises) * change
    possibly = (c1 > 0.0) & ((v - 1.0) * for_upper_bound < v * change * (power - for_upper_bound * inverse_scale))
    if_sure = select(surely, c1, c0)
    if_possible = select(possibly, c1, c0)
    if bits(surely ^ possibly):
        rarely()
        log_ratio = power * log_positive(maximum(c1 / c0, TINY)) - change * inverse_scale
        # A lane that was settled keeps its answer, so that its neighbours cannot change its rounding.
        return select(log_positive(v) < log_ratio, select(if_sure == c0, if_possible, if_sure), if_sure)
    return if_sure


@jitable
def table_step(
    c0: float, width: float, data: Floats, log_density: float, first: float, last: float, u: float, v: float
) -> float:
    """Take one step for a distribution whose log density is tabulated from ``first`` to ``last``."""
    c1 = c0 + width * (u - 0.5)
    if first < c1 < last:
        log_ratio = table_value(data, log_density, c1) - table_value(data, log_density, c0)
        if v - 1.0 < log_ratio or v < math.exp(log_ratio):  # The first test only spares the exponential.
            return c1
    return c0
