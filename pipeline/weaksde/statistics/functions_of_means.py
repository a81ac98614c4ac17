"""Give each function of expectations a column among the sums, so that the rest of the statistics
can treat it as a mean. docs/statistics.md explains the method."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import compress

import numpy as np

from weaksde.formula.sites import SIZE
from weaksde.model.observables import Observable
from weaksde.model.quantities import Expectation
from weaksde.model.study import Study
from weaksde.model.symbols import RUN_STEP, TIME, expected_value
from weaksde.program.faults import CAUSES, REFERENCE_CAUSES
from weaksde.program.groups import GROUPS, PATHS, RunLabel
from weaksde.program.sums import Floats, Statistic, Sums, unit_for
from weaksde.results.findings import Finding, finding_at
from weaksde.statistics.intervals import Intervals, quantile
from weaksde.statistics.jackknife import Estimate, Jackknife, Mean
from weaksde.statistics.rounding import rounding_floor

_LOST_DIGITS = 1e-6  # rounding, as a share of a value, past which a formula is said to cancel
_OWN_FAULTS, _REFERENCE_FAULTS = list(CAUSES.values()), list(REFERENCE_CAUSES.values())

_TROUBLES = {
    "undecided": (
        "there is no value {where}, because the sampling noise does not keep a part of the formula "
        "away from zero, such as a denominator. Use more samples, unless that part is truly zero."
    ),
    "no-value": (
        "the formula has no value {where}, as where a denominator is zero up to rounding, or the "
        "argument of a root is negative."
    ),
    "cancellation": (
        "the terms of the formula cancel {where}, so that rounding decides the width of the "
        "interval. Subtract a constant near the mean inside each E(...), as in "
        "E((x - 1000)^2) - E(x - 1000)^2."
    ),
}


def independent_samples(observable: Observable, paths: int) -> int:
    """The number of samples from which the noise of an observable is estimated."""
    return min(paths, GROUPS) if observable.means else paths


class Completed:
    """A study's sums and their intervals, with a column for each of `study.quantities`.

    The column of a function of expectations has the moments that give its interval, and the tails
    and the diverged paths of its worst expectation.

    Attributes:
        sums: The sums.
        intervals: Their intervals.
        troubles: For each kind of finding on such a function, the cells that have it.
    """

    @np.errstate(all="ignore")
    def __init__(self, study: Study, sums: Sums, confidence: float) -> None:
        self._study, self.sums = study, _on_all_quantities(study, sums)
        shape = self.sums.axes.shape[:3]
        self.troubles = {kind: np.zeros(shape, bool) for kind in _TROUBLES}
        self._floor = rounding_floor(study, self.sums)
        if study.inner_expectations and sums.count > 1:
            assert sums.groups is not None and sums.axes.groups is not None
            self._axes, counts = sums.axes.groups, sums.groups[0, 0]
            self._groups = sums.groups[:, : 1 + len(self._axes.means), counts > 0]
            self._groups = self._groups / counts[counts > 0]
            self._cells = {label: k for k, label in enumerate((PATHS, *self._axes.means))}
            self._quantile = quantile(confidence, min(sums.count, GROUPS))
            # Whoever reads the sums takes the quantile for all the paths.
            root = np.sqrt(sums.count * (sums.count - 1.0))
            self._spread_per_width = root / quantile(confidence, sums.count)
            self._jackknife = Jackknife(counts[counts > 0], self._quantile)
            for o, inner in study.inner_places.items():
                self._fill(o, inner)
        self.intervals = Intervals(study, self.sums, confidence, self._floor)

    def findings(self, s: int, observable: Observable) -> Iterator[Finding]:
        study, by = self._study, self._study.refinement
        places = study.places_of(observable) if observable.means else {}
        for kind, message in _TROUBLES.items():
            cells = self.troubles[kind][s][:, list(places.values())]
            if not cells.any():
                continue
            is_at_end = cells[:, 0].any()
            levels = cells[:, 0] if is_at_end else cells.any(axis=1)
            spacings = list(compress(self.sums.axes.steps, levels))
            where = f"at {by.at(spacings)}"
            if not is_at_end:
                times = [float(time) for time in compress(places, cells.any(axis=0))]
                ends = dict.fromkeys(study.sde.time_spelled(end(times)) for end in (min, max))
                where = f"in the history at t = {' to '.join(ends)}"
                if kind == "cancellation":
                    continue
            message = message.format(where=where)
            yield finding_at(kind if is_at_end else "gaps-in-history", spacings, message, by)

    def _fill(self, o: int, inner: list[int]) -> None:
        study, sums, s = self._study, self.sums, Statistic
        quantity, cell = study.expectation(o), sums.table[:, :, o]
        means = sums[s.VALUE_MEAN][..., inner]
        own = self._estimate(quantity, inner, means, self._axes.own)
        if study.reference.has_path:
            means = means - sums[s.MEAN][..., inner]
            other = self._estimate(quantity, inner, means, self._axes.reference)
        else:
            exact, zeros = study.exact_value(quantity) or 0.0, np.zeros_like(own.value)
            other = Estimate(zeros + exact, zeros, np.zeros_like(own.effects))
        self._floor[..., o] = floor = own.rounding + other.rounding
        cell[..., s.VALUE_MEAN], cell[..., s.MEAN] = own.value, own.value - other.value

        of_value = self._deviations(own.value, own.effects, own.steepening, own.rounding)
        # A mean's interval gets no allowance for rounding later, and here that may be most of it.
        spread = np.hypot.reduce(of_value, axis=-1) + own.rounding * self._spread_per_width
        cell[..., s.VALUE_UNIT] = unit_for(spread)
        cell[..., s.VALUE_M2] = (spread / cell[..., s.VALUE_UNIT]) ** 2

        steepening = np.maximum(own.steepening, other.steepening)
        of_error = self._deviations(
            cell[..., s.MEAN], own.effects - other.effects, steepening, floor
        )
        cell[..., s.UNIT] = unit_for(np.hypot.reduce(of_error, axis=-1))
        self._fill_products(o, of_error / cell[..., s.UNIT, None])
        self._fill_from_worst(o, inner)

        is_finite = np.isfinite(sums[s.MEAN][..., inner]).all(axis=-1)
        is_lost = is_finite & np.isnan(cell[..., s.MEAN])
        is_in_doubt = np.logical_or(own.is_in_doubt, other.is_in_doubt)
        self.troubles["undecided"][..., o] = is_lost & is_in_doubt
        self.troubles["no-value"][..., o] = is_lost & ~is_in_doubt
        self.troubles["cancellation"][..., o] = (
            (sums[s.VALUE_M2][..., inner] > 0).any(axis=-1)
            & (floor > _LOST_DIGITS * np.abs(own.value))
            & (floor * self._spread_per_width > sums.spread()[..., o])
        )

    def _estimate(
        self,
        quantity: Expectation,
        inner: list[int],
        values: Floats,
        runs: Mapping[tuple[str, Fraction], RunLabel],
    ) -> Estimate:
        """The function for these runs. Their means are the `values`, which come from the centred
        sums, since those are more precise than the plain sums of the groups."""
        study, axes, observable = self._study, self.sums.axes, quantity.observable
        labels = [runs[scheme, spacing] for scheme in axes.schemes for spacing in axes.steps]

        def by_cell(found: list[float] | list[int]) -> Floats:
            return np.reshape(found, axes.shape[:2])

        rows = by_cell([self._axes.rows.index(label) for label in labels]).astype(int)
        means = {
            expected_value(k): Mean(
                values[..., k],
                self._floor[..., o],
                self._groups[rows, self._cells[axes.observables[o]]],
            )
            for k, o in enumerate(inner)
        }
        known = {
            TIME: np.array(float(quantity.time)),
            RUN_STEP: by_cell([float(run.level.step) if run.scheme else 0.0 for run in labels]),
        }
        if sites := study.sde.sites:
            known[SIZE] = by_cell([float(sites.of_size(run.level.size).count) for run in labels])
        is_at_end = quantity.time == study.sde.duration
        formula = observable.expression if is_at_end else observable.over_time
        return self._jackknife.estimate(formula, means, known)

    def _deviations(
        self, value: Floats, effects: Floats, steepening: Floats | float, rounding: Floats
    ) -> Floats:
        """For each group, a number that stands for the paths' deviations from their mean. They are
        scaled so that the usual interval also allows for the bias and for the few groups."""
        deviations = self._jackknife.deviations(effects)
        noise = self._quantile * np.hypot.reduce(deviations, axis=-1)
        bias = np.maximum(np.abs(self._jackknife.bias(effects)) - rounding, 0)
        half_width = np.where(np.isnan(value), np.nan, steepening * noise + bias)
        # All groups may have the same effect, as on the variance of as many ones as zeros.
        shape = np.where(noise[..., None] > 0, deviations, 1.0)
        shape /= np.hypot.reduce(shape, axis=-1, keepdims=True)
        return np.asarray(shape * (half_width * self._spread_per_width)[..., None])

    def _fill_products(self, o: int, deviations: Floats) -> None:
        sums, first = self.sums, deviations[:, :, None]
        sums[Statistic.M2][..., o] = (deviations**2).sum(axis=-1)
        sums.cross[:, :, o] = (first * deviations[:, None]).sum(axis=-1)
        if (row := sums.axes.reference_row) is not None:
            sums.reference_cross[:, :, o] = (first * deviations[row]).sum(axis=-1)

    def _fill_from_worst(self, o: int, inner: list[int]) -> None:
        sums, s = self.sums, Statistic
        cell, cells = sums.table[:, :, o], sums.table[:, :, inner]

        def worst(badness: Floats) -> Floats:
            chosen = np.nan_to_num(badness).argmax(axis=-1)[..., None, None]
            return np.take_along_axis(cells, chosen, axis=2)[:, :, 0]

        for faults in (_OWN_FAULTS, _REFERENCE_FAULTS):
            cell[..., faults] = worst(cells[..., faults].sum(axis=-1))[..., faults]
        is_noisy = sums.spread()[..., inner] > sums.count * self._floor[..., inner]
        tails = worst(is_noisy * cells[..., s.M4] / cells[..., s.M2] / cells[..., s.M2])
        growth = np.sqrt(cell[..., s.M2] / tails[..., s.M2])
        for moment, power in ((s.M3, 3), (s.M4, 4)):
            scaled = tails[..., moment] / tails[..., s.M2] ** (power / 2)
            cell[..., moment] = scaled * cell[..., s.M2] ** (power / 2)
        for end in (s.MIN, s.MAX):
            farthest = (tails[..., end] - tails[..., s.MEAN]) / tails[..., s.UNIT]
            cell[..., end] = cell[..., s.MEAN] + farthest * growth * cell[..., s.UNIT]


def _on_all_quantities(study: Study, sums: Sums) -> Sums:
    """Each new column has the counts and the costs of the first one, and no moments yet."""
    if not study.inner_expectations:
        return sums
    old, labels = sums.axes, tuple(quantity.label for quantity in study.quantities)
    places = {label: o for o, label in enumerate(old.observables)}
    table = sums.table[:, :, [places.get(label, 0) for label in labels]]
    table[:, :, list(study.inner_places), Statistic.MEAN : Statistic.VALUE_M2 + 1] = np.nan
    return Sums(table, replace(old, observables=labels), sums.groups)
