"""From a `Study` to its `Program`."""

from fractions import Fraction
from functools import cached_property, partial

from sympy import Expr, S

from weaksde.formula.domains import outside_domain
from weaksde.model.grid import Level
from weaksde.model.observables import Observable
from weaksde.model.quantities import (
    Expectation,
    Extrapolation,
    Overlap,
    Quantity,
    Size,
    StartEffect,
    StrongMoment,
)
from weaksde.model.schemes import Scheme
from weaksde.model.study import Study
from weaksde.program.faults import largest_value, state_scale
from weaksde.program.grids import check_midpoints
from weaksde.program.groups import GroupAxes, group_axes
from weaksde.program.linearity import can_take_signs
from weaksde.program.program import (
    Binning,
    Column,
    Distance,
    Estimate,
    Grouping,
    GroupRow,
    Probe,
    Program,
    Reading,
)
from weaksde.program.runs import Run, Runs, draws_of
from weaksde.program.sums import Axes


def lower(study: Study, runs: Runs | None = None) -> Program:
    runs = runs or Runs.needed_by(study)
    check_midpoints(study, runs)
    for step in study.extrapolation.steps if study.extrapolation else ():
        for scheme in study.schemes:
            runs.of(study.reference_scheme or scheme, step)
    columns, axes = _Columns(study, runs), axes_of(study)
    return Program(
        seed=study.seed,
        sampler=study.sampler,
        increments=draws_of(runs.all, study.sampler, _draws_signs(study, runs)),
        probes_of={
            run: tuple(sorted(probes.values(), key=lambda probe: probe.time))
            for run, probes in columns.probes.items()
        },
        axes=axes,
        columns={
            (scheme.name, level.spacing, quantity.label): columns.of(scheme, level, quantity)
            for scheme in study.sampled_schemes
            for level in study.levels
            for quantity in study.summed
        },
        grouping=columns.grouping(axes.groups) if axes.groups else None,
        cuts=study.times if study.is_adaptive else (),
    )


def axes_of(study: Study) -> Axes:
    """The labels of a study's sums, which are all that is needed to read its store."""
    return Axes(
        schemes=tuple(scheme.name for scheme in study.sampled_schemes),
        steps=tuple(level.spacing for level in study.levels),
        observables=tuple(quantity.label for quantity in study.summed),
        reference_row=study.reference_row,
        groups=group_axes(study),
        is_adaptive=study.is_adaptive,
    )


class _Columns:
    def __init__(self, study: Study, runs: Runs) -> None:
        self._study, self._runs, end = study, runs, study.sde.duration
        self._readings: dict[tuple[str, Expr], Reading] = {}
        wanted: dict[str, tuple[Observable, Expr, Fraction]] = {}
        for q in study.summed:
            if isinstance(q, StartEffect):
                wanted[q.label] = q.observable, q.expression, end
            elif isinstance(q, Expectation):
                formula = q.observable.expression if q.time == end else q.observable.over_time
                wanted[q.label] = q.observable, formula, q.time
        self.probes = {
            run: {
                label: Probe(run, self._reading(observable, formula, run), time)
                for label, (observable, formula, time) in wanted.items()
            }
            for run in runs.all
        }

    def grouping(self, axes: GroupAxes) -> Grouping:
        study, rows = self._study, []
        for scheme, level in axes.rows:
            if scheme:
                runs, excess = self._runs.of(scheme, *level), scheme.excess
            else:
                solution = self._runs.reference_of(study, study.schemes[0], *level)
                assert solution is not None
                runs, excess = solution, 0.0
            means = tuple(self._estimate(runs, label, excess) for label in axes.means)
            rows.append(GroupRow(*runs, excess, means))
        readings = {
            run: tuple(self._reading(law.mean, law.formula, run) for law in study.laws)
            for row in rows
            for run in (row.fine, row.coarse)
        }
        # Until a trial has found a range, only the costs and the paths of a program are of use.
        laws = (
            Binning(study.range_of(law) or (0, 1), law.bins, law.after, law.is_held)
            for law in study.laws
        )
        return Grouping(tuple(rows), tuple(laws), readings)

    def of(self, scheme: Scheme, level: Level, quantity: Quantity) -> Column:
        study = self._study
        own, other = self._runs.of(scheme, *level), self._runs.reference_of(study, scheme, *level)
        if not isinstance(quantity, Expectation | StartEffect):
            assert other is not None
            return self._of_two_runs(scheme, level, quantity, own[0], other[0])
        value = self._estimate(own, quantity.label, scheme.excess)
        if isinstance(quantity, StartEffect):
            return Column(value, 0.0)
        if other is None:
            return Column(value, study.exact_value(quantity) or 0.0)
        excess = (study.reference_scheme or scheme).excess if other[0] is not other[1] else 0.0
        return Column(value, self._estimate(other, quantity.label, excess))

    def _of_two_runs(
        self,
        scheme: Scheme,
        level: Level,
        quantity: StrongMoment | Size | Overlap | Extrapolation,
        run: Run,
        other: Run,
    ) -> Column:
        study = self._study
        formula = quantity.norm.of if isinstance(quantity, StrongMoment) else quantity.of
        distance = partial(Distance, rows=len(study.sde.state), scale=self._scale)
        if formula:
            distance = partial(distance, scale=1.0, tally=formula.expression)
        base = distance(other, other)  # it is 0, unless the reference has diverged
        partner = study.reference_scheme or scheme
        if isinstance(quantity, Extrapolation):
            # The coarser runs come first, so that a path on which they diverge leaves a marker.
            middle, coarse = (
                distance(self._runs.of(partner, k)[0], run) for k in quantity.steps[1:]
            )
            weights = [weight / quantity.divisor for weight in quantity.weights]
            finest = distance(run, other)
            return Column(Estimate(finest, middle, -weights[1]), Estimate(base, coarse, weights[2]))
        if isinstance(quantity, StrongMoment):
            value = distance(
                run, other, power=quantity.norm.power, over_time=quantity.norm.over_time
            )
        elif isinstance(quantity, Overlap):
            nested = study.nested_levels if study.has_own_reference(scheme) else None
            first, second = nested or (level, level)
            runs = self._runs.of(scheme, *first)[0], self._runs.of(partner, *second)[0]
            value, base = distance(runs[0], other, via=runs[1]), distance(run, other)
        else:
            value = distance(run, None)
        return Column(Estimate(value, value, 0.0), Estimate(base, base, 0.0))

    @cached_property
    def _scale(self) -> float:
        return state_scale(self._study)

    def _estimate(self, runs: tuple[Run, Run], label: str, excess: float) -> Estimate:
        return Estimate(self.probes[runs[0]][label], self.probes[runs[1]][label], excess)

    def _reading(self, observable: Observable, expression: Expr, run: Run) -> Reading:
        expression = run.specialised(expression) if observable.uses_run else expression
        if (key := (observable.text, expression)) not in self._readings:
            largest = largest_value(observable.on_still_path(self._study.sde), self._study)
            undefined = S.Zero if self._study.sde.sites else outside_domain(expression)
            self._readings[key] = Reading(expression, undefined, largest)
        return self._readings[key]


def _draws_signs(study: Study, runs: Runs) -> bool:
    """Whether random signs, which cost far less, replace the normals of B = ΔZ − δ ΔW/2 and of the
    areas on the reference grid.

    They have the normal's first three moments, so the reference's expectation moves by O(δ⁵), or
    by O(δ³) with areas. At a step of 16 δ or more, the signs make up under 0.4% of B's variance,
    B's kurtosis is within 2e-6 of the normal's, and an area's fourth moment moves by under 0.02%.
    All this holds for the proven families. Others must show that they use them in the same way.
    """
    if (
        study.sde.sites
        or study.is_adaptive
        or study.reference_step is None
        or study.steps[-1] < 16 * study.reference_step
    ):
        return False
    others = [scheme for scheme in study.sampled_schemes if not scheme.has_proven_family]
    return all(can_take_signs(runs.of(scheme, study.steps[-1])[0]) for scheme in others)
