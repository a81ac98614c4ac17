"""A program, compiled and laid out in memory, ready to turn any range of paths into sums."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from weaksde.compiler.cache import native
from weaksde.display.numbers import byte_label
from weaksde.errors import Interrupted, WeakSDEError
from weaksde.kernel.clocks.loop import simulate_clocks
from weaksde.kernel.clocks.records import ClockLayout
from weaksde.kernel.histograms import group_table, means_by_group
from weaksde.kernel.increments import LAWS
from weaksde.kernel.path_loop import simulate
from weaksde.kernel.records import Layout, column_records
from weaksde.kernel.sites.loop import simulate_sites
from weaksde.kernel.sites.records import SiteLayout
from weaksde.kernel.stages import FullStep
from weaksde.kernel.streams import key_of
from weaksde.kernel.summary import summarise
from weaksde.model.engines import COMMON, OF_OBSERVABLES, Engine
from weaksde.model.one_step import ADAPTIVE
from weaksde.model.sde import SYSTEM
from weaksde.program.evaluator import NumPy
from weaksde.program.faults import OVERFLOW, cause_of
from weaksde.program.partition import TILE, in_whole_tiles, tile_of
from weaksde.program.precise import Precise
from weaksde.program.program import Estimate, Program
from weaksde.program.runs import Run
from weaksde.program.sums import Floats, PairwiseMerge, Statistic, Sums

KERNEL = Engine(
    "run",
    (FullStep, NumPy, Precise),
    [type(law) for law in LAWS],
    {*COMMON, SYSTEM, ADAPTIVE, *OF_OBSERVABLES},
)
StopFlag = NDArray[np.int64]  # one element, which the kernel polls

_BATCH_VALUES = 2**20
_MOST_BATCH_PATHS = 2**15
_TRAIL_NODES = 64
_NO_TRAIL = (np.empty((0, 0)),)
_NO_NODES = np.empty((0, 0, 0, 0)), np.empty((0, 0, 0), np.int64)


class Nodes(NamedTuple):
    """Some nodes of one path of one run. If the path has diverged, they end there."""

    times: Floats  # since the start
    lengths: Floats  # of the step that begins at each, or at the last node, of the one before
    rows: Floats  # [row, node]. Where the path has diverged, each has its marker
    stride: int

    @classmethod
    def of(cls, trail: Floats, stride: int) -> "Nodes":
        if cause_of(trail[-1, -1]) == "stalled":  # the state that gave no step is shown first
            trail = np.vstack([trail, trail[-1]])
            trail[-1, 2:-1] = np.nan
        times, lengths, *rows, faults = trail.T
        markers = np.where(faults == 0, OVERFLOW, faults)
        return cls(times, lengths, np.where(np.isfinite(rows).all(axis=0), rows, markers), stride)


def stop_flag() -> StopFlag:
    return np.zeros(1, dtype=np.int64)


def batch_bytes(program: Program) -> int:
    """About the most that the values of one batch of paths take."""
    return 8 * max(_BATCH_VALUES, TILE * len(program.measured))


class Simulation:
    """A compiled program. Threads may share it, since each call has a workspace of its own."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.layout: Layout | SiteLayout
        if program.has_sites:
            self._simulate, self.layout = native(simulate_sites), SiteLayout(program)
        elif program.is_adaptive:
            self._simulate, self.layout = native(simulate_clocks), ClockLayout(program)
        else:
            self._simulate, self.layout = native(simulate), Layout(program)
        self._summarise = native(summarise)
        self._estimates, self._references, self._constants = column_records(program)
        self._measured = len(program.measured)

    def sums(self, first_path: int, paths: int, stop: StopFlag | None = None) -> Sums:
        """The sums over `paths` paths, from number `first_path` on."""
        axes, merge = self.program.axes, PairwiseMerge()
        schemes, steps, observables, _ = axes.shape
        # The batch decides how sums are rounded, so it must stay the same for the sake of stores.
        rows = self._measured + observables + schemes * (steps + 1)
        batch = max(TILE, min(_MOST_BATCH_PATHS, _BATCH_VALUES // rows) // TILE * TILE)
        scratch = np.zeros((schemes * steps + 2, min(batch, in_whole_tiles(paths))))
        row = -1 if axes.reference_row is None else axes.reference_row
        counts, means = np.zeros(self.layout.shape_of_counts), np.zeros(1)
        for start in range(0, paths, batch):
            count, table = min(batch, paths - start), np.zeros(axes.shape)
            taken = self._room_for_steps(count)
            values = self._run(first_path + start, count, stop, counts, taken)
            self._summarise(values, count, self._estimates, self._references, row, scratch, table)
            if axes.is_adaptive:
                self._add_steps(table, taken[:, :count].sum(axis=1))
            merge.add(Sums(table, axes))
            if axes.groups:
                means = means + means_by_group(self.program, values[:, :count], first_path + start)
        groups = group_table(self.program, means, counts) if axes.groups else None
        return replace(merge.total(), groups=groups)

    def values(self, first_path: int, paths: int, stop: StopFlag | None = None) -> Floats:
        """All that is `measured`, as [row, path]. The paths are rounded up to whole tiles."""
        return self._run(first_path, paths, stop)[: self._measured]

    def trail(self, stop: StopFlag | None = None) -> tuple[Floats, Floats]:
        """The numbers of some nodes of the first run, whose grid must be the finest, and its state
        there as [row, node, path], for the first tile of paths."""
        start = np.concatenate([[0], np.repeat(self.program.runs[0].start, TILE)])
        trail = np.zeros((_TRAIL_NODES, len(start)))
        self._run(0, TILE, stop, trail=(trail,))
        trail = np.vstack([start, trail[trail[:, 0] > 0]])
        return trail[:, 0], trail[:, 1:].reshape(len(trail), -1, TILE).swapaxes(0, 1)

    def steps(self, first_path: int, paths: int, stop: StopFlag | None = None) -> Floats:
        """With adaptive steps, how many a path takes until it ends or diverges, as [run, path]."""
        self._run(first_path, paths, stop, steps=(steps := self._room_for_steps(paths)))
        return steps[:, :paths]

    def nodes(
        self, first_path: int, paths: int, most: int, last: int = 0, stop: StopFlag | None = None
    ) -> dict[Run, list[Nodes]]:
        """With adaptive steps, each run's nodes on up to one tile of paths. Of each path, at most
        `most` are kept at an odd stride, and also the final node and the `last` before it."""
        runs, steps = self.program.runs, self.steps(first_path, paths, stop).astype(np.int64)
        strides, tails = -(-steps // most) | 1, np.maximum(steps - last, 0)
        kept = -(-tails // strides) + steps - tails + 1
        trail = np.zeros((*steps.shape, kept.max(), 3 + max(len(run.start) for run in runs)))
        thinning = np.stack([strides, tails, np.zeros_like(steps)], axis=-1)
        self._run(first_path, paths, stop, trail=(trail, thinning))
        return {
            run: [
                Nodes.of(trail[r, p, : kept[r, p], : 3 + len(run.start)], int(strides[r, p]))
                for p in range(paths)
            ]
            for r, run in enumerate(runs)
        }

    def _room_for_steps(self, paths: int) -> Floats:
        return np.empty((len(self.program.runs) * self.program.is_adaptive, in_whole_tiles(paths)))

    def _add_steps(self, table: Floats, of_runs: Floats) -> None:
        """A scheme that extrapolates takes the steps of both of its runs."""
        of_run = dict(zip(self.program.runs, of_runs, strict=True))
        for s, j in np.ndindex(table.shape[:2]):
            column = self.program.first_column(s, j)
            sides = {Statistic.STEPS: column.value, Statistic.REFERENCE_STEPS: column.reference}
            for statistic, side in sides.items():
                runs = {side.fine.run, side.coarse.run} if isinstance(side, Estimate) else set()
                table[s, j, :, statistic] = sum(of_run[run] for run in runs)

    def _run(
        self,
        first_path: int,
        paths: int,
        stop: StopFlag | None,
        counts: Floats | None = None,
        steps: Floats | None = None,
        trail: tuple[NDArray[Any], ...] = (),
    ) -> Floats:
        """A row for each probe and distance, and then one for each exact value."""
        layout, stop = self.layout, stop_flag() if stop is None else stop
        capacity = in_whole_tiles(paths, tile_of(self.program))
        values = np.empty((self._measured + len(self._constants), capacity))
        values[self._measured :] = self._constants[:, None]
        counts = np.zeros(layout.shape_of_counts) if counts is None else counts
        outputs: list[NDArray[Any]] = [values, counts]
        if self.program.is_adaptive:
            outputs += [
                self._room_for_steps(paths) if steps is None else steps,
                *(trail or _NO_NODES),
            ]
        elif not self.program.has_sites:
            outputs += trail or _NO_TRAIL
        self._simulate(
            *layout.arguments(),
            *(key_of(self.program.seed), aligned_zeros(layout.workspace_size), stop),
            *(first_path, paths, *outputs),
        )
        if stop[0]:
            raise Interrupted
        return values


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    try:
        memory = np.zeros(size + 8)
    except MemoryError:
        raise WeakSDEError(
            f"a thread cannot allocate its {byte_label(8 * size)} of memory. Use fewer threads, or "
            "raise the process's limit, such as that of `ulimit -v`."
        ) from None
    return memory[-memory.ctypes.data % 64 // 8 :]
