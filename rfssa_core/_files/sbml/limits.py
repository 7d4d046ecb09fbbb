"""Refuse text that would crash or stall the parsers of SBML and Antimony, which are not ours, before they see it."""

import contextlib
import graphlib
import math
import re
from xml.parsers import expat

_DEEPEST = 1000  # This limits elements or brackets. A sum of n terms may be written n deep.
_LONGEST_SUM = 5000
_MOST_SUBMODELS = 10_000
_MOST_FORMULA_PARTS = 200_000

_COMMENT = re.compile(r"(?s)/\*.*?(?:\*/|\Z)|```.*?```|(//|#)[^\n]*|\\\n")
# This matches "name = formula", "name := formula", and "name: A -> B; formula".
_DEFINITION = re.compile(r"\b(\w+)\s*(?::?=(?![>=])|:[^;\n]*>[^;\n]*;)([^;\n]*)")


def check_xml(text: str) -> None:
    # This counts the children of each open element. Only those of an operation count, so the others start at −inf.
    children = [-math.inf]

    def start_element(name: str, _: object) -> None:
        children[-1] += 1
        is_operation = name.rpartition(":")[2] in ("apply", "piecewise")
        children.append(0 if is_operation else -math.inf)
        if len(children) > _DEEPEST or children[-2] > _LONGEST_SUM:
            raise ValueError(
                f"line {parser.CurrentLineNumber}: it nests over {_DEEPEST:,} deep, or one operation has more than "
                f"{_LONGEST_SUM:,} terms"
            )

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, which SBML does not use and which could load other files")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start_element
    parser.EndElementHandler = lambda _: children.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ValueError(f"line {error.lineno}: it is not well-formed XML: {expat.ErrorString(error.code)}") from None


def check_antimony(text: str) -> None:
    code = _COMMENT.sub(" ", text)
    if re.search(r"\bimport\b\s*[\"“]", code):
        raise ValueError("'import' is not supported; put the imported model in the same file")
    without_strings = re.sub(r'"[^"\n]*"', "", code)
    for statement in re.split(r"[;\n]", without_strings):
        operations = len(re.findall(r"[-+*/^!<>&|%,]", statement))
        if _depth(statement) > _DEEPEST or operations > _LONGEST_SUM:
            raise ValueError(f"a statement nests over {_DEEPEST:,} deep, or has more than {_LONGEST_SUM:,} operations")

    submodels = {}
    for body in re.split(r"\b(?:model|module)\b[\s*]*", code)[1:]:
        name, *called = re.findall(r"^\w*|\b\w+(?=\s*\()", body)
        submodels[name] = called
    _require_modest(submodels, _MOST_SUBMODELS)
    formulas = {name: re.findall(r"\w+", formula) for name, formula in _DEFINITION.findall(code)}
    _require_modest(formulas, _MOST_FORMULA_PARTS)


def _depth(statement: str) -> int:
    depth = 0
    deepest = 0
    for bracket in re.findall(r"[()]", statement):
        depth += 1 if bracket == "(" else -1
        deepest = max(deepest, depth)
    return deepest


def _require_modest(uses: dict[str, list[str]], most: int) -> None:
    """Limit the size of each name when it is written out, since Antimony follows every use of it anew."""
    dependencies = {name: set(used) - {name} for name, used in uses.items()}
    sizes: dict[str, int] = {}
    with contextlib.suppress(graphlib.CycleError):  # Antimony reports a cycle itself.
        for name in graphlib.TopologicalSorter(dependencies).static_order():
            sizes[name] = 1 + sum(sizes.get(each, 0) for each in uses.get(name, ()))
            if sizes[name] > most:
                raise ValueError(f"written out in full, {name!r} has more than {most:,} parts")
