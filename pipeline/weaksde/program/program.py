"""A `Program` says what to draw, what to run, what to read from each path, and what to sum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from sympy import Expr, Symbol

from weaksde import limits
from weaksde.model.increments import Increment
from weaksde.model.laws import Range
from weaksde.model.symbols import start_draw
from weaksde.program.digest import (
    expression_digest,
    hashed,
    start_digest,
    step_digest,
    tallies_digest,
)
from weaksde.program.groups import GROUPS
from weaksde.program.runs import Run, draws_of
from weaksde.program.sums import Axes, Label


@dataclass(frozen=True)
class Reading:
    """An expression of a run's rows, its functionals and the time. `faults.py` says when it has no
    value."""

    expression: Expr
    undefined: Expr  # the condition that it is outside its domain. On sites, its passes find that
    largest: float  # the size above which it has overflowed


@dataclass(frozen=True, eq=False)
class Probe:
    """A reading of one run, at one of its nodes."""

    run: Run
    reading: Reading
    time: Fraction


@dataclass(frozen=True)
class Distance:
    """(‖Y − Y_other‖/scale)^power at the end time, or its maximum over the nodes of `run`.

    With `via`, it is (Y − Y_via)·(Y_via − Y_other)/scale². With no `other`, it is Σ |Y_i|/scale.
    It has a marker only if `run` has diverged, so its distance from itself shows just that.
    """

    run: Run
    other: Run | None
    rows: int  # the SDE's own, which come first
    scale: float
    power: float = 2.0
    over_time: bool = False
    via: Run | None = None
    tally: Symbol | None = None  # a LATEST functional, which then takes the place of Y


@dataclass(frozen=True)
class Estimate:
    """fine + excess × (fine − coarse). The excess is zero unless it extrapolates."""

    fine: Probe | Distance
    coarse: Probe | Distance
    excess: float


@dataclass(frozen=True)
class Column:
    """The difference D = value − reference on each path, of which a `Sums` keeps the moments."""

    value: Estimate
    reference: Estimate | float


@dataclass(frozen=True)
class Binning:
    """How one law is counted."""

    range: Range
    bins: int
    after: Fraction | None  # as in a `Law`
    is_held: bool = False


@dataclass(frozen=True)
class GroupRow:
    """One row of the sums over groups. Like an `Estimate`, it may extrapolate from two runs."""

    fine: Run
    coarse: Run
    excess: float
    means: tuple[Estimate, ...]


@dataclass(frozen=True, eq=False)
class Grouping:
    """What is summed over groups of paths, in the order of the `GroupAxes`."""

    rows: tuple[GroupRow, ...]
    laws: tuple[Binning, ...]
    readings_of: Mapping[Run, tuple[Reading, ...]]  # one for each law, if the run is in a row


@dataclass(frozen=True, eq=False)
class Program:
    seed: int
    sampler: int
    increments: tuple[Increment, ...]  # all come from the path's one stream, in this order
    probes_of: Mapping[Run, tuple[Probe, ...]]  # each run's, in the order of their times
    axes: Axes
    columns: Mapping[Label, Column]  # one for each label of the axes
    grouping: Grouping | None = None
    cuts: tuple[Fraction, ...] = ()  # with adaptive steps, the times at which every step ends

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        return tuple(self.probes_of)

    @cached_property
    def probes(self) -> tuple[Probe, ...]:
        """All probes, in the order of their runs."""
        return tuple(probe for probes in self.probes_of.values() for probe in probes)

    @cached_property
    def distances(self) -> tuple[Distance, ...]:
        estimates = [e for c in self.columns.values() for e in (c.value, c.reference)]
        sources = [s for e in estimates if isinstance(e, Estimate) for s in (e.fine, e.coarse)]
        return tuple(dict.fromkeys(source for source in sources if isinstance(source, Distance)))

    @cached_property
    def measured(self) -> dict[Probe | Distance, int]:
        """The row of each probe and distance among the values of a simulation."""
        sources: list[Probe | Distance] = [*self.probes, *self.distances]
        return {source: row for row, source in enumerate(sources)}

    @cached_property
    def start_draws(self) -> tuple[Symbol, ...]:
        """The normals of a random start. A path draws them before its first increment."""
        used = {s for run in self.runs if run.starter for s in run.starter.free_symbols}
        candidates = map(start_draw, range(limits.START_DRAWS if used else 0))
        return tuple(draw for draw in candidates if draw in used)

    @property
    def laws(self) -> tuple[Binning, ...]:
        return self.grouping.laws if self.grouping else ()

    def law_readings(self, run: Run) -> tuple[Reading, ...]:
        return self.grouping.readings_of.get(run, ()) if self.grouping else ()

    @property
    def has_sites(self) -> bool:
        return self.runs[0].sites is not None

    @property
    def is_adaptive(self) -> bool:
        return any(run.rule.adapt for run in self.runs)

    @property
    def end_time(self) -> Fraction:
        return self.runs[0].grid.end_time

    def first_column(self, s: int, j: int) -> Column:
        """A column of scheme s at level j, which shows its runs and those of its reference."""
        return self.columns[self.axes.schemes[s], self.axes.steps[j], self.axes.observables[0]]

    @cached_property
    def step_digests(self) -> dict[str, str]:
        """A hash of what each scheme's step computes, by the scheme's name."""
        values = {name: self.first_column(s, 0).value for s, name in enumerate(self.axes.schemes)}
        return {name: step_digest(v.fine.run, v.excess) for name, v in values.items()}

    @cached_property
    def digest(self) -> str:
        """A hash of all that decides the sums, apart from the seed. Names do not count.

        Stores keep it, so it must not change for any job that a release can run.
        """
        readers = {probe.reading: probe.run for probe in self.probes}
        readings = {
            reading: f"{expression_digest(reading.expression, run)} {reading.largest:.9g}"
            for reading, run in readers.items()
        }
        runs = {run: f"{step_digest(run, 0.0)} {run.grid.step}" for run in self.runs}
        runs |= {run: f"{runs[run]} {start_digest(run)}" for run in self.runs if run.starter}
        runs |= {run: f"{runs[run]} {tallies_digest(run)}" for run in self.runs if run.tallies}
        runs |= {run: f"{runs[run]} {run.sites.shape}" for run in self.runs if run.sites}
        runs |= {run: f"{runs[run]} {run.most_steps}" for run in self.runs if run.most_steps}

        def source(p: Probe | Distance) -> str:
            if isinstance(p, Distance):
                others = " ".join(runs[run] if run else "0" for run in (p.other, p.via))
                kind = f"{p.over_time} {p.tally}" if p.tally else p.over_time
                return f"{runs[p.run]} {others} {p.scale:.9g} {p.power:.9g} {kind}"
            when = "" if p.time == self.end_time else f" {p.time}"
            return f"{runs[p.run]} {readings[p.reading]}{when}"

        def text(estimate: Estimate | float) -> str:
            if not isinstance(estimate, Estimate):
                return f"{estimate:.9g}"
            return f"{source(estimate.fine)} {source(estimate.coarse)} {estimate.excess:.9g}"

        noise = [
            f"{i.law} {i.indices if i.is_of_path else ()} {i.two_point}" for i in self.increments
        ]
        columns = [self.columns[label] for label in self.axes.labels]
        texts = [*noise, *(f"{text(c.value)} - {text(c.reference)}" for c in columns)]
        texts += map(str, self.cuts)
        if self.grouping:
            texts += [f"{GROUPS} groups", *(f"{b.range} {b.bins} {b.after}" for b in self.laws)]
            for row in self.grouping.rows:
                laws = (
                    expression_digest(r.expression, row.fine) for r in self.law_readings(row.fine)
                )
                texts += [runs[row.fine], runs[row.coarse], *map(text, row.means), *laws]
        return hashed(texts)

    def alone(self, estimate: Estimate) -> "Program":
        """The program of only the runs behind one estimate. It has no history and no columns."""
        runs = estimate.fine.run, estimate.coarse.run
        probes_of = {
            run: tuple(probe for probe in self.probes_of[run] if probe.time == self.end_time)
            for run in runs
        }
        return replace(self.only(probes_of), increments=draws_of(runs, self.sampler))

    def only(self, probes_of: Mapping[Run, tuple[Probe, ...]]) -> "Program":
        """The program of these runs and probes, on the same increments. It sums nothing."""
        return replace(self, probes_of=probes_of, axes=Axes((), (), ()), columns={}, grouping=None)
