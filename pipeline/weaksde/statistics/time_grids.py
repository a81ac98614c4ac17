"""Warnings on how a problem's time grids fit its end time, and its conditions on time."""

from collections.abc import Iterator

from sympy import Expr

from weaksde.display.numbers import step_label
from weaksde.model.grid import Grid
from weaksde.model.observables import Along
from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.time_switches import may_be_singular_in_time
from weaksde.program.jump_times import instants, jump_times, off_nodes
from weaksde.program.runs import Runs
from weaksde.program.sums import Floats


def about_grids(problem: Problem) -> list[str]:
    sde, runs = problem.sde, Runs.needed_by(problem).all
    grids = sorted({run.grid for run in runs}, key=lambda grid: -grid.step)
    warnings = [
        f"h = {step_label(grid.step)} does not divide {sde.duration_name}, so its last step is "
        f"shortened to {step_label(grid.last_step)}."
        for grid in grids
        if grid.is_shortened
    ]
    warnings += _about_integrated("a coefficient", sde.coefficients, sde, grids)
    for observable in problem.observables:
        integrands, extremes = (
            tuple(f.operand for f in observable.functionals if f.kind is kind)
            for kind in (Along.INTEGRAL, Along.MAXIMUM)
        )
        warnings += _about_integrated(f"{observable.text}: an integrand", integrands, sde, grids)
        warnings += _about_dates(observable.text, instants(extremes, sde), sde, grids)
    for scheme in problem.schemes:
        if scheme.typed:
            rule = scheme.one_step(sde)
            own = [grid for grid in grids if any(r.rule is rule and r.grid == grid for r in runs)]
            warnings += _about_dates(scheme.name, instants(rule.expressions, sde), sde, own)
    return warnings


def _about_integrated(
    subject: str, formulas: tuple[Expr, ...], sde: SDE, grids: list[Grid]
) -> Iterator[str]:
    # An equation that guards a formula, as in where(t == 0, 1, sin(t)/t), has its use.
    dates = instants((f for f in formulas if not may_be_singular_in_time(f)), sde)
    if len(dates):
        yield (
            f"{subject} has a condition that holds only at single times, such as "
            f"t = {sde.time_spelled(dates[0])}. That adds nothing to an integral over time. For "
            "an event at a date, use a typed step, or running_max in an observable."
        )
    elif missed := _missed(jump_times(formulas, sde), sde, grids):
        yield (
            f"{subject} jumps at t = {missed[0]}, and the grid has no node at a jump for "
            f"h = {missed[1]}. A step across a jump makes an irregular error of size h, so the "
            "order drops to 1 at best, for any scheme. Use steps that divide the time from the "
            "start to every jump."
        )


def _about_dates(subject: str, dates: Floats, sde: SDE, grids: list[Grid]) -> Iterator[str]:
    if missed := _missed(dates, sde, grids):
        yield (
            f"{subject}: a condition holds only at single times, such as t = {missed[0]}, and the "
            f"grid for h = {missed[1]} has no node at some of them. So it misses those dates. Use "
            "steps that divide the time from the start to every date."
        )


def _missed(times: Floats, sde: SDE, grids: list[Grid]) -> tuple[str, str] | None:
    """The first of the times that some grid lacks, and the step sizes of all such grids."""
    missed = {grid: off for grid in grids if len(off := off_nodes(times, grid))}
    if not missed:
        return None
    first = min(off[0] for off in missed.values())
    return sde.time_spelled(first), ", ".join(step_label(grid.step) for grid in missed)
