"""A rate that forgets its value at every event."""

import math

from rfssa_core._model.distributions import ScipyDistribution

from .base import DistributedRate, starting_from
from .code import Code, Move, Thinning


class SemiMarkov(DistributedRate):
    """The paper's semi-Markov kernel: the rate constant is drawn afresh at every event of the network.

    That is f(c₁ | τ, c₀) = w(c₁), so the effective rate φ is the mean of `w`. It gives no memory and no heavy tail.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c, in the unit of the rate constant, such as 1/s. It needs a finite mean.

    Examples
    --------
    >>> enzyme = rf.Enzyme(rf.SemiMarkov(rf.gamma(4.2, 220)))
    >>> round(rf.solve(enzyme).randomness, 2)
    0.98
    """

    _mean: float

    def __init__(self, w: ScipyDistribution) -> None:
        super().__init__(w)
        self._set(_mean=float(self.w.mean()))
        if not math.isfinite(self._mean):
            raise ValueError(
                f"SemiMarkov needs a distribution w with a finite mean, and {self._distribution!r} has none"
            )

    def _code(self, linear: bool, t_end: float) -> Code:
        code = starting_from(self._distribution)
        if linear:
            code.constants["mean"] = self._mean
            code.move = Move(code.start, mean="$mean")
        else:  # The mean of the propensity is not its value at the mean of c.
            code.constants["least"], code.constants["greatest"] = self._distribution.support
            code.move = Move(code.start)
            probe = starting_from(self._distribution, into="$probe").start
            code.thinning = Thinning(bounds="$range = $least, $greatest", probe=probe)
        return code
