"""Decide whether a value is printed and with what uncertainty, and say why if it is not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import Any

import numpy as np

from weaksde.program.sums import Floats
from weaksde.results.findings import Finding
from weaksde.solver.expectation import MeshResult

FEWEST_LEVELS = 4
_FATAL_LEAK = 1e-4  # a probability
_RARE = 1e-13  # a probability. Paths that blow up more rarely are left out, as on a mesh.
_MOST_UNSOLVED = 1e-9  # a probability. A larger residual may say little about the error.

# If the errors fall by the factor q per level, the last one is q²/(1 − q²) of the range of the last
# three values. That is below 3q, up to the slowest contraction that is accepted.
_SLOWEST, _FASTEST, _MARGIN = 0.85, 0.2, 3
_LEAK_MARGIN = 10
_USELESS = 0.03  # of E |φ|

HARMLESS = 1e-9  # a probability, or a share of E |φ|


class Obstacle(Enum):
    """A reason for which the solver gives no value."""

    LINEAR_SYSTEM = auto()
    UNSTABLE = auto()
    LEAK = auto()
    TAILS = auto()
    COEFFICIENTS = auto()
    OBSERVABLE = auto()
    NO_CONTRACTION = auto()
    POINTS = auto()


_REASONS = {
    Obstacle.LINEAR_SYSTEM: "the linear equations of a time step could not be solved",
    Obstacle.TAILS: "the expectation depends on huge values that no mesh holds, and may not exist",
    Obstacle.COEFFICIENTS: (
        "the solver did not converge, because its finest mesh does not resolve the coefficients"
    ),
    Obstacle.OBSERVABLE: (
        "the solver did not converge, because φ is discontinuous or oscillates on a finer scale "
        "than its finest mesh resolves"
    ),
    Obstacle.NO_CONTRACTION: "the solver did not converge as its mesh was refined",
    Obstacle.UNSTABLE: "the solver did not converge, because even its finest mesh is unstable",
    Obstacle.POINTS: (
        "the solver did not converge, because the scheme's law is concentrated on points, and too "
        "much of it is on a discontinuity of φ or of the step, or too near one to tell on which "
        "side"
    ),
}


@dataclass(frozen=True)
class SolverEstimate:
    """The expectation of one observable, with its uncertainty. If there is an obstacle, both are
    NaN."""

    value: float
    uncertainty: float
    obstacle: Obstacle | None
    size: float  # E |φ|
    floor: float  # the part of the uncertainty that a finer level would not reduce
    escaped: float  # the probability of huge values
    lost: float  # and of states where a formula has no value


@dataclass(frozen=True)
class PointSums:
    """The sums from one pass over a law of weighted points. Each array has an entry for each
    observable."""

    values: Floats
    sizes: Floats  # E |φ|, or 1 where that is 0
    doubts: Floats  # the stake of points that may be on either side of a discontinuity or kink of φ
    rounding: Floats
    lost: Floats
    escaped: float
    is_exact: bool  # it summed over all paths, and none came near a discontinuity of the step


def estimate_from_points(passes: Sequence[PointSums], o: int) -> SolverEstimate:
    """Judge observable `o` by several passes over weighted points. The finest pass comes first."""
    finest, values = passes[0], [sums.values[o] for sums in passes]
    size, lost, escaped = finest.sizes[o], finest.lost[o], finest.escaped
    floor = finest.rounding[o] + _LEAK_MARGIN * (lost + escaped) * size
    uncertainty = _MARGIN * np.ptp(values) + finest.doubts[o] + floor
    failures = {
        Obstacle.LEAK: escaped + lost > _FATAL_LEAK,
        Obstacle.TAILS: escaped > _RARE,
        Obstacle.POINTS: not uncertainty <= _USELESS * size,
    }
    return _judged(failures, values[0], uncertainty, size, floor, escaped, lost)


def estimate_from_levels(
    history: Sequence[Floats], last: MeshResult, o: int, is_unbounded: bool
) -> SolverEstimate:
    """Judge observable `o` by its values on finer and finer meshes. `history` has at least
    FEWEST_LEVELS levels, and ends with that of `last`."""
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
        Obstacle.UNSTABLE: not last.is_stable,
        Obstacle.LEAK: escaped + last.lost[o] > _FATAL_LEAK,
        Obstacle.TAILS: is_unbounded or leak > _USELESS * size,
        Obstacle.COEFFICIENTS: of_coefficients > _USELESS * size,
        Obstacle.OBSERVABLE: of_observable > _USELESS * size,
        Obstacle.NO_CONTRACTION: not (contracts and uncertainty <= _USELESS * size),
    }
    floor = last.rounding[o] + _LEAK_MARGIN * last.lost[o] * size
    return _judged(failures, values[-1], uncertainty, size, floor, escaped, last.lost[o])


def _judged(
    failures: dict[Obstacle, Any], value: float, uncertainty: float, *others: float
) -> SolverEstimate:
    """Make an estimate whose obstacle is the first failure. `others` are its remaining fields."""
    obstacle = next((obstacle for obstacle, fails in failures.items() if fails), None)
    if obstacle:
        value = uncertainty = np.nan
    return SolverEstimate(float(value), float(uncertainty), obstacle, *map(float, others))


def about_estimates(
    what: str, observables: list[str], estimates: list[SolverEstimate]
) -> Iterator[Finding]:
    """Warn of estimates that have no value, or that leak. A message names its observables, unless
    it holds for all of them."""
    affected: dict[tuple[str, str], list[str]] = {}
    for observable, found in zip(observables, estimates, strict=True):
        if text := _about(found):
            kind = "not-solved" if found.obstacle else "leak"
            affected.setdefault((kind, text), []).append(observable)
    for (kind, text), names in affected.items():
        subject = what if names == observables else f"{what}, for {' and '.join(names)}"
        yield from (Finding(kind, f"{subject}: {text}", quantity=name) for name in names)


def _about(found: SolverEstimate) -> str | None:
    if found.obstacle in _REASONS:
        return f"{_REASONS[found.obstacle]}. So there is no value. Use `weaksde run`."
    leak = found.escaped + found.lost
    if leak <= HARMLESS:
        return None
    where = "to states where a formula has no value" if found.lost > leak / 2 else "to huge values"
    outcome = "So there is no value." if found.obstacle else "The uncertainty includes this loss."
    return (
        f"a probability of about {min(leak, 1):.1g} leaks out of the solver's domain, {where}. "
        f"{outcome}"
    )
