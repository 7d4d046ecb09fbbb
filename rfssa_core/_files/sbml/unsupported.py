"""The parts of SBML that we cannot simulate, by name and id."""

from collections.abc import Iterator

from . import Element


def event_name(event: Element, index: int) -> str:
    return event.getId() or f"event_{index}"


def find(model: Element) -> Iterator[str]:
    """Yield a phrase for each such part of the model."""
    for i, rule in enumerate(model.getListOfRules()):
        if rule.isRate():
            yield f"the rate rule for {rule.getVariable()!r}"
        elif rule.isAlgebraic():
            yield f"the algebraic rule {rule.getIdAttribute() or i + 1!r}"
    for i, constraint in enumerate(model.getListOfConstraints()):
        yield f"the constraint {constraint.getIdAttribute() or i + 1!r}"
    for each in (model, *model.getListOfSpecies()):
        if each.isSetConversionFactor():
            yield f"the conversionFactor of {each.getId()!r}"
    yield from _in_events(model)
    yield from _in_reactions(model)


def _in_events(model: Element) -> Iterator[str]:
    for i, event in enumerate(model.getListOfEvents()):
        name = event_name(event, i)
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            yield f"the delay of event {name!r}"
        if event.isSetPriority():
            yield f"the priority of event {name!r}"
        for assignment in event.getListOfEventAssignments():
            if model.getCompartment(assignment.getVariable()) is not None:
                yield f"the change of compartment {assignment.getVariable()!r} by event {name!r}"


def _in_reactions(model: Element) -> Iterator[str]:
    changed = {rule.getVariable() for rule in model.getListOfRules()}
    changed |= {assignment.getSymbol() for assignment in model.getListOfInitialAssignments()}
    for event in model.getListOfEvents():
        changed |= {assignment.getVariable() for assignment in event.getListOfEventAssignments()}
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {reaction.getId()!r}"
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            what = f"stoichiometry of {reference.getSpecies()!r} in reaction {reaction.getId()!r}"
            stoichiometry = reference.getStoichiometry()
            if reference.isSetStoichiometryMath() or (reference.isSetId() and reference.getId() in changed):
                yield f"the variable {what}"
            elif not (stoichiometry >= 0 and stoichiometry.is_integer()):
                yield f"the {what}, which is {stoichiometry:g} and not a whole number"
