"""Choose the loop. The choice depends on the network and the number of runs alone, so that a seed replays."""

import warnings
from collections import Counter

from rfssa_core._base import checks
from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import slots_in
from rfssa_core._model.algebra import size
from rfssa_core._model.expressions import Node
from rfssa_core._model.rates.base import Code

from . import carriers, direct, lanes, next_reaction, rejection
from .writer import Loop

_REFUSALS = {"next_reaction": next_reaction.refusal, "rejection": rejection.refusal}
_METHODS = ("auto", "direct", *_REFUSALS)
_FEWEST_FOR_LANES = 16  # runs
_MOST_FOR_DIRECT = 60  # reactions, or as much code for its rates
_LONGEST_FOR_DIRECT = 3000  # terms in all laws
_MOST_FOR_NEXT_REACTION = 10  # propensities that a firing changes, on average
_MOST_BOUNDED = 300  # terms of long laws, with the rejection method
_SLOW_TO_COMPILE = 300  # reactions, with the direct method


def _bulk(code: Code) -> float:
    """The direct method writes out each rate. That takes as long to compile as this many reactions."""
    return 10 if code.clock else 8 if code.move else 3 if code.ring or code.fired else 0.5


def _laws(plan: Plan) -> list[Node]:
    return [tree for each in plan.reactions for tree in (each.pool, *each.slopes.values()) if tree is not None]


def _terms(plan: Plan) -> int:
    return sum(map(size, _laws(plan)))


def _suits_direct(plan: Plan) -> bool:
    bulk = max(len(plan.reactions), sum(_bulk(rate.code) for rate in plan.rates))
    return bulk <= _MOST_FOR_DIRECT and _terms(plan) <= _LONGEST_FOR_DIRECT


def _suits_next_reaction(plan: Plan) -> bool:
    """Whether a firing changes few propensities, or the laws are too long to bound quickly."""
    if "sparse" not in plan.written:
        trees = _laws(plan)
        readers = Counter(place for tree in trees for place in slots_in(tree, "state"))
        changed = sum(readers[place] for reaction in plan.reactions for place in reaction.changes)
        long = sum(n for tree in trees if (n := size(tree)) > 25)
        plan.written["sparse"] = changed <= _MOST_FOR_NEXT_REACTION * len(plan.reactions) or long > _MOST_BOUNDED
    return plan.written["sparse"]


def _automatic(plan: Plan) -> str:
    if _suits_direct(plan) or rejection.refusal(plan):
        return "direct"
    timed = sum(not rate.code.random for rate in plan.rates)  # the next-reaction method writes out each of these
    suits = _suits_next_reaction(plan) and timed < 8 and not next_reaction.refusal(plan)
    return "next_reaction" if suits else "rejection"


def resolve(plan: Plan, method: str) -> str:
    if method not in _METHODS:
        raise ValueError(f"unknown method {method!r}. {checks.choices(method, _METHODS)}")
    if method in _REFUSALS and (refusal := _REFUSALS[method](plan)):
        raise ValueError(refusal)
    method = _automatic(plan) if method == "auto" else method
    if method == "direct" and (len(plan.reactions) > _SLOW_TO_COMPILE or _terms(plan) > 2 * _LONGEST_FOR_DIRECT):
        why = f" It is used since {refusal}." if (refusal := rejection.refusal(plan)) else ""
        warnings.warn(
            f"the direct method may take minutes to compile {len(plan.reactions):,} reactions, whose laws have "
            f"{_terms(plan):,} terms.{why}",
            stacklevel=5,
        )
    return method


def takes_lanes(plan: Plan, method: str, runs: int) -> bool:
    if method != "direct" or runs < _FEWEST_FOR_LANES:
        return False
    if "lanes" not in plan.written:
        plan.written["lanes"] = lanes.suits(plan)
    return plan.written["lanes"]


def write(plan: Plan, method: str, runs: int = 1, cases: bool = False) -> Loop:
    """With ``cases``, which needs lanes, the runs may differ in their constants."""
    key = method, takes_lanes(plan, method, runs), cases
    if key not in plan.written:
        others = {"next_reaction": next_reaction.NextReactionWriter, "rejection": rejection.RejectionWriter}
        writer = others.get(method, carriers.CarrierWriter if plan.forms else direct.DirectWriter)
        plan.written[key] = (lanes.LanesWriter(plan, cases) if key[1] else writer(plan)).write()
    return plan.written[key]
