"""Maps from u, in which a mesh is even, to a variable x.

Each is linear near its anchor and exponential far from it, so a few nodes reach far into a heavy
tail. At a wall, x is an even function of u. A smooth function of x then continues beyond the wall
as its mirror image, and needs no boundary condition.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ellipj, ellipk, ellipkinc

from weaksde.program.sums import Floats


@dataclass(frozen=True)
class Line:
    anchor: float
    scale: float
    walls = (-math.inf, math.inf)  # in u

    def offset(self, u: Floats) -> Floats:
        """x − anchor."""
        return np.asarray(self.scale * np.sinh(u))

    def u(self, x: Floats) -> Floats:
        return np.asarray(np.arcsinh((x - self.anchor) / self.scale))


@dataclass(frozen=True)
class HalfLine:
    """The anchor is a wall. With a negative scale, x lies below it."""

    anchor: float
    scale: float
    walls = (0.0, math.inf)

    def offset(self, u: Floats) -> Floats:
        return np.asarray(self.scale * np.sinh(u / 2) ** 2)

    def u(self, x: Floats) -> Floats:
        """NaN beyond the wall."""
        return np.asarray(2 * np.arcsinh(np.sqrt((x - self.anchor) / self.scale)))


@dataclass(frozen=True)
class Interval:
    """Between two walls, by Jacobi's elliptic functions. With a `share` of 1, the map is sin² u."""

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
