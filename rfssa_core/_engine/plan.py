"""Lay a network out in two arrays, and decide how each reaction's hazard is computed.

``state`` holds what changes in a run, and ``constants`` what does not. Each begins with the species' counts. Trees here
name only slots, so neither users' names nor their values reach the generated source.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfssa_core._base.checks import Floats
from rfssa_core._model import expressions
from rfssa_core._model.algebra import add_up, product, split_linear
from rfssa_core._model.carriers import Fate
from rfssa_core._model.events import Trigger
from rfssa_core._model.expressions import Call, Leaf, Name, Node, Time
from rfssa_core._model.network import Network
from rfssa_core._model.rates.base import Code
from rfssa_core._model.structure import Channel
from rfssa_core._numerics.tables import Table

from .agenda import Agenda, PlannedEvent
from .protocol import END_OF_TIME
from .slots import Slot, rates_in, reads_time

_LARGE_FORMULA = 30  # terms


@dataclass
class PlannedRate:
    name: str
    code: Code
    slots: dict[str, int]  # where each constant, table offset and callback address is in the constants
    places: dict[str, int]  # where c, each state variable and the workspace are in the state


@dataclass
class Form:
    """A species whose molecules carry these rates."""

    count: int  # its place in the state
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
    """Its propensity is ``pool`` + Σ ``slopes[k]`` × (rate k), over the rates k that have a clock of their own."""

    pool: Node | None
    slopes: dict[int, Node]
    changes: dict[int, int]  # by species
    rates: set[int]
    mass_action: bool
    fate: PlannedFate | None


class Plan:
    """``t_end`` is infinite for a run that ends after so many firings. A ``goal`` is an event that ends the run."""

    def __init__(self, network: Network, t_end: float, goal: Trigger | None = None) -> None:
        self.network, self.t_end, self.goal, self.species = network, t_end, goal, len(network._counted)
        self.names = [f"count{i}" for i in range(self.species)]  # of each place in the state
        self.suspects = [self._reserve(f"suspect{j}") for j in range(len(network._channels))]  # propensities at a fault
        self.numbers: list[float] = [network.initial[name] for name in network._counted]
        self._formulas: dict[int, tuple[Node, Node]] = {}
        self.slots = {name: Slot("state", i) for i, name in enumerate(network._counted)}
        self.slots |= {name: Slot("rates", k) for k, name in enumerate(network._rates)}
        self._bent = {  # the rates in which some propensity is not linear
            name
            for channel in (network._channels if network._rates else ())
            for name in expressions.names(channel.propensity) & network._rates.keys()
            if not split_linear(channel.propensity, Name(name))
        }
        self.rates = [self._plan_rate(k, name) for k, name in enumerate(network._rates)]
        self.one_run_at_a_time = any(rate.code.callbacks or rate.code.for_run for rate in self.rates)
        kinds = {name: tuple(self.slots[x].index for x in rates) for name, rates in network._carried.items()}
        self._forms = network._forms()
        self.forms = [Form(self.slots[name].index, kinds[name]) for name in self._forms]
        self.weights: dict[tuple[int, int], int] = {}  # for a rate and a form, where the sum over its molecules is
        self.reactions = [self._plan_reaction(c, network._fates.get(j)) for j, c in enumerate(network._channels)]
        self._require_exact_carriers()
        triggers = (goal, *network._triggers) if goal else network._triggers  # first, so that it sees every state
        self.events = [self._plan_event(trigger) for trigger in triggers]
        self.agenda = Agenda(self.events, self.numbers, self._reserve, self.place_of)
        self.written: dict[Any, Any] = {}  # what has been worked out from this structure

    @classmethod
    def of(cls, network: Network, t_end: float, goal: str | None = None) -> Plan:
        """A network keeps its last plan, and a new end time changes only the rates' numbers and tables."""
        if END_OF_TIME <= t_end < np.inf:
            raise ValueError(f"the end time must be below {END_OF_TIME:g}, got {t_end:g}")
        last = network._kept.get("plan")
        if last is None or (last.goal and last.goal.label) != goal:
            plan = network._kept["plan"] = cls(network, t_end, None if goal is None else network._goal(goal))
            return plan
        plan = last._copy(network, t_end)
        plan.rates = [replace(rate, code=plan._code(rate.name)) for rate in last.rates]
        for rate in plan.rates:
            for name, value in rate.code.constants.items():
                plan.numbers[rate.slots[name]] = value
        return plan

    def for_case(self, network: Network) -> Plan:
        """The plan of the next case in a scan. Most differ only in their numbers, and then the rest is copied."""

        def form(x: Network) -> tuple[Any, ...]:
            return x._channels, x._counted, [(name, id(rate)) for name, rate in x._rates.items()]

        # The agenda is sorted by its numbers, and a rate's Python code belongs to one plan.
        if self.events or network.events or self.one_run_at_a_time or form(network) != form(self.network):
            return Plan.of(network, self.t_end, self.goal.label if self.goal else None)
        plan = self._copy(network, self.t_end)
        for name, slot in self.slots.items():
            if slot.name != "rates":
                plan.numbers[slot.index] = network._number(name)
        return plan

    def _copy(self, network: Network, t_end: float) -> Plan:
        """With numbers of its own. What has been written holds for one network only."""
        plan = copy.copy(self)
        plan.network, plan.t_end, plan.numbers = network, t_end, list(self.numbers)
        plan.written = self.written if network is self.network else {}
        return plan

    def shares_code_with(self, other: Plan) -> bool:
        """Whether the two differ only in their constants."""

        def outline(plan: Plan) -> tuple[Any, ...]:
            names = plan.names, plan.network._counted, plan.network._spreads, [rate.name for rate in plan.rates]
            events = [(event.trigger.label, event.when, event.assign, event.values) for event in plan.events]
            agenda = list(plan.agenda.shapes), plan.agenda.offsets
            return names, plan.reactions, events, agenda, [(rate.code.text(), rate.slots) for rate in plan.rates]

        return outline(self) == outline(other)

    def place_of(self, k: int) -> int:
        """Where the value of rate k is in the state."""
        return self.rates[k].places["c"]

    def any_rate(self, node: Node | None, test: Callable[[Code], object]) -> bool:
        return any(test(self.rates[k].code) for k in rates_in(node))

    def constants(self, codes: list[Code]) -> Floats:
        """The array, with the tables of these codes, one per rate, but without the callbacks' addresses."""
        parts = [np.array(self.numbers, dtype=float)]
        size = len(self.numbers)
        for rate, code in zip(self.rates, codes, strict=True):
            for name, table in code.tables.items():
                parts[0][rate.slots[name]] = size
                parts.append(table.packed() if isinstance(table, Table) else table)
                size += parts[-1].size
        return np.concatenate(parts)

    def _reserve(self, name: str, size: int = 1) -> int:
        self.names += [name] * size
        return len(self.names) - size

    def _keep(self, number: float) -> Slot:
        self.numbers.append(number)
        return Slot("constants", len(self.numbers) - 1)

    def _planned(self, tree: Node) -> Node:
        """The tree with slots for leaves. A large formula has the same ones wherever it stands, and is bounded once."""
        if not isinstance(tree, Call):
            return self._slot(tree)
        if id(tree) in self._formulas:
            return self._formulas[id(tree)][1]
        planned = Call(tree.operation, tuple(map(self._planned, tree.arguments)))
        if tree.size >= _LARGE_FORMULA:
            self._formulas[id(tree)] = tree, planned
        return planned

    def _slot(self, leaf: Leaf) -> Node:
        if not isinstance(leaf, Name):
            return leaf if isinstance(leaf, Time) else self._keep(leaf)
        if leaf.name not in self.slots:
            self.slots[leaf.name] = self._keep(self.network._number(leaf.name))
        return self.slots[leaf.name]

    def _code(self, name: str) -> Code:
        code = self.network._rates[name]._code(name not in self._bent, self.t_end)
        if code.horizon < self.t_end < np.inf:
            raise ValueError(f"the samples of {name!r} end at t = {code.horizon}, before the run's end at {self.t_end}")
        if code.begin and self.network.events:
            raise ValueError(f"the Kernel {name!r} draws its wait in advance, so events cannot interrupt it")
        return code

    def _plan_rate(self, k: int, name: str) -> PlannedRate:
        code = self._code(name)
        given = dict.fromkeys((*code.tables, *code.callbacks), 0.0) | code.constants
        places = {"c": self._reserve(f"rate{k}")} | {key: self._reserve(f"rate{k}_{key}") for key in code.state}
        places |= {"workspace": self._reserve(f"rate{k}_workspace", code.workspace)} if code.workspace else {}
        return PlannedRate(name, code, {key: self._keep(value).index for key, value in given.items()}, places)

    def _plan_event(self, trigger: Trigger) -> PlannedEvent:
        def place(name: str) -> int:
            slot = self.slots[name]
            return self.place_of(slot.index) if slot.name == "rates" else slot.index

        assign = {place(name): self._planned(tree) for name, tree in trigger.assign.items()}
        return PlannedEvent(trigger, self._planned(trigger.when), assign)

    def _plan_fate(self, fate: Fate) -> PlannedFate:
        before, after = (None if name is None else self._forms.index(name) for name in (fate.before, fate.after))
        offset, slope = (x and self._planned(x) for x in (fate.offset, fate.slope))
        return PlannedFate(before, after, self.slots[fate.rate].index if fate.rate else None, offset, slope)

    def _summed(self, fate: PlannedFate, k: int, form: int) -> Node:
        """The hazards of all the form's molecules. A diffusion's own clocks time its part."""
        terms = [] if fate.offset is None else [product(fate.offset, Slot("state", self.forms[form].count))]
        if not (self.rates[k].code.each or Code()).clock:
            if (k, form) not in self.weights:
                self.weights[k, form] = self._reserve(f"weight{k}_{form}")
            terms.append(product(fate.slope or 1.0, Slot("state", self.weights[k, form])))
        return add_up(*terms)

    def _require_exact_carriers(self) -> None:
        own = {k: rate.code.each for k, rate in enumerate(self.rates) if rate.code.each}
        kernels = [rate.name for rate in self.rates if rate.code.move and rate.code.random]
        for k in (k for k, code in own.items() if kernels and (code.clock or code.move)):
            raise ValueError(
                f"the shared kernel {kernels[0]!r} chooses among all reactions at every event, which needs every "
                f"molecule's {self.rates[k].name!r} then. Use RandomJumps for one, or make both per molecule."
            )
        for channel, reaction in zip(self.network._channels, self.reactions, strict=True):
            if (fate := reaction.fate) is None or fate.before is None:
                continue
            diffuses = fate.rate is not None and own[fate.rate].clock
            if fate.rate is not None and diffuses and not self._steady(fate.slope, jumps=True):
                raise ValueError(self._refusal(channel, fate.rate))
            if any(own[k].move for k in self.forms[fate.before].rates) and (diffuses or reaction.slopes):
                raise ValueError(
                    f"reaction {channel.label!r} has a diffusing rate, and its molecule a kernel, which needs that "
                    "rate's value at each of its events. Use RandomJumps for one of the two."
                )
            if fate.rate is not None and reaction.slopes:
                raise ValueError(self._refusal(channel, next(iter(reaction.slopes))))

    def _plan_reaction(self, channel: Channel, given: Fate | None) -> PlannedReaction:
        fate = self._plan_fate(given) if given else None
        if fate and fate.rate is not None and fate.before is not None:
            tree = self._summed(fate, fate.rate, fate.before)
        else:
            tree = self._planned(channel.propensity)
        pool: Node | None = tree
        slopes, rates = {}, rates_in(tree)
        for k in sorted(rates):
            if self.rates[k].code.clock and pool is not None:
                parts = split_linear(pool, Slot("rates", k))
                if parts is None or not self._steady(parts[1], jumps=bool(self.rates[k].code.ring)):
                    raise ValueError(self._refusal(channel, k))
                pool, slope = parts
                if slope is not None:
                    slopes[k] = slope
        changes = {self.slots[name].index: change for name, change in channel.changes.items()}
        return PlannedReaction(pool, slopes, changes, rates, channel.constant is not None, fate)

    def _steady(self, node: Node | None, jumps: bool) -> bool:
        """Whether the tree keeps its value from one event up to and including the next, but for ``jumps`` of rates."""
        return not reads_time(node) and not self.any_rate(node, lambda c: c.move or c.clock or (c.ring and not jumps))

    def _refusal(self, channel: Channel, k: int) -> str:
        name = self.rates[k].name
        alternative = (
            "RandomJumps(rf.gamma(a, b), jump_rate=relaxation_rate) has the same law and autocorrelation, and"
            if (self.rates[k].code.each or self.rates[k].code).ring
            else "Metropolis, RandomJumps or Conformers"
        )
        return (
            f"reaction {channel.label!r} cannot be simulated exactly: its propensity must be linear in the "
            f"{type(self.network._rates[name]).__name__} {name!r}, with a factor that changes neither with time nor "
            f"with another moving rate. {alternative} may stand anywhere in an expression."
        )
