"""One random stream for each path: SFC64, started from Philox4x64-10 of the path's index.

Philox is keyed by 128 bits of the seed's SHA-256, and fills 192 bits of SFC64's state. SFC64's
fourth word is a counter, which all lanes share. NumPy has both, and the tests compare with it.
"""

import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from weaksde.kernel.lanes import (
    TILE,
    WIDTH,
    Pointer,
    compiled,
    from_bits,
    inlined,
    load,
    store,
    to_bits,
)

STREAM_SIZE = 3 * TILE + 1

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)


def key_of(seed: int) -> NDArray[np.uint64]:
    digest = hashlib.sha256(f"weaksde seed {seed}".encode()).digest()
    return np.frombuffer(digest[:16], dtype="<u8").astype(np.uint64)


@intrinsic
def _high_product(typing: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), lower


@intrinsic
def _as_words(typing: Any, pointer: Any) -> Any:
    """The same memory, read as unsigned 64-bit integers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64).as_pointer())

    return types.CPointer(types.uint64)(pointer), lower


@compiled
def start_streams(streams: Pointer, key: NDArray[np.uint64], first_path: int) -> None:
    words = _as_words(streams)
    for i in range(TILE):
        a, b, c, d = np.uint64(first_path + i), np.uint64(0), np.uint64(0), np.uint64(0)
        key0, key1 = key[0], key[1]
        for _ in range(10):
            a, b, c, d = (
                _high_product(_MULTIPLIERS[1], c) ^ b ^ key0,
                _MULTIPLIERS[1] * c,
                _high_product(_MULTIPLIERS[0], a) ^ d ^ key1,
                _MULTIPLIERS[0] * a,
            )
            key0, key1 = key0 + _KEY_STEPS[0], key1 + _KEY_STEPS[1]
        words[i], words[TILE + i], words[2 * TILE + i] = a, b, c
    words[3 * TILE] = 1


@inlined
def fill_words(streams: Pointer, out: Pointer, stride: int, rows: int) -> None:
    """out[row × stride + i] = the bits of the next word of path i."""
    counter = _as_words(streams)[3 * TILE]
    for i in range(0, TILE, WIDTH):
        a, b = to_bits(load(streams, i)), to_bits(load(streams, TILE + i))
        c = to_bits(load(streams, 2 * TILE + i))
        for row in range(rows):
            word = a + b + (counter + np.uint64(row))
            a, b, c = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word
            store(out, row * stride + i, from_bits(word))
        store(streams, i, from_bits(a))
        store(streams, TILE + i, from_bits(b))
        store(streams, 2 * TILE + i, from_bits(c))
    _as_words(streams)[3 * TILE] = counter + np.uint64(rows)
