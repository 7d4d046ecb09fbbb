"""A run that cannot go on stops with an error that names the cause."""

import pytest
from support import W, slow

import rfssa_core as rf


def test_a_count_never_goes_negative(loop):
    network = rf.Network([("X ->", "1 + X")], initial={"X": 3})
    with pytest.raises(rf.SimulationError, match="reaction 'X ->' would make the count of 'X' negative"):
        rf.simulate(network, [0, 1000], 50, seed=1)


@pytest.mark.parametrize(
    ("propensity", "kind"),
    [("2.5 - X", "negative"), ("5 - t", "negative"), *slow(("1 / (3 - X)", "infinite"), ("sqrt(2.5 - X)", "NaN"))],
)
def test_a_bad_propensity_names_the_reaction_and_the_time(propensity, kind, loop):
    network = rf.Network([("-> Y", 1), ("-> X", propensity)])
    with pytest.raises(rf.SimulationError, match=rf"reaction '-> X' is {kind}.* at t = [\d.]+"):
        rf.simulate(network, [0, 1000], 50, seed=1)


@pytest.mark.parametrize(
    ("network", "reaction"),
    [
        (rf.Enzyme(924, substrate=0), 2),
        (rf.Enzyme(0), 2),
        (rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5), substrate=0), 2),
        (rf.Enzyme(rf.GammaDiffusion(4.2, 220, 10), substrate=0), 2),
        (rf.Enzyme(rf.RandomJumps(W, 10), substrate=0), 2),
        (rf.Network([("-> Y", 1), ("X ->", 1)], initial={"X": 3}), 1),
        (rf.Network([("A -> B", 1), ("B -> A", 1), ("A + B -> C", 1)], initial={"A": 1}), 2),
        (rf.Network([("-> X", rf.TimeVarying("where(t < 1, 5, 0)"))]), 0),
    ],
    ids=["no substrate", "zero rate", "moving rate", "diffusion", "jumps", "others go on", "conserved", "switched off"],
)
def test_waiting_for_a_dead_reaction_is_an_error(network, reaction):
    with pytest.raises(rf.SimulationError, match="can no longer fire"):
        rf.waiting_times(network, reaction, 100, seed=1)


def test_zero_over_zero_is_not_taken_for_zero(loop):
    network = rf.Network([("-> X", "(S + Y) / (S + 2 * Y)"), ("S ->", 1), ("Y ->", 1)])
    with pytest.raises(rf.SimulationError, match="'-> X' is NaN"):
        rf.simulate(network, [1], 16)
