"""Confidence intervals for the errors themselves."""

import math

import numpy as np
from scipy.special import stdtrit

from weaksde.model.study import Study
from weaksde.model.sums import Floats, Statistic, Sums


def quantile(confidence: float, samples: int) -> float:
    """Student's t, for a two-sided interval."""
    return float(stdtrit(max(1, samples - 1), (1 + confidence) / 2))


@np.errstate(all="ignore")
def standard_errors(sums: Sums, spread: Statistic = Statistic.M2) -> Floats:
    return np.sqrt(sums[spread] / (sums.count * (sums.count - 1.0)))


def rounding_floor(study: Study, sums: Sums) -> Floats:
    """What rounding alone may leave in an error, so that an exact scheme is never "resolved".

    Rounding errors add up like a random walk on noisy paths, and may all point one way without.
    """
    steps = study.grid(study.reference_step or study.steps[-1]).count
    size = np.abs(sums[Statistic.VALUE_MEAN]) + np.sqrt(sums[Statistic.VALUE_M2] / sums.count)
    growth = np.where(sums[Statistic.M2] == 0, 8 + steps / 2, 8 + 2 * math.sqrt(steps))
    return np.asarray(np.finfo(float).eps * size * growth)


def half_widths(study: Study, sums: Sums, confidence: float) -> Floats:
    """[scheme, step, observable]; NaN where paths diverged."""
    return quantile(confidence, sums.count) * standard_errors(sums) + rounding_floor(study, sums)
