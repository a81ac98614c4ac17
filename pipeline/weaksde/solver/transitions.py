"""What one step does to the weights on a mesh."""

from collections.abc import Iterable, Sequence

import numpy as np

from weaksde.compiler.cache import native
from weaksde.compiler.lanes import WIDTH
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Indices, Mesh
from weaksde.solver.scatter import PADDED, advance, build
from weaksde.solver.stencils import POINTS

# Some nodes; each variable after the step, as [node, point of a quadrature]; the points' chances.
Landings = tuple[Indices, Sequence[Floats], Floats]

_BUFFER = 2**21


class Transitions:
    def __init__(self, mesh: Mesh, landings: Iterable[Landings], is_once: bool) -> None:
        """For a step that is taken once, a stencil without jumps leaves smoother weights."""
        axes = [(1, 0, 0), *((axis.size, *axis.is_wall) for axis in mesh.axes)][-2:]
        largest = axes[0][0] * (axes[1][0] + PADDED) + WIDTH  # for one origin
        room = max(2 * largest, min(_BUFFER, 8 * POINTS * mesh.size))
        strips, shares = np.empty((room // WIDTH, 3), np.int32), np.empty(room)
        scratch, spans = np.zeros(2 * PADDED + largest), np.empty((2, axes[0][0]), np.int64)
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
        """Both have one more entry than the mesh has nodes, for paths that have no value."""
        change = np.zeros(len(weights) + WIDTH)
        native(advance)(self._strips, self._shares, weights, visits, change, steps)


def in_cells(mesh: Mesh, landings: Landings) -> Floats:
    """[axis, origin, point]: how many cells each landing is from its origin."""
    origins, rows, chances = landings
    moves = np.empty((len(mesh.axes), len(origins), chances.shape[-1]))
    for i, nodes in enumerate(np.unravel_index(origins, mesh.shape)):
        moves[i] = mesh.axes[i].cells_from(nodes[:, None], rows[i])
    return moves


def _joined(parts: list[Floats]) -> Floats:
    """Each part is released as soon as it is copied, which halves the memory that is needed."""
    whole = np.empty(end := sum(map(len, parts)))
    while parts:
        part = parts.pop()
        whole[end - len(part) : end], end = part, end - len(part)
    return whole
