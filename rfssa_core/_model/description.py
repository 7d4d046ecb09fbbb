"""A network as tables, for printing."""

from rfssa_core._base.tabulation import Table, brief

from .arguments import Value
from .events import Assigned, Trigger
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
        others = [other for group in structure.joint_rates if name in group for other in group if other != name]
        company = f"; it switches with {', '.join(others)}" if others else ""
        if isinstance(model, PerMolecule):
            owners.append((name, f"per molecule: each of {', '.join(model.species)} has its own{company}"))
        elif not isinstance(model, Assigned | TimeVarying):
            owners.append((name, f"shared by all molecules{company}"))

    events = [("event", "effect")]
    events += [(trigger.label, _effect(trigger, structure)) for trigger in structure.triggers]
    return [reactions, notes, species, parameters, owners, events]


def _propensity(structure: Structure, channel: Channel, rate: Value) -> str:
    if isinstance(rate, str) and rate not in structure.parameters:
        return rate
    combinations = [name if n == 1 else f"C({name}, {n})" for name, n in channel.equation.reactants.items()]
    return " * ".join([brief(rate), *combinations])


def _effect(trigger: Trigger, structure: Structure) -> str:
    event = trigger.event
    if not isinstance(event.when, str):
        moment = f"at t = {event.when:g}"
    else:
        moment = f"at t = {event.when}" if structure.takes_as_time(trigger) else f"when {event.when}"
    if trigger.every:
        moment += f" and then every {event.every if isinstance(event.every, str) else f'{event.every:g}'}"
    assignments = [f"{name} = {value}".removesuffix(".0") for name, value in event.assign.items()]
    return f"{moment}: {', '.join(assignments)}"
