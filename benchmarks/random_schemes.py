"""Random schemes with simulated data and poor starting values. They use only what every release has."""

import itertools
import warnings

import numpy as np
from fit_jobs import event_times

import rfssa_core as rf

KINDS = ("dwells", "photons", "counts", "signal")
MOST_WRONG = 30  # A starting value is wrong by up to this factor.


def random_links(rng: np.random.Generator, n_states: int) -> list[tuple[int, int]]:
    """Return the steps of a line or a cycle, with a few more at random."""
    links = {(i, i + 1) for i in range(n_states - 1)}
    links |= {(n_states - 1, 0)} if rng.random() < 0.4 else {(j, i) for i, j in links}
    links |= {pair for pair in itertools.permutations(range(n_states), 2) if rng.random() < 0.15}
    return sorted(links)


def experiment(seed: int) -> tuple[object, rf.Network, rf.Network, dict]:
    """Return the data, the true network, the same with poor values, and the other arguments of a fit."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    n_states = int(rng.integers(2, 5))
    links = random_links(rng, n_states)
    reactions = [(f"X{i} -> X{j}", f"k{i}{j}") for i, j in links]
    rates = {name: 10 ** rng.uniform(-0.3, 0.9) for _, name in reactions}
    if kind == "dwells":  # One or two states turn over, with or without a change of state.
        for i in rng.choice(n_states, rng.integers(1, 3), replace=False):
            reactions.append((f"X{i} -> X{rng.choice([i, 0])} + P", f"turnover{i}"))
            rates[f"turnover{i}"] = 10 ** rng.uniform(0.5, 2)
    elif kind != "signal":
        for i, step in enumerate(rng.permutation(n_states)):
            reactions.append((f"X{i} -> X{i} + P", f"light{i}"))
            rates[f"light{i}"] = 30 * 2.5**step * rng.uniform(0.8, 1.25)
    truth = rf.Network(reactions, {"X0": 1}, rates)
    start = truth.with_parameters(**{name: k * MOST_WRONG ** rng.uniform(-1, 1) for name, k in rates.items()})

    count = 60_000 if rng.random() < 0.2 else 5000
    if kind == "signal":  # Two states may share a level, and the levels may overlap.
        level = np.minimum(np.arange(n_states), rng.integers(max(n_states - 2, 1), n_states))
        run = rf.simulate(truth, 0.01 * np.arange(count), seed=seed, progress=False)
        values = sum(level[i] * run[f"X{i}"].values[0] for i in range(n_states))
        values = values + rng.normal(0, rng.uniform(0.1, 0.6), count)
        levels = [[f"X{i}" for i in np.flatnonzero(level == k)] for k in np.unique(level)]
        return rf.Traces([values], 0.01), truth, start, {"levels": levels}
    duration = 0.02 * count if kind == "counts" else count * rf.solve(truth, observe="P").mean
    times, _ = event_times(truth, ["P"], duration)
    if kind == "counts":
        return rf.Traces([np.histogram(times, count, (0, duration))[0]], 0.02), truth, start, {"observe": "P"}
    return np.diff(times) if kind == "dwells" else rf.Traces([times]), truth, start, {"observe": "P"}


def maxima(seed: int) -> tuple[float, float]:
    """Return the log-likelihoods that are reached from the poor start, and from the truth."""
    data, truth, start, options = experiment(seed)
    with warnings.catch_warnings(action="ignore"):
        poor, true = (rf.fit(data, network, intervals=False, **options).log_likelihood for network in (start, truth))
    return poor, true
