"""A rate that is redrawn at random times."""

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import ScipyDistribution, gamma
from rfssa_core._numerics import quadrature
from rfssa_core._numerics.intervals import Interval

from .base import DistributedRate, Modes, Rate, starting_from, with_start
from .code import Code

_SCHEDULE_JUMP = """
e, rng = random.exponential(rng)
$due = now + e / $jump_rate
"""


class RandomJumps(DistributedRate):
    """A rate constant that is drawn afresh at the ticks of a Poisson clock.

    It takes any distribution, and may stand anywhere in a rate law.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c over time, in the unit of the rate constant, such as 1/s.
    jump_rate : float
        The rate of the jumps, per unit time. The autocorrelation of c is exp(−jump_rate × t).
    start : float, optional
        The value of c from t = 0 to its first jump. The default is a draw from `w`. `solve` and `fit` describe
        stationary records, and refuse a rate with a start.

    Examples
    --------
    >>> rate = rf.RandomJumps(rf.gamma(4.2, 220), jump_rate=10)
    >>> rf.solve(rate).randomness > 1
    True
    """

    jump_rate: float
    start: float | None

    def __init__(self, w: ScipyDistribution, jump_rate: float, *, start: float | None = None) -> None:
        super().__init__(w)
        self._set(jump_rate=checks.positive("jump_rate", jump_rate))
        self._set(start=None if start is None else checks.non_negative("start", start))

    def _arguments(self) -> Arguments:
        return with_start({"w": self._distribution, "jump_rate": self.jump_rate}, self.start)

    def _has_a_start(self) -> bool:
        return self.start is not None

    def _range(self, after: float) -> Interval:
        low, high = self._distribution.support
        return (low, high) if self.start is None else (min(low, self.start), max(high, self.start))

    def _numbers(self) -> dict[str, float]:
        if self._distribution.gamma is None:  # A fit holds any other distribution as it is.
            return {"jump_rate": self.jump_rate}
        a, b = self._distribution.gamma
        return {"a": a, "b": b, "jump_rate": self.jump_rate}

    def _with_numbers(self, numbers: dict[str, float]) -> Rate:
        w = gamma(numbers["a"], numbers["b"]) if "a" in numbers else self._distribution
        return RandomJumps(w, numbers["jump_rate"])

    def _code(self, linear: bool, t_end: float) -> Code:
        code = starting_from(self._distribution)
        code.constants["jump_rate"] = self.jump_rate
        code.variables = ("due",)
        code.start += _SCHEDULE_JUMP
        code.jump = code.start
        if self.start is not None:
            code.constants["start"] = self.start
            code.start = "$c = $start" + _SCHEDULE_JUMP
        return code

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        jump_rate = numbers["jump_rate"]
        if "a" in numbers:
            c, weights = quadrature.condensed_gamma(numbers["a"], numbers["b"], size, floor=jump_rate)
        else:
            c, weights = quadrature.condense(*self._distribution.quadrature_rule, size, floor=jump_rate)
        root = np.sqrt(weights)
        return Modes(c, jump_rate * (root[:, None] * root - np.eye(c.size)), root)
