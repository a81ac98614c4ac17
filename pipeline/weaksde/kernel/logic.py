"""Conditions on `Lanes`: 1 where they hold, 0 where they fail, and NaN where they have no value.

LLVM folds these constants away, and leaves the comparisons.
"""

import math

from weaksde.compiler.lanes import Lanes, Mask
from weaksde.compiler.values import where


def _truth(holds: Mask, fails: Mask) -> Lanes:
    return where(holds, 1.0, where(fails, 0.0, math.nan))


def less(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a < b, a >= b)


def less_equal(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a <= b, a > b)


def both(a: Lanes, b: Lanes) -> Lanes:
    return _truth((a == 1.0) & (b == 1.0), (a == 0.0) | (b == 0.0))


def either(a: Lanes, b: Lanes) -> Lanes:
    return _truth((a == 1.0) | (b == 1.0), (a == 0.0) & (b == 0.0))


def choose(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return where(condition == 1.0, then, where(condition == 0.0, otherwise, math.nan))
