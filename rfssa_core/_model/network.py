"""Reaction networks, as users build, change and print them. ``structure`` works out what they mean."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Self

from rfssa_core._base import checks, tabulation
from rfssa_core._base.immutable import Arguments, Immutable, rebuild

from . import description, doubts, guards
from .arguments import Value
from .events import Event
from .reactions import without_species
from .structure import Structure


class Network(Immutable):
    """Reactions, their rates, and the counts at time zero.

    A network is immutable, and the ``with_`` methods return changed copies. Print it to see it as a table. It has no
    unit of time of its own: times come out in the unit in which the rates go in.

    Parameters
    ----------
    reactions : list of (str, rate)
        Pairs of an equation, such as ``"2 X -> Y"`` or ``"binding: A + B -> C"``, and its rate per unit time. A rate
        that is a number, a model of c, or the bare name of a parameter is multiplied by h, the number of reactant
        combinations, which is x(x − 1)/2 for ``2 X``. Any other string is the whole propensity.
    initial : dict, optional
        The starting number of molecules of each species, or a formula of fixed parameters. Other species start at 0.
    parameters : dict, optional
        A number, a model of c or a formula for each name. A parameter that several reactions use is one shared
        process. A formula is recorded if it varies.
    buffered : list of str, optional
        The species whose counts never change. One that no mass-action reaction takes is an *input*, and may have any
        real value.
    events : list of Event, optional
        Sudden changes to counts or parameters.
    notes : dict, optional
        Remarks on named reactions, which are printed beside them.

    Attributes
    ----------
    species : tuple of str
        All the species, in order of first appearance. Each argument is an attribute too.

    Examples
    --------
    >>> network = rf.Network([("-> X", "k"), ("X ->", "g")], parameters={"k": 10, "g": 1})
    >>> noisy = network.with_parameters(k=rf.GammaDiffusion(a=4, b=2.5, relaxation_rate=0.1))
    >>> noisy.species
    ('X',)
    """

    reactions: tuple[tuple[str, Value], ...]
    species: tuple[str, ...]
    initial: Mapping[str, float]
    parameters: Mapping[str, Value]
    buffered: tuple[str, ...]
    events: tuple[Event, ...]
    notes: Mapping[str, str]
    _structure: Structure

    def __init__(
        self,
        reactions: Iterable[tuple[str, Value]],
        initial: Mapping[str, float | str] | None = None,
        parameters: Mapping[str, Value] | None = None,
        buffered: Iterable[str] = (),
        events: Iterable[Event] = (),
        *,
        notes: Mapping[str, str] | None = None,
    ) -> None:
        self._adopt(Structure(reactions, initial, parameters, buffered, events, notes))
        for doubt in doubts.about(self._structure):
            warnings.warn(doubt, stacklevel=2)

    def with_parameters(self, /, **values: Value) -> Network:
        """Return a copy in which some parameters have new values or models.

        Parameters
        ----------
        **values : float, str or model of c
            The new value of each named parameter, in its own unit. A buffered input may be named too, and becomes a
            parameter.

        Returns
        -------
        Network
            The copy.
        """
        arguments = self._structure.arguments()
        arguments["parameters"] = self._updated_parameters(values)
        moved = self._structure.inputs & values.keys()
        if moved:
            arguments["reactions"] = [(without_species(text, moved), rate) for text, rate in self.reactions]
            arguments["initial"] = {name: x for name, x in arguments["initial"].items() if name not in moved}
            arguments["buffered"] = [name for name in self.buffered if name not in moved]
        network = rebuild(Network, arguments)
        if any(isinstance(value, str) for value in values.values()):  # A new formula may raise new doubts.
            for doubt in sorted(set(doubts.about(structure_of(network))) - set(doubts.about(self._structure))):
                warnings.warn(doubt, stacklevel=2)
        return network

    def with_initial(self, /, **counts: float | str) -> Network:
        """Return a copy in which some species start from other counts.

        Parameters
        ----------
        **counts : int or str
            The starting number of molecules of each named species, buffered or not, or a formula for it.

        Returns
        -------
        Network
            The copy.
        """
        for name in counts:
            if name in self.parameters:
                raise ValueError(f"unknown species {name!r}. It is a parameter: use with_parameters.")
            if name not in self.initial:
                raise ValueError(f"unknown species {name!r}. {checks.choices(name, self.species)}")
        arguments = self._structure.arguments()
        arguments["initial"] |= counts
        return rebuild(Network, arguments)

    def with_guards(self) -> Network:
        """Return a copy in which a propensity is zero where it is negative or NaN, or its reaction lacks a molecule.

        That changes the model only in states in which it would otherwise stop with a `SimulationError`.

        Returns
        -------
        Network
            The copy.
        """
        arguments = self._structure.arguments()
        arguments["reactions"] = guards.guarded_reactions(self._structure)
        return rebuild(Network, arguments)

    def __str__(self) -> str:
        return tabulation.as_text(description.tables(self._structure))

    def _repr_html_(self) -> str:
        return tabulation.as_html(description.tables(self._structure))

    def _adopt(self, structure: Structure) -> None:
        self._set(
            reactions=structure.reactions,
            species=structure.species,
            initial=structure.initial,
            parameters=structure.parameters,
            buffered=structure.buffered,
            events=structure.events,
            notes=structure.notes,
            _structure=structure,
        )

    @classmethod
    def _build(cls, arguments: Arguments) -> Self:
        """Make a copy, which does not repeat the constructor's warning."""
        if cls is not Network:
            return cls(**arguments)
        network = cls.__new__(cls)
        network._adopt(Structure(**arguments))  # noqa: SLF001 - This is the same class.
        return network

    def _arguments(self) -> Arguments:
        return self._structure.arguments()

    def _updated_parameters(self, values: Mapping[str, Value]) -> dict[str, Value]:
        for name in values:
            if name in self.parameters or name in self._structure.inputs:
                continue
            if name in self.initial:
                raise ValueError(f"unknown parameter {name!r}. It is a species: use with_initial.")
            raise ValueError(f"unknown parameter {name!r}. {checks.choices(name, self.parameters)}")
        return {**self.parameters, **values}


def structure_of(network: Network) -> Structure:
    """Return what the rest of the package needs to know of a network, and users do not."""
    return network._structure  # noqa: SLF001
