"""Simulated recordings of a molecule with two states, in plain NumPy. Nothing here comes from rfssa.

The benchmarks and the tests share them. The molecule goes up from A to B, and down again.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

FRAME = 0.1
DONOR_AND_ACCEPTOR = np.array([[30.0, 70.0], [70.0, 30.0]])  # These are the means of A and of B.
ONE_DYE = np.array([95.0, 5.0])


@dataclass(frozen=True)
class Truth:
    """Rates are in 1/s, and spreads are standard deviations over the molecules."""

    up: float = 0.5
    down: float = 0.8
    traces: int = 20
    frames: int = 1000
    channels: int = 1
    noise: float = 0.15  # This is a share of the step between the levels.
    photons: float = 0.0  # If it is not zero, the frames are counts, and a bright frame has about so many.
    background: float = 0.0  # This is in photons per frame and channel.
    start_in_a: bool = False

    contrast: float = 1.0  # The rate up switches between two values with this ratio, and with ``up`` as their mean.
    switching: float = 0.04  # It does so at this rate, each way.
    speed_spread: float = 0.0  # This is in the logarithm of each molecule's own rate up.
    slowing: float = 1.0  # The rate up falls by this factor in the course of each trace.

    # These are the flaws that a fit can allow for.
    bleaching: float = 0.0  # This is the number of mean lifetimes of the dyes in a trace.
    dark: float = 0.0  # With one channel, this is the dark level. A and B are at 1 and 2.
    blinks: float = 0.0  # This is the rate at which each of two dyes starts a blink of a second.
    gain_spread: float = 0.0
    offset_spread: float = 0.0  # This is a share of the step.
    blur: bool = False

    # These are flaws that no fit models.
    filtered: float = 0.0  # This is the correlation of the noise in neighbouring frames.
    baseline: float = 0.0  # The baseline wanders by this share of the step.
    skewed: bool = False
    third_level: float = 0.0  # From B, the molecule goes on at this rate to a level a step higher, for about a second.

    def record(self, seed):
        """Return the traces, each [frame] or [frame, channel]."""
        rng = np.random.default_rng(seed)
        return [self._trace(rng) for _ in range(self.traces)]

    def _trace(self, rng):
        times, states = self._path(rng)
        shares = _shares(times, states, 3, self.frames, self.blur or bool(self.photons))
        if self.channels == 1:
            step = 1.0
            light = shares @ np.array([[1.0], [2.0], [3.0]])
            if self.bleaching:
                lit = _shares(np.array([0, self._lifetime(rng)]), np.array([0, 1]), 2, self.frames, self.blur)[:, :1]
                light = lit * light + (1 - lit) * self.dark
        else:
            step = 40.0
            light = self._with_dyes(shares @ np.vstack([DONOR_AND_ACCEPTOR, [50.0, 50.0]]), rng)
        gain = np.exp(self.gain_spread * rng.normal())
        if self.photons:
            means = gain * light * self.photons / (2 if self.channels == 1 else 100)
            return rng.poisson(means + self.background * np.exp(self.offset_spread * rng.normal())).squeeze()
        offset = self.offset_spread * rng.normal(size=self.channels)
        return (gain * light + step * (offset + self._noise(rng) + self._baseline(rng))).squeeze()

    def _path(self, rng):
        """Return the times at which states are entered, and those states."""
        duration = self.frames * FRAME
        own = self.up * np.exp(self.speed_spread * rng.normal())
        ups = own * np.array([2, 2 * self.contrast]) / (1 + self.contrast) * np.sqrt(self.slowing)
        conformer = rng.integers(2)
        state = 0
        now = 0.0 if self.start_in_a else -0.3 * duration
        times = [now]
        states = [state]
        while now < duration:
            rates = [(ups[conformer], 0, 0), (0, self.down, self.third_level), (1.0, 0, 0)][state]
            cumulative = np.cumsum([*rates, self.switching])
            now += rng.exponential(1 / cumulative[-1])
            event = np.searchsorted(cumulative, rng.random() * cumulative[-1], "right")
            if event == 3:
                conformer = 1 - conformer
            elif state or rng.random() < self.slowing ** -max(now / duration, 0):
                state = [1, 0, 2][event]
                times.append(now)
                states.append(state)
        return np.array(times), np.array(states)

    def _lifetime(self, rng):
        return rng.exponential(self.frames * FRAME / self.bleaching) if self.bleaching else np.inf

    def _with_dyes(self, light, rng):
        """The acceptor bleaches as fast as the donor, and each blinks."""
        donor, acceptor = (self._shining(rng) for _ in range(2))
        return donor * (acceptor * light + (1 - acceptor) * ONE_DYE)

    def _shining(self, rng):
        duration = self.frames * FRAME
        lifetime = min(2 * self._lifetime(rng), 2 * duration)
        times = np.zeros(1)
        if self.blinks:
            stays = rng.exponential([1 / self.blinks, 1.0], (int(3 * self.blinks * duration) + 20, 2))
            times = np.append(0, stays.cumsum())
        times = times[times < lifetime]
        states = np.append(np.arange(times.size) % 2, 1)
        return _shares(np.append(times, lifetime), states, 2, self.frames, self.blur or bool(self.photons))[:, :1]

    def _noise(self, rng):
        shape = self.frames + 50, self.channels
        white = (rng.gamma(3, size=shape) - 3) / np.sqrt(3) if self.skewed else rng.normal(size=shape)
        return self.noise * lfilter([np.sqrt(1 - self.filtered**2)], [1, -self.filtered], white, axis=0)[50:]

    def _baseline(self, rng):
        """Return a wave of one to three periods per trace, whose standard deviation is ``baseline``."""
        periods = rng.uniform(1, 3, self.channels)
        phase = np.linspace(0, 1, self.frames)[:, None] * periods + rng.random(self.channels)
        return self.baseline * np.sqrt(2) * np.sin(2 * np.pi * phase)


def _shares(times, states, n_states, n_frames, blur):
    """Return each state's share of each frame, or without blur, which state holds at its start."""
    edges = FRAME * np.arange(n_frames + 1)
    is_in = np.eye(n_states)[states]
    latest = np.searchsorted(times, edges, "right") - 1
    if not blur:
        return is_in[latest[:-1]]
    spent = np.vstack([np.zeros(n_states), np.cumsum(is_in[:-1] * np.diff(times)[:, None], axis=0)])
    return np.diff(spent[latest] + is_in[latest] * (edges - times[latest])[:, None], axis=0).clip(0) / FRAME


def bursts(seed, rates, efficiencies, count):
    """Return the photons' times and colours, for molecules that cross a Gaussian focus in about two milliseconds."""
    rng = np.random.default_rng(seed)
    rates = np.array(rates, dtype=float)
    leaving = rates.sum(axis=1)
    equilibrium = np.linalg.solve((rates - np.diag(leaving) + 1).T, np.ones(len(rates)))
    all_times = []
    all_colours = []
    for i in range(count):
        times = np.sort(rng.normal(0, 5e-4 * rng.lognormal(0, 0.3), 20 + int(rng.exponential(60))))
        switches = [times[0]]
        states = [rng.choice(len(rates), p=equilibrium)]
        while switches[-1] <= times[-1]:
            switches.append(switches[-1] + rng.exponential(1 / leaving[states[-1]]))
            states.append(np.searchsorted(rates[states[-1]].cumsum(), rng.random() * leaving[states[-1]], "right"))
        state = np.take(states, np.searchsorted(switches, times, "right") - 1)
        all_times.append(0.1 * (i + 1) + times)
        all_colours.append((rng.random(times.size) < np.take(efficiencies, state)).astype(np.uint8))
    return all_times, all_colours
