"""The weak errors of one scheme and observable, and the bias of the reference in them."""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np

from weaksde.model.study import Study
from weaksde.program.sums import Statistic, Sums, unit_for
from weaksde.results.estimates import ErrorEstimate, add_rates, finite
from weaksde.statistics.functions_of_means import independent_samples
from weaksde.statistics.intervals import Intervals, cell_fields, level_fields
from weaksde.statistics.orders import ErrorCurve, fit_order
from weaksde.statistics.precision import add_samples_needed
from weaksde.statistics.references import reference_spacing

_ORDER_DISAGREEMENT = 0.25
_LOWEST_ORDER = 0.1


@dataclass(frozen=True)
class Bias:
    """The reference's own weak error: `factor` times its scheme's error at the level `anchor`."""

    value: float
    anchor: int
    factor: float
    systematic: float  # how much the next coarser level disagrees, beyond its noise


def estimate_bias(own: ErrorCurve, declared_order: float | None, quantile: float) -> Bias | None:
    """From e(h) = C (h^p − r^p), the bias is C r^p. `own` has the errors against the run at r.

    p is the declared order, unless there is none or the errors clearly show another. There is no
    estimate if the two finest levels disagree by more than the bias, as where the scheme is
    unstable there.
    """
    known = np.flatnonzero(np.isfinite(own.errors))
    if len(known) == 0:
        return None
    fit, order = fit_order(own, quantile), declared_order
    slack = fit.half_width + _ORDER_DISAGREEMENT
    if order is None or (fit.order is not None and abs(fit.order - order) > slack):
        order = fit.order
    if order is None or order < _LOWEST_ORDER:
        return None
    with np.errstate(over="ignore"):
        factors = 1 / np.expm1(order * np.log(own.spacings / own.own_reference))
    anchor, systematic = int(known[-1]), 0.0
    if len(known) > 1:
        pair = known[-2:]
        units = np.broadcast_to(own.units, own.spacings.shape)[pair]
        weights = factors[pair] * [1, -1] * (units / units.max())
        noise = weights @ own.covariance[np.ix_(pair, pair)] @ weights
        gap = weights @ (own.errors[pair] / units)
        systematic = units.max() * math.sqrt(max(0.0, float(gap**2 - quantile**2 * noise)))
    value = float(factors[anchor] * own.errors[anchor])
    return (
        None if systematic > abs(value) else Bias(value, anchor, float(factors[anchor]), systematic)
    )


def _variance(stderr: float, samples: int) -> float | None:
    """None if it is too small or too large for a float."""
    variance = samples * stderr * stderr
    return None if stderr and variance < sys.float_info.min else finite(variance)


class WeakErrors:
    """The sums are indexed by the scheme s, the level j and the quantity o."""

    def __init__(self, study: Study, sums: Sums, intervals: Intervals) -> None:
        self.quantile, self._no_spread = intervals.quantile, intervals.no_spread
        self._spacings = np.array(sums.axes.steps, float)
        self._reference = reference_spacing(study)
        self._half, self._floor = intervals.half_width, intervals.floor
        self._stderr, self._mean_stderr = intervals.stderr, intervals.mean_stderr
        # In these units even an error with no noise can be squared.
        self._units = unit_for(np.abs(sums[Statistic.MEAN]) + self._half)
        self._study, self._sums = study, sums
        self._scaled = sums.in_units(self._units, sums[Statistic.VALUE_UNIT])
        self._to_covariance = 1 / np.float64(sums.count * (sums.count - 1.0))
        self._biases: dict[tuple[int, int], Bias | None] = {}  # schemes may share a reference

    def series(self, s: int, o: int) -> ErrorCurve:
        """The errors as measured."""
        errors, units = self._sums[Statistic.MEAN][s, :, o], self._units[s, :, o]
        half = self._half[s, :, o]
        unsampled = np.where(self._no_spread[s, :, o], half, self._floor[s, :, o])
        is_own = self._sums.axes.reference_row in (None, s)
        return ErrorCurve(
            self._spacings,
            np.where(np.isnan(half), np.nan, errors),
            self._scaled.cross[s, :, o] * self._to_covariance
            + np.diag((unsampled / units / self.quantile) ** 2),
            np.abs(errors) > half,
            self._reference if is_own else 0.0,
            units,
            refinement=self._study.refinement,
            samples=independent_samples(self._study.expectation(o).observable, self._sums.count),
        )

    def bias(self, s: int, o: int) -> Bias | None:
        study = self._study
        if not self._reference:
            return None
        row = s if self._sums.axes.reference_row is None else self._sums.axes.reference_row
        if (row, o) not in self._biases:
            observable = study.expectation(o).observable
            order = study.expected_order(study.sampled_schemes[row], observable)
            declared = order if study.expects_order(observable) else None
            self._biases[row, o] = estimate_bias(self.series(row, o), declared, self.quantile)
        return self._biases[row, o]

    def allowing_for(self, bias: Bias | None, s: int, o: int) -> ErrorCurve:
        """Against another scheme's run, the errors plus its bias, with the noise that this adds.

        Against its own run, a scheme's bias is part of the fitted law instead.
        """
        series, row = self.series(s, o), self._sums.axes.reference_row
        if bias is None or row is None or row == s:
            return series
        units = np.maximum(series.units, unit_for(np.abs(series.errors) + abs(bias.value)))
        shrink, weights = (
            series.units / units,
            bias.factor * self._units[row, bias.anchor, o] / units,
        )
        shared = shrink * self._scaled.reference_cross[s, :, o, bias.anchor] * self._to_covariance
        own = math.hypot(bias.factor * self._stderr[row, bias.anchor, o], bias.systematic) / units
        covariance = series.covariance * np.outer(shrink, shrink) + np.outer(own, own)
        covariance += np.outer(shared, weights) + np.outer(weights, shared)
        errors = series.errors + bias.value
        half = self.quantile * np.sqrt(np.diag(covariance)) * units
        usable = series.usable & (np.abs(errors) > half)
        return replace(series, errors=errors, covariance=covariance, usable=usable, units=units)

    def rows(self, s: int, o: int, bias: Bias | None) -> list[ErrorEstimate]:
        """With no reference, the sums are those of φ itself."""
        study, quantity, rows = self._study, self._study.expectation(o), []
        is_error = study.has_reference(quantity)
        for j, level in enumerate(study.levels):
            cell, half = self._sums.table[s, j, o], self._half[s, j, o]
            error, stderr = cell[Statistic.MEAN], self._stderr[s, j, o]
            no_spread = bool(self._no_spread[s, j, o])
            variance = _variance(0.0 if no_spread else stderr, self._sums.count)
            rows.append(
                ErrorEstimate(
                    scheme=study.schemes[s].name,
                    observable=quantity.observable.text,
                    **level_fields(study, s, level),
                    mean=finite(cell[Statistic.VALUE_MEAN]),
                    error=finite(error) if is_error else None,
                    ci_low=finite(error - half),
                    ci_high=finite(error + half),
                    resolved=is_error and bool(abs(error) > half),
                    stderr=finite(stderr),
                    mean_stderr=finite(self._mean_stderr[s, j, o]),
                    reference_bias=None if bias is None else bias.value,
                    variance=None if quantity.observable.means else variance,
                    no_spread=no_spread,
                    **cell_fields(study, cell, half > 2 * self._floor[s, j, o] and not no_spread),
                )
            )
        add_rates(rows, study.refinement)
        return rows

    def add_samples_needed(self, rows: list[ErrorEstimate], s: int, o: int, order: float) -> None:
        pairs = zip(rows, self._half[s, :, o], strict=True)
        widths = [0 if row.kurtosis is None else half for row, half in pairs]
        add_samples_needed(rows, widths, self._study.refinement, order, self._sums.count)
