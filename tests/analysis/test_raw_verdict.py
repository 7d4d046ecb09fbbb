"""The verdict on raw traces. benchmarks/raw_verdicts.py measures how often it is right."""

from dataclasses import replace

import numpy as np
import pytest
from raw_verdicts import CLEAR, FLAWED, IDEAL, SCHEME, TRUTHS, TWO_DYES, WITH_PHOTONS, verdict_on
from recordings import FRAME, Truth, bursts
from support import assert_recovers, mostly_slow

import rfssa_core as rf
from rfssa_core._analysis.verdict.order import judge

TRUTHS = TRUTHS | {
    "two dyes, which blink": (TWO_DYES, None),
    "counts of differences in brightness, which bleach": (replace(FLAWED, photons=20, background=1), "no_memory"),
}
QUICK = ["bleaching that looks like the low level", "molecules that differ"]


@pytest.mark.parametrize("name", mostly_slow([name for name in TRUTHS if name != "weak memory"], QUICK))
def test_each_truth_gets_its_outcome(name):
    truth, right = TRUTHS[name]
    found = verdict_on(truth, seed=1)
    assert found.outcome == right if right else found.outcome != "memory"
    if right:
        needed = {"bleaching": truth.bleaching, "gain": truth.gain_spread, "blur": truth.blur and not truth.photons}
        assert {flaw for flaw, size in needed.items() if size} <= set(found.allowed_for)
    if right and not truth.gain_spread:
        assert not {"gain", "offset", "blur"} & set(found.allowed_for)


def test_it_says_which_rate_fluctuates_by_how_much_and_how_fast():
    flipped = rf.Network([("A -> B", "other"), ("B -> A", "k")], {"A": 1}, {"k": 1, "other": 1})
    traces = rf.Traces([3 - x for x in replace(IDEAL, **CLEAR).record(1)], FRAME)
    found = rf.verdict(traces, flipped, levels=["A", "B"], progress=False)
    assert (found.outcome, found.rate, found.allowed_for) == ("memory", "k", [])
    assert repr(found).startswith("MEMORY. The rate 'k' fluctuates, by ") and 10 < found.time_scale < 40
    assert found.ranking.index[0] == "k fluctuates" == found.best.name
    assert_recovers(found.best.with_intervals(), other=0.8, **{"k.rate_0": 1 / 9, "k.rate_1": 8 / 9})
    assert rf.plot(found).get_xlabel() == "time (s)"


@pytest.mark.slow
def test_it_finds_a_start_out_of_equilibrium():
    found = verdict_on(Truth(up=2, down=0.1, traces=200, frames=30, start_in_a=True), seed=1)
    assert found.outcome == "inconclusive" and "start='free'" in repr(found)
    assert_recovers(found.best.with_intervals(), up=2, down=0.1)


def test_the_users_own_allowances_are_kept():
    traces = rf.Traces(replace(FLAWED, traces=4, frames=300).record(1), FRAME)
    found = rf.verdict(traces, SCHEME, levels=["A", "B"], allow_for="bleaching", progress=False)
    assert found.allowed_for == ["bleaching"] and "differ in brightness" in repr(found).replace("\n", " ")


def test_a_trend_that_many_short_traces_share_is_not_memory():
    rng = np.random.default_rng(1)
    assert judge([[rng.exponential(np.geomspace(1, 4, 30)) for _ in range(40)]], seed=0).outcome == "drift"


def test_what_can_get_no_verdict_is_told_where_to_turn():
    signal = rf.Traces(Truth(traces=2, frames=50).record(1), FRAME)
    times, colours = bursts(1, [[0, 1], [1, 0]], [0.3, 0.7], count=3)
    photons = rf.Traces(times, detectors=colours)
    enzyme = rf.Network([("A -> B", "k"), ("B -> A + P", "k")], {"A": 1}, {"k": 1})
    for data, network, options, words in [
        (signal, None, {}, "needs their scheme"),
        (np.arange(1.0, 50), SCHEME, {"observe": "B"}, "leave out the network"),
        (signal, SCHEME.with_parameters(up=rf.GammaDiffusion(2, 1, 1)), {"levels": ["A", "B"]}, "a constant value"),
        (signal, SCHEME, {"levels": [["A", "B"]]}, "from one level to another"),
        (photons, SCHEME, {"levels": ["A", "B"]}, "rf.compare"),
        (photons, enzyme, {"observe": "P"}, "times between photons are the dwells"),
        (photons, WITH_PHOTONS, {"observe": "photon", "dead_time": 1e-7}, "dead time"),
    ]:
        with pytest.raises(ValueError, match=words):
            rf.verdict(data, network, **options)


@pytest.mark.slow
def test_a_pilot_sample_of_many_molecules_leads_to_the_maximum_of_them_all(monkeypatch):
    traces = rf.Traces(replace(FLAWED, traces=400, blur=False).record(1), FRAME)
    options = {"levels": ["A", "B"], "allow_for": ["bleaching", "gain", "offset"], "intervals": False}
    with_pilot = rf.fit(traces, SCHEME, **options)
    monkeypatch.setattr("rfssa_core._analysis.observations.molecules.record._TRACES_PER_CHUNK", 400)
    without = rf.fit(traces, SCHEME, **options)
    for rate in ("up", "down"):
        assert abs(with_pilot.params[rate] - without.params[rate]) < 0.5 * without.standard_errors[rate]
