"""Decide whether a rate law is one reaction's rate, or the net rate of two directions.

Simulating only a net rate would keep the mean and lose the noise: at equilibrium nothing would happen. Splitting a law
that is not a net rate invents a reaction.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rfssa_core._model import algebra, expressions, syntax
from rfssa_core._model.algebra import add_up, call, product
from rfssa_core._model.expressions import Call, Node

from .free_amounts import FreeAmounts, Reaction, looks_like_an_amount
from .samples import Samples

_TRACE = 1e-30  # This is a count that is as good as none.
_ROUNDING = 1e-9  # A rise by less than this share is only rounding.
_QUOTED = 200  # An error quotes this many characters of a law.


@dataclass
class Reading:
    """The rate law of each direction. An absent direction has None."""

    forward: Node | None
    backward: Node | None = None
    ambiguous: bool = False  # This says whether the other reading is a valid process too.
    by_sign: bool = False
    rests: bool = False  # If so, the law is held at zero where it would be negative.


class _Parts(NamedTuple):
    """A tree written as ``positive`` − ``negative``. An absent part is None."""

    positive: Node | None
    negative: Node | None

    def negated(self) -> "_Parts":
        return _Parts(self.negative, self.positive)


def read(reaction: Reaction, is_net: bool | None, free_amounts: FreeAmounts, samples: Samples) -> Reading:
    """Read one rate law. ``is_net`` is the user's word on it, if there is one."""
    if is_net:
        reaction = replace(reaction, reversible=True)
    as_written = free_amounts.clipped_law(reaction, only_inexact=True)
    clipped = free_amounts.clipped_law(reaction)
    if is_net is False:
        return Reading(as_written)
    if reaction.reversible:
        reading = _read_reversible(reaction, bool(is_net), free_amounts, samples)
    else:
        reading = _read_irreversible(reaction, as_written, clipped, samples)
    is_growth = min(reaction.changes.values(), default=0) > 0
    if not is_net and (reading.backward is not None or is_growth) and _only_slows(reaction, clipped, samples):
        return Reading(_held_at_zero(as_written, samples), rests=True)
    return reading


def _read_reversible(reaction: Reaction, is_net: bool, free_amounts: FreeAmounts, samples: Samples) -> Reading:
    as_written = free_amounts.clipped_law(reaction, only_inexact=True)
    clipped = free_amounts.clipped_law(reaction)
    if not samples.can_be_negative(clipped):
        forward, backward = _try_split(reaction, reaction.law, samples, every_difference=True)
        if is_net and backward is not None:
            return Reading(forward, backward)
        return Reading(as_written, ambiguous=backward is not None)

    try:
        forward, backward = _split(reaction, clipped, samples, every_difference=False)
    except ValueError as error:
        if is_net:
            backward = call("positive_part", call("negative", clipped))
            return Reading(call("positive_part", clipped), backward, by_sign=True)
        if samples.can_be_negative(_with_own_factors_positive(clipped, reaction)):  # The sign is another factor's.
            return Reading(as_written)
        name = reaction.name
        raise ValueError(
            f"reaction {name!r} is reversible, but its rate law cannot be split into two directions: {error}. Pass "
            f"split={{{name!r}: True}} to run it forward where the rate law is positive and backward where it is "
            f"negative, with the least noise; or split={{{name!r}: False}} to run it forward only."
        ) from None
    if backward is None:
        return Reading(as_written)
    is_plain = is_net or _is_plainly_reverse(reaction, forward, backward, samples)
    return Reading(forward, backward, ambiguous=not is_plain)


def _only_slows(reaction: Reaction, law: Node, samples: Samples) -> bool:
    """Return whether a law that can go negative is like k·S·(N − G): a rate that falls as something fills.

    A reverse reaction would go on when the reactants have run out. This test reads only the law's values, so it does
    not depend on how the law is spelt.
    """
    if not reaction.reactants or not samples.can_be_negative(law) or samples.at_start(law) < 0:
        return False
    for name in reaction.reactants:
        # A trace stands for none, since a rate law such as A·(1 − B/A) is undefined at zero.
        with_a_trace = samples.with_counts({name: _TRACE}).evaluate(law)
        with_less = samples.with_counts({name: _TRACE**2}).evaluate(law)
        if np.any((with_less < 0) & (with_less < with_a_trace / 2)):
            return False
    return True


def _held_at_zero(law: Node, samples: Samples) -> Node:
    def is_fixed(node: Node) -> bool:
        return all(map(samples.symbols.is_fixed, expressions.names(node))) and not expressions.reads_time(node)

    return algebra.clipped(law, lambda node: not samples.can_be_negative(node), is_fixed)


def _is_plainly_reverse(reaction: Reaction, forward: Node | None, backward: Node, samples: Samples) -> bool:
    """Return whether the parts are like kf·A and kr·B: each needs its own side, and goes on without the other."""
    if forward is None or not expressions.names(forward) & reaction.reactants.keys():
        return False
    sides = (forward, reaction.reactants, reaction.products), (backward, reaction.products, reaction.reactants)
    for part, own, other in sides:
        if not all(samples.vanishes_at(part, name, 0) for name in own):
            return False
        if any(samples.vanishes_at(part, name, 0) for name in other.keys() - own.keys()):
            return False
    # A part that grows with a reactant holds more than the reverse reaction, as that of kf·A·(N − B) − kr·B does.
    for name in (reaction.reactants.keys() - reaction.products.keys()) & samples.scale.keys():
        with_more = samples.with_counts({name: 2 * samples.counts(name) + 1}).evaluate(backward)
        if np.any(with_more > (1 + _ROUNDING) * samples.evaluate(backward)):
            return False
    return True


def _read_irreversible(reaction: Reaction, as_written: Node, clipped: Node, samples: Samples) -> Reading:
    """Read a law that is marked irreversible. Many files mark a net rate so, since rate equations ignore the mark.

    It is split if it can go negative, and starts so, turns products back into reactants, or is a difference of rates.
    """
    changes = reaction.changes.values()
    converts = min(changes, default=0) < 0 < max(changes, default=0)
    if samples.can_be_negative(clipped) and (
        converts or samples.at_start(clipped) < 0 or _is_gain_less_loss(clipped, samples, or_exchange=True)
    ):
        forward, backward = _try_split(reaction, clipped, samples, every_difference=False)
        if backward is not None:
            return Reading(forward, backward, ambiguous=True)
    if not _is_gain_less_loss(reaction.law, samples):
        return Reading(as_written)
    # Only the limits of its free amounts may be keeping this difference of rates from going negative.
    parts = _try_split(reaction, reaction.law, samples, every_difference=False)
    return Reading(as_written, ambiguous=parts.negative is not None)


def _is_gain_less_loss(law: Node, samples: Samples, or_exchange: bool = False) -> bool:
    """Return whether it is like k·Y − g·X, but for constant factors. In r·X·(1 − X/K), the difference only slows.

    An exchange is like k·(Y − X), in which every term reads a species.
    """
    numerators, _ = algebra.factors(law)
    varying = [factor for factor in numerators if expressions.names(factor) & samples.scale.keys()]
    if len(varying) != 1 or len(algebra.terms(varying[0])) == 1:
        return False
    is_exchange = all(expressions.names(term) & samples.scale.keys() for _, term in algebra.terms(varying[0]))
    return (or_exchange and is_exchange) or not looks_like_an_amount(varying[0], samples.symbols.species)


def _reads_own_species(node: Node, reaction: Reaction) -> bool:
    return bool(expressions.names(node) & (reaction.reactants.keys() | reaction.products.keys()))


def _with_own_factors_positive(law: Node, reaction: Reaction) -> Node:
    def positive_if_own(factors: list[Node]) -> list[Node]:
        return [call("absolute", factor) if _reads_own_species(factor, reaction) else factor for factor in factors]

    numerators, denominators = algebra.factors(law)
    return algebra.quotient(positive_if_own(numerators), positive_if_own(denominators))


def _try_split(reaction: Reaction, law: Node, samples: Samples, every_difference: bool) -> _Parts:
    try:
        return _split(reaction, law, samples, every_difference)
    except ValueError:
        return _Parts(law, None)


def _split(reaction: Reaction, law: Node, samples: Samples, every_difference: bool) -> _Parts:
    """Return the two directions, or say why they would not be valid reactions."""
    species = set(samples.symbols.species)
    parts = _Splitter(reaction, samples, every_difference).parts(law)
    forward, backward = (None if part is None else algebra.cancelled(part, species) for part in parts)
    if backward is None:
        return _Parts(forward, None)
    reactants = [name for name, change in reaction.changes.items() if change < 0]
    products = [name for name, change in reaction.changes.items() if change > 0]
    for way, part, consumed in (("forward", forward, reactants), ("backward", backward, products)):
        for name in consumed:
            if part is not None and not samples.vanishes_at(part, name, 0):
                raise ValueError(
                    f"its {way} part, {syntax.unparse(part)[:_QUOTED]}, does not stop when {name} runs out"
                )
    if not products:
        for name in reactants:
            if samples.vanishes_at(backward, name, 0):
                raise ValueError(f"its negative part, {syntax.unparse(backward)[:_QUOTED]}, needs the reactant {name}")
    return _Parts(forward, backward)


@dataclass
class _Splitter:
    """Multiplies out a law's differences, or only those that can be negative, and gathers the terms by sign."""

    reaction: Reaction
    samples: Samples
    every_difference: bool

    def parts(self, node: Node) -> _Parts:
        if isinstance(node, Call) and node.operation == "negative":
            return self.parts(node.arguments[0]).negated()
        can_be_negative = self.samples.can_be_negative(node)
        if not isinstance(node, Call) or not _reads_own_species(node, self.reaction):
            if can_be_negative and not self.samples.can_be_positive(node):
                return _Parts(None, call("negative", node))
            return _Parts(node, None)
        can_be_opened = node.operation in ("add", "subtract", "multiply", "divide", "where")
        if not can_be_negative and not (self.every_difference and can_be_opened):
            return _Parts(node, None)
        match node:
            case Call("add", (x, y)):
                return _sum(self.parts(x), self.parts(y))
            case Call("subtract", (x, y)):
                return _sum(self.parts(x), self.parts(y).negated())
            case Call("multiply", (x, y)):
                return _product(self.parts(x), self.parts(y))
            case Call("where", (condition, x, y)):
                return _choice(condition, self.parts(x), self.parts(y))
            case Call("divide", (x, y)):
                return self._quotient(x, y)
        raise ValueError(f"the sign of {syntax.unparse(node)[:_QUOTED]} is not fixed")

    def _quotient(self, numerator: Node, denominator: Node) -> _Parts:
        """Split the numerator alone. The denominator keeps its sign, or the rate equations would pass a pole."""
        is_negative = self.samples.symbols.evaluate(denominator) < 0
        parts = self.parts(numerator)
        if is_negative:
            parts = parts.negated()
            denominator = call("negative", denominator)
        positive, negative = (None if part is None else call("divide", part, denominator) for part in parts)
        return _Parts(positive, negative)


def _sum(x: _Parts, y: _Parts) -> _Parts:
    return _Parts(_plus(x.positive, y.positive), _plus(x.negative, y.negative))


def _product(x: _Parts, y: _Parts) -> _Parts:
    positive = _plus(_times(x.positive, y.positive), _times(x.negative, y.negative))
    negative = _plus(_times(x.positive, y.negative), _times(x.negative, y.positive))
    return _Parts(positive, negative)


def _choice(condition: Node, x: _Parts, y: _Parts) -> _Parts:
    def either(if_true: Node | None, if_false: Node | None) -> Node | None:
        if if_true is None and if_false is None:
            return None
        return call("where", condition, if_true or 0.0, if_false or 0.0)

    return _Parts(either(x.positive, y.positive), either(x.negative, y.negative))


def _plus(*terms: Node | None) -> Node | None:
    present = [term for term in terms if term is not None]
    return add_up(*present) if present else None


def _times(x: Node | None, y: Node | None) -> Node | None:
    if x is None or y is None:
        return None
    if x == 1:
        return y
    return x if y == 1 else product(x, y)
