"""The next-reaction method (Gibson and Bruck, 2000). Use it for large networks in which a firing affects few others.

Every term of the ``graph``, every rate and the calendar is a *node*, with its next time in a tournament. A firing
queues the terms that read what it changed. A term whose hazard has changed draws its time anew, which is exact because
waits are exponential.

Hazards so high that the clock cannot resolve their waits would tie. When one of them wins, the choice among them is
made again by their sizes, which is exact too: which of several exponential waits ends first does not depend on when.
"""

import itertools

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import rates_in
from rfssa_core._model.expressions import Node
from rfssa_core._model.rates.base import Code

from . import steps
from .graph import GraphWriter, spelt
from .one_run import END_RUN
from .scope import draw_uniform, probed
from .source import block, fill, lines, switch
from .writer import Loop

_START = """\
for i in range(len(sums)):
    sums[i] = 0.0
for i in range(2 * nodes):
    due[i], winners[i] = math.inf, i
for i in range(n_terms):
    hazards[i], windows[i] = -1.0, 1.0
queued, cursor.wait_began = n_terms + n_rates, 0.0
for i in range(queued):
    queue[i] = i"""

_LEG = """\
# 1. Give every node in the queue its next time.
{schedule_calendar}
done = 0
while done < queued:
    node = queue[done]
    done += 1
    if node >= n_terms:
        k = node - n_terms
        when = math.inf
        {plan_rate}
    else:
        entry = terms[node]
        shape = table[entry + SHAPE]
        {evaluate}
        if not 0.0 <= a < math.inf:
            state[n_species + table[entry + REACTION]], status = a, BAD_PROPENSITY
            break
        {follow_time}
        if a == hazards[node]:
            continue
        hazards[node] = a
        {add_to_slopes}
        e, rng = random.exponential(rng)
        when = t + e / abs(a)
        {end_window}
    queues.schedule(due, winners, nodes + node, when)
queued = 0
if status != PAUSED:
    break

# 2. Go to the earliest, unless an output time comes first.
now, node = due[1], winners[1] - nodes
if now > min(grid[cursor.point], stop):
    rarely()
    t = at = min(grid[cursor.point], stop)
    if grid[cursor.point] <= stop:
        {record}
        continue
    {end_run}
t = now
queue[0], queued = node, 1
if node < n_terms and UNRESOLVED < hazards[node] * t < math.inf:
    rarely()
    u, rng = random.uniform(rng)
    winner, node = node, queues.pick_among_fast(hazards, due[nodes:], UNRESOLVED / t, u)
    if node != winner:
        hazards[winner] = -1.0
    queue[1], queued = node, 2
{ring}
bound, hazards[node], entry = hazards[node], -1.0, terms[node]
{thin}

# 3. Fire its reaction.
fired = table[entry + REACTION]
for i in range(effects[fired], effects[fired + 1], 2):
    if state[table[i]] + table[i + 1] < 0.0 and table[i + 1] < 0:
        cursor.culprit, status = fired, NEGATIVE_COUNT
if status != PAUSED:
    break
for i in range(effects[fired], effects[fired + 1], 2):
    place = table[i]
    state[place] += table[i + 1]
    {wake}"""

_WAKE = """\
for reader in range(readers[place], readers[place + 1]):
    queue[queued] = table[reader]
    queued += 1"""

_ASSIGNED = """\
for i in range(effects[fired], effects[fired + 1], 2):
    place = table[i]
    if queued > n_terms + n_rates:  # a cascade must not overfill the queue
        queued = n_terms + n_rates
        for reader in range(queued):
            queue[reader] = reader
    {wake}"""

# The calendar is the last node.
_SCHEDULE_CALENDAR = """\
if due[2 * nodes - 1] != cursor.calendar_due:
    queues.schedule(due, winners, 2 * nodes - 1, cursor.calendar_due)"""

# A term that follows time is bounded over a window, and thinned, as in the direct loop.
_FOLLOW_TIME = """\
until = math.inf
if shape >= {steady}:
    reach = min(windows[node], stop - t)
    while True:
        until = stop if reach == stop - t else max(t + reach, np.nextafter(t, math.inf))
        span = t, until
        {bounds}
        if intervals.suits_thinning(max(low, 0.0), high, min(low, 0.0), reach) or intervals.too_short(reach, t):
            break
        reach *= 0.5
    if high == math.inf:
        state[n_species + table[entry + REACTION]], status = high, NO_BOUND
        break
    a, hazards[node], windows[node] = high if high > 0.0 else 0.0, -1.0, 2.0 * reach + 1e-300"""

_END_WINDOW = """\
if when > until:  # under an infinite bound, nothing fires at the window's end
    when, hazards[node] = until if until > t else math.inf, math.inf
if shape >= {steady} and until == stop == t:
    when, hazards[node] = np.nextafter(t, math.inf), math.inf  # wake it if the horizon is extended"""

_THIN = """\
shape = table[entry + SHAPE]
if shape >= {steady}:
    u, rng = random.uniform(rng)
    {evaluate}
    if not u * bound < a:
        continue"""

_ADD_TO_SLOPES = """\
k = table[entry + SLOPE_IN]
if k >= 0:
    queues.set_weight(sums, table[rate_rows[k] + TREE], table[entry + LEAF], a)
    queue[queued] = n_terms + k
    queued += 1
    continue"""

_PICK_SLOPE = "node = table[row + SLOPES + queues.pick(sums, table[row + TREE], table[row + SLOPE_COUNT], u)]"


def refusal(plan: Plan) -> str | None:
    """Why this method cannot run the network, if it cannot."""
    for rate in plan.rates:
        if rate.code.each:
            return f"the rate {rate.name!r} belongs to each molecule, so it needs method='direct'"
        if rate.code.move and rate.code.random:
            kind = type(plan.network._rates[rate.name]).__name__
            return f"the {kind} rate {rate.name!r} moves at every event, so it needs method='direct' or 'rejection'"
    return None


class NextReactionWriter(GraphWriter):
    slope_total, wake_rate = "sums[table[row + TREE] + 1]", "queue[queued] = n_terms + k\nqueued += 1"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, inline=True)
        self.named("unresolved", 10**9)  # a hazard × the time; the clock then has seven digits left for the wait

    def after_event(self) -> str:
        return fill(_ASSIGNED, wake=_WAKE)

    def _evaluate(self, shape: Node) -> str:
        probes = self.scope.hooks(lambda code: code.probe, rates_in(shape))
        return lines(probes, f"a = {self.value(shape, probed)}")

    def _bounds(self, i: int, shape: Node) -> str:
        ranges = self.scope.hooks(lambda code: code.bounds, rates_in(shape))
        if followed := steps.call_source(shape, self.scope.span):
            return lines(ranges, f"low, high = {followed}")
        return lines(ranges, self.scope.bounds(spelt(shape), f"bounds{i}"), f"low, high = bounds{i}")

    def _ring(self) -> str:
        def ring(code: Code) -> str:
            if not code.clock:
                return code.ring and lines(code.ring, "place = mine", _WAKE, "continue")
            return lines("source = k", code.ring, "if source == NOBODY:\n    continue", draw_uniform("u"), _PICK_SLOPE)

        calendar = block("if node == nodes - 1:", "queued = 0", "continue") if self.plan.events else ""
        rung = self.by_kind(ring)
        return lines(calendar, rung and block("if node >= n_terms:", "k = node - n_terms", rung))

    def write(self) -> Loop:
        graph, terms = self.graph, len(self.graph.terms)
        nodes = terms + len(self.plan.rates) + 1
        shapes = sorted(dict.fromkeys(term.shape for term in graph.terms), key=graph.follows_time)
        number = {shape: i for i, shape in enumerate(shapes)}
        leaf = {term: len(own) + i for own in graph.slopes for i, term in enumerate(own)}
        *trees, size_of_sums = itertools.accumulate((2 * len(own) + 2 for own in graph.slopes), initial=0)
        lists = graph.lists([number[x.shape] for x in graph.terms], [leaf.get(i, 0) for i in range(terms)], trees)
        array, unpack, state_size = graph.pack(
            lists | {"winners": [0] * 2 * nodes, "queue": [0] * (4 * nodes + 2 * lists["readers"][-1])},
            {"hazards": terms, "windows": terms, "due": 2 * nodes, "sums": size_of_sums},
        )
        timed = [shape for shape in shapes if graph.follows_time(shape)]
        steady = len(shapes) - len(timed)
        bounds = switch("shape <= {}", list(itertools.starmap(self._bounds, enumerate(timed))), steady)
        probe = switch("shape <= {}", [self._evaluate(shape) for shape in timed], steady)
        leg = fill(
            _LEG,
            schedule_calendar=_SCHEDULE_CALENDAR if self.plan.events else "",
            plan_rate=self.by_kind(lambda code: code.ring and lines(code.clock, "when = max($due, t)")),
            evaluate=switch("shape <= {}", [self._evaluate(shape) for shape in shapes]),
            follow_time=fill(_FOLLOW_TIME, steady=steady, bounds=bounds) if timed else "",
            add_to_slopes=_ADD_TO_SLOPES if any(reaction.slopes for reaction in self.plan.reactions) else "",
            end_window=fill(_END_WINDOW, steady=steady) if timed else "",
            record=self.record_on_grid(),
            end_run=END_RUN,
            ring=self._ring(),
            thin=fill(_THIN, steady=steady, evaluate=probe) if timed else "",
            wake=_WAKE,
        )
        source = self.frame(
            resume=lines(unpack, "nodes, queued = n_terms + n_rates + 1, cursor.queued"),
            start=_START,
            reactions="n_reactions",
            leg=leg,
            at_firing=block("if fired == target:", self.record_rates()),
            redraw=self.redraw(_WAKE),
            log_wait="out_times[column], cursor.wait_began = t - cursor.wait_began, t",
            suspend="cursor.queued = queued",
        )
        return Loop(source, state_size, array)
