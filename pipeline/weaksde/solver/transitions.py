"""What one step does to the weights on a mesh, and the compiled loops that build and apply it.

The loops see every mesh as a table of rows, and that of a scalar SDE has one row. The transitions
are kept as strips. A strip holds the shares of one origin's weight that go to neighbouring nodes of
one row.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from weaksde.compiler.cache import native
from weaksde.compiler.functions import array, entry, inlined
from weaksde.compiler.lanes import WIDTH, floor, load, store
from weaksde.compiler.memory import Pointer, Table, constant, pointer_to
from weaksde.compiler.values import truncated
from weaksde.program.sums import Floats
from weaksde.solver.mesh import DENOMINATORS, HALF, HIGHEST, POINTS, UPWIND, Indices, Mesh

# Some nodes; each variable after the step, as [node, point of a quadrature]; the points' chances.
Landings = tuple[Indices, Sequence[Floats], Floats]

_BUFFER = 2**21

_PADDED = WIDTH * math.ceil(POINTS / WIDTH)
_CONTINUOUS = -1.0  # in place of a lean: always the stencil of the cell between two nodes
_NEGLIGIBLE = 1e-200  # smaller weights would become subnormal numbers, which are slow


class Transitions:
    """A sparse matrix that says where one step takes the weight of each node.

    `is_once` is for a step that is taken only once. It gets a stencil that is continuous in the
    landing point, which leaves smoother weights.
    """

    def __init__(self, mesh: Mesh, landings: Iterable[Landings], is_once: bool) -> None:
        axes = [(1, 0, 0), *((axis.size, *axis.is_wall) for axis in mesh.axes)][-2:]
        largest = axes[0][0] * (axes[1][0] + _PADDED) + WIDTH  # for one origin
        room = max(2 * largest, min(_BUFFER, 8 * POINTS * mesh.size))
        strips, shares = np.empty((room // WIDTH, 3), np.int32), np.empty(room)
        scratch, spans = np.zeros(2 * _PADDED + largest), np.empty((2, axes[0][0]), np.int64)
        written = np.zeros(3, np.int64)
        outputs = strips, shares, scratch, spans, written
        all_strips, all_shares = [], []
        for origins, rows, chances in landings:
            moves = in_cells(mesh, (origins, rows, chances))
            odds = np.array(chances, ndmin=2, order="C")
            while len(origins):
                native(build)(origins, moves, odds, np.array(axes, np.int64), is_once, *outputs)
                done, count, used = written
                all_strips.append(strips[:count].copy())
                all_shares.append(shares[:used].copy())
                origins, moves = origins[done:], np.ascontiguousarray(moves[:, done:])
                odds = odds[done:] if len(odds) > 1 else odds
        self._strips, self._shares = np.concatenate(all_strips), _joined(all_shares)

    @property
    def size(self) -> int:
        return len(self._shares)

    def advance(self, weights: Floats, visits: Floats, steps: int) -> None:
        """Take steps, and update both arrays in place. Each has one more entry than the mesh has
        nodes, for paths that have no value."""
        change = np.zeros(len(weights) + WIDTH)
        native(advance)(self._strips, self._shares, weights, visits, change, steps)


def in_cells(mesh: Mesh, landings: Landings) -> Floats:
    """Return how many cells each landing is from its origin, as [axis, origin, point]."""
    origins, rows, chances = landings
    moves = np.empty((len(mesh.axes), len(origins), chances.shape[-1]))
    for i, nodes in enumerate(np.unravel_index(origins, mesh.shape)):
        moves[i] = mesh.axes[i].cells_from(nodes[:, None], rows[i])
    return moves


def _joined(parts: list[Floats]) -> Floats:
    """Concatenate the parts. Each is released once it is copied, which halves the memory needed."""
    whole = np.empty(end := sum(map(len, parts)))
    while parts:
        part = parts.pop()
        whole[end - len(part) : end], end = part, end - len(part)
    return whole


@inlined
def _stencil(origin: int, move: float, lean: float, axis: Table, weights: Table) -> int:
    """Fill `weights` for a point `move` cells from a node. Return their first node."""
    size, low_wall, high_wall = axis[0], axis[1], axis[2]
    if size == 1:
        weights[0] = 1.0
        return 0
    move = min(max(move, -origin - low_wall / 2), size - 1 - origin + high_wall / 2)
    nearest = min(max(origin + truncated(floor(move + 0.5)), 1 - low_wall), size - 2 + high_wall)
    fraction, first = move - (nearest - origin), nearest - HALF
    start = min(max(first, 0), size - POINTS)
    gap = min(nearest + size * low_wall, size - 1 - nearest + size * high_wall)
    if gap <= HALF:  # as in `Axis.half_widths`
        half = max(gap - 1, 1)
        for k in range(0, _PADDED, WIDTH):
            store(weights, k, 0.0)
        _interpolate(fraction, half, lean, weights, nearest - half - start)
    else:
        _interpolate(fraction, HALF, lean, weights, 0)
        if first < start:
            _mirror(weights, 0, 1, start - first)
        elif first > start:
            _mirror(weights, POINTS - 1, -1, first - start)
    return start


@inlined
def _interpolate(fraction: float, half: int, lean: float, weights: Table, at: int) -> None:
    """Write the weights of a stencil that is centred on the nearest node. So it has no kink at the
    origin, which would add an error at each of many short steps. It leans upwind to damp ripples,
    and a lean of 1 drops its hindmost node."""
    count, leading, trailing = 2 * half + 1, 1.0, 1.0
    inverses, highest = constant(1 / DENOMINATORS)[half], constant(HIGHEST)[half]
    for k in range(count):
        weights[at + k] = leading * inverses[HALF - half + k]
        leading *= fraction - (k - half)
    for k in range(count - 1, -1, -1):
        weights[at + k] *= trailing
        trailing *= fraction - (k - half)
    is_plain = half == 1 or lean == _CONTINUOUS
    lean = 1.0 if is_plain else lean * (UPWIND - 2 * (UPWIND - 1) * abs(fraction))
    behind = lean * weights[at if fraction > 0 else at + count - 1] * highest[HALF - half]
    for k in range(count):
        weights[at + k] -= behind * highest[HALF - half + k]


@inlined
def _mirror(weights: Table, end: int, inwards: int, beyond: int) -> None:
    """Add the weights beyond a wall to their mirror images, and move all to start at the wall."""
    for k in range(beyond):
        weights[end + inwards * (2 * beyond - 1 - k)] += weights[end + inwards * k]
    for k in range(POINTS):
        inside = k + beyond < POINTS
        weights[end + inwards * k] = weights[end + inwards * (k + beyond)] if inside else 0.0


@inlined
def _lean(moves: Table, chances: Table) -> float:
    """Return how one-sided the moves are: 1 if all go one way, and 0 if they cancel."""
    net, gross = 0.0, 1e-300
    for q in range(len(moves)):
        if moves[q] == moves[q]:
            share = chances[q] * min(max(moves[q], -1e3), 1e3)
            net, gross = net + share, gross + abs(share)
    return abs(net) / gross


@entry(
    *(array("i8"), array("f8", 3), array("f8", 2), array("i8", 2), int),
    *(array("i4", 2), array("f8"), array("f8"), array("i8", 2), array("i8")),
)
def build(
    origins: Table,
    moves: Table,
    chances: Table,
    axes: Table,
    is_once: bool,
    strips: Table,
    shares: Table,
    scratch: Table,
    spans: Table,
    written: Pointer,
) -> None:
    """Write what a step does to the origins' weights, less the identity, until `shares` is full.

    `moves` is [axis, origin, point of the quadrature], in cells. What has no value goes to one more
    node, after the mesh. `written` gets the numbers of origins, strips and shares. `scratch` is
    zeros, for two stencils and a padded table of the mesh, and `spans` has two entries a row.
    """
    rows, columns = axes[0, 0], axes[1, 0]
    pitch, height = columns + _PADDED, min(rows, POINTS)
    down, across, table = scratch, pointer_to(scratch, _PADDED), pointer_to(scratch, 2 * _PADDED)
    starts, stops = spans[0], spans[1]
    for i in range(rows):
        starts[i], stops[i] = columns, 0
    count = used = 0
    for n in range(len(origins)):
        if used + rows * pitch + WIDTH > len(shares):
            return
        origin = origins[n]
        row, column, odds = origin // columns, origin % columns, chances[min(n, len(chances) - 1)]
        downwards, sideways = moves[0, n], moves[len(moves) - 1, n]
        leans, lost = (_CONTINUOUS, _CONTINUOUS), 0.0
        if not is_once:
            leans = _lean(downwards, odds), _lean(sideways, odds)
        for q in range(len(odds)):
            if downwards[q] != downwards[q] or sideways[q] != sideways[q]:
                lost += odds[q]
                continue
            top = _stencil(row, downwards[q], leans[0], axes[0], down)
            left = _stencil(column, sideways[q], leans[1], axes[1], across)
            for i in range(top, top + height):
                starts[i], stops[i] = min(starts[i], left), max(stops[i], left + POINTS)
                for k in range(0, _PADDED, WIDTH):
                    at, share = i * pitch + left + k, odds[q] * down[i - top]
                    store(table, at, load(table, at) + load(across, k) * share)
        starts[row], stops[row] = min(starts[row], column), max(stops[row], column + 1)
        # With the diagonal made from the rest, no probability is gained or lost by rounding.
        table[row * pitch + column], total = 0.0, lost
        for i in range(rows):
            for j in range(starts[i], stops[i]):
                total += table[i * pitch + j]
        table[row * pitch + column] = -total
        for i in range(rows):
            before = used
            for j in range(starts[i], stops[i], WIDTH):
                store(shares, used, load(table, i * pitch + j))
                store(table, i * pitch + j, 0.0)
                used += WIDTH
            if used > before:
                count = _add_strip(strips, count, origin, i * columns + starts[i], used - before)
            starts[i], stops[i] = columns, 0
        if lost:
            store(shares, used, 0.0)
            shares[used] = lost
            count, used = _add_strip(strips, count, origin, rows * columns, WIDTH), used + WIDTH
        written[0], written[1], written[2] = n + 1, count, used


@inlined
def _add_strip(strips: Table, count: int, origin: int, target: int, length: int) -> int:
    strips[count, 0], strips[count, 1], strips[count, 2] = origin, target, length
    return count + 1


@entry(array("i4", 2), *[array("f8")] * 4, int)
def advance(
    strips: Table, shares: Table, weights: Table, visits: Table, change: Table, steps: int
) -> None:
    """Take steps, and add up the size of the weights from which they start. `change` is zeros, and
    WIDTH longer than the weights."""
    for _ in range(steps):
        used = 0
        for n in range(len(strips)):
            weight, target, length = weights[strips[n, 0]], strips[n, 1], strips[n, 2]
            for k in range(0, length if abs(weight) > _NEGLIGIBLE else 0, WIDTH):
                at = target + k
                store(change, at, load(change, at) + load(shares, used + k) * weight)
            used += length
        for node in range(len(weights)):
            visits[node] += abs(weights[node])
            weights[node] += change[node]
            change[node] = 0.0
