"""E φ(Y_N), by carrying the scheme's law as weighted points instead of on a mesh.

This is a plain sum over all paths for as long as they reach few points, as on a binomial tree.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from weaksde.formula.branches import Floor
from weaksde.formula.functions import Less, LessEqual, Sign
from weaksde.model.step import Assign
from weaksde.model.study import Problem
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.iteration import start_rows, times_of_step
from weaksde.solver.merging import ROUNDING, Cells, rounding_widths, typical, without_repeats
from weaksde.solver.method import Cost
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.start import start_points
from weaksde.solver.step_switches import jump_sides, step_switches
from weaksde.solver.uncertainty import Estimate, PointSums, estimate_from_points

_LEVEL = 3  # of the quadratures in the finest pass
_LANDINGS, _LANDINGS_AT_A_TIME = 1e7, 1e6  # in that pass
_DENSE_LANDINGS = 4e6
_FEWEST_POINTS, _MOST_POINTS = 2**11, 2**17
_HUGE = 1e100
# For each pass from the finest on: the side that points take if they may be on either side of a
# jump of the step, and the chance below which a point is dropped.
_PASSES = ((0, 1e-30), (1, 1e-25), (-1, 1e-20))
_FOURTH_DIFFERENCE = {-1.0: 1, -0.5: -4, 0.5: -4, 1.0: 1}  # less its middle; by shares of a width
# Merging keeps a cluster's variance but not its tails, so more widths count too, with less weight.
_TAILS = {1: 1.0, 4: 0.1, 16: 1e-3}


@dataclass(frozen=True)
class Atoms:
    problem: Problem
    run: Run
    check_stop: Callable[[], None]

    def estimates(self) -> list[Estimate]:
        passes = [self._sums(0)]
        if not passes[0].is_exact:
            passes += [self._sums(coarser) for coarser in range(1, len(_PASSES))]
        return [estimate_from_points(passes, o) for o in range(len(self.problem.observables))]

    def cost(self) -> Cost:
        """At most."""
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
        widths, sizes = np.zeros_like(points), np.abs(typical(points, chances)).mean(axis=1)
        lost, escaped, is_merged, tests = 0.0, 0.0, False, self._tests()
        for n in range(run.grid.count):
            self.check_stop()
            is_last = n == run.grid.count - 1
            known = times_of_step(run, n) | dict(zip(run.rule.rows, points[..., None], strict=True))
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
            earlier, sizes = sizes, np.abs(typical(points, chances)).mean(axis=1)
            scales = np.fmax(np.fmax(earlier, sizes), 1 / _HUGE)[:, None]
            if not (is_merged or is_last):
                points, chances = without_repeats(points, chances, scales)
                is_merged = len(chances) > most
            widths = np.zeros_like(points)
            if is_merged:
                cells = Cells(points, chances, scales, most)
                points, chances = (points, chances) if is_last else cells.merged()
                widths = cells.widths(points)
            widths = np.maximum(widths, rounding_widths(points, scales, tests))
        found = [self._of(o.expression, points, chances, widths) for o in problem.observables]
        values_of_phi, sizes, doubts, undefined = np.array(found).T
        return PointSums(
            values=values_of_phi,
            sizes=sizes,
            doubts=doubts,
            rounding=ROUNDING * sizes * (1 + run.grid.count / 1000),
            lost=lost + undefined,
            escaped=escaped,
            is_exact=is_exact and not is_merged,
        )

    def _tests(self) -> set[Expr]:
        """The conditions, signs and floors of the state, with the step's names written out."""
        rule, names = self.run.rule, dict[Symbol, Expr]()
        for stage in rule.stages:
            names |= stage.values if isinstance(stage, Assign) else {}
        formulas = [*rule.expressions, *(o.expression for o in self.problem.observables)]
        found = {test for f in formulas for test in f.atoms(Less, LessEqual, Sign, Floor)}
        return {test.xreplace(names) for test in found if test.has(*rule.rows, *rule.names)}

    def _leaned(self, values: dict[Symbol, Any], widths: Floats, lean: int) -> bool:
        """Whether a jump of the step is within the width of a point. If so, this moves the point in
        `values` to the side that `lean` gives."""
        rule, is_in_doubt = self.run.rule, False
        if not step_switches(rule).sharp_jumps:
            return False
        sides, given = jump_sides(rule, values), dict(values)
        for y, width in zip(rule.rows, widths[..., None], strict=True):
            for moved in given[y] - width, given[y] + width:
                change = np.nan_to_num(jump_sides(rule, given | {y: moved}) - sides)
                is_in_doubt |= bool(change.any())
                values[y] = np.where((lean * change > 0).any(axis=0), moved, values[y])
        return is_in_doubt

    def _of(
        self, observable: Expr, points: Floats, chances: Floats, widths: Floats
    ) -> tuple[float, float, float, float]:
        """E φ, E |φ|, what is at stake where φ is rough within a point's width, and the chance that
        φ has no value."""
        at = dict(zip(self.run.rule.rows, points, strict=True))
        phi = np.broadcast_to(evaluate(observable, at), chances.shape)

        def roughness(reach: int) -> Iterator[Floats]:
            for y, width in zip(self.run.rule.rows, reach * widths, strict=True):
                changes = (
                    factor * (evaluate(observable, at | {y: at[y] + share * width}) - phi)
                    for share, factor in _FOURTH_DIFFERENCE.items()
                )
                # A point on a jump has three times the jump.
                yield np.abs(np.nan_to_num(sum(changes), posinf=0, neginf=0)) / 3

        is_defined = np.isfinite(phi)
        terms = chances[is_defined] * phi[is_defined]
        doubt = sum(weight * (chances @ sum(roughness(k))) for k, weight in _TAILS.items())
        return terms.sum(), np.abs(terms).sum() or 1.0, float(doubt), chances[~is_defined].sum()
