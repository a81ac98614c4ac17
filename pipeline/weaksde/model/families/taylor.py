"""The Taylor family, of weak order 2. It needs two derivatives of f and g.

Y' = Y + T1(f) h + Σ_r T2(g^r) ΔW_r
       + Σ_{r,s} T3(Λ_s g^r) I_{s,r} + Σ_r T4(L g^r) h ΔW_r
       + Σ_r T5(Λ_r f − L g^r) ΔZ_r + T6(L f) h²/2
"""

from collections.abc import Iterator

from sympy import Add, Expr, horner, tanh

from weaksde.model.expansion import difference
from weaksde.model.families.euler import coefficients, euler_terms
from weaksde.model.family import TRUNCATION, Family, Preset
from weaksde.model.sde import SDE, Vector
from weaksde.model.step import OneStep, StepBuilder, time_integral
from weaksde.model.symbols import NORM_F, NORM_G, NORM_Z, STEP, TIME, Z, brownian

Term = tuple[str, str, Vector, Expr]  # its map, its name, its vector and its factor


def _higher_terms(builder: StepBuilder) -> Iterator[Term]:
    """A term whose map is zero is left out, with the derivatives that only it needs."""
    expansion = builder.expansion
    if builder.keeps("T3"):
        yield from (("T3", *term) for term in expansion.double_integral_terms())
    if builder.keeps("T4") or builder.keeps("T5"):
        yield from _time_and_noise_terms(builder)
    if builder.keeps("T6"):
        yield "T6", "L_f", expansion.generator(None), STEP**2 / 2


def _time_and_noise_terms(builder: StepBuilder) -> Iterator[Term]:
    expansion = builder.expansion
    for r in range(len(builder.sde.columns)):
        l_g = expansion.generator(r)
        if builder.keeps("T4"):
            yield "T4", f"L_g{r + 1}", l_g, STEP * brownian(r)
        if builder.keeps("T5"):
            bracket = difference(expansion.along_noise(r, None), l_g)
            yield "T5", f"Lambda{r + 1}_f_minus_L_g{r + 1}", bracket, time_integral(r)


def _is_sparse_scalar_polynomial(sde: SDE) -> bool:
    """Then the terms are cheapest in Horner's form. Formulas typed in factors are left alone,
    since multiplying them out can lose digits."""
    return len(sde.state) == 1 and all(
        len(terms := Add.make_args(value)) <= 4
        and all(term.is_polynomial() and not term.has(Add, TIME) for term in terms)
        for value in (*sde.drift, *sde.diffusion[0])
    )


def build(builder: StepBuilder) -> OneStep:
    expansion, higher = builder.expansion, list(_higher_terms(builder))
    if _is_sparse_scalar_polynomial(builder.sde):
        higher = [(term, name, (horner(v[0]),), factor) for term, name, v, factor in higher]
    named = builder.let(
        "f, g^r and their Itô–Taylor derivatives",
        coefficients(builder.sde) | {name: expansion.across_kinks(v) for _, name, v, _ in higher},
    )
    terms = euler_terms(builder, named)
    terms += [(builder.mapped(term, name, named[name]), factor) for term, name, _, factor in higher]
    return builder.finish(builder.sde.state, terms)


_TYPED = """
Y = Y + f(Y)*h + g(Y)*dW + milstein(Y)
      + L_g(Y)*h*dW + (Lambda_f(Y) - L_g(Y))*dZ + L_f(Y)*h^2/2
"""
_JOINTLY_TAMED = Z / (1 + STEP**2 * (NORM_F + NORM_G))

FAMILY = Family(
    name="taylor",
    order=2,
    terms=("T1", "T2", "T3", "T4", "T5", "T6"),
    build=build,
    is_proven=True,
    form="""
    Y = Y + T1(f(Y))*h + sum(T2(g(Y)[r])*dW[r] for r)
          + sum(T3(Lambda_g(Y)[s, r])*I[s, r] for s, r) + sum(T4(L_g(Y)[r])*h*dW[r] for r)
          + sum(T5(Lambda_f(Y)[r] - L_g(Y)[r])*dZ[r] for r) + T6(L_f(Y))*h^2/2
    """,
    presets=(
        Preset("MT", "Milstein–Talay; can blow up", typed=_TYPED),
        Preset("TS2", "truncated Taylor", {"map": TRUNCATION}, {"alpha": 2, "theta": 1}),
        Preset("BS2", "balanced Taylor", {"map": tanh(STEP**2 * Z) / STEP**2}),
        Preset(
            "MS2",
            "modified (tamed) Taylor",
            {"map": Z / (1 + STEP**2 * NORM_Z), "T1": _JOINTLY_TAMED, "T2": _JOINTLY_TAMED},
        ),
    ),
)
