"""A mesh: one stretched axis for each variable."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from weaksde.program.sums import Floats
from weaksde.solver.stencils import HALF, POINTS
from weaksde.solver.stretches import Stretch

Indices = NDArray[np.intp]

EDGE = HALF + 1  # nodes at an open end. They have shorter stencils, and the last one absorbs.
_GROWTH = 1.5  # of the number of nodes, from one level to the next


@dataclass(frozen=True)
class Axis:
    """Its nodes are the middles of equal cells in u. Each end is a wall, or is open."""

    stretch: Stretch
    widest_cell: float  # in u
    ends: tuple[float, float]  # in u, without the nodes of the edges

    @classmethod
    def over(cls, stretch: Stretch, span: tuple[float, float], cells: float) -> "Axis":
        first, last = stretch.walls  # rounding may put an end of the span just beyond one
        ends, at_walls = stretch.u(np.array(span)), (first, last if last < math.inf else first)
        low, high = sorted(np.where(np.isnan(ends), at_walls, ends).tolist())
        return cls(stretch, (high - low) / cells, (low, high))

    @cached_property
    def spacing(self) -> float:
        length = self.stretch.walls[1] - self.stretch.walls[0]
        if math.isinf(length):
            return self.widest_cell
        return length / max(2 * POINTS, math.ceil(length / self.widest_cell))

    @cached_property
    def is_wall(self) -> tuple[bool, bool]:
        (low, high), (first, last), near = self.ends, self.stretch.walls, (EDGE + 1) * self.spacing
        return low - first < near, last - high < near

    @cached_property
    def _first(self) -> int:
        return 0 if self.is_wall[0] else math.floor(self.ends[0] / self.spacing) - EDGE

    @cached_property
    def size(self) -> int:
        if self.is_wall[1]:
            return round(self.stretch.walls[1] / self.spacing) - self._first
        return max(math.ceil(self.ends[1] / self.spacing) + EDGE - self._first, POINTS + EDGE)

    @property
    def inner(self) -> slice:
        """The nodes between the edges."""
        return slice(0 if self.is_wall[0] else EDGE, self.size - (0 if self.is_wall[1] else EDGE))

    @cached_property
    def is_inner(self) -> Floats:
        """1 or 0 for each node."""
        inner = np.zeros(self.size)
        inner[self.inner] = 1
        return inner

    @cached_property
    def half_widths(self) -> Indices:
        """Of each node's stencil. Only its neighbour reaches a node that absorbs. If a wide stencil
        did, with its negative weights, the mesh could gain probability without bound."""
        nodes = np.arange(self.size)
        gaps = zip((nodes, nodes[::-1]), self.is_wall, strict=True)
        gap = np.min([gap + EDGE * wall for gap, wall in gaps], axis=0)
        return np.asarray(np.minimum(gap - (gap > 1), HALF))

    @cached_property
    def x(self) -> Floats:
        return self.x_at(np.arange(self.size, dtype=float))

    @property
    def span(self) -> tuple[float, float]:
        low, high = sorted(self.stretch.anchor + self.stretch.offset(np.array(self.ends)))
        return float(low), float(high)

    def u_at(self, cells: Floats) -> Floats:
        """`cells` counts from node 0."""
        return np.asarray((cells + (self._first + 0.5)) * self.spacing)

    def x_at(self, cells: Floats) -> Floats:
        return self.stretch.anchor + self.stretch.offset(self.u_at(cells))

    def cells_from(self, origins: Indices, x: Floats) -> Floats:
        """Measuring from a node keeps a short move's digits. It is NaN beyond a wall."""
        return (self.stretch.u(x) - self._u_of_nodes[origins]) / self.spacing

    @cached_property
    def _u_of_nodes(self) -> Floats:
        return self.stretch.u(self.x)

    def folded(self, nodes: Indices) -> Indices:
        """Those beyond an end become their mirror images."""
        nodes = np.where(nodes < 0, -1 - nodes, nodes)
        return np.where(nodes < self.size, nodes, 2 * self.size - 1 - nodes)


@dataclass(frozen=True)
class Mesh:
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> list[Floats]:
        """Each variable at the nodes, in a shape that broadcasts."""
        return [self.along(i, axis.x) for i, axis in enumerate(self.axes)]

    @cached_property
    def moves(self) -> NDArray[np.bool_]:
        """False at the nodes that absorb."""
        return np.asarray(reduce(np.logical_and.outer, [a.half_widths > 0 for a in self.axes]))

    def along(self, i: int, values: Floats) -> Floats:
        return values.reshape([-1 if k == i else 1 for k in range(len(self.axes))])

    def marginal(self, i: int, values: Floats) -> Floats:
        return np.asarray(values.sum(axis=tuple(k for k in range(len(self.axes)) if k != i)))

    def with_axis(self, i: int, axis: Axis) -> "Mesh":
        return Mesh((*self.axes[:i], axis, *self.axes[i + 1 :]))

    def refined(self) -> "Mesh":
        factor = refinement(len(self.axes))
        return Mesh(tuple(replace(a, widest_cell=a.widest_cell / factor) for a in self.axes))


def refinement(variables: int) -> float:
    """By how much each level shrinks the cells, the time steps and the quadrature's spacing."""
    return math.pow(_GROWTH, 1 / variables)
