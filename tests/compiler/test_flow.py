"""Compiled code must do what Python does with the same function."""

import itertools

import numpy as np
import pytest

from weaksde.compiler.functions import array, compiled, entry, inlined
from weaksde.compiler.machine import Native

POINT = np.dtype([("count", "i4"), ("weight", "f8"), ("pair", "f8", 2)], align=True)


def branches(a, b):
    kept, changed = 7, 1
    if a > b:
        changed = 2.5
    elif a == b:
        if a:
            return -1
        kept = a
    else:
        changed, kept = kept, changed
    return 10 * kept + changed


def local_functions(a, b):
    total = 0

    def clipped(x):
        total = x + a
        if total > b:
            return b
        return total

    for i in range(4):
        total = total + clipped(i)
        a = a + 1
    return total


def loops(a, b):
    total, previous = 0.0, 1
    for i in range(a, 3 * b, 2):
        if i % 3 == 0:
            continue
        for j in range(i, -1, -1):
            if j * i == 20:
                break
            total += j / 4 + previous
        previous = i
        if total > 200:
            return -total
    for factor in (2, 3):
        total *= factor
    return total + previous


def collatz(a, b):
    n, steps = a * b + 1, 0
    while True:
        if n == 1:
            break
        n, steps = (3 * n + 1 if n & 1 else n >> 1), steps + 1
    while steps > 10 and a:
        steps -= a
    return steps


def conditions(a, b):
    """The divisions must not happen where b is 0."""
    first = 1 if b and a // b > 1 else 0
    second = 2 if not b or a % b == 0 or (a > 4 and not a > 5) else 0
    return (
        first + second + 4 * (a >= b) + 8 * min(a, b, 4) + 64 * max(a - 2.5, b) + abs(b - 3.5) ** 3
    )


def swaps(a, b):
    pair = a, (b, 0.5)
    for _ in range(a):
        pair = pair[1][0], (pair[0] + pair[1][0], -pair[1][1])
    return pair[0] + pair[1][1]


def signs(a, b):
    i, n, total = a - 4, (b - 3) or 5, 0
    for part in ((i - 1) % n, i // n, i % 4, i // 4, i % -4, i // 3, -7 % n, 7 // n, i >> b):
        total = 23 * total + part
    return 23 * total + (abs(i) & 3) + -(a > b)


def operands(a, b):
    return (a or b) + 10 * (a and b) + 100 * (b and 0.5 and a)


def either_way(a, b):
    total = 0
    for i in range(a, b, 1 if a < b else -2):
        total = 3 * total + i
    for limit in (5, 50):
        if total < limit:
            return total + limit
    for first in (7, 8):
        return first
    return 9


@pytest.mark.parametrize(
    "function",
    [branches, local_functions, loops, collatz, conditions, swaps, signs, operands, either_way],
)
def test_control_flow(function):
    marked = inlined(function)

    @entry(array("f8", 2))
    def fill(table):
        for a in range(len(table)):
            for b in range(table.shape[1]):
                table[a, b] = marked(a, b)
        table[6, 5] = marked(6, 5)  # with constants

    Native(fill)(table := np.empty((9, 7)))
    expected = [function(a, b) for a, b in itertools.product(range(9), range(7))]
    assert table.ravel().tolist() == expected


def test_records_axes_and_calls():
    @compiled
    def weighted(point, row) -> float:
        point.count += 1
        return point.weight * row[1] + point.pair[1]

    @entry(array(POINT), array("f8", 3), float)
    def apply(points, cube, shift):
        for i in range(len(points)):
            for j in range(cube.shape[1]):
                cube[i][j, 0] = weighted(points[i], cube[i, j]) + shift

    points = np.array([(-5, 2.0, (0, 10)), (1, 3.0, (0, 20))], POINT)
    cube = np.arange(24.0).reshape(2, 3, 4)
    expected = cube.copy()
    expected[..., 0] = [[2.0], [3.0]] * cube[..., 1] + [[10.5], [20.5]]
    Native(apply)(points, cube, 0.5)
    np.testing.assert_array_equal(cube, expected)
    assert points["count"].tolist() == [-2, 4]


def test_compiled_functions_share_no_code_by_mistake():
    def times(factor):
        @compiled
        def first(values) -> float:
            return factor * values[0]

        return first

    double, triple = times(2), times(3)

    @entry(array("f8"), array("i8"))
    def apply(floats, integers):
        floats[1], floats[2], floats[3] = double(floats), triple(floats), double(integers)

    Native(apply)(floats := np.full(4, 0.5), np.array([7]))
    assert floats.tolist() == [0.5, 1, 1.5, 14]


def test_a_loop_never_cuts_a_float_off():
    @entry(array("f8"))
    def add(values):
        total = 0
        for i in range(len(values)):
            total += values[i]
        values[0] = total

    with pytest.raises(TypeError, match="does not fit"):
        Native(add)


def test_a_name_that_one_branch_lacks_is_refused():
    @entry(array("f8"))
    def add(values):
        if values[0] > 0:
            shift = 1.0
        values[0] += shift

    with pytest.raises(NameError, match="shift"):
        Native(add)


@pytest.mark.parametrize("wrong", [np.zeros(4, "f4"), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_an_array_of_another_layout_is_refused(wrong):
    @entry(array("f8"))
    def clear(values):
        values[0] = 0.0

    with pytest.raises(TypeError, match="contiguous"):
        Native(clear)(wrong)
