"""One run's steps through a chunk of the path, and what it does at the nodes where it stops."""

from typing import Any

import numpy as np

from weaksde.compiler.functions import compiled, inlined
from weaksde.compiler.lanes import WIDTH, lane, load, store
from weaksde.compiler.memory import Pointer, Record, Table, call, pointer_to
from weaksde.kernel.abi import node_time
from weaksde.kernel.distances import keep_farthest
from weaksde.kernel.histograms import count_values, weight_of_node
from weaksde.program.partition import TILE

RUN = np.dtype(
    [
        ("stepper", "i8"),  # the addresses of its generated functions
        ("starter", "i8"),  # 0 unless the start is random
        ("tallier", "i8"),  # 0 unless there are functionals
        ("grid", "i8"),
        ("rows", "i8"),  # of its state; a row of faults and its tallies follow them
        ("all_rows", "i8"),
        ("start", "i8"),  # where the first values of all these begin in `starts`
        ("state", "i8"),  # and where they are in the workspace
        ("offsets", "i8"),  # where the places of its increments begin in `offsets`
        ("first_stop", "i8"),
        ("next_stop", "i8"),
        ("every", "i8"),  # it also stops at each node whose number is a multiple of this, if not 0
        ("turn", "i8"),  # the run that advances in this one's place, so that references go first
        # For a distance over time. A reference keeps its latest nodes in a ring of slots.
        ("kept_rows", "i8"),
        ("ring", "i8"),
        ("slots", "i8"),
        ("spacing", "i8"),  # of the nodes that it keeps
        ("reference", "i8"),  # the run that this one is compared with, or −1
        ("ratio", "i8"),  # of their steps
        ("last_node", "i8"),
        # Where `offsets` has the count of those distances. For each, it then has the first row,
        # that of the reference, the number of rows, and the place of the largest one so far.
        ("watches", "i8"),
        ("inverse_scale", "f8"),  # of the state
        ("binner", "i8"),  # the address of the observer of its laws, or 0
        ("counts", "i8"),  # where those are counted
    ]
)
# The probes of one run at one node. Each run's stops end with one that is never reached.
STOP = np.dtype([("node", "i8"), ("observer", "i8"), ("first_probe", "i8"), ("time", "f8")])


@inlined
def _slot(work: Pointer, run: Record, node: int) -> Pointer:
    """Where a reference keeps its state at this node. The last node is rounded up to a slot."""
    slot = (node + run.spacing - 1) // run.spacing % run.slots
    return pointer_to(work, run.ring + slot * run.kept_rows * TILE)


@inlined
def take_steps(
    address: int,
    state: Pointer,
    noise: Pointer,
    offsets: Pointer,
    stride: int,
    scratch: Pointer,
    nodes: tuple[int, int],
    grid: Record,
) -> None:
    """Step from one node to a later one. A shortened last step must be a call of its own."""
    first, last = nodes
    length = grid.last_step if last == grid.steps and first == last - 1 else grid.step
    call(address, state, noise, offsets, stride, scratch, first, last - first, grid.clock, length)


@inlined
def _count(counting: Any, run: Record, state: Pointer, grid: Record, node: int) -> None:
    """Add the run's values at this node to its laws."""
    laws, counts, values, first_path, paths = counting
    is_read = False
    for k in range(len(laws)):
        weight = weight_of_node(laws[k], grid, node)
        if weight > 0:
            if not is_read:
                call(run.binner, state, values, TILE, lane(node_time(grid.clock, node), 0))
                is_read = True
            own, row = pointer_to(counts, run.counts), pointer_to(values, k * TILE)
            count_values(laws[k], own, row, first_path, paths, weight)


@inlined
def observe(
    run: Record, stops: Table, state: Pointer, values: Pointer, capacity: int, node: int
) -> None:
    """Read the run's probes at this node, if it has any."""
    stop = stops[run.next_stop]
    if stop.node == node:
        out = pointer_to(values, stop.first_probe * capacity)
        call(stop.observer, state, out, capacity, stop.time)
        run.next_stop += 1


@compiled
def visit(tile: Any, runs: Table, index: int, grid: Record, node: int) -> None:
    """Do all that is due at the node which the run has just reached."""
    work, scratch, offsets, stops, values, capacity, counting = tile
    run = runs[index]
    state = pointer_to(work, run.state)
    if run.tallier:
        tallies = pointer_to(state, (run.rows + 1) * TILE)
        take_steps(run.tallier, tallies, state, offsets, 0, scratch, (node - 1, node), grid)
    if run.slots and (node % run.spacing == 0 or node == run.last_node):
        slot = _slot(work, run, node)
        for i in range(0, run.kept_rows * TILE, WIDTH):
            store(slot, i, load(state, i))
    if run.reference >= 0:
        reference = runs[run.reference]
        other = _slot(work, reference, min(node * run.ratio, reference.last_node))
        for k in range(offsets[run.watches]):
            own_row, other_row, rows, at = [offsets[run.watches + 4 * k + n] for n in (1, 2, 3, 4)]
            if node == 0:
                for i in range(0, TILE, WIDTH):
                    store(work, at + i, 0.0)
            y, z = pointer_to(state, own_row * TILE), pointer_to(other, other_row * TILE)
            keep_farthest(pointer_to(work, at), y, z, rows, 1.0 if own_row else run.inverse_scale)
    if run.binner:
        _count(counting, run, state, grid, node)
    observe(run, stops, state, values, capacity, node)


@inlined
def advance(tile: Any, runs: Table, index: int, grid: Record, stride: int) -> None:
    """Take the steps that the grid holds."""
    work, scratch, offsets, stops, _, _, _ = tile
    run = runs[index]
    node = first = grid.done - grid.held
    while node < grid.done:
        stop = stops[run.next_stop].node
        end = min(grid.done, stop)
        if run.every:
            end = min(end, (node // run.every + 1) * run.every)
        if end == grid.steps and end > node + 1 and grid.last_step != grid.step:
            end -= 1
        state, own = pointer_to(work, run.state), pointer_to(offsets, run.offsets)
        noise = pointer_to(work, grid.noise + (node - first) * stride)
        take_steps(run.stepper, state, noise, own, stride, scratch, (node, end), grid)
        node = end
        if run.every or node == stop:
            visit(tile, runs, index, grid, node)
