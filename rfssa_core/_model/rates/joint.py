"""Several rates that follow one conformation.

In a simulation, each of them replays the conformation's path for itself. The path is a function of one seed, which they
all read from the run's stream at the same position. So they switch at the same instants, and a loop need not know that
they belong together. It must only start them in a row, and let the last one move the stream on.
"""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from .base import Rate, adjustable_numbers
from .conformers import ConformerRate, Conformers, as_arrays
from .per_molecule import PerMolecule

Groups = list[list[str]]  # Each holds the names of a network's rates that follow one process.


def follower(rate: object) -> ConformerRate | None:
    """Return the named rate that this is, or that it gives to each molecule."""
    own = rate.model if isinstance(rate, PerMolecule) else rate
    return own if isinstance(own, ConformerRate) else None


def groups_among(rates: Mapping[str, Rate]) -> Groups:
    """Find the rates that follow one process. Molecules of different kinds each have their own."""
    found: dict[tuple[Conformers, frozenset[str]], list[str]] = {}
    for name, rate in rates.items():
        named = follower(rate)
        if named:
            species = frozenset(rate.species if isinstance(rate, PerMolecule) else ())
            found.setdefault((named.process, species), []).append(name)
    for (process, species), names in found.items():
        shared = found.get((process, frozenset()))
        if species and shared:
            raise ValueError(
                f"{names[0]!r} and {shared[0]!r} come from one Conformers, but only the first is per molecule, so they "
                "cannot follow one process. Take both from the PerMolecule, or make a second Conformers."
            )
    return list(found.values())


def in_a_row(rates: Mapping[str, Rate], groups: Groups) -> dict[str, Rate]:
    """Return the rates with each group moved up to its first member."""
    group_of = {name: group for group in groups for name in group}
    return {member: rates[member] for name in rates for member in group_of.get(name, [name])}


def parameter_names(rates: Mapping[str, Rate], groups: Groups) -> dict[str, dict[str, str]]:
    """Return, for each number of each rate in these groups, the name of the parameter that stands for it in a fit.

    The first member has the transitions. A named rate that is used twice has its values at the first use.
    """
    names: dict[str, dict[str, str]] = {}
    for group in groups:
        first_use: dict[str, str] = {}
        for member in group:
            named = follower(rates[member])
            assert named is not None
            user = first_use.setdefault(named.name, member)
            names[member] = {
                key: f"{user if key.startswith('rate') else group[0]}.{key}" for key in adjustable_numbers(named)
            }
    return names


def refitted(rates: Mapping[str, Rate], numbers: Mapping[str, dict[str, float]]) -> dict[str, Rate]:
    """Return all the ``rates`` of one group on a new process, given the fitted ``numbers`` of some of them."""
    named = {member: each for member, rate in rates.items() if (each := follower(rate))}
    process = next(iter(named.values())).process
    assert isinstance(process.rates, Mapping)
    columns: dict[str, ArrayLike] = dict(process.rates)
    for member, own in numbers.items():
        columns[named[member].name], transitions = as_arrays(own, len(process.transitions))
    fitted = Conformers(columns, transitions)
    return {member: fitted[each.name] for member, each in named.items()}
