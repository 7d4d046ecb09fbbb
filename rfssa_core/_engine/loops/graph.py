"""A network as tables of whole numbers, for loops whose source does not grow with it.

A *term* is a reaction's pool, or its slope in a diffusing rate. Terms of one *shape* share their code, and read their
arguments' places from ``table``; so do rates of one *kind*. Only so much code is written, and the largest shapes beyond
that go into the table too, as ``steps``. Each of these lists says where its rows start in ``table``:

    terms       a row per term: see TERM_COLUMNS
    rate_rows   a row per rate: see RATE_COLUMNS
    effects     for each reaction, then each event: pairs of a place in the state and its change
    redraws     for each reaction: the rates that are drawn afresh when it has fired
    readers     for each place in the state: the terms that read it
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rfssa_core._engine.plan import Plan, PlannedRate
from rfssa_core._engine.slots import Argument, reads_time, shape_of, with_arguments
from rfssa_core._model.algebra import size
from rfssa_core._model.expressions import Node
from rfssa_core._model.rates.base import Code

from . import steps
from .one_run import OneRunWriter
from .scope import Hook, current, draw_uniform
from .source import block, lines, switch
from .writer import next_cache_line

TERM_COLUMNS = ["shape", "reaction", "slope_in", "leaf", "arguments"]  # a leaf of a tree of sums
_MOST_WRITTEN = 1000  # terms, in all shapes together
_COST_OF_BOUNDS = 4  # to compile, against that of a value
RATE_COLUMNS = ["kind", "first_place", "first_constant", "tree", "slope_count", "slopes"]


class Term(NamedTuple):
    reaction: int
    slope_in: int  # the rate, or -1 for a pool
    tree: Node
    shape: Node
    arguments: list[int]  # the places of its slots, or its steps
    places: list[int]  # those that it reads in the state


def _kind(rate: PlannedRate) -> tuple[Any, ...]:
    return *rate.code.text(), *rate.slots, *rate.places


def spelt(shape: Node, state: str = "state") -> Node:
    """For the term at ``entry``. Another array, with the same places, may stand for the state."""

    def spell(argument: Argument) -> str:
        array = state if argument.name == "state" else argument.name
        return f"{array}[np.uint32(table[np.uint32(entry + ARGUMENTS + {argument.position})])]"

    return with_arguments(shape, spell)


class Graph:
    """A rate that follows time stays in its terms' shapes if ``inline``."""

    def __init__(self, plan: Plan, inline: bool) -> None:
        self.plan, self.steps = plan, steps.Steps()

        def home(k: int) -> int | None:
            return None if inline and plan.rates[k].code.bounds else plan.place_of(k)

        trees = [(j, -1, r.pool) for j, r in enumerate(plan.reactions) if r.pool is not None]
        trees += [(j, k, slope) for j, r in enumerate(plan.reactions) for k, slope in r.slopes.items()]
        shaped = [shape_of(tree, home) for _, _, tree in trees]
        written = self._affordable([shape for shape, _ in shaped], all_bounded=not inline)
        self.terms = []
        for (j, k, tree), (shape, slots) in zip(trees, shaped, strict=True):
            places = sorted({slot.index for slot in slots if slot.name == "state"})
            if shape in written:
                self.terms.append(Term(j, k, tree, shape, [slot.index for slot in slots], places))
            else:
                self.terms.append(Term(j, k, tree, steps.stand_in(shape), self.steps.row(shape, slots), places))
        # Terms that change together lie together: by their least read place.
        read = Counter(place for each in self.terms for place in each.places)
        self.terms.sort(key=lambda x: (x.slope_in, min(x.places, key=read.__getitem__, default=-1), len(x.arguments)))
        self.readers: list[list[int]] = [[] for _ in plan.names]
        self.slopes: list[list[int]] = [[] for _ in plan.rates]
        for i, each in enumerate(self.terms):
            for place in each.places:
                self.readers[place].append(i)
            if each.slope_in >= 0:
                self.slopes[each.slope_in].append(i)
        first_of_kind: dict[tuple[Any, ...], int] = {}
        self._models = [first_of_kind.setdefault(_kind(rate), k) for k, rate in enumerate(plan.rates)]
        self.examples = list(first_of_kind.values())  # one rate of each kind
        self.changes = [r.changes for r in plan.reactions] + [dict.fromkeys(e.assign, 0) for e in plan.events]
        self._table: list[int] = []

    def _affordable(self, shapes: list[Node], all_bounded: bool) -> set[Node]:
        """The shapes that get code of their own: the cheapest first."""
        costs = {
            x: size(x) * (_COST_OF_BOUNDS if all_bounded or self.follows_time(x) else 1) for x in dict.fromkeys(shapes)
        }
        order = sorted(costs, key=costs.__getitem__)
        spent = itertools.accumulate(map(costs.__getitem__, order))
        return {shape for shape, total in zip(order, spent, strict=True) if total <= _MOST_WRITTEN}

    def follows_time(self, tree: Node) -> bool:
        return reads_time(tree) or self.plan.any_rate(tree, lambda code: code.bounds)

    def rows(self, rows: Iterable[Iterable[int]]) -> list[int]:
        """Add them to the table. Returns where each starts, and where the last ends."""
        starts = [len(self._table)]
        for row in rows:
            self._table.extend(row)
            starts.append(len(self._table))
        return starts

    def lists(self, shapes: list[int], leaves: list[int], trees: list[int]) -> dict[str, list[int]]:
        """Given the loop's own number for each term's shape and leaf, and for each rate's tree."""
        plan = self.plan
        return {
            "terms": self.rows(
                [shape, each.reaction, each.slope_in, leaf, *each.arguments]
                for each, shape, leaf in zip(self.terms, shapes, leaves, strict=True)
            ),
            "rate_rows": self.rows(
                [self.examples.index(k), rate.places["c"], min(rate.slots.values(), default=0), tree, len(own), *own]
                for rate, k, tree, own in zip(plan.rates, self._models, trees, self.slopes, strict=True)
            ),
            "effects": self.rows(itertools.chain(*each.items()) for each in self.changes),
            "redraws": self.rows([k for k in sorted(r.rates) if plan.rates[k].code.fired] for r in plan.reactions),
            "readers": self.rows(self.readers),
        }

    def pack(self, lists: dict[str, list[int]], doubles: dict[str, int]) -> tuple[Any, str, int]:
        """The array ``graph``, the source that takes it apart, and the size of the state.

        ``doubles`` are the names and lengths of a loop's working arrays, which go behind the plan's state.
        """
        plan, lists, doubles = self.plan, lists | {"table": self._table}, doubles | {"work": self.steps.work}
        sizes = {"n_terms": len(self.terms), "n_rates": len(plan.rates), "n_species": plan.species}
        sizes |= {"n_reactions": len(plan.reactions), "n_places": len(plan.names)}
        edges = list(itertools.accumulate(map(len, lists.values()), initial=len(sizes) + len(lists) + len(doubles) + 2))
        ends = list(itertools.accumulate(doubles.values(), initial=next_cache_line(len(plan.names))))
        source = lines(
            (f"{name} = graph[{i}]" for i, name in enumerate(sizes)),
            (f"{name} = graph[graph[{i}] : graph[{i + 1}]]" for i, name in enumerate(lists, len(sizes))),
            (f"{name} = state[graph[{i}] : graph[{i + 1}]]" for i, name in enumerate(doubles, len(sizes) + len(edges))),
        )
        return np.array([*sizes.values(), *edges, *ends, *itertools.chain(*lists.values())], np.int32), source, ends[-1]


class GraphWriter(OneRunWriter):
    """``slope_total`` spells the sum of a rate's slopes, and ``wake_rate`` asks for its next time."""

    slope_total: str
    wake_rate: str

    def __init__(self, plan: Plan, inline: bool) -> None:
        super().__init__(plan)
        self.graph, self.species = Graph(plan, inline), "n_species"
        for columns in (TERM_COLUMNS, RATE_COLUMNS):
            for i, name in enumerate(columns):
                self.named(name, i)

    def functions(self) -> str:
        return lines(super().functions(), self.graph.steps.function())

    def value(self, shape: Node, rate: Hook = current, time: str = "(t + tau)") -> str:
        """Of the term at ``entry``."""
        followed = steps.call_source(shape, lambda leaf: "({0}, {0})".format(self.scope.value(leaf, rate, time)))
        return f"{followed}[0]" if followed else self.scope.value(spelt(shape), rate, time)

    def by_kind(self, hook: Hook) -> str:
        """Run a hook for rate number k, whose value is at ``state[mine]``."""
        cases = []
        for example in self.graph.examples:
            rate = self.plan.rates[example]
            symbols = {name: f"state[mine + {i}]" for i, name in enumerate(rate.places)}
            symbols |= {name: f"constants[given + {i}]" for i, name in enumerate(rate.slots)}
            symbols |= {"h": self.slope_total, "me": "k"}
            cases.append(self.scope.fragment(example, hook(rate.code), draw_uniform, **symbols))
        opening = "row = rate_rows[k]\nmine, given = table[row + FIRST_PLACE], table[row + FIRST_CONSTANT]"
        return lines(opening, switch("table[row + KIND] <= {}", cases)) if any(cases) else ""

    def each_rate(self, hook: Hook) -> str:
        return block("for k in range(n_rates):", self.by_kind(hook))

    def observe(self, code: Code) -> str:
        return code.observe and lines(code.observe, self.wake_rate)

    def redraw(self, wake: str) -> str:
        """``wake`` tells the readers of ``place``."""
        redraw = self.by_kind(lambda code: code.fired and lines(code.fired, "place = mine", wake))
        return redraw and block("for i in range(redraws[fired], redraws[fired + 1]):", "k = table[i]", redraw)
