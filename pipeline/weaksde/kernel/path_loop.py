"""The one pass that drives every run of a program along the same Brownian paths.

It is compiled once for all jobs, and calls each scheme's generated code by address.
"""

import numpy as np

from weaksde.compiler.functions import array, entry, inlined
from weaksde.compiler.lanes import WIDTH, store
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.kernel.abi import FLOATS, INTEGERS
from weaksde.kernel.distances import DISTANCE, measure
from weaksde.kernel.histograms import LAW
from weaksde.kernel.increments import (
    CHANNEL,
    GRID,
    compose,
    draw,
    schedule_uniform,
    schedule_union,
)
from weaksde.kernel.normals import CHUNK, fill_normals
from weaksde.kernel.stepping import RUN, STOP, advance, take_steps, visit
from weaksde.kernel.streams import start_streams
from weaksde.program.partition import TILE

SETUP = np.dtype(
    [
        ("end_time", "f8"),
        ("start_draws", "i8"),
        ("probes", "i8"),
        # Places in the workspace:
        *((place, "i8") for place in ("streams", "scales", "ends", "zeros", "scratch", "drawn")),
        ("law_values", "i8"),
    ]
)


@inlined
def start_run(
    work: Pointer, setup: Record, offsets: Pointer, starts: Pointer, run: Record, grid: Record
) -> None:
    run.next_stop = run.first_stop
    for row in range(run.all_rows):
        for i in range(0, TILE, WIDTH):
            store(work, run.state + row * TILE + i, starts[run.start + row])
    if run.starter:  # a step like any other, whose noise is the start's draws
        state, drawn, scratch = [
            pointer_to(work, at) for at in (run.state, setup.drawn, setup.scratch)
        ]
        take_steps(run.starter, state, drawn, offsets, 0, scratch, (0, 1), grid)


@inlined
def draw_start(work: Pointer, setup: Record) -> None:
    streams, scales = pointer_to(work, setup.streams), pointer_to(work, setup.scales)
    scales[0] = 1.0
    for k in range(setup.start_draws):
        fill_normals(streams, pointer_to(work, setup.drawn + k * TILE), TILE, scales, 1)


@inlined
def has_ended(finest: Record, now: float, end_time: float) -> bool:
    """Whether the finest grid has reached T. A union of grids has no step count, so it is asked by
    time."""
    return finest.done >= finest.steps if finest.steps else now >= end_time


@entry(
    *map(array, (SETUP, GRID, CHANNEL, RUN, STOP, DISTANCE, LAW)),
    *(
        INTEGERS,
        FLOATS,
        INTEGERS,
        FLOATS,
        INTEGERS,
        int,
        int,
        array("f8", 2),
        FLOATS,
        array("f8", 2),
    ),
)
def simulate(
    setups: Table,
    grids: Table,
    channels: Table,
    runs: Table,
    stops: Table,
    distances: Table,
    laws: Table,
    places: Pointer,
    starts: Pointer,
    key: Pointer,
    work: Pointer,
    stop: Pointer,
    first_path: int,
    paths: int,
    values: Table,
    counts: Pointer,
    trail: Table,
) -> None:
    """values[probe, p] = the probe on path first_path + p. Returns early on `stop`. The distances
    come after the probes. `counts` gains the values of the laws, as [run][group][cell].

    Each row of `trail`, if it has any, gets a node's number and the first run's state there. The
    nodes are spread over the finest grid, which must be that run's.
    """
    setup, root = setups[0], grids[0]
    streams, ends = pointer_to(work, setup.streams), pointer_to(work, setup.ends)
    lengths, stride = pointer_to(work, root.lengths), len(channels) * TILE
    scratch, capacity = pointer_to(work, setup.scratch), values.shape[1]
    for path in range(0, paths, TILE):
        start_streams(streams, key, first_path + path, TILE)
        for index in range(len(grids)):
            grids[index].done, grids[index].next_node = 0, 1
        draw_start(work, setup)
        read = pointer_to(work, setup.law_values)
        counting = laws, counts, read, first_path + path, min(TILE, paths - path)
        tile = work, scratch, places, stops, pointer_to(values, path), capacity, counting
        for turn in range(len(runs)):
            run = runs[runs[turn].turn]
            start_run(work, setup, places, starts, run, grids[run.grid])
            visit(tile, runs, runs[turn].turn, grids[run.grid], 0)

        now = 0.0
        while not has_ended(root, now, setup.end_time):
            if stop[0]:
                return
            if root.steps:
                schedule_uniform(root, lengths, CHUNK)
            else:
                now = schedule_union(grids, lengths, ends, (now, setup.end_time), CHUNK)
            noise, scales = pointer_to(work, root.noise), pointer_to(work, setup.scales)
            draw(streams, noise, lengths, scales, root.held, channels)
            for index in range(1, len(grids)):
                grid = grids[index]
                grid.held = 0
                if grids[grid.parent].held:
                    compose(work, setup, grid, grids[grid.parent], channels)
            for turn in range(len(runs)):
                index = runs[turn].turn
                advance(tile, runs, index, grids[runs[index].grid], stride)
            if len(trail) and root.done < root.steps:
                row = root.done * len(trail) // root.steps
                trail[row, 0] = root.done
                for i in range(runs[0].rows * TILE):
                    trail[row, 1 + i] = work[runs[0].state + i]

        for index in range(len(distances)):
            out = pointer_to(values, (setup.probes + index) * capacity + path)
            measure(work, distances[index], out)
