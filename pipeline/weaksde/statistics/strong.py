"""Strong errors and their intervals, from the sums of the distances' powers."""

import numpy as np
from numpy.typing import NDArray

from weaksde.model.observables import Norm
from weaksde.model.quantities import Size, StrongMoment
from weaksde.model.study import Study
from weaksde.program.faults import state_scale
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.estimates import StrongError, add_rates, finite, quantile
from weaksde.statistics.cells import cell_fields
from weaksde.statistics.intervals import standard_errors
from weaksde.statistics.orders import Series
from weaksde.statistics.rounding import relative_rounding

_SMALLEST = 1e-290  # mean of a power that has all its digits


class StrongErrors:
    """Apart from the rows, all is in units of the state's scale, and by scheme s and step size."""

    def __init__(self, study: Study, sums: Sums, confidence: float) -> None:
        self.study, self.sums, self.quantile = study, sums, quantile(confidence, sums.count)
        self.stderr, self.scale = standard_errors(sums), state_scale(study)
        self.mean_stderr = standard_errors(sums, of_values=True)
        size = study.quantities.index(Size())
        self._floor = (relative_rounding(study, sums) * sums[Statistic.MEAN])[..., size]

    def place(self, norm: Norm) -> int:
        moments = enumerate(self.study.quantities)
        return next(o for o, q in moments if isinstance(q, StrongMoment) and q.norm == norm)

    def errors(self, s: int, norm: Norm) -> Floats:
        """NaN where paths diverged, or where the powers of the distances underflow."""
        moments, floor = self.sums[Statistic.MEAN][s, :, self.place(norm)], self._floor[s]
        errors, smallest = moments ** (1 / norm.power), _SMALLEST ** (1 / max(norm.power, 2))
        return np.where((errors < smallest) & (floor > 0) & (floor < smallest), np.nan, errors)

    def relative_stderr(self, s: int, norm: Norm) -> Floats:
        """By the delta method. It is 0 for an error of 0."""
        o = self.place(norm)
        moment = self.sums[Statistic.MEAN][s, :, o]
        return np.where(moment == 0, 0.0, self.stderr[s, :, o] / moment / norm.power)

    def is_rounding(self, s: int, norm: Norm) -> NDArray[np.bool_]:
        return np.asarray(self.errors(s, norm) <= self._floor[s])

    def series(self, s: int, norm: Norm) -> Series:
        """The errors as measured. Each is its own unit."""
        o, errors, count = self.place(norm), self.errors(s, norm), self.sums.count
        moments = self.sums[Statistic.MEAN][s, :, o] / self.sums[Statistic.UNIT][s, :, o]
        weights = 1 / (norm.power * moments)
        covariance = self.sums.cross[s, :, o] * np.outer(weights, weights) / (count * (count - 1.0))
        covariance += np.diag((self._floor[s] / errors / self.quantile) ** 2)
        usable = self.quantile * norm.power * self.relative_stderr(s, norm) < 1
        steps = np.array([float(step) for step in self.study.steps])
        return Series(steps, errors, covariance, usable & (errors > self._floor[s]), units=errors)

    def rows(self, s: int, norm: Norm, reference_error: float | None) -> list[StrongError]:
        """The interval is symmetric in the logarithm, since powers of distances are skewed."""
        study, series, relative = self.study, self.series(s, norm), self.relative_stderr(s, norm)
        rows = []
        for j, step in enumerate(study.steps):
            error, floor = self.scale * series.errors[j], self.scale * self._floor[s, j]
            factor, cell = (
                np.exp(self.quantile * relative[j]),
                self.sums.table[s, j, self.place(norm)],
            )
            rows.append(
                StrongError(
                    scheme=study.schemes[s].name,
                    norm=norm.name,
                    step=float(step),
                    last_step=float(study.grid(step).last_step),
                    error=finite(error),
                    stderr=finite(error * relative[j]),
                    ci_low=finite(np.maximum(error / factor - floor, 0)),
                    ci_high=finite(error * factor + floor),
                    resolved=bool(series.usable[j]),
                    reference_error=reference_error and finite(self.scale * reference_error),
                    **cell_fields(cell, is_noisy=error * relative[j] > floor),
                )
            )
        add_rates(rows)
        return rows
