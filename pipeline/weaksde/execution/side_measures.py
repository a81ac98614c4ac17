"""What the first block measures beside its sums: each scheme's cost, and how often the reference
is tamed.

Eight paths of a large system may be a whole run, so there both are measured on a part of it.
"""

import time
import timeit
from functools import partial
from typing import Any

import numpy as np
from sympy import Symbol

from weaksde.kernel.simulation import Simulation, StopFlag
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.partition import TILE, nominal_seconds_per_path, tile_of
from weaksde.program.program import Estimate, Program
from weaksde.program.projection import cost_ratio, reduced, with_step_limit
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.program.taming import watching_taming
from weaksde.program.trial import is_tamed

_SECONDS_PER_TIMING = 0.001
_TIMINGS = 3  # the first warms the caches, and the least is kept
_MOST_TIMED_STEPS = 10_000
_NODES_SEEN = 64
# For a system, each of the two measures may take this share of one tile's time, or so many seconds.
_SHARE, _SECONDS = 0.03, 0.05


def own_costs(program: Program, sums: Sums, stop: StopFlag) -> Floats:
    """Measure the CPU seconds of one path when nothing runs beside it, as [scheme, step].

    An adaptive run is timed on a limited number of steps, and scaled to the steps in the `sums`.
    """
    axes = program.axes
    costs = np.empty(axes.shape[:2])
    for s, j in np.ndindex(*costs.shape):
        column = program.columns[axes.schemes[s], axes.steps[j], axes.observables[0]]
        alone = program.alone(column.value)
        if alone.is_adaptive:
            costs[s, j] = _adaptive_cost(alone, sums[Statistic.STEPS][s, j, 0] / sums.count, stop)
            continue
        part = alone
        if program.has_sites:
            seconds = _allowance(program) / costs.size / _TIMINGS
            part = reduced(alone, max(_SECONDS_PER_TIMING, seconds))
        paths = _timed_paths(part, nominal_seconds_per_path(part))
        costs[s, j] = _seconds_per_path(Simulation(part), paths, stop) * cost_ratio(alone, part)
    return costs


def _adaptive_cost(alone: Program, steps: float, stop: StopFlag) -> float:
    part = with_step_limit(alone, _MOST_TIMED_STEPS)
    expected = dict.fromkeys(part.runs, min(steps, _MOST_TIMED_STEPS))
    paths = _timed_paths(part, nominal_seconds_per_path(part, expected))
    simulation = Simulation(part)
    timed_steps = float(simulation.steps(0, paths, stop).mean())
    # A path costs something even if it takes no step.
    return _seconds_per_path(simulation, paths, stop) * (1 + steps) / (1 + timed_steps)


def _timed_paths(program: Program, seconds_per_path: float) -> int:
    return tile_of(program) * int(1 + _SECONDS_PER_TIMING / seconds_per_path / tile_of(program))


def _seconds_per_path(simulation: Simulation, paths: int, stop: StopFlag) -> float:
    simulate = partial(simulation.values, 0, paths, stop)
    return min(timeit.repeat(simulate, timer=time.thread_time, repeat=_TIMINGS, number=1)) / paths


def tamed_shares(program: Program, stop: StopFlag | None = None) -> Floats:
    """Return, for each scheme, the share of its reference's paths on which taming acts. For a
    system it is the share of the sites. It comes from one tile of paths."""
    axes = program.axes
    labels = [(scheme, axes.steps[-1], axes.observables[0]) for scheme in axes.schemes]
    references = [program.columns[label].reference for label in labels]
    tamed = {r for r in references if isinstance(r, Estimate) and r.fine.run.rule.tamings}
    shares = {
        reference: _share_of_sites(program.alone(reference), _allowance(program) / len(tamed), stop)
        if program.has_sites
        else _share_of_paths(program.alone(reference), stop)
        for reference in tamed
    }
    return np.array([shares.get(r, 0.0) if isinstance(r, Estimate) else 0.0 for r in references])


def _allowance(program: Program) -> float:
    return max(_SECONDS, _SHARE * tile_of(program) * nominal_seconds_per_path(program))


def _share_of_sites(alone: Program, seconds: float, stop: StopFlag | None) -> float:
    """A path that has diverged has no share, and a finding of its own."""
    shares = Simulation(watching_taming(alone, seconds)).values(0, tile_of(alone), stop)
    known = shares[np.isfinite(shares)]
    return float(known.mean()) if len(known) else 0.0


def _share_of_paths(alone: Program, stop: StopFlag | None) -> float:
    """The paths are seen at a few dozen times."""
    run, simulation = alone.runs[0], Simulation(alone)
    if alone.is_adaptive:
        paths = simulation.nodes(0, TILE, _NODES_SEEN, stop=stop)[run]
        # A path with fewer nodes repeats them.
        seen = [np.vstack([path.times, path.lengths, path.rows]) for path in paths]
        slots = np.arange(max(len(path.times) for path in paths))
        table = np.stack([each.take(slots, axis=1, mode="wrap") for each in seen], axis=-1)
        times, h, states = table[0], table[1], table[2:]
    else:
        nodes, states = simulation.trail(stop)
        times = (h := np.float64(run.grid.step)) * nodes[:, None]
    values: dict[Symbol, Any] = {increment.symbol: 0.0 for increment in alone.increments}
    values |= {STEP: h, TIME: times, NEXT_TIME: times + h}
    values |= dict(zip(run.rule.rows, states, strict=True))
    return float(np.broadcast_to(is_tamed(run.rule, values), states.shape[1:]).any(axis=0).mean())
