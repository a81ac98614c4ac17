"""`MeanOfLimits` for generated code, by the rules in `model.kinks`."""

import math

from weaksde.compiler.functions import compiled
from weaksde.compiler.lanes import Lanes
from weaksde.compiler.values import where
from weaksde.model.kinks import GROWS, SHRINKS

Sides = tuple[Lanes, Lanes, Lanes, Lanes]  # a formula's values at the latest four distances


def with_side(sides: Sides, value: Lanes) -> Sides:
    return sides[1], sides[2], sides[3], value


def _limit(near: Lanes, far: Lanes) -> Lanes:
    value = where(abs(near) < SHRINKS * abs(far), 0.0, near)
    return where(abs(near) > GROWS * abs(far), math.inf, value)


@compiled
def mean_of_limits(sides: Sides) -> Lanes:
    above, below = _limit(sides[0], sides[1]), _limit(sides[2], sides[3])
    mean = where(above == above, where(below == below, (above + below) / 2, above), below)
    return where(abs(mean) < math.inf, mean, math.nan)
