"""A program with fewer steps or sites, for measuring what the whole would take too long to show.
It keeps the runs, and has no probes or columns."""

import math
from collections.abc import Callable
from dataclasses import replace

from weaksde.model.grid import Grid
from weaksde.program.partition import SYSTEM_TILE, nominal_seconds_per_path
from weaksde.program.program import Program
from weaksde.program.runs import Run

_FEWEST_STEPS, _FEWEST_SITES = 16, 256


def with_fewer_steps(program: Program, seconds: float) -> Program:
    """End all runs earlier, so that one tile takes about so long, or as near to that as it may."""
    finest = min(run.grid.step for run in program.runs)
    count = max(_FEWEST_STEPS, int(_share(program, seconds) * program.end_time / finest))
    end = min(program.end_time, count * finest)
    return _changed(program, lambda run: replace(run, grid=Grid(run.grid.step, end)))


def with_step_limit(program: Program, steps: int) -> Program:
    """Let the paths of adaptive runs stall after so many steps at the latest."""
    return _changed(
        program, lambda run: replace(run, most_steps=run.most_steps and min(run.most_steps, steps))
    )


def with_fewer_sites(program: Program, seconds: float) -> Program:
    """Halve the sites of all runs until one tile takes at most so long, or few are left."""
    program = _changed(program, lambda run: run)
    while _share(program, seconds) < 1 and most_sites(program) >= 2 * _FEWEST_SITES:
        program = _changed(program, _halved)
    return program


def reduced(program: Program, seconds: float) -> Program:
    """Steps go first, since fewer sites would also fit the CPU's caches better."""
    return with_fewer_sites(with_fewer_steps(program, seconds), seconds)


def cost_ratio(whole: Program, part: Program) -> float:
    return nominal_seconds_per_path(whole) / nominal_seconds_per_path(part)


def most_steps(program: Program) -> int:
    return max(run.grid.count for run in program.runs)


def most_sites(program: Program) -> int:
    return max(run.sites.count for run in program.runs if run.sites)


def _share(program: Program, seconds: float) -> float:
    return seconds / (SYSTEM_TILE * nominal_seconds_per_path(program))


def _halved(run: Run) -> Run:
    assert run.sites is not None
    shape = list(run.sites.shape)
    shape[shape.index(max(shape))] = math.ceil(max(shape) / 2)
    return replace(run, sites=replace(run.sites, shape=tuple(shape)))


def _changed(program: Program, change: Callable[[Run], Run]) -> Program:
    return program.only(dict.fromkeys(map(change, program.runs), ()))
