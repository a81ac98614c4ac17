"""What a path costs, even where adaptive steps leave its number of steps unknown.

A pilot takes a few paths of each adaptive run alone, and counts their steps. It has a seed of its
own and reads no clock, so that block sizes are the same for all seeds and on any machine.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from weaksde.execution.waiting import interruptibly
from weaksde.kernel.simulation import Nodes, Simulation, StopFlag
from weaksde.model.one_step import OneStep
from weaksde.program.faults import cause_of
from weaksde.program.partition import TILE, Blocks, nominal_seconds_per_path, tile_of
from weaksde.program.program import Program
from weaksde.program.projection import with_step_limit
from weaksde.program.runs import Run, draws_of
from weaksde.program.sums import Floats

# The nominal seconds after which a run's pilot begins no more tiles, and cuts one tile short.
_SECONDS, _LONGEST_TILE = 0.01, 0.04
_MOST_TILES, _FEWEST_STEPS, _NODES = 32, 1_000, 64


@dataclass(frozen=True)
class Pace:
    """What the pilot has found of one adaptive run."""

    steps: float  # of a tile's slowest path, for which the others wait, on average over the tiles
    always_stalls: bool
    is_projected: bool  # from paths that the pilot has cut short


def seconds_per_path(program: Program) -> float:
    """Guess the time of one path. A program on fixed grids needs no pilot for that."""
    steps = {run: pace.steps for run, pace in paces(program).items()}
    return nominal_seconds_per_path(program, steps)


def seconds_per_block(program: Program, blocks: Blocks) -> float:
    return blocks.paths_computed(tile_of(program)) * seconds_per_path(program)


@lru_cache(maxsize=8)
def paces(program: Program) -> dict[Run, Pace]:
    """Return the pace of each adaptive run."""
    return interruptibly(_paces, program) if program.is_adaptive else {}


def _paces(program: Program, stop: StopFlag) -> dict[Run, Pace]:
    found: dict[Run, Pace] = {}
    coarser: dict[OneStep, list[Nodes]] = {}  # the latest paths of a rule that have reached the end
    for run in sorted((r for r in program.runs if r.rule.adapt), key=lambda r: -r.grid.step):
        alone = program.only({replace(run, tallies=None): ()})
        alone = replace(alone, seed=0, increments=draws_of([run], program.sampler))
        found[run], paths = _pace(alone, coarser.get(run.rule, []), stop)
        if ended := [path for path in paths if np.isfinite(path.rows[0, -1])]:
            coarser[run.rule] = ended
    return found


def _pace(alone: Program, coarser: list[Nodes], stop: StopFlag) -> tuple[Pace, list[Nodes]]:
    """Also return the first tile's paths. `coarser` has paths of the same rule at a larger h."""
    (run,), end = alone.runs, float(alone.end_time)
    most = run.most_steps or 0
    of_step = TILE * nominal_seconds_per_path(alone, {run: most}) / most
    limit = min(most, max(_FEWEST_STEPS, int(_LONGEST_TILE / of_step)))
    simulation = Simulation(with_step_limit(alone, limit))

    @cache
    def paths_of(tile: int) -> list[Nodes]:
        return next(iter(simulation.nodes(tile * TILE, TILE, _NODES, stop=stop).values()))

    def steps_of(tile: int) -> Floats:
        """Those of the paths that are cut short are projected. They share their mean, since the
        largest would mostly show the noise of the projection."""
        steps: Floats = simulation.steps(tile * TILE, TILE, stop)[0]
        if limit < most and len(cut := np.flatnonzero(steps == limit)):
            left = [min(_steps_left(paths_of(tile)[p], end, coarser), most - limit) for p in cut]
            steps[cut] = limit + np.mean(left)
        return steps

    slowest = [(first := steps_of(0)).max()]
    while len(slowest) < _MOST_TILES and sum(slowest) * of_step < _SECONDS:
        slowest.append(steps_of(len(slowest)).max())
    has_stalled = all(cause_of(path.rows[0, -1]) == "stalled" for path in paths_of(0))
    is_cut = (first >= limit) & (limit < most)
    stalls = has_stalled and bool((first[is_cut] == most).all())
    return Pace(_rounded(float(np.mean(slowest))), stalls, bool(is_cut.any())), paths_of(0)


def _steps_left(path: Nodes, end: float, coarser: list[Nodes]) -> float:
    """Project the steps that a path still needs from the second half of those that it has taken.
    A coarser run shows where the nodes crowd, as they do after a stiff start."""
    half = len(path.times) // 2
    times = np.array([path.times[half], path.times[-1], end])
    if coarser:  # measure the time by its steps
        counts = (np.interp(times, c.times, c.stride * np.arange(len(c.times))) for c in coarser)
        times = np.sum(list(counts), axis=0)
    (done, left), steps = np.diff(times), (len(path.times) - 1 - half) * path.stride
    return float(steps * left / done) if done > 0 else math.inf


def _rounded(steps: float) -> float:
    """Round to a power of √2, which hardly ever depends on how a CPU has rounded the paths."""
    return math.pow(2, round(2 * math.log2(max(steps, 1))) / 2)
