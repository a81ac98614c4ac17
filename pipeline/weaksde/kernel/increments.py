"""Brownian increments on the finest grid, and their exact composition into coarser ones.

Each time grid holds the increments of its latest few steps, as [step][channel][path], and builds
them from those of the coarsest finer grid whose nodes include its own. A channel is the place of
one increment. A path is never stored whole.
"""

import numpy as np

from weaksde.compiler.functions import compiled_wide, inlined
from weaksde.compiler.lanes import WIDE, WIDTH, any_lane, broadcast, load, sqrt, store
from weaksde.compiler.memory import Pointer, Record, Table, pointer_to
from weaksde.kernel.normals import CHUNK, fill_normals, fill_signs
from weaksde.program.noise import AREA_VARIANCE, AREA_VARIANCE_PER_BRIDGE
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
# A bridge goes with the ΔW in channel `first`, and an area with those in `first` and `second`.
# A ΔW has its own bridge, if any, in channel `second`.
CHANNEL = np.dtype([("kind", "i8"), ("first", "i8"), ("second", "i8"), ("two_point", "i8")])
BROWNIAN, BROWNIAN_WITH_BRIDGE, BRIDGE, AREA, SIGN_AREA = range(5)

# Nodes of different grids that are this close, relative to the time, are one node.
_SAME_NODE = 1e-15


@inlined
def _node(grid: Record, index: int, end_time: float) -> float:
    return end_time if index >= grid.steps else index * grid.step


@inlined
def schedule_uniform(grid: Record, lengths: Pointer) -> None:
    grid.held = min(CHUNK, grid.steps - grid.done)
    grid.done += grid.held
    for k in range(0, CHUNK, WIDTH):
        store(lengths, k, grid.step)
    if grid.done == grid.steps:
        lengths[grid.held - 1] = grid.last_step


@inlined
def schedule_union(
    grids: Table, lengths: Pointer, ends: Pointer, now: float, end_time: float
) -> float:
    """Lay out the next cells between the nodes of the union's grids; return the time reached."""
    union = grids[0]
    union.held = 0
    while union.held < CHUNK and now < end_time:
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
    """ΔW = √δ ξ, B = √(δ³/12) ξ' and an area from ξ'', for steps of length δ.

    ξ is a standard normal. ξ' and ξ'' are standard normals or random signs.
    """
    for c in range(len(channels)):
        kind, known, scale = channels[c].kind, broadcast(-1.0), broadcast(-1.0)
        for k in range(0, steps, WIDTH):
            if any_lane(load(lengths, k) != known):
                known = load(lengths, k)
                variance = known**3 / 12 if kind == BRIDGE else known
                scale = known / 2 if kind == SIGN_AREA else sqrt(variance)
            store(scales, k, scale)
        out, stride = pointer_to(noise, c * TILE), len(channels) * TILE
        if channels[c].two_point:
            fill_signs(streams, out, stride, scales, steps)
        else:
            fill_normals(streams, out, stride, scales, steps)
        if kind == AREA:
            _shape_area(noise, lengths, steps, channels, c)


@inlined
def _shape_area(noise: Pointer, lengths: Pointer, steps: int, channels: Table, c: int) -> None:
    """Turn channel c's √δ ξ'' into an area with the true mean and variance, given ΔW and B."""
    s, r = channels[c].first, channels[c].second
    bridge_s, bridge_r = channels[s].second, channels[r].second
    for k in range(steps):
        step, length = pointer_to(noise, k * len(channels) * TILE), lengths[k]
        inverse = 1 / length
        for i in range(0, TILE, WIDTH):
            h_s = inverse * load(step, bridge_s * TILE + i)
            h_r = inverse * load(step, bridge_r * TILE + i)
            mean = h_s * load(step, r * TILE + i) - load(step, s * TILE + i) * h_r
            variance = AREA_VARIANCE * length + AREA_VARIANCE_PER_BRIDGE * (h_s * h_s + h_r * h_r)
            store(step, c * TILE + i, mean + sqrt(variance) * load(step, c * TILE + i))


@inlined
def _absorb(
    total: Pointer, out: Pointer, fine: Pointer, levers: Pointer, steps: int, channels: Table
) -> None:
    """out = total followed by some fine steps:

    A_{s,r} += (ΔW_s δW_r − ΔW_r δW_s)/2 + δA_{s,r};  B += lever δW + δB;  then ΔW += δW.
    A fine step's lever is the time from its midpoint to that of the coarse step.
    """
    stride = len(channels) * TILE
    for c in range(len(channels) - 1, -1, -1):  # areas first: `out` may be `total`
        kind, first, second = channels[c].kind, channels[c].first * TILE, channels[c].second * TILE
        if kind == BROWNIAN_WITH_BRIDGE:  # it is summed together with its bridge
            continue
        for i in range(0, TILE, WIDE):
            at = c * TILE + i
            value = load(total, at)
            if kind == BROWNIAN:
                for k in range(steps):
                    value = value + load(fine, k * stride + at)
            elif kind == BRIDGE:
                w = load(total, first + i)
                for k in range(steps):
                    d_w = load(fine, k * stride + first + i)
                    value, w = value + (levers[k] * d_w + load(fine, k * stride + at)), w + d_w
                store(out, first + i, w)
            else:
                w_s, w_r = load(total, first + i), load(total, second + i)
                for k in range(steps):
                    d_s = load(fine, k * stride + first + i)
                    d_r = load(fine, k * stride + second + i)
                    value = value + (0.5 * (w_s * d_r - w_r * d_s) + load(fine, k * stride + at))
                    w_s, w_r = w_s + d_s, w_r + d_r
            store(out, at, value)


@compiled_wide
def compose(work: Pointer, setup: Record, grid: Record, parent: Record, channels: Table) -> None:
    """Take in the steps that the parent holds; then `grid` holds those that they finish."""
    stride, levers, taken = len(channels) * TILE, pointer_to(work, setup.scales), 0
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
        _absorb(
            pointer_to(work, grid.open_noise if grid.absorbed else setup.zeros),
            pointer_to(work, grid.noise + grid.held * stride if closes else grid.open_noise),
            pointer_to(work, parent.noise + taken * stride),
            levers,
            steps,
            channels,
        )
        taken += steps
        grid.absorbed += steps
        if closes:
            work[grid.lengths + grid.held] = length
            grid.done += 1
            grid.held += 1
            grid.absorbed, grid.elapsed = 0, 0.0
