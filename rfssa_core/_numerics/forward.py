"""The forward and backward algorithms of a hidden Markov chain, in the eigenbasis of its generator.

A *phase* is a hidden state at the moment of an observation, and a *mode* is an eigenvector. The number of modes is
padded to a multiple of 8. Real modes are handled on vectors. Complex ones are rare, and get plain loops.

The functions share these arguments:

    current     [mode]                the distribution over the modes, carried from one observation to the next
    fresh       [mode]                the distribution at the start of a trace
    weights     [row, mode]           observation i scales the modes by ``weights[row[i]]``
    exits       [kind, mode]          ``exits[kind[i]]`` then sums them to the observation's density
    step        [kind, mode, mode]    ``step[kind[i]]`` takes them on to the next observation
    first       [observation]         whether it starts a trace
    work        [mode]                room for the scaled modes

If ``predicted`` has rows, the forward algorithm keeps what ``gradients`` needs of each observation:

    predicted   [observation, mode]   the distribution before it
    surprise    [observation]         one over its density, given those before it
    restarted   [observation]         whether the distribution before it was ``fresh``
"""

import math
from collections.abc import Callable

from numba import types
from numba.extending import overload

from rfssa_core._base.arrays import Booleans, Floats, Integers, Numbers

from . import JIT_OPTIONS, inlined, jitable, vector_math
from .vectors import entry, full, load, multiply_add, select, store, total

# Exponents are held above these, because arithmetic on subnormal numbers is slow.
_LOWEST_DECAY_EXPONENT = -300.0
_LOWEST_GAUSSIAN_EXPONENT = -400.0

# A density below this counts as zero.
_LEAST_DENSITY = 1e-150

# The distribution is normalised only when its sum leaves this range, which spares most logarithms.
_LEAST_MASS = 1e-60
_GREATEST_MASS = 1e60


@jitable
def exponentials(times: Floats, rates: Floats, out: Floats) -> None:
    """Set out[i, k] = exp(times[i] · rates[k])."""
    for i in range(len(times)):
        for k in range(0, len(rates), 8):
            exponent = load(rates, k, 8) * times[i]
            exponent = select(exponent < _LOWEST_DECAY_EXPONENT, _LOWEST_DECAY_EXPONENT, exponent)
            store(out, i * len(rates) + k, vector_math.exp(exponent))


@jitable
def gaussians(
    x: Floats, start: int, table: Floats, outlier_share: float, level: Integers, work: Floats, out: Floats
) -> None:
    """Set out[i, k] to the density of frame ``start + i`` in the level of phase k.

    ``x`` has a row per channel, and a last row with each frame's density as an outlier. A level's density is
    exp(peak − ½|z|²), where z is linear in the channels. Its row of ``table`` holds the peak and then, for each
    component of z, an offset and a slope per channel.
    """
    channels = x.shape[0] - 1
    length = x.shape[1]
    for i in range(0, len(out), 8):
        as_outlier = load(x, channels * length + start + i, 8) * outlier_share
        for row in range(len(table)):
            exponent = full(table[row, 0], 8)
            column = 1
            for _ in range(channels):
                z = full(table[row, column], 8)
                for channel in range(channels):
                    z = multiply_add(load(x, channel * length + start + i, 8), table[row, column + channel + 1], z)
                exponent = multiply_add(z * -0.5, z, exponent)
                column += channels + 1
            exponent = select(exponent < _LOWEST_GAUSSIAN_EXPONENT, _LOWEST_GAUSSIAN_EXPONENT, exponent)
            store(work, 8 * row, vector_math.exp(exponent) + as_outlier)
        for k in range(0, 8 * out.shape[1], 8):  # The padding must hold numbers too.
            store(out, i * out.shape[1] + k, full(0.0, 8))
        for k in range(len(level)):
            for lane in range(8):
                out[i + lane, k] = work[8 * level[k] + lane]


def _weigh(current: Numbers, weights: Numbers, row: int, exits: Numbers, kind: int, work: Numbers) -> float:
    """Scale the modes by one observation's weights, into ``work``, and return the observation's density."""
    density = 0.0
    for k in range(len(current)):
        work[k] = current[k] * weights[row, k]
        density += (work[k] * exits[kind, k]).real
    return density


def _weigh_real(current: Floats, weights: Floats, row: int, exits: Floats, kind: int, work: Floats) -> float:
    density = full(0.0, 8)
    for k in range(0, len(current), 8):
        weighted = load(current, k, 8) * load(weights, row * len(current) + k, 8)
        store(work, k, weighted)
        density = multiply_add(weighted, load(exits, kind * len(current) + k, 8), density)
    return total(density)


def move(work: Numbers, step: Numbers, kind: int, current: Numbers) -> None:
    """Take the scaled modes on to the next observation. This version runs only as plain Python."""
    if current.dtype == float:
        current[:] = work[: step.shape[1]] @ step[kind]
    else:
        _move_complex(work, step, kind, current)


def _product_on(width: int) -> Callable[[Floats, Floats, int, Floats, int], None]:
    """Return a function that computes ``width`` entries of ``work @ step[kind]``, from entry j on."""

    @inlined
    def product(work: Floats, step: Floats, kind: int, current: Floats, j: int) -> None:
        size = len(current)
        rows = step.shape[1]
        at = kind * rows * size + j
        a = b = c = d = full(0.0, width)  # Four sums let the processor overlap their additions.
        for k in range(0, rows, 4):
            a = multiply_add(load(step, at + k * size, width), work[k], a)
            b = multiply_add(load(step, at + (k + 1) * size, width), work[k + 1], b)
            c = multiply_add(load(step, at + (k + 2) * size, width), work[k + 2], c)
            d = multiply_add(load(step, at + (k + 3) * size, width), work[k + 3], d)
        store(current, j, (a + b) + (c + d))

    return product


_product_on_8 = _product_on(8)
_product_on_16 = _product_on(16)


def _move_real(work: Floats, step: Floats, kind: int, current: Floats) -> None:
    """Move real modes. Here ``step`` needs rows only up to a multiple of 4."""
    for j in range(0, len(current) - 8, 16):
        _product_on_16(work, step, kind, current, j)
    if len(current) % 16:
        _product_on_8(work, step, kind, current, len(current) - 8)


def _move_complex(work: Numbers, step: Numbers, kind: int, current: Numbers) -> None:
    """Move complex modes, which may be far more than the phases.

    So ``step`` holds two factors apart, each [phase, mode]: one for each kind, and last the one that they share.
    """
    for k in range(len(current)):
        current[k] = 0.0
    for phase in range(step.shape[1]):
        probability = 0.0
        for k in range(len(current)):
            probability += (work[k] * step[kind, phase, k]).real
        for k in range(len(current)):
            current[k] += probability * step[-1, phase, k]


def _keep(current: Numbers, factor: float, predicted: Numbers, i: int) -> None:
    for k in range(len(current)):
        predicted[i, k] = current[k] * factor


def _keep_real(current: Floats, factor: float, predicted: Floats, i: int) -> None:
    for k in range(0, len(current), 8):
        store(predicted, i * len(current) + k, load(current, k, 8) * factor)


@inlined
def product_of_four(x: Floats, matrices: Floats, kind: int) -> Floats:
    """Return a vector of four times the matrix of this kind, which has four rows of eight numbers."""
    at = 32 * kind
    early = multiply_add(load(matrices, at, 4), entry(x, 0), load(matrices, at + 8, 4) * entry(x, 1))
    late = multiply_add(load(matrices, at + 16, 4), entry(x, 2), load(matrices, at + 24, 4) * entry(x, 3))
    return early + late


def compile_by_type(name: Callable[..., object], real: Callable[..., object], other: Callable[..., object]) -> None:
    """Make compiled calls of ``name`` run ``real`` if their first argument is real, and ``other`` otherwise."""

    def choose(*arguments: types.Type) -> Callable[..., object]:
        return real if arguments[0].dtype == types.float64 else other

    overload(name, jit_options=JIT_OPTIONS | {"forceinline": True}, strict=False)(choose)


compile_by_type(_weigh, _weigh_real, _weigh)
compile_by_type(move, _move_real, _move_complex)
compile_by_type(_keep, _keep_real, _keep)


@jitable
def forward(
    current: Numbers,
    work: Numbers,
    fresh: Numbers,
    step: Numbers,
    exits: Numbers,
    weights: Numbers,
    row: Integers,
    kind: Integers,
    first: Booleans,
    predicted: Numbers,
    surprise: Floats,
    restarted: Booleans,
) -> float:
    """Return the log-likelihood of some observations, or −inf if one has no positive density.

    Too coarse a basis can make a density negative. The distribution then starts afresh, as for a new trace. That
    leaves a rough value that can guide a search, and that a finer basis will contradict.
    """
    result = 0.0
    mass = 1.0  # This is the sum of the distribution.
    for i in range(len(row)):
        joint = 0.0 if first[i] else _weigh(current, weights, row[i], exits, kind[i], work)
        restarts = not joint > _LEAST_DENSITY * mass
        if restarts:
            result += math.log(mass)
            mass = 1.0
            for k in range(len(current)):
                current[k] = fresh[k]
            joint = _weigh(current, weights, row[i], exits, kind[i], work)
            if not joint > _LEAST_DENSITY:
                return -math.inf
        if len(predicted):
            _keep(current, 1.0 / mass, predicted, i)
            surprise[i] = mass / joint
            restarted[i] = restarts
        move(work, step, kind[i], current)
        mass = joint
        if not _LEAST_MASS < mass < _GREATEST_MASS or i == len(row) - 1:
            for k in range(len(current)):
                current[k] *= 1.0 / mass
            result += math.log(mass)
            mass = 1.0
    return result


@jitable
def forward_few(
    current: Floats,
    fresh: Floats,
    step: Floats,
    exits: Floats,
    weights: Floats,
    row: Integers,
    kind: Integers,
    first: Booleans,
    predicted: Floats,
    surprise: Floats,
    restarted: Booleans,
) -> float:
    """Do as ``forward`` does for up to four real modes, which stay in a register.

    If a density is not positive, this leaves ``current`` alone and returns NaN, and the caller must use ``forward``.
    """
    result = 0.0
    mass = 1.0
    modes = load(current, 0, 4)
    for i in range(len(row)):
        if first[i]:
            result += math.log(mass)
            mass = 1.0
            modes = load(fresh, 0, 4)
        x = modes * load(weights, 8 * row[i], 4)
        joint = total(x * load(exits, 8 * kind[i], 4))
        if not joint > _LEAST_DENSITY * mass:
            return math.nan
        if len(predicted):
            store(predicted, 8 * i, modes * (1.0 / mass))
            store(predicted, 8 * i + 4, full(0.0, 4))
            surprise[i] = mass / joint
            restarted[i] = first[i]
        modes = product_of_four(x, step, kind[i])
        mass = joint
        if not _LEAST_MASS < mass < _GREATEST_MASS:
            result += math.log(mass)
            modes = modes * (1.0 / mass)
            mass = 1.0
    store(current, 0, modes * (1.0 / mass))
    return result + math.log(mass)


@jitable
def backward(
    work: Numbers,
    later: Floats,
    enter: Numbers,
    leaves: Numbers,
    one: Floats,
    weights: Numbers,
    row: Integers,
    kind: Integers,
    first: Booleans,
    filtered: Floats,
) -> None:
    """Multiply the distribution of the phase after each observation by the likelihood of the rest of its trace.

    ``filtered`` holds those distributions, [observation, phase]. ``later`` is that likelihood for each phase, and is
    carried along. ``enter`` is [phase, mode], ``leaves`` is [kind, mode, phase], and ``one`` is 1 in every phase.
    """
    for i in range(len(row) - 1, -1, -1):
        for k in range(len(work)):
            work[k] = 0.0
            for phase in range(len(later)):
                work[k] += leaves[kind[i], k, phase] * later[phase]
            work[k] *= weights[row[i], k]
        size = 0.0
        for phase in range(len(later)):
            filtered[i, phase] *= later[phase]
            later[phase] = 0.0
            for k in range(len(work)):
                later[phase] += (enter[phase, k] * work[k]).real
            size += abs(later[phase])
        for phase in range(len(later)):
            if first[i] or not size > 0.0:
                later[phase] = one[phase]
            else:
                later[phase] /= size
