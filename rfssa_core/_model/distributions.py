"""The stationary distribution w of a rate constant: any scipy.stats distribution on (0, inf).

Its quantiles are indexed by the *logit* z of their probability, 1 / (1 + exp(−z)), which resolves both tails.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Booleans, Floats
from rfssa_core._numerics import quadrature
from rfssa_core._numerics.tables import Criterion, Table, TooRoughError, tabulate

# scipy has several families of frozen distributions, with no common class.
ScipyDistribution = Any

_LOGITS = np.linspace(-34.0, 34.0, 35)  # Tables leave out tails of probability 2e-15.
_NEEDED_LOGIT = 20  # scipy must be able to compute the quantiles at least this far out.
_NEGLIGIBLE_TAIL = 1e-30


def gamma(
    a: float | None = None, b: float | None = None, *, mean: float | None = None, cv: float | None = None
) -> ScipyDistribution:
    """Return the paper's gamma distribution of a rate constant, w(c) = c^(a-1) exp(-c/b) / (b^a Γ(a)).

    Give either `a` and `b`, or `mean` and `cv`.

    Parameters
    ----------
    a : float, optional
        The shape, which has no unit. The coefficient of variation is 1/√a, so a small `a` means strong disorder.
    b : float, optional
        The scale, in the unit of the rate constant, such as 1/s. The mean is a·b.
    mean : float, optional
        The mean, in the unit of the rate constant.
    cv : float, optional
        The coefficient of variation: the standard deviation over the mean.

    Returns
    -------
    frozen scipy.stats distribution
        The distribution, to pass to a model such as `RandomJumps` or `Metropolis`.

    Examples
    --------
    >>> w = rf.gamma(a=4.2, b=220)
    >>> round(w.mean())
    924
    >>> round(rf.gamma(mean=924, cv=0.5).std())
    462
    """
    from scipy import stats

    shape, scale = gamma_arguments(a, b, mean, cv)
    return stats.gamma(shape, scale=scale)


def gamma_arguments(a: object, b: object, mean: object, cv: object) -> tuple[float, float]:
    """Check either pair of arguments, and return the shape and the scale."""
    if mean is None and cv is None and a is not None and b is not None:
        return checks.positive("the shape a", a), checks.positive("the scale b", b)
    if a is not None or b is not None or mean is None or cv is None:
        raise ValueError("a gamma distribution needs either a and b, or mean= and cv=")
    variation = checks.positive("cv", cv)
    shape = checks.positive("the shape 1/cv²", 1 / variation / variation)
    return shape, checks.positive("mean", mean) / shape


class Recipe(NamedTuple):
    """A distribution's name in scipy.stats, and its arguments."""

    name: str
    arguments: dict[str, float]


class Gamma(NamedTuple):
    shape: float
    scale: float


class Distribution:
    """A checked scipy.stats distribution, in the forms that compiled code and the solver need."""

    def __init__(self, w: ScipyDistribution, name: str = "w") -> None:
        if isinstance(w, Distribution):
            w = w.scipy
        self.scipy: ScipyDistribution = w
        has_quantiles = hasattr(w, "ppf") or hasattr(w, "icdf")
        lacks_parameters = getattr(w, "numargs", False)
        if not hasattr(w, "support") or not has_quantiles or lacks_parameters:
            raise ValueError(
                f"{name} must be a frozen scipy.stats distribution, such as rf.gamma(a=4.2, b=220); got {w!r}"
            )
        low, high = w.support()
        if np.ndim(low) or not low <= high:
            raise ValueError(f"{name} has invalid parameters, or arrays of them: {self!r}")
        # scipy's newer discrete distributions have a pdf, which is infinite at each of their values.
        self.discrete = not hasattr(w, "pdf") or bool(np.isinf(w.pdf(self.quantile(np.array([-0.3, 0.4])))).all())
        if low < 0 or (self.discrete and low == 0):
            raise ValueError(f"{name} must be a distribution on positive values, but {self!r} reaches down to {low}")
        self.support = float(low), float(high)

    @cached_property
    def recipe(self) -> Recipe | None:
        """The name and the arguments, if those are enough to rebuild the distribution."""
        from scipy import stats

        family: Any = getattr(self.scipy, "dist", None)
        standard_family = getattr(stats, getattr(family, "name", ""), NotImplemented)
        is_standard = type(family) is type(standard_family)
        if not is_standard:
            return None
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        arguments = dict(zip(keys, self.scipy.args, strict=False)) | self.scipy.kwds
        if any(np.ndim(value) for value in arguments.values()):
            return None
        return Recipe(family.name, {key: float(arguments[key]) for key in keys if key in arguments})

    @property
    def gamma(self) -> Gamma | None:
        """The shape and the scale, if this is a gamma distribution. The loops treat those without tables."""
        if self.recipe is None or self.recipe.name != "gamma" or self.support[0] != 0:
            return None
        return Gamma(self.recipe.arguments["a"], self.recipe.arguments.get("scale", 1.0))

    def quantile(self, logit: Floats) -> Floats:
        """Return the quantiles at these logits."""
        w = self.scipy
        from_below = w.ppf if hasattr(w, "ppf") else w.icdf
        from_above = w.isf if hasattr(w, "ppf") else w.iccdf
        tail = 1 / (1 + np.exp(np.abs(logit)))
        values = np.empty_like(tail)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            values[logit < 0] = from_below(tail[logit < 0])
            values[logit >= 0] = from_above(tail[logit >= 0])
        return values

    def logit(self, c: Floats) -> Floats:
        """Return the inverse of ``quantile``."""
        w = self.scipy
        with np.errstate(divide="ignore"):
            survival = w.sf(c) if hasattr(w, "sf") else w.ccdf(c)
            return np.log(w.cdf(c)) - np.log(survival)

    @cached_property
    def usable_logits(self) -> Floats:
        """Evenly spaced logits, as far into the tails as scipy can compute their quantiles."""
        values = self.quantile(_LOGITS)
        usable = np.isfinite(values) & (values >= self.support[0]) & (values <= self.support[1])
        if not usable[np.abs(_LOGITS) <= _NEEDED_LOGIT].all():
            raise ValueError(f"scipy cannot compute the quantiles of {self!r}")
        return _LOGITS[usable]

    @cached_property
    def effective_support(self) -> tuple[float, float]:
        """The values between which a Metropolis chain moves. Beyond them w is negligible."""
        if self.gamma:
            from scipy.special import gammainccinv

            return 0.0, self.gamma.scale * float(gammainccinv(self.gamma.shape, _NEGLIGIBLE_TAIL))
        breaks = self.log_density_table.breaks
        return breaks[0], breaks[-1]

    @cached_property
    def quantile_table(self) -> Table:
        """The quantile against the logit."""

        def good_enough(left: Floats, right: Floats, error: Floats, values: Floats) -> Booleans:
            # A piece needs nine digits, unless it is drawn from too seldom to matter.
            relative_error = error / (values.min(axis=1) + TINY)
            probability = (right - left) * np.exp(-np.minimum(np.abs(left), np.abs(right)))
            return (relative_error < 1e-9) | (np.minimum(relative_error, 1) * probability < 1e-11)

        return self._tabulate(self.quantile, self.usable_logits, good_enough)

    @cached_property
    def log_density_table(self) -> Table:
        """The logarithm of the density against c."""

        def good_enough(left: Floats, right: Floats, error: Floats, values: Floats) -> Booleans:
            # The density needs eight digits, or two where it holds next to no probability.
            probability = (right - left) * np.exp(values.max(axis=1))
            return (error < 1e-8) | ((error < 1e-2) & (error * probability < 1e-10))

        def log_density(c: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.nan_to_num(self.scipy.logpdf(c), nan=-np.inf, posinf=700.0, neginf=-np.inf)

        # Evenly spaced probabilities land in every mode, however narrow.
        even = np.linspace(0, 1, 130)[1:-1]
        breaks = np.concatenate([self.quantile(self.usable_logits), self.quantile(np.log(even / (1 - even)))])
        return self._tabulate(log_density, np.unique(breaks.clip(TINY)), good_enough)

    @cached_property
    def quadrature_rule(self) -> tuple[Floats, Floats]:
        """Some hundreds of values and weights, with which a sum stands for a mean under the distribution."""
        breaks = _LOGITS if self.gamma else self.quantile_table.breaks
        logits, weights = quadrature.logistic(breaks, 16)
        values, which = np.unique(self.quantile(logits).clip(TINY), return_inverse=True)
        return values, np.bincount(which, weights).astype(float)

    def mean_of_reciprocal(self, power: int = 1) -> float:
        """Return the mean of 1/c^power, which may be infinite."""
        if self.gamma:
            a, b = self.gamma
            if a <= power:
                return math.inf
            return math.prod(1 / (b * (a - k)) for k in range(1, power + 1))
        # Against the logit z, a power law in c becomes exp(decay * z). That gives the tail beyond the rule.
        values, weights = self.quadrature_rule
        z = self.quantile_table.breaks[0] + np.array([0.0, 1.0])
        with np.errstate(divide="ignore", over="ignore"):
            at_edge, inside = np.exp(z) / self.quantile(z) ** power
            decay = np.log(inside / at_edge) if np.isfinite(at_edge) else 0.0
            if not decay > 1e-6:
                return math.inf
            return float(weights @ values**-power + at_edge / decay)

    def _tabulate(self, function: Callable[[Floats], Floats], breaks: Floats, good_enough: Criterion) -> Table:
        try:
            return tabulate(function, breaks, good_enough)
        except TooRoughError as error:
            raise ValueError(f"cannot tabulate the distribution {self!r}: {error}") from None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution):
            return False
        return self.scipy is other.scipy or (self.recipe is not None and self.recipe == other.recipe)

    def __repr__(self) -> str:
        if self.recipe is None:
            text = str(self.scipy)
            return f"<{type(self.scipy).__name__}>" if text.startswith("<") else text
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.recipe.arguments.items())
        return f"{self.recipe.name}({arguments})"
