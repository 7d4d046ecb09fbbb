"""The arguments of a Network, checked."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from rfssa_core._base import checks

from . import expressions
from .events import Event
from .rates.base import Rate, rate_names
from .rates.constant import Constant

# A rate or a parameter is a number, a model of c, or an expression.
Value = float | Constant | Rate | str


def value(what: str, given: object) -> Value:
    """Check one rate or parameter."""
    if isinstance(given, Rate) and rate_names(given):
        names = rate_names(given)
        raise ValueError(f"{what} holds the named rates {', '.join(names)}; choose one, as in conformers[{names[0]!r}]")
    if isinstance(given, Rate | Constant | str):
        return given
    if hasattr(given, "support"):
        raise ValueError(
            f"{what} is a distribution alone; say how the rate changes in time, as in rf.RandomJumps(w, "
            "jump_rate=...) or, for a gamma "
            "distribution, rf.GammaDiffusion(a, b, relaxation_rate=...); for one that is drawn once and kept, "
            "rf.Static(w)"
        )
    if callable(given):
        raise ValueError(
            f"{what} must be a number or a model of a rate; for a function of time use rf.TimeVarying(...)"
        )
    return checks.finite(what, given)


def reaction_list(reactions: object) -> tuple[tuple[str, Value], ...]:
    """Check the pairs of an equation and its rate."""
    if isinstance(reactions, str | Mapping) or not isinstance(reactions, Iterable):
        raise ValueError(f"reactions must be a list of (equation, rate) pairs, got {reactions!r}")
    checked = []
    for pair in reactions:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[0], str):
            raise ValueError(f"each reaction must be a pair (equation, rate), such as ('X ->', 0.1); got {pair!r}")
        equation, rate = pair
        if isinstance(rate, str):
            rate = rate.strip()
        checked.append((equation.strip(), value(f"the rate of {equation!r}", rate)))
    if not checked:
        raise ValueError("a network needs at least one reaction")
    return tuple(checked)


def event_list(events: Any) -> tuple[Event, ...]:
    """Check the events. A single one may stand without a list."""
    is_list = isinstance(events, Iterable) and not isinstance(events, str)
    given = tuple(events) if is_list else (events,)
    if not all(isinstance(event, Event) for event in given):
        raise ValueError(f"events must be a list of rf.Event, got {events!r}")
    return given


def named(what: str, mapping: object) -> Mapping[str, object]:
    """Check that the keys of a mapping are names. None stands for an empty one."""
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{what} must be a dict from names to values, got {mapping!r}")
    for name in mapping:
        if not isinstance(name, str) or not re.fullmatch(expressions.NAME, name):
            raise ValueError(f"{what}: {name!r} is not a name (letters, digits and _, with no digit first)")
    return mapping
