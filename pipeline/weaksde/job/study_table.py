"""Read the step sizes, norms and times of the [study] table."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from sympy import Expr, Rational

from weaksde import limits
from weaksde.display.numbers import StepLabels, spelled
from weaksde.job.entries import TomlEntry, as_fraction, plain
from weaksde.model.grid import Level
from weaksde.model.observables import SUP, Norm, Observable
from weaksde.model.sde import SDE
from weaksde.model.study import Problem

# A step typed as a rounded decimal, such as 0.3333333333, means the nearby exact one.
_ROUNDING = Fraction(1, 10**9)


def read_step(entry: TomlEntry, sde: SDE, constants: Mapping[str, Expr]) -> Fraction:
    step = as_fraction(entry.positive(constants))
    if (count := _whole_number_near(sde.duration / step)) is not None:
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
    entry: TomlEntry,
    sde: SDE,
    fine: Fraction | None,
    constants: Mapping[str, Expr],
    may_equal: bool = False,
    must_divide: bool = True,
) -> tuple[tuple[Fraction, ...], StepLabels]:
    """Read study.steps, and sort them from coarse to fine. Each must be longer than the reference
    step `fine`, if there is one, and with `must_divide` a multiple of it. With `may_equal`, it may
    be that step itself."""
    steps: dict[Fraction, object] = {}
    for item in entry.items(limits.LIST_LENGTH):
        step = read_step(item, sde, constants)
        if fine is not None and not (may_equal and step == fine):
            step = _multiple_of(fine, step, item, must_divide)
        if step in steps:
            raise item.error(f"the step {spelled(step)} is listed twice. Remove one.")
        steps[step] = item.value
    return tuple(sorted(steps, reverse=True)), StepLabels(steps, sde.end_time)


def chosen_step(problem: Problem, typed: object) -> Fraction:
    """Return the step of the job that a number or a text such as "1/8" stands for. It may be
    rounded, as it is in printed tables."""
    entry = TomlEntry("step", plain(typed))
    step = as_fraction(entry.positive({"T": Rational(problem.sde.end_time)}))
    nearest = min(problem.steps, key=lambda own: abs(own - step))
    if not math.isclose(nearest, step, rel_tol=1e-5):
        labels = map(problem.step_labels, dict.fromkeys(problem.steps))
        raise entry.expected(f"one of the job's steps, {', '.join(labels)}")
    return nearest


def chosen_level(problem: Problem, step: object = None, size: object = None) -> Level:
    """Return the first level of the job that has this step size and this size. Either may be None,
    which any level has."""
    levels = problem.levels
    if size is not None:
        entry, sites = TomlEntry("size", plain(size)), problem.sde.sites
        if sites is None:
            raise entry.error("this job has no sites. Leave it out.")
        sizes = problem.sizes or (sites.count,)
        if (count := entry.positive({})) not in sizes:
            raise entry.expected(f"one of the job's sizes, {', '.join(map(str, sizes))}")
        levels = tuple(level for level in levels if level.size in (None, count))
    wanted = levels[0].step if step is None else chosen_step(problem, step)
    if found := next((level for level in levels if level.step == wanted), None):
        return found
    raise TomlEntry("step", plain(step)).expected(
        f"{problem.step_labels(levels[0].step)}, which is the step of this size"
    )


def _whole_number_near(ratio: Fraction) -> int | None:
    return round(ratio) if abs(ratio - round(ratio)) <= _ROUNDING * ratio else None


def _multiple_of(fine: Fraction, step: Fraction, item: TomlEntry, must_divide: bool) -> Fraction:
    multiple = _whole_number_near(step / fine)
    if multiple == 1 or step < fine:
        raise item.error(
            f"{spelled(step)} is not coarser than reference.step = {spelled(fine)}. "
            f"Use {spelled(2 * fine)} or more, or a finer reference."
        )
    if multiple is None:
        if not must_divide:
            return step
        nearest = sorted({max(2, math.floor(step / fine)), math.ceil(step / fine)})
        raise item.error(
            f"{spelled(step)} is not a multiple of reference.step = {spelled(fine)}, so the two "
            f"cannot share a Brownian path. Use {' or '.join(spelled(n * fine) for n in nearest)}, "
            f"or reference.step = {spelled(step / math.ceil(step / fine))}."
        )
    return multiple * fine


def norm_formulas(entry: TomlEntry) -> list[TomlEntry]:
    """Return the formulas that stand in the brackets of study.strong, as x does in "L2(x)"."""
    parts = map(_parts_of_norm, entry.items(limits.LIST_LENGTH))
    return [formula for _, formula in parts if formula]


def _parts_of_norm(item: TomlEntry) -> tuple[str, TomlEntry | None]:
    text = item.value.strip() if isinstance(item.value, str) else ""
    if match := re.fullmatch(r"([\w.]+)\s*\((.*)\)", text, re.DOTALL):
        return match[1].lower(), TomlEntry(item.key, match[2].strip())
    return text.lower(), None


def read_norms(
    entry: TomlEntry, read_formula: Callable[[TomlEntry, bool], Observable]
) -> tuple[Norm, ...]:
    """`read_formula` is also told whether the norm is over time."""
    norms: list[Norm] = []
    for item in entry.items(limits.LIST_LENGTH):
        text, formula = _parts_of_norm(item)
        power = float(text[1:]) if re.fullmatch(r"l[0-9]+(\.[0-9]+)?", text) else 0.0
        if text != SUP.name and not 1 <= power <= limits.STRONG_POWER:
            raise item.expected(
                f'"sup", or a norm from "L1" to "L{limits.STRONG_POWER}" such as "L2"'
            )
        norm = Norm(f"L{power:.12g}", power) if power else SUP
        if formula:
            norm = replace(norm, name=item.text(), of=read_formula(formula, norm.over_time))
        if norm in norms:
            raise item.error(f"{norm.name} is listed twice. Remove one.")
        norms.append(norm)
    return tuple(norms)


def read_times(
    entry: TomlEntry, sde: SDE, steps: Sequence[Fraction], constants: Mapping[str, Expr]
) -> tuple[Fraction, ...]:
    """Read study.times, counted from the start and sorted. Each must be a node of the grids of all
    these steps, if there are any."""
    denominator = math.gcd(*(step.denominator for step in steps))
    spacing = (
        Fraction(math.lcm(*(step.numerator for step in steps)), denominator) if steps else None
    )
    if not isinstance(entry.value, list):
        return _evenly_spaced(entry, sde, spacing, constants)
    times: set[Fraction] = set()
    for item in entry.items(limits.TIMES):
        time = _node(item, as_fraction(item.formula(constants)) - sde.start_time, sde, spacing)
        if time in times:
            raise item.error(
                f"the time {spelled(sde.start_time + time)} is listed twice. Remove one."
            )
        times.add(time)
    return tuple(sorted(times))


def _evenly_spaced(
    entry: TomlEntry, sde: SDE, spacing: Fraction | None, constants: Mapping[str, Expr]
) -> tuple[Fraction, ...]:
    count = entry.formula(constants)
    if not (count.is_Integer and 1 <= count <= limits.TIMES):
        raise entry.expected(
            f"a count from 1 to {limits.TIMES:,}, or a list of times in brackets, such as [0.5, 1]"
        )
    interval = sde.duration / int(count)
    if count > 1 and spacing and interval % spacing:
        counts = [n for n in range(2, limits.TIMES + 1) if sde.duration / spacing % n == 0]
        nearest = sorted(sorted(counts, key=lambda n: abs(n - int(count)))[:2])
        fix = f"Use {' or '.join(map(str, nearest))} times" if nearest else "List the times"
        raise entry.error(
            f"{count} times are {spelled(interval)} apart, but {_shared_nodes(sde, spacing)}. {fix}"
            f", or use step sizes that divide {spelled(interval)}."
        )
    return tuple(interval * (k + 1) for k in range(int(count)))


def _node(item: TomlEntry, time: Fraction, sde: SDE, spacing: Fraction | None) -> Fraction:
    """Return the shared node that a typed time stands for, or refuse the time."""
    if _whole_number_near(time / sde.duration) == 1:
        return sde.duration
    if not 0 <= time < sde.duration:
        raise item.expected(f"a time from {sde.time_spelled(0)} to {float(sde.end_time):.12g}")
    if spacing is None:
        return time
    if (multiple := _whole_number_near(time / spacing)) is None:
        ends = math.floor(time / spacing) * spacing, math.ceil(time / spacing) * spacing
        nearest = (spelled(sde.start_time + min(end, sde.duration)) for end in ends)
        raise item.error(
            f"{spelled(sde.start_time + time)} is not a node of every grid: "
            f"{_shared_nodes(sde, spacing)}. Use {' or '.join(nearest)}, or other step sizes."
        )
    return multiple * spacing


def _shared_nodes(sde: SDE, spacing: Fraction) -> str:
    if spacing >= sde.duration:
        return "the grids share no node between the start and the end"
    return f"the nodes that all grids share are {spelled(spacing)} apart"
