"""Networks from SBML and Antimony. docs/sbml.md has the rules. libsbml is imported only when a file is read."""

from typing import Any

Element = Any  # This is any of libsbml's objects, which have no declared types.
