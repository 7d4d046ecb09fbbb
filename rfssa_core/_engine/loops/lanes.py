"""The direct method for many runs in lockstep, one per lane of the vector registers. It suits small networks.

In every step, the loop does this:

1. Handle the lanes that have halted, and start new runs in the free ones. See ``lane_scalar``.
2. Draw the random numbers of all the lanes.
3. Compute the propensities, and the rate at which candidates come.
4. Wait. A lane whose wait would pass its next pause halts there.
5. Thin, move the kernels, and fire one reaction in each lane.
6. Draw the diffusions' next candidates. See ``_numerics.lane_diffusion``.

Steps 2 to 5 take a vector of lanes at a time, with no branch on any one lane. The lanes in use are kept at the front.
Each run has its own stream and arithmetic, so its lane does not matter. The method is Gillespie's (J. Phys. Chem. 81,
2340, 1977), as in ``direct``. ``lane_rows`` has the layout, and ``vector_type`` explains ``mask ^ True``.
"""

from collections.abc import Callable, Iterable

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Slot, rates_in
from rfssa_core._model import algebra, operations
from rfssa_core._model.expressions import Node
from rfssa_core._model.rates.code import Code
from rfssa_core._numerics import lane_diffusion, vectors

from . import events
from .lane_rows import LANES
from .lane_scalar import ScalarLaneWriter
from .scope import Scope, Selector, current, probed
from .source import block, fill, joined, lines, only_if, running_sums
from .time_functions import TimeFunctions
from .writer import Loop, next_cache_line

WIDTH = vectors.register_width()  # A vector has this many lanes. More would spill from the registers.

_LARGEST_DOUBLE = 1.7e308  # Comparing with this refuses both infinity and NaN.

# A candidate between the bounds of a function of time halts its lane, so a window may expect only this many.
_MOST_BETWEEN_BOUNDS = 3.0

# A kernel's window doubles when a wait outlasts it, and otherwise shrinks by this. It settles at a few mean waits.
_WINDOW_SHRINKAGE = 0.98

# Step 2 has loops of its own, because the processor overlaps the turns of a short loop far better than those of one
# long loop, which stalls on the logarithm.
_BODY = """\
halted_lanes = cursor.halted_lanes
used = cursor.lanes_used
firings = cursor.firings
status = PAUSED
all_constants = constants
for _ in range(budget):
    # 1. Handle the lanes that have halted, and start new runs in the free ones.
    {handle_halted}
    if halted_lanes:  # New runs are handled before their first step.
        continue
    if used < LANES and (cursor.more_runs or not used):
        status = NEEDS_RUNS if cursor.more_runs else FINISHED
        break

    # 2. Draw the uniform numbers, and take the logarithm of the first.
    for lane in range(0, used, WIDTH):
        base = FIRST + lane
        rngs = {load_streams}
        for row in range(LOG_U, WORK, LANES):
            drawn, rngs = random.uniform(rngs)
            vectors.store(state, base + row, drawn)
        {store_streams}
    for lane in range(0, used, 2 * WIDTH):
        wide = vectors.load(state, FIRST + lane + LOG_U, {double_width})
        vectors.store(state, FIRST + lane + LOG_U, vector_math.log_positive(wide))

    {clear_candidates}
    for lane in range(0, used, WIDTH):
        base = FIRST + lane
        {load}

        # 3. Compute the propensities. Candidates come at the rate `high`.
        {propensities}

        # 4. Wait.
        step = log_u / (-1.0 * vectors.absolute(high))
        {wait}

        # 5. Thin, move the kernels, and fire.
        {thin}
        {move_kernels}
        {fire}

    # 6. Draw the diffusions' next candidates. Bit i of `candidates0` says that rate 0 needs one in lane i.
    {draw_candidates}
cursor.halted_lanes = halted_lanes
cursor.lanes_used = used
cursor.firings = firings
return status"""

# Before AVX-512, a mask that lives across a branch is packed and unpacked, so the checks stand where none does.
_CHECK = """\
faults = vectors.bits({is_valid}) ^ (2**WIDTH - 1)
if faults and lane + vectors.lowest(faults) < used:
    rarely()
    bad = vectors.lowest(faults)
    here = base + bad
    {keep_evidence}
    {report_fault}"""

# A lane that is not ready for a step halts where it is.
_HALT_IF_BLOCKED = """\
blocked = {blocked}
next_pause = vectors.select(blocked, t, next_pause)
high = vectors.select(blocked, 1.0, high)"""

# The window of the functions of time is too long if many candidates would fall between the bounds, or if a lower bound
# is so negative that the hazard itself may be. The lane then halts, and the scalar code halves its window.
_CHECK_WINDOW = """\
high = total + slack
few_between = (until - t) * slack <= {most_between}
hardly_negative = (until - t) * deficit >= -intervals.MOST_HIDDEN_EVENTS
too_long = (few_between & hardly_negative) ^ True
vectors.store(state, base + TOO_LONG, vectors.select(too_long, 1.0, 0.0))"""

_HALT_BETWEEN_BOUNDS = """\
pick = choice * high
undecided = fires & (pick >= total)
vectors.store(state, base + EXCESS, vectors.select(undecided, pick - total, -1.0))
halted_lanes |= vectors.bits(undecided) << lane"""

# These tests are products, so that they need not wait for the division. In an idle lane both fail, as its time is NaN.
_WAIT = """\
limit = (t - next_pause) * high
fires = log_u > limit
halts = log_u <= limit"""

# A kernel's window that does not suit is halved, and its lane sits this step out.
_WAIT_IN_WINDOW = """\
if vectors.bits((high - low) * length > intervals.MOST_WASTED):
    rarely()
    suits = intervals.suits_thinning(low, high, 0.0, length) | intervals.too_short(length, t)
    window = vectors.select(suits, window, 0.5 * length)
    length = vectors.select(suits, length, 0.0)
limit = -1.0 * length * high
fires = log_u > limit
halts = (log_u <= limit) & (length >= next_pause - t)
vectors.store(state, base + WINDOW, window * vectors.select(step >= window, 2.0, {shrinkage}))
step = vector_math.minimum(step, length)"""

# A level below the lower bound is uniform there, and so makes the choice too. A lane's stream must not depend on its
# neighbours, so only the lanes that need a probe keep its draws.
_THIN = """\
level = vectors.select(fires, chance * high, -1.0)
choice = vectors.select(fires, chance * high / low, math.inf)
if vectors.bits(level >= low):
    rarely()
    rngs = before = {load_streams}
    {probe}
    chance, rngs = random.uniform(rngs)
    choice = vectors.select(level >= low, vectors.select(level < steady + {hazard}, chance, math.inf), choice)
    {store_streams}"""

_DRAW_CANDIDATES = """\
if candidates{k}:
    unresolved_at = next_candidates(
        candidates{k}, state[FIRST + {c} :], {constants}, stream, state[FIRST + WORK :], stream[4 * LANES :]
    )
    cursor.unresolved_at = max(cursor.unresolved_at, unresolved_at)"""

_LOAD_STREAMS = ", ".join(f"vectors.load(stream, lane + {i} * LANES, WIDTH)" for i in range(4))

# These operations have versions for whole vectors. Any other is applied one lane at a time.
_IN_VECTOR_MATH = {"negative", "positive_part", "exp", "power", "pairs", "less", "less_equal", "equal", "where"}
_IN_VECTORS = {"sqrt", "floor", "ceil", "absolute"}


def suits(plan: Plan) -> bool:
    """Return whether this network can run on lanes."""
    codes = [rate.code for rate in plan.rates]
    for code in codes:
        if code.path.for_run or code.user.callbacks or code.per_molecule:
            return False
        if code.is_kernel and not code.move.on_vectors:
            return False
    time_functions = TimeFunctions(plan)
    fires_elsewhere = time_functions.propensities or any(code.has_clock for code in codes)
    if fires_elsewhere and any(code.is_kernel for code in codes):
        return False  # A kernel would have to move at those firings too.
    return (
        time_functions.bounded_by_corners()
        and all(_is_linear_in_one_kernel(plan, reaction.base) for reaction in plan.reactions)
        and events.tested_inline(plan) is not None
    )


def _is_linear_in_one_kernel(plan: Plan, tree: Node | None) -> bool:
    """Return whether the ends of a thinned kernel's range bound the tree. That holds too if it reads none."""
    kernels = [k for k in rates_in(tree) if plan.rates[k].code.is_thinned and plan.rates[k].code.is_random]
    if tree is None or not kernels:
        return True
    return len(kernels) == 1 and algebra.split_linear(tree, Slot("rates", kernels[0])) is not None


class LanesWriter(ScalarLaneWriter):
    """The whole loop. ``vector_scope`` refers to the vector of lanes at ``base``.

    Attributes
    ----------
    with_kernel
        The reactions that read a kernel.
    thinned
        Those among them whose hazard is only bounded during a wait.
    """

    def __init__(self, plan: Plan, cases: bool = False) -> None:
        super().__init__(plan, cases)
        self.vector_scope = Scope(plan, plan.state_names.__getitem__, _call_on_vectors)
        self._constant_rows: dict[int, str] = {}  # With several cases, each constant that the vectors read has a row.
        if cases:
            self.vector_scope.constant = lambda i: self._constant_rows.setdefault(i, f"constant{i}")
        self._uniform_rows: list[str] = []

        self.with_kernel = self._reading(self.reactions, lambda code: code.is_kernel)
        self.thinned = self._reading(self.with_kernel, lambda code: code.is_thinned)
        self.has_window = bool(self._reading(self.thinned, lambda code: code.thinning.needs_window))
        self.keeps_tau = any(rate.code.move.reads_tau for rate in plan.rates)

    def write(self) -> Loop:
        first = next_cache_line(len(self.plan.state_names))
        self.define("first", first)
        self.define("lanes", LANES)
        self.define("width", WIDTH)
        # These parts come first, because they decide which rows there are.
        vector_parts = {
            "propensities": self._propensities(),
            "wait": self._wait(),
            "thin": self._thin(),
            "move_kernels": self._move_kernels(),
            "fire": lines(self._fire_reactions(), self._check_counts(), self._halt_for_events()),
        }
        self._add_last_rows()
        copies = [f"state[here + {self.row(name)}] = constants[{i}]" for i, name in self._constant_rows.items()]
        body = fill(
            _BODY,
            handle_halted=self.handle_halted(copy_constants=lines(copies)),
            load_streams=_LOAD_STREAMS,
            store_streams=_store_streams("rngs[{i}]"),
            double_width=2 * WIDTH,
            clear_candidates=lines(f"candidates{k} = 0" for k in self.clocks),
            load=self._load_state(),
            draw_candidates=lines(self._draw_candidates(k) for k in self.clocks),
            **vector_parts,
        )
        return Loop(
            self.module(body, self.functions()),
            state_size=first + len(self.rows) * LANES + lane_diffusion.WORK_DOUBLES,
            stream_words=4 * LANES + lane_diffusion.WORK_WORDS,
            lanes=LANES,
            lane_times=slice(first, first + LANES),
        )

    def _add_last_rows(self) -> None:
        for k in self.clocks:  # Step 6 reads these constants, from rows that follow one another.
            for index in self.plan.rates[k].slots.values():
                self.vector_scope.constant(index)
        self.rows += [*self._constant_rows.values(), "log_u", *self._uniform_rows]
        self.define("work", len(self.rows) * LANES)

    def _load_state(self) -> str:
        names = ["tau", "window", "next_pause", "until", "log_u"]
        names += self.plan.state_names[: self.plan.n_species]
        names += self.function_bounds
        names += [self.plan.state_names[rate.places["c"]] for rate in self.plan.rates]
        names += self._constant_rows.values()
        return lines("t = vectors.load(state, base + TIME, WIDTH)", [self._load(name) for name in names])

    # Step 3 sets ``high``, the rate of candidates, and where they are to be thinned, ``low``.

    def _propensities(self) -> str:
        steady = [j for j in self.reactions if j not in self.thinned and j not in self.timed]
        parts = [f"a{j} = {self._propensity(j)}" for j in steady]
        if self.thinned:
            parts.append(f"steady = {joined(f'a{j}' for j in steady)}")
            return lines(parts, self._bound_kernels(), self._check_signs("high", self.thinned))

        if self.timed:
            parts += [self._bound_timed(), self._sums(), fill(_CHECK_WINDOW, most_between=_MOST_BETWEEN_BOUNDS)]
        else:
            parts += [self._sums(), "high = total"]
        parts += [self._check_clock(k) for k in self.clocks]
        blocked = [f"rate{k}_stale" for k in self.clocks]
        if self.timed:
            blocked.append("too_long")
        parts.append(only_if(blocked, fill(_HALT_IF_BLOCKED, blocked=joined(blocked, "|"))))
        return lines(parts, self._check_signs("total", []))

    def _bound_kernels(self) -> str:
        parts = [
            only_if(self.has_window, "length = vector_math.minimum(window, next_pause - t)", "tau_end = tau + length")
        ]
        parts.append(self.vector_scope.fragments(lambda code: only_if(code.is_random, code.thinning.bounds)))
        for j in self.thinned:
            at_low = self._propensity(j, lambda code: "$range[0]" if code.is_thinned else "$c")
            at_high = self._propensity(j, lambda code: "$range[1]" if code.is_thinned else "$c")
            if self.reactions[j].mass_action:
                parts += [f"low{j} = {at_low}", f"high{j} = {at_high}"]
            else:  # It may fall as the rate rises.
                parts += [f"at_low = {at_low}", f"at_high = {at_high}"]
                parts.append(f"low{j} = vector_math.maximum(vector_math.minimum(at_low, at_high), 0.0)")
                parts.append(f"high{j} = vector_math.maximum(at_low, at_high)")
        parts.append(f"low = steady + {joined(f'low{j}' for j in self.thinned)}")
        parts.append(f"high = steady + {joined(f'high{j}' for j in self.thinned)}")
        return lines(parts)

    def _bound_timed(self) -> str:
        """Let the propensities that follow time stand at their lower bounds. ``slack`` reaches to the upper ones."""
        parts = []
        for j in self.timed:
            corners = []
            for i, corner in enumerate(self.time_functions.corners(j)):
                corners.append(f"corner{i}")
                parts.append(f"corner{i} = {self._vector(corner)}")
            # Adding zero times their sum passes on a NaN, which the minimum would hide.
            parts.append(f"least{j} = {_nested('vector_math.minimum', corners)} + 0.0 * ({joined(corners)})")
            parts.append(f"a{j} = vector_math.maximum(least{j}, 0.0)")
            parts.append(f"slack{j} = vector_math.maximum({_nested('vector_math.maximum', corners)}, 0.0) - a{j}")
        parts.append(f"slack = {joined(f'slack{j}' for j in self.timed)}")
        parts.append(f"deficit = {joined(f'least{j} - a{j}' for j in self.timed)}")
        return lines(parts)

    def _check_clock(self, k: int) -> str:
        """Find the lanes in which h has outgrown a clock's bound. They sit this step out, and step 6 raises it."""
        code = self.plan.rates[k].code
        slopes = {f"slope{j}_{k}": self._vector(slope) for j, slope in self.slopes(k).items()}
        changed = [f"rate{k}_{name}" for name in code.clock.changed_by_check]
        return lines(
            [f"{name} = {value}" for name, value in slopes.items()],
            f"rate{k}_h = vectors.full({joined(slopes)}, WIDTH)",
            [self._load(f"rate{k}_{name}") for name in code.variables],
            self.vector_scope.fragment(k, code.clock.check_on_vectors),
            [self._store(name, name) for name in changed],
        )

    def _check_signs(self, total: str, bounded: list[int]) -> str:
        """Stop if a propensity is negative, infinite or NaN. For the ``bounded`` ones, look at the upper bound."""
        tests = [f"({total} <= {_LARGEST_DOUBLE})"]
        slope_tests = []
        evidence = []
        for j, reaction in self.reactions.items():
            value = f"high{j}" if j in bounded else f"a{j}"
            if not reaction.mass_action:
                tests.append(f"({value} >= 0.0)")
            for k in reaction.slopes:
                slope = f"slope{j}_{k}"
                if not reaction.mass_action:
                    slope_tests.append(f"({slope} >= 0.0) & ({slope} <= {_LARGEST_DOUBLE})")
                value = f"vectors.select({slope} >= 0.0, {value} + {slope}, {slope})"
            evidence.append(self._store(f"evidence{j}", value))
        return self._check(tests + slope_tests, "BAD_PROPENSITY", lines(evidence))

    # Step 4 sets ``fires``, and moves the time on.

    def _wait(self) -> str:
        parts = [f"next_pause = vector_math.minimum(rate{k}_due, next_pause)" for k in self.clocks]
        if self.has_window:
            parts.append(fill(_WAIT_IN_WINDOW, shrinkage=_WINDOW_SHRINKAGE))
            parts.append(only_if(self.keeps_tau, "tau = tau + step"))
        else:
            parts.append(_WAIT)
            parts.append(only_if(self.keeps_tau, "tau = tau + vectors.select(halts, next_pause - t, step)"))
        parts.append(self._store("time", "vectors.select(halts, next_pause, t + step)"))
        for k in self.clocks:
            parts.append(f"rate{k}_is_due = halts & (rate{k}_due <= next_pause)")
            parts.append(f"candidates{k} |= vectors.bits(rate{k}_is_due) << lane")
            parts.append(f"rate{k}_candidate = rate{k}_is_due & (rate{k}_stale ^ True)")
        if self.clocks:  # A lane that stops for a clock needs no scalar code.
            parts.append(f"any_candidate = {joined((f'rate{k}_candidate' for k in self.clocks), '|')}")
            parts.append(f"halts = halts ^ ({joined((f'rate{k}_is_due' for k in self.clocks), '|')})")
        return lines(parts, "halted_lanes |= vectors.bits(halts) << lane")

    # Step 5 thins, moves the kernels, and fires.

    def _thin(self) -> str:
        """Set ``choice``, the uniform number that picks the reaction. It is infinite in lanes that do not fire."""
        chance = self._take_uniform("chance")
        if not self.thinned:
            return lines(chance, "choice = vectors.select(fires, chance, math.inf)")
        probes = self.vector_scope.fragments(
            lambda code: only_if(code.is_random, code.thinning.probe), draw="{}, rngs = random.uniform(rngs)".format
        )
        thin = fill(
            _THIN,
            load_streams=_LOAD_STREAMS,
            probe=probes,
            hazard=joined(self._propensity(j, probed) for j in self.thinned),
            store_streams=_store_streams("vectors.select(level >= low, rngs[{i}], before[{i}])"),
        )
        return lines(chance, thin)

    def _move_kernels(self) -> str:
        def where_it_fires(code: Code) -> str:
            return only_if(code.is_kernel, "kept = $c", code.move.source, "$c = vectors.select(choice < 1.0, $c, kept)")

        moves = self.vector_scope.fragments(where_it_fires, draw=self._take_uniform)
        if not moves:
            return ""
        parts = [moves, only_if(self.keeps_tau, self._store("tau", "vectors.select(choice < 1.0, 0.0, tau)"))]
        parts += [f"a{j} = {self._propensity(j)}" for j in self.with_kernel]
        parts.append(self._sums())
        if not all(self.reactions[j].mass_action for j in self.with_kernel):
            parts.append(self._check_signs("total", []))
        return lines(parts)

    def _fire_reactions(self) -> str:
        parts = [_HALT_BETWEEN_BOUNDS if self.timed else "pick = choice * total"]
        if self.clocks:
            parts.append(self._weigh_candidates())
        parts += [f"below{j} = pick < sum{j}" for j in self.reactions]

        changed = sorted({place for reaction in self.plan.reactions for place in reaction.changes})
        for place in changed:
            changes = {j: reaction.changes.get(place, 0) for j, reaction in self.reactions.items()}
            parts.append(self._by_reaction(changes, otherwise=0))
            parts.append(f"count{place} = count{place} + chosen")
        changed += [rate.places["c"] for rate in self.plan.rates if rate.code.is_kernel]
        for place in changed:
            name = self.plan.state_names[place]
            parts.append(self._store(name, name))

        if self.redrawing:
            parts.append(self._by_reaction({j: j for j in self.redrawing}, otherwise=-1))
            parts.append(self._store("fired", "chosen"))
            parts.append("halted_lanes |= vectors.bits(chosen >= 0.0) << lane")
        return lines(parts, f"firings += vectors.ones(vectors.bits(below{len(self.reactions) - 1}))")

    def _weigh_candidates(self) -> str:
        """Where a clock has a candidate, weigh the reactions by its slopes. A pick above their sum rejects it."""
        parts = [f"a{j} = vectors.select(any_candidate, 0.0, a{j})" for j in self.reactions]
        for k in self.clocks:
            parts += [f"a{j} = vectors.select(rate{k}_candidate, slope{j}_{k}, a{j})" for j in self.slopes(k)]
            parts.append(f"pick = vectors.select(rate{k}_candidate, chance * rate{k}_h_bound, pick)")
        return lines(parts, self._sums(), "fires = fires | any_candidate")

    def _by_reaction(self, values: dict[int, int], otherwise: int) -> str:
        """Set ``chosen`` to the value of the reaction that fired, with one select for each change of value."""
        parts = [f"chosen = vectors.full({otherwise}.0, WIDTH)"]
        for j in reversed(self.reactions):
            value = values.get(j, otherwise)
            if value != values.get(j + 1, otherwise):
                parts.append(f"chosen = vectors.select(below{j}, {value}.0, chosen)")
        return lines(parts)

    def _check_counts(self) -> str:
        """Stop if a count is negative, which mass action cannot cause. The fault is shown with the firing undone."""
        places = set()
        undo = []
        for j, reaction in self.reactions.items():
            lowered = [place for place, change in reaction.changes.items() if change < 0]
            if reaction.mass_action or not lowered:
                continue
            places.update(lowered)
            has_fired = f"vectors.bits(pick < sum{j}) >> bad & 1"
            if j > 0:
                has_fired += f" and not vectors.bits(pick < sum{j - 1}) >> bad & 1"
            restore = [f"{self.in_state(place)} -= {change}.0" for place, change in reaction.changes.items()]
            undo.append(block(f"if {has_fired}:", f"cursor.culprit = {j}", restore))
        return self._check([f"(count{place} >= 0.0)" for place in sorted(places)], "NEGATIVE_COUNT", lines(undo))

    def _halt_for_events(self) -> str:
        """Halt the lanes in which a firing has changed an event's condition."""
        tested = events.tested_inline(self.plan)
        if not tested:
            return ""
        parts = ["t = vectors.load(state, base + TIME, WIDTH)"]
        unchanged = []
        for event in tested:
            held = self.plan.state_names[event.memory]
            parts.append(self._load(held))
            unchanged.append(f"({self._vector(event.when)} == {held})")
        return lines(parts, f"halted_lanes |= vectors.bits(fires & (({joined(unchanged, '&')}) ^ True)) << lane")

    # Step 6 draws the diffusions' next candidates.

    def _draw_candidates(self, k: int) -> str:
        self.use(lane_diffusion.next_candidates)
        rate = self.plan.rates[k]
        first = min(rate.slots.values())
        constants = f"constants[{first}:], 0"
        if self.cases:
            constants = f"state[FIRST + {self.row(self._constant_rows[first])} :], 1"
        return fill(_DRAW_CANDIDATES, k=k, c=self.row(self.plan.state_names[rate.places["c"]]), constants=constants)

    # These methods serve all the steps.

    def _reading(self, reactions: Iterable[int], test: Callable[[Code], bool]) -> list[int]:
        return [j for j in reactions if self.plan.any_rate(self.reactions[j].base, test)]

    def _load(self, name: str) -> str:
        return f"{name} = vectors.load(state, base + {self.row(name)}, WIDTH)"

    def _store(self, name: str, value: str) -> str:
        return f"vectors.store(state, base + {self.row(name)}, {value})"

    def _take_uniform(self, name: str) -> str:
        """Give a row to a uniform number that every step needs."""
        self._uniform_rows.append(name)
        return f"{name} = vectors.load(state, base + LOG_U + {len(self._uniform_rows)} * LANES, WIDTH)"

    def _vector(self, tree: Node | None, rate: Selector = current) -> str:
        return f"vectors.full({self.vector_scope.value(tree, rate, time='t')}, WIDTH)"

    def _propensity(self, j: int, rate: Selector = current) -> str:
        return self._vector(self.reactions[j].base, rate)

    def _sums(self) -> str:
        """Add up in one group, which takes the fewest additions. The other lanes hide their latency."""
        return running_sums(len(self.reactions), group=len(self.reactions))

    def _check(self, tests: list[str], status: str, keep_evidence: str) -> str:
        if not tests:
            return ""
        is_valid = joined(tests, "&")
        return fill(_CHECK, is_valid=is_valid, keep_evidence=keep_evidence, report_fault=self.report_fault(status))


def _call_on_vectors(operation: str, arguments: list[str]) -> str:
    if operation in operations.INFIX:
        return operations.call_source(operation, arguments)
    as_vectors = ", ".join(f"vectors.full({argument}, WIDTH)" for argument in arguments)
    if operation in _IN_VECTOR_MATH:
        return f"vector_math.{operation}({as_vectors})"
    if operation in _IN_VECTORS:
        return f"vectors.{operation}({as_vectors})"
    return f"vectors.each({operations.function_source(operation)}, ({as_vectors},))"


def _store_streams(word: str) -> str:
    """Store the four words of the streams. In ``word``, {i} is the word's number."""
    return lines(f"vectors.store(stream, lane + {i} * LANES, {word.format(i=i)})" for i in range(4))


def _nested(function: str, arguments: list[str]) -> str:
    """Apply a function of two arguments over all of them."""
    result = arguments[0]
    for argument in arguments[1:]:
        result = f"{function}({result}, {argument})"
    return result
