"""Looking at single paths."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from weaksde.api.jobs import Job, Location, Number, load_job, study_of
from weaksde.api.options import count_or_none
from weaksde.errors import InputError
from weaksde.execution.diverged_path import first_diverged
from weaksde.execution.memory import threads_that_fit
from weaksde.execution.sample_paths import sample_paths
from weaksde.execution.sample_system import is_lattice, sample_system
from weaksde.job.entries import TomlEntry, plain
from weaksde.job.study_table import chosen_level
from weaksde.kernel.simulation import KERNEL
from weaksde.program.lowering import lower
from weaksde.report.files import check_target, saved
from weaksde.report.path_plot import path_figure
from weaksde.report.system_plot import system_figure

_USUAL_PATHS, _USUAL_PARTICLES, _MOST_PATHS = 3, 5, 64
_USUAL_VARIABLES, _MOST_VARIABLES = 3, 6
_USUAL_SEARCH = 100_000


def plot_paths(
    job: Job,
    path: Location | None = None,
    *,
    diverged: bool = False,
    step: Number | None = None,
    size: int | None = None,
    count: int | None = None,
    variables: str | Sequence[str] | None = None,
    samples: float | str | None = None,
    seed: int | str | None = None,
) -> Figure:
    """Draw a few paths of each scheme beside the reference. They are the paths that `run` uses.

    Of a system of many sites, it draws one path: some particles with the mean and the spread of
    all, or pictures of the lattice if the sites have neighbours. In a study with adaptive
    steps, each scheme has one more panel, with the length of the step at each node.

    Args:
        job: The job, in any form that `load_job` takes.
        path: Where to save the figure, if anywhere. The name must end in .png, .pdf or .svg.
        diverged: Whether to search for the first path that diverges, and draw that one.
        step: One of the job's step sizes. The default is the coarsest, or with `diverged` the
            coarsest at which the path diverges.
        size: One of the job's `sizes`, which is chosen like `step`. The default is the smallest.
        count: The number of paths. The default is 3, or 1 with `diverged`. Of a particle system,
            it is the number of particles that are drawn, by default 5. A lattice takes none.
        variables: The names of the variables to draw. The default is the first three.
        samples: The number of paths to search, in place of the job's. If it has none, 100,000.
        seed: The seed of the random numbers, in place of the job's.

    Returns:
        The Matplotlib figure, with a panel for each scheme and variable.

    Raises:
        InputError: The job or an option has a mistake, the folder does not exist, or the system
            does not fit into memory.
        WeakSDEError: No path diverges, or the file cannot be written.

    Example:
        >>> figure = weaksde.plot_paths("moments", "paths.png", diverged=True)
        >>> figure.axes[0].get_title().startswith("EM: overflows")
        True
    """
    problem = load_job(job)
    has_samples = samples is not None or "samples" in problem.job["study"]
    study = study_of(problem, samples if has_samples else _USUAL_SEARCH, seed)
    KERNEL.check(study, study.sampled_schemes)
    check_target(path)
    count, in_pictures = count_or_none("count", count, _MOST_PATHS), is_lattice(study.sde)
    if count and in_pictures:
        raise InputError(
            "count: a lattice is drawn as pictures of one path. Leave out --count. For another "
            "path, give another --seed."
        )
    names = study.sde.names
    rows = list(range(min(len(names), _USUAL_VARIABLES)))
    if variables:
        rows = []
        for item in TomlEntry("variable", plain(variables)).items(_MOST_VARIABLES):
            if item.value not in names:
                raise InputError(
                    f"variable: the SDE has no {item.value!r}. Choose from {', '.join(names)}."
                )
            rows.append(names.index(item.value))
    first, level, where_lost = 0, chosen_level(study, step, size), None
    if study.sde.sites:
        threads_that_fit(lower(study), 1)
    if diverged:
        levels = [
            other
            for other in study.levels
            if (step is None or other.step == level.step)
            and (size is None or other.size == level.size)
        ]
        first, level, where_lost = first_diverged(study, levels)
    if study.sde.sites:
        particles = None if in_pictures else count or _USUAL_PARTICLES
        system = sample_system(study, level, first, rows, particles)
        return saved(system_figure(system, where_lost), path)
    numbers = range(first, first + (count or (1 if diverged else _USUAL_PATHS)))
    return saved(path_figure(sample_paths(study, level, numbers, rows), where_lost), path)
