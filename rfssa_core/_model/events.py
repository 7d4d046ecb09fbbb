"""Events: sudden changes to counts or parameters, at a time or on a condition."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments, Immutable
from rfssa_core._numerics.intervals import Interval

from .expressions import Node
from .rates.base import Rate
from .rates.code import Code


class Event(Immutable):
    """A sudden change to counts or parameters, at a time or whenever a condition turns true.

    Events that fall together fire in the order of the network's list. The last two arguments, which come from SBML,
    matter only then.

    Parameters
    ----------
    when : float or str
        A time, in the network's unit of time, or a condition such as ``"X > 30 and not Y > 2"``. Text that compares
        nothing and reads only fixed parameters, such as ``"T / 2"``, is a time.
    assign : dict
        New values for species and constant parameters, by name. Each is a number or an expression, and all are
        assigned at once. A count must come out whole. An expression may draw ``binomial(n, p)``, ``poisson(mean)`` or
        ``geometric(mean)``, which counts from 0. Every call is an independent draw.
    every : float or str, optional
        The event repeats at this interval from the time `when` on. It may be a formula of fixed parameters.
    name : str, optional
        The event's name in results and messages.
    at_start : bool, default True
        Whether a condition that already holds at t = 0 fires there.
    persistent : bool, default True
        Whether the event still fires if an earlier one at the same moment has undone its condition.
    values_at_trigger : bool, default True
        Whether its values are computed before any event of that moment fires, and not just before it does.

    Examples
    --------
    Production stops at t = 25, and the molecules are halved whenever they pass 30:

    >>> events = [rf.Event(25, {"k": 0}), rf.Event("X > 30", {"X": "floor(X / 2)"})]
    >>> network = rf.Network([("-> X", "k")], parameters={"k": 5}, events=events)

    A cell divides every 20 minutes, and each molecule goes to either daughter:

    >>> division = rf.Event(20, {"X": "binomial(X, 0.5)"}, every=20)
    """

    when: float | str
    assign: Mapping[str, float | str]
    every: float | str | None
    name: str | None
    at_start: bool
    persistent: bool
    values_at_trigger: bool

    def __init__(
        self,
        when: float | str,
        assign: Mapping[str, float | str],
        *,
        every: float | str | None = None,
        name: str | None = None,
        at_start: bool = True,
        persistent: bool = True,
        values_at_trigger: bool = True,
    ) -> None:
        if not isinstance(assign, Mapping):
            raise ValueError(f"assign must be a dict from names to new values, got {assign!r}")
        values = {}
        for target, value in assign.items():
            values[target] = value if isinstance(value, str) else checks.finite(f"the value for {target!r}", value)
        self._set(
            when=when if isinstance(when, str) else checks.non_negative("an event's time", when),
            assign=MappingProxyType(values),
            every=every if every is None or isinstance(every, str) else checks.positive("every", every),
            name=None if name is None else str(name),
            at_start=bool(at_start),
            persistent=bool(persistent),
            values_at_trigger=bool(values_at_trigger),
        )

    def _arguments(self) -> Arguments:
        arguments = vars(self) | {"assign": dict(self.assign)}
        if self.every is None:
            del arguments["every"]
        return arguments


@dataclass(frozen=True)
class Trigger:
    """An event with its condition and its values resolved into trees, as the engine reads it."""

    label: str
    when: Node
    assign: dict[str, Node]
    event: Event
    every: float = 0.0  # If this is not zero, ``when`` is t ≥ the first time.

    @property
    def trees(self) -> list[Node]:
        return [self.when, *self.assign.values()]


class Assigned(Rate):
    """A parameter that events change. It is state, and is recorded, as a fluctuating rate is."""

    initial: float

    def __init__(self, initial: float) -> None:
        self._set(initial=initial)

    def _range(self, after: float) -> Interval:
        return -math.inf, math.inf

    def _code(self, linear: bool, t_end: float) -> Code:
        return Code(start="$c = $initial", constants={"initial": self.initial})
