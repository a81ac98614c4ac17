"""What generated code needs for Newton's method."""

from weaksde.kernel.lanes import WIDTH, Pointer, any_lane, inlined, load, store, where

MOST_ITERATIONS = 100
# Convergence is quadratic, so after a correction this small the error is below rounding.
TOLERANCE = 1e-10


@inlined
def solve_linear(system: Pointer, size: int) -> None:
    """Gaussian elimination with partial pivoting, in each lane.

    `system` holds `size` rows of the matrix, each followed by its right-hand side. The solution
    replaces the right-hand sides.
    """
    row = (size + 1) * WIDTH
    for k in range(size):
        top, column = k * row, k * WIDTH
        for other in range(top + row, size * row, row):
            better = abs(load(system, other + column)) > abs(load(system, top + column))
            if any_lane(better):
                for j in range(column, row, WIDTH):
                    upper, lower = load(system, top + j), load(system, other + j)
                    store(system, top + j, where(better, lower, upper))
                    store(system, other + j, where(better, upper, lower))
        inverse = 1.0 / load(system, top + column)
        for j in range(column + WIDTH, row, WIDTH):
            store(system, top + j, load(system, top + j) * inverse)
        for other in range(top + row, size * row, row):
            factor = load(system, other + column)
            for j in range(column + WIDTH, row, WIDTH):
                store(system, other + j, load(system, other + j) - factor * load(system, top + j))
    for k in range(size - 1, 0, -1):
        known = load(system, k * row + size * WIDTH)
        for other in range(0, k * row, row):
            at = other + size * WIDTH
            store(system, at, load(system, at) - load(system, other + k * WIDTH) * known)
