"""Whole fits as users run them, on simulated data. They use only what every release has, so any tree can run them."""

import functools
import itertools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

import rfssa_core as rf

Job = Callable[[], float]  # It returns the greatest log-likelihood that it found.

FRAME = 0.01
INHIBITED = [("ES -> E + P", "k2"), ("E -> ES", "k1"), ("ES -> E", "k3"), ("E -> EI", "k4"), ("EI -> E", "k5")]
BLINKING = [("A -> B", "up"), ("B -> A", "down"), ("B -> B + photon", "light"), ("-> photon", "dark")]
COLOURS = [
    ("A -> B", "up"),
    ("B -> A", "down"),
    ("A -> A + red", "red_a"),
    ("A -> A + green", "green_a"),
    ("B -> B + red", "red_b"),
    ("B -> B + green", "green_b"),
]


def markov_path(rng: np.random.Generator, step: np.ndarray, length: int) -> np.ndarray:
    """Draw the states of a chain with this matrix of transition probabilities."""
    successors = np.array([np.searchsorted(np.cumsum(row)[:-1], rng.random(length)) for row in step]).T.tolist()
    states = [0]
    for options in successors:
        states.append(options[states[-1]])
    return np.array(states[1:])


def signal(n_levels: int, frames: int, noise: float) -> np.ndarray:
    """Return a signal whose levels lie 1 apart. Every level leads to every other, and is left in about 25 frames."""
    rng = np.random.default_rng(1)
    rates = rng.uniform(2, 6, (n_levels, n_levels)) / (n_levels - 1)
    generator = rates - np.diag(rates.sum(axis=1))
    return markov_path(rng, expm(FRAME * generator), frames) + rng.normal(0, noise, frames)


def fit_signal(values: np.ndarray, n_levels: int, **options) -> rf.Fit:
    """Fit it from an uninformed start, with all rates at 1 /s."""
    pairs = list(itertools.permutations(range(n_levels), 2))
    steps = [(f"X{i} -> X{j}", f"k{i}{j}") for i, j in pairs]
    network = rf.Network(steps, {"X0": 1}, {f"k{i}{j}": 1 for i, j in pairs})
    return rf.fit(rf.Traces([values], FRAME), network, levels=[f"X{i}" for i in range(n_levels)], **options)


def event_times(network: rf.Network, names: list[str], t_end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return when one of these species appeared, and which."""
    log = rf.events(network, t_end, seed=1, max_events=10**7, progress=False)
    made = np.array([np.diff(log[name], prepend=0) for name in names])
    seen = made.any(axis=0)
    return log["time"].values[seen], made.argmax(axis=0)[seen]


def far_from(network: rf.Network) -> rf.Network:
    """Return it with each rate wrong by up to a factor of three."""
    rng = np.random.default_rng(2)
    return network.with_parameters(**{name: k * 3 ** rng.uniform(-1, 1) for name, k in network.parameters.items()})


def of_class(truth: object, n: int, **options) -> Job:
    tau = rf.turnover_times(truth, n, seed=1).values
    return lambda: rf.fit(tau, type(truth), **options).log_likelihood


def of_inhibited(**options) -> Job:
    network = rf.Network(INHIBITED, {"E": 1}, {"k1": 50, "k2": 30, "k3": 20, "k4": 4, "k5": 2})
    dwells = np.diff(event_times(network, ["P"], 2000)[0])[: 10**4]
    return lambda: rf.fit(dwells, far_from(network), observe="P", fixed={"k3": 20}, **options).log_likelihood


def of_photons(colours: bool, **options) -> Job:
    if colours:
        rates = {"up": 20, "down": 30, "red_a": 200, "green_a": 800, "red_b": 700, "green_b": 300}
        network = rf.Network(COLOURS, {"A": 1}, rates)
    else:
        network = rf.Network(BLINKING, {"A": 1}, {"up": 20, "down": 30, "light": 2000, "dark": 200})
    names = ["red", "green"] if colours else ["photon"]
    times, detectors = event_times(network, names, 100)
    traces = rf.Traces([times], detectors=[detectors] if colours else None)
    return lambda: rf.fit(traces, far_from(network), observe=names, **options).log_likelihood


def of_counts(**options) -> Job:
    network = rf.Network(BLINKING, {"A": 1}, {"up": 2, "down": 3, "light": 500, "dark": 100})
    counts, _ = np.histogram(event_times(network, ["photon"], 1000)[0], 10**5, (0, 1000))
    traces = rf.Traces([counts], FRAME)
    return lambda: rf.fit(traces, far_from(network), observe="photon", **options).log_likelihood


def of_signal(n_levels: int, **options) -> Job:
    values = signal(n_levels, 10**5, noise=0.15)
    return lambda: fit_signal(values, n_levels, **options).log_likelihood


def of_verdict(draw: Callable[[np.random.Generator], np.ndarray]) -> Job:
    dwells = draw(np.random.default_rng(1))

    def job() -> float:
        verdict = rf.verdict(dwells)
        assert str(verdict)
        return verdict.best.log_likelihood

    return job


DIFFUSION = rf.GammaDiffusion(4, 250, 30)
FITS = {
    "10⁴ dwells, gamma diffusion": functools.partial(of_class, DIFFUSION, 10**4),
    "10⁵ dwells, gamma diffusion": functools.partial(of_class, DIFFUSION, 10**5),
    "10⁴ dwells, random jumps": functools.partial(of_class, rf.RandomJumps(rf.gamma(4, 250), 30), 10**4),
    "10⁴ dwells, two conformers": functools.partial(of_class, rf.Conformers([400, 2000], [[0, 40], [60, 0]]), 10**4),
    "10⁴ dwells, an inhibited enzyme": of_inhibited,
    "10⁵ photons": functools.partial(of_photons, False),
    "10⁵ photons in two colours": functools.partial(of_photons, True),
    "10⁵ frames of counts": of_counts,
    "10⁵ frames, two levels": functools.partial(of_signal, 2),
    "10⁵ frames, four levels": functools.partial(of_signal, 4),
}
VERDICTS = {
    "a diffusion": lambda rng: rf.turnover_times(DIFFUSION, 10**4, seed=1).values,
    "one step": lambda rng: rng.exponential(size=10**4),
    "three steps": lambda rng: rng.gamma(3, size=10**4),
    "a power-law tail": lambda rng: rng.pareto(1.2, 10**4),
}
JOBS = {name: functools.partial(make, intervals=False) for name, make in FITS.items()}
JOBS |= {f"{name}, with confidence intervals": make for name, make in FITS.items()}
JOBS |= {f"verdict on 10⁴ dwells of {name}": functools.partial(of_verdict, draw) for name, draw in VERDICTS.items()}


@functools.cache
def prepared(name: str) -> Job:
    warnings.simplefilter("ignore", rf.FitWarning)
    return JOBS[name]()
