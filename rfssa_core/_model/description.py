"""A network as tables, for printing."""

from rfssa_core._base.tabulation import Table, brief

from .arguments import Value
from .events import Assigned, Event
from .rates.per_molecule import PerMolecule
from .rates.time_varying import TimeVarying
from .reactions import Channel
from .structure import Structure


def tables(structure: Structure) -> list[Table]:
    """Return a table for each part of the network. Those with only a heading are not printed."""
    reactions = [("reaction", "propensity")]
    notes = [("reaction", "note")]
    for channel, (_, rate) in zip(structure.channels, structure.reactions, strict=True):
        reactions.append((channel.label, _propensity(structure, channel, rate)))
        if channel.name in structure.notes:
            notes.append((channel.label, structure.notes[channel.name]))

    species = [("species", "initial count")]
    buffered = set(structure.buffered)
    for name, count in structure.initial.items():
        species.append((name, f"{brief(count)} (buffered)" if name in buffered else brief(count)))

    parameters = [("parameter", "value")]
    parameters += [(name, brief(value)) for name, value in structure.parameters.items()]

    owners = [("fluctuating rate", "belongs to")]
    for name, model in structure.rates.items():
        if isinstance(model, PerMolecule):
            owners.append((name, f"per molecule: each of {', '.join(model.species)} has its own"))
        elif not isinstance(model, Assigned | TimeVarying):
            owners.append((name, "shared by all molecules"))

    events = [("event", "effect")]
    events += [(trigger.label, _effect(trigger.event)) for trigger in structure.triggers]
    return [reactions, notes, species, parameters, owners, events]


def _propensity(structure: Structure, channel: Channel, rate: Value) -> str:
    if isinstance(rate, str) and rate not in structure.parameters:
        return rate
    combinations = [name if n == 1 else f"C({name}, {n})" for name, n in channel.equation.reactants.items()]
    return " * ".join([brief(rate), *combinations])


def _effect(event: Event) -> str:
    moment = f"when {event.when}" if isinstance(event.when, str) else f"at t = {event.when:g}"
    assignments = [f"{name} = {value}".removesuffix(".0") for name, value in event.assign.items()]
    return f"{moment}: {', '.join(assignments)}"
