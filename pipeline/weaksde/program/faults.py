"""What counts as a diverged path.

A probe's value on a path is one of four markers if the path has diverged:

- DOMAIN or UNSOLVED, if the path's state is not finite and a step recorded that fault. A step
  records DOMAIN when a formula that is outside its domain gives no finite value, and UNSOLVED when
  Newton's method does not converge. Only a path's first fault is recorded.
- STALLED, if the rule of an adaptive scheme gave no positive step, or one too short to move the
  time on, or if the path needed too many steps. It is a NaN with bits of its own.
- OVERFLOW, if the state is not finite and no fault was recorded.
- DOMAIN, if the state is finite but the probe's value is NaN or above its `largest`, and its
  `undefined` holds. OVERFLOW, if `undefined` does not hold. A functional that has left its domain
  at some node counts as `undefined`.

A distance between runs has the same markers, and OVERFLOW if the state is above LARGEST_VALUE in
units of its `scale`.
"""

import math

import numpy as np
from sympy import Add, Expr

from weaksde.model.sde import SDE
from weaksde.model.study import Study
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Statistic
from weaksde.version import SIGN_AREA_SAMPLER

OVERFLOW, DOMAIN, UNSOLVED = math.inf, math.nan, -math.inf
STALLED_BITS = 0x7FFC000000000000
# Where a `Sums` counts each kind of fault.
CAUSES = {
    "overflow": Statistic.OVERFLOW,
    "domain": Statistic.DOMAIN,
    "unsolved": Statistic.UNSOLVED,
    "stalled": Statistic.STALLED,
}
REFERENCE_CAUSES = {cause: Statistic[f"REFERENCE_{cause.upper()}"] for cause in CAUSES}

LARGEST_VALUE = 1e70
_ORDINARY_DIGITS, _MOST_DIGITS = 20, 220


def cause_of(marker: float) -> str:
    """The key in CAUSES of a value that is not finite."""
    if np.float64(marker).view(np.int64) == STALLED_BITS:
        return "stalled"
    return {OVERFLOW: "overflow", UNSOLVED: "unsolved"}.get(marker, "domain")


def largest_value(observable: Expr, study: Study) -> float:
    """1e70, times the observable's own scale where that is far from one.

    A small value at the start may grow, so only a small constant factor lowers the limit.
    """
    # The first sampler's stores have no units for their sums, and sites have no one start.
    if study.sampler == SIGN_AREA_SAMPLER or study.sde.sites:
        return LARGEST_VALUE
    size = _size_near_start(observable, study.sde)
    if size < 1:
        size = max(size, *(abs(float(t.as_coeff_Mul()[0])) for t in Add.make_args(observable)))
        size = min(size, 1) or 1
    digits = math.log10(size)
    if abs(digits) < _ORDINARY_DIGITS:
        return LARGEST_VALUE
    return LARGEST_VALUE * math.pow(10, min(round(digits, -1), _MOST_DIGITS))


def state_scale(study: Study) -> float:
    """The unit of distances. It is 1, unless the state's size is far from that."""
    return max(largest_value(y, study) for y in study.sde.state) / LARGEST_VALUE


@np.errstate(all="ignore")
def _size_near_start(observable: Expr, sde: SDE) -> float:
    """|φ| at the start, or where that is zero, as far away as the coefficients there lead."""
    start, end = sde.at_start, sde.duration
    if not (size := abs(evaluate(observable, start))):
        moved = {
            y: start[y]
            + float(end) * evaluate(f, start)
            + math.sqrt(end) * sum(abs(evaluate(g, start)) for g in row)
            for y, f, row in zip(sde.state, sde.drift, sde.diffusion, strict=True)
            if observable.has(y)
        }
        size = abs(evaluate(observable, moved))
    return float(size) if math.isfinite(size) else 0.0
