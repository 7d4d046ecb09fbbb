"""Put lines of Python together."""

import math
from collections.abc import Iterable, Sequence
from textwrap import indent

Lines = str | Iterable[str]

_LONGEST_CHAIN = 64  # Python's compiler recurses on a chain of operators, so a longer one is bracketed by halves.


def fill(template: str, **parts: object) -> str:
    """Replace each {name}. A part that is alone on its line takes that line's indentation, or removes it if empty."""
    filled = []
    for line in template.splitlines():
        text = line.lstrip()
        margin = line.removesuffix(text)
        replaced = text.format_map(parts)
        if replaced:
            filled.append(indent(replaced, margin))
        elif not text:
            filled.append("")
    return "\n".join(filled)


def lines(*parts: Lines) -> str:
    """Put the parts one under another, leaving out the empty ones."""
    flat: list[str] = []
    for part in parts:
        if isinstance(part, str):
            flat.append(part)
        else:
            flat.extend(part)
    return "\n".join(text.strip("\n") for text in flat if text.strip())


def only_if(condition: object, *parts: Lines) -> str:
    """Return the parts if this network needs them, and otherwise nothing."""
    return lines(*parts) if condition else ""


def block(head: str, *body: Lines) -> str:
    """Indent a body under its head, such as an ``if``. If the body is empty, return nothing at all."""
    text = lines(*body)
    return f"{head}\n{indent(text, '    ')}" if text else ""


def joined(terms: Iterable[str], symbol: str = "+") -> str:
    """Join the terms with an operator. With no terms, the result is zero."""
    terms = list(terms)
    if len(terms) > _LONGEST_CHAIN:
        half = len(terms) // 2
        return f"({joined(terms[:half], symbol)}) {symbol} ({joined(terms[half:], symbol)})"
    return f" {symbol} ".join(terms) or "0.0"


def switch(test: str, cases: Sequence[str], first: int = 0) -> str:
    """Find a case by bisection. ``test.format(i)`` must hold for the cases up to number i, counted from ``first``."""
    if len(cases) <= 1:
        return lines(cases) or "pass"
    half = (len(cases) + 1) // 2
    return lines(
        block(f"if {test.format(first + half - 1)}:", switch(test, cases[:half], first)),
        block("else:", switch(test, cases[half:], first + half)),
    )


def running_sums(count: int, group: int | None = None) -> str:
    """Set ``sum0``, ``sum1``, … and ``total`` from ``a0``, ``a1``, ….

    The terms are added in groups, which the processor can work on side by side. By default there are about as many
    groups as there are terms in each, which makes the longest chain of additions shortest.
    """
    group = group or max(3, math.isqrt(count))
    parts = []
    for j in range(count):
        first = j - j % group
        if j == 0:
            parts.append("sum0 = a0")
        elif first == 0:
            parts.append(f"sum{j} = sum{j - 1} + a{j}")
        else:
            parts.append(f"part = a{j}" if j == first else f"part = part + a{j}")
            parts.append(f"sum{j} = sum{first - 1} + part")
    return lines(parts, f"total = sum{count - 1}")
