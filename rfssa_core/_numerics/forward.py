"""The forward algorithm of a hidden Markov chain, in the eigenbasis of its generator.

The number of modes is padded to a multiple of 8. Real modes take a path on vectors; complex ones are rare.
"""

import math
from typing import Any

from numba import types
from numba.extending import overload

from . import OPTIONS, inlined, jitable, vector_math
from .vectors import entry, full, load, multiply_add, select, store, total


@jitable
def exponentials(times: Any, rates: Any, out: Any) -> None:
    """out[i, k] = exp(times[i] · rates[k]), kept clear of subnormal numbers, which are slow."""
    for i in range(len(times)):
        for k in range(0, len(rates), 8):
            x = load(rates, k, 8) * times[i]
            store(out, i * len(rates) + k, vector_math.exp(select(x < -300.0, -300.0, x)))


@jitable
def gaussians(x: Any, start: int, table: Any, wild: float, level: Any, room: Any, out: Any) -> None:
    """out[i, k] = exp(table[l, 0] − ½|z|²) + ``wild`` · x[−1, start + i], for the level l of k.

    z is linear in the other rows of x: for each of its components, table[l] goes on with an offset and the slopes.
    """
    channels, length = x.shape[0] - 1, x.shape[1]
    for i in range(0, len(out), 8):
        floor = load(x, channels * length + start + i, 8) * wild
        for each in range(len(table)):
            exponent, at = full(table[each, 0], 8), 1
            for _ in range(channels):
                z = full(table[each, at], 8)
                for channel in range(channels):
                    z = multiply_add(load(x, channel * length + start + i, 8), table[each, at + channel + 1], z)
                exponent, at = multiply_add(z * -0.5, z, exponent), at + channels + 1
            store(room, 8 * each, vector_math.exp(select(exponent < -400.0, -400.0, exponent)) + floor)
        for k in range(len(level)):
            for lane in range(8):
                out[i + lane, k] = room[8 * level[k] + lane]


def _weigh_real(law: Any, weights: Any, at: int, exits: Any, kind: int, work: Any) -> float:
    density = full(0.0, 8)
    for k in range(0, len(law), 8):
        weighted = load(law, k, 8) * load(weights, at * len(law) + k, 8)
        store(work, k, weighted)
        density = multiply_add(weighted, load(exits, kind * len(law) + k, 8), density)
    return total(density)


def _block(width: int) -> Any:
    @inlined
    def block(work: Any, step: Any, kind: int, law: Any, j: int) -> None:
        size, used = len(law), step.shape[1]
        at = kind * used * size + j
        a = b = c = d = full(0.0, width)
        for k in range(0, used, 4):
            a = multiply_add(load(step, at + k * size, width), work[k], a)
            b = multiply_add(load(step, at + (k + 1) * size, width), work[k + 1], b)
            c = multiply_add(load(step, at + (k + 2) * size, width), work[k + 2], c)
            d = multiply_add(load(step, at + (k + 3) * size, width), work[k + 3], d)
        store(law, j, (a + b) + (c + d))

    return block


_block_of_8, _block_of_16 = _block(8), _block(16)


def _move_real(work: Any, step: Any, kind: int, law: Any) -> None:
    """``step`` needs rows only up to a multiple of 4."""
    for j in range(0, len(law) - 8, 16):
        _block_of_16(work, step, kind, law, j)
    if len(law) % 16:
        _block_of_8(work, step, kind, law, len(law) - 8)


def _weigh(law: Any, weights: Any, at: int, exits: Any, kind: int, work: Any) -> float:
    density = 0.0
    for k in range(len(law)):
        work[k] = law[k] * weights[at, k]
        density += (work[k] * exits[kind, k]).real
    return density


def _move(work: Any, step: Any, kind: int, law: Any) -> None:
    if law.dtype == float:  # run as plain Python
        law[:] = work[: step.shape[1]] @ step[kind]
    else:
        _move_complex(work, step, kind, law)


def _move_complex(work: Any, step: Any, kind: int, law: Any) -> None:
    """``step`` holds two factors apart, each [phase, mode]: one for each kind, and last the one that they share."""
    for k in range(len(law)):
        law[k] = 0.0
    for phase in range(step.shape[1]):
        chance = 0.0
        for k in range(len(law)):
            chance += (work[k] * step[kind, phase, k]).real
        for k in range(len(law)):
            law[k] += chance * step[-1, phase, k]


def _by_type(plain: Any, real: Any, general: Any) -> None:
    def choose(*arguments: Any) -> Any:
        return real if arguments[0].dtype == types.float64 else general

    overload(plain, jit_options=OPTIONS | {"forceinline": True}, strict=False)(choose)


_by_type(_weigh, _weigh_real, _weigh)
_by_type(_move, _move_real, _move_complex)


@jitable
def forward(
    law: Any, work: Any, fresh: Any, step: Any, exits: Any, weights: Any, row: Any, kind: Any, first: Any, laws: Any
) -> float:
    """The log-likelihood of some observations, or −inf if one has no positive density. ``law`` is carried along.

    Observation i scales the modes by ``weights[row[i]]``. ``exits[kind[i]]`` then sums them to its density, and
    ``step[kind[i]]`` takes them to the next observation. Where ``first[i]``, the law starts again from ``fresh``. If
    ``laws`` has rows, they receive the law before each observation.

    Too coarse a basis can make a density negative. The law then starts again too, which leaves a rough value that
    can guide a search, and that a finer basis will contradict.
    """
    result, mass = 0.0, 1.0  # the law sums to its mass, which is taken out only now and then
    for i in range(len(row)):
        joint = 0.0 if first[i] else _weigh(law, weights, row[i], exits, kind[i], work)
        if not joint > 1e-150 * mass:
            result, mass = result + math.log(mass), 1.0
            for k in range(len(law)):
                law[k] = fresh[k]
            joint = _weigh(law, weights, row[i], exits, kind[i], work)
            if not joint > 1e-150:
                return -math.inf
        if len(laws):
            for k in range(len(law)):
                laws[i, k] = law[k] * (1.0 / mass)
        _move(work, step, kind[i], law)
        mass = joint
        if not 1e-60 < mass < 1e60 or i == len(row) - 1:
            for k in range(len(law)):
                law[k] *= 1.0 / mass
            result, mass = result + math.log(mass), 1.0
    return result


@jitable
def forward_few(law: Any, fresh: Any, step: Any, exits: Any, weights: Any, row: Any, kind: Any, first: Any) -> float:
    """The same for up to four real modes, which stay in a register. NaN asks for ``forward`` itself."""
    result, mass, modes = 0.0, 1.0, load(law, 0, 4)
    for i in range(len(row)):
        if first[i]:
            result, mass, modes = result + math.log(mass), 1.0, load(fresh, 0, 4)
        x, at = modes * load(weights, 8 * row[i], 4), 32 * kind[i]
        joint = total(x * load(exits, 8 * kind[i], 4))
        if not joint > 1e-150 * mass:
            return math.nan
        early = multiply_add(load(step, at, 4), entry(x, 0), load(step, at + 8, 4) * entry(x, 1))
        late = multiply_add(load(step, at + 16, 4), entry(x, 2), load(step, at + 24, 4) * entry(x, 3))
        modes, mass = early + late, joint
        if not 1e-60 < mass < 1e60:
            result, mass, modes = result + math.log(mass), 1.0, modes * (1.0 / mass)
    store(law, 0, modes * (1.0 / mass))
    return result + math.log(mass)


@jitable
def backward(
    work: Any, later: Any, enter: Any, leaves: Any, one: Any, weights: Any, row: Any, kind: Any, first: Any, laws: Any
) -> None:
    """Multiply the law of the phase after each observation by the likelihood of the rest of its trace, ``later``."""
    for i in range(len(row) - 1, -1, -1):
        for k in range(len(work)):
            work[k] = 0.0
            for phase in range(len(later)):
                work[k] += leaves[kind[i], k, phase] * later[phase]
            work[k] *= weights[row[i], k]
        size = 0.0
        for phase in range(len(later)):
            laws[i, phase] *= later[phase]
            later[phase] = 0.0
            for k in range(len(work)):
                later[phase] += (enter[phase, k] * work[k]).real
            size += abs(later[phase])
        for phase in range(len(later)):
            later[phase] = one[phase] if first[i] or not size > 0.0 else later[phase] / size
