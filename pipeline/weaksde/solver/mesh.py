"""A mesh, with one stretched axis for each variable, and the stencils on its nodes.

An axis is even in a coordinate u, and its stretch maps u to the variable x. Each stretch is linear
near its anchor and exponential far from it, so a few nodes reach far into a heavy tail. At a wall,
x is an even function of u. A smooth function of x then continues beyond the wall as its mirror
image, and needs no boundary condition.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy.special import ellipj, ellipk, ellipkinc

from weaksde.program.sums import Floats

Indices = NDArray[np.intp]

_GROWTH = 1.5  # of the number of nodes, from one level to the next

HALF = 5  # nodes on each side of the nearest one
POINTS = 2 * HALF + 1
OFFSETS = np.arange(-HALF, HALF + 1)
EDGE = HALF + 1  # nodes at an open end. They have shorter stencils, and the last one absorbs.
# Times the damping of an upwind stencil. Ripples then fade by 0.45 per cell, instead of 0.76.
UPWIND = 2

# These tables interpolate and differentiate on the nodes nearest to a point. Each is indexed by
# [half width, node of the widest stencil]. Towards an open end the stencils shrink to three nodes,
# so nothing is absorbed there unless it really moves outwards.
DENOMINATORS = np.ones((HALF + 1, POINTS))  # of Lagrange's polynomials
HIGHEST = np.zeros((HALF + 1, POINTS))  # the highest difference, with a negative middle
FIRST, SECOND, DAMPING = np.zeros((3, HALF + 1, POINTS))
for _half in range(1, HALF + 1):
    _nodes = range(-_half, _half + 1)
    for _k in _nodes:
        DENOMINATORS[_half, HALF + _k] = math.prod(_k - j for j in _nodes if j != _k)
        HIGHEST[_half, HALF + _k] = (-1.0) ** (_k + 1) * math.comb(2 * _half, _half + _k)
    _divisors = np.where(OFFSETS, OFFSETS, np.inf)
    FIRST[_half] = HIGHEST[_half] / -HIGHEST[_half, HALF] / _divisors
    SECOND[_half] = 2 * FIRST[_half] / _divisors
    # It is added to the first derivative in proportion to the speed.
    DAMPING[_half] = HIGHEST[_half] * abs(FIRST[_half, HALF + _half]) * (UPWIND if _half > 1 else 1)
for _table in FIRST, SECOND, DAMPING:
    # Each row sums to zero exactly, so that a long horizon loses no probability to rounding.
    _table[:] = np.round(_table * 2.0**49) / 2.0**49
    _table[:, HALF] -= _table.sum(axis=1)


@dataclass(frozen=True)
class Line:
    """The stretch of an axis that has no wall."""

    anchor: float
    scale: float
    walls = (-math.inf, math.inf)  # in u

    def offset(self, u: Floats) -> Floats:
        """Return x − anchor at these values of u."""
        return np.asarray(self.scale * np.sinh(u))

    def u(self, x: Floats) -> Floats:
        return np.asarray(np.arcsinh((x - self.anchor) / self.scale))


@dataclass(frozen=True)
class HalfLine:
    """The stretch of an axis whose anchor is a wall. With a negative scale, x lies below it."""

    anchor: float
    scale: float
    walls = (0.0, math.inf)

    def offset(self, u: Floats) -> Floats:
        return np.asarray(self.scale * np.sinh(u / 2) ** 2)

    def u(self, x: Floats) -> Floats:
        """Return u at these values of x. It is NaN beyond the wall."""
        return np.asarray(2 * np.arcsinh(np.sqrt((x - self.anchor) / self.scale)))


@dataclass(frozen=True)
class Interval:
    """The stretch of an axis between two walls, by Jacobi's elliptic functions. With a `share` of
    1, the map is sin² u."""

    anchor: float
    length: float
    share: float  # nodes crowd towards each wall until they are √share lengths from it

    @property
    def walls(self) -> tuple[float, float]:
        return 0.0, float(ellipk(1 - self.share))

    def offset(self, u: Floats) -> Floats:
        sn, cn, _, _ = ellipj(self._folded(u), 1 - self.share)
        odds = math.sqrt(self.share) * sn**2
        return np.asarray(self.length * odds / (odds + cn**2))

    def u(self, x: Floats) -> Floats:
        above, below = x - self.anchor, self.anchor + self.length - x
        angle = np.arctan2(np.sqrt(above), np.sqrt(math.sqrt(self.share) * below))
        return np.asarray(ellipkinc(angle, 1 - self.share))

    def _folded(self, u: Floats) -> Floats:
        end = self.walls[1]
        return np.asarray(end - np.abs(end - np.abs(u)))


Stretch = Line | HalfLine | Interval


@dataclass(frozen=True)
class Axis:
    """The nodes of one variable. They are the middles of equal cells in u. Each end of the axis is
    a wall, or is open."""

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
        """The nodes between the edges of the open ends."""
        return slice(0 if self.is_wall[0] else EDGE, self.size - (0 if self.is_wall[1] else EDGE))

    @cached_property
    def is_inner(self) -> Floats:
        """An array that is 1 at the inner nodes, and 0 at those of the edges."""
        inner = np.zeros(self.size)
        inner[self.inner] = 1
        return inner

    @cached_property
    def half_widths(self) -> Indices:
        """The half width of each node's stencil. A node that absorbs is reached only by its
        neighbour. If a wide stencil reached it, with its negative weights, the mesh could gain
        probability without bound."""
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
        """Return u at places that are given in cells from node 0."""
        return np.asarray((cells + (self._first + 0.5)) * self.spacing)

    def x_at(self, cells: Floats) -> Floats:
        return self.stretch.anchor + self.stretch.offset(self.u_at(cells))

    def cells_from(self, origins: Indices, x: Floats) -> Floats:
        """Return how many cells each x is from its origin, or NaN beyond a wall. Measuring from a
        node keeps the digits of a short move."""
        return (self.stretch.u(x) - self._u_of_nodes[origins]) / self.spacing

    @cached_property
    def _u_of_nodes(self) -> Floats:
        return self.stretch.u(self.x)

    def folded(self, nodes: Indices) -> Indices:
        """Replace the nodes beyond an end by their mirror images."""
        nodes = np.where(nodes < 0, -1 - nodes, nodes)
        return np.where(nodes < self.size, nodes, 2 * self.size - 1 - nodes)


@dataclass(frozen=True)
class Mesh:
    """The product of the axes. A law on it is an array with a weight for each node."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> list[Floats]:
        """The values of each variable at the nodes, in shapes that broadcast."""
        return [self.along(i, axis.x) for i, axis in enumerate(self.axes)]

    @cached_property
    def moves(self) -> NDArray[np.bool_]:
        """Whether paths move on from each node. They do not from a node that absorbs."""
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
    """Return the factor by which a level shrinks cells, time steps and the quadrature's spacing."""
    return math.pow(_GROWTH, 1 / variables)


def lagrange_weights(fraction: Floats) -> Floats:
    """Return the weights that interpolate at `fraction` of a cell from the middle of a stencil. The
    first axis is the node of the stencil."""
    weights = np.ones((POINTS, *fraction.shape))
    for k in range(1, POINTS):
        weights[k] = weights[k - 1] * (fraction - OFFSETS[k - 1])
    trailing = np.ones(fraction.shape)
    for k in reversed(range(POINTS)):
        weights[k] *= trailing / DENOMINATORS[HALF, k]
        trailing = trailing * (fraction - OFFSETS[k])
    return weights
