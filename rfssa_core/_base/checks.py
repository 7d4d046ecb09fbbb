"""Validation of users' arguments. Every failure is a ValueError that names the thing at fault."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import Floats

LARGEST_COUNT = 2**53  # Counts are held in doubles, which are exact up to here.
_LARGEST_DOUBLE = 1.7e308  # Comparing with this also refuses a Python integer that no double can hold.
_MOST_LISTED = 20  # This many known names are listed in a message.


class ReadWarning(UserWarning):
    """Something was assumed about a file, or some of it was left out or rounded.

    Examples
    --------
    To make every such assumption an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rf.ReadWarning)
    """


def finite(name: str, value: Any) -> float:
    """Return a finite number as a float."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, got {value!r}")
    if not -_LARGEST_DOUBLE < value < _LARGEST_DOUBLE:  # type: ignore[operator]
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def non_negative(name: str, value: object) -> float:
    """Return a finite number that is zero or more."""
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return number


def positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def probability(name: str, value: object) -> float:
    """Return a number that lies strictly between 0 and 1."""
    number = finite(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95 for 95%; got {value}")
    return number


def count(name: str, value: object, minimum: int = 0) -> int:
    """Return a whole number. Rounding error is forgiven, so 24.999999999999996 is 25."""
    number = finite(name, value)
    whole = round(number)
    if whole < minimum or not math.isclose(number, whole, rel_tol=1e-14, abs_tol=1e-9):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value}")
    if whole >= LARGEST_COUNT:
        raise ValueError(f"{name} is too large: {value} (the limit is 2**53)")
    return whole


def vector(name: str, values: object) -> Floats:
    """Return a non-empty, one-dimensional array of finite numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a sequence of numbers") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty, one-dimensional sequence, got shape {array.shape}")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; remove them first")
    if not np.isfinite(array).all():
        where = int(np.argmin(np.isfinite(array)))
        raise ValueError(f"{name} must be finite, but entry {where} is {array[where]}")
    return array


def rows(name: str, values: Any) -> Floats:
    """Return a vector, or vectors of one length as the rows of a matrix."""
    try:
        shape = np.shape(values)
    except ValueError:
        raise ValueError(f"the rows of {name} must all have the same length") from None
    if len(shape) == 2:
        return vector(name, np.ravel(values)).reshape(shape)
    return vector(name, values)


def increasing(name: str, values: object) -> Floats:
    """Return a vector in which each entry is above the one before."""
    array = vector(name, values)
    out_of_order = array[1:] <= array[:-1]
    if out_of_order.any():
        i = int(np.argmax(out_of_order)) + 1
        raise ValueError(
            f"{name} must be sorted and strictly increasing, but entry {i} ({array[i]}) follows {array[i - 1]}"
        )
    return array


def choices(name: object, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest match, and the names that exist."""
    names = list(known)
    listing = ", ".join(map(repr, names[:_MOST_LISTED]))
    if len(names) > _MOST_LISTED:
        listing += ", ..."
    message = f"Known: {listing or 'none'}."
    nearest = _nearest(str(name), names)
    if nearest is None:
        return message
    return f"Did you mean {nearest!r}? {message}"


def _nearest(wanted: str, names: list[str]) -> str | None:
    for name in names:
        if name.casefold() == wanted.casefold():
            return name
    for name in names:
        # The SBML reader puts a reaction's name before each of its local parameters.
        if name.endswith(f"_{wanted}"):
            return name
    similar = difflib.get_close_matches(wanted, names, n=1)
    return similar[0] if similar else None
