"""The single-enzyme Michaelis–Menten equation, 1/⟨τ⟩ = χ·S / (S + C_M): its closed forms and its fit."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._model.distributions import Distribution, ScipyDistribution


@dataclass(frozen=True)
class LineweaverBurk:
    """The line ⟨τ⟩ = slope / S + intercept, as `lineweaver_burk` returns it.

    The errors are standard errors, to first order. They are NaN if the means came without errors.

    Parameters
    ----------
    slope : float
        The slope, in seconds times the unit of substrate.
    intercept : float
        The mean turnover time at saturating substrate, in seconds.
    chi : float
        The turnover rate at saturating substrate, χ = 1 / intercept, in 1/s.
    michaelis_constant : float
        The level at which the turnover rate is χ/2. It is slope / intercept, in the unit of substrate.
    slope_error : float
        The standard error of `slope`.
    intercept_error : float
        The standard error of `intercept`.
    chi_error : float
        The standard error of `chi`.
    michaelis_constant_error : float
        The standard error of `michaelis_constant`.

    Examples
    --------
    >>> line = rf.lineweaver_burk([100, 400], [0.005, 0.002])
    >>> round(line.slope, 3), round(line.intercept, 3)
    (0.4, 0.001)
    """

    slope: float
    intercept: float
    chi: float
    michaelis_constant: float
    slope_error: float
    intercept_error: float
    chi_error: float
    michaelis_constant_error: float


def lineweaver_burk(substrates: ArrayLike, mean_times: ArrayLike, errors: ArrayLike | None = None) -> LineweaverBurk:
    """Fit mean turnover times against 1/S by ordinary least squares, as the paper does.

    Parameters
    ----------
    substrates : array_like
        The substrate levels S, in any unit.
    mean_times : array_like
        The mean turnover time at each, in seconds.
    errors : array_like, optional
        The standard errors of those means, in seconds, from independent runs. See `standard_error`. They give the
        result its errors, and do not weight the fit.

    Returns
    -------
    LineweaverBurk
        The line, with χ and the Michaelis constant.

    Examples
    --------
    >>> line = rf.lineweaver_burk([100, 400], [0.005, 0.002])
    >>> round(line.chi), round(line.michaelis_constant)
    (1000, 400)
    """
    s = checks.vector("substrates", substrates)
    tau = checks.vector("mean_times", mean_times)
    sigma = np.full(s.size, np.nan) if errors is None else checks.vector("errors", errors)
    if not s.size == tau.size == sigma.size:
        raise ValueError("substrates, mean_times and errors must have the same length")
    if s.min() <= 0 or tau.min() <= 0 or sigma.min() < 0:
        raise ValueError("substrates and mean_times must be positive, and errors must not be negative")
    if s.min() == s.max():
        raise ValueError("a line needs at least two different substrates")

    # The slope and the intercept are weighted sums of the means, so their weights also carry the errors.
    centred = 1 / s - np.mean(1 / s)
    slope_weights = centred / (centred @ centred)
    intercept_weights = 1 / s.size - np.mean(1 / s) * slope_weights
    slope = float(slope_weights @ tau)
    intercept = float(intercept_weights @ tau)
    if intercept <= 0:
        warnings.warn(f"the intercept is {intercept:.3g}, so these means give no χ or Michaelis constant", stacklevel=2)
    rate = 1 / intercept if intercept > 0 else math.nan

    def error(gradient: Floats) -> float:
        return float(np.linalg.norm(gradient * sigma))

    return LineweaverBurk(
        slope=slope,
        intercept=intercept,
        chi=rate,
        michaelis_constant=slope * rate,
        slope_error=error(slope_weights),
        intercept_error=error(intercept_weights),
        chi_error=error(rate**2 * intercept_weights),
        michaelis_constant_error=error(rate * slope_weights - slope * rate**2 * intercept_weights),
    )


def michaelis_constant(rate: float, k1: float = 50, k_minus1: float = 18300) -> float:
    """Return K_M = (k₋₁ + c) / k₁, for a constant catalytic rate c.

    Parameters
    ----------
    rate : float
        The catalytic rate constant c, in 1/s.
    k1 : float, default 50
        The binding rate constant, in 1/s per unit of substrate.
    k_minus1 : float, default 18300
        The unbinding rate constant, in 1/s.

    Returns
    -------
    float
        The Michaelis constant, in the unit of substrate.

    Examples
    --------
    >>> rf.michaelis_constant(924)
    384.48
    """
    leaving = checks.non_negative("k_minus1", k_minus1) + checks.non_negative("rate", rate)
    return leaving / checks.positive("k1", k1)


def chi(w: ScipyDistribution) -> float:
    """Return the paper's "true" χ, the harmonic mean of a rate's distribution.

    It is the saturated turnover rate of the `QuasiStatic` model, and not of the paper's kernels. Where the mean of 1/c
    is infinite, as for a gamma distribution with a ≤ 1, χ is zero, and a warning says so.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of the catalytic rate constant, in 1/s.

    Returns
    -------
    float
        The rate χ in 1/s, which is (a − 1)·b for a gamma distribution.

    Examples
    --------
    >>> round(rf.chi(rf.gamma(4.2, 220)))
    704
    """
    distribution = Distribution(w)
    value = 1 / distribution.mean_of_reciprocal()
    if value == 0:
        warnings.warn(
            f"χ is zero for {distribution!r}: the mean of 1/c is infinite (for a gamma distribution, whenever a ≤ 1), "
            "and so is the quasi-static mean turnover time",
            stacklevel=2,
        )
    return float(value)


def effective_michaelis_constant(w: ScipyDistribution, k1: float = 50, k_minus1: float = 18300) -> float:
    """Return the paper's "true" C_M = (k₋₁ + χ) / k₁, the Michaelis constant under quasi-static disorder.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of the catalytic rate constant, in 1/s.
    k1 : float, default 50
        The binding rate constant, in 1/s per unit of substrate.
    k_minus1 : float, default 18300
        The unbinding rate constant, in 1/s.

    Returns
    -------
    float
        C_M, in the unit of substrate.

    Examples
    --------
    >>> round(rf.effective_michaelis_constant(rf.gamma(4.2, 220)), 1)
    380.1
    """
    return michaelis_constant(chi(w), k1, k_minus1)
