"""Findings on a study with adaptive steps: how its averages are taken, and what the numbers of
steps say about the rules."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from weaksde.model.schemes import Scheme
from weaksde.model.study import Study
from weaksde.program.faults import CAUSES
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.findings import Finding, finding_at, of_scheme
from weaksde.statistics.diagnostics import at_steps

_MANY_CUT = 0.25  # a share of the steps. Cutting them lowers an error of order 1 by up to 8%
_SLOW_GROWTH = 0.5  # the power of 1/h below which the number of steps hardly follows h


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


def about_step_counts(study: Study, sums: Sums) -> Iterator[Finding]:
    """The study's step size sets the length of an adaptive step only through the rule."""
    is_whole = ~np.any([sums[cause][..., 0] for cause in CAUSES.values()], axis=0)
    counts = np.where(is_whole, sums[Statistic.STEPS][..., 0] / sums.count, np.nan)
    for scheme, own in zip(study.sampled_schemes, counts, strict=True):
        if scheme.adaptation:
            yield from _about_counts(study, scheme, own)


def _about_counts(study: Study, scheme: Scheme, counts: Floats) -> Iterator[Finding]:
    shares = sum(0 < time < study.sde.duration for time in study.times) / counts
    cut = [step for step, share in zip(study.steps, shares, strict=True) if share > _MANY_CUT]
    if cut and scheme in study.schemes:
        message = (
            f"{scheme.name}: the times of the history end up to {np.nanmax(shares):.0%} of its "
            f"steps at {at_steps(cut)}. Those steps are shorter than the rule gives, which changes "
            "the errors and can lower their slope. For those of the rule itself, use fewer times."
        )
        yield replace(finding_at("cut-steps", cut, message), scheme=scheme.name)
    if len(counts) < 2:
        return
    (coarse, fine), (before, after) = study.steps[-2:], counts[-2:]
    # The last step may be a mere sliver.
    if after < (before - 1) * float(coarse / fine) ** _SLOW_GROWTH:
        remedy = "Write `adapt` as h times a formula, or use finer step sizes."
        message = (
            f"{scheme.name} takes {before:,.0f} steps on average at {at_steps([coarse])}, and "
            f"{after:,.0f} at {at_steps([fine])}. So its slope against h is no order, and its own "
            "run at a smaller h may be no better. "
            + ("Use fewer times, since each ends a step." if fine in cut else remedy)
        )
        yield of_scheme("steps-hardly-shrink", study, scheme.name, message)


def without_explained(findings: list[Finding]) -> list[Finding]:
    """Errors that hardly fall say nothing against a scheme whose steps hardly shrink."""
    stuck = {found.scheme for found in findings if found.kind == "steps-hardly-shrink"}
    explained = "no-convergence", "unexpected-order"
    return [f for f in findings if not (f.kind in explained and f.scheme in stuck - {None})]
