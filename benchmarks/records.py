"""One likelihood of a raw record, for three states on one core, beside hmmlearn and H2MM_C.

Each tool has its data ready, and starts from the rates. The values must agree, where the models are the same.
"""

from collections.abc import Callable, Iterator

import numpy as np
from measure import Row, in_new_process, in_turns, seconds
from scipy.linalg import expm

import rfssa_core as rf
from rfssa_core._analysis.fitting.objective import Objective
from rfssa_core._api.fit_result import fitted_model

RATES = np.array([[0, 2, 0], [3, 0, 1], [0, 4, 0.0]])
GENERATOR = RATES - np.diag(RATES.sum(axis=1))
START, SHARES, FRAME, BRIGHTNESS = expm(1e3 * GENERATOR)[0], np.array([0.2, 0.5, 0.8]), 0.02, 500
STEPS = [(f"X{i} -> X{j}", f"k{i}{j}") for i, j in np.argwhere(RATES)]
VALUES = {f"k{i}{j}": RATES[i, j] for i, j in np.argwhere(RATES)}
COLOURS = [
    (f"X{i} -> X{i} + {x}", BRIGHTNESS * p) for i in range(3) for x, p in (("red", SHARES[i]), ("green", 1 - SHARES[i]))
]
NETWORK = rf.Network(STEPS + COLOURS, {"X0": 1}, VALUES)
TEN_MILLION = """
import numpy as np, rfssa_core as rf
network = rf.Network([("A -> B", 2), ("B -> A", 3), ("B -> C", 1), ("C -> B", 4), ("A -> A + photon", "b"),
    ("B -> B + photon", 450), ("C -> C + photon", 550)], {"A": 1}, {"b": 500})
traces = rf.Traces([np.random.default_rng(1).exponential(0.002, 10**7).cumsum()])
rf.fit(traces, network, observe="photon", intervals=False)
"""


def likelihood(traces: rf.Traces, **options) -> Callable[[], float]:
    """What a search calls at each of its points."""
    problem = fitted_model(rf.fit(traces, NETWORK, free=[], **options)).problem
    objective = Objective(problem, [], 1)
    return lambda: -objective.value(np.zeros(0))


def frames(n: int) -> tuple[Callable[[], float], list[Callable[[], float]]]:
    from hmmlearn.hmm import GaussianHMM

    run = rf.simulate(NETWORK, FRAME * np.arange(n), seed=1, progress=False)
    signal = sum(SHARES[i] * run[f"X{i}"].values[0] for i in range(3)) + np.random.default_rng(1).normal(0, 0.1, n)
    fixed = {f"level{i}.{key}": x for i in range(3) for key, x in (("mean", SHARES[i]), ("sd", 0.1))}

    def peer(implementation: str) -> Callable[[], float]:
        model = GaussianHMM(3, implementation=implementation)
        model.startprob_, model.transmat_ = START, expm(FRAME * GENERATOR)
        model.means_, model.covars_ = SHARES[:, None], np.full((3, 1), 0.01)
        return lambda: model.score(signal[:, None])

    ours = likelihood(rf.Traces([signal], FRAME), levels=["X0", "X1", "X2"], fixed=fixed | {"signal.wild": 0})
    return ours, [peer("log"), peer("scaling")]


def photons(n: int) -> tuple[Callable[[], float], list[Callable[[], float]]]:
    """H2MM leaves out the times' own likelihood, which is added here. Its clock ticks in microseconds."""
    import H2MM_C

    log = rf.events(NETWORK, n / BRIGHTNESS, seed=1, max_events=2 * n, progress=False)
    seen = np.diff(log["red"] + log["green"], prepend=0) > 0
    ticks, first = np.unique((log["time"].values[seen] * 1e6).astype(np.int64), return_index=True)
    colours = np.diff(log["green"], prepend=0)[seen][first].astype(np.uint8)
    arrivals = (ticks.size - 1) * np.log(BRIGHTNESS) - BRIGHTNESS * np.ptp(ticks) * 1e-6
    bursts = np.array_split(colours[1:], 1), np.array_split(ticks[1:], 1)

    def peer() -> float:
        model = H2MM_C.h2mm_model(START, expm(1e-6 * GENERATOR), np.column_stack([SHARES, 1 - SHARES]))
        return H2MM_C.H2MM_arr(model, *bursts, num_cores=1).loglik + arrivals

    return likelihood(rf.Traces([ticks * 1e-6], detectors=[colours]), observe=["red", "green"]), [peer]


def rows() -> Iterator[Row]:
    for make, name, target in [(frames, "hmmlearn", 3), (photons, "H2MM_C", 2)]:
        ours, peers = make(10**6)
        yield Row(
            f"10⁶ {make.__name__}, gap to the log-likelihood of {name}", abs(ours() - peers[0]()), "", at_most=0.01
        )
        spent = in_turns([ours, *peers], 7)
        yield Row.of(f"10⁶ {make.__name__}", 1e3 * spent[0], "ns each")
        yield Row.of(f"10⁶ {make.__name__}", spent[1:].min(axis=0) / spent[0], f"× {name}", at_least=target)
        yield Row(f"10⁶ {make.__name__}", spent[0].min() / seconds(make(10**5)[0]), "× as long as 10⁵", at_most=13)
    yield Row("a fit to 10⁷ photons, peak memory", in_new_process(TEN_MILLION)[1], "MB", at_most=1000)
