"""What a typed step computes with: numbers, vectors and matrices.

A vector of one component also counts as a number, and a matrix of one column as a vector. They keep
their kind otherwise, so that one text means the same for any number of variables and noises.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from sympy import Expr

from weaksde.model.sde import Vector


@dataclass(frozen=True)
class Matrix:
    columns: tuple[Vector, ...]


Value: TypeAlias = Expr | Vector | Matrix
Bound = Mapping[str, Value]  # a function's own names, and the indices of sums and loops


class Mistake(Exception):
    """A mistake in the text. Whoever catches it knows the place."""


def shape(value: Value) -> tuple[int, ...]:
    if isinstance(value, Matrix):
        return len(value.columns[0]), len(value.columns)
    return (len(value),) if isinstance(value, tuple) else ()


def _extent(value: Value) -> tuple[int, int]:
    """Rows and columns, whatever its kind."""
    rows, columns, *_ = (*shape(value), 1, 1)
    return rows, columns


def described(value: Value) -> str:
    rows, columns = _extent(value)
    if columns > 1:
        return f"a {rows} × {columns} matrix"
    return f"a vector of {rows}" if rows > 1 else "a number"


def entries(value: Value) -> Vector:
    if isinstance(value, Matrix):
        return tuple(entry for column in value.columns for entry in column)
    return value if isinstance(value, tuple) else (value,)


def shaped_like(model: Value, numbers: Iterable[Expr]) -> Value:
    """It takes only as many numbers as it needs."""
    numbers = iter(numbers)
    if isinstance(model, Matrix):
        return Matrix(tuple(tuple(islice(numbers, len(column))) for column in model.columns))
    return tuple(islice(numbers, len(model))) if isinstance(model, tuple) else next(numbers)


def is_number(value: Value) -> bool:
    return _extent(value) == (1, 1)


def whole_number(value: Value) -> int | None:
    """The value, if it is a constant whole number."""
    return int(entries(value)[0]) if is_number(value) and entries(value)[0].is_Integer else None


def has_columns(value: Value) -> bool:
    return isinstance(value, Matrix) and len(value.columns) > 1


def fitted(value: Value, model: Value, what: str) -> Value:
    """The value as the same kind as `model`, whose size it must have."""
    if _extent(value) != _extent(model):
        advice = " Multiply g(...) by dW, or take a column, as in g(...)[1]."
        raise Mistake(
            f"{what} must be {described(model)}, but this is {described(value)}."
            + (
                advice
                if has_columns(value)
                else " Write a vector as [a, b], and a component as v[1]."
            )
        )
    return shaped_like(model, entries(value))


def componentwise(function: Callable[..., Expr], values: Sequence[Value]) -> Value:
    """A number goes with every component of the others."""
    wide = [value for value in values if not is_number(value)]
    if other := next((v for v in wide if _extent(v) != _extent(wide[0])), None):
        advice = "They must have the same size."
        if has_columns(other) or has_columns(wide[0]):
            advice = "Multiply g(...) by dW, or take a column, as in g(...)[1]."
        raise Mistake(f"this combines {described(wide[0])} with {described(other)}. {advice}")
    model = max(wide or values, key=lambda value: len(shape(value)), default=None)
    if model is None:
        return function()
    if not has_columns(model) and any(isinstance(value, tuple) for value in values):
        model = entries(model)
    count = len(entries(model))
    rows = zip(*(entries(v) * (count if is_number(v) else 1) for v in values), strict=True)
    return shaped_like(model, (function(*row) for row in rows))


def part(value: Value, indices: Sequence[Value]) -> Value:
    """v[i] is a component, M[r] a column, and M[i, r] an entry. Indices count from 1."""
    if len(indices) > max(1, len(shape(value))):
        raise Mistake(f"{described(value)} takes fewer indices. Remove one.")
    for index in reversed(indices):
        parts = value.columns if isinstance(value, Matrix) else entries(value)
        advice = " M[r] is a column, and M[i, r] an entry." if isinstance(value, Matrix) else ""
        value = parts[place(index, len(parts), advice)]
    return value


def place(index: Value, count: int, advice: str = "") -> int:
    if (number := whole_number(index)) is None or not 1 <= number <= count:
        raise Mistake(
            f"this index must be a whole number from 1 to {count}, or the index of a sum.{advice}"
        )
    return number - 1
