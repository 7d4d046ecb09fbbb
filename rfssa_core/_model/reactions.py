"""Reaction equations, such as ``2 X + Y -> Z``, or with a name, ``binding: 2 X + Y -> Z``."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from .expressions import NAME, Call, Name, Node, balanced

ARROW = "->|→"
_TERM = re.compile(rf"(?:(?P<coefficient>[0-9]{{1,9}})\s*\*?\s*)?(?P<species>{NAME})")
_NOTHING = ("", "0", "∅")


@dataclass(frozen=True)
class Equation:
    """The molecules on each side. Two equations are equal when they mean the same, however they were written."""

    reactants: dict[str, int]
    products: dict[str, int]

    def change(self, species: str) -> int:
        return self.products.get(species, 0) - self.reactants.get(species, 0)


@dataclass(frozen=True)
class Channel:
    """A reaction with its propensity resolved into a tree, as the engine and the solver read it."""

    label: str  # This is unique within the network.
    equation: Equation
    changes: dict[str, int]  # Buffered species are left out.
    propensity: Node
    constant: Name | float | None  # Under mass action this is the factor of h. Otherwise it is None.

    @property
    def name(self) -> str:
        """The part before the colon, which is empty if there is none."""
        return self.label.rpartition(":")[0].strip()


def mass_action(equation: Equation, constant: Node) -> Node:
    """Return the propensity h × ``constant``, where h is the number of reactant combinations."""
    factors: list[Node] = []
    for name, order in sorted(equation.reactants.items()):
        if order == 1:
            factors.append(Name(name))
        elif order == 2:
            factors.append(Call("pairs", (Name(name),)))
        else:
            factors.append(Call("choose", (Name(name), float(order))))
    if not factors:
        return constant
    return Call("multiply", (balanced("multiply", factors), constant))


def write_equation(name: str, reactants: dict[str, int], products: dict[str, int]) -> str:
    text = f"{_write_side(reactants)} -> {_write_side(products)}".strip()
    return f"{name}: {text}" if name else text


def _write_side(side: dict[str, int]) -> str:
    return " + ".join(f"{n} {species}" if n > 1 else species for species, n in side.items() if n)


def without_species(text: str, species: Collection[str]) -> str:
    """Return an equation with these species taken out of both sides."""
    equation = parse_equation(text)
    reactants = {name: n for name, n in equation.reactants.items() if name not in species}
    products = {name: n for name, n in equation.products.items() if name not in species}
    return write_equation(text.rpartition(":")[0], reactants, products)


def parse_equation(text: str) -> Equation:
    if not isinstance(text, str):
        raise ValueError(f"a reaction's equation must be text such as 'A + B -> C', got {text!r}")
    if "<" in text:
        raise ValueError(f"reaction {text!r}: write each direction as a reaction of its own, with '->'")
    without_name = re.sub(rf"^\s*{NAME}\s*:", "", text)
    sides = re.split(ARROW, without_name)
    if len(sides) != 2:
        raise ValueError(f"reaction {text!r} needs exactly one '->'")
    reactants = _parse_side(sides[0].strip(), text)
    products = _parse_side(sides[1].strip(), text)
    if not reactants and not products and ":" not in text:  # A named reaction may change nothing, and only tick.
        raise ValueError(f"reaction {text!r} has neither reactants nor products")
    return Equation(reactants, products)


def _parse_side(side: str, text: str) -> dict[str, int]:
    if side in _NOTHING:
        return {}
    molecules: dict[str, int] = {}
    for term in side.split("+"):
        match = _TERM.fullmatch(term.strip())
        coefficient = int(match["coefficient"] or 1) if match else 0
        if match is None or coefficient == 0:
            raise ValueError(
                f"reaction {text!r}: cannot read the term {term.strip()!r}. "
                "Write a name, with a positive whole number before it if needed, as in '2 X'."
            )
        molecules[match["species"]] = molecules.get(match["species"], 0) + coefficient
    return molecules
