"""Turn SBML's reactions into ours: one for each direction, with a propensity that suits whole molecules."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from rfssa_core._model import algebra, expressions, syntax
from rfssa_core._model.algebra import call, product
from rfssa_core._model.expressions import Name, Node
from rfssa_core._model.reactions import write_equation

from . import Element, directions, doubts
from .counts import Counts
from .doubts import Doubts
from .free_amounts import FreeAmounts, Reaction
from .samples import Samples
from .spelling import Speller
from .symbols import Symbols

_SMALL_COUNT = 20  # A count that starts below this may well reach zero.


class ReactionTranslator:
    """Fills ``reactions`` and ``notes``, in the form that Network takes. ``events`` holds what each event assigns."""

    def __init__(
        self, model: Element, symbols: Symbols, counts: Counts, events: list[dict[str, Node]], found: Doubts
    ) -> None:
        self._symbols = symbols
        self._counts = counts
        self._doubts = found
        compartments = {each.getId() for each in model.getListOfCompartments()}
        self._speller = Speller(symbols.species, compartments, symbols.evaluate)
        self._originals = [self._as_written(element) for element in model.getListOfReactions()]
        self.reactions: list[tuple[str, str]] = []
        self.notes: dict[str, str] = {}

        scale = {name: symbols.evaluate(product(*counts.factors(name))) for name in counts.amounts}
        assigned = defaultdict(list)
        for assignments in events:
            for name, tree in assignments.items():
                assigned[name].append(symbols.evaluate(tree))
        # A law's meaning must not hang on a parameter that happens to be zero.
        # The warnings are for the file's values.
        self._for_meaning = Samples(symbols, scale, assigned, zeros_may_rise=True)
        self._for_warnings = Samples(symbols, scale, assigned, zeros_may_rise=False)
        start = {name: amount * counts.per_unit[name] for name, amount in counts.amounts.items()}
        self._free_amounts = FreeAmounts(self._originals, events, start, self._for_meaning)
        self._can_fall: set[str] = set()
        for reaction in self._originals:
            self._can_fall.update(
                name for name, change in reaction.changes.items() if change < 0 or reaction.reversible
            )

    def translate(self, split: Mapping[str, bool | None]) -> None:
        for reaction in self._originals:
            reading = directions.read(reaction, split.get(reaction.name), self._free_amounts, self._for_meaning.fresh())
            if reading.rests:
                self._doubts[doubts.RESTS].append(f"reaction {reaction.name!r}")
            if reading.ambiguous:
                doubt = doubts.AS_WRITTEN if reading.backward is None else doubts.SPLIT
                self._doubts[doubt].append(f"reaction {reaction.name!r}")
            if reading.forward is not None:
                self._add_direction(reaction, reading, reading.forward, is_forward=True)
            if reading.backward is not None:
                self._add_direction(reaction, reading, reading.backward, is_forward=False)

    def _as_written(self, element: Element) -> Reaction:
        reactants = _molecules(element.getListOfReactants())
        products = _molecules(element.getListOfProducts())
        changes = {}
        for name in reactants | products:
            change = products.get(name, 0) - reactants.get(name, 0)
            if change and name in self._counts.amounts:
                changes[name] = change
        law = self._speller.respelt(self._symbols.written_out(self._symbols.laws[element.getId()]))
        return Reaction(element.getId(), reactants, products, changes, law, reversible=element.getReversible())

    def _add_direction(self, reaction: Reaction, reading: directions.Reading, law: Node, is_forward: bool) -> None:
        left = self._side(reaction.reactants if is_forward else reaction.products)
        right = self._side(reaction.products if is_forward else reaction.reactants)
        if not any(left.values()) and not any(right.values()):
            return
        label = reaction.name if is_forward else self._symbols.fresh(f"{reaction.name}_reverse")
        is_split = reading.backward is not None
        if is_split:
            how = "split by sign" if reading.by_sign else "split"
            way = "forward" if is_forward else "backward"
            self.notes[label] = f"{how}: the {way} part of the net rate law of {reaction.name}"

        samples = self._for_warnings.fresh()
        if samples.can_be_negative(law if is_split or reading.rests else self._free_amounts.clipped_law(reaction)):
            self._doubts[doubts.NEGATIVE].append(f"reaction {label!r}")
        sign = 1 if is_forward else -1
        consumed = {name: -sign * change for name, change in reaction.changes.items() if sign * change < 0}
        law = self._for_whole_molecules(label, law, consumed, samples)
        if law == reaction.law:  # It is unchanged, so it can keep the names of its rules.
            law = self._symbols.laws[reaction.name]
        if self._counts.per_extent != 1:
            law = product(self._counts.per_extent, law)
        self.reactions.append((write_equation(label, left, right), syntax.as_propensity(self._counts.text(law))))

    def _side(self, molecules: dict[str, int]) -> dict[str, int]:
        """Leave out the species that rules set, which become formulas."""
        return {self._counts.name(name): n for name, n in molecules.items() if name not in self._symbols.rules}

    def _for_whole_molecules(self, label: str, law: Node, consumed: dict[str, int], samples: Samples) -> Node:
        """Mend what goes wrong only at low counts, and warn of what would trouble the rate equations too."""

        def never_negative(node: Node) -> bool:
            return not (samples.at_start(node) < 0 or samples.can_be_negative(node))

        def is_fixed(node: Node) -> bool:
            return all(map(self._symbols.is_fixed, expressions.names(node)))

        for name in samples.undefined_without(law, consumed):
            law = call("where", call("less", 0.0, Name(name)), law, 0.0)
        if samples.at_start(law) < 0 and not samples.can_be_negative(law):  # A difference should be just zero.
            law = algebra.clipped(law, never_negative, is_fixed)
        for name in sorted(expressions.names(law) & (self._can_fall - consumed.keys())):
            if 0 < samples.first_count(name) < _SMALL_COUNT and samples.divides_by(law, name):
                self._doubts[doubts.DIVIDES].append(f"reaction {label!r} by {name}")
        for name, needed in consumed.items():
            if not samples.vanishes_at(law, name, 0):
                self._doubts[doubts.OVERDRAWS].append(f"reaction {label!r} without {name}")
            elif needed > 1 and not samples.vanishes_at(law, name, needed - 1):  # An example is k·X², with one X left.
                law = product(law, call("less", needed - 0.5, self._counts.in_molecules(name, Name(name))))
                self._doubts[doubts.TOO_FEW].append(f"reaction {label!r} takes {needed} {name}")
        return law


def _molecules(references: Element) -> dict[str, int]:
    molecules: Counter[str] = Counter()
    for reference in references:
        molecules[reference.getSpecies()] += int(reference.getStoichiometry())
    return dict(molecules)
