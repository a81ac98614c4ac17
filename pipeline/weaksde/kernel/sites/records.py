"""A program on sites as the records that its loop reads, with a place in memory for every field."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import chain, groupby

import numpy as np
from sympy import Expr, Symbol

from weaksde.compiler import cache
from weaksde.compiler.lanes import WIDTH
from weaksde.compiler.memory import Record
from weaksde.formula.sites import INDICES, AtSite
from weaksde.kernel.sites.codegen import passes_source
from weaksde.kernel.sites.loop import SITE_DISTANCE, SITE_RUN, SITE_SETUP, SITE_STOP
from weaksde.kernel.workspace import Records, Workspace
from weaksde.model.sites import Integers, Sites
from weaksde.program.partition import in_whole_tiles
from weaksde.program.passes import Passes
from weaksde.program.program import Probe, Program
from weaksde.program.routines import Routines, routines_of
from weaksde.program.runs import Run

Fields = dict[Symbol, int]  # the place of each in the workspace


@lru_cache(maxsize=256)
def _compiled(passes: Passes, label: str) -> int:
    return cache.address_of(passes_source(passes), re.sub(r"\W", "_", label))


def uncompiled_layout(program: Program) -> "SiteLayout":
    """A layout that cannot run, but tells the sizes of the workspace and the tables."""
    return SiteLayout(program, lambda *_: 0)


class SiteLayout(Workspace):
    """The fields that only one call uses are in a pool, which all calls share."""

    def __init__(
        self, program: Program, address_of: Callable[[Passes, str], int] = _compiled
    ) -> None:
        largest = max(run.sites.count for run in program.runs if run.sites)
        super().__init__(program, in_whole_tiles(largest * WIDTH), 1)
        self._address_of, self._places = address_of, list[int]()
        self._tables: dict[tuple[Sites, object], tuple[int, Integers]] = {}
        self._pools: dict[bool, list[int]] = {False: [], True: []}
        self._rooms: dict[int, int] = {}
        self._observers: dict[tuple[Run | Expr, ...], tuple[int, int, int]] = {}
        self._starts: list[float] = []
        # The place and the sites of each run's tallies, and by None, of its state
        self._compared: dict[Run, dict[Symbol | None, tuple[int, int]]] = {}
        self._stops: list[tuple[int, ...]] = []
        self.setup = self._lay_out_setup(SITE_SETUP)
        setup = self.setup[0]
        setup["extent"], setup["observer_fault"] = self._extent, self._reserve(WIDTH)
        sites = program.runs[0].sites
        assert sites is not None
        setup["common"] = self._listed(map(sites.shares, program.increments))
        self.runs = np.zeros(len(program.runs), SITE_RUN)
        for record, run in zip(self.runs, program.runs, strict=True):
            self._lay_out_run(record, run)
        self.distances = self._lay_out_distances()
        self.stops = np.array(self._stops, SITE_STOP)
        self.places, self.starts = np.array(self._places, np.int64), np.array([*self._starts, 0.0])
        self.tables = np.concatenate([[0], *(table for _, table in self._tables.values())])

    @property
    def thread_bytes(self) -> int:
        return 8 * (self.workspace_size + math.prod(self.shape_of_counts))

    def arguments(self) -> tuple[Records, ...]:
        """The first arguments of `simulate_sites`, with copies of those that it changes."""
        records = self.setup, self.grids.copy(), self.channels, self.runs.copy(), self.stops
        return *records, self.distances, self.laws, self.places, self.tables, self.starts

    def _listed(self, numbers: Iterable[int]) -> int:
        """Add some numbers to `places`, and return where they begin."""
        numbers, first = list(numbers), len(self._places)
        self._places += numbers
        return first

    def _lay_out_run(self, record: Record, run: Run) -> None:
        assert run.sites is not None
        routines, rows, size = routines_of(run), run.rule.rows, run.sites.count * WIDTH
        record["grid"], record["sites"] = self._grid_of[run.grid.step], run.sites.count
        record["variables"], record["rows"] = run.variables, len(rows)
        record["state"] = state = self._reserve(len(rows) * size)
        record["fault"] = self._reserve(2 * WIDTH)
        fields = {y: state + k * size for k, y in enumerate(rows)}

        counts = {
            tally: 1 if tally in routines.shared_tallies else run.sites.count
            for tally in (run.tallies.rule.rows if run.tallies else ())
        }
        fields |= {tally: self._reserve(count * WIDTH) for tally, count in counts.items()}
        pairs = (number for tally, count in counts.items() for number in (fields[tally], count))
        record["tallies"] = self._listed([len(counts), *pairs])
        record["tally_starts"] = len(self._starts)
        self._starts += run.tallies.start if run.tallies else ()

        def one_after_another(first: int, symbols: Iterable[Symbol]) -> Fields:
            return {symbol: first + k * self._extent for k, symbol in enumerate(symbols)}

        increments = (increment.symbol for increment in self._program.increments)
        noise = one_after_another(self.grids[record["grid"]]["noise"], increments)
        draws = one_after_another(self.setup[0]["drawn"], self._program.start_draws)
        for name, passes, label, inputs, fault in (
            ("starter", routines.starter, "start", draws, record["fault"]),
            ("stepper", routines.stepper, run.label, noise, record["fault"]),
            ("tallier", routines.tallier, "functionals", {}, record["fault"] + WIDTH),
        ):
            if passes:
                record[name] = self._address_of(passes, label)
                record[f"{name}_places"], _ = self._call(passes, run.sites, fields | inputs, fault)
        self._compared[run] = {tally: (fields[tally], count) for tally, count in counts.items()}
        self._compared[run][None] = state, run.sites.count
        if readings := self._program.law_readings(run):
            passes, results = routines.observer([reading.expression for reading in readings])
            record["binner"] = self._address_of(passes, "laws")
            record["binner_places"], found = self._call(
                passes, run.sites, fields, self.setup[0]["observer_fault"]
            )
            sites = (1 if result in passes.shared else run.sites.count for result in results)
            record["law_fields"] = self._listed(
                chain(*zip(map(found.__getitem__, results), sites, strict=True))
            )
            record["counts"] = self._program.runs.index(run) * math.prod(self.shape_of_counts[1:])
        record["first_stop"] = len(self._stops)
        for time, probes in groupby(self._program.probes_of[run], key=lambda probe: probe.time):
            self._lay_out_stop(list(probes), routines, fields, math.ceil(time / run.grid.step))
        self._stops.append((-1, 0, 0, 0, 0, 0))

    def _lay_out_stop(
        self, probes: Sequence[Probe], routines: Routines, fields: Fields, node: int
    ) -> None:
        sites, readings = probes[0].run.sites, [probe.reading.expression for probe in probes]
        assert sites is not None
        if (key := (probes[0].run, *readings)) not in self._observers:
            self._observers[key] = self._lay_out_observer(readings, routines, sites, fields)
        address, own, values = self._observers[key]
        first = self._program.measured[probes[0]]
        self._stops.append((node, address, own, first, len(probes), values))

    def _lay_out_observer(
        self, readings: Sequence[Expr], routines: Routines, sites: Sites, fields: Fields
    ) -> tuple[int, int, int]:
        """The address of the code that some readings need, or 0, where its `places` begin, and
        where those of the readings' values begin."""
        places = {
            reading: fields[reading.args[0]] + sites.place_of(reading.args[1:]) * WIDTH
            for reading in readings
            if _is_copy(reading, fields)
        }
        address = own = 0
        if computed := [reading for reading in readings if reading not in places]:
            passes, results = routines.observer(computed)
            address = self._address_of(passes, "observables")
            own, found = self._call(passes, sites, fields, self.setup[0]["observer_fault"])
            places |= {r: found[result] for r, result in zip(computed, results, strict=True)}
        return address, own, self._listed(places[reading] for reading in readings)

    def _call(self, passes: Passes, sites: Sites, given: Fields, fault: int) -> tuple[int, Fields]:
        """Where the `places` of one call begin, and the fields that it uses."""
        fields, taken = dict(given), {False: 0, True: 0}
        for symbol in (symbol for symbol in passes.fields if symbol not in given):
            pool = self._pools[is_shared := symbol in passes.shared]
            if taken[is_shared] == len(pool):
                pool.append(self._reserve(WIDTH if is_shared else self._extent))
            fields[symbol] = pool[taken[is_shared]]
            taken[is_shared] += 1
        results = max((len(each.stores) + len(each.sums) for each in passes.passes), default=0)
        if results not in self._rooms:
            self._rooms[results] = self._reserve(results * WIDTH)
        tables = [self._table(sites, key) for key in passes.tables]
        own = [fault, self._rooms[results], *(fields[symbol] for symbol in passes.fields), *tables]
        return self._listed(own), fields

    def _table(self, sites: Sites, key: tuple[Expr, ...] | Symbol) -> int:
        if (sites, key) not in self._tables:
            is_lookup = isinstance(key, tuple)
            table = sites.places(key) if is_lookup else sites.coordinates(INDICES.index(key))
            first = 1 + sum(len(earlier) for _, earlier in self._tables.values())
            self._tables[sites, key] = first, table
        return self._tables[sites, key][0]

    def _lay_out_distances(self) -> Records:
        distances, rows = self._program.distances, []
        for record, run in zip(self.runs, self._program.runs, strict=True):
            watched = [k for k, d in enumerate(distances) if d.over_time and d.run is run]
            record["watches"] = self._listed([len(watched), *watched])
        for d in distances:
            sides = (
                self._compared[run][d.tally] if run else (-1, 0) for run in (d.run, d.other, d.via)
            )
            farthest = self._reserve(WIDTH) if d.over_time else -1
            number = self._program.runs.index(d.run)
            rows.append((number, *chain(*sides), 1 if d.tally else d.rows, farthest, d.power))
        return np.array(rows, SITE_DISTANCE)


def _is_copy(reading: Expr, fields: Fields) -> bool:
    """Whether it is a row at a site that is given by its numbers, which needs no code."""
    is_numbered = isinstance(reading, AtSite) and all(
        index.is_Integer for index in reading.args[1:]
    )
    return is_numbered and reading.args[0] in fields
