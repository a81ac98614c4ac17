"""Whether a job's exact solution solves its SDE, by Itô's formula at a few points."""

import numpy as np
from sympy import Add, Expr

from weaksde import limits
from weaksde.formula.calculus import derivative, derivative_size, size
from weaksde.model.study import Study
from weaksde.model.symbols import TIME, first_value, motion
from weaksde.program.evaluator import evaluate

_POINTS, _MISMATCH, _NUDGE = 9, 1e-6, 1e-11


@np.errstate(all="ignore")
def about_solution(study: Study) -> list[str]:
    if not (solution := study.reference.solution):
        return []
    sde, motions = study.sde, list(map(motion, range(solution.noises)))
    work = sum(size(u) * derivative_size(u, w) for u in solution.values for w in motions)
    if work > limits.TYPED_STEP_WORK:
        return []
    times = float(sde.duration) * 0.93 / 3.1 ** np.arange(_POINTS)
    points = {w: np.sqrt(times) * np.sin(np.arange(_POINTS) + r + 1) for r, w in enumerate(motions)}
    points |= {first_value(i): np.float64(x) for i, x in enumerate(sde.x0)} | {TIME: times}
    points |= {y: evaluate(u, points) for y, u in zip(sde.state, solution.values, strict=True)}
    # Near an equilibrium a coefficient cancels, and the state's last digits decide its value.
    nudged = points | {y: points[y] * (1 + _NUDGE * (k + 1)) for k, y in enumerate(sde.state)}

    def differs(terms: list[Expr], coefficient: Expr) -> bool:
        values = [evaluate(term, points) for term in (*terms, *Add.make_args(-coefficient))]
        rounding = abs(evaluate(coefficient, nudged) - evaluate(coefficient, points))
        return bool(np.any(abs(sum(values)) > _MISMATCH * sum(map(abs, values)) + rounding))

    for i, (u, f, row) in enumerate(zip(solution.values, sde.drift, sde.diffusion, strict=True)):
        slopes = [derivative(u, w) for w in motions]
        bends = [derivative(slope, w) / 2 for slope, w in zip(slopes, motions, strict=True)]
        wrong = "drift" if differs([derivative(u, TIME), *bends], f) else None
        if any(differs([slope], g) for slope, g in zip(slopes, row, strict=True)):
            wrong = "diffusion"
        if wrong:
            return [
                f'reference.solution[{i}] = "{solution.texts[i]}" does not solve the SDE: Itô\'s '
                f"formula gives it another {wrong}. So the errors will not tend to zero. Check the "
                "formula, and sde.calculus."
            ]
    return []
