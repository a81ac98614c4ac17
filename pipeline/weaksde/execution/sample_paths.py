"""A few whole paths of a study, computed again from the seed."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from sympy import S

from weaksde.kernel.simulation import Simulation
from weaksde.model.study import Study
from weaksde.program.faults import LARGEST_VALUE, state_scale
from weaksde.program.lowering import lower
from weaksde.program.program import Probe, Reading
from weaksde.program.runs import Run, Runs
from weaksde.program.sums import Axes
from weaksde.results.paths import SamplePaths, Trace

_MOST_NODES = 2048  # of one drawn path, and as many again before a fault
_RUN_UP = 30  # nodes before a fault that are always drawn


def sample_paths(study: Study, step: Fraction, numbers: range, rows: list[int]) -> SamplePaths:
    """The variables `rows` on the paths that have these numbers in a run."""
    runs = Runs.needed_by(study)
    program, pairs = lower(study, runs), {}
    for scheme in study.schemes:
        (own, coarse), reference = runs.of(scheme, step), runs.reference_of(study, scheme, step)
        other = reference[0] if reference else None
        if solution := study.reference.solution:
            nested = min(finer for finer in study.steps if step % finer == 0)
            other = runs.of_solution(solution, nested)
        pairs[scheme.name] = own, other
        if coarse is not own:
            pairs[f"{scheme.name}, its run at 2h"] = coarse, other
    largest = LARGEST_VALUE * state_scale(study)

    def traced(nodes_of: dict[Run, list[int]]) -> dict[Run, Trace]:
        # Every run stays, since the grids together decide which path a seed gives.
        probes_of: dict[Run, tuple[Probe, ...]] = dict.fromkeys(program.runs, ())
        for run, nodes in nodes_of.items():
            readings = [Reading(run.rule.rows[row], S.Zero, largest) for row in rows]
            probes_of[run] = tuple(Probe(run, r, run.grid.node(n)) for n in nodes for r in readings)
        watched = replace(program, probes_of=probes_of, axes=Axes((), (), ()), columns={})
        values = Simulation(watched).values(numbers.start, len(numbers))[:, : len(numbers)]
        ends = np.cumsum([len(probes) for probes in probes_of.values()])
        blocks = dict(zip(probes_of, np.split(values, ends[:-1]), strict=True))
        return {
            run: Trace(
                np.array([float(study.sde.start_time + run.grid.node(n)) for n in nodes]),
                blocks[run].reshape(len(nodes), len(rows), -1),
                _stride(run),
            )
            for run, nodes in nodes_of.items()
        }

    drawn = [run for pair in pairs.values() for run in pair if run]
    thinned = {run: [*range(0, run.grid.count, _stride(run)), run.grid.count] for run in drawn}
    traces = traced(thinned)
    fuller = {run: _with_run_up(nodes, traces[run]) for run, nodes in thinned.items()}
    if fuller != thinned:
        traces = traced(fuller)
    both = {name: (traces[own], traces[ref] if ref else None) for name, (own, ref) in pairs.items()}
    return SamplePaths(study, step, numbers, [study.sde.names[row] for row in rows], both)


def _stride(run: Run) -> int:
    """It is odd, so that a path that changes sign at every step does not look smooth."""
    return -(-run.grid.count // _MOST_NODES) | 1


def _with_run_up(nodes: list[int], trace: Trace) -> list[int]:
    if not len(lost := np.flatnonzero(~np.isfinite(trace.values).all(axis=(1, 2)))):
        return nodes
    last = nodes[lost[0]]
    first = max(0, last - min(trace.stride + _RUN_UP, _MOST_NODES))
    return sorted({*nodes, *range(first, last)})
