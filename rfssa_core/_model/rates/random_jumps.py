"""A rate that is redrawn at random times."""

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import ScipyDistribution, gamma
from rfssa_core._numerics import quadrature

from .base import DistributedRate, Modes, Rate, starting_from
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

    Examples
    --------
    >>> rate = rf.RandomJumps(rf.gamma(4.2, 220), jump_rate=10)
    >>> rf.solve(rate).randomness > 1
    True
    """

    jump_rate: float

    def __init__(self, w: ScipyDistribution, jump_rate: float) -> None:
        super().__init__(w)
        self._set(jump_rate=checks.positive("jump_rate", jump_rate))

    def _arguments(self) -> Arguments:
        return {"w": self._distribution, "jump_rate": self.jump_rate}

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
        return code

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        jump_rate = numbers["jump_rate"]
        if "a" in numbers:
            c, weights = quadrature.condensed_gamma(numbers["a"], numbers["b"], size, floor=jump_rate)
        else:
            c, weights = quadrature.condense(*self._distribution.quadrature_rule, size, floor=jump_rate)
        root = np.sqrt(weights)
        return Modes(c, jump_rate * (root[:, None] * root - np.eye(c.size)), root)
