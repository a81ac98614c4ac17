"""r, ρ, p0, p0' and κ from the formulas, only where that is valid. docs/theory.md has the rules."""

import math
from itertools import combinations

import sympy
from sympy import Add, Expr, Poly

from weaksde.formula.calculus import expanded
from weaksde.model.sde import SDE

_BOUNDED_WITH_DERIVATIVES = (sympy.sin, sympy.cos, sympy.tanh, sympy.atan, sympy.erf)


def sde_exponents(sde: SDE) -> dict[str, float]:
    """Those of r, rho, p0 and p0_prime that can be derived. A p of 0 says that none will do."""
    drift = _polynomials(sde.drift, sde)
    diffusion = _polynomials(tuple(entry for row in sde.diffusion for entry in row), sde)
    if drift is None or diffusion is None:
        return {}
    degree, rho = (max(p.total_degree() for p in group) for group in (drift, diffusion))
    growth = {"r": max(0.0, (degree - 1) / 2), "rho": float(rho)}
    if len(drift) == 1:
        (f,), x = drift, Poly(sde.state[0], sde.state[0])
        return growth | {
            "p0": _largest_p(f.diff(), [g.diff() for g in diffusion], harmless_degree=0),
            "p0_prime": _largest_p(x * f, diffusion, harmless_degree=2),
        }
    if rho <= 1 and _is_one_sided_lipschitz(drift, sde):
        return growth | {"p0": math.inf, "p0_prime": math.inf}
    return growth


def observable_growth(expression: Expr) -> float | None:
    """A κ such that φ and all its derivatives are at most L (1 + |x|^κ); None if none is known."""
    if expression.is_number:
        return 0.0
    if expression.is_Symbol:
        return 1.0
    if (argument := _of_bounded_function(expression)) is not None:
        terms = Add.make_args(argument)
        return 0.0 if all(t.is_number or t.as_coeff_Mul()[1].is_Symbol for t in terms) else None
    parts = [kappa for arg in expression.args if (kappa := observable_growth(arg)) is not None]
    if len(parts) < len(expression.args):
        return None
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return parts[0] * int(expression.exp)
    return max(parts) if expression.is_Add else sum(parts) if expression.is_Mul else None


def _of_bounded_function(node: Expr) -> Expr | None:
    """Its argument, if it is bounded with all its derivatives, as a power of a sigmoid is too."""
    if isinstance(node, _BOUNDED_WITH_DERIVATIVES):
        return node.args[0]
    if node.is_Pow and node.exp.is_negative and node.exp.is_Number:
        constant, rest = node.base.as_coeff_Add()
        if constant > 0 and isinstance(rest, sympy.exp):
            return rest.args[0]
    return None


def has_all_moments(start: Expr) -> bool:
    """Of a formula of normal variables: it grows at most like the exponential of a linear one."""
    mild = [e for e in start.atoms(sympy.exp) if observable_growth(e.args[0]) in (0, 1)]
    return observable_growth(start.xreplace({e: sympy.Dummy() for e in mild})) is not None


def _polynomials(expressions: tuple[Expr, ...], sde: SDE) -> list[Poly] | None:
    polynomials = {}
    for expression in dict.fromkeys(expressions):
        if not (expression.free_symbols <= set(sde.state) and expression.is_polynomial()):
            return None
        if (flat := expanded(expression)) is None:
            return None
        used = [y for y in sde.state if flat.has(y)] or sde.state[:1]
        polynomials[expression] = Poly(flat, *used)
    return [polynomials[expression] for expression in expressions]


def _largest_p(pull: Poly, columns: list[Poly], harmless_degree: int) -> float:
    """The supremum of the p for which pull + (p − 1)/2 Σ column² ≤ C (1 + |x|^harmless_degree)."""
    push = sum((column**2 for column in columns[1:]), columns[0] ** 2)
    if max(pull.degree(), push.degree()) <= harmless_degree:
        return math.inf
    if pull.degree() < push.degree() or pull.degree() % 2 or pull.LC() > 0:
        return 0.0
    return math.inf if pull.degree() > push.degree() else float(1 - 2 * pull.LC() / push.LC())


def _is_one_sided_lipschitz(drift: list[Poly], sde: SDE) -> bool:
    """Enough: Df + Dfᵀ is constant off the diagonal, and bounded above on it."""
    f = [p.as_expr() for p in drift]
    return all(
        (f[i].diff(sde.state[j]) + f[j].diff(sde.state[i])).is_number
        for i, j in combinations(range(len(f)), 2)
        if sde.state[j] in drift[i].gens or sde.state[i] in drift[j].gens
    ) and all(_is_bounded_above(fi.diff(y)) for fi, y in zip(f, sde.state, strict=True))


def _is_bounded_above(polynomial: Expr) -> bool:
    """Each variable's own terms end in a negative even power, and no mixed term is positive."""
    groups: dict[frozenset[Expr], list[Expr]] = {}
    for term in Add.make_args(polynomial):
        groups.setdefault(frozenset(term.free_symbols), []).append(term)
    return all(
        not symbols
        or (
            Poly(Add(*terms)).LM().as_expr().is_nonnegative and Poly(Add(*terms)).LC() < 0
            if len(symbols) == 1
            else all(term.is_nonpositive for term in terms)
        )
        for symbols, terms in groups.items()
    )
