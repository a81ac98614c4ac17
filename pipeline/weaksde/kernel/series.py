"""Polynomial coefficients and split constants for the vector functions."""

import math
from collections.abc import Callable
from fractions import Fraction

PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494")
LN2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068")


def economized(
    term: Callable[[int], Fraction], low: float, high: float, degree: int, extra: int = 5
) -> tuple[float, ...]:
    """A near-minimax polynomial on [low, high] for Σ term(n) x^n, highest coefficient first.

    The Taylor polynomial with `extra` more terms loses its top ones to Chebyshev polynomials.
    """
    coefficients = [float(term(n)) for n in range(degree + extra + 1)]
    scale, shift = 2 / (high - low), -(high + low) / (high - low)
    chebyshev = [[1.0], [shift, scale]]
    while len(chebyshev) < len(coefficients):
        before, last = chebyshev[-2:]
        parts = zip([*last, 0], [0, *last], [*before, 0, 0], strict=True)
        chebyshev.append([2 * (shift * a + scale * b) - c for a, b, c in parts])
    for n in range(degree + extra, degree, -1):
        multiple = coefficients.pop() / chebyshev[n][n]
        coefficients = [c - multiple * t for c, t in zip(coefficients, chebyshev[n], strict=False)]
    return tuple(reversed(coefficients))


def split(constant: Fraction, parts: int) -> tuple[float, ...]:
    """Floats that sum to the constant. All but the last have 32 bits, so that their products
    with whole numbers below 2^21 are exact, with or without fused multiply-add."""
    pieces = []
    for _ in range(parts - 1):
        mantissa, exponent = math.frexp(constant)
        pieces.append(math.ldexp(round(mantissa * 2**32), exponent - 32))
        constant -= Fraction(pieces[-1])
    return (*pieces, float(constant))
