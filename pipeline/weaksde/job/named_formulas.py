"""The parameters and the definitions of [sde], which may use one another in any order."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from sympy import Expr, S

from weaksde import limits
from weaksde.formula.calculus import depth, size
from weaksde.formula.functions import Whole
from weaksde.formula.parser import RESERVED_NAMES
from weaksde.formula.tokens import FormulaError, plain_name, tokenize
from weaksde.job.entries import Entry, Table
from weaksde.model.safeguards import steep_parts
from weaksde.model.symbols import SAME_FOR_ALL_PATHS


class NamedFormulas:
    def __init__(self, entry: Entry, taken: Collection[str] = ()) -> None:
        table, self._entries = Table(entry), dict[str, Entry]()
        for key in table:
            name = new_name(Entry(table.get(key).key, key), {*taken, *self._entries})
            self._entries[name] = table.get(key)
        self._needs = {n: set(names_in(e)) & self._entries.keys() for n, e in self._entries.items()}
        try:
            self._order = list(graphlib.TopologicalSorter(self._needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise self._entries[circle[0]].error(
                f"this formula depends on itself ({' → '.join(circle)}). Write one of these "
                "without the others."
            ) from None

    @property
    def entries(self) -> list[Entry]:
        return list(self._entries.values())

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self._entries)

    def needed_by(self, users: Sequence[Entry]) -> frozenset[str]:
        """Directly or through one another."""
        needed = {name for entry in users for name in names_in(entry)}
        for name in reversed(self._order):
            needed |= self._needs[name] if name in needed else set()
        return self.names & needed

    def values(
        self, names: Mapping[str, Expr], users: Sequence[Entry] | None = None, whole: bool = False
    ) -> dict[str, Expr]:
        """`names`, with the values of all these formulas, or of those that the `users` need.

        With `whole`, a sum of three terms or more stays in one piece wherever it is used. Other
        formulas do so anyway, or cost too little to matter.
        """
        wanted = self.names if users is None else self.needed_by(users)
        # The others are never read, but a message may suggest their names.
        values, written_out = dict(names) | dict.fromkeys(sorted(self.names - wanted), S.NaN), 0

        def count(entry: Entry) -> None:
            nonlocal written_out
            written_out += sum(size(values[n]) for n in names_in(entry) if n in self._entries)
            if written_out > limits.DEFINITIONS_WRITTEN_OUT:
                raise entry.error(
                    "written out wherever they are used, the named formulas exceed the limit of "
                    f"{limits.DEFINITIONS_WRITTEN_OUT:,} symbols and operations. Simplify them."
                )

        for name in (name for name in self._order if name in wanted):
            count(entry := self._entries[name])
            value = entry.formula(values)
            if depth(value) > 2 * limits.NESTING:
                raise entry.error("written out, this formula is nested too deeply. Simplify it.")
            # A sum of exponentials must stay open to the safeguards against overflow.
            is_plain_sum = value.is_Add and len(value.args) > 2 and not steep_parts(value)
            varies = bool(value.free_symbols - SAME_FOR_ALL_PATHS)
            values[name] = Whole(value) if whole and is_plain_sum and varies else value
        for entry in users or ():
            count(entry)
        return values


def new_name(entry: Entry, taken: Collection[str]) -> str:
    name = plain_name(entry.text())
    if name is None:
        raise entry.expected("a name of letters, digits and _ that starts with a letter")
    if name in RESERVED_NAMES or name in taken:
        raise entry.error(f"the name {name} already has a meaning. Choose another.")
    return name


def names_in(entry: Entry) -> tuple[str, ...]:
    return _names_in_text(entry.value) if isinstance(entry.value, str) else ()


@lru_cache(maxsize=10_000)
def _names_in_text(text: str) -> tuple[str, ...]:
    try:
        return tuple(token.text for token in tokenize(text) if token.kind == "name")
    except (FormulaError, ValueError):
        return ()  # reading the formula will say what is wrong
