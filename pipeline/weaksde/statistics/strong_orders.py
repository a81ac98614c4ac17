"""Strong orders that allow for the error of a fine run. docs/statistics.md derives the model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from weaksde.model.observables import L2, Norm
from weaksde.model.quantities import Overlap
from weaksde.program.sums import Floats, Statistic
from weaksde.statistics.orders import Fit, Series, fit_order
from weaksde.statistics.strong import StrongErrors

_LOWEST_ORDER = 0.1
_LARGEST_REFERENCE_ERROR = 0.75  # as a share of an error that can still be corrected for it
_ROUNDS = 3  # the coherent share and the order depend on one another, but only a little


@dataclass(frozen=True)
class _OwnLaw:
    """A scheme against its own fine run."""

    fit: Fit
    coherent: float
    anchor: int  # the finest step size of the fit
    shrink: Floats  # (r/h)^p at each step size

    @property
    def seen(self) -> Floats:
        """The share of the true error that shows against the fine run."""
        x = self.shrink
        return np.sqrt(self.coherent * (1 - x) ** 2 + (1 - self.coherent) * (1 - x * x))

    @property
    def correlation(self) -> Floats:
        """Of the true errors at h and at r."""
        return self.coherent + (1 - self.coherent) * self.shrink

    def reference_error(self, errors: Floats) -> float:
        return float((errors / self.seen * self.shrink)[self.anchor])


def fit_strong_order(strong: StrongErrors, s: int, norm: Norm) -> tuple[Fit, float | None]:
    """The fit, and the estimated error of the fine run if there is one."""
    study, series = strong.study, strong.series(s, norm)
    if study.reference_step is None:
        return fit_order(series, strong.quantile), None
    row = s if study.reference_row is None else study.reference_row
    if np.all(strong.is_rounding(row, norm)):  # the reference's scheme is exact
        return fit_order(series, strong.quantile), 0.0
    law = _own_law(strong, row, norm)
    if law is None:
        return fit_order(series, strong.quantile), None
    error = law.reference_error(strong.errors(row, norm))
    if study.sampled_schemes[row].definition == study.schemes[s].definition:
        return law.fit, error
    correlation = law.correlation * _likeness(strong, s, row)
    return _fit_against_another(series, error, correlation, strong.quantile), error


def _own_law(strong: StrongErrors, s: int, norm: Norm) -> _OwnLaw | None:
    fine = float(strong.study.reference_step or 0)
    series, share = replace(strong.series(s, norm), own_reference=fine), 0.5
    for _ in range(_ROUNDS):
        series = replace(series, coherent=share)
        fit = fit_order(series, strong.quantile)
        if (order := fit.order) is None or order < _LOWEST_ORDER:
            return None
        share, noise, unknown = _coherent_share(strong, s, order)
        shrink = (fine / series.steps) ** order
    chosen = np.flatnonzero(np.isin(series.steps, fit.steps))
    low, high = (replace(series, coherent=end).fit(chosen) for end in (0.0, 1.0))
    if low is None or high is None:
        return None
    span = abs(high.order - low.order)
    fit.half_width = math.hypot(fit.half_width, span * min(strong.quantile * noise, 1))
    fit.half_width += span * unknown
    return _OwnLaw(fit, series.coherent, int(chosen[-1]), shrink)


def _coherent_share(strong: StrongErrors, s: int, order: float) -> tuple[float, float, float]:
    """Its value, its standard error, and how far off it may be where it cannot be measured.

    With x = h^p and a step size k that divides h, the overlap is share C² (x_h − x_k)(x_k − x_r).
    """
    study, o = strong.study, strong.study.quantities.index(Overlap())
    squares, usable = strong.errors(s, L2) ** 2, strong.series(s, L2).usable
    for j in reversed(range(len(study.steps))):
        finer = study.partner_step(study.steps[j])
        if finer and study.reference_step and usable[j] and usable[k := study.steps.index(finer)]:
            up, down = (float(h / finer) ** order for h in (study.steps[j], study.reference_step))
            # The square at k is C² x_k² (1 − down) (1 + down − 2 × share × down).
            factor = (up - 1) * squares[k]
            ratio = strong.sums[Statistic.MEAN][s, j, o] / factor
            share = np.clip(ratio * (1 + down) / (1 + 2 * down * max(ratio, 0)), 0, 1)
            return float(share), float(strong.stderr[s, j, o] / factor * (1 + down)), 0.0
    return 0.5, 0.0, 0.5


def _likeness(strong: StrongErrors, s: int, row: int) -> Floats:
    """The correlation between the errors of two schemes at each step size."""
    overlap = strong.sums[Statistic.MEAN][s, :, strong.study.quantities.index(Overlap())]
    own, other = strong.errors(s, L2), strong.errors(row, L2)
    return np.clip(np.nan_to_num((overlap + other**2) / (own * other)), -1, 1)


def _fit_against_another(series: Series, error: float, correlation: Floats, quantile: float) -> Fit:
    """The true error t follows from e² = t² − 2 ρ t R + R², where R is the reference's."""
    share = error / series.errors
    errors = series.errors * (correlation * share + np.sqrt(1 - share**2 * (1 - correlation**2)))
    usable = series.usable & (share < _LARGEST_REFERENCE_ERROR)
    return fit_order(replace(series, errors=errors, usable=usable, units=errors), quantile)
