"""Polynomial interpolation and differences on the nodes nearest to a point."""

import math

import numpy as np

from weaksde.program.sums import Floats

HALF = 5  # nodes on each side of the nearest one
POINTS = 2 * HALF + 1
OFFSETS = np.arange(-HALF, HALF + 1)
DENOMINATORS = np.array([np.prod(k - OFFSETS[k != OFFSETS], dtype=float) for k in OFFSETS])
# The highest difference, which vanishes for every polynomial of a lower degree. Its middle is < 0.
HIGHEST = np.array([(-1.0) ** (k + 1) * math.comb(2 * HALF, HALF + k) for k in OFFSETS.tolist()])


def _summing_to_zero(weights: Floats) -> Floats:
    """Exactly, so that a long horizon does not gather the rounding as lost probability."""
    weights = np.round(weights * 2.0**49) / 2.0**49
    weights[HALF] -= weights.sum()
    return weights


_CENTRAL = np.array([HIGHEST[HALF + k] / -HIGHEST[HALF] / k if k else 0 for k in OFFSETS.tolist()])
FIRST = _summing_to_zero(_CENTRAL)
SECOND = _summing_to_zero(2 * _CENTRAL / np.where(OFFSETS, OFFSETS, 1))
# Added in proportion to the speed, this turns the central first derivative into the upwind one.
DAMPING = _summing_to_zero(HIGHEST * abs(_CENTRAL[0]))


def lagrange_weights(fraction: Floats) -> Floats:
    """[node of the stencil, ...]: the weights for a point `fraction` of a cell from the middle."""
    weights = np.ones((POINTS, *fraction.shape))
    for k in range(1, POINTS):
        weights[k] = weights[k - 1] * (fraction - OFFSETS[k - 1])
    trailing = np.ones(fraction.shape)
    for k in reversed(range(POINTS)):
        weights[k] *= trailing / DENOMINATORS[k]
        trailing = trailing * (fraction - OFFSETS[k])
    return weights
