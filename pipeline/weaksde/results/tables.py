"""The tables of errors and orders, which the terminal, notebooks and the web page share."""

import math
from collections.abc import Sequence

from weaksde.display.numbers import (
    UNKNOWN,
    count_label,
    fixed,
    scientific,
    step_label,
)
from weaksde.display.parts import Part, Table
from weaksde.results.estimates import (
    ErrorEstimate,
    HistoryEstimate,
    Order,
    OrderEstimate,
    Row,
    estimated,
)
from weaksde.results.sections import Section

_MOST_TIMES = 10


def interval_label(confidence: float | None) -> str:
    return "uncertainty" if confidence is None else f"{100 * confidence:g}%"


def tables_of(section: Section, confidence: float | None, costs: bool) -> list[Table]:
    """The errors, and then the orders."""
    errors = error_table(section, confidence, costs)
    return [errors] if section.kind == "mean" else [errors, _order_table(section)]


def error_table(section: Section, confidence: float | None, costs: bool) -> Table:
    is_mean = section.kind == "mean"

    def cells(row: Row, is_first: bool) -> dict[str, str]:
        cost = row.seconds_per_path if costs else None
        level = row if section.is_between_levels and isinstance(row, ErrorEstimate) else None
        return {
            "scheme": row.scheme if is_first else "",
            "h": step_label(row.step),
            "mean" if is_mean else "error": scientific(estimated(row), 6 if is_mean else 4),
            f"± {interval_label(confidence)}": scientific(row.half_width, 2),
            "rate": "" if is_mean else fixed(row.rate),
            "variance": scientific(level.variance) if level else "",
            "kurtosis": fixed(level.kurtosis, 1) if level else "",
            "µs/path": "" if cost is None else f"{1e6 * cost:.3g}",
            "note": _remark(row),
        }

    groups = [[cells(row, row is rows[0]) for row in rows] for rows in section.series]
    return Table(groups, words=("scheme", "note"))


def _order_table(section: Section) -> Table:
    def cells(order: Order, first: Row) -> dict[str, str]:
        if isinstance(first, ErrorEstimate):
            assert isinstance(order, OrderEstimate)
            bound = UNKNOWN if order.guaranteed is None else f"{order.guaranteed:.3g}"
            label, own = "reference bias", first.reference_bias
        else:
            bound, label, own = "", "reference's error", first.reference_error
        return {
            "scheme": order.scheme,
            "order": section.order_label(order),
            "guaranteed": bound,
            label: "" if own is None else scientific(own, 2),
            "fitted on h": ", ".join(map(step_label, order.steps_used)) or UNKNOWN,
        }

    pairs = zip(section.orders, section.series, strict=True)
    return Table([[cells(order, rows[0]) for order, rows in pairs]], ("scheme", "fitted on h"))


def history_parts(
    history: Sequence[HistoryEstimate], has_errors: bool, quantile: float
) -> list[Part]:
    """For one observable: a line for each scheme and time, and a column for each step size."""
    if not history:
        return []
    every_time = sorted({row.time for row in history})
    times = every_time[:: -math.ceil(len(every_time) / _MOST_TIMES)][::-1]  # the last is kept
    lines: dict[str, dict[float, dict[str, str]]] = {}
    for row in (row for row in history if row.time in times):
        labels = {"scheme": row.scheme if row.time == times[0] else "", "t": f"{row.time:.6g}"}
        line = lines.setdefault(row.scheme, {}).setdefault(row.time, labels)
        line[f"h = {step_label(row.step)}"] = _history_cell(row, has_errors, quantile)
    title = "The errors over time. Those in brackets are unresolved."
    title = title if has_errors else "The means over time."
    if len(times) < len(every_time):
        title += f" These are {len(times)} of {len(every_time)} times; JSON and CSV have them all."
    return [title, Table([list(group.values()) for group in lines.values()], ("scheme",))]


def _history_cell(row: HistoryEstimate, has_errors: bool, quantile: float) -> str:
    if row.diverged:
        return f"{100 * (row.diverged_share or 0):.3g}% diverged"
    if not has_errors:
        half = None if row.mean_stderr is None else quantile * row.mean_stderr
        return f"{scientific(row.mean)} ± {scientific(half, 2)}"
    if row.reference_diverged:
        return "reference diverged"
    text = scientific(row.error, 3)
    return text if row.resolved or row.error is None else f"({text})"


def _remark(row: Row) -> str:
    remarks = []
    if row.diverged:
        remarks.append(f"{row.diverged:,} diverged")
    if row.reference_diverged:
        remarks.append("reference diverged")
    if isinstance(row, ErrorEstimate) and row.no_spread:
        remarks.append("no spread" if row.ci_high is None else "no spread, only a bound")
    elif row.error is not None and not row.resolved:
        needed = row.samples_needed if isinstance(row, ErrorEstimate) else None
        remarks.append(f"unresolved, needs {count_label(needed)} paths" if needed else "unresolved")
    if row.last_step != row.step:
        remarks.append(f"last step {step_label(row.last_step)}")
    return "; ".join(remarks)
