"""One run's step on the marked paths, and what is measured at the nodes that they reach."""

from typing import Any

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import WIDTH, load, mask_of, store
from weaksde.compiler.memory import Pointer, Record, Table, call, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.clocks.pieces import END
from weaksde.kernel.clocks.schedule import (
    BEGAN,
    DUE,
    EARLIER,
    LENGTH,
    update,
)
from weaksde.kernel.distances import farther
from weaksde.kernel.histograms import count_values, weight_between
from weaksde.program.partition import TILE


@inlined
def take_step(tile: Any, run: Record, state: Pointer, noise: Pointer, times: Any) -> None:
    """`times` has the marks, and the rows of the steps' lengths, starts and ends."""
    work, offsets, setup = tile
    own, scratch = pointer_to(offsets, run.offsets), pointer_to(work, setup.scratch)
    call(run.stepper, state, noise, own, scratch, times)
    tally(tile, run, state, times)


@inlined
def tally(tile: Any, run: Record, state: Pointer, times: Any) -> None:
    work, offsets, _ = tile
    if run.tallier:
        call(run.tallier, pointer_to(state, (run.rows + 1) * TILE), state, offsets, work, times)


def times_of(work: Pointer, clock: Record) -> tuple[Any, ...]:
    return clock.marks, *(pointer_to(work, clock.rows + row) for row in (LENGTH, BEGAN, DUE))


@compiled
def watch(tile: Any, run: Record, clock: Record, reference: Record, its_clock: Record) -> None:
    """Keep the largest distances from the reference at the run's nodes. Where the reference is
    within a step, a copy of it takes the part of that step which has passed."""
    work, offsets, setup = tile
    now, behind = pointer_to(work, setup.piece + END), clock.marks & ~its_clock.marks
    other = reference.state
    if behind:
        so_far, other = pointer_to(work, setup.trial), setup.trial + TILE
        began = pointer_to(work, its_clock.rows + BEGAN)
        for i in range(0, TILE, WIDTH):
            store(so_far, i, load(now, i) - load(began, i))
        for i in range(0, reference.all_rows * TILE, WIDTH):
            store(work, other + i, load(work, reference.state + i))
        times = behind, so_far, began, now
        noise = pointer_to(work, its_clock.noise)
        take_step(tile, reference, pointer_to(work, other), noise, times)
    for k in range(offsets[run.watches]):
        own_row, other_row, rows, at = [offsets[run.watches + 4 * k + n] for n in (1, 2, 3, 4)]
        for i in range(0, TILE, WIDTH):
            y = pointer_to(work, run.state + own_row * TILE + i)
            z = pointer_to(work, other + other_row * TILE + i)
            before = where(load(now, i) > 0.0, load(work, at + i), 0.0)
            largest = farther(before, y, z, rows, 1.0 if own_row else run.inverse_scale)
            update(work, at + i, mask_of(clock.marks >> i), largest)


@compiled
def count(work: Pointer, counting: Any, run: Record, clock: Record, end_time: float) -> None:
    """Add the values at the marked paths' nodes to the laws. The steps on both sides are known."""
    laws, counts, values, first_path, paths = counting
    rows, is_read = pointer_to(work, clock.rows), False
    for k in range(len(laws)):
        for p in range(paths):
            if clock.marks >> p & 1:
                nodes = rows[EARLIER + p], rows[BEGAN + p], rows[DUE + p]
                weight = weight_between(laws[k], nodes, end_time)
                if weight > 0:
                    if not is_read:
                        state, times = pointer_to(work, run.state), pointer_to(rows, BEGAN)
                        call(run.binner, state, values, TILE, times)
                        is_read = True
                    own, value = pointer_to(counts, run.counts), pointer_to(values, k * TILE + p)
                    count_values(laws[k], own, value, first_path + p, 1, weight)


@compiled
def keep_nodes(
    work: Pointer, run: Record, clock: Record, trail: Table, thinning: Table, has_begun: int
) -> None:
    """Keep the marked paths' nodes in trail[path, slot], as `simulate_clocks` describes. It is
    called before and after their steps begin, since a stall then wipes out the state."""
    rows = pointer_to(work, clock.rows)
    for p in range(len(trail)):
        if clock.marks >> p & 1:
            stride, tail, node = [thinning[p, k] for k in (0, 1, 2)]
            slot = node // stride if node < tail else (tail + stride - 1) // stride + node - tail
            thinning[p, 2] = node + has_begun
            if (node % stride == 0 or node >= tail) and slot < trail.shape[1]:
                kept, state = pointer_to(trail[p, slot], 0), pointer_to(work, run.state + p)
                if has_begun:
                    kept[1], kept[2 + run.rows] = rows[LENGTH + p], state[run.rows * TILE]
                else:
                    kept[0] = rows[DUE + p]
                    for row in range(run.rows):
                        kept[2 + row] = state[row * TILE]
