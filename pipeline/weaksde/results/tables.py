"""The tables of errors and orders, which the terminal, notebooks and the web page share."""

import math
from collections.abc import Sequence

from weaksde.display.numbers import (
    UNKNOWN,
    fixed,
    mean_count,
    scientific,
)
from weaksde.display.parts import Part, Table
from weaksde.display.refinement import Refinement
from weaksde.results.estimates import (
    ErrorEstimate,
    HistoryEstimate,
    Order,
    OrderEstimate,
    Row,
    error_of_reference,
    estimated,
    quantity_of,
    spacings_used,
)
from weaksde.results.findings import Findings, marks
from weaksde.results.law_estimates import LawDistance
from weaksde.results.sections import Section

_MOST_TIMES = 10


def interval_label(confidence: float | None) -> str:
    return "uncertainty" if confidence is None else f"{100 * confidence:g}%"


def tables_of(
    section: Section, confidence: float | None, costs: bool, findings: Findings | None = None
) -> list[Table]:
    """The errors, and then all that is known of the orders. An empty table is left out."""
    tables = [error_table(section, confidence, costs, findings)] if section.has_values else []
    if any(order.order is not None for order in section.orders) or _reference_errors(section):
        tables.append(_order_table(section, findings))
    return tables


def error_table(
    section: Section, confidence: float | None, costs: bool, findings: Findings | None = None
) -> Table:
    """With `findings`, the column "see" has their marks."""
    is_mean, by = section.kind == "mean", section.refinement
    steps_differ = len({row.step for row in section.rows}) > 1
    has_rates = any(row.rate is not None for row in section.rows)
    spread = interval_label(confidence)

    def value_cells(row: Row, spread: str) -> dict[str, str]:
        return {
            "mean" if is_mean else "error": scientific(estimated(row), 6 if is_mean else 4),
            f"± {spread}": scientific(row.half_width, 2),
        }

    def cells(row: Row, is_first: bool) -> dict[str, str]:
        cost = row.seconds_per_path if costs else None
        level = row if section.is_between_levels and isinstance(row, ErrorEstimate) else None
        return {
            "scheme": row.scheme if is_first else "",
            by.symbol: by.label_of(row),
            **({"h": by.step_labels(row.step)} if steps_differ else {}),
            "mean steps": mean_count(row.mean_steps) if section.counts_steps else "",
            **(_distance_cells if isinstance(row, LawDistance) else value_cells)(row, spread),
            "rate": fixed(row.rate) if has_rates else "",
            "variance": scientific(level.variance) if level else "",
            "kurtosis": fixed(level.kurtosis, 1) if level else "",
            "µs/path": "" if cost is None else f"{1e6 * cost:.3g}",
            "see": marks(findings.on_row(row)) if findings else "",
            "note": _remark(row, by),
        }

    groups = [[cells(row, row is rows[0]) for row in rows] for rows in section.series]
    return Table(groups, words=("scheme", "see", "note"))


def _distance_cells(row: Row, spread: str) -> dict[str, str]:
    """The interval is not symmetric. An unresolved distance is mostly noise, so it is not shown."""
    return {
        "distance": scientific(row.error if row.resolved else None, 3),
        f"{spread} from": "0" if row.ci_low == 0 else scientific(row.ci_low, 3),
        "to": scientific(row.ci_high, 3),
    }


def orders_table(sections: Sequence[Section], findings: Findings) -> Table | None:
    """Each scheme's order for each quantity, or None if no order was found."""
    sections = [section for section in sections if section.kind != "mean"]
    orders = [order for section in sections for order in section.orders]
    if all(order.order is None for order in orders):
        return None
    by = sections[0].refinement

    def cells(section: Section, order: Order) -> dict[str, str]:
        spacings, every = spacings_used(order), map(by.spacing, section.series[0])
        used = list(map(by.label, spacings))
        is_range = len(used) > 2 and spacings == [
            spacing for spacing in every if spacings[-1] <= spacing <= spacings[0]
        ]
        return {
            "quantity": quantity_of(order) if order is section.orders[0] else "",
            "scheme": order.scheme,
            "order": section.order_label(order),
            "see": marks(findings.on_order(order)),
            f"fitted on {by.symbol}": f"{used[0]} to {used[-1]}" if is_range else ", ".join(used),
            "guaranteed": _guarantee(order),
        }

    groups = [[cells(section, order) for order in section.orders] for section in sections]
    return Table(groups, words=("quantity", "scheme", "see", f"fitted on {by.symbol}"))


def _guarantee(order: Order) -> str:
    bound = order.guaranteed if isinstance(order, OrderEstimate) else None
    return "" if bound is None else f"{bound:.3g}"


def _reference_errors(section: Section) -> dict[str, float]:
    """By scheme, the estimated error of its reference, where that is known."""
    own = {row.scheme: error_of_reference(row) for row in section.rows}
    return {scheme: error for scheme, error in own.items() if error is not None}


def _order_table(section: Section, findings: Findings | None) -> Table:
    own, has_bounds = _reference_errors(section), any(map(_guarantee, section.orders))
    by = section.refinement
    label = "reference bias" if section.kind == "weak error" else "reference's error"
    rows = [
        {
            "scheme": order.scheme,
            "order": section.order_label(order),
            "see": marks(findings.on_order(order)) if findings else "",
            "guaranteed": _guarantee(order) or UNKNOWN * has_bounds,
            label: scientific(own.get(order.scheme), 2) if own else "",
            f"fitted on {by.symbol}": ", ".join(map(by.label, spacings_used(order))),
        }
        for order in section.orders
    ]
    return Table([rows], ("scheme", "see", f"fitted on {by.symbol}"))


def history_parts(
    history: Sequence[HistoryEstimate],
    has_errors: bool,
    quantile: float,
    by: Refinement,
    in_full: bool,
) -> list[Part]:
    """For one observable: a line for each scheme and time, and a column for each level."""
    if not history:
        return []
    every_time = sorted({row.time for row in history})
    stride = 1 if in_full else math.ceil(len(every_time) / _MOST_TIMES)
    times = every_time[::-stride][::-1]  # the last is kept
    lines: dict[str, dict[float, dict[str, str]]] = {}
    for row in (row for row in history if row.time in times):
        start = {"scheme": row.scheme if row.time == times[0] else "", "t": f"{row.time:.6g}"}
        line = lines.setdefault(row.scheme, {}).setdefault(row.time, start)
        line[f"{by.symbol} = {by.label_of(row)}"] = _history_cell(row, has_errors, quantile)
    title = "The errors over time. Those in brackets are unresolved."
    title = title if has_errors else "The means over time."
    if len(times) < len(every_time):
        title += f" These are {len(times)} of {len(every_time)} times; JSON and CSV have them all."
    groups = [list(group.values()) for group in lines.values()]
    return [title, Table(groups, words=("scheme",), labels=2)]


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


def _remark(row: Row, by: Refinement) -> str:
    remarks = []
    if row.diverged:
        remarks.append(f"{row.diverged:,} diverged")
    if row.reference_diverged:
        remarks.append("reference diverged")
    if isinstance(row, ErrorEstimate) and row.no_spread:
        remarks.append("no spread" if row.ci_high is None else "no spread, only a bound")
    elif row.error is not None and not row.resolved:
        remarks.append("unresolved")
    if row.last_step and row.last_step != row.step:
        remarks.append(f"last step {by.step_labels(row.last_step)}")
    return "; ".join(remarks)
