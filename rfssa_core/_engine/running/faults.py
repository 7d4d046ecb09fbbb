"""Say in words why a loop stopped."""

import math
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._engine import protocol
from rfssa_core._engine.plan import Plan
from rfssa_core._model import expressions, syntax, timing
from rfssa_core._model.reactions import Channel

_GUARDS = "To set its propensity to zero in such states, simulate network.with_guards()."
_DIVIDES = (
    "If it divides by a count that has reached zero, use a larger system (largest_count=, if it was read from a file), "
    "or max(X, 1) in place of that X."
)

# A reaction whose rate constant times the time is below this is too slow to tie with another, even at large counts.
_CLEARLY_SLOW = 1e7


class SimulationError(ValueError):
    """A run reached a state in which the model makes no sense, or cannot go on.

    The message names the reaction or event, the time, the run and the seed.

    Examples
    --------
    >>> try:
    ...     rf.simulate(rf.Network([("-> X", "1 - 2 * X")]), times=[100], seed=1)
    ... except rf.SimulationError as error:
    ...     print(error)
    the propensity of reaction '-> X' is negative (-1) at t = ...
    """


class Fault(NamedTuple):
    """What a loop has left behind."""

    status: int
    culprit: int
    state: Floats
    when: str  # This names the time, the run and the seed.
    cause: BaseException | None  # A user's function raised this.


def explain(plan: Plan, fault: Fault) -> str:
    if fault.status >= protocol.BAD_ASSIGNMENT:
        return _explain_event(plan, fault)
    if fault.status == protocol.BAD_RATE:
        return _explain_rate(plan, fault)
    if fault.status == protocol.NEGATIVE_COUNT:
        return _explain_count(plan, fault)
    return _explain_propensity(plan, fault)


def explain_unresolved_race(plan: Plan, now: float) -> str | None:
    """Say what is wrong if a diffusing rate's waits are too short for the clock, or return None if nothing is.

    Such waits tie with those of other fast reactions, and the wrong one may then win. That matters only if one of
    the two takes a molecule that the other reads.
    """
    structure = plan.structure
    diffusing = {rate.name for rate in plan.rates if (rate.code.per_molecule or rate.code).has_clock}

    def is_slow(channel: Channel) -> bool:
        if channel.constant is None or structure.varies(channel.constant):
            return False
        return structure.at_start(channel.constant) * now < _CLEARLY_SLOW

    def takes_from(one: Channel, other: Channel) -> bool:
        return any(one.changes.get(name, 0) < 0 for name in expressions.names(other.propensity))

    for channel in structure.channels:
        if not expressions.names(channel.propensity) & diffusing:
            continue
        for other in structure.channels:
            competes = takes_from(channel, other) or takes_from(other, channel)
            if other is not channel and competes and not is_slow(other):
                return (
                    f"at t = {now:.6g}, a reaction with a diffusing rate is so fast that the clock cannot resolve its "
                    f"waits, so the race between {channel.label!r} and {other.label!r} cannot be decided fairly. Slow "
                    "both by the same factor, which keeps their odds, or use RandomJumps in place of the diffusion."
                )
    return None


def _explain_rate(plan: Plan, fault: Fault) -> str:
    rate = plan.rates[fault.culprit]
    users = []
    for channel, reaction in zip(plan.structure.channels, plan.reactions, strict=True):
        if fault.culprit in reaction.rates:
            users.append(repr(channel.label))
    message = f"rate {rate.name!r} of reaction {', '.join(users)} {fault.when}: {rate.code.user.complaint}"
    return f"{message}: {fault.cause!r}" if fault.cause else message


def _explain_count(plan: Plan, fault: Fault) -> str:
    changes = plan.reactions[fault.culprit].changes
    place = next(place for place, change in changes.items() if fault.state[place] + change < 0)
    name = plan.structure.counted[place]
    label = plan.structure.channels[fault.culprit].label
    return (
        f"reaction {label!r} would make the count of {name!r} negative {fault.when}: "
        f"its propensity is positive although {name} = {fault.state[place]:.0f}. {_GUARDS}"
    )


def _explain_propensity(plan: Plan, fault: Fault) -> str:
    # The first invalid value is at fault. If all are valid, their sum overflowed, and the largest is named.
    values = fault.state[plan.evidence]
    j = int(np.argmax(np.where((values >= 0) & (values < math.inf), values, math.inf)))
    channel = plan.structure.channels[j]
    value = values[j]
    if fault.status == protocol.NO_BOUND:
        return (
            f"the propensity of reaction {channel.label!r} is infinite, NaN or without bound {fault.when}. If it is "
            "not linear in a fluctuating rate, it must be finite for every value that the rate's next step can reach: "
            "use a distribution with bounded support, or QuasiStatic."
        )
    remedy = _GUARDS
    if math.isnan(value):
        problem = "NaN"
        missing = plan.structure.nan_parameters()
        if missing:
            remedy = (
                f"If it reads {missing[0]!r}, which is NaN, give that a value with network.with_parameters. {remedy}"
            )
    elif value < 0:
        problem = f"negative ({value:.3g})"
        if channel.name:
            remedy += (
                f" If it was read from a net rate, pass split={{{channel.name!r}: True}} to the reader to run it both "
                "ways."
            )
    else:
        problem = "infinite"
        if value == math.inf:
            remedy = _DIVIDES
    what = "a term in the propensity" if plan.reactions[j].slopes else "the propensity"
    return f"{what} of reaction {channel.label!r} is {problem} {fault.when}. {remedy}"


def _explain_event(plan: Plan, fault: Fault) -> str:
    if fault.culprit < 0:
        return f"cannot tell when the events' conditions on t turn, {fault.when}; write each with a single t"
    event = plan.events[fault.culprit]
    trigger = event.trigger
    if trigger is plan.goal:
        label = "the first passage"
    elif trigger.event.name is None:
        label = trigger.label
    else:
        label = f"event {trigger.label!r}"
    if fault.status == protocol.BAD_TRIGGER:
        return f"the condition of {label} is NaN {fault.when}; to count that as false, wrap it in positive(...)"
    if fault.status == protocol.ENDLESS_EVENTS:
        return f"{label} and others trigger each other without end {fault.when}"
    values = zip(trigger.assign, fault.state[event.values], strict=True)
    assigned = ", ".join(f"{name} = {value:g}" for name, value in values)
    rule = "counts must be whole and not negative, and values finite; positive(floor(...)) makes them so"
    if any(part.operation in syntax.DRAWS for tree in trigger.assign.values() for part in timing.subtrees(tree)):
        rule += ". A draw is NaN if its mean is negative, its trials are not whole, or its chance is not from 0 to 1"
    return f"{label} assigns {assigned} {fault.when}, but {rule}"
