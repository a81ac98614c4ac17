"""Where a formula switches along a line, and whether a grid has nodes at the times when it does."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from sympy import Expr, Symbol

from weaksde.formula.functions import Floor, Sign, with_own_functions
from weaksde.formula.smoothness import discontinuities, switch_of, switches
from weaksde.model.grid import Grid
from weaksde.model.sde import SDE
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.model.time_switches import INSIDE, tie_width, time_equations
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats

_BISECTIONS = 60
_MOST_STAIRS = 2**16  # of one floor, which may have any number between two samples
_SAMPLES = 2**16  # of the time
_MOST_NODES = 2**20
_BESIDE = 1e-10  # of T, which is less than the shortest step


def find_cuts(
    formulas: Iterable[Expr],
    variable: Symbol,
    samples: Floats,
    place: Callable[[Floats], Floats] = np.asarray,
) -> Floats:
    """The points between sorted `samples` at which a switch in `variable` alone changes. The
    variable's value at a point is `place(point)`."""

    def values(formula: Expr, at: Floats) -> Floats:
        return np.broadcast_to(evaluate(formula, {variable: place(at)}), at.shape)

    def sign_changes(formula: Expr, points: Floats) -> Floats:
        def sign(at: Floats) -> Floats:
            return np.asarray(np.nan_to_num(np.sign(values(formula, at))))

        signs = sign(points)
        (gaps,) = np.nonzero(np.diff(signs))
        return _bisect(lambda at: sign(at) == signs[gaps], points[gaps], points[gaps + 1])

    def with_extrema(formula: Expr, points: Floats) -> Floats:
        """Two changes that undo each other between the same points have an extremum between."""
        return np.union1d(points, sign_changes(with_own_functions(formula.diff(variable)), points))

    own = {s for f in formulas for s in switches(f) if s.free_symbols == {variable}}
    floors, found = {s for s in own if isinstance(s, Floor)}, [np.empty(0)]
    for floor in floors:
        found.append(_stairs(partial(values, floor), with_extrema(floor.args[0], samples)))
    # A condition on a sawtooth can change in every tooth, so both ends of each are sampled.
    stairs = np.concatenate(found)
    samples = np.union1d(samples, [stairs, np.nextafter(stairs, -np.inf)])
    found += [sign_changes(switch, with_extrema(switch, samples)) for switch in own - floors]
    return np.unique(np.concatenate(found))


@np.errstate(invalid="ignore")
def _stairs(floor: Callable[[Floats], Floats], points: Floats) -> Floats:
    """The points at which a floor takes each new value. If those are too many, the gaps that have
    the most get only their first."""
    levels = floor(points)
    rises = np.nan_to_num(np.diff(levels), posinf=0, neginf=0)
    counts = np.minimum(np.abs(rises), _MOST_STAIRS + 1).astype(int)
    order = np.argsort(counts, kind="stable")
    counts[order[np.cumsum(counts[order]) > _MOST_STAIRS]] = 1
    gaps = np.repeat(np.arange(len(counts)), counts)
    earlier = np.arange(len(gaps)) - np.searchsorted(gaps, gaps)  # stairs in the same gap
    return _bisect(
        lambda at: np.abs(floor(at) - levels[gaps]) <= earlier, points[gaps], points[gaps + 1]
    )


def _bisect(is_before: Callable[[Floats], NDArray[np.bool_]], low: Floats, high: Floats) -> Floats:
    for _ in range(_BISECTIONS if len(low) else 0):
        middle = (low + high) / 2
        before = is_before(middle)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


def switch_times(formulas: Iterable[Expr], sde: SDE) -> Floats:
    """The times at which a condition, sign or floor of t alone changes."""
    return find_cuts(formulas, TIME, np.linspace(0, float(sde.duration), _SAMPLES + 1))


@lru_cache(maxsize=16)
def discontinuity_times(formulas: tuple[Expr, ...], sde: SDE) -> Floats:
    timed = [value for value in formulas if value.has(TIME)]
    return switch_times(
        [Sign(surface) for value in timed for surface in discontinuities(value, TIME)], sde
    )


def instants(formulas: Iterable[Expr], sde: SDE) -> Floats:
    """The single times at which an equation in t, or in t + h, holds."""
    found = [np.empty(0)]
    for pair in time_equations(formulas):
        for node in (TIME, TIME - STEP):
            test = pair.xreplace({TIME: node, NEXT_TIME: TIME})
            if switch_of(test.args[0]).free_symbols == {TIME}:
                times, near = switch_times([test], sde), _BESIDE * float(sde.duration)
                before, at, after = (
                    evaluate(test, {TIME: times + shift, STEP: np.float64(0)})
                    for shift in (-near, 0, near)
                )
                found.append(times[(before == after) & (at != after)])
                break
    return np.unique(np.concatenate(found))


@np.errstate(invalid="ignore")
def ties_at_a_node(switch: Expr, grid: Grid) -> bool:
    """Whether a switch changes exactly at a node. On a very long grid it is taken to."""
    if grid.count > _MOST_NODES:
        return True
    nodes = np.append(np.arange(grid.count) * float(grid.step), [float(grid.end_time)] * 2)
    lengths = np.full(grid.count + 1, float(grid.step))
    lengths[-2:] = float(grid.last_step)
    known = {TIME: nodes[:-1], NEXT_TIME: nodes[1:], STEP: lengths}
    gap = evaluate(switch.args[0] if isinstance(switch, Floor) else switch_of(switch), known)
    gap = gap - np.round(gap) if isinstance(switch, Floor) else gap
    return bool(np.any(np.abs(gap) <= 2 * evaluate(tie_width(switch), known)))


def off_nodes(times: Floats, grid: Grid) -> Floats:
    """Those of the times that fall within a step."""
    place, end = times / float(grid.step), float(grid.end_time / grid.step)
    return times[np.minimum(np.abs(place - np.round(place)), end - place) >= float(INSIDE)]
