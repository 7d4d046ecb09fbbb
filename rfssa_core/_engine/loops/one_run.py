"""The frame of a loop that takes one run at a time. In every step, it does this:

1. Start the next run, if the last has ended.
2. Check the events, and fire one if it is due.
3. Wait, and fire a reaction. Each method supplies this part, which sets ``fired`` or ends with ``continue``.
4. Log the firing, if it is wanted.
"""

from typing import NamedTuple

from . import events
from .source import block, fill, lines, only_if
from .writer import Writer

_FRAME = """\
t = cursor.t
tau = cursor.tau
phase = cursor.phase
firings = cursor.firings
target = cursor.target
rng = stream[0], stream[1], stream[2], stream[3]
{resume}
status = PAUSED
for _ in range(budget):
    if phase == NEW_RUN:
        rarely()
        if cursor.run == cursor.last_run:
            status = FINISHED
            break
        rng = random.open_stream(key, cursor.run)
        t = 0.0
        tau = 0.0
        cursor.point = 0
        phase = JUST_FIRED
        {start}
    {before_step}
    {check_events}

    {step}
    firings += 1

    # Log the firing, for rf.events or rf.waiting_times.
    if {is_awaited} | (target == EVERY_EVENT):
        rarely()
        at = t
        column = cursor.logged
        {log_rates}
        {after_firing}
        if target == EVERY_EVENT:
            {log_event}
        else:
            {log_wait}
        {next_column}
        continue
    {after_firing}

cursor.t = t
cursor.tau = tau
cursor.phase = phase
cursor.firings = firings
stream[0], stream[1], stream[2], stream[3] = rng
{suspend}
return status"""

_FIRE_EVENT = """\
status = PAUSED if cursor.event_awaits_room else check_events(cursor, state, constants, 0)
cursor.event_awaits_room = 0
if status != PAUSED:
    break
{reach_goal}
if cursor.culprit >= 0:
    fired = {n_reactions} + cursor.culprit
    {after_event}
    if target == EVERY_EVENT:
        at = cursor.events_now
        column = cursor.logged
        {log_event}
        {next_column}
    continue"""

_REACH_GOAL = """\
if cursor.culprit == 0:  # Event 0 is the goal.
    out_times[cursor.run - cursor.first_in_output] = cursor.events_now
    cursor.run += 1
    phase = NEW_RUN
    continue"""

_NEXT_COLUMN = """\
cursor.logged += 1
if cursor.logged == len(out_times):
    status = FULL
    break"""

END_RUN = """\
if target >= 0:
    status = OUT_OF_TIME
    break
cursor.run += 1
phase = NEW_RUN
continue"""


class MethodParts(NamedTuple):
    """The source that a method gives to the frame."""

    resume: str  # This loads its variables when the loop is called.
    start: str  # This begins a run.
    step: str
    log_rates: str  # This records the rates as they were at the firing.
    after_firing: str  # This redraws the rates that change when their reaction has fired.
    log_wait: str
    suspend: str  # This stores its variables when the loop returns.
    n_reactions: str


def stop_if(condition: str, status: str, *evidence: str) -> str:
    """Leave the loop with this status, after some statements that keep what is needed to explain it."""
    return block(f"if {condition}:", *evidence, f"status = {status}", "break")


class OneRunWriter(Writer):
    """A writer that uses the frame. It may override any of the methods before ``frame``."""

    def functions(self) -> str:
        """Return the functions that stand before the loop."""
        return events.functions(self)

    def before_step(self) -> str:
        """Return what runs before anything is drawn, and so may leave the loop without a trace."""
        return ""

    def after_event(self) -> str:
        """Return what runs when an event has changed the state."""
        return ""

    def is_awaited(self) -> str:
        """Return the test of whether this firing ends one of the waits that are logged."""
        return "(fired == target)"

    def log_molecule(self) -> str:
        return ""

    def frame(self, parts: MethodParts) -> str:
        """Return the whole module."""
        log_event = lines("out_times[column] = at", "out_reactions[column] = fired", self.record(), self.log_molecule())
        body = fill(
            _FRAME,
            resume=parts.resume,
            start=lines(parts.start, self.start_run(), events.start_run(self)),
            before_step=self.before_step(),
            check_events=self._check_events(parts.n_reactions, log_event),
            step=parts.step,
            is_awaited=self.is_awaited(),
            log_rates=parts.log_rates,
            after_firing=parts.after_firing,
            log_event=log_event,
            log_wait=parts.log_wait,
            next_column=_NEXT_COLUMN,
            suspend=parts.suspend,
        )
        return self.module(body, self.functions())

    def _check_events(self, n_reactions: str, log_event: str) -> str:
        if not self.plan.events:
            return ""
        fire = fill(
            _FIRE_EVENT,
            reach_goal=only_if(self.plan.goal, _REACH_GOAL),
            n_reactions=n_reactions,
            after_event=self.after_event(),
            log_event=log_event,
            next_column=_NEXT_COLUMN,
        )
        return lines("cursor.events_now = max(cursor.events_now, t)", block(f"if {self._events_need_check()}:", fire))

    def _events_need_check(self) -> str:
        """Return the test of whether the events are due, or one of their conditions has changed."""
        tested = events.tested_inline(self.plan)
        if tested is None:
            return "True"
        tests = ["cursor.events_now >= cursor.events_due"]
        for event in tested:
            tests.append(f"{self.scope.value(event.when, time='cursor.events_now')} != {self.in_state(event.memory)}")
        return " or ".join(tests)
