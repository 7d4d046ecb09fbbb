"""Decide whether a law is one reaction's rate, or the net rate of two directions.

Simulating only a net rate would keep the mean and lose the noise: at equilibrium nothing would happen. Splitting a law
that is not one invents a reaction.
"""

from dataclasses import dataclass, replace

import numpy as np

from rfssa_core._model import algebra, expressions
from rfssa_core._model.algebra import add_up, call, product
from rfssa_core._model.expressions import Call, Name, Node

from .pools import Pools, Step, differences, looks_like_a_pool
from .samples import Samples

Pair = tuple[Node | None, Node | None]  # forward and backward


@dataclass
class Reading:
    forward: Node | None
    backward: Node | None = None
    ambiguous: bool = False  # whether the other reading is a valid process too
    by_sign: bool = False


def read(step: Step, told: bool | None, pools: Pools, samples: Samples) -> Reading:
    """``told`` is the user's word on whether the law is a net rate."""
    step = replace(step, reversible=True) if told else step
    as_written, pooled = pools.marked(step, only_inexact=True), pools.marked(step)
    if told is False:
        return Reading(as_written)
    if told is None and not step.reversible:
        return _marked_irreversible(step, as_written, pooled, samples)
    if not samples.can_be_negative(pooled):
        forward, backward = _split(step, step.law, samples, every_difference=True)
        if told and backward is not None:
            return Reading(forward, backward)
        return Reading(as_written, ambiguous=backward is not None)
    try:
        forward, backward = _checked(step, _parts(pooled, step, samples, False), samples)
    except ValueError as error:
        if told:
            return Reading(*_by_sign(pooled), by_sign=True)
        if samples.can_be_negative(_held_at_zero(pooled, step)):  # the sign is another factor's
            return Reading(as_written)
        raise ValueError(
            f"reaction {step.name!r} is reversible, but its law cannot be split into two directions: {error}. Pass "
            f"split={{{step.name!r}: True}} to run it forward where the law is positive and backward where it is "
            f"negative, with the least noise; or split={{{step.name!r}: False}} to run it forward only."
        ) from None
    if backward is None:
        return Reading(as_written)
    doubtful = any(
        looks_like_a_pool(x, samples.symbols.species) and (x in pools.forms or not step.reactants)
        for x in differences(step.law)
    )
    from_nothing = forward is not None and not expressions.names(forward) & step.reactants.keys()
    return Reading(forward, backward, ambiguous=told is None and (doubtful or from_nothing))


def _marked_irreversible(step: Step, as_written: Node, pooled: Node, samples: Samples) -> Reading:
    """Many files mark a net law irreversible, since rate equations ignore the mark.

    It is split if it can go negative, and starts so, turns products back into reactants, or is a difference of rates.
    """
    two_way = min(step.changes.values(), default=0) < 0 < max(step.changes.values(), default=0)
    can_go_back = samples.can_be_negative(pooled)
    if can_go_back and (two_way or samples.at_start(pooled) < 0 or _is_gain_less_loss(pooled, samples)):
        forward, backward = _split(step, pooled, samples, every_difference=False)
        if backward is not None:
            return Reading(forward, backward, ambiguous=True)
    # Only its pools' limits may keep a difference of rates from going negative.
    net = _is_gain_less_loss(step.law, samples) and _split(step, step.law, samples, False)[1] is not None
    return Reading(as_written, ambiguous=net)


def _is_gain_less_loss(law: Node, samples: Samples) -> bool:
    """Whether it is like k·Y − g·X, but for constant factors. In r·X·(1 − X/K), the difference only slows a rate."""
    above, _ = algebra.factors(law)
    varying = [x for x in above if expressions.names(x) & samples.scale.keys()]
    is_sum = len(varying) == 1 and len(algebra.terms(varying[0])) > 1
    return is_sum and not looks_like_a_pool(varying[0], samples.symbols.species)


def _by_sign(law: Node) -> Pair:
    return call("positive_part", law), call("positive_part", call("negative", law))


def _takes_part(node: Node, step: Step) -> bool:
    return bool(expressions.names(node) & (step.reactants.keys() | step.products.keys()))


def _held_at_zero(law: Node, step: Step) -> Node:
    """The law, with whatever depends on the reaction's own species kept from going negative."""
    above, below = algebra.factors(law)
    return algebra.quotient(
        *([call("absolute", x) if _takes_part(x, step) else x for x in xs] for xs in (above, below))
    )


def _split(step: Step, law: Node, samples: Samples, every_difference: bool) -> Pair:
    try:
        return _checked(step, _parts(law, step, samples, every_difference), samples)
    except ValueError:
        return law, None


def _plus(*terms: Node | None) -> Node | None:
    present = [term for term in terms if term is not None]
    return add_up(*present) if present else None


def _times(x: Node | None, y: Node | None) -> Node | None:
    return None if x is None or y is None else y if x == 1 else x if y == 1 else product(x, y)


def _parts(law: Node, step: Step, samples: Samples, every_difference: bool) -> Pair:
    """Multiply out the law's differences, or only those that can be negative, and gather the terms by sign."""

    def parts(node: Node) -> Pair:
        if isinstance(node, Call) and node.operation == "negative":
            return parts(node.arguments[0])[::-1]
        negative = samples.can_be_negative(node)
        if not isinstance(node, Call) or not _takes_part(node, step):
            return (None, call("negative", node)) if negative and not samples.can_be_positive(node) else (node, None)
        operation, arguments = node.operation, node.arguments
        if not negative and not (every_difference and operation in ("add", "subtract", "multiply", "divide", "where")):
            return node, None
        if operation in ("add", "subtract", "multiply"):
            (a, b), (c, d) = map(parts, arguments)
            if operation == "multiply":
                return _plus(_times(a, c), _times(b, d)), _plus(_times(a, d), _times(b, c))
            return (_plus(a, c), _plus(b, d)) if operation == "add" else (_plus(a, d), _plus(b, c))
        if operation == "where":
            yes, no = map(parts, arguments[1:])
            ahead, back = (
                None if x is None and y is None else call("where", arguments[0], x or 0.0, y or 0.0)
                for x, y in zip(yes, no, strict=True)
            )
            return ahead, back
        if operation == "divide":  # what is below the line keeps its sign, or the rate equations would pass a pole
            sign = -1 if samples.symbols.evaluate(arguments[1]) < 0 else 1
            below = arguments[1] if sign > 0 else call("negative", arguments[1])
            ahead, back = (None if x is None else call("divide", x, below) for x in parts(arguments[0])[::sign])
            return ahead, back
        raise ValueError(f"the sign of {expressions.unparse(node)[:200]} is not fixed")

    ahead, back = (None if x is None else algebra.cancelled(x, set(samples.symbols.species)) for x in parts(law))
    return ahead, back


def rests(law: Node, species: str, count: float, samples: Samples) -> bool:
    """Whether the law is zero or undefined, whatever else, at this count of the species."""
    return not np.nan_to_num(samples.where({species: count})(law)).any()


def _checked(step: Step, pair: Pair, samples: Samples) -> Pair:
    forward, backward = pair
    if backward is None:
        return pair
    for part, sign, way in ((forward, -1, "forward"), (backward, 1, "backward")):
        for species in (name for name, change in step.changes.items() if sign * change > 0):
            if part is not None and not rests(part, species, 0, samples):
                text = expressions.unparse(part)[:200]
                raise ValueError(f"its {way} part, {text}, does not stop when {species} runs out")
    if not any(change > 0 for change in step.changes.values()):
        for species in (name for name in step.changes if rests(backward, name, 0, samples)):
            raise ValueError(f"its negative part, {expressions.unparse(backward)[:200]}, needs the reactant {species}")
    return pair


def undefined_without(law: Node, needs: dict[str, int], samples: Samples) -> list[str]:
    """The species at whose absence the law is 0/0 or 0·∞, but tends to zero or cannot fire: X·log(K/X), say."""
    found = []
    if not np.isfinite(samples(law)).all():
        for name in sorted(expressions.names(law) & samples.scale.keys()):
            empty, nearly, one = (samples.where({name: x})(law) for x in (0, 1e-30, 1))
            fades = name in needs or not (np.abs(nearly) > 1e-3 * np.abs(one)).any()
            if fades and np.isnan(empty[np.isfinite(one)]).any() and not np.nan_to_num(empty).any():
                found.append(name)
    return found


def infinite_without(law: Node, name: str, samples: Samples) -> bool:
    """Whether the law divides by this count."""
    empty, one = (samples.where({name: x})(law) for x in (0, 1))
    return bool(np.isinf(empty[np.isfinite(one)]).any())


def only_with(law: Node, name: str, least: float) -> Node:
    """The law, or zero if the species has less than this value."""
    return call("where", call("less", least, Name(name)), law, 0.0)
