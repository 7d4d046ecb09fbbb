"""From the arguments of a fit to its problem."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfssa_core._analysis.dwell_times import DwellData, DwellTimes, as_dwell_times
from rfssa_core._analysis.observations import kinds
from rfssa_core._analysis.request import ALLOWANCES, STARTS, Data, Request, Values
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._model.network import Network
from rfssa_core._model.record import encode

from .built_in import BINDING, BuiltIn
from .families import family_of
from .own_scheme import OwnScheme
from .problem import Problem

LevelSpecies = Iterable[str | Iterable[str]]  # These are the species in each level of a signal.


@dataclass(frozen=True)
class Recording:
    """The arguments of ``rf.fit`` that say how the data were recorded, as the user gave them."""

    frame: float | None = None
    min_time: float | None = None
    max_time: float | None = None
    dead_time: float | None = None
    censored: bool | Iterable[bool] = False

    def instrument(self) -> Values:
        """Return the instrument's numbers that were given."""
        given = {name: getattr(self, name) for name in ("frame", "min_time", "max_time", "dead_time")}
        return {name: checks.finite(name, value) for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class ModelChoice:
    """The arguments of ``rf.fit`` that say what is fitted, as the user gave them. ``name`` labels a network."""

    model: type | Network
    name: str | None = None
    scheme: str | None = None
    fixed: Mapping[str, float] | None = None
    conformers: int = 2
    width: str = "epsilon"
    observe: str | Iterable[str] | None = None
    free: Iterable[str] | None = None
    substrate: str | None = None
    levels: LevelSpecies | None = None
    allow_for: str | Iterable[str] | None = None
    start: str = "stationary"


def as_data(data: DwellData | Traces, frame: float | None, levels: object) -> Data:
    """Convert the user's data. With ``levels``, bare arrays are a signal, and otherwise they are dwell times."""
    if isinstance(data, Traces):
        return data
    if levels is None:
        return as_dwell_times(data)
    if frame is None or isinstance(data, DwellTimes):
        raise ValueError("levels= is for an analogue signal: pass rf.Traces(arrays, frame=...)")
    return Traces(data, frame)


def pose(data: Data, choice: ModelChoice, recording: Recording) -> Problem:
    """Check the user's arguments, and return their problem."""
    instrument = recording.instrument()
    censored = np.asarray(recording.censored).tolist()
    if not isinstance(choice.start, str) or choice.start not in STARTS:
        raise ValueError(f"start must be 'stationary', 'initial' or 'free', got {choice.start!r}")
    if not isinstance(data, Traces) and (allowances(choice.allow_for) or choice.start != "stationary"):
        raise ValueError("allow_for= and start= are for raw traces, and these are dwell times")
    if isinstance(choice.model, Network):
        return problem_for(data, _request_for_network(data, choice, instrument, censored))
    return problem_for(data, _request_for_class(data, choice, instrument, censored))


def problem_for(data: Data, request: Request) -> Problem:
    if request.network is None and isinstance(data, DwellTimes):
        return BuiltIn(data, request)
    return OwnScheme(data, request)


def allowances(given: str | Iterable[str] | None) -> list[str]:
    """Check the argument ``allow_for``, and return its words in their standard order."""
    if given is not None and not isinstance(given, Iterable):
        raise ValueError(f"allow_for must be a list of some of {', '.join(ALLOWANCES)}; got {given!r}")
    names = [] if given is None else _names(given)
    for name in names:
        if name not in ALLOWANCES:
            raise ValueError(f"allow_for names an unknown artefact, {name!r}. {checks.choices(str(name), ALLOWANCES)}")
    return [name for name in ALLOWANCES if name in names]


def level_lists(levels: object) -> list[list[str]]:
    """Return the species of each level as a list."""
    groups = levels if isinstance(levels, list | tuple) else []
    if not groups or not all(isinstance(level, str | list | tuple) and level for level in groups):
        raise ValueError(f'levels lists the species of each level, as in [["A1", "A2"], ["B"]]; got {levels!r}')
    return [_names(level) for level in groups]


def _request_for_network(data: Data, choice: ModelChoice, instrument: Values, censored: Any) -> Request:
    fixed = _checked_fixed(choice)
    if (choice.observe is None) == (choice.levels is None) or choice.scheme is not None:
        raise ValueError(
            "to fit a network, give no scheme=, and either observe= (the species whose appearance ends a dwell, "
            "or is a photon) or levels= (the species in each level of an analogue signal)"
        )
    observe = choice.observe if choice.observe is None or isinstance(choice.observe, str) else list(choice.observe)
    if isinstance(data, Traces):
        instrument = _instrument_for_traces(data, instrument, censored)
    elif not isinstance(observe, str):
        raise ValueError("for dwell times, observe names one species")
    return Request(
        model=choice.name or "your scheme",
        scheme="network",
        fixed=fixed,
        conformers=2,
        width=choice.width,
        instrument=instrument,
        censored=censored,
        network=encode(choice.model),
        observe=observe,
        free=None if choice.free is None else _names(choice.free),
        substrate=choice.substrate,
        levels=None if choice.levels is None else level_lists(choice.levels),
        allow_for=allowances(choice.allow_for),
        start=choice.start,
    )


def _instrument_for_traces(data: Traces, instrument: Values, censored: Any) -> Values:
    """Refuse what applies to dwell times alone. Frames have their length already, and a given one must agree."""
    instrument = dict(instrument)
    if data.frame:
        frame = instrument.pop("frame", data.frame)
        if not math.isclose(frame, data.frame, rel_tol=1e-3):
            raise ValueError(f"frame={frame:g} is given, but the traces have frames of {data.frame:g} s")
    if np.any(censored) or (data.frame and instrument):
        raise ValueError(f"{', '.join(instrument) or 'censored'} is for dwell times, and not for these raw traces")
    return instrument


def _request_for_class(data: Data, choice: ModelChoice, instrument: Values, censored: Any) -> Request:
    fixed = _checked_fixed(choice)
    dwells = as_dwell_times(data)
    if any(argument is not None for argument in (choice.observe, choice.free, choice.substrate)):
        raise ValueError("observe=, free= and substrate= are for an rf.Network; with a class of model, use fixed=")
    width = "epsilon_rate" if "epsilon_rate" in fixed else choice.width
    family_of(choice.model, choice.conformers, width)  # This refuses what cannot be fitted.
    assert isinstance(choice.model, type)
    needs_binding = len(dwells.levels) > 1 or fixed.keys() & set(BINDING)
    scheme = choice.scheme or ("michaelis_menten" if needs_binding else "one_step")
    if scheme not in ("one_step", "michaelis_menten"):
        raise ValueError(f"scheme must be 'one_step' or 'michaelis_menten', got {scheme!r}")
    return Request(
        model=choice.model.__name__,
        scheme=scheme,
        fixed=fixed,
        conformers=int(choice.conformers),
        width=width,
        instrument=instrument,
        censored=censored,
    )


def _checked_fixed(choice: ModelChoice) -> Values:
    fixed = {}
    for name, value in (choice.fixed or {}).items():
        if kinds.may_be_negative(name):
            check = checks.finite
        elif isinstance(choice.model, Network) or name == "k_minus1":
            check = checks.non_negative
        else:
            check = checks.positive
        fixed[name] = check(f"fixed {name}", value)
    return fixed


def _names(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
