"""The loop that drives every run of a system along the same Brownian paths.

It takes eight paths at a time, and holds one step of noise for each grid, so its memory is a few
copies of the state. The noise is drawn for the largest system, and a smaller one reads the first
part of it.
"""

import math
from typing import Any

import numpy as np

from weaksde.compiler.functions import array, compiled, compiled_wide, entry, inlined
from weaksde.compiler.lanes import WIDTH, Lanes, broadcast, load, store
from weaksde.compiler.memory import Pointer, Record, Table, call, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.abi import FLOATS, INTEGERS
from weaksde.kernel.distances import marked, raised, with_state
from weaksde.kernel.histograms import LAW, count_values, weight_of_node
from weaksde.kernel.increments import (
    CHANNEL,
    GRID,
    compose_over,
    condition_channel,
    deviation,
    schedule_uniform,
    schedule_union,
)
from weaksde.kernel.normals import CHUNK, fill_normals
from weaksde.kernel.path_loop import SETUP, has_ended
from weaksde.kernel.streams import start_streams
from weaksde.program.faults import DOMAIN, LARGEST_VALUE, OVERFLOW
from weaksde.program.partition import TILE

# Unless it is a count or an index, each field is a place in the workspace.
SITE_SETUP = np.dtype(
    [
        *SETUP.descr,
        ("extent", "i8"),  # the size of a field of noise, in whole tiles
        ("common", "i8"),  # where `places` tells for each channel whether all sites share it
        ("observer_fault", "i8"),
    ]
)
SITE_RUN = np.dtype(
    [
        # The address of each generated function, or 0, and where its own `places` begin
        *(
            (f"{name}{part}", "i8")
            for name in ("starter", "stepper", "tallier", "binner")
            for part in ("", "_places")
        ),
        ("grid", "i8"),
        ("sites", "i8"),
        ("state", "i8"),  # as [row][site][lane]
        ("variables", "i8"),
        ("rows", "i8"),
        ("fault", "i8"),  # that of the tallies follows it
        ("tallies", "i8"),  # where `places` has the count, and then each one's field and its sites
        ("tally_starts", "i8"),  # where their first values are in `starts`
        ("first_stop", "i8"),
        ("next_stop", "i8"),
        ("watches", "i8"),  # where `places` has the count of its distances over time, and each one
        ("law_fields", "i8"),  # where `places` has the field of each law, and its sites
        ("counts", "i8"),  # where its laws are counted
    ]
)
# The probes of one run at one node. With no observer, they are copies from the state.
SITE_STOP = np.dtype(
    [
        *(
            (name, "i8")
            for name in ("node", "observer", "observer_places", "first_probe", "probes")
        ),
        ("readings", "i8"),  # where `places` has the place of each probe's value
    ]
)
_SIDES = ("own", "other", "via")
SITE_DISTANCE = np.dtype(
    [
        ("run", "i8"),
        # The fields that it compares, or −1, and the sites of each
        *((f"{side}{part}", "i8") for side in _SIDES for part in ("", "_sites")),
        ("rows", "i8"),
        ("farthest", "i8"),  # for a distance over time, the largest so far, and otherwise −1
        ("power", "f8"),
    ]
)


@inlined
def _fill(work: Pointer, setup: Record, out: Pointer, scale: Any, tiles: int) -> None:
    """A tile holds eight sites, each of which has a stream of its own for each path."""
    streams, scales = pointer_to(work, setup.streams), pointer_to(work, setup.scales)
    for k in range(0, CHUNK, WIDTH):
        store(scales, k, scale)
    for first in range(0, tiles, CHUNK):
        fill_normals(
            streams, pointer_to(out, first * TILE), TILE, scales, min(CHUNK, tiles - first)
        )


@inlined
def _draw(work: Pointer, setup: Record, root: Record, channels: Table, common: Pointer) -> None:
    noise, lengths = pointer_to(work, root.noise), pointer_to(work, root.lengths)
    for c in range(len(channels)):
        if channels[c].is_half:
            continue
        out, scale = (
            pointer_to(noise, c * setup.extent),
            deviation(channels[c], broadcast(lengths[0])),
        )
        _fill(work, setup, out, scale, 1 if common[c] else setup.extent // TILE)
        if common[c]:
            for i in range(WIDTH, setup.extent, WIDTH):
                store(out, i, load(out, 0))
        condition_channel(noise, lengths, 1, channels, c, setup.extent)


@compiled_wide
def _compose(work: Pointer, setup: Record, grid: Record, parent: Record, channels: Table) -> None:
    compose_over(setup.extent, work, setup, grid, parent, channels)


@inlined
def _take(
    system: Any, address: int, first_place: int, run: Record, grid: Record, node: int
) -> None:
    """Call generated passes for the step that begins at this node."""
    work, setup, places, tables, stop = system
    own, scratch = pointer_to(places, first_place), pointer_to(work, setup.scratch)
    length = grid.last_step if node == grid.steps - 1 else grid.step
    call(address, work, own, tables, run.sites, scratch, node, grid.clock, length, stop)


def _sides(distance: Record) -> list[tuple[int, int]]:
    return [(getattr(distance, side), getattr(distance, f"{side}_sites")) for side in _SIDES]


@compiled
def _size(work: Pointer, field: tuple[int, int], rows: int) -> Lanes:
    """The mean over the sites of Σ |Y|. A field is given by its place and its sites."""
    total, (first, sites) = broadcast(0.0), field
    for at in range(first, first + rows * sites * WIDTH, WIDTH):
        total = total + abs(load(work, at))
    return total / sites


@compiled
def _product(work: Pointer, fields: tuple[tuple[int, int], ...], rows: int) -> Lanes:
    """The mean of (a − b)·(c − d), over the sites that all four fields have."""
    total, sites = broadcast(0.0), min([count for _, count in fields])
    for row in range(rows):
        a, b, c, d = [pointer_to(work, first + row * count * WIDTH) for first, count in fields]
        for at in range(0, sites * WIDTH, WIDTH):
            total = total + (load(a, at) - load(b, at)) * (load(c, at) - load(d, at))
    return total / sites


@inlined
def _tally(system: Any, run: Record, grid: Record) -> None:
    if run.tallier:
        _take(system, run.tallier, run.tallier_places, run, grid, grid.done - 1)


@inlined
def _start(system: Any, run: Record, grid: Record, starts: Pointer) -> None:
    work, _, places, _, _ = system
    run.next_stop = run.first_stop
    for at in (run.fault, run.fault + WIDTH):
        store(work, at, 0.0)
    for k in range(places[run.tallies]):
        field, sites = places[run.tallies + 2 * k + 1], places[run.tallies + 2 * k + 2]
        for site in range(sites):
            store(work, field + site * WIDTH, starts[run.tally_starts + k])
    _take(system, run.starter, run.starter_places, run, grid, 0)
    _tally(system, run, grid)


@inlined
def _count(system: Any, counting: Any, run: Record, grid: Record) -> None:
    """Add the values of all sites at this node to the run's laws."""
    (work, _, places, _, _), (laws, counts, first_path, paths) = system, counting
    is_read = False
    for k in range(len(laws)):
        weight = weight_of_node(laws[k], grid, grid.done)
        if weight > 0:
            if not is_read:
                _take(system, run.binner, run.binner_places, run, grid, grid.done)
                is_read = True
            field, sites = places[run.law_fields + 2 * k], places[run.law_fields + 2 * k + 1]
            for site in range(sites):
                own, values = pointer_to(counts, run.counts), pointer_to(work, field + site * WIDTH)
                count_values(laws[k], own, values, first_path, paths, weight / sites)


@inlined
def _watch(work: Pointer, distance: Record, node: int) -> None:
    """Keep the largest squared distance so far. A NaN stays."""
    own, other, _ = _sides(distance)
    square = _product(work, (own, other, own, other), distance.rows)
    before = load(work, distance.farthest) if node else broadcast(0.0)
    store(work, distance.farthest, where((square <= before) | ~(before >= 0.0), before, square))


@compiled
def _visit(system: Any, measures: Any, run: Record, grid: Record, path: int) -> None:
    """Do all that is due at the node which the run has just reached."""
    (work, setup, places, _, _), (stops, distances, values, counting) = system, measures
    for k in range(places[run.watches]):
        _watch(work, distances[places[run.watches + 1 + k]], grid.done)
    if run.binner:
        _count(system, counting, run, grid)
    stop = stops[run.next_stop]
    if stop.node != grid.done:
        return
    run.next_stop += 1
    store(work, setup.observer_fault, load(work, run.fault + WIDTH))
    if stop.observer:
        _take(system, stop.observer, stop.observer_places, run, grid, grid.done)
    cause = where(load(work, setup.observer_fault) == 0.0, OVERFLOW, DOMAIN)
    is_alive, fault = (
        _size(work, (run.state, run.sites), run.rows) < math.inf,
        load(work, run.fault),
    )
    for k in range(stop.probes):
        value = load(work, places[stop.readings + k])
        value = where(abs(value) <= LARGEST_VALUE, value, cause)
        value = where(is_alive, value, where(fault == 0.0, OVERFLOW, fault))
        store(pointer_to(values[stop.first_probe + k], 0), path, value)


@inlined
def _measure(work: Pointer, runs: Table, distance: Record) -> Lanes:
    run, (own, other, via), rows = runs[distance.run], _sides(distance), distance.rows
    value = size = _size(work, own, rows)
    if distance.other >= 0:
        if distance.via >= 0:
            value = _product(work, (own, via, via, other), rows)
        elif distance.farthest >= 0:
            value = load(work, distance.farthest)
        else:
            value = _product(work, (own, other, own, other), rows)
        value = raised(value, distance.power, _size(work, other, rows))
    fault = load(work, run.fault)
    if distance.own != run.state:
        size, fault = with_state(size, _size(work, (run.state, run.sites), run.variables), fault)
    return marked(value, size, fault)


@entry(
    *map(array, (SITE_SETUP, GRID, CHANNEL, SITE_RUN, SITE_STOP, SITE_DISTANCE, LAW)),
    *(INTEGERS, INTEGERS, FLOATS, INTEGERS, FLOATS, INTEGERS, int, int, array("f8", 2), FLOATS),
)
def simulate_sites(
    setups: Table,
    grids: Table,
    channels: Table,
    runs: Table,
    stops: Table,
    distances: Table,
    laws: Table,
    places: Pointer,
    tables: Pointer,
    starts: Pointer,
    key: Pointer,
    work: Pointer,
    stop: Pointer,
    first_path: int,
    paths: int,
    values: Table,
    counts: Pointer,
) -> None:
    """values[probe, p] = the probe on path first_path + p. Returns early on `stop`. The distances
    come after the probes. `counts` gains the values of the laws, as [run][group][cell]."""
    setup, root = setups[0], grids[0]
    system = work, setup, places, tables, stop
    lengths, ends = pointer_to(work, root.lengths), pointer_to(work, setup.ends)
    for path in range(0, paths, WIDTH):
        start_streams(pointer_to(work, setup.streams), key, first_path + path, WIDTH)
        _fill(
            work,
            setup,
            pointer_to(work, setup.drawn),
            1.0,
            setup.start_draws * setup.extent // TILE,
        )
        for index in range(len(grids)):
            grids[index].done, grids[index].next_node, grids[index].held = 0, 1, 1
        for index in range(len(runs)):
            _start(system, runs[index], grids[runs[index].grid], starts)

        counting = laws, counts, first_path + path, min(WIDTH, paths - path)
        measures, now = (stops, distances, values, counting), 0.0
        while not stop[0]:
            # Every run that ends a step now has taken it, so distances compare the same time.
            for index in range(len(runs)):
                if grids[runs[index].grid].held:
                    _visit(system, measures, runs[index], grids[runs[index].grid], path)
            if has_ended(root, now, setup.end_time):
                break
            if root.steps:
                schedule_uniform(root, lengths, 1)
            else:
                now = schedule_union(grids, lengths, ends, (now, setup.end_time), 1)
            _draw(work, setup, root, channels, pointer_to(places, setup.common))
            for index in range(1, len(grids)):
                grids[index].held = 0
                if grids[grids[index].parent].held:
                    _compose(work, setup, grids[index], grids[grids[index].parent], channels)
            for index in range(len(runs)):
                run, grid = runs[index], grids[runs[index].grid]
                if grid.held:
                    _take(system, run.stepper, run.stepper_places, run, grid, grid.done - 1)
                    _tally(system, run, grid)
        if stop[0]:
            return
        for index in range(len(distances)):
            out = pointer_to(values[setup.probes + index], 0)
            store(out, path, _measure(work, runs, distances[index]))
