"""study.strong and study.times."""

import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

from sympy import Expr

from weaksde import limits
from weaksde.display.numbers import spelled
from weaksde.job.entries import Entry
from weaksde.job.sde_table import as_fraction
from weaksde.job.step_sizes import whole_number_near
from weaksde.model.observables import SUP, Norm
from weaksde.model.sde import SDE


def read_norms(entry: Entry) -> tuple[Norm, ...]:
    norms: list[Norm] = []
    for item in entry.items(limits.LIST_LENGTH):
        text = item.value.strip().lower() if isinstance(item.value, str) else ""
        power = float(text[1:]) if re.fullmatch(r"l[0-9]+(\.[0-9]+)?", text) else 0.0
        if text != SUP.name and not 1 <= power <= limits.STRONG_POWER:
            raise item.expected(
                f'"sup", or a norm from "L1" to "L{limits.STRONG_POWER}" such as "L2"'
            )
        if (norm := Norm(f"L{power:.12g}", power) if power else SUP) in norms:
            raise item.error(f"{norm.name} is listed twice. Remove one.")
        norms.append(norm)
    return tuple(norms)


def read_times(
    entry: Entry, sde: SDE, steps: Sequence[Fraction], constants: Mapping[str, Expr]
) -> tuple[Fraction, ...]:
    """In order, and counted from the start. Each is a node of the grids of all these steps."""
    spacing = Fraction(
        math.lcm(*(step.numerator for step in steps)),
        math.gcd(*(step.denominator for step in steps)),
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
    entry: Entry, sde: SDE, spacing: Fraction, constants: Mapping[str, Expr]
) -> tuple[Fraction, ...]:
    count = entry.formula(constants)
    if not (count.is_Integer and 1 <= count <= limits.TIMES):
        raise entry.expected(
            f"a count from 1 to {limits.TIMES:,}, or a list of times in brackets, such as [0.5, 1]"
        )
    interval, nodes = sde.duration / int(count), sde.duration / spacing
    if count > 1 and interval % spacing:
        counts = [n for n in range(2, limits.TIMES + 1) if nodes % n == 0]
        nearest = sorted(sorted(counts, key=lambda n: abs(n - int(count)))[:2])
        fix = f"Use {' or '.join(map(str, nearest))} times" if nearest else "List the times"
        raise entry.error(
            f"{count} times are {spelled(interval)} apart, but {_shared_nodes(sde, spacing)}. {fix}"
            f", or use step sizes that divide {spelled(interval)}."
        )
    return tuple(interval * (k + 1) for k in range(int(count)))


def _node(item: Entry, time: Fraction, sde: SDE, spacing: Fraction) -> Fraction:
    if whole_number_near(time / sde.duration) == 1:
        return sde.duration
    if not 0 <= time < sde.duration:
        raise item.expected(f"a time from {sde.time_spelled(0)} to {float(sde.end_time):.12g}")
    if (multiple := whole_number_near(time / spacing)) is None:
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
