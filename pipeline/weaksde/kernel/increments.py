"""Brownian increments on the finest grid, and their exact composition into coarser ones.

Each time grid holds the increments of its latest few steps, as [step][channel][path], and builds
them from those of the coarsest finer grid whose nodes include its own. A channel is the place of
one increment. A path is never stored whole. A channel of one step has TILE values, or on sites, the
`extent` of a field.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weaksde.compiler.functions import compiled_wide, inlined
from weaksde.compiler.lanes import WIDE, WIDTH, Lanes, any_lane, broadcast, load, sqrt, store
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.kernel.normals import CHUNK, fill_normals, fill_signs
from weaksde.model.increments import (
    Area,
    Bridge,
    Brownian,
    FineStep,
    FirstHalf,
    HalfBridge,
    HalfBrownian,
    Increment,
    SignArea,
    Skew,
)
from weaksde.program.partition import TILE

GRID = np.dtype(
    [
        ("step", "f8"),
        ("last_step", "f8"),
        ("clock", "f8", 3),  # for the steppers' times
        ("steps", "i8"),  # in all; 0 for the union of several grids
        ("parent", "i8"),
        ("ratio", "i8"),  # of its step to its parent's; 0 if the parent is a union
        ("noise", "i8"),  # where its increments are in the workspace
        ("open_noise", "i8"),  # where those of its unfinished step are
        ("lengths", "i8"),  # where the length of each step held is
        ("done", "i8"),  # steps finished, those held among them
        ("held", "i8"),
        ("absorbed", "i8"),  # parent's steps in the unfinished one
        ("elapsed", "f8"),  # their total length
        ("next_node", "i8"),  # the union's place in this grid
    ]
)
# One increment of each law that the kernel draws and composes. A channel's `law` is its place here.
LAWS = (
    *(Brownian((0,)), Bridge((0,)), Area((0, 1)), SignArea((0, 1))),
    *(Skew((0,)), HalfBrownian((0,)), HalfBridge((0,))),
)
_PLACES = ("i8", max(len(law.given + law.composed_with) for law in LAWS))
CHANNEL = np.dtype(
    [
        ("law", "i8"),
        ("two_point", "i8"),
        ("given", *_PLACES),  # the channels of the increments that its law names
        ("composed_with", *_PLACES),
        ("is_half", "i8"),  # then it is not drawn, and only grids with a midpoint have its value
        ("is_carried", "i8"),  # a ΔW is summed by its bridge, which needs those sums anyway
    ]
)

# Nodes of different grids that are this close, relative to the time, are one node.
_SAME_NODE = 1e-15


@inlined
def _node(grid: Record, index: int, end_time: float) -> float:
    return end_time if index >= grid.steps else index * grid.step


@inlined
def schedule_uniform(grid: Record, lengths: Pointer, most: int) -> None:
    grid.held = min(most, grid.steps - grid.done)
    grid.done += grid.held
    for k in range(0, CHUNK, WIDTH):
        store(lengths, k, grid.step)
    if grid.done == grid.steps:
        lengths[grid.held - 1] = grid.last_step


@inlined
def schedule_union(
    grids: Table, lengths: Pointer, ends: Pointer, times: tuple[float, float], most: int
) -> float:
    """Lay out the next cells between the nodes of the union's grids; return the time reached."""
    union, (now, end_time) = grids[0], times
    union.held = 0
    while union.held < most and now < end_time:
        end = end_time
        for index in range(1, len(grids)):
            if grids[index].ratio == 0:
                end = min(end, _node(grids[index], grids[index].next_node, end_time))
        for index in range(1, len(grids)):
            if _node(grids[index], grids[index].next_node, end_time) <= end * (1 + _SAME_NODE):
                grids[index].next_node += 1
        lengths[union.held], ends[union.held] = end - now, end
        union.held += 1
        now = end
    return now


@inlined
def draw(
    streams: Pointer,
    noise: Pointer,
    lengths: Pointer,
    scales: Pointer,
    steps: int,
    channels: Table,
) -> None:
    """Fill every channel for some steps. Each ξ is a standard normal or a random sign."""
    for c in range(len(channels)):
        if channels[c].is_half:
            continue
        known, scale = broadcast(-1.0), broadcast(-1.0)
        for k in range(0, steps, WIDTH):
            if any_lane(load(lengths, k) != known):
                known = load(lengths, k)
                scale = deviation(channels[c], known)
            store(scales, k, scale)
        out, stride = pointer_to(noise, c * TILE), len(channels) * TILE
        if channels[c].two_point:
            fill_signs(streams, out, stride, scales, steps)
        else:
            fill_normals(streams, out, stride, scales, steps)
        condition_channel(noise, lengths, steps, channels, c, TILE)


def deviation(channel: Record, length: Lanes) -> Lanes:
    """The standard deviation of a channel's draws over a step of this length."""
    return sqrt(_variance(channel, length))


@inlined
def _variance(channel: Record, length: Lanes) -> Lanes:
    for law in LAWS[1:]:
        if not isinstance(law, FirstHalf) and channel.law == LAWS.index(law):
            return law.variance(length)
    return LAWS[0].variance(length)


@inlined
def condition_channel(
    noise: Pointer, lengths: Pointer, steps: int, channels: Table, c: int, extent: int
) -> None:
    """Give channel c the mean and the variance that it has, given the others of its step."""
    for law in LAWS:
        if law.given and channels[c].law == LAWS.index(law):
            places = [channels[c].given[j] * extent for j in range(len(law.given))]
            _condition(law, (noise, lengths), steps, (c * extent, *places), len(channels), extent)


@inlined
def _condition(
    law: Increment,
    memory: tuple[Pointer, ...],
    steps: int,
    places: tuple[int, ...],
    count: int,
    extent: int,
) -> None:
    (noise, lengths), (own, *given) = memory, places
    for k in range(steps):
        step, length = pointer_to(noise, k * count * extent), lengths[k]
        for i in range(0, extent, WIDTH):
            mean, factor = law.conditional(length, tuple(load(step, at + i) for at in given))
            store(step, own + i, mean + sqrt(factor) * load(step, own + i))


@inlined
def _absorb(
    memory: tuple[Pointer, ...], steps: int, length: float, channels: Table, extent: int
) -> None:
    """Put into `out` the increments of `total` followed by some fine steps, within a step of this
    length. `memory` is as `_absorb_channel` names it."""
    for c in range(len(channels) - 1, -1, -1):  # ΔW comes last, since `out` may be `total`
        if channels[c].is_carried:
            continue
        for law in LAWS:
            if channels[c].law == LAWS.index(law):
                _absorb_channel(law, memory, steps, length, (channels, c), extent)


@inlined
def _absorb_channel(
    law: Increment,
    memory: tuple[Pointer, ...],
    steps: int,
    length: float,
    channel: Any,
    extent: int,
) -> None:
    (total, out, fine, lengths, levers), (channels, c) = memory, channel
    others = [channels[c].composed_with[j] for j in range(len(law.composed_with))]
    places, stride = [each * extent for each in (c, *others)], len(channels) * extent
    for i in range(0, extent, WIDE):
        sums = tuple(load(total, at + i) for at in places)
        for k in range(steps):
            step = tuple(load(fine, k * stride + at + i) for at in places)
            sums = law.composed(sums, step, FineStep(lengths[k], length, levers[k]))
        store(out, places[0] + i, sums[0])
        if isinstance(law, Bridge):
            store(out, places[1] + i, sums[1])


def channel_records(increments: Sequence[Increment]) -> NDArray[Any]:
    """The CHANNEL of each increment that is drawn."""
    place = {increment.symbol: index for index, increment in enumerate(increments)}
    records, features = np.zeros(len(increments), CHANNEL), [law.feature for law in LAWS]
    for record, increment in zip(records, increments, strict=True):
        record["law"], record["two_point"] = features.index(increment.feature), increment.two_point
        record["is_half"] = isinstance(increment, FirstHalf)
        for field, others in ("given", increment.given), ("composed_with", increment.composed_with):
            record[field][: len(others)] = [place[other.symbol] for other in others]
        if isinstance(increment, Bridge):
            records[record["composed_with"][0]]["is_carried"] = True
    return records


@compiled_wide
def compose(work: Pointer, setup: Record, grid: Record, parent: Record, channels: Table) -> None:
    compose_over(TILE, work, setup, grid, parent, channels)


@inlined
def compose_over(
    extent: int, work: Pointer, setup: Record, grid: Record, parent: Record, channels: Table
) -> None:
    """Take in the steps that the parent holds; then `grid` holds those that they finish."""
    stride, levers, taken = len(channels) * extent, pointer_to(work, setup.scales), 0
    while taken < parent.held:
        left = parent.held - taken
        if grid.ratio:
            steps = min(left, grid.ratio - grid.absorbed)
            is_last = steps == left and parent.done == parent.steps
            closes = grid.absorbed + steps == grid.ratio or is_last
            grid.elapsed = grid.absorbed * parent.step
        else:
            steps, node = 1, _node(grid, grid.done + 1, setup.end_time)
            closes = node <= work[setup.ends + taken] * (1 + _SAME_NODE)
        length = grid.step if grid.done + 1 < grid.steps else grid.last_step
        for k in range(steps):
            fine_length = work[parent.lengths + taken + k]
            levers[k] = (length - fine_length) / 2 - grid.elapsed
            grid.elapsed += fine_length
        total = pointer_to(work, grid.open_noise if grid.absorbed else setup.zeros)
        out = pointer_to(work, grid.noise + grid.held * stride if closes else grid.open_noise)
        fine = pointer_to(work, parent.noise + taken * stride)
        lengths = pointer_to(work, parent.lengths + taken)
        _absorb((total, out, fine, lengths, levers), steps, length, channels, extent)
        taken += steps
        grid.absorbed += steps
        if closes:
            work[grid.lengths + grid.held] = length
            grid.done += 1
            grid.held += 1
            grid.absorbed, grid.elapsed = 0, 0.0
