"""A rate that is random, but never moves."""

from .base import DistributedRate, starting_from
from .code import Code


class Static(DistributedRate):
    """Static disorder: a rate constant that is drawn once, and kept.

    It is drawn once per run or, within `PerMolecule`, once per molecule.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c, in the unit of the rate constant, such as 1/s.

    Examples
    --------
    Each run is a cell with a production rate of its own:

    >>> network = rf.Network([("-> X", rf.Static(rf.gamma(4, 2.5))), ("X ->", 1)])
    """

    def _code(self, linear: bool, t_end: float) -> Code:
        return starting_from(self._distribution)
