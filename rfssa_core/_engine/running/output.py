"""The arrays that a loop fills, allocated only if they fit in memory."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._base.checks import LARGEST_COUNT
from rfssa_core._model.expressions import Name, Time, Variable
from rfssa_core._model.operations import evaluate
from rfssa_core._model.structure import Structure

Rows = dict[str, NDArray[Any]]  # These are the recorded variables by name. Counts are integers.

_USABLE_SHARE = 0.8  # An output may take this share of the free memory.
_SURELY_FITS = 10**7  # For fewer bytes than this, asking the system would only cost time.


class Output(NamedTuple):
    """A column is one grid point of one run, one event, or one waiting time. An array that is not needed is empty."""

    times: Floats  # These are event times or waiting times.
    reactions: Integers
    counts: Integers  # This is [species, column].
    rates: Floats  # This is [rate, column]. The spreads of per-molecule rates come last.

    @classmethod
    def empty(
        cls, structure: Structure, columns: int, advice: str, *, times: bool, reactions: bool, counts: bool
    ) -> Output:
        """Allocate an output. The flags say which arrays are needed, and ``advice`` what to do if it is too large."""
        n_times = columns if times else 0
        n_reactions = columns if reactions else 0
        n_species = len(structure.counted) if counts else 0
        n_rates = len(structure.rates) + len(structure.carriers.spreads)
        # These are computed afterwards, and each needs a temporary array too.
        n_computed = len(structure.recorded_formulas()) + len(structure.inputs) if counts else 0
        require_memory(8 * (n_times + n_reactions + columns * (n_species + n_rates + 2 * n_computed)), advice)
        return cls(
            times=np.empty(n_times),
            reactions=np.empty(n_reactions, dtype=np.int64),
            counts=np.empty((n_species, columns), dtype=np.int64),
            rates=np.empty((n_rates, columns)),
        )

    @classmethod
    def joined(cls, parts: list[Output]) -> Output:
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def first(self, columns: int) -> Output:
        return Output(self.times[:columns], self.reactions[:columns], self.counts[:, :columns], self.rates[:, :columns])

    def split(self, parts: int) -> list[Output]:
        """Cut the columns into equal parts, without copying."""
        times = self.times.reshape(parts, self.times.size // parts)
        reactions = self.reactions.reshape(parts, self.reactions.size // parts)
        counts = self.counts.reshape(len(self.counts), parts, self.counts.shape[1] // parts)
        rates = self.rates.reshape(len(self.rates), parts, self.rates.shape[1] // parts)
        return [Output(times[i], reactions[i], counts[:, i], rates[:, i]) for i in range(parts)]

    def insert(self, part: Output, first_column: int) -> None:
        for array, values in zip(self, part, strict=True):
            array[..., first_column : first_column + values.shape[-1]] = values


def named_rows(structure: Structure, output: Output, times: Floats, shape: tuple[int, ...]) -> Rows:
    """Return every recorded variable in this shape, whose last axis goes with ``times``."""
    # A count that has overflowed is negative, and so is huge when it is read without a sign.
    if output.counts.size and output.counts.view(np.uint64).max() >= LARGEST_COUNT:
        raise ValueError("a count passed 2**53, beyond which counts are not exact")
    names = [*structure.counted, *structure.rates, *structure.carriers.spreads]
    stored = {name: row.reshape(shape) for name, row in zip(names, [*output.counts, *output.rates], strict=True)}

    def value(leaf: Variable) -> ArrayLike:
        if isinstance(leaf, Time):
            return times
        return stored[leaf.name] if leaf.name in stored else structure.number(leaf.name)

    rows = {}
    for name in structure.recorded():
        if name in stored:
            rows[name] = stored[name]
        else:  # It is a formula, or an input that never changes.
            zeros = np.zeros(output.counts.shape[1]).reshape(shape)
            rows[name] = evaluate(structure.formulas.get(name, Name(name)), value) + zeros
    return rows


def require_memory(size: int, advice: str) -> None:
    """Refuse to go on if this many bytes do not fit."""
    if size <= _SURELY_FITS:
        return
    available = _available_memory()
    if size > _USABLE_SHARE * available:
        raise ValueError(
            f"the output is too large for memory: it needs {size / 1e9:,.1f} GB, "
            f"and {available / 1e9:,.1f} GB is free. {advice}"
        )


def _available_memory() -> int:
    available = psutil.virtual_memory().available
    try:  # psutil does not see a container's limit.
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available
