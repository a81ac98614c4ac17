"""Add a study's laws to its results, with the reasons to be careful with them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from weaksde.display.refinement import Refinement
from weaksde.model.study import Study
from weaksde.program.sums import Sums
from weaksde.results.findings import Finding, about, finding_at
from weaksde.results.law_estimates import Histogram, LawDistance, LawOrder, distance_name
from weaksde.results.results import Results
from weaksde.statistics import diagnostics
from weaksde.statistics.divergence import about_divergence
from weaksde.statistics.law_distances import BELOW, KOLMOGOROV, W1, Measured
from weaksde.statistics.law_orders import DistanceOrder
from weaksde.statistics.laws import LawSums
from weaksde.statistics.long_runs import about_start
from weaksde.statistics.orders import Fit
from weaksde.statistics.precision import add_samples_needed

_MUCH_OUTSIDE = 1e-3  # of a law
_LARGE_PART = 0.1  # of a distance
_UNVISITED, _HARDLY = 0.05, 0.02  # a share of the density, and the part of it that the paths have


def add_laws(
    results: Results, study: Study, sums: Sums, confidence: float, without_order: Collection[str]
) -> None:
    if study.reference.has_path and not study.uses_reference:
        message = (
            "each law has a density, so nothing is compared with the reference. To save its cost, "
            'write scheme = "none" in [reference], and use a new store.'
        )
        results.findings.append(Finding("not-measured", message))
    for law in study.laws:
        of_law, levels = LawSums(study, sums, law, confidence), range(len(study.levels))
        names = [distance_name(law.name, distance) for distance in of_law.distances]
        for distance in of_law.distances:
            for s, scheme in enumerate(study.schemes):
                _add_distance(results, of_law, s, distance, scheme.name not in without_order)
        for s, scheme in enumerate(study.schemes):
            histograms = [of_law.histogram(s, j) for j in levels]
            results.histograms += histograms
            found = [
                *about_start(study, sums, s, law.mean),
                *_about_range(study.refinement, histograms),
                *_about_support(of_law, s),
            ]
            found = about(scheme.name, law.mean.text, found)
            found += about_divergence(study, sums, s, of_law.place, not of_law.density)
            results.findings += [
                replace(one, quantity=name) for one in found for name in names or [law.mean.text]
            ]
        if of_law.density and np.isinf(of_law.density.cells).any():
            message = f"the density of the law {law.name} has no mean, so W1 is not given."
            results.findings.append(
                Finding("not-measured", message, quantity=distance_name(law.name, W1))
            )


def _add_distance(
    results: Results, of_law: LawSums, s: int, distance: str, has_order: bool
) -> None:
    study, law, by = of_law.study, of_law.law, of_law.study.refinement
    series, scheme = of_law.series(s, distance), study.schemes[s]
    rows, fitted = of_law.rows(s, distance, series), DistanceOrder(of_law, s, distance, series)
    fit, samples = fitted.fit if has_order else Fit(), of_law.sums.count
    for row in rows:
        row.reference_error = fitted.bias.value if fitted.bias else None
    order = study.expected_order(scheme, law.mean) if fit.order is None else fit.order
    # More paths cannot resolve a distance that is lost in the bins.
    widths = [one.noise if one and one.noise > one.lowered else 0 for one in series]
    add_samples_needed(rows, widths, by, order, samples)
    noisy = [row for row, width in zip(rows, widths, strict=True) if width and not row.resolved]
    results.laws += rows
    results.law_orders.append(
        LawOrder(law=law.name, distance=distance, scheme=scheme.name, **fit.fields)
    )
    pairs = zip(series, fitted.usable, strict=True)
    is_kept = [used or not (one and one.is_clear) for one, used in pairs]
    found = [
        *diagnostics.about_distances(study, rows, noisy, samples, bool(fitted.reference_spacing)),
        *diagnostics.about_rows_lost_to_bias(by, rows, is_kept),
        *_about_intervals(by, rows, series),
        *fit.findings,
    ]
    results.findings += about(scheme.name, distance_name(law.name, distance), found)


def _about_intervals(
    by: Refinement, rows: list[LawDistance], series: Sequence[Measured | None]
) -> Iterator[Finding]:
    def found(kind: str, matters: Callable[[Measured], bool], message: str) -> list[Finding]:
        chosen = [row for row, one in zip(rows, series, strict=True) if one and matters(one)]
        return diagnostics.on_rows(by, kind, chosen, message)

    yield from found(
        "barely-resolved",
        lambda one: one.low > 0 and not one.is_clear and one.noise > one.lowered,
        "at {levels} the lower end of the interval is under half the distance, so the order does "
        "not use it. Use more samples.",
    )
    yield from found(
        "narrow-peak",
        lambda one: one.peaks > _LARGE_PART * one.high,
        "at {levels}, a law has an atom or a peak that is narrower than a few bins. The interval "
        "allows for any shape within those bins, but the distance and its order are those of the "
        "histograms. Use more bins, or a narrower range.",
    )
    yield from found(
        "coarse-bins",
        lambda one: one.binning > max(_LARGE_PART * one.value, one.noise),
        "the bins are too coarse at {levels}: merging them changes the distance by much more than "
        "the noise. The interval is widened for this. Use more bins, or a narrower range.",
    )
    yield from found(
        "outside-range",
        lambda one: one.outside > _LARGE_PART * one.high,
        "at {levels}, much of the distance may lie outside the range. The interval is widened for "
        "this. Use a wider range.",
    )


def _about_range(by: Refinement, histograms: list[Histogram]) -> list[Finding]:
    shares = {by.spacing(one): abs(one.below or 0) + abs(one.above or 0) for one in histograms}
    if not (spacings := [level for level, share in shares.items() if share > _MUCH_OUTSIDE]):
        return []
    edges = histograms[0].edges
    message = (
        f"at {by.at(spacings)}, up to {100 * max(shares.values()):.2g}% of the law lies outside "
        f"the range [{edges[0]:g}, {edges[-1]:g}]. The intervals allow for that. Use a wider range."
    )
    return [finding_at("outside-range", spacings, message, by)]


def _about_support(of_law: LawSums, s: int) -> list[Finding]:
    """A density that was typed without its support has mass where the paths never come."""
    pair = of_law.comparison(s, len(of_law.study.levels) - 1) if of_law.density else None
    if pair is None or not pair.measure(KOLMOGOROV, of_law.confidence).low:
        return []
    below = np.cumsum(np.c_[pair.means[:, BELOW], pair.means[:, :BELOW]], axis=1)
    for side, (own, expected) in {"below": below, "above": 1 - below}.items():
        unvisited = np.where(own < _HARDLY * expected, expected, 0)
        if (share := unvisited.max()) > _UNVISITED:
            message = (
                f"the density has {share:.0%} of its mass {side} "
                f"{of_law.edges[unvisited.argmax()]:.3g}, where the paths have next to none. If "
                "they cannot go there, give the density its support with where(...). Otherwise, "
                "they have not reached that part yet, so raise T."
            )
            return [Finding("unvisited-density", message)]
    return []
