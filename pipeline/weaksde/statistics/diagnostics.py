"""The warnings that keep a reader from trusting a number too far."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from weaksde.display.numbers import count_label, step_label
from weaksde.model.study import Study
from weaksde.program.sums import Statistic, Sums
from weaksde.program.taming import TAMING_ACTS
from weaksde.results.estimates import ErrorEstimate, Row, StrongError
from weaksde.statistics.tails import is_heavy_tailed

_FEWEST_SAMPLES = 100
_LARGE_BIAS = 0.1  # as a share of the error
_FLAT, _SURELY_LOW = 0.1, 0.5  # a slope, and the most that the intervals may allow for it
_MOST_PATHS = 0.5
_LARGE_REFERENCE_ERROR = 0.3  # as a share of a strong error
_CHECK_THE_STEP = (
    "check the reference, and check with `weaksde theory` that the step is consistent with the SDE."
)


def about_taming(study: Study, sums: Sums) -> list[str]:
    return [
        f"the reference ({(study.reference_scheme or scheme).name}) is tamed on most paths: on "
        f"about {share:.0%} of them, a taming function changes a term by more than "
        f"{TAMING_ACTS:.0%}. So the reference does not follow the SDE, and the measured errors may "
        "be far from the true ones. Rescale the variables to a size near 1, or use a finer or "
        "different reference."
        for scheme, share in zip(
            study.schemes, sums[Statistic.REFERENCE_TAMED][:, 0, 0], strict=False
        )
        if share > _MOST_PATHS
    ]


def about_sample_size(samples: int) -> list[str]:
    if samples == 0 or samples >= _FEWEST_SAMPLES:
        return []
    return [
        f"{samples} paths are too few for the intervals to be reliable. Use several thousand paths."
    ]


def about_series(study: Study, rows: list[ErrorEstimate], samples: int) -> list[str]:
    warnings = _about_no_spread([row for row in rows if row.no_spread], samples)
    if unresolved := [row for row in rows if row.samples_needed]:
        needed = max(row.samples_needed or 0 for row in unresolved)
        warnings.append(
            f"the error is unresolved at {_steps(unresolved)}: it is smaller than the sampling "
            f"noise, so it is not used to fit the order. Use about {count_label(needed)} samples "
            "to resolve it."
        )
    silent = [r for r in rows if r.error is not None and not r.resolved and not r.samples_needed]
    if exact := [row for row in silent if not row.no_spread]:
        warnings.append(f"at {_steps(exact)} the error is zero up to rounding, so it has no order.")

    bias = rows[0].reference_bias
    resolved = [(row, row.error) for row in rows if row.resolved and row.error]
    if bias is None and resolved and study.reference_step:
        warnings.append(
            "the reference bias cannot be estimated, because the errors of the reference's scheme "
            "follow no power of h at these steps. The fitted order is not corrected for this bias, "
            f"which may be large.{_remedy_for_reference(rows)}"
        )
    if biased := [row for row, error in resolved if abs(bias or 0) > _LARGE_BIAS * abs(error)]:
        warnings.append(
            f"the reference bias, about {bias:.1e}, is more than 10% of the error at "
            f"{_steps(biased)}. The fitted order is corrected for this bias. The errors and rates "
            "are not. Use a finer reference."
        )
    return warnings + _about_tails(rows, samples, "a bounded observable")


def about_strong_series(
    study: Study, rows: list[StrongError], samples: int, has_order: bool
) -> list[str]:
    warnings, unresolved = [], [row for row in rows if row.error is not None and not row.resolved]
    warnings += _about_no_spread([row for row in unresolved if row.ci_high is None], samples)
    if exact := [row for row in unresolved if row.kurtosis is None and row.ci_high is not None]:
        warnings.append(f"at {_steps(exact)} the error is zero up to rounding, so it has no order.")
    unknown = [row for row in rows if row.error is None and samples]
    if tiny := [row for row in unknown if not (row.diverged or row.reference_diverged)]:
        warnings.append(
            f"at {_steps(tiny)} the error is unknown, because the powers of the distances are too "
            "small for a float. Rescale the variables, or use a lower norm."
        )
    if noisy := [row for row in unresolved if row.kurtosis is not None]:
        warnings.append(
            f"the error is unresolved at {_steps(noisy)}: a few paths decide it, so it is not used "
            "to fit the order. Use more samples, or a lower norm."
        )
    own, resolved = rows[0].reference_error, [row for row in rows if row.resolved and has_order]
    if _hardly_fall(rows):
        warnings.append(
            "the errors hardly fall with h, so the scheme does not follow the reference's path. A "
            f"scheme with discrete increments converges only weakly. Otherwise, {_CHECK_THE_STEP}"
        )
    elif own is None and len(resolved) > (1 if len(rows) < 3 else 2) and study.reference_step:
        warnings.append(
            "the reference's own error cannot be estimated, because the errors of its scheme "
            "follow no power of h at these steps. The fitted order is not corrected for it. Use "
            "finer steps or another reference."
        )
    if close := [row for row in resolved if (own or 0) > _LARGE_REFERENCE_ERROR * (row.error or 0)]:
        warnings.append(
            f"the reference's own error, about {own:.1e}, is more than "
            f"{_LARGE_REFERENCE_ERROR:.0%} of the error at {_steps(close)}. The fitted order is "
            "corrected for it. The errors and rates are not. Use a finer reference."
        )
    return warnings + _about_tails(rows, samples, "a lower norm")


def _about_no_spread(rows: Sequence[Row], samples: int) -> list[str]:
    """Only the rows that a rare event could change."""
    if not rows or samples < 2:
        return []
    what = "value" if all(row.error is None for row in rows) else "error"
    found = f"at {_steps(rows)} all {samples:,} paths give the same {what}"
    if any(row.ci_high is None for row in rows):
        return [
            f"{found}, but a rare event could change it by any amount, so there is no interval. "
            "Use more samples."
        ]
    return [
        f"{found}, so the interval is only a bound on what a rare event could add. Use more "
        "samples."
    ]


def about_convergence(rows: Sequence[Row]) -> list[str]:
    """It takes the place of the comparison with the expected order."""
    if not _hardly_fall(rows):
        return []
    return [
        "the errors hardly fall with h, so the scheme may not converge to the reference. Before "
        f"you try finer steps, {_CHECK_THE_STEP}"
    ]


def _hardly_fall(rows: Sequence[Row]) -> bool:
    """Over all the resolved steps, or over the finest two."""
    found = [(r.step, r.error, r.half_width or 0) for r in rows if r.resolved and r.error]
    if len(found) < 2:
        return False
    fine, last, last_half = found[-1]
    return any(
        0 < error / last < (coarse / fine) ** _FLAT
        and abs(error) + half < (abs(last) - last_half) * (coarse / fine) ** _SURELY_LOW
        for coarse, error, half in (found[0], found[-2])
    )


def _remedy_for_reference(rows: Sequence[Row]) -> str:
    return "" if _hardly_fall(rows) else " Use finer steps or another reference."


def _about_tails(rows: Sequence[Row], samples: int, remedy: str) -> list[str]:
    if not (heavy := [row for row in rows if is_heavy_tailed(row, samples)]):
        return []
    return [
        f"heavy tails make the interval unreliable at {_steps(heavy)}: the kurtosis reaches "
        f"{max(row.kurtosis or 0 for row in heavy):,.0f}, and a single path contributes up to "
        f"{max(row.largest_share or 0 for row in heavy):.0%} of the variance. Use more samples, or "
        f"{remedy}."
    ]


def about_rows_lost_to_bias(rows: list[ErrorEstimate], usable: Iterable[bool]) -> list[str]:
    if lost := [row for row, used in zip(rows, usable, strict=True) if row.resolved and not used]:
        return [
            f"the error at {_steps(lost)} cannot be distinguished from the reference bias, so it "
            "is not used to fit the order. Use a finer reference, or one that is stable at these "
            "steps."
        ]
    return []


def about_rounding(rows: list[ErrorEstimate], levels: Iterable[float]) -> list[str]:
    pairs = zip(rows, levels, strict=True)
    if tiny := [row for row, level in pairs if row.resolved and abs(row.error or 0) < level]:
        return [
            f"at {_steps(tiny)} the error is as small as the rounding errors near the start of the "
            "paths. If it is only rounding, it has no order."
        ]
    return []


def at_steps(steps: Iterable[Fraction | float]) -> str:
    return "h = " + ", ".join(map(step_label, steps))


def _steps(rows: Iterable[Row]) -> str:
    return at_steps(row.step for row in rows)
