"""Tests of memory, and the ranking of models."""

import calibration
import numpy as np
import pytest
from scipy import stats
from support import LEAST_P, TOLERANCE, W

import rfssa_core as rf
from rfssa_core import plots

DIFFUSION = rf.GammaDiffusion(4, 250, 100)


def test_the_memory_test_keeps_its_level_where_pooling_does_not_and_finds_real_memory():
    for spread in (1, 10):
        ours, pooled = np.sum([calibration.alarm(spread, seed) for seed in range(60)], axis=0)
        assert ours <= stats.binom(60, 0.05).isf(LEAST_P)
    assert pooled > 50
    assert rf.memory_test(rf.turnover_times(DIFFUSION, 3000, seed=1)).p_value == 0.001


@pytest.mark.parametrize(
    ("truth", "winner"), [(DIFFUSION, "gamma diffusion"), (rf.QuasiStatic(W), "quasi-static gamma")]
)
def test_compare_always_holds_the_memoryless_rival_and_ranks_the_truth_first(truth, winner):
    table = rf.compare(rf.turnover_times(truth, 10_000, seed=1), [rf.Constant, rf.GammaDiffusion])
    assert set(table.index) == {"constant", "gamma diffusion", "quasi-static gamma"}
    assert table["bic"].idxmin() == winner and table["aic"].is_monotonic_increasing and table["delta_aic"].iloc[0] == 0


def test_the_joint_plot_shows_memory_and_not_differences_between_traces():
    def excess(data):
        (ax,) = plots.panels("")
        plots.adjacent(ax, data)
        return ax.collections[0].get_array()

    assert excess(rf.turnover_times(DIFFUSION, 20_000, seed=1))[-1, -1] > TOLERANCE
    assert np.abs(excess(list(np.random.default_rng(1).exponential([[1], [9]], (2, 10_000))))).max() < TOLERANCE
