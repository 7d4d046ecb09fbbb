"""How the runs on lanes lie in the state.

The state has a *row* for each quantity, with an entry per lane. The rows start at ``FIRST``, after room for the state
of a single run. So quantity X of a lane is at ``state[here + X]``, where ``here`` is ``FIRST`` + the lane's number.
"""

from rfssa_core._base.arrays import Floats
from rfssa_core._engine.protocol import Cursor
from rfssa_core._numerics import jitable, vectors

LANES = vectors.ENSEMBLE_LANES

# These rows come first. The places of the plan's state follow, from COUNT0 on.
BOOKKEEPING = (
    "time",  # This is NaN in an idle lane, which then neither fires nor halts.
    "tau",
    "window",  # This is the length of the last window.
    "next_pause",  # The lane must halt at this time.
    "run",
    "point",  # This is the next output time.
    "fired",  # This is the reaction after which a rate must be redrawn, or -1.
    "until",  # The window ends here.
    "excess",  # A candidate lay this far above the lower bounds, or it is -1.
    "too_long",  # This says whether the window must shrink.
    "unbounded_steps",
)
COUNT0 = len(BOOKKEEPING) * LANES
_TIME = BOOKKEEPING.index("time") * LANES
_RUN = BOOKKEEPING.index("run") * LANES


@jitable
def report_fault(cursor: Cursor, state: Floats, here: int, n_places: int, status: int) -> int:
    """Copy the lane at fault to the front of the state, where a single run would be, and return the status."""
    for i in range(n_places):
        state[i] = state[here + COUNT0 + i * LANES]
    cursor.run = int(state[here + _RUN])
    cursor.t = state[here + _TIME]
    return status
