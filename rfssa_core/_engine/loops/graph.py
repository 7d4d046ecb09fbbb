"""A network as tables of whole numbers, for loops whose source does not grow with it.

A *term* is a reaction's base propensity, or its slope in a diffusing rate. Terms of one shape share their code, and
read their arguments' places from ``table``. So do rates of one *kind*. Only so much code is written, and the largest
shapes beyond that go to the ``interpreter``. Each of these lists says where its rows start in ``table``:

    terms       a row per term: a ``TermRow``, and then its arguments
    rate_rows   a row per rate: a ``RateRow``, and then the terms that are its slopes
    effects     for each reaction, then each event: pairs of a place in the state and its change
    redraws     for each reaction: the rates that are drawn afresh when it has fired
    readers     for each place in the state: the terms that read it
"""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Integers
from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import shape_of
from rfssa_core._model.expressions import Node, reads_time, size

from . import interpreter
from .source import lines
from .writer import next_cache_line

_MOST_WRITTEN = 1000  # All the shapes together may have this many terms, which compile in some seconds.
_COST_OF_BOUNDS = 4  # A shape's bounds take this many times as long to compile as its value.

NO_RATE = -1


class TermRow(NamedTuple):
    shape: int
    reaction: int
    slope_in: int
    leaf: int  # This is its leaf in a tree of sums.


class RateRow(NamedTuple):
    kind: int
    first_place: int  # Its c is here in the state, and its variables follow.
    first_constant: int
    tree: int  # This tree sums its slopes.
    slope_count: int


class Term(NamedTuple):
    reaction: int
    slope_in: int  # This is the rate, or NO_RATE for a base propensity.
    tree: Node
    shape: Node
    arguments: list[int]  # These are the indices of its slots, or its instructions.
    places: list[int]  # It reads these in the state.


class Packed(NamedTuple):
    graph: Integers
    unpack: str  # This source takes the array apart.
    state_size: int


class Graph:
    """The tables of one network.

    If ``bounds_every_term``, the loop bounds all terms over ranges of the state, where it keeps every rate. Otherwise
    it bounds only those that follow time, and a rate that does so stays in its terms' shapes.
    """

    def __init__(self, plan: Plan, bounds_every_term: bool) -> None:
        self.plan = plan
        self.interpreter = interpreter.Interpreter()
        self._bounds_every_term = bounds_every_term
        self._table: list[int] = []

        self.terms = self._find_terms()
        self.readers: list[list[int]] = [[] for _ in plan.state_names]
        self.slopes: list[list[int]] = [[] for _ in plan.rates]
        for i, term in enumerate(self.terms):
            for place in term.places:
                self.readers[place].append(i)
            if term.slope_in != NO_RATE:
                self.slopes[term.slope_in].append(i)

        kinds: dict[Hashable, int] = {}
        self._kind_of_rate = []
        self.examples = []  # This holds one rate of each kind.
        for k, rate in enumerate(plan.rates):
            key = rate.code.source_key(), *rate.slots, *rate.places
            if key not in kinds:
                kinds[key] = len(kinds)
                self.examples.append(k)
            self._kind_of_rate.append(kinds[key])

    def follows_time(self, tree: Node) -> bool:
        return reads_time(tree) or self.plan.any_rate(tree, lambda code: code.is_thinned)

    def add_rows(self, rows: Iterable[Iterable[int]]) -> list[int]:
        """Add rows to the table. Return where each starts, and where the last ends."""
        starts = [len(self._table)]
        for row in rows:
            self._table.extend(row)
            starts.append(len(self._table))
        return starts

    def lists(self, shapes: list[int], leaves: list[int], trees: list[int]) -> dict[str, list[int]]:
        """Return the five lists, given the loop's own numbers for each term's shape and leaf, and each rate's tree."""
        plan = self.plan
        term_rows = []
        for term, shape, leaf in zip(self.terms, shapes, leaves, strict=True):
            term_rows.append([*TermRow(shape, term.reaction, term.slope_in, leaf), *term.arguments])
        rate_rows = []
        for k, rate in enumerate(plan.rates):
            row = RateRow(
                kind=self._kind_of_rate[k],
                first_place=rate.places["c"],
                first_constant=min(rate.slots.values(), default=0),
                tree=trees[k],
                slope_count=len(self.slopes[k]),
            )
            rate_rows.append([*row, *self.slopes[k]])
        changes = [reaction.changes for reaction in plan.reactions]
        changes += [dict.fromkeys(event.assign, 0) for event in plan.events]
        redraws = [[k for k in sorted(each.rates) if plan.rates[k].code.after_firing] for each in plan.reactions]
        return {
            "terms": self.add_rows(term_rows),
            "rate_rows": self.add_rows(rate_rows),
            "effects": self.add_rows(itertools.chain(*each.items()) for each in changes),
            "redraws": self.add_rows(redraws),
            "readers": self.add_rows(self.readers),
        }

    def pack(self, lists: dict[str, list[int]], work_arrays: dict[str, int]) -> Packed:
        """Put all the lists into one array, after a header of sizes and boundaries.

        ``work_arrays`` are the names and lengths of the loop's arrays of doubles, which go behind the plan's state.
        """
        plan = self.plan
        lists = lists | {"table": self._table}
        work_arrays = work_arrays | {"work": self.interpreter.work_size}
        sizes = {
            "n_terms": len(self.terms),
            "n_rates": len(plan.rates),
            "n_species": plan.n_species,
            "n_reactions": len(plan.reactions),
            "n_places": len(plan.state_names),
        }
        header_size = len(sizes) + (len(lists) + 1) + (len(work_arrays) + 1)
        list_edges = list(itertools.accumulate(map(len, lists.values()), initial=header_size))
        work_edges = list(itertools.accumulate(work_arrays.values(), initial=next_cache_line(len(plan.state_names))))

        unpack = [f"{name} = graph[{i}]" for i, name in enumerate(sizes)]
        for i, name in enumerate(lists, len(sizes)):
            unpack.append(f"{name} = graph[graph[{i}] : graph[{i + 1}]]")
        for i, name in enumerate(work_arrays, len(sizes) + len(list_edges)):
            unpack.append(f"{name} = state[graph[{i}] : graph[{i + 1}]]")
        graph = np.array([*sizes.values(), *list_edges, *work_edges, *itertools.chain(*lists.values())], np.int32)
        return Packed(graph, lines(unpack), state_size=work_edges[-1])

    def _find_terms(self) -> list[Term]:
        reactions = list(enumerate(self.plan.reactions))
        trees = [(j, NO_RATE, reaction.base) for j, reaction in reactions if reaction.base is not None]
        trees += [(j, k, slope) for j, reaction in reactions for k, slope in reaction.slopes.items()]
        shapes_and_slots = [shape_of(tree, self._place_of_rate) for _, _, tree in trees]
        compiled = self._affordable(shape for shape, _ in shapes_and_slots)

        terms = []
        for (j, k, tree), (shape, slots) in zip(trees, shapes_and_slots, strict=True):
            places = sorted({slot.index for slot in slots if slot.name == "state"})
            if shape in compiled:
                terms.append(Term(j, k, tree, shape, [slot.index for slot in slots], places))
            else:
                terms.append(Term(j, k, tree, interpreter.stand_in(shape), self.interpreter.row(shape, slots), places))

        # Terms that change together should lie together in memory, so they are sorted by their least read place.
        readers = Counter(place for term in terms for place in term.places)

        def position(term: Term) -> tuple[int, int, int]:
            least_read = min(term.places, key=readers.__getitem__, default=-1)
            return term.slope_in, least_read, len(term.arguments)

        return sorted(terms, key=position)

    def _place_of_rate(self, k: int) -> int | None:
        if self.plan.rates[k].code.is_thinned and not self._bounds_every_term:
            return None
        return self.plan.place_of(k)

    def _affordable(self, shapes: Iterable[Node]) -> set[Node]:
        """Return the shapes that get code of their own. The cheapest come first."""
        costs = {}
        for shape in dict.fromkeys(shapes):
            is_bounded = self._bounds_every_term or self.follows_time(shape)
            costs[shape] = size(shape) * (_COST_OF_BOUNDS if is_bounded else 1)
        chosen = set()
        spent = 0
        for shape in sorted(costs, key=costs.__getitem__):
            spent += costs[shape]
            if spent > _MOST_WRITTEN:
                break
            chosen.add(shape)
        return chosen
