"""What a search has found."""

from dataclasses import dataclass, field

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._base.arrays import Floats

from .problem import Problem

USUAL_CONFIDENCE = 0.95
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
    confidence: float = USUAL_CONFIDENCE  # This is the level of the intervals.
    seed: int = 0  # This is that of the bootstrap, in a fit by moments.
    molecules: list[list[float]] | None = None  # These are the traces' own gains and offsets, if they have any.


def sides_on_bound(problem: Problem, x: Floats) -> dict[str, str]:
    """Return "lower" or "upper" for each free parameter that sits on a bound at this point."""
    on_lower, on_upper = np.abs(problem.bounds(problem.free) - x) < _ON_BOUND
    return {problem.free[i]: "lower" if on_lower[i] else "upper" for i in np.flatnonzero(on_lower | on_upper)}


def bound_notes(problem: Problem, x: Floats) -> list[str]:
    """Name the free parameters that sit on a bound at this point."""
    sides = sides_on_bound(problem, x)
    return [f"{name} sits on its {side} bound" for name, side in sides.items() if name not in problem.may_vanish]
