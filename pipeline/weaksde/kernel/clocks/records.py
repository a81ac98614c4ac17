"""A program with adaptive steps as the records that `simulate_clocks` reads."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from sympy import Symbol

from weaksde.kernel.clocks.loop import CLOCK_SETUP, DRAWN_AHEAD
from weaksde.kernel.clocks.pieces import NOISE
from weaksde.kernel.clocks.schedule import CLOCK, CLOCK_SIZE
from weaksde.kernel.records import Layout, stepper_of
from weaksde.kernel.workspace import Records
from weaksde.model.increments import FirstHalf
from weaksde.program.partition import TILE
from weaksde.program.program import Distance, Program
from weaksde.program.runs import Run, draws_of

_WANTED = Symbol("wanted", real=True)


class ClockLayout(Layout):
    has_clocks = True

    def __init__(self, program: Program) -> None:
        times = {*program.cuts, *(probe.time for probe in program.probes), program.end_time}
        self._cuts = sorted(times - {0})
        super().__init__(program)
        self.cuts = np.array(self._cuts, float)
        self.clocks = np.array([self._clock(run) for run in program.runs], CLOCK)
        self.setup, stride = self._lay_out_setup(CLOCK_SETUP), len(self.channels) * TILE
        self.setup["piece"] = self._reserve(NOISE + stride)
        self.setup["normals"] = self._reserve(DRAWN_AHEAD * stride)
        self.setup["trial"] = self._reserve((1 + self.runs["all_rows"].max()) * TILE)

    def arguments(self) -> tuple[Records, ...]:
        return *super().arguments(), self.clocks.copy(), self.cuts

    def _stop_at(self, run: Run, time: Fraction) -> int:
        return self._cuts.index(time) + 1 if time else 0

    def _lay_out_rings(self, over_time: Sequence[Distance]) -> None:
        """There are none, since all runs move together."""

    def _clock(self, run: Run) -> tuple[int | float, ...]:
        adapter = 0
        if adapt := run.rule.adapt:  # like a run's tallies, it reads the state as its noise
            adapter = stepper_of(replace(adapt, rows=(_WANTED,)), run.rule.rows, "adapt", True)
        place = {increment.symbol: c for c, increment in enumerate(self._program.increments)}
        needed = draws_of([run], self._program.sampler)
        wholes = [place[each.symbol] for each in needed if not isinstance(each, FirstHalf)]
        pairs = [(each, each.whole) for each in needed if isinstance(each, FirstHalf)]
        channels = self._listed(len(wholes), wholes)
        halves = self._listed(len(pairs), [place[each.symbol] for pair in pairs for each in pair])
        rows, noise = self._reserve(CLOCK_SIZE), self._reserve(len(place) * TILE)
        return adapter, run.most_steps or 0, rows, noise, channels, halves, 0
