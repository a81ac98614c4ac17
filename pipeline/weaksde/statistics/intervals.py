"""Confidence intervals, and all else that weak and strong errors alike read from the sums."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from weaksde.model.grid import Level
from weaksde.model.observables import Norm
from weaksde.model.quantities import Expectation, Size, StrongMoment
from weaksde.model.study import Study
from weaksde.program.faults import CAUSES, REFERENCE_CAUSES
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.estimates import finite
from weaksde.statistics.rare_events import rare_events, unseen_share, width_of_range
from weaksde.statistics.rounding import range_of_sizes


def quantile(confidence: float, samples: int) -> float:
    """Student's t, for a two-sided interval."""
    return float(stdtrit(max(1, samples - 1), (1 + confidence) / 2))


def level_fields(study: Study, s: int, level: Level) -> dict[str, Any]:
    """The fields by which a row of the scheme s names its level."""
    sites, is_on_grid = study.sde.sites, not study.sampled_schemes[s].adaptation
    return {
        "step": float(level.step),
        "size": sites.of_size(level.size).count if sites else None,
        "last_step": float(study.grid(level.step).last_step) if is_on_grid else None,
    }


def cell_fields(study: Study, cell: Floats, is_noisy: bool) -> dict[str, Any]:
    """The diverged paths, the cost, and the tails of values that vary by more than rounding."""
    mean, spread = cell[Statistic.MEAN], cell[Statistic.M2]
    farthest = max(cell[Statistic.MAX] - mean, mean - cell[Statistic.MIN]) / cell[Statistic.UNIT]
    kurtosis = cell[Statistic.COUNT] * (cell[Statistic.M4] / spread / spread)
    causes = {cause: int(cell[statistic]) for cause, statistic in CAUSES.items()}
    has_steps = study.is_adaptive and not any(causes.values())  # a path that diverges ends early
    if not study.is_adaptive:
        del causes["stalled"]
    return {
        "mean_steps": finite(cell[Statistic.STEPS] / cell[Statistic.COUNT]) if has_steps else None,
        "diverged": sum(causes.values()),
        "diverged_by_cause": causes,
        "reference_diverged": int(sum(cell[k] for k in REFERENCE_CAUSES.values())),
        "kurtosis": finite(kurtosis) if is_noisy else None,
        "largest_share": finite(farthest**2 / spread) if is_noisy else None,
        "seconds_per_path": finite(cell[Statistic.SECONDS_PER_PATH]),
    }


@np.errstate(all="ignore")
def standard_errors(sums: Sums, of_values: bool = False) -> Floats:
    """The standard errors of the errors, or of the means of φ(Y_h)."""
    moment, unit = (
        (Statistic.VALUE_M2, Statistic.VALUE_UNIT) if of_values else (Statistic.M2, Statistic.UNIT)
    )
    return np.sqrt(sums[moment] / (sums.count * (sums.count - 1.0))) * sums[unit]


class Intervals:
    """Each array is by scheme, step and quantity. It is NaN where paths diverged.

    Where a sample has no spread although a rare event could change it, `no_spread` is set. The
    standard error is then the one that gives the bound as the half-width, or NaN if none follows.
    `floor` is what rounding alone may leave in each error.
    """

    @np.errstate(all="ignore")
    def __init__(self, study: Study, sums: Sums, confidence: float, floor: Floats) -> None:
        self.quantile, self.floor = quantile(confidence, sums.count), floor
        self.stderr, self.mean_stderr = standard_errors(sums), standard_errors(sums, of_values=True)
        self.no_spread, self._confidence = np.zeros(self.floor.shape, bool), confidence
        self._is_flat = self.quantile * self.stderr <= self.floor
        self._is_constant = self.quantile * self.mean_stderr <= self.floor  # φ itself
        suspects = np.flatnonzero((self._is_flat | self._is_constant).any(axis=(0, 1)))
        for o, quantity in enumerate(study.quantities):
            if isinstance(quantity, StrongMoment):
                self._withhold(study, sums, o, quantity.norm)
            elif isinstance(quantity, Expectation) and o in suspects:
                self._bound(study, sums, o)
        for o, inner in study.inner_places.items():
            hides = self.no_spread[..., inner].any(axis=-1) & np.isfinite(self.stderr[..., o])
            self.no_spread[..., o], self.stderr[hides, o] = hides, np.nan
            self.mean_stderr[hides & self._is_constant[..., inner].any(axis=-1), o] = np.nan
        for s, scheme in enumerate(study.sampled_schemes):
            if study.is_reference(scheme):  # no event can part a run from itself
                self.no_spread[s], self.stderr[s] = False, standard_errors(sums)[s]
        self.half_width = self.quantile * self.stderr + self.floor

    def _withhold(self, study: Study, sums: Sums, o: int, norm: Norm) -> None:
        """Give no interval to a strong error that only a rare event could change."""
        size, events = study.quantities.index(Size(norm.of)), rare_events(study)
        is_rounding = sums[Statistic.MEAN][..., o] ** (1 / norm.power) <= self.floor[..., size]
        if not (is_same := self._is_flat[..., o] | is_rounding).any():
            return
        if norm.of is None:
            is_same &= events.can_move(study.sde.state)
        else:
            is_same &= np.where(
                self._is_constant[..., size],
                events.can_change(norm.of, varies=False, at_start=False),
                events.can_change(norm.of, varies=True, at_start=False),
            )
        self.no_spread[..., o], self.stderr[is_same, o] = is_same, np.nan

    def _bound(self, study: Study, sums: Sums, o: int) -> None:
        is_flat, is_constant = self._is_flat[..., o], self._is_constant[..., o]
        quantity, events = study.expectation(o), rare_events(study)
        observable, at_start = quantity.observable, quantity.time == 0
        if observable.means or not events.can_change(observable, varies=False, at_start=at_start):
            return
        width = width_of_range(observable, quantity.time, study.sde.duration, range_of_sizes(study))
        excess = max(scheme.excess for scheme in study.sampled_schemes)
        width = (1 + 2 * excess) * width if np.isfinite(width) else np.nan
        per_width = unseen_share(sums.count, self._confidence) / self.quantile
        self.mean_stderr[is_constant, o] = per_width * width
        reach = np.full(is_flat.shape, width)  # how far another path's D can be from this one
        if study.reference.has_path:
            if at_start:  # both runs have the same start
                return
            reach += np.abs(sums[Statistic.MEAN][..., o])
        may_differ = events.can_change(observable, varies=True, at_start=at_start)
        hides = is_flat & (is_constant | may_differ)
        self.no_spread[..., o], self.stderr[hides, o] = hides, per_width * reach[hides]
