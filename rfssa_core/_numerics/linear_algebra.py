"""Linear algebra on plain arrays and on dual numbers alike. Given a dual, each function returns its exact slopes."""

import math
from typing import Any, NamedTuple

import numpy as np

from rfssa_core._base.arrays import Numbers

from .dual import Dual, Operand, is_dual, value_of, with_slopes

# These are the coefficients of Padé's approximant of degree 7 to the exponential. It is exact to rounding for a matrix
# whose norm is below the limit (Higham, SIAM J. Matrix Anal. Appl. 26, 1179, 2005).
_PADE = (17297280.0, 8648640.0, 1995840.0, 277200.0, 25200.0, 1512.0, 56.0, 1.0)
_PADE_LIMIT = 0.95

# The slopes of eigenvectors divide by the gaps between eigenvalues. Those that agree to this share of their size are
# parted by about as much, which changes a result by less than rounding changes its slope.
_LEAST_GAP = 3e-8


class Eigensystem(NamedTuple):
    """The matrix is ``vectors`` · diag(``values``) · ``inverse``."""

    values: Numbers
    vectors: Numbers
    inverse: Numbers


def solve(matrix: Operand, right: Operand) -> Any:
    """Return x such that ``matrix`` · x = ``right``, which is a vector or a matrix. Both may be stacks of matrices."""
    plain = value_of(matrix)
    if plain.shape == (1, 1):
        return right / matrix[0]
    x = np.linalg.solve(plain, value_of(right))
    if not is_dual(matrix, right):
        return x
    residuals = right.slopes if type(right) is Dual else 0
    if type(matrix) is Dual:
        residuals = residuals - matrix.slopes @ x
    inverse = np.linalg.inv(plain)
    return with_slopes(x, residuals @ inverse.T if x.ndim == 1 else inverse @ residuals)


def expm(matrix: Operand) -> Any:
    """Return the matrix exponential. SciPy's would need a call for each slope, so duals are scaled and squared here."""
    if type(matrix) is not Dual:
        from scipy import linalg

        return linalg.expm(matrix)
    norm = np.abs(matrix.value).sum(axis=-2).max()
    if not norm < math.inf:
        raise np.linalg.LinAlgError("the matrix is not finite")
    halvings = math.ceil(math.log2(max(norm / _PADE_LIMIT, 1)))
    small = matrix / 2.0**halvings
    identity = np.eye(matrix.shape[-1])
    second = small @ small
    fourth = second @ second
    sixth = fourth @ second
    even = sixth * _PADE[6] + fourth * _PADE[4] + second * _PADE[2] + identity * _PADE[0]
    odd = small @ (sixth * _PADE[7] + fourth * _PADE[5] + second * _PADE[3] + identity * _PADE[1])
    result = solve(even - odd, even + odd)
    for _ in range(halvings):
        result = result @ result
    return result


def eigh(matrix: Operand) -> tuple[Operand, Operand]:
    """Return the eigenvalues of a symmetric matrix, and its eigenvectors as columns with a positive first entry."""
    values, vectors = np.linalg.eigh(value_of(matrix))
    vectors *= np.where(vectors[0] < 0, -1, 1)
    system = following(Eigensystem(values, vectors, vectors.T), matrix)
    return system.values, system.vectors


def following(system: Eigensystem, matrix: Operand) -> Eigensystem:
    """Give the eigensystem of a matrix the slopes that follow from the matrix's own, by perturbation theory."""
    if type(matrix) is not Dual:
        return system
    values, vectors, inverse = system
    gaps = values - values[:, None]
    coincide = np.abs(gaps) <= _LEAST_GAP * np.abs(values)
    if np.count_nonzero(coincide) > values.size:
        turn = np.tril(coincide, -1).sum(axis=1) - np.triu(coincide, 1).sum(axis=1)
        values = values * (1 + 2 * _LEAST_GAP * turn)
        gaps = values - values[:, None]
    gaps[gaps == 0] = np.inf
    changes = inverse @ matrix.slopes @ vectors
    mixing = changes / gaps
    return Eigensystem(
        values=with_slopes(values, changes.diagonal(axis1=1, axis2=2)),
        vectors=with_slopes(vectors, vectors @ mixing),
        inverse=with_slopes(inverse, mixing @ -inverse),
    )
