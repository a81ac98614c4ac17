"""The times at which formulas jump, and whether a grid has nodes there."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from sympy import Expr

from weaksde.formula.branches import Floor
from weaksde.formula.calculus import switch_of
from weaksde.formula.functions import Sign
from weaksde.formula.jumps import jumps
from weaksde.model.grid import Grid
from weaksde.model.sde import SDE
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.model.time_switches import INSIDE, tie_width, time_equations
from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats

_SAMPLES = 2**16
_MOST_NODES = 2**20
_BESIDE = 1e-10  # of T, which is less than the shortest step


def switch_times(formulas: Iterable[Expr], sde: SDE) -> Floats:
    """When a condition, sign or floor of t alone changes."""
    return find_cuts(formulas, TIME, np.linspace(0, float(sde.duration), _SAMPLES + 1))


@lru_cache(maxsize=16)
def jump_times(formulas: tuple[Expr, ...], sde: SDE) -> Floats:
    timed = [value for value in formulas if value.has(TIME)]
    return switch_times([Sign(surface) for value in timed for surface in jumps(value, TIME)], sde)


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
    """Those that fall within a step."""
    place, end = times / float(grid.step), float(grid.end_time / grid.step)
    return times[np.minimum(np.abs(place - np.round(place)), end - place) >= float(INSIDE)]
