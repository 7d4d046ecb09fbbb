"""The likelihood of dwell times against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from calibration import quietly
from scipy import linalg, stats
from support import W

import rfssa_core as rf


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
