"""A program, compiled and laid out in memory, ready to turn any range of paths into sums."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from weaksde.errors import Interrupted
from weaksde.kernel import cache
from weaksde.kernel.lanes import TILE
from weaksde.kernel.records import Layout, column_records
from weaksde.kernel.streams import key_of
from weaksde.program.partition import in_whole_tiles
from weaksde.program.program import Program
from weaksde.program.sums import Floats, PairwiseMerge, Sums

StopFlag = NDArray[np.int64]  # one element, which the kernel polls

_BATCH_VALUES = 2**20
_MOST_BATCH_PATHS = 2**15
_TRAIL_NODES = 64
_NO_TRAIL = np.empty((0, 0))

# The shared code is compiled through a generated module too, so that it lands in the same cache.
_ENTRY = """from numba import from_dtype, njit
from numba.types import float64, int64, uint64, void
from weaksde.kernel.abi import use_own_helpers
from weaksde.kernel.path_loop import SETUP, simulate
from weaksde.kernel.distances import DISTANCE
from weaksde.kernel.stepping import RUN, STOP
from weaksde.kernel.increments import CHANNEL, GRID
from weaksde.kernel.summary import ESTIMATE, summarise


@njit(void({types}), cache=True, nogil=True, _nrt=False)
def entry({arguments}):
    use_own_helpers()
    {function}({arguments})
"""
_RECORDS = ("SETUP", "GRID", "CHANNEL", "RUN", "STOP", "DISTANCE")
_SIGNATURES = {
    "simulate": [
        *(f"from_dtype({record})[::1]" for record in _RECORDS),
        *("int64[::1]", "float64[::1]", "uint64[::1]", "float64[::1]", "int64[::1]"),
        *("int64", "int64", "float64[:, ::1]", "float64[:, ::1]"),
    ],
    "summarise": [
        *("float64[:, ::1]", "int64", *["from_dtype(ESTIMATE)[:, :, ::1]"] * 2, "int64"),
        *("float64[:, ::1]", "float64[:, :, :, ::1]"),
    ],
}


def _shared(function: str) -> Any:
    types = _SIGNATURES[function]
    arguments = ", ".join(f"a{i}" for i in range(len(types)))
    source = _ENTRY.format(types=", ".join(types), arguments=arguments, function=function)
    return cache.load(source, function)


def stop_flag() -> StopFlag:
    return np.zeros(1, dtype=np.int64)


class Simulation:
    """Safe to share between threads: each call has a workspace of its own."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._simulate, self._summarise = _shared("simulate"), _shared("summarise")
        self.layout = Layout(program)
        self._estimates, self._references, self._constants = column_records(program)
        self._measured = len(program.probes) + len(program.distances)

    def sums(self, first_path: int, paths: int, stop: StopFlag | None = None) -> Sums:
        """The sums over `paths` paths, from number `first_path` on."""
        axes, merge = self.program.axes, PairwiseMerge()
        schemes, steps, observables, _ = axes.shape
        # The batch decides how sums are rounded, so it must stay the same for the sake of stores.
        rows = self._measured + observables + schemes * (steps + 1)
        batch = max(TILE, min(_MOST_BATCH_PATHS, _BATCH_VALUES // rows) // TILE * TILE)
        scratch = np.zeros((schemes * steps + 2, min(batch, in_whole_tiles(paths))))
        row = -1 if axes.reference_row is None else axes.reference_row
        for start in range(0, paths, batch):
            count, table = min(batch, paths - start), np.zeros(axes.shape)
            values = self._run(first_path + start, count, stop, _NO_TRAIL)
            self._summarise(values, count, self._estimates, self._references, row, scratch, table)
            merge.add(Sums(table, axes))
        return merge.total()

    def values(self, first_path: int, paths: int, stop: StopFlag | None = None) -> Floats:
        """[probe or distance, path], with the paths rounded up to whole tiles."""
        return self._run(first_path, paths, stop, _NO_TRAIL)[: self._measured]

    def trail(self, stop: StopFlag | None = None) -> tuple[Floats, Floats]:
        """The numbers of some nodes of the first run, whose grid must be the finest, and its state
        there as [row, node, path], for the first tile of paths."""
        start = np.concatenate([[0], np.repeat(self.program.runs[0].start, TILE)])
        trail = np.zeros((_TRAIL_NODES, len(start)))
        self._run(0, TILE, stop, trail)
        trail = np.vstack([start, trail[trail[:, 0] > 0]])
        return trail[:, 0], trail[:, 1:].reshape(len(trail), -1, TILE).swapaxes(0, 1)

    def _run(self, first_path: int, paths: int, stop: StopFlag | None, trail: Floats) -> Floats:
        """A row for each probe and distance, and then one for each exact value."""
        layout, stop = self.layout, stop_flag() if stop is None else stop
        values = np.empty((self._measured + len(self._constants), in_whole_tiles(paths)))
        values[self._measured :] = self._constants[:, None]
        self._simulate(
            *(layout.setup, layout.grids.copy(), layout.channels, layout.runs.copy()),
            *(layout.stops, layout.distances, layout.offsets, layout.starts),
            *(key_of(self.program.seed), _aligned(layout.workspace_size), stop),
            *(first_path, paths, values, trail),
        )
        if stop[0]:
            raise Interrupted
        return values


def _aligned(size: int) -> Floats:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :]
