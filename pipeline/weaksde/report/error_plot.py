"""Errors against the step size, the size, the mean step or the cost, on log–log axes."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from weaksde.model.observables import Observable
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem
from weaksde.report.figures import (
    PAGE_WIDTH,
    Label,
    add_legend,
    level_text,
    line_style,
    marker_style,
    new_figure,
    new_panel,
    observable_label,
)
from weaksde.report.mathematics.sde import norm_formula
from weaksde.report.own_schemes import is_order_declared
from weaksde.results.estimates import Row, estimated
from weaksde.results.results import Results, headline
from weaksde.results.sections import Section
from weaksde.results.tables import interval_label
from weaksde.statistics.references import has_expected_order

_GUIDE_OFFSET = 2.5
_LABEL_HEIGHT = 0.08  # of the vertical axis
_LETTERS_PER_INCH, _LEGEND_WITHOUT_NAMES = 8, 4.2  # of a legend in two columns
_ARROW = 0.35  # of an upper bound


def usual_axis(problem: Problem) -> str:
    """Say what errors are drawn against. At the same h, an adaptive scheme takes more steps than
    its rivals, so h would flatter it. In a study of sizes, "h" stands for the size."""
    return "mean-step" if any(scheme.adaptation for scheme in problem.schemes) else "h"


def error_figure(
    results: Results, sections: Sequence[Section], against: str, is_for_page: bool = False
) -> Figure:
    """A panel for each section. For the web page it has no headline, and is small enough to be
    read on a phone."""
    schemes, columns = results.problem.schemes, min(2, len(sections))
    rows = math.ceil(len(sections) / columns)
    width, height = (PAGE_WIDTH, 3.4) if is_for_page else (6, 4.2)
    is_whole = all(estimated(row) is not None for section in sections for row in section.rows)
    longest = max(len(scheme.name) for scheme in schemes) + (0 if is_whole else 10)
    across = 2 if longest <= _LETTERS_PER_INCH * (width - _LEGEND_WITHOUT_NAMES) else 1
    height += 0.2 * (math.ceil(len(schemes) / across) + 1)
    figure = new_figure("" if is_for_page else headline(results), width * columns, height * rows)
    for index, section in enumerate(sections):
        add_error_panel(figure, (rows, columns, index + 1), results, section, against, across)
    return figure


def add_error_panel(
    figure: Figure | SubFigure,
    place: tuple[int, int, int],
    results: Results,
    section: Section,
    against: str,
    across: int = 1,
) -> None:
    """Draw one section, above a legend with so many entries `across`."""
    axes = new_panel(figure, place, _title(results.problem, section))
    legend = _panel(axes, results, section, against)
    below = axes.transAxes + ScaledTranslation(0, -0.45, figure.dpi_scale_trans)
    anchor = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    add_legend(axes, legend, ncols=across, **anchor)


def _title(problem: Problem, section: Section) -> Label:
    if section.kind == "distance":
        return Label(section.name)
    if section.kind == "strong error":
        norm = next(norm for norm in problem.strong if norm.name == section.name)
        return Label(section.title, norm_formula(problem, norm), "strong error in ")
    return observable_label(problem, next(o for o in problem.observables if o.text == section.name))


def _panel(axes: Axes, results: Results, section: Section, against: str) -> list[tuple[Any, str]]:
    """Draw one section, and return the entries of its legend."""
    is_mean, every_row = section.kind == "mean", section.rows
    problem, by = results.problem, section.refinement
    position, label = _horizontal(results, every_row, against)
    axes.set(xscale="log", yscale="linear" if is_mean else "log", xlabel=label)
    what = "|weak error|" if section.kind == "weak error" else section.kind
    axes.set_ylabel(f"{what}, with {interval_label(results.confidence)} bars")
    # Matplotlib divides by zero if the first thing that it can place is a lone upper bound.
    places = {place for place in map(position, every_row) if math.isfinite(place)}
    places = places or {float(step) for step in problem.steps}
    axes.update_datalim([(place, 1) for place in places], updatey=False)

    # Its bounds are those of rounding, and would squeeze all other curves together.
    itself = {found.scheme for found in results.findings if found.kind == "is-reference"}
    legend: list[tuple[Any, str]] = []
    for index, (rows, order) in enumerate(zip(section.series, section.orders, strict=True)):
        text = textwrap.fill(order.scheme, 60)
        if order.order is not None:
            text += f": order {section.order_label(order)}"
        if missing := sum(estimated(row) is None for row in rows):
            text += f" (no value at {missing} of {len(rows)} {by.noun}s)"
        if order.scheme in itself:
            rows, text = [], f"{order.scheme}: the reference"
        legend.append(((_means if is_mean else _curve)(axes, rows, position, index), text))
    drawn = [row for row in every_row if row.scheme not in itself]
    if any(row.error is not None and not row.resolved for row in drawn):
        key = Line2D([], [], color="0.3", marker=r"$\downarrow$", markeredgewidth=0, linestyle="")
        legend.append((key, "unresolved: an upper bound"))

    is_empty = not any(row.ci_low or row.ci_high for row in drawn)
    if is_empty or len({position(row) for row in every_row if estimated(row) is not None}) == 1:
        axes.set(xlim=(min(places) / 2, max(places) * 2))
    if is_empty:
        axes.set(ylim=(1e-3, 1))
        text = "no means to show" if is_mean else "no errors to show"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    if against != "cost":
        _guides(axes, results, section, _mean_step(problem) if against != "h" else by.spacing)
    if against != "h":
        axes.xaxis.set_minor_locator(LogLocator(subs=(2, 4)))  # more labels would overlap
    else:
        ticks = problem.levels[:: math.ceil(len(problem.levels) / 7)]
        axes.set_xticks(
            [by.value(tick.spacing) for tick in ticks], [level_text(problem, t) for t in ticks]
        )
        axes.set_xticks([], minor=True)
    return legend


def _horizontal(
    results: Results, rows: Sequence[Row], against: str
) -> tuple[Callable[[Row], float], str]:
    by = results.problem.refinement
    if against == "h":
        return lambda row: by.value(by.spacing(row)), f"{by.noun} ${by.symbol}$"
    if against == "mean-step":
        return _mean_step(results.problem), "mean step"
    if all(row.seconds_per_path for row in rows):
        return lambda row: row.seconds_per_path or 0, "CPU seconds per path, the scheme run alone"
    if results.problem.is_adaptive:
        return lambda row: row.mean_steps or math.nan, "steps per path"
    duration = float(results.problem.sde.duration)
    label = "steps × sites per path" if rows[0].size else "steps per path"
    return lambda row: duration / row.step * (row.size or 1), label


def _mean_step(problem: Problem) -> Callable[[Row], float]:
    """It is the duration over the mean number of steps, which is unknown if a path diverged."""
    return lambda row: float(problem.sde.duration) / (row.mean_steps or math.nan)


def _curve(axes: Axes, rows: Sequence[Row], position: Callable[[Row], float], index: int) -> Line2D:
    style = marker_style(index)
    sizes = [abs(row.error) if row.resolved and row.error else math.nan for row in rows]
    (line,) = axes.plot(list(map(position, rows)), sizes, **line_style(index))
    for row, size in zip(rows, sizes, strict=True):
        if row.error is None or row.ci_low is None or (half := row.half_width) is None:
            continue
        if row.resolved:
            _bar(axes, position(row), size, (row.error - row.ci_low, half), index)
        elif bound := abs(row.error) + half:
            axes.errorbar(position(row), bound, _ARROW * bound, uplims=True, linewidth=0.9, **style)
    return line


def _means(axes: Axes, rows: Sequence[Row], position: Callable[[Row], float], index: int) -> Line2D:
    means = [math.nan if (mean := estimated(row)) is None else mean for row in rows]
    (line,) = axes.plot(list(map(position, rows)), means, **line_style(index))
    for row, mean in zip(rows, means, strict=True):
        if (half := row.half_width) is not None:
            _bar(axes, position(row), mean, (half, half), index)
    return line


def _bar(axes: Axes, x: float, y: float, down_and_up: tuple[float, float], index: int) -> None:
    lengths, colour = [[length] for length in down_and_up], marker_style(index)["color"]
    axes.errorbar(x, y, lengths, color=colour, linewidth=0.9, capsize=2.5)


def _guides(
    axes: Axes, results: Results, section: Section, spacing: Callable[[Row], float]
) -> None:
    """Draw a line for each expected order, below the errors of the schemes that have it.

    Where no order is declared, as for all strong errors, a line has the nearest slope in halves.
    """
    problem, by_order = results.problem, dict[tuple[float, str], list[tuple[float, float]]]()
    is_weak, by = section.kind == "weak error", section.refinement
    sign = -1 if by.sizes else 1  # of the slope of a positive order
    observables = {observable.text: observable for observable in problem.observables}
    for scheme, rows, fit in zip(problem.schemes, section.series, section.orders, strict=True):
        order = round(2 * (fit.order or 0)) / 2
        text = f"slope {sign * order:.3g}"
        if is_weak and _has_expected_order(problem, scheme, observables[section.name]):
            order = problem.expected_order(scheme, observables[section.name])
            text = f"expected order {order:.3g}"
        points = [(spacing(row), abs(row.error)) for row in rows if row.resolved and row.error]
        by_order.setdefault((order, text), []).extend(points)
    guides = []
    for (slope, text), points in by_order.items():
        steps = sorted({step for step, _ in points})
        if slope != 0 and len(steps) > 1:
            middle = math.sqrt(steps[0] * steps[-1])
            height = min(size * (middle / step) ** slope for step, size in points)
            height /= _GUIDE_OFFSET ** min(1, abs(slope))
            guides.append((height, slope, text, steps[0], middle))
    (bottom, top), highest = axes.get_ylim(), math.inf
    for height, slope, text, finest, middle in sorted(guides, reverse=True):
        height = min(height, highest)
        highest = height * (bottom / top) ** _LABEL_HEIGHT  # so that the next label is clear of it
        heights = [height * (finest / middle) ** slope, height]
        places = [finest**sign, middle**sign]
        axes.plot(places, heights, color="0.6", linewidth=0.8, zorder=1)
        label: dict[str, Any] = {"textcoords": "offset points", "color": "0.4", "size": 8}
        side = "left" if sign > 0 else "right"
        axes.annotate(text, (places[1], height), (4 * sign, -6), ha=side, **label)


def _has_expected_order(problem: Problem, scheme: Scheme, observable: Observable) -> bool:
    is_declared = bool(problem.sizes) or is_order_declared(problem, scheme)
    return is_declared and has_expected_order(problem, scheme, observable)
