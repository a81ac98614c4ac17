"""The time grids on which some runs need the noise. A run that uses halves adds its midpoints."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import product

from weaksde.display.numbers import step_label
from weaksde.errors import InputError
from weaksde.model.grid import parents
from weaksde.model.increments import FirstHalf
from weaksde.model.study import Study
from weaksde.program.runs import Run, Runs


def grid_tree(runs: Iterable[Run]) -> dict[Fraction, Fraction | None]:
    """For the step of each grid, from fine to coarse, that of the grid which it is composed from.

    No divisor of h is coarser than h/2, so a run with halves is composed from just its halves.
    """
    steps = []
    for run in runs:
        steps += [run.grid.step, run.grid.step / 2] if _has_halves(run) else [run.grid.step]
    return parents(steps)


def check_midpoints(study: Study, runs: Runs) -> None:
    """Refuse a shortened last step in a run that uses halves, since no grid has its midpoint. A
    reference needs no check, because its scheme also runs at multiples of its step."""
    if study.is_adaptive:
        _check_tried_steps(study, runs)
        return
    span = "(T - t0)" if study.sde.start_time else "T"
    for scheme, level in product(study.sampled_schemes, study.levels):
        _, run = runs.of(scheme, *level)
        if run.grid.is_shortened and _has_halves(run):
            times, name = (2, "2h") if scheme.extrapolated else (1, "h")
            raise InputError(
                f"study.steps: {scheme.name} uses first_half, so its steps must divide "
                f"{study.sde.duration_name}, but {name} = {step_label(run.grid.step)} does not. "
                f'Use a step such as "{span}/{times * run.grid.count}".'
            )


def _check_tried_steps(study: Study, runs: Runs) -> None:
    """With adaptive steps every midpoint is a node, but not that of a step which is only tried."""
    for scheme, level in product(study.sampled_schemes, study.levels):
        reference = runs.reference_of(study, scheme, *level)
        if reference and _has_halves(reference[0]) and any(n.over_time for n in study.strong):
            raise InputError(
                'study.strong: with adaptive steps, "sup" needs the reference between its '
                f"nodes, but {(study.reference_scheme or scheme).name} uses first_half, so it "
                "has no value there. Use another scheme as the reference, or another norm."
            )


def _has_halves(run: Run) -> bool:
    return bool(run.rule.increments(FirstHalf))
