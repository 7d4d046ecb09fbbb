"""The readers of SBML and Antimony: from a file to a parsed document, without ever going online."""

import importlib
import os
import re
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.checks import ReadWarning
from rfssa_core._base.text import decode
from rfssa_core._model.network import Network

from . import Element, doubts, limits
from .translate import Options, Translation

_DRAWING_PACKAGES = {"layout", "render"}  # These cannot change a model's meaning.
_DRAWING = re.compile(r"(?s)<((?:\w+:)?listOf(?:Layouts|GlobalRenderInformation))\b(?:[^>]*/>|.*?</\1\s*>)")
_PACKAGE_URI = re.compile(r"http://www.sbml.org/sbml/level3/version\d+/(\w+)/version")
_HARMLESS_USES = {
    "required",
    "listOfPorts",
    "port",
    "id",
    "idRef",
    "name",
}  # Ports only offer a model's parts to others.
_antimony_lock = threading.Lock()  # Its parser keeps global state.


def read_sbml(
    path: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """Read a network from an SBML file of level 2 or 3.

    What cannot be simulated is refused by name, and one `ReadWarning` lists every assumption. Amounts become
    molecule counts by the file's units, unless one of the two arguments for the size says otherwise. It needs the
    ``sbml`` extra.

    Parameters
    ----------
    path : str or path-like
        The file.
    molecules_per_unit : float, optional
        The molecules in one of the file's units of amount: 1 reads the amounts as counts, and 602.214 as zeptomoles.
    largest_count : int, optional
        Scale the model so that the largest starting amount that reactions change is this many molecules.
    split : bool or dict, optional
        Whether a rate law is the net rate of two directions: one answer for all, or a dict by reaction. By default, a
        reversible reaction is split if its law can go negative in the model.

    Returns
    -------
    Network
        The network, in the file's unit of time.

    Examples
    --------
    >>> import antimony
    >>> _ = antimony.loadAntimonyString("decay: X => ; g * X; X = 100; g = 0.1")
    >>> _ = antimony.writeSBMLFile("decay.xml", antimony.getMainModuleName())
    >>> rf.read_sbml("decay.xml").initial["X"]
    100
    """
    options = _checked_options(molecules_per_unit, largest_count, split)
    return _translate(read_text(path), Path(path).name, options)


def read_antimony(
    source: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """Read a network from an Antimony file, or from Antimony text. It is treated as `read_sbml` treats a file.

    Parameters
    ----------
    source : str or path-like
        The file, or the model's text.
    molecules_per_unit : float, optional
        The molecules in one of the model's units of amount.
    largest_count : int, optional
        Scale the model so that the largest starting amount that reactions change is this many molecules.
    split : bool or dict, optional
        Whether a rate law is the net rate of two directions: one answer for all, or a dict by reaction.

    Returns
    -------
    Network
        The network, in the model's unit of time.

    Examples
    --------
    >>> network = rf.read_antimony("decay: X => ; g * X; X = 100; g = 0.1")
    >>> network.initial["X"], network.parameters["g"]
    (100, 0.1)
    """
    options = _checked_options(molecules_per_unit, largest_count, split)
    if isinstance(source, str) and re.search(r"[\n;]|[-=]>", source) and not os.path.isfile(source):
        text = source
        name = "the Antimony text"
    else:
        text = read_text(source)
        name = Path(source).name
    return _translate(_antimony_as_sbml(text, name), name, options)


def read_model(
    path: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    largest_count: float | None = None,
    split: bool | Mapping[str, bool] | None = None,
) -> Network:
    """Read a network from a file of either SBML or Antimony, whatever its name. See `read_sbml`.

    Parameters
    ----------
    path : str or path-like
        The file.
    molecules_per_unit : float, optional
        The molecules in one of the file's units of amount.
    largest_count : int, optional
        Scale the model so that the largest starting amount that reactions change is this many molecules.
    split : bool or dict, optional
        Whether a rate law is the net rate of two directions: one answer for all, or a dict by reaction.

    Returns
    -------
    Network
        The network, in the file's unit of time.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("decay.txt").write_text("decay: X => ; g * X; X = 0.5; g = 0.1")
    >>> rf.read_model("decay.txt", largest_count=1000).initial["X"]
    1000
    """
    options = _checked_options(molecules_per_unit, largest_count, split)
    text = read_text(path)
    name = Path(path).name
    is_xml = text.lstrip().startswith("<")
    return _translate(text if is_xml else _antimony_as_sbml(text, name), name, options)


def read_text(path: str | os.PathLike[str]) -> str:
    try:
        return decode(Path(path).read_bytes(), "it is not a text file; if it is an archive, unpack it")
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {os.fspath(path)!r}: {getattr(error, 'strerror', error)}") from None


def parse(text: str) -> Element:
    """Return libsbml's document, or say what is wrong with the text."""
    libsbml = _require("libsbml")
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)  # It is decoded already, so its own declaration no longer applies.
    limits.check_xml(text)
    # Drawings are often invalid, and never needed. Their line breaks stay, so that errors name the right line.
    text = _DRAWING.sub(lambda drawing: "\n" * drawing[0].count("\n"), text)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    _refuse_packages(document, text)
    for i in range(document.getNumErrors()):
        error = document.getError(i)
        message = " ".join(error.getMessage().split())
        concerns_core = error.getPackage() == "core" and not re.search("package '?(layout|render)", message)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and concerns_core:
            raise ValueError(f"line {error.getLine()}: {message}")
    if document.getModel() is None:
        raise ValueError("it holds no SBML model")
    if document.getLevel() < 2:
        raise ValueError("SBML level 1 is not supported; convert it to level 2 or 3")
    return document


def _checked_options(
    molecules_per_unit: float | None, largest_count: float | None, split: bool | Mapping[str, bool] | None
) -> Options:
    if molecules_per_unit is not None and largest_count is not None:
        raise ValueError("give largest_count or molecules_per_unit, not both")
    if molecules_per_unit is not None:
        molecules_per_unit = checks.positive("molecules_per_unit", molecules_per_unit)
    if largest_count is not None:
        largest_count = checks.count("largest_count", largest_count, 1)
    answers = split.values() if isinstance(split, Mapping) else [split]
    if split is not None and not all(isinstance(answer, bool) for answer in answers):
        raise ValueError(f"split must be True, False, or a dict of those by reaction; got {split!r}")
    return Options(molecules_per_unit, largest_count, split)


def _translate(text: str, name: str, options: Options) -> Network:
    try:
        document = parse(text)  # It owns the model, and must outlive the translation.
        with np.errstate(all="ignore"):  # A file may hold infinities, and its laws are tried at absurd states.
            translation = Translation(document.getModel(), options)
            network = translation.network()
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name}: {error}") from None
    if translation.doubts:
        warnings.warn(f"{name}: {doubts.in_words(translation.doubts)}", ReadWarning, stacklevel=3)
    return network


def _antimony_as_sbml(text: str, name: str) -> str:
    try:
        limits.check_antimony(text)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    antimony = _require("antimony")
    with _antimony_lock:
        antimony.clearPreviousLoads()
        if antimony.loadAntimonyString(text.replace("\xa0", " ") + "\n") < 0:
            raise ValueError(f"{name}: {' '.join(antimony.getLastError().split())}")
        return antimony.getSBMLString(antimony.getMainModuleName())


def _require(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"reading SBML or Antimony needs rfssa's 'sbml' extra, and {module} is missing. "
            "Install it with: pip install python-libsbml antimony"
        ) from error


def _refuse_packages(document: Element, text: str) -> None:
    namespaces = document.getNamespaces()
    for i in range(namespaces.getLength() if namespaces else 0):
        uri = namespaces.getURI(i)
        match = _PACKAGE_URI.match(uri)
        if not match or match[1] in _DRAWING_PACKAGES or not _is_used(uri, namespaces.getPrefix(uri), text):
            continue
        message = f"the SBML package {match[1]!r} is not supported"
        for element in document.getListOfAllElements():
            if element.getPackageName() == match[1] and element.isSetId():
                raise ValueError(f"{message}, as in {element.getElementName()} {element.getId()!r}")
        raise ValueError(message)


def _is_used(uri: str, prefix: str, text: str) -> bool:
    """Return whether a package is more than declared."""
    uses = set(re.findall(rf"[<\s]{re.escape(prefix)}:(\w+)", text))
    return bool(uses - _HARMLESS_USES) or text.count(uri) > 1 or f"sbml/symbols/{prefix}/" in text
