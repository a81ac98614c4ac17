"""The distances between runs, as `program.Distance` defines them."""

import math

import numpy as np

from weaksde.compiler.functions import inlined
from weaksde.compiler.lanes import WIDTH, Lanes, broadcast, load, sqrt, store
from weaksde.compiler.memory import Pointer, Record, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.powers import power
from weaksde.program.faults import DOMAIN, LARGEST_VALUE, OVERFLOW
from weaksde.program.partition import TILE

DISTANCE = np.dtype(
    [
        # Places in the workspace, or −1 for none. `farthest` has the maximum over time.
        *((place, "i8") for place in ("state", "other", "via", "fault", "farthest")),
        ("rows", "i8"),
        # For a distance in a formula: the place of the run's state, and its number of rows
        ("whole", "i8"),
        ("whole_rows", "i8"),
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
def _size(state: Pointer, rows: int, factor: float) -> Lanes:
    total = broadcast(0.0)
    for at in range(0, rows * TILE, TILE):
        total = total + abs(load(state, at))
    return total * factor


def farther(before: Lanes, y: Pointer, z: Pointer, rows: int, factor: float) -> Lanes:
    """The largest squared distance so far. A NaN stays."""
    square = _product(y, z, y, z, rows, factor)
    return where((square <= before) | ~(before >= 0.0), before, square)


@inlined
def keep_farthest(
    farthest: Pointer, state: Pointer, other: Pointer, rows: int, factor: float
) -> None:
    for i in range(0, TILE, WIDTH):
        y, z = pointer_to(state, i), pointer_to(other, i)
        store(farthest, i, farther(load(farthest, i), y, z, rows, factor))


@inlined
def raised(square: Lanes, exponent: float, other_size: Lanes) -> Lanes:
    """A distance to a power, from its square. It is 0 where the other run has diverged."""
    value = square
    if exponent != 2:
        value = sqrt(square) if exponent == 1 else power(square, broadcast(exponent / 2))
    return where(other_size <= LARGEST_VALUE, where(abs(value) < math.inf, value, OVERFLOW), 0.0)


def with_state(size: Lanes, of_state: Lanes, fault: Lanes) -> tuple[Lanes, Lanes]:
    """The size and the fault of a formula. It has diverged if the state has, and has left its
    domain if only the formula has no value."""
    is_alive = of_state < math.inf
    return where(is_alive, size, math.inf), where(is_alive & (size != size), DOMAIN, fault)


def marked(value: Lanes, size: Lanes, fault: Lanes) -> Lanes:
    """The value, or the marker of a run that has diverged."""
    return where(size <= LARGEST_VALUE, value, where(fault == 0.0, OVERFLOW, fault))


@inlined
def measure(work: Pointer, distance: Record, out: Pointer) -> None:
    rows, factor = distance.rows, distance.inverse_scale
    for i in range(0, TILE, WIDTH):
        y = pointer_to(work, distance.state + i)
        value = size = _size(y, rows, factor)
        if distance.other >= 0:
            other = pointer_to(work, distance.other + i)
            if distance.via >= 0:
                via = pointer_to(work, distance.via + i)
                value = _product(y, via, via, other, rows, factor)
            elif distance.farthest >= 0:
                value = load(work, distance.farthest + i)
            else:
                value = _product(y, other, y, other, rows, factor)
            value = raised(value, distance.power, _size(other, rows, factor))
        fault = load(work, distance.fault + i)
        if distance.whole_rows:
            whole = _size(pointer_to(work, distance.whole + i), distance.whole_rows, 1.0)
            size, fault = with_state(size, whole, fault)
        store(out, i, marked(value, size, fault))
