"""The draws of ``diffusion`` for the lanes that have just had a candidate event, or whose h has outgrown its bound.

1. Gather those lanes, so that they fill whole vectors.
2. Draw the random numbers that nearly every lane will need.
3. Work out the distribution of c at that time, and set the next bound on h.
4. Draw c.
5. Draw the time of the next candidate.
6. Scatter the results to the lanes.

Each step is a loop of its own. One long loop would wait on its chain of logarithms, roots and divisions, whereas the
processor overlaps the turns of a short one. A lane's draws never depend on its neighbours.
"""

from numpy import uint64

from rfssa_core._base.arrays import Floats, Words

from . import inlined, jitable, vector_random
from .diffusion import HEADROOM, UNRESOLVED
from .random import Stream, uniform
from .vector_math import inverse_one_minus_exp, log_positive, maximum, minimum, one_minus_exp
from .vectors import ENSEMBLE_LANES, Doubles, bits, entry, full, load, lowest, register_width, select, sqrt, store

_WIDTH = register_width()

_ROW = ENSEMBLE_LANES  # The gathered numbers lie in rows of this length.
# These are the rate's variables and constants, in the order that ``GammaDiffusion`` gives them.
_C, _DUE, _DRAWN_AT, _BOUND, _PEAK, _A, _B, _THETA = range(0, 8 * _ROW, _ROW)
_VARIABLES = 5
_CONSTANTS = 3
# These pass from one step to the next.
_FOR_SHAPE, _FOR_GAMMA, _FOR_SECOND, _NORMAL, _OTHER_NORMAL, _EXPONENTIAL = range(8 * _ROW, 14 * _ROW, _ROW)
_Q, _SHAPE, _SCALE, _SQUARE, _SPEED = range(14 * _ROW, 19 * _ROW, _ROW)

WORK_DOUBLES = 19 * _ROW
WORK_WORDS = 4 * _ROW

# A loose bound wastes candidates, and a tight one is often outgrown. So it sinks by this factor at each candidate, but
# never stays above a multiple of the peak.
_SINKING = 0.96
_MOST_ABOVE_PEAK = 2.0


@jitable
def next_candidates(
    lanes: int, variables: Floats, constants: Floats, per_lane: int, streams: Words, work: Floats, words: Words
) -> float:
    """Bring c up to the time that is due in the lanes whose bits are set, and draw the next candidate.

    ``variables`` and ``streams`` have a row of lanes for each number. So has ``constants`` if ``per_lane`` is 1, and
    if it is 0 the lanes share them. ``work`` and ``words`` are room for the gathered lanes.

    Return a time at which the clock cannot resolve a lane's waits, or zero.
    """
    count = _gather(lanes, variables, constants, per_lane, streams, work, words)
    for i in range(0, count, _WIDTH):
        _draw_numbers(work, words, i)
    for i in range(0, count, _WIDTH):
        _find_decay(work, i)
    for i in range(0, count, _WIDTH):
        _prepare(work, i)
    for i in range(0, count, _WIDTH):
        _draw_c(work, words, i)
    unresolved_at = 0.0
    for i in range(0, count, _WIDTH):
        _draw_wait(work, words, i)
        now = load(work, _DRAWN_AT + i, _WIDTH)
        unresolved = bits(load(work, _BOUND + i, _WIDTH) * load(work, _C + i, _WIDTH) * now > UNRESOLVED)
        if unresolved:
            unresolved_at = entry(now, lowest(unresolved))
    _scatter(lanes, variables, streams, work, words)
    return unresolved_at


@inlined
def _gather(
    lanes: int, variables: Floats, constants: Floats, per_lane: int, streams: Words, work: Floats, words: Words
) -> int:
    """Repeat the last lane until it fills its vector, and return how many entries that makes."""
    count = 0
    while lanes or count % _WIDTH:
        if lanes:
            lane = lowest(lanes)
            lanes &= lanes - 1  # This clears the lowest bit.
        for row in range(_VARIABLES):
            work[uint64(row * _ROW + count)] = variables[uint64(row * ENSEMBLE_LANES + lane)]
        for row in range(4):
            words[uint64(row * _ROW + count)] = streams[uint64(row * ENSEMBLE_LANES + lane)]
        if per_lane:
            for row in range(_CONSTANTS):
                work[uint64(_A + row * _ROW + count)] = constants[uint64(row * ENSEMBLE_LANES + lane)]
        count += 1
    if not per_lane:
        for i in range(0, count, _WIDTH):
            for row in range(_CONSTANTS):
                store(work, _A + row * _ROW + i, full(constants[row], _WIDTH))
    return count


@inlined
def _scatter(lanes: int, variables: Floats, streams: Words, work: Floats, words: Words) -> None:
    i = 0
    while lanes:
        lane = lowest(lanes)
        lanes &= lanes - 1
        for row in range(_VARIABLES):
            variables[uint64(row * ENSEMBLE_LANES + lane)] = work[uint64(row * _ROW + i)]
        for row in range(4):
            streams[uint64(row * ENSEMBLE_LANES + lane)] = words[uint64(row * _ROW + i)]
        i += 1


@inlined
def _load_streams(words: Words, i: int) -> Stream:
    return (
        load(words, i, _WIDTH),
        load(words, _ROW + i, _WIDTH),
        load(words, 2 * _ROW + i, _WIDTH),
        load(words, 3 * _ROW + i, _WIDTH),
    )


@inlined
def _store_streams(words: Words, i: int, rng: Stream) -> None:
    for row in range(4):
        store(words, row * _ROW + i, rng[row])


@inlined
def _draw_numbers(work: Floats, words: Words, i: int) -> None:
    z, other, rng = vector_random.normals(_load_streams(words, i))
    store(work, _NORMAL + i, z)
    store(work, _OTHER_NORMAL + i, other)
    e, rng = vector_random.exponential(rng)
    store(work, _EXPONENTIAL + i, e)
    for row in (_FOR_SHAPE, _FOR_GAMMA, _FOR_SECOND):
        u, rng = uniform(rng)
        store(work, row + i, u)
    _store_streams(words, i, rng)


@inlined
def _find_decay(work: Floats, i: int) -> None:
    """Find γ and q for the time since c was last drawn."""
    theta = load(work, _THETA + i, _WIDTH)
    speed = sqrt(theta * (theta + 4.0 * load(work, _B + i, _WIDTH) * load(work, _BOUND + i, _WIDTH)))
    due = load(work, _DUE + i, _WIDTH)
    store(work, _SPEED + i, speed)
    store(work, _Q + i, one_minus_exp(speed * (due - load(work, _DRAWN_AT + i, _WIDTH))))
    store(work, _DRAWN_AT + i, due)


@inlined
def _prepare(work: Floats, i: int) -> None:
    """Do as ``diffusion.diffuse`` does, but for the gamma number. c will be ``_SQUARE`` + ``_SCALE`` × that."""
    a = load(work, _A + i, _WIDTH)
    b = load(work, _B + i, _WIDTH)
    theta = load(work, _THETA + i, _WIDTH)
    bound = load(work, _BOUND + i, _WIDTH)
    speed = load(work, _SPEED + i, _WIDTH)
    q = load(work, _Q + i, _WIDTH)

    two_over_d = 2.0 / (2.0 * speed - (speed - theta) * q)
    scale = b * q * theta * two_over_d
    inherited = load(work, _C + i, _WIDTH) * (1.0 - q) * (speed * two_over_d) * (speed * two_over_d)
    peak = load(work, _PEAK + i, _WIDTH)
    is_outgrown = peak > bound  # These lanes have had no candidate, so they are not weighted by c.
    u = load(work, _FOR_SHAPE + i, _WIDTH)
    shape = a + select(is_outgrown, -0.5, select(u * (a * scale + inherited) < a * scale, 0.5, 1.5))
    z = load(work, _OTHER_NORMAL + i, _WIDTH)
    is_too_small = shape <= 0.0
    if bits(is_too_small):  # Take the first point of the Poisson process apart.
        rest = inherited + scale * log_positive(u)
        has_no_point = is_too_small & (rest <= 0.0)
        shape = select(has_no_point, a, select(is_too_small, a + 0.5, shape))
        inherited = select(is_too_small, maximum(rest, 0.0), inherited)
        z = select(has_no_point, 0.0, z)
    root = sqrt(inherited) + z * sqrt(0.5 * scale)
    store(work, _SHAPE + i, shape)
    store(work, _SCALE + i, scale)
    store(work, _SQUARE + i, root * root)

    sunk = minimum(maximum(peak, _SINKING * bound), _MOST_ABOVE_PEAK * peak)
    bound = select(is_outgrown & (bound > 0.0), HEADROOM * peak, sunk)
    store(work, _BOUND + i, bound)
    store(work, _SPEED + i, sqrt(theta * (theta + 4.0 * b * bound)))
    store(work, _PEAK + i, full(0.0, _WIDTH))


@inlined
def _draw_c(work: Floats, words: Words, i: int) -> None:
    shape = load(work, _SHAPE + i, _WIDTH)
    z = load(work, _NORMAL + i, _WIDTH)
    u = load(work, _FOR_GAMMA + i, _WIDTH)
    gamma, is_certain = vector_random.likely_gamma(shape, z, u)
    if bits(is_certain ^ True):
        gamma, rng = vector_random.gamma_from(shape, z, u, _load_streams(words, i))
        _store_streams(words, i, rng)
    store(work, _C + i, load(work, _SQUARE + i, _WIDTH) + load(work, _SCALE + i, _WIDTH) * gamma)


@inlined
def _draw_wait(work: Floats, words: Words, i: int) -> None:
    """Draw the earlier of two independent times, as ``diffusion.time_to_event`` does."""
    a = load(work, _A + i, _WIDTH)
    b = load(work, _B + i, _WIDTH)
    theta = load(work, _THETA + i, _WIDTH)
    h = load(work, _BOUND + i, _WIDTH)
    speed = load(work, _SPEED + i, _WIDTH)
    e = load(work, _EXPONENTIAL + i, _WIDTH)
    both = speed + theta  # Since γ − θ = 4θbh/(γ + θ), this avoids the cancellation.
    q = speed * e * both / (h * (load(work, _C + i, _WIDTH) * both + 2.0 * theta * b * e))
    wait = inverse_one_minus_exp(q) / speed

    # The hazard of the second time is below slope·τ. Since −log u ≥ 1 − u, most lanes need not look further.
    slope = theta * a * b * h
    u = load(work, _FOR_SECOND + i, _WIDTH)
    if bits((1.0 - u > 0.5 * slope * wait * wait) ^ True):
        area = -1.0 * log_positive(u)
        level = 2.0 * slope / both
        second = _time_under(slope, level, area)
        rng = _load_streams(words, i)
        while bits(second < wait):
            waiting = second < wait
            q = one_minus_exp(speed * second)
            u, advanced = uniform(rng)
            e, advanced = vector_random.exponential(advanced)
            accepted = u * minimum(slope * second, level) * (2.0 * speed - (speed - theta) * q) < level * q * both
            wait = select(waiting & accepted, second, wait)
            rng = vector_random.advanced_where(waiting, advanced, rng)
            area = area + e
            second = _time_under(slope, level, area)
        _store_streams(words, i, rng)
    store(work, _DUE + i, load(work, _DRAWN_AT + i, _WIDTH) + wait)


@inlined
def _time_under(slope: Doubles, level: Doubles, area: Doubles) -> Doubles:
    """Return when the integral of min(slope·τ, level) reaches this area."""
    early = 2.0 * area * slope < level * level
    x = select(early, 2.0 * area, area * slope + 0.5 * level * level) / select(early, slope, level * slope)
    return select(early, sqrt(x), x)
