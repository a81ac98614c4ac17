"""Where each path's current step of a run ends. A run on a fixed grid has a clock too."""

import math

import numpy as np

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    broadcast,
    floor,
    from_bits,
    fused,
    in_all_lanes,
    load,
    store,
    to_bits,
)
from weaksde.compiler.memory import Pointer, Record, call, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.abi import first_marked
from weaksde.kernel.maths import is_finite
from weaksde.program.faults import STALLED_BITS
from weaksde.program.partition import TILE

CLOCK = np.dtype(
    [
        ("adapter", "i8"),  # the address of the rule for a step's length; 0 on a fixed grid
        ("most_steps", "f8"),
        ("rows", "i8"),  # where the rows below are in the workspace
        ("noise", "i8"),  # and where the increments of the unfinished steps are
        ("channels", "i8"),  # where `offsets` has the count of those that it needs, and then each
        ("halves", "i8"),  # the same for its halves, each with the channel of its whole
        ("marks", "i8"),  # a bit for each path that is at a node
    ]
)
# The rows of a clock, each with a value for every path of the tile.
(
    LENGTH,
    BEGAN,
    DUE,  # the end of the step
    PAUSE,  # the step's midpoint while that is needed and still ahead, and else its end
    EARLIER,  # the node before BEGAN
    CARRY,  # what rounding has taken from DUE, so that ten steps of 0.1 reach 1
    STEPS,
    STUDY_STEP,
    WANTED,  # the rule's value. Its row of faults comes next, and is never read
    _,
    CLOCK_SIZE,
) = range(0, 11 * TILE, TILE)

# These are relative to the time. Nodes of different runs that are as close as SAME_NODE are one.
SAME_NODE, _SHORTEST = 1e-15, 1e-14
_SLIVER = 1e-9  # of a step. One that ends this close to a cut ends there
_UNDERFLOW = 1e-90  # the cube of a shorter step has no value


def update(rows: Pointer, at: int, mask: Mask, value: Lanes) -> None:
    store(rows, at, where(mask, value, load(rows, at)))


@inlined
def wind_up(rows: Pointer, step: float) -> None:
    """All paths are at the first node, as if a step had just ended there."""
    for i in range(0, TILE, WIDTH):
        for row in (DUE, CARRY, STEPS, WANTED):
            store(rows, row + i, 0.0)
        store(rows, BEGAN + i, -step)
        store(rows, LENGTH + i, step)
        store(rows, STUDY_STEP + i, step)


@inlined
def _is_alive(state: Pointer, rows: int) -> Mask:
    alive = in_all_lanes(True)
    for at in range(0, rows * TILE, TILE):
        alive = alive & is_finite(load(state, at))
    return alive


@inlined
def _on_grid(began: Lanes, grid: Record) -> tuple[Lanes, Lanes]:
    """The next node, as `node_time` gives it, and the length of the step to it."""
    index = floor(began * ((1 + SAME_NODE) / grid.step)) + 1.0
    due = fused(index, broadcast(grid.clock[0]), index * grid.clock[1])
    return due, where(abs(due - began - grid.step) <= SAME_NODE * due, grid.step, due - began)


@inlined
def _by_rule(
    own: Pointer, state: Pointer, rows: int, going: Mask, most_steps: float
) -> tuple[Lanes, Lanes]:
    """The same by a rule. A path that has diverged or stalls goes straight to the next cut."""
    began, wanted = load(own, DUE), load(own, WANTED)
    is_usable = (wanted > _SHORTEST * began + _UNDERFLOW) & (load(own, STEPS) < most_steps)
    stalls = going & ~is_usable
    if any_lane(stalls):
        for at in range(0, rows * TILE, TILE):
            update(state, at, stalls, broadcast(math.nan))
        update(state, rows * TILE, stalls, from_bits(to_bits(broadcast(0.0)) | STALLED_BITS))
    length = where(going & is_usable, wanted, math.inf)
    return began + (length + load(own, CARRY)), length


@compiled
def begin_steps(
    work: Pointer, offsets: Pointer, run: Record, clock: Record, grid: Record, cut: float
) -> None:
    """Give each marked path its next step, which has no noise yet and ends by the time `cut`."""
    rows, state, left = pointer_to(work, clock.rows), pointer_to(work, run.state), clock.marks
    if clock.adapter:
        times = [pointer_to(rows, row) for row in (STUDY_STEP, DUE, DUE)]
        call(clock.adapter, pointer_to(rows, WANTED), state, offsets, work, left, times)
    while left:
        i, marked, left = first_marked(left)
        own, values = pointer_to(rows, i), pointer_to(state, i)
        began = load(own, DUE)
        going = marked & _is_alive(values, run.rows)
        if clock.adapter:
            due, length = _by_rule(own, values, run.rows, going, clock.most_steps)
            going = going & _is_alive(values, 1)
        else:
            due, length = _on_grid(began, grid)
        rest = cut - began
        is_cut = due + (_SLIVER * length + _SHORTEST * cut) >= cut
        carry = length + load(own, CARRY) - (due - began)
        due = where(is_cut, cut, due)
        length = where(is_cut & (abs(rest - length) > _SHORTEST * cut), rest, length)
        update(own, EARLIER, marked, load(own, BEGAN))
        update(own, BEGAN, marked, began)
        update(own, DUE, marked, due)
        update(own, PAUSE, marked, where(offsets[clock.halves] > 0, (began + due) / 2, due))
        update(own, LENGTH, marked, length)
        update(own, CARRY, marked, where(is_cut, 0.0, carry))
        update(own, STEPS, going, load(own, STEPS) + 1.0)
        for k in range(offsets[clock.channels]):
            at = clock.noise + offsets[clock.channels + 1 + k] * TILE + i
            update(work, at, marked, broadcast(0.0))


@inlined
def stand_still(work: Pointer, clock: Record) -> None:
    """After the last node comes a step of no length."""
    for i in range(clock.rows, clock.rows + TILE, WIDTH):
        store(work, EARLIER + i, load(work, BEGAN + i))
        store(work, BEGAN + i, load(work, DUE + i))
