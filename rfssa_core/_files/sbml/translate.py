"""An SBML model as a Network. ``_text`` turns a tree in SBML's terms into ours, where a species is a count."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rfssa_core._base import checks
from rfssa_core._model import algebra, expressions
from rfssa_core._model.algebra import call, product
from rfssa_core._model.events import Event
from rfssa_core._model.expressions import Name, Node
from rfssa_core._model.network import Network
from rfssa_core._model.reactions import write_equation

from . import directions, units, unsupported
from .pools import Pools, Step
from .samples import Samples
from .symbols import Symbols

_TAKEN = ("time", "run", "event", "reaction", "statistic")  # by the results' dimensions

# What a warning says, before the list of what it applies to.
_ASSUMED = "assumed"
_ROUNDED = "the system is too small for some amounts"
_TOO_FEW = "a law is set to zero where its reaction lacks molecules"
_AS_WRITTEN = (
    "used as written, since the law cannot go negative, though it could be a net rate (to split it, pass "
    "split={name: True})"
)
_SPLIT = "split into two directions, though it could be one reaction (to keep it whole, pass split={name: False})"
_REST = "to let it rest there, simulate network.with_guards()"
_OVERDRAWS = f"a run may stop, since a law stays positive without its reactant ({_REST})"
_NEGATIVE = f"a run may stop, since a law can go negative (if it is a net rate, pass split={{name: True}}; {_REST})"
_UNDEFINED = f"a run may stop, since a law is 0/0 or infinite at the start (use a larger system; or for 0/0, {_REST})"
_DIVIDES = "a run may stop, since a law divides by a small count (use a larger system, with largest_count=)"
_NO_NUMBER = "these parameters are NaN, and need values from network.with_parameters"
_SMALL = 20  # molecules


class Translation:
    def __init__(
        self,
        model: Any,
        molecules_per_unit: float | None,
        largest_count: float | None,
        split: bool | Mapping[str, bool] | None,
    ) -> None:
        if found := list(unsupported.find(model)):
            raise ValueError(f"not supported: {'; '.join(found[:10])}")
        self.model, self.symbols = model, Symbols(model)
        symbols, species = self.symbols, self.symbols.species
        self.split = split if isinstance(split, Mapping) else dict.fromkeys(symbols.laws, split)
        for name in self.split.keys() - symbols.laws.keys():
            raise ValueError(f"split names the unknown reaction {name!r}. {checks.choices(name, symbols.laws)}")
        self.doubts: dict[str, list[str]] = defaultdict(list)
        self.notes: dict[str, str] = {}
        fixed = {name for name, each in species.items() if each.getBoundaryCondition() or each.getConstant()}
        changing = [name for name in species if name in symbols.reacting and name not in fixed]
        for name in sorted(symbols.rules.keys() & changing):
            raise ValueError(f"species {name!r} is set by a rule and changed by reactions")
        self.amounts = {name: symbols.evaluate(product(Name(name), *symbols.volume(name))) for name in changing}
        largest = max(map(abs, self.amounts.values()), default=0)
        for name, amount in self.amounts.items():
            if not -1e-12 * largest <= amount < math.inf:
                raise ValueError(f"species {name!r} starts at {amount:.6g}, which cannot be an amount of anything")
        if largest_count is not None:
            molecules_per_unit = units.sized_by(largest_count, list(self.amounts.values()))
            if not largest:
                self.doubts[_ASSUMED].append(f"every amount starts at zero, so one unit is {largest_count:g} molecules")
        self._size(molecules_per_unit)
        clashing = [name for name in _TAKEN if name in species or name in symbols.rules or name in symbols.assigned]
        self.names = {name: symbols.fresh(name + "_") for name in clashing}
        for old, new in self.names.items():
            self.doubts[_ASSUMED].append(f"{old!r} is renamed {new!r}, as results use that name")

    def _size(self, given: float | None) -> None:
        """Set the molecules in one unit of each species, and in one unit of a reaction's extent."""
        model, amounts = self.model, self.amounts
        self.advice = units.advice(list(amounts.values()))
        try:
            self.factors = {
                name: given or units.molecules_in(model, each.getSubstanceUnits()) or 1.0
                for name, each in self.symbols.species.items()
            }
            shared = {self.factors[name] for name in amounts}
            if model.getLevel() > 2 and model.isSetExtentUnits() and not given and shared:
                shared.add(units.molecules_in(model, model.getExtentUnits()) or 1.0)
        except ValueError as error:
            raise ValueError(f"{error}; {self.advice}") from None
        if shared and not math.isclose(min(shared), max(shared), rel_tol=1e-6):
            raise ValueError(f"its reacting species and its reactions do not share one unit of amount; {self.advice}")
        self.per_extent = max(shared, default=1.0)
        self.converted = given is not None or self.per_extent != 1
        if self.per_extent > 1e23 and not given and not any(amounts.values()):
            raise ValueError(f"its amounts are in moles, SBML's default, and all start at zero; {self.advice}")

    def _scale(self, name: str) -> list[Node]:
        """What a species' value in SBML is multiplied by to give molecules."""
        return [*self.symbols.volume(name), *[self.factors[name]] * (self.factors[name] != 1)]

    def _text(self, tree: Node) -> str:
        symbols = self.symbols

        def ours(name: str) -> Node:
            symbols.value(Name(name))
            if name in symbols.inline:
                return expressions.substitute(symbols.inline[name], ours)
            scale = [expressions.substitute(x, ours) for x in self._scale(name)] if name in symbols.species else []
            return algebra.quotient([Name(self.names.get(name, name))], scale)

        symbols.written_out(tree)  # refuses, before it is walked, what would be too large
        return expressions.unparse(expressions.substitute(tree, ours), "time()" if "t" in symbols.used else "t")

    def _molecules(self, name: str, tree: Node) -> Node:
        return product(tree, *self._scale(name)) if name in self.symbols.species else tree

    def _number_or_formula(self, tree: Node) -> float | str:
        value = self.symbols.evaluate(tree)
        return self._text(tree) if expressions.names(tree) or not math.isfinite(value) else value

    def network(self) -> Network:
        symbols = self.symbols
        parameters: dict[str, Any] = {name: self._text(self._molecules(name, x)) for name, x in symbols.rules.items()}
        initial = {}
        for name in (name for name in symbols.species if name not in symbols.rules):
            symbols.value(Name(name))
            tree = symbols.initially(self._molecules(name, symbols.at_start[name]))
            initial[name] = self._count(name, tree) if name in self.amounts else self._number_or_formula(tree)
        for name, tree in symbols.at_start.items():
            if name not in symbols.species and name not in symbols.rules and name not in symbols.inline:
                parameters[name] = symbols.values[name] if name in symbols.assigned else self._number_or_formula(tree)
        order = {name: i for i, name in enumerate(symbols.ids)}
        assignments = [self._assignments(event, i) for i, event in enumerate(self.model.getListOfEvents())]
        arguments = {
            "reactions": self._reactions(assignments),
            "initial": {self.names.get(name, name): value for name, value in initial.items()},
            "parameters": {
                self.names.get(x, x): parameters[x] for x in sorted(parameters, key=lambda x: order.get(x, len(order)))
            },
            "buffered": [self.names.get(name, name) for name in initial if name not in self.amounts],
            "events": [self._event(event, i, assignments[i]) for i, event in enumerate(self.model.getListOfEvents())],
            "notes": self.notes,
        }
        network = Network._build(arguments)
        for channel in network._channels:
            if not math.isfinite(network._at_start(channel.propensity)):
                self.doubts[_UNDEFINED].append(f"reaction {channel.name!r}")
        if _UNDEFINED in self.doubts and (missing := network._not_numbers()):
            self.doubts[_NO_NUMBER] = [repr(name) for name in missing]
        return network

    def _count(self, name: str, tree: Node) -> int | str:
        count, largest = self.amounts[name] * self.factors[name], max(self.amounts.values()) * self.factors[name]
        if abs(count) <= 1e-12 * largest and abs(count) < 0.5:  # the residue of someone's rounding
            return self._text(call("floor", call("add", tree, 0.5))) if expressions.names(tree) else 0
        whole = abs(count - round(count)) <= 1e-9 * count
        if count >= checks.LARGEST_COUNT or not (whole or self.converted):
            raise ValueError(
                f"species {name!r} starts at {count:.6g} molecules, which cannot be a count; {self.advice}"
            )
        if abs(count - round(count)) > 0.01 * count:
            self.doubts[_ROUNDED].append(f"{name!r} starts at {count:.3g} molecules, rounded to {round(count)}")
        if not expressions.names(tree):
            return round(count)
        return self._text(call("floor", call("add", tree, 0.5)) if self.converted else tree)

    def _step(self, reaction: Any) -> Step:
        reactants, products = sides = defaultdict[str, int](int), defaultdict[str, int](int)
        for side, parts in zip(sides, (reaction.getListOfReactants(), reaction.getListOfProducts()), strict=True):
            for part in parts:
                side[part.getSpecies()] += int(part.getStoichiometry())
        net = {x: products.get(x, 0) - reactants.get(x, 0) for x in reactants | products if x in self.amounts}
        law = self.symbols.written_out(self.symbols.laws[reaction.getId()])
        changes = {name: change for name, change in net.items() if change}
        return Step(reaction.getId(), dict(reactants), dict(products), changes, law, reaction.getReversible())

    def _reactions(self, assignments: list[dict[str, Node]]) -> list[tuple[str, str]]:
        symbols, steps = self.symbols, [self._step(reaction) for reaction in self.model.getListOfReactions()]
        scale = {name: symbols.evaluate(product(*self._scale(name))) for name in self.amounts}
        settings = defaultdict(list)
        for name, tree in (item for assign in assignments for item in assign.items()):
            settings[name].append(symbols.evaluate(tree))
        samples, nudged = (Samples(symbols, scale, settings, nudged) for nudged in (False, True))
        pools = Pools(steps, assignments, {x: amount * self.factors[x] for x, amount in self.amounts.items()}, nudged)
        self.consumed = {x for step in steps for x, change in step.changes.items() if change < 0 or step.reversible}
        channels = []
        for step in steps:
            reading = directions.read(step, self.split.get(step.name), pools, nudged.where({}))
            is_split = reading.backward is not None
            if reading.ambiguous:
                self.doubts[_SPLIT if is_split else _AS_WRITTEN].append(f"reaction {step.name!r}")
            sides = [
                {self.names.get(x, x): n for x, n in side.items() if x not in symbols.rules}
                for side in (step.reactants, step.products)
            ]
            for law, direction in ((reading.forward, 1), (reading.backward, -1)):
                if law is None or not any(n for side in sides for n in side.values()):
                    continue
                label = step.name if direction > 0 else symbols.fresh(f"{step.name}_reverse")
                if is_split:
                    way = "forward" if direction > 0 else "backward"
                    self.notes[label] = (
                        f"split{' by sign' * reading.by_sign}: the {way} part of the net law of {step.name}"
                    )
                needs = {x: -direction * change for x, change in step.changes.items() if direction * change < 0}
                if samples.where({}).can_be_negative(law if is_split else pools.marked(step)):
                    self.doubts[_NEGATIVE].append(f"reaction {label!r}")
                law = self._runnable(label, law, needs, samples.where({}))
                law = symbols.laws[step.name] if law == step.law else law  # with the names of its rules
                text = self._text(law if self.per_extent == 1 else product(self.per_extent, law))
                channels.append(
                    (write_equation(label, *sides[::direction]), f"({text})" if text.isidentifier() else text)
                )
        return channels

    def _is_fixed(self, tree: Node) -> bool:
        return all(map(self.symbols.is_fixed, expressions.names(tree)))

    def _runnable(self, label: str, law: Node, needs: dict[str, int], samples: Samples) -> Node:
        """Mend what only whole molecules cause, and warn of what would trouble the rate equations too."""
        for name in directions.undefined_without(law, needs, samples):
            law = directions.only_with(law, name, 0.0)
        if samples.at_start(law) < 0 and not samples.can_be_negative(law):  # a difference that should be just zero
            law = algebra.clipped(
                law, lambda x: not (samples.at_start(x) < 0 or samples.can_be_negative(x)), self._is_fixed
            )
        for name in sorted(expressions.names(law) & self.consumed - needs.keys()):
            if 0 < samples.first_count(name) < _SMALL and directions.infinite_without(law, name, samples):
                self.doubts[_DIVIDES].append(f"reaction {label!r} by {name}")
        for name, need in needs.items():
            if not directions.rests(law, name, 0, samples):
                self.doubts[_OVERDRAWS].append(f"reaction {label!r} without {name}")
            elif need > 1 and not directions.rests(law, name, need - 1, samples):  # such as k·X², with one X left
                law = product(law, call("less", need - 0.5, self._molecules(name, Name(name))))
                self.doubts[_TOO_FEW].append(f"reaction {label!r} takes {need} {name}")
        return law

    def _assignments(self, event: Any, index: int) -> dict[str, Node]:
        where = f"event {unsupported.event_name(event, index)!r}"
        return {each.getVariable(): self.symbols.convert(each, where) for each in event.getListOfEventAssignments()}

    def _event(self, event: Any, index: int, assignments: dict[str, Node]) -> Event:
        name, trigger, assign = unsupported.event_name(event, index), event.getTrigger(), {}
        for target, value in assignments.items():
            tree = self._molecules(target, value)
            if target in self.amounts and (self.converted or not isinstance(tree, float)):
                tree = call("floor", call("add", tree, 0.5))
            assign[self.names.get(target, target)] = tree if isinstance(tree, float) else self._text(tree)
        return Event(
            self._text(self.symbols.convert(trigger, f"the trigger of event {name!r}")),
            assign,
            name=name,
            at_start=not trigger.getInitialValue(),
            persistent=trigger.getPersistent(),
            values_at_trigger=event.getUseValuesFromTriggerTime(),
        )
