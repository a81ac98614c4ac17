"""The one pass that drives every run of a program with adaptive steps along the same paths.

The paths of a tile move at their own pace, and wait for one another at the *cuts*: the times of a
history, and the end. There the probes are read and the streams begin anew, so that a path's noise
does not depend on how long it has waited for the others.
"""

import numpy as np

from weaksde.compiler.functions import array, entry
from weaksde.compiler.lanes import WIDTH, load, store
from weaksde.compiler.memory import Pointer, Table, pointer_to
from weaksde.kernel.abi import FLOATS, INTEGERS
from weaksde.kernel.clocks import pieces
from weaksde.kernel.clocks.pieces import END
from weaksde.kernel.clocks.schedule import (
    CLOCK,
    STEPS,
    begin_steps,
    stand_still,
    wind_up,
)
from weaksde.kernel.clocks.stepping import count, keep_nodes, take_step, tally, times_of, watch
from weaksde.kernel.distances import DISTANCE, measure
from weaksde.kernel.histograms import LAW
from weaksde.kernel.increments import CHANNEL, GRID
from weaksde.kernel.normals import fill_normals
from weaksde.kernel.path_loop import SETUP, draw_start, start_run
from weaksde.kernel.stepping import RUN, STOP, observe
from weaksde.kernel.streams import start_streams
from weaksde.program.partition import TILE

CLOCK_SETUP = np.dtype([*SETUP.descr, *((place, "i8") for place in ("piece", "normals", "trial"))])
DRAWN_AHEAD = 16  # pieces. It fixes the order of the draws, and so the paths
_ALL_PATHS = -1  # as bits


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
            tally(tile, runs[r], pointer_to(work, runs[r].state), times_of(work, clocks[r]))
        for r in range(len(runs)):
            if runs[r].reference >= 0:
                other = runs[r].reference
                watch(tile, runs[r], clocks[r], runs[other], clocks[other])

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
                        if len(trail):
                            keep_nodes(work, run, clock, trail[r], thinning[r], 0)
                        if is_end:
                            stand_still(work, clock)
                        else:
                            begin_steps(work, offsets, run, clock, grids[run.grid], cut)
                        if run.binner:
                            count(work, counting, run, clock, setup.end_time)
                        if len(trail):
                            keep_nodes(work, run, clock, trail[r], thinning[r], 1)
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
                        take_step(tile, run, state, noise, times_of(work, clock))
                for r in range(len(runs)):
                    if clocks[r].marks and runs[r].reference >= 0:
                        other = runs[r].reference
                        watch(tile, runs[r], clocks[r], runs[other], clocks[other])

        for r in range(len(runs)):
            for i in range(0, TILE, WIDTH):
                store(pointer_to(steps[r], path), i, load(work, clocks[r].rows + STEPS + i))
        for index in range(len(distances)):
            measure(work, distances[index], pointer_to(out, (setup.probes + index) * capacity))
