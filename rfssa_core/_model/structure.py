"""What a network means: its reaction channels, its triggers, and the rates that they read."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments
from rfssa_core._numerics.intervals import Interval

from . import arguments, expressions, operations, syntax, timing
from .arguments import Value
from .carriers import Carriers
from .events import Assigned, Event, Trigger
from .expressions import Call, Name, Node, Time, Variable
from .formulas import resolve_name, write_out
from .rates import joint
from .rates.base import Rate, in_condition, value_range
from .rates.constant import Constant
from .reactions import ARROW, Channel, Equation, mass_action, parse_equation


class _Parameters(dict[str, Value]):
    """The parameters. A buffered input is found here too, though not listed, because ``with_parameters`` takes it."""

    def __init__(self, values: dict[str, Value], inputs: Collection[str], initial: Mapping[str, float]) -> None:
        super().__init__(values)
        self._inputs = inputs
        self._initial = initial

    def __missing__(self, name: str) -> float:
        if name not in self._inputs:
            raise KeyError(name)
        return self._initial[name]


class Structure:
    """A network, checked and resolved into trees. The arguments, and the attributes of those names, are Network's.

    Attributes
    ----------
    counted
        The species whose values are whole numbers.
    inputs
        The other species, which are buffered and read only by expressions.
    rates
        Every parameter that fluctuates or that events assign, by the name under which it is recorded.
    joint_rates
        The groups of those rates that follow one process. Each stands in a row among them.
    formulas
        The parameters that are formulas, written out so that none names another.
    channels, triggers
        The reactions and the events.
    carriers
        The molecules that have rates of their own.
    json_record, last_plan
        What a later call on the same network need not work out again. Nothing else ever changes.
    """

    def __init__(
        self,
        reactions: object,
        initial: object = None,
        parameters: object = None,
        buffered: Iterable[str] | None = (),
        events: object = (),
        notes: object = None,
    ) -> None:
        self.reactions = arguments.reaction_list(reactions)
        given_counts = arguments.named("initial", initial)
        equations = [parse_equation(text) for text, _ in self.reactions]
        values = {}
        for name, value in arguments.named("parameters", parameters).items():
            values[name] = arguments.value(f"parameter {name!r}", value)

        reacting = dict.fromkeys(name for each in equations for name in (*each.reactants, *each.products))
        counts: dict[str, float] = dict.fromkeys([*reacting, *given_counts], 0)
        self.species = tuple(counts)
        self.initial = MappingProxyType(counts)
        both = counts.keys() & values.keys()
        if both:
            raise ValueError(f"{min(both)!r} is both a species and a parameter")
        self.buffered = self._checked_buffered(buffered)
        self.inputs = self._find_inputs(equations, values)
        self.counted = tuple(name for name in self.species if name not in self.inputs)

        self.parameters = MappingProxyType(_Parameters(values, self.inputs, counts))
        self.events = arguments.event_list(events)
        self.notes = MappingProxyType({key: str(text) for key, text in arguments.named("notes", notes).items()})
        self.rates = {name: value for name, value in values.items() if isinstance(value, Rate)}
        self.formulas = write_out(values, counts)
        self._budget = expressions.Budget()

        assigned = {name for event in self.events for name in event.assign}
        for name, count in given_counts.items():
            counts[name] = self._initial_value(name, count, assigned)
        self.initial_formulas = {name: text for name, text in given_counts.items() if isinstance(text, str)}
        self.triggers = tuple(self._make_trigger(i, event, assigned) for i, event in enumerate(self.events))
        self.channels = self._make_channels(equations)
        self.joint_rates = joint.groups_among(self.rates)
        self.rates = joint.in_a_row(self.rates, self.joint_rates)
        self.carriers = Carriers(self.rates, self.channels, self.initial, self.parameters, self.buffered)
        self._refuse_unused(given_counts.keys() - reacting.keys(), reacting)

        self.json_record = ""
        self.last_plan: object = None

    def arguments(self) -> Arguments:
        """Return fresh copies of the arguments that make this structure."""
        found: Arguments = {
            "reactions": list(self.reactions),
            "initial": {**self.initial, **self.initial_formulas},
            "parameters": dict(self.parameters),
            "buffered": list(self.buffered),
            "events": list(self.events),
        }
        if self.notes:
            found["notes"] = dict(self.notes)
        return found

    # These methods read expressions and values.

    def read(self, text: str, may_draw: bool = False) -> Node:
        """Parse an expression, and resolve its names."""
        return self.resolve(syntax.parse(text, may_draw))

    def resolve(self, tree: Node) -> Node:
        """Write the formulas into a tree, and refuse any name that this network lacks."""

        def replacement(name: str) -> Node:
            if name in self.formulas:
                return self.formulas[name]
            return resolve_name(name, self.parameters, self.initial)

        return self._budget.spend(expressions.substitute(tree, replacement))

    def number(self, name: str) -> float:
        """Return the starting value of a species, or of a parameter that is a plain number."""
        if name in self.initial:
            return float(self.initial[name])
        return float(self.parameters[name])  # type: ignore[arg-type]

    def range_of(self, name: str, after: float) -> Interval:
        """Return bounds on a species or a parameter from time ``after`` on."""
        if name in self.rates:
            return value_range(self.rates[name], after)
        if name in self.inputs or name in self.parameters:
            return self.number(name), self.number(name)
        return 0.0, math.inf

    def at_start(self, tree: Node) -> float:
        """Return the value at t = 0 of a tree that reads no fluctuating rate."""

        def value(leaf: Variable) -> float:
            return self.number(leaf.name) if isinstance(leaf, Name) else 0.0

        return float(operations.evaluate(tree, value))

    def fixed_value(self, name: str) -> float:
        """Return the value of a name that this network does not record, or NaN if it has no single value."""
        if name not in self.parameters or self.varies(self.read(name)):
            return math.nan
        return self.at_start(self.read(name))

    def nan_parameters(self) -> list[str]:
        """Return the parameters that are NaN outright. Some files write a function that SBML lacks in that way."""
        constant = {name: tree for name, tree in self.formulas.items() if not expressions.names(tree)}
        return [name for name, tree in constant.items() if math.isnan(self.at_start(tree))]

    def varies(self, tree: Node) -> bool:
        """Return whether the tree reads a species, a rate that changes, or the time."""
        for leaf in expressions.leaves(tree):
            if isinstance(leaf, Time):
                return True
            if isinstance(leaf, Name) and (leaf.name in self.initial or leaf.name in self.rates):
                return True
        return False

    def takes_as_time(self, trigger: Trigger) -> bool:
        """Return whether an event's ``when`` is text that was read as a time, and not as a condition."""
        text = trigger.event.when
        return isinstance(text, str) and trigger.when == Call("less_equal", (self.read(text), Time()))

    # These methods say what a result holds, and find what a user asks for.

    def recorded(self) -> list[str]:
        """Return the variables of a result."""
        return list(dict.fromkeys([*self.species, *self.rates, *self.carriers.spreads, *self.recorded_formulas()]))

    def recorded_formulas(self) -> list[str]:
        """Return the formulas that vary. One that reads a per-molecule rate has no single value, and is left out."""
        per_molecule = self.carriers.rates.keys()
        varying = {name: tree for name, tree in self.formulas.items() if self.varies(tree)}
        return [name for name, tree in varying.items() if not expressions.names(tree) & per_molecule]

    def goal(self, condition: str) -> Trigger:
        """Return the event that ends a first passage. Unlike others it may read a rate, if that moves only in jumps."""

        def replacement(name: str) -> Node:
            return in_condition(self.rates[name], name) if name in self.rates else Name(name)

        try:
            if not isinstance(condition, str):
                raise ValueError('it must be text, such as "P >= 100"')
            tree = expressions.substitute(self.read(condition), replacement)
            self._require_exact_periods(tree)
            for group in self.joint_rates:
                if len(expressions.names(tree) & set(group)) > 1:
                    raise ValueError(f"it reads several of {', '.join(group)}, which switch together; use one of them")
        except ValueError as error:
            raise ValueError(f"the condition {condition!r}: {error}") from None
        return Trigger(condition, tree, {}, Event(condition, {}))

    def find_reaction(self, reaction: str | int) -> int:
        """Return the position of a reaction that is given by position, by label, or by any spelling of its equation."""
        labels = [channel.label for channel in self.channels]
        if not isinstance(reaction, str):
            index = checks.count("reaction", reaction)
            if index >= len(labels):
                raise ValueError(f"there is no reaction {index}: positions run from 0 to {len(labels) - 1}")
            return index
        is_bare_equation = re.search(ARROW, reaction) and not re.search("[#:]", reaction)
        if is_bare_equation:
            equation = parse_equation(reaction)
            found = [i for i, channel in enumerate(self.channels) if channel.equation == equation]
        else:
            found = [i for i, label in enumerate(labels) if reaction in (label, label.partition(":")[0].strip())]
        if not found:
            raise ValueError(f"unknown reaction {reaction!r}. {checks.choices(reaction, labels)}")
        if len(found) > 1:
            raise ValueError(f"reaction {reaction!r} is ambiguous: give its position, one of {found}")
        return found[0]

    # These methods are the steps of the constructor.

    def _checked_buffered(self, buffered: Iterable[str] | None) -> tuple[str, ...]:
        if isinstance(buffered, str):
            buffered = [buffered]
        names = tuple(dict.fromkeys(buffered or ()))
        for name in names:
            if name not in self.initial:
                raise ValueError(f"buffered names an unknown species {name!r}. {checks.choices(name, self.species)}")
        return names

    def _find_inputs(self, equations: list[Equation], parameters: Collection[str]) -> frozenset[str]:
        inputs = set(self.buffered)
        for equation, (_, rate) in zip(equations, self.reactions, strict=True):
            is_mass_action = not isinstance(rate, str) or rate in parameters
            if is_mass_action:
                inputs.difference_update(equation.reactants)
        return frozenset(inputs)

    def _initial_value(self, name: str, value: object, assigned: set[str]) -> float:
        what = f"the initial count of species {name!r}"
        if isinstance(value, str):
            try:
                tree = self.read(value)
            except ValueError as error:
                raise ValueError(f"{what}: {error}") from None
            names = expressions.names(tree)
            if self.varies(tree) or not names or names & assigned:
                raise ValueError(f"{what} must be a number, or a formula of parameters that do not vary; got {value!r}")
            value = self.at_start(tree)
        if name in self.inputs:
            return checks.finite(what, value)
        return checks.count(what, value)

    def _make_trigger(self, index: int, event: Event, assigned: set[str]) -> Trigger:
        label = event.name or f"event {index}"
        try:
            when, every = self._timing(event, assigned)
            assign = {}
            for name, value in event.assign.items():
                assign[name] = self.read(value, may_draw=True) if isinstance(value, str) else value
            for name, tree in assign.items():
                self._allow_assignment(name, tree)
            trigger = Trigger(label, when, assign, event, every)
            for name in sorted(set().union(*map(expressions.names, trigger.trees))):
                if isinstance(self.parameters.get(name), Rate):
                    raise ValueError(f"it reads {name!r}, and events cannot read a fluctuating rate")
        except ValueError as error:
            where = f"event {label!r}" if event.name else label
            raise ValueError(f"{where}: {error}") from None
        return trigger

    def _timing(self, event: Event, assigned: set[str]) -> tuple[Node, float]:
        """Return an event's condition, and the interval at which it repeats, or 0."""

        def is_fixed(tree: Node) -> bool:
            return not self.varies(tree) and not expressions.names(tree) & assigned

        when = self.read(event.when) if isinstance(event.when, str) else event.when
        is_time = timing.is_bare_number(when) and is_fixed(when)
        if is_time:
            checks.non_negative("its time", self.at_start(when))
            when = Call("less_equal", (when, Time()))
        self._require_exact_periods(when)
        if event.every is None:
            return when, 0.0
        if not is_time:
            raise ValueError(f"every= repeats an event from a fixed time on, and {event.when!r} is a condition")
        every = self.read(event.every) if isinstance(event.every, str) else event.every
        if not is_fixed(every):
            raise ValueError(
                f"every must be a number, or a formula of parameters that do not vary; got {event.every!r}"
            )
        return when, checks.positive("every", self.at_start(every))

    def _require_exact_periods(self, condition: Node) -> None:
        for period in timing.periods_tested_exactly(condition):
            if not self.varies(period):
                timing.require_exact_multiples(self.at_start(period))

    def _allow_assignment(self, name: str, tree: Node) -> None:
        """Check the target of an assignment. A parameter or an input joins the rates, since it now changes."""
        if name in self.inputs:
            self.rates[name] = Assigned(self.number(name))
        elif name in self.initial:
            if isinstance(tree, float):
                checks.count(f"the count of {name!r}", tree)
        elif name not in self.parameters:
            known = checks.choices(name, [*self.species, *self.parameters])
            raise ValueError(f"it assigns to the unknown name {name!r}. {known}")
        elif isinstance(self.parameters[name], float | Constant):
            self.rates[name] = Assigned(self.number(name))
        else:
            raise ValueError(
                f"it assigns to {name!r}, which must then be a plain number, not {self.parameters[name]!r}"
            )

    def _make_channels(self, equations: list[Equation]) -> tuple[Channel, ...]:
        buffered = set(self.buffered)
        times_seen: Counter[str] = Counter()
        channels = []
        for index, (text, rate) in enumerate(self.reactions):
            equation = equations[index]
            try:
                propensity, constant = self._rate_law(index, equation, rate)
            except ValueError as error:
                raise ValueError(f"reaction {text!r}: {error}") from None
            changes = {}
            for name in equation.reactants | equation.products:
                if name not in buffered and equation.change(name):
                    changes[name] = equation.change(name)
            times_seen[text] += 1
            label = text if times_seen[text] == 1 else f"{text} #{times_seen[text]}"
            channels.append(Channel(label, equation, changes, propensity, constant))
        return tuple(channels)

    def _rate_law(self, index: int, equation: Equation, rate: Value) -> tuple[Node, Name | float | None]:
        """Return a reaction's propensity, and its mass-action constant if that is known not to be negative."""
        constant: Name | float
        if isinstance(rate, Rate):
            constant = Name(self._add_unnamed_rate(index, rate))
        elif not isinstance(rate, str):
            constant = checks.non_negative("its rate", float(rate))
        elif rate not in self.parameters:
            return self.read(rate), None
        else:
            if isinstance(self.parameters[rate], float):
                checks.non_negative(f"its rate {rate!r}", self.parameters[rate])
            if rate in self.formulas or isinstance(self.rates.get(rate), Assigned):
                return mass_action(equation, self.read(rate)), None
            constant = Name(rate)
        return mass_action(equation, constant), constant

    def _add_unnamed_rate(self, index: int, rate: Rate) -> str:
        name = f"rate_{index}"
        while name in self.initial or name in self.parameters:
            name += "_"
        self.rates[name] = rate
        return name

    def _refuse_unused(self, not_reacting: set[str], reacting: Collection[str]) -> None:
        """Refuse a species that only ``initial`` names, since that is most likely a misspelling."""
        unused = not_reacting - set(self.buffered)
        if not unused:
            return
        trees = [channel.propensity for channel in self.channels] + list(self.formulas.values())
        for trigger in self.triggers:
            trees += trigger.trees
            unused -= trigger.assign.keys()
        for tree in trees:
            unused -= expressions.names(tree)
        if unused:
            name = min(unused)
            raise ValueError(f"initial names {name!r}, which no reaction uses. {checks.choices(name, reacting)}")
