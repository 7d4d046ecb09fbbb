"""A network's events as a table among the constants, so that a loop's source does not grow with their number.

An event at a fixed time is *scheduled*, and costs nothing until then. Those on a condition, and those that repeat,
are *watched*. The table has the watched ones first, then the scheduled ones in order of time, and last a row that is
never due. An expression is stored as the number of its shape, followed by the places of its arguments.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rfssa_core._model import operations, syntax, timing
from rfssa_core._model.events import Trigger
from rfssa_core._model.expressions import Call, Node, Time, Variable, reads_time

from .slots import Slot, reads_state, shape_of


class Row(NamedTuple):
    """One event in the table."""

    moment: float
    order: int  # Events that fall together fire in this order.
    condition: int  # This is where its expression is among the constants.
    memory: int  # See ``PlannedEvent`` for this and the next.
    values: int
    assignments: int  # Here among the constants are pairs of a place in the state and an expression.
    assigned: int  # This is the number of those pairs.
    values_at_trigger: bool
    persistent: bool
    at_start: bool
    every: float  # If this is not zero, the event repeats at this interval from its moment on.


# Each run keeps these in its state.
PROGRESS = (
    "first_not_due",  # This is the first scheduled row whose time has not come.
    "first_not_fired",
    "steady_until",  # Until then, no condition on t changes its value.
    "last_stride",  # That time lay this far ahead when it was found.
    "stalled",  # This many checks in a row have not moved the time on.
)

# A run whose events draw random numbers also keeps these, for ``_numerics.draws``.
DRAWING = ("seed", "draws")


@dataclass
class PlannedEvent:
    trigger: Trigger
    when: Node
    assign: dict[int, Node]  # The keys are places in the state.
    moment: float = math.inf  # A scheduled event fires at this time.
    # For a watched event, this place in the state says whether its condition held at the last check, or how often
    # it has repeated. The next place says whether it is waiting to fire.
    memory: int = -1
    values: list[int] = field(default_factory=list)  # These places hold what it is about to assign.


class EventTable:
    """The table, which is added to ``numbers``.

    ``reserve`` names a new place in the state, and ``place_of_rate`` finds a rate's. ``shapes`` numbers the shapes of
    all the expressions. The first of them are the ``timed_shapes``, which say when a condition on t can change.
    """

    def __init__(
        self,
        events: list[PlannedEvent],
        numbers: list[float],
        reserve: Callable[[str], int],
        place_of_rate: Callable[[int], int],
    ) -> None:
        self._numbers = numbers
        self._reserve = reserve
        self._place_of_rate = place_of_rate
        self.progress = {name: reserve(f"events_{name}") for name in PROGRESS} if events else {}
        parts = [part for event in events for tree in event.assign.values() for part in timing.subtrees(tree)]
        if any(part.operation in syntax.DRAWS for part in parts):
            self.progress |= {name: reserve(f"events_{name}") for name in DRAWING}

        self.watched: list[PlannedEvent] = []
        scheduled = []
        for event in events:
            moment = self._fixed_moment(event)
            if moment is None:
                self.watched.append(event)
            elif event.trigger.every:
                event.moment = moment if moment < math.inf else event.trigger.every  # It is not to fire at the start.
                self.watched.append(event)
            else:
                event.moment = moment
                scheduled.append(event)
        scheduled.sort(key=lambda event: event.moment)
        self._reserve_for_watched()
        self._reserve_for_scheduled(scheduled)

        timed = self._timed_parts()
        self.firings_move_times = any(map(reads_state, timed))  # If so, a firing can change when a condition turns.
        self.timed_shapes = list(dict.fromkeys(shape_of(tree, place_of_rate)[0] for tree in timed))
        self.shapes = {shape: i for i, shape in enumerate(self.timed_shapes)}
        self.offsets = self._write(events, scheduled, timed)

    def _fixed_moment(self, event: PlannedEvent) -> float | None:
        """Return the time of an event whose condition is t ≥ or t > a constant. For any other, return None."""

        def value(leaf: Variable) -> float:
            assert isinstance(leaf, Slot)
            return self._numbers[leaf.index]

        when = event.when
        if not isinstance(when, Call) or when.operation not in ("less", "less_equal"):
            return None
        threshold, clock = when.arguments
        if clock != Time() or reads_time(threshold) or reads_state(threshold):
            return None
        moment = float(operations.evaluate(threshold, value))
        if math.isnan(moment):
            return None
        if when.operation == "less":
            moment = math.nextafter(moment, math.inf)
        if moment > 0:
            return moment
        return 0.0 if event.trigger.event.at_start else math.inf

    def _reserve_for_watched(self) -> None:
        for i, event in enumerate(self.watched):
            event.memory = self._reserve(f"event{i}_held")
            self._reserve(f"event{i}_pending")
            event.values = [self._reserve(f"event{i}_{k}") for k in range(len(event.assign))]

    def _reserve_for_scheduled(self, scheduled: list[PlannedEvent]) -> None:
        """Let the events share their places, since only those of one moment need their values at once."""
        places: list[int] = []
        taken: Counter[float] = Counter()
        for event in scheduled:
            first = taken[event.moment]
            last = first + len(event.assign)
            while len(places) < last:
                places.append(self._reserve(f"scheduled{len(places)}"))
            event.values = places[first:last]
            taken[event.moment] = last

    def _timed_parts(self) -> list[Node]:
        """Return trees such that no watched condition changes with time alone while none of them does."""
        conditions = [event.when for event in self.watched if not event.trigger.every]
        comparisons = [part for condition in conditions for part in _comparisons_of_time(condition)]
        if Time() in comparisons or any(map(reads_state, comparisons)):
            return list(filter(reads_time, conditions))
        return comparisons

    def _write(self, events: list[PlannedEvent], scheduled: list[PlannedEvent], timed: list[Node]) -> dict[str, int]:
        """Store the table, and return where its parts start."""
        order = {id(event): i for i, event in enumerate(events)}
        rows: list[float] = []
        for event in (*self.watched, *scheduled):
            rows += self._row(event, order[id(event)])
        timed_expressions = [self._store_expression(tree) for tree in timed]
        never = [math.inf, math.inf]  # Only this row's moment and order are ever read.
        first = self._store(rows + never) if events else 0
        first_timed = self._store(timed_expressions)
        return {
            "watched": first,
            "scheduled": first + len(Row._fields) * len(self.watched),
            "never": first + len(rows),
            "timed": first_timed,
            "timed_end": first_timed + len(timed),
        }

    def _row(self, event: PlannedEvent, order: int) -> Row:
        condition = self._store_expression(event.when) if event.memory >= 0 else 0
        pairs = []
        for place, tree in event.assign.items():
            pairs += [place, self._store_expression(tree)]
        options = event.trigger.event
        return Row(
            moment=event.moment,
            order=order,
            condition=condition,
            memory=event.memory,
            values=event.values[0] if event.values else 0,
            assignments=self._store(pairs),
            assigned=len(event.assign),
            values_at_trigger=options.values_at_trigger,
            persistent=options.persistent,
            at_start=options.at_start or bool(event.trigger.every),
            every=event.trigger.every,
        )

    def _store_expression(self, tree: Node) -> int:
        shape, slots = shape_of(tree, self._place_of_rate)
        number = self.shapes.setdefault(shape, len(self.shapes))
        return self._store([number, *(slot.index for slot in slots)])

    def _store(self, values: Sequence[float]) -> int:
        first = len(self._numbers)
        self._numbers.extend(values)
        return first


def _comparisons_of_time(tree: Node) -> list[Node]:
    """Return the smallest parts through which the time enters as true or false, or ``Time`` where it does otherwise."""
    if not reads_time(tree):
        return []
    if not isinstance(tree, Call):
        return [tree]
    parts = [part for argument in tree.arguments for part in _comparisons_of_time(argument)]
    if Time() in parts and tree.operation in ("less", "less_equal", "equal"):
        return [tree]
    return parts
