"""The sums over groups of paths that `program.groups` describes: the bins of laws, and means."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.memory import Pointer, Record, pointer_to
from weaksde.compiler.values import truncated
from weaksde.program.groups import BEYOND, GROUPS
from weaksde.program.program import Binning, Program
from weaksde.program.sums import Floats

LAW = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("bins_per_unit", "f8"),
        ("since", "f8"),  # where its average over time begins, or −1 for the law at the end
        ("is_held", "i8"),
        ("bins", "i8"),
        ("first_cell", "i8"),
        ("cells", "i8"),  # of all laws together. One run's counts are [group][cell]
    ]
)
_BELOW, _ABOVE, _NO_VALUE, _DISTANCE_BELOW, _DISTANCE_ABOVE = range(len(BEYOND))


def law_records(laws: Sequence[Binning]) -> NDArray[Any]:
    firsts = np.cumsum([0, *(law.bins + len(BEYOND) for law in laws)])
    rows = [
        (
            *law.range,
            law.bins / (law.range[1] - law.range[0]),
            since,
            law.is_held,
            law.bins,
            first,
            firsts[-1],
        )
        for law, first in zip(laws, firsts, strict=False)
        for since in [-1 if law.after is None else float(law.after)]
    ]
    return np.array(rows, LAW)


@inlined
def weight_of_node(law: Record, grid: Record, node: int) -> float:
    end = grid.clock[2]
    before, now, after = [min((node + k) * grid.step, end) for k in (-1, 0, 1)]
    return weight_between(law, (before, now, after if node < grid.steps else now), end)


@inlined
def weight_between(law: Record, nodes: tuple[float, float, float], end: float) -> float:
    """The middle node's share of the time, as `average` takes it. The last node is its own
    successor, and the law at the end has only that one."""
    (before, now, after), weight = nodes, 0.0
    if law.since < 0:
        return 1.0 if after == now else 0.0
    if law.is_held:
        weight = max(after - max(now, law.since), 0.0)
    if now > law.since and not law.is_held:
        part = now - max(law.since, before)
        weight += part - part * part / (2 * (now - before))
    if after > max(now, law.since) and not law.is_held:
        part = after - max(law.since, now)
        weight += part * part / (2 * (after - now))
    share: float = weight / (end - law.since)
    return share


@compiled
def count_values(
    law: Record, counts: Pointer, values: Pointer, first_path: int, paths: int, weight: float
) -> None:
    """Add the weight to one run's counts, for the values of so many paths."""
    low, high, per_unit, bins, stride = law.low, law.high, law.bins_per_unit, law.bins, law.cells
    own = pointer_to(counts, law.first_cell)
    for p in range(paths):
        cells, value = pointer_to(own, (first_path + p) % GROUPS * stride), values[p]
        if value >= low and value <= high:
            cells[min(truncated((value - low) * per_unit), bins - 1)] += weight
        elif not abs(value) < math.inf:
            cells[bins + _NO_VALUE] += weight
        else:
            is_above = value > high
            cells[bins + (_ABOVE if is_above else _BELOW)] += weight
            far = _DISTANCE_ABOVE if is_above else _DISTANCE_BELOW
            cells[bins + far] += weight * (value - high if is_above else low - value)


@np.errstate(all="ignore")
def means_by_group(program: Program, values: Floats, first_path: int) -> Floats:
    """The count of paths and the sum of each mean's values, as [row, cell, group]."""
    assert program.grouping is not None
    rows, before, paths = program.grouping.rows, first_path % GROUPS, values.shape[1]
    own = np.zeros((1 + len(rows[0].means), math.ceil((before + paths) / GROUPS) * GROUPS))
    held, sums = own[:, before : before + paths], []
    held[0] = 1
    for row in rows:
        fine = values[[program.measured[mean.fine] for mean in row.means]]
        coarse = values[[program.measured[mean.coarse] for mean in row.means]]
        held[1:] = fine + row.excess * (fine - coarse)
        sums.append(own.reshape(len(own), -1, GROUPS).sum(axis=1))
    return np.array(sums)


def group_table(program: Program, means: Floats, counts: Floats) -> Floats:
    """The whole table of sums over groups, from its means and each run's counts."""
    assert program.grouping is not None
    of_run, laws = dict(zip(program.runs, counts.swapaxes(1, 2), strict=True)), []
    for row in program.grouping.rows:
        laws.append(of_run[row.fine] + row.excess * (of_run[row.fine] - of_run[row.coarse]))
    return np.concatenate([means, laws], axis=1)
