"""What a fit leaves out, in words: what fails, by how much, whether it matters for the rates, and what to pass."""

import math
from functools import cached_property

import numpy as np

from rfssa_core._analysis.observations.base import Candidate
from rfssa_core._analysis.observations.levels import Traffic
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import TINY, Floats
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates.base import adjustable_numbers, modes_of
from rfssa_core._model.rates.static import Static

from . import decoding, noise, population
from .estimate import Estimate
from .noise import Noise, Residuals
from .own_scheme import OwnScheme
from .problem import Problem

_MOST_READ = 100_000  # The diagnosis reads whole traces with about this many observations.
_TIMING_FITS = 0.01
_MUCH_BLINKING = 0.05  # Beyond this share of the frames, the blinks may well be a state of the molecule.
_BLUR_MATTERS = 30  # Blur lowers the rates by about half of one over the frames per stay, so below this it is named.

# The errors of a path last about this many frames. So the correlation of its levels at longer lags decays at the true
# rate, whatever the noise. It takes so many switches to measure that, with a relative error of the last of these over
# the square root of their number.
_BRIEF_FRAMES = 4
_FEWEST_SWITCHES = 100
_ERROR_OF_DECAY = 1.8
_SMALL_DIFFERENCE = 0.1


class Diagnosis:
    """It reads the fitted path of raw traces whose states show as levels. Of other fits it knows only the p-values."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self._problem = problem
        self._estimate = estimate
        self._allowed = problem.request.allow_for
        self._record: Residuals | None = None
        if isinstance(problem, OwnScheme) and _shows_levels(problem, estimate):
            traces = decoding.as_frames(list(decoding.decode(problem, estimate, _MOST_READ)))
            if any(np.any(each.level >= 0) for each in traces):
                self._record = Residuals(traces, decoding.n_levels(problem, estimate))

    @cached_property
    def noise(self) -> Noise:
        if self._record is None:
            return Noise()
        return noise.measure(self._record, is_signal=bool(self._problem.request.levels))

    def of_molecules(self, speeds: bool = True) -> list[str]:
        """Name the flaws that an argument would allow for. Unlike ``speeds`` can be left to the caller."""
        record = self._record
        if record is None:
            return []
        notes = list(self._hiding_flaws) or (self._of_speeds(record) if speeds else [])
        blinking = sum(each.blinking.sum() for each in record.traces)
        share = blinking / (blinking + sum(np.count_nonzero(each.level >= 0) for each in record.traces))
        if share > _MUCH_BLINKING:
            notes.append(
                f"{share:.0%} of the frames before bleaching are taken as blinks; if some are a state of the molecule "
                "with very low FRET, list it as a level"
            )
        return notes

    def of_misfit(self, goodness: float, timing: float | None) -> list[str]:
        """Explain a low goodness. ``timing`` is that of the switches alone."""
        evidence = f"goodness p = {max(goodness, TINY):.1g}"
        if self._hiding_flaws:  # Whatever else seems wrong may only follow from those.
            return [f"the model does not describe the data ({evidence})"]
        causes = self.noise.in_words() + self._of_blur()
        because = f": {'; '.join(causes)}" if causes else ""
        effect = self.effect_on_rates()
        if timing is not None and timing > _TIMING_FITS:
            fits = f"but fits the switches' timing (p = {timing:.2g})"
            return [f"the model does not describe the noise ({evidence}), {fits}{because}", *effect]
        if timing is not None:
            evidence += f"; for the switches' timing alone, {max(timing, TINY):.1g}"
        if not causes and not effect:
            return [f"the model does not describe the data ({evidence}), so do not trust its confidence intervals"]
        what = "the switches' timing" if timing is not None else "the data"
        if causes:
            what = f"the noise or {what}" if timing is not None else "the noise"
        return [f"the model does not describe {what} ({evidence}){because}", *effect]

    def of_correlated_noise(self) -> list[str]:
        return self.noise.in_words() if not self._hiding_flaws and self.noise.is_correlated() else []

    @cached_property
    def _hiding_flaws(self) -> list[str]:
        """The first flaw that spoils the path itself, and with it every later measure."""
        if self._record is None:
            return []
        return self._of_ends(self._record) or self._of_brightness(self._record)

    def _of_ends(self, record: Residuals) -> list[str]:
        bleached = 0 if "bleaching" in self._allowed else population.bleached_traces(record)
        is_stationary = self._problem.request.start == "stationary"
        imbalance = population.imbalance(record) if is_stationary else None
        if not is_stationary and self._has_a_dead_end():
            return []
        if imbalance is None:
            if not bleached:
                return []
            return [
                f"{bleached} of {len(record.traces)} traces seem to bleach, as their last dwell is too long or too "
                "dark; that biases the rates and imitates memory, so pass allow_for='bleaching'"
            ]
        advice = "pass start='initial' or start='free' if the experiment began out of equilibrium"
        if "bleaching" not in self._allowed and (bleached or imbalance.ends_dimmer):
            advice = f"pass allow_for='bleaching' if the traces bleach, or {advice.removeprefix('pass ')}"
        return [
            f"{imbalance.at_start:.0%} of the traces start in level {imbalance.level} and {imbalance.at_end:.0%} end "
            f"in it, so the record is not stationary and the rates are biased; {advice}"
        ]

    def _has_a_dead_end(self) -> bool:
        """Return whether the scheme itself lets a molecule stay in one level for most of a trace."""
        assert self._record is not None
        rates = self._leaving_rates()
        return bool(np.any(rates * max(np.ptp(each.edges) for each in self._record.traces) < 1))

    def _of_brightness(self, record: Residuals) -> list[str]:
        missing = [name for name in ("gain", "offset") if name not in self._allowed]
        if not self._problem.request.levels:
            missing = [name for name in missing if name == "gain"]
        spread = population.brightness_spread(record) if missing else 0.0
        if not spread:
            return []
        return [
            f"the molecules differ in brightness: a level varies between traces by {spread:.0%} of the step between "
            f"levels; that can bias the rates and imitate memory, so pass allow_for={[*self._allowed, *missing]}"
        ]

    def _of_speeds(self, record: Residuals) -> list[str]:
        problem = self._problem
        assert isinstance(problem, OwnScheme)
        if problem.scheme.static:
            return []
        if problem.scheme.rates:
            duration = np.mean([np.ptp(each.edges) for each in record.traces])
            if len(record.traces) > 1 and relaxation_time(problem.model(self._estimate.params)) > duration:
                return [
                    "the fitted rate takes longer than a trace to change, so molecules that differ would look the "
                    "same; try an rf.Static rate, or rf.verdict"
                ]
            return []
        found = population.speed_spread(record)
        if found is None:
            return []
        level, spread = found
        return [
            f"the molecules differ in speed, or change it slowly: their mean dwell times in level {level} vary by "
            "about "
            f"{spread:.0%}, so the rates are averages and their confidence intervals too narrow; make the rate an "
            "rf.Static, or "
            "ask rf.verdict"
        ]

    def _of_blur(self) -> list[str]:
        if "blur" in self._allowed or not self.noise.leaning:
            return []
        assert self._record is not None
        frames_per_stay = 1 / (self._leaving_rates().max() * np.diff(self._record.traces[0].edges[:2])[0] + TINY)
        if frames_per_stay > _BLUR_MATTERS:
            return []
        return [
            f"frames at a switch lie between the levels, which makes the rates too low when a dwell lasts only "
            f"{frames_per_stay:.0f} frames, so pass allow_for='blur'"
        ]

    def effect_on_rates(self) -> list[str]:
        """Compare how fast the path forgets its level with how fast the fitted scheme does."""
        record = self._record
        problem = self._problem
        if record is None or not isinstance(problem, OwnScheme) or problem.request.start != "stationary":
            return []
        levels = np.concatenate([each.level for each in record.traces])
        level = int(np.bincount(levels[levels >= 0]).argmax())
        n_switches = np.count_nonzero(np.diff(levels == level))
        if n_switches < _FEWEST_SWITCHES:
            return []
        frame = np.diff(record.traces[0].edges[:2])[0]
        share = np.mean(levels[levels >= 0] == level)
        correlation_frames = (1 - share) / (self._leaving_rates()[level] * frame + TINY)
        if not _BRIEF_FRAMES <= correlation_frames < np.mean([each.level.size for each in record.traces]) / 5:
            return []
        lags = _BRIEF_FRAMES, _BRIEF_FRAMES + round(correlation_frames)
        measured = [_covariance(record, level, lag) for lag in lags]
        fitted = [self._fitted_covariance(level, lag * frame) for lag in lags]
        if not (0 < measured[1] < measured[0] and 0 < fitted[1] < fitted[0]):
            return []
        ratio = math.log(measured[0] / measured[1]) / math.log(fitted[0] / fitted[1])
        error = _ERROR_OF_DECAY / math.sqrt(n_switches)
        comparison = f"beyond {_BRIEF_FRAMES} frames, the path relaxes at {ratio:.0%} ± {error:.0%} of the fitted speed"
        if abs(ratio - 1) > max(_SMALL_DIFFERENCE, 2 * error):
            return [f"this matters for the rates, so do not trust their confidence intervals: {comparison}"]
        if abs(ratio - 1) + error < _SMALL_DIFFERENCE:
            return [
                f"this matters little for the rates, though their confidence intervals may be too narrow: {comparison}"
            ]
        return [f"this may matter for the rates: {comparison}"]

    def _fitted_covariance(self, level: int, lag: float) -> float:
        assert isinstance(self._problem, OwnScheme)
        model = Candidate(self._estimate.params, self._estimate.size)
        matrices = self._problem.observation.matrices(model)
        is_in = self._problem.observation.level_of_each_state(model)[matrices.state] == level
        before = matrices.stationary() * is_in
        return float(before @ matrices.after(lag) @ (is_in * matrices.one) - (before @ matrices.one) ** 2)

    def _leaving_rates(self) -> Floats:
        """Return the fitted rate at which each level is left."""
        problem = self._problem
        assert isinstance(problem, OwnScheme) and self._record is not None
        model = Candidate(self._estimate.params, self._estimate.size)
        level = problem.observation.level_of_each_state(model)
        duration = float(np.mean([np.ptp(each.edges) for each in self._record.traces]))
        traffic = Traffic.of(problem.observation.matrices(model), level, duration)
        level = level[: traffic.switches.size]
        return np.bincount(level, traffic.switches) / (np.bincount(level, traffic.occupancy) + TINY)


def _covariance(record: Residuals, level: int, lag: int) -> float:
    """Return that of being in this level, between lit frames so far apart."""
    pairs = np.hstack([[each.level[:-lag], each.level[lag:]] for each in record.traces])
    is_in = pairs[:, np.all(pairs >= 0, axis=0)] == level
    return float(np.mean(is_in[0] & is_in[1]) - is_in[0].mean() * is_in[1].mean()) if is_in.size else 0.0


def relaxation_time(network: Network) -> float:
    """Return the slowest time in which a fluctuating rate forgets its value, or NaN if there is none."""
    speeds = []
    for rate in structure_of(network).rates.values():
        modes = None if isinstance(rate, Static) else modes_of(rate, 16, adjustable_numbers(rate))
        if modes is not None and modes.c.size > 1:
            speeds.append(np.sort(-np.linalg.eigvals(modes.generator).real)[1])  # The first is the stationary zero.
    return 1 / max(min(speeds), TINY) if speeds else math.nan


def _shows_levels(problem: OwnScheme, estimate: Estimate) -> bool:
    """Return whether these are long recordings of a signal, or of photons that leave the molecule as it was."""
    if not isinstance(problem.data, Traces):
        return False
    if problem.request.levels:
        return bool(problem.data.frame)
    seen = problem.observation.matrices(Candidate(estimate.params, estimate.size)).seen
    return np.count_nonzero(seen) == np.count_nonzero(seen.diagonal(axis1=1, axis2=2))
