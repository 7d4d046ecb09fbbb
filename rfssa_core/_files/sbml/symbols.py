"""What each id in an SBML model stands for, and its value at t = 0.

Trees here are in SBML's terms: a species' name means its concentration or its amount, in the file's units.
"""

from collections import Counter

from rfssa_core._model import expressions, formulas, operations
from rfssa_core._model.algebra import call, product
from rfssa_core._model.expressions import Leaf, Name, Node, Time, Variable

from . import Element
from .mathml import Converter, number


class Symbols:
    """The ids of one model.

    Attributes
    ----------
    ids, used
        Those that the model declares, in order; and every name that is taken, by it or by us.
    reacting, assigned
        The species that reactions name, and whatever events assign.
    rules, laws
        The assignment rules, and the rate laws by reaction.
    inline
        The names that stand for their math: those of stoichiometries and of reactions.
    values, at_start
        Each starting value, as a number and as a tree of the fixed parameters, which follows ``with_parameters``.
    """

    def __init__(self, model: Element) -> None:
        self._model = model
        self._budget = expressions.Budget()
        self.convert = Converter(model).convert
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.ids = self._declared_ids()

        references = []
        for reaction in model.getListOfReactions():
            references += [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        self.reacting = {reference.getSpecies() for reference in references}
        undeclared = self.reacting - self.species.keys()
        if undeclared:
            raise ValueError(f"a reaction uses the species {min(undeclared)!r}, which is not declared")
        self.inline: dict[str, Node] = {each.getId(): each.getStoichiometry() for each in references if each.isSetId()}
        self.used = {*self.ids, *self.inline}

        self.rules: dict[str, Node] = {}
        for rule in model.getListOfRules():
            self.rules[rule.getVariable()] = self.convert(rule, f"the rule for {rule.getVariable()!r}")
        self.assigned: set[str] = set()
        for event in model.getListOfEvents():
            self.assigned.update(assignment.getVariable() for assignment in event.getListOfEventAssignments())

        starts = self._declared_values()
        self.laws = self._rate_laws(starts)
        self.inline |= self.laws
        for each in model.getListOfInitialAssignments():
            starts[each.getSymbol()] = self.convert(each, f"the initial assignment to {each.getSymbol()!r}")
        undeclared = (self.rules.keys() | starts.keys()) - self.used
        if undeclared:
            raise ValueError(f"a rule or initial assignment sets {min(undeclared)!r}, which is not declared")

        self.values: dict[str, float] = {}
        self.at_start: dict[str, Node] = {}
        self._expansions: dict[str, Node] = {}
        self._resolve(starts | self.rules | self.inline)

    def fresh(self, name: str) -> str:
        """Take a name that nothing else has."""
        while name in self.used:
            name += "_"
        self.used.add(name)
        return name

    def volume(self, name: str) -> list[Node]:
        """Return the factors that turn a species' value into its amount: its compartment's size, or none."""
        species = self.species[name]
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ValueError(f"species {name!r} lies in a compartment that is not declared")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return []
        return [Name(compartment.getId())]

    def require_value(self, name: str) -> None:
        if name not in self.values:
            raise ValueError(f"{name!r} is used, but {'has no value' if name in self.used else 'is not declared'}")

    def value(self, leaf: Variable) -> float:
        if isinstance(leaf, Time):
            return 0.0
        self.require_value(leaf.name)
        return self.values[leaf.name]

    def evaluate(self, tree: Node) -> float:
        return float(operations.evaluate(tree, self.value))

    def is_fixed(self, name: str) -> bool:
        return not any(name in kind for kind in (self.species, self.rules, self.assigned, self.inline))

    def initially(self, tree: Node) -> Node:
        """Return the tree's starting value, as a tree of the fixed parameters."""

        def at_start(leaf: Leaf) -> Node:
            if isinstance(leaf, Time):
                return 0.0
            if isinstance(leaf, Name) and not self.is_fixed(leaf.name):
                return self.at_start.get(leaf.name, leaf)
            return leaf

        return self._budget.spend(expressions.map_leaves(tree, at_start))

    def written_out(self, tree: Node) -> Node:
        """Write in the rules that read species, since they can hide a net rate, or what a law depends on."""
        return self._budget.spend(expressions.substitute(tree, lambda name: self._expansions.get(name, Name(name))))

    def _declared_ids(self) -> list[str]:
        model = self._model
        ids = []
        for kind in (
            model.getListOfCompartments(),
            model.getListOfSpecies(),
            model.getListOfParameters(),
            model.getListOfReactions(),
        ):
            ids += [each.getId() for each in kind]
        for name, uses in Counter(ids).items():
            if uses > 1:
                raise ValueError(f"the id {name!r} is used twice")
        return ids

    def _declared_values(self) -> dict[str, Node]:
        model = self._model
        values = {each.getId(): number(each.getSize()) for each in model.getListOfCompartments() if each.isSetSize()}
        values |= {each.getId(): number(each.getValue()) for each in model.getListOfParameters() if each.isSetValue()}
        for name, species in self.species.items():
            if species.isSetInitialAmount():
                amount = number(species.getInitialAmount())
                values[name] = call("divide", amount, *self.volume(name)) if self.volume(name) else amount
            elif species.isSetInitialConcentration():
                values[name] = number(species.getInitialConcentration())
                if species.getHasOnlySubstanceUnits():
                    values[name] = product(values[name], Name(species.getCompartment()))
        return values

    def _rate_laws(self, starts: dict[str, Node]) -> dict[str, Node]:
        """Convert the laws, and add their local parameters to ``starts``.

        A local parameter keeps its id if nothing else has it, and is otherwise named reaction_id.
        """
        laws = {reaction.getId(): reaction.getKineticLaw() for reaction in self._model.getListOfReactions()}
        local_parameters = {}
        uses = Counter(self.used)
        for reaction, law in laws.items():
            local_parameters[reaction] = [law.getParameter(i) for i in range(law.getNumParameters())] if law else []
            uses.update(parameter.getId() for parameter in local_parameters[reaction])
        self.used |= uses.keys()
        trees = {}
        for reaction, law in laws.items():
            renamed: dict[str, Node] = {}
            for parameter in local_parameters[reaction]:
                own_id = parameter.getId()
                name = own_id if uses[own_id] == 1 else self.fresh(f"{reaction}_{own_id}")
                renamed[own_id] = Name(name)
                if parameter.isSetValue():
                    starts[name] = number(parameter.getValue())
            trees[reaction] = self.convert(law, f"the kinetic law of reaction {reaction!r}", renamed)
        return trees

    def _resolve(self, trees: dict[str, Node]) -> None:
        for name in formulas.in_order(trees):
            self.values[name] = self.evaluate(trees[name])
            self.at_start[name] = self.initially(trees[name])
            if name in self.rules or name in self.inline:
                expansion = self.written_out(trees[name])
                if name in self.inline or expressions.names(expansion) & self.species.keys():
                    self._expansions[name] = expansion
