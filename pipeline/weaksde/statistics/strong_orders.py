"""Strong orders that allow for the error of a fine run. docs/statistics.md derives the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from weaksde.model.observables import L2, Norm
from weaksde.model.quantities import Overlap
from weaksde.program.sums import Floats, Statistic
from weaksde.statistics.diagnostics import at_steps
from weaksde.statistics.orders import Fit, Series, fit_order
from weaksde.statistics.strong import StrongErrors

_LOWEST_ORDER = 0.1
# Beyond these, a measured error no longer tells the true one.
_LARGEST_REFERENCE_ERROR, _LOWEST_DISCRIMINANT = 1.25, 0.25
_ROUNDS = 5  # the coherent share and the order depend on one another, but only a little
# The share of its correction by which the law may miss. It is the largest in the closed forms of
# benchmarks/coverage_of_paths.py.
_MODEL_ERROR = 0.08
_NUDGE = 1e-3  # for derivatives


@dataclass(frozen=True)
class _Share:
    """The coherent share of `power_law.py`, as measured."""

    value: float
    stderr: float
    correlations: Floats  # of its noise with that of each error


@dataclass(frozen=True)
class _OwnLaw:
    """A scheme against its own fine run."""

    fit: Fit
    series: Series
    shrink: Floats  # (r/h)^p at each step size
    widening: float = 0.0  # of the order's interval, by the correction

    @property
    def true_errors(self) -> Floats:
        x, share = self.shrink, self.series.coherent
        return np.asarray(self.series.errors / np.sqrt((1 - x) * (1 + x - 2 * share * x)))

    @property
    def chosen(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(self.series.steps, self.fit.steps))


def fit_strong_orders(strong: StrongErrors) -> dict[tuple[Norm, int], tuple[Fit, float | None]]:
    """By norm and scheme: the fit, and the estimated error of the fine run if there is one."""
    own_law = cache(partial(_own_law, strong))  # schemes may share a reference, and norms a law
    return {
        (norm, s): _strong_order(strong, s, norm, own_law)
        for norm in strong.study.strong
        for s in range(len(strong.study.schemes))
    }


def _strong_order(
    strong: StrongErrors, s: int, norm: Norm, own_law: Callable[[int, Norm], _OwnLaw | None]
) -> tuple[Fit, float | None]:
    study, series = strong.study, strong.series(s, norm)
    if study.reference_step is None:
        return fit_order(series, strong.quantile), None
    row = s if study.reference_row is None else study.reference_row
    if np.all(strong.is_rounding(row, norm)):  # the reference's scheme is exact
        return fit_order(series, strong.quantile), 0.0
    # The maximum over fewer nodes is smaller, which bends its slope but not the reference's share.
    base = L2 if norm.over_time else norm
    if (law := own_law(row, base)) is None:
        return fit_order(series, strong.quantile), None
    own_factors = law.true_errors / law.series.errors
    error = float((strong.errors(row, norm) * own_factors * law.shrink)[law.chosen[-1]])
    if study.sampled_schemes[row].definition != study.schemes[s].definition:
        factors = _factors_against_another(strong, s, row, base, law)
        return _corrected_fit(series, factors, law, strong.quantile), error
    if norm == base:
        return law.fit, error
    return _corrected_fit(series, own_factors, law, strong.quantile), error


def _own_law(strong: StrongErrors, s: int, norm: Norm) -> _OwnLaw | None:
    fine = float(strong.study.reference_step or 0)
    series = measured = replace(strong.series(s, norm), own_reference=fine, coherent=0.5)
    for _ in range(_ROUNDS):
        fit = fit_order(series, strong.quantile)
        if (order := fit.order or 0.0) < _LOWEST_ORDER:
            return None
        law = _OwnLaw(fit, series, (fine / series.steps) ** order)
        if (share := _coherent_share(strong, s, order)) is None:
            break
        series = _with_share(measured, share, law.shrink)
    ends = (0.0, 1.0) if share is None else (share.value - _NUDGE, share.value + _NUDGE)
    low, high = (replace(law.series, coherent=end).fit(law.chosen) for end in ends)
    uncorrected = strong.series(s, norm).fit(law.chosen)
    if low is None or high is None or uncorrected is None:
        return None
    model_error = _MODEL_ERROR * abs(uncorrected.order - high.order)
    if share is None or (nudged := _coherent_share(strong, s, order + _NUDGE)) is None:
        fit.order = (low.order + high.order) / 2
        fit.half_width += abs(high.order - low.order) / 2 + model_error
        fit.warnings.append(
            "the effect of the reference's own error on the order can only be bounded, which "
            "widens the interval. To measure it, use two step sizes of which one divides the "
            "other."
        )
    else:  # noise in the order moves the share, which moves the order again
        feedback = (high.order - low.order) * (nudged.value - share.value) / (2 * _NUDGE**2)
        fit.half_width = math.hypot(fit.half_width / (1 - min(feedback, 0.75)), model_error)
    errors = law.true_errors
    plain = replace(strong.series(s, norm), errors=errors, units=errors).fit(law.chosen)
    if plain is None:
        return None
    shift = abs((fit.order or order) - order)
    return replace(law, widening=max(0, shift + fit.half_width - strong.quantile * plain.stderr))


def _with_share(series: Series, share: _Share, shrink: Floats) -> Series:
    """The noise of the share moves the corrected errors, and so it joins their covariance."""
    effects = share.stderr * shrink / (1 + shrink - 2 * share.value * shrink)
    shared = np.outer(effects, share.correlations * np.sqrt(np.diag(series.covariance)))
    covariance = series.covariance + np.outer(effects, effects) + shared + shared.T
    return replace(series, coherent=share.value, covariance=covariance)


def _coherent_share(strong: StrongErrors, s: int, order: float) -> _Share | None:
    """With x = h^p, the overlap of the steps h and k is share × C² (x_h − x_k)(x_k − x_r), and the
    square of the error at k is C² (x_k − x_r)(x_k + x_r − 2 × share × x_r)."""
    study, squares = strong.study, strong.series(s, L2)
    if study.nested_steps is None or study.reference_step is None:
        return None
    j, k = map(study.steps.index, study.nested_steps)
    if not squares.usable[[j, k]].all():
        return None
    up, down = (float(h / study.steps[k]) ** order for h in (study.steps[j], study.reference_step))
    # The sums are of the overlap V, and of V minus each square. That gives their covariances.
    o, moments = study.quantities.index(Overlap()), squares.errors**2
    overlap = strong.sums[Statistic.VALUE_MEAN][s, k, o] / moments[k]
    own, difference = (stderr[s, :, o] / moments for stderr in (strong.mean_stderr, strong.stderr))
    among = 4 * squares.covariance
    with_overlap = (own**2 + np.diag(among) - difference**2) / 2 * moments / moments[k]
    with_ratio = with_overlap - overlap * among[k]
    variance = own[k] ** 2 - 2 * overlap * with_overlap[k] + overlap**2 * among[k, k]
    noise, ratio = math.sqrt(max(variance, 0)), max(overlap / (up - 1), -0.25)
    correlations = np.clip(np.nan_to_num(with_ratio / noise / np.sqrt(np.diag(among))), -1, 1)
    # A noisy share may pass 0 or 1. To cut it off there would bias the order.
    value = min(ratio * (1 + down) / (1 + 2 * down * ratio), 1 + (1 - down) / 4)
    stderr = noise / (up - 1) * (1 + down) / (1 + 2 * down * ratio) ** 2
    return _Share(value, stderr, correlations) if math.isfinite(value + stderr) else None


def _factors_against_another(
    strong: StrongErrors, s: int, row: int, norm: Norm, law: _OwnLaw
) -> Floats:
    """The true error t over the measured e, from e² = t² − 2 ρ t R + R². R is the reference's."""
    overlap = strong.sums[Statistic.VALUE_MEAN][s, :, strong.study.quantities.index(Overlap())]
    own, other, coherent = strong.errors(s, L2), strong.errors(row, L2), law.series.coherent
    likeness = np.nan_to_num((overlap + other**2) / (own * other))  # of the two schemes' errors
    correlation = np.clip(likeness * (coherent + (1 - coherent) * law.shrink), -1, 1)
    share = (law.true_errors * law.shrink)[law.chosen[-1]] / strong.errors(s, norm)
    discriminant = 1 - share**2 * (1 - correlation**2)
    is_clear = (share < _LARGEST_REFERENCE_ERROR) & (discriminant > _LOWEST_DISCRIMINANT)
    factors = correlation * share + np.sqrt(discriminant)
    return np.where(is_clear & (factors > share), factors, np.nan)


def _corrected_fit(series: Series, factors: Floats, law: _OwnLaw, quantile: float) -> Fit:
    """The factors come from the law, so they have its noise, in proportion to their size."""
    errors, usable = series.errors * factors, series.usable & np.isfinite(factors)
    fit = fit_order(replace(series, errors=errors, usable=usable, units=errors), quantile)
    if len(lost := series.steps[series.usable & ~usable]):
        fit.warnings.append(
            f"the error at {at_steps(lost)} cannot be distinguished from the reference's own, so "
            "it is not used to fit the order. Use a finer reference, or one of a higher order."
        )
    if fit.steps:
        last = np.flatnonzero(usable)[-1]
        weight = np.log(factors[last]) / np.log(law.true_errors / law.series.errors)[last]
        fit.half_width += float(np.fmin(abs(weight), 1)) * law.widening
    return fit
