"""``rf.solve``: refine the resolution until each answer stops changing."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfssa_core._analysis.statistics.series import correlation_array
from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._model.arguments import Value
from rfssa_core._model.enzyme import Binding, Enzyme, as_enzyme, take_apart
from rfssa_core._model.network import Network
from rfssa_core._model.rates.base import Rate, distribution_of, value_range
from rfssa_core._model.rates.quasi_static import QuasiStatic

from .chain import Moments, Spectrum, TooManyEqualStepsError
from .kernels import PaperKernel, kernel_chain
from .matrices import Matrices
from .scheme import Scheme

_TERMS_AT_ONCE = 2**20  # A density is summed over this many pairs of a time and a mode at once, to bound the memory.


class ConvergenceWarning(UserWarning):
    """A computed value is infinite, or did not settle as the resolution was raised.

    Examples
    --------
    With a ≤ 2, slow turnovers are so common that the variance is infinite:

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rf.ConvergenceWarning):
    ...     print(rf.solve(rf.QuasiStatic(rf.gamma(1.5, 100))).variance)
    inf
    """


class _Refinement(NamedTuple):
    sizes: tuple[int, ...]  # These sizes of basis are tried in turn.
    tolerance: float  # They stop at this relative change.


def solve(enzyme: Network | Value, *, observe: str | None = None) -> Solution:
    """Compute the stationary statistics of the times between turnovers, by linear algebra and with no sampling.

    Parameters
    ----------
    enzyme : Network, float or model of c
        Any network with up to 2,000 states, with rates in 1/s. A bare rate stands for the one-step scheme E → E + P.
    observe : str, optional
        The species whose appearance is a turnover. It may be left out for an `Enzyme` or the one-step scheme.

    Returns
    -------
    Solution
        The mean, variance and randomness, with methods for the density and the autocorrelation.

    Examples
    --------
    Two equal steps in a row have the randomness 1/2:

    >>> cycle = rf.Network([("A -> B", 10), ("B -> A + P", 10)], initial={"A": 1})
    >>> rf.solve(cycle, observe="P")
    Solution(mean=0.2, randomness=0.5, converged=True)
    """
    return Solution(enzyme, observe)


class Solution:
    """The statistics of the times between turnovers, as `solve` returns them.

    Each method checks that its own answer has settled, and gives a `ConvergenceWarning` if it has not.

    Parameters
    ----------
    enzyme : Network, float or model of c
        The model, as for `solve`.
    observe : str, optional
        The species whose appearance is a turnover.

    Attributes
    ----------
    mean : float
        The mean turnover time, in seconds.
    variance : float
        Its variance, in s².
    randomness : float
        The variance over the mean squared.
    converged : bool
        Whether those three have settled.

    Examples
    --------
    >>> solution = rf.solve(100)
    >>> float(solution.cdf(0.01).round(3))
    0.632
    """

    mean: float
    variance: float
    randomness: float
    converged: bool

    def __init__(self, enzyme: Network | Value, observe: str | None = None) -> None:
        self._rate: Rate | float | None = None  # This is the catalytic rate, unless the network is the user's own.
        self._binding = Binding()
        self._scheme: Scheme | None = None  # The paper's kernels have none.
        is_standard_enzyme = isinstance(enzyme, Enzyme) and observe == "P"
        if observe is not None and isinstance(enzyme, Network) and not is_standard_enzyme:
            self._scheme = Scheme(enzyme, str(observe))
        elif isinstance(enzyme, Enzyme) and _binding_fluctuates_in_time(enzyme):
            self._scheme = Scheme(enzyme, "P")
        else:
            self._take_enzyme(enzyme)
        self._chains: dict[int, Spectrum | Matrices | Moments] = {}
        self._refinement = self._choose_refinement()

        if isinstance(self._rate, QuasiStatic):
            self.mean, self.variance = self._quasi_static_moments(self._rate)
            self.converged = True
        else:
            values, self.converged = self._refine("mean and variance", self._mean_and_variance, np.abs, stacklevel=4)
            self.mean, self.variance = values.tolist()
        self.randomness = self.variance / self.mean**2 if self.variance < math.inf else math.inf

    def autocorrelation(self, max_lag: int = 100, *, by: str = "lag") -> xr.DataArray:
        """Return the autocorrelation C(m) of turnover times that lie m turnovers apart.

        Parameters
        ----------
        max_lag : int, default 100
            The greatest lag m, in turnovers.
        by : {"lag", "time"}, default "lag"
            Which of those two coordinates is the dimension.

        Returns
        -------
        xarray.DataArray
            C(m) from m = 0 on, with the coordinates "lag" and "time" (m⟨τ⟩, in seconds). It is NaN if the variance is
            infinite.
        """
        lags = checks.count("max_lag", max_lag)

        def at(size: int) -> Floats:
            moments = self._chain(size).moments()
            _, variance = moments.mean_and_variance()
            return moments.covariances(lags) / variance

        if isinstance(self._rate, QuasiStatic):
            values = np.full(lags, 0.0 if self.variance < math.inf else math.nan)
        else:
            values, _ = self._refine("autocorrelation", at, np.ones_like)
        return correlation_array(np.append(1.0, values), self.mean, by)

    def pdf(self, t: ArrayLike) -> Floats:
        """Return the probability density of the turnover time.

        Parameters
        ----------
        t : float or array_like
            The times, in seconds.

        Returns
        -------
        float or numpy.ndarray
            The density at each, in 1/s.
        """
        times = _checked_times(t)

        def at(size: int) -> Floats:
            return self._distribution(size, times, cumulative=False)

        # Far in the tail, only a small absolute change is asked for.
        values, _ = self._refine("density", at, lambda values: np.abs(values) + 1e-3 / self.mean + TINY)
        return np.where(times < 0, 0, values.clip(0).reshape(times.shape))[()]

    def cdf(self, t: ArrayLike) -> Floats:
        """Return the probability that a turnover takes at most a given time.

        Parameters
        ----------
        t : float or array_like
            The times, in seconds.

        Returns
        -------
        float or numpy.ndarray
            The probability for each.
        """
        times = _checked_times(t)

        def at(size: int) -> Floats:
            return self._distribution(size, times, cumulative=True)

        values, _ = self._refine("CDF", at, np.ones_like)
        return values.clip(0, 1).reshape(times.shape)[()]

    def __repr__(self) -> str:
        return f"Solution(mean={self.mean:.6g}, randomness={self.randomness:.6g}, converged={self.converged})"

    def _take_enzyme(self, enzyme: Network | Value) -> None:
        rate, binding = take_apart(enzyme)
        fastest = value_range(rate, after=0)[1] if isinstance(rate, Rate) else rate
        if binding.on == 0 or fastest == 0:
            raise ValueError("this enzyme never turns over: its substrate, k1 or catalytic rate is zero")
        self._rate = rate
        self._binding = binding
        if not isinstance(rate, PaperKernel):
            network = as_enzyme(rate) if binding.on is None else Enzyme(rate, binding.on, binding.off, substrate=1)
            self._scheme = Scheme(network, "P")

    def _choose_refinement(self) -> _Refinement:
        if self._scheme is None:
            return _Refinement((16, 32, 64, 128), tolerance=3e-4)
        sizes = self._scheme.resolutions(finest=256)
        doublings = tuple(size for size in sizes if size.bit_count() == 1)
        if sizes[0] == 16 and len(doublings) > 1:  # There is one continuous rate, and room to double its basis.
            sizes = doublings
        return _Refinement(sizes, tolerance=1e-5)

    def _quasi_static_moments(self, rate: QuasiStatic) -> tuple[float, float]:
        """Return the closed forms. Given c, the mean is u + v/c, and the variance is its square less 2u/c."""
        u = 0 if self._binding.on is None else 1 / self._binding.on
        v = 1 + u * self._binding.off
        first = distribution_of(rate).mean_of_reciprocal(1)
        second = distribution_of(rate).mean_of_reciprocal(2)
        mean = u + v * first
        if second < math.inf:
            return mean, 2 * (u**2 + 2 * u * v * first + v**2 * second) - 2 * u * first - mean**2
        what = "mean and variance" if first == math.inf else "variance"
        shape = 1 if first == math.inf else 2
        message = (
            f"the {what} of the turnover time under {rate!r}: infinite, as for any gamma distribution with a ≤ {shape}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
        return mean, math.inf

    def _chain(self, size: int) -> Spectrum | Matrices | Moments:
        if size not in self._chains:
            if self._scheme is not None:
                self._chains[size] = _spectrum_if_any(self._scheme.matrices({}, size))
            else:
                assert isinstance(self._rate, PaperKernel)
                self._chains[size] = kernel_chain(self._rate, self._binding, size)
        return self._chains[size]

    def _mean_and_variance(self, size: int) -> Floats:
        return np.array(self._chain(size).moments().mean_and_variance())

    @np.errstate(all="ignore")
    def _distribution(self, size: int, times: Floats, cumulative: bool) -> Floats:
        """Return the density or the CDF."""
        chain = self._chain(size)
        if isinstance(chain, Moments):
            raise ValueError("the time-dependent kernel has no density or CDF here; use rf.turnover_times")
        n_terms = chain.rates.size if isinstance(chain, Spectrum) else chain.one.size
        found = []
        for part in np.array_split(times.ravel().clip(0, 1e200), times.size * n_terms // _TERMS_AT_ONCE + 1):
            if isinstance(chain, Spectrum):
                exponents = -np.outer(part, chain.rates)
                terms = -np.expm1(exponents) / chain.rates if cumulative else np.exp(exponents)
                found.append((terms @ chain.amplitudes()).real)
            elif cumulative:
                found.append(1 - chain.waiting(part) @ chain.one)
            else:
                found.append(chain.waiting(part) @ (chain.seen[0] @ chain.one))
        return np.concatenate(found)

    def _refine(
        self, what: str, at: Callable[[int], Floats], scale: Callable[[Floats], Floats], stacklevel: int = 3
    ) -> tuple[Floats, bool]:
        """Return the answer at the first size that agrees with the one before, or else the one that came nearest."""
        sizes, tolerance = self._refinement
        previous = at(sizes[0])
        if len(sizes) == 1:  # There is no basis to refine.
            return previous, True
        best = previous
        least_change = math.inf
        for size in sizes[1:]:
            try:
                values = at(size)
            except np.linalg.LinAlgError:
                break
            with np.errstate(all="ignore"):
                change = float(np.max(np.abs(values - previous) / scale(values), initial=0))
            if change <= tolerance:
                return values, True
            if change < least_change:
                best = values
                least_change = change
            previous = values
        subject = "this network" if self._rate is None else self._rate
        warnings.warn(
            f"the {what} did not converge for {subject}: doubling the resolution still gives a relative change of "
            f"{least_change:.1e}. A moment may be infinite, or c too slow to resolve; check by simulation",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
        return best, False


class QuickSolution(Solution):
    """A quicker solution, as exact as the line in a figure."""

    def memory_length(self) -> float:
        """Return for how many turnovers the memory lasts: the sum of C(m) over all lags from 1, in units of C(1)."""
        if isinstance(self._rate, QuasiStatic):
            return 0.0
        sizes = self._refinement.sizes
        moments = self._chain(sizes[1] if len(sizes) > 1 else sizes[0]).moments()
        at_lag_1 = moments.covariances(1)[0]
        return moments.total_covariance() / at_lag_1 if at_lag_1 > 1e-6 * self.variance else 0.0

    def _choose_refinement(self) -> _Refinement:
        sizes = super()._choose_refinement().sizes
        if sizes[0] == 16 and sizes[-1] >= 64:
            sizes = (12, 20, 32, 64)
        return _Refinement(sizes, tolerance=1e-2)


def _binding_fluctuates_in_time(enzyme: Enzyme) -> bool:
    """Return whether the enzyme needs the solver of any scheme. That takes none of the paper's kernels."""
    has_kernel = any(isinstance(rate, PaperKernel) for rate in enzyme.parameters.values())
    return not has_kernel and (isinstance(enzyme.k1, Rate) or isinstance(enzyme.k_minus1, Rate))


def _spectrum_if_any(matrices: Matrices) -> Spectrum | Matrices:
    try:
        return matrices.spectrum()
    except TooManyEqualStepsError:
        return matrices


def _checked_times(t: ArrayLike) -> Floats:
    times = np.asarray(t)
    if times.dtype.kind not in "iuf" or np.isnan(times).any():
        raise ValueError("t must be a number or an array of numbers, without NaN")
    return np.asarray(times, dtype=float)
