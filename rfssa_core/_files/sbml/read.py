"""The readers of SBML and Antimony: from a file to a parsed document, with no use of the network."""

import importlib
import os
import re
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.checks import ReadWarning
from rfssa_core._base.text import decode
from rfssa_core._model.network import Network

from . import limits
from .translate import Translation

_DRAWINGS = {"layout", "render"}  # packages that cannot change a model's meaning
_DRAWING = re.compile(r"(?s)<((?:\w+:)?listOf(?:Layouts|GlobalRenderInformation))\b(?:[^>]*/>|.*?</\1\s*>)")
_MOST_NAMED = 40  # in one warning
_antimony_lock = threading.Lock()  # its parser keeps global state


def read_sbml(
    path: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """The network in an SBML file of level 2 or 3. What cannot be simulated is refused by name.

    Amounts become molecule counts by the file's units. Either of two arguments overrides those. ``largest_count``
    scales the model so that the largest starting amount that reactions change is so many molecules.
    ``molecules_per_unit`` gives the scale itself: 1 reads the amounts as counts, and 602.214 as zeptomoles.

    ``split`` says whether a law is the net rate of two directions: True or False for all, or a dict by reaction. By
    default, a reversible reaction is split if its law can go negative in the model.
    """
    return _translate(_text(path), Path(path).name, molecules_per_unit, largest_count, split)


def read_antimony(
    source: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """The network in an Antimony file, or in Antimony text. Otherwise as ``read_sbml``."""
    given_as_text = isinstance(source, str) and bool(re.search(r"[\n;]|[-=]>", source)) and not os.path.isfile(source)
    text, name = (str(source), "the Antimony text") if given_as_text else (_text(source), Path(source).name)
    return _translate(_as_sbml(text, name), name, molecules_per_unit, largest_count, split)


def read_model(
    path: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """The network in a file of either SBML or Antimony, whatever its name. Otherwise as ``read_sbml``."""
    text, name = _text(path), Path(path).name
    sbml = text if text.lstrip().startswith("<") else _as_sbml(text, name)
    return _translate(sbml, name, molecules_per_unit, largest_count, split)


def _as_sbml(text: str, name: str) -> str:
    try:
        limits.check_antimony(text)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    antimony = _need("antimony")
    with _antimony_lock:
        antimony.clearPreviousLoads()
        if antimony.loadAntimonyString(text.replace("\xa0", " ") + "\n") < 0:
            raise ValueError(f"{name}: {' '.join(antimony.getLastError().split())}")
        return antimony.getSBMLString(antimony.getMainModuleName())


def _need(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"reading SBML or Antimony needs rfssa's 'sbml' extra, and {module} is missing. "
            "Install it with: pip install python-libsbml antimony"
        ) from error


def _text(path: str | os.PathLike[str]) -> str:
    try:
        return decode(Path(path).read_bytes(), "it is not a text file; if it is an archive, unpack it")
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {os.fspath(path)!r}: {getattr(error, 'strerror', error)}") from None


def _translate(text: str, name: str, per_unit: float | None, largest_count: float | None, split: Any) -> Network:
    if per_unit is not None and largest_count is not None:
        raise ValueError("give largest_count or molecules_per_unit, not both")
    per_unit = None if per_unit is None else checks.positive("molecules_per_unit", per_unit)
    largest_count = None if largest_count is None else checks.count("largest_count", largest_count, 1)
    if split is not None and not all(
        isinstance(x, bool) for x in (split.values() if isinstance(split, Mapping) else [split])
    ):
        raise ValueError(f"split must be True, False, or a dict of those by reaction; got {split!r}")
    try:
        document = _parse(text)  # it owns the model, and must outlive the translation
        with np.errstate(all="ignore"):  # a file may hold infinities, and its laws are tried at absurd states
            translation = Translation(document.getModel(), per_unit, largest_count, split)
            network = translation.network()
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name}: {error}") from None
    for doubt, cases in translation.doubts.items():
        more = f", and {len(cases) - _MOST_NAMED:,} more" * (len(cases) > _MOST_NAMED)
        warnings.warn(f"{name}: {doubt}: {', '.join(cases[:_MOST_NAMED])}{more}", ReadWarning, stacklevel=3)
    return network


def _parse(text: str) -> Any:
    libsbml = _need("libsbml")
    # The text is decoded already, so its own declaration no longer applies.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    limits.check_xml(text)
    text = _DRAWING.sub(lambda drawing: "\n" * drawing[0].count("\n"), text)  # often invalid, and never needed
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    namespaces = document.getNamespaces()
    for uri in (namespaces.getURI(i) for i in range(namespaces.getLength() if namespaces else 0)):
        package = re.match(r"http://www.sbml.org/sbml/level3/version\d+/(\w+)/version", uri)
        if package and package[1] not in _DRAWINGS and _is_used(uri, namespaces.getPrefix(uri), text):
            users = [each for each in document.getListOfAllElements() if each.getPackageName() == package[1]]
            where = next((f", as in {u.getElementName()} {u.getId()!r}" for u in users if u.isSetId()), "")
            raise ValueError(f"the SBML package {package[1]!r} is not supported{where}")
    for error in (document.getError(i) for i in range(document.getNumErrors())):
        message = " ".join(error.getMessage().split())
        ours = error.getPackage() == "core" and not re.search("package '?(layout|render)", message)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and ours:
            raise ValueError(f"line {error.getLine()}: {message}")
    if document.getModel() is None:
        raise ValueError("it holds no SBML model")
    if document.getLevel() < 2:
        raise ValueError("SBML level 1 is not supported; convert it to level 2 or 3")
    return document


def _is_used(uri: str, prefix: str, text: str) -> bool:
    """Whether a package is more than declared. Ports only offer a model's parts to others."""
    uses = set(re.findall(rf"[<\s]{re.escape(prefix)}:(\w+)", text))
    return (
        bool(uses - {"required", "listOfPorts", "port", "id", "idRef", "name"})
        or text.count(uri) > 1
        or f"sbml/symbols/{prefix}/" in text
    )
