"""Turnovers as the marked transitions of a Markov chain, in the two forms from which statistics follow.

A *phase* is what the enzyme carries from one turnover to the next: c, in some basis. Distributions over the phases
are rows, and functions of the phase are columns. The basis need not be one of states, so the function that is 1 in
every phase is kept as ``one``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats, Numbers
from rfssa_core._model.enzyme import Binding

_WORST_CONDITION = 1e6  # A change of basis may lose this factor in accuracy.

# Equal eigenvalues are parted by a share of their size, at so many points around a circle.
# The first of these pairs that works is used.
_PARTINGS = ((1e-4, 4), (1e-3, 6), (0.01, 10), (0.04, 16), (0.15, 28), (0.4, 48))


@dataclass(frozen=True)
class Moments:
    """``kernels[n]`` takes the phase at one turnover to the next, weighted by τⁿ, for n = 0, 1, 2."""

    start: Floats  # This is the stationary distribution of the phase.
    kernels: tuple[Floats, Floats, Floats]
    one: Floats

    def moments(self) -> "Moments":
        """Return itself, so that callers need not know which form of chain they have."""
        return self

    def mean_and_variance(self) -> tuple[float, float]:
        mean = float(self.start @ self.kernels[1] @ self.one)
        mean_square = float(self.start @ self.kernels[2] @ self.one)
        return mean, mean_square - mean**2

    def covariances(self, max_lag: int) -> Floats:
        """Return the covariances of τ at lags 1 to ``max_lag``."""
        after_first, deviation = self._first_and_later()
        values = np.empty(max_lag)
        for lag in range(max_lag):
            values[lag] = after_first @ deviation
            deviation = self.kernels[0] @ deviation
        return values

    def total_covariance(self) -> float:
        """Return their sum over all lags from 1."""
        after_first, deviation = self._first_and_later()
        fundamental_inverse = np.eye(self.one.size) - self.kernels[0] + np.outer(self.one, self.start)
        return float(after_first @ np.linalg.solve(fundamental_inverse, deviation))

    def _first_and_later(self) -> tuple[Floats, Floats]:
        """Return the phase after a turnover, weighted by its τ; and each phase's mean τ, less the overall mean."""
        timed = self.kernels[1]
        return self.start @ timed, timed @ self.one - (self.start @ timed @ self.one) * self.one


@dataclass(frozen=True)
class Spectrum:
    """The density of a turnover time τ, from phase to phase, is ``enter`` · diag(exp(−``rates`` τ)) · ``leave``."""

    start: Floats
    enter: Numbers
    rates: Numbers
    leave: Numbers
    one: Floats
    leaves: Numbers | None = None  # If several species are observed, these are the parts of ``leave``.

    def kernel(self, weights: Numbers) -> Floats:
        """Return the matrix from phase to phase, with these weights in place of the exponentials."""
        return ((self.enter * weights) @ self.leave).real

    def moments(self) -> Moments:
        with np.errstate(all="ignore"):
            kernels = self.kernel(1 / self.rates), self.kernel(self.rates**-2.0), self.kernel(2 * self.rates**-3.0)
        return Moments(self.start, kernels, self.one)

    def renews(self) -> bool:
        """Return whether every turnover leaves the same distribution of the phase, so that dwells are independent."""
        remembered = self.leave - np.outer(self.leave @ self.one, self.start)
        return bool(np.all(np.abs(remembered) <= 1e-11 * np.abs(self.leave).max(axis=1, keepdims=True)))

    def amplitudes(self) -> Numbers:
        """Return the amplitudes of the exponentials in the stationary density."""
        return (self.start @ self.enter) * (self.leave @ self.one)


class _Eigensystem(NamedTuple):
    values: Numbers
    vectors: Numbers
    inverse: Numbers


def decompose(start: Floats, enter: Floats, generator: Floats, leave: Floats, one: Floats) -> Spectrum:
    """Return the spectrum of ``enter`` · exp(``generator`` τ) · ``leave``."""
    scale = _symmetrising_scale(generator)
    if scale is not None:  # The symmetric solver is quicker, and never fails.
        values, axes = np.linalg.eigh(generator * scale[:, None] / scale)
        return Spectrum(start, enter / scale @ axes, -values, axes.T * scale @ leave, one)
    system = _diagonalised(generator)
    systems = [system] if system else _around_a_circle(generator)
    return Spectrum(
        start=start,
        enter=np.hstack([enter @ each.vectors for each in systems]) / len(systems),
        rates=-np.concatenate([each.values for each in systems]),
        leave=np.vstack([each.inverse @ leave for each in systems]),
        one=one,
    )


def _symmetrising_scale(matrix: Floats) -> Floats | None:
    """Return the scaling that makes a generator symmetric, if it is reversible."""
    rounding = 1e-15 * np.abs(matrix).max()
    scale = np.ones(len(matrix))
    if np.abs(matrix - matrix.T).max() <= rounding:
        return scale
    # Spread out from state 0 by detailed balance, each time along the strongest link from a state that is known.
    linked = (matrix > rounding) & (rounding < matrix.T)
    known = np.arange(len(matrix)) == 0
    while (reached := np.flatnonzero(linked[known].any(axis=0) & ~known)).size:
        strengths = np.where(linked[:, reached] & known[:, None], (matrix * matrix.T)[:, reached], 0)
        parents = np.argmax(strengths, axis=0)
        scale[reached] = scale[parents] * np.sqrt(matrix[parents, reached] / matrix[reached, parents])
        known[reached] = True
    scaled = matrix * scale[:, None] / scale
    if scale.max() < _WORST_CONDITION * scale.min() and np.abs(scaled - scaled.T).max() <= 10 * rounding:
        return scale
    return None


def _diagonalised(matrix: Numbers) -> _Eigensystem | None:
    """Return None if the matrix has too few eigenvectors for an accurate result."""
    values, vectors = np.linalg.eig(matrix)
    if np.isrealobj(matrix) and not values.imag.any():
        values = values.real
        vectors = vectors.real
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverse).max() < _WORST_CONDITION:
        return None
    return _Eigensystem(values, vectors, inverse)


def _around_a_circle(matrix: Floats) -> list[_Eigensystem]:
    """Return eigensystems whose mean stands for a matrix with too few eigenvectors, as equal rates in a row give.

    exp((matrix + zP)τ) is analytic in z, so its mean around the unit circle is its value at 0. P parts the eigenvalues
    by a share r of their decay, and n points leave an error of about (r·rate·τ)ⁿ/n!.
    """
    from scipy.linalg import schur

    triangle, basis = schur(matrix, output="complex")
    values = triangle.diagonal()
    for share, points in _PARTINGS:
        near = np.abs(values[:, None] - values) < 0.5 * share * np.abs(values.real)
        cluster_size = near.sum(axis=1)
        turn = np.tril(near, -1).sum(axis=1) / cluster_size  # The members of a cluster move in different directions.
        parting = np.diag(np.where(cluster_size > 1, share * values.real * np.exp(2j * np.pi * turn), 0))
        systems = []
        for z in np.exp(2j * np.pi * (np.arange(points) + 0.5) / points):
            system = _diagonalised(triangle + z * parting)
            if system is None:
                break
            systems.append(_Eigensystem(system.values, basis @ system.vectors, system.inverse @ basis.conj().T))
        if len(systems) == points:
            return systems
    raise ValueError("the scheme has too many steps in a row at nearly one rate for an accurate solution")


def least_unbinding(binding: Binding, slowest: float) -> float:
    """Return k₋₁, raised from zero by too little to matter. The chain is then reversible, with distinct rates."""
    return max(binding.off, 1e-12 * min(binding.on or 0, slowest))


def of_mixture(c: Floats, weights: Floats, binding: Binding) -> Spectrum:
    """Return the chain for a c that is drawn from these values after each turnover, and held. It has one phase."""
    rates = c
    leave = c
    if binding.on is not None:  # Each value of c gives two exponentials, in a form that does not cancel.
        on = binding.on
        off = least_unbinding(binding, c.max())
        gap = np.sqrt((on - c) ** 2 + off * (off + 2 * (on + c)))
        fast = (on + off + c + gap) / 2
        rates = np.concatenate([on * c / fast, fast])
        leave = np.concatenate([on * c / gap, -on * c / gap])
        weights = np.tile(weights, 2)
    return Spectrum(start=np.ones(1), enter=weights[None, :], rates=rates, leave=leave[:, None], one=np.ones(1))
