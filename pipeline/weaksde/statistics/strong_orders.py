"""Strong orders that allow for the error of a fine run. docs/statistics.md derives the model."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from weaksde.model.observables import Norm, l2_of
from weaksde.model.quantities import Extrapolation, Overlap
from weaksde.program.sums import Floats, Statistic
from weaksde.results.findings import Finding, finding_at
from weaksde.statistics.adaptive_steps import StepCounts
from weaksde.statistics.orders import ErrorCurve, Fit, fit_order
from weaksde.statistics.references import reference_spacing
from weaksde.statistics.strong import StrongErrors

_LOWEST_ORDER = 0.1
_LOWEST_SMOOTH_ORDER = 0.45  # below it, the square of an error is no polynomial in the step
_LARGEST_MISS = 0.4  # of a logarithm. Beyond it, a measured error no longer tells the true one
_OTHER_NORMS_ERROR = 0.25  # the share of L2's correction by which another norm's may differ
_SHARE_WORTH_A_WARNING = 0.02  # of the reference in an error, if its effect is only bounded
_ROUNDS = 5  # the coherent share and the order depend on one another, but only a little
# The share of its correction by which the law may miss. It is the largest in the closed forms of
# benchmarks/coverage_of_paths.py.
_MODEL_ERROR = 0.08
_NUDGE = 1e-3  # for derivatives
_ONLY_BOUNDED = (
    "the effect of the reference's own error on the order can only be bounded, which widens the "
    "interval. To measure it, use "
)
_UNCORRECTED = (
    "the order is not corrected for the reference's own error, because {}. Keep the reference far "
    'finer than the finest level, or compare neighbouring levels, as with step = "h/2", which '
    "needs no correction."
)
_ROUGH = "the formula is discontinuous or uses a scheme's memory"
_UNEVEN = "its adaptive steps are not in proportion to h"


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
    series: ErrorCurve
    shrink: Floats  # (r/h)^p at each level
    widening: float = 0.0  # of the order's interval, by the correction
    extrapolated: Floats | None = None  # the true errors, if they are measured

    @property
    def true_errors(self) -> Floats:
        if self.extrapolated is not None:
            return self.extrapolated
        x, share = self.shrink, self.series.coherent
        return np.asarray(self.series.errors / np.sqrt((1 - x) * (1 + x - 2 * share * x)))

    @property
    def chosen(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(self.series.spacings, self.fit.spacings))


def fit_strong_orders(
    strong: StrongErrors, counts: StepCounts, off_path: Collection[str]
) -> dict[tuple[Norm, int], tuple[Fit, float | None]]:
    """By norm and scheme: the fit, and the estimated error of the fine run if there is one."""
    # Schemes may share a reference, and norms a law.
    own_law = cache(partial(_unnested_law if strong.study.is_adaptive else _own_law, strong))
    return {
        (norm, s): _strong_order(strong, counts, s, norm, own_law, scheme.name not in off_path)
        for norm in strong.study.strong
        for s, scheme in enumerate(strong.study.schemes)
    }


def _strong_order(
    strong: StrongErrors,
    counts: StepCounts,
    s: int,
    norm: Norm,
    own_law: Callable[[int, Norm], _OwnLaw | None],
    has_order: bool,
) -> tuple[Fit, float | None]:
    study, series = strong.study, strong.series(s, norm)

    def uncorrected() -> Fit:
        return fit_order(series, strong.quantile) if has_order else Fit()

    if not reference_spacing(study):
        return uncorrected(), None
    row = s if study.reference_row is None else study.reference_row
    if np.all(strong.is_rounding(row, norm)):  # the reference's scheme is exact
        return uncorrected(), 0.0
    if norm.is_rough or not counts.reference_follows_h(row):
        fit, message = uncorrected(), _UNCORRECTED.format(_ROUGH if norm.is_rough else _UNEVEN)
        fit.findings += [Finding("uncorrected-order", message)] * (fit.order is not None)
        return fit, None
    # The maximum over fewer nodes is smaller, which bends its slope but not the reference's share.
    base = l2_of(norm.of) if norm.over_time else norm
    if (law := own_law(row, base)) is None:
        return uncorrected(), None
    own_factors = law.true_errors / law.series.errors
    error = float((strong.errors(row, norm) * own_factors * law.shrink)[law.chosen[-1]])
    if not has_order:
        return Fit(), error
    if study.is_adaptive or not study.has_own_reference(study.schemes[s]):
        return _fit_without_model(strong, s, row, norm, law, error), error
    if norm == base:
        return law.fit, error
    return _corrected_fit(series, law, strong.quantile), error


def _unnested_law(strong: StrongErrors, s: int, norm: Norm) -> _OwnLaw | None:
    """Runs that are not nested have no coherent share to measure, so the errors are extrapolated.
    Failing that, the share is taken to be 1, which gives the reference its largest error."""
    fine, measured = reference_spacing(strong.study), strong.series(s, norm)
    fit, errors = Fit(), None
    if extrapolation := strong.study.extrapolation:
        true, misses = _extrapolated(strong, s, s, norm, extrapolation)
        fit, errors = _bounded_fit(measured, true, misses, strong.quantile), true.errors
    if not _is_smooth(fit):
        own, errors = replace(measured, own_reference=fine), None
        fit = fit_order(own, strong.quantile)
        if (fit.order or 0.0) < _LOWEST_ORDER:  # that share takes too much from a low order
            fit = fit_order(replace(own, coherent=0.0), strong.quantile)
    if (order := fit.order or 0.0) < _LOWEST_ORDER:
        return None
    return _OwnLaw(fit, measured, (fine / measured.spacings) ** order, extrapolated=errors)


def _is_smooth(fit: Fit) -> bool:
    return (fit.order or 0) + fit.half_width > _LOWEST_SMOOTH_ORDER


def _own_law(strong: StrongErrors, s: int, norm: Norm) -> _OwnLaw | None:
    fine = reference_spacing(strong.study)
    series = measured = replace(strong.series(s, norm), own_reference=fine, coherent=0.5)
    for _ in range(_ROUNDS):
        fit = fit_order(series, strong.quantile)
        if (order := fit.order or 0.0) < _LOWEST_ORDER:
            return None
        law = _OwnLaw(fit, series, (fine / series.spacings) ** order)
        if (share := _coherent_share(strong, s, norm, order)) is None:
            break
        series = _with_share(measured, share, law.shrink)
    ends = (0.0, 1.0) if share is None else (share.value - _NUDGE, share.value + _NUDGE)
    low, high = (replace(law.series, coherent=end).fit(law.chosen) for end in ends)
    uncorrected = strong.series(s, norm).fit(law.chosen)
    if low is None or high is None or uncorrected is None:
        return None
    model_error = _MODEL_ERROR * abs(uncorrected.order - high.order)
    if share is None or (nudged := _coherent_share(strong, s, norm, order + _NUDGE)) is None:
        fit.order = (low.order + high.order) / 2
        fit.half_width += abs(high.order - low.order) / 2 + model_error
        remedy = "two step sizes of which one divides the other"
        if nested := strong.study.nested_levels:
            levels = strong.study.refinement.at(level.spacing for level in nested)
            remedy = f"enough samples to resolve the L2 error at {levels}"
        fit.findings.append(Finding("bounded-reference-effect", f"{_ONLY_BOUNDED}{remedy}."))
    else:  # noise in the order moves the share, which moves the order again
        feedback = (high.order - low.order) * (nudged.value - share.value) / (2 * _NUDGE**2)
        fit.half_width = math.hypot(fit.half_width / (1 - min(feedback, 0.75)), model_error)
    errors = law.true_errors
    plain = replace(strong.series(s, norm), errors=errors, units=errors).fit(law.chosen)
    if plain is None:
        return None
    shift = abs((fit.order or order) - order)
    return replace(law, widening=max(0, shift + fit.half_width - strong.quantile * plain.stderr))


def _with_share(series: ErrorCurve, share: _Share, shrink: Floats) -> ErrorCurve:
    """The noise of the share moves the corrected errors, and so it joins their covariance."""
    effects = share.stderr * shrink / (1 + shrink - 2 * share.value * shrink)
    shared = np.outer(effects, share.correlations * np.sqrt(np.diag(series.covariance)))
    covariance = series.covariance + np.outer(effects, effects) + shared + shared.T
    return replace(series, coherent=share.value, covariance=covariance)


def _coherent_share(strong: StrongErrors, s: int, norm: Norm, order: float) -> _Share | None:
    """With x = h^p, the overlap of the levels h and k is share × C² (x_h − x_k)(x_k − x_r), and the
    square of the error at k is C² (x_k − x_r)(x_k + x_r − 2 × share × x_r)."""
    study, squares = strong.study, strong.series(s, l2_of(norm.of))
    if study.nested_levels is None:
        return None
    j, k = map(study.levels.index, study.nested_levels)
    if not squares.usable[[j, k]].all():
        return None
    spacings = squares.spacings[j], reference_spacing(study)
    up, down = (float(h / squares.spacings[k]) ** order for h in spacings)
    # The sums are of the overlap V, and of V minus each square. That gives their covariances.
    o, moments = study.quantities.index(Overlap(norm.of)), squares.errors**2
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


def _corrected_fit(series: ErrorCurve, law: _OwnLaw, quantile: float) -> Fit:
    """With the factors of another norm's law, and so with their noise."""
    errors = series.errors * law.true_errors / law.series.errors
    usable = series.usable & np.isfinite(errors)
    fit = fit_order(replace(series, errors=errors, usable=usable, units=errors), quantile)
    fit.half_width += law.widening
    return fit


def _extrapolated(
    strong: StrongErrors, s: int, row: int, norm: Norm, extrapolation: Extrapolation
) -> tuple[ErrorCurve, Floats]:
    """The true errors in any norm, and by how much their logarithms may miss."""
    true, misses = strong.extrapolated(s, replace(extrapolation, of=norm.of))
    if norm != (l2 := l2_of(norm.of)):
        series, factors = strong.series(s, norm), true.errors / strong.errors(s, l2)
        true = replace(series, errors=series.errors * factors, usable=true.usable)
        # The reference may weigh more in this norm than in L2, or less.
        weight = (strong.errors(row, norm) / strong.errors(row, l2)) * (
            strong.errors(s, l2) / series.errors
        )
        misses += (_OTHER_NORMS_ERROR + np.abs(weight**2 - 1)) * np.abs(np.log(factors))
    return true, misses


def _fit_without_model(
    strong: StrongErrors, s: int, row: int, norm: Norm, law: _OwnLaw, reference_error: float
) -> Fit:
    """To the extrapolated errors. Failing that, each true error is within the reference's own
    error of the measured one, by the triangle inequality."""
    study, series, quantile = strong.study, strong.series(s, norm), strong.quantile
    if study.extrapolation and _is_smooth(law.fit):
        true, misses = _extrapolated(strong, s, row, norm, study.extrapolation)
        if (fit := _bounded_fit(series, true, misses, quantile)).order is not None:
            return fit
    share = reference_error / series.errors
    middle = replace(series, errors=series.errors * np.sqrt(1 - share**2))
    fit = _bounded_fit(series, middle, np.arctanh(share), quantile)
    if not study.extrapolation and (fit.order is None or share.max() > _SHARE_WORTH_A_WARNING):
        remedy = "a reference step that is 1/4, 1/8 or 1/10 of a common divisor of the step sizes"
        if study.is_adaptive:
            remedy = "a reference step of at most a quarter of the finest step size"
        elif not study.extrapolates:
            remedy = f"a new store, and {remedy}"
        fit.findings.append(Finding("bounded-reference-effect", f"{_ONLY_BOUNDED}{remedy}."))
    return fit


def _bounded_fit(measured: ErrorCurve, true: ErrorCurve, misses: Floats, quantile: float) -> Fit:
    """The logarithm of each true error may miss by so much, in any direction, besides its noise."""
    usable = measured.usable & true.usable & (misses < _LARGEST_MISS)
    true = replace(true, usable=usable, units=true.errors)
    # The misses must not be taken for curvature.
    loose = replace(true, covariance=true.covariance + np.diag(misses / quantile) ** 2)
    fit = fit_order(loose, quantile)
    if len(lost := true.spacings[measured.usable & ~usable]):
        message = (
            f"the error at {true.refinement.at(lost)} cannot be distinguished from the reference's "
            "own, so it is not used to fit the order. Use a finer reference, or one of a higher "
            "order."
        )
        fit.findings.append(finding_at("lost-in-reference", lost, message))
    chosen = np.flatnonzero(np.isin(true.spacings, fit.spacings))
    if fit.order is None or (law := true.fit(chosen)) is None:
        return Fit(findings=fit.findings)
    logs = np.log(fit.spacings) - np.mean(np.log(fit.spacings))
    largest_effect = float(np.abs(logs) @ misses[chosen] / (logs @ logs))
    half_width = quantile * law.stderr + largest_effect + fit.widening
    return replace(fit, order=law.order, half_width=half_width)
