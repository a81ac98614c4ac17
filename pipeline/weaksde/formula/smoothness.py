"""Where a formula is not smooth.

A *test* is a comparison, a sign or a floor, and only tests make a formula discontinuous. A *kink*
is an operation such as `abs` or `max`. Each of them has a *switch*, which is a formula that changes
its sign there. The switch of a floor is the floor itself, which changes its value.
"""

from collections.abc import Iterable, Iterator
from itertools import product

import sympy
from sympy import Expr, S, Symbol

from weaksde.formula.arithmetic import PI
from weaksde.formula.calculus import is_identically_zero
from weaksde.formula.functions import (
    Atan2,
    Branch,
    Floor,
    Less,
    LessEqual,
    Mod,
    RealFunction,
    Sign,
    as_written,
)
from weaksde.formula.operations import OPERATIONS, operation_of

TESTS = Less, LessEqual, Sign, Floor
KINKS = tuple(row.node for row in OPERATIONS.values() if row.kink)

_MOST_CONDITIONS = 3  # whose cases are tried one by one
_FINEST_ANGLE = 360  # parts of π that are taken to be exact


def is_smooth(*formulas: Expr) -> bool:
    return not any(as_written(formula).has(*TESTS, *KINKS, Branch) for formula in formulas)


def tests_in(formulas: Iterable[Expr]) -> set[Expr]:
    return {test for formula in formulas for test in as_written(formula).atoms(*TESTS)}


def outside_tests(node: Expr) -> set[Symbol]:
    """The symbols whose values matter to a formula, and not only their side of a switch."""
    if isinstance(node, TESTS):
        return set()
    return {node} if node.is_Symbol else {s for part in node.args for s in outside_tests(part)}


def switches(expression: Expr) -> set[Expr]:
    """The switches of all its tests and kinks."""
    atoms = as_written(expression).atoms(*TESTS, *KINKS)
    return {atom if isinstance(atom, Floor) else switch_of(atom) for atom in atoms}


def switch_of(atom: Expr) -> Expr:
    """A formula that is zero where a test or a kink switches. For a comparison or a sign, it is
    positive where the test takes its upper value."""
    if kink := operation_of(atom).kink:
        return kink(*atom.args)
    if isinstance(atom, Floor):
        return atom.args[0] - atom
    return atom.args[0] if len(atom.args) == 1 else atom.args[1] - atom.args[0]


def side_of(switch: Expr) -> Expr:
    """A formula that is constant on each side of a switch, and differs between the sides."""
    return switch if isinstance(switch, Floor) else Sign(switch)


def discontinuities(expression: Expr, symbol: Symbol) -> Iterator[Expr]:
    """The switches at which `expression` may be discontinuous as `symbol` varies. It counts as
    continuous only where that is certain."""
    expression = as_written(expression)
    floors = expression.atoms(Floor)
    for floor in sorted(floors, key=sympy.default_sort_key):
        if not floor.has(symbol):
            continue
        # At a whole number, a floor goes from its argument less one to its argument.
        above, below = (expression.xreplace({floor: floor.args[0] - drop}) for drop in (0, 1))
        if not _is_zero(above - below):
            yield floor
    of_atom = {atom: switch_of(atom) for atom in expression.atoms(*TESTS) - floors}
    for surface in sorted(set(of_atom.values()), key=sympy.default_sort_key):
        if not surface.has(symbol):
            continue
        above, below = (_on_one_side(expression, of_atom, surface, side) for side in (1, -1))
        if not _vanishes_on(above - below, surface):
            yield surface


def _on_one_side(expression: Expr, of_atom: dict[Expr, Expr], surface: Expr, side: int) -> Expr:
    values = {}
    for atom, switch in of_atom.items():
        own, common = (part.as_content_primitive()[1] for part in (switch, surface))
        ratio = own / common if own != -common else S.NegativeOne
        if ratio.is_Number:
            upper = ratio * side > 0
            values[atom] = S.One if upper else S.NegativeOne if isinstance(atom, Sign) else S.Zero
    return expression.xreplace(values)


class _Angle(RealFunction):
    """An `Atan2` as y goes to zero. Unlike its value, that limit is unknown at the origin."""

    @classmethod
    def eval(cls, y: Expr, x: Expr, is_upper: Expr) -> Expr | None:
        return (2 * is_upper - 1) * PI * Less(x, S.Zero) if y == 0 and x != 0 else None


def _vanishes_on(gap: Expr, surface: Expr) -> bool:
    gap, surface = gap.replace(Atan2, _Angle), surface.replace(Atan2, _Angle)
    for symbol in sorted(surface.free_symbols, key=str):
        slope = surface.diff(symbol)
        if slope.is_number and slope != 0 and not surface.has(*TESTS):
            return _is_zero(gap.xreplace({symbol: symbol - surface / slope}))
    # Otherwise it is solved for one of its terms, as max(x, 0) = 1 is for max(x, 0).
    return _is_zero(gap.subs(surface, 0)) or any(
        _is_zero(gap.xreplace({term: term - surface / factor}))
        for term, factor in surface.as_coefficients_dict().items()
        if term.is_Function
    )


def _is_zero(gap: Expr) -> bool:
    """Whether it vanishes as it stands, or else in each case of its conditions."""
    gap = gap.replace(Mod, lambda value, divisor, count: divisor * (value / divisor - count))
    if is_identically_zero(gap):
        return True
    conditions = list(gap.atoms(Less, LessEqual))
    cases = (
        gap.xreplace(dict(zip(conditions, values, strict=True)))
        for values in product((S.Zero, S.One), repeat=len(conditions))
    )
    return len(conditions) <= _MOST_CONDITIONS and all(
        is_identically_zero(case.replace(_is_periodic, _with_exact_pi)) for case in cases
    )


def _is_periodic(node: Expr) -> bool:
    return isinstance(node, sympy.sin | sympy.cos | sympy.tan)


def _with_exact_pi(node: Expr) -> Expr:
    """The pi of a formula is a rational number, which SymPy does not know for a half turn."""
    half_turns = node.args[0].as_coeff_Add(rational=True)[0] / PI
    if half_turns.q > _FINEST_ANGLE:
        half_turns = sympy.floor(half_turns + S.Half)
    return node.func(node.args[0] + half_turns * (sympy.pi - PI))
