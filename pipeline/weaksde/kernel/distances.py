"""The distances between runs, as `program.Distance` defines them."""

import math

import numpy as np

from weaksde.kernel.increments import Record
from weaksde.kernel.lanes import (
    TILE,
    WIDTH,
    Lanes,
    Mask,
    Pointer,
    broadcast,
    compiled,
    inlined,
    load,
    pointer_to,
    sqrt,
    store,
    where,
)
from weaksde.program.faults import LARGEST_VALUE, OVERFLOW

DISTANCE = np.dtype(
    [
        *((place, "i8") for place in ("state", "other", "via", "fault")),  # in the workspace
        ("farthest", "i8"),  # where the maximum over time is; −1 for a distance at the end time
        ("rows", "i8"),
        ("is_product", "i8"),
        ("inverse_scale", "f8"),
        ("power", "f8"),
    ]
)


@inlined
def _product(a: Pointer, b: Pointer, c: Pointer, d: Pointer, rows: int, factor: float) -> Lanes:
    """(a − b)·(c − d) × factor²."""
    total = broadcast(0.0)
    for at in range(0, rows * TILE, TILE):
        first, second = load(a, at) - load(b, at), load(c, at) - load(d, at)
        total = total + (first * factor) * (second * factor)
    return total


@inlined
def _is_within_range(state: Pointer, rows: int, factor: float) -> Mask:
    total = broadcast(0.0)
    for at in range(0, rows * TILE, TILE):
        total = total + abs(load(state, at))
    return total * factor <= LARGEST_VALUE


@inlined
def keep_farthest(
    farthest: Pointer, state: Pointer, other: Pointer, rows: int, factor: float
) -> None:
    """The largest squared distance so far. A NaN stays."""
    for i in range(0, TILE, WIDTH):
        y, z, before = pointer_to(state, i), pointer_to(other, i), load(farthest, i)
        square = _product(y, z, y, z, rows, factor)
        store(farthest, i, where((square <= before) | ~(before >= 0.0), before, square))


@compiled
def measure(work: Pointer, distance: Record, out: Pointer) -> None:
    rows, factor = distance.rows, distance.inverse_scale
    for i in range(0, TILE, WIDTH):
        y, other = pointer_to(work, distance.state + i), pointer_to(work, distance.other + i)
        via = pointer_to(work, distance.via + i)
        if distance.is_product:
            value = _product(y, via, via, other, rows, factor)
        elif distance.farthest >= 0:
            value = load(work, distance.farthest + i)
        else:
            value = _product(y, other, y, other, rows, factor)
        if distance.power == 1:
            value = sqrt(value)
        elif distance.power != 2:
            store(out, i, value)
            for p in range(i, i + WIDTH):
                out[p] = math.pow(out[p], distance.power / 2)
            value = load(out, i)
        value = where(abs(value) < math.inf, value, OVERFLOW)
        value = where(_is_within_range(other, rows, factor), value, 0.0)
        fault = load(work, distance.fault + i)
        death = where(fault == 0.0, OVERFLOW, fault)
        store(out, i, where(_is_within_range(y, rows, factor), value, death))
