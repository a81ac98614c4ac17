"""Brownian increments on the finest grid, and their exact composition into coarser ones.

A level is one time grid. It holds the increments of its latest few steps, as [step][channel][path],
and builds them from those of the coarsest finer level whose nodes include its own. A path is never
stored whole.
"""

import math
from typing import Any

import numpy as np

from weaksde.kernel.lanes import (
    TILE,
    WIDTH,
    Pointer,
    compiled,
    inlined,
    load,
    pointer_to,
    store,
    where,
)
from weaksde.kernel.normals import fill_normals

Record = Records = Any

LEVEL = np.dtype(
    [
        ("step", "f8"),
        ("last_step", "f8"),
        ("steps", "i8"),  # in all; 0 for the union of several grids
        ("parent", "i8"),
        ("ratio", "i8"),  # of its step to its parent's; 0 if the parent is a union
        ("noise", "i8"),  # where its increments are in the workspace
        ("open_noise", "i8"),  # where those of its unfinished step are
        ("lengths", "i8"),  # where the length of each step held is
        ("done", "i8"),  # steps finished, those held among them
        ("held", "i8"),
        ("absorbed", "i8"),  # parent's steps in the unfinished one
        ("next_node", "i8"),  # the union's place in this grid
    ]
)
# What a channel is made from: ΔZ from one ΔW, an area from two, and ΔW itself from none (−1).
CHANNEL = np.dtype([("first", "i8"), ("second", "i8")])

# Nodes of different grids that are this close, relative to the time, are one node.
_SAME_NODE = 1e-15


@inlined
def _node(level: Record, index: int, end_time: float) -> float:
    return end_time if index >= level.steps else float(index * level.step)


@inlined
def schedule_uniform(level: Record, lengths: Pointer, chunk: int) -> None:
    level.held = min(chunk, level.steps - level.done)
    level.done += level.held
    for k in range(level.held):
        lengths[k] = level.step
    if level.done == level.steps:
        lengths[level.held - 1] = level.last_step


@inlined
def schedule_union(
    levels: Records, lengths: Pointer, ends: Pointer, chunk: int, now: float, end_time: float
) -> float:
    """Lay out the next cells between the nodes of all the union's grids; return the time reached."""
    union = levels[0]
    union.held = 0
    while union.held < chunk and now < end_time:
        end = end_time
        for index in range(1, len(levels)):
            if levels[index].ratio == 0:
                end = min(end, _node(levels[index], levels[index].next_node, end_time))
        for index in range(1, len(levels)):
            if _node(levels[index], levels[index].next_node, end_time) <= end * (1 + _SAME_NODE):
                levels[index].next_node += 1
        lengths[union.held], ends[union.held] = end - now, end
        union.held += 1
        now = end
    return now


@compiled
def draw(
    streams: Pointer,
    noise: Pointer,
    lengths: Pointer,
    scales: Pointer,
    steps: int,
    channels: Records,
) -> None:
    """ΔW = √δ ξ, ΔZ = (δ/2)(ΔW + √(δ/3) ξ') and A = ±δ/2, for steps of length δ."""
    count = len(channels)
    for c in range(count):
        length = scale = -1.0
        for k in range(steps):
            if lengths[k] != length:
                length = lengths[k]
                scale = math.sqrt(length) * (1.0 if channels[c].first < 0 else length / 12**0.5)
            scales[k * count + c] = scale
    fill_normals(streams, noise, scales, steps * count)
    for c in range(count):
        first, second = channels[c].first, channels[c].second
        for k in range(steps if first >= 0 else 0):
            step, half = pointer_to(noise, k * count * TILE), lengths[k] / 2
            for i in range(0, TILE, WIDTH):
                value = load(step, c * TILE + i)
                if second < 0:
                    store(step, c * TILE + i, value + half * load(step, first * TILE + i))
                else:
                    store(step, c * TILE + i, where(value < 0.0, -half, half))


@inlined
def _absorb(
    total: Pointer, out: Pointer, fine: Pointer, lengths: Pointer, steps: int, channels: Records
) -> None:
    """out = total followed by some fine steps:

    ΔZ += ΔW δ + δZ;  A_{s,r} += (ΔW_s δW_r − ΔW_r δW_s)/2 + δA_{s,r};  then ΔW += δW.
    """
    stride = len(channels) * TILE
    for c in range(len(channels) - 1, -1, -1):  # ΔW last: `out` may be `total`
        first, second = channels[c].first * TILE, channels[c].second * TILE
        for i in range(0, TILE, WIDTH):
            at = c * TILE + i
            value = load(total, at)
            if first < 0:
                for k in range(steps):
                    value = value + load(fine, k * stride + at)
            elif second < 0:
                w = load(total, first + i)
                for k in range(steps):
                    value = value + (w * lengths[k] + load(fine, k * stride + at))
                    w = w + load(fine, k * stride + first + i)
            else:
                w_s, w_r = load(total, first + i), load(total, second + i)
                for k in range(steps):
                    d_s, d_r = load(fine, k * stride + first + i), load(fine, k * stride + second + i)
                    value = value + (0.5 * (w_s * d_r - w_r * d_s) + load(fine, k * stride + at))
                    w_s, w_r = w_s + d_s, w_r + d_r
            store(out, at, value)


@compiled
def compose(
    work: Pointer, level: Record, parent: Record, ends: Pointer, end_time: float, channels: Records
) -> None:
    """Take in the steps that the parent holds; then `level` holds those that they finish."""
    stride, taken = len(channels) * TILE, 0
    while taken < parent.held:
        left = parent.held - taken
        if level.ratio:
            steps = min(left, level.ratio - level.absorbed)
            is_last = steps == left and parent.done == parent.steps
            closes = level.absorbed + steps == level.ratio or is_last
        else:
            steps, node = 1, _node(level, level.done + 1, end_time)
            closes = node <= ends[taken] * (1 + _SAME_NODE)
        fine, lengths = parent.noise + taken * stride, parent.lengths + taken
        unfinished = pointer_to(work, level.open_noise)
        out = pointer_to(work, level.noise + level.held * stride) if closes else unfinished
        skip = int(level.absorbed == 0)  # a new step starts as its first fine one
        _absorb(
            pointer_to(work, fine) if skip else unfinished,
            out,
            pointer_to(work, fine + skip * stride),
            pointer_to(work, lengths + skip),
            steps - skip,
            channels,
        )
        taken += steps
        level.absorbed += steps
        if closes:
            level.done += 1
            is_whole = level.done < level.steps
            work[level.lengths + level.held] = level.step if is_whole else level.last_step
            level.held += 1
            level.absorbed = 0
