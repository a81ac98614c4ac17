"""Compute E φ(Y_N) by carrying the scheme's law as weighted points instead of on a mesh.

This is a plain sum over all paths for as long as they reach few points, as on a binomial tree. Once
there are too many, points that are close are merged.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from sympy import Expr, Rational, Symbol

from weaksde.formula.smoothness import TESTS
from weaksde.model.study import Problem
from weaksde.program.evaluator import evaluate, new_rows, times_of_step
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.expectation import Cost
from weaksde.solver.mesh import Indices
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.start import start_points, start_rows
from weaksde.solver.step_switches import discontinuity_sides, step_switches
from weaksde.solver.uncertainty import PointSums, SolverEstimate, estimate_from_points

_LEVEL = 3  # of the quadratures in the finest pass
_LANDINGS, _LANDINGS_AT_A_TIME = 1e7, 1e6  # in that pass
_DENSE_LANDINGS = 4e6
_FEWEST_POINTS, _MOST_POINTS = 2**11, 2**17
_HUGE = 1e100
# For each pass from the finest on: the side that points take if they may be on either side of a
# discontinuity of the step, and the chance below which a point is dropped.
_PASSES = ((0, 1e-30), (1, 1e-25), (-1, 1e-20))
_FOURTH_DIFFERENCE = {-1.0: 1, -0.5: -4, 0.5: -4, 1.0: 1}  # less its middle; by shares of a width
# Merging keeps a cluster's variance but not its tails, so more widths count too, with less weight.
_TAILS = {1: 1.0, 4: 0.1, 16: 1e-3}

_ROUNDING = 2.0**-40  # of a variable's size: how far two ways to the same point may differ
_TYPICAL_POINTS = 64
_TYPED_DIGITS = 9


@dataclass(frozen=True)
class Atoms:
    """The law of one run as weighted points."""

    problem: Problem
    run: Run
    check_stop: Callable[[], None]

    def estimates(self) -> list[SolverEstimate]:
        passes = [self._sums(0)]
        if not passes[0].is_exact:
            passes += [self._sums(coarser) for coarser in range(1, len(_PASSES))]
        return [estimate_from_points(passes, o) for o in range(len(self.problem.observables))]

    def cost(self) -> Cost:
        """Return an upper bound on the cost."""
        run, size = self.run, Quadrature(self.problem, self.run, _LEVEL).size
        landings = self._most_points(size) * size
        seconds = len(run.rule.rows) * (3e-7 * landings + 1e-3) * run.grid.count
        return Cost(seconds, 300.0 * max(landings, _DENSE_LANDINGS))

    def _most_points(self, nodes: int) -> int:
        landings = min(_LANDINGS / self.run.grid.count, _LANDINGS_AT_A_TIME)
        return int(np.clip(landings / nodes, _FEWEST_POINTS, _MOST_POINTS))

    def _sums(self, coarser: int) -> PointSums:
        problem, run, level = self.problem, self.run, _LEVEL - coarser
        lean, negligible = _PASSES[coarser]
        quadrature = cache(partial(Quadrature, problem, run, level))
        most = self._most_points(Quadrature(problem, run, _LEVEL).size) >> coarser
        state, chances = start_points(problem.sde, level)
        points = np.array(start_rows(problem, run, state))
        is_exact = quadrature(False).is_exact and problem.sde.random_start is None
        widths, sizes = np.zeros_like(points), np.abs(_typical(points, chances)).mean(axis=1)
        lost, escaped, is_merged, tests = 0.0, 0.0, False, self._tests()
        for n in range(run.grid.count):
            self.check_stop()
            is_last = n == run.grid.count - 1
            known = times_of_step(run.grid, n) | dict(
                zip(run.rule.rows, points[..., None], strict=True)
            )
            # Many points fill the gaps between each other's nodes.
            is_few = is_last and len(chances) * quadrature(True).size <= _DENSE_LANDINGS
            values, odds = quadrature(is_last, is_few).nodes(known)
            is_exact &= not self._leaned(values, widths, lean)
            *rows, chances = np.broadcast_arrays(
                *new_rows(run.rule, values), chances[:, None] * odds
            )
            points, chances = np.reshape(rows, (len(rows), -1)), chances.ravel()
            largest = np.abs(points).max(axis=0)
            lost += chances[np.isnan(largest)].sum()
            escaped += chances[largest >= _HUGE].sum()
            kept = (largest < _HUGE) & (chances > negligible)
            is_exact &= not chances[~kept].any()
            points, chances = points.compress(kept, axis=1), chances[kept]
            if not kept.any():
                widths = points
                break
            # A sum that cancels has the rounding of its terms.
            earlier, sizes = sizes, np.abs(_typical(points, chances)).mean(axis=1)
            scales = np.fmax(np.fmax(earlier, sizes), 1 / _HUGE)[:, None]
            if not (is_merged or is_last):
                points, chances = _without_repeats(points, chances, scales)
                is_merged = len(chances) > most
            widths = np.zeros_like(points)
            if is_merged:
                cells = _Cells(points, chances, scales, most)
                points, chances = (points, chances) if is_last else cells.merged()
                widths = cells.widths(points)
            widths = np.maximum(widths, _rounding_widths(points, scales, tests))
        found = [self._of(o.expression, points, chances, widths) for o in problem.observables]
        values_of_phi, sizes, doubts, undefined = np.array(found).T
        return PointSums(
            values=values_of_phi,
            sizes=sizes,
            doubts=doubts,
            rounding=_ROUNDING * sizes * (1 + run.grid.count / 1000),
            lost=lost + undefined,
            escaped=escaped,
            is_exact=is_exact and not is_merged,
        )

    def _tests(self) -> set[Expr]:
        """Collect the conditions, signs and floors of the state, with the step's names written
        out."""
        rule = self.run.rule
        formulas = [*rule.expressions, *(o.expression for o in self.problem.observables)]
        found = {test for f in formulas for test in f.atoms(*TESTS)}
        return {
            test.xreplace(rule.definitions) for test in found if test.has(*rule.rows, *rule.names)
        }

    def _leaned(self, values: dict[Symbol, Any], widths: Floats, lean: int) -> bool:
        """Whether a discontinuity of the step is within the width of a point. If so, this moves the
        point in `values` to the side that `lean` gives."""
        rule, is_in_doubt = self.run.rule, False
        if not step_switches(rule).sharp_discontinuities:
            return False
        sides, given = discontinuity_sides(rule, values), dict(values)
        for y, width in zip(rule.rows, widths[..., None], strict=True):
            for moved in given[y] - width, given[y] + width:
                change = np.nan_to_num(discontinuity_sides(rule, given | {y: moved}) - sides)
                is_in_doubt |= bool(change.any())
                values[y] = np.where((lean * change > 0).any(axis=0), moved, values[y])
        return is_in_doubt

    def _of(
        self, observable: Expr, points: Floats, chances: Floats, widths: Floats
    ) -> tuple[float, float, float, float]:
        """Return E φ, E |φ|, what is at stake where φ is rough within a point's width, and the
        chance that φ has no value."""
        at = dict(zip(self.run.rule.rows, points, strict=True))
        phi = np.broadcast_to(evaluate(observable, at), chances.shape)

        def roughness(reach: int) -> Iterator[Floats]:
            for y, width in zip(self.run.rule.rows, reach * widths, strict=True):
                changes = (
                    factor * (evaluate(observable, at | {y: at[y] + share * width}) - phi)
                    for share, factor in _FOURTH_DIFFERENCE.items()
                )
                # A point on a discontinuity has three times its height.
                yield np.abs(np.nan_to_num(sum(changes), posinf=0, neginf=0)) / 3

        is_defined = np.isfinite(phi)
        terms = chances[is_defined] * phi[is_defined]
        doubt = sum(weight * (chances @ sum(roughness(k))) for k, weight in _TAILS.items())
        return terms.sum(), np.abs(terms).sum() or 1.0, float(doubt), chances[~is_defined].sum()


def _typical(points: Floats, chances: Floats) -> Floats:
    """Pick a few points that are about equally likely, as [row, point]."""
    total = np.cumsum(chances)
    shares = (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
    return points[:, np.searchsorted(total, total[-1] * shares)]


def _without_repeats(points: Floats, chances: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Replace points that differ only by rounding by their mean. `sizes` is [row, 1]."""
    keys = np.round(np.arcsinh(points / sizes) / _ROUNDING)
    order = np.lexsort(keys)
    is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    means, totals, _ = _means(points[:, order], chances[order], np.cumsum(is_first) - 1)
    return means, totals


def _rounding_widths(points: Floats, sizes: Floats, tests: Iterable[Expr]) -> Floats:
    """Return how far rounding may have moved each point, as these conditions, signs and floors see
    it.

    A point that is a short decimal to the last bit is taken to be exact, as a start or a barrier
    is. But arithmetic in a test rounds again, unless all its numbers are short binary fractions.
    """
    digits = _TYPED_DIGITS - np.ceil(np.log10(sizes.ravel())).astype(int)
    short = np.array([np.round(row, count) for row, count in zip(points, digits, strict=True)])
    is_exact = points == short
    if computing := [test for test in tests if not all(side.is_Atom for side in test.args)]:
        numbers = (number for test in computing for number in test.atoms(Rational))
        is_exact &= all(number.q.bit_count() == 1 for number in numbers)
        is_exact &= points == points.astype(np.float32)
    return np.where(is_exact, 0.0, _ROUNDING * np.hypot(points, sizes))


class _Cells:
    """The cells within which points are merged. They cover the points, and are narrowest where the
    law is. Each row's least and greatest value has a cell of its own, since a barrier may hold much
    of the law there."""

    def __init__(self, points: Floats, chances: Floats, sizes: Floats, most_points: int) -> None:
        self._points, self._chances = points, chances
        self._ends = low, high = points.min(axis=1)[:, None], points.max(axis=1)[:, None]
        lower, middle, upper = np.quantile(_typical(points, chances), [0.1, 0.5, 0.9], axis=1)
        spreads = np.where(upper > lower, upper - lower, (high - low).ravel())[:, None]
        spreads = np.maximum(spreads, _ROUNDING * sizes)
        u = np.arcsinh((points - middle[:, None]) / spreads)
        is_wide = high - low > _ROUNDING * sizes
        cells = (most_points / 2 ** len(points)) ** (1 / max(1, is_wide.sum()))
        counts = np.where(is_wide, math.ceil(cells), 1)
        lengths = np.maximum(np.ptp(u, axis=1, keepdims=True), _ROUNDING) / counts
        inner = np.minimum((u - u.min(axis=1, keepdims=True)) / lengths, counts - 1).astype(np.intp)
        places = np.where(points == low, counts, np.where(points == high, counts + 1, inner))
        self._places = np.ravel_multi_index(tuple(places), tuple(counts.ravel() + 2))
        self._middles, self._spreads, self._lengths = middle[:, None], spreads, lengths

    def widths(self, points: Floats) -> Floats:
        """Return how far merging may have moved the probability that is at each of these points."""
        cells = self._lengths * np.hypot(points - self._middles, self._spreads)
        return np.where((points == self._ends[0]) | (points == self._ends[1]), 0.0, cells / 2)

    def merged(self) -> tuple[Floats, Floats]:
        """Return the merged points and their chances. Each cell keeps its mean and covariance, with
        two values for each row. In one variable that is Gauss's rule, which keeps the third moment
        too."""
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
    """Return each group's mean and chance, and each point less that mean. Equal values keep their
    bits."""
    totals = np.asarray(np.bincount(groups, chances), dtype=float)
    members = np.empty((len(points), len(totals)))
    members[:, groups] = points
    offsets = points - members[:, groups]
    shifts = np.array([np.bincount(groups, chances * row) for row in offsets]) / totals
    return members + shifts, totals, offsets - shifts[:, groups]
