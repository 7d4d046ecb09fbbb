"""Any network with finitely many states, as a Markov chain whose marked transitions make the observed species.

The generator is D₀ + D₁, where D₁ holds the marked transitions. Each fluctuating rate is put on its own basis, and the
chain runs over the Kronecker product of those with the states. In a fit, the numbers here are dual numbers.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._model import operations
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates import joint as joint_rates
from rfssa_core._model.rates.base import Modes, Rate, adjustable_numbers, basis_size, has_a_start, modes_of
from rfssa_core._model.rates.per_molecule import PerMolecule
from rfssa_core._model.rates.static import Static
from rfssa_core._model.structure import Structure
from rfssa_core._numerics import dual

from . import chain, states
from .assembly import Assembler
from .matrices import Matrices
from .states import MOST_STATES

_TRIAL_SIZE = 4  # A basis of this size shows which reactions can fire.
_BASIS_SIZES = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_FIRST_SIZE = {1: 16, 2: 6}  # With so many continuous rates, a smaller basis than this is not worth trying.

# These values take the place of the network's own. A number of a fluctuating rate c is named "c.a" and so on.
Setting = Mapping[str, float]


class NoSolverError(ValueError):
    """A rate's model can be simulated, but not solved."""


class Scheme:
    """The states of a network that an instrument depends on.

    The instrument sees each molecule of an ``observe``d species appear, or a signal that follows the ``watch``ed ones.
    A ``Static`` rate needs a record ``in_traces``, each of which draws its own value. Unless the record
    ``is_stationary``, ``matrices`` must be told how it starts.

    Attributes
    ----------
    channels, rates, parameters
        The reactions, the fluctuating rates and the plain parameters that affect what is seen.
    rate_numbers
        The adjustable numbers of the fluctuating rates, by their names in a ``Setting``.
    static
        The names of the rates that are drawn once for each trace.
    size
        The number of states.
    counts
        Each species' count in each state, as a column.
    """

    def __init__(
        self,
        network: Network,
        observe: str | Sequence[str],
        watch: Sequence[str] = (),
        *,
        in_traces: bool = False,
        is_stationary: bool = True,
    ) -> None:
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
        self.channels, read = states.relevant(self.structure, self.observe, watch)
        self.rates = {name: _process_in_time(self.structure, name) for name in self.structure.rates if name in read}
        self.static = [name for name, rate in self.rates.items() if isinstance(rate, Static)]
        if self.static and not in_traces:
            raise _no_solver(self.rates[self.static[0]])
        self.parameters = [name for name in network.parameters if name in read and name not in self.rates]
        self._name_the_numbers()

        species = [name for name in self.structure.counted if name in read and name not in network.buffered]
        _, _, trial_values = self._fluctuation({}, _TRIAL_SIZE)
        counts, targets = states.explore(self.structure, self.channels, species, trial_values)
        self.size = len(counts)
        self.counts = {name: counts[:, i, None] for i, name in enumerate(species)}
        self._assembler = Assembler(self.channels, self.observe, self.counts, targets, is_stationary)
        self._own_values = {name: self._own_value(name) for name in self._assembler.names if name not in self.rates}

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
            return self.size * math.prod(
                basis_size(rate, size) for name, rate in self.rates.items() if name not in self._leader_of
            )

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

    @np.errstate(all="ignore")
    def matrices(self, setting: Setting, size: int, shares: Floats | None = None) -> Matrices:
        """Return the chain at these values, with bases of this size.

        ``shares`` are those of the traces that start in each state. State 0 has the network's own starting counts.
        """
        bases, joint, rates = self._fluctuation(setting, size)
        values = []
        for name in self._assembler.names:
            value = rates[name] if name in rates else setting.get(name, self._own_values[name])
            values.append(np.float64(value) if isinstance(value, float | int) else value)
        parts, state, mode = self._assembler.assemble(values, joint.generator)
        group = self._groups(bases) if self.static else None
        initial = None
        if shares is not None:  # The rates themselves start from their stationary distributions.
            scale = np.abs(dual.value_of(joint.generator)).max() or 1
            initial = shares[state] * chain.stationary(joint.generator / scale, joint.root, group)[mode]
        return Matrices(
            hidden=parts[0],
            seen=parts[1:],
            one=joint.root[mode],
            state=state,
            rates=rates,
            group=None if group is None else group[mode],
            initial=initial,
        )

    def background(self, setting: Setting) -> Floats:
        """Return the rate at which each observed species appears whatever the state, and whatever the rates do."""
        totals: list[dual.Operand] = [0.0] * len(self.observe)
        for channel in self.channels:
            mark = states.mark_of(channel, self.observe)
            program = operations.Program([channel.propensity])
            if mark and not set(program.names) & {*self.counts, *self.rates}:
                (rate,) = program.run([setting.get(name, self._own_value(name)) for name in program.names])
                totals[mark - 1] = totals[mark - 1] + rate
        return dual.stack(totals)

    def _groups(self, bases: dict[str, Modes]) -> Integers:
        """Number the values of the static rates, in every combination of the values of all the rates."""
        sizes = [basis.root.size for basis in bases.values()]
        is_static = [name in self.static for name in bases]
        positions = np.indices(sizes).reshape(len(sizes), -1)
        return np.ravel_multi_index(tuple(positions[is_static]), tuple(np.compress(is_static, sizes)))

    def _own_value(self, name: str) -> Floats | float:
        return self.counts[name].astype(float) if name in self.counts else self.structure.number(name)

    def numbers_of(self, name: str, setting: Setting) -> dict[str, float]:
        """Return the numbers of one fluctuating rate, by the rate's own keys."""
        return {key: setting.get(full, self.rate_numbers[full]) for key, full in self._full_names[name].items()}

    def _name_the_numbers(self) -> None:
        groups = [[name for name in group if name in self.rates] for group in self.structure.joint_rates]
        groups = [group for group in groups if group]
        self._leader_of = {name: group[0] for group in groups for name in group[1:]}
        self._full_names = {
            name: {key: f"{name}.{key}" for key in adjustable_numbers(rate)} for name, rate in self.rates.items()
        }
        self._full_names |= joint_rates.parameter_names(self.rates, groups)
        self.rate_numbers: dict[str, float] = {}
        for name, rate in self.rates.items():
            self.rate_numbers |= {self._full_names[name][key]: x for key, x in adjustable_numbers(rate).items()}

    def _fluctuation(self, setting: Setting, size: int) -> tuple[dict[str, Modes], Modes, dict[str, Floats]]:
        """Return the basis of each independent process, all of them as one, and each rate's values on that."""
        own = {}
        for name, rate in self.rates.items():
            own[name] = _remembered_modes(tuple(self.numbers_of(name, setting).items()), rate, size)
        bases = {name: basis for name, basis in own.items() if name not in self._leader_of}
        joint, values = _together(bases)
        for name, leader in self._leader_of.items():  # Such a rate has its values on its leader's basis.
            values[name] = _together(bases | {leader: own[name]})[1][leader]
        return bases, joint, values


_NO_FLUCTUATION = Modes(c=np.zeros(1), generator=np.zeros((1, 1)), root=np.ones(1))


def _together(bases: dict[str, Modes]) -> tuple[Modes, dict[str, Floats]]:
    """Return independent processes as one, and each rate's value in every combination of their values, as a row."""
    joint = _NO_FLUCTUATION
    rows: dict[str, Floats] = {}
    for name, basis in bases.items():
        if rows:
            earlier, this = np.divmod(np.arange(joint.root.size * basis.root.size), basis.root.size)
            earlier_moves = joint.generator[earlier[:, None], earlier] * (this[:, None] == this)
            this_moves = basis.generator[this[:, None], this] * (earlier[:, None] == earlier)
            joint = Modes(basis.c[this], earlier_moves + this_moves, joint.root[earlier] * basis.root[this])
            rows = {other: row[:, earlier] for other, row in rows.items()}
        else:
            joint = basis
        rows[name] = joint.c[None]
    return joint, rows


def _process_in_time(structure: Structure, name: str) -> Rate:
    """Return the process that a rate follows in the one molecule, or refuse it."""
    rate = structure.rates[name]
    if isinstance(rate, PerMolecule):
        molecules = sum(structure.initial[form] for form in rate.species)
        come_or_go = any(fate.before is None or fate.after is None for fate in structure.carriers.fates.values())
        if molecules != 1 or come_or_go:
            raise ValueError(f"the rate {name!r} is per molecule, so there must be one molecule, which stays")
        rate = rate.model
    if has_a_start(rate):
        raise ValueError(
            f"the rate {name!r} has a start, and the solver and the fits describe a rate in its stationary state. "
            "Leave out its start=, or simulate the relaxation."
        )
    return rate


@functools.lru_cache(maxsize=16)
def _remembered_modes(numbers: tuple[tuple[str, float], ...], rate: Rate, size: int) -> Modes:
    """Return the rate's modes at these numbers. The same are needed at every substrate level."""
    modes = modes_of(rate, size, dict(numbers))
    if modes is None:
        raise _no_solver(rate)
    return modes


def _no_solver(rate: Rate) -> NoSolverError:
    return NoSolverError(
        f"there is no solver for a {type(rate).__name__} rate in this network: it takes constants, GammaDiffusion, "
        "RandomJumps, Conformers and LogNormalOU. Simulate it with rf.waiting_times."
    )
