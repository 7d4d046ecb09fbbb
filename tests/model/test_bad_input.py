import pickle

import numpy as np
import pytest
from scipy import stats
from support import W

import rfssa_core as rf

DECAY = rf.Network([("X ->", "k")], initial={"X": 5}, parameters={"k": 1})
BIRTH = rf.Network([("-> X", 1e9)])

CASES = {
    "epsilon must be positive": lambda: rf.Metropolis(W, epsilon=0),
    "epsilon_rate must be positive": lambda: rf.Metropolis(W, epsilon_rate=-1),
    "epsilon must be finite": lambda: rf.Metropolis(W, epsilon=float("nan")),
    "exactly one of": lambda: rf.Metropolis(W, epsilon=1, epsilon_rate=1),
    "'exact' or 'linearised'": lambda: rf.Metropolis(W, epsilon_rate=1, waiting_time="fast"),
    "is discrete": lambda: rf.Metropolis(stats.randint(1, 4), epsilon=1),
    "positive values": lambda: rf.SemiMarkov(stats.norm(900, 10)),
    "frozen scipy.stats distribution": lambda: rf.QuasiStatic(stats.gamma),
    "invalid parameters": lambda: rf.QuasiStatic(stats.gamma(-1)),
    "finite mean": lambda: rf.SemiMarkov(stats.pareto(0.9)),
    "shape a must be positive": lambda: rf.gamma(0, 1),
    "constant rate must not be negative": lambda: rf.Constant(-1),
    "'X ->': its rate must not be negative": lambda: rf.Network([("X ->", -1)]),
    "'k' must not be negative": lambda: DECAY.with_parameters(k=-2),
    "'k_minus1' must not be negative": lambda: rf.Enzyme(924, k_minus1=-1),
    "substrate": lambda: rf.Enzyme(924, substrate=0.5),
    "a distribution alone": lambda: rf.Enzyme(W),
    "use rf.TimeVarying": lambda: rf.Enzyme(lambda t: t),
    "unknown parameter 'kk'. Did you mean 'k'": lambda: DECAY.with_parameters(kk=1),
    "unknown name 'v'": lambda: rf.Network([("X ->", "v * X")]),
    "unknown function 'open'": lambda: rf.Network([("X ->", "open(X)")]),
    "'.' is not allowed": lambda: rf.Network([("X ->", "X.real")]),
    "unknown species 'Y'": lambda: rf.Network([("X ->", 1)], buffered=["Y"]),
    "'x', which no reaction uses": lambda: rf.Network([("X ->", 1)], initial={"x": 1}),
    "both a species and a parameter": lambda: rf.Network([("X ->", 1)], parameters={"X": 1}),
    "each direction": lambda: rf.Network([("A <-> B", 1)]),
    "cannot read the term '1.5 A'": lambda: rf.Network([("1.5 A ->", 1)]),
    "at least one reaction": lambda: rf.Network([]),
    "must be a pair": lambda: rf.Network(["X ->"]),
    "unknown name 'X'": lambda: rf.TimeVarying("X + t"),
    "value at t = 1.0 is -1.0": lambda: rf.TimeVarying.from_samples([0, 1], [1, -1]),
    "samples of 'k' end": lambda: rf.simulate(
        DECAY.with_parameters(k=rf.TimeVarying.from_samples([0, 1], [1, 1])), [2]
    ),
    "relaxation_rate must be positive": lambda: rf.GammaDiffusion(4, 1, 0),
    "jump_rate must be positive": lambda: rf.RandomJumps(W, -1),
    "must be 2 × 2": lambda: rf.Conformers([1, 2], [[0, 1]]),
    "rates, not probabilities": lambda: rf.Conformers([1, 2], [[0.9, 0.1], [0.2, 0.8]]),
    r"transitions\[1\]\[0\] must not be negative": lambda: rf.Conformers([1, 2], [[0, 1], [-1, 0]]),
    "no stationary distribution": lambda: rf.Conformers([1, 2], [[0, 1], [0, 0]]),
    "rows of transitions": lambda: rf.Conformers([1, 2], [[0, 1], [0]]),
    "hurst must be": lambda: rf.LogNormalLongMemory(1, 1, 1, 1),
    "shorter run, or a longer step": lambda: rf.simulate(
        DECAY.with_parameters(k=rf.LogNormalLongMemory(1, 1, 0.7, 1)), [1e9]
    ),
    "paths for 2 runs": lambda: rf.simulate(
        DECAY.with_parameters(k=rf.TimeVarying.from_samples([0, 1], np.ones((2, 2)))), [1], 3
    ),
    "never turns over": lambda: rf.solve(rf.Enzyme(924, substrate=0)),
    "no solver for a TimeVarying": lambda: rf.solve(rf.TimeVarying("t")),
    "only the catalytic rate": lambda: rf.solve(rf.Enzyme(924, k1=rf.SemiMarkov(W))),
    "no density or CDF": lambda: rf.solve(rf.Enzyme(rf.Metropolis(W, epsilon_rate=5e5))).pdf(1),
    "times must be sorted": lambda: rf.simulate(DECAY, [0, 2, 1]),
    "times must be finite": lambda: rf.simulate(DECAY, [0, np.inf]),
    "start at t = 0": lambda: rf.simulate(DECAY, [-1, 1]),
    "non-empty": lambda: rf.simulate(DECAY, []),
    "runs must be a whole number": lambda: rf.simulate(DECAY, [1], 0),
    "workers must be a whole number": lambda: rf.simulate(DECAY, [1], workers=0),
    "seed must be": lambda: rf.simulate(DECAY, [1], seed=-1),
    "expected an rf.Network": lambda: rf.simulate("X ->", [1]),
    "too large for memory.*fewer runs": lambda: rf.simulate(DECAY, np.arange(10**5), 10**9),
    "too large for memory.*smaller n": lambda: rf.turnover_times(rf.Enzyme(924), 10**13),
    "output is too large.*max_events": lambda: rf.events(BIRTH, 1e6, max_events=10**5),
    "unknown reaction 'Y ->'": lambda: rf.waiting_times(DECAY, "Y ->", 1),
    "ambiguous": lambda: rf.waiting_times(rf.Network([("-> X", 1), ("-> X", 2)]), "-> X", 1),
    "needs an rf.Enzyme": lambda: rf.turnover_times(DECAY, 1),
    "did not fire in max_events": lambda: rf.turnover_times(rf.Enzyme(1e-12), 1, max_events=1000),
    "tau must not be negative": lambda: rf.randomness([1, -1]),
    "entry 1 is nan": lambda: rf.randomness([1, np.nan]),
    "max_lag must be less": lambda: rf.autocorrelation([1, 2, 3], max_lag=3),
    "does not vary": lambda: rf.autocorrelation([1, 1, 1]),
    "two different substrates": lambda: rf.lineweaver_burk([5, 5], [1, 2]),
    "same length": lambda: rf.lineweaver_burk([5, 6, 7], [1, 2]),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        CASES[message]()


def test_models_are_immutable_and_survive_pickling():
    enzyme = rf.Enzyme(rf.Metropolis(W, epsilon=50))
    with pytest.raises(AttributeError, match="immutable"):
        enzyme.rate.epsilon = 1
    with pytest.raises(TypeError):
        enzyme.parameters["k1"] = 1
    assert enzyme.with_parameters(k1=5) != enzyme == pickle.loads(pickle.dumps(enzyme))
