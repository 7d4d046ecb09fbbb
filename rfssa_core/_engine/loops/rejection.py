"""The rejection method. It suits large networks, and networks with very many rates.

Each count, and each rate that jumps, has a *fluctuation interval*, and time has a *window*. Every term of the ``graph``
has an upper bound that holds throughout them.

1. Set new intervals for the *stale* places, and bound anew the terms that read them.
2. Wait for a candidate at the sum of the bounds, unless something else comes first.
3. Pick a term by the bounds, and accept it in proportion to its true value.
4. Fire its reaction. That updates no bound, but a count that leaves its interval becomes stale.

The method is Thanh, Priami and Zunino's (J. Chem. Phys. 141, 134116, 2014). Here the intervals tune themselves, as
``fluctuation_intervals`` describes. Two more places follow those of the state: ``n_places`` is the time, and
``n_places + 1`` is read by every term. Kernels and functions of time are *moving* rates, and are bounded with the
window.
"""

from typing import NamedTuple

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Argument, Slot
from rfssa_core._model import operations
from rfssa_core._model.expressions import Call, Leaf, Node, Time, reads_time
from rfssa_core._model.rates.code import Code
from rfssa_core._numerics import sum_trees

from . import interpreter
from .graph import NO_RATE, Packed, Term
from .graph_writer import GraphWriter, reading_arguments
from .one_run import END_RUN, MethodParts
from .source import block, fill, lines, only_if, switch
from .writer import Loop

# The smallest window is stepped over if it has no bounds, as at a jump. So many such steps close together are a fault.
_MOST_UNBOUNDED_STEPS = 1000

_START_RUN = """\
now = 0.0
wait = 0.0
until = math.inf
window = 0.5
cursor.unbounded_steps = 0
for i in range(len(due)):
    due[i] = math.inf
    winners[i] = i"""

_OPEN_INTERVALS = """\
for place in range(n_places):
    lows[place] = 0.0
    highs[place] = math.inf
    blame[place] = 0.0
    if readers[place + 1] > readers[place]:
        if place < n_species:
            share = fluctuation_intervals.FIRST_SHARE_OF_COUNT
            widths[place] = fluctuation_intervals.FIRST_WIDTH_OF_COUNT + share * state[place]
        else:
            widths[place] = fluctuation_intervals.FIRST_WIDTH_OF_RATE
        fluctuation_intervals.centre(place, state[place], lows, highs, widths, place < n_species)
for k in range(n_rates):
    sum_trees.add(unscheduled, k)
sum_trees.add(stale, n_places + 1)
{open_first_window}"""

_STEP = """\
# 1. Set new intervals for the stale places, and bound anew the terms that read them.
if stale[0] or unscheduled[0]:
    while stale[0] and status == PAUSED:
        place = sum_trees.pop(stale)
        if place < n_places:
            waste = blame[place] / fluctuation_intervals.update_cost(readers, place)
            widths[place] = fluctuation_intervals.tuned_width(widths[place], state[place], waste, place < n_species)
            fluctuation_intervals.centre(place, state[place], lows, highs, widths, place < n_species)
        {open_window}
        blame[place] = 0.0
        for reader in range(readers[place], readers[place + 1]):
            term = table[np.uint32(reader)]
            entry = terms[np.uint32(term)]
            shape = table[np.uint32(entry + SHAPE)]
            {bound}
            if not (low >= 0.0 and high < math.inf):
                rarely()
                {tighten}
            slot = np.uint32(table[np.uint32(entry + LEAF)])
            weights[slot] = high
            sum_trees.add(dirty, slot // sum_trees.BRANCHES)
    if status != PAUSED:
        break
    sum_trees.refresh(weights, before, parent, dirty, unscheduled)
    while unscheduled[0]:
        k = sum_trees.pop(unscheduled)
        when = math.inf
        {schedule_rate}
        queues.schedule(due, winners, n_rates + 1 + k, when)

# 2. Wait for a candidate, unless something else comes first.
total = weights[len(before)]
root = roots[0]
e, rng = random.exponential(rng)
tau += e / total
now = max(now, t + tau)
limit = min(min(due[1], until), {other_limits})
if not now < limit:
    rarely()
    tau = max(limit - t, 0.0)
    now = limit
    cursor.events_now = now
    if due[1] > now:
        {stop_for_events}
        if grid[cursor.point] <= now:
            at = now
            {record}
            continue
        if now < stop:  # The window has ended.
            window *= 2.0
            sum_trees.add(stale, n_places)
            continue
        {end_run}
    k = winners[1] - n_rates - 1
    sum_trees.add(unscheduled, k)
    {handle_due}

# 3. Pick a term by the bounds, and accept it in proportion to its true value.
u, rng = random.uniform(rng)
term, level = sum_trees.pick(before, child, root, u * total)
entry = terms[np.uint32(term)]
shape = table[np.uint32(entry + SHAPE)]
{probe}
if not level < a:
    its_places = table[reads[term] : reads[term + 1]]
    fluctuation_intervals.share_blame(its_places, lows, highs, blame, readers, stale, n_places)
    continue

# 4. Fire its reaction.
{move_kernels}
t = now
wait += tau
tau = 0.0
phase = JUST_FIRED
{nothing_can_fire}
fired = table[np.uint32(entry + REACTION)]
first = effects[np.uint32(fired)]
last = effects[np.uint32(fired + 1)]
for i in range(first, last, 2):
    place = np.uint32(table[np.uint32(i)])
    state[place] += table[np.uint32(i + 1)]
    if not lows[place] <= state[place] <= highs[place]:
        sum_trees.add(stale, place)
        if state[place] < 0.0:
            cursor.culprit = fired
            status = NEGATIVE_COUNT
if status != PAUSED:  # The fault is shown with the firing undone.
    for i in range(first, last, 2):
        state[table[i]] -= table[i + 1]
    break"""

_MARK_IF_OUTSIDE = """\
if readers[place + 1] > readers[place] and not lows[place] <= state[place] <= highs[place]:
    sum_trees.add(stale, place)"""

_OPEN_WINDOW = """\
elif place == n_places:
    if blame[place] > fluctuation_intervals.update_cost(readers, place):
        window *= 0.5
    window = max(min(window, stop - now), 2.0 * intervals.CLOCK_RESOLUTION * now, TINY)
    until = min(now + window, stop)
    span = now, until
    tau_end = tau + window
    {bound_moving_rates}"""

# Interval arithmetic may find a term negative or undefined where it is not. Its intervals are then narrowed to single
# values, which leaves all other bounds true. If they are single values already, the window is halved. The smallest
# window is stepped over at the term's present value.
_TIGHTEN = """\
{probe}
narrowed = False
for i in range(reads[term], reads[term + 1]):
    if table[i] < n_places and highs[table[i]] > lows[table[i]]:
        narrowed = True
        widths[table[i]] = fluctuation_intervals.NARROWEST
        sum_trees.add(stale, table[i])
if not 0.0 <= a < math.inf:
    state[n_species + table[entry + REACTION]] = a
    status = BAD_PROPENSITY
    break
if narrowed or shape < {first_timed}:
    high = a
elif high < math.inf and low * window >= -intervals.MOST_HIDDEN_EVENTS:
    high = max(high, 0.0)
elif not intervals.too_short(0.5 * window, now):
    window *= 0.5
    high = 0.0
    sum_trees.add(stale, n_places)
else:
    if not now - cursor.last_unbounded <= 1e-13 * now + 1e-290:  # The time has moved on since the last such step.
        cursor.unbounded_steps = 0
    cursor.unbounded_steps += 1
    cursor.last_unbounded = now
    high = a
    if cursor.unbounded_steps > {most_unbounded}:
        state[n_species + table[entry + REACTION]] = math.inf
        status = NO_BOUND
        break"""

# While a term is evaluated, each of its moving rates has a throwaway value.
_PROBE = """\
for i in range(movers[term], movers[term + 1]):
    k = table[i]
    {swap_in}
{evaluate}
for i in range(movers[term], movers[term + 1]):
    state[table[rate_rows[table[i]] + FIRST_PLACE]] = kept[table[i]]"""

# Every kernel takes its step, and the term is picked again, from all the terms with the new values.
_MOVE_KERNELS = """\
at = now
{move}
total = 0.0
for term in range(n_terms):
    entry = terms[term]
    shape = table[entry + SHAPE]
    {evaluate}
    if not 0.0 <= a < math.inf:
        state[n_species + table[entry + REACTION]] = a
        status = BAD_PROPENSITY
    if table[entry + SLOPE_IN] >= 0:
        a *= state[table[rate_rows[table[entry + SLOPE_IN]] + FIRST_PLACE]]
    total += a
    sums[term] = total
if status != PAUSED:
    break
u, rng = random.uniform(rng)
term = 0
while term < n_terms - 1 and sums[term] <= u * total:
    term += 1
entry = terms[term]
sum_trees.add(stale, n_places)"""


def refusal(plan: Plan) -> str | None:
    """Return why this method cannot run the network, if it cannot."""
    for rate in plan.rates:
        if rate.code.per_molecule:
            return f"the rate {rate.name!r} belongs to each molecule, so it needs method='direct'"
        if rate.code.user.callbacks:
            return f"the Kernel {rate.name!r} times its own reactions, so it needs method='direct'"
    return None


class _Case(NamedTuple):
    """Terms that share their code. The cases are numbered in the order of their two flags."""

    follows_time: bool
    needs_intervals: bool  # Otherwise it rises with every argument, and its bound is its value at their upper ends.
    shape: Node


class RejectionWriter(GraphWriter):
    slope_total = "weights[len(before) + 1 + k]"
    reschedule_rate = "sum_trees.add(unscheduled, k)"
    notify_readers = _MARK_IF_OUTSIDE

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, bounds_every_term=True)
        self.moving = {plan.place_of(k): k for k, rate in enumerate(plan.rates) if rate.code.moves}
        self.has_kernels = any(rate.code.is_kernel for rate in plan.rates)
        self._maybe_negative = set()
        for k, rate in enumerate(plan.rates):
            low, _ = plan.structure.range_of(rate.name, after=0.0)
            if not low >= 0 or not rate.code.is_random:
                self._maybe_negative.add(k)
        self.case_of_term = [self._case(term) for term in self.graph.terms]
        self.cases = sorted(
            dict.fromkeys(self.case_of_term), key=lambda case: (case.follows_time, case.needs_intervals)
        )
        self.first_timed = sum(not case.follows_time for case in self.cases)
        self.has_window = self.first_timed < len(self.cases)

    def write(self) -> Loop:
        packed = self._pack()
        other_limits = "min(grid[cursor.point], stop)"
        if self.plan.events:
            other_limits += ", cursor.events_due"
        step = fill(
            _STEP,
            open_window=self._open_window(),
            bound=switch("shape <= {}", [self._bound(case, into=f"bounds{i}") for i, case in enumerate(self.cases)]),
            tighten=fill(
                _TIGHTEN, probe=self._probe(), first_timed=self.first_timed, most_unbounded=_MOST_UNBOUNDED_STEPS
            ),
            schedule_rate=self.schedule_rate(now="now"),
            other_limits=other_limits,
            stop_for_events=only_if(self.plan.events, block("if cursor.events_due <= now:", "continue")),
            record=self.record_on_grid(),
            end_run=END_RUN,
            handle_due=self.handle_due_rate(after_candidate=f"total = {self.slope_total}\nroot = roots[k + 1]"),
            probe=self._probe(),
            move_kernels=self._move_kernels(),
            nothing_can_fire=only_if(self.has_kernels, block("if total == 0.0:", "continue")),
        )
        kept = ["now", "wait", "until", "window"]
        parts = MethodParts(
            resume=lines(packed.unpack, [f"{name} = cursor.{name}" for name in kept]),
            start=_START_RUN,
            step=step,
            log_rates=self.log_rates(),
            after_firing=self.redraw_after_firing(),
            log_wait="out_times[column] = wait\nwait = 0.0",
            suspend=lines(f"cursor.{name} = {name}" for name in kept),
            n_reactions="n_reactions",
        )
        return Loop(self.frame(parts), packed.state_size, packed.graph)

    def start_run(self) -> str:
        open_first_window = only_if(self.has_window, "sum_trees.add(stale, n_places)")
        return lines(super().start_run(), fill(_OPEN_INTERVALS, open_first_window=open_first_window))

    def after_event(self) -> str:
        return block("for i in range(effects[fired], effects[fired + 1], 2):", "place = table[i]", _MARK_IF_OUTSIDE)

    # These methods sort the terms, and build the tables.

    def _case(self, term: Term) -> _Case:
        follows_time = reads_time(term.shape) or any(place in self.moving for place in term.places)
        return _Case(follows_time, needs_intervals=not self._rises(term.tree), shape=term.shape)

    def _rises(self, tree: Node) -> bool:
        """Return whether the tree is never negative, and never falls as a count or a rate rises."""
        match tree:
            case Call("multiply" | "add" | "pairs" | "choose", arguments):
                return all(map(self._rises, arguments))
            case Call("divide", (numerator, Slot("constants", index))):
                return self._rises(numerator) and self.plan.numbers[index] > 0
            case Slot("constants", index):
                return self.plan.numbers[index] >= 0
            case Slot("rates", k):
                return k not in self._maybe_negative
            case Slot("state", _):
                return True
        return isinstance(tree, float) and tree >= 0

    def _pack(self) -> Packed:
        graph = self.graph
        n_terms = len(graph.terms)
        n_rates = len(self.plan.rates)
        time_place = len(self.plan.state_names)

        # A moving rate has no interval, so its terms read the time in its place.
        for place in self.moving:
            graph.readers[place] = []
        graph.readers.append([i for i, case in enumerate(self.case_of_term) if case.follows_time])
        graph.readers.append(list(range(n_terms)))
        reads = []
        movers = []
        for term, case in zip(graph.terms, self.case_of_term, strict=True):
            with_intervals = [place for place in term.places if place not in self.moving]
            reads.append([*with_intervals, time_place] if case.follows_time else with_intervals)
            movers.append([self.moving[place] for place in term.places if place in self.moving])

        # The first tree sums the base propensities, and each other tree the slopes of one rate.
        bases = [i for i, term in enumerate(graph.terms) if term.slope_in == NO_RATE]
        trees = sum_trees.lay_out([bases, *graph.slopes])
        numbers = {case: i for i, case in enumerate(self.cases)}
        lists = graph.lists(
            shapes=[numbers[case] for case in self.case_of_term],
            leaves=[trees.slot_of_leaf[i] for i in range(n_terms)],
            trees=trees.roots[1:],
        )
        lists |= {
            "reads": graph.add_rows(reads),
            "movers": graph.add_rows(movers),
            "roots": trees.roots,
            "child": trees.child,
            "parent": trees.parent,
            "winners": [0] * (2 * (n_rates + 1)),
            "stale": sum_trees.empty_set(time_place + 2),
            "dirty": sum_trees.empty_set(len(trees.parent)),
            "unscheduled": sum_trees.empty_set(n_rates),
        }
        work_arrays = {
            "before": len(trees.child),
            "weights": len(trees.child) + len(trees.roots),
            "due": 2 * (n_rates + 1),
            "kept": n_rates,
            **dict.fromkeys(["lows", "highs", "widths", "blame"], time_place + 2),
            "sums": n_terms if self.has_kernels else 0,
        }
        return graph.pack(lists, work_arrays)

    # Step 1 bounds the terms.

    def _open_window(self) -> str:
        def bound_if_moving(code: Code) -> str:
            bounds = code.thinning.bounds or f"$range = {code.move.mean}, {code.move.mean}"
            return only_if(code.moves, bounds, "lows[rate_place], highs[rate_place] = $range")

        return only_if(self.has_window, fill(_OPEN_WINDOW, bound_moving_rates=self.for_each_rate(bound_if_moving)))

    def _bound(self, case: _Case, into: str) -> str:
        def read_from(array: str, leaf: Leaf) -> str:
            return self.scope.value(reading_arguments(leaf, array), time="now")

        def range_of(leaf: Node) -> str | None:
            if isinstance(leaf, Argument) and leaf.name == "state":
                return f"({read_from('lows', leaf)}, {read_from('highs', leaf)})"
            return "(now, until)" if isinstance(leaf, Time) else None

        if interpreter.is_stand_in(case.shape):
            return f"low, high = {interpreter.call_source(case.shape, range_of, 'lows', 'highs')}"
        if not case.needs_intervals:
            return f"low = 0.0\nhigh = {self.scope.value(reading_arguments(case.shape, 'highs'))}"
        bounds = operations.bounds_source(case.shape, lambda leaf: read_from("state", leaf), range_of, into)
        return lines(bounds, f"low, high = {into}")

    # Steps 3 and 4 evaluate terms, into ``a``.

    def _evaluate(self) -> str:
        return switch("shape <= {}", [f"a = {self.term_value(case.shape, time='now')}" for case in self.cases])

    def _probe(self) -> str:
        def swap_in(code: Code) -> str:
            probe = code.thinning.probe or f"$probe = {code.move.mean}"
            return only_if(code.moves, probe, "kept[k] = $c", "$c = $probe")

        if not self.moving:
            return self._evaluate()
        return fill(_PROBE, swap_in=self.for_rate_k(swap_in), evaluate=self._evaluate())

    def _move_kernels(self) -> str:
        if not self.has_kernels:
            return ""
        move = self.for_each_rate(lambda code: lines(code.move.source, self.observe(code)))
        return fill(_MOVE_KERNELS, move=move, evaluate=self._evaluate())
