"""The record of its model that every result carries, as JSON. docs/files.md defines the format."""

import base64
import inspect
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from rfssa_core._base.immutable import Immutable, arguments_of, library_class, rebuild
from rfssa_core._base.version import __version__

from . import expressions, syntax, timing
from .distributions import Distribution, ScipyDistribution
from .network import Network, structure_of

FORMAT_VERSION = 3

Result = xr.Dataset | xr.DataArray
Label = str | float
Json = Any  # This is whatever ``json.loads`` can return.


class Cases(Immutable):
    """The networks of one call, and their labels."""

    labels: list[Label]
    networks: list[Network]

    def __init__(self, labels: list[Label], networks: list[Network]) -> None:
        self._set(labels=labels, networks=networks)


def provenance(model: Network | Cases, seed: int, events: int, method: str) -> dict[str, object]:
    """Return the attributes that every result carries."""
    return {
        "model": _as_json(model),
        "seed": seed if seed < 2**63 else str(seed),  # netCDF has no larger integers.
        "method": method,
        "n_events": events,
        "rfssa_version": __version__,
        "format_version": FORMAT_VERSION,
    }


def _as_json(model: Network | Cases) -> str:
    if isinstance(model, Cases):
        return json.dumps(encode(model))
    structure = structure_of(model)
    if not structure.json_record:
        structure.json_record = json.dumps(encode(model))
    return structure.json_record


def encode(value: object) -> Json:
    """Turn a model into JSON data. Every JSON object in it has a "type", so users' names can never pass for one."""
    if isinstance(value, Immutable):
        arguments = {name: encode(argument) for name, argument in arguments_of(value).items()}
        return {"type": library_class(type(value)).__name__, "arguments": arguments}
    if isinstance(value, Distribution):
        if value.recipe is None:
            return {"type": "python", "description": f"the distribution {value!r}"}
        return {"type": "scipy.stats", "name": value.recipe.name, "arguments": value.recipe.arguments}
    if isinstance(value, dict):
        return {"type": "dict", "items": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray):
        content = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"type": "array", "shape": value.shape, "base64": content}
    if callable(value):
        try:
            source = inspect.getsource(value)
        except Exception:  # It was typed at a prompt, or is built in, or its file has changed.
            source = None
        name = getattr(value, "__name__", type(value).__name__)
        return {"type": "python", "description": f"the function {name}", "source": source}
    return value


def decode(data: Json) -> Any:
    """Undo ``encode``. This builds only our models and scipy's distributions, and runs no stored code."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    match data["type"]:
        case "dict":
            return {key: decode(item) for key, item in data["items"].items()}
        case "array":
            return np.frombuffer(base64.b64decode(data["base64"]), "<f8").reshape(data["shape"])
        case "python":
            raise ValueError(
                f"it holds {data['description']}, which is described in attrs['model'] but cannot be rebuilt"
            )
        case "scipy.stats":
            return _scipy_family(data["name"])(**data["arguments"])
    kind = _model_class(data["type"])
    return rebuild(kind, {name: decode(argument) for name, argument in data["arguments"].items()})


def _scipy_family(name: str) -> ScipyDistribution:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"scipy.stats has no distribution {name!r}")
    return family


def _model_class(name: str) -> type[Immutable]:
    for kind in _descendants(Immutable):
        if kind.__name__ == name and library_class(kind) is kind:
            return kind
    raise ValueError(f"rfssa {__version__} has no model {name!r}; a newer release may")


def _descendants(kind: type[Immutable]) -> Iterator[type[Immutable]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def model_of(result: Result) -> Network | dict[Label, Network]:
    """Rebuild the network that produced a result, from the record in its attributes.

    A model that holds a Python function cannot be rebuilt, because no stored code is ever run.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        What a simulation returned, or what `load` read.

    Returns
    -------
    Network or dict
        The network. For a result with several cases, a dict of the networks by their labels.

    Examples
    --------
    >>> enzyme = rf.Enzyme(924)
    >>> rf.model_of(rf.turnover_times(enzyme, n=100, seed=1)) == enzyme
    True
    """
    check_format(result, "this result")
    try:
        stored = json.loads(result.attrs["model"])
        if result.attrs["format_version"] < 3:
            _mark_conditions(stored)
        model = decode(stored)
        if not isinstance(model, Cases):
            return model
        networks = dict(zip(model.labels, model.networks, strict=True))
        if "case" not in result.coords:
            return networks
        # The user may have selected some of the cases, or a single one.
        present = result["case"].values.tolist()
        if isinstance(present, list):
            return {label: networks[label] for label in present}
        return networks[present]
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"cannot rebuild the model of this result: {error}") from None


def _mark_conditions(data: Json) -> None:
    """Before version 3, an event's text was always a condition. Add a comparison to any that would now be a time."""
    if isinstance(data, list):
        for item in data:
            _mark_conditions(item)
    elif isinstance(data, dict) and data.get("type") == "Event":
        when = data["arguments"]["when"]
        if (
            isinstance(when, str)
            and timing.is_bare_number(tree := syntax.parse(when))
            and "t" not in expressions.names(tree)
        ):
            data["arguments"]["when"] = f"({when}) != 0"
    elif isinstance(data, dict):
        _mark_conditions(list(data.values()))


def check_format(result: Result, what: str) -> None:
    """Refuse a result that has no record, or one of a later format."""
    version = getattr(result, "attrs", {}).get("format_version")
    if version is None or "model" not in result.attrs:
        raise ValueError(f"{what} carries no rfssa record (the attributes 'format_version' and 'model')")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"{what} has format version {version}, but rfssa {__version__} reads up to {FORMAT_VERSION}")
