"""Fits by moments, for a kernel that has no likelihood."""

import numpy as np
import pytest
from support import W, assert_mean, assert_recovers

import rfssa_core as rf
from rfssa_core._analysis.fitting import moments


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 9))
def test_the_time_dependent_kernel_is_fitted_by_its_moments(seed):
    tau = rf.turnover_times(rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5), substrate=60), 100_000, seed=seed)
    fit = rf.fit(tau, rf.Metropolis, width="epsilon_rate", fixed={"k1": 50, "k_minus1": 18300})
    assert_recovers(fit, a=4.2, b=220, epsilon_rate=5e5)
    assert np.isnan(fit.aic) and len(fit.plot().axes) == 4


def test_widened_intervals_cover_when_the_weights_come_from_the_same_blocks():
    """Five normal statistics with one common mean, by generalised least squares."""
    x = np.random.default_rng(1).normal(size=(20_000, moments._BLOCKS, 5))
    centred = x - x.mean(axis=1, keepdims=True)
    weights = np.linalg.inv(centred.mT @ centred / moments._BLOCKS**2).sum(axis=2)
    z = np.abs((weights * x.mean(axis=1)).sum(axis=1)) / weights.sum(axis=1) ** 0.5
    assert_mean(z < 1.96 * moments._widening(4, 0.95), 0.95)
    assert np.mean(z < 1.96) < 0.935
