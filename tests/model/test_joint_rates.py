"""One conformation that sets several rates, against networks in which the conformers are written out as species."""

import pickle

import numpy as np
import pytest
from calibration import quietly
from scipy import linalg
from support import TOLERANCE, assert_mean, assert_recovers, mean_distance

import rfssa_core as rf

BINDING = [2, 10, 30]
CATALYSIS = [40, 8, 1]
TRANSITIONS = np.array([[0, 1, 0.5], [2, 0, 1], [0, 1.5, 0]])
GENERATOR = TRANSITIONS - np.diag(TRANSITIONS.sum(axis=1))
OCCUPANCY = np.linalg.solve((GENERATOR + 1).T, np.ones(3))
Q = rf.Conformers({"k1": BINDING, "k2": CATALYSIS}, TRANSITIONS)
APART = {"k1": rf.Conformers(BINDING, TRANSITIONS), "k2": rf.Conformers(CATALYSIS, TRANSITIONS)}
TIMES = np.array([0.2, 1, 3])


def enzyme(rates):
    return rf.Enzyme(rates["k2"], k1=rates["k1"], k_minus1=5, substrate=1)


def written_out(molecules=1):
    """All the molecules start in conformer 0."""
    steps = []
    for i in range(3):
        steps += [(f"E{i} -> ES{i}", BINDING[i]), (f"ES{i} -> E{i}", 5), (f"ES{i} -> E{i} + P", CATALYSIS[i])]
    for i, j in np.argwhere(TRANSITIONS):
        steps += [(f"{form}{i} -> {form}{j}", TRANSITIONS[i, j]) for form in ("E", "ES")]
    return rf.Network(steps, {"E0": molecules})


def mean_products(start):
    """Integrate the master equation of one molecule, with one more row that counts the products."""
    on, cat, identity = np.diag(BINDING), np.diag(CATALYSIS), np.eye(3)
    generator = np.zeros((7, 7))
    generator[:6, :6] = np.block([[GENERATOR - on, on], [cat + 5 * identity, GENERATOR - cat - 5 * identity]])
    generator[3:6, 6] = CATALYSIS
    return np.append(start, np.zeros(4)) @ linalg.expm(generator * TIMES[:, None, None])[:, :, 6].T


def test_one_molecule_on_every_loop(loop):
    result = rf.simulate(enzyme(Q), TIMES, 20_000, seed=1)
    assert_mean(result["P"], mean_products(OCCUPANCY))
    pairs = set(zip(result["k1"].values.ravel(), result["c"].values.ravel(), strict=True))
    assert pairs == set(zip(BINDING, CATALYSIS, strict=True))


@pytest.mark.slow
def test_independent_processes_fail_that_test():
    assert (
        mean_distance(rf.simulate(enzyme(APART), TIMES, 20_000, seed=1)["P"], mean_products(OCCUPANCY)) > 10 * TOLERANCE
    )
    twin = rf.Conformers({"k1": BINDING, "k2": CATALYSIS}, TRANSITIONS)
    result = rf.simulate(enzyme({"k1": Q["k1"], "k2": twin["k2"]}), TIMES, 200, seed=1)
    assert len(set(zip(result["k1"].values.ravel(), result["c"].values.ravel(), strict=True))) == 9


@pytest.mark.slow
def test_many_molecules_from_a_given_start():
    q = rf.Conformers({"k1": BINDING, "k2": CATALYSIS}, TRANSITIONS, start=[1, 0, 0])
    own = rf.PerMolecule(q, species=["E", "ES"])
    ours = rf.simulate(enzyme(own).with_initial(E=12), TIMES, 4000, seed=1)["P"].values
    theirs = rf.simulate(written_out(12), TIMES, 4000, seed=2)["P"].values
    mean = 12 * mean_products([1, 0, 0])
    assert_mean(ours, mean)
    assert_mean((ours - mean) ** 2 - (theirs - mean) ** 2, 0)


def test_the_solver():
    ours = rf.solve(enzyme(Q))
    theirs = rf.solve(written_out(), observe="P")
    assert (ours.mean, ours.randomness) == pytest.approx((theirs.mean, theirs.randomness), rel=1e-9)
    assert ours.autocorrelation(5).values == pytest.approx(theirs.autocorrelation(5).values, abs=1e-9)
    assert rf.solve(enzyme(APART)).mean < 0.7 * ours.mean


@pytest.mark.slow
def test_a_fit_finds_both_rates_and_keeps_them_together(tmp_path):
    q = rf.Conformers({"up": [0.4, 3], "down": [2, 0.5], "unseen": [1, 2]}, [[0, 0.05], [0.1, 0]])
    steps = [("A -> B", "up"), ("B -> A", "down"), ("-> X", q["unseen"])]
    network = rf.Network(steps, {"A": 1}, {"up": q["up"], "down": q["down"]})
    states = rf.simulate(network, 5 + 0.05 * np.arange(4000), 10, seed=1)["B"].values
    traces = rf.Traces(states + np.random.default_rng(1).normal(0, 0.15, states.shape), 0.05)
    fit = quietly(traces, network, levels=["A", "B"])
    truth = {"up.rate_0": 0.4, "up.rate_1": 3, "down.rate_0": 2, "down.rate_1": 0.5, "up.transition_1_0": 0.1}
    assert_recovers(fit, **truth)
    assert "down.transition_0_1" not in fit.params and "it switches with down, rate_2" in str(fit.model)
    fit.save(tmp_path / "fit.json")
    assert rf.load_fit(tmp_path / "fit.json").path(0).equals(fit.path(0))


def test_stored_and_pickled_networks_still_share_the_process(tmp_path):
    network = enzyme(Q)
    result = rf.simulate(network, TIMES, 20, seed=1)
    rf.save(result, tmp_path / "result.nc")
    for copy in (rf.model_of(rf.load(tmp_path / "result.nc")), pickle.loads(pickle.dumps(network))):
        assert copy == network and rf.simulate(copy, TIMES, 20, seed=1).equals(result)
    assert "identity" not in repr(network)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rf.Enzyme(Q), r"choose one, as in conformers\['k1'\]"),
        (lambda: rf.Enzyme(rf.PerMolecule(Q, ["E", "ES"])), "choose one"),
        (lambda: Q["k3"], "no rate 'k3'"),
        (lambda: rf.Conformers({"a": [1, 2], "b": [1]}, [[0, 1], [1, 0]]), "'b' has 1"),
        (lambda: rf.Enzyme(rf.PerMolecule(Q, ["E", "ES"])["k2"], k1=Q["k1"]), "only the first is per molecule"),
        (lambda: rf.first_passage(enzyme(Q), "c > 5 and k1 > 20", 1), "switch together"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()
