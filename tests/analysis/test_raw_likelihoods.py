"""Photons, counts and signals: each likelihood and path against dense matrices."""

import itertools

import numpy as np
import pytest
from calibration import quietly
from raw_support import CYCLE, LIGHT
from scipy import linalg, stats

import rfssa_core as rf

Q = np.kron([[-9, 9, 0], [0, 0, 0], [14, 0, -14]], np.eye(2)) + np.kron(
    [[0, 0, 0], [0, -1, 1], [0, 0, 0]], np.diag([3, 20])
)
Q += np.kron(np.eye(3), [[-1, 1], [2, -2]])
START = np.linalg.solve((Q + 1).T, np.ones(6))
RED, GREEN = (np.diag(np.repeat(x, 2)) for x in LIGHT.values())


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
