"""Spell the plan's trees, and the fragments of its rates, as source."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from string import Template

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Slot, rates_in
from rfssa_core._model import operations
from rfssa_core._model.expressions import Leaf, Name, Node, Time
from rfssa_core._model.rates.base import Code

from .source import lines

Hook = Callable[[Code], str]  # picks one fragment of a rate's code


def draw_uniform(name: str) -> str:
    return f"{name}, rng = random.uniform(rng)"


def current(code: Code) -> str:
    return "$c"


def probed(code: Code) -> str:
    """What stands for a rate when thinning looks at the hazard."""
    return "$probe" if code.bounds else code.mean


@dataclass
class Scope:
    """One part of a loop. ``variable`` spells a place in the state there, ``call`` an operation, and so on."""

    plan: Plan
    variable: Callable[[int], str]
    call: Callable[[str, list[str]], str] = operations.call_source
    constant: Callable[[int], str] = "constants[{}]".format

    def fragment(self, k: int, text: str, draw: Callable[[str], str] = draw_uniform, **given: str) -> str:
        """A fragment of rate k. Each uniform number is drawn just before the first line that reads it."""
        rate = self.plan.rates[k]

        def symbol(name: str) -> str:
            if name in rate.places:
                return str(rate.places[name]) if name == "workspace" else self.variable(rate.places[name])
            return self.constant(rate.slots[name]) if name in rate.slots else f"rate{k}_{name}"

        symbols, source = {"me": str(k)} | given, []
        for line in text.splitlines():
            new = {name: symbol(name) for name in Template(line).get_identifiers() if name not in symbols}
            symbols |= new
            margin = line.removesuffix(line.lstrip())
            source += [*(margin + draw(new[name]) for name in "uv" if name in new), Template(line).substitute(symbols)]
        return lines(source)

    def hooks(self, hook: Hook, only: Iterable[int] | None = None, draw: Callable[[str], str] = draw_uniform) -> str:
        rates = range(len(self.plan.rates)) if only is None else sorted(only)
        return lines(self.fragment(k, hook(self.plan.rates[k].code), draw) for k in rates)

    def _leaf(self, leaf: Leaf, rate: Hook, time: str) -> str:
        match leaf:
            case Slot("state", place):
                return self.variable(place)
            case Slot("rates", k):
                return self.fragment(k, rate(self.plan.rates[k].code))
            case Slot(_, index):
                return self.constant(index)
            case Name(source):  # a writer has spelt it already
                return source
        return time if isinstance(leaf, Time) else repr(leaf)

    def value(self, tree: Node | None, rate: Hook = current, time: str = "(t + tau)") -> str:
        return operations.value_source(tree or 0.0, lambda leaf: self._leaf(leaf, rate, time), self.call)

    def span(self, leaf: Node) -> str | None:
        """The range of the time, or of a rate that follows it."""
        moving = [f"rate{k}_range" for k in rates_in(leaf) if self.plan.rates[k].code.bounds]
        return "span" if isinstance(leaf, Time) else next(iter(moving), None)

    def bounds(self, tree: Node, into: str) -> list[str]:
        """Statements that set ``into`` to the tree's least and greatest values while the time is within ``span``."""
        return operations.bounds_source(tree, lambda x: self._leaf(x, lambda c: c.mean, "span[0]"), self.span, into)
