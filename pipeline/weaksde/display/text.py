"""Parts as plain text, for a terminal."""

import io
import textwrap
from collections.abc import Iterable

from weaksde.display.parts import BULLET, Facts, Part, Table

_NARROWEST = 14  # columns that text is wrapped to


def as_text(parts: Iterable[Part], width: int | None = None) -> str:
    """With a `width`, words are wrapped to fit it. Numbers are never cut."""
    return "\n\n".join(_part(part, width) for part in parts)


def _part(part: Part, width: int | None) -> str:
    if isinstance(part, str):
        return _wrapped(part, width)
    return _fitted(part, width) if isinstance(part, Table) else _facts(part, width)


def _wrapped(text: str, width: int | None) -> str:
    if width is None:
        return text
    return "\n".join(
        textwrap.fill(
            line,
            max(width, _NARROWEST),
            subsequent_indent=" " * len(BULLET) * line.startswith(BULLET),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in text.splitlines()
    )


def _facts(facts: Facts, width: int | None) -> str:
    indent = max(map(len, facts)) + 2
    room = width and width - indent
    lines = (name.ljust(indent) + _wrapped(value, room) for name, value in facts.items())
    return "\n".join(line.replace("\n", "\n" + " " * indent) for line in lines)


def _fitted(table: Table, width: int | None) -> str:
    """If the table is too wide, its widest column of words is wrapped."""
    text, rows = _table(table), [row for group in table.groups for row in group]
    if width is None or (excess := max(map(len, text.splitlines())) - width) <= 0:
        return text
    widths = {name: max(len(row[name]) for row in rows) for name in table.words}
    name = max(widths, key=widths.__getitem__)
    wrapped = [row | {name: _wrapped(row[name], widths[name] - excess)} for row in rows]
    return _table(Table([wrapped], table.words))


def _table(table: Table) -> str:
    import rich.box
    import rich.table
    from rich.console import Console
    from rich.text import Text

    columns = table.columns
    drawn = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for name in columns:
        drawn.add_column(Text(name), justify="left" if name in table.words else "right")
    for group in table.groups:
        for row in group:
            drawn.add_row(*(Text(row[name]) for name in columns))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(drawn)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
