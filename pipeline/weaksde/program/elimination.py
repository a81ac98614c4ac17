"""How to solve an implicit stage's linear systems without touching the zeros of its Jacobian."""

from dataclasses import dataclass
from functools import lru_cache

from weaksde.model.implicit import ImplicitStage

_MOST_OPERATIONS = 6_000  # they are all written out, so more would be slow to compile


@dataclass(frozen=True)
class Elimination:
    pivots: tuple[int, ...]  # the diagonal entries, in the order in which they are used
    operations: int


@lru_cache(maxsize=256)
def sparse_elimination(stage: ImplicitStage) -> Elimination | None:
    """By Markowitz's rule: next comes the pivot that changes the fewest entries. Ties go to the one
    that waits for the fewest others, so that the CPU can overlap their divisions.

    None if the diagonal has a zero, or the matrix fills up.
    """
    rows = {i: {j for j, e in enumerate(row) if e != 0} for i, row in enumerate(stage.jacobian)}
    if any(i not in row for i, row in rows.items()):
        return None
    columns = {j: {i for i, row in rows.items() if j in row} for j in rows}
    depth, pivots, operations = dict.fromkeys(rows, 0), [], 0
    while rows:
        k = min(rows, key=lambda k: ((len(rows[k]) - 1) * (len(columns[k]) - 1), depth[k]))
        right, below = rows.pop(k) - {k}, columns.pop(k) - {k}
        for i in below:
            rows[i], depth[i] = (rows[i] | right) - {k}, max(depth[i], depth[k] + 1)
        for j in right:
            columns[j] = (columns[j] | below) - {k}
        pivots.append(k)
        if (operations := operations + (len(right) + 1) * (len(below) + 1)) > _MOST_OPERATIONS:
            return None
    return Elimination(tuple(pivots), operations)
