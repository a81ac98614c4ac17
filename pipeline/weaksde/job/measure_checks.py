"""Check that every run can give what a job measures."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from sympy import Rational

from weaksde.display.numbers import spelled
from weaksde.errors import InputError
from weaksde.formula.arithmetic import substituted
from weaksde.job.entries import TomlEntry
from weaksde.job.names import JobNames, names_in
from weaksde.model.observables import Observable
from weaksde.model.sde import SDE
from weaksde.model.study import Problem, Study
from weaksde.model.symbols import RUN_STEP


def key_of(observable: Observable, problem: Problem) -> str:
    """Return where in the job one of the `measured` observables comes from."""
    if law := next((law for law in problem.laws if law.mean is observable), None):
        return f"laws.{law.name}"
    is_in_norm = any(norm.of is observable for norm in problem.strong)
    return "study.strong" if is_in_norm else "study.observables"


def notes_on_measures(formulas: Sequence[TomlEntry], sde: SDE, job: JobNames) -> Iterator[str]:
    """A parameter h hides the step size. If the equation has no use for it, that may be a slip."""
    texts = [*(TomlEntry("sde", text) for text in sde.texts), *job.definitions.entries]
    if "h" in job.parameters.names - job.parameters.needed_by(texts):
        for entry in (entry for entry in formulas if "h" in names_in(entry)):
            yield (
                f"{entry.key}: h is the job's parameter here, so it is the same in every run. For "
                "each run's own step size, give the parameter another name."
            )


def check_measures(problem: Problem) -> None:
    for observable in problem.measured:
        if mistake := _about_memory(observable, problem) or _about_steps(observable, problem):
            raise InputError(f"{key_of(observable, problem)}: {observable.text} {mistake}")
        if isinstance(problem, Study) and problem.reference.solution and observable.depends_on_path:
            raise InputError(
                f"reference.solution: {observable.text} depends on the whole path, also between "
                "the nodes, where the solution is not known. Use a fine run or exact values as the "
                "reference."
            )


def _about_memory(observable: Observable, problem: Problem) -> str | None:
    for name in observable.memory:
        if isinstance(problem, Study) and problem.reference.solution:
            return f"uses {name}, which the exact solution does not have. Use another reference."
        for scheme in problem.schemes_run:
            rows = scheme.one_step(problem.sde).memory_rows.get(name)
            if rows is None:
                return (
                    f"uses {name}, which {scheme.name} does not keep in its memory. Give every "
                    "scheme that name, the reference's too, or use a job for each."
                )
            if len(rows) > 1:
                return (
                    f"uses {name}, which is a vector in {scheme.name}. Keep the number that you "
                    "want under a name of its own in `memory`."
                )
    return None


def _about_steps(observable: Observable, problem: Problem) -> str | None:
    """The exact solution has h = 0."""
    if not observable.uses_step:
        return None
    steps, schemes = {*problem.steps}, problem.schemes_run
    if isinstance(problem, Study):
        steps |= {step for h in problem.steps if (step := problem.reference_step_for(h))}
        steps |= {*problem.extrapolation.steps} if problem.extrapolation else set()
        steps |= {Fraction(0)} if problem.reference.solution else set()
    if name := next((scheme.name for scheme in schemes if scheme.extrapolated), None):
        if observable.means and observable.expression.has(RUN_STEP):
            return (
                f"uses h outside E(...), but {name} extrapolates from two step sizes. Put h inside "
                "E(...), or give that scheme a job of its own."
            )
        steps |= {2 * step for step in steps}
    for step in sorted(steps):
        try:
            for part in observable.parts:
                substituted(part, {RUN_STEP: Rational(step)})
        except ArithmeticError as error:
            where = f"h = {spelled(step)}" if step else "h = 0, which is that of the exact solution"
            return f"has no value at {where}: {error} Change the formula or the steps."
    return None
