"""Made-up states of a model, on which its rate laws are tried. They show what sign a law can take.

Interval arithmetic would be a proof, but cannot even tell that 1 − X/(K + X) is positive. Whatever the samples miss,
the simulation still stops at with an error.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Collection, Mapping

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._model import algebra, expressions, operations
from rfssa_core._model.expressions import Call, Name, Node, Time, Variable

from .symbols import Symbols

# So many states lie near the start, and the first is the start itself. So many more lie anywhere. Only near the start
# does a large free amount have any room left.
_NEAR = 100
_FAR = 400
SIZE = _NEAR + _FAR
_TIMES = np.concatenate([[0], np.geomspace(1e-4, 1e6, _NEAR - 1), np.geomspace(1e-4, 1e6, _FAR)])

_IN_PLACE_OF_ZERO = 1e-3
_CANCELLED = 1e-12  # A sum that is below this share of its largest term is only rounding.


def _generator_for(name: str) -> np.random.Generator:
    """Seed by the name, so that a species' samples do not depend on the rest of the model."""
    return np.random.default_rng(zlib.crc32(name.encode()))


@functools.lru_cache(maxsize=10_000)
def _counts(name: str, first: float) -> Floats:
    rng = _generator_for(name)
    none = np.zeros(_FAR)
    few = rng.integers(1, 5, _FAR)
    usual = 10 ** rng.uniform(0, 5, _FAR)
    huge = 10 ** rng.uniform(5, 15, _FAR)
    far = np.choose(rng.choice(4, _FAR, p=[0.2, 0.2, 0.52, 0.08]), [none, few, usual, huge])
    near = max(first, 3) * rng.uniform(-0.3, 1.2, _NEAR - 1).clip(0, 1)  # The clipping makes both ends common.
    return np.floor(np.concatenate([[first], near, far]))


class Samples:
    """The states. ``scale`` is the molecules per unit of each species that reactions change.

    Other names keep their starting values, or take those that events assign, which are in ``assigned``. With
    ``zeros_may_rise``, a zero among them counts as positive, since users will change it.
    """

    def __init__(
        self, symbols: Symbols, scale: Mapping[str, float], assigned: Mapping[str, list[float]], zeros_may_rise: bool
    ) -> None:
        self.symbols = symbols
        self.scale = scale
        self._assigned = assigned
        self._zeros_may_rise = zeros_may_rise
        self._given: Mapping[str, Floats | float] = {}
        self._values: dict[Node, Floats] = {}

    def with_counts(self, given: Mapping[str, Floats | float]) -> Samples:
        """Return the same states, but for these counts."""
        other = self.fresh()
        other._given = {**self._given, **given}  # noqa: SLF001
        return other

    def fresh(self) -> Samples:
        """Return the original states without the values that have been remembered, which take memory."""
        return Samples(self.symbols, self.scale, self._assigned, self._zeros_may_rise)

    def first_count(self, name: str) -> float:
        return float(np.floor(self.symbols.value(Name(name)) * self.scale[name] + 0.5))

    def counts(self, name: str) -> Floats:
        if name in self._given:
            return self._given[name] + np.zeros(SIZE)
        return _counts(name, self.first_count(name))

    def evaluate(self, node: Node) -> Floats:
        """Return the tree's value in every state."""
        if node not in self._values:
            with np.errstate(all="ignore"):
                self._values[node] = self._compute(node) + np.zeros(SIZE)
        return self._values[node]

    def at_start(self, node: Node) -> float:
        """Return the value as a run will find it: with whole molecules, and with its rounding errors."""

        def value(leaf: Variable) -> float:
            if isinstance(leaf, Name) and leaf.name in self.scale:
                return self.first_count(leaf.name) / self.scale[leaf.name]
            return self.symbols.value(leaf)

        return float(operations.evaluate(node, value))

    def can_be_negative(self, node: Node) -> bool:
        return bool((self.evaluate(node) < 0).any())

    def can_be_positive(self, node: Node) -> bool:
        return bool((self.evaluate(node) > 0).any())

    def vanishes_at(self, law: Node, species: str, count: float) -> bool:
        """Return whether the law is zero or undefined at this count of the species, whatever else."""
        return not np.nan_to_num(self._at_count(law, species, count)).any()

    def divides_by(self, law: Node, species: str) -> bool:
        is_finite_with_one = np.isfinite(self._at_count(law, species, 1))
        return bool(np.isinf(self._at_count(law, species, 0)[is_finite_with_one]).any())

    def undefined_without(self, law: Node, consumed: Collection[str]) -> list[str]:
        """Return the species at whose absence the law is 0/0 or 0·∞, but tends to zero or cannot fire.

        An example is X in X·log(K/X).
        """
        if np.isfinite(self.evaluate(law)).all():
            return []
        found = []
        for name in sorted(expressions.names(law) & self.scale.keys()):
            with_none = self._at_count(law, name, 0)
            with_a_trace = self._at_count(law, name, 1e-30)
            with_one = self._at_count(law, name, 1)
            tends_to_zero = not (np.abs(with_a_trace) > 1e-3 * np.abs(with_one)).any()
            is_undefined = np.isnan(with_none[np.isfinite(with_one)]).any() and not np.nan_to_num(with_none).any()
            if is_undefined and (tends_to_zero or name in consumed):
                found.append(name)
        return found

    def _at_count(self, law: Node, species: str, count: float) -> Floats:
        return self.with_counts({species: count}).evaluate(law)

    def _compute(self, node: Node) -> Floats | float:
        match node:
            case Time():
                return _TIMES
            case Name(name) if name in self.scale:
                return self.counts(name) / self.scale[name]
            case Name(name) if name in self._given:  # This is a species that no reaction changes.
                return self._given[name]
            case Name(name) if name in self.symbols.rules:
                return self.evaluate(self.symbols.rules[name])
            case Name(name):
                return self._parameter(name)
            case Call(operation, arguments):
                result = operations.on_arrays(operation)(*(self.evaluate(argument) for argument in arguments))
                if operation not in ("add", "subtract"):
                    return result
                largest = np.max([np.abs(self.evaluate(term)) for _, term in algebra.terms(node)], axis=0)
                return np.where(np.abs(result) < _CANCELLED * largest, 0, result)
        return node

    def _parameter(self, name: str) -> Floats | float:
        values = np.array([self.symbols.value(Name(name)), *self._assigned.get(name, ())])
        values = np.where(values == 0, _IN_PLACE_OF_ZERO if self._zeros_may_rise else 0.0, values)
        if values.size == 1:
            return values[0]
        return np.append(values[0], _generator_for(name).choice(values, SIZE - 1))
