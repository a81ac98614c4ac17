"""Keep a law that consists of weighted points small, by merging points that are close."""

import math
from collections.abc import Iterable

import numpy as np
from sympy import Expr, Rational

from weaksde.program.sums import Floats
from weaksde.solver.mesh import Indices

ROUNDING = 2.0**-40  # of a variable's size: how far two ways to the same point may differ
_TYPICAL_POINTS = 64
_TYPED_DIGITS = 9


def typical(points: Floats, chances: Floats) -> Floats:
    """[row, point]: a few points that are about equally likely."""
    total = np.cumsum(chances)
    shares = (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
    return points[:, np.searchsorted(total, total[-1] * shares)]


def without_repeats(points: Floats, chances: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Points that differ only by rounding become their mean. `sizes` is [row, 1]."""
    keys = np.round(np.arcsinh(points / sizes) / ROUNDING)
    order = np.lexsort(keys)
    is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    means, totals, _ = _means(points[:, order], chances[order], np.cumsum(is_first) - 1)
    return means, totals


def rounding_widths(points: Floats, sizes: Floats, tests: Iterable[Expr]) -> Floats:
    """How far rounding may have moved each, as these conditions, signs and floors see it.

    One that is a short decimal to the last bit is taken to be exact, as a start or a barrier is.
    But arithmetic in a test rounds again, unless all its numbers are short binary fractions.
    """
    digits = _TYPED_DIGITS - np.ceil(np.log10(sizes.ravel())).astype(int)
    short = np.array([np.round(row, count) for row, count in zip(points, digits, strict=True)])
    is_exact = points == short
    if computing := [test for test in tests if not all(side.is_Atom for side in test.args)]:
        numbers = (number for test in computing for number in test.atoms(Rational))
        is_exact &= all(number.q.bit_count() == 1 for number in numbers)
        is_exact &= points == points.astype(np.float32)
    return np.where(is_exact, 0.0, ROUNDING * np.hypot(points, sizes))


class Cells:
    """They cover the points, and are narrowest where the law is. Each row's least and greatest
    value has a cell of its own, since a barrier may hold much of the law there."""

    def __init__(self, points: Floats, chances: Floats, sizes: Floats, most_points: int) -> None:
        self._points, self._chances = points, chances
        self._ends = low, high = points.min(axis=1)[:, None], points.max(axis=1)[:, None]
        lower, middle, upper = np.quantile(typical(points, chances), [0.1, 0.5, 0.9], axis=1)
        spreads = np.where(upper > lower, upper - lower, (high - low).ravel())[:, None]
        spreads = np.maximum(spreads, ROUNDING * sizes)
        u = np.arcsinh((points - middle[:, None]) / spreads)
        is_wide = high - low > ROUNDING * sizes
        cells = (most_points / 2 ** len(points)) ** (1 / max(1, is_wide.sum()))
        counts = np.where(is_wide, math.ceil(cells), 1)
        lengths = np.maximum(np.ptp(u, axis=1, keepdims=True), ROUNDING) / counts
        inner = np.minimum((u - u.min(axis=1, keepdims=True)) / lengths, counts - 1).astype(np.intp)
        places = np.where(points == low, counts, np.where(points == high, counts + 1, inner))
        self._places = np.ravel_multi_index(tuple(places), tuple(counts.ravel() + 2))
        self._middles, self._spreads, self._lengths = middle[:, None], spreads, lengths

    def widths(self, points: Floats) -> Floats:
        """How far merging may have moved the probability that is at each of these."""
        cells = self._lengths * np.hypot(points - self._middles, self._spreads)
        return np.where((points == self._ends[0]) | (points == self._ends[1]), 0.0, cells / 2)

    def merged(self) -> tuple[Floats, Floats]:
        """Each cell keeps its mean and covariance, with two values for each row. In one variable
        that is Gauss's rule, which keeps the third moment too."""
        groups = (np.cumsum(np.bincount(self._places) > 0) - 1)[self._places]
        means, totals, rests = _means(self._points, self._chances, groups)

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(groups, self._chances * values) / totals)

        points, chances = means[:, None], totals[None]  # with an axis for a cell's new points
        for i in range(len(rests)):
            deviations = np.sqrt(mean(rests[i] ** 2))
            standard = rests[i] / np.where(deviations > 0, deviations, np.inf)[groups]
            slopes = np.array([mean(row * standard) for row in rests])
            rests = rests - slopes[:, groups] * standard
            half_skew = mean(standard * standard * standard) / 2
            far = np.copysign(np.abs(half_skew) + np.hypot(1, half_skew), half_skew)
            points = np.hstack([points + (slopes * z)[:, None] for z in (far, -1 / far)])
            chances = np.vstack([chances / (1 + far**2), chances / (1 + far**-2)])
        return np.clip(points.reshape(len(means), -1), *self._ends), chances.ravel()


def _means(points: Floats, chances: Floats, groups: Indices) -> tuple[Floats, Floats, Floats]:
    """Each group's mean and chance, and each point less that mean. Equal values keep their bits."""
    totals = np.asarray(np.bincount(groups, chances), dtype=float)
    members = np.empty((len(points), len(totals)))
    members[:, groups] = points
    offsets = points - members[:, groups]
    shifts = np.array([np.bincount(groups, chances * row) for row in offsets]) / totals
    return members + shifts, totals, offsets - shifts[:, groups]
