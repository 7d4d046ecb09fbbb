"""Experiments of known truth, simulated in plain NumPy. From a generator and a number of dwells, each gives traces."""

import numpy as np


def switching(rng, n, stay):
    """0 or 1 for each dwell, in spells of ``stay`` dwells on average."""
    return (rng.integers(2) + np.cumsum(rng.random(n) < 1 / stay)) % 2


def wandering(rng, n, stay):
    """A Gaussian series of unit variance that forgets its value in ``stay`` dwells."""
    keep, x = np.exp(-1 / stay), rng.normal(size=n)
    for i in range(1, n):
        x[i] = keep * x[i - 1] + np.sqrt(1 - keep**2) * x[i]
    return x


def one(draw):
    return lambda rng, n: [draw(rng, n)]


def several(count, draw):
    return lambda rng, n: [draw(rng, n // count) for _ in range(count)]


def jittered(rng, n):
    return np.diff(np.sort(np.cumsum(rng.gamma(4, size=n + 1)) + rng.normal(size=n + 1)))


TRUTHS = {
    "no_memory": {
        "one step": one(lambda rng, n: rng.exponential(size=n)),
        "three equal steps": one(lambda rng, n: rng.gamma(3, size=n)),
        "three exponentials": one(lambda rng, n: rng.exponential(rng.choice([1, 8, 60], n))),
        "log-normal": one(lambda rng, n: rng.lognormal(0, 1.5, n)),
        "power-law tail": one(lambda rng, n: rng.pareto(1.2, n)),
        "Weibull, in whole frames": one(lambda rng, n: np.round(3 * rng.weibull(0.7, n))),
        "20 like molecules": several(20, lambda rng, n: rng.gamma(0.6, size=n)),
    },
    "memory": {
        "two conformers": one(lambda rng, n: rng.exponential(1 + 4 * switching(rng, n, 20))),
        "a wandering rate": one(lambda rng, n: rng.exponential(np.exp(0.6 * wandering(rng, n, 30)))),
        "the same, for three dwells": one(lambda rng, n: rng.exponential(np.exp(0.7 * wandering(rng, n, 3)))),
        "the same, for 100 dwells": one(lambda rng, n: rng.exponential(np.exp(0.7 * wandering(rng, n, 100)))),
        "one of three steps switches": one(
            lambda rng, n: rng.gamma(2, size=n) + rng.exponential(1 + 4 * switching(rng, n, 30))
        ),
        "conformers in 10 molecules": several(10, lambda rng, n: rng.exponential(1 + 4 * switching(rng, n, 10))),
    },
    "alternation": {
        "long and short in turn": one(lambda rng, n: rng.exponential(1 + 2 * (np.arange(n) % 2))),
        "jitter in the timestamps": one(jittered),
    },
    "drift": {
        "a threefold slowing": one(lambda rng, n: rng.exponential(np.linspace(1, 3, n))),
        "a warm-up": one(lambda rng, n: rng.gamma(2, 1 + 2 * np.exp(-np.linspace(0, 5, n)))),
        "one sudden change": one(lambda rng, n: rng.exponential(1 + (np.arange(n) > 0.4 * n))),
        "5 molecules that tire": several(5, lambda rng, n: rng.exponential(np.geomspace(1, 3, n))),
    },
    "molecules_differ": {
        "20 speeds": several(20, lambda rng, n: rng.exponential(rng.lognormal(0, 0.5), n)),
        "8 speeds, two steps": several(8, lambda rng, n: rng.gamma(2, rng.uniform(1, 3), n)),
    },
}
STRONG_MEMORY = one(lambda rng, n: rng.exponential(1 + 9 * switching(rng, n, 20)))


def weakly_wandering(stay, spread):
    return one(lambda rng, n: rng.exponential(np.exp(spread * wandering(rng, n, stay))))


# These are as strong as they must be for about half of the experiments with 2,000 dwells to find them.
WEAK_MEMORY = {
    "weak wandering, for 3 dwells": weakly_wandering(3, 0.29),
    "weak wandering, for 10 dwells": weakly_wandering(10, 0.23),
    "weak wandering, for 30 dwells": weakly_wandering(30, 0.21),
    "weak wandering, for 100 dwells": weakly_wandering(100, 0.215),
    "close conformers, for 20 dwells": one(lambda rng, n: rng.exponential(1 + 0.55 * switching(rng, n, 40))),
    "close conformers, for 100 dwells": one(lambda rng, n: rng.exponential(1 + 0.52 * switching(rng, n, 200))),
}
