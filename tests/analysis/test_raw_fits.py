"""Fits of photons, counts and signals against known truth."""

import tarfile

import numpy as np
import pytest
import raw_calibration
from calibration import quietly
from raw_calibration import EMITTER, TRUTH, signal
from raw_support import CYCLE
from scipy import stats
from support import LEAST_P, assert_recovers, outside_data

import rfssa_core as rf

TWO = rf.Network(raw_calibration.SWITCHES, {"A": 1}, {"up": 1, "down": 1})


@pytest.mark.parametrize("kind", ["photons", "counts", "signal with blinks"])
def test_intervals_cover_the_truth_and_goodness_accepts_it(kind):
    found = np.sum([list(raw_calibration.experiment(kind, seed).values()) for seed in range(4)], axis=0)
    assert min(found[:-1].min(), 4 - found[-1]) >= stats.binom(4, 0.95).ppf(1e-3)


@pytest.mark.slow
def test_hidden_states_are_found_in_short_traces_with_blinks_from_poor_starts():
    truth = {"k01": 0.3, "k10": 0.5, "k12": 4, "k21": 3, "k23": 0.6, "k32": 0.4}
    rates = [[truth.get(f"k{i}{j}", 0) for j in range(4)] for i in range(4)]
    rng = np.random.default_rng(1)
    x, states = zip(
        *(signal(rng, rates, [0.3, 0.3, 0.7, 0.7], 0.03, n, 0.02) for n in rng.integers(20, 200, 400)), strict=True
    )
    four = rf.Network([(f"X{name[1]} -> X{name[2]}", name) for name in truth], {"X0": 1}, dict.fromkeys(truth, 100))
    data, levels = rf.Traces(x, 0.03), [["X0", "X1", "A"], ["X2", "X3", "B"]]
    fit = rf.fit(data, four, levels=[level[:2] for level in levels])
    assert_recovers(fit, **truth)
    assert np.mean(fit.path()["level"] == np.concatenate(states) // 2) > 0.98
    right = fit.path()["state"].values == np.char.add("X", np.concatenate(states).astype(str))
    assert right.mean() == pytest.approx(fit.path()["probability"].values.mean(), abs=0.02)
    table = rf.compare(data, {"two": TWO, "four": fit.model}, levels=levels)
    assert table["delta_bic"]["two"] > 100 and table["goodness"]["two"] < 1e-6 < table["goodness"]["four"]


def test_rates_that_are_too_fast_for_the_frame_are_noted():
    x = signal(np.random.default_rng(1), [[0, 2], [6, 0]], [0, 1], 0.1, 2000)[0]
    with pytest.warns(rf.FitWarning, match="too fast for the frame: B leaves"):
        rf.fit(x, TWO, levels=["A", "B"], frame=0.1, intervals=False)


@pytest.mark.parametrize("kind", ["photons", "counts", "signal"])
def test_a_fit_is_saved_drawn_and_simulated(kind, tmp_path):
    rng = np.random.default_rng(1)
    data, options = rf.Traces([raw_calibration.photons(rng, span) for span in (100, 20)]), {"observe": "photon"}
    if kind == "signal":
        x = [signal(rng, [[0, 2], [3, 0]], [-1, 0], 0.02, n)[0] for n in (3000, 500)]
        data, options = rf.Traces(x, 0.02, channels=["$E_"]), {"levels": ["A", "B"]}
    fit = quietly(data.binned(0.1) if kind == "counts" else data, EMITTER.with_parameters(**TRUTH), **options)
    fit.save(tmp_path / "fit.json")
    loaded = rf.load_fit(tmp_path / "fit.json")
    assert (repr(loaded), repr(loaded.data), loaded.intervals) == (repr(fit), repr(fit.data), fit.intervals)
    assert stats.kstest(loaded.residuals(), "norm").pvalue > LEAST_P
    assert_recovers(quietly(fit.simulate(seed=1), fit.model, **options), up=fit.params["up"], down=fit.params["down"])
    assert len(fit.plot().axes) == 4 and rf.plot(fit.path(), "B").lines and rf.plot(fit.data).lines
    name = list(fit.intervals)[2]
    assert fit.profile(name, fit.intervals[name]).values == pytest.approx(fit.log_likelihood - 1.92, abs=0.08)


FRAMES = rf.Traces(np.random.default_rng(1).normal(size=50), 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.fit(FRAMES), "raw traces"),
        (lambda: rf.verdict(FRAMES), "raw traces"),
        (lambda: rf.fit(FRAMES, EMITTER, observe="photon"), "whole counts.*use levels="),
        (lambda: rf.fit(FRAMES, CYCLE, levels=["A", "B"]), "state C lies in 0"),
        (lambda: rf.fit(FRAMES, TWO, levels=["A", "b"]), "Did you mean 'B'"),
        (lambda: rf.fit(FRAMES, TWO, levels="AB"), "lists the species"),
        (lambda: rf.fit(FRAMES, TWO, levels=["A", "B"], frame=1), "traces have frames of 0.1"),
        (lambda: rf.fit(FRAMES, TWO, levels=["A", "B"], min_time=1), "min_time is for dwell times"),
        (lambda: rf.fit(rf.Traces(np.ones(50), 1), TWO, levels=["A", "B"]), "hardly varies"),
        (lambda: rf.Traces(FRAMES.traces), "for a signal, pass frame="),
        (lambda: rf.Traces([[1, np.nan]], 1), "frame 1 of trace 0 is missing"),
        (lambda: rf.Traces(np.ones((50, 2)), 1), "each row would be a trace"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_kinsoft_challenge(tmp_path):
    for name in ("level1", "binding"):
        with tarfile.open(outside_data("kinsoft") / f"{name}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(tmp_path)
    fit = quietly(rf.read_traces(tmp_path / "level1", column="FRET E"), TWO, levels=["A", "B"])
    for name, truth in {"up": 0.15, "down": 0.22}.items():
        assert (
            fit.params[name] == pytest.approx(truth, rel=0.06) and np.prod(np.subtract(fit.intervals[name], truth)) < 0
        )
    binding = rf.read_traces(tmp_path / "binding", column=[1, 2], unit="ms")
    assert (len(binding.traces), len(binding), binding.frame) == (19, 226_100, 0.01)
