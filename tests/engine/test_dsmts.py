"""The SBML discrete stochastic test suite, by its own criterion: |Z| < 3 for means, and |Y| < 5 for variances.

A correct simulator misses a few points by chance, and neighbouring points miss together. A miss by chance goes
away with fresh random numbers and a bias does not, so a point fails if it misses in each of three ensembles.
"""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, mostly_slow, outside_data, slow

import rfssa_core as rf

CASES = sorted(path.name for path in (SHARED / "dsmts").glob("0*"))
QUICK_CASES = ["00001", "00007", "00019", "00020", "00023", "00028", "00030", "00032"]


def misses(network, case, method, n, seed):
    exact = pd.read_csv(outside_data("dsmts") / case / f"{case}-results.csv")
    result, missed = rf.simulate(network, exact["time"], n, seed=seed, method=method, progress=False), set()
    for name in [column.removesuffix("-mean") for column in exact if column.endswith("-mean")]:
        x, mean, sd = result[name].values, exact[f"{name}-mean"].values, exact[f"{name}-sd"].values
        assert (x[:, sd == 0] == mean[sd == 0]).all()
        x, mean, sd = x[:, sd > 0], mean[sd > 0], sd[sd > 0]
        z = np.sqrt(n) * (x.mean(axis=0) - mean) / sd
        y = np.sqrt(n / 2) * (np.mean((x - mean) ** 2, axis=0) / sd**2 - 1) * (case != "00003")  # too skewed for Y
        missed |= {
            (name, test, i) for test, bad in [("Z", abs(z) >= 3), ("Y", abs(y) >= 5)] for i in np.flatnonzero(bad)
        }
    return missed


def lasting_misses(network, case, method, n):
    missed = misses(network, case, method, n, seed=1)
    for seed in (2, 3):
        missed = missed and missed & misses(network, case, method, n, seed)
    return missed


def read(case, level):
    return rf.read_sbml(outside_data("dsmts") / case / f"{case}-sbml-{level}.xml")


@pytest.mark.parametrize("n", [1000, *slow(10_000)])
@pytest.mark.parametrize("case", mostly_slow(CASES, quick=QUICK_CASES))
def test_the_case_passes_in_both_levels(case, loop, n):
    for level in ("l2v4", "l3v2"):
        assert not lasting_misses(read(case, level), case, "auto", n), level


def test_a_rate_that_is_five_percent_off_fails():
    assert lasting_misses(read("00001", "l3v2").with_parameters(Mu=0.1155), "00001", "direct", 1000)
