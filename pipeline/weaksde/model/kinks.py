"""The value of a derivative exactly on a kink, or where a norm vanishes.

There its formula gives whatever the spelling happens to give, or 0/0. We take the mean of its
limits from two opposite sides, which is what the noise sees. An infinite limit is no value.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sympy import Add, Expr, Mul, Pow, Rational, S, Symbol, default_sort_key, sqrt

from weaksde.formula.functions import (
    Abs,
    Both,
    Cbrt,
    Either,
    Fallback,
    Less,
    LessEqual,
    RealFunction,
    Sign,
    Where,
    is_finite,
    joined,
)
from weaksde.formula.smoothness import TESTS, switch_of
from weaksde.model.sde import SDE

# Distances to either side, as shares of the variable's scale.
_NEAR, _ACROSS, _AFAR = (Rational(1, 2**power) for power in (36, 24, 11))
_SCALE_AT_REST = Rational(1, 10**30)

DISTANCE = Symbol("distance", real=True)
DISTANCES = (1.0, 1024.0, -1.0, -1024.0)  # near and far, above and then below
# A term that is this many times as large near as far has an infinite limit, or the limit zero.
_GROWS, _SHRINKS = 1.05, 0.9


class MeanOfLimits(RealFunction):
    """The mean of a formula's limits as DISTANCE goes to zero from above and from below."""

    @property
    def free_symbols(self) -> set[Symbol]:
        return set(self.args[0].free_symbols - {DISTANCE})


def mean_of_limits(where: Callable[..., Any], values: Sequence[Any]) -> Any:
    """A `MeanOfLimits` from its formula's values at the DISTANCES, for NumPy and for the kernel. A
    side that is outside the domain is left out."""

    def limit(near: Any, far: Any) -> Any:
        value = where(abs(near) < _SHRINKS * abs(far), 0.0, near)
        return where(abs(near) > _GROWS * abs(far), math.inf, value)

    above, below = limit(*values[:2]), limit(*values[2:])
    mean = where(above == above, where(below == below, (above + below) / 2, above), below)
    return where(abs(mean) < math.inf, mean, math.nan)


def across_kinks(term: Expr, sde: SDE) -> Expr:
    """`term`, made of derivatives of the SDE's coefficients, with a value on its kinks too."""
    if term.is_Atom:
        return term
    atoms = _ordered(atom for atom in term.atoms(*TESTS) if atom.has(*sde.state))
    divisors = _divisors(term, sde)
    vanishing = _ordered(
        p.base
        for p in divisors
        if p.base.is_nonnegative or isinstance(p.base, Cbrt) or (atoms and not p.exp.is_Integer)
    )
    plain = term
    if term.has(*TESTS):
        term = term.replace(lambda node: node.is_Mul, _zero_on_flat_pieces)
    if not atoms and not vanishing:
        return term
    variables = [y for y in sde.state if any(e.has(y) for e in atoms + vanishing)]
    off_kinks = [Less(S.Zero, Abs(switch_of(atom))) for atom in atoms]
    if vanishing:
        beside = term.xreplace(_moved(variables, _NEAR * DISTANCE, sde))
        return Fallback(joined(Both, [*off_kinks, is_finite(term)]), term, MeanOfLimits(beside))

    # Only the switches need to move, and one distance to each side will do.
    moved = _moved(variables, _ACROSS * Sign(DISTANCE), sde)
    beside = plain.xreplace({atom: atom.xreplace(moved) for atom in atoms})
    other = MeanOfLimits(beside)
    if divisors:  # a guarded 0/0 such as sin(x)/x loses all its digits unless it is seen from afar
        mean = Add(*(beside.xreplace({DISTANCE: S(side)}) for side in (1, -1))) / 2
        afar = _moved(variables, _AFAR * Sign(DISTANCE) * Abs(DISTANCE) ** Rational(1, 10), sde)
        other = Fallback(is_finite(mean), mean, MeanOfLimits(plain.xreplace(afar)))
    return Fallback(joined(Both, off_kinks), plain, other)


def _divisors(term: Expr, sde: SDE) -> list[Expr]:
    """The negative powers whose bases can be zero where the coefficients still have values."""
    return [
        power
        for power in term.atoms(Pow)
        if power.exp.is_negative
        and power.base.has(*sde.state)
        and not (power.base.is_positive or power.base in sde.divisors)
    ]


def _moved(variables: list[Symbol], share: Expr, sde: SDE) -> dict[Symbol, Expr]:
    """Each moves by that share of its size and motion, so that units do not matter. Their uneven
    weights keep the direction off a kink such as x = y."""
    moved, time = {}, Rational(sde.duration)
    for rank, y in enumerate(variables):
        i = sde.state.index(y)
        drift, noise = sde.drift[i], Add(*map(Abs, sde.diffusion[i]))
        scale = Abs(y) + time * Abs(drift) + sqrt(time) * noise + _SCALE_AT_REST
        weight = 1 + Rational(rank * 6_183 % 10_007, 10_007)
        if noise == 0 and len(variables) == 1:  # then the drift picks the side
            share = Where(Less(S.Zero, Abs(drift)), Sign(drift) * Abs(share), share)
        moved[y] = y + share * weight * scale
    return moved


def _zero_on_flat_pieces(product: Expr) -> Expr:
    """Where max(x, 0) is flat, the slope of its root is zero, and not zero times infinity."""

    def divides(factor: Expr) -> bool:
        return any(p.exp.is_negative and p.base.has(RealFunction) for p in factor.atoms(Pow))

    slopes = [f for f in Mul.make_args(product) if f.has(*TESTS) and not divides(f)]
    is_flat = joined(Either, (LessEqual(Abs(slope), S.Zero) for slope in slopes))
    return Where(is_flat, S.Zero, product) if divides(product) else product


def _ordered(expressions: Iterable[Expr]) -> list[Expr]:
    return sorted(set(expressions), key=default_sort_key)
