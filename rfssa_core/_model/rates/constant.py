"""A rate that does not fluctuate."""

from rfssa_core._base import checks
from rfssa_core._base.immutable import Immutable


class Constant(Immutable):
    """A rate constant that does not fluctuate, as in Gillespie's original algorithm.

    In a network, a plain number means the same. The class itself is the simplest model for `fit` and `compare`.

    Parameters
    ----------
    value : float
        The rate constant, per unit time.

    Examples
    --------
    >>> round(rf.solve(rf.Constant(100)).mean, 6)
    0.01
    """

    value: float

    def __init__(self, value: float) -> None:
        self._set(value=checks.non_negative("a constant rate", value))

    def __float__(self) -> float:
        return self.value
