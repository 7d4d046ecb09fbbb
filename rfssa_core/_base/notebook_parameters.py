"""The notebooks' parameters, which arrive as numbers or as text: from a shell, papermill or a sweep file."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from . import checks

# A reader takes a parameter's name and its value as it arrived, and returns the checked value.
Reader = Callable[[str, Any], object]

_FEWEST_TURNOVERS = 100  # With fewer of these, the notebooks' statistics cannot be computed.
_FEWEST_RUNS = 10
_SWITCH_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Option(NamedTuple):
    """A parameter that is also an option of ``rfssa fit``."""

    reader: Reader
    help: str


def _number(name: str, value: object) -> object:
    """Turn text such as "3", "1e-3" or "1/75" into a number. Anything else is left for the caller to check."""
    if not isinstance(value, str):
        return value
    try:
        if "/" in value:
            numerator, denominator = value.split("/")
            return float(numerator) / float(denominator)
        if value.strip().isdecimal():
            return int(value)
        return float(value)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{name} must be one number, with a point for decimals; got {value!r}") from None


def _positive(name: str, value: object) -> float:
    return checks.positive(name, _number(name, value))


def _non_negative(name: str, value: object) -> float:
    return checks.non_negative(name, _number(name, value))


def _hurst(name: str, value: object) -> float:
    hurst = _positive(name, value)
    if not 0.5 <= hurst < 1:
        raise ValueError(f"{name} must be at least 0.5 and below 1, got {value}")
    return hurst


def _turnovers(name: str, value: object) -> int:
    return checks.count(name, _number(name, value), _FEWEST_TURNOVERS)


def _runs(name: str, value: object) -> int:
    return checks.count(name, _number(name, value), _FEWEST_RUNS)


def _seed(name: str, value: object) -> int:
    seed = _number(name, value)
    if type(seed) is int and seed >= 0:  # Unlike a count, a seed may be larger than 2**53.
        return seed
    return checks.count(name, seed)


def _substrates(name: str, value: Any) -> list[int]:
    if isinstance(value, str):
        items = [item for item in re.split(r"[,\s]+", value.strip("[]() ")) if item]
    elif hasattr(value, "__len__"):
        items = value
    else:
        items = [value]
    counts = [checks.count(f"each of {name}", _number(name, item), 1) for item in items]
    if not counts or len(set(counts)) < len(counts):
        raise ValueError(f"{name} must list one or more different counts, got {counts}")
    return sorted(counts)


def _switch(name: str, value: object) -> bool:
    word = str(value).lower()
    if word not in _SWITCH_WORDS:
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return _SWITCH_WORDS[word]


def _text(name: str, value: object) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _names(name: str, value: object) -> list[str]:
    return re.findall(r"[^\s,'\"\[\]()]+", str(value))


def _name_or_number(name: str, value: object) -> object:
    """Read a column or a level, which may be a name or a number. False means that there is none."""
    if str(value).lower() == "false":
        return False
    try:
        return _number(name, value)
    except ValueError:
        return value


def _levels(name: str, value: object) -> object:
    """Read the species in each level of a signal. As text, they are written "A1, A2; B"."""
    if not isinstance(value, str):
        return value
    return [_names(name, level) for level in re.split(r";|\]\s*,", value)]


def _allowances(name: str, value: object) -> list[str]:
    return [word for word in _names(name, value) if word != "none"]


def _optional(reader: Reader) -> Reader:
    def read_unless_absent(name: str, value: object) -> object:
        if value in (None, "", "None", "null"):
            return None
        return reader(name, value)

    return read_unless_absent


# The command ``rfssa fit`` hands these to ``read_dwell_times``.
READING = {
    "column": Option(_name_or_number, "the name of the column of times, or its position from 0"),
    "unit": Option(_name_or_number, "such as ms, or the seconds per unit"),
    "trace": Option(
        _name_or_number, "the column that tells molecules apart, or false; for raw traces, also columns or rows"
    ),
    "substrate": Option(_name_or_number, "the column of substrate levels, or the one level, or false"),
    "level": Option(_name_or_number, "the level, class or state to keep"),
    "level_column": Option(_name_or_number, "the column of levels, if it is not named so"),
    "sheet": Option(_text, "the one sheet of a workbook to read"),
    "timestamps": Option(_switch, "true if the column holds the times of events, false if dwells"),
    "decimal": Option(_text, "the decimal mark: . or ,"),
}
# It hands these to ``fit`` and ``verdict``.
INSTRUMENT = {
    "frame": Option(_positive, "the length of a camera frame in seconds, such as 1/75"),
    "min_time": Option(_non_negative, "shorter dwells are not recorded (s)"),
    "max_time": Option(_positive, "longer dwells are not recorded (s)"),
    "dead_time": Option(_non_negative, "the detector's dead time (s)"),
    "censored": Option(_switch, "true if each trace ends in an unfinished dwell"),
}
# These apply to raw traces alone.
RAW = {
    "levels": Option(_levels, "for an analogue signal, the species in each level from low to high, as in 'A1,A2;B'"),
    "allow_for": Option(
        _allowances, "some of bleaching, gain, offset and blur, or none; default: those that are needed"
    ),
    "start": Option(_text, "the state in which raw traces start: stationary, initial or free; default: as needed"),
    "time": Option(_name_or_number, "a raw trace's column of times, or false"),
    "missing": Option(_text, "'skip' allows missing frames in a raw trace"),
}
FIT_OPTIONS = READING | INSTRUMENT | RAW

# These parameters name a user's files.
FILES = ("data_path", "model_path")

_READERS: dict[str, Reader] = {
    "a": _positive,
    "b": _positive,
    "epsilon": _positive,
    "epsilon_rate": _positive,
    "relaxation_rate": _positive,
    "hurst": _hurst,
    "substrates": _substrates,
    "k1": _positive,
    "k_minus1": _non_negative,
    "n_turnovers": _turnovers,
    "transcription": _positive,
    "cv": _positive,
    "correlation_time": _positive,
    "t_end": _positive,
    "runs": _runs,
    "enzymes": _runs,
    "parameter": _optional(_text),
    "observe": _optional(_text),
    "duration": _positive,
    "background_cv": _positive,
    "inhibition": _positive,
    "species": _optional(_names),
    "molecules_per_unit": _optional(_positive),
    "largest_count": _optional(_positive),
    "seed": _seed,
    "interactive": _switch,
    **dict.fromkeys(FILES, _optional(_text)),
    **{name: _optional(option.reader) for name, option in FIT_OPTIONS.items()},
}


def read(name: str, value: object) -> Any:
    """Return the checked value of one parameter, whose type depends on its name."""
    if name not in _READERS:
        raise ValueError(f"unknown parameter {name!r}. {checks.choices(name, _READERS)}")
    return _READERS[name](name, value)
