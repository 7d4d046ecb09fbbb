"""The paper's kernels, one property at a time, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import (
    TOLERANCE,
    W,
    assert_mean,
    assert_moments,
    assert_unit_exponential,
    distance,
    follows,
    mean_distance,
    waits,
)

import rfssa_core as rf
from rfssa_core import paper

LAWS = {
    "gamma": W,
    "gamma below one": rf.gamma(0.6, 900),
    "shifted gamma": stats.gamma(2, loc=300, scale=200),
    "lognormal": stats.lognorm(0.7, scale=800),
    "uniform": stats.uniform(200, 1000),
    "new style": stats.Uniform(a=200, b=1200),
    "histogram": stats.rv_histogram(([1, 4, 2], [100, 400, 900, 1500]), density=False)(),
}


@pytest.mark.parametrize("name", LAWS)
def test_any_positive_law_is_drawn_and_kept_by_metropolis(name):
    law = LAWS[name]
    tau = waits(rf.QuasiStatic(law))
    assert follows(tau["rate"], law.cdf)
    assert_unit_exponential(tau * tau["rate"])
    ticking = rf.Network([("-> tick", 1)], parameters={"c": rf.Metropolis(law, epsilon=900)})
    c = rf.simulate(ticking, [0, 60], 20_000, seed=2)["c"].values
    assert follows(c[:, 1], law.cdf)
    assert not follows(1.1 * c[:, 1], law.cdf)
    assert np.mean(c[:, 0] != c[:, 1]) > 0.95


def test_a_discrete_law_serves_where_no_density_is_needed():
    law = stats.rv_discrete(values=([300, 1500], [0.25, 0.75]))()
    c = waits(rf.QuasiStatic(law))["rate"].values
    assert set(c) == {300, 1500}
    assert_mean(c == 300, 0.25)
    assert rf.chi(law) == pytest.approx(750)


def test_the_semi_markov_wait_uses_the_mean_and_the_choice_uses_the_new_value():
    assert_unit_exponential(waits(rf.SemiMarkov(W)) * 924)
    network = rf.Network([("-> A", rf.SemiMarkov(W)), ("-> B", 924)])
    chose_a = rf.events(network, 100, seed=1)["reaction"].values == "-> A"
    assert_mean(chose_a, W.expect(lambda c: c / (c + 924)))
    assert mean_distance(chose_a, 0.5) > TOLERANCE


def test_quadrature_of_phi_matches_scipy():
    for c0, width in [(300, 50), (300, 2000), (2000, 900)]:

        def drift(c1, c0=c0, width=width):
            return (c1 - c0) * min(1, W.pdf(c1) / W.pdf(c0)) / width

        expected = integrate.quad(drift, max(c0 - width / 2, 0), c0 + width / 2, points=[c0], limit=200)[0]
        assert paper.effective_rate(W, c0, width) - c0 == pytest.approx(expected, rel=2e-3)


def test_the_fixed_epsilon_wait_has_rate_phi_with_rejections_included():
    tau = waits(rf.Metropolis(W, epsilon=2000), 100_000)
    grid = np.geomspace(1, 8000, 500)
    c0, tau = tau["rate"].values[:-1], tau.values[1:]
    assert_unit_exponential(tau * np.interp(c0, grid, paper.effective_rate(W, grid, 2000)))
    assert not follows(tau * c0, stats.expon.cdf)
    assert not follows(tau * np.interp(c0, grid, paper.effective_rate(W, grid, 2000, rejections=False)), "expon")


@pytest.mark.slow
@pytest.mark.parametrize("epsilon_rate", [1e6, 3e7], ids=["steps as wide as w", "steps far wider"])
def test_the_time_dependent_wait_is_exact_and_linearising_is_not(epsilon_rate):
    c, weights = paper.quadrature(W, 60)
    t = np.append(0, np.geomspace(1e-7, 6e-3, 500))
    phi = paper.effective_rate(W, c[:, None], epsilon_rate * t)
    picked = np.searchsorted(t, [3e-4, 1e-3, 2e-3, 4e-3, 5.9e-3])
    survival = {
        "exact": (weights @ np.exp(-integrate.cumulative_trapezoid(phi, t, initial=0)))[picked],
        "linearised": (1 + 220 * t[picked]) ** -4.2,
    }
    runs = 2_000_000
    for method in survival:
        rate = rf.Metropolis(W, epsilon_rate=epsilon_rate, waiting_time=method)
        left = rf.simulate(rf.Network([("E ->", rate)], {"E": 1}), t[picked], runs, seed=1)["E"].mean("run")
        for other, p in survival.items():
            assert (distance(left, p, np.sqrt(p * (1 - p) / runs)) < TOLERANCE) == (other == method)


def test_a_rate_inside_a_non_linear_propensity_has_the_mean_propensity_as_its_hazard():
    law = stats.uniform(1, 4)
    network = rf.Network([("-> X", "c ^ 2")], parameters={"c": rf.SemiMarkov(law)})
    assert_unit_exponential(rf.waiting_times(network, 0, 50_000, seed=1) * law.moment(2))


@pytest.mark.parametrize("method", ["direct", "rejection"])
def test_a_hazard_without_bound_is_refused(method):
    network = rf.Network([("-> X", "c ^ 2")], parameters={"c": rf.SemiMarkov(W)})
    with pytest.raises(rf.SimulationError, match="bounded support"):
        rf.simulate(network, [1], seed=1, method=method)


def test_a_named_parameter_is_shared_and_two_models_are_independent():
    frozen = rf.Metropolis(rf.gamma(4, 5), epsilon=1e-9)
    shared = rf.Network([("-> A", "k"), ("-> B", "k")], parameters={"k": frozen})
    apart = rf.Network([("-> A", frozen), ("-> B", frozen)])
    for network, covariance in [(shared, 100), (apart, 0)]:
        result = rf.simulate(network, [1], 40_000, seed=1)
        assert_moments(result["A"], 20, 120)
        assert_mean((result["A"] - 20) * (result["B"] - 20), covariance)


@pytest.mark.slow
def test_several_kinds_of_rate_at_once():
    rates = {"u": rf.Metropolis(rf.gamma(4, 5), epsilon=1e-9), "v": rf.TimeVarying("2 * t")}
    rates["w"] = rf.QuasiStatic(rf.gamma(6, 2))
    network = rf.Network([("-> A", "u * v"), ("-> B", "w"), ("3 C -> 2 C + D", 0.5)], {"C": 4}, rates, buffered=["C"])
    result = rf.simulate(network, [1, 2], 20_000, seed=1)
    assert_mean(result["A"], [20, 80])
    assert_moments(result["D"], np.array([2, 4]), [2, 4])
    assert (result["C"] == 4).all() and (result["v"] == [2, 4]).all()
    tau = rf.waiting_times(network.with_parameters(v=rf.TimeVarying("0 * t")), "-> B", 30_000, seed=1)
    assert_unit_exponential(tau * tau["rate"])
    assert set(rf.waiting_times(network, "-> A", 5, seed=1).coords) == {"u", "v"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "rejection"])
def test_a_diffusion_beside_a_kernel_follows_the_same_step_as_any_rate(method):
    """The first event is the kernel's with chance E[c / (c + 1)], since the other rate all but stands at 1."""
    w = rf.gamma(0.5, 2)
    network = rf.Network([("A -> P", rf.SemiMarkov(w)), ("A -> Q", rf.GammaDiffusion(1e8, 1e-8, 1))], {"A": 1})
    assert_mean(rf.simulate(network, [50], 20_000, seed=1, method=method)["P"], w.expect(lambda c: c / (c + 1)))
