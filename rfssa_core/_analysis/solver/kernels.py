"""The chains of the paper's kernels. They are no processes in time, so ``scheme`` cannot take them."""

import numpy as np

from rfssa_core._model.enzyme import Binding
from rfssa_core._model.rates.base import distribution_of
from rfssa_core._model.rates.metropolis import Metropolis
from rfssa_core._model.rates.quasi_static import QuasiStatic
from rfssa_core._model.rates.semi_markov import SemiMarkov

from .chain import Moments, Spectrum, of_mixture

PaperKernel = Metropolis | QuasiStatic | SemiMarkov


def kernel_chain(rate: PaperKernel, binding: Binding, size: int) -> Spectrum | Moments:
    """Return the chain with ``size`` basis functions."""
    distribution = distribution_of(rate)
    if isinstance(rate, Metropolis):
        from . import metropolis  # It loads much of scipy.

        if rate.epsilon is None:
            return metropolis.growing_width(rate, binding, size)
        return metropolis.fixed_width(distribution, rate.epsilon, binding, size)
    c, weights = distribution.quadrature_rule
    if isinstance(rate, SemiMarkov):  # This is an enzyme with other constant rates.
        leaving = binding.off + float(rate.w.mean())
        to_product = float(weights @ (c / (binding.off + c)))
        return of_mixture(np.array([to_product * leaving]), np.ones(1), Binding(binding.on, (1 - to_product) * leaving))
    return of_mixture(c, weights, binding)
