"""The memory of one thread, and the places in it that every loop over paths needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from weaksde.compiler.lanes import WIDTH
from weaksde.kernel.abi import clock_of
from weaksde.kernel.histograms import law_records
from weaksde.kernel.increments import GRID, channel_records
from weaksde.kernel.newton import scratch_size
from weaksde.kernel.normals import CHUNK
from weaksde.kernel.streams import STREAM_SIZE
from weaksde.model.grid import Grid
from weaksde.model.implicit import ImplicitStage
from weaksde.program.grids import grid_tree
from weaksde.program.groups import GROUPS
from weaksde.program.partition import TILE
from weaksde.program.program import Program

Records = NDArray[Any]


class Workspace:
    """The memory of one thread, with the places of the noise. Each channel of a step has `extent`
    values, and the finest grid holds up to `chunk` steps."""

    def __init__(self, program: Program, extent: int, chunk: int) -> None:
        self._program, self._extent, self._chunk, self.workspace_size = program, extent, chunk, 0
        self.channels = channel_records(program.increments)
        self.grids, self.laws = self._lay_out_grids(), law_records(program.laws)
        cells = int(self.laws["cells"][0]) if program.laws else 0
        self.shape_of_counts = len(program.runs), GROUPS, cells

    def _reserve(self, size: int) -> int:
        start = self.workspace_size
        self.workspace_size += -(-size // WIDTH) * WIDTH
        return start

    def _lay_out_grids(self) -> Records:
        """Grid 0 is the finest: the one that divides all others, or else their union."""
        tree = grid_tree(self._program.runs)
        needs_union = sum(parent is None for parent in tree.values()) > 1
        self._grid_of = grid_of = {step: index + needs_union for index, step in enumerate(tree)}
        records = np.zeros(len(tree) + needs_union, GRID)
        self._most_held = most_held = [self._chunk] * len(records)
        for step, parent in tree.items():
            record, grid = records[grid_of[step]], Grid(step, self._program.end_time)
            record["step"], record["last_step"] = float(step), float(grid.last_step)
            record["steps"], record["clock"] = grid.count, clock_of(grid)
            if parent is not None:
                record["parent"], record["ratio"] = grid_of[parent], step // parent
                if self._chunk > 1:
                    most_held[grid_of[step]] = most_held[grid_of[parent]] // (step // parent) + 2
        stride = len(self.channels) * self._extent
        for record, held in zip(records, most_held, strict=True):
            record["noise"], record["lengths"] = (
                self._reserve(held * stride),
                self._reserve(CHUNK + 2),
            )
            # A grid that holds one step at a time has no use for it while the next is open.
            record["open_noise"] = self._reserve(stride) if self._chunk > 1 else record["noise"]
        return records

    def _lay_out_setup(self, kind: np.dtype[Any]) -> Records:
        program, setup = self._program, np.zeros(1, kind)
        setup["end_time"], setup["probes"] = float(program.end_time), len(program.probes)
        setup["streams"], setup["ends"] = self._reserve(STREAM_SIZE), self._reserve(CHUNK)
        setup["start_draws"] = draws = len(program.start_draws)
        setup["drawn"] = self._reserve(draws * self._extent)
        setup["scales"] = self._reserve(CHUNK + 2)
        setup["zeros"] = self._reserve(len(self.channels) * self._extent)
        unknowns = (
            len(s.unknowns) for run in program.runs for s in run.rule.stages_of(ImplicitStage)
        )
        setup["scratch"] = self._reserve(scratch_size(max(unknowns, default=0)))
        setup["law_values"] = self._reserve(len(program.laws) * TILE)
        return setup
