"""Turnovers as the marked transitions of a Markov chain, in the two forms from which statistics follow.

A *phase* is what the enzyme carries from one turnover to the next: c, in some basis. Distributions over the phases
are rows, and functions of the phase are columns. The basis need not be one of states, so the function that is 1 in
every phase is kept as ``one``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._model.enzyme import Binding
from rfssa_core._numerics import dual, linear_algebra
from rfssa_core._numerics.linear_algebra import Eigensystem

# A change of basis may lose the last of these factors in accuracy. Slopes lose more, so they try the first before it.
_CONDITIONS = (1e4, 1e6)
_WORST_CONDITION = _CONDITIONS[-1]

# Equal eigenvalues are parted by a share of their size, at so many points around a circle.
# The first of these pairs that works is used.
_PARTINGS = ((1e-4, 4), (1e-3, 6), (0.01, 10), (0.04, 16), (0.15, 28), (0.4, 48), (0.6, 96), (0.75, 160))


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
    # This gives ``enter`` after a time in which events go unseen, if that is known better than from the modes.
    enter_after: Callable[[float], Numbers] | None = None
    group: Integers | None = None  # This is that of each phase, as in ``stationary``.

    def kernel(self, weights: Numbers) -> Floats:
        """Return the matrix from phase to phase, with these weights in place of the exponentials."""
        return ((self.enter * weights) @ self.leave).real

    def delayed(self, time: float) -> "Spectrum":
        """Return the chain in which the clock starts this long after each event. The enzyme goes on turning over."""
        if self.enter_after is not None:
            enter = self.enter_after(time)
        else:
            generator = self.leave @ self.enter - self.rates * np.eye(self.rates.size)
            enter = self.enter @ linear_algebra.expm(generator * time)
        return replace(self, enter=enter, enter_after=None)

    def moments(self) -> Moments:
        with np.errstate(all="ignore"):
            kernels = self.kernel(1 / self.rates), self.kernel(self.rates**-2.0), self.kernel(2 * self.rates**-3.0)
        return Moments(self.start, kernels, self.one)

    def renews(self) -> bool:
        """Return whether every turnover leaves the same distribution of the phase, so that dwells are independent."""
        if self.one.size == 1:
            return True
        leave, one, start = map(dual.value_of, (self.leave, self.one, self.start))
        remembered = leave - (leave @ one)[:, None] * start
        return bool((np.abs(remembered) <= 1e-11 * np.abs(leave).max(axis=1, keepdims=True)).all())

    def amplitudes(self) -> Numbers:
        """Return the amplitudes of the exponentials in the stationary density."""
        return (self.start @ self.enter) * (self.leave @ self.one)


class TooManyEqualStepsError(ValueError):
    """A generator is too far from having a full set of eigenvectors to be written as a spectrum."""


def stationary(generator: Floats, one: Floats, group: Integers | None = None) -> Floats:
    """Return the distribution that a generator leaves alone. Its entries should be of order 1.

    Static rates part the rows into groups, one for each of their values, and no transition leaves a ``group``. Each
    then keeps the probability of its value, which is proportional to the sum of its ``one``².
    """
    plain_one = dual.value_of(one)
    if group is None:
        distribution = linear_algebra.solve(plain_one[:, None] * plain_one - generator.mT, plain_one)
        return distribution / (distribution @ one)
    together = (group[:, None] == group).astype(float)
    weights = (one * one) @ together
    unit = plain_one / np.sqrt(dual.value_of(weights))
    distribution = linear_algebra.solve(unit[:, None] * unit * together - generator.mT, unit)
    return distribution / ((distribution * one) @ together) * (weights / (one @ one))


def diagonal_form(generator: Floats) -> Eigensystem:
    """Return modes such that exp(``generator`` τ) is ``vectors`` · diag(exp(``values`` τ)) · ``inverse``."""
    systems = eigensystems(generator)
    if len(systems) == 1:
        return systems[0]
    return Eigensystem(
        values=dual.concatenate([each.values for each in systems]),
        vectors=dual.concatenate([each.vectors for each in systems], axis=1) / len(systems),
        inverse=dual.concatenate([each.inverse for each in systems]),
    )


def eigensystems(generator: Floats) -> list[Eigensystem]:
    """Return eigensystems whose exponentials have exp(``generator`` τ) as their mean. Usually there is just one."""
    return [linear_algebra.following(system, generator) for system in _eigensystems(generator)]


def _eigensystems(generator: Floats) -> list[Eigensystem]:
    matrix = dual.value_of(generator)
    scale = _symmetrising_scale(matrix)
    if scale is not None:  # The symmetric solver is quicker, and never fails.
        values, axes = np.linalg.eigh(matrix * (scale[:, None] / scale))
        return [Eigensystem(values, axes / scale[:, None], axes.T * scale)]
    for condition in _CONDITIONS if dual.is_dual(generator) else _CONDITIONS[-1:]:
        system = _diagonalised(matrix, condition)
        systems = [system] if system else _around_a_circle(matrix, condition)
        if systems:
            return systems
    raise TooManyEqualStepsError("the scheme has too many steps in a row at nearly one rate for an accurate solution")


def _symmetrising_scale(matrix: Floats) -> Floats | None:
    """Return the scaling that makes a generator symmetric, if it is reversible."""
    rounding = 1e-15 * np.abs(matrix).max()
    scale = np.ones(len(matrix))
    if np.abs(matrix - matrix.T).max() <= rounding:
        return scale
    if ((matrix > _WORST_CONDITION * rounding) & (matrix.T == 0)).any():  # Some step goes one way only.
        return None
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


def _diagonalised(matrix: Numbers, condition: float) -> Eigensystem | None:
    """Return None if the matrix has too few eigenvectors for an accurate result."""
    values, vectors = np.linalg.eig(matrix)
    if np.isrealobj(matrix) and not values.imag.any():
        values = values.real
        vectors = vectors.real
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverse).max() < condition:
        return None
    return Eigensystem(values, vectors, inverse)


def _around_a_circle(matrix: Floats, condition: float) -> list[Eigensystem]:
    """Return eigensystems whose mean stands for a matrix with too few eigenvectors, as equal rates in a row give.

    exp((matrix + zP)τ) is analytic in z, so its mean around the unit circle is its value at 0. P parts the eigenvalues
    by a share r of their decay, and n points leave an error of about (r·rate·τ)ⁿ/n!. If no parting is enough, the
    list is empty.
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
            system = _diagonalised(triangle + z * parting, condition)
            if system is None:
                break
            systems.append(Eigensystem(system.values, basis @ system.vectors, system.inverse @ basis.conj().T))
        if len(systems) == points:
            return systems
    return []


def least_unbinding(binding: Binding, slowest: float) -> float:
    """Return k₋₁, raised from zero by too little to matter. The chain is then reversible, with distinct rates."""
    return max(binding.off, 1e-12 * min(binding.on or 0, slowest))


def of_mixture(c: Floats, weights: Floats, binding: Binding) -> Spectrum:
    """Return the chain for a c that is drawn from these values after each turnover, and held. It has one phase."""
    rates = c
    leave = c
    if binding.on is not None:  # Each value of c gives two exponentials, in a form that does not cancel.
        on = binding.on
        off = least_unbinding(binding, dual.value_of(c).max())
        gap = np.sqrt((on - c) ** 2 + off * (off + 2 * (on + c)))
        fast = (on + off + c + gap) / 2
        rates = dual.concatenate([on * c / fast, fast])
        amplitudes = on * c / gap
        leave = dual.concatenate([amplitudes, -amplitudes])
        weights = dual.concatenate([weights, weights])
    return Spectrum(start=np.ones(1), enter=weights[None, :], rates=rates, leave=leave[:, None], one=np.ones(1))
