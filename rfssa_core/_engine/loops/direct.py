"""Gillespie's direct method, for any model of c. It suits small networks, one run at a time.

1. Draw the wait from the sum of the propensities ``a0``, ``a1``, …. A hazard that varies during the wait is bounded,
   perhaps only over a window of time, and the wait is drawn from its upper bound.
2. Let anything that comes sooner end the step: a rate's own clock, a jump of a rate, or a check of the events.
   ``ended_by`` says which it is.
3. Record the state at the output times that the wait passes.
4. Handle a jump. Accept a candidate in proportion to the true hazard, which is thinning.
5. Move the rates that change at every event, weigh the reactions with the new values, and fire one.

With constant rates, steps 2 and 4 are empty. The method is Gillespie's (J. Phys. Chem. 81, 2340, 1977). Step 5 is that
of Lee's paper, and thinning is Lewis and Shedler's (Naval Res. Logist. Q. 26, 403, 1979).
"""

from collections.abc import Iterable

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import rates_in
from rfssa_core._model.expressions import reads_time
from rfssa_core._model.rates.code import Code
from rfssa_core._numerics import batches

from .one_run import END_RUN, MethodParts, OneRunWriter, stop_if
from .scope import Selector, draw_uniform, expected, probed
from .source import block, fill, joined, lines, only_if, running_sums, switch
from .writer import Loop, next_cache_line

# A state of up to this many numbers is held in local variables. That is about as many as there are registers.
_MOST_LOCAL = 24

# Tests of signs are joined without branches, in groups of this many, since Python's compiler recurses on a chain.
_TESTS_PER_GROUP = 50

# A window doubles whenever a wait outlasts it, and shrinks by this factor whenever the hazard must be evaluated. So
# both stay rare.
_WINDOW_SHRINKAGE = 0.9

# The smallest window is stepped over if only its bounds are undefined, as at a jump. So many in a row are a fault.
_MOST_UNBOUNDED_STEPS = 8

Values = dict[int, str]  # This holds the source of some number for each of some reactions.

_STEP = """\
if left_in_batch == 0:
    rarely()
    batches.draw(stream, state, EXPONENTIALS, 1, {uniform_rows})
    left_in_batch = batches.SIZE
left_in_batch -= 1

# 1. Draw the wait.
{draw_wait}

# 2. Let anything that comes sooner end the step.
{run_clocks}
phase = WAITING
tau += step
now = t + tau
{stop_when_due}

# 3. Record the state at the output times that the wait passes.
if ended_by == STOP or now > next_pause:
    rarely()
    if ended_by == STOP or now > stop:
        tau = max(stop - t, 0.0)
        now = stop
        ended_by = STOP
    while grid[cursor.point] < now or (grid[cursor.point] == now and ended_by == STOP):
        at = grid[cursor.point]
        {record}
    next_pause = min(grid[cursor.point], stop)
    if ended_by == STOP:
        {end_run}

# 4. Handle a jump, or decide on a candidate.
{handle_due}
{thin}

# 5. Move the rates and the time, and fire one reaction.
{move_rates}
t += tau
wait += tau
tau = 0.0
phase = JUST_FIRED
{nothing_can_fire}
{draw_choice}
pick = choice * total
{fire}"""

_START_RUN = """\
batches.open_streams(stream, rng)
left_in_batch = 0
wait = 0.0
window = 1.0
next_pause = min(grid[0], stop)"""

_NOT_PAST_STOP = """\
if step > remaining:
    step = remaining
    ended_by = STOP"""

# This is a branch, because min() would make each step wait for the time at which the last one ended.
_OPEN_WINDOW = """\
length = window
if remaining < window:
    rarely()
    length = remaining
tau_end = tau + length
span = min(t + tau, stop), min(t + tau_end, stop)"""

# A window is halved until it suits. The first test is a quick one that most windows pass.
_FIT_WINDOW = """\
if deficit >= 0.0 and (high - low) * length <= intervals.MOST_WASTED:
    cursor.unbounded_steps = 0
else:
    rarely()
    {check_hazards}
    if not (intervals.suits_thinning(low, high, deficit, length) or intervals.too_short(length, span[0])):
        window = 0.5 * length
        continue
    cursor.unbounded_steps = 0 if high < math.inf else cursor.unbounded_steps + 1
    {require_bound}
    if cursor.unbounded_steps:
        high = 0.0"""

_CLOSE_WINDOW = """\
if step > length:
    rarely()
    step = length
    ended_by = STOP
    if length < remaining:
        ended_by = NOTHING
        window *= 2.0"""

STOP_WHEN_DUE = """\
if {due} <= now:
    rarely()
    tau = max({due} - t, 0.0)
    now = {due}
    ended_by = {cause}"""

# Observing a process redraws its future, so the rest of the step is given up. All that the step has shown is that
# nothing happened before the observation.
_END_STEP_HERE = """\
tau = max(at - t, 0.0)
ended_by = NOTHING
break"""


class DirectWriter(OneRunWriter):
    """The direct method.

    Attributes
    ----------
    thinned
        The reactions whose hazard is only bounded during a wait.
    timed
        Those among them whose hazard follows time alone, and no kernel.
    has_window
        Whether any bound holds only for a while.
    clocks, with_due
        The rates that time their own reactions, and those that keep a time at which they are due.
    local_places
        The places that are held in variables, since LLVM would read the state from memory after every call.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.thinned = []
        self.timed = []
        self.has_window = False
        for j, reaction in self.reactions.items():
            if reads_time(reaction.base) or plan.any_rate(reaction.base, lambda code: code.is_thinned):
                self.thinned.append(j)
                if not plan.any_rate(reaction.base, lambda code: code.is_thinned and code.is_random):
                    self.timed.append(j)
            if reads_time(reaction.base) or plan.any_rate(reaction.base, lambda code: code.thinning.needs_window):
                self.has_window = True
        self.thinned_rates = set().union(*(rates_in(self.reactions[j].base) for j in self.thinned))
        self.clocks = [k for k, rate in enumerate(plan.rates) if rate.code.has_clock]
        self.with_due = [k for k, rate in enumerate(plan.rates) if rate.code.when_due]

        # A thinning level that falls below the lower bound is uniform there, so it can pick the reaction too.
        self.reuses_level = bool(self.thinned) and not self.clocks

        self.local_places = self._choose_local_places()
        self.scope.variable = self._variable
        self._batch_place = next_cache_line(len(plan.state_names))
        self._uniform_rows = 0

    def write(self) -> Loop:
        # The parts take their rows of the batch in this order.
        step_parts = {
            "draw_wait": self._draw_wait(),
            "run_clocks": self.run_clocks(),
            "stop_when_due": self._stop_when_due(),
            "record": lines(self.record_on_grid(), only_if(self.recording_redraws(), _END_STEP_HERE)),
            "end_run": END_RUN,
            "handle_due": self.handle_due(),
            "thin": self._thin(),
            "move_rates": self._move_rates(),
            "nothing_can_fire": self._skip_if_nothing_can_fire(),
            "draw_choice": "" if self.reuses_level else self.take_uniform("choice"),
            "fire": self.choose_and_fire(),
        }
        homes = {name: f"cursor.{name}" for name in ("wait", "window", "left_in_batch")}
        homes |= {self.plan.state_names[place]: self.in_state(place) for place in self.local_places}
        load = [f"{name} = {home}" for name, home in homes.items()]
        parts = MethodParts(
            resume=lines(self.resume(), load, "next_pause = min(grid[cursor.point], stop)"),
            start=_START_RUN,
            step=fill(_STEP, uniform_rows=self._uniform_rows, **step_parts),
            log_rates=lines(self.record_rates(), self.log_molecule()),
            after_firing=self.after_firing(),
            log_wait="out_times[column] = wait\nwait = 0.0",
            suspend=lines(f"{home} = {name}" for name, home in homes.items()),
            n_reactions=str(len(self.reactions)),
        )
        state_size = self._batch_place + (1 + self._uniform_rows) * batches.SIZE
        return Loop(self.frame(parts), state_size, stream_words=batches.WORDS)

    # Step 1 draws the wait, and sets ``step`` and ``ended_by``.

    def _draw_wait(self) -> str:
        steady = _propensities(j for j in self.reactions if j not in self.thinned)
        steady_part = lines(
            only_if(self.has_window or self.clocks, "remaining = max(stop - t - tau, 0.0)"),
            self._evaluate(steady, expected),
            f"total = {joined(steady.values())}" if self.thinned else running_sums(len(steady)),
            self.require_valid(steady, "total"),
        )
        if not self.thinned:
            return lines(steady_part, self._exponential_wait("total"))
        if not self.has_window:
            require_bound = self.fault("not high < math.inf", "NO_BOUND", self._upper_bounds())
            return lines(steady_part, self._bound_hazard(), require_bound, self._exponential_wait("high"))
        return lines(
            steady_part,
            _OPEN_WINDOW,
            self._bound_hazard(),
            self._fit_window(),
            self._exponential_wait("high"),
            _CLOSE_WINDOW,
        )

    def _exponential_wait(self, hazard: str) -> str:
        row = self.define("exponentials", self._batch_place)
        # With abs, a hazard of -0.0 gives an infinite wait, as zero does.
        return f"step = state[np.uint64({row} + left_in_batch)] / abs({hazard})\nended_by = MAIN_CLOCK"

    def _upper_bounds(self) -> Values:
        return {j: f"bounds{j}[1]" for j in self.thinned}

    def _bound_hazard(self) -> str:
        """Set ``low`` and ``high``, between which the hazard of the main clock lies."""

        def rate_bounds(code: Code) -> str:
            return code.thinning.bounds_for_one_run or code.thinning.bounds

        parts = [self.scope.fragments(rate_bounds, self.thinned_rates)]
        lows = []
        highs = self._upper_bounds()
        for j, high in highs.items():
            base = self.reactions[j].base or 0.0
            if self._may_be_negative(j):
                parts += self.scope.bounds(base, f"bounds{j}")
                if j not in self.timed:  # For a timed one, the window may only be too long.
                    parts.append(self.fault(f"{high} < 0.0", "BAD_PROPENSITY", {j: high}))
                lows.append(f"max(bounds{j}[0], 0.0)")
            else:  # Mass action rises with its rate.
                least = self.scope.value(base, lambda _: "$range[0]")
                greatest = self.scope.value(base, lambda _: "$range[1]")
                parts.append(f"bounds{j} = {least}, {greatest}")
                lows.append(f"bounds{j}[0]")
        return lines(parts, f"low = total + {joined(lows)}", f"high = total + {joined(highs.values())}")

    def _fit_window(self) -> str:
        """Halve a window whose bounds are loose. If they are negative or undefined, first check the hazards."""

        def at_start_of_window(code: Code) -> str:
            return code.value if code.is_thinned else code.move.mean

        timed = _propensities(self.timed)
        check_hazards = block(
            "if not (deficit >= 0.0 and high < math.inf):",
            "at = span[0]",
            self._evaluate(timed, at_start_of_window),
            self.require_valid(timed, joined(timed.values())),
        )
        has_no_bound = f"high == math.inf or cursor.unbounded_steps > {_MOST_UNBOUNDED_STEPS}"
        require_bound = self.fault(has_no_bound, "NO_BOUND", self._upper_bounds())
        deficit = joined(f"min(bounds{j}[0], 0.0)" for j in timed)
        return lines(
            f"deficit = {deficit}", fill(_FIT_WINDOW, check_hazards=check_hazards, require_bound=require_bound)
        )

    # Step 2 lets anything that comes sooner end the step.

    def run_clocks(self) -> str:
        """Let each rate that has a clock shorten the step."""
        parts = [only_if(self.clocks and not self.has_window, _NOT_PAST_STOP)]
        for k in self.clocks:
            slopes = self._slopes(k)
            for j, name in slopes.items():
                parts.append(f"{name} = {self.scope.value(self.reactions[j].slopes[k])}")
            parts.append(f"rate{k}_h = {joined(slopes.values())}")
            parts.append(self.require_valid(slopes, f"rate{k}_h"))
        parts.append(block("if phase == JUST_FIRED:", self.scope.fragments(lambda code: code.clock.after_event)))
        for k in self.clocks:
            parts.append(self.scope.fragments(lambda code: code.clock.propose, [k]))
            parts.append(self._rate_fault(k, "math.isnan(step)"))
        return lines(parts)

    def due_times(self) -> str:
        """End the step at the first time at which a rate or the events are due."""
        rates = self.scope.fragments(lambda _: STOP_WHEN_DUE.format(due="$due", cause="$me"), self.with_due)
        return lines(rates, only_if(self.plan.events, STOP_WHEN_DUE.format(due="cursor.events_due", cause="EVENTS")))

    def _stop_when_due(self) -> str:
        due_times = self.due_times()
        # Rounding may have left ``now`` just short of the stop, and so of something that is due there.
        may_have_stopped = self.has_window or self.clocks
        return lines(only_if(due_times and may_have_stopped, block("if ended_by == STOP:", "now = stop")), due_times)

    # Step 3 needs only the writer's ``record_on_grid``, and this.

    def recording_redraws(self) -> bool:
        """Return whether recording a rate redraws its future."""
        return any(rate.code.clock.observe for rate in self.plan.rates)

    # Step 4 handles a jump, or decides on a candidate.

    def handle_due(self) -> str:
        def handle(code: Code) -> str:
            return block(
                "if ended_by == $me:",
                "rarely()",
                only_if(self.plan.goal, "cursor.events_now = now"),  # Only a goal may read the rate.
                code.when_due,
                only_if(not code.has_clock, "continue"),
            )

        may_end_in_nothing = self.has_window or self.clocks or self.recording_redraws()
        return lines(
            self.scope.fragments(handle, self.with_due),
            only_if(self.plan.events, block("if ended_by == EVENTS:", "cursor.events_now = now", "continue")),
            only_if(may_end_in_nothing, block("if ended_by == NOTHING:", "continue")),
        )

    def _thin(self) -> str:
        """Accept or reject a candidate. One below the lower bound is accepted without evaluating the hazard."""
        if not self.thinned:
            return ""
        thinned = _propensities(self.thinned)
        evaluate = block(
            "if level >= low:",
            "rarely()",
            only_if(self.has_window, f"window *= {_WINDOW_SHRINKAGE}"),
            self.scope.fragments(lambda code: code.thinning.probe, self.thinned_rates),
            self._evaluate(thinned, probed),
            f"total += {joined(thinned.values())}",
            self.require_valid(thinned, "total"),
            block("if level >= total:", "continue"),
            only_if(self.reuses_level, draw_uniform("choice")),
        )
        if self.reuses_level:
            return lines(self.take_uniform("u"), "level = u * high", "choice = level / low", evaluate)
        return block("if ended_by == MAIN_CLOCK:", draw_uniform("u"), "level = u * high", evaluate)

    # Step 5 moves the rates, and fires a reaction.

    def _move_rates(self) -> str:
        """Move every rate, and then weigh the reactions with the new values."""
        parts = [self.scope.fragments(lambda code: code.move.source, draw=self.take_uniform)]
        for k, rate in enumerate(self.plan.rates):
            if rate.code.user.complaint:
                parts.append(self._rate_fault(k, "not 0.0 <= $c < math.inf"))

        # A kernel changes the odds at an event, so a diffusion must be drawn there, and weighed with the rest.
        has_kernel = any(rate.code.is_kernel for rate in self.plan.rates)
        observations = self.scope.fragments(lambda code: code.clock.observe)
        parts.append(only_if(has_kernel and observations, "at = now", observations))
        exclusive = []
        for k in self.clocks:
            clock = self.plan.rates[k].code.clock
            if clock.exclusive and not (has_kernel and clock.observe):
                exclusive.append(k)

        changed = {}
        for j, reaction in self.reactions.items():
            clocked = [self.scope.fragment(k, f"slope{j}_{k} * $c") for k in reaction.slopes if k not in exclusive]
            if clocked or j in self.thinned or self.plan.any_rate(reaction.base, lambda code: code.moves):
                changed[j] = f"a{j}"
                parts.append(f"a{j} = {joined([self.scope.value(reaction.base), *clocked])}")
        for k in exclusive:  # When such a clock ends the step, only its own reactions can fire.
            slopes = self._slopes(k)
            parts.append(block(f"if ended_by == {k}:", [f"a{j} = {slopes.get(j, '0.0')}" for j in self.reactions]))

        other_weights = self.other_weights()
        sums = only_if(changed or self.clocks or other_weights, running_sums(len(self.reactions)))
        return lines(parts, other_weights, sums, self.require_valid(changed, "total"))

    def other_weights(self) -> str:
        """Return the reactions' weights for a step that some clock of a subclass has ended."""
        return ""

    def _skip_if_nothing_can_fire(self) -> str:
        weights_can_vanish = self.thinned or self.clocks or any(rate.code.moves for rate in self.plan.rates)
        return only_if(weights_can_vanish, block("if total == 0.0:", "rarely()", "continue"))

    def choose_and_fire(self) -> str:
        """Find the reaction by branches. Arithmetic gains little, as each event then waits for all of the last."""
        return switch("pick < sum{}", [self.fire(j) for j in self.reactions])

    def fire(self, j: int) -> str:
        reaction = self.reactions[j]
        checks = []
        updates = []
        for place, change in reaction.changes.items():
            count = self.scope.variable(place)
            if change > 0:
                updates.append(f"{count} += {change}.0")
                continue
            updates.append(f"{count} -= {-change}.0")
            if not reaction.mass_action:
                checks.append(stop_if(f"{count} < {-change}.0", "NEGATIVE_COUNT", f"cursor.culprit = {j}"))
        return lines(checks, updates, f"fired = {j}")

    def after_firing(self) -> str:
        parts = []
        for k, rate in enumerate(self.plan.rates):
            users = [j for j, reaction in self.reactions.items() if k in reaction.rates]
            if rate.code.after_firing and users:
                parts.append(block(f"if {any_fired(users)}:", self.scope.fragment(k, rate.code.after_firing)))
        return lines(parts)

    # These methods serve all the steps.

    def resume(self) -> str:
        """Return what a subclass does whenever the loop is called."""
        return ""

    def for_each_species(self, statement: str) -> str:
        if not self.local_places:
            return super().for_each_species(statement)
        return lines(statement.format(i=i, count=self._variable(i)) for i in range(self.plan.n_species))

    def take_uniform(self, name: str) -> str:
        """Give a row of the batch to a uniform number that every step needs."""
        self._uniform_rows += 1
        row = self.define(f"uniforms{self._uniform_rows}", self._batch_place + self._uniform_rows * batches.SIZE)
        return f"{name} = state[np.uint64({row} + left_in_batch)]"

    def fault(self, condition: str, status: str, values: Values) -> str:
        """Stop on a condition, and keep these reactions' values to find the one at fault."""
        evidence = [f"{self.in_state(self.plan.evidence[j])} = {value}" for j, value in values.items()]
        return stop_if(condition, status, *evidence)

    def require_valid(self, values: Values, total: str) -> str:
        """Stop if one of these values is negative, or their total is infinite or NaN."""
        if not values:
            return ""
        tests = [f"({total} < math.inf)"]
        tests += [f"({value} >= 0.0)" for j, value in values.items() if self._may_be_negative(j)]
        groups = [" & ".join(tests[i : i + _TESTS_PER_GROUP]) for i in range(0, len(tests), _TESTS_PER_GROUP)]
        return self.fault(f"not ({' and '.join(groups)})", "BAD_PROPENSITY", values)

    def _rate_fault(self, k: int, condition: str) -> str:
        return stop_if(self.scope.fragment(k, condition), "BAD_RATE", f"cursor.culprit = {k}")

    def _may_be_negative(self, j: int) -> bool:
        reaction = self.reactions[j]
        return not reaction.mass_action or self.plan.any_rate(reaction.base, lambda code: not code.is_random)

    def _evaluate(self, variables: Values, rate: Selector) -> list[str]:
        return [f"{name} = {self.scope.value(self.reactions[j].base, rate)}" for j, name in variables.items()]

    def _slopes(self, k: int) -> Values:
        return {j: f"slope{j}_{k}" for j, reaction in self.reactions.items() if k in reaction.slopes}

    def _choose_local_places(self) -> list[int]:
        if self.plan.events or self.plan.forms:  # Their functions read the array.
            return []
        places = list(range(self.plan.n_species))
        for rate in self.plan.rates:
            places += [rate.places[name] for name in ("c", *rate.code.variables)]
        return places if len(places) <= _MOST_LOCAL else []

    def _variable(self, place: int) -> str:
        return self.plan.state_names[place] if place in self.local_places else self.in_state(place)


def any_fired(reactions: Iterable[int]) -> str:
    """Return the test of whether one of these reactions has just fired."""
    return " | ".join(f"(fired == {j})" for j in reactions)


def _propensities(reactions: Iterable[int]) -> Values:
    return {j: f"a{j}" for j in reactions}
