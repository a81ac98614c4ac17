"""The one rule that decides whether a value is printed, and with what uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from weaksde.program.sums import Floats
from weaksde.solver.expectation import Expectation

FEWEST_LEVELS = 4
FATAL_LEAK = 1e-4  # a probability
_MOST_UNSOLVED = 1e-9  # a probability. A larger residual may say little about the error.

# If the errors fall by the factor q per level, the last one is q²/(1 − q²) of the range of the last
# three values. That is below 3q, up to the slowest contraction that is accepted.
_SLOWEST, _FASTEST, _MARGIN = 0.85, 0.2, 3
_LEAK_MARGIN = 10
_USELESS = 0.03  # of E |φ|


class Obstacle(Enum):
    LINEAR_SYSTEM = auto()
    LEAK = auto()
    TAILS = auto()
    COEFFICIENTS = auto()
    OBSERVABLE = auto()
    NO_CONTRACTION = auto()


@dataclass(frozen=True)
class Estimate:
    """For one observable. If there is an obstacle, the value and its uncertainty are NaN."""

    value: float
    uncertainty: float
    obstacle: Obstacle | None
    size: float  # E |φ|
    floor: float  # the part of the uncertainty that a finer level would not reduce
    escaped: float  # the probability of huge values
    lost: float  # and of states where a formula has no value


def estimate(history: Sequence[Floats], last: Expectation, o: int, is_unbounded: bool) -> Estimate:
    """`history` has the values on at least FEWEST_LEVELS levels, up to that of `last`."""
    values, size, escaped = [level[o] for level in history], last.sizes[o], last.escaped.sum()
    ranges = [np.ptp(values[k - 3 : k]) for k in range(len(values), 2, -1)]  # the latest first
    leak = _LEAK_MARGIN * (last.at_stake[..., o].sum() + last.lost[o] * size)
    of_coefficients = last.unresolved.sum() * size
    of_observable = _MARGIN * last.blur[o] + last.doubt[o]
    of_time_steps = _LEAK_MARGIN * last.unsolved * size
    bounds = leak + of_coefficients + of_observable + of_time_steps + last.rounding[o]
    # Two levels can agree by chance, so the range counts too, less its contraction if that is seen
    # twice. Changes that the bounds explain need not contract.
    ratios = [later / earlier if earlier else 1.0 for later, earlier in pairwise(ranges[:3])]
    contraction = min(1, max(_FASTEST, *ratios) / _SLOWEST) if len(ratios) == 2 else 1
    uncertainty = _MARGIN * max(abs(values[-1] - values[-2]), contraction * ranges[0]) + bounds
    allowed = (_SLOWEST**k * earlier for k, earlier in enumerate(ranges[1:3], start=1))
    contracts = ranges[0] <= max(bounds, *allowed)

    failures = {
        Obstacle.LINEAR_SYSTEM: not last.unsolved <= _MOST_UNSOLVED,
        Obstacle.LEAK: escaped + last.lost[o] > FATAL_LEAK,
        Obstacle.TAILS: is_unbounded or leak > _USELESS * size,
        Obstacle.COEFFICIENTS: of_coefficients > _USELESS * size,
        Obstacle.OBSERVABLE: of_observable > _USELESS * size,
        Obstacle.NO_CONTRACTION: not (contracts and uncertainty <= _USELESS * size),
    }
    obstacle = next((obstacle for obstacle, fails in failures.items() if fails), None)
    return Estimate(
        value=np.nan if obstacle else float(values[-1]),
        uncertainty=np.nan if obstacle else float(uncertainty),
        obstacle=obstacle,
        size=float(size),
        floor=float(last.rounding[o] + _LEAK_MARGIN * last.lost[o] * size),
        escaped=float(escaped),
        lost=float(last.lost[o]),
    )
