"""Several networks in one call, and other starting counts."""

import numpy as np
import pytest
import xarray as xr
from support import TOLERANCE, W, assert_mean, assert_moments

import rfssa_core as rf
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
