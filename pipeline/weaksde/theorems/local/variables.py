"""The random numbers of a step, as powers of ε times variables whose laws do not depend on h."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction

from sympy import Expr, Symbol

from weaksde.model.increments import (
    Area,
    Bridge,
    Increment,
    Motion,
    Uniform,
    draws_for,
    increments_among,
)
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.series import Series, term

KINDS = Motion, Bridge, Area  # the increments whose joint moments `expectation.py` knows
# For each outcome: its probability, and the values of the variables that it decides.
Outcomes = list[tuple[Number, dict[str, Number]]]


@dataclass(frozen=True)
class Variables:
    """The random variables of a step, named as their symbols are. All but the areas are
    independent."""

    series: dict[Expr, Series]  # of each symbol
    normals: set[str]  # standard ones
    uniforms: set[str]
    bridges: set[str]  # they are among the normals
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
    sizes = {i: deviation(i) if i in normals else exact(1) for i in (*drawn, *uniforms.values())}
    return Variables(
        series={i.symbol: term(c, int(2 * i.power), (i.symbol.name,)) for i, c in sizes.items()},
        normals={i.symbol.name for i in normals},
        uniforms={symbol.name for symbol in uniforms},
        bridges={i.symbol.name for i in normals if isinstance(i, Bridge)},
        areas={i.symbol.name: i.indices for i in drawn if isinstance(i, Area)},
        discrete=[],
    )
