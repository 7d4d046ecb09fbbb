"""Give algebraically equal rate laws one spelling, wherever the spelling would change how they are read.

The reader knows a free amount by its look: a difference with a bare species or 1 as a term, as in kon·(N − G). Written
as kon·N − kon·G, the same law would pass for a gain less a loss. So:

1. Multiply the law out into monomials. Like terms are never added up, since they may stand for separate processes.
2. Gather the terms that share a rate constant, and take their common factor out.
3. Use that form if it shows a free amount that the file's form hides, or if the file's amount is none, as in
   k·(v/k − X). Otherwise keep the file's form.
"""

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

from rfssa_core._model import expressions
from rfssa_core._model.algebra import add_up, call, quotient
from rfssa_core._model.expressions import Call, Name, Node

from .free_amounts import differences, looks_like_an_amount

_MOST_MONOMIALS = 24  # A law that multiplies out to more is left as it is.
_HIGHEST_POWER = 4

Powers = dict[Node, int]


class _Monomial(NamedTuple):
    """A number times some powers of names, and of subtrees that cannot be multiplied out."""

    number: float
    powers: Powers

    def times(self, other: "_Monomial") -> "_Monomial":
        powers = {base: self.powers.get(base, 0) + other.powers.get(base, 0) for base in self.powers | other.powers}
        return _Monomial(self.number * other.number, {base: power for base, power in powers.items() if power})

    def inverse(self) -> "_Monomial":
        return _Monomial(1 / self.number, {base: -power for base, power in self.powers.items()})

    def size(self) -> Node:
        """Return it as a tree, without its sign."""
        above: list[Node] = [] if math.isclose(abs(self.number), 1) else [abs(self.number)]
        below: list[Node] = []
        for base, power in self.powers.items():
            (above if power > 0 else below).extend([base] * abs(power))
        return quotient(above, below)


class _TooLongError(Exception):
    pass


@dataclass
class Speller:
    """Respells the laws of a model that has these species and compartments. ``at_start`` evaluates a tree."""

    species: Collection[str]
    compartments: Collection[str]
    at_start: Callable[[Node], float]

    def respelt(self, law: Node) -> Node:
        try:
            terms = _multiplied_out(law)
        except _TooLongError:
            return law
        has_both_signs = len({term.number > 0 for term in terms}) == 2
        if not has_both_signs or not all(math.isfinite(term.number) and term.number for term in terms):
            return law
        gathered = self._gathered(terms)
        written = self._amounts(law)
        found = self._amounts(gathered)
        if len(self._usable(found)) > len(self._usable(written)):
            return gathered
        # Multiplying out (N − G)·(M − H) loses its amounts too, but leaves no linear function.
        is_sham = written and not found and self._is_linear(_without(terms, _common_factor(terms)))
        return gathered if is_sham else law

    def _amounts(self, law: Node) -> list[Node]:
        return [each for each in set(differences(law)) if looks_like_an_amount(each, self.species)]

    def _usable(self, amounts: list[Node]) -> list[Node]:
        """Keep those that can be free amounts: they are linear, and do not start below zero."""
        usable = []
        for amount in amounts:
            with contextlib.suppress(_TooLongError):
                if self._is_linear(_multiplied_out(amount)) and self.at_start(amount) >= 0:
                    usable.append(amount)
        return usable

    def _is_constant(self, base: Node) -> bool:
        return not any(name in self.species for name in expressions.names(base))

    def _constants(self, term: _Monomial) -> Powers:
        return {base: power for base, power in term.powers.items() if self._is_constant(base)}

    def _rate_constants(self, term: _Monomial) -> set[Node]:
        found = {base for base, power in self._constants(term).items() if power > 0}
        return {base for base in found if not (isinstance(base, Name) and base.name in self.compartments)}

    def _is_linear(self, terms: list[_Monomial]) -> bool:
        for term in terms:
            varying = [(base, power) for base, power in term.powers.items() if not self._is_constant(base)]
            if len(varying) > 1 or any(power != 1 or not isinstance(base, Name) for base, power in varying):
                return False
        return True

    def _gathered(self, terms: list[_Monomial]) -> Node:
        in_all = set.intersection(*map(self._rate_constants, terms))
        groups: list[tuple[set[Node], list[_Monomial]]] = []
        for term in terms:
            constants = self._rate_constants(term) - in_all
            members = [term]
            for group in [group for group in groups if group[0] & constants]:
                groups.remove(group)
                constants |= group[0]
                members = group[1] + members
            groups.append((constants, members))
        if all(len(members) == 1 for _, members in groups):
            return self._factored(terms)
        return add_up(*(self._factored(members) for _, members in groups))

    def _factored(self, terms: list[_Monomial]) -> Node:
        """Write the terms as a factor times an amount, if they are one, and otherwise as a plain sum."""
        factor = _common_factor(terms)
        core = _without(terms, factor)
        bare = self._bare_term(core, has_rate_constant=bool(self._rate_constants(factor)))
        if bare is None:
            return _sum(terms, disguised=True)
        factor = factor._replace(number=abs(bare.number))
        return call("multiply", factor.size(), _sum(_without(terms, factor), disguised=False))

    def _bare_term(self, core: list[_Monomial], has_rate_constant: bool) -> _Monomial | None:
        """Return the term that is a bare species or 1 once its number is taken out, if the core is an amount."""
        has_both_signs = len({term.number > 0 for term in core}) == 2
        if not has_both_signs or not self._is_linear(core):
            return None
        # A species comes first, so that the amount is counted in molecules.
        plain = sorted((term for term in core if not self._constants(term)), key=lambda term: not term.powers)
        if not plain or has_rate_constant:
            return plain[0] if plain else None
        # With no rate constant in front, N − X is an amount, but v − 2·X, 2 − k·X and 2·Y − 3·X are a gain less a loss.
        if len(plain) == len(core) and not plain[-1].powers:
            return plain[0]
        for term in core:
            if list(term.powers.values()) != [1] or not math.isclose(abs(term.number), abs(plain[0].number)):
                return None
        return plain[0]


def _multiplied_out(node: Node) -> list[_Monomial]:
    match node:
        case float():
            return [_Monomial(node, {})]
        case Call("add", (x, y)):
            return _limited(_multiplied_out(x) + _multiplied_out(y))
        case Call("subtract", (x, y)):
            return _limited(_multiplied_out(x) + _multiplied_out(call("negative", y)))
        case Call("negative", (x,)):
            return [term._replace(number=-term.number) for term in _multiplied_out(x)]
        case Call("multiply", (x, y)):
            right = _multiplied_out(y)
            return _limited([one.times(other) for one in _multiplied_out(x) for other in right])
        case Call("divide", (x, y)):
            below = _multiplied_out(y)
            divisor = below[0] if len(below) == 1 and below[0].number else _Monomial(1.0, {y: 1})
            return [term.times(divisor.inverse()) for term in _multiplied_out(x)]
        case Call("power", (Name() as base, float(power))) if power in range(1, _HIGHEST_POWER + 1):
            return [_Monomial(1.0, {base: int(power)})]
    return [_Monomial(1.0, {node: 1})]


def _limited(terms: list[_Monomial]) -> list[_Monomial]:
    if len(terms) > _MOST_MONOMIALS:
        raise _TooLongError
    return terms


def _common_factor(terms: list[_Monomial]) -> _Monomial:
    bases = dict.fromkeys(base for term in terms for base in term.powers)
    least = {base: min(term.powers.get(base, 0) for term in terms) for base in bases}
    return _Monomial(1.0, {base: power for base, power in least.items() if power})


def _without(terms: list[_Monomial], factor: _Monomial) -> list[_Monomial]:
    return [term.times(factor.inverse()) for term in terms]


def _sum(terms: list[_Monomial], disguised: bool) -> Node:
    """Add up the terms. If they are ``disguised``, none is left bare, so that the sum does not look like an amount."""
    gains = []
    losses = []
    for term in terms:
        size = term.size()
        if disguised and not isinstance(size, Call):
            size = call("multiply", 1.0, size)
        if term.number > 0:
            gains.append(size)
        else:
            losses.append(size)
    if not losses:
        return add_up(*gains)
    total = add_up(*gains) if gains else call("negative", losses.pop(0))
    for loss in losses:
        total = call("subtract", total, loss)
    return total
