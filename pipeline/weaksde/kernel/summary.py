"""From the values of a batch of paths to their centred sums, in two passes and a fixed order."""

import math
from typing import Any

import numpy as np

from weaksde.compiler.functions import array, compiled, entry, inlined
from weaksde.compiler.lanes import WIDTH, Lanes, broadcast, lane, load, set_lanes, store, to_bits
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.maths import is_finite
from weaksde.program.faults import CAUSES, OVERFLOW, REFERENCE_CAUSES, STALLED_BITS, UNSOLVED
from weaksde.program.sums import MOST_UNIT_STEPS, UNIT_RANGE, Statistic

# A `program.Estimate`, with rows of the values in place of its probes.
ESTIMATE = np.dtype([("fine", "i8"), ("coarse", "i8"), ("excess", "f8")])

_CROSS = len(Statistic)
_OWN, _OF_REFERENCE = (tuple(map(int, causes.values())) for causes in (CAUSES, REFERENCE_CAUSES))


@inlined
def _total(vector: Lanes) -> float:
    total = 0.0
    for i in tuple(range(WIDTH)):
        total += lane(vector, i)
    return total


@compiled
def _estimate(
    values: Table, estimate: Record, paths: int, out: Pointer, cell: Pointer, causes: Any
) -> None:
    """Fill `out`, and count the paths that diverged in the cell's statistics for the `CAUSES`."""
    overflow, domain, unsolved, stalled = causes
    fine, coarse = pointer_to(values[estimate.fine], 0), pointer_to(values[estimate.coarse], 0)
    excess, diverged = estimate.excess, 0
    for p in range(0, paths, WIDTH):
        store(out, p, load(fine, p) + excess * (load(fine, p) - load(coarse, p)))
        diverged |= set_lanes(~is_finite(load(out, p)))
    if not diverged:
        return
    for p in range(paths):
        if not abs(out[p]) < math.inf:
            cause = coarse[p] if abs(fine[p]) < math.inf else fine[p]
            of_nan = stalled if to_bits(cause) == STALLED_BITS else domain
            cell[overflow if cause == OVERFLOW else unsolved if cause == UNSOLVED else of_nan] += 1
            out[p] = math.nan


@compiled
def _centre(row: Pointer, paths: int, padded: int) -> float:
    """Subtract the mean and return it. The padding becomes zero."""
    first, total = row[0], broadcast(0.0)  # about the first value, a constant has no spread
    for p in range(paths, padded):
        row[p] = first
    for p in range(0, padded, WIDTH):
        total = total + (load(row, p) - first)
    mean: float = first + _total(total) / paths
    for p in range(0, padded, WIDTH):
        store(row, p, load(row, p) - mean)
    for p in range(paths, padded):
        row[p] = 0.0
    return mean


@compiled
def _rescale(row: Pointer, padded: int) -> float:
    """Divide a centred row by the unit that its size calls for, and return that."""
    sizes, largest, unit = broadcast(0.0), 0.0, 1.0
    for p in range(0, padded, WIDTH):
        sizes = where(abs(load(row, p)) > sizes, abs(load(row, p)), sizes)
    for i in range(WIDTH):
        largest = max(largest, lane(sizes, i))
    for _ in range(MOST_UNIT_STEPS):
        if largest > 0 and largest / unit < 1 / UNIT_RANGE:
            unit /= UNIT_RANGE
        elif largest / unit > UNIT_RANGE:
            unit *= UNIT_RANGE
    if unit != 1:
        for p in range(0, padded, WIDTH):
            store(row, p, load(row, p) / unit)
    return unit


@compiled
def _dot(a: Pointer, b: Pointer, padded: int) -> float:
    total = broadcast(0.0)
    for p in range(0, padded, WIDTH):
        total = total + load(a, p) * load(b, p)
    return _total(total)


@inlined
def _moments(row: Pointer, padded: int, unit: float, cell: Pointer) -> None:
    m2 = m3 = m4 = low = high = broadcast(0.0)
    for p in range(0, padded, WIDTH):
        d = load(row, p)
        square = d * d
        m2, m3, m4 = m2 + square, m3 + square * d, m4 + square * square
        low, high = where(d < low, d, low), where(d > high, d, high)
    cell[Statistic.M2] = _total(m2)
    cell[Statistic.M3] = _total(m3)
    cell[Statistic.M4] = _total(m4)
    lowest = highest = 0.0
    for i in range(WIDTH):
        lowest, highest = min(lowest, lane(low, i)), max(highest, lane(high, i))
    cell[Statistic.MIN] = cell[Statistic.MEAN] + unit * lowest
    cell[Statistic.MAX] = cell[Statistic.MEAN] + unit * highest


@inlined
def _is_same(a: Record, b: Record) -> Any:
    return a.fine == b.fine and a.coarse == b.coarse and a.excess == b.excess


@inlined
def _column(
    value: Pointer, reference: Pointer, difference: Pointer, paths: int, padded: int, cell: Pointer
) -> None:
    """The moments of one column. It leaves `difference` centred and in its unit."""
    for p in range(0, padded, WIDTH):
        store(difference, p, load(value, p) - load(reference, p))
    cell[Statistic.COUNT] = paths
    cell[Statistic.VALUE_MEAN] = _centre(value, paths, padded)
    cell[Statistic.VALUE_UNIT] = _rescale(value, padded)
    cell[Statistic.VALUE_M2] = _dot(value, value, padded)
    cell[Statistic.MEAN] = _centre(difference, paths, padded)
    cell[Statistic.UNIT] = unit = _rescale(difference, padded)
    _moments(difference, padded, unit, cell)


@inlined
def _cross_sums(rows: Table, padded: int, reference_row: int, o: int, table: Table) -> None:
    schemes, steps = table.shape[:2]
    for s in range(schemes):
        for j in range(steps):
            row = pointer_to(rows[s * steps + j], 0)
            for k in range(j + 1):
                total = _dot(row, pointer_to(rows[s * steps + k], 0), padded)
                table[s, j, o, _CROSS + k] = table[s, k, o, _CROSS + j] = total
            if reference_row >= 0:
                for k in range(steps):
                    other = pointer_to(rows[reference_row * steps + k], 0)
                    table[s, j, o, _CROSS + steps + k] = _dot(row, other, padded)


@entry(array("f8", 2), int, *[array(ESTIMATE, 3)] * 2, int, array("f8", 2), array("f8", 4))
def summarise(
    values: Table,
    paths: int,
    estimates: Table,
    references: Table,
    reference_row: int,
    rows: Table,
    table: Table,
) -> None:
    """Fill the zeroed `table` of a `Sums`. Column [s, j, o] is estimates[s, j, o] minus its
    reference. `rows` is scratch: a row of paths for each scheme and step, and two more."""
    schemes, steps, observables = estimates.shape
    padded = (paths + WIDTH - 1) // WIDTH * WIDTH
    value, reference = pointer_to(rows[len(rows) - 1], 0), pointer_to(rows[len(rows) - 2], 0)
    for o in range(observables):
        for s in range(schemes):
            for j in range(steps):
                cell = pointer_to(table[s, j, o], 0)
                if j > 0 and _is_same(references[s, j, o], references[s, j - 1, o]):
                    for k in _OF_REFERENCE:
                        cell[k] = table[s, j - 1, o, k]
                else:
                    _estimate(values, references[s, j, o], paths, reference, cell, _OF_REFERENCE)
                _estimate(values, estimates[s, j, o], paths, value, cell, _OWN)
                _column(value, reference, pointer_to(rows[s * steps + j], 0), paths, padded, cell)
        _cross_sums(rows, padded, reference_row, o, table)
