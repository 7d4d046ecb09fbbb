"""The paper's Metropolis kernels, by Galerkin's method.

Functions of c are cubic splines ψ in z, the logit of w's cumulative probability. So the basis suits any distribution,
and its size does not depend on the width of a step. A step from c₀ to c₁ has the density α(c₀, c₁)·G(c₀, |c₁ − c₀|),
where α is the acceptance and G the proposal. w(c₀)α is the same in both directions. Each pair of values is therefore
visited once, and only *differences* of functions across it enter, which keeps probability exactly conserved however
small the steps are.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, interpolate, linalg, sparse

from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._model.distributions import Distribution
from rfssa_core._model.enzyme import Binding
from rfssa_core._model.rates.base import distribution_of
from rfssa_core._model.rates.metropolis import Metropolis
from rfssa_core._numerics import quadrature

from .chain import Moments, Spectrum, eigensystems, least_unbinding

Outcome = Callable[[Floats], Floats]  # This is the probability of some reaction, as a function of the new c.
Kernels = list[Floats]  # These are matrices weighted by τ⁰, τ¹ and τ².

_LEAST_C = 1e-280  # This leaves room to divide by c.
_STRETCH = 3  # The knots are even in asinh(z / _STRETCH), so they are closer in the body than in the tails.
_POINTS_PER_PANEL = 5


def _deepest_logit(size: int) -> float:
    """Return how far into the tails a basis of this size reaches."""
    return 8 + 3 * math.log2(size)


class _Mesh:
    """Nodes in c, and for each node the values that a step up can reach, to at most ``longest`` away.

    The pairs of a node and a value above it are laid out flat. ``lower`` is each pair's node, ``upper`` its value, and
    ``flux`` its quadrature weight times w·α.
    """

    def __init__(self, distribution: Distribution, size: int, shortest: float, longest: float) -> None:
        self._distribution = distribution
        depth = min(_deepest_logit(size), -distribution.usable_logits[0], distribution.usable_logits[-1])
        self._edge = math.asinh(depth / _STRETCH)
        breaks = np.linspace(-self._edge, self._edge, size + 1)
        self._knots = np.pad(breaks, 3, mode="edge")
        self.z, self.weights = quadrature.logistic(_STRETCH * np.sinh(breaks), _POINTS_PER_PANEL)
        self.c = distribution.quantile(self.z).clip(_LEAST_C)
        self.first, self.last = distribution.quantile(np.array([-depth, depth])).clip(_LEAST_C)
        self._log_w = distribution.scipy.logpdf(self.c)
        self._basis = self._basis_at(self.z)

        # Distances are spread evenly in log(d + scale), where the scale is that on which w itself changes.
        farthest = np.minimum(longest, self.last - self.c)[:, None]
        scale = np.minimum(self.c - distribution.support[0], shortest).clip(_LEAST_C)[:, None]
        x, dx = quadrature.panels(np.linspace(0, 1, size // 4 + 1), _POINTS_PER_PANEL)
        span = np.log1p(farthest / scale)
        self.distances = scale * np.expm1(span * x)
        reached = self.c[:, None] + self.distances
        self.lower = np.repeat(np.arange(self.c.size), x.size)
        self.upper = reached.ravel()
        self.flux = (self.weights[:, None] * self._acceptance(reached) * (self.distances + scale) * span * dx).ravel()
        self.z_upper = distribution.logit(self.upper)
        self._basis_lower = self._basis[self.lower]
        self._basis_upper = self._basis_at(self.z_upper)

    def drift(self, half_widths: Floats) -> Floats:
        """Return φ − c₀, [node, half width], on a grid that starts near zero and rises in small ratios."""
        total = np.zeros(())
        for sign, room in ((1, self.last - self.c), (-1, self.c - self.first)):
            d = np.minimum(half_widths, room[:, None])
            acceptance = self._acceptance(self.c[:, None] + sign * d)
            total = total + sign * integrate.cumulative_trapezoid(acceptance, d**2 / 2, initial=0)
            total = total + sign * acceptance[:, :1] * d[:, :1] ** 2 / 2  # This is the part before the grid.
        return np.maximum(total / (2 * half_widths), -self.c[:, None] / 2)

    def mass(self, factor: Floats | float = 1.0) -> Floats:
        """Return the means of ψᵢ·factor·ψⱼ."""
        return (self._basis.T @ self._basis.multiply((self.weights * factor)[:, None])).toarray()

    def flow(self, up: Floats | float, down: Floats | float, outcome: Outcome) -> Floats:
        """Return the means of ψᵢ(c₀)·[(outcome·ψⱼ)(c₁) − (outcome·ψⱼ)(c₀)]. G is ``up`` or ``down`` on each pair."""
        before = self._basis_lower.multiply((up * self.flux)[:, None])
        before = before - self._basis_upper.multiply((down * self.flux)[:, None])
        change = self._basis_upper.multiply(outcome(self.upper)[:, None])
        change = change - self._basis_lower.multiply(outcome(self.c)[self.lower, None])
        return (before.T @ change).toarray()

    def _basis_at(self, z: Floats) -> sparse.csr_array:
        stretched = np.arcsinh(z / _STRETCH).clip(-self._edge, self._edge)
        return interpolate.BSpline.design_matrix(stretched, self._knots, 3)

    def _acceptance(self, c1: Floats) -> Floats:
        """Return α from each node to the values in its row."""
        with np.errstate(all="ignore"):
            return np.exp(np.fmin(self._distribution.scipy.logpdf(c1) - self._log_w[:, None], 0))


def _geometric(first: float, last: float, size: int) -> Floats:
    """Return a grid with size/2 points for each factor of e."""
    return np.geomspace(first, last, math.ceil(math.log(last / first) * size / 2) + 1)


def _orthonormal(mass: Floats) -> tuple[Floats, Floats]:
    """Return the matrix that makes the basis orthonormal, and the function 1 in that basis."""
    root = linalg.cholesky(mass, lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True), root.sum(axis=0)


def fixed_width(distribution: Distribution, epsilon: float, binding: Binding, size: int) -> Spectrum:
    """Return the chain for a fixed width, with which (enzyme state, c) is a Markov chain in time.

    Each state's basis is made orthonormal under the weight of its mean wait.
    """
    mesh = _Mesh(distribution, size, shortest=epsilon / 2, longest=epsilon / 2)
    shortest = min(1e-3 * epsilon, max(mesh.c[0] - mesh.first, 1e-12 * epsilon))
    phi = mesh.c + mesh.drift(_geometric(shortest, epsilon / 2, 2 * size))[:, -1]

    def step(outcome: Outcome) -> Floats:
        return mesh.mass(outcome(mesh.c)) + mesh.flow(1 / epsilon, 1 / epsilon, outcome)

    mass = mesh.mass()
    any_step = step(np.ones_like)
    if binding.on is None:
        basis, one = _orthonormal(mesh.mass(1 / phi))
        generator = -(basis @ mass @ basis.T)
        return _decompose(basis @ mass.sum(axis=0), np.eye(len(one)), generator, basis @ any_step @ basis.T, one)

    off = least_unbinding(binding, mesh.weights @ mesh.c)
    to_product = step(lambda c: c / (off + c))
    free, one = _orthonormal(mass / binding.on)
    bound, _ = _orthonormal(mesh.mass(1 / (off + phi)))
    generator = np.block(
        [
            [-free @ mass @ free.T, free @ any_step @ bound.T],
            [bound @ (any_step - to_product) @ free.T, -bound @ mass @ bound.T],
        ]
    )
    zeros = np.zeros((len(one), len(one)))
    start = free @ to_product.sum(axis=0)
    enter = np.hstack([np.eye(len(one)), zeros])
    leave = np.vstack([zeros, bound @ to_product @ free.T])
    return _decompose(start / (start @ one), enter, generator, leave, one)


def _decompose(start: Floats, enter: Floats, generator: Floats, leave: Floats, one: Floats) -> Spectrum:
    """Return the spectrum of ``enter`` · exp(``generator`` τ) · ``leave``."""
    systems = eigensystems(generator)
    return Spectrum(
        start=start,
        enter=np.hstack([enter @ each.vectors for each in systems]) / len(systems),
        rates=-np.concatenate([each.values for each in systems]),
        leave=np.vstack([each.inverse @ leave for each in systems]),
        one=one,
    )


class _Wait:
    """One state of the enzyme under the time-dependent kernel: its wait, and the step that ends the wait.

    ``hazard`` is [node, time], at the times ``tau``.
    """

    def __init__(self, mesh: _Mesh, epsilon_rate: float, tau: Floats, hazard: Floats) -> None:
        self._mesh = mesh
        log_tau = np.log(tau)
        rate = hazard * tau  # This is per unit of log τ, as the density is.
        density = rate * np.exp(-rate[:, :1] - integrate.cumulative_simpson(rate, x=log_tau, initial=0).clip(0))
        density /= integrate.trapezoid(density, log_tau)[:, None]
        self._moments = [integrate.trapezoid(density * tau**n, log_tau) for n in range(3)]

        # Gₙ(c₀, d) is the mean of τⁿ/(ε̃τ) over the waits that are long enough for a step of d.
        log_shortest_wait = np.log(2 * mesh.distances.ravel() / epsilon_rate).clip(log_tau[0], log_tau[-1])
        self._up = []
        self._down = []
        for n in range(3):
            tail = integrate.cumulative_simpson((density * tau ** (n - 1))[:, ::-1], x=-log_tau[::-1], initial=0)
            table = np.log(tail[:, ::-1].clip(1e-20 * tail[:, -1:] + TINY) / epsilon_rate)
            smooth = interpolate.RectBivariateSpline(mesh.z, log_tau, table, kx=3, ky=1)
            self._up.append(np.exp(smooth.ev(mesh.z[mesh.lower], log_shortest_wait)))
            self._down.append(np.exp(smooth.ev(mesh.z_upper, log_shortest_wait)))

    def kernels(self, basis: Floats, outcome: Outcome) -> Kernels:
        """Return the matrices for a wait that ends in this outcome."""
        mesh = self._mesh
        kernels = []
        for moment, up, down in zip(self._moments, self._up, self._down, strict=True):
            kernels.append(basis @ (mesh.mass(moment * outcome(mesh.c)) + mesh.flow(up, down, outcome)) @ basis.T)
        return kernels


def _in_turn(first: Kernels, then: Kernels) -> Kernels:
    """Return the kernels of two waits in a row, by the binomial theorem."""
    return [sum((math.comb(n, k) * first[k] @ then[n - k] for k in range(n + 1)), start=np.zeros(())) for n in range(3)]


def _until_success(success: Kernels, failure: Kernels) -> Kernels:
    """Return the kernels of any number of failed attempts, and then a successful one."""
    retries = np.linalg.inv(np.eye(len(failure[0])) - failure[0])
    kernels: Kernels = []
    for n in range(3):
        lower_orders = (math.comb(n, k) * failure[n - k] @ kernels[k] for k in range(n))
        kernels.append(retries @ sum(lower_orders, start=success[n]))
    return kernels


def growing_width(rate: Metropolis, binding: Binding, size: int) -> Moments:
    """Return the chain for a width that grows with the wait. It is Markov only from event to event."""
    distribution = distribution_of(rate)
    epsilon_rate = rate.epsilon_rate or 0.0
    on, off = binding
    # The grid of waits covers the fastest and the slowest state, at any c that matters.
    least, greatest = distribution.quantile(np.array([-_deepest_logit(size), 12.0])).clip(1e-100)
    fastest = max(on or 0, off + greatest)
    slowest = min(on or math.inf, off + 0.4 * least)
    tau = _geometric(1e-6 / fastest, 50 / slowest, size)
    mesh = _Mesh(distribution, size, shortest=0.02 * epsilon_rate / fastest, longest=0.5 * epsilon_rate * tau[-1])
    basis, one = _orthonormal(mesh.mass())

    drift = mesh.drift(0.5 * epsilon_rate * tau) if rate.waiting_time == "exact" else np.zeros(tau.size)
    bound = _Wait(mesh, epsilon_rate, tau, off + mesh.c[:, None] + drift)
    kernels = bound.kernels(basis, lambda c: c / (off + c))
    if on is not None:
        bind = _Wait(mesh, epsilon_rate, tau, np.full((mesh.c.size, tau.size), on)).kernels(basis, np.ones_like)
        unbind = bound.kernels(basis, lambda c: off / (off + c))
        kernels = _until_success(success=_in_turn(bind, kernels), failure=_in_turn(bind, unbind))

    change = kernels[0] - np.eye(len(one))
    start = np.linalg.solve((change + np.abs(change).max() * np.outer(one, one)).T, one)
    return Moments(start / (start @ one), (kernels[0], kernels[1], kernels[2]), one)
