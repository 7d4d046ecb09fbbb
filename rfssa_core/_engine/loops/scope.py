"""Turn the plan's trees, and the fragments of its rates, into source."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from string import Template

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Slot, Source, rates_in
from rfssa_core._model import operations
from rfssa_core._model.expressions import Leaf, Node, Time
from rfssa_core._model.rates.code import Code

from .source import lines

Selector = Callable[[Code], str]  # This picks one fragment of a rate's code.
Draw = Callable[[str], str]  # This gives the statement that sets a variable to a uniform number.


def draw_uniform(name: str) -> str:
    return f"{name}, rng = random.uniform(rng)"


# These selectors say what stands for a rate inside a propensity.


def current(code: Code) -> str:
    return "$c"


def expected(code: Code) -> str:
    """Select φ, the mean of the value that the rate will have at the next event."""
    return code.move.mean


def probed(code: Code) -> str:
    """Select the value that thinning looks at."""
    return "$probe" if code.is_thinned else code.move.mean


@dataclass
class Scope:
    """How one part of a loop refers to a place in the state, to an operation, and to a constant."""

    plan: Plan
    variable: Callable[[int], str]
    call: operations.CallWriter = operations.call_source
    constant: Callable[[int], str] = "constants[{}]".format

    def fragment(self, k: int, text: str, draw: Draw = draw_uniform, **given: str) -> str:
        """Return a fragment of rate k as source. ``given`` holds the source for some of its $names.

        Each uniform number is drawn just before the first line that reads it.
        """
        symbols = {"me": str(k)} | given
        source = []
        for line in text.splitlines():
            template = Template(line)
            new = [name for name in template.get_identifiers() if name not in symbols]
            for name in new:
                symbols[name] = self._symbol(k, name)
            margin = line.removesuffix(line.lstrip())
            for name in ("u", "v"):
                if name in new:
                    source.append(margin + draw(symbols[name]))
            source.append(template.substitute(symbols))
        return lines(source)

    def fragments(self, select: Selector, only: Iterable[int] | None = None, draw: Draw = draw_uniform) -> str:
        """Return the same fragment of every rate, or of ``only`` some."""
        rates = range(len(self.plan.rates)) if only is None else sorted(only)
        return lines(self.fragment(k, select(self.plan.rates[k].code), draw) for k in rates)

    def value(self, tree: Node | None, rate: Selector = current, time: str = "(t + tau)") -> str:
        """Return an expression for the tree's value. An absent tree is zero."""
        return operations.value_source(tree or 0.0, lambda leaf: self._leaf(leaf, rate, time), self.call)

    def range_in_window(self, leaf: Node) -> str | None:
        """Return the range of the time, or of a rate that is thinned. Any other leaf has one value, and gets None."""
        if isinstance(leaf, Time):
            return "span"
        for k in rates_in(leaf):
            if self.plan.rates[k].code.is_thinned:
                return f"rate{k}_range"
        return None

    def bounds(self, tree: Node, into: str) -> list[str]:
        """Return statements that set ``into`` to the tree's least and greatest values over the times ``span``."""

        def steady_leaf(leaf: Leaf) -> str:
            return self._leaf(leaf, expected, "span[0]")

        return operations.bounds_source(tree, steady_leaf, self.range_in_window, into)

    def _symbol(self, k: int, name: str) -> str:
        rate = self.plan.rates[k]
        if name == "workspace":
            return str(rate.places[name])
        if name in rate.places:
            return self.variable(rate.places[name])
        if name in rate.slots:
            return self.constant(rate.slots[name])
        return f"rate{k}_{name}"

    def _leaf(self, leaf: Leaf, rate: Selector, time: str) -> str:
        match leaf:
            case Slot("state", place):
                return self.variable(place)
            case Slot("rates", k):
                return self.fragment(k, rate(self.plan.rates[k].code))
            case Slot("constants", index):
                return self.constant(index)
            case Source(source):
                return source
            case Time():
                return time
        return repr(leaf)
