"""Lay a network out in two arrays, and decide how each reaction's hazard is computed.

``state`` holds what changes in a run, and ``constants`` what does not. Each begins with the species' counts. A
*place* is an index into the state. Trees here name only slots, so neither users' names nor their values reach the
generated source. Throughout the engine, j numbers a reaction, k a rate, and f a form of a single molecule.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._model import expressions
from rfssa_core._model.algebra import add_up, product, split_linear
from rfssa_core._model.carriers import Fate
from rfssa_core._model.events import Trigger
from rfssa_core._model.expressions import Call, Leaf, Name, Node, Time, reads_time
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates.base import loop_code
from rfssa_core._model.rates.code import Code
from rfssa_core._model.reactions import Channel
from rfssa_core._numerics.tables import Table

from .event_table import EventTable, PlannedEvent
from .protocol import END_OF_TIME
from .slots import Slot, rates_in

# A formula with this many terms keeps the same slots wherever it stands, so that it is bounded only once.
_LARGE_FORMULA = 30


@dataclass
class PlannedRate:
    name: str
    code: Code
    slots: dict[str, int]  # This says where each constant, table offset and callback address is in the constants.
    places: dict[str, int]  # This says where c, each variable and the workspace are in the state.


@dataclass
class Form:
    """A species whose molecules carry these rates."""

    place: int
    rates: tuple[int, ...]


@dataclass
class PlannedFate:
    """A ``Fate``, with forms and rates by number."""

    before: int | None
    after: int | None
    rate: int | None
    offset: Node | None
    slope: Node | None


@dataclass
class PlannedReaction:
    """A reaction whose propensity is ``base`` + Σ ``slopes[k]`` × (rate k).

    The sum is over the rates that have a clock of their own. The base is timed by the loop's main clock.
    """

    base: Node | None
    slopes: dict[int, Node]
    changes: dict[int, int]  # The keys are the species' places.
    rates: set[int]
    mass_action: bool
    fate: PlannedFate | None


class Plan:
    """A network, laid out. ``t_end`` is infinite for a run that ends after so many firings. A ``goal`` ends a run.

    Attributes
    ----------
    state_names
        The name of each place in the state, for the generated source.
    numbers
        The constants, without the rates' tables.
    slots
        Where each of the network's names is found.
    evidence
        For each reaction, the place in which a loop leaves its propensity at a fault.
    weights
        For a per-molecule rate and a form, the place of the sum over that form's molecules.
    derived
        What the loop writers have worked out from this plan, kept for the next call.
    """

    def __init__(self, network: Network, t_end: float, goal: Trigger | None = None) -> None:
        structure = structure_of(network)
        self.network = network
        self.structure = structure
        self.t_end = t_end
        self.goal = goal
        self.derived: dict[Hashable, object] = {}

        self.n_species = len(structure.counted)
        self.state_names = [f"count{i}" for i in range(self.n_species)]
        self.evidence = [self._reserve(f"evidence{j}") for j in range(len(structure.channels))]
        self.numbers = [structure.initial[name] for name in structure.counted]
        self.slots = {name: Slot("state", i) for i, name in enumerate(structure.counted)}
        self.slots |= {name: Slot("rates", k) for k, name in enumerate(structure.rates)}
        self._large_formulas: dict[int, tuple[Node, Node]] = {}

        self._nonlinear_rates = self._find_nonlinear_rates()
        self.rates = [self._plan_rate(k, name) for k, name in enumerate(structure.rates)]
        self.one_run_at_a_time = any(rate.code.user.callbacks or rate.code.path.for_run for rate in self.rates)
        self.forms = [self._plan_form(name) for name in structure.carriers.forms]
        self.weights: dict[tuple[int, int], int] = {}
        fates = structure.carriers.fates
        self.reactions = [self._plan_reaction(channel, fates.get(j)) for j, channel in enumerate(structure.channels)]
        self._require_exact_carriers()

        # The goal comes first, so that it sees every state.
        triggers = (goal, *structure.triggers) if goal else structure.triggers
        self.events = [self._plan_event(trigger) for trigger in triggers]
        self.event_table = EventTable(self.events, self.numbers, self._reserve, self.place_of)

    @classmethod
    def of(cls, network: Network, t_end: float, goal: str | None = None) -> Plan:
        """Return a network's plan. It keeps its last, since a new end time changes only the rates' numbers."""
        if END_OF_TIME <= t_end < math.inf:
            raise ValueError(f"the end time must be below {END_OF_TIME:g}, got {t_end:g}")
        structure = structure_of(network)
        last = structure.last_plan
        if isinstance(last, Plan) and last.condition == goal:
            return last.until(t_end)
        plan = cls(network, t_end, None if goal is None else structure.goal(goal))
        structure.last_plan = plan
        return plan

    @property
    def condition(self) -> str | None:
        """The goal as the user wrote it."""
        return self.goal.label if self.goal else None

    def until(self, t_end: float) -> Plan:
        """Return the same plan for another end time."""
        plan = copy.copy(self)
        plan.t_end = t_end
        plan.numbers = list(self.numbers)
        plan.rates = [replace(rate, code=self._code(rate.name, t_end)) for rate in self.rates]
        for rate in plan.rates:
            for name, value in rate.code.constants.items():
                plan.numbers[rate.slots[name]] = value
        return plan

    def for_case(self, network: Network) -> Plan:
        """Return the plan of the next case in a scan. Most differ only in their numbers, and the rest is copied."""
        ours = self.structure
        theirs = structure_of(network)
        same_rates = list(ours.rates) == list(theirs.rates) and all(
            ours.rates[x] is theirs.rates[x] for x in ours.rates
        )
        is_alike = same_rates and ours.counted == theirs.counted and ours.channels == theirs.channels
        # The table of events is sorted by its numbers, and a rate's Python code belongs to one plan.
        if not is_alike or self.events or theirs.events or self.one_run_at_a_time:
            return Plan.of(network, self.t_end, self.condition)
        plan = copy.copy(self)
        plan.network = network
        plan.structure = theirs
        plan.numbers = list(self.numbers)
        if theirs is not ours:  # The choice of bounds may depend on the signs of the numbers.
            plan.derived = {}
        for name, slot in self.slots.items():
            if slot.name != "rates":
                plan.numbers[slot.index] = theirs.number(name)
        return plan

    def outline(self) -> tuple[object, ...]:
        """Return all but the constants. Plans with equal outlines can share a loop."""
        names = self.state_names, self.structure.counted, self.structure.carriers.spreads
        rates = [(rate.name, rate.code.source_key(), rate.slots) for rate in self.rates]
        events = [(event.trigger.label, event.when, event.assign, event.values) for event in self.events]
        return names, self.reactions, rates, events, list(self.event_table.shapes), self.event_table.offsets

    def place_of(self, k: int) -> int:
        """Return where the value of rate k is in the state."""
        return self.rates[k].places["c"]

    def any_rate(self, node: Node | None, test: Callable[[Code], object]) -> bool:
        """Return whether the test holds for any rate that the tree reads."""
        return any(test(self.rates[k].code) for k in rates_in(node))

    def constants(self, codes: list[Code]) -> Floats:
        """Return the array, with the tables of these codes, one per rate, but without the callbacks' addresses."""
        numbers = np.array(self.numbers, dtype=float)
        parts = [numbers]
        size = numbers.size
        for rate, code in zip(self.rates, codes, strict=True):
            for name, table in code.tables.items():
                packed = table.packed() if isinstance(table, Table) else table
                numbers[rate.slots[name]] = size
                parts.append(packed)
                size += packed.size
        return np.concatenate(parts)

    # These methods hand out slots.

    def _reserve(self, name: str, size: int = 1) -> int:
        first = len(self.state_names)
        self.state_names += [name] * size
        return first

    def _add_constant(self, number: float) -> Slot:
        self.numbers.append(number)
        return Slot("constants", len(self.numbers) - 1)

    def _with_slots(self, tree: Node) -> Node:
        if not isinstance(tree, Call):
            return self._slot(tree)
        if id(tree) in self._large_formulas:
            return self._large_formulas[id(tree)][1]
        planned = Call(tree.operation, tuple(map(self._with_slots, tree.arguments)))
        if tree.size >= _LARGE_FORMULA:
            self._large_formulas[id(tree)] = tree, planned  # Keeping the tree keeps its id from being used again.
        return planned

    def _slot(self, leaf: Leaf) -> Node:
        if isinstance(leaf, Time):
            return leaf
        if not isinstance(leaf, Name):
            return self._add_constant(leaf)
        if leaf.name not in self.slots:
            self.slots[leaf.name] = self._add_constant(self.structure.number(leaf.name))
        return self.slots[leaf.name]

    # These methods plan the rates, the events and the reactions.

    def _find_nonlinear_rates(self) -> set[str]:
        nonlinear: set[str] = set()
        if not self.structure.rates:
            return nonlinear
        for channel in self.structure.channels:
            for name in expressions.names(channel.propensity) & self.structure.rates.keys():
                if split_linear(channel.propensity, Name(name)) is None:
                    nonlinear.add(name)
        return nonlinear

    def _code(self, name: str, t_end: float) -> Code:
        code = loop_code(self.structure.rates[name], linear=name not in self._nonlinear_rates, t_end=t_end)
        if any(name == group[-1] for group in self.structure.joint_rates):
            code.constants["is_last"] = 1.0
        if code.path.horizon < t_end < math.inf:
            raise ValueError(f"the samples of {name!r} end at t = {code.path.horizon}, before the run's end at {t_end}")
        if code.clock.after_event and self.structure.events:
            raise ValueError(f"the Kernel {name!r} draws its wait in advance, so events cannot interrupt it")
        return code

    def _plan_rate(self, k: int, name: str) -> PlannedRate:
        code = self._code(name, self.t_end)
        places = {"c": self._reserve(f"rate{k}")}
        for variable in code.variables:
            places[variable] = self._reserve(f"rate{k}_{variable}")
        if code.user.workspace:
            places["workspace"] = self._reserve(f"rate{k}_workspace", code.user.workspace)
        # The offsets and the addresses are filled in when a run begins.
        numbers = dict.fromkeys((*code.tables, *code.user.callbacks), 0.0) | code.constants
        slots = {key: self._add_constant(value).index for key, value in numbers.items()}
        return PlannedRate(name, code, slots, places)

    def _plan_form(self, name: str) -> Form:
        rates = tuple(self.slots[rate].index for rate in self.structure.carriers.rates_of[name])
        return Form(self.slots[name].index, rates)

    def _plan_event(self, trigger: Trigger) -> PlannedEvent:
        assign = {}
        for name, tree in trigger.assign.items():
            slot = self.slots[name]
            place = self.place_of(slot.index) if slot.name == "rates" else slot.index
            assign[place] = self._with_slots(tree)
        return PlannedEvent(trigger, self._with_slots(trigger.when), assign)

    def _plan_fate(self, fate: Fate) -> PlannedFate:
        forms = self.structure.carriers.forms
        return PlannedFate(
            before=None if fate.before is None else forms.index(fate.before),
            after=None if fate.after is None else forms.index(fate.after),
            rate=None if fate.rate is None else self.slots[fate.rate].index,
            offset=self._with_slots(fate.offset) if fate.offset else fate.offset,
            slope=self._with_slots(fate.slope) if fate.slope else fate.slope,
        )

    def _plan_reaction(self, channel: Channel, given_fate: Fate | None) -> PlannedReaction:
        fate = self._plan_fate(given_fate) if given_fate else None
        if fate and fate.rate is not None and fate.before is not None:
            propensity = self._sum_over_molecules(fate, fate.rate, fate.before)
        else:
            propensity = self._with_slots(channel.propensity)
        rates = rates_in(propensity)
        base: Node | None = propensity
        slopes = {}
        for k in sorted(rates):
            code = self.rates[k].code
            if not code.has_clock or base is None:
                continue
            line = split_linear(base, Slot("rates", k))
            if line is None or not self._is_steady(line.slope, allow_jumps=bool(code.when_due)):
                raise self._not_linear(channel, k)
            base = line.offset
            if line.slope is not None:
                slopes[k] = line.slope
        changes = {self.slots[name].index: change for name, change in channel.changes.items()}
        return PlannedReaction(base, slopes, changes, rates, mass_action=channel.constant is not None, fate=fate)

    def _sum_over_molecules(self, fate: PlannedFate, k: int, f: int) -> Node:
        """Return the hazard of all the form's molecules together. A diffusion's own clocks time its part."""
        terms = []
        if fate.offset is not None:
            terms.append(product(fate.offset, Slot("state", self.forms[f].place)))
        if not self._of_one_molecule(k).has_clock:
            if (k, f) not in self.weights:
                self.weights[k, f] = self._reserve(f"weight{k}_{f}")
            terms.append(product(fate.slope or 1.0, Slot("state", self.weights[k, f])))
        return add_up(*terms)

    # These methods refuse what cannot be simulated exactly.

    def _of_one_molecule(self, k: int) -> Code:
        code = self.rates[k].code
        return code.per_molecule or code

    def _is_steady(self, node: Node | None, allow_jumps: bool) -> bool:
        """Return whether the tree keeps its value from one event up to and including the next."""

        def changes(code: Code) -> bool:
            return code.moves or code.has_clock or (bool(code.jump) and not allow_jumps)

        return not reads_time(node) and not self.any_rate(node, changes)

    def _require_exact_carriers(self) -> None:
        if not self.forms:
            return
        shared_kernels = [rate.name for rate in self.rates if rate.code.is_kernel]
        for rate in self.rates:
            own = rate.code.per_molecule
            if shared_kernels and own and (own.has_clock or own.moves):
                raise ValueError(
                    f"the shared kernel {shared_kernels[0]!r} chooses among all reactions at every event, which needs "
                    f"every molecule's {rate.name!r} then. Use RandomJumps for one, or make both per molecule."
                )
        for channel, reaction in zip(self.structure.channels, self.reactions, strict=True):
            fate = reaction.fate
            if fate is None or fate.before is None:
                continue
            diffuses = fate.rate is not None and self._of_one_molecule(fate.rate).has_clock
            if fate.rate is not None and diffuses and not self._is_steady(fate.slope, allow_jumps=True):
                raise self._not_linear(channel, fate.rate)
            has_kernel = any(self._of_one_molecule(k).moves for k in self.forms[fate.before].rates)
            if has_kernel and (diffuses or reaction.slopes):
                raise ValueError(
                    f"reaction {channel.label!r} has a diffusing rate, and its molecule a kernel, which needs that "
                    "rate's value at each of its events. Use RandomJumps for one of the two."
                )
            if fate.rate is not None and reaction.slopes:
                raise self._not_linear(channel, next(iter(reaction.slopes)))

    def _not_linear(self, channel: Channel, k: int) -> ValueError:
        name = self.rates[k].name
        if self._of_one_molecule(k).when_due:
            alternative = (
                "RandomJumps(rf.gamma(a, b), jump_rate=relaxation_rate) has the same distribution and "
                "autocorrelation, and"
            )
        else:
            alternative = "Metropolis, RandomJumps or Conformers"
        return ValueError(
            f"reaction {channel.label!r} cannot be simulated exactly: its propensity must be linear in the "
            f"{type(self.structure.rates[name]).__name__} {name!r}, with a factor that changes neither with time nor "
            f"with another moving rate. {alternative} may appear anywhere in an expression."
        )
