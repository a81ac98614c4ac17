"""The circular functions of `Lanes`, and their inverses. Each is within 4 ulp."""

import math
from functools import reduce
from typing import Any

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import (
    LANES,
    Lanes,
    any_lane,
    c_function,
    from_bits,
    fused,
    lane,
    polynomial,
    sqrt,
    to_bits,
    with_lane,
)
from weaksde.compiler.machine import has_fused
from weaksde.compiler.values import where
from weaksde.kernel.maths import ROUNDER, sign, with_sign_of
from weaksde.kernel.series import even_rest, odd_rest, precise, split

_PI = split(+precise.pi, 4)
_LARGEST_ANGLE = 1e6  # reducing a larger one takes more digits of π than these


def _less_multiple_of_pi(x: Lanes, k: Lanes) -> Lanes:
    if has_fused():
        return reduce(lambda rest, part: fused(k, -part, rest), split(+precise.pi, 3, bits=53), x)
    return x - k * _PI[0] - k * _PI[1] - k * _PI[2] - k * _PI[3]


def _sine_near(x: Lanes, k: Lanes, parity: Lanes) -> Lanes:
    """sin(x − kπ), negated where the low bit of `parity` is set."""
    r = _less_multiple_of_pi(x, k)
    square = r * r
    value = r + r * square * polynomial(square, odd_rest(precise.sin, 2.468, 7))
    return from_bits(to_bits(value) ^ (to_bits(parity) << 63))


@inlined
def _for_any_angle(name: str, x: Lanes, value: Lanes) -> Lanes:
    """Huge angles go to the C library."""
    if any_lane(abs(x) > _LARGEST_ANGLE):
        for i in range(LANES.get()):
            if abs(lane(x, i)) > _LARGEST_ANGLE:
                value = with_lane(value, i, c_function(name, lane(x, i)))
    return value


def sin(x: Lanes) -> Lanes:
    rounded = x * (1 / math.pi) + ROUNDER
    return _for_any_angle("sin", x, _sine_near(x, rounded - ROUNDER, rounded))


def cos(x: Lanes) -> Lanes:
    rounded = x * (1 / math.pi) + 0.5 + ROUNDER
    return _for_any_angle("cos", x, _sine_near(x, rounded - ROUNDER - 0.5, rounded))


@compiled
def tan(x: Lanes) -> Lanes:
    rounded = x * (2 / math.pi) + ROUNDER
    r, is_odd = _less_multiple_of_pi(x, 0.5 * (rounded - ROUNDER)), (to_bits(rounded) & 1) == 1
    square = r * r
    sine = r + r * square * polynomial(square, odd_rest(precise.sin, 0.617, 5))
    cosine = 1.0 + square * polynomial(square, even_rest(precise.cos, 0.617, 6))
    return _for_any_angle("tan", x, where(is_odd, -cosine, sine) / where(is_odd, sine, cosine))


def _angle(rise: Lanes, run: Any) -> Lanes:
    """atan(rise/run) for sides that are not negative, with one division."""
    far, middle = rise > (math.sqrt(2) + 1) * run, rise > (math.sqrt(2) - 1) * run
    numerator = where(far, -run, where(middle, rise - run, rise))
    r = numerator / where(far, rise, where(middle, rise + run, run))
    quarters = where(far, 0.5, where(middle, 0.25, 0.0))
    rest = polynomial(r * r, odd_rest(precise.atan, 0.1716, 10))
    return quarters * _PI[0] + (r + (r * (r * r) * rest + quarters * _PI[1]))


@compiled
def atan(x: Lanes) -> Lanes:
    return with_sign_of(x, _angle(abs(x), 1.0))


@compiled
def asin(x: Lanes) -> Lanes:
    return with_sign_of(x, _angle(abs(x), sqrt((1.0 - x) * (1.0 + x))))


@compiled
def acos(x: Lanes) -> Lanes:
    angle = _angle(sqrt((1.0 - x) * (1.0 + x)), abs(x))
    return where(x < 0.0, math.pi - angle, angle)


def atan2(y: Lanes, x: Lanes, is_upper: Lanes) -> Lanes:
    slope = where(abs(y) == abs(x), abs(sign(y)), abs(y / x))  # also for 0/0 and ∞/∞
    angle = atan(slope)
    return (2.0 * is_upper - 1.0) * where(x < 0.0, math.pi - angle, angle)
