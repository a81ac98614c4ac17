"""Search a study's paths for the first one that diverges."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from weaksde.errors import WeakSDEError
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.progress import showing_progress
from weaksde.execution.waiting import interruptibly
from weaksde.kernel.simulation import Simulation
from weaksde.model.grid import Level
from weaksde.model.quantities import Expectation, StrongMoment
from weaksde.model.study import Study
from weaksde.program.lowering import lower
from weaksde.program.partition import in_whole_tiles, tile_of
from weaksde.program.program import Estimate, Program

_SECONDS, _VALUES = 0.2, 2**22  # in one batch


def first_diverged(study: Study, levels: Sequence[Level]) -> tuple[int, Level, str]:
    """Return the number of the first path that a run counts as diverged at one of these levels,
    the first level at which it does so, and what has no value there."""
    program = lower(study)
    rows_at = [_rows_behind(study, program, level) for level in levels]
    every_row = [sorted(set().union(*rows.values())) for rows in rows_at]
    simulation, measured = Simulation(program), len(program.measured)
    paths = min(_SECONDS / seconds_per_path(program), _VALUES / measured)
    batch = in_whole_tiles(paths, tile_of(program))
    with showing_progress(0, study.samples) as progress:
        for start in range(0, study.samples, batch):
            count = min(batch, study.samples - start)
            values = interruptibly(simulation.values, start, count)
            is_lost: NDArray[np.bool_] = ~np.isfinite(values[:, :count])
            if len(found := np.argwhere(np.transpose([is_lost[r].any(axis=0) for r in every_row]))):
                path, j = found[0]
                names = (name for name, rows in rows_at[j].items() if is_lost[rows, path].any())
                return start + int(path), levels[j], next(names)
            progress.advance(count)
    raise WeakSDEError(
        f"none of the first {study.samples:,} paths diverges, so there is nothing to draw. Search "
        "more with --samples, or leave out --diverged."
    )


def _rows_behind(study: Study, program: Program, level: Level) -> dict[str, list[int]]:
    """Return the rows of the values that the results at a level use, by what they are of."""
    labels = [q.label for q in study.summed if isinstance(q, Expectation | StrongMoment)]
    rows: dict[str, list[int]] = {}
    for scheme, label in product(study.schemes, labels):
        column = program.columns[scheme.name, level.spacing, label]
        for who, side in ((scheme.name, column.value), ("the reference", column.reference)):
            if isinstance(side, Estimate):
                found = program.measured[side.fine], program.measured[side.coarse]
                rows.setdefault(f"{who} has no value for {label}", []).extend(found)
    return rows
