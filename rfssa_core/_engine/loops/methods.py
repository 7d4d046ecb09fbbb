"""Choose the loop. The choice depends on the network and the number of runs alone, so that a seed replays."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from rfssa_core._base import checks
from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import slots_in
from rfssa_core._model.expressions import Node, size
from rfssa_core._model.rates.code import Code

from . import direct, lanes, next_reaction, rejection, single_molecules
from .writer import Loop, Writer

Derived = TypeVar("Derived")

_REFUSALS = {"next_reaction": next_reaction.refusal, "rejection": rejection.refusal}
_METHODS = ("auto", "direct", *_REFUSALS)

_FEWEST_FOR_LANES = 16  # With fewer runs, most lanes would be idle.

# The direct method writes out every reaction and every rate. Beyond these sizes it compiles too slowly.
_MOST_REACTIONS_FOR_DIRECT = 60
_MOST_TERMS_FOR_DIRECT = 3000
# If it must be used all the same, a warning comes at these.
_SLOW_REACTIONS = 300
_SLOW_TERMS = 6000

# The next-reaction method is the faster one if a firing changes at most this many propensities, on average.
_MOST_CHANGED = 10
# It is faster too if the rate laws of more than _LONG_LAW terms have over _MOST_BOUNDED terms in all, because long
# laws are slow to bound.
_LONG_LAW = 25
_MOST_BOUNDED = 300
# But it writes out each function of time, so it takes only so many.
_MOST_TIME_FUNCTIONS = 7


def resolve(plan: Plan, method: str) -> str:
    """Return the method to use, given the user's choice."""
    if method not in _METHODS:
        raise ValueError(f"unknown method {method!r}. {checks.choices(method, _METHODS)}")
    if method in _REFUSALS:
        refusal = _REFUSALS[method](plan)
        if refusal:
            raise ValueError(refusal)
    if method == "auto":
        method = _automatic(plan)
    if method == "direct" and (len(plan.reactions) > _SLOW_REACTIONS or _count_terms(plan) > _SLOW_TERMS):
        warnings.warn(_slow_to_compile(plan), stacklevel=5)
    return method


def takes_lanes(plan: Plan, method: str, runs: int) -> bool:
    if method != "direct" or runs < _FEWEST_FOR_LANES:
        return False
    return _remembered(plan, "suits lanes", lambda: lanes.suits(plan))


def write(plan: Plan, method: str, runs: int = 1, cases: bool = False) -> Loop:
    """Return the loop. With ``cases``, which needs lanes, the runs may differ in their constants."""
    on_lanes = takes_lanes(plan, method, runs)
    return _remembered(plan, (method, on_lanes, cases), lambda: _writer(plan, method, on_lanes, cases).write())


def _writer(plan: Plan, method: str, on_lanes: bool, cases: bool) -> Writer:
    if on_lanes:
        return lanes.LanesWriter(plan, cases)
    if method == "next_reaction":
        return next_reaction.NextReactionWriter(plan)
    if method == "rejection":
        return rejection.RejectionWriter(plan)
    if plan.forms:
        return single_molecules.SingleMoleculeWriter(plan)
    return direct.DirectWriter(plan)


def _remembered(plan: Plan, key: Hashable, compute: Callable[[], Derived]) -> Derived:
    if key not in plan.derived:
        plan.derived[key] = compute()
    return cast(Derived, plan.derived[key])


def _automatic(plan: Plan) -> str:
    if _suits_direct(plan) or rejection.refusal(plan):
        return "direct"
    time_functions = sum(not rate.code.is_random for rate in plan.rates)
    if time_functions > _MOST_TIME_FUNCTIONS or next_reaction.refusal(plan):
        return "rejection"
    if _remembered(plan, "suits next reaction", lambda: _suits_next_reaction(plan)):
        return "next_reaction"
    return "rejection"


def _suits_direct(plan: Plan) -> bool:
    code_for_rates = sum(_cost_in_reactions(rate.code) for rate in plan.rates)
    is_small = max(len(plan.reactions), code_for_rates) <= _MOST_REACTIONS_FOR_DIRECT
    return is_small and _count_terms(plan) <= _MOST_TERMS_FOR_DIRECT


def _cost_in_reactions(code: Code) -> float:
    """Return how many reactions take as long to compile as this rate, in the direct method."""
    if code.has_clock:
        return 10
    if code.moves:
        return 8
    if code.jump or code.after_firing:
        return 3
    return 0.5


def _suits_next_reaction(plan: Plan) -> bool:
    laws = _rate_laws(plan)
    readers = Counter(place for law in laws for place in slots_in(law, "state"))
    changed = sum(readers[place] for reaction in plan.reactions for place in reaction.changes)
    terms_in_long_laws = sum(size(law) for law in laws if size(law) > _LONG_LAW)
    return changed <= _MOST_CHANGED * len(plan.reactions) or terms_in_long_laws > _MOST_BOUNDED


def _rate_laws(plan: Plan) -> list[Node]:
    laws = []
    for reaction in plan.reactions:
        if reaction.base is not None:
            laws.append(reaction.base)
        laws.extend(reaction.slopes.values())
    return laws


def _count_terms(plan: Plan) -> int:
    return sum(map(size, _rate_laws(plan)))


def _slow_to_compile(plan: Plan) -> str:
    message = (
        f"the direct method may take minutes to compile {len(plan.reactions):,} reactions, whose rate laws have "
        f"{_count_terms(plan):,} terms."
    )
    refusal = rejection.refusal(plan)
    return f"{message} It is used since {refusal}." if refusal else message
