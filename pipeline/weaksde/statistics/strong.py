"""Strong errors and their intervals, from the sums of the distances' powers."""

import math

import numpy as np
from numpy.typing import NDArray

from weaksde.model.observables import Norm, l2_of
from weaksde.model.quantities import Extrapolation, Size, StrongMoment
from weaksde.model.study import Study
from weaksde.program.faults import state_scale
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.estimates import StrongError, add_rates, finite
from weaksde.statistics.intervals import Intervals, cell_fields, level_fields
from weaksde.statistics.orders import ErrorCurve
from weaksde.statistics.rounding import relative_rounding

_SMALLEST = 1e-290  # mean of a power that has all its digits
_LIKE_A_ROOT = 0.75  # a power of the step. What grows more slowly may have a term in its root.
_ROOT_MARGIN = 1.5
_ONE_PATHS_PART = 0.25  # the most of a resolved error that may go if one path is left out


class StrongErrors:
    """All is by scheme s and level. Apart from the rows, distances between states are in units of
    the state's scale."""

    def __init__(self, study: Study, sums: Sums, intervals: Intervals) -> None:
        self.study, self.sums, self.quantile = study, sums, intervals.quantile
        self.stderr, self.mean_stderr = intervals.stderr, intervals.mean_stderr
        self._scale = state_scale(study)
        of_state = relative_rounding(study, sums) * sums[Statistic.MEAN]
        self._floors = {
            size.of: (intervals.floor if size.of else of_state)[..., o]
            for o, size in enumerate(study.quantities)
            if isinstance(size, Size)
        }

    def place(self, norm: Norm) -> int:
        moments = enumerate(self.study.quantities)
        return next(o for o, q in moments if isinstance(q, StrongMoment) and q.norm == norm)

    def errors(self, s: int, norm: Norm) -> Floats:
        """NaN where paths diverged, or where the powers of the distances underflow."""
        moments, floor = self.sums[Statistic.MEAN][s, :, self.place(norm)], self._floors[norm.of][s]
        errors, smallest = moments ** (1 / norm.power), _SMALLEST ** (1 / max(norm.power, 2))
        return np.where((errors < smallest) & (floor > 0) & (floor < smallest), np.nan, errors)

    def relative_stderr(self, s: int, norm: Norm) -> Floats:
        """By the delta method."""
        o = self.place(norm)
        moment, stderr = self.sums[Statistic.MEAN][s, :, o], self.stderr[s, :, o]
        return np.where(stderr == 0, 0.0, stderr / moment / norm.power)

    def is_rounding(self, s: int, norm: Norm) -> NDArray[np.bool_]:
        return np.asarray(self.errors(s, norm) <= self._floors[norm.of][s])

    def series(self, s: int, norm: Norm) -> ErrorCurve:
        """The errors as measured. Each is its own unit."""
        return self._series(s, self.place(norm), self.errors(s, norm), norm)

    def extrapolated(self, s: int, quantity: Extrapolation) -> tuple[ErrorCurve, Floats]:
        """The true L2 errors, and by how much their logarithms may miss.

        That is the extrapolation's last term, the difference from the straight line through the
        first two steps. If the squares may go like a root of the step, it is the difference from
        what that root would give.
        """
        o, weights = self.study.quantities.index(quantity), quantity.weights
        squares = quantity.divisor * self.sums[Statistic.MEAN][s, :, o]
        measured = self.errors(s, norm := l2_of(quantity.of)) ** 2
        part = self.sums[Statistic.VALUE_MEAN][s, :, o]
        # From the finest step to the middle one, and to the coarsest.
        rise = (part - measured) * quantity.divisor / weights[1]
        whole_rise = (squares - measured - weights[1] * rise) / weights[2]

        def growth(power: float, place: int) -> float:
            return float((quantity.steps[place] / quantity.steps[0]) ** power - 1)

        def miss(power: float) -> Floats:
            return np.asarray(np.abs(measured - rise / growth(power, 1) - squares))

        order = (self.study.reference_scheme or self.study.schemes[s]).order
        order = min(order, norm.of.highest_order(self.study.sde)) if norm.of else order
        is_bent = whole_rise / rise < growth(_LIKE_A_ROOT, 2) / growth(_LIKE_A_ROOT, 1)
        if self.study.is_adaptive:  # a root bends every level, and a parabola only the finest ones
            is_bent &= is_bent.all()
        of_root = np.where(is_bent | (order < 1), _ROOT_MARGIN * miss(min(order, 0.5)), 0)
        shares = np.maximum(miss(1), of_root) / squares
        return self._series(s, o, np.sqrt(squares), norm), -np.log1p(-shares) / 2

    def _series(self, s: int, o: int, errors: Floats, norm: Norm) -> ErrorCurve:
        power, floor = norm.power, self._floors[norm.of][s]
        count, means = self.sums.count, self.sums[Statistic.MEAN][s, :, o]
        weights = self.sums[Statistic.UNIT][s, :, o] / (power * means)
        covariance = self.sums.cross[s, :, o] * np.outer(weights, weights) / (count * (count - 1.0))
        covariance += np.diag((floor / errors / self.quantile) ** 2)
        # The half-width must be less than the mean of the powers, and less than the error itself.
        usable = self.quantile * self.stderr[s, :, o] < means * min(1, power * math.log(2))
        largest_part = 1 - (1 - _ONE_PATHS_PART) ** power  # of the sum of the powers
        usable &= self.sums[Statistic.MAX][s, :, o] <= means * max(2, largest_part * count)
        usable &= errors > floor
        spacings, by = np.array(self.sums.axes.steps, float), self.study.refinement
        return ErrorCurve(
            spacings, errors, covariance, usable, units=errors, refinement=by, samples=count
        )

    def rows(self, s: int, norm: Norm, reference_error: float | None) -> list[StrongError]:
        """The interval is symmetric in the logarithm, since powers of distances are skewed."""
        study, series, relative = self.study, self.series(s, norm), self.relative_stderr(s, norm)
        rows, scale = [], 1.0 if norm.of else self._scale
        for j, level in enumerate(study.levels):
            error, floor = scale * series.errors[j], scale * self._floors[norm.of][s, j]
            factor, cell = (
                np.exp(self.quantile * relative[j]),
                self.sums.table[s, j, self.place(norm)],
            )
            rows.append(
                StrongError(
                    scheme=study.schemes[s].name,
                    norm=norm.name,
                    **level_fields(study, s, level),
                    error=finite(error),
                    stderr=finite(error * relative[j]),
                    ci_low=finite(np.maximum(error / factor - floor, 0)),
                    ci_high=finite(error * factor + floor),
                    resolved=bool(series.usable[j]),
                    reference_error=reference_error and finite(scale * reference_error),
                    **cell_fields(study, cell, is_noisy=error * relative[j] > floor),
                )
            )
        add_rates(rows, study.refinement)
        return rows
