"""The warnings that keep a reader from trusting a number too far."""

from collections.abc import Iterable, Mapping

from weaksde.analysis.results import ErrorEstimate, OrderEstimate
from weaksde.model.runs import all_runs, is_rough, runs_for
from weaksde.model.schemes import Scheme
from weaksde.model.study import Observable, Problem, Study

_FEWEST_SAMPLES = 100
_LARGE_BIAS = 0.1  # as a share of the error
_HEAVY_KURTOSIS = 10.0
# The standard deviation is itself uncertain by √(kurtosis / samples) / 2: here 2.5%.
_KURTOSIS_PER_SAMPLE = 0.0025
_LARGE_SHARE = 0.05
_ORDER_SLACK = 0.02

_CAUSES = {
    "overflow": ("overflowed", "Use a tamed scheme or finer steps."),
    "domain": (
        "took a formula out of its domain",
        "Guard the formula, as in sqrt(max(x, 0)), and use a scheme without derivatives.",
    ),
    "unsolved": ("failed in Newton's method", "Use finer steps."),
}


def about_grids(problem: Problem) -> list[str]:
    if isinstance(problem, Study):
        runs = all_runs(problem)
    else:
        runs = [run for s in problem.schemes for h in problem.steps for run in runs_for(s, h)]
    grids = map(problem.grid, sorted({run.step for run in runs}, reverse=True))
    return [
        f"h = {float(grid.step):g} does not divide T, so its last step is shortened to "
        f"{float(grid.last_step):g}."
        for grid in grids
        if grid.is_shortened
    ]


def about_sample_size(samples: int) -> list[str]:
    if samples == 0 or samples >= _FEWEST_SAMPLES:
        return []
    return [f"{samples} paths are too few for the intervals to be trusted. Use thousands."]


def about_series(
    study: Study, observable: Observable, rows: list[ErrorEstimate], samples: int
) -> list[str]:
    doubts = []
    if unresolved := [row for row in rows if row.samples_needed]:
        needed = max(row.samples_needed or 0 for row in unresolved)
        doubts.append(
            f"unresolved at {_steps(unresolved)}, and left out of any order: the noise is larger "
            f"than the error. It would take about {needed:.1e} samples."
        )
    silent = [r for r in rows if r.error is not None and not r.resolved and not r.samples_needed]
    if silent and is_rough(study, observable):
        doubts.append(
            f"at {_steps(silent)} the paths show no error yet, so the interval is not to be "
            "trusted. Use more samples."
        )
    elif silent:
        doubts.append(f"at {_steps(silent)} the error is zero up to rounding, so it has no order.")

    bias = rows[0].reference_bias
    resolved = [(row, row.error) for row in rows if row.resolved and row.error]
    if bias is None and resolved and study.reference_step:
        doubts.append(
            "the reference's bias cannot be estimated, since its own scheme's errors follow no "
            "power of h at these steps. So the order does not allow for it, and it may not be "
            "small. Use finer steps or another reference."
        )
    if biased := [row for row, error in resolved if abs(bias or 0) > _LARGE_BIAS * abs(error)]:
        doubts.append(
            f"the reference's own bias, about {bias:.1e}, is over a tenth of the error at "
            f"{_steps(biased)}. The order allows for it; the errors and rates do not. "
            "Use a finer reference."
        )

    if heavy := [row for row in rows if _is_heavy_tailed(row, samples)]:
        doubts.append(
            f"heavy tails make the interval doubtful at {_steps(heavy)}: the kurtosis reaches "
            f"{max(row.kurtosis or 0 for row in heavy):.3g}, and one path holds up to "
            f"{max(row.largest_share or 0 for row in heavy):.0%} of the variance. "
            "Use more samples, or a bounded observable."
        )
    return doubts


def about_rows_lost_to_bias(rows: list[ErrorEstimate], usable: Iterable[bool]) -> list[str]:
    if lost := [row for row, used in zip(rows, usable, strict=True) if row.resolved and not used]:
        return [
            f"left out of any order at {_steps(lost)}: the error cannot be told from the "
            "reference's own bias. Use a finer reference, or one that is stable at these steps."
        ]
    return []


def about_rounding(rows: list[ErrorEstimate], levels: Iterable[float]) -> list[str]:
    pairs = zip(rows, levels, strict=True)
    if tiny := [row for row, level in pairs if row.resolved and abs(row.error or 0) < level]:
        return [
            f"at {_steps(tiny)} the error is as small as the rounding of the paths near their "
            "start. It may be nothing else, and then it has no order."
        ]
    return []


def about_order(scheme: Scheme, order: OrderEstimate) -> list[str]:
    """Noise can hide the curvature of pre-asymptotic errors, and leave a tight, wrong interval."""
    if order.ci_low is None or order.ci_high is None:
        return []
    if order.ci_low - _ORDER_SLACK <= scheme.order <= order.ci_high + _ORDER_SLACK:
        return []
    return [
        f"the slope from h = {order.steps_used[0]:g} to {order.steps_used[-1]:g} is "
        f"{order.order:.2f}, where {scheme.order:g} was expected. It describes these steps only: "
        "they may be too coarse to show the order. Check with finer ones."
    ]


def about_divergence(
    study: Study,
    scheme: Scheme,
    rows: list[ErrorEstimate],
    reference: Mapping[str, int],
    samples: int,
) -> list[str]:
    """They do not name the observable, so that the same event is told once."""
    warnings = []
    for cause, (event, fix) in _CAUSES.items():
        counts = {row.step: row.diverged_by_cause[cause] for row in rows}
        if where := ", ".join(f"{n:,} at h = {step:g}" for step, n in counts.items() if n):
            warnings.append(
                f"{scheme.name} diverged: of {samples:,} paths, {where} {event}. Such a row has no "
                f"error, since the survivors' average would be wrong. {fix}"
            )
        if reference[cause]:
            warnings.append(
                f"the reference ({(study.reference_scheme or scheme).name}) diverged: "
                f"{reference[cause]:,} of {samples:,} paths {event}, so nothing can be measured "
                f"against it. {fix}"
            )
    return warnings


def _is_heavy_tailed(row: ErrorEstimate, samples: int) -> bool:
    kurtosis, share = row.kurtosis or 0, row.largest_share or 0
    is_unsteady = kurtosis > _KURTOSIS_PER_SAMPLE * samples or share > _LARGE_SHARE
    return kurtosis > _HEAVY_KURTOSIS and is_unsteady


def _steps(rows: Iterable[ErrorEstimate]) -> str:
    return "h = " + ", ".join(f"{row.step:g}" for row in rows)
