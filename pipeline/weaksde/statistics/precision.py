"""Whether errors are known well enough, and how many samples that would take."""

import math
from itertools import product

import numpy as np

from weaksde.display.numbers import step_label
from weaksde.model.study import Study
from weaksde.program.sums import Statistic, Sums
from weaksde.results.estimates import ErrorEstimate, Row, estimated
from weaksde.statistics.intervals import Intervals
from weaksde.statistics.strong import StrongErrors

# An error counts as safely resolved once its interval is half as wide as that requires.
RESOLVING_PRECISION = 0.5


@np.errstate(all="ignore")
def imprecise_rows(study: Study, sums: Sums, rel_ci: float, confidence: float) -> list[str]:
    """The rows whose half-width exceeds `rel_ci` times their error, where more samples can help.

    They cannot where paths diverged, or where a scheme is exact up to rounding. With no reference,
    the mean stands for the error. An error may pass through zero over time, so the history is
    judged by the largest error of each curve.
    """
    intervals = Intervals(study, sums, confidence)
    sizes, half = np.abs(sums[Statistic.MEAN]), intervals.half_width
    is_noisy, imprecise = half > 2 * intervals.floor, np.zeros(half.shape, bool)
    has_no_bound = intervals.no_spread & np.isnan(half)
    for o, observable in enumerate(study.observables):
        places = list(study.places_of(observable).values())
        is_error = np.array([study.has_reference(study.expectation(k)) for k in places])
        for curve in (np.compress(is_error, places), np.compress(~is_error, places)):
            largest = np.fmax.reduce(sizes[..., curve], axis=-1, keepdims=True, initial=0)
            imprecise[..., curve] = is_noisy[..., curve] & (half[..., curve] > rel_ci * largest)
        imprecise[..., o] = is_noisy[..., o] & (half[..., o] > rel_ci * sizes[..., o])
        imprecise[..., o] |= has_no_bound[..., o]
    if study.strong:
        strong = StrongErrors(study, sums, intervals)
        for norm, s in product(study.strong, range(len(study.schemes))):
            width = np.expm1(strong.quantile * strong.relative_stderr(s, norm))
            o, is_exact = strong.place(norm), strong.is_rounding(s, norm)
            imprecise[s, :, o] = ((width > rel_ci) & ~is_exact) | has_no_bound[s, :, o]
    return [
        f"{study.schemes[s].name}, {sums.axes.observables[o]}, h = {step_label(study.steps[j])}"
        for s, j, o in np.argwhere(imprecise[: len(study.schemes)])
    ]


def samples_for(row: Row, samples: int, rel_ci: float) -> int | None:
    """The samples at which the row's half-width will be `rel_ci` times its error or its mean."""
    if isinstance(row, ErrorEstimate) and row.error is not None and not row.resolved:
        scale = (RESOLVING_PRECISION / rel_ci) ** 2
        return row.samples_needed and _two_digits(row.samples_needed * scale)
    if row.half_width is None or not (row.resolved or row.kurtosis):
        return None
    return samples_to_reach(rel_ci * abs(estimated(row) or 0), row.half_width, samples)


def samples_to_reach(wanted: float, half_width: float, samples: int) -> int | None:
    if not wanted > 1e-50 * half_width:
        return None
    return _two_digits(samples * (half_width / wanted) ** 2)


def _two_digits(count: float) -> int:
    unit = 10 ** max(0, len(str(int(count))) - 2)
    return int(max(2, math.ceil(count / unit) * unit))
