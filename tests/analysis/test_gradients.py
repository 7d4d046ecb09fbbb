"""The exact slopes of the likelihood, against finite differences of its value."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import random_schemes
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from recordings import Truth

import rfssa_core as rf
from rfssa_core._analysis.fitting.objective import Objective
from rfssa_core._analysis.fitting.requests import ModelChoice, Recording, as_data, pose
from rfssa_core._analysis.observations import record
from rfssa_core._analysis.observations.molecules import effects

RNG = np.random.default_rng(1)
DWELLS = [RNG.exponential(np.repeat(RNG.gamma(4, size=30) / 4, 10)) + 0.1 for _ in range(2)]
PHOTONS = rf.Traces([np.cumsum(each) for each in DWELLS], detectors=[RNG.integers(2, size=300) for _ in DWELLS])
LEVELS = np.repeat(RNG.integers(2, size=60), 10)
INSTRUMENTS = [
    Recording(),
    Recording(frame=0.05),
    Recording(dead_time=0.05, censored=True),
    Recording(frame=0.02, min_time=0.2, max_time=4, dead_time=0.03),
]
SWITCH = [("A -> B", "up"), ("B -> A", "down")]
CYCLE = [("A -> B", "k"), ("B -> C", "k2"), ("C -> A + P", "k3")]


def network(reactions, **parameters):
    return rf.Network(reactions, {"A": 1}, parameters)


DWELL_MODELS = {
    **{kind.__name__: ModelChoice(kind) for kind in (rf.Constant, rf.QuasiStatic, rf.GammaDiffusion, rf.RandomJumps)},
    "conformers": ModelChoice(rf.Conformers, conformers=3),
    "equal steps": ModelChoice(network([*CYCLE[:2], ("C -> A + P", "k2")], k=2, k2=3), observe="P"),
    "complex modes": ModelChoice(network([*CYCLE, ("C -> A", "back")], k=9, k2=9, k3=4, back=7), observe="P"),
    "log-normal": ModelChoice(network(CYCLE, k=rf.LogNormalOU(2, 0.5, 0.3), k2=5, k3=9), observe="P"),
    "a formula": ModelChoice(network([("A -> A + P", "v * A / (1 + K**2) + exp(-K)")], v=2, K=0.7), observe="P"),
}
COLOURED = network(
    [*SWITCH, ("A -> A + R", "r"), ("B -> B + G", "g"), ("-> R", "dark")], up=1, down=2, r=1, g=2, dark=1
)
LIT = network([*SWITCH, ("B -> B + P", "light"), ("-> P", "dark")], up=1, down=2, light=30, dark=8)
WANDERING = network(SWITCH, up=rf.GammaDiffusion(3, 0.5, 0.2), down=2)
SIGNAL = rf.Traces(np.split(LEVELS + RNG.normal(0, 0.3, 600), 2), 0.1)
TWO_CHANNELS = rf.Traces([np.column_stack([LEVELS, 1 - LEVELS]) + RNG.normal(0, 0.4, (600, 2))], 0.1)
RAW = {
    "colours": (PHOTONS, ModelChoice(COLOURED, observe=["R", "G"]), Recording()),
    "colours with a dead time": (PHOTONS, ModelChoice(COLOURED, observe=["R", "G"]), Recording(dead_time=0.05)),
    "counts": (rf.Traces([RNG.poisson(1 + 3 * LEVELS)], 0.1), ModelChoice(LIT, observe="P"), Recording()),
    "a signal with a wandering rate": (SIGNAL, ModelChoice(WANDERING, levels=["A", "B"]), Recording()),
    "two channels": (TWO_CHANNELS, ModelChoice(network(SWITCH, up=1, down=2), levels=["A", "B"]), Recording()),
}
EVERYTHING = ["bleaching", "gain", "offset", "blur"]
FLAWED = Truth(traces=3, frames=200, bleaching=1, gain_spread=0.2, offset_spread=0.2, blur=True)
SWITCHING = network(SWITCH, up=rf.Conformers([0.3, 1], [[0, 0.1], [0.2, 0]]), down=1)
UNLIKE = network(SWITCH, up=rf.Static(rf.gamma(4, 0.2)), down=1)
for name, (truth, choice) in {
    "every allowance": (FLAWED, ModelChoice(SWITCHING, levels=["A", "B"], allow_for=EVERYTHING, start="free")),
    "two dyes": (replace(FLAWED, channels=2, blinks=0.1), ModelChoice(UNLIKE, levels=["A", "B"], allow_for=EVERYTHING)),
    "bleaching counts": (replace(FLAWED, photons=6, background=1), ModelChoice(LIT, observe="P", allow_for=EVERYTHING)),
    "counts in two channels": (
        Truth(traces=2, frames=100, channels=2, photons=2),
        ModelChoice(COLOURED, observe=["R", "G"]),
    ),
}.items():
    RAW[name] = rf.Traces(truth.record(1), 0.1), choice, Recording()
RAW["bursts"] = PHOTONS, ModelChoice(SWITCHING, levels=["A", "B"]), Recording()
seeded = settings(
    max_examples=4, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
seeds = st.integers(0, 10**6)


def assert_exact_slopes(problem, seed, scatter=0.3):
    objective = Objective(problem, problem.free, problem.sizes[0])
    starts = problem.starts()
    x = starts[len(starts) // 2] + np.random.default_rng(seed).normal(0, scatter, len(problem.free))
    point = objective.at(x)
    assert np.isfinite(point.value) and point.value == pytest.approx(objective.value(x), rel=1e-7)

    def central(length):
        steps = length * np.eye(x.size)
        return np.array([objective.value(x + step) - objective.value(x - step) for step in steps]) / (2 * length)

    # Richardson's extrapolation allows long differences. Short ones would show the rounding of nearly equal modes.
    by_differences = (4 * central(2.5e-3) - central(5e-3)) / 3
    assert point.gradient == pytest.approx(by_differences, abs=1e-5 * np.abs(by_differences).max() + 1e-4)


@pytest.mark.parametrize("name", DWELL_MODELS)
@seeded
@given(seed=seeds, recording=st.sampled_from(INSTRUMENTS))
def test_dwell_times_through_any_instrument(name, seed, recording):
    assert_exact_slopes(pose(rf.DwellTimes(DWELLS), DWELL_MODELS[name], recording), seed)


@pytest.mark.parametrize("model", [rf.Constant, rf.QuasiStatic, rf.GammaDiffusion, rf.Conformers])
@seeded
@given(seed=seeds, recording=st.sampled_from(INSTRUMENTS), fixed=st.sampled_from([{}, {"k1": 1}, {"k_minus1": 2}]))
def test_several_substrate_levels(model, seed, recording, fixed):
    data = rf.DwellTimes([2 * DWELLS[0], DWELLS[1]], [5, 50])
    assert_exact_slopes(pose(data, ModelChoice(model, fixed=fixed), recording), seed)


@pytest.mark.parametrize("name", RAW)
@seeded
@given(seed=seeds)
def test_raw_records(name, seed, monkeypatch):
    monkeypatch.setattr(effects, "_TOLERANCE", 1e-10)  # Differences need more digits than a search does.
    assert_exact_slopes(pose(*RAW[name]), seed, scatter=0.1)


@pytest.mark.slow
@settings(max_examples=16, derandomize=True, deadline=None)
@given(seed=seeds)
def test_random_schemes_of_every_kind(seed):
    data, truth, _, options = random_schemes.experiment(seed)
    assert_exact_slopes(pose(as_data(data, None, None), ModelChoice(truth, **options), Recording()), seed, 0.1)


def test_a_record_too_long_to_keep_gives_the_same_slopes(monkeypatch):
    problem = pose(rf.DwellTimes([np.tile(DWELLS[0], 50)]), ModelChoice(rf.Conformers), Recording())
    objective = Objective(problem, problem.free, 1)
    whole = objective.at(problem.starts()[3])
    monkeypatch.setattr(record, "_MOST_KEPT", 1)
    assert objective.at(whole.x).gradient == pytest.approx(whole.gradient, rel=1e-9)


@pytest.mark.slow
def test_the_slopes_hold_in_plain_python():
    script = (
        "import test_gradients as t\n"
        "for name in ('GammaDiffusion', 'complex modes', 'conformers'):\n"
        "    t.assert_exact_slopes(t.pose(t.rf.DwellTimes(t.DWELLS), t.DWELL_MODELS[name], t.Recording()), 1)\n"
        "t.assert_exact_slopes(t.pose(*t.RAW['two channels']), 1, 0.1)"
    )
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": path}, check=True
    )
