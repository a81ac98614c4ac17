"""The rows of `Results`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from weaksde.display.refinement import STEPS, Refinement
from weaksde.results.law_estimates import LawDistance, LawOrder, distance_name


@dataclass(kw_only=True)
class ErrorEstimate:
    """The weak error of one scheme, for one observable, at one step size or size.

    A value is None where it is unknown or not finite. For example, there is no error if a path
    diverged. The attributes from `stderr` on come from sampling, and `solve` does not fill them.

    Attributes:
        scheme: The name of the scheme.
        observable: The name of φ, or its formula as it is typed in the job.
        step: The step size h.
        size: The number of sites N, or None for an SDE that has no sites.
        last_step: The length of the last step. It is shorter than h if h does not divide T. None
            for an adaptive scheme.
        mean: E φ(Y_h).
        error: The weak error: the scheme's value minus the reference's. None with no reference.
        ci_low: The lower end of the error's confidence interval, or with no reference, the mean's.
        ci_high: The upper end.
        resolved: Whether there is an error, and its interval excludes zero.
        rate: The order that this error and the one before it would give alone.
        uncertainty: The estimated numerical error of `solve`. It is the interval's half-width.
        stderr: The standard error of `error`, or with no reference, of `mean`.
        mean_stderr: The standard error of `mean`.
        diverged: The number of the scheme's paths that diverged.
        diverged_by_cause: That number split into "overflow", "domain" and "unsolved", and in a
            study with adaptive steps, "stalled".
        reference_diverged: The number of the reference's paths that diverged.
        reference_bias: The estimated weak error of the reference. `error` is not corrected for it.
        kurtosis: The kurtosis of the differences between the scheme and the reference.
        largest_share: The largest share of their variance that comes from one path.
        samples_needed: About how many paths would resolve an unresolved error.
        seconds_per_path: The CPU time of one path of this scheme and step size, run alone.
        mean_steps: In a study with adaptive steps, the mean number of steps of a path.
        variance: The variance of the differences between the scheme and the reference.
        no_spread: Whether all paths gave the same number, although a rare event could change it.
            The interval and `stderr` are then those of a bound, or None if φ is unbounded.

    Example:
        >>> row = weaksde.run("quickstart", samples=5000).series("TS2", "cos(x)")[0]
        >>> row.step, round(row.error, 5), row.resolved
        (0.125, 0.0001, True)
    """

    scheme: str
    observable: str
    step: float
    size: int | None = None
    last_step: float | None
    mean: float | None
    error: float | None
    ci_low: float | None
    ci_high: float | None
    resolved: bool
    rate: float | None = None
    uncertainty: float | None = None
    stderr: float | None = None
    mean_stderr: float | None = None
    diverged: int = 0
    diverged_by_cause: dict[str, int] = field(default_factory=dict)
    reference_diverged: int = 0
    reference_bias: float | None = None
    kurtosis: float | None = None
    largest_share: float | None = None
    samples_needed: int | None = None
    seconds_per_path: float | None = None
    mean_steps: float | None = None
    variance: float | None = None
    no_spread: bool = False

    @property
    def half_width(self) -> float | None:
        """Half the width of the interval: the number after the ± sign."""
        centre = self.mean if self.error is None else self.error
        return None if centre is None or self.ci_high is None else self.ci_high - centre


@dataclass(kw_only=True)
class HistoryEstimate(ErrorEstimate):
    """An `ErrorEstimate` at one of the job's `times`. It has all the attributes of one.

    Attributes:
        time: The time t.
        diverged_share: The share of the scheme's paths that have diverged by then.

    Example:
        >>> rows = weaksde.run("moments", samples=1000).history_of("EM", "x^2", 0.5)
        >>> rows[0].time, rows[0].diverged_share, rows[-1].diverged_share > 0.5
        (0.5, 0.0, True)
    """

    time: float
    diverged_share: float | None = None


@dataclass(kw_only=True)
class OrderEstimate:
    """The weak order of one scheme, for one observable.

    Attributes:
        scheme: The name of the scheme.
        observable: The name of φ, or its formula as it is typed in the job.
        order: The slope of the errors over `steps_used`, on log–log axes. Its limit as h → 0 may
            lie outside the interval. None if too few errors are resolved.
        ci_low: The lower end of the order's confidence interval.
        ci_high: The upper end.
        steps_used: The step sizes of the errors that the fit uses.
        sizes_used: Their sizes, in a study of sizes. The order is then the power of 1/N.
        one_power: Whether one power law fits their errors. If not, the interval has been widened.
            None if the fit has only two steps.
        guaranteed: The lower bound that `theory` proves, or None.

    Example:
        >>> fit = weaksde.run("quickstart", samples=5000).order("TS2", "cos(x)")
        >>> round(fit.order, 1), round(fit.guaranteed, 3)
        (2.0, 0.139)
    """

    scheme: str
    observable: str
    order: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    steps_used: list[float] = field(default_factory=list)
    sizes_used: list[int] = field(default_factory=list)
    one_power: bool | None = None
    guaranteed: float | None = None


@dataclass(kw_only=True)
class StrongError:
    """The strong error of one scheme, in one norm, at one step size or size.

    Attributes:
        scheme: The name of the scheme.
        norm: "Lp" for (E ‖Y_h − Y_ref‖^p)^(1/p) at the end time, or "sup" for the root mean square
            of the largest distance at the scheme's nodes.
        step: The step size h.
        size: The number of sites N, or None for an SDE that has no sites.
        last_step: The length of the last step. It is shorter than h if h does not divide T. None
            for an adaptive scheme.
        error: The strong error, or None if a path diverged.
        stderr: Its standard error.
        ci_low: The lower end of its confidence interval.
        ci_high: The upper end. It is a little farther from the error than the lower one.
        resolved: Whether the error stands out from the sampling noise and from rounding.
        rate: The order that this error and the one before it would give alone.
        diverged: The number of the scheme's paths that diverged.
        diverged_by_cause: That number split into "overflow", "domain" and "unsolved", and in a
            study with adaptive steps, "stalled".
        reference_diverged: The number of the reference's paths that diverged.
        reference_error: The estimated strong error of the reference. `error` is not corrected for
            it, but the order is.
        kurtosis: The kurtosis of ‖Y_h − Y_ref‖^p.
        largest_share: The largest share of its variance that comes from one path.
        seconds_per_path: The CPU time of one path of this scheme and step size, run alone.
        mean_steps: In a study with adaptive steps, the mean number of steps of a path.

    Example:
        >>> row = weaksde.run("strong-orders", samples=2000).strong_series("EM", "L2")[0]
        >>> row.step, round(row.error, 2)
        (0.0625, 0.03)
    """

    scheme: str
    norm: str
    step: float
    size: int | None = None
    last_step: float | None
    error: float | None
    stderr: float | None
    ci_low: float | None
    ci_high: float | None
    resolved: bool
    rate: float | None = None
    diverged: int = 0
    diverged_by_cause: dict[str, int] = field(default_factory=dict)
    reference_diverged: int = 0
    reference_error: float | None = None
    kurtosis: float | None = None
    largest_share: float | None = None
    seconds_per_path: float | None = None
    mean_steps: float | None = None

    @property
    def half_width(self) -> float | None:
        """The distance to the upper end of the interval: the number after the ± sign."""
        return None if self.error is None or self.ci_high is None else self.ci_high - self.error


@dataclass(kw_only=True)
class StrongOrder:
    """The strong order of one scheme, in one norm.

    Attributes:
        scheme: The name of the scheme.
        norm: The name of the norm, such as "L2".
        order: The slope of the errors against the true solution over `steps_used`, or None.
        ci_low: The lower end of the order's confidence interval.
        ci_high: The upper end.
        steps_used: The step sizes of the errors that the fit uses.
        sizes_used: Their sizes, in a study of sizes. The order is then the power of 1/N.
        one_power: Whether one power law fits their errors. If not, the interval has been widened.
            None if the fit has only two steps.

    Example:
        >>> results = weaksde.run("strong-orders", samples=20_000)
        >>> [round(results.strong_order(name, "L2").order, 1) for name in ("EM", "milstein")]
        [0.5, 1.0]
    """

    scheme: str
    norm: str
    order: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    steps_used: list[float] = field(default_factory=list)
    sizes_used: list[int] = field(default_factory=list)
    one_power: bool | None = None


Row = ErrorEstimate | StrongError | LawDistance
Order = OrderEstimate | StrongOrder | LawOrder


def quantity_of(record: Row | Order) -> str:
    """The name of its observable, or "strong" and its norm, or its distance and its law."""
    if isinstance(record, LawDistance | LawOrder):
        return distance_name(record.law, record.distance)
    if isinstance(record, StrongError | StrongOrder):
        return f"strong {record.norm}"
    return record.observable


def spacings_used(order: Order) -> list[float]:
    """The spacings of the levels that an order is fitted to."""
    return [1 / size for size in order.sizes_used] or order.steps_used


def error_of_reference(row: Row) -> float | None:
    """The estimated error of the row's reference, weak or strong as the row is."""
    return row.reference_bias if isinstance(row, ErrorEstimate) else row.reference_error


def estimated(row: Row) -> float | None:
    """What the row's interval is for: its error, or its mean if there is no reference."""
    if isinstance(row, ErrorEstimate) and row.error is None:
        return row.mean if row.ci_high is not None or row.no_spread else None
    return row.error


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def add_rates(series: Sequence[Row], by: Refinement = STEPS) -> None:
    """Give a rate to each error that is resolved and has the sign of a resolved one before it."""
    for coarse, fine in pairwise(series):
        if coarse.resolved and fine.resolved and coarse.error and fine.error:
            ratio = coarse.error / fine.error
            if ratio > 0:
                fine.rate = math.log(ratio) / math.log(by.spacing(coarse) / by.spacing(fine))
