"""The value of a derivative exactly on a kink, or where a norm vanishes.

There its formula gives whatever the spelling happens to give, or 0/0. We take the mean of its
limits from two opposite sides, which is what the noise sees. An infinite limit is no value.
"""

from collections.abc import Iterable

from sympy import Add, Expr, Mul, Pow, Rational, S, Symbol, default_sort_key, sqrt

from weaksde.model.derivatives import switch_of
from weaksde.model.functions import (
    Abs,
    Both,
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
from weaksde.model.sde import SDE

_SWITCHING = (Less, LessEqual, Sign)
_NEAR = Rational(1, 2**36)  # the distance to either side, as a share of the variable's scale
_SCALE_AT_REST = Rational(1, 10**30)

DISTANCE = Symbol("distance", real=True)
DISTANCES = (1.0, 1024.0, -1.0, -1024.0)  # near and far, above and then below
# A term that is this many times as large near as far has an infinite limit, or the limit zero.
GROWS, SHRINKS = 1.05, 0.9


class MeanOfLimits(RealFunction):
    """Of a formula as DISTANCE goes to zero. A side that is outside the domain is left out."""

    @property
    def free_symbols(self) -> set[Symbol]:
        return set(self.args[0].free_symbols - {DISTANCE})


def across_kinks(term: Expr, sde: SDE) -> Expr:
    """`term`, made of derivatives of the SDE's coefficients, with a value on its kinks too."""
    atoms = _ordered(atom for atom in term.atoms(*_SWITCHING) if atom.has(*sde.state))
    vanishing = _vanishing_divisors(term, sde, has_switches=bool(atoms))
    if not atoms and not vanishing:
        return term
    shifts = _shifts([y for y in sde.state if any(e.has(y) for e in atoms + vanishing)], sde)
    off_kinks = [Less(S.Zero, Abs(switch_of(atom))) for atom in atoms]
    beside = {y: y + DISTANCE * shift for y, shift in shifts.items()}
    if not vanishing:  # then only the switches need to move
        moved = term.xreplace({atom: atom.xreplace(beside) for atom in atoms})
        return Fallback(joined(Both, off_kinks), term, MeanOfLimits(moved))
    term = term.replace(lambda node: node.is_Mul, _zero_on_flat_pieces)
    usable = joined(Both, [*off_kinks, is_finite(term)])
    return Fallback(usable, term, MeanOfLimits(term.xreplace(beside)))


def _vanishing_divisors(term: Expr, sde: SDE, has_switches: bool) -> list[Expr]:
    """What the term divides by, and can be zero where the coefficients still have values."""
    own_poles = {
        power.base
        for value in sde.coefficients
        if not value.has(Where)
        for power in value.atoms(Pow)
        if power.exp.is_negative
    }
    return _ordered(
        power.base
        for power in term.atoms(Pow)
        if power.exp.is_negative
        and power.base.has(*sde.state)
        and not (power.base.is_positive or power.base in own_poles)
        and (power.base.is_nonnegative or (has_switches and not power.exp.is_Integer))
    )


def _shifts(variables: list[Symbol], sde: SDE) -> dict[Symbol, Expr]:
    """Each is in proportion to the variable's size and motion, so that units do not matter. Their
    uneven weights keep the direction off a kink such as x = y."""
    shifts, time = {}, Rational(sde.end_time)
    for rank, y in enumerate(variables):
        i = sde.state.index(y)
        motion = time * Abs(sde.drift[i]) + sqrt(time) * Add(*map(Abs, sde.diffusion[i]))
        weight = 1 + Rational(rank * 6_183 % 10_007, 10_007)
        shifts[y] = _NEAR * weight * (Abs(y) + motion + _SCALE_AT_REST)
    return shifts


def _zero_on_flat_pieces(product: Expr) -> Expr:
    """Where max(x, 0) is flat, the slope of its root is zero, and not zero times infinity."""

    def divides(factor: Expr) -> bool:
        return any(p.exp.is_negative and p.base.has(RealFunction) for p in factor.atoms(Pow))

    slopes = [f for f in Mul.make_args(product) if f.has(*_SWITCHING) and not divides(f)]
    is_flat = joined(Either, (LessEqual(Abs(slope), S.Zero) for slope in slopes))
    return Where(is_flat, S.Zero, product) if divides(product) else product


def _ordered(expressions: Iterable[Expr]) -> list[Expr]:
    return sorted(set(expressions), key=default_sort_key)
