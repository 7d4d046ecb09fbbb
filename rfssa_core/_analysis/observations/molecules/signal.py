"""An analogue signal from molecules that bleach, differ in gain, offset or rate, or are blurred by the camera."""

import re

import numpy as np

from rfssa_core._analysis.observations.base import Candidate
from rfssa_core._analysis.observations.first_guess import Guess, guess_levels
from rfssa_core._analysis.observations.gaussian import OUTLIERS, GaussianLevels, outlier_parameter
from rfssa_core._analysis.observations.levels import level_of_each_state
from rfssa_core._analysis.observations.signal import blur_notes
from rfssa_core._analysis.request import Data, Request
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats

from .base import MoleculeObservation
from .blur import bridging
from .emission import GAIN, GaussianEmission, Looks
from .photophysics import DARK, ONE_DYE
from .survey import Survey, scales, survey

# A frame is cut into so many steps, by the number of levels, or else into one. With the variance that bridges them,
# four keep the rates within 2% down to one frame per stay. More levels make far more mixtures of them.
_BLUR_STEPS = {2: 4, 3: 2, 4: 2}
_LEAST_OUTLIERS_GUESSED = 1e-3

# The traces' own gains and offsets can make up for almost any levels, so a bold search would leave those far astray.
_FINENESS = 12

# With two dyes, an unlit look may come this share of the way from its first guess to the nearest level, and its noise
# may change by this factor. Otherwise blinking could stand in for a level's own switches.
_REACH_OF_A_LOOK = 0.5
_NOISE_RANGE = 3


class MoleculeSignal(MoleculeObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        levels = request.levels or []
        level_of_state = level_of_each_state(scheme, levels)
        self._names = [f"level{k}" for k in range(len(levels))]
        self._noise = noise = GaussianLevels(self.measured(range(len(self.traces))), self.data.channels, _FINENESS)
        seen = survey(self.traces, self.data.channels, bleaches=bool(self.dyes.looks))
        gains, offsets = scales(seen.lit, gain="gain" in request.allow_for, offset="offset" in request.allow_for)
        alike = np.concatenate(
            [(lit - offset) / gain for lit, gain, offset in zip(seen.lit, gains, offsets, strict=True)]
        )
        guess = guess_levels((alike - noise.centre) / noise.spread, len(levels))
        self._switches_per_frame = guess.switches_per_frame
        self.acceptor = seen.acceptor
        self._add_looks(guess, seen)

        emission = GaussianEmission(noise.centre, noise.spread)
        effects = np.column_stack([np.log(gains), np.zeros(gains.size), offsets / noise.spread])
        if "gain" in request.allow_for:
            self.let_vary(GAIN, "gain.spread", effects[:, GAIN])
            self.let_vary(emission.NOISE, "noise.spread", effects[:, GAIN] / 2)
        if "offset" in request.allow_for:
            for c, channel in enumerate(self.data.channels):
                effect = emission.OFFSETS.start + c
                name = noise.name("offset", "spread", c)
                self.let_vary(effect, name, effects[:, effect], noise.spread[c], f"of channel {channel}")
        self.assemble(
            level_of_state, _BLUR_STEPS.get(len(levels), 1) if "blur" in request.allow_for else 0, emission, effects
        )

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        is_signal = isinstance(data, Traces) and bool(data.frame) and bool(request.levels)
        return is_signal and bool(request.allow_for or scheme.static)

    @staticmethod
    def may_be_negative(parameter: str) -> bool:
        return bool(re.match(rf"({DARK}|{ONE_DYE})\.mean", parameter))

    def looks(self, model: Candidate, matrices: Matrices, shares: Floats) -> Looks:
        looks = self.exact_looks(model, shares)
        if not self.blur.steps:
            return looks
        return looks._replace(bridging=bridging(shares, self._builder.steps, looks.means[self._builder.pure]))

    def exact_looks(self, model: Candidate, shares: Floats) -> Looks:
        names = self._names + self.dyes.looks
        covariances = self._noise.covariances(model.values, names)
        means = self._noise.means(model.values, names) / self._noise.spread
        # Two dyes show the camera's own baseline when both are dark. With one, dark may just look like a level.
        background = means[names.index(DARK)] if ONE_DYE in names else 0.0
        return Looks(
            means=shares @ (means - background),
            background=background,
            covariances=(shares @ covariances.reshape(len(names), -1)).reshape(len(shares), *covariances.shape[1:]),
            outlier_share=model.values[OUTLIERS],
        )

    def slowness(self, model: Candidate) -> float:
        return self.traffic(model).slowness(self._switches_per_frame / self.frame)

    def doubts(self, model: Candidate) -> list[str]:
        notes = super().doubts(model) if self.blur.steps else blur_notes(self.traffic(model), self.scheme, self.frame)
        return notes + self._noise.doubts(model.values, self._names)

    def title(self) -> str:
        return f"{len(self._names)} levels{self.allowances_in_words()}"

    def _add_looks(self, guess: Guess, seen: Survey) -> None:
        noise = self._noise
        means = noise.centre + noise.spread * guess.means
        deviations = noise.spread * guess.deviations
        for name, mean, deviation in zip(self._names, means, deviations, strict=True):
            self.parameters |= noise.parameters(name, mean, deviation)
        self.parameters[OUTLIERS] = outlier_parameter(max(guess.outlier_share, _LEAST_OUTLIERS_GUESSED))

        dark_noise = np.maximum(seen.dark_noise, 0.1 * deviations.min(axis=0))
        is_acceptor = np.arange(dark_noise.size) == seen.acceptor
        guesses = {
            DARK: (seen.dark, dark_noise),
            ONE_DYE: (seen.one_dye, np.where(is_acceptor, dark_noise, deviations.max(axis=0))),
        }
        for look in self.dyes.looks:
            mean, deviation = guesses[look]
            for name, parameter in noise.parameters(look, mean, deviation, is_correlated=False).items():
                self.parameters[name] = parameter._replace(may_vanish=True)
            if ONE_DYE in self.dyes.looks:
                self._keep_from_levels(look, mean, means, seen.acceptor)

    def _keep_from_levels(self, look: str, start: Floats, levels: Floats, acceptor: int) -> None:
        """Bound one dye's look in the acceptor's channel, and the dark look in both."""
        gaps = np.abs(levels - start)
        for c in range(2):
            name = self._noise.name(look, "sd", c)
            self._bound(name, self.parameters[name].start / _NOISE_RANGE, self.parameters[name].start * _NOISE_RANGE)
            if look == DARK:
                reach = _REACH_OF_A_LOOK * gaps.max(axis=1).min()
            else:
                reach = _REACH_OF_A_LOOK * gaps[:, c].min() if c == acceptor else self._noise.spread[c]
            self._bound(
                self._noise.name(look, "mean", c), start[c] - max(reach, self._noise.spread[c] / 5), start[c] + reach
            )

    def _bound(self, name: str, low: float, high: float) -> None:
        parameter = self.parameters[name]
        self.parameters[name] = parameter._replace(limits=(parameter.axis.position(low), parameter.axis.position(high)))
