"""The likelihoods of real recordings, each against a dense calculation that shares no code with the library."""

import itertools

import numpy as np
import pytest
from calibration import quietly
from raw_support import CYCLE, LIGHT
from recordings import Truth
from scipy import integrate, linalg, stats
from scipy.special import logsumexp

import rfssa_core as rf
from rfssa_core._analysis.observations.molecules import batches

FRAME = 0.1
STEPS = [("A -> B", "up"), ("B -> A", "down")]
SWITCH = rf.Network(STEPS, {"A": 1}, {"up": 2, "down": 3})
Q = np.array([[-2.0, 2], [3, -3]])
EQUILIBRIUM = np.array([0.6, 0.4])
LEVELS = {"level0.mean": 1, "level0.sd": 0.3, "level1.mean": 2, "level1.sd": 0.4, "signal.wild": 0}
SIGNAL = Truth(up=2, down=3, traces=11, frames=25, noise=0.3, gain_spread=0.1, offset_spread=0.1).record(1)
SIGNAL[3] = SIGNAL[3][:9]
SIGNAL[5][4] = np.nan


def held(traces, network=SWITCH, fixed=LEVELS, **options):
    """Return a fit in which nothing is free."""
    options.setdefault("levels", None if "observe" in options else ["A", "B"])
    data = rf.Traces(traces, FRAME, missing="skip")
    fit = quietly(data, network, free=[], fixed=fixed, intervals=False, **options)
    assert fit.n_parameters == 0
    return fit


def product(start, steps):
    return np.log(np.linalg.multi_dot([start, *steps, np.ones(len(start))]))


def densities(x, means=(1, 2), deviations=(0.3, 0.4)):
    return np.ones(len(means)) if np.isnan(x) else stats.norm.pdf(x, means, deviations)


def plain(trace, generator=Q, start=EQUILIBRIUM, **looks):
    move = linalg.expm(generator * FRAME)
    return product(start, [densities(x, **looks)[:, None] * move for x in trace])


def test_bleaching():
    fit = held(SIGNAL, allow_for="bleaching", fixed=LEVELS | {"dark.mean": 0.8, "dark.sd": 0.2, "bleaching.rate": 0.7})
    generator = np.array([[-2.7, 2, 0.7], [3, -3.7, 0.7], [0, 0, 0]])
    start = np.array([0.6 * 0.99, 0.4 * 0.99, 0.01])
    looks = {"means": (1, 2, 0.8), "deviations": (0.3, 0.4, 0.2)}
    assert fit.log_likelihood == pytest.approx(sum(plain(x, generator, start, **looks) for x in SIGNAL), abs=1e-8)
    # The probability of being bleached in frame 7 is the share of the likelihood that lies on such paths.
    steps = [densities(x, **looks)[:, None] * linalg.expm(generator * FRAME) for x in SIGNAL[0]]
    bleached = product(start, [*steps[:7], np.diag([0, 0, 1]), *steps[7:]]) - product(start, steps)
    assert fit.path(0)["bleached"].values[7] == pytest.approx(np.exp(bleached), rel=1e-8)


def test_two_dyes_that_bleach_and_blink():
    traces = Truth(up=2, down=3, traces=3, frames=40, channels=2, bleaching=2, blinks=0.5).record(2)
    means = {"level0": (30, 70), "level1": (70, 30), "dark": (1, -1), "one_dye": (90, 6)}
    rates = {"bleaching.rate": 0.1, "bleaching.one_dye_rate": 0.2, "bleaching.last_dye_rate": 0.3, "blinking.rate": 0.4}
    rates |= {"blinking.return_rate": 1.5, "blinking.one_dye_rate": 0.6, "blinking.one_dye_return_rate": 2.5}
    fixed = rates | {"signal.wild": 0, "level0.correlation_0_1": 0, "level1.correlation_0_1": 0}
    for (look, pair), c in itertools.product(means.items(), range(2)):
        fixed |= {f"{look}.mean_{c}": pair[c], f"{look}.sd_{c}": 7 + c}
    # The conditions are: lit, donor blinking, acceptor blinking, donor alone, donor alone and blinking, bleached.
    dyes = np.zeros((6, 6))
    dyes[0, [1, 2, 3, 5]] = 0.4, 0.6, 0.2, 0.1
    dyes[[1, 2, 3, 3, 4], [0, 0, 4, 5, 3]] = 1.5, 2.5, 0.4, 0.3, 1.5
    generator = np.kron(dyes - np.diag(dyes.sum(axis=1)), np.eye(2)) + np.kron(np.eye(6), Q)
    looks = ["level0", "level1", *np.repeat(["dark", "one_dye", "one_dye", "dark", "dark"], 2)]
    expected = 0
    for trace in traces:
        weights = stats.norm.pdf(trace[:, None], [means[look] for look in looks], [7, 8]).prod(axis=2)
        expected += product(
            np.kron([0.95, *[0.01] * 5], EQUILIBRIUM), weights[:, :, None] * linalg.expm(generator * FRAME)
        )
    assert held(traces, allow_for="bleaching", fixed=fixed).log_likelihood == pytest.approx(expected, abs=1e-7)


def blurred_steps(trace, steps, density):
    """Sum over every sequence of states at the ends of a frame's steps."""
    move = linalg.expm(Q * FRAME / steps)
    matrices = np.zeros((len(trace), 2, 2))
    for states in itertools.product(range(2), repeat=steps + 1):
        chance = np.prod(move[states[:-1], states[1:]])
        matrices[:, states[0], states[-1]] += chance * np.nan_to_num(
            density(trace, np.trapezoid(states) / steps), nan=1
        )
    return matrices


def test_blur():
    def density(x, share):
        bridging = 1 / (12 * 4**2) if 0 < share < 1 else 0
        return stats.norm.pdf(x, 1 + share, np.sqrt(0.09 + 0.07 * share + bridging))

    expected = sum(product(EQUILIBRIUM, blurred_steps(x, 4, density)) for x in SIGNAL)
    assert held(SIGNAL, allow_for="blur").log_likelihood == pytest.approx(expected, abs=1e-8)


def test_with_blur_the_frame_of_bleaching_is_half_lit():
    def density(x, share):
        return stats.norm.pdf(x, 1 + share, np.sqrt(0.09 + 0.07 * share + (0 < share < 1) / (12 * 4**2)))

    survives = np.exp(-0.7 * FRAME)
    expected = 0
    for x in SIGNAL[:3]:
        steps = np.zeros((len(x), 3, 3))
        steps[:, :2, :2] = survives * blurred_steps(x, 4, density)
        deviations = np.sqrt((np.array([0.09, 0.16]) + 0.04) / 2 + np.array([0.2, 1.2]) ** 2 / 12)
        steps[:, :2, 2] = (1 - survives) * stats.norm.pdf(x[:, None], [0.9, 1.4], deviations)
        steps[:, 2, 2] = stats.norm.pdf(x, 0.8, 0.2)
        expected += product(np.array([0.6 * 0.99, 0.4 * 0.99, 0.01]), steps)
    fixed = LEVELS | {"dark.mean": 0.8, "dark.sd": 0.2, "bleaching.rate": 0.7}
    assert held(SIGNAL[:3], allow_for=["bleaching", "blur"], fixed=fixed).log_likelihood == pytest.approx(expected)


def test_counts_with_allowances_are_close_to_their_exact_likelihood():
    network = rf.Network([*STEPS, ("B -> B + P", 40), ("-> P", 20)], {"A": 1}, {"up": 2, "down": 3})
    counts = Truth(up=2, down=3, traces=4, frames=100, photons=6).record(1)
    fit = held(counts, network, {}, observe="P", allow_for="blur")
    steps = [blurred_steps(x, 8, lambda n, share: stats.poisson.pmf(n, 2 + 4 * share)) for x in counts]
    assert fit.log_likelihood == pytest.approx(sum(product(EQUILIBRIUM, each) for each in steps), abs=1e-8)
    assert fit.log_likelihood == pytest.approx(held(counts, network, {}, observe="P").log_likelihood, abs=0.1)


def on_a_grid(trace, means, deviations):
    """Return the log-likelihood at many levels at once. Both are [..., level]."""
    now = np.broadcast_to(EQUILIBRIUM, means.shape)
    for x in trace:
        now = (now * stats.norm.pdf(x, means, deviations)) @ linalg.expm(Q * FRAME)
    return np.log(now.sum(axis=-1) + 1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("allow_for", [["gain"], ["offset"], ["gain", "offset"]])
def test_gains_and_offsets_are_integrated_out(allow_for):
    """Laplace's method is not exact. It must come within 0.15 per trace, where leaving out its width costs over 1."""
    traces = Truth(up=2, down=3, traces=4, frames=150, noise=0.15, gain_spread=0.08, offset_spread=0.08).record(3)
    spreads = {"gain.spread": 0.15, "noise.spread": 0.05} if "gain" in allow_for else {}
    spreads |= {"offset.spread": 0.15} if "offset" in allow_for else {}
    fit = held(traces, allow_for=allow_for, fixed=LEVELS | {"level0.sd": 0.15, "level1.sd": 0.15} | spreads)
    sizes = {"gain.spread": 121, "noise.spread": 7, "offset.spread": 71}
    scores = np.meshgrid(*(np.linspace(-4, 4, size) if name in spreads else [0] for name, size in sizes.items()))
    gain, noise, offset = (z[..., None] * spreads.get(name, 0) for z, name in zip(scores, sizes, strict=True))
    prior = np.exp(-np.square(scores).sum(axis=0) / 2)
    on_grid = [on_a_grid(x, np.exp(gain) * [1, 2] + offset, 0.15 * np.exp(noise)) for x in traces]
    assert fit.log_likelihood == pytest.approx(sum(logsumexp(each, b=prior / prior.sum()) for each in on_grid), abs=0.6)


@pytest.mark.parametrize("distribution", [rf.gamma(3, 0.8), stats.lognorm(0.6, scale=2), stats.uniform(1, 3)])
def test_a_static_rate(distribution):
    def of(trace):
        def at(u):
            up = distribution.ppf(u)
            return np.exp(plain(trace, np.array([[-up, up], [3, -3]]), np.array([3, up]) / (3 + up)))

        return np.log(integrate.fixed_quad(np.vectorize(at), 0, 1, n=60)[0])

    fit = held(SIGNAL[:4], SWITCH.with_parameters(up=rf.Static(distribution)))
    assert fit.log_likelihood == pytest.approx(sum(map(of, SIGNAL[:4])), abs=2e-3)


def test_a_static_rate_in_dwell_times():
    """With a gamma distribution, the likelihood of each trace has a closed form."""
    from scipy.special import gammaln

    dwells = [np.random.default_rng(i).exponential(0.2 * (i + 1), 12) for i in range(4)]
    network = rf.Network([("-> P", "c")], parameters={"c": rf.Static(rf.gamma(3, 0.8))})
    expected = sum(gammaln(15) - gammaln(3) - 3 * np.log(0.8) - 15 * np.log(1.25 + x.sum()) for x in dwells)
    assert quietly(dwells, network, observe="P", free=[]).log_likelihood == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("allow_for", [None, "bleaching"])
@pytest.mark.parametrize(("start", "shares"), [("initial", [1, 0]), ("free", [0.7, 0.3])])
def test_a_start_out_of_equilibrium_with_a_dead_end(start, shares, allow_for):
    fixed = LEVELS | ({"start.B": 0.3} if start == "free" else {})
    generator = np.array([[-2.0, 2, 0], [0, 0, 0], [0, 0, 0]])
    first = np.append(shares, 0.0)
    if allow_for:
        fixed |= {"dark.mean": 0, "dark.sd": 0.5, "bleaching.rate": 0}
        first = np.append(0.99 * first[:2], 0.01)
    fit = held(SIGNAL, rf.Network([("A -> B", 2)], {"A": 1}), fixed, start=start, allow_for=allow_for)
    expected = sum(plain(x, generator, first, means=(1, 2, 0), deviations=(0.3, 0.4, 0.5)) for x in SIGNAL)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)


CYCLE_Q = np.kron([[-9, 9, 0], [0, 0, 0], [14, 0, -14]], np.eye(2)) + np.kron(np.eye(3), [[-1, 1], [2, -2]])
CYCLE_Q = CYCLE_Q + np.kron([[0, 0, 0], [0, -1, 1], [0, 0, 0]], np.diag([3, 20]))
CYCLE_START = np.linalg.solve((CYCLE_Q + 1).T, np.ones(6))


def test_counts_in_two_channels():
    """The coefficients come from a Fourier transform of the generating function."""
    red, green = (np.diag(np.repeat(x, 2)) for x in LIGHT.values())
    z = np.exp(2j * np.pi * np.arange(32) / 32) - 1
    generating = linalg.expm(FRAME * (CYCLE_Q + z[:, None, None, None] * red + z[:, None, None] * green))
    coefficients = np.fft.fft2(generating, axes=(0, 1)).real / 32**2
    counts = np.random.default_rng(1).poisson([1.5, 0.5], (2, 20, 2))
    expected = sum(product(CYCLE_START, coefficients[tuple(trace.T)]) for trace in counts)
    assert held(counts, CYCLE, {}, observe=["red", "green"]).log_likelihood == pytest.approx(expected, abs=1e-7)


def test_bursts_by_their_colours():
    rng = np.random.default_rng(1)
    times = rng.exponential(0.03, (3, 15)).cumsum(axis=1)
    colours = rng.integers(2, size=(3, 15))
    chances = np.array([[0.8] * 2 + [0.3] * 4, [0.2] * 2 + [0.7] * 4])
    expected = 0
    for own_times, own_colours in zip(times, colours, strict=True):
        gaps = np.diff(own_times, prepend=own_times[0])
        expected += product(CYCLE_START, linalg.expm(CYCLE_Q * gaps[:, None, None]) * chances[own_colours][:, None])
    fixed = {"level0.fraction_1": 0.2, "level1.fraction_1": 0.7}
    fit = quietly(rf.Traces(times, detectors=colours), CYCLE, levels=["A", ["B", "C"]], free=[], fixed=fixed)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)


def test_traces_too_long_to_keep_give_the_same_fit(monkeypatch):
    data = rf.Traces(SIGNAL, FRAME, missing="skip")
    whole = quietly(data, SWITCH, levels=["A", "B"], allow_for="blur", intervals=False)
    path = whole.path()
    monkeypatch.setattr(batches, "_MOST_KEPT", 8 * 12 * 7)
    in_segments = quietly(data, SWITCH, levels=["A", "B"], allow_for="blur", intervals=False)
    assert in_segments.params == pytest.approx(whole.params, rel=1e-5)
    assert in_segments.path()["B"].values == pytest.approx(path["B"].values, abs=1e-5)
