"""Say in words why a loop stopped."""

import math
from typing import Any

import numpy as np

from rfssa_core._base.checks import Floats
from rfssa_core._engine import protocol as code
from rfssa_core._engine.plan import Plan

_GUARDS = "To let the reaction rest in such states, simulate network.with_guards()."
_DIVIDES = (
    "If it divides by a count that has reached zero, use a larger system (largest_count=, if it was read from a file), "
    "or max(X, 1) in place of that X."
)


class SimulationError(ValueError):
    """A run reached a state in which the model makes no sense, or cannot go on."""


def explain(status: int, plan: Plan, cursor: Any, state: Floats, seed: object, cause: BaseException | None) -> str:
    channels, culprit = plan.network._channels, int(cursor.culprit)
    when = f"at t = {cursor.t + cursor.tau:.6g} (run {cursor.run}, seed {seed})"
    if status >= code.BAD_ASSIGNMENT:
        return _explain_event(status, plan, culprit, state, when)
    if status == code.BAD_RATE:
        rate = plan.rates[culprit]
        users = ", ".join(repr(c.label) for c, r in zip(channels, plan.reactions, strict=True) if culprit in r.rates)
        return f"rate {rate.name!r} of reaction {users} {when}: {rate.code.complaint}{f': {cause!r}' if cause else ''}"
    if status == code.NEGATIVE_COUNT:
        short = next(i for i, change in plan.reactions[culprit].changes.items() if state[i] + change < 0)
        name = plan.network._counted[short]
        return (
            f"reaction {channels[culprit].label!r} would make the count of {name!r} negative {when}: "
            f"its propensity is positive although {name} = {state[short]:.0f}. {_GUARDS}"
        )
    values = state[plan.suspects]
    culprit = int(np.argmax(np.where((values >= 0) & (values < math.inf), values, math.inf)))
    label, value = channels[culprit].label, values[culprit]
    if status == code.NO_BOUND:
        return (
            f"the propensity of reaction {label!r} is infinite, NaN or without bound {when}. If it is not linear "
            "in a fluctuating rate, it must be finite for every value that the rate's next step can reach: "
            "use a law with bounded support, or QuasiStatic."
        )
    kind = "NaN" if math.isnan(value) else f"negative ({value:.3g})" if value < 0 else "infinite"
    what = "a term in the propensity" if plan.reactions[culprit].slopes else "the propensity"
    remedy = _GUARDS
    if value < 0 and (name := channels[culprit].name):
        remedy += f" If it was read from a net rate, pass split={{{name!r}: True}} to the reader to run it both ways."
    elif value == math.inf:
        remedy = _DIVIDES
    elif math.isnan(value) and (missing := plan.network._not_numbers()):
        remedy = f"If it reads {missing[0]!r}, which is NaN, give that a value with network.with_parameters. {remedy}"
    return f"{what} of reaction {label!r} is {kind} {when}. {remedy}"


def _explain_event(status: int, plan: Plan, culprit: int, state: Floats, when: str) -> str:
    if culprit < 0:
        return f"cannot tell when the events' conditions on t turn, {when}; write each with a single t"
    event = plan.events[culprit]
    label = event.trigger.label if event.trigger.event.name is None else f"event {event.trigger.label!r}"
    label = "the first passage" if event.trigger is plan.goal else label
    if status == code.BAD_TRIGGER:
        return f"the condition of {label} is NaN {when}; to count that as false, wrap it in positive(...)"
    if status == code.ENDLESS_EVENTS:
        return f"{label} and others trigger each other without end {when}"
    assigned = ", ".join(f"{name} = {x:g}" for name, x in zip(event.trigger.assign, state[event.values], strict=True))
    rule = "counts must be whole and not negative, and values finite; positive(floor(...)) makes them so"
    return f"{label} assigns {assigned} {when}, but {rule}"
