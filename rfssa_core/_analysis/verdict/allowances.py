"""Which flaws a recording has. The fit starts with every allowance, and drops each that the data do not need."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rfssa_core._analysis.fitting import maximum_likelihood
from rfssa_core._analysis.fitting.maximum_likelihood import Maximum
from rfssa_core._analysis.fitting.own_scheme import OwnScheme
from rfssa_core._analysis.fitting.requests import ModelChoice, Recording, allowances, pose
from rfssa_core._analysis.progress import announce
from rfssa_core._analysis.traces import Traces

from .order import SIGNIFICANCE

# A gain and an offset can each stand in for the other. A gain is the commoner flaw, so the offset is the first to go.
_ORDER_OF_DROPPING = ("blur", "offset", "gain", "bleaching")


def fit_with_allowances(data: Traces, choice: ModelChoice, recording: Recording, finds_start: bool) -> Maximum:
    """Return the fit with the allowances that the user chose, or else with those that the record needs.

    Counts and photons always keep "blur". It changes nothing in their model, and gives all their fits one likelihood.
    With ``finds_start``, the traces start from fitted shares unless the stationary ones do as well.
    """
    is_signal = choice.levels is not None
    doubtful = [] if choice.allow_for is not None else _possible(data, choice, recording)
    certain = allowances(choice.allow_for) + ([] if is_signal else ["blur"])
    choice = replace(choice, allow_for=certain + doubtful, start="free" if finds_start else choice.start)
    best = maximum_likelihood.maximum(pose(data, choice, recording))

    simplifications: list[Callable[[ModelChoice], ModelChoice]] = [partial(_without, name) for name in doubtful]
    if finds_start:
        simplifications.insert(0, partial(replace, start="stationary"))
    for simplify in simplifications:
        try:
            problem = pose(data, simplify(choice), recording)
            simpler = maximum_likelihood.maximum_near(problem, best)
        except ValueError:  # A scheme with a dead end has no stationary record.
            continue
        if not _is_needed(best, simpler):
            best = simpler
            choice = simplify(choice)
    return maximum_likelihood.polished(best)


def _without(name: str, choice: ModelChoice) -> ModelChoice:
    announce(f"asking whether to allow for {name}")
    return replace(choice, allow_for=[other for other in allowances(choice.allow_for) if other != name])


def _possible(data: Traces, choice: ModelChoice, recording: Recording) -> list[str]:
    """Return the allowances that a record of this kind may need, in the order in which to try without them."""
    impossible = set()
    if len(data.traces) == 1:
        impossible |= {"gain", "offset"}
    if choice.levels is None:
        impossible.add("blur")
        if not _has_background(data, choice, recording):
            impossible.add("offset")
    return [name for name in _ORDER_OF_DROPPING if name not in impossible]


def _is_needed(fuller: Maximum, simpler: Maximum) -> bool:
    """Apply the likelihood-ratio test. It keeps more than BIC would, since a flaw left out does more harm."""
    from scipy.special import chdtri

    freedom = len(fuller.problem.free) - len(simpler.problem.free)
    gain = simpler.search.value - fuller.search.value
    return not gain <= (chdtri(freedom, SIGNIFICANCE) / 2 if freedom else 0)


def _has_background(data: Traces, choice: ModelChoice, recording: Recording) -> bool:
    problem = pose(data, replace(choice, allow_for="blur"), recording)
    assert isinstance(problem, OwnScheme)
    return bool(problem.scheme.background({}).any())
