"""How often is the verdict right, and ``goodness`` wrong? Experiment i of each study has seed i."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from calibration import quietly
from measure import OUTPUT, Row, studies
from truths import STRONG_MEMORY, TRUTHS, WEAK_MEMORY, switching

import rfssa_core as rf
from rfssa_core._analysis.verdict.order import judge

EXPERIMENTS = 100
WEAK_EXPERIMENTS = 400  # It takes more to tell 3% from a few percent more.
THREE_STEPS = rf.Network([("A -> B", "k1"), ("B -> C", "k2"), ("C -> A + P", "k2")], {"A": 1}, {"k1": 1, "k2": 3})
TRUE_MODELS = {  # how to draw the dwells, and how to fit them
    "constant, 50 dwells": (lambda rng: rng.exponential(size=50), {"model": rf.Constant}),
    "constant, in frames": (lambda rng: np.round(rng.exponential(2, 2000)), {"model": rf.Constant, "frame": 1}),
    "quasi-static": (lambda rng: rng.pareto(3, 2000), {"model": rf.QuasiStatic}),
    "three steps": (
        lambda rng: rng.exponential([1, 1 / 3, 1 / 3], (500, 3)).sum(axis=1),
        {"model": THREE_STEPS, "observe": "P"},
    ),
    "two conformers": (lambda rng: rng.exponential(1 + 4 * switching(rng, 2000, 20)), {"model": rf.Conformers}),
    "diffusion": (
        lambda rng: rf.turnover_times(rf.GammaDiffusion(4, 1, 0.2), 2000, seed=rng),
        {"model": rf.GammaDiffusion},
    ),
}


def outcome(truth: tuple[str, str] | int, seed: int) -> str:
    """Of a named truth with 2,000 dwells, or of strong memory with this many. The fits have no say in it."""
    rng = np.random.default_rng(seed)
    traces = STRONG_MEMORY(rng, truth) if isinstance(truth, int) else TRUTHS[truth[0]][truth[1]](rng, 2000)
    return judge([traces], seed=0).outcome


def weak_outcome(name: str, seed: int) -> str:
    return judge([WEAK_MEMORY[name](np.random.default_rng(seed), 2000)], seed=0).outcome


def goodness(name: str, seed: int) -> float:
    draw, options = TRUE_MODELS[name]
    return quietly(draw(np.random.default_rng(seed)), intervals=False, **options).goodness


def rows() -> Iterator[Row]:
    table = pd.DataFrame(columns=[*TRUTHS, "inconclusive"])
    with studies() as study:
        for kind, names in TRUTHS.items():
            for name in names:
                found = study(outcome, (kind, name), EXPERIMENTS)
                shares = table.loc[name] = {column: round(100 * np.mean(found == column)) for column in table}
                yield Row(f"{name}: called {kind}", shares[kind], "%", at_least=90)
                if kind != "memory":
                    yield Row(f"{name}: called memory", shares["memory"], "%", at_most=2)
        for name in WEAK_MEMORY:
            found = study(weak_outcome, name, WEAK_EXPERIMENTS)
            shares = table.loc[name] = {column: round(100 * np.mean(found == column), 1) for column in table}
            yield Row(f"{name}: called memory", shares["memory"], "%", at_least=35, at_most=65)
            yield Row(f"{name}: called drift", shares["drift"], "%", at_most=3)
        table.to_csv(OUTPUT / "confusion.csv")
        for n in (20, 50, 100):
            share = 100 * np.mean(study(outcome, n, EXPERIMENTS) == "no_memory")
            yield Row(f"strong memory in {n} dwells: called no_memory", share, "%", at_most=5)
        for name in TRUE_MODELS:
            share = 100 * np.mean(study(goodness, name, (15 if "50 dwells" in name else 3) * EXPERIMENTS) < 0.05)
            yield Row(f"goodness below 5% for a true model: {name}", share, "%", at_least=2, at_most=8)
