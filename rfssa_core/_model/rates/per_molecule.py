"""A rate that belongs to each molecule."""

from collections.abc import Iterable
from typing import NoReturn

from rfssa_core._base.immutable import Arguments, library_class
from rfssa_core._numerics.intervals import Interval

from .base import Rate, loop_code, rate_names, value_range, why_not_per_molecule
from .code import Code
from .conformers import Conformers


class PerMolecule(Rate):
    """A rate constant of which each molecule has its own, as it has its own conformation.

    Without this, a fluctuating rate is shared by all molecules. A molecule keeps its c as it turns from one form into
    another, and a new molecule draws one from the stationary distribution, or takes the model's start. A reaction at
    this rate takes a molecule in proportion to its c. A kernel steps only at its own molecule's events.

    If the model is a `Conformers` with named rates, ``own[name]`` gives each of them, and those of one molecule switch
    together.

    Parameters
    ----------
    model : model of c
        The process that each molecule's rate follows, independently of the others.
    species : list of str
        The forms that the molecule takes.

    Examples
    --------
    Fifty enzymes, each with its own catalytic rate:

    >>> own = rf.PerMolecule(rf.GammaDiffusion(4.2, 220, relaxation_rate=10), species=["E", "ES"])
    >>> enzymes = rf.Enzyme(own).with_initial(E=50)
    """

    model: Rate
    species: tuple[str, ...]

    def __init__(self, model: Rate, species: Iterable[str]) -> None:
        if not isinstance(model, Rate) or isinstance(model, PerMolecule):
            hint = "rf.Static(w) for a distribution" if hasattr(model, "support") else "a plain number for a constant"
            raise ValueError(
                f"PerMolecule needs a model of a rate, such as rf.GammaDiffusion; got {model!r}. Use {hint}."
            )
        if why_not_per_molecule(model):
            kind = library_class(type(model)).__name__
            raise ValueError(f"a {kind} cannot be per molecule: {why_not_per_molecule(model)}")
        forms = [species] if isinstance(species, str) or not isinstance(species, Iterable) else list(species)
        if not forms or not all(isinstance(name, str) for name in forms):
            raise ValueError(f'species must name the forms of the molecule, such as ["E", "ES"]; got {species!r}')
        self._set(model=model, species=tuple(dict.fromkeys(forms)))

    def __getitem__(self, name: str) -> "PerMolecule":
        if not isinstance(self.model, Conformers):
            raise TypeError("only a Conformers with a dict of rates has rates by name")
        return PerMolecule(self.model[name], self.species)

    def _rate_names(self) -> list[str]:
        return rate_names(self.model)

    def _arguments(self) -> Arguments:
        return {"model": self.model, "species": list(self.species)}

    def _range(self, after: float) -> Interval:
        return value_range(self.model, after)

    def _in_condition(self, name: str) -> NoReturn:
        raise ValueError(f"it reads {name!r}, of which every molecule has its own; use a condition on the counts")

    def _code(self, linear: bool, t_end: float) -> Code:
        """Return the code of all the molecules together. ``_engine.loops.single_molecules`` explains the variables."""
        own = loop_code(self.model, linear=True, t_end=t_end)
        return Code(
            constants=own.constants,
            tables=own.tables,
            variables=("spread", "ceiling", "wasted"),
            helpers=own.helpers,
            per_molecule=own,
        )
