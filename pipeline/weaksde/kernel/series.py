"""Polynomial coefficients and split constants for the vector functions."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import mpmath
import numpy as np

precise = mpmath.MPContext()  # its own, since SymPy changes the global precision in other threads
precise.dps = 80

Function = Callable[[Any], Any]


def interpolant(function: Function, nodes: Sequence[Any]) -> tuple[float, ...]:
    """The polynomial that equals the function at the nodes, with its constant term first."""
    points = list(map(precise.mpf, nodes))
    differences = list(map(function, points))
    for gap in range(1, len(points)):
        for n in range(len(points) - 1, gap - 1, -1):
            differences[n] = (differences[n] - differences[n - 1]) / (points[n] - points[n - gap])
    coefficients: list[Any] = []
    for point, difference in zip(points[::-1], differences[::-1], strict=True):
        pairs = zip([difference, *coefficients], [*coefficients, 0], strict=True)
        coefficients = [lower - point * own for lower, own in pairs]
    return tuple(map(float, coefficients))


@cache
def fitted(function: Function, low: float, high: float, degree: int) -> tuple[float, ...]:
    """A near-minimax polynomial on [low, high]: the interpolant at Chebyshev's nodes."""
    # Rounded, to be the same on any machine, and moved off 0, where many functions are 0/0.
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    return interpolant(
        function, [low + (high - low) * (1 + round(x + 1e-9, 9)) / 2 for x in nodes.tolist()]
    )


@cache
def odd_rest(function: Function, reach: float, degree: int) -> tuple[float, ...]:
    """The polynomial Q with function(x) = x + x³ Q(x²), for x² up to `reach`."""
    return fitted(lambda z: (function(z**0.5) / z**0.5 - 1) / z, 0, reach, degree)


@cache
def even_rest(function: Function, reach: float, degree: int) -> tuple[float, ...]:
    """The polynomial Q with function(x) = 1 + x² Q(x²), for x² up to `reach`."""
    return fitted(lambda z: (function(z**0.5) - 1) / z, 0, reach, degree)


def weighted_nodes(weight: Callable[[float], float], high: float, count: int) -> list[float]:
    """Leja's nodes in (0, high), for an error that counts in proportion to the weight. Each is put
    where the error of the interpolant at the earlier ones would count most."""
    errors = {x: weight(x) for x in (high * (n + 0.5) / 2048 for n in range(2048))}
    nodes: list[float] = []
    while len(nodes) < count:
        nodes.append(max(errors, key=errors.__getitem__))
        errors = {x: error * abs(x - nodes[-1]) for x, error in errors.items()}
    return nodes


def split(constant: Any, parts: int, bits: int = 32) -> tuple[float, ...]:
    """Floats that sum to the constant. All but the last have so many bits. With 32, their products
    with whole numbers below 2^21 are exact, even without fused multiply-add."""
    pieces = []
    for _ in range(parts - 1):
        mantissa, exponent = math.frexp(constant)
        pieces.append(math.ldexp(round(mantissa * 2**bits), exponent - bits))
        constant -= pieces[-1]
    return (*pieces, float(constant))
