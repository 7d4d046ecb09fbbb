"""Counts per frame, or photons, from molecules that bleach, or differ in brightness, background or rate.

A photon must leave the molecule as it was. The counts in a frame are then Poisson, given how its time was shared among
the levels of brightness. Photons are counted in frames that hold about one each.
"""

import math
from collections.abc import Callable

import numpy as np

from rfssa_core._analysis.observations.base import Candidate, Parameter
from rfssa_core._analysis.observations.counts import require_a_species_per_channel, require_counts
from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._model.network import Network
from rfssa_core._numerics import dual

from .base import MoleculeObservation
from .emission import GAIN, Looks, PoissonEmission
from .photophysics import DARK, ONE_DYE
from .survey import Survey, survey

# A frame is cut into so many steps. The frames that photons are counted in are short already.
_BLUR_STEPS = 8
_STEPS_FOR_PHOTONS = 2

_PHOTONS_PER_BLOCK = 20  # The first look at dim traces pools frames until they hold this many.
_FEWEST_BLOCKS = 20
_DIMMEST = 1e-6  # An unlit look may fall to this share of the mean brightness.
_REACH_OF_A_LOOK = 0.15  # With two dyes, one that is out may rise by this share of it, and so cannot pose as a level.


class NotPassiveError(ValueError):
    """The network's photons change the molecule's state, or come at a rate that fluctuates."""


class MoleculeCounts(MoleculeObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        assert isinstance(data, Traces)
        self._photons = None if data.frame else data
        if self._photons:
            if request.instrument:
                raise ValueError(f"allow_for= and {min(request.instrument)}= cannot be used together")
            data = _in_frames(data, len(scheme.observe) == 1, from_zero=request.start != "stationary")
        super().__init__(data, request, scheme, substrate)
        require_a_species_per_channel(self.data, scheme)
        for trace in self.traces:
            require_counts(trace)
        level_of_state = _levels_of_brightness(scheme)
        if level_of_state is None:
            raise NotPassiveError(
                "with allow_for=, each photon must leave the molecule as it was and come at a constant rate, as in "
                "('A -> A + photon', 'brightness'); molecules that differ in brightness are allow_for='gain'"
            )
        self._has_background = bool(np.any(scheme.background({})))
        seen = self._survey()
        self._brightness = float(np.concatenate(seen.lit).sum(axis=1).mean())  # This is per second.
        self.acceptor = seen.acceptor
        self._add_looks(seen)

        own = [lit.sum(axis=1).mean() if len(lit) else self._brightness for lit in seen.lit]
        effects = np.column_stack([np.log((np.array(own) / self._brightness).clip(0.2, 5)), np.zeros(len(own))])
        if "gain" in request.allow_for:
            self.let_vary(GAIN, "gain.spread", effects[:, GAIN])
        if "offset" in request.allow_for:
            if not self._has_background:
                raise ValueError(
                    "for counts and photons, allow_for='offset' gives each trace its own background, and the network "
                    f"has none; add a reaction such as ('-> {scheme.observe[0]}', 'background')"
                )
            self.let_vary(PoissonEmission.BACKGROUND, "offset.spread", effects[:, GAIN])
        steps = _STEPS_FOR_PHOTONS if self._photons else _BLUR_STEPS
        self.assemble(level_of_state, steps, PoissonEmission(len(scheme.observe)), effects)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        if not isinstance(data, Traces):
            return False
        if request.allow_for:
            return True
        return bool(data.frame and scheme.static) and _levels_of_brightness(scheme) is not None

    def looks(self, model: Candidate, matrices: Matrices, shares: Floats) -> Looks:
        background = self.scheme.background(model.values)
        level = self._level_of_state[matrices.state]
        rows = np.argmax(level == np.arange(self.n_levels)[:, None], axis=1)
        channels = range(len(self.scheme.observe))
        unlit = [model.values.get(self._name(look, c), 0.0) for look in self.dyes.looks for c in channels]
        lit = matrices.seen[:, rows, rows].mT - background
        rates = dual.concatenate([lit.ravel(), dual.stack(unlit)]).reshape(-1, len(channels))
        return Looks(means=shares @ rates * self.frame, background=background * self.frame)

    def slowness(self, model: Candidate) -> float:
        matrices = self.matrices(model)
        return self._brightness / (matrices.typical(self.duration) @ matrices.seen.sum(axis=0) @ matrices.one)

    def title(self) -> str:
        counted = f" in frames of {self.frame:.2g} s" if self._photons else ""
        return f"{super().title()}{counted}{self.allowances_in_words()}"

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Traces:
        counted = super().simulate(model, network_at, rng)
        if not self._photons:
            return counted
        traces = []
        detectors = []
        for origin, counts in zip(self._origins(), counted.traces, strict=True):
            cells = np.repeat(np.arange(counts.size), counts.ravel().astype(int))
            frames, channels = np.divmod(cells, len(counted.channels))
            times = origin + self.frame * (frames + rng.random(frames.size))
            if times.size > 1:
                traces.append(np.sort(times))
                detectors.append(channels[np.argsort(times)])
        if len(counted.channels) == 1:
            return Traces(traces)
        return Traces(traces, detectors=detectors, channels=counted.channels)

    def path_times(self, traces: range) -> Floats:
        lengths = [len(self.traces[i]) for i in traces]
        return super().path_times(traces) + np.repeat(self._origins()[traces.start : traces.stop], lengths)

    def _origins(self) -> Floats:
        """Return the time at which each trace's first frame starts."""
        if self._photons and self.request.start == "stationary":
            return np.array([times[0] for times in self._photons.traces])
        return np.zeros(len(self.traces))

    def _name(self, look: str, channel: int) -> str:
        return f"{look}.rate_{channel}" if len(self.scheme.observe) > 1 else f"{look}.rate"

    def _survey(self) -> Survey:
        """Return it in photons per second."""
        mean = sum(np.nansum(trace) for trace in self.traces) / len(self.data)
        if not mean:
            raise ValueError("the traces hold no counts at all")
        block = max(min(math.ceil(_PHOTONS_PER_BLOCK / mean), int(self.duration / self.frame) // _FEWEST_BLOCKS), 1)
        pooled = []
        for trace in self.traces:
            counts = trace[~np.isnan(trace[:, 0])]
            size = min(block, len(counts))
            pooled.append(
                counts[: len(counts) // size * size].reshape(-1, size, counts.shape[1]).mean(axis=1) / self.frame
            )
        return survey(pooled, self.data.channels, bleaches=bool(self.dyes.looks))

    def _add_looks(self, seen: Survey) -> None:
        """With a background in the network, that is all that a dark molecule shows."""
        guesses = {DARK: seen.dark, ONE_DYE: seen.one_dye - seen.dark * self._has_background}
        for look in self.dyes.looks:
            if look == DARK and self._has_background:
                continue
            for c, guess in enumerate(guesses[look]):
                start = max(float(guess), 0.01 * self._brightness)
                is_out = ONE_DYE in self.dyes.looks and (look == DARK or c == seen.acceptor)
                highest = start + self._brightness * (_REACH_OF_A_LOOK if is_out else 2)
                lowest = start / 3 if look == ONE_DYE and not is_out else _DIMMEST * self._brightness
                limits = math.log(lowest), math.log(highest)
                self.parameters[self._name(look, c)] = Parameter(start, limits, unit="1/s", may_vanish=True)


def _levels_of_brightness(scheme: Scheme) -> Integers | None:
    """Return the level of each state, from the dimmest up. It is None unless photons are passive, at constant rates.

    States share a level only if they are alike at other values of the parameters too.
    """
    rng = np.random.default_rng(0)
    nudged = {name: scheme.structure.number(name) * rng.uniform(1, 1.001) for name in scheme.parameters}
    nudged |= {name: value * rng.uniform(1, 1.001) for name, value in scheme.rate_numbers.items()}
    matrices = scheme.matrices(nudged, size=3)
    by_row = matrices.seen.diagonal(axis1=1, axis2=2).T
    by_state = np.zeros((scheme.size, len(scheme.observe)))
    by_state[:] = by_row[0]  # This stands for any state that a stationary record never visits.
    by_state[matrices.state] = by_row
    if np.count_nonzero(matrices.seen) > np.count_nonzero(by_row) or not np.allclose(
        by_state[matrices.state], by_row, 1e-12, 0
    ):
        return None
    return np.unique(np.round(by_state / by_state.max(), 12), axis=0, return_inverse=True)[1].ravel()


def _in_frames(photons: Traces, pool_channels: bool, from_zero: bool) -> Traces:
    """Count photons in frames that hold about one each. Unless time 0 is the start, the first only starts the clock."""
    if from_zero and min(times[0] for times in photons.traces) < 0:
        raise ValueError("with start=, the experiment starts at time 0 of each trace, and some photons come before")
    elapsed = [times if from_zero else times[1:] - times[0] for times in photons.traces]
    frame = float(f"{sum(times[-1] for times in elapsed) / len(photons):.2g}")
    if not frame:
        raise ValueError("the photons of every trace arrive at one instant")
    channels = ["all"] if pool_channels else photons.channels
    traces = []
    for i, times in enumerate(elapsed):
        cells = (times // frame).astype(int) * len(channels)
        if photons.detectors and not pool_channels:
            cells += photons.detectors[i][-times.size :]
        n_frames = int(times[-1] // frame) + 1
        traces.append(np.bincount(cells, minlength=n_frames * len(channels)).reshape(n_frames, -1))
    return Traces(traces, frame, channels=channels)
