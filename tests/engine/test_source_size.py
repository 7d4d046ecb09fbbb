"""The generated source stays short, because its length sets the time to compile it."""

import pytest
from support import assert_mean

import rfssa_core as rf


def test_the_source_does_not_grow_with_events_or_with_many_rates():
    def size(count):
        events = [rf.Event(i, {"X0": i}) for i in range(count)] + [
            rf.Event(f"X0 > {i}", {"X1": 0}) for i in range(count)
        ]
        kinds = rf.GammaDiffusion(1, 1, 1), rf.Metropolis(rf.gamma(2, 1), 1), rf.TimeVarying("2 + sin(t)")
        network = rf.Network([(f"-> X{i}", kinds[i % 3]) for i in range(count)], events=events)
        return sum(not line.startswith("#") for line in rf.loop_source(network, runs=100).splitlines())

    assert size(30) == size(300)


@pytest.mark.slow
def test_a_large_formula_is_bounded_once_however_often_a_law_names_it(loop):
    parameters = {"wave": " + ".join(f"where(t < {i}, 0.5, 0)" for i in range(1, 9))}
    network = rf.Network([("-> X", "wave * (1 + wave) / (1 + wave)")], parameters=parameters)
    assert rf.loop_source(network).count("intervals.where") == 8
    assert_mean(rf.simulate(network, [9], 5000, seed=1)["X"], 18)
