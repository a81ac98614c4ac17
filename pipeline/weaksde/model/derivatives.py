"""Whether a formula can be differentiated across the places where it switches."""

import sympy
from sympy import Expr, S, Symbol

from weaksde.model.functions import Less, LessEqual, Sign

# `expand` can take exponential time, so larger expressions are only compared as they stand.
_MOST_OPERATIONS_TO_EXPAND = 60
_HIGHEST_POWER_TO_EXPAND = 8


def is_identically_zero(expression: Expr) -> bool:
    """True only where that is certain."""
    if expression == 0:
        return True
    cheap = sympy.count_ops(expression) <= _MOST_OPERATIONS_TO_EXPAND and not any(
        power.base.is_Add and power.exp.is_Number and abs(power.exp) > _HIGHEST_POWER_TO_EXPAND
        for power in expression.atoms(sympy.Pow)
    )
    return bool(cheap and sympy.expand(expression) == 0)


def find_jump(expression: Expr, symbol: Symbol) -> Expr | None:
    """An s such that `expression` may jump where s = 0 as `symbol` varies; None if continuous."""
    switches = {atom: _switch(atom) for atom in expression.atoms(Less, LessEqual, Sign)}
    for surface in sorted(set(switches.values()), key=sympy.default_sort_key):
        if not surface.has(symbol):
            continue
        above, below = (_on_one_side(expression, switches, surface, side) for side in (1, -1))
        if not _vanishes_on(above - below, surface):
            return surface
    return None


def _switch(atom: Expr) -> Expr:
    """What is positive where the atom takes its upper value."""
    return atom.args[0] if isinstance(atom, Sign) else atom.args[1] - atom.args[0]


def _on_one_side(expression: Expr, switches: dict[Expr, Expr], surface: Expr, side: int) -> Expr:
    values = {}
    for atom, switch in switches.items():
        ratio = switch / surface if switch != -surface else S.NegativeOne
        if ratio.is_Number:
            upper = ratio * side > 0
            values[atom] = S.One if upper else S.NegativeOne if isinstance(atom, Sign) else S.Zero
    return expression.xreplace(values)


def _vanishes_on(jump: Expr, surface: Expr) -> bool:
    for symbol in sorted(surface.free_symbols, key=str):
        slope = surface.diff(symbol)
        if slope.is_number and slope != 0 and not surface.has(Less, LessEqual, Sign):
            return is_identically_zero(jump.xreplace({symbol: symbol - surface / slope}))
    return is_identically_zero(jump.subs(surface, 0))
