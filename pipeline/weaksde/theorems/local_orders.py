"""The local weak order of each scheme of a problem, with its reason in words."""

import math
from collections.abc import Sequence
from fractions import Fraction

from weaksde.formula.smoothness import is_smooth
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.results.guarantees import LocalOrder
from weaksde.theorems.local.comparison import CONSISTENT, Verdict, find_mismatch
from weaksde.theorems.local.points import candidates
from weaksde.theorems.local.reached import Trial
from weaksde.theorems.local.series import Power

_WORK = 800_000  # products of two terms for one scheme, which take a few seconds
_USUAL_HIGHEST, _HIGHEST = 3, 6  # orders that are looked for


def local_order(scheme: Scheme, sde: SDE, steps: Sequence[Fraction]) -> LocalOrder:
    """A few paths with one of these steps show which pieces of the coefficients must be tried."""
    rule = scheme.one_step(sde)
    if len(rule.rows) > len(sde.state):
        return _cannot_tell(scheme, "the scheme has memory, so the condition does not apply")
    highest = min(max(_USUAL_HIGHEST, math.ceil(scheme.base_order)), _HIGHEST)
    groups = candidates(sde)
    if not is_smooth(*sde.coefficients):
        others = Trial(rule, sde, steps).in_other_pieces(group[0] for group in groups)
        groups += [[point] for point in others]
    verdict = find_mismatch(rule, sde, groups, 2 * highest + 2, _WORK)

    if mismatch := verdict.mismatch:
        order = _order(mismatch.power)
        reason = mismatch.spelled(sde, with_point=mismatch.point != verdict.points[0])
        if order < scheme.base_order and not math.isclose(order, scheme.base_order):
            reason += f"; this is below the expected order {scheme.base_order:g}"
    else:
        order = min(_order(verdict.agreed), highest)
        reason = f"the order is at least {order:g}"
        if not verdict.obstacle:
            reason += f", since all moments agree up to and including h^{highest + 1}"
        elif order >= scheme.base_order:
            reason += f"; cannot tell more, because {verdict.obstacle}"
        else:
            return _cannot_tell(scheme, verdict.obstacle + (f"; {reason}" if order else ""))
    reason = "; ".join([reason, *_remarks(scheme, sde, verdict)])
    return LocalOrder(scheme.name, order, reason, at_least=not mismatch)


def _order(power: Power) -> float:
    """Local errors of ε^power = h^(q + 1) allow the order q."""
    return float(max(power - 2, 0) / 2)


def _cannot_tell(scheme: Scheme, obstacle: str) -> LocalOrder:
    return LocalOrder(scheme.name, None, f"cannot tell, because {obstacle}")


def _remarks(scheme: Scheme, sde: SDE, verdict: Verdict) -> list[str]:
    remarks = [
        f"the point {point.spelled(sde)} is left out, because the scheme leaps away from it, so "
        "this order holds only if the SDE cannot go there"
        for point in verdict.left_out[:1]
    ]
    if not is_smooth(*sde.coefficients) and not (
        verdict.mismatch and verdict.mismatch.power <= CONSISTENT
    ):
        tried = ", ".join(f"({point.spelled(sde)})" for point in verdict.points)
        remarks.append(
            "this holds away from the kinks and discontinuities of the coefficients, on the "
            f"pieces that contain {tried}"
        )
    if scheme.extrapolated:
        remarks.append("this is the order of one step, before extrapolation")
    return remarks
