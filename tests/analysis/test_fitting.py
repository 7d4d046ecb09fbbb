"""Fits of dwell times against known truth: estimates, intervals and doubts."""

import calibration
import numpy as np
import pytest
from calibration import quietly
from scipy import optimize, stats
from support import LEAST_P, assert_recovers, mostly_slow, outside_data

import rfssa_core as rf

DIFFUSION = rf.GammaDiffusion(4, 250, 100)


@pytest.mark.parametrize("name", mostly_slow(calibration.COVERAGE, quick=["constant", "quasi-static", "diffusion"]))
def test_intervals_cover_the_truth(name):
    hits = np.sum([calibration.covered(name, seed) for seed in range(8)], axis=0)
    assert hits.min() >= stats.binom(8, 0.95).ppf(LEAST_P)


def test_a_diffusion_is_fitted_across_substrate_levels_and_goes_back_into_the_simulator():
    data = [rf.turnover_times(rf.Enzyme(DIFFUSION, 10, 2000, s), 4000, seed=s) for s in (100, 1000)]
    fit = rf.fit(data, fixed={"k1": 10})
    assert_recovers(fit, a=4, b=250, relaxation_rate=100, michaelis_constant=300, k_minus1=2000)
    assert fit.params["k1"] == 10 and "k1" not in fit.intervals and fit.n_parameters == 4
    assert fit.network(100) == rf.Enzyme(fit.model, 10, fit.params["k_minus1"], 100)
    assert rf.solve(fit.network(100.0001)).mean == pytest.approx(float(data[0].mean()), rel=0.1)
    assert rf.turnover_times(fit.model, 5, seed=1).size == 5


def test_a_fit_says_when_a_direction_is_flat_or_a_bound_is_reached():
    with pytest.warns(rf.FitWarning, match="flat in relaxation_rate"):
        fit = rf.fit(np.random.default_rng(1).exponential(size=1000))
    assert fit.intervals["relaxation_rate"][1] == np.inf and "Note: the likelihood is flat" in repr(fit)
    with pytest.warns(rf.FitWarning, match="a sits on its upper bound"):
        rf.fit(np.random.default_rng(1).gamma(5, size=3000), rf.QuasiStatic)


def test_a_fit_says_when_it_did_not_converge():
    frozen = [np.random.default_rng(i).exponential(1 / c, 3000) for i, c in enumerate([1, 3, 10])]
    with pytest.warns(rf.FitWarning, match="did not converge"):
        assert not rf.fit(frozen, fixed={"a": 1, "b": 5, "relaxation_rate": 1e-8}).converged


def test_a_profile_matches_fits_with_that_parameter_fixed():
    tau = rf.turnover_times(DIFFUSION, 3000, seed=1)
    fit = rf.fit(tau)
    ends = fit.intervals["a"]
    held = [rf.fit(tau, fixed={"a": end}, intervals=False).log_likelihood for end in ends]
    assert fit.profile("a", ends).values == pytest.approx(held, abs=0.02)
    assert held == pytest.approx([fit.log_likelihood - 1.92] * 2, abs=0.05)


TIMES = np.random.default_rng(1).exponential(size=50)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.round(TIMES), {}, "are zero.*pass frame="),
        (TIMES, {"dead_time": 0.5}, "shorter than dead_time"),
        (TIMES, {"min_time": 2, "max_time": 1}, "must be above"),
        (TIMES, {"frame": 0}, "frame must be positive"),
        (TIMES, {"fixed": {"relaxation": 1}}, "Did you mean 'relaxation_rate'"),
        (TIMES, {"scheme": "michaelis_menten"}, "needs substrate levels"),
        (TIMES, {"model": DIFFUSION}, "one of the classes"),
        (TIMES, {"model": rf.Metropolis, "frame": 0.1}, "Fit rf.GammaDiffusion"),
        (TIMES, {"censored": [True, False]}, "each of the 1 traces"),
        (TIMES[:5], {}, "10 or more"),
        (-TIMES, {}, "negative"),
        (TIMES[:, None], {}, "single dwell"),
        ("dwells.csv", {}, "read_dwell_times"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(ValueError, match=message):
        rf.fit(data, **options)


@pytest.mark.parametrize(
    ("model", "estimate", "log_likelihood"),
    [
        (rf.Constant, [4.408], -243_095.5),
        (rf.GammaDiffusion, [1.161, 3.774, 0.686], -235_697.8),
        (rf.QuasiStatic, [2.215, 3.639], -233_638.5),
    ],
)
def test_the_polymerase_fits_are_reproduced(model, estimate, log_likelihood):
    data = rf.read_dwell_times(outside_data("polymerase") / "interpulse.csv")
    assert (len(data), len(data.traces)) == (62_340, 117)
    fit = rf.fit(data, model, frame=1 / 75)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1)
    assert list(fit.params.values()) == pytest.approx(estimate, rel=2e-3)


@pytest.mark.parametrize("k1", [1.7, 2.2])
def test_an_interval_follows_the_edge_where_unbinding_is_zero(k1):
    """With k1 held, a lower Michaelis constant needs a lower catalytic rate. The profile is from the closed form."""
    rng = np.random.default_rng(3)
    data = {s: rng.exponential(1 / (2 * s), 500) + rng.exponential(1 / 100, 500) for s in (20, 200)}

    def cost(c, michaelis):
        total = 0.0
        for s, x in data.items():
            both = k1 * (s + michaelis)
            gap = np.sqrt(both**2 - 4 * k1 * s * c)
            total -= np.sum(np.log(k1 * s * c / gap) - (both - gap) / 2 * x + np.log(-np.expm1(-gap * x)))
        return total

    grid = np.linspace(35, 90, 276)
    profile = np.array([optimize.minimize_scalar(cost, bounds=(20, k1 * x), args=x).fun for x in grid])
    inside = grid[profile < profile.min() + 1.92]
    fit = quietly(data, rf.Constant, fixed={"k1": k1})
    assert fit.intervals["michaelis_constant"] == pytest.approx(inside[[0, -1]], abs=0.25)
    capped = quietly(data, rf.Constant, fixed={"k1": k1, "michaelis_constant": 35})
    assert capped.params["rate"] == pytest.approx(35 * k1, rel=1e-3) and "k_minus1 is 0" in str(capped)
