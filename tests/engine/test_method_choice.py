"""Which method a network gets by default, and that the method is right on it."""

import numpy as np
import pytest
from scipy import linalg
from support import assert_mean, assert_moments

import rfssa_core as rf


def chain(length, **parameters):
    reactions = [("-> X0", "k"), *((f"X{i} -> X{i + 1}", 2 + i % 2) for i in range(length))]
    return rf.Network(reactions, {f"X{i}": 5 for i in range(length)}, {"k": 10} | parameters)


def test_a_small_network_gets_the_direct_method(request):
    if request.config.getoption("loop"):
        pytest.skip("the loop is forced")
    assert rf.simulate(chain(1), [1]).attrs["method"] == "direct"


def test_a_large_network_gets_the_next_reaction_method_and_the_right_means():
    result = rf.simulate(chain(300), [2], 2000, seed=1)
    assert result.attrs["method"] == "next_reaction"
    k = 2.0 + np.arange(300) % 2
    flow = np.diag(np.append(0, -k)) + np.diag(np.append(10, k[:-1]), -1)
    expected = (linalg.expm(2 * flow) @ np.append(1, np.full(300, 5)))[1:]
    assert_mean(np.hstack([result[f"X{i}"] for i in range(0, 300, 10)]), expected[::10])
    with pytest.raises(ValueError, match="unknown method 'next'"):
        rf.simulate(chain(1), [1], method="next")


def test_a_network_with_hubs_gets_the_rejection_method_and_its_equilibrium(request):
    """Each of 40 kinds of site binds one ligand, which is made and lost. Given the sites, all laws are known."""
    sites, bound = np.resize([1, 3, 50], 40), 1 / (1 + np.arange(1, 41) / 10)
    reactions = [("-> L", 400), ("L ->", 2)]
    for i in range(40):
        reactions += [(f"L + F{i} -> B{i}", 0.05), (f"B{i} -> L + F{i}", f"(1 + {i}) * B{i}")]
    result = rf.simulate(rf.Network(reactions, {f"F{i}": n for i, n in enumerate(sites)}), [25], 600, seed=1)
    assert result.attrs["method"] == "rejection" or request.config.getoption("loop")
    assert_moments(result["L"], 200, 200)
    assert_moments(np.hstack([result[f"B{i}"] for i in range(40)]), sites * bound, sites * bound * (1 - bound))
