"""Exact standard normals, each a function of one 64-bit word of its path's stream.

The low 11 bits choose a rectangle of the ziggurat and the high 52 a point in it. About one word in
700 chooses what the rectangles leave uncovered, and seeds a rejection sampler of its own.
"""

import math

import numpy as np

from weaksde.kernel.lanes import (
    TILE,
    WIDTH,
    Pointer,
    any_lane,
    broadcast,
    compiled,
    from_bits,
    gather,
    inlined,
    lane,
    load,
    pointer_to,
    set_lanes,
    store,
    to_bits,
    trailing_zeros,
)
from weaksde.kernel.streams import fill_words
from weaksde.kernel.ziggurat import ALIAS, EDGES, HEIGHTS, KEEP, LAYERS, SPANS

_ONE = 0x3FF0000000000000  # the bits of 1.0
_SIGN = np.uint64(2**63)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _splitmix64(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += _GOLDEN
    word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, word ^ (word >> np.uint64(31))


@inlined
def _uniform(word: np.uint64) -> float:
    """In (0, 1], from the high 53 bits."""
    return float(np.int64(word >> np.uint64(11)) + 1) * 2.0**-53


@compiled
def uncovered_normal(word: np.uint64) -> float:
    """A draw from the part of the density that lies outside the rectangles."""
    sign = 1.0 - 2.0 * np.int64(word >> np.uint64(63))
    state, choice = _splitmix64(word)
    slot = np.int64(choice & np.uint64(LAYERS - 1))
    region = slot if _uniform(choice) <= KEEP[slot] else ALIAS[slot]
    while True:
        state, first = _splitmix64(state)
        state, second = _splitmix64(state)
        u, v = _uniform(first), _uniform(second)
        if region == 0:  # Marsaglia's method for the tail
            excess = -math.log(u) / EDGES[0]
            if -2 * math.log(v) > excess * excess:
                return float(sign * (EDGES[0] + excess))
        else:
            x = EDGES[region] + u * (EDGES[region - 1] - EDGES[region])
            y = HEIGHTS[region - 1] + v * (HEIGHTS[region] - HEIGHTS[region - 1])
            if y < math.exp(-0.5 * x * x):
                return float(sign * x)


@compiled
def fill_normals(streams: Pointer, out: Pointer, stride: int, scales: Pointer, rows: int) -> None:
    """out[row × stride + i] = scales[row] × the next normal of path i."""
    fill_words(streams, out, stride, rows)
    for row in range(rows):
        scale = scales[row]
        for i in range(0, TILE, WIDTH):
            at = row * stride + i
            words = to_bits(load(out, at))
            span = gather(pointer_to(SPANS, 0), pointer_to(out, at), LAYERS - 1)
            normal = (from_bits((words >> 12) | _ONE) - 1.5) * span * scale
            store(out, at, normal)
            if any_lane(~(normal == normal)):
                missed = set_lanes(~(normal == normal))
                while missed:
                    k = trailing_zeros(missed)
                    out[at + k] = scale * uncovered_normal(lane(words, k))
                    missed &= missed - 1


@compiled
def fill_signs(streams: Pointer, out: Pointer, stride: int, scales: Pointer, rows: int) -> None:
    """out[row × stride + i] = ±scales[row], by the bits of one word of path i, highest first."""
    fill_words(streams, out, stride, 1)
    for i in range(0, TILE, WIDTH):
        bits = to_bits(load(out, i))
        for row in range(rows):
            store(
                out, row * stride + i, from_bits(to_bits(broadcast(scales[row])) | (bits & _SIGN))
            )
            bits = bits + bits
