"""Quadrature rules: values and weights with which a sum stands for a mean under a distribution."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import TINY, Floats

from . import dual, linear_algebra

_legendre = functools.cache(np.polynomial.legendre.leggauss)

_NEGLECTED_TAIL = 1e-14  # A rule for the gamma distribution leaves out this much probability at each end.
_NUDGE = 1e-5  # SciPy has no slope of those ends in the shape, so it is taken over this share of the shape.

# The gamma density may be infinite at zero, so the first panel is divided evenly in log c, and more finely near its
# top. That goes on for so many factors of e. Whatever probability lies below is given to one value.
_DEEPEST = 32.0
_DEPTHS = np.array([1, 0.55, 0.3, 0.14, 0.05, 0])


class Polynomials(NamedTuple):
    """Orthonormal polynomials and their derivatives. Both are [degree, point], times the root of the point's weight."""

    values: Floats
    derivatives: Floats


def panels(breaks: Floats, points: int) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre nodes and weights on each piece between the breaks."""
    nodes, weights = _legendre(points)
    half = (breaks[1:] - breaks[:-1])[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def logistic(breaks: Floats, points: int) -> tuple[Floats, Floats]:
    """Return such a rule for the logistic distribution, which the logit of any variable's own CDF follows."""
    z, weights = panels(breaks, points)
    weights = weights / np.cosh(z / 2) ** 2
    return z, weights / weights.sum()


def jacobi(diagonal: Floats, off_diagonal: Floats) -> tuple[Floats, Floats]:
    """Return Gauss's nodes for a three-term recurrence, and the orthonormal polynomials at them, [degree, node].

    Each column is scaled by the square root of its node's weight, so row 0 is those roots.
    """
    from scipy.linalg import eigh_tridiagonal

    nodes, vectors = eigh_tridiagonal(diagonal, off_diagonal)
    return nodes, vectors * np.where(vectors[0] < 0, -1, 1)


def gamma_rule(
    a: float, degree: int, variable: Callable[[Floats], Floats], inverse: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return values c and weights for gamma(a, 1), close enough to follow polynomials of this degree in a variable.

    ``variable`` is an increasing function of c. The weights are not normalised. Polynomials of a high degree feel where
    the tails are cut off. So if ``a`` is a dual number, the values move with it.
    """
    shape = float(dual.value_of(a))
    ends = _tail_ends(shape)
    if isinstance(a, dual.Dual):
        change = (_tail_ends(shape * (1 + _NUDGE)) - _tail_ends(shape * (1 - _NUDGE))) / (2 * _NUDGE * shape)
        ends = ends + change * (a - shape)
    low, high = dual.as_list(variable(ends))
    breaks = inverse(low + (high - low) * _crowded_to_the_ends(degree // 2 + 12)[1:])
    c, widths = panels(breaks, 10)

    top = np.log(breaks[:1])
    depth = np.minimum(top - np.log(ends[:1]), _DEEPEST)
    logs, log_widths = panels(top - depth * _DEPTHS, 8)
    logs = dual.concatenate([top - depth, logs, np.log(c)])
    log_widths = dual.concatenate([np.ones(1) / a, log_widths, widths / c])
    c = np.exp(logs)
    return c, log_widths * np.exp(a * (logs - math.log(shape)) - (c - shape))


def _tail_ends(shape: float) -> Floats:
    from scipy import special

    return np.array(
        [max(special.gammaincinv(shape, _NEGLECTED_TAIL), TINY), special.gammainccinv(shape, _NEGLECTED_TAIL)]
    )


@functools.cache
def _crowded_to_the_ends(count: int) -> Floats:
    """Return points from 0 to 1 that crowd towards both ends, as the zeros of polynomials do."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def orthonormal_polynomials(x: Floats, weights: Floats, size: int) -> Polynomials:
    """Return up to ``size`` polynomials that are orthonormal under these weights at the points x."""
    values, derivatives = _lanczos(dual.value_of(x), dual.value_of(weights), size)
    if not dual.is_dual(x, weights):
        return Polynomials(values, derivatives)

    # With their coefficients held, the polynomials change as the points move and as the weights grow.
    second_derivatives = derivatives @ values.T @ derivatives
    value_slopes = derivative_slopes = 0.0
    if isinstance(x, dual.Dual):
        value_slopes = derivatives * x.slopes[:, None]
        derivative_slopes = second_derivatives * x.slopes[:, None]
    if isinstance(weights, dual.Dual):
        growth = (weights.slopes / (2 * weights.value + TINY))[:, None]
        value_slopes = value_slopes + values * growth
        derivative_slopes = derivative_slopes + derivatives * growth
    # Each then takes in enough of those of lower degree to be orthonormal again.
    overlaps = value_slopes @ values.T
    corrections = (overlaps + overlaps.mT) * _lower_half(len(values))
    return Polynomials(
        values=dual.with_slopes(values, value_slopes - corrections @ values),
        derivatives=dual.with_slopes(derivatives, derivative_slopes - corrections @ derivatives),
    )


@functools.cache
def _lower_half(size: int) -> Floats:
    return np.tri(size) - np.eye(size) / 2


def _lanczos(x: Floats, weights: Floats, size: int) -> Polynomials:
    values = np.zeros((size, x.size))
    derivatives = np.zeros((size, x.size))
    values[0] = np.sqrt(weights / weights.sum())
    least_norm = 1e-12 * x.max()
    for k in range(1, size):
        earlier = values[:k]
        vector = x * values[k - 1]
        overlaps = earlier.dot(vector)
        vector -= overlaps.dot(earlier)
        vector -= earlier.dot(vector).dot(earlier)  # A second pass removes what rounding left.
        norm = math.sqrt(vector.dot(vector))
        if norm < least_norm:  # The points carry no polynomial of a higher degree.
            return Polynomials(earlier, derivatives[:k])
        values[k] = vector / norm
        derivatives[k] = (values[k - 1] + x * derivatives[k - 1] - overlaps.dot(derivatives[:k])) / norm
    return Polynomials(values, derivatives)


def condense(c: Floats, weights: Floats, size: int, floor: float) -> tuple[Floats, Floats]:
    """Return at most ``size`` values and weights that stand for many: Gauss's rule in log(c + floor).

    It suits functions that vary on every scale of c down to ``floor``.
    """
    if c.size <= size:
        return c, weights
    x = np.log1p(c / floor)
    polynomials = orthonormal_polynomials(x, weights, size).values
    nodes, vectors = linear_algebra.eigh((polynomials * x) @ polynomials.mT)
    return np.maximum(floor * np.expm1(nodes), dual.value_of(c).min()), vectors[0] * vectors[0]


def condensed_gamma(a: float, b: float, size: int, floor: float) -> tuple[Floats, Floats]:
    """Do as ``condense`` does, for the gamma distribution of shape a and scale b."""
    relative_floor = floor / b
    held = float(dual.value_of(relative_floor))  # It only spaces the rule's values, which changes no sum.
    c, weights = gamma_rule(a, size, lambda c: np.log1p(c / held), lambda x: held * np.expm1(x))
    c, weights = condense(c, weights, size, relative_floor)
    return b * c, weights


def two_per_bin(x: Floats, bins: Floats) -> tuple[Floats, Floats]:
    """Replace the values in each bin by two weighted ones, with the same number and the same first three moments."""
    _, which, count = np.unique(bins, return_inverse=True, return_counts=True)
    mean = np.bincount(which, x) / count
    deviations = x - mean[which]
    second_moment = np.bincount(which, deviations**2) / count
    third_moment = np.bincount(which, deviations**3) / count
    shift = third_moment / (2 * second_moment + TINY)
    half_gap = np.sqrt(second_moment + shift**2)
    upper_share = (1 - shift / (half_gap + TINY)) / 2
    values = np.append(mean + shift - half_gap, mean + shift + half_gap)
    return values, np.append(count * (1 - upper_share), count * upper_share)
