"""Find the reactions and the states of a network that an instrument depends on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base.arrays import Booleans, Floats, Integers
from rfssa_core._model import expressions, operations
from rfssa_core._model.expressions import Name, Variable
from rfssa_core._model.reactions import Channel
from rfssa_core._model.structure import Structure

MOST_STATES = 2000  # This counts the rates' bases too. The work grows as its cube.
_MOST_COUNTED = 20_000  # A network that is too large is explored this far, to say how large it is.


class States(NamedTuple):
    counts: Integers  # This is [state, species].
    targets: Integers  # This is where each reaction leads, [reaction, state], or −1 where it cannot fire.


def mark_of(channel: Channel, observe: Sequence[str]) -> int:
    """Return which observed species the reaction makes, counting from 1, or 0 if it makes none."""
    made = [max(channel.equation.change(name), 0) for name in observe]
    if sum(made) > 1:
        names = " or ".join(observe)
        raise ValueError(f"reaction {channel.label!r} makes several {names} at once, which gives no dwells")
    return 1 + made.index(1) if any(made) else 0


def relevant(structure: Structure, observe: Sequence[str], watch: Sequence[str]) -> tuple[list[Channel], set[str]]:
    """Return the reactions that matter, and the names that matter.

    A reaction matters if it is observed or changes a name that matters. A name matters if it is watched, or is read by
    a reaction that matters.
    """
    channels = structure.channels
    marks = [mark_of(channel, observe) for channel in channels]
    for mark, name in enumerate(observe, 1):
        if mark not in marks:
            raise ValueError(f"no reaction makes {name!r}; observe must name a product")
    changed_by = defaultdict(list)
    for j, channel in enumerate(channels):
        for name in channel.changes:
            changed_by[name].append(j)

    read = set(watch)
    found: set[int] = set()
    waiting = [j for j, mark in enumerate(marks) if mark] + [j for name in watch for j in changed_by[name]]
    while waiting:
        j = waiting.pop()
        if j not in found:
            found.add(j)
            for name in expressions.names(channels[j].propensity) - read:
                read.add(name)
                waiting += changed_by[name]
    if not found:
        raise ValueError("no reaction changes a species of the levels")
    kept = [channels[j] for j in sorted(found)]
    for channel in kept:
        if expressions.reads_time(channel.propensity):
            raise ValueError(f"reaction {channel.label!r} depends on time, so the record is not stationary")
    return kept, read


def explore(structure: Structure, channels: list[Channel], species: list[str], rates: Mapping[str, Floats]) -> States:
    """Search breadth first from the starting counts. ``rates`` holds some values of each fluctuating rate, as a row."""
    search = _Search(structure, channels, species, rates)
    explored = 0
    while explored < len(search.states):
        front = range(explored, len(search.states))
        explored = front.stop
        search.expand(front)
        # With a narrow front, counting on would take a round for every few states.
        is_slow_to_count = explored > MOST_STATES and len(front) <= MOST_STATES / 100
        if len(search.states) > _MOST_COUNTED or is_slow_to_count:
            break
    counts = np.array(search.states)
    if len(counts) > MOST_STATES:
        count = f"more than {len(counts):,}" if explored < len(counts) else f"{len(counts):,}"
        raise ValueError(
            f"the network has {count} states; the limit is {MOST_STATES:,}, and "
            f"{species[np.ptp(counts, axis=0).argmax()]} varies most. Buffer it, or use fewer molecules."
        )
    targets = np.full((len(channels), len(counts)), -1)
    for reaction, source, target in search.links:
        targets[reaction, source] = target
    return States(counts, targets)


class _Search:
    """``states`` holds the counts that have been reached, and ``links`` each (reaction, source, target) among them."""

    def __init__(
        self, structure: Structure, channels: list[Channel], species: list[str], rates: Mapping[str, Floats]
    ) -> None:
        self._structure = structure
        self._channels = channels
        self._rates = rates
        self._column = {name: i for i, name in enumerate(species)}
        self.states = [np.array([structure.initial[name] for name in species], dtype=np.int64)]
        self.links: list[tuple[int, int, int]] = []
        self._number = {self.states[0].tobytes(): 0}
        # A reaction cannot fire without a species that is a factor of its propensity, so most need not be tried. One
        # that has no such factor is given the column after the last, which is always present.
        self._needed = np.full(len(channels), len(species))
        for j, channel in enumerate(channels):
            for factor in expressions.factors(channel.propensity):
                if isinstance(factor, Name) and factor.name in self._column:
                    self._needed[j] = self._column[factor.name]

    def expand(self, front: range) -> None:
        """Follow every reaction out of these states."""
        counts = np.array(self.states[front.start : front.stop])
        is_present = np.append(counts.any(axis=0), True)
        for j in np.flatnonzero(is_present[self._needed]).tolist():
            channel = self._channels[j]
            sources = np.flatnonzero(self._can_fire(channel, counts))
            after = counts[sources]
            for name, change in channel.changes.items():
                if name in self._column:
                    after[:, self._column[name]] += change
            if (after < 0).any():
                raise ValueError(f"reaction {channel.label!r} would make a count negative; use network.with_guards()")
            for source, state in zip(sources.tolist(), after, strict=True):
                target = self._number.setdefault(state.tobytes(), len(self.states))
                if target == len(self.states):
                    self.states.append(state)
                self.links.append((j, front.start + source, target))

    def _can_fire(self, channel: Channel, counts: Integers) -> Booleans:
        def value(leaf: Variable) -> ArrayLike:
            assert isinstance(leaf, Name)
            if leaf.name in self._column:
                return counts[:, self._column[leaf.name], None]
            return self._rates[leaf.name] if leaf.name in self._rates else self._structure.number(leaf.name)

        hazard = operations.evaluate(channel.propensity, value) + np.zeros((len(counts), 1))
        return np.asarray((hazard > 0).any(axis=1))


def recurrent(links: Booleans, observe: Sequence[str]) -> Integers:
    """Return the states that the chain keeps returning to. ``links`` is [mark, from, to]."""
    graph = np.asarray(links.any(axis=0))
    kept = np.arange(len(graph))
    closed_sets = 1
    if not (_reaches_all(graph) and _reaches_all(graph.T)):
        from scipy.sparse import csgraph

        _, group = csgraph.connected_components(graph, connection="strong")
        transient = group[np.any(graph & (group[:, None] != group), axis=1)]
        reachable = group[csgraph.breadth_first_order(graph, 0, return_predecessors=False)]
        closed = np.setdiff1d(reachable, transient)
        kept = np.flatnonzero(np.isin(group, closed))
        closed_sets = closed.size
    if observe and not links[1:, kept].any():
        problem = f"stops making {' and '.join(observe)}"
    elif not observe and kept.size <= 1:
        problem = "comes to rest"
    elif closed_sets > 1:
        problem = "can end in different sets of states"
    else:
        return kept
    raise ValueError(
        f"the network {problem}, so its record has no unique stationary distribution. Buffer its substrate, and "
        "give every "
        "state a way back. To fit raw traces that begin out of equilibrium, pass start='initial'."
    )


def _reaches_all(graph: Booleans) -> bool:
    """Return whether state 0 leads to every other. For the usual small scheme, this is far quicker than SciPy."""
    reached = front = np.arange(len(graph)) == 0
    while front.any():
        front = graph[front].any(axis=0) & ~reached
        reached = reached | front
    return bool(reached.all())
