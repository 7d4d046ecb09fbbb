"""What a search has found."""

from dataclasses import dataclass, field

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats

from .problem import Problem

_ON_BOUND = 0.01  # A parameter this near to the end of its axis sits on the bound.


@dataclass
class Estimate:
    """The fields' names are a stored format."""

    params: Values
    log_likelihood: float | None  # A fit by moments has none.
    size: int  # This is the size of the rates' bases.
    converged: bool
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    goodness: float | None = None  # This is None until it is computed.
    timing: float | None = None  # This is the goodness of a signal's switches alone.


def bound_notes(problem: Problem, x: Floats) -> list[str]:
    """Name the free parameters that sit on a bound at this point."""
    on_lower, on_upper = np.abs(problem.bounds(problem.free) - x) < _ON_BOUND
    notes = []
    for i, name in enumerate(problem.free):
        if (on_lower[i] or on_upper[i]) and name not in problem.may_vanish:
            notes.append(f"{name} sits on its {'lower' if on_lower[i] else 'upper'} bound")
    return notes
