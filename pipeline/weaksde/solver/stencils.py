"""Polynomial interpolation and differences on the nodes nearest to a point.

Each table is [half width, node of the widest stencil]. Towards an open end the stencils shrink to
three nodes. So nothing is absorbed there unless it really moves outwards.
"""

import math

import numpy as np

from weaksde.program.sums import Floats

HALF = 5  # nodes on each side of the nearest one
POINTS = 2 * HALF + 1
OFFSETS = np.arange(-HALF, HALF + 1)
# Times the damping of an upwind stencil. Ripples then fade by 0.45 per cell, instead of 0.76.
UPWIND = 2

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


def lagrange_weights(fraction: Floats) -> Floats:
    """[node of the stencil, ...]: the weights for a point `fraction` of a cell from the middle."""
    weights = np.ones((POINTS, *fraction.shape))
    for k in range(1, POINTS):
        weights[k] = weights[k - 1] * (fraction - OFFSETS[k - 1])
    trailing = np.ones(fraction.shape)
    for k in reversed(range(POINTS)):
        weights[k] *= trailing / DENOMINATORS[HALF, k]
        trailing = trailing * (fraction - OFFSETS[k])
    return weights
