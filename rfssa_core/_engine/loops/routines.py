"""Parts of the loops that are the same for every network, as ordinary compiled functions."""

import numpy as np

from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._engine.event_table import Row
from rfssa_core._engine.protocol import Cursor
from rfssa_core._numerics import inlined, jitable, molecules

_VALUES = Row._fields.index("values")
_ASSIGNMENTS = Row._fields.index("assignments")
_ASSIGNED = Row._fields.index("assigned")


@jitable
def assign_values(state: Floats, constants: Floats, row: int, origin: int, stride: int, n_species: int) -> bool:
    """Give an event's computed values to their targets. Return False if a value is not finite, or is no count.

    Place i of the run is at ``state[origin + i * stride]``.
    """
    for i in range(int(constants[row + _ASSIGNED])):
        value = state[origin + (int(constants[row + _VALUES]) + i) * stride]
        target = int(constants[int(constants[row + _ASSIGNMENTS]) + 2 * i])
        is_count = target < n_species
        rounded = np.floor(value + 0.5) if is_count else value
        # The same rounding error is forgiven as in ``checks.count``.
        if not abs(value - rounded) <= 1e-9 + 1e-14 * abs(value) or (is_count and rounded < 0.0):
            return False
        state[origin + target * stride] = rounded
    return True


@inlined
def new_molecule(cursor: Cursor, rows: Floats, members: Integers, sizes: Integers, now: float) -> int:
    """Number a molecule that is made now, and return its slot. A free slot is used before a new one."""
    free = len(sizes) - 1
    if sizes[free]:
        sizes[free] -= 1
        slot = members[free, sizes[free]]
    else:
        slot = cursor.slots_used
        cursor.slots_used += 1
    rows[slot, molecules.NUMBER] = cursor.born
    rows[slot, molecules.LAST_EVENT] = now
    cursor.born += 1
    return slot
