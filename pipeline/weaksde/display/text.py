"""Parts as plain text, for a terminal."""

import io
import textwrap
from collections.abc import Iterable

from weaksde.display.parts import Facts, Part, Table


def as_text(parts: Iterable[Part], width: int | None = None) -> str:
    """With a `width`, sentences are wrapped to it. Tables never are."""
    return "\n\n".join(_part(part, width) for part in parts)


def _part(part: Part, width: int | None) -> str:
    if isinstance(part, str):
        return _wrapped(part, width)
    return _table(part) if isinstance(part, Table) else _facts(part, width)


def _wrapped(text: str, width: int | None) -> str:
    """A line that goes on is indented, so that it is not taken for a new one."""
    if width is None:
        return text
    wrapper = textwrap.TextWrapper(
        max(width, 20), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines()))


def _facts(facts: Facts, width: int | None) -> str:
    indent = max(map(len, facts)) + 2
    room = width and width - indent
    lines = (name.ljust(indent) + _wrapped(value, room) for name, value in facts.items())
    return "\n".join(line.replace("\n", "\n" + " " * indent) for line in lines)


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
