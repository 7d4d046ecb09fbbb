"""What every loop does alike: its signature, the start of a run, and the record of the state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import TINY, Integers
from rfssa_core._engine import protocol
from rfssa_core._engine.plan import Plan
from rfssa_core._model.rates.code import Code

from .scope import Scope, Selector
from .source import block, fill, lines

_MODULE = """\
import math
import numpy as np
from numba import njit
from rfssa_core._engine.protocol import *
from rfssa_core._numerics import *
{definitions}


# cursor                      where the work stands
# state, constants, graph     the network: what changes, what does not, and tables of whole numbers
# stream, key, generator      the random stream, the seed of all runs, and NumPy's generator for a user's Kernel
# grid, stop, budget          the output times, the end of a run, and the number of steps to take now
# room                        the arrays of single molecules
@njit(cache=True, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
def advance(cursor, state, constants, graph, stream, key, generator, grid, stop, budget,
            room, out_times, out_reactions, out_counts, out_rates):
    {body}

"""

_DOUBLES_PER_CACHE_LINE = 8


class MoleculeLayout(NamedTuple):
    """The shape of the arrays for single molecules."""

    columns: int
    forms: int
    sum_trees: int


@dataclass
class Loop:
    """A loop's source, and the arrays that it needs."""

    source: str
    state_size: int
    graph: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int32))  # Each runner gets a copy.
    stream_words: int = 4
    lanes: int = 1
    lane_times: slice | None = None  # This says where each lane's time is in the state.
    molecules: MoleculeLayout | None = None


class Writer:
    """The base of the writers. Most methods return source. ``scope`` refers to the state of one run."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.reactions = dict(enumerate(plan.reactions))
        self.scope = Scope(plan, self.in_state)
        self.n_species = str(plan.n_species)
        self._constants: dict[str, float] = {"TINY": TINY}
        self._helpers = {helper for rate in plan.rates for helper in rate.code.helpers}

    def write(self) -> Loop:
        raise NotImplementedError

    def define(self, name: str, value: float) -> str:
        """Give the generated module a constant, and return its name, which is in capitals."""
        name = name.upper()
        assert self._constants.get(name, value) == value and not hasattr(protocol, name), f"{name} has two meanings"
        self._constants[name] = value
        return name

    def use(self, helper: Callable[..., object]) -> None:
        """Let the generated module import a compiled function."""
        self._helpers.add(helper)

    def in_state(self, place: int) -> str:
        return f"state[{self.define(self.plan.state_names[place], place)}]"

    def in_state_at(self, place: str) -> str:
        """Refer to a place in the state that is known only when the loop runs."""
        return f"state[{place}]"

    def for_each_species(self, statement: str) -> str:
        """Repeat a statement, in which {i} is a species' number and {count} is its count."""
        return block(f"for i in range({self.n_species}):", statement.format(i="i", count=self.in_state_at("i")))

    def for_each_rate(self, select: Selector) -> str:
        return self.scope.fragments(select)

    def start_run(self) -> str:
        counts = self.for_each_species("{count} = constants[{i}]")
        return lines("now = 0.0", counts, self.for_each_rate(lambda code: code.start))

    def observe(self, code: Code) -> str:
        """Select the fragment that brings a rate up to the time ``at``."""
        return code.clock.observe

    def record_rates(self) -> str:
        return self.for_each_rate(lambda code: lines(self.observe(code), f"out_rates[$me, column] = {code.value}"))

    def record(self) -> str:
        """Write the state at the time ``at`` to the output's ``column``."""
        return lines(self.for_each_species("out_counts[{i}, column] = {count}"), self.record_rates())

    def record_on_grid(self, run: str = "cursor.run", point: str = "cursor.point") -> str:
        """Record the state for one output time, and go on to the next. The grid has one more, infinite time."""
        column = f"column = ({run} - cursor.first_in_output) * (len(grid) - 1) + {point}"
        return lines(column, self.record(), f"{point} += 1")

    def module(self, body: str, functions: str = "") -> str:
        """Return the whole module. This comes last, when all its constants are known."""
        imports = sorted(f"from {helper.__module__} import {helper.__name__}" for helper in self._helpers)
        constants = [f"{name} = {value}" for name, value in self._constants.items()]
        return fill(_MODULE, definitions=lines(imports, constants, functions), body=body)


def next_cache_line(place: int) -> int:
    """Return the first place in the state, from this one on, that starts a cache line."""
    return place + -place % _DOUBLES_PER_CACHE_LINE
