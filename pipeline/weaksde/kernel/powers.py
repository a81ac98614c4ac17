"""Powers of `Lanes` whose exponents are not multiples of ½.

`power` is within 4 ulp. `powers` is within 16 + 2|p| ulp of x^p, for the exact exponent p.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import (
    Lanes,
    any_lane,
    broadcast,
    floor,
    from_bits,
    fused,
    polynomial,
    to_bits,
)
from weaksde.compiler.values import where
from weaksde.kernel.exponentials import LN2, any_decomposed, exp_of_sum, where_log_is_finite
from weaksde.kernel.maths import ROUNDER, decomposed, exponent_bits
from weaksde.kernel.series import fitted, interpolant, precise, split

_Pair = tuple[Lanes, Lanes]  # a number, and what rounding took from it

_MOST_FACTORS = 4  # of one root in a power; each adds the root's error
_TWO_THIRDS = 2 / 3, float(precise.mpf(2) / 3 - 2 / 3)


def _product(a: Any, b: Any) -> _Pair:
    rounded = fused(a, b, 0.0)  # unlike a * b, LLVM cannot merge this into a later sum
    return rounded, fused(a, b, -rounded)


def _sum(larger: Lanes, smaller: Lanes) -> _Pair:
    rounded = larger + smaller
    return rounded, smaller - (rounded - larger)


def _log_tail(square: Any) -> Any:
    return 2 * (precise.atanh(square**0.5) / square**0.5 - 1 - square / 3) / square**2


def _long_log(x: Lanes) -> _Pair:
    """k log 2 + 2 atanh s to about 63 bits. An exponent multiplies its error by up to 745."""
    k, f = any_decomposed(x)
    divisor, divisor_low = _sum(broadcast(2.0), f)
    inverse = 1.0 / divisor
    s = fused(f, inverse, 0.0)
    s_low = (fused(-s, divisor, f) - s * divisor_low) * inverse
    square, square_low = _product(s, s)
    cube, cube_low = _product(square, s)
    third, third_low = _product(cube, _TWO_THIRDS[0])
    third_low += cube * _TWO_THIRDS[1] + (cube_low + square_low * s) * _TWO_THIRDS[0]
    tail = cube * square * polynomial(square, fitted(_log_tail, 0, 0.0295, 7))
    first, first_low = _sum(k * LN2[0], 2.0 * s)
    second, second_low = _sum(first, third)
    slope = 2.0 + 2.0 * square * (1.0 + square)
    return _sum(
        second, (first_low + second_low) + (k * LN2[1] + (third_low + s_low * slope + tail))
    )


@compiled
def _positive_power(x: Lanes, exponent: Lanes, exponent_low: float) -> Lanes:
    logarithm, logarithm_low = _long_log(x)
    logarithm = where_log_is_finite(x, logarithm)
    high, low = _product(exponent, logarithm)
    value = exp_of_sum(high, low + exponent * logarithm_low + exponent_low * logarithm)
    return where(x == 1.0, where(exponent == exponent, 1.0, math.nan), value)


def power(base: Lanes, exponent: Lanes) -> Lanes:
    """As in C, but NaN if either is, and with no sign for a zero."""
    value = _positive_power(abs(base), exponent, 0.0)
    value = where((exponent == 0.0) & (base == base), 1.0, value)
    is_even = floor(0.5 * exponent) * 2.0 == exponent
    of_negative = where(floor(exponent) == exponent, where(is_even, value, -value), math.nan)
    return where(base < 0.0, of_negative, value)


@inlined
def powers(x: Lanes, exponents: Sequence[str]) -> tuple[Lanes, ...]:
    """x to several constant exponents, given as fractions. Those of a power's derivatives, and of
    their products, are made from one root of x by multiplications."""
    exact = tuple(map(Fraction, exponents))
    values, largest = _ordinary_powers(x, exact), 2.0 ** (1000 / (max(map(abs, exact)) + 4))
    outside = ~((x > 1 / largest) & (x < largest))
    if any_lane(outside):
        others = tuple(where(x == 0.0, 0.0 if p > 0 else math.inf, math.nan) for p in exact)
        if any_lane(outside & (x > 0.0)):
            others = tuple(
                _positive_power(x, broadcast(p), float(p - Fraction(float(p)))) for p in exact
            )
        values = tuple(where(outside, *pair) for pair in zip(others, values, strict=True))
    return values


def _ordinary_powers(x: Lanes, exponents: Sequence[Fraction]) -> tuple[Lanes, ...]:
    found, parts = {}, decomposed(x)
    while missing := [p for p in exponents if p not in found]:
        fractions = sorted({p % 1 - shift for p in missing for shift in (0, 1)}, key=abs)
        recipes = {fraction: _recipes(fraction, missing) for fraction in fractions}
        best = max(recipes, key=lambda fraction: _merit(recipes[fraction]))
        root = _root(*parts, best)
        for p, (factors, whole) in recipes[best].items():
            rest = x**whole if whole > 0 else (1.0 / x) ** -whole if whole else 1.0
            found[p] = root**factors * rest
    return tuple(found[p] for p in exponents)


def _recipes(fraction: Fraction, exponents: Sequence[Fraction]) -> dict[Fraction, tuple[int, int]]:
    """For each p that allows it, the whole numbers n and w with p = n × fraction + w."""
    counts = range(_MOST_FACTORS, 0, -1)
    return {p: (n, int(w)) for n in counts for p in exponents if (w := p - n * fraction) % 1 == 0}


def _merit(recipes: dict[Fraction, tuple[int, int]]) -> tuple[int, bool]:
    """How many powers they give, and whether they do without a division."""
    return len(recipes), all(whole >= 0 for _, whole in recipes.values())


def _root(k: Lanes, f: Lanes, fraction: Fraction) -> Lanes:
    """(2^k (1 + f))^fraction = 2^n 2^r (1 + f)^fraction. With a constant exponent, the last two
    factors are polynomials, and no logarithm is needed."""
    high, low = split(precise.mpf(fraction.numerator) / fraction.denominator, 2)
    rounded = k * high + ROUNDER
    r = (k * high - (rounded - ROUNDER)) + k * low
    of_r, of_f = _root_polynomials(fraction)
    two_to_r = 1.0 + r * polynomial(r, of_r)
    value = two_to_r + two_to_r * (f * polynomial(f, of_f))
    return from_bits(to_bits(value) + exponent_bits(rounded))


def _exp2_rest(r: Any) -> Any:
    return (2**r - 1) / r


@cache
def _root_polynomials(fraction: Fraction) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """r is a multiple of 1/denominator, so its polynomial may have few values to take."""
    count, exponent = fraction.denominator, precise.mpf(fraction.numerator) / fraction.denominator
    if count <= 10:
        nodes = [precise.mpf(n) / count for n in range(-(count // 2), count // 2 + 1) if n]
        of_r = interpolant(_exp2_rest, nodes)
    else:
        of_r = fitted(_exp2_rest, -0.501, 0.501, 10)
    degree = 18 if fraction > 0 else 20
    return of_r, fitted(lambda f: ((1 + f) ** exponent - 1) / f, -0.293, 0.4143, degree)
