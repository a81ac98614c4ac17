"""Arrays and records, as compiled code sees NumPy's. No index counts from the end."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, TypeAlias

import numpy as np
from llvmlite import ir

from weaksde.compiler import bounds
from weaksde.compiler.values import (
    BUILDER,
    BYTE,
    FLOAT,
    INTEGER,
    Untranslatable,
    Value,
    element_of,
    table_of,
    type_of,
    widened,
)

ADDRESS = BYTE.as_pointer()

# What annotations call the things that exist only in compiled code.
Pointer: TypeAlias = Any  # an `Array` of unknown length
Table: TypeAlias = Any  # an `Array` with a shape
Record: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Array:
    address: Any
    dtype: np.dtype[Any]
    shape: tuple[Any, ...] = ()
    extent: tuple[Any, ...] = ()  # the addresses between which it lies, if bounds are checked

    def __getitem__(self, index: Any) -> Any:
        """An element, or with fewer indices than axes, an array."""
        place = self._at(index)
        if place.shape:
            return place
        if self.dtype.names:
            return Fields(place)
        builder, stored = BUILDER.get(), _stored_type(self.dtype)
        value = builder.load(place.typed(stored))
        return Value(value if stored == FLOAT else builder.sext(value, INTEGER))

    def __setitem__(self, index: Any, value: Any) -> None:
        builder, stored = BUILDER.get(), _stored_type(self.dtype)
        operand, place = widened(value, FLOAT if stored == FLOAT else INTEGER), self._at(index)
        if place.shape:
            raise Untranslatable("Only single elements of an array can be assigned.")
        builder.store(builder.trunc(operand, stored), place.typed(stored))

    def __iter__(self) -> NoReturn:
        raise Untranslatable("Loop over the `range` of an array's indices.")

    def typed(self, kind: Any) -> Any:
        """Its address, as LLVM's pointer to this type. Every access to memory starts here."""
        if self.extent:
            start, element = as_integer(self.address), element_of(kind)
            size = getattr(kind, "count", 1) * (8 if element == FLOAT else element.width // 8)
            bounds.require((start >= self.extent[0]) & (start + size <= self.extent[1]))
        return BUILDER.get().bitcast(self.address.ir, kind.as_pointer())

    def _at(self, index: Any) -> "Array":
        first, *others = indices = index if isinstance(index, tuple) else (index,)
        if len(indices) > max(len(self.shape), 1):
            raise Untranslatable("An array has more indices than axes.")
        if any(type_of(i) != INTEGER or (not isinstance(i, Value) and i < 0) for i in indices):
            raise Untranslatable("An index is an integer, and cannot count from the end.")
        if self.extent:
            for size, position in zip(self.shape, indices, strict=False):
                bounds.require((position >= 0) & (position < size))
        for size, position in zip(self.shape[1:], others, strict=False):
            first = first * size + position
        rest = self.shape[1 + len(others) :]
        place = pointer_to(self, math.prod(rest, start=first))
        return _whole(place.address, self.dtype, rest) if rest else place


class Fields:
    """One element of a structured array. A field that is an array is a pointer."""

    place: Array

    def __init__(self, place: Array) -> None:
        vars(self)["place"] = place

    def __getattr__(self, name: str) -> Any:
        field = self._field(name)
        return field if self.place.dtype[name].shape else field[0]

    def __setattr__(self, name: str, value: Any) -> None:
        if self.place.dtype[name].shape:
            raise Untranslatable("Only single elements of an array can be assigned.")
        self._field(name)[0] = value

    def _field(self, name: str) -> Array:
        assert self.place.dtype.fields is not None
        dtype, offset = self.place.dtype.fields[name][:2]
        return Array(_moved(self.place.address, offset), dtype.base, (), self.place.extent)


def _stored_type(dtype: np.dtype[Any]) -> Any:
    if dtype != np.float64 and dtype.kind != "i":
        raise Untranslatable(f"Compiled code has no numbers of type {dtype}.")
    return FLOAT if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize)


def as_integer(address: Value) -> Any:
    return Value(BUILDER.get().ptrtoint(address.ir, INTEGER))


def _whole(address: Value, dtype: np.dtype[Any], shape: tuple[Any, ...]) -> Array:
    """An array that ends where its shape says."""
    if not bounds.CHECKED:
        return Array(address, dtype, shape)
    start = as_integer(address)
    return Array(address, dtype, shape, (start, start + math.prod(shape, start=dtype.itemsize)))


def _moved(address: Value, size: Any) -> Value:
    return Value(BUILDER.get().gep(address.ir, [widened(size, INTEGER)], inbounds=True))


def pointer_to(memory: Pointer, index: Any, dtype: Any = None) -> Pointer:
    """The memory from this element on, read as another type if one is given."""
    address = _moved(memory.address, index * memory.dtype.itemsize)
    return Array(address, np.dtype(dtype or memory.dtype), (), memory.extent)


def constant(numbers: Any) -> Table:
    """An array that is part of the machine code."""
    array = np.asarray(numbers)
    address = Value(BUILDER.get().bitcast(table_of(array.tobytes()), ADDRESS))
    return _whole(address, array.dtype, array.shape)


def on_stack(dtype: Any, length: int) -> Pointer:
    """Room for the current function, which must not ask for it in a loop."""
    room = BUILDER.get().alloca(BYTE, length * np.dtype(dtype).itemsize)
    room.align = 64
    return replace(_whole(Value(room), np.dtype(dtype), (length,)), shape=())


def call(address: Any, *arguments: Any) -> None:
    """Call the C function at an address."""
    builder = BUILDER.get()
    operands = [widened(leaf, type_of(leaf)) for leaf in leaves(arguments)]
    kind = ir.FunctionType(ir.VoidType(), bounds.report_types() + [each.type for each in operands])
    bounds.call(builder.inttoptr(address.ir, kind.as_pointer()), operands)


def leaves(thing: Any) -> list[Any]:
    """The numbers and addresses that it consists of."""
    if isinstance(thing, Fields):
        return leaves(thing.place)
    if isinstance(thing, Array):
        return [thing.address, *thing.shape, *thing.extent]
    if isinstance(thing, tuple | list):
        return [leaf for part in thing for leaf in leaves(part)]
    return [] if thing is None else [thing]


def form(thing: Any) -> Hashable:
    """All of it that `leaves` leaves out."""
    if isinstance(thing, Fields):
        return Fields, thing.place.dtype
    if isinstance(thing, Array):
        return Array, thing.dtype, len(thing.shape)
    return tuple(map(form, thing)) if isinstance(thing, tuple | list) else thing is None


def rebuilt(thing: Any, others: Any) -> Any:
    """A thing of the same form, with its leaves taken from an iterator."""
    if isinstance(thing, Fields):
        return Fields(rebuilt(thing.place, others))
    if isinstance(thing, Array):
        return Array(next(others), thing.dtype, *rebuilt((thing.shape, thing.extent), others))
    if isinstance(thing, tuple | list):
        parts = [rebuilt(part, others) for part in thing]
        return parts if isinstance(thing, list) else tuple(parts)
    return None if thing is None else next(others)
