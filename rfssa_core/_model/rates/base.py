"""The class that every model of c extends.

A model overrides the hooks of ``Rate``. They start with an underscore so that users do not see them, and the rest of
the package uses them only through the functions at the end of this file.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import Arguments, Immutable, library_class
from rfssa_core._model.distributions import Distribution, ScipyDistribution
from rfssa_core._model.expressions import Name, Node
from rfssa_core._numerics.intervals import Interval

from .code import Code


class Modes(NamedTuple):
    """A Markov process in time, on finitely many values of c, as the solver needs it.

    With W the diagonal matrix of ``root``², its stationary distribution, ``generator`` is W^½ Q W^-½ for the usual
    generator Q. It is symmetric if the process is reversible.
    """

    c: Floats
    generator: Floats
    root: Floats


class Rate(Immutable):
    """A model of a rate constant that is not constant. Only ``_code`` must be overridden."""

    _why_not_per_molecule = ""  # If each molecule cannot have one, this says why, and what to use.

    def _code(self, linear: bool, t_end: float) -> Code:
        """Return the code. ``linear`` says whether every propensity is linear in this rate; ``t_end`` may be inf."""
        raise NotImplementedError

    def _range(self, after: float) -> Interval:
        """Return bounds on every value from time ``after`` on."""
        return 0.0, math.inf

    def _in_condition(self, name: str) -> Node:
        """Return what stands for this rate in a condition, which is checked after every jump."""
        return Name(name)

    def _rate_names(self) -> list[str]:
        """Return the names of its rates if it holds several. It cannot then stand as a rate itself."""
        return []

    def _has_a_start(self) -> bool:
        """Return whether it starts from a given value, and not from its stationary distribution."""
        return False

    def _numbers(self) -> dict[str, float]:
        """Return the numbers that a fit may vary, by name."""
        return {
            name: x for name, x in self._arguments().items() if isinstance(x, float) and name not in ("step", "start")
        }

    def _with_numbers(self, numbers: dict[str, float]) -> Rate:
        """Return the same kind of model with these numbers."""
        return library_class(type(self))(**numbers)

    def _basis_size(self, size: int) -> int:
        """Return how many values ``_modes`` gives when it is asked for ``size``."""
        return size

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes | None:
        """Return an approximation by about ``size`` values that converges as it grows, or None if there is none.

        It is for these ``numbers`` in place of the model's own. In a fit they are dual numbers (``_numerics.dual``).
        """
        return None


class DistributedRate(Rate):
    """A model that is built on a stationary distribution w."""

    _distribution: Distribution

    def __init__(self, w: ScipyDistribution) -> None:
        self._set(_distribution=Distribution(w))

    @property
    def w(self) -> ScipyDistribution:
        """The stationary distribution of the rate, as a frozen scipy.stats distribution."""
        return self._distribution.scipy

    def _arguments(self) -> Arguments:
        return {"w": self._distribution}

    def _range(self, after: float) -> Interval:
        return self._distribution.support


def starting_from(distribution: Distribution, into: str = "$c") -> Code:
    """Return code whose ``start`` draws from the distribution."""
    if distribution.gamma:
        start = f"g, rng = random.standard_gamma($shape, rng)\n{into} = $scale * g"
        return Code(start, constants={"shape": distribution.gamma.shape, "scale": distribution.gamma.scale})
    start = f"{into} = tables.table_value(constants, $quantiles, math.log($u / (1.0 - $u)))"
    return Code(start, tables={"quantiles": distribution.quantile_table})


def with_start(arguments: Arguments, start: object) -> Arguments:
    """Add the argument ``start`` only if it was given, so that most models print and are stored without it."""
    return arguments if start is None else arguments | {"start": start}


def moves_continuously(name: str) -> ValueError:
    """Return the error for a condition that reads such a rate."""
    return ValueError(
        f"it reads {name!r}, which moves continuously, so a crossing cannot be timed exactly. Use a rate that moves in "
        "jumps, such as RandomJumps or Conformers, or an expression in t."
    )


# Each of these calls the hook that is described above.


def loop_code(rate: Rate, linear: bool, t_end: float) -> Code:
    return rate._code(linear, t_end)


def value_range(rate: Rate, after: float) -> Interval:
    return rate._range(after)


def in_condition(rate: Rate, name: str) -> Node:
    return rate._in_condition(name)


def rate_names(rate: Rate) -> list[str]:
    return rate._rate_names()


def has_a_start(rate: Rate) -> bool:
    return rate._has_a_start()


def adjustable_numbers(rate: Rate) -> dict[str, float]:
    return rate._numbers()


def with_numbers(rate: Rate, numbers: dict[str, float]) -> Rate:
    return rate._with_numbers(numbers)


def basis_size(rate: Rate, size: int) -> int:
    return rate._basis_size(size)


def modes_of(rate: Rate, size: int, numbers: dict[str, float]) -> Modes | None:
    return rate._modes(size, numbers)


def why_not_per_molecule(rate: Rate) -> str:
    return rate._why_not_per_molecule


def distribution_of(rate: DistributedRate) -> Distribution:
    return rate._distribution
