"""Any network with finitely many states, as a Markov chain whose marked transitions make the observed species.

The generator is D₀ + D₁, where D₁ holds the marked transitions. Each fluctuating rate is put on its own basis, and the
chain runs over the Kronecker product of those with the states.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Booleans, Floats, Integers
from rfssa_core._model import expressions, operations
from rfssa_core._model.expressions import Name, Variable
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates.base import Modes, Rate, adjustable_numbers, basis_size, modes_of
from rfssa_core._model.rates.per_molecule import PerMolecule
from rfssa_core._model.reactions import Channel
from rfssa_core._model.structure import Structure

from .chain import Spectrum, decompose

MOST_STATES = 2000  # This counts the rates' bases too. The work grows as its cube.
_MOST_COUNTED = 20_000  # A network that is too large is explored this far, to say how large it is.
_TRIAL_SIZE = 4  # A basis of this size shows which reactions can fire.
_BASIS_SIZES = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_FIRST_SIZE = {1: 16, 2: 6}  # With so many continuous rates, a smaller basis than this is not worth trying.

Setting = Mapping[str, float | Rate]  # These values take the place of the network's own.


class Matrices(NamedTuple):
    """The chain over the states that it keeps returning to, each with every combination of the rates' values."""

    hidden: Floats  # This is D₀.
    seen: Floats  # This is D₁, in a part for each observed species.
    one: Floats  # This is the function that is 1 everywhere.
    state: Integers  # This is the number of each row's state in the scheme.
    rates: dict[str, Floats]  # This is the value of each fluctuating rate in the rows of one state.

    def generator(self) -> Floats:
        return self.hidden + self.seen.sum(axis=0)

    def after(self, time: float) -> Floats:
        """Return the transition matrix over this time, whatever is observed in it."""
        from scipy.linalg import expm

        return expm(time * self.generator())

    def stationary(self) -> Floats:
        generator = self.generator()
        scaled = generator / (np.abs(generator).max() or 1)
        distribution = np.linalg.solve((scaled + np.outer(self.one, self.one)).T, self.one)
        return distribution / (distribution @ self.one)

    def phases(self) -> Integers:
        """Return the rows in which the chain can be just after an observed event."""
        return np.flatnonzero(self.seen.any(axis=(0, 1)))


class Scheme:
    """The states of a network that an instrument depends on.

    The instrument sees each molecule of an ``observe``d species appear, or a signal that follows the ``watch``ed ones.

    Attributes
    ----------
    channels, rates, parameters
        The reactions, the fluctuating rates and the plain parameters that affect what is seen.
    size
        The number of states.
    counts
        Each species' count in each state, as a column.
    """

    def __init__(self, network: Network, observe: str | Sequence[str], watch: Sequence[str] = ()) -> None:
        self.structure = structure_of(network)
        self.observe = [observe] if isinstance(observe, str) else list(observe)
        for name in (*self.observe, *watch):
            if name not in network.species:
                argument = "levels" if watch else "observe"
                raise ValueError(
                    f"{argument} names an unknown species {name!r}. {checks.choices(name, network.species)}"
                )
        if network.events:
            raise ValueError("a network with events has no stationary dwell times; simulate it with rf.waiting_times")
        self.channels, read = self._relevant(set(watch))
        self._marks = [self._mark(channel) for channel in self.channels]
        self.rates = {name: _process_in_time(self.structure, name) for name in self.structure.rates if name in read}
        self.parameters = [name for name in network.parameters if name in read and name not in self.rates]

        species = [name for name in self.structure.counted if name in read and name not in network.buffered]
        states, self._targets = self._explore(species)
        self.size = len(states)
        self.counts = {name: states[:, i, None] for i, name in enumerate(species)}
        self._recurrent_by_links: dict[bytes, Integers] = {}

    def label(self, state: int) -> str:
        """Name a state by those of its species that differ between states."""
        parts = []
        for name, counts in self.counts.items():
            count = counts[state, 0]
            if count and np.ptp(counts):
                parts.append(f"{count} {name}" if count > 1 else name)
        return " + ".join(parts) or "empty"

    def resolutions(self, finest: int) -> tuple[int, ...]:
        """Return the sizes of basis to try in turn. There is one, if every rate has finitely many values."""

        def rows(size: int) -> int:
            return self.size * math.prod(basis_size(rate, size) for rate in self.rates.values())

        sizes = [size for size in _BASIS_SIZES if size <= finest and rows(size) <= MOST_STATES]
        if len(sizes) < 2:  # It takes two to see whether the answer has settled.
            raise ValueError(
                f"with the values of its fluctuating rates, the network has at least {rows(4):,} states; the limit "
                f"is {MOST_STATES:,}. Let fewer rates fluctuate, or give them two Conformers each."
            )
        continuous = sum(basis_size(rate, 2) != basis_size(rate, 3) for rate in self.rates.values())
        if not continuous:
            return (1,)
        first = min(_FIRST_SIZE.get(continuous, _BASIS_SIZES[0]), sizes[-2])
        return tuple(size for size in sizes if size >= first)

    def matrices(self, setting: Setting, size: int) -> Matrices:
        """Return the chain at these values, with bases of this size."""
        bases = {name: _modes(setting.get(name, rate), size) for name, rate in self.rates.items()}
        rates = _combinations(bases)
        root, fluctuation = _joint_process(list(bases.values()))
        flows, leaving = self._flows({**setting, **self.counts, **rates}, root.size)
        kept = self._recurrent(np.asarray(flows.any(axis=3)))
        flows = flows[:, kept][:, :, kept]
        leaving = leaving[kept]

        # A reaction changes the state and not the rates' values. A fluctuation does the reverse.
        modes = np.arange(root.size)
        states = np.arange(kept.size)
        blocks = np.zeros((len(flows), kept.size, root.size, kept.size, root.size))
        blocks[:, :, modes, :, modes] = flows.transpose(3, 0, 1, 2)
        blocks[0, states, :, states, :] += fluctuation
        parts = blocks.reshape(len(flows), leaving.size, leaving.size)
        return Matrices(
            hidden=parts[0] - np.diag(leaving.ravel()),
            seen=parts[1:],
            one=np.tile(root, kept.size),
            state=np.repeat(kept, root.size),
            rates=rates,
        )

    def spectrum(self, setting: Setting, size: int) -> Spectrum:
        """Return the chain from one observed event to the next."""
        matrices = self.matrices(setting, size)
        phases = matrices.phases()
        enter = np.eye(matrices.one.size)[phases]
        leaves = matrices.seen[:, :, phases]
        one = matrices.one[phases]
        step = np.linalg.solve(-matrices.hidden, leaves.sum(axis=0))[phases]
        start = np.linalg.solve((np.eye(one.size) - step + np.outer(one, one)).T, one)
        spectrum = decompose(start / (start @ one), enter, matrices.hidden, np.hstack(list(leaves)), one)
        if len(leaves) == 1:
            return spectrum
        by_species = np.array(np.split(spectrum.leave, len(leaves), axis=1))
        return replace(spectrum, leave=by_species.sum(axis=0), leaves=by_species)

    def _mark(self, channel: Channel) -> int:
        """Return which observed species the reaction makes, counting from 1, or 0 if it makes none."""
        made = [max(channel.equation.change(name), 0) for name in self.observe]
        if sum(made) > 1:
            names = " or ".join(self.observe)
            raise ValueError(f"reaction {channel.label!r} makes several {names} at once, which gives no dwells")
        return 1 + made.index(1) if any(made) else 0

    def _relevant(self, watched: set[str]) -> tuple[list[Channel], set[str]]:
        """Return the reactions that matter, and the names that matter.

        A reaction matters if it is observed or changes a name that matters. A name matters if it is watched, or is
        read by a reaction that matters.
        """
        channels = self.structure.channels
        marks = [self._mark(channel) for channel in channels]
        for mark, name in enumerate(self.observe, 1):
            if mark not in marks:
                raise ValueError(f"no reaction makes {name!r}; observe must name a product")
        read = watched
        while True:
            found = [each for each, mark in zip(channels, marks, strict=True) if mark or each.changes.keys() & read]
            now_read = watched.union(*(expressions.names(channel.propensity) for channel in found))
            if now_read == read:
                break
            read = now_read
        if not found:
            raise ValueError("no reaction changes a species of the levels")
        for channel in found:
            if expressions.reads_time(channel.propensity):
                raise ValueError(f"reaction {channel.label!r} depends on time, so the record is not stationary")
        return found, read

    def _hazard(self, channel: Channel, values: Mapping[str, Any]) -> Floats | float:
        def value(leaf: Variable) -> ArrayLike:
            assert isinstance(leaf, Name)
            return values[leaf.name] if leaf.name in values else self.structure.number(leaf.name)

        return operations.evaluate(channel.propensity, value)

    def _explore(self, species: list[str]) -> tuple[Integers, Integers]:
        """Search breadth first. Return the states, [state, species], and where each reaction leads from each, or −1."""
        changes = np.array([[each.changes.get(name, 0) for name in species] for each in self.channels], dtype=np.int64)
        rates = _combinations({name: _modes(rate, _TRIAL_SIZE) for name, rate in self.rates.items()})
        numbers = {tuple(self.structure.initial[name] for name in species): 0}
        targets: list[list[int]] = [[] for _ in self.channels]
        explored = 0
        while explored < len(numbers):
            front = np.array(list(numbers)[explored:], dtype=np.int64).reshape(len(numbers) - explored, len(species))
            explored = len(numbers)
            values = rates | {name: front[:, i, None] for i, name in enumerate(species)}
            for channel, change, row in zip(self.channels, changes, targets, strict=True):
                can_fire = np.any(self._hazard(channel, values) + np.zeros((len(front), 1)) > 0, axis=1)
                after = front + change
                if (after[can_fire] < 0).any():
                    raise ValueError(
                        f"reaction {channel.label!r} would make a count negative; use network.with_guards()"
                    )
                for state, fires in zip(after.tolist(), can_fire, strict=True):
                    row.append(numbers.setdefault(tuple(state), len(numbers)) if fires else -1)
            # With a narrow front, counting on would take a round for every few states.
            is_slow_to_count = explored > MOST_STATES and len(front) <= MOST_STATES / 100
            if len(numbers) > _MOST_COUNTED or is_slow_to_count:
                break
        states = np.array(list(numbers), dtype=np.int64).reshape(len(numbers), len(species))
        if len(states) > MOST_STATES:
            count = f"more than {len(states):,}" if explored < len(states) else f"{len(states):,}"
            raise ValueError(
                f"the network has {count} states; the limit is {MOST_STATES:,}, and "
                f"{species[np.ptp(states, axis=0).argmax()]} varies most. Buffer it, or use fewer molecules."
            )
        return states, np.array(targets)

    def _flows(self, values: Mapping[str, Any], n_modes: int) -> tuple[Floats, Floats]:
        """Return the reactions' rates, [mark, from, to, mode], and their total out of each state, [state, mode]."""
        flows = np.zeros((1 + len(self.observe), self.size, self.size, n_modes))
        leaving = np.zeros((self.size, n_modes))
        for channel, mark, targets in zip(self.channels, self._marks, self._targets, strict=True):
            hazard = self._hazard(channel, values) + np.zeros_like(leaving)
            if not (0 <= hazard.min() <= hazard.max() < math.inf) or hazard[targets < 0].any():
                raise ValueError(
                    f"the propensity of {channel.label!r} is negative or undefined, or leads to new states"
                )
            flows[mark, np.arange(self.size), targets] += hazard
            leaving += hazard
        return flows, leaving

    def _recurrent(self, links: Booleans) -> Integers:
        """Return the states that the chain keeps returning to. ``links`` is [mark, from, to]."""
        key = links.tobytes()
        if key not in self._recurrent_by_links:
            self._recurrent_by_links[key] = self._find_recurrent(links)
        return self._recurrent_by_links[key]

    def _find_recurrent(self, links: Booleans) -> Integers:
        from scipy.sparse import csgraph

        graph = links.any(axis=0)
        _, group = csgraph.connected_components(graph, connection="strong")
        transient = group[np.any(graph & (group[:, None] != group), axis=1)]
        reachable = group[csgraph.breadth_first_order(graph, 0, return_predecessors=False)]
        closed = np.setdiff1d(reachable, transient)
        kept = np.flatnonzero(np.isin(group, closed))
        if self.observe and not links[1:, kept].any():
            problem = f"stops making {' and '.join(self.observe)}"
        elif not self.observe and kept.size <= 1:
            problem = "comes to rest"
        elif closed.size > 1:
            problem = "can end in different sets of states"
        else:
            return kept
        raise ValueError(
            f"the network {problem}, so its record has no one stationary law. Buffer its substrate, and give every "
            "state a way back."
        )


def _combinations(bases: dict[str, Modes]) -> dict[str, Floats]:
    """Return each rate's value in every combination of the rates' values, as a row."""
    grids = np.meshgrid(*(basis.c for basis in bases.values()), indexing="ij")
    return {name: grid.ravel()[None] for name, grid in zip(bases, grids, strict=True)}


def _joint_process(bases: list[Modes]) -> tuple[Floats, Floats]:
    """Return the ``root`` and the ``generator`` of independent processes together."""
    root = np.ones(1)
    generator = np.zeros((1, 1))
    for basis in bases:
        generator = np.kron(generator, np.eye(basis.c.size)) + np.kron(np.eye(root.size), basis.generator)
        root = np.outer(root, basis.root).ravel()
    return root, generator


def _process_in_time(structure: Structure, name: str) -> Rate:
    """Return a rate that the solver can take, or refuse it."""
    rate = structure.rates[name]
    if isinstance(rate, PerMolecule):
        molecules = sum(structure.initial[form] for form in rate.species)
        come_or_go = any(fate.before is None or fate.after is None for fate in structure.carriers.fates.values())
        if molecules != 1 or come_or_go:
            raise ValueError(f"the rate {name!r} is per molecule, so there must be one molecule, which stays")
        rate = rate.model
    _modes(rate, _TRIAL_SIZE)
    return rate


def _modes(rate: Rate | float, size: int) -> Modes:
    assert isinstance(rate, Rate)
    return _remembered_modes(tuple(adjustable_numbers(rate).values()), rate, size)


@functools.lru_cache(maxsize=16)
def _remembered_modes(numbers: tuple[float, ...], rate: Rate, size: int) -> Modes:
    """Return the rate's modes. The ``numbers`` spare the cache from comparing most models, which is slow."""
    modes = modes_of(rate, size)
    if modes is None:
        raise ValueError(
            f"there is no solver for a {type(rate).__name__} rate in this network: it takes constants, GammaDiffusion, "
            "RandomJumps, Conformers and LogNormalOU. Simulate it with rf.waiting_times."
        )
    return modes
