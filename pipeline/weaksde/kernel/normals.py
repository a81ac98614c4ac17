"""Exact standard normals, each a function of one 64-bit word of its path's stream.

The low 11 bits choose a rectangle of the ziggurat and the high 52 a point in it. About one word in
700 chooses what the rectangles leave uncovered, and seeds a rejection sampler of its own.
"""

from weaksde.compiler.functions import compiled, compiled_wide, inlined
from weaksde.compiler.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    Words,
    broadcast,
    c_function,
    from_bits,
    gather,
    gather_singly,
    load,
    set_lanes,
    shifted_in,
    store,
    to_bits,
    trailing_zeros,
)
from weaksde.compiler.machine import has_fast_gather
from weaksde.compiler.memory import Pointer, constant, on_stack, pointer_to
from weaksde.compiler.values import high_bits, where
from weaksde.kernel.maths import ONE, with_sign_of
from weaksde.kernel.streams import load_state, next_words, store_state, take_counts
from weaksde.kernel.ziggurat import ALIAS, EDGES, HEIGHTS, KEEP, LAYERS, SPANS
from weaksde.program.partition import TILE

CHUNK = 32  # the most rows drawn at a time. It fixes the order of the draws, and so the paths

_GOLDEN = 0x9E3779B97F4A7C15


def _splitmix64(state: int) -> tuple[int, int]:
    state += _GOLDEN
    word: int = (state ^ high_bits(state, 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ high_bits(word, 27)) * 0x94D049BB133111EB
    return state, word ^ high_bits(word, 31)


def _uniform(word: int) -> float:
    """In (0, 1], from the high 53 bits."""
    count: int = high_bits(word, 11) + 1
    return count * 2.0**-53


@compiled
def uncovered_normal(word: int) -> float:
    """A draw from the part of the density that lies outside the rectangles."""
    edges, heights = constant(EDGES), constant(HEIGHTS)
    sign: float = 1.0 - 2.0 * high_bits(word, 63)
    state, choice = _splitmix64(word)
    slot = choice & (LAYERS - 1)
    region = where(_uniform(choice) <= constant(KEEP)[slot], slot, constant(ALIAS)[slot])
    while True:
        state, first = _splitmix64(state)
        state, second = _splitmix64(state)
        u, v = _uniform(first), _uniform(second)
        if region == 0:  # Marsaglia's method for the tail
            excess = -c_function("log", u) / edges[0]
            x: float = edges[0] + excess
            is_under = -2 * c_function("log", v) > excess * excess
        else:
            x = edges[region] + u * (edges[region - 1] - edges[region])
            y = heights[region - 1] + v * (heights[region] - heights[region - 1])
            is_under = y < c_function("exp", -0.5 * x * x)
        if is_under:
            return sign * x


@inlined
def _fill_words(streams: Pointer, out: Pointer, stride: int, rows: int) -> None:
    """out[row × stride + i] = the bits of the next word of path i."""
    counter = take_counts(streams, rows)
    for i in range(0, TILE, WIDTH):
        state = load_state(streams, i)
        for row in range(rows):
            words, state = next_words(state, counter + row)
            store(out, row * stride + i, from_bits(words))
        store_state(streams, i, state)


def _in_rectangle(words: Words, spans: Lanes, scale: float) -> tuple[Lanes, int]:
    """The scaled normals, and the lanes that missed the rectangles. Those keep their words."""
    normals = (from_bits(shifted_in(ONE >> 52, words, 12)) - 1.5) * spans * scale
    return where(spans == spans, normals, from_bits(words)), set_lanes(spans != spans)


@compiled
def fill_normals(streams: Pointer, out: Pointer, stride: int, scales: Pointer, rows: int) -> None:
    """out[row × stride + i] = scales[row] × the next normal of path i, for up to CHUNK rows.

    The rare words are noted without a branch, one bit for each path, and dealt with afterwards.
    """
    misses = on_stack("i8", CHUNK)
    of_vectors, table = pointer_to(misses, 0, "i1"), constant(SPANS)
    if has_fast_gather():
        counter = take_counts(streams, rows)
        for i in range(0, TILE, WIDTH):
            state = load_state(streams, i)
            for row in range(rows):
                words, state = next_words(state, counter + row)
                spans = gather(table, words & (LAYERS - 1))
                normals, missed = _in_rectangle(words, spans, scales[row])
                store(out, row * stride + i, normals)
                of_vectors[row * (TILE // WIDTH) + i // WIDTH] = missed
            store_state(streams, i, state)
    else:
        _fill_words(streams, out, stride, rows)
        for row in range(rows):
            for i in range(0, TILE, WIDTH):
                place = pointer_to(out, row * stride + i)
                spans = gather_singly(table, place, LAYERS - 1)
                normals, missed = _in_rectangle(to_bits(load(place, 0)), spans, scales[row])
                store(place, 0, normals)
                of_vectors[row * (TILE // WIDTH) + i // WIDTH] = missed
    _replace_misses(misses, out, stride, scales, rows)


@inlined
def _replace_misses(misses: Pointer, out: Pointer, stride: int, scales: Pointer, rows: int) -> None:
    rows_left = 0
    for row in range(rows, CHUNK):
        misses[row] = 0
    for row in range(0, CHUNK, WIDTH):
        rows_left |= set_lanes(to_bits(load(misses, row)) != 0) << row
    while rows_left:
        row = trailing_zeros(rows_left)
        paths_left, rows_left = misses[row], rows_left & (rows_left - 1)
        while paths_left:
            at = row * stride + trailing_zeros(paths_left)
            paths_left &= paths_left - 1
            out[at] = scales[row] * uncovered_normal(pointer_to(out, 0, "i8")[at])


@compiled_wide
def fill_signs(streams: Pointer, out: Pointer, stride: int, scales: Pointer, rows: int) -> None:
    """out[row × stride + i] = ±scales[row], by the bits of one word of path i, highest first."""
    counter = take_counts(streams, 1)
    for i in range(0, TILE, WIDE):
        bits, state = next_words(load_state(streams, i), counter)
        store_state(streams, i, state)
        for row in range(rows):
            store(out, row * stride + i, with_sign_of(from_bits(bits), broadcast(scales[row])))
            bits = bits + bits
