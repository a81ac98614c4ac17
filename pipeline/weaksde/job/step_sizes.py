"""Step sizes as exact fractions, checked against the end time and the reference step."""

import math
from collections.abc import Mapping
from fractions import Fraction

from sympy import Expr, Rational

from weaksde import limits
from weaksde.display.numbers import spelled, step_label
from weaksde.job.entries import Entry
from weaksde.job.python_values import plain
from weaksde.job.sde_table import as_fraction
from weaksde.model.sde import SDE
from weaksde.model.study import Problem

# A step typed as a rounded decimal, such as 0.3333333333, means the nearby exact one.
_ROUNDING = Fraction(1, 10**9)


def read_step(entry: Entry, sde: SDE, constants: Mapping[str, Expr]) -> Fraction:
    step = as_fraction(entry.positive(constants))
    if (count := whole_number_near(sde.duration / step)) is not None:
        step = sde.duration / count
    if step > sde.duration:
        raise entry.error(
            f"the step {spelled(step)} is longer than {sde.duration_name} = "
            f"{spelled(sde.duration)}. Give step sizes, not numbers of steps."
        )
    if sde.duration / step > limits.STEPS_PER_PATH:
        raise entry.error(
            f"a path may have at most {limits.STEPS_PER_PATH:.0e} steps. Use a step of at least "
            f"{float(sde.duration / limits.STEPS_PER_PATH):g}."
        )
    return step


def read_steps(
    entry: Entry, sde: SDE, fine: Fraction | None, constants: Mapping[str, Expr]
) -> tuple[Fraction, ...]:
    """From coarse to fine; each a multiple of the reference step `fine`, if there is one."""
    steps: list[Fraction] = []
    for item in entry.items(limits.LIST_LENGTH):
        step = read_step(item, sde, constants)
        if fine is not None:
            step = _multiple_of(fine, step, item)
        if step in steps:
            raise item.error(f"the step {spelled(step)} is listed twice. Remove one.")
        steps.append(step)
    return tuple(sorted(steps, reverse=True))


def chosen_step(problem: Problem, typed: object) -> Fraction:
    """The job's step size that a number or a text such as "1/8" stands for, as tables round it."""
    entry = Entry("step", plain(typed))
    step = as_fraction(entry.positive({"T": Rational(problem.sde.end_time)}))
    nearest = min(problem.steps, key=lambda own: abs(own - step))
    if not math.isclose(nearest, step, rel_tol=1e-5):
        raise entry.expected(f"one of the job's steps, {', '.join(map(step_label, problem.steps))}")
    return nearest


def whole_number_near(ratio: Fraction) -> int | None:
    return round(ratio) if abs(ratio - round(ratio)) <= _ROUNDING * ratio else None


def _multiple_of(fine: Fraction, step: Fraction, item: Entry) -> Fraction:
    multiple = whole_number_near(step / fine)
    if multiple == 1 or step < fine:
        raise item.error(
            f"{spelled(step)} is not coarser than reference.step = {spelled(fine)}. "
            f"Use {spelled(2 * fine)} or more, or a finer reference."
        )
    if multiple is None:
        nearest = sorted({max(2, math.floor(step / fine)), math.ceil(step / fine)})
        raise item.error(
            f"{spelled(step)} is not a multiple of reference.step = {spelled(fine)}, so the two "
            f"cannot share a Brownian path. Use {' or '.join(spelled(n * fine) for n in nearest)}, "
            f"or reference.step = {spelled(step / math.ceil(step / fine))}."
        )
    return multiple * fine
