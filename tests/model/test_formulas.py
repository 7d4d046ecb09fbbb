"""Parameters that are formulas of other names."""

import pytest
from support import W, assert_mean

import rfssa_core as rf


def test_formulas_follow_their_parameters_and_are_recorded_if_they_vary():
    parameters = {"k": "2 * half", "half": 5, "total": "X + k * t"}
    network = rf.Network([("make: -> X", "k")], {"X": "3 * half"}, parameters).with_parameters(half=1)
    result = rf.simulate(network, [0, 2], 10_000, seed=1)
    assert set(result) == {"X", "total"} and (result["total"] == result["X"] + [0, 4]).all()
    assert_mean(result["X"], [3, 7])
    assert rf.model_of(result) == network and rf.waiting_times(network, "make", 2, seed=1).size == 2
    for change, message in [({"half": "k"}, "defined by each other"), ({"half": rf.QuasiStatic(W)}, "do not vary")]:
        with pytest.raises(ValueError, match=message):
            network.with_parameters(**change)
