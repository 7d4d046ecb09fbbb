"""A rate that is random, but never moves."""

import numpy as np

from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._model.distributions import gamma
from rfssa_core._numerics import dual

from .base import DistributedRate, Modes, Rate, starting_from
from .code import Code

_FARTHEST_SCORE = 4.5  # A fit leaves out values beyond this normal score, which one molecule in 150,000 has.
_NUDGE = 1e-5  # SciPy has no slope of a gamma quantile in the shape, so it is taken over this share of the shape.


class Static(DistributedRate):
    """Static disorder: a rate constant that is drawn once, and kept.

    It is drawn once per run or, within `PerMolecule`, once per molecule. In `fit`, each trace has its own value. The
    fit estimates ``a`` and ``b`` of a gamma distribution, or ``s`` and ``scale`` of ``scipy.stats.lognorm``, and holds
    any other distribution as it is.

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

    def _numbers(self) -> dict[str, float]:
        if self._distribution.gamma:
            a, b = self._distribution.gamma
            return {"a": a, "b": b}
        recipe = self._distribution.recipe
        if recipe and recipe.name == "lognorm" and self._distribution.support[0] == 0:
            return {"s": recipe.arguments["s"], "scale": recipe.arguments.get("scale", 1.0)}
        return {}

    def _with_numbers(self, numbers: dict[str, float]) -> Rate:
        from scipy import stats

        if "a" in numbers:
            return Static(gamma(numbers["a"], numbers["b"]))
        return Static(stats.lognorm(numbers["s"], scale=numbers["scale"])) if numbers else self

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        """Space the values evenly in their normal score, since a trace's likelihood may peak anywhere among them."""
        from scipy.special import log_ndtr

        scores = _FARTHEST_SCORE * (2 * np.arange(size) + 1 - size) / size
        weights = np.exp(-(scores**2) / 2)
        if "a" in numbers:
            c = numbers["b"] * _gamma_quantiles(numbers["a"], scores)
        elif numbers:
            c = numbers["scale"] * np.exp(numbers["s"] * scores)
        elif self._distribution.discrete:
            c, weights = _likeliest(*self._distribution.quadrature_rule, size)
        else:
            c = self._distribution.quantile(log_ndtr(scores) - log_ndtr(-scores))
        return Modes(c, np.zeros((weights.size, weights.size)), np.sqrt(weights / weights.sum()))


def _likeliest(values: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    kept = np.sort(np.argsort(-weights)[:size])
    return values[kept], weights[kept]


def _gamma_quantiles(a: float, scores: Floats) -> Floats:
    """Return those of gamma(a, 1) at these normal scores. The shape may be a dual number."""
    from scipy.special import gammaincinv, ndtr

    shape = float(dual.value_of(a))
    below, at, above = gammaincinv(shape * np.array([[1 - _NUDGE], [1], [1 + _NUDGE]]), ndtr(scores)).clip(TINY)
    return at + (above - below) / (2 * _NUDGE * shape) * (a - shape)
