"""Looking at single paths."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from weaksde.api.jobs import Job, Location, Number, load_job, study_of
from weaksde.api.options import count_or_none
from weaksde.errors import InputError
from weaksde.execution.diverged_path import first_diverged
from weaksde.execution.sample_paths import sample_paths
from weaksde.job.entries import TomlEntry, plain
from weaksde.job.study_table import chosen_step
from weaksde.kernel.simulation import KERNEL
from weaksde.report.files import check_target, saved
from weaksde.report.path_plot import path_figure

_USUAL_PATHS, _MOST_PATHS = 3, 64
_USUAL_VARIABLES, _MOST_VARIABLES = 3, 6
_USUAL_SEARCH = 100_000


def plot_paths(
    job: Job,
    path: Location | None = None,
    *,
    diverged: bool = False,
    step: Number | None = None,
    count: int | None = None,
    variables: str | Sequence[str] | None = None,
    samples: float | str | None = None,
    seed: int | str | None = None,
) -> Figure:
    """Draw a few paths of each scheme beside the reference. They are the paths that `run` uses.

    Args:
        job: The job, in any form that `load_job` takes.
        path: Where to save the figure, if anywhere. The name must end in .png, .pdf or .svg.
        diverged: Whether to search for the first path that diverges, and draw that one.
        step: One of the job's step sizes. The default is the coarsest, or with `diverged` the
            coarsest at which the path diverges.
        count: The number of paths. The default is 3, or 1 with `diverged`.
        variables: The names of the variables to draw. The default is the first three.
        samples: The number of paths to search, in place of the job's. If it has none, 100,000.
        seed: The seed of the random numbers, in place of the job's.

    Returns:
        The Matplotlib figure, with a panel for each scheme and variable.

    Raises:
        InputError: The job or an option has a mistake, or the folder does not exist.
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
    paths = count_or_none("count", count, _MOST_PATHS) or (1 if diverged else _USUAL_PATHS)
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
    first, where_lost, chosen = 0, None, None if step is None else chosen_step(study, step)
    if diverged:
        first, chosen, where_lost = first_diverged(study, chosen)
    found = sample_paths(study, chosen or study.steps[0], range(first, first + paths), rows)
    return saved(path_figure(found, where_lost), path)
