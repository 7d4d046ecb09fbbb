"""Standard errors, covariances and confidence levels."""

import math

import numpy as np
import pytest
from calibration import quietly
from scipy import optimize, special, stats
from support import TOLERANCE

import rfssa_core as rf

TIMES = np.random.default_rng(1).exponential(0.01, 400)
TWO_STEPS = rf.Network(
    [("E -> ES", "k1"), ("ES -> E", "k3"), ("ES -> E + P", "k2")], {"E": 1}, {"k1": 5, "k2": 3, "k3": 2}
)


def test_one_rate_has_the_error_of_the_closed_form():
    fit = rf.fit(TIMES, rf.Constant)
    assert fit.standard_errors["rate"] == pytest.approx(1 / TIMES.mean() / math.sqrt(400), rel=1e-3)
    assert fit.covariance.loc["rate", "rate"] == pytest.approx(fit.standard_errors["rate"] ** 2)
    assert list(fit.table().columns) == ["estimate", "low", "high", "unit"]
    assert fit.table(errors=True).loc["rate", "standard_error"] == fit.standard_errors["rate"]


def test_the_covariance_is_the_inverse_of_the_lomax_information():
    """A quasi-static gamma rate gives the density ab / (1 + bt)^(a + 1)."""
    t = np.random.default_rng(2).pareto(3, 5000) / 7
    fit = rf.fit(t, rf.QuasiStatic)
    a, b = fit.params["a"], fit.params["b"]
    u = t / (1 + b * t)
    information = [[t.size / a**2, u.sum()], [u.sum(), t.size / b**2 - (a + 1) * np.square(u).sum()]]
    assert fit.covariance.values == pytest.approx(np.linalg.inv(information), rel=0.01)


@pytest.mark.parametrize("confidence", [0.5, 0.68, 0.95, 0.999])
def test_an_interval_ends_where_the_closed_form_has_fallen_far_enough(confidence, tmp_path):
    def excess(ratio):
        return 400 * (ratio - 1 - math.log(ratio)) - stats.chi2.ppf(confidence, 1) / 2

    ends = np.array([optimize.brentq(excess, 0.1, 1), optimize.brentq(excess, 1, 10)]) / TIMES.mean()
    asked_first = rf.fit(TIMES, rf.Constant, confidence=confidence)
    asked_first.save(tmp_path / "fit.json")
    asked_later = rf.fit(TIMES, rf.Constant).with_intervals(confidence=confidence)
    for fit in (asked_first, asked_later, rf.load_fit(tmp_path / "fit.json")):
        assert fit.intervals["rate"] == pytest.approx(ends, abs=0.005 * np.ptp(ends))
        assert fit.confidence == confidence and f"{100 * confidence:g}% confidence interval" in str(fit)


def test_another_level_leaves_the_first_fit_alone():
    fit = rf.fit(TIMES, rf.Constant)
    before = dict(fit.intervals)
    fit.with_intervals(0.5)
    assert dict(fit.intervals) == before and fit.confidence == 0.95


@pytest.mark.parametrize("confidence", [95, 0, 1, -0.5, "high", math.nan])
def test_a_level_outside_0_and_1_is_refused(confidence):
    with pytest.raises(ValueError, match="confidence"):
        rf.fit(TIMES, rf.Constant, confidence=confidence)


@pytest.mark.parametrize("intervals", [True, False])
def test_a_flat_direction_gives_no_finite_error(intervals):
    """Two exponentials cannot fix three rates."""
    fit = quietly(rf.waiting_times(TWO_STEPS, "ES -> E + P", 3000, seed=1), TWO_STEPS, observe="P", intervals=intervals)
    with pytest.warns(rf.FitWarning, match="k3 has no standard error"):
        assert not np.isfinite(list(fit.standard_errors.values())).any()
    assert all(fit.table(errors=True)["remark"])


def test_a_parameter_on_a_bound_has_no_error():
    fit = quietly(np.random.default_rng(1).gamma(3, size=1000), rf.QuasiStatic)
    with pytest.warns(rf.FitWarning, match="a has no standard error"):
        assert not math.isfinite(fit.standard_errors["a"])
    with pytest.warns(rf.FitWarning):
        assert fit.covariance.isna().loc["a", "b"]


def test_a_fixed_parameter_has_no_entry():
    fit = quietly(TIMES, rf.QuasiStatic, fixed={"a": 50})
    assert list(fit.standard_errors) == list(fit.covariance) == ["b"]
    assert fit.table(errors=True).loc["a", "remark"] == "fixed"


@pytest.mark.slow
def test_the_errors_and_their_correlation_match_the_scatter_of_repeated_experiments():
    truth = rf.Conformers([400, 2000], [[0, 40], [60, 0]])
    values = np.array([400, 2000, 40, 60])
    distances = []
    for seed in range(200):
        fit = quietly(rf.turnover_times(truth, 5000, seed=seed), rf.Conformers, intervals=False)
        miss = np.array(list(fit.params.values())) - values
        distances.append(miss @ np.linalg.solve(fit.covariance.values, miss))
    covered = np.mean(special.chdtr(4, distances) < 0.68)
    assert abs(covered - 0.68) < TOLERANCE * math.sqrt(0.68 * 0.32 / 200)


@pytest.mark.slow
def test_a_fit_by_moments_has_errors_that_agree_with_its_intervals():
    tau = rf.turnover_times(rf.Metropolis(rf.gamma(4.2, 220), 300), 50_000, seed=1)
    fit = quietly(tau, rf.Metropolis, confidence=0.68)
    for name, error in fit.standard_errors.items():
        assert error == pytest.approx(np.ptp(fit.intervals[name]) / 2, rel=0.1)
