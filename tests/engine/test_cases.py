"""Several networks in one call, other starting counts, and first-passage times."""

import signal
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import TOLERANCE, W, assert_agrees, assert_mean, assert_moments, follows

import rfssa_core as rf
from rfssa_core._base.interrupts import interrupts_kept
from rfssa_core._engine.plan import Plan

BIRTHS = rf.Network([("-> P", "k")], parameters={"k": 2})
DECAY = rf.Network([("X ->", 1)], {"X": 1})


def test_a_scan_has_each_cases_law_and_no_two_cases_share_numbers(tmp_path):
    cases = {k: BIRTHS.with_parameters(k=k) for k in (1, 1.0001, 5)}
    result = rf.simulate(cases, [1, 4], 10_000, seed=1)
    assert result["P"].dims == ("case", "run", "time") and result["case"].values.tolist() == [1, 1.0001, 5]
    for k in cases:
        assert_moments(result["P"].sel(case=k), [k, 4 * k], [k, 4 * k])
    assert abs(np.corrcoef(result["P"][:2, :, 1])[0, 1]) < TOLERANCE / result.sizes["run"] ** 0.5
    xr.testing.assert_identical(result, rf.simulate(cases, [1, 4], 10_000, seed=1, workers=3))
    summary = rf.simulate(cases, [1, 4], 10_000, seed=1, summary=True, workers=2)
    assert np.allclose(summary["P"].sel(statistic="mean"), result["P"].mean("run"))
    rf.save(result, tmp_path / "scan.nc")
    loaded = rf.load(tmp_path / "scan.nc")
    assert rf.model_of(loaded) == cases and rf.model_of(loaded.sel(case=5)) == cases[5]


def test_a_list_of_cases_gives_random_starting_counts():
    starts = np.random.default_rng(1).poisson(20, 1500)
    left = rf.simulate([DECAY.with_initial(X=x) for x in starts], [0, 1], seed=1, workers=2)["X"][:, 0]
    assert np.array_equal(left[:, 0], starts)
    assert_moments(left[:, 1], 20 / np.e, 20 / np.e)


def test_cases_may_differ_in_what_they_record(tmp_path):
    cases = {("plain", 1): BIRTHS, "noisy": BIRTHS.with_parameters(k=rf.RandomJumps(W, 1)), "other": DECAY}
    result = rf.simulate(cases, [0], 2, seed=1)
    assert (result["k"].sel(case="plain, 1") == 2).all() and result["P"].sel(case="other").isnull().all()
    rf.save(result, tmp_path / "cases.nc")
    assert rf.load(tmp_path / "cases.nc")["case"].values.tolist() == ["plain, 1", "noisy", "other"]
    with pytest.raises(rf.SimulationError, match="^case 'bad': the propensity"):
        rf.simulate({"good": BIRTHS, "bad": rf.Network([("-> P", "2 - 3")])}, [1])
    with pytest.raises(ValueError, match="^case 1: expected an rf.Network"):
        rf.simulate([BIRTHS, 3], [1])


def test_with_initial_changes_only_the_counts():
    enzyme = rf.Enzyme(924)
    assert enzyme.with_initial(S=60) == rf.Enzyme(924, substrate=60)
    assert dict(enzyme.with_initial(E=5).initial) == {"E": 5, "S": 600, "ES": 0, "P": 0}
    for change, message in [({"Es": 1}, "Did you mean 'ES'"), ({"k1": 1}, "with_parameters"), ({"S": 0.5}, "whole")]:
        with pytest.raises(ValueError, match=message):
            enzyme.with_initial(**change)


def test_the_time_to_a_count_is_erlang_and_infinite_past_the_end(loop):
    times = rf.first_passage(BIRTHS, "P >= 5", t_end=3, runs=20_000, seed=1)
    law = stats.gamma(5, scale=0.5)
    assert_mean(np.isinf(times), law.sf(3))
    reached = times.values[np.isfinite(times)]
    assert follows(reached, lambda t: law.cdf(t) / law.cdf(3)) and not follows(reached, stats.gamma(4, scale=0.5).cdf)
    xr.testing.assert_identical(times, rf.first_passage(BIRTHS, "P >= 5", 3, 20_000, seed=1, workers=2))
    assert rf.first_passage(BIRTHS, "P >= 0", 1).item() == 0


def test_a_condition_on_time_turns_between_events():
    times = rf.first_passage(BIRTHS, "P + t >= 2.5", 9, 20_000, seed=1).values
    assert times.max() == pytest.approx(2.5)
    assert_mean(times[:, None] > [0.4, 1.2, 2.2], stats.poisson.cdf([2, 1, 0], 2 * np.array([0.4, 1.2, 2.2])))
    assert_mean(np.isclose(times, 1.5), stats.poisson.pmf(1, 3))


@pytest.mark.parametrize(
    "rate",
    [
        rf.GammaDiffusion(2, 400, 100),
        rf.Metropolis(W, epsilon_rate=5e5),
        pytest.param(rf.LogNormalLongMemory(900, 0.5, 0.8, 0.003), marks=pytest.mark.slow),
        pytest.param(rf.TimeVarying("900 * (1 + sin(900 * t))"), marks=pytest.mark.slow),
    ],
    ids=lambda rate: type(rate).__name__,
)
def test_a_passage_agrees_with_the_counts_under_any_model(rate):
    network, grid = BIRTHS.with_parameters(k=rate), np.array([0.002, 0.005])
    passed = rf.first_passage(network, "P >= 3", 0.005, 10_000, seed=1).values[:, None] <= grid
    counted = rf.simulate(network, grid, 10_000, seed=2)["P"].values >= 3
    assert_agrees(passed.mean(axis=0), counted.mean(axis=0), np.sqrt(0.5 / len(passed)))


def test_a_condition_may_read_a_rate_that_jumps_and_sees_what_an_event_undoes():
    times = rf.first_passage(
        BIRTHS.with_parameters(k=rf.Conformers([1, 3], [[0, 2], [2, 0]])), "k > 2", 99, 5000, seed=1
    )
    assert_mean(times == 0, 0.5)
    assert follows(times[times > 0], stats.expon(scale=0.5).cdf)
    reset = rf.Network([("-> P", 2)], events=[rf.Event("P >= 2", {"P": 0})])
    assert_mean(rf.first_passage(reset, "P >= 2", 99, 5000, seed=1), 1)
    with pytest.raises(ValueError, match="moves continuously.*RandomJumps"):
        rf.first_passage(BIRTHS.with_parameters(k=rf.GammaDiffusion(1, 1, 1)), "k > 2", 1)


def test_waits_too_short_for_the_clock_still_compete_fairly(loop):
    network = rf.Network([("A -> I", 1e-4), ("I -> P", 1e13), ("I -> Q", 3e13)], {"A": 1})
    assert_mean(rf.simulate(network, [1e6], 20_000, seed=1)["P"], 0.25)


@pytest.mark.parametrize("method", ["direct", "rejection"])
def test_a_diffusion_beside_a_kernel_follows_the_same_step_as_any_rate(method):
    """The first event is the kernel's with chance E[c / (c + 1)], since the other rate all but stands at 1."""
    w = rf.gamma(0.5, 2)
    network = rf.Network([("A -> P", rf.SemiMarkov(w)), ("A -> Q", rf.GammaDiffusion(1e8, 1e-8, 1))], {"A": 1})
    assert_mean(rf.simulate(network, [50], 20_000, seed=1, method=method)["P"], w.expect(lambda c: c / (c + 1)))


def test_a_law_that_ignores_its_reactant_warns_once():
    with pytest.warns(UserWarning, match="'A -> B' ignores its reactant A"):
        network = rf.Network([("A -> B", "2*k")], parameters={"k": 1})
    with warnings.catch_warnings(action="error"):
        assert network.with_parameters(k=2).reactions == (("A -> B", "2*k"),)


def test_an_interrupt_that_a_callback_swallows_is_raised_again():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts_kept():
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                swallowed = True
        assert swallowed and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


def test_cases_that_share_the_lanes_keep_their_own_numbers_tables_and_events():
    def case(i):
        rates = {"k": rf.GammaDiffusion(2 + i, 3, 1), "ramp": rf.TimeVarying.from_samples(range(2 + i), [i] * (2 + i))}
        return rf.Network(
            [("-> A", "k"), ("-> B", "ramp"), ("C ->", i / 4)], {"C": 9 + i}, rates, events=[rf.Event(i / 9, {"B": 0})]
        )

    i, cases = np.tile(np.arange(8), 50), [case(i) for i in range(8)] * 50
    result = rf.simulate(cases, [1], 40, seed=1).isel(time=0)
    for name, mean in {"A": 3 * (2 + i), "k": 3 * (2 + i), "B": i * (1 - i / 9), "C": (9 + i) * np.exp(-i / 4)}.items():
        assert_mean(result[name].values.T.reshape(-1, 8), mean[:8])
    assert result.identical(rf.simulate(cases, [1], 40, seed=1, workers=2).isel(time=0))
    summary = rf.simulate(cases, [1], 40, seed=1, summary=True)
    assert summary["A"][:, 0, 0].values == pytest.approx(result["A"].mean("run").values)
    with pytest.raises(rf.SimulationError, match="case 2: .* negative .*run [0-7],"):
        rf.simulate([rf.Network([("-> X", "k * 1")], parameters={"k": k}) for k in (1, 2, -1, 3)], [1], 8)


def test_a_plan_copied_from_the_last_case_is_the_plan_of_this_one():
    reactions = [("-> X", "k * S * half"), ("X ->", "g"), ("-> Y", 2)]
    parameters = {"k": 1, "half": "k / 2", "g": rf.RandomJumps(rf.gamma(4, 1), 1)}
    first = rf.Network(reactions, {"S": 3, "X": "2 * k"}, parameters, buffered="S")
    others = [first.with_parameters(k=4), first.with_initial(S=0.5, Y=7), first.with_parameters(S=9)]
    others += [first.with_parameters(half="k / 3"), first.with_parameters(g=rf.RandomJumps(rf.gamma(2, 1), 5))]
    for network in others:
        copied, fresh = Plan(first, 1).for_case(network), Plan(network, 1)
        assert copied.numbers == fresh.numbers and copied.outline() == fresh.outline() and copied.network is network
