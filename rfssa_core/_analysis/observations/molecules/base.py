"""What signals and counts share when they come from molecules that bleach or differ."""

import abc

import numpy as np
import xarray as xr

from rfssa_core._analysis.observations.base import Candidate, FrameObservation, Parameter, TraceStart, Variables
from rfssa_core._analysis.observations.levels import Traffic
from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.matrices import Matrices
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._engine.ensembles import simulate
from rfssa_core._numerics import dual

from .blur import Blur
from .effects import MoleculeModel
from .emission import GAIN, Emission, Looks
from .frame_chain import ChainBuilder
from .photophysics import ONE_DYE, Photophysics
from .record import MoleculeRecord

UNLIT = -1  # A path has this for the level of a frame in which a dye is bleached or blinks.

_SPREAD_LIMITS = (1e-3, 1.5)
_LEAST_GUESSED_SPREAD = 0.03
_SAMPLES_PER_FRAME = 32  # A simulated frame with blur is the mean of so many moments.
# With so many steps of the blur in a frame, the rates come out over 4% high if a stay lasts fewer frames than this.
_FEWEST_FRAMES_BY_STEPS = {1: 6.0, 2: 2.0, 3: 1.2}
_FEWEST_FRAMES = 0.7
_STIFFNESS = 10  # This is the penalty per frame for an unlit look that is brighter than a level by the levels' size.


class MoleculeObservation(FrameObservation):
    """The constructor of a subclass adds the parameters of its looks, and then calls ``assemble``."""

    record: MoleculeRecord
    blur: Blur
    acceptor: int  # Of two channels, this is the one that goes dark first.

    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        self.traces = [trace.reshape(len(trace), -1) for trace in self.data.traces]
        self.dyes = Photophysics("bleaching" in request.allow_for, len(self.data.channels), self.frame)
        self._spreads: dict[int, tuple[str, float]] = {}

    @abc.abstractmethod
    def looks(self, model: Candidate, matrices: Matrices, shares: Floats) -> Looks:
        """Return those of components with these shares of the levels and of the dyes' unlit looks."""

    def let_vary(self, effect: int, name: str, guesses: Floats, scale: float = 1.0, unit: str = "") -> None:
        """Give each trace its own value of an effect. The named parameter is ``scale`` times their spread."""
        self._spreads[effect] = name, scale
        start = float(np.clip(np.std(guesses), _LEAST_GUESSED_SPREAD, 1))
        low, high = np.log(np.multiply(_SPREAD_LIMITS, scale))
        self.parameters[name] = Parameter(start * scale, (low, high), unit=unit, may_vanish=True)

    def assemble(self, level_of_state: Integers, blur_steps: int, emission: Emission, guess: Floats) -> None:
        self.parameters |= self.dyes.parameters(self.duration, len(self.traces))
        self._level_of_state = level_of_state
        self.n_levels = int(level_of_state.max()) + 1
        self.blur = Blur(self.n_levels, blur_steps)
        self._builder = ChainBuilder(self.blur, self.dyes, level_of_state, self.frame)
        self._varying = np.array(list(self._spreads), dtype=int)
        self.record = MoleculeRecord(self.traces, emission, guess, self._varying)
        self.records = {None: self.record}
        self._shares = self._builder.shares

    def chain(self, model: Candidate, level: Level) -> MoleculeModel:
        matrices = self.matrices(model)
        lit_shares = self._shares[:, : self.n_levels]
        looks = self.looks(model, matrices, self._shares)
        return MoleculeModel(
            chain=self._builder.build(matrices, model.values),
            looks=looks,
            penalty=self._penalty(looks),
            varying=self._varying,
            spreads=dual.stack([model.values[name] / scale for name, scale in self._spreads.values()]),
            levels=self.blur.pure,
            shares=np.column_stack([lit_shares, self._shares[:, self.n_levels :].sum(axis=1)]),
        )

    def _penalty(self, looks: Looks) -> float:
        """Keep the acceptor's channel at least as dim without the acceptor as in any level.

        The looks have bounds too. But those are fixed, and a search can shift all the levels past them, and let every
        trace's own gain make up for it. Blinking would then stand in for a level that the scheme lacks.
        """
        if ONE_DYE not in self.dyes.looks:
            return 0.0
        means = looks.means[:, self.acceptor]
        levels = means[self.blur.pure]
        size = np.abs(dual.value_of(looks.means)[self.blur.pure]).max()
        excess = np.maximum(means[self._builder.pure[self.n_levels :]][:, None] - levels, 0.0).ravel()
        return _STIFFNESS * len(self.data) * (excess @ excess) / size**2

    def level_of_each_state(self, model: Candidate) -> Integers:
        return self._level_of_state

    def traffic(self, model: Candidate) -> Traffic:
        return Traffic.of(self.matrices(model), self._level_of_state, self.duration)

    def doubts(self, model: Candidate) -> list[str]:
        if not self.blur.steps:
            return []
        too_fast = self.traffic(model).too_fast(
            self.scheme, self.frame, _FEWEST_FRAMES_BY_STEPS.get(self.blur.steps, _FEWEST_FRAMES)
        )
        return [f"{note}, which is too brief even with the allowance for blur" for note in too_fast]

    def allowances_in_words(self) -> str:
        return f", allowing for {', '.join(self.request.allow_for)}" if self.request.allow_for else ""

    def simulate_trace(self, model: Candidate, start: TraceStart, rng: np.random.Generator) -> Floats:
        n_frames = len(start.measured)
        moments = (np.arange(_SAMPLES_PER_FRAME) + 0.5) / _SAMPLES_PER_FRAME if self.blur.steps else np.zeros(1)
        times = start.lead + self.frame * np.add.outer(np.arange(n_frames), moments).ravel()
        run = simulate(start.network, times, seed=rng, progress=False)
        is_in_state = np.ones((self.scheme.size, times.size), dtype=bool)
        for name, counts in self.scheme.counts.items():
            is_in_state &= run[name].values[0] == counts
        level = self._level_of_state[is_in_state.argmax(axis=0)]

        columns = np.eye(self._shares.shape[1])
        shares = columns[level].reshape(n_frames, moments.size, -1).mean(axis=1)
        conditions = self.dyes.draw(model.values, n_frames, rng)
        for i, condition in enumerate(self.dyes.conditions):
            if condition.look:
                shares[conditions == i] = columns[self.n_levels + self.dyes.looks.index(condition.look)]
        effects = np.zeros(self.record.emission.n_effects)
        for effect, (name, scale) in self._spreads.items():
            effects[effect] = rng.normal(0, model.values[name] / scale)
        return self.record.emission.draw(self.exact_looks(model, shares), effects, rng)

    def exact_looks(self, model: Candidate, shares: Floats) -> Looks:
        """Return those of frames whose shares are known exactly, and not only to a step of the blur."""
        return self.looks(model, self.matrices(model), shares)

    def path_variables(self, model: Candidate, traces: range, smoothed: Floats, states: Floats) -> Variables:
        chain = self.chain(model, None)
        decoded = self.record.decoded(chain, traces)
        effects = self.record.effects[traces.start : traces.stop]
        means = self.record.emission.expected(chain.looks, effects)
        shares = np.concatenate([each.components @ chain.shares for each in decoded])
        own_levels = xr.Variable(("molecule", "fitted_level", "channel"), means[:, chain.levels])
        variables: Variables = {
            "level": np.where(shares[:, -1] > 0.5, UNLIT, shares[:, :-1].argmax(axis=1)),
            "expected": np.concatenate([each.components @ own for each, own in zip(decoded, means, strict=True)]),
            "signal": self.measured(traces),
            "own_levels": own_levels if means.shape[2] > 1 else own_levels.squeeze("channel"),
        }
        if GAIN in self._spreads:
            variables["gain"] = xr.Variable("molecule", np.exp(effects[:, GAIN]))
        if self.dyes.looks:
            is_bleached = np.array([each.is_bleached for each in self.dyes.conditions])[chain.chain.layout.condition]
            variables["bleached"] = np.concatenate([each.phases @ is_bleached for each in decoded]).clip(0, 1)
        if len(self.dyes.looks) > 1:
            variables["blinking"] = (shares[:, -1] - variables["bleached"]).clip(0, 1)
        return variables
