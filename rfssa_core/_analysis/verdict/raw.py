"""The verdict on raw traces.

1. Fit the user's scheme, with the allowances that the record needs.
2. Read the dwells in each level from its path, and test their order, which assumes no shape for their distribution.
3. With the same allowances, let each switching rate differ between molecules, and let it fluctuate.
4. Call it memory, or molecules that differ, only if the order and the comparison of models agree.

Either alone can be fooled. A fluctuating rate wins whenever the dwells are not exponential, as with an unlisted level.
And the order depends on how well the path was read.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.fitting import maximum_likelihood
from rfssa_core._analysis.fitting.diagnosis import relaxation_time
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.maximum_likelihood import Maximum
from rfssa_core._analysis.fitting.own_scheme import OwnScheme
from rfssa_core._analysis.fitting.requests import ModelChoice, Recording, allowances, pose
from rfssa_core._analysis.observations.base import Candidate, FrameObservation
from rfssa_core._analysis.observations.levels import Traffic
from rfssa_core._analysis.observations.molecules.counts import NotPassiveError
from rfssa_core._analysis.progress import announce
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates.base import Rate
from rfssa_core._model.rates.conformers import Conformers
from rfssa_core._model.rates.static import Static

from . import order, stays
from .allowances import fit_with_allowances
from .order import SIGNIFICANCE, Evidence

PLAIN = "constant rates"

_MOST_RATES_TRIED = 4  # Each costs two fits, so a large scheme has only its most suspect rates tried.
_DECISIVE = 10  # This is a lead in BIC.

# Where the constant rates also win by BIC, "no memory" need exclude only the rank correlations from here up. Smaller
# ones would have made the dwells other than exponential.
_LARGEST_RULED_OUT = 0.2

# The alternative models start from these. The conformers' rates are multiples of the constant one, and their stays are
# numbers of the scheme's own cycles. The second is tried only if the order shows memory.
_GUESSED_SPREAD = 0.3
_GUESSED_CONFORMERS = (0.5, 1.7)
_GUESSED_CYCLES = (10, 2)

# A report quotes this.
METHOD = (
    f"The scheme was fitted to the raw traces with allowances for bleaching, for each molecule's gain and offset, and "
    f"for blur within a frame. Each was kept if a likelihood-ratio test at the level {SIGNIFICANCE} required it, and "
    "blur if it raised the likelihood. Dwell times were read from the likeliest levels. Their order was tested by "
    f"the cubes of their ranks over all traces, at the level {order.DECODED_SIGNIFICANCE}. Memory also required a rate "
    "with two conformers to have a lower BIC than a constant rate, and than one that is log-normal over the molecules."
)


class NoVerdictError(ValueError):
    """The scheme can be fitted to this record, but no verdict can be given on it."""


class Alternatives(NamedTuple):
    """One switching rate, as it would be if it were not one constant."""

    rate: str
    level: int  # This is the level that it leaves.
    differs: FittedModel
    fluctuates: FittedModel

    def lead_of_memory(self, plain: FittedModel) -> float:
        return min(plain.bic, self.differs.bic) - self.fluctuates.bic


class RawAssessment(NamedTuple):
    data: Traces
    evidence: Evidence  # This is for the level that decided, with the outcome of the whole verdict.
    level: int
    by_level: list[Evidence]
    n_dwells: int
    allowed_for: list[str]
    plain: FittedModel
    alternatives: list[Alternatives]
    rate: str | None
    fits: dict[str, FittedModel]
    best: FittedModel
    time_scale: float


class _Decision(NamedTuple):
    outcome: str
    level: int
    winner: Alternatives | None = None


def assess(data: Traces, choice: ModelChoice, recording: Recording, seed: int, finds_start: bool) -> RawAssessment:
    seed = checks.count("seed", seed)
    choice = replace(choice, name=PLAIN)
    finds_start = finds_start and bool(data.frame)  # Photons' times need not count from the start of an experiment.
    _require_a_plain_scheme(data, replace(choice, start="free") if finds_start else choice, recording)
    maximum = fit_with_allowances(data, choice, recording, finds_start)
    choice = replace(choice, allow_for=maximum.problem.request.allow_for, start=maximum.problem.request.start)
    plain = FittedModel(maximum.problem, maximum.estimate)

    announce("reading the dwells, and shuffling them")
    dwells = stays.dwells_by_level(maximum, plain.diagnosis.noise)
    by_level = [order.judge([traces], seed, is_decoded=True) for traces in dwells]

    rough: dict[str, Maximum] = {}
    alternatives = []
    for rate, level in _suspects(maximum, by_level):
        n_starts = 2 if by_level[level].outcome == "memory" else 1
        pair = []
        for name, models in _models_of(maximum, rate, n_starts).items():
            found = [_fit_with(data, replace(choice, name=name), recording, maximum, rate, model) for model in models]
            rough[name] = min(found, key=lambda each: each.search.value)
            pair.append(FittedModel(rough[name].problem, rough[name].estimate))
        alternatives.append(Alternatives(rate, level, *pair))

    outcome, level, winner = _decide(by_level, plain, alternatives)
    fits = {PLAIN: plain} | {fit.name: fit for each in alternatives for fit in (each.differs, each.fluctuates)}
    best = plain
    if winner:
        name = winner.fluctuates.name if outcome == "memory" else winner.differs.name
        polished = maximum_likelihood.polished(rough[name])
        best = fits[name] = FittedModel(polished.problem, polished.estimate)
    return RawAssessment(
        data=data,
        evidence=replace(by_level[level], outcome=outcome),
        level=level,
        by_level=by_level,
        n_dwells=sum(trace.size for traces in dwells for trace in traces),
        allowed_for=[name for name in allowances(choice.allow_for) if name != "blur" or choice.levels],
        plain=plain,
        alternatives=alternatives,
        rate=winner.rate if winner else None,
        fits=fits,
        best=best,
        time_scale=relaxation_time(best.network()),
    )


def _decide(by_level: list[Evidence], plain: FittedModel, alternatives: list[Alternatives]) -> _Decision:
    outcomes = [evidence.outcome for evidence in by_level]
    remembered = [each for each in alternatives if outcomes[each.level] == "memory" and each.lead_of_memory(plain) > 0]
    if remembered:
        winner = min(remembered, key=lambda each: each.fluctuates.bic)
        return _Decision("memory", winner.level, winner)
    if "drift" in outcomes:
        return _Decision("drift", outcomes.index("drift"))
    for each in sorted(alternatives, key=lambda each: each.differs.bic):
        is_unlike = by_level[each.level].p.get("molecules_differ", 1) <= SIGNIFICANCE
        if is_unlike and each.differs.bic < plain.bic:
            if each.lead_of_memory(plain) > _DECISIVE:
                return _Decision("inconclusive", each.level)
            return _Decision("molecules_differ", each.level, each)
    if "alternation" in outcomes:
        return _Decision("alternation", outcomes.index("alternation"))
    if "memory" in outcomes:
        return _Decision("inconclusive", outcomes.index("memory"))

    bounds = [evidence.bound if evidence.bound < 1 else math.inf for evidence in by_level]
    loosest = int(np.argmax(bounds))
    plain_wins = all(plain.bic < min(each.differs.bic, each.fluctuates.bic) for each in alternatives)
    if set(outcomes) == {"no_memory"} or (plain_wins and bounds[loosest] <= _LARGEST_RULED_OUT):
        return _Decision("no_memory", loosest)
    return _Decision("inconclusive", loosest)


def _require_a_plain_scheme(data: Traces, choice: ModelChoice, recording: Recording) -> None:
    assert isinstance(choice.model, Network)
    varying = structure_of(choice.model).rates
    if varying:
        raise NoVerdictError(
            f"a verdict tries the fluctuating rates itself, so give {min(varying)!r} a constant value; to test a model "
            "of your own, use rf.compare"
        )
    if not data.frame and choice.levels is not None:
        raise NoVerdictError(
            "bursts are too short to show the order of their dwells, so they get no verdict; compare schemes with "
            "rf.compare, or fit long recordings of photons with observe="
        )
    if not data.frame and recording.dead_time:
        raise NoVerdictError("a verdict on photons cannot allow for a dead time; rf.fit and rf.compare can")
    try:
        problem = pose(data, replace(choice, allow_for="blur"), recording)
    except NotPassiveError:
        raise NoVerdictError(
            "each photon here is a step of the scheme, so the times between photons are the dwells: pass those to "
            "rf.verdict, with no network. For raw traces, write photons as in ('A -> A + photon', 'brightness')."
        ) from None
    assert isinstance(problem, OwnScheme)
    if not _switching_rates(problem, problem.given_values):
        raise NoVerdictError("a verdict needs a free, named rate at which the molecule goes from one level to another")


def _switching_rates(problem: OwnScheme, values: dict[str, float]) -> dict[str, int]:
    """Return the free rates that lead out of a level, each with the level that it empties most."""
    observation = problem.observation
    assert isinstance(observation, FrameObservation)
    model = Candidate(values, 1)
    matrices = observation.matrices(model)
    level = observation.level_of_each_state(model)[matrices.state]
    typical = matrices.typical(observation.duration)
    found = {}
    for name in problem.scheme.parameters:
        if name in problem.free:
            doubled = observation.matrices(Candidate(values | {name: 2 * values[name]}, 1))
            added = np.where(level[:, None] != level, doubled.generator() - matrices.generator(), 0).sum(axis=1)
            if np.any(added > 0):
                found[name] = int(np.bincount(level, (typical + 1e-12) * added).argmax())
    return found


def _suspects(plain: Maximum, by_level: list[Evidence]) -> list[tuple[str, int]]:
    """Return the rates to try, with their levels. Those whose dwells look least independent come first."""
    assert isinstance(plain.problem, OwnScheme)
    rates = _switching_rates(plain.problem, plain.estimate.params)

    def suspicion(rate: str) -> tuple[bool, float, float]:
        evidence = by_level[rates[rate]]
        return evidence.outcome != "memory", min(evidence.p.values(), default=1), -plain.estimate.params[rate]

    return [(rate, rates[rate]) for rate in sorted(rates, key=suspicion)[:_MOST_RATES_TRIED]]


def _models_of(plain: Maximum, rate: str, n_starts: int) -> dict[str, list[Rate]]:
    """Return the starts of the static and of the fluctuating model of a rate, by the models' names."""
    from scipy import stats

    assert isinstance(plain.problem, OwnScheme) and isinstance(plain.problem.observation, FrameObservation)
    observation = plain.problem.observation
    model = Candidate(plain.estimate.params, 1)
    traffic = Traffic.of(observation.matrices(model), observation.level_of_each_state(model), observation.duration)
    value = plain.estimate.params[rate]
    conformers: list[Rate] = []
    for cycles in _GUESSED_CYCLES[:n_starts]:
        switching = max(traffic.switches.sum() / (2 * cycles), 1 / observation.duration)
        conformers.append(Conformers(value * np.array(_GUESSED_CONFORMERS), [[0, switching], [switching, 0]]))
    return {
        f"{rate} differs between molecules": [Static(stats.lognorm(_GUESSED_SPREAD, scale=value))],
        f"{rate} fluctuates": conformers,
    }


def _fit_with(
    data: Traces, choice: ModelChoice, recording: Recording, plain: Maximum, rate: str, model: Rate
) -> Maximum:
    fitted = plain.problem.model(plain.estimate.params)
    assert isinstance(fitted, Network)
    problem = pose(data, replace(choice, model=fitted.with_parameters(**{rate: model})), recording)
    return maximum_likelihood.maximum_near(problem, plain)
