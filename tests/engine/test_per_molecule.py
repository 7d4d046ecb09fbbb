"""A rate for every molecule, against closed forms, single enzymes, and networks written out molecule by molecule."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import (
    TOLERANCE,
    W,
    assert_agrees,
    assert_mean,
    assert_moments,
    distance,
    follows,
    mostly_slow,
    turnover_statistics,
)

import rfssa_core as rf

SMALL = rf.gamma(2, 0.5)
MODELS = {
    "diffusion": rf.GammaDiffusion(3, 1, 0.5),
    "static": rf.Static(rf.gamma(3, 1)),
    "conformers": rf.Conformers([0.5, 6], [[0, 0.3], [0.5, 0]]),
    "jumps": rf.RandomJumps(rf.gamma(3, 1), 0.5),
    "log-normal": rf.LogNormalOU(3, 0.7, 0.5),
    "quasi-static": rf.QuasiStatic(rf.gamma(3, 1)),
    "fixed ε": rf.Metropolis(rf.gamma(3, 1), 4),
    "time-dependent": rf.Metropolis(rf.gamma(3, 1), epsilon_rate=30),
    "linearised": rf.Metropolis(rf.gamma(3, 1), epsilon_rate=30, waiting_time="linearised"),
    "semi-Markov": rf.SemiMarkov(rf.gamma(3, 1)),
}


def own(rate):
    return rf.PerMolecule(rate, ["E", "ES"])


def gap(one, other):
    """Between two sets of runs, in their means and their variances."""
    gaps = []
    for x, y in [(one, other), [(z - z.mean(axis=0)) ** 2 for z in (one, other)]]:
        gaps.append(distance(x.mean(axis=0), y.mean(axis=0), np.sqrt(x.var(axis=0) / len(x) + y.var(axis=0) / len(y))))
    return max(gaps)


def diffusion_survival(t, a=2, b=0.5, theta=1):
    speed = np.sqrt(theta**2 + 4 * theta * b)
    q = -np.expm1(-speed * t)
    return (2 * speed * np.exp((theta - speed) * t / 2) / (2 * speed + (theta + 2 * b - speed) * q)) ** a


@pytest.mark.parametrize(
    ("rate", "survival"),
    [(rf.Static(SMALL), lambda t: (1 + t / 2) ** -2), (rf.GammaDiffusion(2, 0.5, 1), diffusion_survival)],
)
def test_decaying_molecules_have_a_binomial_count_and_a_shared_rate_does_not(rate, survival):
    t = np.array([0.5, 3])
    left, shared = (
        rf.simulate(rf.Network([("X ->", c)], {"X": 30}), t, 10_000, seed=1)["X"].values
        for c in (rf.PerMolecule(rate, "X"), rate)
    )
    p = survival(t)
    assert_moments(left, 30 * p, 30 * p * (1 - p))
    assert_mean(left[:, 1:] <= np.arange(2, 10), stats.binom.cdf(np.arange(2, 10), 30, p[1]))
    assert_mean(shared, 30 * p)
    assert gap(left, shared) > 5 * TOLERANCE


def test_the_survivors_of_a_static_law_are_the_slow_ones():
    result = rf.simulate(
        rf.Network([("X ->", "c")], {"X": 200_000}, {"c": rf.PerMolecule(rf.Static(SMALL), "X")}), [0, 2], seed=1
    )
    scale, n = np.array([0.5, 0.25]), result["X"].values[0]
    assert_agrees(result["c"][0], 2 * scale, np.sqrt(2 / n) * scale)
    assert_agrees(result["c_sd"][0], np.sqrt(2) * scale, np.sqrt(2.5 / n) * scale)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_with_buffered_substrate_n_enzymes_are_n_single_ones(name):
    def products(rate, enzymes, runs):
        network = rf.Enzyme(rate, k1=1, k_minus1=2, substrate=5).with_initial(E=enzymes)
        return rf.simulate(network, [0.4, 6], runs, seed=1, method="direct")["P"].values

    together = products(own(MODELS[name]), 10, 8000)
    assert gap(together, products(MODELS[name], 1, 80_000).reshape(8000, 10, 2).sum(axis=1)) < TOLERANCE
    if name != "semi-Markov":  # which forgets too fast to differ much
        assert gap(together, products(MODELS[name], 10, 8000)) > TOLERANCE


@pytest.mark.parametrize("name", mostly_slow(MODELS, quick=["diffusion", "time-dependent"]))
def test_one_molecule_among_many_has_the_solvers_turnover_times(name):
    if name == "static":
        pytest.skip("one molecule never samples a static law")
    enzyme = rf.Enzyme(MODELS[name], k1=1, k_minus1=2, substrate=5)
    tau = rf.waiting_times(
        enzyme.with_parameters(c=own(MODELS[name])).with_initial(E=4), 2, 100_000, molecule=3, seed=1
    )
    exact = rf.solve(enzyme)
    values, errors = turnover_statistics(tau, (1, 10))
    assert_agrees(values[[0, 2, 3]], [exact.mean, *exact.autocorrelation(10)[[1, 10]]], errors[[0, 2, 3]])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diffusion", "jumps", "conformers"])
def test_enzymes_that_compete_for_substrate_equal_the_written_out_network(name):
    """Binding fluctuates too, so its clock must follow the substrate up and down."""
    steps = [("E{0} + S -> ES{0}", "k{0}"), ("ES{0} -> E{0} + S", 2), ("ES{0} -> E{0} + P", "c{0}")]
    rate, refill = MODELS[name], [rf.Event(2, {"S": "S + 20"})]

    def network(labels, initial, model):
        reactions = [(text.format(i), k.format(i) if isinstance(k, str) else k) for i in labels for text, k in steps]
        rates = {f"{x}{i}": model for i in labels for x in "kc"}
        return rf.Network(reactions, {"S": 6} | initial, rates, events=refill)

    cases = [network([""], {"E": 3}, own(rate)), network("012", {"E0": 1, "E1": 1, "E2": 1}, rate)]
    ours, written = (
        np.hstack([result["P"], result["S"]])
        for result in (
            rf.simulate(x, [0.3, 1.5, 2.1, 4], 10_000, seed=1, method=m)
            for x, m in zip(cases, ["auto", "next_reaction"], strict=True)
        )
    )
    assert gap(ours, written) < TOLERANCE


@pytest.mark.slow
def test_carriers_are_made_and_destroyed_beside_shared_rates_and_other_kinds(tmp_path):
    """X arrives at a shared, fluctuating rate, and turns into a Y, which is another molecule with a new rate."""
    rates = {
        "x": rf.PerMolecule(rf.Static(rf.gamma(4, 1)), "X"),
        "y": rf.PerMolecule(rf.GammaDiffusion(2, 0.5, 1), "Y"),
    }
    network = rf.Network(
        [("-> X", "k"), ("X -> Y", "x"), ("Y ->", "y")], {}, rates | {"k": rf.RandomJumps(rf.gamma(9, 10), 9)}
    )
    result = rf.simulate(network, [25], 1000, seed=1)
    t = np.linspace(0, 60, 60_001)
    assert_mean(result["X"], 90 / 3)
    assert_mean(result["Y"], 90 * np.trapezoid(diffusion_survival(t), t))
    assert_mean(result["x"], 3)  # the slow ones linger: shape 3, not 4
    xr.testing.assert_identical(result, rf.simulate(network, [25], 1000, seed=1, workers=3))
    summary = rf.simulate(network, [25], 1000, seed=1, summary=True)
    assert summary["y_sd"][0].item() == pytest.approx(result["y_sd"].mean())
    rf.save(result, tmp_path / "many.nc")
    assert rf.model_of(rf.load(tmp_path / "many.nc")) == network
    assert "per molecule: each of X has its own" in str(network) and "shared by all molecules" in str(network)


def test_an_event_list_follows_each_molecule_and_events_make_and_take_them():
    changes = [rf.Event(1, {"E": "E + 100"}), rf.Event(2, {"E": 0, "ES": 0})]
    steps = [("E -> ES", 5), ("ES -> E + P", "c"), ("-> Z", 1)]
    network = rf.Network(steps, {"E": 5}, {"c": own(rf.Static(rf.gamma(3, 1)))}, events=changes)
    log = rf.events(network, 3, seed=1).to_dataframe()
    assert set(log["molecule"][~log["reaction"].str.contains("ES")]) == {-1}
    assert set(log["molecule"][log["time"] < 1]) <= set(range(-1, 5)) and 99 < log["molecule"].max() < 105
    assert (log["molecule"][log["time"] >= 2] == -1).all()
    for _, life in log[log["molecule"] >= 0].groupby("molecule"):
        assert life["c"].nunique() == 1 and (life["reaction"][::2] == "E -> ES").all()
        assert (life["reaction"][1::2] == "ES -> E + P").all()
    result = rf.simulate(network, [1.5, 3], seed=1)
    assert (result["E"] + result["ES"]).values.tolist() == [[105, 0]] and result["c"][0, 1].isnull()
    with pytest.raises(rf.SimulationError, match="molecule 2, which was destroyed"):
        rf.waiting_times(network, 1, 1000, molecule=2, seed=1)


def test_an_imported_law_with_a_modifier_an_offset_and_guards():
    pytest.importorskip("antimony")
    network = rf.read_antimony("compartment v = 2; species E in v = 4; => P; v * (1 + k) * E; E => ; 0; P = 0; k = 1")
    noisy = network.with_parameters(k=rf.PerMolecule(rf.Static(SMALL), "E")).with_guards()
    assert_moments(rf.simulate(noisy, [3], 20_000, seed=1)["P"], 8 * 2 * 3, 8 * 2 * 3 + 8 * 0.5 * 9)


def test_a_static_rate_on_its_own_is_drawn_once_per_run(loop):
    k = rf.simulate(rf.Network([("-> X", "k")], parameters={"k": rf.Static(W)}), [0, 0.01], 10_000, seed=1)["k"].values
    assert follows(k[:, 0], W.cdf) and np.array_equal(k[:, 0], k[:, 1])


def tube(*more, rate=MODELS["diffusion"], **options):
    return rf.Network([("E -> ES", 1), ("ES -> E", "c"), *more], {"E": 2}, {"c": own(rate)}, **options)


REFUSALS = {
    "more than one molecule with": lambda: tube(("E + ES -> D", 1)),
    "proportional to ES and linear in 'c'": lambda: tube(("ES -> E", "c * ES / (1 + ES)")),
    "linear in 'c'": lambda: tube(("ES -> E", "c^2 * ES")),
    "one of E, ES must be among its reactants": lambda: tube(("-> E", "c")),
    "is buffered": lambda: tube(buffered=["E"]),
    "'F', which is no species": lambda: rf.Network([("E ->", rf.PerMolecule(MODELS["static"], ["E", "F"]))]),
    "must list the same species": lambda: tube(("E ->", rf.PerMolecule(MODELS["static"], "E"))),
    "name it under parameters": lambda: rf.Network([("E -> ES", c := own(MODELS["static"])), ("ES -> E", c)]),
    "Use LogNormalOU": lambda: own(rf.LogNormalLongMemory(1, 1, 0.7, 1)),
    "rf.Static": lambda: own(W),
    "cannot read a fluctuating rate": lambda: tube(events=[rf.Event("c > 1", {"E": 0})]),
    "every molecule has its own": lambda: rf.first_passage(tube(), "c > 1", 1),
    "shared kernel.*RandomJumps": lambda: rf.simulate(tube(("-> Z", MODELS["fixed ε"])), [1]),
    "neither with time.*RandomJumps": lambda: rf.simulate(tube(("ES -> E", "c * ES * t")), [1]),
    "needs method='direct'": lambda: rf.simulate(tube(), [1], method="next_reaction"),
    "numbered 0 to 1": lambda: rf.waiting_times(tube(), 1, 5, molecule=2),
    "needs a reactant that carries": lambda: rf.waiting_times(rf.Enzyme(1), 1, 5, molecule=0),
    "too large for memory": lambda: rf.simulate(tube().with_initial(E=10**12), [1]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_exact_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
