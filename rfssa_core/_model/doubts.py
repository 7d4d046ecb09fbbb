"""Readings of a network that its author may not have meant. Each is used as written, and named in a warning."""

from . import expressions, timing
from .structure import Structure

_MOST_NAMED = 5  # A warning names this many reactions.


def about(structure: Structure) -> list[str]:
    """Return the text of a warning for each kind of doubt."""
    kinds = [
        (
            _ignored_reactants(structure),
            "An expression is the whole propensity: for mass action, multiply it by the reactants",
        ),
        (
            _counted_twice(structure),
            "A bare name is a mass-action constant: if the formula is the whole propensity, put its name in brackets",
        ),
        (_flags(structure), "For a time, write a condition such as 't >= T'; for a flag, write 'T != 0'"),
    ]
    return [f"{'; '.join(found[:_MOST_NAMED])}. {advice}" for found, advice in kinds if found]


def _ignored_reactants(structure: Structure) -> list[str]:
    """Name the reactants that an expression leaves out, as if it were a mass-action constant."""
    found = []
    for channel in structure.channels:
        if channel.constant is not None:
            continue
        for name in sorted(channel.equation.reactants.keys() - expressions.names(channel.propensity)):
            if name not in structure.buffered:
                found.append(f"the propensity of {channel.label!r} ignores its reactant {name}")
    return found


def _counted_twice(structure: Structure) -> list[str]:
    """Name the formulas that stand as a mass-action constant, though they read the reactants themselves."""
    found = []
    for channel, (_, rate) in zip(structure.channels, structure.reactions, strict=True):
        if isinstance(rate, str) and rate in structure.formulas:
            for name in sorted(channel.equation.reactants.keys() & expressions.names(structure.formulas[rate])):
                found.append(f"the rate {rate!r} of {channel.label!r} reads {name}, and is multiplied by {name} again")
    return found


def _flags(structure: Structure) -> list[str]:
    found = []
    for trigger in structure.triggers:
        names = expressions.names(trigger.when)
        if timing.is_bare_number(trigger.when) and names and not names & structure.initial.keys():
            found.append(
                f"events change {trigger.event.when!r}, so {trigger.label!r} takes it as a flag, and fires when it "
                "turns from zero to anything else"
            )
    return found
