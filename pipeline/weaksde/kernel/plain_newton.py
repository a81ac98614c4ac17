"""Newton's method as it nearly always runs: whole steps, with the pivots on the diagonal.

It is written out for one pattern of zeros. A path for which it is not enough drops out, and takes
its step again by the full rules in `kernel.newton`.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, and_

from weaksde.compiler.functions import inlined
from weaksde.compiler.lanes import Mask, in_all_lanes, set_lanes
from weaksde.compiler.values import where
from weaksde.kernel.maths import is_finite
from weaksde.kernel.newton import Rows, System, Vector
from weaksde.program.newton import cannot_move, is_root

_MOST_ITERATIONS = 24
_MOST_GROWTH = 1e4  # of a scaled multiplier; beyond it, rows should be exchanged


@inlined
def solve_plainly(
    system: Callable[[Vector], System], point: Vector, sizes: Vector, pivots: Sequence[int]
) -> tuple[Vector, Mask, Mask]:
    """Look for the root from a point. `sizes` are the stage's `scales`. It returns the root, the
    lanes whose equation may have a value at the start, and those that found the root."""
    active, posed, solved = map(in_all_lanes, (True, True, False))
    for iteration in range(_MOST_ITERATIONS):
        jacobian, residual, on_start_side, is_usual = system(point)
        if iteration == 0:
            posed = is_finite(reduce(add, map(abs, residual))) | ~is_usual
        allowed = active & on_start_side & is_usual
        point, active, found = _step(point, (jacobian(), residual), pivots, sizes, allowed)
        solved |= found
        if not set_lanes(active):
            break
    return [where(solved, u, math.nan) for u in point], posed, solved


def _step(
    point: Vector, system: tuple[Rows, Vector], pivots: Sequence[int], sizes: Vector, active: Mask
) -> tuple[Vector, Mask, Mask]:
    """The next point, the lanes still at work, and those that have just found the root."""
    scales = [size + abs(u) for size, u in zip(sizes, point, strict=True)]
    changes, stable = _solved(*system, pivots, scales)
    moved = [u - change for u, change in zip(point, changes, strict=True)]
    active = reduce(and_, stable, active & is_finite(reduce(add, moved)))
    found = active
    for u, change, residual, scale in zip(point, changes, system[1], scales, strict=True):
        found &= is_root(abs(change), abs(residual), scale) | cannot_move(abs(change), abs(u))
    return [where(active, *pair) for pair in zip(moved, point, strict=True)], active & ~found, found


def _solved(
    matrix: Rows, right: Vector, pivots: Sequence[int], scales: Vector
) -> tuple[Vector, list[Mask]]:
    """Gaussian elimination, and the conditions under which it is stable."""
    rows, solution = [dict(row) for row in matrix], list(right)
    inverses, stable = {}, []
    for turn, k in enumerate(pivots):
        inverses[k] = 1.0 / rows[k].pop(k)
        for i in (i for i in pivots[turn + 1 :] if k in rows[i]):
            factor = rows[i].pop(k) * inverses[k]
            stable.append(abs(factor) * (scales[k] * (1 / _MOST_GROWTH)) <= scales[i])
            solution[i] = solution[i] - factor * solution[k]
            for j, entry in rows[k].items():
                rows[i][j] = rows[i][j] - factor * entry if j in rows[i] else -factor * entry
    for k in reversed(pivots):
        for j, entry in rows[k].items():
            solution[k] = solution[k] - entry * solution[j]
        solution[k] = solution[k] * inverses[k]
    return solution, stable
