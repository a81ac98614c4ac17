"""The Taylor family, of weak order 2. It needs two derivatives of f and g.

Y' = Y + T1(f) h + Σ_r T2(g^r) ΔW_r
       + Σ_{r,s} T3(Λ_s g^r) I_{s,r} + Σ_r T4(L g^r) h ΔW_r
       + Σ_r T5(Λ_r f − L g^r) ΔZ_r + T6(L f) h²/2
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

from sympy import Expr, tanh

from weaksde.model.derivatives import is_identically_zero
from weaksde.model.families.euler import coefficients, euler_terms
from weaksde.model.family import TRUNCATION, Family, Preset
from weaksde.model.sde import DRIFT_KEY, SDE, Vector, diffusion_key
from weaksde.model.step import OneStep, StepBuilder, double_integral
from weaksde.model.symbols import NORM_F, NORM_G, NORM_Z, STEP, Z, brownian, time_integral

Term = tuple[str, str, Vector, Expr]  # its map, its name, its vector and its factor


def _double_integral_terms(sde: SDE) -> Iterator[Term]:
    def term(s: int, r: int, factor: Expr) -> Term:
        vector = sde.noise_derivative(s, sde.columns[r], diffusion_key(r))
        return "T3", f"Lambda{s + 1}_g{r + 1}", vector, factor

    for s, r in combinations_with_replacement(range(len(sde.columns)), 2):
        forward, backward = term(s, r, double_integral(s, r)), term(r, s, double_integral(r, s))
        if s == r:
            yield forward
        elif all(is_identically_zero(a - b) for a, b in zip(forward[2], backward[2], strict=True)):
            # These two noises commute: their areas cancel, and need not be drawn.
            yield term(s, r, brownian(s) * brownian(r))
        else:
            yield from (forward, backward)


def _higher_terms(sde: SDE) -> Iterator[Term]:
    yield from _double_integral_terms(sde)
    for r, column in enumerate(sde.columns):
        l_g = sde.generator(column, diffusion_key(r))
        lambda_f = sde.noise_derivative(r, sde.drift, DRIFT_KEY)
        bracket = tuple(
            0 * a if is_identically_zero(a - b) else a - b
            for a, b in zip(lambda_f, l_g, strict=True)
        )
        yield "T4", f"L_g{r + 1}", l_g, STEP * brownian(r)
        yield "T5", f"Lambda{r + 1}_f_minus_L_g{r + 1}", bracket, time_integral(r)
    yield "T6", "L_f", sde.generator(sde.drift, DRIFT_KEY), STEP**2 / 2


def build(step: StepBuilder) -> OneStep:
    higher = list(_higher_terms(step.sde))
    named = step.let(
        "f, g^r and their Itô–Taylor derivatives",
        coefficients(step.sde) | {name: vector for _, name, vector, _ in higher},
    )
    terms = euler_terms(step, named)
    terms += [(step.mapped(term, name, named[name]), factor) for term, name, _, factor in higher]
    return step.finish(step.sde.state, terms)


_JOINTLY_TAMED = Z / (1 + STEP**2 * (NORM_F + NORM_G))

FAMILY = Family(
    name="taylor",
    order=2,
    terms=("T1", "T2", "T3", "T4", "T5", "T6"),
    build=build,
    presets=(
        Preset("MT", "Milstein–Talay; can blow up"),
        Preset("TS2", "truncated Taylor", {"map": TRUNCATION}, {"alpha": 2, "theta": 1}),
        Preset("BS2", "balanced Taylor", {"map": tanh(STEP**2 * Z) / STEP**2}),
        Preset(
            "MS2",
            "modified (tamed) Taylor",
            {"map": Z / (1 + STEP**2 * NORM_Z), "T1": _JOINTLY_TAMED, "T2": _JOINTLY_TAMED},
        ),
    ),
)
