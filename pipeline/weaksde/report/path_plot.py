"""Single paths of each scheme, beside the reference on the same noise."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from weaksde.display.numbers import step_label
from weaksde.program.faults import OVERFLOW, UNSOLVED
from weaksde.program.sums import Floats
from weaksde.report.figures import COLOURS, add_legend, new_figure, new_panel
from weaksde.results.paths import SamplePaths, Trace

_MOST_MARKED_NODES = 65
_WIDE_RANGE, _HEADROOM = 1e4, 1e6  # over the typical size, for a logarithmic axis and for its end
_CAUSES = {OVERFLOW: "overflows", UNSOLVED: "fails in Newton's method"}


def path_figure(paths: SamplePaths, first_diverges: bool) -> Figure:
    study, numbers = paths.study, paths.numbers
    panels = [(name, i) for name in paths.traces for i in range(len(paths.variables))]
    columns = len(paths.variables) if len(paths.variables) > 1 else min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    which = f"paths {numbers[0]:,} to {numbers[-1]:,}" if numbers[1:] else f"path {numbers[0]:,}"
    which += ", the first that diverges," * (first_diverges and len(numbers) == 1)
    title = f"{study.name}: {which} with seed {study.seed} and h = {step_label(paths.step)}"
    figure = new_figure(title, max(6, 4.5 * columns), 2.8 * rows + 0.4)
    for index, (name, i) in enumerate(panels, start=1):
        own, reference = paths.traces[name]
        axes = new_panel(figure, (rows, columns, index), name + _fate(own), size=10)
        axes.set(xlabel="time t", xlim=own.times[[0, -1]])
        axes.set_ylabel(paths.variables[i], parse_math=False)
        _panel(axes, own, reference, i)
    entries = [(Line2D([], [], color="0.2", linestyle="--", marker="."), "the scheme")]
    if any(reference for _, reference in paths.traces.values()):
        entries.append((Line2D([], [], color="0.2", alpha=0.45), study.reference.description))
    add_legend(figure, entries, loc="outside lower center", ncols=2)
    return figure


def _panel(axes: Axes, own: Trace, reference: Trace | None, variable: int) -> None:
    traces = [own, reference] if reference else [own]
    values = [_finite(trace.values[:, variable]) for trace in traces]
    _set_scale(axes, values)
    marker = "." if len(own.times) <= _MOST_MARKED_NODES else ""
    for path in range(own.values.shape[2]):
        colour = COLOURS[(path + 1) % len(COLOURS)]
        styles: list[dict[str, Any]] = [{"linestyle": "--", "marker": marker}, {"alpha": 0.45}]
        for trace, shown, style in zip(traces, values, styles, strict=False):
            axes.plot(trace.times, shown[:, path], color=colour, linewidth=1, **style)
        if len(lost := np.flatnonzero(np.isnan(values[0][:, path]))):
            axes.axvline(own.times[lost[0]], color=colour, linestyle=":", linewidth=1)


def _set_scale(axes: Axes, values: list[Floats]) -> None:
    """A path that blows up leaves the panel."""
    every = np.concatenate([array[np.isfinite(array)] for array in values])
    sizes = np.abs(every[every != 0])
    typical = float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 1.0
    if not len(sizes) or sizes.max() <= _WIDE_RANGE * typical:
        return
    axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(3 * typical)))
    ends = np.clip([every.min(), every.max()], -_HEADROOM * typical, _HEADROOM * typical)
    axes.set_ylim(min(2 * ends[0], 0) - typical, max(2 * ends[1], 0) + typical)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _fate(trace: Trace) -> str:
    """Of the first path that is lost, if any."""
    if not len(lost := np.argwhere(~np.isfinite(trace.values[:, 0]))):
        return ""
    node, path = lost[0]
    cause = _CAUSES.get(trace.values[node, 0, path], "leaves a domain")
    return f": {cause} by t = {trace.times[node]:.6g}"
