"""Whole jobs on simulated recordings, on one core: fits of bursts beside H2MM_C, and the verdict on raw traces."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from measure import Row, in_new_process, in_turns, timed
from raw_verdicts import CLEAR, FLAWED, TWO_DYES, verdict_on
from recordings import bursts
from scipy.linalg import expm, logm

import rfssa_core as rf

TICK = 50e-9  # H2MM counts time in the ticks of a clock.
BURSTS = {
    "two states": ([[0, 1000], [1000, 0]], [0.3, 0.7]),
    "three states": ([[0, 800, 200], [600, 0, 500], [300, 900, 0]], [0.2, 0.5, 0.85]),
}
FIRST_RATE = 3000  # Both tools start from this rate of leaving each state.
TEN_MILLION = """
import sys
sys.path.insert(0, "benchmarks")
from dataclasses import replace
import rfssa_core as rf
from raw_verdicts import FLAWED, FRAME, SCHEME
traces = rf.Traces(replace(FLAWED, traces=10_000).record(1), FRAME)
everything = ["bleaching", "gain", "offset", "blur"]
rf.fit(traces, SCHEME, levels=["A", "B"], allow_for=everything, intervals=False, progress=False).dwell_times()
"""


def burst_fits(name: str) -> Iterator[Row]:
    import H2MM_C

    rates, efficiencies = BURSTS[name]
    size = len(rates)
    times, colours = bursts(1, rates, efficiencies, count=3000)
    ticks = [np.round(each / TICK).astype(np.int64) for each in times]
    pairs = np.argwhere(~np.eye(size, dtype=bool))
    steps = [(f"X{i} -> X{j}", f"k{i}{j}") for i, j in pairs]
    network = rf.Network(steps, {"X0": 1}, {rate: FIRST_RATE / (size - 1) for _, rate in steps})
    found = {}

    def ours() -> None:
        data = rf.Traces([each * TICK for each in ticks], detectors=colours)
        with warnings.catch_warnings(action="ignore", category=rf.FitWarning):
            levels = [f"X{i}" for i in range(size)]
            # H2MM fits the shares in which the bursts start, so the same model needs start="free".
            fit = rf.fit(data, network, levels=levels, start="free", intervals=False, progress=False)
        found["ours"] = (
            [fit.params[rate] for _, rate in steps],
            [fit.params[f"level{i}.fraction_1"] for i in range(size)],
        )

    def peer() -> None:
        generator = FIRST_RATE * (np.ones((size, size)) - size * np.eye(size)) / (size - 1)
        shares = np.linspace(0, 1, size + 2)[1:-1]
        start = H2MM_C.h2mm_model(
            np.full(size, 1 / size), expm(TICK * generator), np.column_stack([1 - shares, shares])
        )
        model = H2MM_C.EM_H2MM_C(start, colours, ticks, num_cores=1, print_func=None, converged_min=1e-4)
        found["peer"] = (logm(model.trans).real / TICK)[tuple(pairs.T)], model.obs[:, 1]

    ours()
    spent = in_turns([ours, peer], 3)
    case = f"{sum(map(len, times)):,} photons in bursts, {name}"
    yield Row.of(case, spent[0], "s")
    yield Row.of(case, spent[1] / spent[0], "× H2MM_C", at_least=2)
    yield Row(
        f"{case}, largest gap in a rate", 100 * np.abs(found["ours"][0] / found["peer"][0] - 1).max(), "%", at_most=2
    )
    yield Row(
        f"{case}, largest gap in an efficiency", np.abs(found["ours"][1] - found["peer"][1]).max(), "", at_most=0.002
    )


def rows() -> Iterator[Row]:
    for name in BURSTS:
        yield from burst_fits(name)
    verdict_on(FLAWED, seed=0)  # This compiles.
    spent = {}
    for name, truth in {"one channel": FLAWED, "two dyes": TWO_DYES}.items():
        spent[name] = timed(lambda truth=truth: verdict_on(replace(truth, **CLEAR, traces=100), seed=1))
        yield Row(f"a verdict on 100 traces of 1,000 frames, {name}", spent[name], "s", at_most=60)
    tenfold = timed(lambda: verdict_on(replace(FLAWED, **CLEAR, traces=1000), seed=1))
    yield Row("a verdict on 1,000 such traces, one channel", tenfold / spent["one channel"], "× as long", at_most=13)
    seconds, megabytes, _ = in_new_process(TEN_MILLION)
    yield Row("a fit to 10⁷ frames with all four allowances, and its dwell times", seconds, "s")
    yield Row("the same, peak memory", megabytes, "MB", at_most=2000)
