"""Single paths of each scheme, beside the reference on the same noise."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from weaksde.model.grid import Level
from weaksde.model.study import Study
from weaksde.program.faults import cause_of
from weaksde.program.sums import Floats
from weaksde.report.figures import (
    COLOURS,
    Label,
    add_legend,
    fit_vertical_axis,
    new_figure,
    new_panel,
    step_text,
)
from weaksde.report.mathematics.sde import JobFormulas
from weaksde.results.paths import SamplePaths, Trace

_MOST_MARKED_NODES = 65
_CAUSES = {
    "overflow": "overflows",
    "domain": "leaves a domain",
    "unsolved": "fails in Newton's method",
    "stalled": "stalls",
}


def path_figure(paths: SamplePaths, where_lost: str | None) -> Figure:
    """`where_lost` says what has no value on the first path, if that was found by a search."""
    study, numbers = paths.study, paths.numbers
    each = len(paths.variables) + study.is_adaptive  # the last panel then has the steps' lengths
    panels = [(name, i) for name in paths.traces for i in range(each)]
    columns = each if each > 1 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    which = f"paths {numbers[0]:,} to {numbers[-1]:,}" if numbers[1:] else f"path {numbers[0]:,}"
    title = paths_title(study, paths.level, which, where_lost)
    figure = new_figure(title, max(6, 4.5 * columns), 2.8 * rows + 0.4)
    formulas = JobFormulas(study)
    for index, (name, i) in enumerate(panels, start=1):
        own, reference = paths.traces[name]
        heading = with_fate(name, own, reference)
        axes = new_panel(figure, (rows, columns, index), Label(heading), size=10)
        axes.set(xlabel="time $t$", xlim=(float(study.sde.start_time), float(study.sde.end_time)))
        if i == len(paths.variables):
            _lengths_panel(axes, own, paths)
            continue
        Label(paths.variables[i], formulas.name(paths.variables[i])).write(axes.yaxis.label)
        _panel(axes, own, reference, i)
    stride = max(own.stride for own, _ in paths.traces.values())
    label = "the scheme" if stride == 1 else f"the scheme, at one node in {stride:,}"
    entries = [(Line2D([], [], color="0.2", linestyle="--", marker="."), label)]
    if any(reference for _, reference in paths.traces.values()):
        entries.append((Line2D([], [], color="0.2", alpha=0.45), study.reference.description))
    add_legend(figure, entries, loc="outside lower center", ncols=2)
    return figure


def paths_title(study: Study, level: Level, which: str, where_lost: str | None) -> str:
    title = f"{study.name}: {which} with seed {study.seed} and h = {step_text(study, level.step)}"
    return title + (f". It is the first that diverges: {where_lost}" if where_lost else "")


def with_fate(name: str, own: Trace, reference: Trace | None = None) -> str:
    """Return the heading of a panel, which says whether a path is lost."""
    if fate := _fate(own):
        return f"{name}: {fate}"
    return f"{name}: its reference {fate}" if reference and (fate := _fate(reference)) else name


def _panel(axes: Axes, own: Trace, reference: Trace | None, variable: int) -> None:
    traces = [own, reference] if reference else [own]
    values = [finite(trace.values[:, variable]) for trace in traces]
    every = np.concatenate([array[np.isfinite(array)] for array in values])
    fit_vertical_axis(axes, every, float(np.fmax.reduce(np.abs(values[0][0]), initial=0)))
    marker = "." if len(own.times) <= _MOST_MARKED_NODES else ""
    for path in range(own.values.shape[2]):
        colour = _colour(path)
        styles: list[dict[str, Any]] = [{"linestyle": "--", "marker": marker}, {"alpha": 0.45}]
        for trace, shown, style in zip(traces, values, styles, strict=False):
            axes.plot(trace.times_of(path), shown[:, path], color=colour, linewidth=1, **style)
        if len(lost := np.flatnonzero(np.isnan(values[0][:, path]))):
            axes.axvline(own.times_of(path)[lost[0]], color=colour, linestyle=":", linewidth=1)


def _lengths_panel(axes: Axes, own: Trace, paths: SamplePaths) -> None:
    """Draw each node at the length of the step that begins there. All schemes share the scale."""
    every = np.concatenate([_lengths(trace).ravel() for trace, _ in paths.traces.values()])
    every = np.append(every[np.isfinite(every)], float(paths.level.step))
    axes.set(yscale="log", ylim=(every.min() / 2, every.max() * 2), ylabel="length of the step")
    for path, lengths in enumerate(_lengths(own).T):
        axes.plot(
            own.times_of(path), lengths, ".", color=_colour(path), markersize=3, clip_on=False
        )


def _lengths(trace: Trace) -> Floats:
    """No step begins at a path's last node, which is where the path ends or is lost."""
    assert trace.lengths is not None
    is_last = (trace.times == trace.times[-1]) | ~np.isfinite(trace.values[:, 0])
    return np.where(is_last, np.nan, trace.lengths)


def _colour(path: int) -> str:
    return COLOURS[(path + 1) % len(COLOURS)]


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _fate(trace: Trace) -> str:
    """Say how and when the first path is lost, if any is."""
    if not len(lost := np.argwhere(~np.isfinite(trace.values[:, 0]))):
        return ""
    node, path = min(lost, key=lambda place: trace.times_of(place[1])[place[0]])
    cause = _CAUSES[cause_of(trace.values[node, 0, path])]
    return f"{cause} by t = {trace.times_of(path)[node]:.6g}"
