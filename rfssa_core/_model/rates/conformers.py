"""A rate that switches among a few values."""

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._numerics import dual, jitable
from rfssa_core._numerics.intervals import Interval

from .base import Modes, Rate
from .code import Code

# The table has a row per conformer: its c, its mean stay, and the cumulative probabilities of its successors. The
# probabilities in one more, last row are the stationary distribution, so a run starts by switching out of that row.
_START = "$row = $table + $count * ($count + 2.0)"
_SWITCH = """
$row = successor(constants, $table, $row, $count, $u)
e, rng = random.exponential(rng)
$c = constants[int($row)]
$due = now + e * constants[int($row) + 1]
"""


class Conformers(Rate):
    """A rate constant that switches among a few values, as the molecule changes conformation.

    A run starts from the stationary distribution, so every conformer must lead to every other.

    Parameters
    ----------
    rates : array_like, shape (n,)
        The rate constant in each conformer, per unit time.
    transitions : array_like, shape (n, n)
        ``transitions[i][j]`` is the rate at which conformer i turns into conformer j, per unit time. The diagonal is
        zero, or minus its row's sum.

    Attributes
    ----------
    occupancy : tuple of float
        The fraction of time spent in each conformer.

    Examples
    --------
    >>> rate = rf.Conformers(rates=[100, 900], transitions=[[0, 3], [1, 0]])
    >>> rate.occupancy
    (0.25, 0.75)
    """

    rates: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    occupancy: tuple[float, ...]

    def __init__(self, rates: ArrayLike, transitions: ArrayLike) -> None:
        c = checks.vector("rates", rates)
        switching = checks.rows("transitions", transitions).copy()
        if c.min() < 0:
            raise ValueError(f"rates must not be negative, got {c.min()}")
        if switching.shape != (c.size, c.size):
            raise ValueError(f"transitions must be {c.size} × {c.size}, a row per rate; got shape {switching.shape}")
        diagonal = switching.diagonal().copy()
        np.fill_diagonal(switching, 0)
        if switching.min() < 0:
            i, j = np.argwhere(switching < 0)[0]
            raise ValueError(f"transitions[{i}][{j}] must not be negative, got {switching[i, j]}")
        if diagonal.any() and not np.allclose(diagonal, -switching.sum(axis=1), atol=0):
            raise ValueError(
                "transitions holds rates, not probabilities: its diagonal must be zero, or minus each row's sum"
            )
        _require_connected(switching)
        self._set(
            rates=tuple(c.tolist()),
            transitions=tuple(map(tuple, switching.tolist())),
            occupancy=tuple(_stationary(switching).tolist()),
        )

    def _arguments(self) -> Arguments:
        return {"rates": list(self.rates), "transitions": [list(row) for row in self.transitions]}

    def _range(self, after: float) -> Interval:
        return min(self.rates), max(self.rates)

    def _numbers(self) -> dict[str, float]:
        numbers = {f"rate_{i}": rate for i, rate in enumerate(self.rates)}
        for (i, j), rate in np.ndenumerate(self.transitions):
            if rate:  # A transition that the user left out stays out.
                numbers[f"transition_{i}_{j}"] = rate
        return numbers

    def _with_numbers(self, numbers: dict[str, float]) -> Rate:
        return from_numbers(numbers, len(self.rates))

    def _basis_size(self, size: int) -> int:
        return len(self.rates)

    def _code(self, linear: bool, t_end: float) -> Code:
        cumulative = np.cumsum([*self.transitions, self.occupancy], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):  # A lone conformer stays for ever.
            table = np.column_stack([[*self.rates, 0], 1 / cumulative[:, -1], cumulative / cumulative[:, -1:]])
        return Code(
            start=_START + _SWITCH,
            constants={"count": len(self.rates)},
            tables={"table": table.ravel()},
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


def as_arrays(numbers: dict[str, float], count: int) -> tuple[Floats, Floats]:
    """Return the rates and the transitions, from numbers named rate_0, transition_0_1 and so on."""
    states = range(count)
    transitions = dual.stack([numbers.get(f"transition_{i}_{j}", 0) for i in states for j in states])
    return dual.stack([numbers[f"rate_{i}"] for i in states]), transitions.reshape(count, count)


def from_numbers(numbers: dict[str, float], count: int) -> Conformers:
    return Conformers(*as_arrays(numbers, count))


def _require_connected(switching: Floats) -> None:
    from scipy.sparse.csgraph import connected_components

    groups, group = connected_components(switching > 0, connection="strong")
    if groups > 1:
        raise ValueError(
            f"conformers 0 and {np.argmax(group != group[0])} do not both lead to each other through transitions, "
            "so there is no stationary law over all the conformers to start from"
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
