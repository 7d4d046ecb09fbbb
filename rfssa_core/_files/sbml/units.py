"""How many molecules one unit of a species' amount is."""

import math

from . import Element

AVOGADRO = 6.02214076e23

_MOLECULES = {"item": 1.0, "dimensionless": 1.0, "mole": AVOGADRO, "avogadro": AVOGADRO}

# The advised size leaves the smallest amount this many molecules, but lies between these powers of ten.
_ENOUGH_MOLECULES = 10
_ADVISED_POWERS = (3, 6)


def molecules_in(model: Element, unit: str) -> float | None:
    """Return None if level 3 leaves the unit open. In level 2 the default is the mole."""
    unit = unit or (model.getSubstanceUnits() if model.getLevel() > 2 else "substance")
    if not unit:
        return None
    definition = model.getUnitDefinition(unit)
    if definition is not None:
        molecules = _molecules_in_definition(definition)
    else:
        molecules = AVOGADRO if unit == "substance" else _MOLECULES.get(unit)
    if molecules is None:
        raise ValueError(f"the unit {unit!r} is not a number of molecules or of moles")
    return molecules


def _molecules_in_definition(definition: Element) -> float | None:
    import libsbml

    molecules = 1.0
    exponents = []
    for part in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(part.getKind())
        if kind not in _MOLECULES:
            return None
        if kind != "dimensionless":
            exponents.append(part.getExponentAsDouble())
    if exponents not in ([], [1], [1, 1]):  # The last is Avogadro's number times an item.
        return None
    for part in definition.getListOfUnits():
        base = part.getMultiplier() * 10.0 ** part.getScale() * _MOLECULES[libsbml.UnitKind_toString(part.getKind())]
        molecules *= base ** part.getExponentAsDouble()
    return molecules


def advice(amounts: list[float]) -> str:
    """Say how to give a size to a model with these starting amounts."""
    present = [amount for amount in amounts if amount > 0] or [1]
    wanted = math.log10(_ENOUGH_MOLECULES * max(present)) - math.log10(min(present))
    least, most = _ADVISED_POWERS
    count = 10 ** math.ceil(min(max(wanted, least), most))
    return (
        f"say how large the system is: pass largest_count={count} to scale its largest starting amount to that many "
        "molecules, or pass molecules_per_unit= (1 if the amounts are counts)"
    )
