"""Products and exponentials of matrices in a typed step."""

from collections.abc import Callable
from itertools import product

from sympy import Add, Expr, Integer, Rational, S, sqrt

from weaksde.formula.arithmetic import smooth_function
from weaksde.formula.functions import LessEqual, Where
from weaksde.model.sde import Vector
from weaksde.model.step import StepBuilder
from weaksde.model.typed.values import Matrix, Mistake, Value, described, entries, is_number

# exp(A) is the series of A/2^20, squared 20 times. Up to the largest norm, the terms that are left
# out change A by less than 2e-11 of its size, and at a norm of 10,000 by less than a rounding.
_SQUARINGS, _TERMS, _LARGEST_NORM = 20, 6, 2**16


def from_rows(rows: tuple[Vector, ...]) -> Matrix:
    return Matrix(tuple(zip(*rows, strict=True)))


def times_vector(matrix: Matrix, vector: Vector, builder: StepBuilder) -> Vector:
    factors = [builder.kept("factor", entry) for entry in vector]
    return tuple(
        builder.computed(Add, *(a * b for a, b in zip(row, factors, strict=True) if a != 0))
        for row in zip(*matrix.columns, strict=True)
    )


def times_matrix(left: Matrix, right: Matrix, builder: StepBuilder) -> Matrix:
    in_columns = [sum(entry != 0 for entry in column) for column in left.columns]
    pairs = (pair for column in right.columns for pair in zip(in_columns, column, strict=True))
    # The text does not show the sizes, so the products and their sums are counted beforehand.
    builder.operations.spend(2 * sum(count for count, entry in pairs if entry != 0))
    left = _of_entries(lambda entry, _: builder.kept("factor", entry), left)
    return Matrix(tuple(times_vector(left, column, builder) for column in right.columns))


def is_square(value: Value) -> bool:
    """Whether it is a square matrix of two rows or more."""
    return isinstance(value, Matrix) and 1 < len(value.columns) == len(value.columns[0])


def is_diagonal(matrix: Matrix) -> bool:
    pairs = product(range(len(matrix.columns)), repeat=2)
    return all(matrix.columns[j][i] == 0 for i, j in pairs if i != j)


def exponential(value: Value, builder: StepBuilder) -> Value:
    """The matrix exponential. It has no value where the matrix is too large for its series."""

    def exp(entry: Expr) -> Expr:
        return builder.computed(lambda: smooth_function("exp", entry))

    def named(entry: Expr, _: bool = False) -> Expr:
        return builder.computed(Add, entry) if entry.is_Number else builder.named("expm", entry)

    if is_number(value):
        return exp(entries(value)[0])
    if not (isinstance(value, Matrix) and is_square(value)):
        raise Mistake(
            f"expm needs a square matrix, but this is {described(value)}. For each component, "
            "write exp."
        )
    if is_diagonal(value):
        return _of_entries(lambda entry, on_diagonal: exp(entry) if on_diagonal else entry, value)

    def times_shifted(left: Matrix, right: Matrix, shift: int, divisor: int = 1) -> Matrix:
        """left × (shift × identity + right/divisor)."""
        factor = _of_entries(lambda e, on_diagonal: e / divisor + shift * on_diagonal, right)
        return _of_entries(named, times_matrix(left, factor, builder))

    matrix = _of_entries(named, value)
    room = named(Integer(_LARGEST_NORM) ** 2 - Add(*(entry**2 for entry in entries(matrix))))
    builder.own_formulas.append(sqrt(room))
    scale = named(
        builder.computed(Where, LessEqual(S.Zero, room), Rational(1, 2**_SQUARINGS), sqrt(room))
    )
    # The excess is exp − identity. Without the identity, so small a matrix keeps its digits.
    excess = small = _of_entries(lambda entry, _: named(scale * entry), matrix)
    for k in range(_TERMS, 1, -1):
        excess = times_shifted(small, excess, 1, k)
    for _ in range(_SQUARINGS):
        excess = times_shifted(excess, excess, 2)
    return _of_entries(lambda entry, on_diagonal: entry + int(on_diagonal), excess)


def _of_entries(function: Callable[[Expr, bool], Expr], matrix: Matrix) -> Matrix:
    """The function is also told whether the entry is on the diagonal."""
    return Matrix(
        tuple(
            tuple(function(entry, i == j) for i, entry in enumerate(column))
            for j, column in enumerate(matrix.columns)
        )
    )
