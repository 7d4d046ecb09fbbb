"""Ensembles that keep only their means and variances."""

import tracemalloc

import numpy as np
import xarray as xr

import rfssa_core as rf
from rfssa_core._engine.running import ensemble

BIRTH_DEATH = rf.Network([("-> X", "k"), ("X ->", 1)], parameters={"k": 10, "twice": "2 * X"})


def test_a_summary_is_the_mean_and_variance_of_the_same_runs(loop):
    network = BIRTH_DEATH.with_parameters(k=rf.RandomJumps(rf.gamma(4, 5), 1))
    whole = rf.simulate(network, [0, 1, 5], 3001, seed=1)
    one, three = (rf.simulate(network, [0, 1, 5], 3001, seed=1, summary=True, workers=n) for n in (1, 3))
    xr.testing.assert_identical(one, three)
    xr.testing.assert_allclose(one.sel(statistic="mean", drop=True), whole.mean("run"), rtol=1e-12)
    xr.testing.assert_allclose(one.sel(statistic="variance", drop=True), whole.var("run", ddof=1), rtol=1e-12)
    assert one.attrs == whole.attrs


def test_the_memory_of_a_summary_is_a_few_blocks_however_many_runs(monkeypatch):
    """A block is 1 MB here, and all the runs would be 320 MB. Python's own free lists add up to 0.35 MB."""
    monkeypatch.setattr(ensemble, "_BLOCK_SIZE", 2**17)
    rf.simulate(BIRTH_DEATH, [0.1], 1000, summary=True)  # compile
    tracemalloc.start()
    rf.simulate(BIRTH_DEATH, np.linspace(0, 0.1, 200), 100_000, summary=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 8 * ensemble._BLOCK_SIZE
