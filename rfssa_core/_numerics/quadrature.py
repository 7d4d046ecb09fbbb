"""Quadrature rules: values and weights with which a sum stands for a mean under a distribution."""

import functools
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import TINY, Floats

_legendre = functools.cache(np.polynomial.legendre.leggauss)


class Polynomials(NamedTuple):
    """Orthonormal polynomials: the tridiagonal matrix of their recurrence, and their values."""

    diagonal: Floats
    off_diagonal: Floats
    values: Floats  # These are [degree, point], times the square root of each point's weight.


def panels(breaks: Floats, points: int) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre nodes and weights on each piece between the breaks."""
    nodes, weights = _legendre(points)
    half = np.diff(breaks)[:, None] / 2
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


def lanczos(x: Floats, weights: Floats, size: int) -> Polynomials:
    """Return up to ``size`` polynomials that are orthonormal under these weights at the points x."""
    basis = np.zeros((size, x.size))
    basis[0] = np.sqrt(weights / weights.sum())
    off_diagonal = []
    for k in range(1, size):
        vector = x * basis[k - 1]
        for _ in range(2):  # A second pass removes what rounding left of the earlier polynomials.
            vector -= (basis[:k] @ vector) @ basis[:k]
        norm = np.sqrt(vector @ vector)
        if norm < 1e-12 * x.max():  # The points carry no polynomial of a higher degree.
            break
        basis[k] = vector / norm
        off_diagonal.append(norm)
    basis = basis[: len(off_diagonal) + 1]
    return Polynomials(basis**2 @ x, np.array(off_diagonal), basis)


def condense(c: Floats, weights: Floats, size: int, floor: float) -> tuple[Floats, Floats]:
    """Return at most ``size`` values and weights that stand for many: Gauss's rule in log(c + floor).

    It suits functions that vary on every scale of c down to ``floor``.
    """
    if c.size <= size:
        return c, weights
    polynomials = lanczos(np.log1p(c / floor), weights, size)
    nodes, vectors = jacobi(polynomials.diagonal, polynomials.off_diagonal)
    return (floor * np.expm1(nodes)).clip(c.min()), vectors[0] ** 2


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
