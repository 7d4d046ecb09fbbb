"""What the two loops that read the ``graph`` share. In both, ``entry`` is where a term's row starts."""

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Argument, with_arguments
from rfssa_core._model.expressions import Node
from rfssa_core._model.rates.code import Code

from . import interpreter
from .graph import Graph, RateRow, TermRow
from .one_run import OneRunWriter
from .scope import Selector, current, draw_uniform
from .source import block, lines, only_if, switch

_FIND_RATE = """\
row = rate_rows[k]
rate_place = table[row + FIRST_PLACE]
rate_constants = table[row + FIRST_CONSTANT]"""


def reading_arguments(shape: Node, state: str = "state") -> Node:
    """Let a shape read its arguments from the term at ``entry``. Another array may stand for the state."""

    def source(argument: Argument) -> str:
        array = state if argument.name == "state" else argument.name
        # An unsigned index spares numba's test for a negative one.
        return f"{array}[np.uint32(table[np.uint32(entry + ARGUMENTS + {argument.position})])]"

    return with_arguments(shape, source)


class GraphWriter(OneRunWriter):
    """The base of both writers. Each sets the three pieces of source below."""

    slope_total: str  # This is the sum of the slopes of rate k.
    reschedule_rate: str  # This asks for the next time of rate k.
    notify_readers: str  # This says that the value at ``place`` has changed.

    def __init__(self, plan: Plan, bounds_every_term: bool) -> None:
        super().__init__(plan)
        self.graph = Graph(plan, bounds_every_term)
        self.n_species = "n_species"
        for column, name in enumerate([*TermRow._fields, "arguments"]):
            self.define(name, column)
        for column, name in enumerate([*RateRow._fields, "slopes"]):
            self.define(name, column)

    def functions(self) -> str:
        return lines(super().functions(), self.graph.interpreter.function())

    def term_value(self, shape: Node, rate: Selector = current, time: str = "(t + tau)") -> str:
        """Return an expression for the term at ``entry``."""
        if not interpreter.is_stand_in(shape):
            return self.scope.value(reading_arguments(shape), rate, time)

        def as_point(leaf: Node) -> str:
            value = self.scope.value(leaf, rate, time)
            return f"({value}, {value})"

        return f"{interpreter.call_source(shape, as_point)}[0]"

    def for_rate_k(self, select: Selector) -> str:
        """Run a fragment for the rate whose number is in the variable k, whatever its kind."""
        cases = []
        for example in self.graph.examples:
            rate = self.plan.rates[example]
            symbols = {name: f"state[rate_place + {i}]" for i, name in enumerate(rate.places)}
            symbols |= {name: f"constants[rate_constants + {i}]" for i, name in enumerate(rate.slots)}
            cases.append(
                self.scope.fragment(example, select(rate.code), draw_uniform, h=self.slope_total, me="k", **symbols)
            )
        return only_if(any(cases), _FIND_RATE, switch("table[row + KIND] <= {}", cases))

    def for_each_rate(self, select: Selector) -> str:
        return block("for k in range(n_rates):", self.for_rate_k(select))

    def observe(self, code: Code) -> str:
        return only_if(code.clock.observe, code.clock.observe, self.reschedule_rate)

    def schedule_rate(self, now: str) -> str:
        """Set ``when`` to the time at which rate k is next due, if it has one."""
        return self.for_rate_k(lambda code: only_if(code.when_due, code.clock.propose, f"when = max($due, {now})"))

    def handle_due_rate(self, after_candidate: str) -> str:
        """Let rate k jump, or decide on its candidate. ``after_candidate`` runs if that is accepted."""

        def handle(code: Code) -> str:
            if not code.has_clock:
                return only_if(code.jump, code.jump, "place = rate_place", self.notify_readers, "continue")
            rejected = block("if ended_by == NOTHING:", "continue")
            return lines("ended_by = k", code.clock.at_candidate, rejected, after_candidate)

        return self.for_rate_k(handle)

    def redraw_after_firing(self) -> str:
        def redraw(code: Code) -> str:
            return only_if(code.after_firing, code.after_firing, "place = rate_place", self.notify_readers)

        body = self.for_rate_k(redraw)
        return only_if(body, block("for i in range(redraws[fired], redraws[fired + 1]):", "k = table[i]", body))

    def log_rates(self) -> str:
        return block("if fired == target:", self.record_rates())
