"""Photons, counts and signals: each likelihood and path against dense matrices, and fits against known truth."""

import itertools
import tarfile

import numpy as np
import pytest
import raw_calibration
from calibration import quietly
from raw_calibration import EMITTER, TRUTH, signal
from scipy import linalg, stats
from support import LEAST_P, assert_recovers, outside_data

import rfssa_core as rf

# A cycle, whose middle step switches between two rates: six states, with the rate's value changing fastest.
STEPS = [("A -> B", 9), ("B -> C", "c"), ("C -> A", 14)]
LIGHT = {"red": [1.0, 30, 4], "green": [8.0, 2, 3]}
CYCLE = rf.Network(
    STEPS + [(f"{x} -> {x} + {colour}", k) for colour in LIGHT for x, k in zip("ABC", LIGHT[colour], strict=True)],
    {"A": 1},
    {"c": rf.Conformers([3, 20], [[0, 1], [2, 0]])},
)
Q = np.kron([[-9, 9, 0], [0, 0, 0], [14, 0, -14]], np.eye(2)) + np.kron(
    [[0, 0, 0], [0, -1, 1], [0, 0, 0]], np.diag([3, 20])
)
Q += np.kron(np.eye(3), [[-1, 1], [2, -2]])
START = np.linalg.solve((Q + 1).T, np.ones(6))
RED, GREEN = (np.diag(np.repeat(x, 2)) for x in LIGHT.values())
TWO = rf.Network(raw_calibration.SWITCHES, {"A": 1}, {"up": 1, "down": 1})


def dense(start, steps):
    """The log-likelihood, and the law of the state after each step."""
    ahead = list(itertools.accumulate(steps, np.dot, initial=start))[1:]
    behind = list(itertools.accumulate(steps[:0:-1], lambda x, step: step @ x, initial=np.ones(6)))[::-1]
    return np.log(ahead[-1].sum()), np.multiply(ahead, behind) / ahead[-1].sum()


def assert_matches(fit, results):
    path, laws = fit.path(), np.concatenate([law for _, law in results])
    assert fit.log_likelihood == pytest.approx(sum(value for value, _ in results), abs=1e-7)
    assert path["B"].values == pytest.approx(laws[:, 2:4].sum(axis=1), abs=1e-7)
    assert path["c"].values == pytest.approx(laws @ ([3, 20] * 3)) and fit.path(1).equals(
        path.where(path.trace == 1, drop=True)
    )


def test_photons_in_two_colours():
    rng = np.random.default_rng(1)
    gaps, colours = rng.exponential(0.05, (2, 20)), rng.integers(2, size=(2, 20))
    gaps[0, 5] = 0
    start, hidden = START @ (RED + GREEN), Q - RED - GREEN
    steps = [
        [linalg.expm(hidden * t) @ [RED, GREEN][k] for t, k in zip(*x, strict=True)][1:]
        for x in zip(gaps, colours, strict=True)
    ]
    fit = quietly(rf.Traces(gaps.cumsum(axis=1), detectors=colours), CYCLE, observe=["red", "green"], free=[])
    assert_matches(fit, [dense(start / start.sum(), each) for each in steps])


@pytest.mark.parametrize("frame", [0.002, 0.1, 2])
def test_counts_with_an_outlier_and_a_missing_frame(frame):
    counts = np.random.default_rng(1).poisson(12 * frame, (2, 15)).astype(float)
    counts[0, 3], counts[1, 4] = np.nan, int(30 * frame + 9)
    size = int(np.nanmax(counts)) + 1
    generator = np.kron(np.eye(size), Q - RED) + np.kron(np.eye(size, k=1), RED)
    pace = np.abs(generator).max()  # uniformisation, which is accurate in the smallest entries too
    powers = itertools.accumulate([np.eye(6 * size) + generator / pace] * 400, np.dot, initial=np.eye(6, 6 * size))
    moves = sum(stats.poisson.pmf(n, pace * frame) * x for n, x in enumerate(powers)).reshape(6, size, 6)
    results = []
    for trace in counts:
        value, laws = dense(START, [linalg.expm(Q * frame) if np.isnan(n) else moves[:, int(n)] for n in trace])
        results.append((value, (laws + np.vstack([laws[:1], laws[:-1]])) / 2))
    assert_matches(quietly(rf.Traces(counts, frame, missing="skip"), CYCLE, observe="red", free=[]), results)


def test_a_spike_of_counts_does_not_underflow():
    counts = [2, 1, 3, 0, 2, 900, 1, 2, 4, 2]
    fit = quietly(rf.Traces(counts, 1), rf.Network([("-> photon", 2)]), observe="photon")
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, 2).sum())


def test_a_signal_in_two_channels():
    x = np.random.default_rng(1).normal([0, 5], [1, 3], (2, 13, 2))
    x[0, 2], x[1, 3] = np.nan, [40, -7]
    means, sds, correlations = [[-0.5, 4], [0.6, 7]], [[1, 2], [0.7, 3]], [0.4, -0.2]
    fixed = {
        f"level{k}.{name}_{c}": v[k][c] for k in (0, 1) for c in (0, 1) for name, v in (("mean", means), ("sd", sds))
    }
    fixed |= {f"level{k}.correlation_0_1": correlations[k] for k in (0, 1)} | {"signal.wild": 0.05}
    laws = [
        stats.multivariate_normal(m, np.outer(s, s) * [[1, r], [r, 1]])
        for m, s, r in zip(means, sds, correlations, strict=True)
    ]
    low, centre, high = np.nanquantile(x.reshape(-1, 2), [0.05, 0.5, 0.95], axis=0)

    def step(row):
        densities = [
            0.95 * laws[k].pdf(row) + 0.05 * stats.cauchy.pdf(row, centre, high - low).prod()
            for k in (0, 0, 1, 1, 0, 0)
        ]
        return linalg.expm(Q * 0.03) * np.nan_to_num(densities, nan=1)

    fit = quietly(rf.Traces(list(x), 0.03, missing="skip"), CYCLE, levels=[["A", "C"], "B"], free=[], fixed=fixed)
    assert_matches(fit, [dense(START, list(map(step, trace))) for trace in x])


@pytest.mark.parametrize("kind", ["photons", "counts", "signal with blinks"])
def test_intervals_cover_the_truth_and_goodness_accepts_it(kind):
    found = np.sum([list(raw_calibration.experiment(kind, seed).values()) for seed in range(4)], axis=0)
    assert min(found[:-1].min(), 4 - found[-1]) >= stats.binom(4, 0.95).ppf(1e-3)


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
