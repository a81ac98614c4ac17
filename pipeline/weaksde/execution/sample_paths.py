"""A few whole paths of a study, computed again from the seed."""

from collections.abc import Mapping, Sequence

import numpy as np
from sympy import S

from weaksde.display.numbers import rough_duration
from weaksde.errors import note
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.waiting import interruptibly
from weaksde.kernel.simulation import Nodes, Simulation
from weaksde.model.grid import Level
from weaksde.model.study import Study
from weaksde.program.faults import LARGEST_VALUE, OVERFLOW, state_scale
from weaksde.program.lowering import lower
from weaksde.program.partition import tile_of
from weaksde.program.program import Probe, Program, Reading
from weaksde.program.runs import Run, Runs
from weaksde.program.sums import Floats
from weaksde.results.paths import SamplePaths, Trace

_MOST_NODES = 2048  # of one drawn path, and as many again before a fault
_MOST_SYSTEM_NODES = 256  # the same for a system, where each node has many readings
_LONG_WAIT = 10.0  # seconds
_RUN_UP = 30  # nodes before a fault that are always drawn


def sample_paths(study: Study, level: Level, numbers: range, rows: list[int]) -> SamplePaths:
    """Compute the variables `rows` on the paths that have these numbers in a run."""
    program, pairs = drawn_runs(study, level)
    largest = LARGEST_VALUE * state_scale(study)

    def readings(run: Run) -> list[Reading]:
        return [Reading(run.rule.rows[row], S.Zero, largest) for row in rows]

    def traced(nodes_of: dict[Run, list[int]]) -> dict[Run, Trace]:
        wanted = {run: dict.fromkeys(nodes, readings(run)) for run, nodes in nodes_of.items()}
        return {
            run: Trace(times_of(study, run, list(at)), np.array(list(at.values())), stride_of(run))
            for run, at in read(program, wanted, numbers).items()
        }

    if program.is_adaptive:
        # Readings would end every run's steps at their times, and so change the paths.
        _note_long_wait(program, passes=2)
        nodes_of = interruptibly(
            Simulation(program).nodes, numbers.start, len(numbers), _MOST_NODES, _RUN_UP
        )
        traces = {run: _joined(study, paths, rows, largest) for run, paths in nodes_of.items()}
    else:
        thinned = {run: thinned_nodes(run) for pair in pairs.values() for run in pair if run}
        traces = traced(thinned)
        fuller = {run: with_run_up(nodes, traces[run]) for run, nodes in thinned.items()}
        if fuller != thinned:
            traces = traced(fuller)
    both = {name: (traces[own], traces[ref] if ref else None) for name, (own, ref) in pairs.items()}
    return SamplePaths(study, level, numbers, [study.sde.names[row] for row in rows], both)


def _joined(study: Study, paths: list[Nodes], rows: list[int], largest: float) -> Trace:
    """Put paths that have their own nodes into one trace."""
    slots = np.arange(max(len(path.times) for path in paths))
    tables = (np.vstack([path.times, path.lengths, path.rows[rows]]) for path in paths)
    table = np.stack([each.T.take(slots, axis=0, mode="clip") for each in tables], axis=-1)
    values = table[:, 2:]
    values[np.isfinite(values) & (np.abs(values) > largest)] = OVERFLOW
    times = float(study.sde.start_time) + table[:, 0]
    return Trace(times, values, max(path.stride for path in paths), table[:, 1])


def drawn_runs(study: Study, level: Level) -> tuple[Program, dict[str, tuple[Run, Run | None]]]:
    """Return the study's program, and by its heading each run at one level with its reference."""
    runs = Runs.needed_by(study)
    program, pairs = lower(study, runs), {}
    for scheme in study.schemes:
        (own, coarse), reference = runs.of(scheme, *level), runs.reference_of(study, scheme, *level)
        other = reference[0] if reference else None
        # With adaptive steps, one more run would change the paths.
        if (solution := study.reference.solution) and not study.is_adaptive:
            nested = min(finer for finer in study.steps if level.step % finer == 0)
            other = runs.of_solution(solution, nested)
        pairs[scheme.name] = own, other
        if coarse is not own:
            pairs[f"{scheme.name}, its run at 2h"] = coarse, other
    return program, pairs


def read(
    program: Program, wanted: Mapping[Run, Mapping[int, Sequence[Reading]]], numbers: range
) -> dict[Run, dict[int, Floats]]:
    """Take readings at some nodes of some runs. Those of each node come as [reading, path]."""
    # Every run stays, since the grids and sizes together decide which path a seed gives.
    probes_of: dict[Run, tuple[Probe, ...]] = dict.fromkeys(program.runs, ())
    for run, at in wanted.items():
        timed = [(run.grid.node(node), readings) for node, readings in at.items()]
        probes_of[run] = tuple(Probe(run, r, time) for time, readings in timed for r in readings)
    simulation = Simulation(program.only(probes_of))
    _note_long_wait(program)
    values = interruptibly(simulation.values, numbers.start, len(numbers))[:, : len(numbers)]
    counts = [len(readings) for run in probes_of for readings in wanted.get(run, {}).values()]
    parts = iter(np.split(values, np.cumsum(counts)))
    return {run: {node: next(parts) for node in wanted[run]} for run in probes_of if run in wanted}


def _note_long_wait(program: Program, passes: int = 1) -> None:
    if (seconds := passes * tile_of(program) * seconds_per_path(program)) > _LONG_WAIT:
        note(f"computing the paths takes roughly {rough_duration(seconds)}")


def times_of(study: Study, run: Run, nodes: Sequence[int]) -> Floats:
    return np.array([float(study.sde.start_time + run.grid.node(node)) for node in nodes])


def stride_of(run: Run) -> int:
    """Return the distance between the nodes that are drawn."""
    return odd_stride(run.grid.count, _MOST_SYSTEM_NODES if run.sites else _MOST_NODES)


def odd_stride(count: int, most: int) -> int:
    """It is odd, so that values that change sign every time do not look smooth."""
    return -(-count // most) | 1


def thinned_nodes(run: Run) -> list[int]:
    return [*range(0, run.grid.count, stride_of(run)), run.grid.count]


def with_run_up(nodes: list[int], trace: Trace) -> list[int]:
    """Add the nodes just before the trace's first fault."""
    if trace.lost is None:
        return nodes
    last = nodes[trace.lost]
    first = max(0, last - min(trace.stride + _RUN_UP, _MOST_NODES))
    return sorted({*nodes, *range(first, last)})
