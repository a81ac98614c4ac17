"""Tables as journals print them: a row for each level, and an error and a rate for each scheme."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from weaksde.display.numbers import UNKNOWN, fixed, mean_count, scientific
from weaksde.display.parts import Part, Table
from weaksde.report.escaping import for_latex, for_markdown
from weaksde.results.estimates import Row
from weaksde.results.results import Results, headline, histogram_notes, history_in, sections_of
from weaksde.results.sections import Section
from weaksde.results.tables import error_table, interval_label

_CELLS_ACROSS, _DOWN = 6, 3  # the cells, and the groups of schemes, that fit a printed page
_LINES, _COLUMNS = 40, 4  # and the same for the lines and the step sizes of a plain table


def markdown(results: Results, costs: bool) -> str:
    def table(header: list[str], body: list[list[str]]) -> str:
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["--:"] * len(header), *body])

    parts = [for_markdown(headline(results))]
    for section in sections_of(results):
        parts.append(for_markdown(section.title))
        if section.kind != "mean":
            names = [for_markdown(order.scheme) for order in section.orders]
            body, foot = _rows(section, costs, lambda value: scientific(value, 3))
            others = _headings(section)[1:]
            gaps = [""] * len(others)
            foot = [[label, *(c for one in cells for c in (one, *gaps))] for label, *cells in foot]
            header = [section.refinement.symbol, *(c for name in names for c in (name, *others))]
            parts.append(table(header, body + foot))
        for part in _other_parts(results, section, costs):
            if isinstance(part, Table):
                rows = [row for group in part.groups for row in group]
                body = [[for_markdown(row[name]) for name in part.columns] for row in rows]
                parts.append(table(list(map(for_markdown, part.columns)), body))
            else:
                parts.append(str(part))
    parts += histogram_notes(results)
    return "\n\n".join([*parts, _legend(results, costs)]).rstrip()


def latex(results: Results, costs: bool) -> str:
    """The tables, for a document that uses the booktabs package."""
    tables, about = [], f"{for_latex(headline(results))}."

    def add(caption: str, parts: list[str], most: int) -> None:
        for first in range(0, len(parts), most):
            body = "\n\\par\\medskip\n".join(parts[first : first + most])
            head = r"\begin{table}", r"\centering\small", rf"\caption{{{caption}}}", r"\medskip"
            tables.append("\n".join([*head, body, r"\end{table}"]))

    for section in sections_of(results):
        what = "in " if section.kind == "strong error" else r"for $\varphi = {}$"
        title = f"{section.kind.capitalize()}s {what}{for_latex(section.name)}."
        if section.kind == "distance":
            title = f"{for_latex(section.name)}, the distance of its law from {section.against}."
        if section.kind != "mean":
            across = _CELLS_ACROSS // len(_headings(section))
            groups = [
                replace(section, series=section.series[cut], orders=section.orders[cut])
                for cut in (slice(i, i + across) for i in range(0, len(section.orders), across))
            ]
            caption = f"{title} {about} " + _legend(results, costs).replace("%", r"\%")
            add(caption, [_tabular(group, costs) for group in groups], _DOWN)
        for part in _other_parts(results, section, costs):
            if isinstance(part, Table):
                add(f"{title} {about}", _plain_tabulars(part), 1)
            else:
                title = rf"$\varphi = {{}}${for_latex(section.name)}. {part}"
    return "\n\n".join(tables)


def _other_parts(results: Results, section: Section, costs: bool) -> list[Part]:
    """Means, the variances of level differences and the history need tables of another shape."""
    is_plain = section.kind == "mean" or section.is_between_levels
    plain = [error_table(section, results.confidence, costs)] if is_plain else []
    return [*plain, *history_in(results, section)]


def _line(cells: list[str]) -> str:
    return " & ".join(cells).replace(UNKNOWN, "--").replace("±", r"$\pm$") + r" \\"


def _step(text: str) -> str:
    """A step size is spelled as it was typed, so it may be any formula."""
    power = r"(\d+)\^(-?\d+)(?![\d.])"
    if re.fullmatch(r"[a-zA-Z0-9 =./;,-]*", re.sub(power, "", text)):
        return re.sub(power, r"$\1^{\2}$", text)
    return for_latex(text)


def _framed(columns: str, lines: list[str]) -> str:
    head = rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}"
    return "\n".join([head, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"])


def _headings(section: Section) -> list[str]:
    """Name the cells that each scheme has in a row."""
    return ["error", "rate", *["steps"] * section.counts_steps]


def _tabular(section: Section, costs: bool) -> str:
    width = len(headings := _headings(section))

    def spanning(cell: str) -> str:
        return rf"\multicolumn{{{width}}}{{c}}{{{cell}}}"

    (body, foot), count = _rows(section, costs, _times_ten), len(section.orders)
    foot = [[label.replace("µ", r"$\mu$"), *map(spanning, cells)] for label, *cells in foot]
    lines = [
        _line(["", *(spanning(for_latex(order.scheme)) for order in section.orders)]),
        "".join(rf"\cmidrule(lr){{{width * i + 2}-{width * (i + 1) + 1}}}" for i in range(count)),
        *(_line([f"${section.refinement.symbol}$", *headings * count]), r"\midrule"),
        *(*(_line([_step(h), *cells]) for h, *cells in body), r"\midrule", *map(_line, foot)),
    ]
    narrow = "\\setlength{\\tabcolsep}{4pt}\n" * section.counts_steps  # or it is wider than a page
    return narrow + _framed(f"l{'r' * width * count}", lines)


def _plain_tabulars(table: Table) -> list[str]:
    """Cut the table into pieces that fit a page."""

    def text(name: str, cell: str) -> str:
        if name == "scheme" and cell != name:
            return for_latex(cell)
        if name == "h" or cell.startswith("h = ") or "last step" in cell:
            return _step(cell)
        return cell.replace("%", r"\%").replace("µ", r"$\mu$")

    labels, values = table.columns[: table.labels or 0], table.columns[table.labels or 0 :]
    width, pieces = _COLUMNS if labels else len(values), []
    together = max(1, _LINES // len(table.groups[0]))
    for top, left in product(range(0, len(table.groups), together), range(0, len(values), width)):
        names = labels + values[left : left + width]
        lines = [_line([text(name, name) for name in names])]
        for group in table.groups[top : top + together]:
            lines += [r"\midrule", *(_line([text(n, row[n]) for n in names]) for row in group)]
        pieces.append(_framed("".join("l" if n in table.words else "r" for n in names), lines))
    return pieces


def _rows(
    section: Section, costs: bool, number: Callable[[float], str]
) -> tuple[list[list[str]], list[list[str]]]:
    """The table's body has the cells of `_headings` for each scheme, and its foot has one."""

    def error(row: Row) -> str:
        if row.error is None:
            return "diverged" if row.diverged else UNKNOWN
        if section.kind == "distance" and row.ci_high is not None and not row.resolved:
            return f"(at most {number(row.ci_high)})"
        return number(row.error) if row.resolved else f"({number(row.error)})"

    def cells(row: Row) -> list[str]:
        return [error(row), fixed(row.rate), *[mean_count(row.mean_steps)] * section.counts_steps]

    body = [
        [
            section.refinement.label_of(rows[0]),
            *(cell for row in rows for cell in cells(row)),
        ]
        for rows in zip(*section.series, strict=True)
    ]
    foot = [["order", *map(section.order_label, section.orders)]]
    if costs:
        times = (column[-1].seconds_per_path for column in section.series)
        foot.append(["µs/path", *(f"{1e6 * t:.3g}" if t else UNKNOWN for t in times)])
    return body, foot


def _times_ten(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"


def _legend(results: Results, costs: bool) -> str:
    sections = [section for section in sections_of(results) if section.kind != "mean"]
    if not (rows := [row for section in sections for row in section.rows]):
        return ""
    spread = (
        "their uncertainty"
        if results.samples is None
        else f"{interval_label(results.confidence)} intervals"
    )
    by, parts = results.problem.refinement, [f"Orders are given with {spread}."]
    if by.sizes:
        parts.append("Rates and orders are powers of 1/N.")
    if results.problem.is_adaptive:
        parts.append("Steps are the mean number that a path takes.")
    if costs:
        parts.append(f"Costs are those of the {by.finest} {by.noun}.")
    if any(row.reference_diverged for row in rows):
        parts.append("Where the reference diverged, the error is unknown.")
    if any(row.error is not None and not row.resolved for row in rows):
        parts.append("Errors in brackets are unresolved.")
    if any(row.last_step not in (None, row.step) for row in rows):
        parts.append("Where h does not divide T, the last step is shortened.")
    return " ".join(parts)
