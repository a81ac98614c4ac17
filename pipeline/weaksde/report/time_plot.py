"""The history: means, errors and the share of diverged paths, against time."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from weaksde.display.numbers import step_label
from weaksde.report.figures import add_legend, fit_vertical_axis, line_style, new_figure, new_panel
from weaksde.results.estimates import HistoryEstimate
from weaksde.results.results import Results, headline
from weaksde.results.tables import interval_label

Curves = Sequence[Sequence[HistoryEstimate]]
Reader = Callable[
    [HistoryEstimate], tuple[float | None, float | None]
]  # a value and its half-width

_MOST_CURVES, _MOST_MARKERS = 8, 10


def time_figure(results: Results, step: Fraction | None) -> Figure:
    """With no step size given, all of them if the figure stays readable, and else the coarsest."""
    problem, steps = results.problem, results.problem.steps
    if step or len(problem.schemes) * len(steps) > _MOST_CURVES:
        steps = (step or steps[0],)
    keys = [(scheme.name, h) for scheme in problem.schemes for h in steps]
    by_observable = {
        o.text: [results.history_of(name, o.text, float(h)) for name, h in keys]
        for o in problem.observables
    }
    by_observable = {text: curves for text, curves in by_observable.items() if curves[0]}
    rows = [row for curves in by_observable.values() for curve in curves for row in curve]
    start, end, panels = float(problem.sde.start_time), float(problem.sde.end_time), [_means]
    panels += [_errors] if any(r.resolved and r.time < end for r in rows) else []
    panels += [_diverged] if any(row.diverged for row in rows) else []
    width, across = max(6, 4.5 * len(panels)), 1 + len(panels)
    height = 3.4 * len(by_observable) + 0.2 * math.ceil(len(keys) / across)
    figure, lines = new_figure(headline(results), width, height), []
    for i, (text, curves) in enumerate(by_observable.items()):
        for k, draw in enumerate(panels, start=i * len(panels) + 1):
            axes = new_panel(figure, (len(by_observable), len(panels), k), f"φ = {text}", size=10)
            axes.set(xlabel="time t", xlim=(start, end + (end - start) / 40))
            lines = draw(axes, results, curves)
    texts = [f"{name}, h = {step_label(h)}" for name, h in keys]
    add_legend(
        figure, list(zip(lines, texts, strict=True)), loc="outside lower center", ncols=across
    )
    return figure


def _means(axes: Axes, results: Results, curves: Curves) -> list[Any]:
    axes.set_ylabel(f"mean, with {interval_label(results.confidence)} band")
    known = [[row.mean for row in curve if row.mean is not None] for curve in curves]
    if not (means := np.concatenate(known)).size:
        axes.text(0.5, 0.5, "no means to show", ha="center", transform=axes.transAxes)
    fit_vertical_axis(axes, means, min((abs(curve[0]) for curve in known if curve), default=0))
    quantile = results.quantile
    return _draw(axes, curves, lambda row: (row.mean, quantile * (row.mean_stderr or 0)))


def _errors(axes: Axes, results: Results, curves: Curves) -> list[Any]:
    axes.set_ylabel("|weak error|, where it is resolved")
    if any(row.resolved for curve in curves for row in curve):
        axes.set_yscale("log")
    return _draw(
        axes, curves, lambda row: (abs(row.error or 0) if row.resolved else None, row.half_width)
    )


def _diverged(axes: Axes, results: Results, curves: Curves) -> list[Any]:
    axes.set_ylabel("paths that have diverged")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    largest = max(row.diverged_share or 0 for curve in curves for row in curve) or 1
    axes.set_ylim(-0.05 * largest, 1.05 * largest)
    return _draw(axes, curves, lambda row: (row.diverged_share, None))


def _draw(axes: Axes, curves: Curves, read: Reader) -> list[Any]:
    lines = []
    for index, curve in enumerate(curves):
        times, style = [row.time for row in curve], line_style(index)
        values, halves = np.array(list(map(read, curve)), float).T
        every = math.ceil(np.isfinite(values).sum() / _MOST_MARKERS) or 1
        lines += axes.plot(times, values, markevery=(index % every, every), **style)
        low, high = values - halves, values + halves
        axes.fill_between(times, low, high, color=style["color"], alpha=0.15, linewidth=0)
        if len(times) == 1:  # a band would have no width
            axes.vlines(times, low, high, color=style["color"], alpha=0.4, linewidth=3)
    return lines
