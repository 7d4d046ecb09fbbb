"""Mathematics on vectors or numbers, with no branch on any one lane.

The logarithm and the exponential are good to about two units in the last place. The operations of rate laws mean the
same as those in ``arithmetic``.
"""

import math

import numpy as np
from numpy import uint64

from rfssa_core._base.arrays import TINY

from . import inlined
from .vectors import Doubles, bits, each, multiply_add, reinterpret, select

_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_TWO_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest whole number in the low bits.
_LN2 = math.log(2)
_LN2_HIGH = 6.93147180369123816490e-01  # These two parts give log 2 with more digits than one double has.
_LN2_LOW = 1.90821492927058770002e-10

# This is the minimax series of log((1 + s)/(1 − s))/s in s², from Sun's fdlibm.
_LOG = (
    2.0,
    0.6666666666666735130,
    0.3999999999940941908,
    0.2857142874366239149,
    0.2222219843214978396,
    0.1818357216161805012,
    0.1531383769920937332,
    0.1479819860511658591,
)
_EXP = tuple(1 / math.factorial(k) for k in range(14))


@inlined
def log_positive(x: Doubles) -> Doubles:
    """Return the logarithm of x, which must be positive, finite and not subnormal."""
    # Write x = m·2^k, with m from √½ to √2.
    shifted = reinterpret(x) + uint64(_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = reinterpret((shifted >> uint64(52)) | uint64(_BITS_OF_TWO_TO_52)) - (2.0**52 + 1023.0)
    m = reinterpret((shifted & uint64(2**52 - 1)) + uint64(_BITS_OF_ROOT_HALF))
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    w = z * z
    # The even and odd terms are summed apart, so that the processor can overlap them.
    even = multiply_add(multiply_add(multiply_add(_LOG[6], w, _LOG[4]), w, _LOG[2]), w, _LOG[0])
    odd = multiply_add(multiply_add(multiply_add(_LOG[7], w, _LOG[5]), w, _LOG[3]), w, _LOG[1])
    return multiply_add(multiply_add(odd, z, even), s, k * _LN2)


@inlined
def exp(x: Doubles) -> Doubles:
    """Return the exponential of x. Results below 1e-307 are zero, and those above 8e307 are infinite."""
    # Write x = k·log 2 + r, with k whole and r small.
    rounded = multiply_add(x, 1.0 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    z = r * r
    even = multiply_add(multiply_add(multiply_add(_EXP[12], z, _EXP[10]), z, _EXP[8]), z, _EXP[6])
    odd = multiply_add(multiply_add(multiply_add(_EXP[13], z, _EXP[11]), z, _EXP[9]), z, _EXP[7])
    even = multiply_add(multiply_add(even, z, _EXP[4]), z, _EXP[2])
    odd = multiply_add(multiply_add(odd, z, _EXP[5]), z, _EXP[3])
    series = multiply_add(multiply_add(odd, r, even), z, r) + 1.0
    two_to_k = reinterpret((reinterpret(rounded) << uint64(52)) + uint64(_BITS_OF_ONE))
    return select(x < -707.0, 0.0, select(x > 709.0, math.inf, series * two_to_k))


@inlined
def one_minus_exp(x: Doubles) -> Doubles:
    """Return 1 − exp(−x) for x ≥ 0, with 14 digits for small x too."""
    series = x * (1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))))
    return select(x < 0.03, series, 1.0 - exp(-1.0 * x))


@inlined
def inverse_one_minus_exp(q: Doubles) -> Doubles:
    """Return −log(1 − q), or infinity from q = 1 on."""
    rest = 1.0 - q
    lost_in_rounding = q - (1.0 - rest)
    return select(q < 1.0, lost_in_rounding - log_positive(maximum(rest, TINY)), math.inf)


@inlined
def minimum(x: Doubles, y: Doubles) -> Doubles:
    """Return the lesser of two numbers that are not NaN."""
    return select(x < y, x, y)


@inlined
def maximum(x: Doubles, y: Doubles) -> Doubles:
    """Return the greater of two numbers that are not NaN."""
    return select(x > y, x, y)


@inlined
def pairs(x: Doubles) -> Doubles:
    return 0.5 * x * (x - 1.0)


@inlined
def power(x: Doubles, y: Doubles) -> Doubles:
    """Return x to the y. Small whole powers, as in Hill functions, are products. No lane affects another's result."""
    product = select(y == 2.0, x * x, select(y == 3.0, x * x * x, select(y == 4.0, (x * x) * (x * x), x)))
    is_small_whole = (y == 1.0) | (y == 2.0) | (y == 3.0) | (y == 4.0)
    if bits(is_small_whole ^ True):
        return select(is_small_whole, product, each(np.power, (x, y)))
    return product


@inlined
def less(x: Doubles, y: Doubles) -> Doubles:
    return select(x < y, 1.0, select(x >= y, 0.0, math.nan))


@inlined
def less_equal(x: Doubles, y: Doubles) -> Doubles:
    return select(x <= y, 1.0, select(x > y, 0.0, math.nan))


@inlined
def where(condition: Doubles, x: Doubles, y: Doubles) -> Doubles:
    is_number = condition == condition
    return select(condition == 0.0, y, select(is_number, x, math.nan))


@inlined
def equal(x: Doubles, y: Doubles) -> Doubles:
    return less_equal(x, y) * less_equal(y, x)


@inlined
def positive_part(x: Doubles) -> Doubles:
    return maximum(x, 0.0)


@inlined
def negative(x: Doubles) -> Doubles:
    return -1.0 * x
