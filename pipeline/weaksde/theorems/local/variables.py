"""The random numbers of a step, as powers of ε times variables whose laws do not depend on h."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sympy import Expr, Symbol

from weaksde.model.increments import (
    Area,
    Bridge,
    FirstHalf,
    HalfBridge,
    HalfBrownian,
    Increment,
    Motion,
    Skew,
    Uniform,
    draws_for,
    increments_among,
)
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.series import Series, term

# The increments whose joint moments `expectation.py` knows
KINDS = Motion, Bridge, Area, Skew, HalfBrownian, HalfBridge
# For each outcome: its probability, and the values of the variables that it decides.
Outcomes = list[tuple[Number, dict[str, Number]]]


@dataclass(frozen=True)
class Variables:
    """The random variables of a step, named as their symbols are. All but the areas are
    independent, so that of a half is only the part which the other increments leave open."""

    series: dict[Expr, Series]  # of each symbol
    normals: set[str]  # standard ones
    uniforms: set[str]
    bridges: set[str]  # they are among the normals
    finer: set[str]  # the normals of dZ2 and of the halves, whose ties to the areas are not known
    areas: dict[str, tuple[int, ...]]  # with their two noises
    discrete: list[Outcomes]


def deviation(increment: Increment) -> Number:
    """The standard deviation of a normal increment over a step of length 1."""
    variance = increment.variance(Fraction(1))
    return exact(1) if variance == 1 else exact(variance) ** Fraction(1, 2)


def variables_of(symbols: Collection[Symbol]) -> Variables:
    """The variables behind the random numbers among these symbols."""
    uniforms = increments_among(symbols, Uniform)
    drawn = [increment for increment in draws_for(symbols) if isinstance(increment, KINDS)]
    normals = [increment for increment in drawn if not increment.given]
    # Of the others only the areas have known moments, so a step that uses more has no series.
    drawn = [i for i in drawn if i in normals or isinstance(i, Area)]
    series: dict[Expr, Series] = {}
    for increment in (*drawn, *uniforms.values()):
        if isinstance(increment, FirstHalf):
            series[increment.symbol] = _half(increment, series)
        else:
            size = deviation(increment) if increment in normals else exact(1)
            series[increment.symbol] = _variable(increment, size)
    return Variables(
        series=series,
        normals={i.symbol.name for i in normals},
        uniforms={symbol.name for symbol in uniforms},
        bridges={i.symbol.name for i in normals if isinstance(i, Bridge)},
        finer={i.symbol.name for i in normals if isinstance(i, Skew | FirstHalf)},
        areas={i.symbol.name: i.indices for i in drawn if isinstance(i, Area)},
        discrete=[],
    )


def _variable(increment: Increment, size: Number) -> Series:
    return term(size, int(2 * increment.power), (increment.symbol.name,))


def _half(half: FirstHalf, known: Mapping[Expr, Series]) -> Series:
    weights, rest = half.regression(known)
    value = _variable(half, exact(rest) ** Fraction(1, 2))
    for other, weight in weights.items():
        value += known[other.symbol].scaled(exact(weight), int(2 * (half.power - other.power)))
    return value
