"""Refine the exact expectation and those of all runs together, on several threads."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import psutil

from weaksde.display.numbers import counted, duration
from weaksde.errors import Interrupted, note
from weaksde.model.study import Problem
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.atoms import Atoms
from weaksde.solver.expectation import MOST_BYTES, Cost
from weaksde.solver.iteration import Iteration
from weaksde.solver.mesh import Mesh
from weaksde.solver.mesh_choice import FirstMeshes
from weaksde.solver.pilot import sharpness
from weaksde.solver.quadrature import has_rough_observables, is_smooth_step
from weaksde.solver.refinement import EFFORTS, MOST_LEVELS, Refinement
from weaksde.solver.uncertainty import FEWEST_LEVELS, SolverEstimate

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_AIM_WITH_KINKS = 1e-4  # of an error
_TIME_GROWTH = 1.5  # of the time, since the ends of a mesh move out as it is refined
_OWN_BYTES = 3e8  # of the process, with its libraries

_SILENCE = 10.0  # seconds


class _ProgressNotes:
    """Lines on standard error that tell how a long solution is getting on."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._start = self._last_line = time.monotonic()

    def announce(self, least: float, most: float, memory: float, threads: int) -> None:
        if self._is_shown and least > _SILENCE / 4:
            note(
                f"solving on {counted(threads, 'thread')} should take from {duration(least)} to "
                f"{duration(most)}, and at most {memory / 1e9:.1f} GB of memory"
            )

    def finished(self, level: int, done: int, count: int, mesh: Mesh) -> None:
        now = time.monotonic()
        if self._is_shown and now > self._last_line + _SILENCE:
            self._last_line = now
            note(
                f"level {level + 1}, with about {' × '.join(map(str, mesh.shape))} nodes: {done} "
                f"of {counted(count, 'solution')} done, after {duration(now - self._start)}"
            )


def refine_all(
    problem: Problem, runs: dict[Run, str], threads: int, shows_progress: bool
) -> tuple[list[SolverEstimate], dict[Run, list[SolverEstimate]]]:
    """Estimate each observable for the SDE and for each run. `runs` has the names of the runs. The
    number of threads does not change the results."""
    stop, progress = threading.Event(), _ProgressNotes(shows_progress)

    def check_stop() -> None:
        if stop.is_set():
            raise Interrupted

    threads = max(
        1, min(threads, len(runs) + 1, int(psutil.virtual_memory().available / MOST_BYTES))
    )
    with ThreadPoolExecutor(threads) as pool:
        try:
            meshes = FirstMeshes(problem, check_stop)
            exact = Refinement(meshes.kolmogorov, meshes.of_sde)
            sharp = {run: sharpness(problem, run) for run in runs}
            off_mesh = {run: law.off_mesh for run, law in sharp.items()}
            atoms = {run: Atoms(problem, run, check_stop) for run in runs if any(off_mesh[run])}
            on_mesh = [run for run in runs if not all(off_mesh[run])]

            def start(run: Run) -> Refinement:
                method = Iteration(problem, run, check_stop, sharp[run].is_lattice)
                return Refinement(method, meshes.of_run(method))

            of_runs = dict(zip(on_mesh, _each(pool, start, on_mesh), strict=True))
            named = {exact: "the SDE"} | {of_runs[run]: runs[run] for run in on_mesh}
            _plan(named, {runs[run]: each.cost() for run, each in atoms.items()}, threads, progress)
            sums = dict(zip(atoms, _each(pool, Atoms.estimates, atoms.values()), strict=True))
            of_points = {
                run: [sums[run][o] if is_off else None for o, is_off in enumerate(flags)]
                for run, flags in off_mesh.items()
            }
            while waiting := _unfinished(problem, exact, of_runs, of_points):
                waiting.sort(key=lambda refinement: -refinement.cost.seconds)
                for k, _ in enumerate(_each(pool, Refinement.advance, waiting)):
                    done = waiting[k]
                    progress.finished(len(done.history) - 1, k + 1, len(waiting), done.mesh)
            for refinement, name in named.items():
                if not refinement.estimates:
                    refinement.cost.check(name)
        finally:
            stop.set()
    return exact.estimates, {
        run: [found or of_runs[run].estimates[o] for o, found in enumerate(of_points[run])]
        for run in runs
    }


def _each(
    pool: ThreadPoolExecutor, task: Callable[[_Item], _Result], items: Iterable[_Item]
) -> Iterator[_Result]:
    def quietly(item: _Item) -> _Result:
        with np.errstate(all="ignore"):  # each thread has its own setting
            return task(item)

    return pool.map(quietly, items)


def _unfinished(
    problem: Problem,
    exact: Refinement,
    runs: dict[Run, Refinement],
    of_points: dict[Run, list[SolverEstimate | None]],
) -> list[Refinement]:
    def aims(run: Run) -> Floats:
        if not (exact.history and (run not in runs or runs[run].history)):
            return np.zeros(len(problem.observables))
        share = EFFORTS[len(run.rule.rows)].relative_aim
        if has_rough_observables(problem) or not is_smooth_step(run):
            share = max(share, _AIM_WITH_KINKS)
        means = [e.value if e else runs[run].history[-1][o] for o, e in enumerate(of_points[run])]
        return np.asarray(share * np.nan_to_num(np.abs(means - exact.history[-1])))

    # What comes from points asks nothing of the run's mesh.
    wanted = {
        refinement: np.where(list(map(bool, of_points[run])), np.inf, aims(run))
        for run, refinement in runs.items()
    }
    # In one variable, all the digits of the exact value are cheap.
    wanted[exact] = np.min(list(map(aims, of_points)), axis=0) * (len(problem.sde.state) > 1)
    return [refinement for refinement, aim in wanted.items() if refinement.should_advance(aim)]


def _plan(
    named: dict[Refinement, str], others: dict[str, Cost], threads: int, progress: _ProgressNotes
) -> None:
    """Refuse what is out of reach, and say what the rest will take."""
    least, most, peaks = 0.0, 0.0, []
    for name, cost in others.items():
        cost.check(name)
        most += cost.seconds
        peaks.append(cost.bytes)
    for refinement, name in named.items():
        is_planar, peak = len(refinement.mesh.axes) > 1, 0.0
        for level in range(MOST_LEVELS) if is_planar else range(FEWEST_LEVELS - 1, FEWEST_LEVELS):
            cost = refinement.forecast(level)
            if level < FEWEST_LEVELS:
                cost.check(name)
            if not refinement.can_afford(cost, level):
                break
            least += cost.seconds * (level < FEWEST_LEVELS)
            most, peak = most + cost.seconds, max(peak, cost.bytes)
        most += 0 if is_planar else 2 * refinement.effort.seconds
        peaks.append(peak)
    progress.announce(
        least / threads,
        _TIME_GROWTH * most / threads,
        _OWN_BYTES + sum(sorted(peaks)[-threads:]),
        threads,
    )
