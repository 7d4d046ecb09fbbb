"""A rate that is redrawn once per turnover."""

from .base import DistributedRate, starting_from
from .code import Code


class QuasiStatic(DistributedRate):
    """A rate constant that is drawn afresh each time a reaction that uses it fires, and is held in between.

    The turnover times then have a heavy tail, but no memory. An enzyme's χ is the harmonic mean of `w`, which is the
    paper's "true" value.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c per turnover, in the unit of the rate constant, such as 1/s.

    Examples
    --------
    >>> solution = rf.solve(rf.QuasiStatic(rf.gamma(4.2, 220)))
    >>> round(1 / solution.mean)
    704
    """

    def _code(self, linear: bool, t_end: float) -> Code:
        code = starting_from(self._distribution)
        code.after_firing = code.start
        return code
