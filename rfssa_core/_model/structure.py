"""What a network means: its channels, its triggers, and the rates that they read."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from rfssa_core._base import checks
from rfssa_core._base.immutable import Immutable
from rfssa_core._numerics.intervals import Interval

from . import arguments, carriers, expressions, operations
from .arguments import Value
from .events import Assigned, Event, Trigger
from .expressions import Call, Name, Node, Time
from .formulas import resolve_name, write_out
from .rates.base import Rate
from .rates.constant import Constant
from .rates.per_molecule import PerMolecule
from .reactions import Equation, parse_equation


class _Parameters(dict[str, Value]):
    """A buffered input is found here too, though not listed, as ``with_parameters`` takes it."""

    def __init__(self, values: dict[str, Value], inputs: Callable[[], Mapping[str, float]]) -> None:
        super().__init__(values)
        self._inputs = inputs

    def __missing__(self, name: str) -> float:
        return self._inputs()[name]


@dataclass(frozen=True)
class Channel:
    """A reaction as the engine sees it."""

    label: str  # unique within the network
    equation: Equation
    changes: dict[str, int]  # without the buffered species
    propensity: Node
    constant: Node | None  # the factor of h under mass action; None where the user gave the whole propensity

    @property
    def name(self) -> str:
        """Empty if it has none."""
        return self.label.rpartition(":")[0].strip()


class Structure(Immutable):
    """A network, checked and resolved into trees, as the engine and the solver read it."""

    reactions: tuple[tuple[str, Value], ...]
    species: tuple[str, ...]
    initial: Mapping[str, Any]
    parameters: Mapping[str, Value]
    buffered: tuple[str, ...]
    events: tuple[Event, ...]
    notes: Mapping[str, str]
    _counted: tuple[str, ...]  # the species that are whole numbers
    _inputs: frozenset[str]  # the others: buffered, and read only by expressions
    _carried: dict[str, list[str]]  # the per-molecule rates of each species that has any
    _fates: dict[int, carriers.Fate]  # by reaction
    _spreads: tuple[str, ...]  # the names under which the spreads of those rates are recorded
    _budget: expressions.Budget
    _kept: dict[str, Any]  # what a later call on the same network need not work out again
    _given_initial: dict[str, float | str]
    _channels: tuple[Channel, ...]
    _triggers: tuple[Trigger, ...]
    _rates: dict[str, Rate]  # every parameter that fluctuates or is assigned, by the name under which it is recorded
    _formulas: dict[str, Node]  # written out, so that none names another

    def __init__(self, reactions: Any, initial: Any, parameters: Any, buffered: Any, events: Any, notes: Any) -> None:
        pairs, counts = arguments.pairs(reactions), arguments.named("initial", initial)
        equations = [parse_equation(text) for text, _ in pairs]
        values = {
            k: arguments.value(f"parameter {k!r}", x) for k, x in arguments.named("parameters", parameters).items()
        }
        reacting = dict.fromkeys(name for each in equations for name in (*each.reactants, *each.products))
        start: dict[str, Any] = dict.fromkeys(reacting, 0) | dict(counts)
        for name in sorted(start.keys() & values.keys()):
            raise ValueError(f"{name!r} is both a species and a parameter")
        held = tuple(dict.fromkeys([buffered] if isinstance(buffered, str) else buffered or ()))
        for name in held:
            if name not in start:
                raise ValueError(f"buffered names an unknown species {name!r}. {checks.choices(name, start)}")
        mass_action = [e for e, (_, x) in zip(equations, pairs, strict=True) if not isinstance(x, str) or x in values]
        inputs = set(held).difference(*(each.reactants for each in mass_action))
        self._set(
            reactions=pairs,
            species=tuple(start),
            initial=MappingProxyType(start),
            parameters=MappingProxyType(_Parameters(values, lambda: {name: start[name] for name in inputs})),
            buffered=held,
            events=arguments.event_list(events),
            notes=MappingProxyType({key: str(text) for key, text in arguments.named("notes", notes).items()}),
            _counted=tuple(name for name in start if name not in inputs),
            _inputs=frozenset(inputs),
            _rates={name: value for name, value in values.items() if isinstance(value, Rate)},
            _formulas=write_out(values, start),
            _budget=expressions.Budget(),
            _kept={},
        )
        assigned = {name for event in self.events for name in event.assign}
        start |= {name: self._initial_value(name, value, assigned) for name, value in counts.items()}
        self._set(_triggers=tuple(self._make_trigger(i, event) for i, event in enumerate(self.events)))
        given = {name: counts[name] if isinstance(counts.get(name), str) else x for name, x in start.items()}
        self._set(_given_initial=given, _channels=self._make_channels(equations))
        self._find_carriers()
        trees = [*(channel.propensity for channel in self._channels), *self._formulas.values()]
        trees += [tree for trigger in self._triggers for tree in trigger.trees]
        read = set(held).union(*map(expressions.names, trees), *(trigger.assign for trigger in self._triggers))
        for name in sorted(counts.keys() - reacting.keys() - read):
            raise ValueError(f"initial names {name!r}, which no reaction uses. {checks.choices(name, reacting)}")

    def _range(self, name: str, after: float) -> Interval:
        """Bounds on a species or a parameter from time ``after`` on."""
        if name in self._rates:
            return self._rates[name]._range(after)
        return (self._number(name),) * 2 if name in self._inputs or name in self.parameters else (0.0, math.inf)

    def _number(self, name: str) -> float:
        """The starting value of a species, or of a parameter that does not fluctuate."""
        return float(self.initial[name] if name in self.initial else self.parameters[name])  # type: ignore[arg-type]

    def _fixed_value(self, name: str) -> float:
        """The value of a name that this network does not record; NaN if it has no such name."""
        if name not in self.parameters:
            return math.nan
        return self._at_start(self._read(name))

    def _not_numbers(self) -> list[str]:
        """The parameters that are NaN outright. Some files write a function that SBML lacks so."""
        return [
            name for name, x in self._formulas.items() if not expressions.names(x) and math.isnan(self._at_start(x))
        ]

    def _at_start(self, tree: Node) -> float:
        """The value at t = 0 of a tree that reads no fluctuating rate."""
        return float(operations.evaluate(tree, lambda leaf: self._number(leaf.name) if isinstance(leaf, Name) else 0.0))

    def _recorded(self) -> list[str]:
        """The variables of a result."""
        return list(dict.fromkeys([*self.species, *self._rates, *self._spreads, *self._recorded_formulas()]))

    def _recorded_formulas(self) -> dict[str, Node]:
        own = {name for names in self._carried.values() for name in names}  # a formula of these has no one value
        return {name: x for name, x in self._formulas.items() if self._varies(x) and not expressions.names(x) & own}

    def _varies(self, tree: Node) -> bool:
        return any(
            leaf.name in self.initial or leaf.name in self._rates if isinstance(leaf, Name) else isinstance(leaf, Time)
            for leaf in expressions.leaves(tree)
        )

    def _initial_value(self, name: str, value: Any, assigned: set[str]) -> float:
        what = f"the initial count of species {name!r}"
        if isinstance(value, str):
            try:
                tree = self._read(value)
            except ValueError as error:
                raise ValueError(f"{what}: {error}") from None
            if self._varies(tree) or not expressions.names(tree) or expressions.names(tree) & assigned:
                raise ValueError(f"{what} must be a number, or a formula of parameters that do not vary; got {value!r}")
            value = self._at_start(tree)
        return checks.finite(what, value) if name in self._inputs else checks.count(what, value)

    def _make_trigger(self, index: int, event: Event) -> Trigger:
        label = event.name or f"event {index}"
        try:
            when = self._read(event.when) if isinstance(event.when, str) else Call("less_equal", (event.when, Time()))
            assign = {name: self._read(x) if isinstance(x, str) else x for name, x in event.assign.items()}
            for name, tree in assign.items():
                if name in self._inputs:
                    self._rates[name] = Assigned(self._number(name))
                elif name in self.initial:
                    if isinstance(tree, float):
                        checks.count(f"the count of {name!r}", tree)
                elif name not in self.parameters:
                    known = checks.choices(name, [*self.species, *self.parameters])
                    raise ValueError(f"it assigns to the unknown name {name!r}. {known}")
                elif isinstance(value := self.parameters[name], float | Constant):
                    self._rates[name] = Assigned(float(value))
                else:
                    raise ValueError(f"it assigns to {name!r}, which must then be a plain number, not {value!r}")
            trigger = Trigger(label, when, assign, event)
            for name in set().union(*map(expressions.names, trigger.trees)):
                if isinstance(self.parameters.get(name), Rate):
                    raise ValueError(f"it reads {name!r}, and events cannot read a fluctuating rate")
        except ValueError as error:
            raise ValueError(f"{label if not event.name else f'event {label!r}'}: {error}") from None
        return trigger

    def _find_carriers(self) -> None:
        own = {name: rate for name, rate in self._rates.items() if isinstance(rate, PerMolecule)}
        if len(set(map(id, own.values()))) < len(own) and own.keys() - self.parameters.keys():
            raise ValueError(
                "one PerMolecule is written as the rate of two reactions. For one c in both, name it under parameters; "
                "for two independent ones, make two"
            )
        spreads = tuple(f"{name}_sd" for name in own)
        for name in (name for name in spreads if name in self.initial or name in self.parameters):
            raise ValueError(f"the name {name!r} is needed for the spread of a per-molecule rate; rename it")
        self._set(_carried=carriers.kinds(own, self.initial, self.buffered), _fates={}, _spreads=spreads)
        for j, channel in enumerate(self._channels if own else ()):
            try:
                fate = carriers.fate(channel.equation, channel.propensity, self._carried)
            except ValueError as error:
                raise ValueError(f"reaction {channel.label!r}: {error}") from None
            if fate.before or fate.after:
                self._fates[j] = fate

    def _forms(self) -> list[str]:
        """The carrier species, kind by kind. Their molecules are numbered in this order."""
        rates = list(self._rates)
        return sorted(
            (name for name in self.species if name in self._carried), key=lambda x: rates.index(self._carried[x][0])
        )

    def _numbers_of(self, form: str) -> range:
        """The numbers that the molecules of this form's kind have at the start."""
        same = [self._carried[name] == self._carried[form] for name in self._forms()]
        counts = [self.initial[name] for name in self._forms()]
        first = sum(counts[: same.index(True)])
        return range(first, first + sum(itertools.compress(counts, same)))

    def _goal(self, condition: str) -> Trigger:
        """The event that ends a first passage. Unlike others it may read a rate, if that moves only in jumps."""
        try:
            if not isinstance(condition, str):
                raise ValueError('it must be text, such as "P >= 100"')
            tree = expressions.substitute(
                self._read(condition), lambda x: self._rates[x]._watched(x) if x in self._rates else Name(x)
            )
        except ValueError as error:
            raise ValueError(f"the condition {condition!r}: {error}") from None
        return Trigger(condition, tree, {}, Event(condition, {}))

    def _make_channels(self, equations: list[Equation]) -> tuple[Channel, ...]:
        seen: Counter[str] = Counter()
        channels, held = [], set(self.buffered)
        for index, ((text, rate), equation) in enumerate(zip(self.reactions, equations, strict=True)):
            seen[text] += 1
            try:
                constant = self._rate_constant(index, rate)
                if constant is None:
                    propensity = self._read(str(rate))
                elif isinstance(constant, Name) and (
                    constant.name in self._formulas or isinstance(self._rates.get(constant.name), Assigned)
                ):  # its sign is not known in advance, so it counts as an expression
                    propensity, constant = _mass_action(equation, self._read(constant.name)), None
                else:
                    propensity = _mass_action(equation, constant)
            except ValueError as error:
                raise ValueError(f"reaction {text!r}: {error}") from None
            moved = [name for name in equation.reactants | equation.products if name not in held]
            changes = {name: equation.change(name) for name in moved if equation.change(name)}
            label = text if seen[text] == 1 else f"{text} #{seen[text]}"
            channels.append(Channel(label, equation, changes, propensity, constant))
        return tuple(channels)

    def _rate_constant(self, index: int, rate: Value) -> Node | None:
        if isinstance(rate, Rate):
            name = f"rate_{index}"
            while name in self.initial or name in self.parameters:
                name += "_"
            self._rates[name] = rate
            return Name(name)
        if not isinstance(rate, str):
            return checks.non_negative("its rate", float(rate))
        if rate not in self.parameters:
            return None
        value = self.parameters[rate]
        if isinstance(value, float):
            checks.non_negative(f"its rate {rate!r}", value)
        return Name(rate)

    def _read(self, text: str) -> Node:
        return self._resolved(expressions.parse(text))

    def _resolved(self, tree: Node) -> Node:
        def resolve(name: str) -> Node:
            if name in self._formulas:
                return self._formulas[name]
            return resolve_name(name, self.parameters, self.initial)

        return self._budget.spend(expressions.substitute(tree, resolve))

    def _find(self, reaction: str | int) -> int:
        """The position of a reaction that is given by position, by label, or by any spelling of its equation."""
        labels = [channel.label for channel in self._channels]
        if not isinstance(reaction, str):
            index = checks.count("reaction", reaction)
            if index >= len(labels):
                raise ValueError(f"there is no reaction {index}: positions run from 0 to {len(labels) - 1}")
            return index
        if re.search("[#:]", reaction) or not re.search("->|→", reaction):
            found = [i for i, label in enumerate(labels) if reaction in (label, label.partition(":")[0].strip())]
        else:
            equation = parse_equation(reaction)
            found = [i for i, channel in enumerate(self._channels) if channel.equation == equation]
        if not found:
            raise ValueError(f"unknown reaction {reaction!r}. {checks.choices(reaction, labels)}")
        if len(found) > 1:
            raise ValueError(f"reaction {reaction!r} is ambiguous: give its position, one of {found}")
        return found[0]


def _mass_action(equation: Equation, constant: Node) -> Node:
    factors: list[Node] = []
    for name, order in sorted(equation.reactants.items()):
        x = Name(name)
        factors.append(x if order == 1 else Call("pairs", (x,)) if order == 2 else Call("choose", (x, float(order))))
    return Call("multiply", (expressions.fold("multiply", factors), constant)) if factors else constant
