"""exp, log, and the functions of `Lanes` that are made from them. Each is within 4 ulp."""

import math
from functools import cache
from typing import Any

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import Lanes, any_lane, from_bits, polynomial, sqrt, to_bits
from weaksde.compiler.values import high_bits, where
from weaksde.kernel.maths import (
    ONE,
    ROUNDER,
    decomposed,
    exponent_bits,
    is_finite,
    maximum,
    minimum,
    with_sign_of,
)
from weaksde.kernel.series import (
    even_rest,
    fitted,
    interpolant,
    odd_rest,
    precise,
    split,
    weighted_nodes,
)

LN2 = split(+precise.ln2, 2)
_BIASED = ROUNDER + 1023  # the `exponent_bits` of k + this are those of 2^k
_REDUCED = 0.347  # just above half of log 2
_ORDINARY = 707.0  # up to here, exp is far from overflow and from subnormal numbers
_SMALLEST_NORMAL = 2.0**-1022
_LARGE = 2.0**28  # beside its square, 1 is nothing
_ERF_IS_ONE = 6.0


def _exp_rest(r: Any) -> Any:
    return (precise.expm1(r) - r) / r**2


def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """(k + _BIASED, r) with x = k log 2 + r."""
    rounded = x * (1 / math.log(2)) + _BIASED
    k = rounded - _BIASED
    return rounded, x - k * LN2[0] - k * LN2[1]


def _small_expm1(r: Lanes) -> Lanes:
    return r + r * r * polynomial(r, fitted(_exp_rest, -_REDUCED, _REDUCED, 9))


def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^k, p) with exp x = 2^k (1 + p), for an ordinary x."""
    rounded, r = _reduced(x)
    return from_bits(exponent_bits(rounded)), _small_expm1(r)


def _ordinary_expm1(x: Lanes) -> Lanes:
    scale, p = _exp_parts(x)
    return scale * p + (scale - 1.0)


def exp_of_sum(x: Lanes, low: Any, doublings: int = 0) -> Lanes:
    """exp(x + low) × 2^doublings for any x, where `low` is what rounding took from x."""
    rounded, r = _reduced(minimum(maximum(x, -750.0), 750.0))
    k, value = rounded - _BIASED + doublings, 1.0 + _small_expm1(r + where(abs(x) < 750, low, 0.0))
    half = 0.5 * k + _BIASED  # 2^k itself may not be a float
    for part in (half, k - (half - _BIASED) + _BIASED):
        value = value * from_bits(exponent_bits(part))
    return value


@compiled
def _any_exp(x: Lanes, doublings: int) -> Lanes:
    return exp_of_sum(x, 0.0, doublings)


@inlined
def exp(x: Lanes) -> Lanes:
    scale, p = _exp_parts(x)
    value, outside = scale + scale * p, abs(x) > _ORDINARY
    return where(outside, _any_exp(x, 0), value) if any_lane(outside) else value


@inlined
def expm1(x: Lanes) -> Lanes:
    value, outside = _ordinary_expm1(x), abs(x) > _ORDINARY
    return where(outside, _any_exp(x, 0) - 1.0, value) if any_lane(outside) else value


def any_decomposed(x: Lanes) -> tuple[Lanes, Lanes]:
    """`decomposed`, for subnormal numbers too."""
    is_tiny = x < _SMALLEST_NORMAL
    k, f = decomposed(where(is_tiny, x * 2.0**54, x))
    return where(is_tiny, k - 54.0, k), f


def _log_of_parts(k: Lanes, f: Lanes) -> Lanes:
    s = f / (2.0 + f)  # log(1 + f) = 2 atanh s, and 2s = f − sf
    rest = s * s * polynomial(s * s, [2 * c for c in odd_rest(precise.atanh, 0.0295, 6)])
    return k * LN2[0] + (f - (s * (f - rest) - k * LN2[1]))


def where_log_is_finite(x: Lanes, value: Lanes) -> Lanes:
    """Elsewhere, log x."""
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@compiled
def _any_log(x: Lanes) -> Lanes:
    return where_log_is_finite(x, _log_of_parts(*any_decomposed(x)))


@inlined
def log(x: Lanes) -> Lanes:
    value, outside = _log_of_parts(*decomposed(x)), ~((x > _SMALLEST_NORMAL) & (x < math.inf))
    return where(outside, _any_log(x), value) if any_lane(outside) else value


def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    value, lost = log(rounded), x - (rounded - 1.0)
    return where(is_finite(value), value + lost / rounded, value)


@inlined
def _hyperbolic(size: Lanes, is_odd: bool) -> Lanes:
    """By the addition theorem, from those of k log 2 and of r. That needs no division."""
    rounded, r = _reduced(size)
    bits, square = exponent_bits(rounded), r * r
    up, down = from_bits(bits - 2**52), from_bits(2 * ONE - 2**52 - bits)  # 2^(±k − 1)
    own, other = (up - down, up + down) if is_odd else (up + down, up - down)
    sinh_r = r + r * square * polynomial(square, odd_rest(precise.sinh, _REDUCED**2, 4))
    cosh_less_one = square * polynomial(square, even_rest(precise.cosh, _REDUCED**2, 4))
    value, outside = own + (other * sinh_r + own * cosh_less_one), size > _ORDINARY
    return where(outside, _any_exp(size, -1), value) if any_lane(outside) else value


def sinh(x: Lanes) -> Lanes:
    return with_sign_of(x, _hyperbolic(abs(x), True))


def cosh(x: Lanes) -> Lanes:
    return _hyperbolic(abs(x), False)


@compiled
def tanh(x: Lanes) -> Lanes:
    less_one = _ordinary_expm1(2.0 * where(abs(x) > 20.0, 20.0, abs(x)))
    return with_sign_of(x, less_one / (less_one + 2.0))


def _area(excess: Lanes, exp_less_one: Lanes) -> Lanes:
    """asinh or acosh of 1 + excess. For a large one, the second argument may overflow."""
    is_large = excess > _LARGE
    return log1p(where(is_large, excess, exp_less_one)) + where(is_large, math.log(2), 0.0)


@compiled
def asinh(x: Lanes) -> Lanes:
    size, square = abs(x), x * x
    return with_sign_of(x, _area(size - 1.0, size + square / (1.0 + sqrt(1.0 + square))))


@compiled
def acosh(x: Lanes) -> Lanes:
    excess = where(x < 1.0, math.nan, x - 1.0)
    return _area(excess, excess + sqrt(excess * excess + 2.0 * excess))


@compiled
def atanh(x: Lanes) -> Lanes:
    size = where(abs(x) > 1.0, math.nan, abs(x))
    return with_sign_of(x, 0.5 * log1p(2.0 * size / (1.0 - size)))


@cache
def _log_erfc_over_x() -> tuple[float, ...]:
    """Where erfc is small, erf needs few of its digits."""
    nodes = weighted_nodes(lambda x: x * math.erfc(x) / math.erf(x), _ERF_IS_ONE, 24)
    return interpolant(lambda x: precise.log(precise.erfc(x)) / x, nodes)


def erf(x: Lanes) -> Lanes:
    """1 − exp(log erfc x), which is one formula for small and large x."""
    size = where(abs(x) > _ERF_IS_ONE, _ERF_IS_ONE, abs(x))
    first, *others = _log_erfc_over_x()
    logarithm = size * (first + size * polynomial(size, others))
    return with_sign_of(x, abs(_ordinary_expm1(logarithm)))


@compiled
def cbrt(x: Lanes) -> Lanes:
    """One step of Halley's method from the root rounded to 23 bits, which is exact for a cube."""
    size = abs(x)
    is_ordinary = (size > 0.0) & (size < math.inf)
    guess = exp(log(where(is_ordinary, size, 1.0)) * (1 / 3))
    root = from_bits(high_bits(to_bits(guess) + 2**29, 30) << 30)
    ratio = size / (root * root)
    value = root + root * ((ratio - root) / (2.0 * root + ratio))
    return where(is_ordinary, with_sign_of(x, value), x)
