"""A rate that switches among a few values."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._numerics import dual, jitable
from rfssa_core._numerics.intervals import Interval

from .base import Modes, Rate, adjustable_numbers, modes_of, value_range, with_start
from .code import Code

# The table has a row per conformer: its c, its mean stay, and the cumulative probabilities of its successors. The
# probabilities in one more, last row are those at the start, so a run starts by switching out of that row.
_START = "$row = $table + $count * ($count + 2.0)"
_SWITCH = """
$row = successor(constants, $table, $row, $count, $u)
e, rng = random.exponential(rng)
$c = constants[int($row)]
$due = now + e * constants[int($row) + 1]
"""

# These do the same from a sequence of random numbers that several rates can replay; ``joint`` explains why.
_START_REPLAY = """
$seed, $ahead = random.uniform(rng)
if $is_last:
    rng = $ahead
$drawn = 0.0
$due = now
"""
_REPLAY_SWITCH = """
$row = successor(constants, $table, $row, $count, random.replayed_uniform($seed, $drawn))
$c = constants[int($row)]
$due = $due - math.log(random.replayed_uniform($seed, $drawn + 1.0)) * constants[int($row) + 1]
$drawn += 2.0
"""

# Two processes with named rates are different ones even if their numbers agree, so each is given a number.
_identities = itertools.count()


class Conformers(Rate):
    """A rate constant that switches among a few values, as the molecule changes conformation.

    One conformation may set several rates. Give them by name, and use ``conformers[name]`` wherever a rate can stand.
    All that come from one `Conformers` then switch together.

    Parameters
    ----------
    rates : array_like of shape (n,), or dict of them
        The rate constant in each conformer, per unit time. A dict holds several, by name.
    transitions : array_like, shape (n, n)
        ``transitions[i][j]`` is the rate at which conformer i turns into conformer j, per unit time. The diagonal is
        zero, or minus its row's sum. Without `start`, every conformer must lead to every other.
    start : array_like, shape (n,), optional
        The probability of each conformer at t = 0. The default is the stationary distribution. `solve` and `fit`
        describe stationary records, and refuse a rate with a start.

    Attributes
    ----------
    occupancy : tuple of float
        The fraction of time spent in each conformer, in the long run.

    Examples
    --------
    >>> rate = rf.Conformers(rates=[100, 900], transitions=[[0, 3], [1, 0]])
    >>> rate.occupancy
    (0.25, 0.75)

    The conformer that binds faster also turns over faster:

    >>> both = rf.Conformers({"k1": [30, 90], "k2": [100, 900]}, transitions=[[0, 3], [1, 0]])
    >>> enzyme = rf.Enzyme(both["k2"], k1=both["k1"])
    """

    rates: tuple[float, ...] | Mapping[str, tuple[float, ...]]
    transitions: tuple[tuple[float, ...], ...]
    start: tuple[float, ...] | None
    occupancy: tuple[float, ...]
    _identity: int | None

    def __init__(
        self, rates: ArrayLike | Mapping[str, ArrayLike], transitions: ArrayLike, *, start: ArrayLike | None = None
    ) -> None:
        if isinstance(rates, Mapping):
            columns = _checked_columns(rates)
            count = len(next(iter(columns.values())))
            self._set(rates=MappingProxyType(columns), _identity=next(_identities))
        else:
            self._set(rates=_checked_rates("rates", rates), _identity=None)
            count = len(self.rates)
        switching = _checked_transitions(transitions, count)
        if start is None:
            _require_connected(switching)
            self._set(start=None, occupancy=tuple(_stationary(switching).tolist()))
        else:
            shares = _checked_start(start, count)
            self._set(start=tuple(shares.tolist()), occupancy=tuple(_long_run(switching, shares).tolist()))
        self._set(transitions=tuple(map(tuple, switching.tolist())))

    def __getitem__(self, name: str) -> Rate:
        if not isinstance(self.rates, Mapping):
            raise TypeError("these Conformers have one rate, with no name; for several, give rates as a dict")
        if name not in self.rates:
            raise ValueError(f"these Conformers have no rate {name!r}. {checks.choices(str(name), self.rates)}")
        return ConformerRate(self, name)

    def __repr__(self) -> str:
        return super().__repr__().replace(f", identity={self._identity})", ")")

    @classmethod
    def _build(cls, arguments: Arguments) -> Self:
        built = cls(**{name: value for name, value in arguments.items() if name != "identity"})
        built._set(_identity=arguments.get("identity"))
        return built

    def _arguments(self) -> Arguments:
        rates = (
            {name: list(c) for name, c in self.rates.items()} if isinstance(self.rates, Mapping) else list(self.rates)
        )
        arguments = {"rates": rates, "transitions": [list(row) for row in self.transitions]}
        arguments = with_start(arguments, self.start and list(self.start))
        return arguments if self._identity is None else arguments | {"identity": self._identity}

    def _rate_names(self) -> list[str]:
        return list(self.rates) if isinstance(self.rates, Mapping) else []

    def _has_a_start(self) -> bool:
        return self.start is not None

    def _range(self, after: float) -> Interval:
        return min(_only_rate(self)), max(_only_rate(self))

    def _numbers(self) -> dict[str, float]:
        numbers = {f"rate_{i}": rate for i, rate in enumerate(_only_rate(self))}
        for (i, j), rate in np.ndenumerate(self.transitions):
            if rate:  # A transition that the user left out stays out.
                numbers[f"transition_{i}_{j}"] = rate
        return numbers

    def _with_numbers(self, numbers: dict[str, float]) -> Rate:
        return from_numbers(numbers, len(self.rates))

    def _basis_size(self, size: int) -> int:
        return len(self.rates)

    def _code(self, linear: bool, t_end: float) -> Code:
        return Code(
            start=_START + _SWITCH,
            constants={"count": len(self.rates)},
            tables={"table": _table(self)},
            variables=("due", "row"),
            helpers=(successor,),
            jump=_SWITCH,
        )

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        c, switching = as_arrays(numbers, len(self.rates))
        # Any scaling of the states gives the same process, so this one needs no slopes.
        root = np.sqrt(_stationary(dual.value_of(switching)))
        generator = switching * (root[:, None] / root) - switching.sum(axis=1) * np.eye(root.size)
        return Modes(c, generator, root)


class ConformerRate(Rate):
    """One of the named rates of a `Conformers`, as ``conformers[name]`` returns it.

    Parameters
    ----------
    process : Conformers
        The process that it follows.
    name : str
        Its name there.
    """

    process: Conformers
    name: str
    _alone: Conformers

    def __init__(self, process: Conformers, name: str) -> None:
        assert isinstance(process.rates, Mapping)
        alone = Conformers(process.rates[name], process.transitions, start=process.start)
        self._set(process=process, name=name, _alone=alone)

    def __repr__(self) -> str:
        return f"{self.process!r}[{self.name!r}]"

    def _has_a_start(self) -> bool:
        return self.process.start is not None

    def _range(self, after: float) -> Interval:
        return value_range(self._alone, after)

    def _numbers(self) -> dict[str, float]:
        return adjustable_numbers(self._alone)

    def _basis_size(self, size: int) -> int:
        return len(self.process.transitions)

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes | None:
        return modes_of(self._alone, size, numbers)

    def _code(self, linear: bool, t_end: float) -> Code:
        return Code(
            start=_START_REPLAY + _START + _REPLAY_SWITCH,
            constants={
                "count": len(self.process.transitions),
                "is_last": 0.0,
            },  # The plan sets that for a group's last.
            tables={"table": _table(self._alone)},
            variables=("due", "row", "seed", "drawn"),
            helpers=(successor,),
            jump=_REPLAY_SWITCH,
        )


def _only_rate(conformers: Conformers) -> tuple[float, ...]:
    assert not isinstance(conformers.rates, Mapping)
    return conformers.rates


def _table(conformers: Conformers) -> Floats:
    cumulative = np.cumsum([*conformers.transitions, conformers.start or conformers.occupancy], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # A conformer with no way out stays for ever.
        columns = [[*_only_rate(conformers), 0], 1 / cumulative[:, -1], cumulative / cumulative[:, -1:]]
    return np.column_stack(columns).ravel()


def as_arrays(numbers: dict[str, float], count: int) -> tuple[Floats, Floats]:
    """Return the rates and the transitions, from numbers named rate_0, transition_0_1 and so on."""
    states = range(count)
    transitions = dual.stack([numbers.get(f"transition_{i}_{j}", 0) for i in states for j in states])
    return dual.stack([numbers[f"rate_{i}"] for i in states]), transitions.reshape(count, count)


def from_numbers(numbers: dict[str, float], count: int) -> Conformers:
    return Conformers(*as_arrays(numbers, count))


def _checked_rates(what: str, given: ArrayLike) -> tuple[float, ...]:
    c = checks.vector(what, given)
    if c.min() < 0:
        raise ValueError(f"{what} must not be negative, got {c.min()}")
    return tuple(c.tolist())


def _checked_columns(given: Mapping[str, ArrayLike]) -> dict[str, tuple[float, ...]]:
    if not given or not all(isinstance(name, str) for name in given):
        raise ValueError("as a dict, rates must hold one or more rates by name, as in {'k1': [30, 90]}")
    columns = {name: _checked_rates(f"rates[{name!r}]", values) for name, values in given.items()}
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name!r} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"each rate needs a value for every conformer, but {lengths}")
    return columns


def _checked_transitions(given: ArrayLike, count: int) -> Floats:
    """Return them with zeros on the diagonal."""
    switching = checks.rows("transitions", given).copy()
    if switching.shape != (count, count):
        raise ValueError(f"transitions must be {count} × {count}, a row per rate; got shape {switching.shape}")
    diagonal = switching.diagonal().copy()
    np.fill_diagonal(switching, 0)
    if switching.min() < 0:
        i, j = np.argwhere(switching < 0)[0]
        raise ValueError(f"transitions[{i}][{j}] must not be negative, got {switching[i, j]}")
    if diagonal.any() and not np.allclose(diagonal, -switching.sum(axis=1), atol=0):
        raise ValueError(
            "transitions holds rates, not probabilities: its diagonal must be zero, or minus each row's sum"
        )
    return switching


def _checked_start(given: ArrayLike, count: int) -> Floats:
    shares = checks.vector("start", given) if np.ndim(given) else np.zeros(0)
    if shares.size != count or shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"start must hold {count} probabilities, one for each conformer, that sum to 1; got {given!r}")
    return shares


def _long_run(switching: Floats, start: Floats) -> Floats:
    """Return the occupancies in the limit of long times, by squaring the matrix of a short time again and again."""
    leaving = switching.sum(axis=1)
    step = np.eye(start.size) + (switching - np.diag(leaving)) / (2 * leaving.max() or 1)
    for _ in range(200):
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return start @ step


def _require_connected(switching: Floats) -> None:
    from scipy.sparse.csgraph import connected_components

    groups, group = connected_components(switching > 0, connection="strong")
    if groups > 1:
        raise ValueError(
            f"conformers 0 and {np.argmax(group != group[0])} do not both lead to each other through transitions, "
            "so there is no stationary distribution over all the conformers to start from; give start="
        )


def _stationary(switching: Floats) -> Floats:
    """Return the occupancies, by the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    q = switching.copy()
    for k in range(len(q) - 1, 0, -1):
        q[:k, k] /= q[k, :k].sum()
        q[:k, :k] += q[:k, k, None] * q[k, :k]
    weights = np.ones(len(q))
    for k in range(1, len(q)):
        weights[k] = weights[:k] @ q[:k, k]
    return weights / weights.sum()


@jitable
def successor(data: Floats, table: float, row: float, count: float, u: float) -> float:
    """Return the row of the conformer that a uniform number picks from this row."""
    j = 0
    while data[int(row) + 2 + j] <= u:
        j += 1
    return table + j * (count + 2.0)
