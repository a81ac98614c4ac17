"""What `Results` holds of laws."""

from dataclasses import dataclass, field


@dataclass(kw_only=True)
class LawDistance:
    """One distance of a scheme's law from the density or the reference's law, at one level.

    Attributes:
        law: The name of the law.
        distance: "W1", "Kolmogorov" or "TV", which is half the L1 distance of the densities.
        scheme: The name of the scheme.
        step: The step size h.
        size: The number of sites N, or None for an SDE that has no sites.
        last_step: The length of the last step. It is shorter than h if h does not divide T. None
            for an adaptive scheme.
        error: The distance, without the floor that noise adds. None if a path diverged. Where it
            is unresolved, only `ci_high` tells anything.
        ci_low: The lower end of its confidence interval.
        ci_high: The upper end. It also allows for what the bins and the range may hide.
        resolved: Whether the interval excludes zero.
        rate: The order that this distance and the one before it would give alone.
        stderr: The standard error of `error`.
        noise: The part of the distance from `error` to `ci_high` that more paths would remove.
        outside: The share of the scheme's law that lies outside the range.
        diverged: The number of the scheme's paths that diverged.
        diverged_by_cause: That number split into "overflow", "domain" and "unsolved", and in a
            study with adaptive steps, "stalled".
        reference_diverged: The number of the reference's paths that diverged.
        reference_error: The estimated distance of the reference's law from the true one. `error`
            is not corrected for it, but the order is.
        samples_needed: About how many paths would resolve an unresolved distance.
        seconds_per_path: The CPU time of one path of this scheme and step size, run alone.
        mean_steps: In a study with adaptive steps, the mean number of steps of a path.

    Example:
        >>> row = weaksde.run("gibbs", samples=500).law_series("EM", "x", "W1")[0]
        >>> row.step, row.resolved, row.ci_low < row.error < row.ci_high
        (1.0, True, True)
    """

    law: str
    distance: str
    scheme: str
    step: float
    size: int | None = None
    last_step: float | None
    error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    resolved: bool = False
    rate: float | None = None
    stderr: float | None = None
    noise: float | None = None
    outside: float | None = None
    diverged: int = 0
    diverged_by_cause: dict[str, int] = field(default_factory=dict)
    reference_diverged: int = 0
    reference_error: float | None = None
    samples_needed: int | None = None
    seconds_per_path: float | None = None
    mean_steps: float | None = None

    @property
    def half_width(self) -> float | None:
        """The distance to the upper end of the interval."""
        return None if self.error is None or self.ci_high is None else self.ci_high - self.error


@dataclass(kw_only=True)
class LawOrder:
    """The order of one scheme, in one distance between laws.

    Attributes:
        law: The name of the law.
        distance: "W1", "Kolmogorov" or "TV".
        scheme: The name of the scheme.
        order: The slope of the distances over `steps_used`, or None if too few are resolved.
        ci_low: The lower end of the order's confidence interval.
        ci_high: The upper end.
        steps_used: The step sizes of the distances that the fit uses.
        sizes_used: Their sizes, in a study of sizes. The order is then the power of 1/N.
        one_power: Whether one power law fits them. If not, the interval has been widened. None if
            the fit has only two steps.

    Example:
        >>> round(weaksde.run("gibbs", samples=500).law_order("EM", "x", "W1").order)
        1
    """

    law: str
    distance: str
    scheme: str
    order: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    steps_used: list[float] = field(default_factory=list)
    sizes_used: list[int] = field(default_factory=list)
    one_power: bool | None = None


@dataclass(kw_only=True)
class Histogram:
    """The law of one scheme at one level. Its values are None if a path diverged.

    Attributes:
        law: The name of the law.
        scheme: The name of the scheme.
        step: The step size h.
        size: The number of sites N, or None for an SDE that has no sites.
        edges: The ends of the bins, which are one more than the bins.
        density: The probability of each bin, divided by its width.
        below: The probability below the first edge.
        above: The probability above the last edge.
        reference: The same as `density` for what the law is compared with, if anything.
        stderr: The standard errors of `density` minus `reference`, or else of `density`.

    Example:
        >>> found = weaksde.run("gibbs", samples=500).histograms[0]
        >>> round(sum(found.density) * (found.edges[1] - found.edges[0]), 3)
        1.0
    """

    law: str
    scheme: str
    step: float
    size: int | None = None
    edges: list[float] = field(repr=False)
    density: list[float] | None = field(default=None, repr=False)
    below: float | None = None
    above: float | None = None
    reference: list[float] | None = field(default=None, repr=False)
    stderr: list[float] | None = field(default=None, repr=False)


def distance_name(law: str, distance: str) -> str:
    """What findings and tables call one distance of one law."""
    return f"{distance} of {law}"
