"""The reference's own bias, extrapolated from its scheme's errors at the study's steps."""

import math
from dataclasses import dataclass

import numpy as np

from weaksde.statistics.orders import ErrorCurve, fit_order

_ORDER_DISAGREEMENT = 0.25
_LOWEST_ORDER = 0.1


@dataclass(frozen=True)
class Bias:
    """value = factor × the reference scheme's error at step number `anchor`."""

    value: float
    anchor: int
    factor: float
    systematic: float  # how much the next coarser step disagrees, beyond its noise


def estimate_bias(own: ErrorCurve, declared_order: float, quantile: float) -> Bias | None:
    """From e(h) = C (h^p − r^p), the bias is C r^p. `own` has the errors against the run at r.

    p is the scheme's declared order, unless its errors clearly show another. There is no estimate
    if the two finest steps disagree by more than the bias, as where the scheme is unstable at them.
    """
    known = np.flatnonzero(np.isfinite(own.errors))
    if len(known) == 0:
        return None
    fit, order = fit_order(own, quantile), declared_order
    if fit.order is not None and abs(fit.order - order) > fit.half_width + _ORDER_DISAGREEMENT:
        order = fit.order
    if order < _LOWEST_ORDER:
        return None
    with np.errstate(over="ignore"):
        factors = 1 / np.expm1(order * np.log(own.steps / own.own_reference))
    anchor, systematic = int(known[-1]), 0.0
    if len(known) > 1:
        pair = known[-2:]
        units = np.broadcast_to(own.units, own.steps.shape)[pair]
        weights = factors[pair] * [1, -1] * (units / units.max())
        noise = weights @ own.covariance[np.ix_(pair, pair)] @ weights
        gap = weights @ (own.errors[pair] / units)
        systematic = units.max() * math.sqrt(max(0.0, float(gap**2 - quantile**2 * noise)))
    value = float(factors[anchor] * own.errors[anchor])
    return (
        None if systematic > abs(value) else Bias(value, anchor, float(factors[anchor]), systematic)
    )
