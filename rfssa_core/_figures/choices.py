"""What the user chose for one call of ``rf.plot``, and what earlier calls left on the same axes.

Every figure asks here for its colours, its bins and its unit of time. So a new figure obeys the choices without being
handed them, and a choice that no figure asked for is known not to apply.
"""

import contextlib
import contextvars
import weakref
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib import colors
from matplotlib.axes import Axes

from rfssa_core._base import checks
from rfssa_core._files.tables.names import UNITS

_MOST_BINS = 10_000


class TimeUnit(NamedTuple):
    name: str
    per_second: float


@dataclass
class History:
    """What is on some axes already."""

    series: int = 0  # This many colours of the palette are taken.
    fits: int = 0
    unit: TimeUnit | None = None
    data_colours: dict[Hashable, Any] = field(default_factory=dict)  # These are the data that fits were drawn over.


@dataclass
class Choices:
    colours: list[Any] = field(default_factory=list)
    bins: int | None = None
    unit: TimeUnit | None = None
    history: History = field(default_factory=History)
    asked_for: set[str] = field(default_factory=set)
    series: int = 0  # This call has drawn so many.


_current: contextvars.ContextVar[Choices | None] = contextvars.ContextVar("choices", default=None)
_histories: weakref.WeakKeyDictionary[Axes, History] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def chosen(ax: Axes, color: object, bins: object, unit: object) -> Iterator[None]:
    """Check the user's arguments, and put them in force."""
    if ax not in _histories or not ax.has_data():
        _histories[ax] = History()
    choices = Choices(_checked_colours(color), _checked_bins(bins), _checked_unit(unit), _histories[ax])
    earlier = choices.history.unit
    if earlier and choices.unit and earlier.per_second != choices.unit.per_second:
        raise ValueError(f"these axes are in {earlier.name} already, so they cannot take unit={unit!r}")
    token = _current.set(choices)
    try:
        yield
    finally:
        _current.reset(token)
    choices.history.series += choices.series
    for name, value in {"color": color, "bins": bins, "unit": unit}.items():
        if value is not None and name not in choices.asked_for:
            raise ValueError(f"{name}= does not apply to this picture")


def current() -> Choices:
    """Return those in force. Outside ``rf.plot``, nothing is chosen and nothing is remembered."""
    return _current.get() or Choices()


def place_of(i: int) -> int:
    """Return the place of this call's series i among all that are on the axes."""
    choices = current()
    choices.series = max(choices.series, i + 1)
    return choices.history.series + i


def colour(i: int) -> Any:
    """Return the user's colour for series i, or None."""
    choices = current()
    choices.asked_for.add("color")
    return choices.colours[i % len(choices.colours)] if choices.colours else None


def bins(default: int) -> int:
    choices = current()
    choices.asked_for.add("bins")
    return choices.bins or default


def time_unit(default: str = "s") -> TimeUnit:
    """Return the unit of an axis of time. Axes keep the unit in which they were first drawn."""
    choices = current()
    choices.asked_for.add("unit")
    choices.history.unit = choices.history.unit or choices.unit or TimeUnit(default, UNITS[default])
    return choices.history.unit


def model_time_unit() -> TimeUnit | None:
    """Return the same for a model's own time. That has no unit, until the user's choice says that it is in seconds."""
    choices = current()
    return time_unit() if choices.unit or choices.history.unit else None


def _checked_colours(color: object) -> list[Any]:
    if color is None:
        return []
    given = list(color) if isinstance(color, Sequence) and not colors.is_color_like(color) else [color]
    if not given or not all(map(colors.is_color_like, given)):
        raise ValueError(f'color must be a matplotlib colour, such as "C3" or "red", or a list of them; got {color!r}')
    return given


def _checked_bins(bins: object) -> int | None:
    if bins is None:
        return None
    count = checks.count("bins", bins, 2)
    if count > _MOST_BINS:
        raise ValueError(f"bins must be at most {_MOST_BINS:,}, got {count:,}")
    return count


def _checked_unit(unit: object) -> TimeUnit | None:
    if unit is None:
        return None
    name = str(unit).replace("\N{MICRO SIGN}", "μ")
    if name not in UNITS:
        raise ValueError(f'unit must be "ns", "us", "ms", "s", "min" or "h", got {unit!r}')
    return TimeUnit("μs" if name == "us" else name, UNITS[name])
