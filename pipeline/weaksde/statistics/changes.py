"""The changes to a job's levels and reference that advice chooses from, and what they cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from weaksde import limits
from weaksde.errors import InputError
from weaksde.job.reader import problem_from_tables
from weaksde.model.coupling import OverPairs, decoupled
from weaksde.model.grid import Level
from weaksde.model.study import Problem, Study
from weaksde.statistics.references import mixes_steps_and_sizes

MOST_HALVINGS, _MOST_REFINEMENTS = 2, 8


@dataclass(frozen=True)
class Change:
    """How often a spacing is halved. That halves a step size, or doubles a size."""

    halvings: int  # of the finest level's spacing. Each adds a level
    refinements: int  # of the spacing of a fixed reference

    def new_levels(self, problem: Problem) -> list[Level]:
        return [_refined(problem.levels[-1], k + 1) for k in range(self.halvings)]

    def new_reference(self, problem: Problem) -> Fraction | None:
        """The reference's new spacing, if it changes."""
        spacing = problem.reference.spacing if isinstance(problem, Study) else None
        return spacing / 2**self.refinements if spacing and self.refinements else None

    def new_limits(self, problem: Problem) -> dict[str, int]:
        """By the name of a scheme, what its `max_steps` must become to keep up with its steps."""
        study, found = problem if isinstance(problem, Study) else None, {}
        for scheme in problem.schemes_run:
            is_reference = study and (study.reference_scheme or scheme) == scheme
            halvings = max(self.halvings, self.refinements if is_reference else 0)
            if halvings and scheme.adaptation and scheme.adaptation.max_steps:
                found[scheme.name] = scheme.adaptation.max_steps * 2**halvings
        return found


UNCHANGED = Change(0, 0)


def changes_of(problem: Problem, is_sampled: bool) -> Iterator[Change]:
    """Those that keep within the limits on steps. A fixed reference is refined at least as much as
    the levels are."""
    study = problem if isinstance(problem, Study) and is_sampled else None
    if study and mixes_steps_and_sizes(study):  # no power law predicts its errors
        yield UNCHANGED
        return
    is_fixed = bool(study and study.reference.spacing)
    finest = (study and _reference_of(study, study.levels[-1])) or problem.levels[-1]
    for halvings, more in product(range(MOST_HALVINGS + 1), range(_MOST_REFINEMENTS + 1)):
        if more and not is_fixed:
            continue
        steps = problem.sde.duration / _refined(finest, halvings + more).step
        if steps <= limits.STEPS_PER_PATH and len(problem.levels) + halvings <= limits.LIST_LENGTH:
            yield Change(halvings, halvings + more if is_fixed else 0)


def is_accepted(problem: Problem, change: Change) -> bool:
    """Whether the changed job can be read. A formula such as x[sqrt(N)] suits only some sizes."""
    if not problem.sizes or change == UNCHANGED:
        return True
    sizes = [*problem.sizes, *(level.size for level in change.new_levels(problem))]
    job = {**problem.job, "study": {**problem.job["study"], "sizes": sizes}}
    if spacing := change.new_reference(problem):
        job["reference"] = {**job["reference"], "size": problem.refinement.value(spacing)}
    try:
        problem_from_tables(job, problem.name)
    except InputError:
        return False
    return True


def work_per_path(problem: Problem, change: Change, density: float = 1.0) -> float:
    """The time steps of all runs on one path, and of the noise, which is drawn for the longest run.
    A step of a system counts once for each site, or for each pair if its cost grows like that.

    With adaptive steps, a run takes up to `density` steps for each fixed one, and every run has
    work to do at the nodes of all.
    """
    levels, count = [*problem.levels, *change.new_levels(problem)], len(problem.schemes)
    references: list[Level] = []
    if isinstance(problem, Study):
        others = filter(None, (_reference_of(problem, level) for level in levels))
        finer = {_refined(level, change.refinements) for level in others}
        references = [*finer.difference(levels)]
        if problem.is_adaptive and problem.extrapolation:
            extra = map(Level, problem.extrapolation.steps[1:])
            references += [_refined(level, change.refinements) for level in extra]
        references *= 1 if problem.reference_scheme else count
        count = len(problem.sampled_schemes)
    sde, power = problem.sde, 2 if _has_pairs(problem) else 1
    work = [
        sde.duration / step * (sde.sites.of_size(size).count ** power if sde.sites else 1)
        for step, size in [*levels * count, *references]
    ]
    return float(density * sum(work) * len(work) if problem.is_adaptive else sum(work) + max(work))


def _refined(level: Level, halvings: int) -> Level:
    step, size = level
    return Level(step, size * 2**halvings) if size else Level(step / 2**halvings)


def _reference_of(study: Study, level: Level) -> Level | None:
    step = study.reference_step_for(level.step)
    return Level(step, study.reference.size_for(level.size)) if step else None


def _has_pairs(problem: Problem) -> bool:
    if not (sites := problem.sde.sites):
        return False
    rules = (decoupled(scheme.one_step(problem.sde), sites) for scheme in problem.schemes)
    return any(rule.stages_of(OverPairs) for rule in rules)
