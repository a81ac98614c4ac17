"""The local weak order of each scheme of a problem, with its reason in words."""

import math
from collections.abc import Sequence
from fractions import Fraction

from weaksde.formula.functions import RealFunction, as_written
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.results.guarantees import LocalOrder
from weaksde.theorems.local.comparison import CONSISTENT, Finding, find_mismatch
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
    if _has_pieces(sde):
        others = Trial(rule, sde, steps).in_other_pieces(group[0] for group in groups)
        groups += [[point] for point in others]
    finding = find_mismatch(rule, sde, groups, 2 * highest + 2, _WORK)

    if mismatch := finding.mismatch:
        order = _order(mismatch.power)
        reason = mismatch.spelled(sde, with_point=mismatch.point != finding.points[0])
        if order < scheme.base_order and not math.isclose(order, scheme.base_order):
            reason += f"; this is below the expected order {scheme.base_order:g}"
    else:
        order = min(_order(finding.agreed), highest)
        reason = f"the order is at least {order:g}"
        if not finding.obstacle:
            reason += f", since all moments agree up to and including h^{highest + 1}"
        elif order >= scheme.base_order:
            reason += f"; cannot tell more, because {finding.obstacle}"
        else:
            return _cannot_tell(scheme, finding.obstacle + (f"; {reason}" if order else ""))
    reason = "; ".join([reason, *_remarks(scheme, sde, finding)])
    return LocalOrder(scheme.name, order, reason, at_least=not mismatch)


def _has_pieces(sde: SDE) -> bool:
    return any(as_written(value).has(RealFunction) for value in sde.coefficients)


def _order(power: Power) -> float:
    """Local errors of ε^power = h^(q + 1) allow the order q."""
    return float(max(power - 2, 0) / 2)


def _cannot_tell(scheme: Scheme, obstacle: str) -> LocalOrder:
    return LocalOrder(scheme.name, None, f"cannot tell, because {obstacle}")


def _remarks(scheme: Scheme, sde: SDE, finding: Finding) -> list[str]:
    remarks = [
        f"the point {point.spelled(sde)} is left out, because the scheme jumps away from it, so "
        "this order holds only if the SDE cannot go there"
        for point in finding.left_out[:1]
    ]
    if _has_pieces(sde) and not (finding.mismatch and finding.mismatch.power <= CONSISTENT):
        tried = ", ".join(f"({point.spelled(sde)})" for point in finding.points)
        remarks.append(
            "this holds away from the kinks and jumps of the coefficients, on the pieces that "
            f"contain {tried}"
        )
    if scheme.extrapolated:
        remarks.append("this is the order of one step, before extrapolation")
    return remarks
