"""The histograms of a law and its distances at each level, from the sums over groups."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from weaksde.model.laws import Law
from weaksde.model.study import Study
from weaksde.program.groups import RunLabel
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.estimates import add_rates, finite
from weaksde.results.law_estimates import Histogram, LawDistance
from weaksde.statistics.densities import BinnedDensity, binned_density
from weaksde.statistics.intervals import cell_fields, level_fields
from weaksde.statistics.law_distances import (
    ABOVE,
    BELOW,
    DISTANCES,
    NO_VALUE,
    Comparison,
    Measured,
)

Series = list[Measured | None]  # by level. It has None where there is no distance
# The error to take out of the reference's histogram: so many times that of this scheme and level.
Correction = tuple[int, int, float]


@dataclass(frozen=True)
class LawSums:
    """One law of a study. As in the sums, s is the place of a scheme and j that of a level."""

    study: Study
    sums: Sums
    law: Law
    confidence: float

    @property
    def distances(self) -> tuple[str, ...]:
        """There are none if the law has nothing to be compared with."""
        return DISTANCES if self.density or self.study.reference.has_path else ()

    @cached_property
    def edges(self) -> Floats:
        ends = self.study.range_of(self.law)
        assert ends is not None
        return np.linspace(*ends, self.law.bins + 1)

    @cached_property
    def density(self) -> BinnedDensity | None:
        ends = float(self.edges[0]), float(self.edges[-1])
        return None if self.law.density is None else binned_density(self.law, ends)

    @property
    def place(self) -> int:
        """That of the law's mean among the quantities. Its sums count the diverged paths."""
        return self.sums.axes.observables.index(self.law.mean.text)

    def histogram(self, s: int, j: int) -> Histogram:
        own, other, level = self._own(s, j), self._other(s, j), self.study.levels[j]
        labels = level_fields(self.study, s, level)
        found = Histogram(
            law=self.law.name,
            scheme=self.study.schemes[s].name,
            step=labels["step"],
            size=labels["size"],
            edges=self.edges.tolist(),
        )
        scale = self.sums.count * self._width
        if other is not None:
            found.reference = (other.sum(axis=0)[:BELOW] / scale).tolist()
        if own is not None:
            both = self._compared(own, 0 * own if other is None else other, s, j)
            residuals = both.residuals((both.own - both.other)[:, :BELOW] / scale)
            found.density = (own.sum(axis=0)[:BELOW] / scale).tolist()
            found.below, found.above = both.means[0, [BELOW, ABOVE]].tolist()
            found.stderr = np.linalg.norm(residuals, axis=0).tolist()
        return found

    def comparison(self, s: int, j: int, bias: Correction | None = None) -> Comparison | None:
        own, other = self._own(s, j), self._other(s, j)
        if own is None or other is None:
            return None
        if bias:
            row, anchor, factor = bias
            other = other - factor * (self._cells(self._label(row, anchor)) - other)
        return self._compared(own, other, s, j)

    def series(self, s: int, distance: str, bias: Correction | None = None) -> Series:
        pairs = (self.comparison(s, j, bias) for j in range(len(self.study.levels)))
        found = (pair and pair.measure(distance, self.confidence) for pair in pairs)
        return [one if one and math.isfinite(one.high) else None for one in found]

    def rows(self, s: int, distance: str, series: Series) -> list[LawDistance]:
        study, rows = self.study, []
        for j, (level, found) in enumerate(zip(study.levels, series, strict=True)):
            row = LawDistance(
                law=self.law.name,
                distance=distance,
                scheme=study.schemes[s].name,
                **level_fields(study, s, level),
                **self._faults(s, j),
            )
            if (own := self._own(s, j)) is not None:
                row.outside = float(own[:, [BELOW, ABOVE]].sum() / self.sums.count)
            if found:
                row.error, row.ci_low, row.ci_high = found.value, found.low, found.high
                row.resolved, row.noise = found.low > 0, found.noise
                row.stderr = finite(found.stderr)
            rows.append(row)
        add_rates(rows, study.refinement)
        return rows

    @cached_property
    def counts(self) -> Floats:
        """The paths of each group that has any. Those groups are the first."""
        assert self.sums.groups is not None
        counts = self.sums.groups[0, 0]
        return np.asarray(counts[counts > 0])

    @property
    def _width(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / self.law.bins

    def _label(self, s: int, j: int, of_reference: bool = False) -> RunLabel:
        axes = self.sums.axes.groups
        assert axes is not None
        labels = axes.reference if of_reference else axes.own
        return labels[self.sums.axes.schemes[s], self.sums.axes.steps[j]]

    def _cells(self, label: RunLabel) -> Floats:
        axes, groups = self.sums.axes.groups, self.sums.groups
        assert axes is not None and groups is not None
        return groups[axes.rows.index(label), axes.cells_of(self.law), : len(self.counts)].T

    def _faults(self, s: int, j: int) -> dict[str, Any]:
        fields = cell_fields(self.study, self.sums.table[s, j, self.place], is_noisy=False)
        names = ["diverged", "diverged_by_cause", "seconds_per_path", "mean_steps"]
        return {name: fields[name] for name in names + ["reference_diverged"] * (not self.density)}

    def _if_whole(self, label: RunLabel, diverged: int) -> Floats | None:
        """The law of the paths that are left would be biased, and one path has no spread."""
        cells = self._cells(label)
        return None if diverged or cells[:, NO_VALUE].any() or len(cells) < 2 else cells

    def _own(self, s: int, j: int) -> Floats | None:
        return self._if_whole(self._label(s, j), self._faults(s, j)["diverged"])

    def _other(self, s: int, j: int) -> Floats | None:
        if self.density:
            return np.outer(self.counts, self.density.cells) if len(self.counts) else None
        if not self.study.reference.has_path:
            return None
        return self._if_whole(self._label(s, j, True), self._faults(s, j)["reference_diverged"])

    def _compared(self, own: Floats, other: Floats, s: int, j: int) -> Comparison:
        study, level, after = self.study, self.study.levels[j], self.law.after
        nodes = 1 if after is None else math.ceil((study.sde.duration - after) / level.step)
        if study.sampled_schemes[s].adaptation:  # its steps may be longer than h
            taken = self.sums[Statistic.STEPS][s, j, self.place] / self.sums.count
            nodes = max(1, min(nodes, int(nodes * taken / study.grid(level.step).count)))
        sites = (level_fields(study, s, level)["size"] or 1) if self.law.is_pooled else 1
        uncertainty = self.density.uncertainty if self.density else 0.0
        return Comparison(own, other, self.counts, self._width, nodes * sites, uncertainty)
