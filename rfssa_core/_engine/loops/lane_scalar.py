"""What concerns one lane alone, in scalar code. This is step 1 of ``lanes``.

A lane halts for anything that the vectors do not handle. That is exact, since waits have no memory. For each halted
lane, the scalar code does this:

1. Decide on a candidate that fell between the bounds of a hazard that follows time.
2. Let the rates jump that are due, and redraw those whose reaction has fired.
3. Fire the events that are due.
4. Open a new window for the functions of time, if the last has ended or proved too long.
5. Record the state, if an output time has come, and set the time of the next halt.
6. If the run has ended, move the last lane in use here.

Free lanes then take new runs.
"""

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import rates_in
from rfssa_core._model.expressions import Node

from . import events, lane_rows
from .lane_rows import LANES
from .source import block, fill, lines, only_if, running_sums, switch
from .time_functions import TimeFunctions
from .writer import Writer

# A window that has ended is followed by one this much longer. A window that proves too long is halved.
_WINDOW_GROWTH = 1.25

# The smallest window is stepped over at the functions' present values if it has no bounds, as at a jump. So many such
# steps, with no long window between them, are a fault.
_MOST_UNBOUNDED_STEPS = 100.0

_HANDLE_HALTED = """\
while halted_lanes:
    rarely()
    lane = vectors.highest(halted_lanes)  # The last lane must have been handled before it can move.
    halted_lanes ^= np.int64(1) << lane
    here = FIRST + lane
    rng = {stream}
    now = state[here + TIME]
    point = int(state[here + POINT])
    run = int(state[here + RUN])
    t = now
    tau = 0.0
    reached_goal = False
    {find_constants}
    {decide_candidate}
    {jump}
    {redraw}
    {fire_events}
    {open_window}
    if grid[point] <= now:
        at = now
        {record}
    state[here + POINT] = point
    state[here + NEXT_PAUSE] = min({pauses})
    {stream} = rng
    if reached_goal or now >= stop:
        used -= 1
        for row in range(0, LOG_U, LANES):
            state[here + row] = state[FIRST + used + row]
        for row in range(0, 4 * LANES, LANES):
            stream[lane + row] = stream[used + row]
        state[FIRST + used + TIME] = math.nan

while used < LANES and cursor.run < cursor.last_run:
    rarely()
    lane = used
    here = FIRST + used
    run = cursor.run
    rng = random.open_stream(key, run)
    for row in range(0, COUNT0, LANES):
        state[here + row] = 0.0
    state[here + RUN] = run
    state[here + WINDOW] = 1.0
    state[here + FIRED] = -1.0
    state[here + EXCESS] = -1.0
    t = 0.0
    {find_constants}
    {start_run}
    {stream} = rng
    halted_lanes |= np.int64(1) << lane
    used += 1
    cursor.run += 1"""

# With several cases, ``graph`` holds the number of runs in each, and the length of each one's constants.
_FIND_CONSTANTS = "constants = all_constants[run // graph[0] * graph[1] :]"

_FIRE_EVENTS = """\
cursor.events_now = now
cursor.culprit = 0
while cursor.culprit >= 0 and not reached_goal:
    fault = check_events(cursor, state, constants, here)
    if fault != PAUSED:
        {report_fault}
    {reach_goal}"""

_REACH_GOAL = """\
if cursor.culprit == 0:  # Event 0 is the goal.
    reached_goal = True
    out_times[run - cursor.first_in_output] = now"""

_OPEN_WINDOW = """\
if not reached_goal and (now >= state[here + UNTIL] or state[here + TOO_LONG]):
    length = {growth} * state[here + WINDOW]
    if state[here + TOO_LONG]:
        {check_hazards}
        length = 0.5 * (state[here + UNTIL] - now)
    is_unbounded = state[here + TOO_LONG] and intervals.too_short(length, now)
    if state[here + WINDOW] <= 1e-12 * now + 1e-290:  # The last window was near the smallest too.
        state[here + UNBOUNDED_STEPS] += is_unbounded
    else:
        state[here + UNBOUNDED_STEPS] = 0.0
    if state[here + UNBOUNDED_STEPS] > {most_unbounded}:
        {report_fault}
    until = min(max(now + length, np.nextafter(now, math.inf)), stop)
    span = now, now if is_unbounded else until
    {bounds}
    state[here + WINDOW] = max(length, 2.0 * intervals.CLOCK_RESOLUTION * now)
    state[here + UNTIL] = until
    state[here + TOO_LONG] = 0.0"""


class ScalarLaneWriter(Writer):
    """The scalar code, whose ``scope`` refers to the lane at ``here``.

    With several ``cases``, each run has its own stretch of the constants.
    """

    def __init__(self, plan: Plan, cases: bool) -> None:
        super().__init__(plan)
        self.cases = cases
        self.time_functions = TimeFunctions(plan)
        self.timed = list(self.time_functions.propensities)  # These reactions follow time.
        self.function_bounds = [
            f"{name}_{end}" for name in self.time_functions.names.values() for end in ("low", "high")
        ]
        self.rows = [*lane_rows.BOOKKEEPING, *plan.state_names, *self.function_bounds]
        self.clocks = [k for k, rate in enumerate(plan.rates) if rate.code.has_clock]
        self.redrawing = []  # After these reactions, a rate is drawn afresh.
        for j, reaction in self.reactions.items():
            if any(plan.rates[k].code.after_firing for k in reaction.rates):
                self.redrawing.append(j)
        for name in lane_rows.BOOKKEEPING:
            self.row(name)
        self.define("count0", lane_rows.COUNT0)
        self.use(lane_rows.report_fault)

    def row(self, name: str) -> str:
        """Return the constant that says where a row starts."""
        return self.define(name, self.rows.index(name) * LANES)

    def in_state(self, place: int) -> str:
        return f"state[here + {self.row(self.plan.state_names[place])}]"

    def in_state_at(self, place: str) -> str:
        return f"state[here + COUNT0 + ({place}) * LANES]"

    def slopes(self, k: int) -> dict[int, Node]:
        return {j: reaction.slopes[k] for j, reaction in self.reactions.items() if k in reaction.slopes}

    def report_fault(self, status: str) -> str:
        return f"return report_fault(cursor, state, here, {len(self.plan.state_names)}, {status})"

    def functions(self) -> str:
        return events.functions(self, origin="here + COUNT0", stride="LANES")

    def handle_halted(self, copy_constants: str) -> str:
        """Return all the scalar code. ``copy_constants`` copies a new run's constants to its rows."""
        fire_events = fill(
            _FIRE_EVENTS, report_fault=self.report_fault("fault"), reach_goal=only_if(self.plan.goal, _REACH_GOAL)
        )
        return fill(
            _HANDLE_HALTED,
            stream=", ".join(f"stream[lane + {i} * LANES]" for i in range(4)),
            find_constants=only_if(self.cases, _FIND_CONSTANTS),
            decide_candidate=self._decide_candidate(),
            jump=self.scope.fragments(lambda code: block("while $due <= now:", code.jump)),
            redraw=self._redraw(),
            fire_events=only_if(self.plan.events, fire_events),
            open_window=self._open_window(),
            record=self.record_on_grid("run", "point"),
            pauses=", ".join(self._pauses()),
            start_run=lines(copy_constants, self.start_run(), events.start_run(self)),
        )

    def _decide_candidate(self) -> str:
        """Fire a candidate above the lower bounds, in proportion to how far the hazards themselves are above them."""
        if not self.timed:
            return ""
        above_bounds = []
        for i, j in enumerate(self.timed):
            corners = ", ".join(self.scope.value(corner) for corner in self.time_functions.corners(j))
            above_bounds.append(f"a{i} -= max(min({corners}), 0.0)")
        fire = switch("pick < sum{}", [self._fire(j) for j in self.timed])
        return block(
            "if state[here + EXCESS] >= 0.0:",
            "pick = state[here + EXCESS]",
            "state[here + EXCESS] = -1.0",
            [f"{name} = state[here + {self.row(name)}]" for name in self.function_bounds],
            self._evaluate_timed(),
            above_bounds,
            running_sums(len(self.timed)),
            block("if pick < total:", fire, "firings += 1"),
        )

    def _evaluate_timed(self) -> str:
        """Set a0, a1, … to the present hazards of the reactions that follow time, and check them."""
        values = []
        evidence = []
        for i, j in enumerate(self.timed):
            values.append(f"a{i} = {self.scope.value(self.reactions[j].base, lambda code: code.value)}")
            evidence.append(f"{self.in_state(self.plan.evidence[j])} = a{i}")
        are_valid = " and ".join(f"0.0 <= a{i} < math.inf" for i in range(len(self.timed)))
        all_evidence = f"range({self.plan.evidence[0]}, {self.plan.evidence[-1] + 1})"
        clear_evidence = block(f"for i in {all_evidence}:", f"{self.in_state_at('i')} = 0.0")
        check = block(f"if not ({are_valid}):", clear_evidence, evidence, self.report_fault("BAD_PROPENSITY"))
        return lines("at = now", values, check)

    def _fire(self, j: int) -> str:
        reaction = self.reactions[j]
        checks = []
        updates = []
        for place, change in reaction.changes.items():
            count = self.in_state(place)
            updates.append(f"{count} += {change}.0")
            if change < 0 and not reaction.mass_action:
                stop = lines(f"cursor.culprit = {j}", self.report_fault("NEGATIVE_COUNT"))
                checks.append(block(f"if {count} < {-change}.0:", stop))
        return lines(checks, updates, only_if(j in self.redrawing, f"state[here + FIRED] = {j}.0"))

    def _redraw(self) -> str:
        parts = []
        for j in self.redrawing:
            redraw = self.scope.fragments(lambda code: code.after_firing, self.reactions[j].rates)
            parts.append(block(f"if state[here + FIRED] == {j}.0:", redraw))
        return only_if(parts, parts, "state[here + FIRED] = -1.0")

    def _open_window(self) -> str:
        if not self.timed:
            return ""
        rates = set().union(*map(rates_in, self.time_functions.names))
        bounds = [self.scope.fragments(lambda code: code.thinning.bounds, rates)]
        for tree, name in self.time_functions.names.items():
            bounds += self.scope.bounds(tree, name)
            bounds.append(f"state[here + {self.row(f'{name}_low')}] = {name}[0]")
            bounds.append(f"state[here + {self.row(f'{name}_high')}] = {name}[1]")
        return fill(
            _OPEN_WINDOW,
            growth=_WINDOW_GROWTH,
            check_hazards=self._evaluate_timed(),
            most_unbounded=_MOST_UNBOUNDED_STEPS,
            report_fault=self.report_fault("NO_BOUND"),
            bounds=lines(bounds),
        )

    def _pauses(self) -> list[str]:
        """Return every time at which the lane must halt."""
        times = ["grid[point]", "stop"]
        times += [self.in_state(rate.places["due"]) for rate in self.plan.rates if rate.code.jump]
        if self.plan.events:
            times.append("cursor.events_due")
        if self.timed:
            times.append("state[here + UNTIL]")
        return times
