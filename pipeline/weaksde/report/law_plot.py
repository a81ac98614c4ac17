"""The histograms of laws, their differences from the reference, and their distances."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from weaksde.model.laws import Law
from weaksde.program.groups import GROUPS
from weaksde.report.error_plot import add_error_panel
from weaksde.report.figures import PAGE_WIDTH, Label, add_legend, level_text, new_figure, new_panel
from weaksde.results.law_estimates import Histogram, distance_name
from weaksde.results.results import Results, headline, sections_of
from weaksde.results.tables import interval_label
from weaksde.statistics.intervals import quantile

_ACROSS = 3  # schemes
_PANEL_WIDTH, _HEIGHT, _HEIGHT_OF_DISTANCES = 4.2, 4.8, 3.6
_FAINT = 1e-3  # of the highest density. The tails beyond that are not shown


def law_figure(results: Results, against: str) -> Figure:
    """For each law, a column for each scheme, and below those a panel for each distance."""
    problem, sections = results.problem, {s.name: s for s in sections_of(results)}
    names = [scheme.name for scheme in problem.schemes]
    across = math.ceil(len(names) / math.ceil(len(names) / _ACROSS))
    bands: list[tuple[Law, list[str], float]] = []  # one with no schemes is that of the distances
    for law in problem.laws:
        is_compared = any(fit.law == law.name for fit in results.law_orders)
        height = _HEIGHT if is_compared else 0.7 * _HEIGHT
        bands += [(law, names[k : k + across], height) for k in range(0, len(names), across)]
        bands += [(law, [], _HEIGHT_OF_DISTANCES + 0.2 * len(names))] * is_compared
    heights = [height for *_, height in bands]
    columns = _ACROSS if results.law_orders else max(1.5, across)
    figure = new_figure(headline(results), _PANEL_WIDTH * columns, sum(heights))
    parts = figure.subfigures(len(bands), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, (law, schemes, _) in zip(parts, bands, strict=True):
        if schemes:
            _add_histograms(part, results, law, schemes)
            continue
        distances = dict.fromkeys(fit.distance for fit in results.law_orders)
        for index, distance in enumerate(distances, start=1):
            section = sections[distance_name(law.name, distance)]
            add_error_panel(part, (1, len(distances), index), results, section, against)
    return figure


def histogram_figure(results: Results, law: Law, scheme: str) -> Figure:
    """The column of one scheme, for the web page."""
    figure = new_figure("", PAGE_WIDTH, _HEIGHT if results.law_orders else 0.7 * _HEIGHT)
    _add_histograms(figure, results, law, [scheme])
    return figure


def _add_histograms(
    figure: Figure | SubFigure, results: Results, law: Law, schemes: Sequence[str]
) -> None:
    problem, every = results.problem, [h for h in results.histograms if h.law == law.name]
    rows = 2 if any(fit.law == law.name for fit in results.law_orders) else 1
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(problem.levels) + 1)[1:])
    when = "at T"
    if law.after is not None:
        when = f"from t = {problem.sde.time_spelled(float(law.after))} on"
    for column, scheme in enumerate(schemes, start=1):
        histograms = [histogram for histogram in every if histogram.scheme == scheme]
        title = Label(f"{scheme}: the law of {law.name} {when}")
        panels = [new_panel(figure, (rows, len(schemes), column), title, 11)]
        panels[0].set_ylabel("density")
        _densities(panels[0], results, law, histograms, colours)
        if rows == 2:
            panels.append(new_panel(figure, (2, len(schemes), len(schemes) + column), Label("")))
            _differences(panels[1], results, histograms, colours)
        for axes in panels:
            axes.set_xlim(_shown_range(every))
        panels[-1].set_xlabel(law.name, parse_math=False)


def _densities(
    axes: Axes, results: Results, law: Law, histograms: list[Histogram], colours: Any
) -> None:
    problem, legend, finest = results.problem, [], histograms[-1]
    for histogram, level, colour in zip(histograms, problem.levels, colours, strict=True):
        text = f"{problem.refinement.symbol} = {level_text(problem, level)}"
        values = histogram.density or [math.nan] * law.bins
        (line,) = axes.plot(*_steps(histogram, values), color=colour, linewidth=1)
        has_diverged = results.samples and histogram.density is None
        legend.append((line, f"{text} (no value)" if has_diverged else text))
    if finest.reference:
        style: dict[str, Any] = {"color": "#D55E00", "linewidth": 1, "linestyle": "--"}
        (line,) = axes.plot(_centres(finest), finest.reference, **style)
        text = "the reference" if law.density is None else "the density"
        if any(histogram.reference not in (None, finest.reference) for histogram in histograms):
            text = f"the {problem.refinement.finest} reference"
        legend.append((line, text))
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + (top - bottom) * 0.13 * math.ceil(len(legend) / 2))
    add_legend(axes, legend, loc="upper center", ncols=2, columnspacing=1)


def _differences(axes: Axes, results: Results, histograms: list[Histogram], colours: Any) -> None:
    factor = quantile(results.confidence or 0, min(GROUPS, results.samples or 0))
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set_ylabel(f"difference, with {interval_label(results.confidence)} bands")
    for histogram, colour in zip(histograms, colours, strict=True):
        if histogram.density and histogram.reference and histogram.stderr:
            x, y = _centres(histogram), np.subtract(histogram.density, histogram.reference)
            half = factor * np.array(histogram.stderr)
            axes.fill_between(x, y - half, y + half, color=colour, alpha=0.2, linewidth=0)
            axes.plot(x, y, color=colour, linewidth=1)


def _centres(histogram: Histogram) -> Any:
    return np.convolve(histogram.edges, [0.5, 0.5], "valid")


def _steps(histogram: Histogram, values: list[float]) -> tuple[Any, Any]:
    return np.repeat(histogram.edges, 2)[1:-1], np.repeat(values, 2)


def _shown_range(histograms: list[Histogram]) -> tuple[float, float]:
    edges = histograms[0].edges
    curves = [curve for one in histograms for curve in (one.density, one.reference) if curve]
    highest = np.abs(curves).max(axis=0) if curves else np.zeros(len(edges) - 1)
    # Beside an atom, all else would count as faint.
    typical = np.sort(highest)[-min(5, len(highest))]
    seen, margin = np.flatnonzero(highest >= _FAINT * typical), len(edges) // 40
    return edges[max(0, seen[0] - margin)], edges[min(len(highest), seen[-1] + 1 + margin)]
