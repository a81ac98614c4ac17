"""Findings on a study with adaptive steps: how its averages are taken, and what the numbers of
steps say about the rules."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import compress

import numpy as np

from weaksde.model.schemes import Scheme
from weaksde.model.study import Study
from weaksde.program.faults import CAUSES, REFERENCE_CAUSES
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.findings import Finding, finding_at, of_scheme
from weaksde.statistics.diagnostics import at_steps

_MANY_CUT = 0.25  # a share of the steps. Cutting them lowers an error of order 1 by up to 8%
_SLOW_GROWTH = 0.5  # the power of 1/h below which the number of steps hardly follows h
_SCATTER = 1.3  # the factor by which it may miss 1/h, since the scheme's error moves the paths
_SHORTFALL = 2  # the factor by which a reference may have fewer steps than its levels lead to


def about_averages(study: Study) -> list[Finding]:
    """It is said once for the job, with the names of all the measures that it concerns."""
    measures = {o.text: (o, *o.means) for o in study.observables}
    measures |= {f"strong {norm.name}": (norm.of,) for norm in study.strong if norm.of}
    names = [name for name, parts in measures.items() if any(part.is_held for part in parts)]
    names += [f"the law {law.name}" for law in study.laws if law.is_held or law.mean.is_held]
    message = (
        f"{', '.join(names)}: with adaptive steps, an average over time holds each node's value "
        "for the step that begins there, in the runs on grids too. So its weak order is at most 1, "
        "unless the steps are equal and the law is stationary. For the trapezoid rule, use "
        "integral(...) in an observable, as in integral(x^2)/t."
    )
    return [Finding("left-point-average", message)] if names else []


class StepCounts:
    """The study's step size sets the length of an adaptive step only through the rule. So the mean
    numbers of steps must show whether a slope against h is an order.

    Both arrays are by scheme and level. They are NaN for a run on a grid, or with diverged paths.
    """

    def __init__(self, study: Study, sums: Sums) -> None:
        def means(total: Statistic, causes: Mapping[str, Statistic], of: list[Scheme]) -> Floats:
            is_lost = np.any([sums[cause][..., 0] for cause in causes.values()], axis=0)
            is_known = ~is_lost & (sums[total][..., 0] > 0) & [[bool(s.adaptation)] for s in of]
            return np.where(is_known, sums[total][..., 0] / sums.count, np.nan)

        self._study, schemes = study, list(study.sampled_schemes)
        self._cuts = sum(0 < time < study.sde.duration for time in study.times)
        references = [study.reference_scheme or scheme for scheme in schemes]
        self._own = means(Statistic.STEPS, CAUSES, schemes)
        self._of_references = means(Statistic.REFERENCE_STEPS, REFERENCE_CAUSES, references)

    @cached_property
    def findings(self) -> list[Finding]:
        checks = self._about_cuts, self._about_growth, self._about_reference
        return [f for s in range(len(self._own)) for check in checks for f in check(s)]

    @cached_property
    def without_order(self) -> set[str]:
        """The names of the schemes whose steps, or whose reference's, hardly shrink."""
        stuck = [found.scheme for found in self.findings if found.kind == "steps-hardly-shrink"]
        return {s.name for s in self._study.schemes if s.name in stuck or None in stuck}

    def explain(self, kind: str, s: int) -> bool:
        """Whether a finding of this kind on the scheme would blame something else for its steps."""
        row = self._study.reference_row
        if kind == "unknown-reference-error":
            return not self.reference_follows_h(s if row is None else row)
        return kind == "no-convergence" and self._study.schemes[s].name in self.without_order

    def follows_h(self, s: int) -> bool:
        """Whether a scheme's finest steps are in proportion to h, as far as is known."""
        steps, counts = self._study.steps[-2:], self._own[s, -2:]
        return self._in_proportion(steps[0] / steps[-1], counts[0], counts[-1])

    def reference_follows_h(self, s: int) -> bool:
        """The same from the finest level of the reference's scheme s to its fine run."""
        finest = self._study.steps[-1]
        ratio = finest / (self._study.reference_step or finest)
        return self._in_proportion(ratio, self._own[s, -1], self._of_references[s, -1])

    def _in_proportion(self, ratio: Fraction, before: float, after: float) -> bool:
        """Each cut, and the end, may add up to one step."""
        fewest, most = (before - self._cuts - 1) / _SCATTER, before * _SCATTER
        return not (after < fewest * ratio or after - self._cuts - 1 > most * ratio)

    def _about_cuts(self, s: int) -> Iterator[Finding]:
        study, scheme = self._study, self._study.sampled_schemes[s]
        shares = self._cuts / self._own[s]
        if (cut := list(compress(study.steps, shares > _MANY_CUT))) and scheme in study.schemes:
            message = (
                f"{scheme.name}: the times of the history end up to {np.nanmax(shares):.0%} of its "
                f"steps at {at_steps(cut)}. Those steps are shorter than the rule gives, which "
                "changes the errors and can lower their slope. For those of the rule itself, use "
                "fewer times."
            )
            yield replace(finding_at("cut-steps", cut, message), scheme=scheme.name)

    def _about_growth(self, s: int) -> Iterator[Finding]:
        if len(self._study.steps) > 1:
            steps, (before, after) = self._study.steps[-2:], self._own[s, -2:]
            slow = (before - 1) * float(steps[0] / steps[1]) ** _SLOW_GROWTH  # less a last sliver
            if after < slow or after <= before:
                yield self._stuck(s, steps, (before, after), "its slope against h is no order")

    def _about_reference(self, s: int) -> Iterator[Finding]:
        """A rule may have a floor that only the reference reaches."""
        study, own = self._study, self._own[s] - 1
        finest, fine = study.steps[-1], study.reference_step_for(study.steps[-1])
        if not fine or study.reference_row not in (None, s) or any(self._about_growth(s)):
            return
        power = 1.0
        if len(own) > 1:
            power = np.log(own[-1] / self._own[s, -2]) / math.log(study.steps[-2] / finest)
        expected = (own[-1] - self._cuts) * float(finest / fine) ** min(1.0, power)
        before, after = self._own[s, -1], self._of_references[s, -1]
        if after < expected / _SHORTFALL or (after <= before and fine < finest):
            effect = "the reference is less accurate than its h says, and no order is fitted"
            yield self._stuck(s, (finest, fine), (before, after), effect)

    def _stuck(
        self, s: int, steps: Sequence[Fraction], counts: tuple[float, float], effect: str
    ) -> Finding:
        name = self._study.sampled_schemes[s].name
        remedy = "Write `adapt`, and any bounds in it, as h times a formula."
        if self._cuts / counts[1] > _MANY_CUT:
            remedy = "Use fewer times, since each ends a step."
        message = (
            f"{name} takes {counts[0]:,.0f} steps on average at {at_steps(steps[:1])}, and "
            f"{counts[1]:,.0f} at {at_steps(steps[1:])}. So {effect}. {remedy}"
        )
        return of_scheme("steps-hardly-shrink", self._study, name, message)
