"""Made-up states of a model, on which its laws are tried. They show what sign a law can take.

Interval arithmetic would be a proof, but cannot even tell that 1 − X/(K + X) is positive. Whatever the samples miss,
the simulation still stops at with an error.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping

import numpy as np

from rfssa_core._base.checks import Floats
from rfssa_core._model import algebra, operations
from rfssa_core._model.expressions import Call, Name, Node, Time

from .symbols import Symbols

_NEAR, _FAR = 100, 400  # states near the start, of which the first is the start itself; and states anywhere
SIZE = _NEAR + _FAR
_TIMES = np.concatenate([[0], np.geomspace(1e-4, 1e6, _NEAR - 1), np.geomspace(1e-4, 1e6, _FAR)])


@functools.lru_cache(maxsize=10_000)
def _counts(name: str, first: float) -> Floats:
    """Anywhere: zeros, a few molecules, and every order of magnitude. Only near the start has a wide pool room left."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    kinds = [np.zeros(_FAR), rng.integers(1, 5, _FAR), 10 ** rng.uniform(0, 5, _FAR), 10 ** rng.uniform(5, 15, _FAR)]
    far = np.choose(rng.choice(4, _FAR, p=[0.2, 0.2, 0.52, 0.08]), kinds)
    near = max(first, 3) * rng.uniform(-0.3, 1.2, _NEAR - 1).clip(0, 1)
    return np.floor(np.concatenate([[first], near, far]))


class Samples:
    """``scale`` is the molecules per unit of each species that reactions change. ``given`` fixes some of those counts.

    Other names keep their starting values, or take those that events assign. With ``nudged``, a zero among them counts
    as positive, since users will change it.
    """

    def __init__(
        self, symbols: Symbols, scale: Mapping[str, float], settings: Mapping[str, list[float]], nudged: bool = False
    ) -> None:
        self.symbols, self.scale, self._settings, self._nudged = symbols, scale, settings, nudged
        self._given: Mapping[str, Floats | float] = {}
        self._known: dict[Node, Floats] = {}

    def where(self, given: Mapping[str, Floats | float]) -> Samples:
        other = Samples(self.symbols, self.scale, self._settings, self._nudged)
        other._given = {**self._given, **given}
        return other

    def counts(self, name: str) -> Floats:
        return self._given[name] + np.zeros(SIZE) if name in self._given else _counts(name, self.first_count(name))

    def __call__(self, node: Node) -> Floats:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._evaluate(node) + np.zeros(SIZE)
        return self._known[node]

    def _evaluate(self, node: Node) -> Floats | float:
        match node:
            case Time():
                return _TIMES
            case Name(name) if name in self.scale:
                return self.counts(name) / self.scale[name]
            case Name(name) if name in self.symbols.rules:
                return self(self.symbols.rules[name])
            case Name(name):
                values = np.array([self.symbols.value(node), *self._settings.get(name, ())])
                values = np.where(values == 0, 1e-3 * self._nudged, values)
                if values.size == 1:
                    return values[0]
                return np.append(values[0], np.random.default_rng(zlib.crc32(name.encode())).choice(values, SIZE - 1))
            case Call(operation, arguments):
                given = [self(argument) for argument in arguments]
                result = operations.on_arrays(operation)(*given)
                if operation in ("add", "subtract"):  # what is left of a cancellation is rounding
                    largest = np.max([np.abs(self(term)) for _, term in algebra.terms(node)], axis=0)
                    return np.where(np.abs(result) < 1e-12 * largest, 0, result)
                return result
        return node

    def first_count(self, name: str) -> float:
        return float(np.floor(self.symbols.value(Name(name)) * self.scale[name] + 0.5))

    def at_start(self, node: Node) -> float:
        """As a run will find it: with whole molecules, and with its rounding errors."""

        def value(leaf: Name | Time) -> float:
            if isinstance(leaf, Name) and leaf.name in self.scale:
                return self.first_count(leaf.name) / self.scale[leaf.name]
            return self.symbols.value(leaf)

        return float(operations.evaluate(node, value))

    def can_be_negative(self, node: Node) -> bool:
        return bool((self(node) < 0).any())

    def can_be_positive(self, node: Node) -> bool:
        return bool((self(node) > 0).any())
