"""From SBML's terms, where a species is a concentration or an amount, to ours, where it is a count of molecules."""

import math

from rfssa_core._model import algebra, expressions, syntax
from rfssa_core._model.algebra import product
from rfssa_core._model.expressions import Name, Node

from . import Element, doubts, units
from .doubts import Doubts
from .symbols import Symbols

_DIMENSIONS = ("time", "run", "event", "reaction", "statistic")  # Results use these names.
RESIDUE = 1e-12  # An amount below this share of the largest is the residue of someone's rounding.


class Counts:
    """The size of one model, and its names in the network.

    Attributes
    ----------
    amounts
        The starting amount of each species that reactions change, in the file's units.
    per_unit, per_extent
        The molecules in one unit of each species, and in one unit of a reaction's extent.
    is_scaled
        Whether the file's amounts are anything but counts.
    advice
        How the user can give a size.
    """

    def __init__(
        self,
        model: Element,
        symbols: Symbols,
        molecules_per_unit: float | None,
        largest_count: float | None,
        found: Doubts,
    ) -> None:
        self._symbols = symbols
        self.amounts = self._starting_amounts()
        self.advice = units.advice(list(self.amounts.values()))
        if largest_count is not None:
            largest_amount = max(map(abs, self.amounts.values()), default=0)
            molecules_per_unit = largest_count / (largest_amount or 1)
            if not largest_amount:
                found[doubts.ASSUMED].append(f"every amount starts at zero, so one unit is {largest_count:g} molecules")
        self._set_size(model, molecules_per_unit)

        self._renamed = {}
        for name in _DIMENSIONS:
            if name in symbols.species or name in symbols.rules or name in symbols.assigned:
                self._renamed[name] = symbols.fresh(name + "_")
                found[doubts.ASSUMED].append(f"{name!r} is renamed {self._renamed[name]!r}, as results use that name")

    def name(self, sbml_id: str) -> str:
        return self._renamed.get(sbml_id, sbml_id)

    def factors(self, species: str) -> list[Node]:
        """Return the factors that turn a species' value in SBML into molecules."""
        factors = self._symbols.volume(species)
        if self.per_unit[species] != 1:
            factors.append(self.per_unit[species])
        return factors

    def in_molecules(self, name: str, value: Node) -> Node:
        """Convert a value for this name, if it is a species."""
        return product(value, *self.factors(name)) if name in self._symbols.species else value

    def text(self, tree: Node) -> str:
        """Write a tree in SBML's terms as one of our expressions."""
        symbols = self._symbols

        def ours(name: str) -> Node:
            symbols.require_value(name)
            if name in symbols.inline:
                return expressions.substitute(symbols.inline[name], ours)
            if name not in symbols.species:
                return Name(self.name(name))
            factors = [expressions.substitute(factor, ours) for factor in self.factors(name)]
            return algebra.quotient([Name(self.name(name))], factors)

        symbols.written_out(tree)  # This refuses what would be too large, before it is walked.
        return syntax.unparse(expressions.substitute(tree, ours), time="time()" if "t" in symbols.used else "t")

    def _starting_amounts(self) -> dict[str, float]:
        symbols = self._symbols
        changing = []
        for name, species in symbols.species.items():
            if name in symbols.reacting and not species.getBoundaryCondition() and not species.getConstant():
                changing.append(name)
        ruled = symbols.rules.keys() & changing
        if ruled:
            raise ValueError(f"species {min(ruled)!r} is set by a rule and changed by reactions")
        amounts = {name: symbols.evaluate(product(Name(name), *symbols.volume(name))) for name in changing}
        largest = max(map(abs, amounts.values()), default=0)
        for name, amount in amounts.items():
            if not -RESIDUE * largest <= amount < math.inf:
                raise ValueError(f"species {name!r} starts at {amount:.6g}, which cannot be an amount of anything")
        return amounts

    def _set_size(self, model: Element, given: float | None) -> None:
        self.per_unit = {}
        try:
            for name, species in self._symbols.species.items():
                self.per_unit[name] = given or units.molecules_in(model, species.getSubstanceUnits()) or 1.0
            must_agree = {self.per_unit[name] for name in self.amounts}
            if model.getLevel() > 2 and model.isSetExtentUnits() and not given and must_agree:
                must_agree.add(units.molecules_in(model, model.getExtentUnits()) or 1.0)
        except ValueError as error:
            raise ValueError(f"{error}; {self.advice}") from None
        if must_agree and not math.isclose(min(must_agree), max(must_agree), rel_tol=1e-6):
            raise ValueError(f"its reacting species and its reactions do not share one unit of amount; {self.advice}")
        self.per_extent = max(must_agree, default=1.0)
        self.is_scaled = given is not None or self.per_extent != 1
        if self.per_extent > 1e23 and not given and not any(self.amounts.values()):
            raise ValueError(f"its amounts are in moles, SBML's default, and all start at zero; {self.advice}")
