"""The figures that can be made of results."""

import os

from matplotlib.figure import Figure

from weaksde.errors import InputError
from weaksde.job.study_table import chosen_level
from weaksde.report.error_plot import error_figure, usual_axis
from weaksde.report.files import check_target, saved
from weaksde.report.law_plot import law_figure
from weaksde.report.time_plot import time_figure
from weaksde.results.results import Results, check_results, sections_of

# Each kind, and what to do if the results lack it.
_KINDS = {
    "convergence": "Add study.observables to the job",
    "strong": 'Add a key such as strong = ["L2"] to [study], and run the job',
    "time": "Run a job with a key such as times = 4, and with times after any burn-in",
    "law": "Run a job with a table such as [laws.x]",
    "work-precision": "Give the job a reference",
}
_AXES = "h", "mean-step", "cost"


def plot(
    results: Results,
    path: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    step: float | str | None = None,
    size: int | None = None,
    against: str | None = None,
) -> Figure:
    """Draw the results, with a panel for each observable, norm or distance.

    Args:
        results: What `run`, `reduce` or `solve` returned.
        path: Where to save the figure, if anywhere. The name must end in .png, .pdf or .svg.
        kind: "convergence" draws the weak errors against the step size or the size, or the means
            if there is no reference. "strong" draws the strong errors, "time" the history, "law"
            the histograms with their differences and distances, and "work-precision" all errors
            against the cost. The default is the first of these that the results have.
        step: The step size whose history is drawn. The default is all of them if there are at
            most five and they make at most 16 curves, and otherwise the coarsest.
        size: The same for the sizes of a study of sizes.
        against: What errors are drawn against. "h" is the study's step size, or its size.
            "mean-step" is the duration over the mean number of steps, in a study with adaptive
            steps. "cost" is the CPU time of a path. The default is "cost" for "work-precision",
            and otherwise "mean-step" if the study lists an adaptive scheme, and else "h".

    Returns:
        The Matplotlib figure, which you can change further. A notebook shows it.

    Raises:
        InputError: The results have nothing of that kind, the file type is unknown, or the folder
            does not exist.
        WeakSDEError: The file cannot be written.

    Example:
        >>> figure = weaksde.plot(weaksde.run("quickstart", samples=5000), "errors.png")
        >>> figure.axes[0].get_title()
        'φ = $\\\\mathrm{cos}(x)$'
    """
    check_results(results)
    kind = _kinds_in(results)[0] if kind is None else kind
    if kind not in _KINDS:
        raise InputError(f"unknown kind of plot {kind!r}. Choose from {', '.join(_KINDS)}.")
    if kind not in (possible := _kinds_in(results)):
        raise InputError(
            f"these results have nothing for a plot of the kind {kind}. {_KINDS[kind]}, or choose "
            f"{' or '.join(possible)}."
        )
    for key, given, what in (("step", step, "a step size"), ("size", size, "a size")):
        if given is not None and kind != "time":
            raise InputError(f"{key}: only a plot of the kind time takes {what}. Leave it out.")
    against = _checked_axis(results, kind, against)
    check_target(path)
    if kind == "time":
        level = chosen_level(results.problem, step, size)
        is_chosen = (size if results.problem.sizes else step) is not None
        return saved(time_figure(results, level if is_chosen else None), path)
    if kind == "law":
        return saved(law_figure(results, against), path)
    sections = sections_of(results)
    if kind != "work-precision":
        shown = ("strong error",) if kind == "strong" else ("weak error", "mean")
        sections = [section for section in sections if section.kind in shown]
    else:
        sections = [section for section in sections if section.kind != "mean"]
    return saved(error_figure(results, sections, against), path)


def _checked_axis(results: Results, kind: str, against: str | None) -> str:
    if against is None:
        return "cost" if kind == "work-precision" else usual_axis(results.problem)
    if against not in _AXES:
        raise InputError(f"against: unknown axis {against!r}. Choose from {', '.join(_AXES)}.")
    if kind == "time":
        raise InputError("against: a plot of the kind time is against the time. Leave it out.")
    if against == "mean-step" and not results.problem.is_adaptive:
        raise InputError(
            "against: this study has no adaptive steps, so it has no mean step. Choose h or cost."
        )
    return against


def _kinds_in(results: Results) -> list[str]:
    has_errors = any(section.kind != "mean" for section in sections_of(results))
    contents = (
        results.errors,
        results.strong_errors,
        results.history,
        results.histograms,
        has_errors,
    )
    return [kind for kind, content in zip(_KINDS, contents, strict=True) if content]
