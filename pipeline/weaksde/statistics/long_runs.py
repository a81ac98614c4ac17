"""Warnings on what happens over time: a start that is not forgotten, coupling that is lost, and
trouble in the history that does not show at the end."""

import numpy as np

from weaksde.model.observables import Observable
from weaksde.model.quantities import StartEffect
from weaksde.model.study import Study
from weaksde.program.sums import Statistic, Sums
from weaksde.results.estimates import ErrorEstimate, HistoryEstimate
from weaksde.statistics.diagnostics import at_steps
from weaksde.statistics.intervals import quantile, standard_errors
from weaksde.statistics.rounding import relative_rounding
from weaksde.statistics.tails import is_heavy_tailed

_SURE = 0.9999  # the level of the test for an effect of the start


def about_start(study: Study, sums: Sums, s: int, observable: Observable) -> list[str]:
    places = [
        o
        for o, quantity in enumerate(study.quantities)
        if isinstance(quantity, StartEffect) and quantity.observable is observable
    ]
    if not places:
        return []
    effects, end = np.abs(sums[Statistic.MEAN][s][:, places]), study.observables.index(observable)
    rounding = relative_rounding(study, sums) * np.abs(sums[Statistic.VALUE_MEAN])
    noise = quantile(_SURE, sums.count) * standard_errors(sums)[s][:, places]
    is_felt = effects > noise + rounding[s, :, end, None]
    if not is_felt.any():
        return []
    steps = [step for step, found in zip(study.steps, is_felt, strict=True) if found.any()]
    return [
        f"the run has not forgotten its start at {at_steps(steps)}: the average differs from that "
        f"over its second half by up to {effects[is_felt].max():.1e}, which is more than the "
        "noise. If you want a stationary mean, start the average later, and raise T if necessary."
    ]


def about_coupling(study: Study, rows: list[ErrorEstimate], samples: int) -> list[str]:
    if not study.reference.has_path:
        return []
    loose = [
        row for row in rows if row.kurtosis and (row.stderr or 0) > (row.mean_stderr or np.inf)
    ]
    if not loose or loose[-1] is not rows[-1] or is_heavy_tailed(rows[-1], samples):
        return []
    return [
        f"coupling no longer helps at {at_steps(row.step for row in loose)}: the difference from "
        "the reference varies more than φ itself, as when paths separate over a long time. The "
        "errors are still right. Exact values as the reference would give narrower intervals at "
        "less cost."
    ]


def about_history(
    study: Study, history: list[HistoryEstimate], at_end: list[ErrorEstimate], samples: int
) -> list[str]:
    """Only at step sizes at which the end time does not have the same warning."""
    warnings, ends = [], {row.step: row for row in at_end}

    def is_lost(row: ErrorEstimate) -> bool:
        return bool(row.diverged or row.reference_diverged)

    if study.times and not history:
        return ["it has no history, since its average begins after all the times. Add later ones."]
    if lost := [row for row in history if is_lost(row) and not is_lost(ends[row.step])]:
        warnings.append(
            f"the history has gaps {_where(lost)}, because the observable has no finite value on "
            "some paths there. Use where(...) to give it a value, or choose other times."
        )
    if flat := [row for row in history if row.no_spread and not ends[row.step].no_spread]:
        warnings.append(
            f"the history has no spread {_where(flat)}, so its intervals there are only bounds on "
            "what a rare event could add. An unbounded observable has none."
        )
    heavy = [row for row in history if is_heavy_tailed(row, samples)]
    if heavy := [row for row in heavy if not is_heavy_tailed(ends[row.step], samples)]:
        warnings.append(
            f"heavy tails make the intervals of the history unreliable {_where(heavy)}. A few "
            "paths decide these means. Use more samples, or a bounded observable."
        )
    return warnings


def _where(rows: list[HistoryEstimate]) -> str:
    first, last = min(row.time for row in rows), max(row.time for row in rows)
    times = f"at t = {first:g}" if first == last else f"between t = {first:g} and {last:g}"
    return f"{times} for {at_steps(dict.fromkeys(row.step for row in rows))}"
