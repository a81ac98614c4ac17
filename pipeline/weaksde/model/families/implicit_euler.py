"""Drift-implicit Euler, of weak order 1: the classical choice for one-sided Lipschitz drift.

Y' = Y + f(t + h, Y') h + Σ_r g^r(t, Y) ΔW_r
"""

from sympy import Symbol

from weaksde.model.family import Family, Preset
from weaksde.model.implicit import ImplicitStage
from weaksde.model.step import OneStep, StepBuilder, combine
from weaksde.model.symbols import NEXT_TIME, STEP, TIME, brownian

_TYPED = """
known = Y + g(Y)*dW
solve Y = known + f(Y, t + h)*h
"""


def build(builder: StepBuilder) -> OneStep:
    sde = builder.sde
    noise = [(column, brownian(r)) for r, column in enumerate(sde.columns)]
    known = builder.let("Y + Σ_r g^r ΔW_r", {"known": combine(sde.state, noise)})["known"]
    unknowns = tuple(Symbol(f"next_{y}", real=True) for y in sde.state)
    at_end = dict(zip(sde.state, unknowns, strict=True)) | {TIME: NEXT_TIME}
    residual = tuple(
        u - k - STEP * f.xreplace(at_end)
        for u, k, f in zip(unknowns, known, sde.drift, strict=True)
    )
    # The last state is a start inside the drift's domain; `known` need not be.
    return builder.finish(
        builder.solve(ImplicitStage("Y' = known + f(Y') h", unknowns, sde.state, residual))
    )


FAMILY = Family(
    name="implicit-euler",
    order=1,
    terms=(),
    build=build,
    is_proven=True,
    presets=(Preset("BE", "drift-implicit (backward) Euler", typed=_TYPED),),
)
