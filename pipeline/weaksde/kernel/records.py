"""A program as the records that the compiled loop reads, with a place in memory for everything."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
from sympy import Symbol

from weaksde.compiler import cache
from weaksde.compiler.memory import Record
from weaksde.kernel.codegen import clocked_stepper_source, observer_source, stepper_source
from weaksde.kernel.distances import DISTANCE
from weaksde.kernel.normals import CHUNK
from weaksde.kernel.path_loop import SETUP
from weaksde.kernel.stepping import RUN, STOP
from weaksde.kernel.summary import ESTIMATE
from weaksde.kernel.workspace import Records, Workspace
from weaksde.model.one_step import OneStep
from weaksde.program.partition import TILE
from weaksde.program.program import Distance, Estimate, Program, Reading
from weaksde.program.runs import Run
from weaksde.program.sums import Floats


@lru_cache(maxsize=256)
def stepper_of(
    rule: OneStep, increments: tuple[Symbol, ...], label: str, has_clocks: bool = False
) -> int:
    source = (clocked_stepper_source if has_clocks else stepper_source)(rule, increments)
    return cache.address_of(source, re.sub(r"\W", "_", label))


@lru_cache(maxsize=256)
def _observer(
    rows: tuple[Symbol, ...],
    readings: tuple[Reading, ...],
    tallies: tuple[Symbol, ...],
    has_clocks: bool = False,
) -> int:
    return cache.address_of(observer_source(rows, readings, tallies, has_clocks), "observables")


class Layout(Workspace):
    """The records of an SDE that has no sites."""

    has_clocks = False  # whether each path has its own time

    def __init__(self, program: Program) -> None:
        super().__init__(program, TILE, CHUNK)
        self._number = {run: index for index, run in enumerate(program.runs)}
        self.runs = self._lay_out_runs()
        self.stops = self._lay_out_stops()
        over_time = [distance for distance in program.distances if distance.over_time]
        self._lay_out_watches(over_time)
        self._lay_out_rings(over_time)
        self.distances = self._lay_out_distances()
        self.setup = self._lay_out_setup(SETUP)

    def arguments(self) -> tuple[Records, ...]:
        """The first arguments of `simulate`, with copies of those that it changes."""
        records = self.setup, self.grids.copy(), self.channels, self.runs.copy(), self.stops
        return *records, self.distances, self.laws, self.offsets, self.starts

    @cached_property
    def offsets(self) -> Records:
        return np.array(self._offsets, np.int64)

    def _listed(self, count: int, numbers: Sequence[int]) -> int:
        """Add a count and some numbers to the offsets, and return where they begin."""
        self._offsets += [count, *numbers]
        return len(self._offsets) - len(numbers) - 1

    def _stop_at(self, run: Run, time: Fraction) -> int:
        return math.ceil(time / run.grid.step)

    def _record(self, run: Run) -> Record:
        return self.runs[self._number[run]]

    def _lay_out_runs(self) -> Records:
        program = self._program
        # The first offsets serve starters and talliers, which read rows that follow one another.
        most_rows = max(len(program.start_draws), *(len(run.start) for run in program.runs))
        offsets = [k * TILE for k in range(most_rows)]
        symbols = [increment.symbol for increment in program.increments]
        records = np.zeros(len(program.runs), RUN)
        starts: list[float] = []
        for record, run in zip(records, program.runs, strict=True):
            used = tuple(symbol for symbol in symbols if symbol in run.rule.free_symbols)
            record["stepper"] = stepper_of(run.rule, used, run.label, self.has_clocks)
            if run.starter:
                record["starter"] = stepper_of(run.starter, program.start_draws, "start")
            start = [*run.start, 0.0]  # no path has a fault yet
            if tallies := run.tallies:
                record["tallier"] = stepper_of(
                    tallies.rule, tallies.state, "functionals", self.has_clocks
                )
                record["every"], start = 1, [*start, *tallies.start, 0.0]
            if readings := program.law_readings(run):
                record["binner"] = _observer(
                    run.rule.rows, readings, tallies.rule.rows if tallies else (), self.has_clocks
                )
                record["counts"] = self._number[run] * math.prod(self.shape_of_counts[1:])
            record["grid"], record["last_node"] = self._grid_of[run.grid.step], run.grid.count
            record["rows"], record["all_rows"] = len(run.start), len(start)
            record["state"], record["reference"] = self._reserve(len(start) * TILE), -1
            record["start"], record["offsets"] = len(starts), len(offsets)
            starts += start
            offsets += [symbols.index(symbol) * TILE for symbol in used]
        records["turn"] = range(len(records))
        self._offsets, self.starts = offsets, np.array(starts)
        return records

    def _lay_out_stops(self) -> Records:
        stops: list[tuple[int, int, int, float]] = []
        first_probe = 0
        for record, (run, probes) in zip(self.runs, self._program.probes_of.items(), strict=True):
            record["first_stop"], tallies = len(stops), run.tallies.rule.rows if run.tallies else ()
            for time, group in groupby(probes, key=lambda probe: probe.time):
                readings = tuple(probe.reading for probe in group)
                observer = _observer(run.rule.rows, readings, tallies)
                stops.append((self._stop_at(run, time), observer, first_probe, float(time)))
                first_probe += len(readings)
            stops.append((self._stop_at(run, run.grid.end_time) + 1, 0, 0, 0.0))
        return np.array(stops, STOP)

    def _lay_out_watches(self, over_time: Sequence[Distance]) -> None:
        """A run has only one reference, but a reference may serve several runs."""
        self._farthest, watches = dict[Distance, int](), defaultdict[Run, list[int]](list)
        for distance in over_time:
            assert distance.other is not None
            own, other = self._record(distance.run), self._record(distance.other)
            own["reference"], own["every"] = self._number[distance.other], 1
            (own_row, rows), (other_row, _) = (
                _rows_of(distance, r) for r in (distance.run, distance.other)
            )
            other["kept_rows"] = max(other["kept_rows"], other_row + rows)
            if not distance.tally:
                own["inverse_scale"] = 1 / distance.scale
            self._farthest[distance] = self._reserve(TILE)
            watches[distance.run] += [own_row, other_row, rows, self._farthest[distance]]
        for run, numbers in watches.items():
            self._record(run)["watches"] = self._listed(len(numbers) // 4, numbers)

    def _lay_out_rings(self, over_time: Sequence[Distance]) -> None:
        for distance in over_time:
            assert distance.other is not None
            own, other = self._record(distance.run), self._record(distance.other)
            own["ratio"] = distance.run.grid.step // distance.other.grid.step
            other["spacing"] = math.gcd(other["spacing"], own["ratio"])
        for record in self.runs:
            if spacing := record["spacing"]:
                record["slots"] = self._most_held[record["grid"]] // spacing + 3
                record["ring"] = self._reserve(record["slots"] * record["kept_rows"] * TILE)
                record["every"] = record["every"] or spacing
        if over_time:
            runs = self._program.runs
            self.runs["turn"] = sorted(
                range(len(runs)), key=lambda k: (runs[k].grid.step, not self.runs[k]["spacing"])
            )

    def _lay_out_distances(self) -> Records:
        distances = self._program.distances
        records = np.zeros(len(distances), DISTANCE)
        for record, distance in zip(records, distances, strict=True):
            own, record["rows"] = self._record(distance.run), _rows_of(distance, distance.run)[1]
            for field, run in (
                ("state", distance.run),
                ("other", distance.other),
                ("via", distance.via),
            ):
                record[field] = (
                    self._record(run)["state"] + _rows_of(distance, run)[0] * TILE if run else -1
                )
            record["fault"] = own["state"] + own["rows"] * TILE
            record["farthest"] = self._farthest.get(distance, -1)
            record["whole"], record["whole_rows"] = (
                own["state"],
                distance.rows if distance.tally else 0,
            )
            record["inverse_scale"], record["power"] = 1 / distance.scale, distance.power
        return records


def _rows_of(distance: Distance, run: Run) -> tuple[int, int]:
    """The first of a run's rows that a distance compares, and their number."""
    if not (distance.tally and run.tallies):
        return 0, distance.rows
    return len(run.start) + 1 + run.tallies.rule.rows.index(distance.tally), 1


def column_records(program: Program) -> tuple[Records, Records, Floats]:
    """Each column's estimate and reference as rows of the values, and the exact values."""
    columns = [program.columns[label] for label in program.axes.labels]
    constants = list(dict.fromkeys(c.reference for c in columns if isinstance(c.reference, float)))
    row_of = {source: row for row, source in enumerate([*program.measured, *constants])}

    def records(estimates: Iterable[Estimate | float]) -> Records:
        rows = [
            (row_of[e.fine], row_of[e.coarse], e.excess)
            if isinstance(e, Estimate)
            else (row_of[e], row_of[e], 0.0)
            for e in estimates
        ]
        return np.array(rows, ESTIMATE).reshape(program.axes.shape[:3])

    values, references = (c.value for c in columns), (c.reference for c in columns)
    return records(values), records(references), np.array(constants, float)
