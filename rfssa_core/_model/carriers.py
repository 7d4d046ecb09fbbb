"""The molecules that carry a rate of their own, and what each reaction does to them.

A *form* is a species that such a molecule can be, such as E or ES. Forms that carry the same rates belong to one
*kind* of molecule.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from . import expressions
from .algebra import Line, call, split_linear
from .expressions import Call, Name, Node
from .rates.base import Rate
from .rates.per_molecule import PerMolecule
from .reactions import Channel


@dataclass(frozen=True)
class Fate:
    """A reaction takes one molecule of the form ``before``, and leaves one of the form ``after``.

    If it reads that molecule's ``rate``, the molecule's own hazard is ``offset`` + ``slope`` × c.
    """

    before: str | None
    after: str | None
    rate: str | None = None
    offset: Node | None = None
    slope: Node | None = None


class Carriers:
    """A network's per-molecule rates, checked. In most networks there are none, and every attribute is empty.

    ``rates_of`` names the rates that each form carries. ``forms`` lists the forms kind by kind, which is the order in
    which their molecules are numbered. ``fates`` is keyed by reaction. ``spreads`` are the names under which the
    rates' standard deviations over the molecules are recorded.
    """

    def __init__(
        self,
        rates: Mapping[str, Rate],
        channels: Sequence[Channel],
        initial: Mapping[str, float],
        parameters: Collection[str],
        buffered: Collection[str],
    ) -> None:
        self._initial = initial
        self.rates = {name: rate for name, rate in rates.items() if isinstance(rate, PerMolecule)}
        self.spreads = tuple(f"{name}_sd" for name in self.rates)
        self.rates_of: dict[str, list[str]] = {}
        self.forms: list[str] = []
        self.fates: dict[int, Fate] = {}
        if not self.rates:
            return
        self._check_names(parameters)
        self._find_forms(buffered)
        for j, channel in enumerate(channels):
            try:
                fate = self._fate(channel)
            except ValueError as error:
                raise ValueError(f"reaction {channel.label!r}: {error}") from None
            if fate.before or fate.after:
                self.fates[j] = fate

    def starting_numbers(self, form: str) -> range:
        """Return the numbers that the molecules of this form's kind have at the start."""
        same_kind = [name for name in self.forms if self.rates_of[name] == self.rates_of[form]]
        earlier = self.forms[: self.forms.index(same_kind[0])]
        first = sum(int(self._initial[name]) for name in earlier)
        return range(first, first + sum(int(self._initial[name]) for name in same_kind))

    def _check_names(self, parameters: Collection[str]) -> None:
        is_repeated = len({id(rate) for rate in self.rates.values()}) < len(self.rates)
        if is_repeated and any(name not in parameters for name in self.rates):
            raise ValueError(
                "one PerMolecule is written as the rate of two reactions. For one c in both, name it under parameters; "
                "for two independent ones, make two"
            )
        for name in self.spreads:
            if name in self._initial or name in parameters:
                raise ValueError(f"the name {name!r} is needed for the spread of a per-molecule rate; rename it")

    def _find_forms(self, buffered: Collection[str]) -> None:
        for name, rate in self.rates.items():
            for form in rate.species:
                if form not in self._initial or form in buffered:
                    problem = "is buffered, so it has no molecules of its own" if form in buffered else "is no species"
                    raise ValueError(f"the per-molecule rate {name!r} is carried by {form!r}, which {problem}")
                for other in self.rates_of.setdefault(form, []):
                    if set(self.rates[other].species) != set(rate.species):
                        raise ValueError(f"{form!r} carries {other!r} and {name!r}, so both must list the same species")
                self.rates_of[form].append(name)
        order = list(self.rates)
        self.forms = [name for name in self._initial if name in self.rates_of]
        self.forms.sort(key=lambda form: order.index(self.rates_of[form][0]))

    def _fate(self, channel: Channel) -> Fate:
        before = self._carrier_among(channel.equation.reactants)
        after = self._carrier_among(channel.equation.products)
        read = expressions.names(channel.propensity)
        rates = sorted(read & self.rates.keys())
        if not rates:
            return Fate(before, after)
        if len(rates) > 1:
            raise ValueError(
                f"it reads two per-molecule rates, {rates[0]!r} and {rates[1]!r}; write a reaction for each"
            )
        rate = rates[0]
        forms = [form for form, carried in self.rates_of.items() if rate in carried]
        named_in_law = [form for form in forms if form in read]
        if before is None and after is None and len(named_in_law) == 1:  # Only the rate law names this catalyst.
            before = after = named_in_law[0]
        if before is None or before not in forms:
            raise ValueError(
                f"it reads the per-molecule rate {rate!r}, so one of {', '.join(forms)} must be among its reactants"
            )
        hazard = _hazard_of_one(channel.propensity, before, rate)
        return Fate(before, after, rate, hazard.offset, hazard.slope)

    def _carrier_among(self, side: Mapping[str, int]) -> str | None:
        found = {name: n for name, n in side.items() if name in self.rates_of}
        if sum(found.values()) > 1:
            raise ValueError(
                f"it has more than one molecule with a per-molecule rate on one side ({', '.join(found)}), so it is "
                "unclear which keeps which "
                "rate. Let a second reaction make or take the other, or use a shared rate."
            )
        return next(iter(found), None)


def _hazard_of_one(propensity: Node, form: str, rate: str) -> Line:
    per_molecule = _divided_by_count(propensity, form)
    line = None if per_molecule is None else split_linear(per_molecule, Name(rate))
    if line is None:
        raise ValueError(
            f"its propensity must be proportional to {form} and linear in {rate!r}, so that each molecule has a "
            "share of its own. Write the binding steps out as reactions, or use a shared rate."
        )
    return line


def _divided_by_count(node: Node, form: str) -> Node | None:
    """Return the tree over the form's count, or None if it is not proportional to that count."""
    if not isinstance(node, Call):
        if node == Name(form):
            return 1.0
        return 0.0 if node == 0 else None
    reads_count = [form in expressions.names(argument) for argument in node.arguments]
    if node.operation in ("add", "subtract", "negative", "positive_part"):
        to_divide = list(range(len(node.arguments)))
    elif node.operation == "where":  # The condition may read the count too, as a guard's does.
        to_divide = [1, 2]
    elif node.operation in ("multiply", "divide") and not reads_count[1]:
        to_divide = [0]
    elif node.operation == "multiply" and not reads_count[0]:
        to_divide = [1]
    else:
        return None
    arguments = list(node.arguments)
    for i in to_divide:
        divided = _divided_by_count(arguments[i], form)
        if divided is None:
            return None
        arguments[i] = divided
    return call(node.operation, *arguments)
