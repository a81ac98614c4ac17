"""Refuse at once what `solve` cannot take."""

from weaksde.errors import InputError
from weaksde.model.study import Problem
from weaksde.model.symbols import is_uniform
from weaksde.program.noise import uses_areas
from weaksde.program.runs import Run, Runs
from weaksde.solver.iteration import depends_on_time
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.start import start_beyond_reach
from weaksde.solver.step_switches import step_switches
from weaksde.solver.uncertainty import FEWEST_LEVELS

_MOST_VARIABLES = 2
_MOST_STEPS, _MOST_TIME_DEPENDENT_STEPS = 200_000, 10_000
_MOST_QUADRATURE_NODES, _MOST_NODES_WITH_AREAS = 50_000, 2_000_000


def check_reach(problem: Problem, runs: Runs) -> None:
    sde = problem.sde
    if not problem.observables:
        raise InputError(
            "study.observables: `solve` finds only weak errors, and this job has no observables. "
            "Add one, or use `weaksde run`."
        )
    if text := next((o.text for o in problem.observables if o.functionals), None):
        raise InputError(
            f"study.observables: `solve` takes functions of the state at T, and {text} depends on "
            "the whole path. Remove it, or use `weaksde run`."
        )
    if len(sde.state) > _MOST_VARIABLES:
        raise InputError(
            f"sde.state: `solve` is for SDEs in one or two variables, and this one has "
            f"{len(sde.state)}. Use `weaksde run`."
        )
    if sde.random_start and (reason := start_beyond_reach(sde.random_start)):
        raise InputError(
            f"sde.x0: `solve` cannot take this random start, because {reason}. Use `weaksde run`."
        )
    for scheme in problem.schemes:
        run, _ = runs.of(scheme, problem.steps[0])
        most = _MOST_TIME_DEPENDENT_STEPS if depends_on_time(run) else _MOST_STEPS
        if problem.grid(problem.steps[-1]).count > most:
            raise InputError(
                f"study.steps: `solve` takes at most {most:,} steps of this SDE. "
                "Use coarser steps, or `weaksde run`."
            )
        quadrature = Quadrature(problem, run, FEWEST_LEVELS - 1)
        if scheme.typed and (reason := _beyond_reach(run, quadrature)):
            raise InputError(
                f"study.schemes: `solve` cannot take {scheme.name}, because {reason}. Use "
                "`weaksde run`."
            )
        has_areas = uses_areas(run.rule, run.noises)
        if quadrature.size > (_MOST_NODES_WITH_AREAS if has_areas else _MOST_QUADRATURE_NODES):
            raise InputError(
                f"sde.diffusion: {len(sde.columns)} noises are too many for `solve` with "
                f"{scheme.name}. Use `weaksde run`."
            )


def _beyond_reach(run: Run, quadrature: Quadrature) -> str | None:
    rule, jumps_with = run.rule, step_switches(run.rule).jumps_with
    if len(rule.rows) > _MOST_VARIABLES:
        return f"the state and its memory are {len(rule.rows)} variables, and `solve` takes two"
    if any(map(is_uniform, jumps_with)):
        return "a test of a uniform number U does not have the form U < p"
    if jumps_with and len(quadrature.demanding) > 1:
        return "its step jumps at places that depend on the state and on several random numbers"
    return None
