"""Piecewise Chebyshev tables: how compiled code evaluates a function that only Python can compute.

A packed table is one flat array: the number of pieces, the length of a row, the breaks, and then a row per piece.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rfssa_core._base.arrays import Booleans, Floats

from . import inlined, jitable

_TERMS = 10
_NODES = chebyshev.chebpts1(_TERMS)
_CHECKS = chebyshev.chebpts2(_TERMS + 1)  # These lie between the nodes, and at the ends.
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1)).T

_MOST_PIECES = 200_000
_MOST_HALVINGS = 60
_NARROWEST = 1e-13  # A piece is not halved below this share of its position.
_MOST_PIECES_BOUNDED = 64  # Bounding more pieces at once takes longer than halving the window.

# These are the places in a packed table, and then in one of its rows.
_ROW_LENGTH = 1
_BREAKS = 2
_GREATEST = 1  # The least value comes first.
_STEEPEST_SLOPE = 2
_COEFFICIENTS = 3

# Given the pieces' left ends, right ends, errors and values [piece, point], this says which pieces are good enough.
Criterion = Callable[[Floats, Floats, Floats, Floats], Booleans]


class TooRoughError(ValueError):
    """No table of a reasonable size follows the function."""


@dataclass(frozen=True)
class Table:
    """A function as polynomials between ``breaks``. Each row holds a piece's bounds, slope and coefficients."""

    breaks: Floats
    rows: Floats

    @classmethod
    def of(cls, breaks: Floats, coefficients: Floats, non_negative: Booleans | bool) -> Table:
        """Make a table. Pieces marked ``non_negative`` are clipped at zero, so that rounding cannot go below it."""
        amplitudes = np.abs(coefficients[:, 1:])
        low = coefficients[:, 0] - amplitudes.sum(axis=1)
        high = coefficients[:, 0] + amplitudes.sum(axis=1)
        # By Markov's inequality, the Chebyshev polynomial of degree k is no steeper than k².
        slope = amplitudes @ np.arange(1, coefficients.shape[1]) ** 2 * 2 / np.diff(breaks)
        low = np.where(non_negative, np.maximum(low, 0), low)
        return cls(breaks, np.column_stack([low, high, slope, coefficients]))

    def followed_by(self, other: Table) -> Table:
        """Join a table that starts where this one ends."""
        return Table(np.concatenate([self.breaks, other.breaks[1:]]), np.concatenate([self.rows, other.rows]))

    def packed(self) -> Floats:
        return np.concatenate([self.rows.shape, self.breaks, self.rows.ravel()])


class Probes(NamedTuple):
    """Points at which the function's values are known already."""

    x: Floats
    y: Floats


def tabulate(
    function: Callable[[Floats], Floats], breaks: Floats, good_enough: Criterion, probes: Probes | None = None
) -> Table:
    """Halve the pieces between ``breaks`` until each is good enough.

    The error is measured between the nodes, and at the ``probes``. A piece that shrinks to nothing, as at a jump,
    becomes a constant. So does a piece with no finite value.
    """
    left = breaks[:-1]
    right = breaks[1:]
    starts = []
    rows = []
    non_negative = []
    for halvings in range(_MOST_HALVINGS + 1):
        middle = (left + right) / 2
        half = (right - left) / 2
        x = middle[:, None] + half[:, None] * np.concatenate([_NODES, _CHECKS])
        values = function(x.clip(left[:, None], right[:, None]).ravel()).reshape(x.shape)
        with np.errstate(all="ignore"):
            coefficients = values[:, :_TERMS] @ _TO_COEFFICIENTS
            error = np.abs(chebyshev.chebval(_CHECKS, coefficients.T) - values[:, _TERMS:]).max(axis=1)
            if probes is not None:
                probes = _add_errors_at(probes, left, right, coefficients, error)
            smooth = np.isfinite(error) & good_enough(left, right, error, values)

        narrow = (half <= _NARROWEST * np.abs(middle)) | (halvings == _MOST_HALVINGS)
        flat = (values == values[:, :1]).all(axis=1)
        constant = np.where(smooth, flat, narrow | ~np.isfinite(values).any(axis=1))
        coefficients[constant] = 0
        coefficients[constant, 0] = values[constant, _TERMS // 2]

        finished = smooth | constant
        starts.append(left[finished])
        rows.append(coefficients[finished])
        non_negative.append((values[finished] >= 0).all(axis=1))
        left = np.column_stack([left, middle])[~finished].ravel()
        right = np.column_stack([middle, right])[~finished].ravel()
        if left.size == 0:
            break
        if left.size + sum(map(len, starts)) > _MOST_PIECES:
            raise TooRoughError(f"it is too rough or noisy to follow with {_MOST_PIECES:,} polynomial pieces")
    order = np.argsort(np.concatenate(starts))
    final_breaks = np.append(np.concatenate(starts)[order], breaks[-1])
    return Table.of(final_breaks, np.concatenate(rows)[order], np.concatenate(non_negative)[order])


def _add_errors_at(probes: Probes, left: Floats, right: Floats, coefficients: Floats, error: Floats) -> Probes:
    """Raise each piece's ``error`` to its worst miss of a probe. Return the probes that lie in these pieces."""
    piece = (np.searchsorted(left, probes.x, side="right") - 1).clip(0)
    inside = (left[piece] <= probes.x) & (probes.x < right[piece])
    piece = piece[inside]
    probes = Probes(probes.x[inside], probes.y[inside])
    middle = (left + right)[piece] / 2
    half = (right - left)[piece] / 2
    fitted = chebyshev.chebval((probes.x - middle) / half, coefficients[piece].T, tensor=False)
    np.maximum.at(error, piece, np.abs(fitted - probes.y))
    return probes


@inlined
def _find(data: Floats, start: int, x: float) -> int:
    """Return the piece that holds x."""
    low = 0
    count = int(data[start])
    while count > 1:
        half = count >> 1
        # Multiplying by the comparison leaves the processor no branch to guess.
        low += half * (not x < data[np.uint64(start + _BREAKS + low + half)])
        count -= half
    return low


@inlined
def _row(data: Floats, start: int, piece: int) -> int:
    """Return where a piece's row starts. There is one more break than there are pieces."""
    return start + _BREAKS + 1 + int(data[start]) + piece * int(data[start + _ROW_LENGTH])


@inlined
def _evaluate(data: Floats, start: int, piece: int, x: float) -> float:
    left = data[start + _BREAKS + piece]
    right = data[start + _BREAKS + piece + 1]
    z = min(max((2.0 * x - left - right) / (right - left), -1.0), 1.0)
    row = _row(data, start, piece)
    b1 = b2 = 0.0
    for k in range(row + int(data[start + _ROW_LENGTH]) - 1, row + _COEFFICIENTS, -1):  # Clenshaw's recurrence.
        b1, b2 = data[k] + 2.0 * z * b1 - b2, b1
    value = data[row + _COEFFICIENTS] + z * b1 - b2
    least = data[row]
    return least if value < least else value


@jitable
def table_value(data: Floats, offset: float, x: float) -> float:
    """Return the value at x of the table packed at ``data[offset:]``. It is level beyond its ends."""
    return _evaluate(data, int(offset), _find(data, int(offset), x), x)


@jitable
def table_bounds(data: Floats, offset: float, x0: float, x1: float) -> tuple[float, float]:
    """Bound the table between x0 and x1. Over very many pieces the bounds are infinite, so the caller asks for less."""
    start = int(offset)
    first = _find(data, start, x0)
    last = first
    while last + 1 < data[start] and x1 >= data[start + _BREAKS + last + 1]:
        last += 1
        if last - first > _MOST_PIECES_BOUNDED:
            return -np.inf, np.inf
    low = np.inf
    high = -np.inf
    for piece in range(first, last + 1):
        row = _row(data, start, piece)
        least = data[row]
        greatest = data[row + _GREATEST]
        if not first < piece < last:  # Only a part of this piece is covered, which may give tighter bounds.
            left = max(x0, data[start + _BREAKS + piece])
            right = min(x1, data[start + _BREAKS + piece + 1])
            centre = _evaluate(data, start, piece, 0.5 * (left + right))
            slack = 0.5 * abs(right - left) * data[row + _STEEPEST_SLOPE]
            least = max(least, centre - slack)
            greatest = min(greatest, centre + slack)
        low = np.minimum(low, least)
        high = np.maximum(high, greatest)
    return low, high
