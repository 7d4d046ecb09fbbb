"""Reaction networks, as users build, change and print them."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self

from rfssa_core._base import checks, tabulation
from rfssa_core._numerics.intervals import Interval

from . import algebra, expressions, operations
from .algebra import call, product
from .arguments import Value
from .events import Assigned, Event
from .expressions import Name, Node, Time
from .rates.per_molecule import PerMolecule
from .rates.time_varying import TimeVarying
from .reactions import parse_equation, write_equation
from .structure import Channel, Structure


class Network(Structure):
    """Reactions, their rates, and the counts at time zero.

    ``reactions`` holds pairs (equation, rate). A rate that is a number, a model of c, or the bare name of a
    parameter is multiplied by h, the number of reactant combinations: x(x − 1)/2 for ``2 X``. Any other string
    is the whole propensity.

    Species not named in ``initial`` start at 0. The counts of ``buffered`` species never change. A parameter
    used by several reactions is one shared process. A parameter that is a string is a formula, which is recorded
    if it varies; an initial count may be a formula of fixed parameters. ``events`` holds ``Event`` objects.

    A buffered species that no mass-action reaction takes is an *input*, and may have any real value. ``notes`` are
    remarks on named reactions, which are printed beside them.
    """

    def __init__(
        self,
        reactions: Iterable[tuple[str, Value]],
        initial: Mapping[str, float | str] | None = None,
        parameters: Mapping[str, Value] | None = None,
        buffered: Iterable[str] = (),
        events: Iterable[Event] = (),
        *,
        notes: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(reactions, initial, parameters, buffered, events, notes)
        ignored = [
            f"the propensity of {channel.label!r} ignores its reactant {name}"
            for channel in self._channels
            if channel.constant is None
            for name in sorted(channel.equation.reactants.keys() - expressions.names(channel.propensity))
            if name not in self.buffered
        ]
        if ignored:
            advice = "An expression is the whole propensity: for mass action, multiply it by the reactants"
            warnings.warn(f"{'; '.join(ignored[:5])}. {advice}", stacklevel=2)

    @classmethod
    def _build(cls, arguments: dict[str, Any]) -> Self:
        """A copy does not warn again."""
        if cls is not Network:
            return cls(**arguments)
        self = cls.__new__(cls)
        Structure.__init__(
            self, **dict.fromkeys(["initial", "parameters", "notes"]) | {"buffered": (), "events": ()} | arguments
        )
        return self

    def __str__(self) -> str:
        return tabulation.as_text(self._tables())

    def _repr_html_(self) -> str:
        return tabulation.as_html(self._tables())

    def with_parameters(self, /, **values: Value) -> Network:
        """A copy in which the named parameters have new values or models. A buffered input becomes a parameter."""
        new = Network._arguments(self) | {"parameters": self._updated(values)}
        if moved := self._inputs & values.keys():
            new["reactions"] = [(_without(text, moved), rate) for text, rate in self.reactions]
            new["initial"] = {name: x for name, x in new["initial"].items() if name not in moved}
            new["buffered"] = [name for name in self.buffered if name not in moved]
        return Network._build(new)

    def with_initial(self, /, **counts: float | str) -> Network:
        """A copy in which the named species, buffered or not, start from other counts."""
        for name in counts:
            if name not in self.initial:
                hint = "It is a parameter: use with_parameters." if name in self.parameters else ""
                raise ValueError(f"unknown species {name!r}. {hint or checks.choices(name, self.species)}")
        return Network._build(Network._arguments(self) | {"initial": self._given_initial | counts})

    def with_guards(self) -> Network:
        """A copy in which a propensity is zero where its reaction lacks a molecule, or where it is negative or NaN.

        That changes the model only in states in which it would otherwise stop with a ``SimulationError``.
        """
        pairs = zip(self.reactions, self._channels, strict=True)
        reactions = [(text, rate if c.constant is not None else self._guarded(rate, c)) for (text, rate), c in pairs]
        return Network._build(Network._arguments(self) | {"reactions": reactions})

    def _guarded(self, rate: Any, channel: Channel) -> str:
        def bounds(leaf: Name | Time) -> Interval:
            return self._range(leaf.name, 0.0) if isinstance(leaf, Name) else (0.0, math.inf)

        def never_negative(node: Node) -> bool:
            may_hide_nan = isinstance(node, Name) and node.name in self._formulas and not is_rate(node)
            return not may_hide_nan and operations.enclose(self._resolved(node), bounds)[0] >= 0

        def is_rate(node: Node) -> bool:
            """One that reads no count, and cannot be NaN."""
            tree = self._resolved(node)
            value = operations.evaluate(tree, lambda x: self._number(x.name) if x in numbers else 1.0)
            return not expressions.names(tree) & self.initial.keys() and not math.isnan(value)

        numbers = {Name(name) for name, x in self.parameters.items() if isinstance(x, float)}
        law = expressions.parse(rate)
        if rate in self.parameters:  # mass action, with a constant of unknown sign
            ways = (f"({x} - {i}) / {i + 1}" for x, n in channel.equation.reactants.items() for i in range(n))
            law = product(law, *map(expressions.parse, itertools.islice(ways, expressions.MOST_TERMS)))  # or is refused
        law = algebra.clipped(law, never_negative, is_rate)
        enough = [call("less_equal", float(-n), Name(x)) for x, n in channel.changes.items() if n < 0]
        text = expressions.unparse(call("where", product(*enough), law, 0.0) if enough else law, "time()")
        return f"({text})" if text.isidentifier() else text

    def _updated(self, values: Mapping[str, Value]) -> dict[str, Value]:
        for name in values:
            if name not in self.parameters and name not in self._inputs:
                hint = "It is a species: use with_initial." if name in self.initial else ""
                raise ValueError(f"unknown parameter {name!r}. {hint or checks.choices(name, self.parameters)}")
        return {**self.parameters, **values}

    def _arguments(self) -> dict[str, Any]:
        return {
            "reactions": list(self.reactions),
            "initial": dict(self._given_initial),
            "parameters": dict(self.parameters),
            "buffered": list(self.buffered),
            "events": list(self.events),
        } | ({"notes": dict(self.notes)} if self.notes else {})

    def _owner(self, name: str) -> tuple[str, str] | None:
        rate = self._rates[name]
        if isinstance(rate, PerMolecule):
            return name, f"per molecule: each of {', '.join(rate.species)} has its own"
        return None if isinstance(rate, Assigned | TimeVarying) else (name, "shared by all molecules")

    def _tables(self) -> list[tabulation.Table]:
        def propensity(channel: Channel, rate: Value) -> str:
            if isinstance(rate, str) and rate not in self.parameters:
                return rate
            ways = [x if n == 1 else f"C({x}, {n})" for x, n in channel.equation.reactants.items()]
            return " * ".join([tabulation.brief(rate), *ways])

        reactions = [(c.label, propensity(c, r)) for c, (_, r) in zip(self._channels, self.reactions, strict=True)]
        notes = [(c.label, self.notes[c.name]) for c in self._channels if c.name in self.notes]
        held = set(self.buffered)
        species = [(name, tabulation.brief(x) + " (buffered)" * (name in held)) for name, x in self.initial.items()]
        return [
            [("reaction", "propensity"), *reactions],
            [("reaction", "note"), *notes],
            [("species", "initial count"), *species],
            [("parameter", "value"), *((name, tabulation.brief(value)) for name, value in self.parameters.items())],
            [("fluctuating rate", "belongs to"), *filter(None, map(self._owner, self._rates))],
            [("event", "effect"), *((t.label, t.event._effect()) for t in self._triggers)],
        ]


def _without(text: str, species: frozenset[str]) -> str:
    equation = parse_equation(text)
    sides = ({x: n for x, n in side.items() if x not in species} for side in (equation.reactants, equation.products))
    return write_equation(text.rpartition(":")[0], *sides)
