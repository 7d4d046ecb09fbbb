"""What a column's name says: the role of its values, and their unit."""

import re
import unicodedata

# This holds how many of each unit make a second.
UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "msecs", "millisecond", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "μs", "usec", "μsec", "microsecond", "microseconds"], 1e6),
    **dict.fromkeys(["ns", "nsec", "nanosecond", "nanoseconds"], 1e9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1 / 3600),
}

# Each pattern is searched for in the name's words, without what it has in brackets.
_ROLES = {
    "duration": r"dwell|duration|wait|turnover ?times?|interpulse|\bipd\b|lifetime|interval|\b(tau|τ|dt|δt|pauses?)\b"
    r"|\btimes? (on|off)\b|\b(on|off) ?times?\b",
    "timestamp": r"time ?stamp|arrival|onset|\b(event|start|peak|absolute|elapsed|cumulative) (start )?times?\b",
    "time": r"\btimes?\b|^t( \w+)?$",
    "trace": r"^(trace|molecule|mol|track|trajectory|traj|segment|sweep|recording|run|zmw|hole|spot|particle|cell|bead"
    r"|file|enzyme|movie)s? ?(id|no|nr|num|number|index|name)?$",
    "substrate": r"^(substrates?|s|atp)( (conc\w*|level|count))?( [mμunp]?m)?$|^conc(entration)?( [mμunp]?m)?$",
    "level": r"^(level|class)$",
    "state": r"^state$",
    "signal": r"\b(intensity|intensities|signal|fret|photons|counts|donor|acceptor|fluorescence|brightness)\b",
    "counter": r"^(frames?|index|sample|row|slice|bin)( (no|nr|number|index))?$",
    "detector": r"^(detector|channel|det|ch|colou?r)s?( id)?$",
    "tally": r"^(counts?|n|frequency|density|probability|pdf|occurrences|events|number)( \w+)?$",
}
TIME_ROLES = ("duration", "timestamp", "time")

_NUMBERS_THINGS = re.compile(r"\b(id|no|index|number|count)$")  # "Dwell number" holds no dwells.
_A_RATE = re.compile(r"(1 ?/|\bper )\s*m?s|s\^?(-1|⁻¹)|\bk?hz\b", re.IGNORECASE)


def words(name: str) -> str:
    """Return a name in lower case, with its words apart, however it was written."""
    camel_case_apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W_]+", camel_case_apart.casefold()))


def words_without_brackets(name: str) -> str:
    return words(re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", name))


def has_role(name: str, *roles: str) -> bool:
    """Return whether a name suggests any of these roles."""
    bare = words_without_brackets(name)
    for role in roles:
        if re.search(_ROLES[role], bare) and not (role in TIME_ROLES and _NUMBERS_THINGS.search(words(name))):
            return True
    return False


def unit_in(name: str) -> str | None:
    """Return the unit that a column's name states. One that is stated but unknown is returned as it stands."""
    if _A_RATE.search(name):
        return "a rate"
    in_brackets = [words(part) for part in re.findall(r"[(\[]([^()\[\]]+)[)\]]", name) if words(part)]
    for part in reversed(in_brackets):
        if part.removeprefix("in ") in UNITS:
            return part.removeprefix("in ")
    outside = words_without_brackets(re.sub(r"['’]s\b", "", name)).split()
    for i, word in reversed(list(enumerate(outside))):
        if word in ("frames", "frame", "samples", "points"):
            return word
        before = outside[i - 1]
        stands_as_a_unit = i == len(outside) - 1 or before == "in"
        if word in UNITS and stands_as_a_unit and not before.isdigit():  # "After 5 min" states no unit.
            return word
    return in_brackets[-1] if in_brackets else None


def states_unit_of_time(name: str) -> bool:
    return unit_in(name) in UNITS
