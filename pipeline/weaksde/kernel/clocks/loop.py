"""The one pass that drives every run of a program with adaptive steps along the same paths.

The paths of a tile move at their own pace, and wait for one another at the *cuts*: the times of a
history, and the end. There the probes are read and the streams begin anew, so that a path's noise
does not depend on how long it has waited for the others.
"""

from typing import Any

import numpy as np

from weaksde.compiler.functions import array, compiled, entry, inlined
from weaksde.compiler.lanes import WIDTH, load, mask_of, store
from weaksde.compiler.memory import Pointer, Record, Table, call, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.abi import FLOATS, INTEGERS
from weaksde.kernel.clocks import pieces
from weaksde.kernel.clocks.pieces import END
from weaksde.kernel.clocks.schedule import (
    BEGAN,
    CLOCK,
    DUE,
    EARLIER,
    LENGTH,
    STEPS,
    begin_steps,
    update,
    wind_up,
)
from weaksde.kernel.distances import DISTANCE, farther, measure
from weaksde.kernel.histograms import LAW, count_values, weight_between
from weaksde.kernel.increments import CHANNEL, GRID
from weaksde.kernel.normals import fill_normals
from weaksde.kernel.path_loop import SETUP, draw_start, start_run
from weaksde.kernel.stepping import RUN, STOP, observe
from weaksde.kernel.streams import start_streams
from weaksde.program.partition import TILE

CLOCK_SETUP = np.dtype([*SETUP.descr, *((place, "i8") for place in ("piece", "normals", "trial"))])
DRAWN_AHEAD = 16  # pieces. It fixes the order of the draws, and so the paths
_ALL_PATHS = -1  # as bits


@inlined
def _take_step(tile: Any, run: Record, state: Pointer, noise: Pointer, times: Any) -> None:
    """`times` has the marks, and the rows of the steps' lengths, starts and ends."""
    work, offsets, setup = tile
    own, scratch = pointer_to(offsets, run.offsets), pointer_to(work, setup.scratch)
    call(run.stepper, state, noise, own, scratch, times)
    _tally(tile, run, state, times)


@inlined
def _tally(tile: Any, run: Record, state: Pointer, times: Any) -> None:
    work, offsets, _ = tile
    if run.tallier:
        call(run.tallier, pointer_to(state, (run.rows + 1) * TILE), state, offsets, work, times)


def _times(work: Pointer, clock: Record) -> tuple[Any, ...]:
    return clock.marks, *(pointer_to(work, clock.rows + row) for row in (LENGTH, BEGAN, DUE))


@compiled
def _watch(tile: Any, run: Record, clock: Record, reference: Record, its_clock: Record) -> None:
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
        _take_step(tile, reference, pointer_to(work, other), noise, times)
    for k in range(offsets[run.watches]):
        own_row, other_row, rows, at = [offsets[run.watches + 4 * k + n] for n in (1, 2, 3, 4)]
        for i in range(0, TILE, WIDTH):
            y = pointer_to(work, run.state + own_row * TILE + i)
            z = pointer_to(work, other + other_row * TILE + i)
            before = where(load(now, i) > 0.0, load(work, at + i), 0.0)
            largest = farther(before, y, z, rows, 1.0 if own_row else run.inverse_scale)
            update(work, at + i, mask_of(clock.marks >> i), largest)


@compiled
def _count(work: Pointer, counting: Any, run: Record, clock: Record, end_time: float) -> None:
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
def _record(work: Pointer, run: Record, clock: Record, trail: Table, thinning: Table) -> None:
    """Keep the marked paths' nodes in trail[path, slot], as `simulate_clocks` describes."""
    rows = pointer_to(work, clock.rows)
    for p in range(len(trail)):
        if clock.marks >> p & 1:
            stride, tail, node = [thinning[p, k] for k in (0, 1, 2)]
            slot = node // stride if node < tail else (tail + stride - 1) // stride + node - tail
            thinning[p, 2] = node + 1
            if (node % stride == 0 or node >= tail) and slot < trail.shape[1]:
                kept = pointer_to(trail[p, slot], 0)
                kept[0], kept[1] = rows[BEGAN + p], rows[LENGTH + p]
                for row in range(run.rows + 1):
                    kept[2 + row] = work[run.state + row * TILE + p]


@inlined
def _stand_still(work: Pointer, clock: Record) -> None:
    """After the last node comes a step of no length."""
    for i in range(clock.rows, clock.rows + TILE, WIDTH):
        store(work, EARLIER + i, load(work, BEGAN + i))
        store(work, BEGAN + i, load(work, DUE + i))


@entry(
    *map(array, (CLOCK_SETUP, GRID, CHANNEL, RUN, STOP, DISTANCE, LAW)),
    *(INTEGERS, FLOATS, array(CLOCK), array("f8")),
    *(INTEGERS, FLOATS, INTEGERS, int, int),
    *(array("f8", 2), FLOATS, array("f8", 2), array("f8", 4), array("i8", 3)),
)
def simulate_clocks(
    setups: Table,
    grids: Table,
    channels: Table,
    runs: Table,
    stops: Table,
    distances: Table,
    laws: Table,
    offsets: Pointer,
    starts: Pointer,
    clocks: Table,
    cuts: Table,
    key: Pointer,
    work: Pointer,
    stop: Pointer,
    first_path: int,
    paths: int,
    values: Table,
    counts: Pointer,
    steps: Table,
    trail: Table,
    thinning: Table,
) -> None:
    """As `simulate`. steps[run, p] is the number of steps until the path ended or diverged.

    If `trail` has rows, there is one tile. Then trail[run, p, slot] gets a node's time, the length
    of the step from there, the state and the fault. thinning[run, p] has a stride, a node and a 0.
    Every node from that one on is kept, and before it those whose numbers the stride divides.
    """
    setup, capacity = setups[0], values.shape[1]
    tile, piece = (work, offsets, setup), pointer_to(work, setup.piece)
    streams, normals = pointer_to(work, setup.streams), pointer_to(work, setup.normals)
    ones, stride = pointer_to(work, setup.scales), len(channels) * TILE
    for path in range(0, paths, TILE):
        read, out = pointer_to(work, setup.law_values), pointer_to(values, path)
        counting = laws, counts, read, first_path + path, min(TILE, paths - path)
        start_streams(streams, key, first_path + path, TILE)
        draw_start(work, setup)
        for k in range(DRAWN_AHEAD):
            ones[k] = 1.0
        for i in range(0, TILE, WIDTH):
            store(piece, END + i, 0.0)
        for r in range(len(runs)):
            start_run(work, setup, offsets, starts, runs[r], grids[runs[r].grid])
            wind_up(pointer_to(work, clocks[r].rows), grids[runs[r].grid].step)
            clocks[r].marks = _ALL_PATHS
            _tally(tile, runs[r], pointer_to(work, runs[r].state), _times(work, clocks[r]))
        for r in range(len(runs)):
            if runs[r].reference >= 0:
                other = runs[r].reference
                _watch(tile, runs[r], clocks[r], runs[other], clocks[other])

        for leg in range(len(cuts) + 1):
            is_end = leg == len(cuts)
            cut, used, going = cuts[min(leg, len(cuts) - 1)], DRAWN_AHEAD, _ALL_PATHS
            if leg > 0 and not is_end:
                start_streams(streams, (key[0], key[1] + leg), first_path + path, TILE)
            for r in range(len(runs)):
                observe(runs[r], stops, pointer_to(work, runs[r].state), out, capacity, leg)
                clocks[r].marks = _ALL_PATHS
            while going:
                for r in range(len(runs)):
                    run, clock = runs[r], clocks[r]
                    clock.marks &= going  # the others begin their steps after the cut
                    if clock.marks:
                        if is_end:
                            _stand_still(work, clock)
                        else:
                            begin_steps(work, offsets, run, clock, grids[run.grid], cut)
                        if run.binner:
                            _count(work, counting, run, clock, setup.end_time)
                        if len(trail):
                            _record(work, run, clock, trail[r], thinning[r])
                if stop[0]:
                    return
                if is_end:
                    break
                going = pieces.next_pieces(work, piece, clocks, cut)
                if used == DRAWN_AHEAD:
                    used = 0
                    for c in range(len(channels)):
                        if not channels[c].is_half:
                            first = pointer_to(normals, c * TILE)
                            fill_normals(streams, first, stride, ones, DRAWN_AHEAD)
                pieces.draw(piece, pointer_to(normals, used * stride), channels)
                used += 1
                for r in range(len(runs)):
                    run, clock = runs[r], clocks[r]
                    pieces.gather(work, offsets, piece, clock, channels)
                    if clock.marks:
                        state, noise = pointer_to(work, run.state), pointer_to(work, clock.noise)
                        _take_step(tile, run, state, noise, _times(work, clock))
                for r in range(len(runs)):
                    if clocks[r].marks and runs[r].reference >= 0:
                        other = runs[r].reference
                        _watch(tile, runs[r], clocks[r], runs[other], clocks[other])

        for r in range(len(runs)):
            for i in range(0, TILE, WIDTH):
                store(pointer_to(steps[r], path), i, load(work, clocks[r].rows + STEPS + i))
        for index in range(len(distances)):
            measure(work, distances[index], pointer_to(out, (setup.probes + index) * capacity))
