"""`Lanes`: one value for each of several paths, as an LLVM vector.

Arithmetic on it is vector code by construction, whatever else a loop holds, and LLVM maps it to
the widest registers that the CPU has.
"""

from collections.abc import Sequence
from contextvars import ContextVar
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir

from weaksde.compiler.memory import Pointer, as_integer, pointer_to
from weaksde.compiler.values import (
    BUILDER,
    FLOAT,
    INDEX,
    INTEGER,
    TRUTH,
    Value,
    external,
    of_floats,
    shaped_like,
    type_of,
    widened,
)

WIDTH = 8  # lanes in a vector, unless an entry asks for another number
WIDE = 32  # for short loops that would otherwise wait for their own results
LANES = ContextVar("lanes", default=WIDTH)

# What annotations call vectors of floats, of integers and of truth values.
Lanes: TypeAlias = Any
Words: TypeAlias = Any
Mask: TypeAlias = Any

sqrt, floor = of_floats("sqrt"), of_floats("floor")
fused = of_floats("fma")  # a * b + c, with one rounding on any CPU


def vector_of(element: Any) -> Any:
    return ir.VectorType(element, LANES.get())


def broadcast(value: Any) -> Lanes:
    return Value(widened(value, vector_of(FLOAT)))


def in_all_lanes(truth: bool) -> Mask:
    return Value(widened(truth, vector_of(TRUTH)))


def to_bits(value: Lanes) -> Words:
    return Value(BUILDER.get().bitcast(value.ir, shaped_like(value.ir.type, INTEGER)))


def from_bits(words: Words) -> Lanes:
    return Value(BUILDER.get().bitcast(words.ir, shaped_like(words.ir.type, FLOAT)))


def load(pointer: Pointer, index: Any) -> Lanes:
    """A vector of the floats from pointer[index] on."""
    return Value(BUILDER.get().load(pointer_to(pointer, index).typed(vector_of(FLOAT)), align=8))


def store(pointer: Pointer, index: Any, value: Any) -> None:
    place = pointer_to(pointer, index).typed(vector_of(FLOAT))
    BUILDER.get().store(broadcast(value).ir, place, align=8)


def lane(vector: Any, index: Any) -> Any:
    return Value(BUILDER.get().extract_element(vector.ir, widened(index, INTEGER)))


def with_lane(vector: Lanes, index: Any, value: Any) -> Lanes:
    return Value(BUILDER.get().insert_element(vector.ir, value.ir, widened(index, INTEGER)))


def set_lanes(mask: Mask) -> Any:
    """The mask as an integer, with bit i for lane i."""
    builder = BUILDER.get()
    bits = builder.bitcast(widened(mask, vector_of(TRUTH)), ir.IntType(LANES.get()))
    return Value(builder.zext(bits, INTEGER))


def mask_of(bits: Any) -> Mask:
    """The mask whose lane i is bit i of an integer."""
    builder = BUILDER.get()
    low = builder.trunc(widened(bits, INTEGER), ir.IntType(LANES.get()))
    return Value(builder.bitcast(low, vector_of(TRUTH)))


def any_lane(mask: Mask) -> Any:
    """Whether the mask holds in any lane, with a hint that it rarely does."""
    return external("llvm.expect.i1", TRUTH, (set_lanes(mask) != 0).ir, TRUTH(0))


def trailing_zeros(bits: Any) -> Any:
    return Value(BUILDER.get().cttz(bits.ir, TRUTH(1)))


def high_product(a: Any, b: Any) -> Any:
    """The upper half of the 128-bit product of two unsigned integers."""
    builder, wide = BUILDER.get(), ir.IntType(128)
    product = builder.mul(*(builder.zext(widened(value, INTEGER), wide) for value in (a, b)))
    return Value(builder.trunc(builder.lshr(product, wide(64)), INTEGER))


def shifted_in(high: Any, low: Words, bits: int) -> Words:
    """low >> bits, with the lowest bits of `high` coming in at the top."""
    kind = type_of(low)
    operands = (widened(value, kind) for value in (high, low, bits))
    return external(f"llvm.fshr.v{kind.count}i64", kind, *operands)


def gather(table: Pointer, indices: Words) -> Lanes:
    """table[indices[i]] in lane i, by the CPU's own instruction if it has one."""
    builder, kind = BUILDER.get(), vector_of(FLOAT)
    if table.extent:
        for i in range(kind.count):
            pointer_to(table, lane(indices, i)).typed(FLOAT)  # for its check
    places = builder.inttoptr(
        (as_integer(table.address) + indices * 8).ir, vector_of(FLOAT.as_pointer())
    )
    operands = places, INDEX(8), widened(True, vector_of(TRUTH)), ir.Constant(kind, None)
    return external(f"llvm.masked.gather.v{kind.count}f64.v{kind.count}p0", kind, *operands)


def gather_singly(table: Pointer, words: Pointer, low_bits: int) -> Lanes:
    """table[words[i] & low_bits] in lane i, by single loads."""
    builder, result = BUILDER.get(), broadcast(0.0)
    for i in range(LANES.get()):
        # "unordered" keeps LLVM from loading a vector and picking it apart, which is slower.
        word: Any = Value(builder.load_atomic(pointer_to(words, i).typed(INTEGER), "unordered", 8))
        result = with_lane(result, i, table[word & low_bits])
    return result


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Σ coefficients[n] x^n. Horner's rule takes the even and the odd terms of a long one apart, so
    that two chains of dependent operations overlap."""

    def horner(point: Lanes, terms: Sequence[float]) -> Lanes:
        return reduce(lambda total, term: total * point + term, reversed(terms))

    if len(coefficients) <= 4:
        return horner(x, coefficients)
    return horner(x * x, coefficients[::2]) + x * horner(x * x, coefficients[1::2])


def c_function(name: str, x: Any) -> Any:
    """A function of the C maths library, for one float."""
    return external(name, FLOAT, widened(x, FLOAT))
