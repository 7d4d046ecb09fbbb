"""Write the function ``check_events``, which every loop calls to fire at most one event of the ``event_table``.

1. Note the scheduled events whose time has come.
2. Evaluate each watched condition, and note those that have turned true, and the repeats that have come round.
3. If any event is waiting, fire the first in order, and ask to be called again at once.
4. Otherwise find the next time at which something can be due.

The order of simultaneous events follows SBML Level 3 (Hucka and others, 2019). Step 4 needs no root finder. Interval
arithmetic proves each condition on t constant over a window, and the window shrinks to a single step of floating
point where one is not.
"""

from dataclasses import replace

from rfssa_core._engine.event_table import DRAWING, PlannedEvent, Row
from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Argument, reads_state, with_arguments
from rfssa_core._model import syntax
from rfssa_core._model.expressions import Node

from . import routines
from .source import fill, lines, only_if, switch
from .writer import Writer

# A loop tests up to this many conditions by itself, which spares the call after most firings.
_MOST_TESTED_INLINE = 20

# After this many checks at one moment, the events are taken to go on for ever.
_MOST_STALLED = 10_000

# ``here`` says where the run is in the state, which matters only on lanes. ``at`` is where an expression is stored.
_FUNCTIONS = '''\
@jitable
def expression(state, constants, here, at, now):
    {evaluate}
    return x


@jitable
def compute_values(state, constants, here, row, now):
    """Compute the values that an event is to assign."""
    for i in range(int(constants[row + ASSIGNED])):
        at = int(constants[int(constants[row + ASSIGNMENTS]) + 2 * i + 1])
        place = int(constants[row + VALUES]) + i
        {value} = expression(state, constants, here, at, now)


@jitable
def check_events(cursor, state, constants, here):
    """Return PAUSED or a fault, and leave in cursor.culprit the event that fired or failed, or -1."""
    now = cursor.events_now

    # 1. Note the scheduled events whose time has come.
    while constants[int({first_not_due}) + MOMENT] <= now:
        if constants[int({first_not_due}) + VALUES_AT_TRIGGER]:
            compute_values(state, constants, here, int({first_not_due}), now)
        {first_not_due} += EVENT_ROW
    first = int({first_not_fired}) if {first_not_fired} < {first_not_due} else NEVER

    # 2. Note the watched events whose conditions have turned true.
    next_repeat = math.inf
    for row in range(WATCHED, SCHEDULED, EVENT_ROW):
        memory = int(constants[row + MEMORY])
        if constants[row + EVERY]:
            has_turned = constants[row + MOMENT] + {held} * constants[row + EVERY] <= now
            {held} += has_turned
            next_repeat = min(next_repeat, constants[row + MOMENT] + {held} * constants[row + EVERY])
        else:
            truth = expression(state, constants, here, int(constants[row + CONDITION]), now)
            if math.isnan(truth):
                cursor.culprit = int(constants[row + ORDER])
                return BAD_TRIGGER
            has_turned = truth != 0.0 and {held} == 0.0
            if truth == 0.0 and not constants[row + PERSISTENT]:
                {pending} = 0.0
            {held} = truth
        if has_turned:
            {pending} = 1.0
            if constants[row + VALUES_AT_TRIGGER]:
                compute_values(state, constants, here, row, now)
        if {pending} != 0.0 and constants[row + ORDER] < constants[first + ORDER]:
            first = row

    # 3. Fire the first that is waiting.
    if first != NEVER:
        cursor.culprit = int(constants[first + ORDER])
        cursor.events_due = now
        if first < SCHEDULED:
            memory = int(constants[first + MEMORY])
            {pending} = 0.0
            {stalled} += 1.0
        else:
            {first_not_fired} += EVENT_ROW
        if not constants[first + VALUES_AT_TRIGGER]:
            compute_values(state, constants, here, first, now)
        if not assign_values(state, constants, first, {origin}, {stride}, {n_species}):
            return BAD_ASSIGNMENT
        return ENDLESS_EVENTS if {stalled} > MOST_STALLED else PAUSED

    # 4. Find the time of the next check.
    cursor.culprit = -1
    stalled = 0.0
    {prove_steady}
    cursor.events_due = min({steady_until}, next_repeat, constants[int({first_not_due}) + MOMENT])
    {stalled} = stalled
    return BAD_TRIGGER if stalled > MOST_STALLED else PAUSED'''

# The window starts at four times the last, and is halved until every condition on t is constant over it.
_PROVE_STEADY = """\
if {is_needed}:
    length = max(4.0 * {last_stride}, intervals.CLOCK_RESOLUTION * now, TINY)
    i = TIMED
    while i < TIMED_END and now + length > now:
        span = now, now + length
        at = int(constants[i])
        {bounds}
        if intervals.settled(bounds):
            i += 1
        else:
            length *= 0.5
    {last_stride} = length
    {steady_until} = max(now + length, np.nextafter(now, math.inf))
    if now + length == now:
        stalled = {stalled} + 1.0"""

_START_RUN = """\
cursor.events_now = 0.0
cursor.events_due = 0.0
{first_not_due} = SCHEDULED
{first_not_fired} = SCHEDULED
{steady_until} = {first_proof}
{last_stride} = 1.0
{stalled} = 0.0
for row in range(WATCHED, SCHEDULED, EVENT_ROW):
    memory = int(constants[row + MEMORY])
    {held} = 1.0 - constants[row + AT_START]
    {pending} = 0.0"""


def start_run(writer: Writer) -> str:
    if not writer.plan.events:
        return ""
    first_proof = "0.0" if writer.plan.event_table.timed_shapes else "math.inf"
    places = _places(writer)
    start_drawing = "{seed}, rng = random.uniform(rng)\n{draws} = 0.0".format(**places) if "seed" in places else ""
    return lines(fill(_START_RUN, first_proof=first_proof, **places), start_drawing)


def functions(writer: Writer, origin: str = "0", stride: str = "1") -> str:
    """Return ``check_events`` and its helpers. Place i of a run is at ``state[origin + i * stride]``."""
    if not writer.plan.events:
        return ""
    table = writer.plan.event_table
    places = _places(writer)
    writer.use(routines.assign_values)

    def call(operation: str, arguments: list[str]) -> str:
        if operation not in syntax.DRAWS:
            return writer.scope.call(operation, arguments)
        seed, count = (f"{origin} + {table.progress[name]} * {stride}" for name in DRAWING)
        return f"draws.{operation}({', '.join(arguments)}, state, {seed}, {count})"

    drawing = replace(writer.scope, call=call)
    values = []
    for shape in table.shapes or [0.0]:
        values.append(f"x = {drawing.value(_reading_arguments(writer, shape), time='now')}")
    bounds = [lines(writer.scope.bounds(_reading_arguments(writer, shape), "bounds")) for shape in table.timed_shapes]
    prove_steady = fill(
        _PROVE_STEADY,
        is_needed="True" if table.firings_move_times else f"now >= {places['steady_until']}",
        bounds=switch("constants[at] <= {}", bounds),
        **places,
    )
    return fill(
        _FUNCTIONS,
        evaluate=switch("constants[at] <= {}", values),
        prove_steady=only_if(table.timed_shapes, prove_steady),
        origin=origin,
        stride=stride,
        n_species=writer.plan.n_species,
        **places,
    )


def tested_inline(plan: Plan) -> list[PlannedEvent] | None:
    """Return the events whose conditions a firing can change. None means that every firing needs a whole check."""
    changeable = [event for event in plan.event_table.watched if reads_state(event.when)]
    if plan.event_table.firings_move_times or len(changeable) > _MOST_TESTED_INLINE:
        return None
    return changeable


def _places(writer: Writer) -> dict[str, str]:
    """Define the table's constants, and return the source of each place in the state that the templates name."""
    table = writer.plan.event_table
    for name, offset in table.offsets.items():
        writer.define(name, offset)
    for column, name in enumerate(Row._fields):
        writer.define(name, column)
    writer.define("event_row", len(Row._fields))
    writer.define("most_stalled", _MOST_STALLED)
    places = {name: writer.in_state(place) for name, place in table.progress.items()}
    places["held"] = writer.in_state_at("memory")
    places["pending"] = writer.in_state_at("memory + 1")
    places["value"] = writer.in_state_at("place")
    return places


def _reading_arguments(writer: Writer, shape: Node) -> Node:
    """Let a shape read its arguments from the expression that is stored at ``at``."""

    def source(argument: Argument) -> str:
        index = f"int(constants[at + {argument.position + 1}])"
        return writer.in_state_at(index) if argument.name == "state" else f"constants[{index}]"

    return with_arguments(shape, source)
