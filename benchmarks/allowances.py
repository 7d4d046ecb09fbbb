"""Are fits with allowances unbiased and honest? The records come from plain NumPy, and experiment i has seed i."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from measure import Row, studies
from raw_verdicts import SCHEME, STEPS, WITH_PHOTONS
from recordings import FRAME, Truth, bursts
from scipy import stats

import rfssa_core as rf
from rfssa_core._analysis.fitting import maximum_likelihood
from rfssa_core._analysis.fitting.profiles import Profile
from rfssa_core._analysis.fitting.requests import ModelChoice, Recording, pose

EXPERIMENTS = 200
EVERYTHING = ["bleaching", "gain", "offset", "blur"]
IDEAL = Truth(traces=16, frames=500)
FLAWED = replace(IDEAL, bleaching=0.7, gain_spread=0.2, offset_spread=0.2, blur=True)
UNLIKE = SCHEME.with_parameters(up=rf.Static(stats.lognorm(0.3, scale=1)))
TWO_COLOURS = rf.Network(
    [*STEPS, *((f"{state} -> {state} + {dye}", f"{dye}_{state}") for state in "AB" for dye in ("donor", "acceptor"))],
    {"A": 1},
    {"up": 1, "down": 1, "donor_A": 20, "acceptor_A": 30, "donor_B": 30, "acceptor_B": 20},
)

# Each case has a truth, and the arguments of the fit that differ from a plain one's.
CASES = {
    "bleaching to the low level": (replace(IDEAL, bleaching=0.5, dark=1), {"allow_for": "bleaching"}),
    "gain": (replace(IDEAL, gain_spread=0.2), {"allow_for": "gain"}),
    "offset": (replace(IDEAL, offset_spread=0.3), {"allow_for": "offset"}),
    "blur, at 5 frames per stay": (replace(IDEAL, blur=True, up=2, down=2), {"allow_for": "blur"}),
    "blur, at 2 frames per stay": (replace(IDEAL, blur=True, up=5, down=5), {"allow_for": "blur"}),
    "blur, at 1 frame per stay": (replace(IDEAL, blur=True, up=10, down=10), {"allow_for": "blur"}),
    "all four": (FLAWED, {"allow_for": EVERYTHING}),
    "all four, in traces of 100 frames": (replace(FLAWED, traces=80, frames=100), {"allow_for": EVERYTHING}),
    "all four, in two dyes that blink": (replace(FLAWED, channels=2, blinks=0.03), {"allow_for": EVERYTHING}),
    "all four, in counts": (
        replace(FLAWED, photons=20, background=1),
        {"allow_for": EVERYTHING, "model": WITH_PHOTONS, "observe": "photon", "levels": None},
    ),
    "a start in one state": (Truth(up=2, down=0.1, traces=200, frames=30, start_in_a=True), {"start": "initial"}),
    "a static rate": (replace(IDEAL, traces=40, speed_spread=0.5), {"model": UNLIKE}),
    "counts in two channels": (
        replace(IDEAL, channels=2, photons=5.2, up=2, down=3),
        {"model": TWO_COLOURS, "observe": ["donor", "acceptor"], "levels": None},
    ),
    "bursts": (Truth(up=1000, down=1000), {}),
}


def experiment(name: str, seed: int) -> list[tuple[float, bool]]:
    """Return each rate's estimate over its truth, and whether its 95% confidence interval holds the truth."""
    truth, options = CASES[name]
    if name == "bursts":
        times, colours = bursts(seed, [[0, truth.up], [truth.down, 0]], [0.3, 0.7], count=1000)
        data = rf.Traces(times, detectors=colours)
    else:
        data = rf.Traces(truth.record(seed), FRAME)
    # These are the steps of rf.fit, but only the rates get their intervals, which halves the time of the study.
    problem = pose(data, ModelChoice(**{"model": SCHEME, "levels": ["A", "B"]} | options), Recording())
    best = maximum_likelihood.maximum(problem)
    found = []
    for parameter, value in {"up.scale" if truth.speed_spread else "up": truth.up, "down": truth.down}.items():
        profile = Profile(problem, best.estimate, parameter, best.search.curvature)
        low, high = np.exp([profile.interval_end(sign, 0.95) for sign in (-1, 1)])
        found.append((best.estimate.params[parameter] / value, low <= value <= high))
    return found


def rows() -> Iterator[Row]:
    with studies() as study:
        for name in CASES:
            found = study(experiment, name, EXPERIMENTS)
            for i, rate in enumerate(("up", "down")):
                yield Row(f"{name}: bias of {rate}", 100 * (found[:, i, 0].mean() - 1), "%", -5, 5)
                yield Row(f"{name}: {rate} covered", 100 * found[:, i, 1].mean(), "%", 90, 98)
