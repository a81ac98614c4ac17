"""A few whole paths of a study, computed again from the seed."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from sympy import S

from weaksde.errors import WeakSDEError
from weaksde.execution.progress import showing_progress
from weaksde.kernel.simulation import Simulation
from weaksde.model.solution import Solution
from weaksde.model.study import Study
from weaksde.program.cost import nominal_seconds_per_path
from weaksde.program.faults import LARGEST_VALUE, state_scale
from weaksde.program.lowering import lower
from weaksde.program.partition import in_whole_tiles
from weaksde.program.program import Probe, Program, Reading
from weaksde.program.runs import Run, Runs
from weaksde.program.sums import Axes
from weaksde.results.paths import SamplePaths, Trace

_MOST_NODES = 2048  # of one drawn path
_SEARCH_SECONDS, _SEARCH_VALUES = 0.2, 2**22  # in one batch


def sample_paths(study: Study, step: Fraction, numbers: range, rows: list[int]) -> SamplePaths:
    """The variables `rows` on the paths that have these numbers in a run."""
    runs = Runs.needed_by(study)
    program, pairs = lower(study, runs), {}
    for scheme in study.schemes:
        reference = runs.reference_of(study, scheme, step)
        other = reference[0] if reference else None
        if isinstance(study.reference, Solution):
            nested = min(finer for finer in study.steps if step % finer == 0)
            other = runs.of_solution(study.reference, nested)
        pairs[scheme.name] = runs.of(scheme, step)[0], other
    largest = LARGEST_VALUE * state_scale(study)
    # Every run stays, since the grids together decide which path a seed gives.
    probes_of: dict[Run, tuple[Probe, ...]] = dict.fromkeys(program.runs, ())
    probes_of |= {
        run: _probes(run, rows, largest) for pair in pairs.values() for run in pair if run
    }
    program = replace(program, probes_of=probes_of, axes=Axes((), (), ()), columns={})
    values = Simulation(program).values(numbers.start, len(numbers))[:, : len(numbers)]
    ends = np.cumsum([len(probes) for probes in probes_of.values()])
    blocks = dict(zip(probes_of, np.split(values, ends[:-1]), strict=True))

    def trace(run: Run) -> Trace:
        times = [float(study.sde.start_time + p.time) for p in probes_of[run][:: len(rows)]]
        return Trace(np.array(times), blocks[run].reshape(len(times), len(rows), -1))

    traces = {name: (trace(own), trace(ref) if ref else None) for name, (own, ref) in pairs.items()}
    return SamplePaths(study, step, numbers, [study.sde.names[row] for row in rows], traces)


def first_diverged(study: Study, step: Fraction | None) -> tuple[int, Fraction]:
    """The number of the first path that a run counts as diverged, and the coarsest step size at
    which it does so. With a `step`, only that step size is searched."""
    program = lower(study)
    steps = study.steps if step is None else (step,)
    rows = [_rows_behind(program, h) for h in steps]
    simulation, measured = Simulation(program), len(program.probes) + len(program.distances)
    paths = min(_SEARCH_SECONDS / nominal_seconds_per_path(program), _SEARCH_VALUES / measured)
    batch = in_whole_tiles(paths)
    with showing_progress(0, study.samples) as progress:
        for start in range(0, study.samples, batch):
            count = min(batch, study.samples - start)
            is_lost = ~np.isfinite(simulation.values(start, count)[:, :count])
            if len(found := np.argwhere(np.transpose([is_lost[r].any(axis=0) for r in rows]))):
                return start + int(found[0, 0]), steps[found[0, 1]]
            progress.advance(count)
    raise WeakSDEError(
        f"none of the first {study.samples:,} paths diverges, so there is nothing to draw. Search "
        "more with --samples, or leave out --diverged."
    )


def _rows_behind(program: Program, step: Fraction) -> list[int]:
    """Of the values that the columns of a step size use."""
    row_of = {source: row for row, source in enumerate([*program.probes, *program.distances])}
    columns = [column for (_, h, _), column in program.columns.items() if h == step]
    estimates = [e for c in columns for e in (c.value, c.reference) if not isinstance(e, float)]
    return sorted({row_of[source] for e in estimates for source in (e.fine, e.coarse)})


def _probes(run: Run, rows: list[int], largest: float) -> tuple[Probe, ...]:
    grid = run.grid
    readings = [Reading(run.rule.rows[row], S.Zero, largest) for row in rows]
    nodes = [*range(0, grid.count, -(-grid.count // _MOST_NODES)), grid.count]
    return tuple(Probe(run, reading, grid.node(node)) for node in nodes for reading in readings)
