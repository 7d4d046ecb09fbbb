"""How often is the verdict on raw traces right? The records come from plain NumPy, and experiment i has seed i."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from measure import OUTPUT, Row, studies
from recordings import FRAME, Truth

import rfssa_core as rf

EXPERIMENTS = 50
OUTCOMES = ["no_memory", "memory", "drift", "molecules_differ", "alternation", "inconclusive"]
STEPS = [("A -> B", "up"), ("B -> A", "down")]
SCHEME = rf.Network(STEPS, {"A": 1}, {"up": 1, "down": 1})
WITH_PHOTONS = rf.Network(
    [*STEPS, ("A -> A + photon", "dim"), ("B -> B + photon", "bright"), ("-> photon", "background")],
    {"A": 1},
    {"up": 1, "down": 1, "dim": 30, "bright": 60, "background": 5},
)

IDEAL = Truth(traces=30)
FLAWED = replace(IDEAL, bleaching=0.7, gain_spread=0.2, offset_spread=0.2, blur=True)
EVERY_FLAW = replace(FLAWED, filtered=0.4, baseline=0.1, skewed=True, third_level=0.05)
TWO_DYES = replace(FLAWED, channels=2, blinks=0.02)
CLEAR = {"contrast": 8, "switching": 0.025}

# Each truth has the outcome that is right. None of them may be called memory, unless that is the one.
TRUTHS = {
    "an ideal molecule": (IDEAL, "no_memory"),
    "bleaching that looks like the low level": (replace(IDEAL, bleaching=0.5, dark=1), "no_memory"),
    "bleaching, gains, offsets and blur": (FLAWED, "no_memory"),
    "filtered noise": (replace(IDEAL, noise=0.35, filtered=0.7), None),
    "a drifting baseline": (replace(IDEAL, baseline=0.25), None),
    "skewed noise": (replace(IDEAL, noise=0.25, skewed=True), None),
    "a third level above": (replace(IDEAL, third_level=0.2), None),
    "a third level between": (replace(IDEAL, channels=2, third_level=0.2), None),
    "every flaw at once": (EVERY_FLAW, None),
    "molecules that differ": (replace(IDEAL, speed_spread=0.5), "molecules_differ"),
    "a fourfold slowing": (replace(IDEAL, slowing=4), "drift"),
    "clear memory": (replace(IDEAL, **CLEAR), "memory"),
    "clear memory, in two dyes": (replace(TWO_DYES, **CLEAR), "memory"),
    "clear memory, with every flaw": (replace(EVERY_FLAW, **CLEAR), "memory"),
    "weak memory": (replace(IDEAL, contrast=2.3, switching=0.025), "weak"),
}


def verdict_on(truth: Truth, seed: int) -> rf.Verdict:
    traces = rf.Traces(truth.record(seed), FRAME)
    with warnings.catch_warnings(action="ignore", category=rf.FitWarning):
        if truth.photons:
            return rf.verdict(traces, WITH_PHOTONS, observe="photon", progress=False)
        return rf.verdict(traces, SCHEME, levels=["A", "B"], progress=False)


def outcome(name: str, seed: int) -> str:
    found = verdict_on(TRUTHS[name][0], seed)
    is_misplaced = found.outcome in ("memory", "molecules_differ") and found.rate != "up"
    return f"{found.outcome} in the wrong rate" if is_misplaced else found.outcome


def rows() -> Iterator[Row]:
    table = pd.DataFrame(columns=OUTCOMES)
    with studies() as study:
        for name, (_, right) in TRUTHS.items():
            found = study(outcome, name, EXPERIMENTS)
            shares = {each: round(100 * np.mean(np.char.startswith(found, each))) for each in OUTCOMES}
            table.loc[name] = shares
            table.to_csv(OUTPUT / "raw_confusion.csv")
            if right == "memory":
                yield Row(f"{name}: called memory, in the right rate", 100 * np.mean(found == right), "%", at_least=90)
            elif right == "weak":
                yield Row(f"{name}: called memory", shares["memory"], "%")
            else:
                yield Row(f"{name}: called memory", shares["memory"], "%", at_most=4)
                if right:
                    yield Row(f"{name}: called {right}", shares[right], "%")
