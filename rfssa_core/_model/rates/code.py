"""What a model of c gives the engine: fragments of source code, and the numbers that they read.

A simple model needs only the first seven fields of ``Code``. Each of the other records in this file adds one ability,
and does nothing when it is left at its default.

In a fragment:

- ``$c`` is the rate's current value, and ``$name`` is any of its constants, tables or variables.
- ``$u`` and ``$v`` are uniform numbers, which the loop draws for it, in batches where it can.
- Any other ``$name`` is a local variable of its own.
- ``t`` is the time of the last event, and ``tau`` is the time since.
- ``rng`` is the random stream. The loop leaves ``e``, ``g``, ``u`` and ``z`` free for what is drawn from it.
- The modules of ``_numerics`` can be used by name.

Numbers never enter a fragment's text, so that new values never mean new code.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats
from rfssa_core._numerics.callbacks import Callback
from rfssa_core._numerics.tables import Table


class Move(NamedTuple):
    """For a rate that takes a new value at every event, before the reaction is chosen, as the paper's kernels do."""

    source: str = ""  # This sets $c.
    reads_tau: bool = False
    mean: str = "$c"  # This is φ, the mean of the new value. If that needs an integral, use ``Thinning``.
    on_vectors: bool = False  # It says whether this and the ``Thinning`` also work on vectors, for many runs at once.


class Thinning(NamedTuple):
    """For a rate whose hazard varies during a wait. The loop draws candidates under a bound, and rejects some."""

    bounds: str = ""  # This sets $range to enclose every value that ``probe`` can give.
    probe: str = ""  # This sets $probe to a throwaway draw of c at tau.
    needs_window: bool = False  # If so, the bounds hold only until ``tau_end``, which is over the times ``span``.
    first_window: str = ""  # This is a time over which the bounds stay tight.
    bounds_for_one_run: str = ""  # These replace ``bounds`` where they are faster, in the direct loop.


class Clock(NamedTuple):
    """For a rate that times its own reactions. $h is the sum of their propensities per unit of c.

    ``propose`` runs in every step of the loop. It may shorten ``step``, and then sets ``ended_by`` to $me if a reaction
    fires there, and to NOTHING otherwise. Or it may keep the time of its next candidate event in $due.
    """

    propose: str = ""
    exclusive: bool = False  # If so, its reactions fire when, and only when, this clock says so.
    after_event: str = ""  # This runs at time zero and after every event, before ``propose``.
    at_candidate: str = ""  # This runs when $due is ``now``. It rejects the candidate by setting ``ended_by``.
    observe: str = ""  # This brings $c up to the time ``at``, for a process that is drawn only where it is looked at.

    # On lanes, candidates come at the rate $h_bound × c, and each fires with probability $h / $h_bound. Only the gamma
    # diffusion has a clock there, and ``_numerics.lane_diffusion`` does the work of its ``at_candidate``.
    check_on_vectors: str = ""  # This sets $stale in the lanes where $h has outgrown the bound, and makes them due.
    changed_by_check: tuple[str, ...] = ()  # These are the variables that it also sets.


class UserFunctions(NamedTuple):
    """For a rate that calls the user's own functions."""

    callbacks: Mapping[str, Callback] = MappingProxyType({})  # In a fragment, $name is a function's address.
    workspace: int = 0  # The fragments may use this many doubles from state[$workspace] on.
    complaint: str = ""  # This is what it means when $c or ``step`` comes out NaN or negative.


class Path(NamedTuple):
    """For a rate whose tables hold a path in time, which may end, or differ from run to run."""

    horizon: float = math.inf  # The tables reach this far in time.
    extend: Callable[[], Code] | None = None  # This gives the same code with a later horizon.
    # Given a run's number and a generator of its own, this gives the same code with that run's tables.
    for_run: Callable[[int, np.random.Generator], Code] | None = None
    most_runs: float = math.inf


@dataclass
class Code:
    """One rate's share of a loop."""

    start: str = ""  # This sets $c at the time ``now``, which is zero or the birth of its molecule.
    constants: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Table | Floats] = field(default_factory=dict)  # $name is its offset in the array ``constants``.
    variables: tuple[str, ...] = ()  # Like $c, these last from one event to the next.
    helpers: tuple[Callable[..., object], ...] = ()  # These are the compiled functions that the fragments call.
    jump: str = ""  # A process in time keeps the time of its next jump in $due. This runs then, with it in ``now``.
    after_firing: str = ""  # This runs after one of the rate's own reactions has fired.

    move: Move = field(default_factory=Move)
    thinning: Thinning = field(default_factory=Thinning)
    clock: Clock = field(default_factory=Clock)
    user: UserFunctions = field(default_factory=UserFunctions)
    path: Path = field(default_factory=Path)
    known_value: str = ""  # For a known function of time, this is its value at the time ``at``.
    per_molecule: Code | None = None  # For a rate that each molecule has, this is the code of one molecule.

    @property
    def value(self) -> str:
        """The rate's value at the time ``at``, between events."""
        return self.known_value or "$c"

    @property
    def when_due(self) -> str:
        """What runs when the time $due has come."""
        return self.jump or self.clock.at_candidate

    @property
    def is_random(self) -> bool:
        return not self.known_value

    @property
    def moves(self) -> bool:
        """Whether $c is set anew at every event, as it is for a kernel and for a known function of time."""
        return bool(self.move.source)

    @property
    def is_kernel(self) -> bool:
        """Whether it takes a random step at every event."""
        return self.moves and self.is_random

    @property
    def is_thinned(self) -> bool:
        return bool(self.thinning.bounds)

    @property
    def has_clock(self) -> bool:
        return bool(self.clock.propose)

    def source_key(self) -> Hashable:
        """Return all that shapes the source of a loop. Rates with equal keys can share their code."""
        fragments = self.start, self.jump, self.after_firing, self.known_value
        return fragments, self.move, self.thinning, self.clock, self.user.complaint, self.path.for_run is None
