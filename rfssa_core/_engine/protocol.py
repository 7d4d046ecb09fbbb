"""What a generated loop shares with the Python that drives it.

A loop does its work in *steps*. Each is one stretch of waiting, and most end in a firing. The loop can return after
any step, and go on later from where its ``Cursor`` says that the work stands.
"""

import numpy as np

# The loop returns one of these.
PAUSED = 0  # It has taken as many steps as it was allowed.
FINISHED = 1
FULL = 2  # The output has no free column.
OUT_OF_TIME = 3  # The time has reached ``stop`` while a firing was awaited.
NEEDS_RUNS = 4  # A lane is free, and more runs are to come.
NEEDS_ROOM = 5  # The arrays of single molecules are full.
# The rest are faults, which ``running.faults`` explains. Those of events come last.
BAD_PROPENSITY = 6
NO_BOUND = 7
NEGATIVE_COUNT = 8
BAD_RATE = 9
BAD_ASSIGNMENT = 10
BAD_TRIGGER = 11
ENDLESS_EVENTS = 12

# The variable ``ended_by`` says what ends a step. A rate's own clock or jump is its position among the rates, from 0.
MAIN_CLOCK = -1  # This is the exponential wait of Gillespie's method.
NOTHING = -2  # The time moves on, and nothing fires.
STOP = -3
EVENTS = -4  # The events are due for a check.
MOLECULES = -5  # A single molecule's rate is due.

# The variable ``phase`` says where a run stands.
NEW_RUN = 0
JUST_FIRED = 1
WAITING = 2

# The variable ``target`` is the reaction whose waiting times are logged, or one of these.
NO_EVENTS = -1
EVERY_EVENT = -2

END_OF_TIME = 1e100  # This stands for infinity, and keeps sums of times finite.


class Cursor:
    """Where the work stands. The real object is a NumPy record with these fields, which compiled code can change."""

    t: float  # This is the time of the last firing.
    tau: float  # This is the time since.
    wait: float  # This is how long the target reaction has been awaited.
    wait_began: float  # The next-reaction method keeps that as a time.
    window: float  # Hazards are bounded this far ahead.
    now: float  # The rejection method's last step ended here.
    until: float  # Its window ends here.
    last_unbounded: float  # It last found no bound here.
    events_now: float  # This is the time at which the events are being checked.
    events_due: float  # This is the time of their next check.
    unresolved_at: float  # Unless it is zero, a diffusing rate's waits were too short for the clock at this time.

    run: int  # This run is under way. On lanes, it is the next to start.
    last_run: int  # The runs stop before this one.
    more_runs: int  # This says whether further runs will be handed in.
    phase: int
    first_in_output: int  # This run fills the output from column 0.
    point: int  # This is the next output time.
    logged: int  # This many columns of a log are filled.
    target: int
    firings: int
    culprit: int  # This is the reaction, rate or event at fault, or the event that has just fired.
    unbounded_steps: int  # This many steps in a row have had no bound on the hazard.

    slots_used: int  # Single molecules have taken this many slots.
    born: int  # This many have been made.
    event_awaits_room: int  # An event has fired, and its new molecules are still to be made.
    followed: int  # The waits of this molecule alone are logged, unless it is -1.
    followed_is_gone: int

    left_in_batch: int  # The direct method has this many random numbers left in each row of its batch.
    queued: int  # The next-reaction method has this many nodes to update.
    halted_lanes: int  # Bit i says that lane i waits for the scalar code.
    lanes_used: int


def new_cursor() -> Cursor:
    """Return a record that is zero throughout."""
    return np.zeros(1, _CURSOR_TYPE).view(np.recarray)[0]


_CURSOR_TYPE = np.dtype(
    [(name, "f8" if kind is float else "i8") for name, kind in Cursor.__annotations__.items()], align=True
)
