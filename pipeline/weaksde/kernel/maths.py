"""The functions of `Lanes` that need no approximation, and the bits of a float.

Here and in `exponentials`, `powers` and `trigonometry`, a lane's result never depends on its
neighbours.
"""

import math
from functools import reduce

from weaksde.compiler.functions import compiled
from weaksde.compiler.lanes import Lanes, Mask, Words, from_bits, to_bits
from weaksde.compiler.values import high_bits, where
from weaksde.model.kinks import mean_of_limits

ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
ONE = 0x3FF0000000000000  # the bits of 1.0
SIGN = 2**63
_SQRT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½


def is_finite(x: Lanes) -> Mask:
    return abs(x) < math.inf


def sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


def maximum(*values: Lanes) -> Lanes:
    """The largest value. It is NaN if any is, so that a failure is never hidden."""
    return reduce(lambda a, b: where(a != a, a, where(a > b, a, b)), values)


def minimum(*values: Lanes) -> Lanes:
    return reduce(lambda a, b: where(a != a, a, where(a < b, a, b)), values)


def quotient(a: Lanes, b: Lanes) -> Lanes:
    return a / b


def mod(a: Lanes, b: Lanes, count: Lanes) -> Lanes:
    low, high = where(b < 0.0, b, 0.0), where(b < 0.0, 0.0, b)
    return minimum(maximum(a - count * b, low), high)


def _truth(holds: Mask, fails: Mask) -> Lanes:
    """A condition is 1, 0, or NaN where it has no value. LLVM folds these constants away."""
    return where(holds, 1.0, where(fails, 0.0, math.nan))


def less(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a < b, a >= b)


def less_equal(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a <= b, a > b)


def both(a: Lanes, b: Lanes) -> Lanes:
    return _truth((a == 1.0) & (b == 1.0), (a == 0.0) | (b == 0.0))


def either(a: Lanes, b: Lanes) -> Lanes:
    return _truth((a == 1.0) | (b == 1.0), (a == 0.0) & (b == 0.0))


def choose(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return where(condition == 1.0, then, where(condition == 0.0, otherwise, math.nan))


@compiled
def limit_from_sides(sides: tuple[Lanes, ...]) -> Lanes:
    return mean_of_limits(where, sides)


def with_sign_of(x: Lanes, magnitude: Lanes) -> Lanes:
    return from_bits(to_bits(magnitude) | (to_bits(x) & SIGN))


def exponent_bits(rounded: Lanes) -> Words:
    """Adding these to a float's bits multiplies it by 2^k, where `rounded` is k + ROUNDER."""
    return to_bits(rounded) << 52


def decomposed(x: Lanes) -> tuple[Lanes, Lanes]:
    """(k, f) with x = 2^k (1 + f) and √½ ≤ 1 + f < √2, for a positive normal number."""
    shifted = to_bits(x) + (ONE - _SQRT_HALF)
    k = from_bits(high_bits(shifted, 52) | 0x4330000000000000) - (2.0**52 + 1023)
    return k, from_bits((shifted & (2**52 - 1)) + _SQRT_HALF) - 1.0
