"""The likelihood against brute force, fits against known truth, and a small version of the calibration study."""

import itertools
import json
import pickle

import calibration
import numpy as np
import pytest
from calibration import quietly, record
from scipy import linalg, optimize, stats
from support import DATA, LEAST_P, TOLERANCE, W, assert_mean, assert_recovers, follows, mean_distance, outside_data

import rfssa_core as rf
from rfssa_core import plots
from rfssa_core._analysis.fitting import moments

DIFFUSION = rf.GammaDiffusion(4, 250, 100)


def brute_force(traces, c, q, on=None, off=0, frame=None, dead_time=0, min_time=0, max_time=np.inf, censored=False):
    """Matrix exponentials in the basis of the conformers, with none of the package's code."""
    q, same = q - np.diag(q.sum(axis=1)), np.eye(len(c))
    d0, d1 = q - np.diag(c), np.diag(c)
    if on:
        d0, d1 = np.block([[q - on * same, on * same], [off * same, d0 - off * same]]), np.kron([[0, 0], [1, 0]], d1)
    blind = linalg.expm((d0 + d1) * dead_time)

    def within(low, high):
        ends = [linalg.expm(d0 * max(min(t, 1e3) - dead_time, 0)) for t in (low, high)]
        return blind @ np.linalg.solve(d0, ends[1] - ends[0]) @ d1

    half = (frame or 0) / 2
    kept = within(min_time - half, max_time + half)
    skip = np.linalg.inv(np.eye(len(d0)) - within(0, np.inf) + kept)
    start, total = np.linalg.matrix_power(skip @ kept, 4096)[0], 0
    for trace in traces:
        law = start
        for i, t in enumerate(trace):
            step = within(t - half, t + half) if frame else blind @ linalg.expm(d0 * (t - dead_time)) @ d1
            law = law @ skip @ (within(t - half, max_time + half) if censored and i == len(trace) - 1 else step)
        total += np.log(law.sum())
    return total


@pytest.mark.parametrize("enzyme", [False, True])
@pytest.mark.parametrize(
    "instrument",
    [
        {},
        {"frame": 0.1},
        {"dead_time": 0.08, "censored": True},
        {"min_time": 0.1, "max_time": 3},
        {"frame": 0.05, "dead_time": 0.04, "min_time": 0.1, "max_time": 3, "censored": True},
    ],
    ids=str,
)
def test_the_likelihood_matches_brute_force(instrument, enzyme):
    c, q = np.array([0.5, 2, 9]), np.array([[0, 6, 0.1], [0.1, 0, 5], [7, 0.2, 0]])  # it circulates: complex modes
    traces = np.round(np.random.default_rng(1).uniform(0.1, 2.5, (2, 12)), 1)
    if instrument == {"frame": 0.1}:
        traces[0, :3] = 0
    fixed = {f"rate_{i}": c[i] for i in range(3)}
    fixed |= {f"transition_{i}_{j}": q[i, j] for i, j in itertools.permutations(range(3), 2)}
    fixed |= {"k1": 2, "k_minus1": 3} if enzyme else {}
    fit = quietly({4: list(traces)}, rf.Conformers, conformers=3, fixed=fixed, **instrument)
    assert fit.log_likelihood == pytest.approx(brute_force(traces, c, q, 8 * enzyme, 3, **instrument), abs=1e-7)


def test_simple_fits_match_closed_forms():
    tau = rf.turnover_times(rf.QuasiStatic(W), 5000, seed=1).values
    constant = quietly(tau, rf.Constant)
    assert constant.params["rate"] == pytest.approx(1 / tau.mean(), rel=1e-3)
    for end in constant.intervals["rate"]:
        assert constant.log_likelihood - stats.expon(scale=1 / end).logpdf(tau).sum() == pytest.approx(1.92, abs=0.02)
    assert (constant.aic, constant.bic) == pytest.approx(np.array([2, np.log(5000)]) - 2 * constant.log_likelihood)
    heavy = rf.fit(tau, rf.QuasiStatic)
    shape, _, scale = stats.lomax.fit(tau, floc=0)
    assert heavy.log_likelihood == pytest.approx(stats.lomax(shape, scale=scale).logpdf(tau).sum(), abs=0.01)


def test_a_frozen_diffusion_has_the_likelihood_of_one_rate_per_trace():
    traces = [np.random.default_rng(i).exponential(1 / c, 6) for i, c in enumerate([500, 900, 2000])]
    law = stats.gamma(5.2, scale=220)  # just after a turnover
    expected = sum(np.log(law.expect(lambda c, t=t: (c / 1e3) ** 6 * np.exp(-c * t.sum())) * 1e18) for t in traces)
    for model, speed in [(rf.GammaDiffusion, "relaxation_rate"), (rf.RandomJumps, "jump_rate")]:
        fit = rf.fit(traces, model, fixed={"a": 4.2, "b": 220, speed: 1e-3})
        assert fit.log_likelihood == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", calibration.COVERAGE)
def test_intervals_cover_the_truth(name):
    hits = np.sum([calibration.covered(name, seed) for seed in range(8)], axis=0)
    assert hits.min() >= stats.binom(8, 0.95).ppf(LEAST_P)


def test_the_memory_test_keeps_its_level_where_pooling_does_not_and_finds_real_memory():
    for spread in (1, 10):
        ours, pooled = np.sum([calibration.alarm(spread, seed) for seed in range(60)], axis=0)
        assert ours <= stats.binom(60, 0.05).isf(LEAST_P)
    assert pooled > 50
    assert rf.memory_test(rf.turnover_times(DIFFUSION, 3000, seed=1)).p_value == 0.001


@pytest.mark.parametrize("name", calibration.INSTRUMENTS)
def test_the_corrected_fit_is_unbiased_and_the_naive_one_is_not(name):
    corrected, naive = np.transpose([calibration.errors(name, seed) for seed in range(12)], (1, 0, 2))
    assert_mean(corrected, 0)
    assert mean_distance(naive, 0) > TOLERANCE


def test_every_limit_of_an_instrument_at_once():
    options = {"frame": 2e-4, "dead_time": 2e-4, "min_time": 4e-4, "max_time": 4e-3}
    times = record(rf.turnover_times(DIFFUSION, 60_000, seed=1).values, 2e-4, 2e-4)
    with pytest.warns(rf.FitWarning, match="outside min_time and max_time were left out"):
        fit = rf.fit(times, **options)
    assert_recovers(fit, a=4, b=250, relaxation_rate=100)
    assert follows(fit.residuals(), "norm")
    assert not follows(quietly(times, rf.Constant, **options).residuals(), "norm")
    measured, expected = (line.get_ydata() for line in fit.plot().axes[1].lines[:2])
    assert measured == pytest.approx(expected, abs=0.01)


def test_censoring_counts_the_unfinished_wait():
    traces = list(np.random.default_rng(1).exponential(size=(40, 3)))
    assert rf.fit(traces, rf.Constant, censored=True).params["rate"] == pytest.approx(80 / np.sum(traces), rel=0.01)


def test_a_diffusion_is_fitted_across_substrate_levels_and_goes_back_into_the_simulator():
    data = [rf.turnover_times(rf.Enzyme(DIFFUSION, 10, 2000, s), 4000, seed=s) for s in (100, 1000)]
    fit = rf.fit(data, fixed={"k1": 10})
    assert_recovers(fit, a=4, b=250, relaxation_rate=100, michaelis_constant=300, k_minus1=2000)
    assert fit.params["k1"] == 10 and "k1" not in fit.intervals and fit.n_parameters == 4
    assert fit.network(100) == rf.Enzyme(fit.model, 10, fit.params["k_minus1"], 100)
    assert rf.solve(fit.network(100.0001)).mean == pytest.approx(float(data[0].mean()), rel=0.1)
    assert rf.turnover_times(fit.model, 5, seed=1).size == 5


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 9))])
def test_the_time_dependent_kernel_is_fitted_by_its_moments(seed):
    tau = rf.turnover_times(rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5), substrate=60), 100_000, seed=seed)
    fit = rf.fit(tau, rf.Metropolis, width="epsilon_rate", fixed={"k1": 50, "k_minus1": 18300})
    assert_recovers(fit, a=4.2, b=220, epsilon_rate=5e5)
    assert np.isnan(fit.aic) and len(fit.plot().axes) == 4


def test_widened_intervals_cover_when_the_weights_come_from_the_same_blocks():
    """Five normal statistics with one common mean, by generalised least squares."""
    x = np.random.default_rng(1).normal(size=(20_000, moments._BLOCKS, 5))
    centred = x - x.mean(axis=1, keepdims=True)
    weights = np.linalg.inv(centred.mT @ centred / moments._BLOCKS**2).sum(axis=2)
    z = np.abs((weights * x.mean(axis=1)).sum(axis=1)) / weights.sum(axis=1) ** 0.5
    assert_mean(z < 1.96 * moments._widening(4), 0.95)
    assert np.mean(z < 1.96) < 0.935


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


@pytest.mark.parametrize(
    ("truth", "winner"), [(DIFFUSION, "gamma diffusion"), (rf.QuasiStatic(W), "quasi-static gamma")]
)
def test_compare_always_holds_the_memoryless_rival_and_ranks_the_truth_first(truth, winner):
    table = rf.compare(rf.turnover_times(truth, 10_000, seed=1), [rf.Constant, rf.GammaDiffusion])
    assert set(table.index) == {"constant", "gamma diffusion", "quasi-static gamma"}
    assert table["bic"].idxmin() == winner and table["aic"].is_monotonic_increasing and table["delta_aic"].iloc[0] == 0


def test_the_joint_plot_shows_memory_and_not_differences_between_traces():
    def excess(data):
        (ax,) = plots.panels("")
        plots.adjacent(ax, data)
        return ax.collections[0].get_array()

    assert excess(rf.turnover_times(DIFFUSION, 20_000, seed=1))[-1, -1] > TOLERANCE
    assert np.abs(excess(list(np.random.default_rng(1).exponential([[1], [9]], (2, 10_000))))).max() < TOLERANCE


def test_a_fit_round_trips_through_json(tmp_path):
    fit = quietly({2: np.round(np.random.default_rng(1).exponential(size=300), 1)}, frame=0.1, censored=[True])
    fit.save(tmp_path / "fit.json")
    for loaded in (rf.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert (repr(loaded), loaded.model, loaded.intervals) == (repr(fit), fit.model, fit.intervals)
        assert np.array_equal(loaded.residuals(), fit.residuals())
    record = json.loads((tmp_path / "fit.json").read_text())
    for change, message in [
        ({"format_version": 9}, "version 9"),
        ({"kind": ""}, "not a saved fit"),
        ({"data": 1}, "damaged"),
    ]:
        (tmp_path / "fit.json").write_text(json.dumps(record | change))
        with pytest.raises(ValueError, match=message):
            rf.load_fit(tmp_path / "fit.json")


def test_a_fit_of_format_1_still_opens():
    fit = rf.load_fit(DATA / "format1_fit.json")
    assert isinstance(fit.model, rf.GammaDiffusion) and fit.data.levels == [100, 1000] and fit.n == 200
    again = quietly(fit.data, fixed={k: v for k, v in fit.params.items() if k != "michaelis_constant"}, frame=1e-4)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.05)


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
