"""The one change to a job that should help with the most findings, within a moderate cost.

A change adds up to two levels, refines the reference, and takes more paths. For each finding, the
measured errors say how many paths it would take with those levels, if any number does.
The choice counts work in time steps, so it is the same on any machine.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from weaksde.display.numbers import listed
from weaksde.display.refinement import Refinement
from weaksde.model.study import Study
from weaksde.results.estimates import (
    ErrorEstimate,
    Order,
    Row,
    StrongError,
    error_of_reference,
    quantity_of,
)
from weaksde.results.findings import Advice, Finding
from weaksde.results.kinds import KINDS, SEVERITIES
from weaksde.results.law_estimates import LawDistance
from weaksde.results.results import Results, sections_of
from weaksde.statistics.changes import (
    MOST_HALVINGS,
    UNCHANGED,
    Change,
    changes_of,
    is_accepted,
    work_per_path,
)
from weaksde.statistics.diagnostics import FEWEST_SAMPLES
from weaksde.statistics.precision import (
    MORE_WORK,
    RESOLVING_PRECISION,
    most_samples,
    samples_for,
    samples_to_reach,
    two_digits,
)
from weaksde.statistics.tails import is_heavy_tailed

_FREE_WORK = 1e10  # time steps over all paths, which is about a minute of one core
_WEIGHTS = dict(zip(SEVERITIES, (4, 2, 1), strict=True))
_ENOUGH_SAMPLES = 10_000
_FOR_A_RARE_EVENT = 100  # times as many paths
_NEAR_ORDER = 0.25  # an interval that misses the expected order by more shows another order
_WEAK_SHARE, _STRONG_SHARE = 0.08, 0.25  # of the reference in an error, safely below a finding
_TAIL_MARGINS = 4, 64  # a sample's kurtosis grows with its size, so the larger is safer
_ONE_PATH = 0.25  # a kurtosis says little about more paths if one has this share of the variance
_NEVER = math.inf


@dataclass(frozen=True)
class _Curve:
    """The errors of one scheme and quantity, and what they suggest for another job."""

    rows: list[Row]
    order: Order
    expected: float | None  # the order, where one is known
    reference_order: float
    samples: int  # 0 for `solve`
    by: Refinement

    def paths_needed(self, finding: Finding, change: Change, rel_ci: float | None) -> list[float]:
        """For each part of the finding, the paths at which the changed job should be rid of it.
        A part is a row, or a stage of the remedy, such as one more level."""
        rows = [row for row in self.rows if finding.concerns(row.step, row.size)]
        match finding.kind:
            case "unresolved" if any(row.resolved for row in self.rows):
                return list(map(self._paths_to_resolve, rows))
            case "unresolved":  # nothing shows the size of these errors, so this is a try
                return [MORE_WORK * self.samples] if not isinstance(rows[0], StrongError) else []
            case "barely-resolved":
                return [self.samples / RESOLVING_PRECISION**2]
            case "undecided":
                return [MORE_WORK * self.samples]
            case "precision-not-reached" if rel_ci:
                return [1.1 * (samples_for(row, self.samples, rel_ci) or _NEVER) for row in rows]
            case "no-spread":  # its bound falls like 1/samples
                return [_FOR_A_RARE_EVENT * self.samples]
            case "heavy-tails":
                return [m * self._paths_to_steady(row) for row in rows for m in _TAIL_MARGINS]
            case "coarse-reference" | "lost-in-reference":
                most = _STRONG_SHARE if isinstance(rows[0], StrongError) else _WEAK_SHARE
                is_finer = change.refinements > change.halvings
                return [0 if is_finer and self._share(change, rows) <= most else _NEVER]
            case "unexpected-order" if not self._is_near_expected():
                return []
            case "sign-change" if self.order.order is not None:  # it stays, whatever is added
                return []
            case "changing-slope" | "unexpected-order" | "sign-change" | "two-steps":
                return [self._paths_to_add(k + 1, change) for k in range(MOST_HALVINGS)]
        return []

    @property
    def _slope(self) -> float:
        """The steeper of the fitted and the expected order, so that paths do not fall short."""
        return max(self.order.order or 0, self.expected or 0) or 1.0

    def _error_at(self, spacing: float) -> float:
        """The size of the error, scaled from the nearest resolved one. It is 0 if there is none."""
        resolved = [row for row in self.rows if row.resolved]
        known = [(spacing / self.by.spacing(row), abs(row.error or 0)) for row in resolved]
        ratio, size = min(known, key=lambda pair: abs(math.log(pair[0])), default=(1, 0))
        return float(size * ratio**self._slope)

    def _is_near_expected(self) -> bool:
        low, high = self.order.ci_low or 0, self.order.ci_high or 0
        return low - _NEAR_ORDER <= (self.expected or 0) <= high + _NEAR_ORDER

    def _share(self, change: Change, rows: Sequence[Row] = ()) -> float:
        """After the change, the reference's own error over the smallest error of these rows and of
        the finest level."""
        last = self.rows[-1]
        spacings = [self.by.spacing(last) / 2**change.halvings, *map(self.by.spacing, rows)]
        if not (error := min(map(self._error_at, spacings))):
            return _NEVER
        own = abs(error_of_reference(last) or 0)
        return float(own / 2 ** (change.refinements * self.reference_order) / error)

    def _paths_to_resolve(self, row: Row) -> float:
        """More paths are not sure to resolve a strong error, since a few paths decide that."""
        if isinstance(row, LawDistance):
            return row.samples_needed or _NEVER
        if not (isinstance(row, ErrorEstimate) and row.half_width):
            return _NEVER
        wanted = RESOLVING_PRECISION * min(self._error_at(self.by.spacing(row)), row.half_width)
        return samples_to_reach(wanted, row.half_width, self.samples) or _NEVER

    def _paths_to_add(self, halvings: int, change: Change) -> float:
        """Those at which the error after so many halvings is resolved, and can join the fit."""
        coarse, fine = self.rows[-2:]
        if halvings > change.halvings or self._share(replace(change, halvings=halvings)) > 1:
            return _NEVER
        if not (fine.resolved and fine.error and fine.half_width):
            return _NEVER
        decay = 0.0  # the power of the spacing with which the noise falls
        if self.samples and coarse.half_width:
            ratio = self.by.spacing(coarse) / self.by.spacing(fine)
            decay = math.log(coarse.half_width / fine.half_width, ratio)
        growth = 2 ** (halvings * (self._slope - min(max(decay, 0), self._slope)))
        excess = growth * fine.half_width / abs(fine.error) / RESOLVING_PRECISION
        if not self.samples:
            return 0 if excess < 1 else _NEVER
        return float(self.samples * excess**2)

    def _paths_to_steady(self, row: Row) -> float:
        """Those at which tails of the measured weight would no longer be a finding."""
        if isinstance(row, LawDistance) or (row.largest_share or 0) > _ONE_PATH:
            return _NEVER
        for factor in (2**k for k in range(1, 12)):
            if not is_heavy_tailed(row, factor * self.samples):
                return float(factor * self.samples)
        return _NEVER


def advice_for(results: Results, rel_ci: float | None = None) -> Advice | None:
    """None if no such change is expected to help. `rel_ci` is the precision that was asked for."""
    problem, samples = results.problem, results.samples or 0
    blocked = {(f.scheme, f.quantity) for f in results.findings if KINDS[f.kind].comes_first}
    findings = [
        f
        for f in results.findings
        if blocked.isdisjoint(product((None, f.scheme), (None, f.quantity)))
    ]
    if not findings:
        return None
    curves = _curves(results)
    taken = ((row.mean_steps or 0) * row.step for c in curves.values() for row in c.rows)
    density = max(taken, default=0) / float(problem.sde.duration) or 1.0
    work = work_per_path(problem, UNCHANGED, density)
    budget = max(_FREE_WORK, MORE_WORK * work * samples)
    options, enough = [], FEWEST_SAMPLES if problem.sde.sites else _ENOUGH_SAMPLES
    lacks_precision = any(found.kind == "precision-not-reached" for found in findings)
    for change in changes_of(problem, bool(samples)):
        if change.halvings and lacks_precision:  # finer levels would miss it by even more
            continue
        steps = work_per_path(problem, change, density)
        most = min(budget / steps, most_samples(samples)) if samples else 0
        needs = [n for n in _needs(findings, curves, change, rel_ci, enough) if n[0] <= most]
        paths = max([samples, *(need for need, _, _ in needs)])
        if needs and samples <= most and (change != UNCHANGED or paths > samples):
            gain = round(sum(weight for _, weight, _ in needs), 6)
            options.append((gain, -steps * max(paths, 1), change, paths, needs))
    options.sort(key=lambda option: option[:2], reverse=True)
    if not (best := next((o for o in options if is_accepted(problem, o[2])), None)):
        return None
    *_, change, paths, needs = best
    paths = two_digits(paths) if paths > samples else samples
    kinds = list(dict.fromkeys(kind for _, _, kind in needs))
    advice = _described(results, change, paths if paths > samples else None, kinds)
    if seconds := results.provenance.get("cpu_seconds"):
        new_paths = paths if change.halvings or change.refinements else paths - samples
        new_work = work_per_path(problem, change, density)
        advice.cpu_seconds = seconds * new_paths * new_work / samples / work
    return advice


def _needs(
    findings: list[Finding],
    curves: dict[tuple[str | None, str | None], _Curve],
    change: Change,
    rel_ci: float | None,
    enough: int,
) -> Iterator[tuple[float, float, str]]:
    """For each part of each finding: the paths that it needs, its weight, and its kind.
    `enough` paths are no longer too few."""
    for found in findings:
        parts: list[float] = [enough] if found.kind == "few-paths" else []
        if curve := curves.get((found.scheme, found.quantity)):
            parts = curve.paths_needed(found, change, rel_ci)
        yield from ((paths, _WEIGHTS[found.severity] / len(parts), found.kind) for paths in parts)


def _curves(results: Results) -> dict[tuple[str | None, str | None], _Curve]:
    problem, curves = results.problem, {}
    shared = problem.reference_scheme if isinstance(problem, Study) else None
    observables = {observable.text: observable for observable in problem.observables}
    for section in sections_of(results):
        slopes = {order.scheme: order.order for order in section.orders}
        for scheme, rows, order in zip(
            problem.schemes, section.series, section.orders, strict=True
        ):
            reference, expected = shared or scheme, None
            reference_order = max(slopes.get(reference.name) or 0, 0.5)
            if observable := observables.get(quantity_of(order)):
                expected = problem.expected_order(scheme, observable)
                reference_order = problem.expected_order(reference, observable)
            key: tuple[str | None, str | None] = scheme.name, quantity_of(order)
            samples, by = results.samples or 0, problem.refinement
            curves[key] = _Curve(list(rows), order, expected, reference_order, samples, by)
    return curves


def _described(results: Results, change: Change, samples: int | None, kinds: list[str]) -> Advice:
    problem, by, actions = results.problem, results.problem.refinement, []
    if added := [level.spacing for level in change.new_levels(problem)]:
        actions.append(f"add the {by.noun}{'s' * (len(added) > 1)} {listed(map(by.label, added))}")
    if fine := change.new_reference(problem):
        actions.append(f"set the reference's {by.noun} to {by.label(fine)}")
    for name, limit in change.new_limits(problem).items():
        actions.append(f"raise max_steps of {name} to {limit:,}")
    if samples:
        actions.append(f"use {samples:,} {'samples' if problem.sde.sites else 'paths'}")
    needs_new_store = results.samples is not None and change != UNCHANGED
    levels, reference = list(map(by.value, added)), by.value(fine) if fine else None
    return Advice(
        steps=[] if by.sizes else levels,
        reference_step=None if by.sizes else reference,
        sizes=levels if by.sizes else [],
        reference_size=reference if by.sizes else None,
        samples=samples,
        kinds=kinds,
        message=listed(actions) + (", in a new store." if needs_new_store else "."),
    )
