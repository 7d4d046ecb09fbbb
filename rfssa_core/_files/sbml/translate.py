"""An SBML model as a Network."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from rfssa_core._base import checks
from rfssa_core._base.immutable import rebuild
from rfssa_core._model import expressions, timing
from rfssa_core._model.algebra import call
from rfssa_core._model.events import Event
from rfssa_core._model.expressions import Node
from rfssa_core._model.network import Network, structure_of

from . import Element, doubts, unsupported
from .counts import RESIDUE, Counts
from .doubts import Doubts
from .reactions import ReactionTranslator
from .symbols import Symbols

_MOST_REFUSED = 10  # An error names this many unsupported parts.
_NOTICEABLE = 0.01  # Rounding a count by more than this share gets a warning.


class Options(NamedTuple):
    """The readers' arguments, checked."""

    molecules_per_unit: float | None = None
    largest_count: float | None = None
    split: bool | Mapping[str, bool] | None = None


class Translation:
    """One model on its way to a network. ``doubts`` gathers the warnings."""

    def __init__(self, model: Element, options: Options) -> None:
        refused = list(unsupported.find(model))
        if refused:
            raise ValueError(f"not supported: {'; '.join(refused[:_MOST_REFUSED])}")
        self._model = model
        self.symbols = Symbols(model)
        laws = self.symbols.laws
        self._split = options.split if isinstance(options.split, Mapping) else dict.fromkeys(laws, options.split)
        for name in self._split:
            if name not in laws:
                raise ValueError(f"split names the unknown reaction {name!r}. {checks.choices(name, laws)}")
        self.doubts: Doubts = defaultdict(list)
        self.counts = Counts(model, self.symbols, options.molecules_per_unit, options.largest_count, self.doubts)

    def network(self) -> Network:
        rename = self.counts.name
        parameters = self._parameters()
        initial = self._initial()
        elements = list(self._model.getListOfEvents())
        names = [unsupported.event_name(element, i) for i, element in enumerate(elements)]
        assignments = [self._assignments(element, name) for element, name in zip(elements, names, strict=True)]
        translator = ReactionTranslator(self._model, self.symbols, self.counts, assignments, self.doubts)
        translator.translate(self._split)
        arguments = {
            "reactions": translator.reactions,
            "initial": {rename(name): value for name, value in initial.items()},
            "parameters": {rename(name): value for name, value in parameters.items()},
            "buffered": [rename(name) for name in initial if name not in self.counts.amounts],
            "events": list(map(self._event, elements, names, assignments)),
            "notes": translator.notes,
        }
        network = rebuild(Network, arguments)
        self._check_start(network)
        return network

    def _parameters(self) -> dict[str, float | str]:
        """Return the rules and the parameters, in the file's order, with the local ones last."""
        symbols = self.symbols
        values: dict[str, float | str] = {}
        for name, rule in symbols.rules.items():
            values[name] = self.counts.text(self.counts.in_molecules(name, rule))
        for name, tree in symbols.at_start.items():
            if name in symbols.species or name in symbols.rules or name in symbols.inline:
                continue
            # What an event assigns must be a plain number.
            values[name] = symbols.values[name] if name in symbols.assigned else self._number_or_formula(tree)
        order = {name: i for i, name in enumerate(symbols.ids)}
        return {name: values[name] for name in sorted(values, key=lambda name: order.get(name, len(order)))}

    def _initial(self) -> dict[str, float | str]:
        symbols = self.symbols
        initial = {}
        for name in symbols.species:
            if name in symbols.rules:
                continue
            symbols.require_value(name)
            tree = symbols.initially(self.counts.in_molecules(name, symbols.at_start[name]))
            initial[name] = self._count(name, tree) if name in self.counts.amounts else self._number_or_formula(tree)
        return initial

    def _number_or_formula(self, tree: Node) -> float | str:
        value = self.symbols.evaluate(tree)
        if expressions.names(tree) or not math.isfinite(value):
            return self.counts.text(tree)
        return value

    def _count(self, name: str, tree: Node) -> float | str:
        """Return a starting count as a whole number, or as a formula that gives one."""
        counts = self.counts
        count = counts.amounts[name] * counts.per_unit[name]
        largest = max(counts.amounts.values()) * counts.per_unit[name]
        is_formula = bool(expressions.names(tree))
        if abs(count) <= RESIDUE * largest and abs(count) < 0.5:
            return counts.text(_rounded(tree)) if is_formula else 0
        if count >= checks.LARGEST_COUNT or not (counts.is_scaled or abs(count - round(count)) <= 1e-9 * count):
            raise ValueError(
                f"species {name!r} starts at {count:.6g} molecules, which cannot be a count; {counts.advice}"
            )
        if abs(count - round(count)) > _NOTICEABLE * count:
            self.doubts[doubts.ROUNDED].append(f"{name!r} starts at {count:.3g} molecules, rounded to {round(count)}")
        if not is_formula:
            return round(count)
        return counts.text(_rounded(tree) if counts.is_scaled else tree)

    def _assignments(self, event: Element, name: str) -> dict[str, Node]:
        assignments = event.getListOfEventAssignments()
        return {each.getVariable(): self.symbols.convert(each, f"event {name!r}") for each in assignments}

    def _event(self, event: Element, name: str, assignments: dict[str, Node]) -> Event:
        counts = self.counts
        assign: dict[str, float | str] = {}
        for target, value in assignments.items():
            tree = counts.in_molecules(target, value)
            if target in counts.amounts and (counts.is_scaled or not isinstance(tree, float)):
                tree = _rounded(tree)
            assign[counts.name(target)] = tree if isinstance(tree, float) else counts.text(tree)
        trigger = event.getTrigger()
        condition = self.symbols.convert(trigger, f"the trigger of event {name!r}")
        text = counts.text(condition)
        return Event(
            f"({text}) != 0" if timing.is_bare_number(condition) else text,  # A bare number would be taken for a time.
            assign,
            name=name,
            at_start=not trigger.getInitialValue(),
            persistent=trigger.getPersistent(),
            values_at_trigger=event.getUseValuesFromTriggerTime(),
        )

    def _check_start(self, network: Network) -> None:
        structure = structure_of(network)
        for channel in structure.channels:
            if not math.isfinite(structure.at_start(channel.propensity)):
                self.doubts[doubts.UNDEFINED].append(f"reaction {channel.name!r}")
        if doubts.UNDEFINED in self.doubts and structure.nan_parameters():
            self.doubts[doubts.NO_NUMBER] = [repr(name) for name in structure.nan_parameters()]


def _rounded(tree: Node) -> Node:
    return call("floor", call("add", tree, 0.5))
