"""Confidence intervals for the errors themselves."""

import numpy as np

from weaksde.model.study import Study
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.estimates import quantile
from weaksde.statistics.rounding import rounding_floor


@np.errstate(all="ignore")
def standard_errors(sums: Sums, of_values: bool = False) -> Floats:
    """Of the errors, or of the means of φ(Y_h)."""
    moment, unit = (
        (Statistic.VALUE_M2, Statistic.VALUE_UNIT) if of_values else (Statistic.M2, Statistic.UNIT)
    )
    return np.sqrt(sums[moment] / (sums.count * (sums.count - 1.0))) * sums[unit]


def half_widths(study: Study, sums: Sums, confidence: float) -> Floats:
    """[scheme, step, observable]; NaN where paths diverged."""
    return quantile(confidence, sums.count) * standard_errors(sums) + rounding_floor(study, sums)
