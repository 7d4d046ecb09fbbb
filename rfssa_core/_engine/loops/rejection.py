"""The rejection method (Thanh, Priami and Zunino, 2014). Use it for large networks, or for very many rates.

Each count, and each rate that jumps, has an *interval*, and time has a *window*. Every term of the ``graph`` has an
upper bound that holds throughout them. A candidate is picked by the bounds, and accepted in proportion to the term
itself. So a firing updates nothing, unless it takes a count out of its interval.

Intervals tune themselves. One widens when it is left, and narrows once the rejections for which it has the *blame* have
cost as much as updating its readers would. Time counts as one more place, after those of the state, and so does
*everything*, which every term reads. Kernels and functions of time are *moving* rates, and are bounded with the window.
"""

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Argument, Slot, reads_time
from rfssa_core._model import operations
from rfssa_core._model.expressions import Call, Leaf, Node, Time
from rfssa_core._model.rates.base import Code
from rfssa_core._numerics import forest

from . import steps
from .graph import GraphWriter, Term, spelt
from .one_run import END_RUN
from .source import block, fill, lines, switch
from .writer import Loop

_FUNCTIONS = '''\
@inlined
def centre(place, x, lows, highs, widths, counted):
    half = np.floor(widths[place]) if counted else abs(x) * np.floor(widths[place]) / 32.0
    lows[place], highs[place] = x - half, x + half
    if counted and x < half:
        lows[place] = 0.0


@inlined
def patience(readers, place):
    """The rejections that cost as much as an update of this place."""
    return 2.0 + 0.2 * (readers[place + 1] - readers[place])


@jitable
def accuse(table, first, last, lows, highs, widths, blame, readers, stale, time):
    """Share out one rejection among the places in table[first:last], by how loose each is."""
    total = 1e-300
    for turn in range(2):
        for i in range(first, last):
            place = table[i]
            loose = 0.5 if place == time else (highs[place] - lows[place]) / (abs(highs[place]) + 1e-300)
            if turn == 0:
                total += loose
            else:
                blame[place] += loose / total
                if blame[place] > patience(readers, place):
                    forest.add(stale, place)'''

_START = """\
now, wait, until, window, cursor.blind_legs = 0.0, 0.0, math.inf, 0.5, 0
for i in range(len(due)):
    due[i], winners[i] = math.inf, i"""

_OPEN = """\
for place in range(n_places):
    lows[place], highs[place], blame[place] = 0.0, math.inf, 0.0
    if readers[place + 1] > readers[place]:
        widths[place] = 0.3 + 0.05 * state[place] if place < n_species else 3.0
        centre(place, state[place], lows, highs, widths, place < n_species)
for k in range(n_rates):
    forest.add(awake, k)
forest.add(stale, n_places + 1)
{first_window}"""

_LEG = """\
# 1. Bound anew the terms that read a stale place.
if stale[0] or awake[0]:
    while stale[0] and status == PAUSED:
        place = forest.pop(stale)
        if place < n_places:
            x, blamed = state[place], blame[place] / patience(readers, place)
            widest = 3.0 + x / 3.0 if place < n_species else 16.0
            widths[place] = max(min(widths[place] * (0.4 if blamed > 1.0 else 1.3 - 0.4 * blamed), widest), 0.2)
            centre(place, x, lows, highs, widths, place < n_species)
        {open_window}
        blame[place] = 0.0
        for reader in range(readers[place], readers[place + 1]):
            term = table[np.uint32(reader)]
            entry = terms[np.uint32(term)]
            shape = table[np.uint32(entry + SHAPE)]
            {bound}
            if not (low >= 0.0 and high < math.inf):
                rarely()
                {mend}
            slot = np.uint32(table[np.uint32(entry + LEAF)])
            weights[slot] = high
            forest.add(dirty, slot // forest.BRANCHES)
    if status != PAUSED:
        break
    forest.refresh(weights, before, parent, dirty, awake)
    while awake[0]:
        k, when = forest.pop(awake), math.inf
        {plan_rate}
        queues.schedule(due, winners, n_rates + 1 + k, when)

# 2. Wait for a candidate, unless something else comes first.
total, root = weights[len(before)], roots[0]
e, rng = random.exponential(rng)
tau += e / total
now = max(now, t + tau)
limit = min(min(due[1], until), {other_limits})
if not now < limit:
    rarely()
    tau, now = max(limit - t, 0.0), limit
    cursor.calendar_now = now
    if due[1] > now:
        {calendar}
        if grid[cursor.point] <= now:
            at = now
            {record}
            continue
        if now < stop:
            window *= 2.0
            forest.add(stale, n_places)
            continue
        {end_run}
    k = winners[1] - n_rates - 1
    forest.add(awake, k)
    {ring}
u, rng = random.uniform(rng)
term, level = forest.pick(before, child, root, u * total)
entry = terms[np.uint32(term)]
shape = table[np.uint32(entry + SHAPE)]
{probe}
if not level < a:
    accuse(table, reads[term], reads[term + 1], lows, highs, widths, blame, readers, stale, n_places)
    continue

# 3. Fire its reaction.
{kernels}
t, wait, tau, phase = now, wait + tau, 0.0, JUST_FIRED
{nothing_fires}
fired = table[np.uint32(entry + REACTION)]
first, last = effects[np.uint32(fired)], effects[np.uint32(fired + 1)]
for i in range(first, last, 2):
    place = np.uint32(table[np.uint32(i)])
    state[place] += table[np.uint32(i + 1)]
    if not lows[place] <= state[place] <= highs[place]:
        forest.add(stale, place)
        if state[place] < 0.0:
            cursor.culprit, status = fired, NEGATIVE_COUNT
if status != PAUSED:
    for i in range(first, last, 2):
        state[table[i]] -= table[i + 1]
    break"""

_WAKE = """\
if readers[place + 1] > readers[place] and not lows[place] <= state[place] <= highs[place]:
    forest.add(stale, place)"""

_OPEN_WINDOW = """\
elif place == n_places:
    window *= 0.5 if blame[place] > patience(readers, place) else 1.0
    window = max(min(window, stop - now), 2e-15 * now, 1e-300)
    until = min(now + window, stop)
    span, tau_end = (now, until), tau + window
    {moving}"""

# Interval arithmetic may find a term negative or undefined where it is not. Its counts are then pinned to their values,
# which leaves all other bounds true; then the window is halved; and the smallest window is stepped over.
_MEND = """\
{probe}
pinned = False
for i in range(reads[term], reads[term + 1]):
    if table[i] < n_places and highs[table[i]] > lows[table[i]]:
        pinned, widths[table[i]] = True, 0.2
        forest.add(stale, table[i])
if not 0.0 <= a < math.inf:
    state[n_species + table[entry + REACTION]], status = a, BAD_PROPENSITY
    break
if pinned or shape < {timed}:
    high = a
elif high < math.inf and low * window >= -1e-6:
    high = max(high, 0.0)
elif not intervals.too_short(0.5 * window, now):
    window, high = 0.5 * window, 0.0
    forest.add(stale, n_places)
else:
    cursor.blind_legs = 1 + cursor.blind_legs * (now - cursor.wait_began <= 1e-13 * now + 1e-290)
    cursor.wait_began, high = now, a
    if cursor.blind_legs > 1000:
        state[n_species + table[entry + REACTION]], status = math.inf, NO_BOUND
        break"""

_FOR_MOVERS = "for i in range(movers[term], movers[term + 1]):"

# Every kernel steps, and all reactions are weighed with the new values.
_KERNELS = """\
at = now
{move}
total = 0.0
for term in range(n_terms):
    entry = terms[term]
    shape = table[entry + SHAPE]
    {evaluate}
    if not 0.0 <= a < math.inf:
        state[n_species + table[entry + REACTION]], status = a, BAD_PROPENSITY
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
forest.add(stale, n_places)"""


def refusal(plan: Plan) -> str | None:
    """Why this method cannot run the network, if it cannot."""
    for rate in plan.rates:
        if rate.code.each:
            return f"the rate {rate.name!r} belongs to each molecule, so it needs method='direct'"
        if rate.code.callbacks:
            return f"the Kernel {rate.name!r} times its own reactions, so it needs method='direct'"
    return None


class RejectionWriter(GraphWriter):
    """Shapes are numbered in this order: those that rise with every argument, the other steady ones, the timed."""

    slope_total, wake_rate = "weights[len(before) + 1 + k]", "forest.add(awake, k)"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, inline=False)
        self.moving = {plan.place_of(k): k for k, rate in enumerate(plan.rates) if rate.code.move}
        self.kernels = any(rate.code.move and rate.code.random for rate in plan.rates)
        self._signed = {k for k, rate in enumerate(plan.rates) if not plan.network._range(rate.name, 0.0)[0] >= 0}
        self._signed |= {k for k, rate in enumerate(plan.rates) if not rate.code.random}
        self.keys = [self._key(term) for term in self.graph.terms]
        self.shapes = sorted(dict.fromkeys(self.keys), key=lambda key: key[:2])

    def _key(self, term: Term) -> tuple[bool, bool, Node]:
        timed = reads_time(term.shape) or not self.moving.keys().isdisjoint(term.places)
        return timed, not self._rises(term.tree), term.shape

    def _rises(self, tree: Node) -> bool:
        """Whether it is never negative, and never falls as a count or a rate rises."""
        match tree:
            case Call("multiply" | "add" | "pairs" | "choose", arguments):
                return all(map(self._rises, arguments))
            case Call("divide", (above, Slot("constants", i))):
                return self._rises(above) and self.plan.numbers[i] > 0
            case Slot(array, i):
                return self.plan.numbers[i] >= 0 if array == "constants" else array == "state" or i not in self._signed
        return isinstance(tree, float) and tree >= 0

    def _by_shape(self, cases: list[str]) -> str:
        return switch("shape <= {}", cases)

    def _evaluate(self) -> str:
        return self._by_shape([f"a = {self.value(shape, time='now')}" for _, _, shape in self.shapes])

    def _probe(self) -> str:
        """Set ``a``, with a throwaway value for each moving rate."""

        def swap(code: Code) -> str:
            return code.move and lines(code.probe or f"$probe = {code.mean}", "kept[k], $c = $c, $probe")

        if not self.moving:
            return self._evaluate()
        restore = "state[table[rate_rows[table[i]] + FIRST_PLACE]] = kept[table[i]]"
        return lines(
            block(_FOR_MOVERS, "k = table[i]", self.by_kind(swap)), self._evaluate(), block(_FOR_MOVERS, restore)
        )

    def _bound(self, i: int, general: bool, shape: Node) -> str:
        def at(leaf: Leaf, array: str) -> str:
            return self.scope.value(spelt(leaf, array), time="now")

        def span(leaf: Node) -> str | None:
            if isinstance(leaf, Argument) and leaf.name == "state":
                return f"({at(leaf, 'lows')}, {at(leaf, 'highs')})"
            return "(now, until)" if isinstance(leaf, Time) else None

        if followed := steps.call_source(shape, span, "lows", "highs"):
            return f"low, high = {followed}"
        if not general:
            return f"low, high = 0.0, {self.scope.value(spelt(shape, 'highs'))}"
        return lines(
            operations.bounds_source(shape, lambda leaf: at(leaf, "state"), span, f"bounds{i}"),
            f"low, high = bounds{i}",
        )

    def _ring(self) -> str:
        def ring(code: Code) -> str:
            if not code.clock:
                return code.ring and lines(code.ring, "place = mine", _WAKE, "continue")
            candidate = f"total, root = {self.slope_total}, roots[k + 1]"
            return lines("source = k", code.ring, "if source == NOBODY:\n    continue", candidate)

        return self.by_kind(ring)

    def functions(self) -> str:
        return lines(_FUNCTIONS, super().functions())

    def start(self) -> str:
        timed = any(timed for timed, _, _ in self.shapes)
        return lines(super().start(), fill(_OPEN, first_window="forest.add(stale, n_places)" * timed))

    def after_event(self) -> str:
        return block("for i in range(effects[fired], effects[fired + 1], 2):", "place = table[i]", _WAKE)

    def _tables(self) -> tuple[dict[str, list[int]], dict[str, int]]:
        graph, places, rates = self.graph, len(self.plan.names), len(self.plan.rates)
        pools = [i for i, term in enumerate(graph.terms) if term.slope_in < 0]
        leaves, roots, child, parent = forest.plant([pools, *graph.slopes])
        for place in self.moving:
            graph.readers[place] = []
        graph.readers += [[i for i, key in enumerate(self.keys) if key[0]], list(range(len(graph.terms)))]
        number = {key: i for i, key in enumerate(self.shapes)}
        lists = graph.lists([number[key] for key in self.keys], [leaves[i] for i in range(len(self.keys))], roots[1:])
        pairs = zip(graph.terms, self.keys, strict=True)
        lists["reads"] = graph.rows(
            [*(x for x in term.places if x not in self.moving), *[places] * key[0]] for term, key in pairs
        )
        lists["movers"] = graph.rows([self.moving[x] for x in term.places if x in self.moving] for term in graph.terms)
        lists |= {"roots": roots, "child": child, "parent": parent, "winners": [0] * 2 * (rates + 1)}
        sets = {"stale": places + 2, "dirty": len(parent), "awake": rates}
        doubles = {"before": len(child), "weights": len(child) + len(roots), "due": 2 * (rates + 1), "kept": rates}
        doubles |= dict.fromkeys(["lows", "highs", "widths", "blame"], places + 2) | {
            "sums": len(self.keys) * self.kernels
        }
        return lists | {name: forest.empty_set(size) for name, size in sets.items()}, doubles

    def write(self) -> Loop:
        def moving(code: Code) -> str:
            return code.move and lines(
                code.bounds or f"$range = {code.mean}, {code.mean}", "lows[mine], highs[mine] = $range"
            )

        array, unpack, state_size = self.graph.pack(*self._tables())
        steady, events = sum(not timed for timed, _, _ in self.shapes), bool(self.plan.events)
        move = self.each_rate(lambda code: lines(code.move, self.observe(code)))
        leg = fill(
            _LEG,
            open_window=fill(_OPEN_WINDOW, moving=self.each_rate(moving)) if steady < len(self.shapes) else "",
            bound=self._by_shape([self._bound(i, general, shape) for i, (_, general, shape) in enumerate(self.shapes)]),
            mend=fill(_MEND, probe=self._probe(), timed=steady),
            plan_rate=self.by_kind(lambda code: code.ring and lines(code.clock, "when = max($due, now)")),
            other_limits="min(grid[cursor.point], stop)" + ", cursor.calendar_due" * events,
            calendar="if cursor.calendar_due <= now:\n    continue" * events,
            record=self.record_on_grid(),
            end_run=END_RUN,
            ring=self._ring(),
            probe=self._probe(),
            kernels=fill(_KERNELS, move=move, evaluate=self._evaluate()) * self.kernels,
            nothing_fires="if total == 0.0:\n    continue" * self.kernels,
        )
        kept = ["now", "wait", "until", "window"]
        source = self.frame(
            resume=lines(unpack, (f"{name} = cursor.{name}" for name in kept)),
            start=_START,
            reactions="n_reactions",
            leg=leg,
            at_firing=block("if fired == target:", self.record_rates()),
            redraw=self.redraw(_WAKE),
            log_wait="out_times[column], wait = wait, 0.0",
            suspend=lines(f"cursor.{name} = {name}" for name in kept),
        )
        return Loop(source, state_size, array)
