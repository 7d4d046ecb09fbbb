"""One backward pass over a hidden Markov chain, which gives the gradient of its log-likelihood.

``forward`` describes the arrays, and keeps what is needed here. Going back from the last observation:

1. ``later`` is the gradient with respect to the next observation's distribution over the modes.
2. Pulled back through ``step``, it is the gradient with respect to this observation's scaled modes. At the end of a
   trace, ``exits`` takes its place.
3. That times the scaled modes is each mode's *occupancy*: its share in this observation, given the whole trace. It is
   the gradient with respect to the logarithm of the mode's weight, and it overwrites ``predicted``.

The arrays whose names start with ``by_`` add up the gradients with respect to ``fresh``, ``step`` and ``exits``.
"""

from rfssa_core._base.arrays import Booleans, Floats, Integers, Numbers

from . import jitable
from .forward import compile_by_type, move, product_of_four
from .vectors import entry, full, load, multiply_add, store, total


def _scale(x: Numbers, factor: float, weights: Numbers, row: int, predicted: Numbers, i: int) -> None:
    """Set x to the scaled modes of observation i, times a factor."""
    for k in range(len(x)):
        x[k] = predicted[i, k] * weights[row, k] * factor


def _scale_real(x: Floats, factor: float, weights: Floats, row: int, predicted: Floats, i: int) -> None:
    for k in range(0, len(x), 8):
        store(x, k, load(predicted, i * len(x) + k, 8) * load(weights, row * len(x) + k, 8) * factor)


def _pull(x: Numbers, later: Numbers, back: Numbers, kind: int, pulled: Numbers, by_step: Numbers) -> None:
    """Pull ``later`` back through a step. This version runs only as plain Python."""
    if x.dtype == float:
        _pull_real(x.real, later.real, back.real, kind, pulled.real, by_step.real)
    else:
        _pull_complex(x, later, back, kind, pulled, by_step)


def _pull_real(x: Floats, later: Floats, back: Floats, kind: int, pulled: Floats, by_step: Floats) -> None:
    """For real modes, ``back`` is the transpose of ``step``."""
    move(later, back, kind, pulled)
    size = len(x)
    rows = by_step.shape[1]
    for j in range(0, size, 8):
        part = load(later, j, 8)
        at = kind * rows * size + j
        for k in range(rows):
            store(by_step, at + k * size, multiply_add(part, x[k], load(by_step, at + k * size, 8)))


def _pull_complex(x: Numbers, later: Numbers, back: Numbers, kind: int, pulled: Numbers, by_step: Numbers) -> None:
    """For complex modes, ``back`` is ``step`` itself, with its two factors apart."""
    for k in range(len(x)):
        pulled[k] = 0.0
    for phase in range(back.shape[1]):
        probability = 0.0
        worth = 0.0
        for k in range(len(x)):
            probability += (x[k] * back[kind, phase, k]).real
            worth += (later[k] * back[-1, phase, k]).real
        for k in range(len(x)):
            pulled[k] += worth * back[kind, phase, k]
            by_step[kind, phase, k] += worth * x[k]
            by_step[-1, phase, k] += probability * later[k]


def _occupy(
    x: Numbers, pulled: Numbers, factor: float, weights: Numbers, row: int, later: Numbers, predicted: Numbers, i: int
) -> None:
    """Write the occupancies of observation i, and ``later`` for the observation before it."""
    for k in range(len(x)):
        predicted[i, k] = x[k] * pulled[k]
        later[k] = weights[row, k] * factor * pulled[k]


def _occupy_real(
    x: Floats, pulled: Floats, factor: float, weights: Floats, row: int, later: Floats, predicted: Floats, i: int
) -> None:
    for k in range(0, len(x), 8):
        store(predicted, i * len(x) + k, load(x, k, 8) * load(pulled, k, 8))
        store(later, k, load(weights, row * len(x) + k, 8) * factor * load(pulled, k, 8))


compile_by_type(_scale, _scale_real, _scale)
compile_by_type(_pull, _pull_real, _pull_complex)
compile_by_type(_occupy, _occupy_real, _occupy)


@jitable
def pull_back(
    later: Numbers,
    x: Numbers,
    pulled: Numbers,
    back: Numbers,
    exits: Numbers,
    weights: Numbers,
    row: Integers,
    kind: Integers,
    predicted: Numbers,
    surprise: Floats,
    restarted: Booleans,
    is_last: bool,
    by_fresh: Numbers,
    by_step: Numbers,
    by_exits: Numbers,
) -> None:
    """Go back over some observations. ``is_last`` says whether the last of them ends a trace."""
    for i in range(len(row) - 1, -1, -1):
        _scale(x, surprise[i], weights, row[i], predicted, i)
        if is_last:
            for k in range(len(x)):
                pulled[k] = exits[kind[i], k]
                by_exits[kind[i], k] += x[k]
        else:
            _pull(x, later, back, kind[i], pulled, by_step)
        _occupy(x, pulled, surprise[i], weights, row[i], later, predicted, i)
        is_last = restarted[i]
        if is_last:
            for k in range(len(x)):
                by_fresh[k] += later[k]


@jitable
def pull_back_few(
    later: Floats,
    back: Floats,
    exits: Floats,
    weights: Floats,
    row: Integers,
    kind: Integers,
    predicted: Floats,
    surprise: Floats,
    restarted: Booleans,
    is_last: bool,
    by_fresh: Floats,
    by_step: Floats,
    by_exits: Floats,
) -> None:
    """Do as ``pull_back`` does for up to four real modes, which stay in a register."""
    gradient = load(later, 0, 4)
    for i in range(len(row) - 1, -1, -1):
        weight = load(weights, 8 * row[i], 4) * surprise[i]
        x = load(predicted, 8 * i, 4) * weight
        if is_last:
            pulled = load(exits, 8 * kind[i], 4)
            store(by_exits, 8 * kind[i], load(by_exits, 8 * kind[i], 4) + x)
        else:
            pulled = product_of_four(gradient, back, kind[i])
            for k in range(4):
                at = 32 * kind[i] + 8 * k
                store(by_step, at, multiply_add(gradient, entry(x, k), load(by_step, at, 4)))
        store(predicted, 8 * i, x * pulled)
        gradient = weight * pulled
        is_last = restarted[i]
        if is_last:
            store(by_fresh, 0, load(by_fresh, 0, 4) + gradient)
    store(later, 0, gradient)


@jitable
def gaussian_moments(
    x: Floats, start: int, outlier_share: float, densities: Floats, occupancy: Floats, sums: Floats
) -> float:
    """Add up what the gradient with respect to a signal's levels needs. The frames are those of ``forward.gaussians``.

    First the outliers' share is taken out of each occupancy, and their expected number is returned. Then
    ``sums[c, d, k]`` receives the sum of occupancy × y[c] × y[d] in phase k, where y is 1 followed by the channels.
    """
    channels = x.shape[0] - 1
    width = occupancy.shape[1]
    outliers = full(0.0, 8)
    for k in range(0, width, 8):
        count = full(0.0, 8)
        for i in range(len(occupancy)):
            density = load(densities, i * width + k, 8) + 1e-300  # The padding's density is zero.
            as_outlier = x[channels, start + i] * outlier_share
            share = load(occupancy, i * width + k, 8) / density
            as_gaussian = share * (density - as_outlier)
            store(occupancy, i * width + k, as_gaussian)
            outliers = multiply_add(share, as_outlier, outliers)
            count = count + as_gaussian
        store(sums, k, count)
        for c in range(channels):
            for d in range(c + 1):
                first = second = full(0.0, 8)
                for i in range(len(occupancy)):
                    term = load(occupancy, i * width + k, 8) * x[c, start + i]
                    first = first + term
                    second = multiply_add(term, x[d, start + i], second)
                store(sums, (c + 1) * width + k, first)
                store(sums, (c + 1) * (channels + 1) * width + k, first)
                store(sums, ((c + 1) * (channels + 1) + d + 1) * width + k, second)
                store(sums, ((d + 1) * (channels + 1) + c + 1) * width + k, second)
    return total(outliers)
