"""The parts that anything shown to a user is made of. They hold plain text, and never markup."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    groups: list[list[dict[str, str]]]  # of rows, by column name
    words: Collection[str]  # the columns that hold words; the others hold numbers
    # If it may be cut into narrower tables, the number of first columns that each must repeat.
    labels: int | None = None

    @property
    def columns(self) -> list[str]:
        """Those that have something in them."""
        rows = [row for group in self.groups for row in group]
        return [name for name in rows[0] if any(row[name] for row in rows)]


BULLET = "- "  # it opens an item of a list within a text
Facts = dict[str, str]  # a name and a value on each line
Part = str | Table | Facts
