"""The next-reaction method. It suits large networks in which a firing changes few propensities.

Every term of the ``graph``, every rate, and the table of events is a *node*, with its next time in a tournament tree.

1. Give every node in the queue its next time. A term whose hazard has changed draws its time anew, which is exact
   because waits are exponential. One that follows time is bounded over a window.
2. Go to the earliest node, unless an output time comes first. Let a rate jump, or thin a candidate.
3. Fire the reaction, and queue the terms that read what it changed.

The method is Gibson and Bruck's (J. Phys. Chem. A 104, 1876, 2000).

Hazards so high that the clock cannot resolve their waits would tie. When one of them wins, the choice among them is
made again by their sizes. That is exact too, since which of several exponential waits ends first does not depend on
when it does.
"""

import itertools

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import rates_in
from rfssa_core._model.expressions import Node

from . import interpreter
from .graph import Packed
from .graph_writer import GraphWriter, reading_arguments
from .one_run import END_RUN, MethodParts
from .scope import draw_uniform, probed
from .source import block, fill, lines, only_if, switch
from .writer import Loop

# Where a hazard times the time exceeds this, the clock has under seven digits left for the wait.
_UNRESOLVED = 10**9

# ``hazards`` holds the hazard from which each term's time was drawn. It is -1 where a new time must be drawn anyway.
_START_RUN = """\
for i in range(len(sums)):
    sums[i] = 0.0
for i in range(2 * nodes):
    due[i] = math.inf
    winners[i] = i
for i in range(n_terms):
    hazards[i] = -1.0
    windows[i] = 1.0
cursor.wait_began = 0.0
queued = n_terms + n_rates
for i in range(queued):
    queue[i] = i"""

_STEP = """\
# 1. Give every node in the queue its next time.
{schedule_events}
done = 0
while done < queued:
    node = queue[done]
    done += 1
    if node >= n_terms:
        k = node - n_terms
        when = math.inf
        {schedule_rate}
    else:
        entry = terms[node]
        shape = table[entry + SHAPE]
        {evaluate}
        if not 0.0 <= a < math.inf:
            state[n_species + table[entry + REACTION]] = a
            status = BAD_PROPENSITY
            break
        {open_window}
        if a == hazards[node]:
            continue
        hazards[node] = a
        {add_to_slopes}
        e, rng = random.exponential(rng)
        when = t + e / abs(a)
        {close_window}
    queues.schedule(due, winners, nodes + node, when)
queued = 0
if status != PAUSED:
    break

# 2. Go to the earliest node, unless an output time comes first.
now = due[1]
node = winners[1] - nodes
if now > min(grid[cursor.point], stop):
    rarely()
    t = at = min(grid[cursor.point], stop)
    if grid[cursor.point] <= stop:
        {record}
        continue
    {end_run}
t = now
queue[0] = node
queued = 1
if node < n_terms and UNRESOLVED < hazards[node] * t < math.inf:
    rarely()
    u, rng = random.uniform(rng)
    winner = node
    node = queues.pick_among_fast(hazards, due[nodes:], UNRESOLVED / t, u)
    if node != winner:
        hazards[winner] = -1.0
    queue[1] = node
    queued = 2
{handle_due}
bound = hazards[node]
hazards[node] = -1.0
entry = terms[node]
{thin}

# 3. Fire its reaction.
fired = table[entry + REACTION]
for i in range(effects[fired], effects[fired + 1], 2):
    if state[table[i]] + table[i + 1] < 0.0 and table[i + 1] < 0:
        cursor.culprit = fired
        status = NEGATIVE_COUNT
if status != PAUSED:
    break
for i in range(effects[fired], effects[fired + 1], 2):
    place = table[i]
    state[place] += table[i + 1]
    {queue_readers}"""

_QUEUE_READERS = """\
for reader in range(readers[place], readers[place + 1]):
    queue[queued] = table[reader]
    queued += 1"""

_AFTER_EVENT = """\
for i in range(effects[fired], effects[fired + 1], 2):
    place = table[i]
    if queued > n_terms + n_rates:  # A cascade of events must not overfill the queue.
        queued = n_terms + n_rates
        for reader in range(queued):
            queue[reader] = reader
    {queue_readers}"""

# The table of events is the last node.
_SCHEDULE_EVENTS = """\
if due[2 * nodes - 1] != cursor.events_due:
    queues.schedule(due, winners, 2 * nodes - 1, cursor.events_due)"""

# The shapes that follow time are numbered last. Such a term's window is halved until it suits, as in the direct loop.
_OPEN_WINDOW = """\
until = math.inf
if shape >= {first_timed}:
    length = min(windows[node], stop - t)
    while True:
        until = stop if length == stop - t else max(t + length, np.nextafter(t, math.inf))
        span = t, until
        {bounds}
        if intervals.suits_thinning(max(low, 0.0), high, min(low, 0.0), length) or intervals.too_short(length, t):
            break
        length *= 0.5
    if high == math.inf:
        state[n_species + table[entry + REACTION]] = high
        status = NO_BOUND
        break
    a = high if high > 0.0 else 0.0
    hazards[node] = -1.0
    windows[node] = 2.0 * length + TINY"""

# A node that only marks the end of its window gets an infinite bound, under which thinning accepts nothing.
_CLOSE_WINDOW = """\
if when > until:
    when = until if until > t else math.inf
    hazards[node] = math.inf
if shape >= {first_timed} and until == stop == t:  # Wake it if the horizon is extended.
    when = np.nextafter(t, math.inf)
    hazards[node] = math.inf"""

_THIN = """\
shape = table[entry + SHAPE]
if shape >= {first_timed}:
    u, rng = random.uniform(rng)
    {evaluate}
    if not u * bound < a:
        continue"""

# A slope has no time of its own. It adds to the h of its rate, whose clock times them all.
_ADD_TO_SLOPES = """\
k = table[entry + SLOPE_IN]
if k >= 0:
    queues.set_weight(sums, table[rate_rows[k] + TREE], table[entry + LEAF], a)
    queue[queued] = n_terms + k
    queued += 1
    continue"""

_PICK_SLOPE = "node = table[row + SLOPES + queues.pick(sums, table[row + TREE], table[row + SLOPE_COUNT], u)]"


def refusal(plan: Plan) -> str | None:
    """Return why this method cannot run the network, if it cannot."""
    for rate in plan.rates:
        if rate.code.per_molecule:
            return f"the rate {rate.name!r} belongs to each molecule, so it needs method='direct'"
        if rate.code.is_kernel:
            kind = type(plan.structure.rates[rate.name]).__name__
            return f"the {kind} rate {rate.name!r} moves at every event, so it needs method='direct' or 'rejection'"
    return None


class NextReactionWriter(GraphWriter):
    slope_total = "sums[table[row + TREE] + 1]"
    reschedule_rate = "queue[queued] = n_terms + k\nqueued += 1"
    notify_readers = _QUEUE_READERS

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, bounds_every_term=False)
        self.define("unresolved", _UNRESOLVED)
        shapes = dict.fromkeys(term.shape for term in self.graph.terms)
        self.timed_shapes = [shape for shape in shapes if self.graph.follows_time(shape)]
        self.shapes = [shape for shape in shapes if shape not in self.timed_shapes] + self.timed_shapes
        self.first_timed = len(self.shapes) - len(self.timed_shapes)

    def write(self) -> Loop:
        packed = self._pack()
        has_slopes = any(reaction.slopes for reaction in self.plan.reactions)
        step = fill(
            _STEP,
            schedule_events=only_if(self.plan.events, _SCHEDULE_EVENTS),
            schedule_rate=self.schedule_rate(now="t"),
            evaluate=switch("shape <= {}", [self._evaluate(shape) for shape in self.shapes]),
            open_window=self._open_window(),
            add_to_slopes=only_if(has_slopes, _ADD_TO_SLOPES),
            close_window=only_if(self.timed_shapes, fill(_CLOSE_WINDOW, first_timed=self.first_timed)),
            record=self.record_on_grid(),
            end_run=END_RUN,
            handle_due=self._handle_due(),
            thin=self._thin(),
            queue_readers=_QUEUE_READERS,
        )
        parts = MethodParts(
            resume=lines(packed.unpack, "nodes = n_terms + n_rates + 1", "queued = cursor.queued"),
            start=_START_RUN,
            step=step,
            log_rates=self.log_rates(),
            after_firing=self.redraw_after_firing(),
            log_wait="out_times[column] = t - cursor.wait_began\ncursor.wait_began = t",
            suspend="cursor.queued = queued",
            n_reactions="n_reactions",
        )
        return Loop(self.frame(parts), packed.state_size, packed.graph)

    def after_event(self) -> str:
        return fill(_AFTER_EVENT, queue_readers=_QUEUE_READERS)

    def _pack(self) -> Packed:
        graph = self.graph
        n_terms = len(graph.terms)
        nodes = n_terms + len(self.plan.rates) + 1
        # Each rate's slopes are the leaves of a binary tree of its own, and the trees lie end to end in ``sums``.
        leaves = [0] * n_terms
        for slopes in graph.slopes:
            for leaf, term in enumerate(slopes, len(slopes)):
                leaves[term] = leaf
        *trees, size_of_sums = itertools.accumulate((2 * len(slopes) + 2 for slopes in graph.slopes), initial=0)
        numbers = {shape: i for i, shape in enumerate(self.shapes)}
        lists = graph.lists([numbers[term.shape] for term in graph.terms], leaves, trees)
        lists["winners"] = [0] * (2 * nodes)
        # One step can queue every reader twice, and each slope then queues its rate.
        # The end of the table of readers bounds their number.
        lists["queue"] = [0] * (4 * nodes + 2 * lists["readers"][-1])
        return graph.pack(lists, {"hazards": n_terms, "windows": n_terms, "due": 2 * nodes, "sums": size_of_sums})

    def _evaluate(self, shape: Node) -> str:
        probes = self.scope.fragments(lambda code: code.thinning.probe, rates_in(shape))
        return lines(probes, f"a = {self.term_value(shape, probed)}")

    def _open_window(self) -> str:
        if not self.timed_shapes:
            return ""
        bounds = [self._bound(shape, into=f"bounds{i}") for i, shape in enumerate(self.timed_shapes)]
        return fill(_OPEN_WINDOW, first_timed=self.first_timed, bounds=switch("shape <= {}", bounds, self.first_timed))

    def _bound(self, shape: Node, into: str) -> str:
        ranges = self.scope.fragments(lambda code: code.thinning.bounds, rates_in(shape))
        if interpreter.is_stand_in(shape):
            return lines(ranges, f"low, high = {interpreter.call_source(shape, self.scope.range_in_window)}")
        return lines(ranges, self.scope.bounds(reading_arguments(shape), into), f"low, high = {into}")

    def _handle_due(self) -> str:
        events_are_due = only_if(self.plan.events, block("if node == nodes - 1:", "queued = 0", "continue"))
        rate = self.handle_due_rate(after_candidate=lines(draw_uniform("u"), _PICK_SLOPE))
        return lines(events_are_due, only_if(rate, block("if node >= n_terms:", "k = node - n_terms", rate)))

    def _thin(self) -> str:
        if not self.timed_shapes:
            return ""
        evaluate = switch("shape <= {}", [self._evaluate(shape) for shape in self.timed_shapes], self.first_timed)
        return fill(_THIN, first_timed=self.first_timed, evaluate=evaluate)
